"""From a model with random effects to its maximum: start, choose the integral, climb, diagnose."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zilib._typing import Array
from zilib.engine.explain import explain
from zilib.engine.methods import Settings
from zilib.engine.model import Model, Solution
from zilib.engine.newton import maximize
from zilib.engine.parameters import positions
from zilib.engine.random.climb import Marginal, Penalty, Point, climb, eigen, penalised
from zilib.engine.random.coordinates import Coordinates, without_effects
from zilib.engine.random.joint import Joint
from zilib.engine.random.laplace import Laplace
from zilib.engine.random.quadrature import MOST_EFFECTS, MOST_NODES, MOST_ON_AXIS, Quadrature
from zilib.engine.random.terms import lower_root
from zilib.engine.solve import whiten
from zilib.engine.starter import BlockStarter
from zilib.errors import DataError

INTEGRATIONS = ("auto", "quadrature", "laplace")
_FIRST_SPREAD = 0.5
_SINGULAR = 2e-3
"""A smaller diagonal entry of L is zero, if setting it to zero costs no likelihood."""
_FLAT = 1e-5
"""Information below this, per squared unit of a row's predictor, counts as none."""
_CLEAR = 4.0
_UNMOVED = 1e-3


def quadrature_of(model: Model, joint: Joint, nodes: int | None = None) -> Quadrature:
    """Return the quadrature for a joint density of the model's family."""
    family = model.family
    mixture = family.fragile or family.kernel.has_posterior
    latent = mixture or any(part.latent for part in family.parts)
    return Quadrature(joint, nodes, latent=latent, mixture=mixture)


@dataclass(frozen=True)
class Summit:
    """Where a climb ended."""

    marginal: Marginal
    point: Point
    converged: bool
    iterations: int


