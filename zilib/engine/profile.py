"""Profile-likelihood intervals: the extremes of a function over a likelihood-ratio region.

The region holds the parameters whose deviance D, twice the fall of the log-likelihood from the
estimate, is at most a given edge. An end for the function f solves

    D_profile(f) = edge,    D_profile(f) = the least D among the points with that f

(Venzon and Moolgavkar 1988). The root of D is nearly linear in f, so Newton's method is applied to
it, for all ends at once; `targets` supplies the points of the profile. The region of a latent-class
model has arms that no such path enters, so some ends are also approached from the family's own
starts, and each end then tries the points that the others reached.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from zilib._progress import rounds, tracked
from zilib._typing import Array
from zilib.engine import parameters
from zilib.engine.methods import Settings, objective
from zilib.engine.model import Covariates, Model
from zilib.engine.newton import Runs
from zilib.engine.objective import Objective
from zilib.engine.targets import (
    Function,
    RowTargets,
    Targets,
    VarianceTargets,
    linked_mean,
    total,
)

_PENALTY = 30.0
"""The penalty's weight, in units of the profile's own curvature."""
_CLIMB = 1e-3
"""A climb ends when a step promises less than this; the step is then taken on trust."""
_FIRST, _ROUGH = 0.55, 0.1
"""The first step's share of the Wald interval, and the tolerance of its climb."""
_CLOSE = 0.05
"""An end is this close in deviance to the region's edge before a last Newton correction."""
_FAR = 100.0
"""An end is infinite if the profile is level and inside the region this far out, on link scale."""
_ASTRAY = 2.0
"""A point with this multiple of the edge's deviance is too far out to start from."""
_SHORT = 0.1
"""The share of an end's distance from the estimate by which another's point may fall short."""
_LAST_STEP, _CLOSED = 0.02, 1e-5
"""Shares of a profile's scale: a step that needs no check, and a bracket that counts as closed."""
_LEVEL = 0.1
"""A profile is level if going as far again would use less than this share of the deviance left."""
_WIDENING = 2.5
"""A step goes at most this many times as far as the profile has been followed."""
_PATIENCE = 3
"""Every so many points inside in a row, the point outside is doubted and tried again."""
_BLOCKED = 1e-3
"""A constraint blocks a profile that moves by less than this share of its step."""
_BLIND = 0.05
"""The first stride, in units, of a target that has no standard error."""
_STEPS, _RESTARTS, _ROUNDS, _TOGETHER = 60, 12, 4, 250


@dataclass(frozen=True)
class Ends:
    """The extremes of some functions. An end may be infinite, or NaN if its search failed."""

    lower: Array
    upper: Array


@np.errstate(all="ignore")
def extremes(
    model: Model, params: Array, vectors: Array, deviance: float, settings: Settings | None = None
) -> Ends:
    """Return the extremes of `vectors @ coefficients`, for vectors shaped (functions, P).

    `model` is a single problem and `params` its estimate, which may lie on a boundary. With the
    quantile of chi-square on one degree of freedom as `deviance`, these are profile intervals.
    With smooths, or a prior in the `settings`, the region is that of the penalised likelihood.
    """
    rows = _linear(model, vectors)
    return LikelihoodRegion(objective(model, settings or Settings()), params, deviance).ends(
        total, rows
    )


@np.errstate(all="ignore")
def intervals(model: Model, params: Array, at: Array, deviance: float, settings: Settings) -> Array:
    """Return the extremes of the parameters at some positions, shaped (positions, 2)."""
    region = LikelihoodRegion(objective(model, settings), params, deviance)
    ends, bounded = np.empty((len(at), 2)), at >= model.slices[-1].stop
    if not bounded.all():
        found = region.ends(total, _linear(model, np.eye(len(params))[at[~bounded]]))
        ends[~bounded] = np.column_stack([found.lower, found.upper])
    if bounded.any():
        ends[bounded] = region.variance_ends(at[bounded])
    return region.objective.opened(params, at, ends)


def _linear(model: Model, vectors: Array) -> Covariates:
    designs = tuple(np.atleast_2d(vectors)[:, where] for where in model.slices)
    return Covariates(designs, None, (None,) * len(designs))


@np.errstate(all="ignore")
def mean_extremes(
    model: Model, params: Array, rows: Covariates, deviance: float, settings: Settings | None = None
) -> Ends:
    """Return the extremes of the overall mean on some complete rows."""
    found = LikelihoodRegion(objective(model, settings or Settings()), params, deviance).ends(
        linked_mean(model.family, model.links), rows
    )
    if model.family.support == "counts":
        return Ends(np.exp(found.lower), np.exp(found.upper))
    largest = 1 if rows.trials is None else rows.trials
    return Ends(largest * expit(found.lower), largest * expit(found.upper))


