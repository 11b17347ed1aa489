"""Wald, likelihood-ratio and score statistics for omega = 0, for a stack of data sets.

They are those of Min and Czado (2010), with the expected information I:

    W = omega^2 / [I^-1]_oo,    LR = 2 (l_1 - l_0),    S = U^2 / (I_oo - I_ob I_bb^-1 I_bo).

Here o stands for omega, b for the other coefficients, and U for the score of omega. W is taken at
the zero-modified fit and S at the null fit; for a Poisson, S is the test of van den Broek (1995).

With smooths, l is the penalized log-likelihood at the model's own smoothing parameters, and the
penalty is added to I. The tests then treat the curves as a mixed model treats its random effects.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from zilib._typing import Array
from zilib.engine.model import Model, Solution
from zilib.engine.penalties import ridge
from zilib.engine.reduced import penalised_llf
from zilib.engine.solve import solve
from zilib.engine.whitening import whiten
from zilib.families.modified import ZMGP, ZMP
from zilib.families.zeros import zero_modified
from zilib.inference.covariance import expected_information, invert

TESTS = ("wald", "lr", "score")
SIDES = {"two-sided": 0, "inflation": 1, "deflation": -1}
"""The sign that each alternative gives to omega."""
_GENERATED = {"poisson": ZMP, "gp": ZMGP}
"""The zero-modified families that the book derives; any other is assembled from its kernel."""
_TIE = 1e-5
"""Log-likelihoods that differ by less count as equal."""


@dataclass(frozen=True)
class Statistics:
    """The outcome for one alternative. Every array has the stack as its first axis."""

    values: Array
    """(problems, 3), in the order of `TESTS`; NaN where a fit that they need failed."""
    omega: Array
    """The estimate under the alternative; zero if the data point the other way."""
    status: Array
    """Of the fit under the alternative."""
    at_bound: Array
    """Whether omega ends at its lower bound, where some row cannot be zero."""
    variance: Array
    """Of the estimate of omega, as the Wald statistic takes it."""


class Fits:
    """The fits behind the tests. `plain` is a model of counts without a part for the zeros.

    The likelihood can peak on both sides of omega = 0, so it is climbed twice: from the null fit,
    and from a start at which omega explains the zeros. `also` is one more start.
    """

    def __init__(self, plain: Model, *, also: Array | None = None, max_iter: int = 200) -> None:
        self.plain, self.modified = plain, _with_omega(plain)
        self.null = solve(plain, search=False, max_iter=max_iter)
        family = self.modified.family
        inflated = replace(family, starts=lambda starter: family.starts(starter)[:1])
        from_null = np.pad(self.null.params, [(0, 0), (0, 1)])
        climbs = [(replace(self.modified, family=inflated), None), (self.modified, from_null)]
        climbs += [(self.modified, also)] * (also is not None)
        peaks = (solve(m, start=start, search=False, max_iter=max_iter) for m, start in climbs)
        self._peaks = [replace(each, llf=penalised_llf(self.modified, each)) for each in peaks]
        self._score = _score_root(plain, self.null)
        self._basis = whiten(self.modified).basis

    @np.errstate(all="ignore")
    def statistics(self, alternative: str = "two-sided") -> Statistics:
        """Return the statistics; a one-sided one is zero where the data point the other way."""
        side, null = SIDES[alternative], self.null
        best, found = _highest(self._peaks, side)
        omega, gain = best.params[:, -1], best.llf - penalised_llf(self.plain, null)
        variance = self._variance(best.params)
        moved = found & (gain > -_TIE)
        failed = (best.status == "failed") | (null.status == "failed") | (~moved & (side == 0))
        fitted = np.column_stack([omega**2 / variance, 2 * np.maximum(gain, 0), omega])
        wald, ratio, omega = np.where(
            failed[:, None], np.nan, np.where(moved[:, None], fitted, 0)
        ).T
        score = np.where(side * self._score < 0, 0, self._score**2)
        bounds = np.isin(self.modified.kernel.constraint_names, ("zeros", "floor"))
        return Statistics(
            values=np.column_stack([wald, ratio, score]),
            omega=omega,
            status=np.where(failed, "failed", np.where(moved, best.status, null.status)),
            at_bound=moved & ~failed & best.active[:, bounds].any(axis=1),
            variance=variance,
        )

    @np.errstate(all="ignore")
    def wald_factor(self, found: Statistics) -> Array:
        """Return the factor that brings each Wald statistic closer to a chi-square.

        Where a dispersion can imitate excess zeros, the standard error s of omega falls steeply as
        omega rises, so a large estimate looks far too precise. On the scale that stabilizes the
        variance, the estimate is the integral of 1 / s. If s is proportional to (1 - omega)^2, that
        is omega over the geometric mean of s at zero and at the estimate. The families of Min and
        Czado keep their test.
        """
        if len(self.plain.designs) == 1 or self.plain.family.name in _GENERATED:
            return np.ones(len(found.omega))
        at_null = self._variance(np.pad(self.null.params, [(0, 0), (0, 1)]))
        return np.where(found.omega == 0, 1, np.sqrt(found.variance / at_null))

    def _variance(self, params: Array) -> Array:
        # Constraints are left out of this variance: it is the paper's, whatever the estimate.
        basis = np.broadcast_to(self._basis, (*params.shape, params.shape[1]))
        return _covariance(self.modified, params, basis)[:, -1, -1]


def _covariance(model: Model, params: Array, basis: Array) -> Array:
    """Return the inverse of the expected information and any penalty, within a basis."""
    penalty = (basis.mT * ridge(model.smooths, params.shape[1])) @ basis
    return invert(expected_information(model, params, basis) + penalty, basis)


def _with_omega(plain: Model) -> Model:
    family = _GENERATED.get(plain.family.name) or zero_modified(plain.family)
    modified = plain.with_parts(family, [*range(len(plain.designs)), None])
    return replace(modified, smooths=plain.smooths)


def _highest(peaks: Sequence[Solution], side: int) -> tuple[Solution, Array]:
    """Return each problem's highest peak with omega on one side, and whether there is one."""
    heights = np.nan_to_num([peak.llf for peak in peaks], nan=-np.inf, neginf=-np.inf)
    heights += _TIE * np.array([peak.status != "failed" for peak in peaks])
    allowed = np.array([side * peak.params[:, -1] >= 0 for peak in peaks]) & (heights > -np.inf)
    found = np.asarray(allowed.any(axis=0))
    chosen = np.where(allowed | ~found, heights, -np.inf).argmax(axis=0), np.arange(len(found))
    picked = (np.array([getattr(p, each.name) for p in peaks])[chosen] for each in fields(Solution))
    return Solution(*picked), found


