"""The choice of smoothing parameters by Laplace's marginal likelihood (Wood, Pya, Saefken 2016).

    V = l(b) - b'Sb / 2 + log det(S) / 2 - log det(H) / 2,    H = S - l''(b),

at the penalised maximum b. Each round fits the coefficients, and then maximises V exactly in the
working model of that fit, one smooth at a time. Unlike Newton steps or those of Wood and Fasiolo
(2017), this reaches a straight line in one move and passes by a lower local maximum.

The working model holds l'' fixed. To first order its change adds a linear term in b, the *tilt*,
with which the rounds end where the gradient of V itself vanishes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from zilib._typing import Array
from zilib.engine.model import Model
from zilib.engine.objective import Maximum
from zilib.engine.penalties import Smooth
from zilib.engine.smooth.working import UNINFORMED, Axes, axes, gain
from zilib.families.kernel import pairs

Solver: TypeAlias = Callable[[Model, Array | None, bool], Maximum]
"""From a model with its smoothing parameters, a start, and whether to search, to its maximum."""

_STRAIGHT = 1e-5
"""Bends with no more degrees of freedom than this stand for a straight line."""
_REACH = 5.0
"""The furthest fall of a log smoothing parameter in one round, unless it leaves a straight line."""
_LOOSEST = 25.0
"""No log smoothing parameter falls further than this below its first value."""
_SETTLED, _SETTLED_FREEDOM = 2e-4, 0.01
"""The choice stands when a round would move no estimate by the root of the first, in standard
errors, and no degrees of freedom by the second."""
_ROUNDS, _SWEEPS = 40, 4
_THIRD = 1e-5
_ROWS = 8192


class Choice(NamedTuple):
    """The last maximum that the solver found, whose model has the smoothing parameters."""

    maximum: Maximum
    settled: bool
    units: Array


@np.errstate(all="ignore")
def choose(
    model: Model, solver: Solver, start: Array | None, units_of: Callable[[Maximum], Array]
) -> Choice:
    """Choose the smoothing parameters.

    `units_of` gives, from a first fit, the weight that counts as one observation for each smooth.
    """
    model = _smoothed(model, np.array([_first(model, each) for each in model.smooths]))
    # A mixture is searched first: its classes still have equal penalties, and can swap labels.
    mixture = model.family.classes > 1
    first = solver(model, start, mixture)
    if not mixture and first.solution.status[0] != "interior":
        first = solver(model, start, True)
    floor, units = _logs(model) - _LOOSEST, units_of(first)
    found = _rounds(first, solver, units, floor, not mixture and start is None)
    if mixture or not model.independent or not any(p.latent for p in model.family.parts):
        return found
    model, before = found.maximum.model, found.maximum.solution
    after = solver(model, before.params[0] if before.status[0] == "interior" else start, True)
    if abs(after.solution.llf[0] - before.llf[0]) < 1e-3 * units.min():
        return found._replace(maximum=after)
    return _rounds(after, solver, units, floor, False)


def _rounds(maximum: Maximum, solver: Solver, units: Array, floor: Array, restart: bool) -> Choice:
    """Alternate between the coefficients and the smoothing parameters, until both stand still."""
    radius, previous = np.full(len(floor), np.inf), np.zeros(len(floor))
    for count in range(_ROUNDS):
        model, solution = maximum.model, maximum.solution
        if solution.status[0] == "failed":
            break
        logs, params = _logs(model), solution.params[0]
        step, expected, moved = _propose(maximum, units, radius, logs - floor)
        if not moved:
            return Choice(maximum, True, units)
        # Where the likelihood is far from quadratic the rounds may swing; each turn halves a step.
        turned = step * previous < 0
        radius = radius * (1.3 if count < _ROUNDS / 4 else 1)
        radius = np.where(turned, np.minimum(np.abs(step), np.abs(previous)) / 2, radius)
        if (np.abs(step) > radius).any():
            step, expected = step.clip(-radius, radius), params
        start: Array | None = params if model.family.constraints(model.links) else expected
        if solution.active.any() or (restart and solution.flat[0, : model.slices[-1].stop].any()):
            start = None  # no climb leaves a limit, though another penalty may call for that
        model, previous = _smoothed(model, np.exp(logs + step)), step
        maximum = solver(model, start, start is None)
        if maximum.solution.status[0] == "failed" and start is not None:
            maximum = solver(model, None, True)
    return Choice(maximum, False, units)


def _propose(
    maximum: Maximum, units: Array, radius: Array, room: Array
) -> tuple[Array, Array, bool]:
    """Return the step in the log smoothing parameters, the estimate there, and if it matters."""
    model, solution = maximum.model, maximum.solution
    params, cov = solution.params[0].copy(), maximum.working_cov.copy()
    slope = tilt(model, params, cov, units.min()) if model.independent else np.zeros(len(params))
    smooths, step, moved = list(model.smooths), np.zeros(len(radius)), False
    bent = [j for j, each in enumerate(smooths) if each.rank]
    lowest = -np.minimum(radius, room)
    for _ in range(_SWEEPS if len(bent) > 1 else 1):
        moving = False
        for j in bent:
            own = axes(smooths[j], params, cov, units[j])
            change = -_best(own, slope @ own.response, step[j] - radius[j], step[j] - lowest[j])
            variance = 1 / (own.information + np.exp(change))
            shift = own.score * (variance - 1 / (1 + own.information))
            params += own.response @ shift
            cov += (own.response * (variance - own.variance)) @ own.response.T / units[j]
            step[j] += change
            smooths[j] = replace(smooths[j], smoothing=smooths[j].smoothing * np.exp(change))
            moving |= bool(
                shift**2 @ (1 + own.information) > _SETTLED
                or abs(own.information @ variance - own.freedom) > _SETTLED_FREEDOM
            )
        if not moving:
            break
        moved = True
    fixed = model.slices[-1].stop
    return step, np.r_[params[:fixed], solution.params[0, fixed:]], moved


def _best(own: Axes, slope: Array, low: float, high: float) -> float:
    """Return the log ratio t between two limits at which the tilted gain is highest."""
    total = own.information.sum()
    if total < UNINFORMED:
        return 0.0
    low = max(low, min(np.log(_STRAIGHT / total), 0.0))
    high = max(min(high, max(_REACH, np.log(100 / total))), low)
    best = 0.0
    for points in (80, 25, 25):
        logs = np.linspace(low, high, points)
        shrunk = 1 / (own.information[:, None] + np.exp(-logs))
        at = int(
            (gain(own.score, own.information, np.exp(logs)) + (slope * own.score) @ shrunk).argmax()
        )
        low, best, high = logs[max(at - 1, 0)], logs[at], logs[min(at + 1, points - 1)]
    return float(best)


def tilt(model: Model, params: Array, cov: Array, weight: float = 1.0) -> Array:
    """Return the gradient of -log det(H) / 2 in the coefficients, faded if it is implausible.

    It sums the rows' third derivatives, which are differences of the kernel's second, against the
    covariances of their predictors.
    """
    total, slices, parts = np.zeros(len(params)), model.slices, range(len(model.designs))
    triangle = pairs(len(slices))
    for first in range(0, len(model.y), _ROWS):
        block = model.take_rows(slice(first, first + _ROWS))
        weights = block.row_weights
        etas, designs = block.etas(params), block.designs
        spreads = [
            np.einsum("np,np->n", designs[j] @ cov[slices[j], slices[k]], designs[k])
            * (weights if j != k else weights / 2)
            for j, k in triangle
        ]
        changes = np.zeros((len(slices), len(block.y)))
        for kind, chosen in (("zero", block.y == 0), ("positive", block.y > 0)):
            if len(rows := np.flatnonzero(chosen & (weights > 0))):
                # The last copy of the rows is where they are, and each other moves one predictor.
                moved = [
                    etas[k][rows] + _THIRD * np.eye(len(slices) + 1)[k, :, None] for k in parts
                ]
                trials = None if block.trials is None else block.trials[None, rows]
                second = model.kernel.branch(kind, moved, block.y[None, rows], trials)[2]
                for term, spread in zip(second, spreads, strict=True):
                    if term is not None:
                        term = np.broadcast_to(term, moved[0].shape)
                        changes[:, rows] += (term[:-1] - term[-1]) * spread[rows]
        total += np.concatenate([changes[k] @ designs[k] for k in parts]) / _THIRD
    # Where H is nearly singular, V has a spurious peak, and the tilt would move the estimate by
    # many standard errors. Laplace's approximation fails there; the working model alone is safer.
    size = float(weight * total @ cov @ total)
    return total / max(size, 1.0) if np.isfinite(size) else np.zeros(len(params))


def _first(model: Model, smooth: Smooth) -> float:
    """Return a smoothing parameter that leaves a few of the bends free."""
    if not smooth.rank:
        return 1.0
    column = smooth.design(model.designs)[:, smooth.size - smooth.rank + min(smooth.rank - 1, 2)]
    return 0.3 * float(column**2 @ (model.row_weights))


def _logs(model: Model) -> Array:
    return np.log([each.smoothing for each in model.smooths])


def _smoothed(model: Model, values: Sequence[float] | Array) -> Model:
    both = zip(model.smooths, values, strict=True)
    return replace(model, smooths=tuple(replace(e, smoothing=float(v)) for e, v in both))
