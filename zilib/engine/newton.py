"""Newton's method with a modified Hessian and a trust region, for many runs at once.

With gradient g and information -H = V diag(lambda) V', the step is

    V diag(1 / |lambda|) V' g,

the eigenvalue modification of Nocedal and Wright (2006, Section 3.4), and g' step is the Newton
decrement: twice the rise that the step promises. Working in the eigenvectors makes three safeguards
simple. No direction moves the linear predictors by more than the trust radius; a saddle is left
even where its slope is zero; and a direction that keeps asking for the same step, as down the
exponential tail towards a boundary, is extrapolated.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, Self, TypeAlias

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf

from zilib._typing import Array
from zilib.engine import barrier
from zilib.engine.likelihood import Likelihood
from zilib.engine.penalties import Penalty

Stop: TypeAlias = Callable[[Array, Array, Array, Array], Array]
"""From `theta`, `problem`, the value and the Newton decrement to which runs are to end now."""

TOLERANCE = 1e-10
"""A run ends when a further step promises less log-likelihood than this."""
_TINY_STEP = 2e-7
_FIRST_RADIUS = 2.0
_DRIFT_DECREMENT = 0.05
_DRIFT_LENGTH = 0.02
"""A direction drifts if it promises less than the first, yet moves by more than the second."""
_GROWTH = 2.5
"""The factor by which the extrapolation grows while a direction goes on drifting."""
_FIRM = _DRIFT_DECREMENT / _DRIFT_LENGTH**2
"""With more curvature than this in every direction, none can be drifting."""


@dataclass
class Runs:
    """Arrays that share their first axis."""

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        """Return the runs of several records as one."""
        return cls(
            *(np.concatenate([getattr(p, each.name) for p in pieces]) for each in fields(cls))
        )

    def __getitem__(self, runs: Any) -> Self:
        return type(self)(*(getattr(self, each.name)[runs] for each in fields(self)))

    def __setitem__(self, runs: Any, other: Runs) -> None:
        for each in fields(self):
            getattr(self, each.name)[runs] = getattr(other, each.name)


@dataclass
class Optimum(Runs):
    """Where runs ended. `value` lacks the likelihood's constant, and includes any penalty."""

    theta: Array
    value: Array
    gradient: Array
    hessian: Array
    converged: Array
    iterations: Array


@dataclass
class _State(Optimum):
    """The runs that are still going."""

    run: Array
    problem: Array
    radius: Array
    extrapolation: Array
    """The factor on drifting directions."""
    previous_step: Array
    """The plain Newton step at the previous point."""
    small_before: Array
    """Whether the previous step already promised less than the tolerance."""
    barrier: Array
    weight: Array
    slack: Array
    multiplier: Array


def rounding(likelihood: Likelihood, value: Array, problem: Array) -> Array:
    """Return the size of the rounding error in a log-likelihood."""
    # The runs of a single problem may be numbered apart, for a penalty's sake.
    constant = likelihood.constant[problem if likelihood.problems > 1 else 0]
    return np.asarray(1e-15 * (np.abs(value) + np.abs(constant) + likelihood.rows))


def maximize(
    likelihood: Likelihood,
    theta: Array,
    problem: Array,
    *,
    max_iter: int,
    tolerance: float = TOLERANCE,
    projection: Array | None = None,
    stop: Stop | None = None,
    penalty: Penalty | None = None,
) -> Optimum:
    """Climb from each row of `theta`.

    `projection`, shaped (problems, P, P), projects onto the allowed moves.
    """
    state = _begin(likelihood, penalty, theta, problem)
    result = Optimum(*(getattr(state, each.name).copy() for each in fields(Optimum)))
    usable = _finite(state.value + state.barrier, state.hessian)
    if not usable.all():
        result.value[~usable] = -np.inf
        state = state[usable]
    constrained = bool(likelihood.constraints)
    for iteration in range(1, max_iter + 1):
        if not len(state.run):
            break
        noise = rounding(likelihood, state.value, state.problem)
        enough = np.maximum(noise, max(tolerance, constrained * barrier.LAST_WEIGHT / 10))
        step, newton_step, decrement, length = _propose(likelihood, state, projection, enough)
        small = (decrement < enough) & (state.weight <= barrier.LAST_WEIGHT)
        # On the way to a boundary the steps never get short, so two small decrements also end a
        # run.
        tiny = small & (length < _TINY_STEP)
        stalled = state.radius < 1e-10
        state.converged = tiny | small & (state.small_before | (tolerance > TOLERANCE))
        state.converged |= stalled & (decrement < 1e3 * enough)
        done = state.converged | stalled | (iteration == max_iter)
        if stop is not None:
            done |= stop(state.theta, state.problem, state.value, decrement)
        state.small_before = small
        if done.any():
            state.iterations[:] = iteration
            if not constrained:  # a tiny last step is safe to take without evaluating its end
                last = step * tiny[:, None]
                state.theta = state.theta + last
                state.gradient = state.gradient + (state.hessian @ last[:, :, None])[:, :, 0]
            if done.all():
                result[state.run] = state
                break
            result[state.run[done]] = state[done]
            state = state[~done]
            step, newton_step, decrement, length, noise = (
                a[~done] for a in (step, newton_step, decrement, length, noise)
            )
        _attempt(likelihood, penalty, state, step, newton_step, decrement, length, noise)
    return result