@np.errstate(all="ignore")
def _score_root(plain: Model, null: Solution) -> Array:
    """Return the signed root of the score statistic, from the null fit alone.

    With f = P(Y = 0), a row adds 1{y = 0} / f - 1 to the score of omega, 1 / f - 1 to its
    information, and the gradient of log f to the information shared with the other coefficients.
    """
    etas = plain.etas(null.params)
    log_f, slopes, _ = plain.kernel.derivatives(etas, np.zeros(1))
    weights = np.broadcast_to(plain.row_weights, log_f.shape)
    log_f, slopes = np.where(weights > 0, log_f, 0), np.where(weights > 0, slopes * weights, 0)
    shared = np.concatenate(
        [slope[:, None, :] @ design for slope, design in zip(slopes, plain.designs, strict=True)],
        axis=2,
    )
    cov = _covariance(plain, null.params, null.free)
    explained = (shared @ cov @ shared.mT)[:, 0, 0]
    # 1 / f overflows for a large mean, so the sums are taken in units of the largest.
    unit = -log_f.min(axis=1, keepdims=True)
    zeros = np.where(plain.y == 0, np.exp(-log_f - unit / 2), 0)
    score = (weights * (zeros - np.exp(-unit / 2))).sum(axis=1)
    information = -(weights * np.exp(-log_f - unit) * np.expm1(log_f)).sum(axis=1)
    left = information - explained * np.exp(-unit[:, 0])
    # Nothing is left to test where a user's family already has a way to modify its zeros.
    usable = (null.status != "failed") & (left > 1e-9 * information)
    return np.where(usable, score / np.sqrt(left), np.nan)
