"""The options of a fit, the choice of its optimiser, and the labels of a mixture's classes."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from zilib._typing import Array
from zilib.engine import em, hybrid
from zilib.engine.model import Model, Solution
from zilib.engine.newton import Optimum, objective
from zilib.engine.release import released
from zilib.engine.solve import conclude, solve, whiten
from zilib.errors import DataError
from zilib.families.kernel import convert_link

METHODS = ("newton", "hybrid", "em")


@dataclass(frozen=True)
class Settings:
    """The options of a fit that are not data."""

    cov: str = "observed"
    search: bool | str = True
    max_iter: int = 200
    columns: dict[str, str] = field(default_factory=dict)
    """The per-row arguments that were given as column names."""
    method: str = "newton"
    prior: str | None = None
    integration: str = "auto"
    nodes: int | None = None

    @property
    def sampled(self) -> bool:
        """Whether the covariance is a robust one, under which weights are sampling weights."""
        return self.cov not in ("observed", "expected")

    @property
    def prior_against(self) -> str | None:
        """What the prior is weighed against, as `Whitened.prior` takes it; None without one."""
        if self.prior is None:
            return None
        return "rows" if self.sampled else "frequencies"

    @property
    def advice(self) -> str | None:
        """What to tell the user when the chosen optimiser fails."""
        return {"hybrid": hybrid.ADVICE, "em": em.ADVICE}.get(self.method)

    def doubts(self, model: Model) -> list[str]:
        """Return what to say of options that do less for this model than they promise."""
        if self.search != "highest":
            return []
        if self.prior is not None:
            return [
                'search="highest" has no effect under a prior, which keeps every part finite: the '
                "fit is the posterior mode of the default search. Leave out `search` or `prior`."
            ]
        if model.covariates.random:
            return [
                'With random effects, search="highest" accepts a step that the usual starts reach, '
                "but does not look for one, so a higher likelihood may exist. To try a particular "
                "step, pass it as `start`."
            ]
        return []

    def check_prior(self, model: Model) -> None:
        """Refuse a prior for a family that has no part to take it."""
        if self.prior is not None and not any(part.latent for part in model.family.parts):
            raise DataError(
                f"The prior is for latent parts, such as the excess zeros of 'zip', and the family "
                f"{model.family.name!r} has none. Leave out `prior`."
            )

    def solve(self, model: Model, start: Array | None = None) -> Solution:
        """Maximise a model's likelihood. This is the one place where the optimiser is chosen."""
        self.check_prior(model)
        single = model.problems == 1 and np.ndim(() if start is None else start) == 1
        if self.method == "em" and single:
            solution = em.solve(model, start=start, max_iter=self.max_iter)
        elif self.method == "hybrid" and single:
            solution = hybrid.solve(
                model, start=start, search=bool(self.search), max_iter=self.max_iter
            )
        else:
            solution = solve(
                model,
                start=start,
                search=self.search,
                prior=self.prior_against,
                max_iter=self.max_iter,
            )
        solution = in_order(model, solution, self.prior_against) if start is None else solution
        return released(model, solution, self.prior_against)


@np.errstate(all="ignore")
def in_order(model: Model, solution: Solution, prior: str | None = None) -> Solution:
    """Make class 1 the one whose mean, averaged over the rows, is smaller.

    A fit changes only if swapping the classes gives the same distribution on every row, which
    takes two classes of one family with equivalent designs and equal penalties.
    """
    classes = model.family.regressions
    if classes is None or classes[0][0] is not classes[1][0]:
        return solution
    penalties = [[each.smoothing for each in model.smooths if each.part == k] for k in (0, 1)]
    if penalties[0] != penalties[1]:
        return solution
    first, second = map(np.exp, model.etas(solution.params)[:2])
    weights = 1.0 if model.weights is None else model.weights
    wrong = np.flatnonzero((np.where(weights, first - second, 0) * weights).sum(axis=1) > 0)
    if not len(wrong):
        return solution
    params, exact = _swapped(model.take_problems(wrong), solution.params[wrong])
    wrong, params = wrong[exact], params[exact]
    if not len(wrong):
        return solution
    whitened = whiten(model.take_problems(wrong), len(wrong))
    theta = whitened.theta(params)
    everyone, penalty = np.arange(len(wrong)), whitened.prior(prior)
    value, gradient, hessian = objective(whitened.likelihood, penalty, theta, everyone)
    converged = solution.status[wrong] != "failed"
    optimum = Optimum(theta, value, gradient, hessian, converged, solution.iterations[wrong])
    swapped = conclude(whitened, optimum, None, penalty)
    merged = {each.name: getattr(solution, each.name).copy() for each in fields(Solution)}
    for name, values in merged.items():
        values[wrong] = getattr(swapped, name)
    return Solution(**merged)


def _swapped(model: Model, params: Array) -> tuple[Array, Array]:
    """Return the coefficients nearest to the other labelling, and whether they give it exactly."""
    first, second, share = (
        design @ params[:, where, None]
        for design, where in zip(model.designs, model.slices, strict=True)
    )
    if model.links[2] == "cloglog":
        log_odds = convert_link("cloglog", "logit", share)
        other = np.log(np.logaddexp(0, -log_odds))
    else:
        other = -share
    basis = whiten(model, len(params)).basis
    pieces, exact = [], np.ones(len(params), dtype=bool)
    for design, where, goal in zip(
        model.designs, model.slices, (second, first, other), strict=True
    ):
        scaled = design @ basis[:, where, where]
        theta = np.linalg.solve(scaled.mT @ scaled, scaled.mT @ goal)
        size = 1 + np.abs(goal).max(axis=(1, 2))
        exact &= np.abs(scaled @ theta - goal).max(axis=(1, 2)) < 1e-9 * size
        pieces.append((basis[:, where, where] @ theta)[:, :, 0])
    return np.hstack(pieces), exact