class Problem:
    """A model with random effects, and the options of its fit."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings, self.plain = model, settings, without_effects(model)
        _check_constraints(model)
        whitened = whiten(self.plain)
        self.coordinates = Coordinates(model, whitened.basis[0])
        self.joint, self._likelihood = self.coordinates.joint, whitened.likelihood
        self.penalties: list[Penalty] = []
        # The joint density is not divided by the mean weight, so nor is its penalty.
        undivided = replace(whitened, weight=np.ones(1))
        if (prior := undivided.prior(settings.prior and "rows")) is not None:
            settings.check_prior(model)
            fixed, first = self.joint.fixed, np.arange(1)

            def penalty(psi: Array) -> tuple[float, Array, Array]:
                value, *slopes = (each[0] for each in prior(psi[None, :fixed], first))
                gradient, hessian = (np.pad(each, (0, len(psi) - fixed)) for each in slopes)
                return float(value), gradient, hessian

            self.penalties.append(penalty)

    def marginal(self) -> Marginal:
        """Choose how to integrate."""
        joint, wanted, nodes = self.joint, self.settings.integration, self.settings.nodes
        if wanted == "laplace" or nodes == 1:
            return Laplace(joint)
        if len(joint.ranks) > 1 or joint.ranks[0] > MOST_EFFECTS:
            if wanted == "auto" and nodes is None:
                return Laplace(joint)
            raise DataError(
                f"Quadrature takes one grouping factor with up to {MOST_EFFECTS} effects; the "
                f"model has {sum(joint.ranks)} effects of {len(joint.ranks)} factor(s). Leave out "
                "`integration` and `nodes` to use Laplace's approximation."
            )
        if nodes is not None and nodes > (
            most := min(MOST_ON_AXIS, int(MOST_NODES ** (1 / joint.ranks[0])))
        ):
            raise DataError(f"With {joint.ranks[0]} effect(s), `nodes` can be at most {most}.")
        return quadrature_of(self.model, joint, nodes and max(nodes, 3))

    def ascend(self, psi: Array) -> Summit:
        """Climb from `psi`: first roughly, if the integral has to be checked near the top."""
        marginal, most = self.marginal(), self.settings.max_iter
        point, used = marginal.evaluate(psi), 0
        if isinstance(marginal, Quadrature):
            point, _, used = climb(marginal, point, self.penalties, min(most, 12), rough=True)
        point, converged, steps = climb(marginal, point, self.penalties, most - used)
        used += steps
        if converged:
            # With a zero on its diagonal L is not unique; the form with a zero column is chosen.
            psi = self.snapped(point)
            if np.abs(np.abs(psi) - np.abs(point.psi)).max() > 10 * _SINGULAR:
                point = marginal.evaluate(psi)
                point, converged, _ = climb(marginal, point, self.penalties, most)
        return Summit(marginal, point, converged, used)

    def snapped(self, point: Point) -> Array:
        """Return `psi` with the columns of L that are not needed set to zero."""
        coordinates, root = self.coordinates, self.coordinates.root(point.psi)
        curvature = np.abs(np.diag(coordinates.root(np.diag(point.information))))
        small = np.diag(root) ** 2 < np.minimum(_SINGULAR**2, 1e-5 / (curvature + 1e-300))
        if not small.any():
            return point.psi
        exact = lower_root(root @ root.T, 1.001 * (np.diag(root)[small] ** 2).max() + 1e-18)
        return coordinates.with_root(point.psi, exact * np.where(np.diag(root) < 0, -1, 1))

    def start(self, params: Array, spread: float = _FIRST_SPREAD) -> Array:
        """Return `psi` for a model's parameters, or for its fixed coefficients alone."""
        coordinates = self.coordinates
        params = np.pad(params, (0, self.joint.fixed + len(self.joint.entries) - len(params)))
        psi = coordinates.psi(params)
        root = coordinates.root(psi)
        return coordinates.with_root(psi, root + spread * np.diag(np.diag(root) < _SINGULAR))

    @np.errstate(all="ignore")
    def solve(self, start: Array | None = None) -> Maximum:
        """Climb from `start`, or from near the fit without effects, and again if in doubt."""
        if start is not None:
            return Maximum(self, self.ascend(self.start(start)))
        family, settings = self.model.family, self.settings
        # The labels of a mixture's classes, and a point within constraints, take a whole fit.
        whole = family.kernel.has_posterior or family.fragile or self.joint.constraints
        whole = whole and self._plain.status[0] == "interior"
        first = self.start(self._plain.params[0]) if whole else self._early()
        best = Maximum(self, self.ascend(first))
        if best.clear or (best.found and not settings.search):
            return best
        # The fit without effects is a special case of this one, which must not end below it.
        behind = not self.penalties and not best.llf > self._plain.llf[0] - 1e-3
        if behind or not best.found or best.flat.size:
            limit = self._plain.status[0] != "interior" and not behind
            psi = self.start(self._plain.params[0], 0.1)
            if limit:
                psi[: self.joint.fixed] = first[: self.joint.fixed]
            other = Maximum(self, self.ascend(psi))
            if other.beats(best):
                return other
        return best

    @cached_property
    def _plain(self) -> Solution:
        return replace(self.settings, search=bool(self.settings.search)).solve(self.plain)

    def _early(self) -> Array:
        """Return a start a few steps towards the fit without effects.

        That fit may end at a limit for want of the effects, and no climb returns from one.
        """
        likelihood = self._likelihood
        starts = BlockStarter(likelihood).starts()[:, 0]
        runs = maximize(likelihood, starts, np.zeros(len(starts), dtype=int), max_iter=3)
        return self.start(self.coordinates.basis @ runs.theta[runs.value.argmax()])