@dataclass
class _Points(Runs):
    """Points on the profiles of targets, one for each."""

    theta: Array
    value: Array
    deviance: Array
    slope: Array
    """The derivative of the deviance in the target's value."""
    tangent: Array
    """The derivative of `theta` in the target's value."""


class LikelihoodRegion:
    """A likelihood-ratio region, in the engine's coordinates."""

    def __init__(self, objective: Objective, params: Array, deviance: float) -> None:
        self.objective, self.edge, self.basis = objective, deviance, objective.basis[0]
        self.centre = objective.theta(params)
        self.twice = 2 * float(objective.weight[0])
        """Deviance for each unit of the engine's log-likelihood."""
        value, _, hessian = objective.evaluate(self.centre, np.arange(1))
        self.top, self.cov = value[0], _inverse(hessian)[0] * 2 / self.twice
        self.starts = objective.other_starts()

    def variance_ends(self, at: Array) -> Array:
        """Return both extremes of some standard deviations or correlations."""
        sign = np.tile([-1.0, 1.0], len(at))
        targets = VarianceTargets.around(self.objective, self.centre, at.repeat(2), sign)
        largest = np.full(len(sign), np.inf)
        # An estimate at one end of its range is that end of its interval.
        open_ = np.flatnonzero(
            targets.across(self.centre)[0] < targets.ceiling - 1e-10 * (targets.power == 1)
        )
        largest[open_] = self._largest(targets[open_])
        low, high = parameters.ranges(parameters.of_model(self.objective.model))[:, targets.places]
        return np.reshape(np.clip(sign * largest, low, high) ** (1 / targets.power), (-1, 2))

    def ends(self, function: Function, rows: Covariates) -> Ends:
        """Return both extremes of a function of each row."""
        designs = rows.designs
        whitened = tuple(d @ self.basis[s, s] for d, s in zip(designs, rows.slices, strict=True))
        bounded = function is not total and self.objective.model.family.support != "counts"
        every = RowTargets(np.ones(len(rows)), function, replace(rows, designs=whitened), bounded)
        vectors = [each for each in (*rows.offsets, rows.trials) if each is not None]
        table = np.column_stack([*designs, *vectors])
        _, distinct, back = np.unique(table, axis=0, return_index=True, return_inverse=True)
        found = np.zeros((2, len(distinct)))
        # A row of zeros is a function that is zero everywhere.
        moving = np.flatnonzero(np.hstack(designs)[distinct].any(axis=1) | (function is not total))
        batches = -(-len(moving) // _TOGETHER)
        for some in tracked([moving[k::batches] for k in range(batches)], "batches"):
            targets = every[np.tile(distinct[some], 2)]
            targets.sign[: len(some)] = -1
            found[:, some] = (targets.sign * self._largest(targets)).reshape(2, -1)
        return Ends(*found[:, back.ravel()])

    def _largest(self, targets: Targets) -> Array:
        """Return each target's largest value over the region."""
        theta = np.repeat(self.centre, len(targets.sign), axis=0)
        origin, gradient = targets.at(theta)
        moves = gradient @ self.cov
        variance = (moves * gradient).sum(axis=1)
        zeros = np.zeros(len(origin))
        centre = _Points(theta, origin.copy(), zeros, zeros.copy(), moves / variance[:, None])
        stride = np.fmin(np.sqrt(self.edge * variance), 2 * targets.unit)
        # On a limit of its range a target does not move to first order, whatever rounding says.
        blind = variance < 1e-14 * targets.unit**2
        stride[blind], centre.tangent[blind] = _BLIND * targets.unit[blind], 0
        # A rough step part of the way shows how each profile bends, and saves an overshoot.
        first = self._advance(targets, centre, origin + _FIRST * stride, stride, _ROUGH)
        useful = (first.deviance < 0.9 * self.edge) & (first.value > origin)
        centre[useful] = first[useful]
        best, theta = self._follow(targets, centre, origin, stride)
        if not len(self.starts):
            return best

        def retry(some: Array, starts: Array, target: Array) -> Array:
            """Follow some targets' profiles from other points; return those whose ends moved."""
            since = np.where(np.isfinite(origin[some]), origin[some], target - 1)
            points = self._climb(targets[some], starts, target, stride[some])
            reach = points.value + (self.edge - points.deviance) / np.maximum(points.slope, 1e-300)
            hopeful = (points.deviance < self.edge + _CLOSE) & ~(reach < best[some] + least[some])
            some, moved = some[hopeful], np.zeros(len(best), dtype=bool)
            ends = self._follow(targets[some], points[hopeful], since[hopeful], stride[some])
            for end_number, end, point in zip(some, *ends, strict=True):
                if not (end <= best[end_number] or np.isnan(end)):
                    best[end_number], theta[end_number], moved[end_number] = end, point, True
            return moved

        least, open_ = 2e-3 * stride, np.flatnonzero(np.isfinite(best))
        restarts = open_[np.linspace(0, len(open_) - 1, min(len(open_), _RESTARTS), dtype=int)]
        restarts = restarts.repeat(len(self.starts))
        moved = retry(
            restarts, np.resize(self.starts, (len(restarts), theta.shape[1])), best[restarts]
        )
        for _ in range(_ROUNDS):
            values = np.nan_to_num(
                targets.across(theta), nan=-np.inf, posinf=-np.inf, neginf=-np.inf
            )
            # A point in a newly found arm is worth a try even if it falls a little short.
            margin = np.where(
                moved[:, None] & ~moved, _SHORT * np.fmax(best - origin, stride), -least
            )
            merit = values + np.nan_to_num(margin, posinf=0)
            other_end = merit.argmax(axis=0)
            some = np.flatnonzero(np.isfinite(merit.max(axis=0)) & ~(merit.max(axis=0) < best))
            target = np.fmax(values[other_end[some], some], best[some])
            if not (moved := retry(some, theta[other_end[some]], target)).any():
                break
        return np.asarray(np.maximum(best, origin))

    def _follow(
        self, targets: Targets, inner: _Points, origin: Array, stride: Array
    ) -> tuple[Array, Array]:
        """Follow profiles out from points inside the region; return the ends, and nearby points.

        Each profile keeps `inner`, its furthest point inside the region; `outside`, the nearest
        value known to be outside; and `base`, the point from which Newton's method steps. Every
        round is one of five cases:

        1. `base` is at the edge: a last Newton step gives the end.
        2. The bracket from `inner` to `outside` has closed, as at a jump: `inner` is the end.
        3. The profile is still level and inside far out, or at the end of its range: the end is
           infinite.
        4. Newton's step lands within the bracket: it is taken.
        5. It does not: the bracket is bisected, or widened if nothing outside is known yet.

        After 4 or 5, a constraint that lets the profile go no further also ends it.
        """
        inner = inner[np.arange(len(origin))]
        base, unit = inner[np.arange(len(origin))], targets.unit
        ends, outside = np.full(len(origin), np.nan), np.full(len(origin), np.inf)
        far = np.maximum(origin, 0) + _FAR * unit
        ends[np.isinf(inner.value)] = inner.value[np.isinf(inner.value)]
        going, streak = np.isfinite(inner.value), np.zeros(len(origin), dtype=int)
        tried = np.full(len(origin), np.nan)
        for _ in rounds(going, "limits", _STEPS):
            travelled = np.maximum(inner.value - origin, 0)
            root = np.sqrt(np.maximum(base.deviance, 0))
            step = 2 * root * (np.sqrt(self.edge) - root) / base.slope
            step = np.where((base.slope > 0) & (root > 1e-3), step, np.inf)
            scale = np.fmin(np.maximum(travelled, stride), self.edge / np.abs(base.slope))
            arrived = (np.abs(base.deviance - self.edge) < _CLOSE) & (
                np.abs(step) < _LAST_STEP * scale
            )
            bracket_closed = outside - inner.value < _CLOSED * scale
            level = np.abs(inner.slope) * travelled < _LEVEL * (self.edge - inner.deviance)
            endless = np.isinf(outside) & (inner.value > far) & level
            endless |= inner.value > targets.ceiling
            for done, end in (
                (arrived, base.value + step),
                (bracket_closed, inner.value),
                (endless, np.inf),
            ):
                ends = np.where(going & done, end, ends)
                going &= ~done
            inner[arrived] = base[arrived]
            if not len(some := np.flatnonzero(going)):
                break
            most = inner.value + np.maximum(_WIDENING * travelled, stride)
            most = np.minimum(most, np.maximum(1.05 * far, 2 * inner.value))
            most = np.minimum(most, targets.ceiling + 1)
            want = np.minimum(base.value + step, most)
            # On a plateau outside the region a step may land just beyond where it aimed, for ever.
            bracketed = (want > inner.value) & (want < outside) & (want != tried)
            tried = want
            # A point outside may have been on a lower hill, so it is tried again from close by.
            share = np.where(streak % _PATIENCE == _PATIENCE - 1, 1.01, 0.5)
            between = inner.value + share * (np.minimum(outside, most) - inner.value)
            want = np.where(bracketed, want, between)
            length = np.fmin(np.maximum(want - origin, stride), 2 * self.edge / np.abs(base.slope))
            length = np.minimum(length, np.maximum(outside - inner.value, stride / 3))
            found = self._advance(targets[some], base[some], want[some], length[some])
            inside = found.deviance <= self.edge
            if self.objective.constraints:  # one of them may stop a target short of the edge
                share = (found.value - inner.value[some]) / (want - inner.value)[some]
                stopped = inside & (np.abs(share) < _BLOCKED)
                ends[some[stopped]], going[some[stopped]] = found.value[stopped], False
            inner[some[inside]], streak[some] = found[inside], inside * (streak[some] + 1)
            missed = np.where(np.isfinite(found.deviance), found.value, want[some])
            missed = np.where(missed > inner.value[some], missed, want[some])
            outside[some] = np.where(inside, outside[some], np.minimum(outside[some], missed))
            outside[outside < inner.value] = np.inf
            base[some] = inner[some]
            usable = ~inside & (found.deviance < _ASTRAY * self.edge) & (found.slope > 0)
            base[some[usable]] = found[usable]
        return ends, inner.theta

    def _advance(
        self, targets: Targets, base: _Points, want: Array, length: Array, tolerance: float = _CLIMB
    ) -> _Points:
        """Return the profiles' points near the values `want`, starting along their tangents."""
        move = base.tangent * (want - base.value)[:, None]
        # Along a flat direction the tangent is all but arbitrary, so it is not followed far.
        most = 3 * (1 + np.abs(want - base.value) / targets.unit) + np.linalg.norm(
            base.theta, axis=1
        )
        move *= np.minimum(most / np.linalg.norm(move, axis=1), 1)[:, None]
        starts = self.objective.moved(base.theta, np.nan_to_num(move))
        slope = np.where(base.slope > 0, base.slope, 2 * self.edge / length)
        target = want + slope * length**2 / (2 * _PENALTY * self.edge)
        found = self._climb(targets, starts, target, length, tolerance)
        # Far outside, the tangent may be to blame; the penalty alone leads there more cautiously.
        lost = np.flatnonzero(found.deviance > _ASTRAY * self.edge)
        if len(lost) and not self.objective.constraints:
            found[lost] = self._climb(targets[lost], base.theta[lost], target[lost], length[lost])
        return found

    def _climb(
        self,
        targets: Targets,
        starts: Array,
        target: Array,
        length: Array,
        tolerance: float = _CLIMB,
    ) -> _Points:
        """Maximise under penalties sized for a profile that reaches the edge in `length`."""
        if not len(target):
            return _Points(starts, target, target, target, starts)
        weight = _PENALTY * 2 * self.edge / (self.twice * length**2)
        pull, runs = targets.penalty(target, weight), np.arange(len(target))
        found = self.objective.climb(starts, runs, extra=pull, max_iter=60, tolerance=tolerance)
        value, gradient = targets.at(found.theta)
        inverse = _inverse(found.hessian)
        step, moves = ((inverse @ each[:, :, None])[:, :, 0] for each in (found.gradient, gradient))
        decrement = (found.gradient * step).sum(axis=1) / 2
        trusted = found.converged & (decrement < tolerance)
        value = value + np.where(trusted, (gradient * step).sum(axis=1), 0)
        multiplier = weight * (target - value)
        height = found.value + np.where(trusted, decrement, 0) + multiplier * (target - value) / 2
        short = trusted & (np.linalg.norm(step, axis=1) < 0.5) & (not self.objective.constraints)
        return _Points(
            theta=found.theta + np.where(short[:, None], step, 0),
            value=value,
            deviance=np.where(np.isfinite(height), self.twice * (self.top - height), np.inf),
            slope=self.twice * multiplier,
            tangent=moves / (moves * gradient).sum(axis=1, keepdims=True),
        )


def _inverse(hessian: Array) -> Array:
    """Invert minus the Hessians, with wrong curvature reflected and none quite zero."""
    values, vectors = np.linalg.eigh(-np.nan_to_num(hessian, posinf=0, neginf=0))
    return np.asarray((vectors / np.abs(values[:, None, :]).clip(1e-6)) @ vectors.mT)
