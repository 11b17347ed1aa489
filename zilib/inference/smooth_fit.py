"""A fit with smooths: its options, its maximum, its covariance, and what is said of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zilib._typing import Array
from zilib.engine.methods import Settings
from zilib.engine.model import Model
from zilib.engine.objective import Maximum
from zilib.engine.penalties import Smooth, ridge
from zilib.engine.random.few_groups import FewGroups
from zilib.engine.smooth.select import choose
from zilib.engine.smooth.working import (
    LOGARITHMIC,
    POINTWISE,
    SIMULTANEOUS,
    UNINFORMED,
    axes,
    selection_variance,
)
from zilib.errors import ConvergenceWarning, DataWarning
from zilib.inference import smooth_tests, survey
from zilib.inference.covariance import expected_information
from zilib.inference.smooth_tests import Evidence
from zilib.inference.survey import Covariance
from zilib.inputs import Prepared

_MISFIT, _SUSPECT = 0.001, 0.02
"""A basis is too small below the first p-value, or below the second if it is nearly `_FULL`."""
_FULL = 0.9
_MANY_ROWS = 20_000
_STRAIGHT = 1e-2
"""Bends with less information than this, against their penalty, leave a straight line."""


class Smoothed(NamedTuple):
    """The rows with their smoothing parameters, and their maximum."""

    prepared: Prepared
    maximum: Maximum
    settled: bool
    units: Array
    """For each smooth, the weight that counts as one observation."""


class Assessment(NamedTuple):
    """What the smooths add to a fit's estimates."""

    cov: Covariance
    evidence: tuple[Evidence, ...]
    messages: list[str]
    category: type[Warning] | None
    rough: Array | None = None


def solve(prepared: Prepared, settings: Settings, start: Array | None) -> Smoothed:
    """Choose the smoothing parameters, and find the penalised maximum."""

    def solver(model: Model, start: Array | None, search: bool) -> Maximum:
        return replace(settings, search=search and settings.search).maximum(model, start)

    unit = settings.unit_weight(prepared.model)
    choice = choose(
        prepared.model,
        solver,
        start,
        lambda first: _design_effects(prepared, settings, first, unit),
    )
    return Smoothed(replace(prepared, model=choice.maximum.model), *choice)


def assess(
    found: Smoothed, settings: Settings, cov: Covariance, few: FewGroups | None
) -> Assessment:
    """Complete the covariance, and weigh the evidence for each smooth and against its basis."""
    model, params, inverse = (
        found.prepared.model,
        found.maximum.solution.params[0],
        found.maximum.working_cov,
    )
    smooths = model.smooths
    if found.maximum.solution.status[0] == "failed":
        lost = tuple(Evidence(each.smoothing, float(each.size), (), (), ()) for each in smooths)
        return Assessment(cov, lost, [], None)

    def unknown_smoothness(power: int) -> Array:
        every = zip(smooths, found.units, strict=True)
        return np.sum(
            [
                selection_variance(e, e.design(model.designs), params, inverse, u, power)
                for e, u in every
            ],
            axis=0,
        )

    added = unknown_smoothness(POINTWISE if settings.small_sample else LOGARITHMIC)
    for_bands = unknown_smoothness(SIMULTANEOUS) if settings.small_sample else None
    matrix = cov.matrix + added
    # A sandwich measures only how the estimates vary. The inverse curvature also holds the
    # expected square of the smoothing bias, H^-1 S H^-1, without which curves are not covered.
    if settings.sampled:
        matrix = matrix + sum(_biases(smooths, inverse, found.units))
    varying = cov.matrix if settings.sampled else _expected_spread(found, few)
    evidence = tuple(_evidence(found, j, varying, few) for j in range(len(smooths)))
    if settings.sampled and settings.small_sample:
        evidence = tuple(_when_straight(found, j, settings, own) for j, own in enumerate(evidence))
    messages, notes = _basis_sizes(found, settings, evidence)
    category: type[Warning] | None = DataWarning if messages else None
    if not found.settled:
        category = ConvergenceWarning
        messages.append(
            "The choice of smoothness did not settle, so the curves may be rougher or smoother "
            'than the data ask. Fit fewer smooths, above all in a latent part, or prior="weak".'
        )
    if settings.sampled and (found.prepared.cluster is None or not settings.small_sample):
        notes.append(
            "Smoothness is chosen by the family's likelihood, so clustering or extra spread can "
            "leave a curve too rough. Its errors and tests are the robust ones."
        )
    description = f"{cov.description}, allowing for smoothing"
    cov = replace(cov, matrix=matrix, description=description, notes=(*cov.notes, *notes))
    rough = None if for_bands is None else for_bands - added
    return Assessment(cov, evidence, messages, category, rough)


def _biases(smooths: Sequence[Smooth], inverse: Array, units: Array) -> list[Array]:
    both = zip(smooths, units, strict=True)
    return [unit * (inverse * ridge([each], len(inverse))) @ inverse for each, unit in both]