class Maximum:
    """The end of a climb, with its directions sorted into free, flat and held."""

    def __init__(self, problem: Problem, summit: Summit) -> None:
        self.problem, self.summit, joint = problem, summit, problem.joint
        point = penalised(summit.point, problem.penalties)
        self.llf = summit.point.value + joint.constant
        self.psi = problem.snapped(point) if summit.converged else point.psi
        empty = problem.coordinates.empty(self.psi)
        self.held = np.r_[np.zeros(joint.fixed, dtype=bool), empty[problem.coordinates.at[1]]]
        """The entries of the columns of L that are zero."""
        allowed = np.eye(len(self.psi))[:, ~self.held]
        information = point.information if point.finite else np.eye(len(self.psi))
        values, directions = eigen(allowed.T @ information @ allowed)
        directions = allowed @ directions
        reach = np.ones(len(values))
        for at in np.flatnonzero(np.abs(values) < _FLAT * len(joint.y)):
            both = zip(joint.designs, joint.slices, strict=True)
            reach[at] = max(1, *(np.abs(directions[s, at] @ design).max() for design, s in both))
        flat = np.abs(values) < _FLAT * reach**2
        free = (values > 0) & ~flat
        self.free, self.flat = directions[:, free], directions[:, flat]
        self.cov = (self.free / values[free]) @ self.free.T
        self.found = bool(summit.converged and (free | flat).all())
        self.clear = self.found and values.min() > _CLEAR
        """Whether it is so sharp in every direction that no other maximum is likely."""
        self.height = point.value

    @cached_property
    def solution(self) -> Solution:
        """The maximum in the model's own parameters, as a stack of one."""
        coordinates, fixed, size = self.problem.coordinates, self.problem.joint.fixed, len(self.psi)
        params, jacobian = coordinates.params(self.psi)
        free, flat = jacobian @ self.free, jacobian @ self.flat
        scale = np.linalg.norm(jacobian, axis=1)
        limit, idle = np.zeros((2, size), dtype=bool)
        structures = coordinates.structures
        for each, (spreads, correlations) in zip(structures, positions(structures), strict=True):
            limit[fixed + spreads] = absent = params[fixed + spreads] == 0
            idle[fixed + correlations] = [absent[a] or absent[b] for a, b in each.pairs]
            limit[fixed + correlations] = np.abs(params[fixed + correlations]) > 1 - 1e-10
        params[limit] = params[limit].round()
        adrift = np.linalg.norm(flat, axis=1) > _UNMOVED * scale
        flat[~adrift | limit], free[limit] = 0, 0
        flat = np.hstack([flat, np.eye(size)[:, idle]])
        cov = np.where(limit[:, None] | limit, 0, jacobian @ self.cov @ jacobian.T)
        boundary = flat.size or self.held.any()
        gradient = np.linalg.pinv(jacobian.T) @ np.nan_to_num(self.summit.point.gradient)
        return Solution(
            params=params[None],
            llf=np.array([self.llf]),
            status=np.array([("boundary" if boundary else "interior") if self.found else "failed"]),
            cov=(cov + cov.T)[None] / 2,
            free=np.pad(free, ((0, 0), (0, size - free.shape[1])))[None],
            flat=np.pad(flat, ((0, 0), (0, size)))[None, :, :size],
            identified=(~(adrift | limit | idle) & self.found)[None],
            active=np.zeros((1, len(self.problem.joint.constraints)), dtype=bool),
            gradient=gradient[None],
            iterations=np.array([self.summit.iterations]),
        )

    @property
    def coefficients(self) -> Solution:
        """What the solution says of the fixed coefficients."""
        solution, fixed = self.solution, self.problem.joint.fixed
        flat = solution.flat[:, :fixed]
        return replace(
            solution,
            params=solution.params[:, :fixed],
            status=np.array(["boundary" if flat.any() else "interior"]),
            cov=solution.cov[:, :fixed, :fixed],
            free=solution.free[:, :fixed],
            flat=flat,
            identified=solution.identified[:, :fixed],
            gradient=solution.gradient[:, :fixed],
        )

    def beats(self, other: Maximum) -> bool:
        """Return whether it is the better end: an ordinary maximum comes before a step."""

        def kind(each: Maximum) -> int:
            if not (each.found and each.flat.size) or each.problem.settings.search == "highest":
                return 2 * each.found
            return 1 if explain(each.problem.plain, each.coefficients).steps else 2

        return (kind(self), self.height) > (kind(other), other.height + 1e-3)


def _check_constraints(model: Model) -> None:
    """Refuse an effect in a part that a constraint bounds: a normal effect has no bound."""
    family, names = model.family, model.family.constraints(model.links)
    point = [np.full(1, 0.3)] * len(family.parts)
    trials = None if model.trials is None else model.trials[:1]
    for name, terms in zip(names, model.kernel.constraints(point, trials, names), strict=True):
        for grouping in model.covariates.random:
            for k in grouping.structure.parts:
                if terms[1][k] is not None:
                    raise DataError(
                        f"The {family.part_names[k]} part of the family {family.name!r} cannot "
                        "have random effects. A normal effect takes any value, and some would "
                        f"break the constraint {name!r}, beyond which the family is no "
                        "distribution. Use a family without it, such as 'zinb' or "
                        "'hurdle_negbin', or keep this one and pass `cluster=` instead."
                    )
