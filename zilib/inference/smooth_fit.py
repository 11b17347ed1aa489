"""A fit with smooths: its options, its maximum, its covariance, and what is said of it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zilib._typing import Array
from zilib.engine.methods import Settings
from zilib.engine.model import Model
from zilib.engine.objective import Maximum
from zilib.engine.penalties import ridge
from zilib.engine.smooth.select import choose
from zilib.engine.smooth.working import selection_variance
from zilib.errors import ConvergenceWarning, DataWarning
from zilib.inference import smooth_tests
from zilib.inference.covariance import expected_information
from zilib.inference.smooth_tests import Evidence
from zilib.inference.survey import Covariance
from zilib.inputs import Prepared

_MISFIT, _SUSPECT = 0.001, 0.02
"""A basis is too small below the first p-value, or below the second if it is nearly `_FULL`."""
_FULL = 0.9
_MANY_ROWS = 20_000


class Smoothed(NamedTuple):
    """The rows with their smoothing parameters, and their maximum."""

    prepared: Prepared
    maximum: Maximum
    settled: bool


class Assessment(NamedTuple):
    """What the smooths add to a fit's estimates."""

    cov: Covariance
    evidence: tuple[Evidence, ...]
    messages: list[str]
    category: type[Warning] | None


def solve(prepared: Prepared, settings: Settings, start: Array | None) -> Smoothed:
    """Choose the smoothing parameters, and find the penalised maximum."""

    def solver(model: Model, start: Array | None, search: bool) -> Maximum:
        return replace(settings, search=search and settings.search).maximum(model, start)

    maximum, settled = choose(prepared.model, solver, start, _unit(prepared, settings))
    return Smoothed(replace(prepared, model=maximum.model), maximum, settled)


def _unit(prepared: Prepared, settings: Settings) -> float:
    """Return the weight that counts as one observation; sampling weights have no scale."""
    weights = prepared.model.weights
    return float(weights[weights > 0].mean()) if weights is not None and settings.sampled else 1.0


def assess(found: Smoothed, settings: Settings, cov: Covariance) -> Assessment:
    """Complete the covariance, and weigh the evidence for each smooth and against its basis."""
    model, params, inverse = (
        found.prepared.model,
        found.maximum.solution.params[0],
        found.maximum.solution.cov[0],
    )
    smooths, weight = model.smooths, _unit(found.prepared, settings)
    if found.maximum.solution.status[0] == "failed":
        lost = tuple(Evidence(each.smoothing, float(each.size), (), (), ()) for each in smooths)
        return Assessment(cov, lost, [], None)
    matrix = cov.matrix + sum(
        selection_variance(each, each.design(model.designs), params, inverse, weight)
        for each in smooths
    )
    robust: list[Array | None] = [None] * len(smooths)
    if (varying := cov.matrix if settings.sampled else _expected_spread(found)) is not None:
        # A sandwich measures only how the estimates vary. The inverse curvature also holds the
        # expected square of the smoothing bias, H^-1 S H^-1, without which curves are not covered.
        biases = [weight * (inverse * ridge([each], len(params))) @ inverse for each in smooths]
        matrix = matrix + settings.sampled * sum(biases)
        robust = [varying + sum(b for b in biases if b is not own) for own in biases]
    evidence = tuple(
        smooth_tests.evidence(each, params, inverse, weight, spread)
        for each, spread in zip(smooths, robust, strict=True)
    )
    messages, notes = _basis_sizes(found, settings, evidence)
    category: type[Warning] | None = DataWarning if messages else None
    if not found.settled:
        category = ConvergenceWarning
        messages.append(
            "The choice of smoothness did not settle, so the curves may be rougher or smoother "
            'than the data ask. Fit fewer smooths, above all in a latent part, or prior="weak".'
        )
    if settings.sampled:
        notes.append(
            "Smoothness is chosen by the family's likelihood, so clustering or extra spread can "
            "leave a curve too rough. Its errors and tests are the robust ones."
        )
    description = f"{cov.description}, allowing for smoothing"
    cov = replace(cov, matrix=matrix, description=description, notes=(*cov.notes, *notes))
    return Assessment(cov, evidence, messages, category)


def _expected_spread(found: Smoothed) -> Array | None:
    """Return the sandwich with the expected information inside, for the tests of a latent part.

    There the observed information of a bend may be near zero by chance, which would make any score
    look significant. With many rows it cannot.
    """
    model, inverse = found.prepared.model, found.maximum.solution.cov
    latent = any(model.family.parts[each.part].latent for each in model.smooths)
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
        params, weight = solution.params[0], _unit(prepared, settings)
        pvalues = smooth_tests.misfit(model, params, solution.cov[0], weight, settings.sampled)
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
