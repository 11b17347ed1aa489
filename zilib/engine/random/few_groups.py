"""What a small number of groups does to the errors of a mixed model.

Maximum likelihood underestimates the variances G, since it ignores the degrees of freedom that the
coefficients take. One scoring step of REML from the estimate removes that bias, exactly so for
balanced groups, and the coefficients' covariance is taken there.

G is also uncertain, with two effects. Unless the groups are balanced, its error weights them
wrongly, which adds minus the covariance's second derivative in G, times the variance of G (Kenward
and Roger 1997). And a standard error is itself uncertain: `inference.degrees` turns its first
derivatives into degrees of freedom.

A level's own effect needs more: under an estimate of zero its interval would have no width. It is
taken under the G that maximises the likelihood times G (Li and Lahiri 2010), which is never zero.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zilib._typing import Array
from zilib.engine.random.posterior import Posterior, posterior_at
from zilib.engine.random.terms import lower_root
from zilib.engine.random.working import Derivatives, WorkingModel

if TYPE_CHECKING:
    from zilib.engine.random.maximum import IntegratedMaximum

_UNKNOWN = 0.05
"""A variance with less information, a tenth of a degree of freedom, takes no step."""
_FURTHEST = 4.0
"""No variance grows by more than this times one plus itself: the working model ends there."""


class FewGroups(NamedTuple):
    """The corrections, in the model's own coefficients."""

    extra: Array
    """What the bias and the error of G add to their covariance."""
    cov: Array
    """Their covariance in the working model."""
    changes: Array
    """(directions, P, P): how that moves with each of G's independent errors of unit variance."""
    information: Array
    """Their expected information given G, without any penalty."""
    variances: Array
    """(deviations, 3): each effect's variance by REML, its error, and its degrees of freedom."""
    posterior: Posterior


@np.errstate(all="ignore")
def corrections(maximum: IntegratedMaximum) -> FewGroups | None:
    """Return the corrections at a maximum; None if the data say nothing of any variance."""
    objective = maximum.objective
    coordinates, basis = objective.coordinates, objective.basis[0]
    working = WorkingModel(maximum.model, coordinates, maximum.psi, objective.prior)
    if not len(working.scales):
        return None
    directions = working.scales[:, None, None] * working.directions
    first = found = working.derivatives(covariance := working.estimate)
    if not objective.restricted:
        usable = _errors(first)[1]
        step = usable @ (first.score @ usable)
        covariance = covariance + _growth(working, np.tensordot(step, directions, 1))
        found = working.derivatives(covariance)
    if not all(np.isfinite(each).all() for each in found):
        return None
    errors, usable = _errors(found)
    known = np.tensordot(usable.T, directions, 1)
    reweighting = -np.tensordot(usable @ usable.T, found.second_changes, 2)
    back = np.linalg.inv(basis)
    return FewGroups(
        extra=basis @ (found.cov - first.cov + reweighting) @ basis.T,
        cov=basis @ found.cov @ basis.T,
        changes=basis @ np.tensordot(errors.T, found.changes, 1) @ basis.T,
        information=back.T @ found.information @ back,
        variances=_variances(working, covariance, known, found.freedom),
        posterior=_widened(maximum, _adjusted(working, covariance, known)),
    )


def _errors(found: Derivatives) -> tuple[Array, Array]:
    """Return a root of the covariance of G's entries, and the same without what is unknown."""
    # In these units the information is half the degrees of freedom, wherever G has moved.
    curvature = np.nan_to_num(found.curvature)
    scale = np.sqrt(found.freedom.clip(_UNKNOWN / 25) / 2 / np.diag(curvature).clip(_UNKNOWN / 50))
    values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
    errors = scale[:, None] * vectors / np.sqrt(values.clip(_UNKNOWN / 50))
    return errors, errors * (values > _UNKNOWN)


def _growth(working: WorkingModel, change: Array) -> Array:
    """Return the part of a change in G that raises variances, within the working model's reach."""
    kept = np.zeros(change.shape)
    for at in working.coordinates.blocks:
        values, vectors = np.linalg.eigh(change[at])
        most = _FURTHEST * (1 + np.trace(working.estimate[at]))
        kept[at] = (vectors * values.clip(0, most)) @ vectors.T
    return kept


def _adjusted(working: WorkingModel, covariance: Array, errors: Array) -> Array:
    """Return the maximum of G times a normal likelihood with these errors, axis by axis."""
    change = np.zeros(covariance.shape)
    for at in working.coordinates.blocks:
        values, vectors = np.linalg.eigh(covariance[at])
        spread = sum((vectors * (each[at] @ vectors)).sum(axis=0) ** 2 for each in errors)
        change[at] = (vectors * (np.sqrt(values**2 + 4 * spread) - values) / 2) @ vectors.T
    return covariance + _growth(working, change)


def _variances(working: WorkingModel, covariance: Array, errors: Array, freedom: Array) -> Array:
    """Return the table of `FewGroups.variances`, with the factors in the model's order."""
    whitener, table = working.coordinates.whitener, []
    for span in working.coordinates.spans:
        for row in whitener[span]:
            shares = row @ working.directions @ row * working.scales * working.principal
            own = shares @ freedom / shares.sum() if shares.any() else 0.0
            table.append([row @ covariance @ row, np.linalg.norm(row @ errors @ row), own])
    return np.array(table)


def _widened(maximum: IntegratedMaximum, covariance: Array) -> Posterior:
    """Return the fitted modes, with their mean squared errors under another G."""
    own, coordinates = maximum.posterior, maximum.objective.coordinates
    psi = coordinates.with_root(maximum.psi, lower_root(covariance))
    other = posterior_at(coordinates, psi, own)
    blocks = list(other.blocks)
    for f, (modes, moved) in enumerate(zip(own.modes, other.modes, strict=True)):
        at = own.pairs.index((f, f))
        shift = (moved - modes)[other.keys[at] // len(modes)]
        blocks[at] = blocks[at] + shift[:, :, None] * shift[:, None, :]
    sound = all(np.isfinite(each).all() for each in (*blocks, *other.slopes))
    return replace(other, modes=own.modes, blocks=tuple(blocks)) if sound else own