def _begin(likelihood: Likelihood, penalty: Penalty | None, theta: Array, problem: Array) -> _State:
    runs = len(problem)
    weight = np.full(runs, barrier.FIRST_WEIGHT if likelihood.constraints else 0.0)
    slack = multiplier = np.empty((runs, 0, 0))
    if likelihood.constraints:
        slack = barrier.slacks(likelihood, theta, problem)
        multiplier = barrier.multipliers(weight, slack)
    value, height, gradient, hessian = _evaluate(
        likelihood, penalty, theta, problem, weight, multiplier
    )
    return _State(
        theta=np.array(theta),
        value=value,
        gradient=gradient,
        hessian=hessian,
        converged=np.zeros(runs, dtype=bool),
        iterations=np.ones(runs, dtype=int),
        run=np.arange(runs),
        problem=problem,
        radius=np.full(runs, _FIRST_RADIUS),
        extrapolation=np.ones(runs),
        previous_step=np.zeros(theta.shape),
        small_before=np.zeros(runs, dtype=bool),
        barrier=height,
        weight=weight,
        slack=slack,
        multiplier=multiplier,
    )


def _evaluate(
    likelihood: Likelihood,
    penalty: Penalty | None,
    theta: Array,
    problem: Array,
    weight: Array,
    multiplier: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the objective, the barrier, and the gradient and Hessian of their weighted sum."""
    if not likelihood.constraints:
        value, gradient, hessian = penalised(likelihood, penalty, theta, problem)
        return value, np.zeros(len(theta)), gradient, hessian
    value, height, gradient, hessian = barrier.evaluate(
        likelihood, theta, problem, weight, multiplier
    )
    added = (0, 0, 0) if penalty is None else penalty(theta, problem)
    return value + added[0], height, gradient + added[1], hessian + added[2]


def penalised(
    likelihood: Likelihood, penalty: Penalty | None, theta: Array, problem: Array
) -> tuple[Array, Array, Array]:
    """Return the penalised log-likelihood without its constant, its gradient and its Hessian."""
    value, gradient, hessian = likelihood.evaluate(theta, problem)
    if penalty is None:
        return value, gradient, hessian
    added = penalty(theta, problem)
    return value + added[0], gradient + added[1], hessian + added[2]


def _finite(value: Array, hessian: Array) -> Array:
    return np.asarray(np.isfinite(value + hessian.sum(axis=(1, 2))))


def restrict(information: Array, projection: Array) -> Array:
    """Keep an information matrix within the allowed moves, and make all others stiff."""
    inside = projection @ information @ projection
    stiff = 1 + 2 * np.abs(inside).sum(axis=2).max(axis=1)
    return np.asarray(inside + stiff[:, None, None] * (np.eye(projection.shape[-1]) - projection))


def _propose(
    likelihood: Likelihood, state: _State, projection: Array | None, enough: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the step, the plain Newton step, its decrement and its longest move."""
    information, gradient = -state.hessian, state.gradient[:, None, :]
    if projection is not None:
        projection = projection[state.problem]
        information, gradient = restrict(information, projection), gradient @ projection
    elif len(state.run) == 1 and (plain := _plain_step(information[0], state)):
        return plain
    # One scale for each part keeps a faint part's curvature from drowning in a strong one's.
    diagonal = np.abs(np.diagonal(information, axis1=1, axis2=2))
    scale = 1 / np.sqrt(np.maximum(diagonal @ likelihood.averaging, 1))
    values, vectors = np.linalg.eigh(information * scale[:, :, None] * scale[:, None, :])
    directions = vectors * scale[:, :, None]
    unit = np.sqrt((directions * directions).sum(axis=1))
    slope = (gradient @ directions)[:, 0]
    moves = slope / np.maximum(np.abs(values), 1e-15)
    decrements, lengths = slope * moves, np.abs(moves) * unit
    newton_step = (directions @ moves[:, :, None])[:, :, 0]
    # What rounding alone would move stays put; a saddle is left even where its slope is zero.
    moves[(decrements < 1e-3 * enough[:, None]) & (lengths > 1e-3)] = 0
    saddle = values < -np.maximum(1e3 * enough[:, None] * unit * unit, 1e-12)
    if saddle.any():
        moves = np.where(saddle, np.copysign(np.maximum(lengths, 0.3) / unit, slope), moves)
        decrements = np.where(saddle, slope * moves - values * moves * moves, decrements)
    drifting = (decrements < _DRIFT_DECREMENT) & (lengths > _DRIFT_LENGTH)
    if drifting.any():
        # Newton's steps shrink quadratically near a maximum, and not at all along a tail.
        before = ((state.previous_step / scale)[:, None, :] @ vectors)[:, 0]
        drifting &= (before * moves > 0) & (np.abs(moves) > 0.6 * np.abs(before))
        state.extrapolation = np.where(drifting.any(axis=1), _GROWTH * state.extrapolation, 1.0)
        # Along an exponential tail each plain step gains a factor e less than the one before.
        needed = np.log(np.where(drifting, decrements, 0).sum(axis=1) / enough + 1) + 3
        moves = moves * np.where(drifting, np.minimum(state.extrapolation, needed)[:, None], 1)
    else:
        state.extrapolation = np.ones(len(moves))
    limit = (state.radius * np.maximum(state.extrapolation / _GROWTH, 1))[:, None] / unit
    moves = np.minimum(np.maximum(moves, -limit), limit)
    step = (directions @ moves[:, :, None]).mT
    if projection is not None:
        step = step @ projection
    return step[:, 0], newton_step, decrements.sum(axis=1), (np.abs(moves) * unit).max(axis=1)


def _plain_step(information: Array, state: _State) -> tuple[Array, Array, Array, Array] | None:
    """Return what `_propose` would for a single run, faster, if no safeguard can apply."""
    if dpotrf(information - _firm(len(information)))[1]:
        return None
    step = dposv(information, state.gradient[0])[1]
    length = np.sqrt(step @ step)
    if not length < state.radius[0]:
        return None
    state.extrapolation = np.ones(1)
    return step[None], step[None].copy(), state.gradient @ step, np.array([length])


@lru_cache(maxsize=8)
def _firm(size: int) -> Array:
    return _FIRM * np.eye(size)


def _attempt(
    likelihood: Likelihood,
    penalty: Penalty | None,
    state: _State,
    step: Array,
    newton_step: Array,
    decrement: Array,
    length: Array,
    noise: Array,
) -> None:
    """Try the steps; keep those that climb, and shorten the others for next time."""
    trial = {"previous_step": newton_step}
    weight, multiplier = state.weight, state.multiplier
    if likelihood.constraints:
        share, slack = barrier.feasible_share(
            likelihood, state.theta, step, state.problem, state.slack
        )
        step, length = step * share[:, None], length * share
        multiplier = barrier.next_multipliers(multiplier, weight, state.slack, slack, share)
        weight = barrier.next_weight(weight, decrement, share)
        trial |= {"weight": weight, "slack": slack, "multiplier": multiplier}
    theta = state.theta + step
    value, height, gradient, hessian = _evaluate(
        likelihood, penalty, theta, state.problem, weight, multiplier
    )
    trial |= {
        "theta": theta,
        "value": value,
        "barrier": height,
        "gradient": gradient,
        "hessian": hessian,
    }
    rise = value - state.value + state.weight * (height - state.barrier)
    # Near the maximum a true rise is smaller than the rounding error of the sum.
    kept = _finite(rise, hessian) & (rise > -noise)
    # An extrapolated step that failed is tried again plainly, within the same radius.
    shrunk = np.where(state.extrapolation > 1, state.radius, 0.3 * length)
    state.radius = np.where(kept, np.maximum(state.radius, 3 * length), shrunk)
    if not kept.all():
        state.previous_step[:] = 0
        for name, new in trial.items():
            new[~kept] = getattr(state, name)[~kept]
    for name, new in trial.items():
        setattr(state, name, new)