def _evidence(found: Smoothed, j: int, varying: Array | None, few: FewGroups | None) -> Evidence:
    """Sum up one smooth; `varying` is how the estimates vary, if not as their curvature says."""
    maximum, smooths = found.maximum, found.maximum.model.smooths
    params, inverse = maximum.solution.params[0], maximum.working_cov
    if varying is not None:
        biases = _biases(smooths, inverse, found.units)
        varying = varying + sum(bias for k, bias in enumerate(biases) if k != j)
    return smooth_tests.evidence(smooths[j], params, inverse, found.units[j], varying, few)


def _when_straight(found: Smoothed, j: int, settings: Settings, own: Evidence) -> Evidence:
    """Return a smooth's robust scores in the fit in which it is a straight line.

    A curve that has been fitted to the sampling units leaves them small residuals, and a sandwich
    of those would confirm any curve. Under the null hypothesis it has not been fitted to them.
    """
    maximum, smooths = found.maximum, list(found.maximum.model.smooths)
    start = maximum.solution.params[0].copy()
    used = axes(smooths[j], start, maximum.working_cov, found.units[j]).information.sum()
    if used > _STRAIGHT:
        smooths[j] = replace(smooths[j], smoothing=smooths[j].smoothing * used / _STRAIGHT)
        start[smooths[j].bends] = 0
        inside = maximum.solution.status[0] == "interior"
        model = replace(maximum.model, smooths=tuple(smooths))
        maximum = replace(settings, search=False).maximum(model, start if inside else None)
    if not maximum.solution.identified[0, smooths[j].columns].all():
        return own
    straight = found._replace(
        prepared=replace(found.prepared, model=maximum.model), maximum=maximum
    )
    cov = survey.estimate(straight.prepared, maximum.solution, replace(settings, cov="robust"))
    return _evidence(straight, j, cov.matrix, None)._replace(smoothing=own.smoothing, edf=own.edf)


def _design_effects(prepared: Prepared, settings: Settings, maximum: Maximum, unit: float) -> Array:
    """Return the weight that counts as one observation for each smooth, given the clusters.

    Clusters make chance patterns that the likelihood takes for a curve. Dividing it by the scores'
    design effect (Rao and Scott 1981) lets smoothness be chosen as if the rows were independent.
    """
    solution, effects = maximum.solution, []
    if prepared.cluster is None or not settings.small_sample or solution.status[0] == "failed":
        return np.full(len(maximum.model.smooths), unit)
    rows = replace(prepared, model=maximum.model)
    robust = survey.estimate(rows, solution, replace(settings, cov="robust")).matrix
    for each in maximum.model.smooths:
        own = axes(each, solution.params[0], solution.cov[0], unit)
        seen = np.trace(own.turn.T @ robust[each.bends, each.bends] @ own.turn)
        expected = own.information @ own.variance**2
        effects.append(max(seen / expected, 1) if expected > UNINFORMED else 1)
    return unit * np.array(effects)


def _expected_spread(found: Smoothed, few: FewGroups | None) -> Array | None:
    """Return the sandwich with the expected information inside, for the tests of a latent part.

    There the observed information of a bend may be near zero by chance, which would make any score
    look significant. With many rows it cannot.
    """
    model, inverse = found.prepared.model, found.maximum.solution.cov
    latent = any(model.family.parts[each.part].latent for each in model.smooths)
    if latent and few is not None:
        own = found.maximum.working_cov[:, : len(few.information)]
        return np.asarray(own @ few.information @ own.T)
    if not latent or not model.independent or len(model.y) > _MANY_ROWS:
        return None
    spread = expected_information(model, found.maximum.solution.params, inverse)[0]
    return spread if np.isfinite(spread).all() else None


def _basis_sizes(
    found: Smoothed, settings: Settings, evidence: tuple[Evidence, ...]
) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes about bases that are too small."""
    prepared, solution = found.prepared, found.maximum.solution
    model = found.maximum.conditional
    pvalues = [np.nan] * len(evidence)
    if prepared.cluster is None:  # clusters make patterns of their own
        params, weight = solution.params[0], settings.unit_weight(prepared.model)
        by = [prepared.multiplier(each) for each in model.smooths]
        pvalues = smooth_tests.misfit(model, params, solution.cov[0], weight, settings.sampled, by)
    messages, notes = [], []
    for smooth, own, pvalue in zip(model.smooths, evidence, pvalues, strict=True):
        name = f"{smooth.name} in the {model.family.part_names[smooth.part]} part"
        full = own.edf > _FULL * smooth.size and not smooth.saturated
        used = f"{own.edf:.1f} of its {smooth.size} degrees of freedom"
        larger = f"k={2 * (smooth.size + 1 + smooth.cyclic)}"
        if pvalue < (_SUSPECT if full else _MISFIT):
            messages.append(
                f"The basis of {name} may be too small: it uses {used}, and the residuals still "
                f"follow its covariate (p = {pvalue:.1g}). Fit again with {larger}. If the pattern "
                "stays, it is a jump or a missing term."
            )
        elif full:
            notes.append(
                f"The basis of {name} may be too small: it uses {used}. See whether {larger} "
                "changes the curve."
            )
    return messages, notes
