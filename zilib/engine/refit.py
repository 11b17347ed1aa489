"""The bootstrap behind Method 2 of Diop, Diop and Dupuy: many refits of one model, made cheap.

Resamples differ in their weights alone, so they share one table of the columns' products. Each
starts one Newton step from the estimate and stops a small part of a standard error from its
maximum, unless it may be on its way to a boundary: then it is climbed until that is clear.
That first step is the linear approximation of the case bootstrap,

    theta + H^-1 sum (count_i * score_i).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zilib._typing import Array
from zilib.engine import barrier
from zilib.engine.design import BLOCK, Block
from zilib.engine.likelihood import Likelihood
from zilib.engine.model import Model
from zilib.engine.newton import Optimum, maximize
from zilib.engine.starter import BlockStarter
from zilib.engine.whitening import Whitened, whiten
from zilib.families.kernel import pairs

_LOOSE = 0.05
"""A refit takes its last step once that is shorter than the root of this, in standard errors."""
_FAINT = 0.08
"""A refit with less information than this in some direction may be drifting to a boundary."""
_TIGHT = 2e-4
"""The same tolerance for those refits."""
_FLAT = 2e-3
"""Less information than this, a standard error of 22 in a linear predictor, marks a boundary."""
_TRUSTED = 1.0
"""The longest first step, in root-mean-square change of the linear predictors."""
_ROUGH_ITER, _MAX_ITER = 8, 60
_MOST_PRODUCTS = 10_000_000


@dataclass(frozen=True)
class Refits:
    """Some coefficients in each resample, and how each refit ended."""

    params: Array
    status: Array
    finite: Array
    """Whether a maximum was found at which all of these coefficients are finite."""


class _Reweighted(Likelihood):
    """One problem under many weights, evaluated in the given floating-point type."""

    def __init__(self, plain: Likelihood, branches: list[Block], precision: type) -> None:
        super().__init__(plain.family, plain.links, branches, len(branches[0].counts))
        self._precision, self._tables = precision, []
        if self.rows * self.size**2 > _MOST_PRODUCTS:
            return
        for branch in branches:
            branch = branch.apply(lambda array: array.astype(precision, copy=False))
            columns = [np.ones_like(branch.y) if d is None else d[0] for d in branch.designs]
            products = [
                (columns[j][:, None] * columns[k]).reshape(-1, branch.y.shape[1]).T.copy()
                for j, k in pairs(len(columns))
            ]
            self._tables.append((branch, [each.T.copy() for each in columns], products))

    def evaluate(self, theta: Array, problem: Array) -> tuple[Array, Array, Array]:
        """Return the log-likelihood without its constant, the score and the Hessian."""
        if not self._tables:
            return super().evaluate(theta, problem)
        value, score = np.zeros(len(problem)), np.zeros(theta.shape)
        hessian = np.zeros((*theta.shape, self.size))
        theta = theta.astype(self._precision)
        for branch, columns, products in self._tables:
            assert branch.weights is not None
            together = max(1, 4 * BLOCK // branch.y.shape[1])
            for first in range(0, len(problem), together):
                runs = slice(first, first + together)
                block = replace(branch, weights=(weights := branch.weights[problem[runs]]))
                etas = self.etas(block, theta[runs])
                if self._precision is np.float64:
                    # An undrawn row must not overflow, since zero times infinity is not zero.
                    etas = [np.where(weights > 0, eta, eta.clip(-30, 30)) for eta in etas]
                terms, gradient, curvatures = self.terms(block, etas)
                value[runs] += terms.sum(axis=1)
                for term, design, where in zip(gradient, columns, self.slices, strict=True):
                    if term is not None:
                        score[runs, where] += term @ design
                for term, table, (j, k) in zip(curvatures, products, pairs(len(etas)), strict=True):
                    if term is not None:
                        summed = (term @ table).reshape(-1, self.sizes[j], self.sizes[k])
                        hessian[runs, self.slices[j], self.slices[k]] += summed
        return value, score, np.triu(hessian) + np.triu(hessian, 1).mT


@np.errstate(all="ignore")
def refit(model: Model, params: Array, counts: Array, wanted: Array | None = None) -> Refits:
    """Fit the model under each row of `counts`, shaped (resamples, rows), which are frequencies.

    `wanted` holds the positions of the coefficients to report, by default those of the first part.
    """
    whitened = whiten(replace(model, weights=None))
    plain = whitened.likelihood
    chosen = {"zero": model.y == 0, "positive": model.y != 0}
    branches = [
        replace(
            branch,
            weights=counts.compress(chosen[branch.kind], axis=1),
            counts=branch.counts.repeat(len(counts)),
        )
        for branch in plain.branches
    ]
    starts = _starts(model, whitened, params, counts)
    # The terms of a binary likelihood are small, so single precision is ample for a loose stop.
    small = model.family.support == "binary" and counts[0].sum() <= 20_000
    rough = _Reweighted(plain, branches, np.float32 if small else np.float64)
    everyone, steps = np.arange(len(counts)), _MAX_ITER if plain.constraints else _ROUGH_ITER
    found = maximize(rough, starts, everyone, max_iter=steps, tolerance=_LOOSE)
    values, vectors, step = _last_step(found)
    clear = found.converged & (values[:, 0] > _FAINT) & ~_drifts(plain, step)
    if not plain.constraints:
        found.theta[clear] += step[clear]
    kept = np.arange(plain.size)[model.slices[0] if wanted is None else wanted]
    limit, endless = np.zeros((2, len(counts)), dtype=bool)
    if len(rest := np.flatnonzero(~clear)):
        exact = _Reweighted(plain, branches, np.float64) if small else rough
        found[rest] = maximize(exact, found.theta[rest], rest, max_iter=_MAX_ITER, tolerance=_TIGHT)
        values[rest], vectors[rest], step = _last_step(found[rest])
        limit[rest] = (values[rest, 0] < _FLAT) | _drifts(plain, step)
        endless[rest] = _drifts(plain, step * np.isin(np.arange(plain.size), kept))
    if plain.constraints:
        limit |= (barrier.slacks(rough, found.theta, everyone) < barrier.ACTIVE).any(axis=(1, 2))
    variance = (vectors[:, kept] ** 2 / np.abs(values[:, None]).clip(1e-14)).sum(axis=(1, 2))
    return Refits(
        params=found.theta @ whitened.basis[0, kept].T,
        status=np.where(found.converged, np.where(limit, "boundary", "interior"), "failed"),
        finite=found.converged & (variance < 1 / _FLAT) & ~endless,
    )


def _last_step(found: Optimum) -> tuple[Array, Array, Array]:
    """Return the eigenvalues and eigenvectors of the information, and Newton's next step."""
    values, vectors = np.linalg.eigh(-np.nan_to_num(found.hessian, posinf=0, neginf=0))
    moves = vectors.mT @ found.gradient[:, :, None] / np.abs(values[:, :, None]).clip(1e-14)
    return values, vectors, (vectors @ moves)[:, :, 0]


def _drifts(plain: Likelihood, step: Array) -> Array:
    """Say which steps move some row by a whole unit, as each step down an exponential tail does."""
    longest = np.zeros(len(step))
    for branch in plain.branches:
        for k, where in enumerate(plain.slices):
            longest = np.maximum(longest, np.abs(branch.product(k, step[:, where])).max(axis=1))
    return longest > 0.9


def _starts(model: Model, whitened: Whitened, params: Array, counts: Array) -> Array:
    """Take Newton's first step for all resamples from one pass over the rows."""
    likelihood, theta = whitened.likelihood, whitened.theta(params)
    _, score, curvature = model.kernel.derivatives(model.etas(params), model.y, model.trials)
    designs = [
        d @ whitened.basis[0, s, s] for d, s in zip(model.designs, model.slices, strict=True)
    ]
    weights, parts = counts.mean(axis=0), range(len(designs))
    hessian = np.block(
        [[(designs[j].T * (weights * curvature[j, k])) @ designs[k] for k in parts] for j in parts]
    )
    values, vectors = np.linalg.eigh(-np.nan_to_num(hessian))
    slack = barrier.slacks(likelihood, theta, np.arange(1))
    if (slack < barrier.ACTIVE).any() or np.abs(values).min() < 1e-4:
        # A fit that is at a limit would never leave it, and one on a constraint cannot move freely.
        return np.repeat(BlockStarter(likelihood).starts()[0], len(counts), axis=0)
    if likelihood.constraints:
        return np.repeat(theta, len(counts), axis=0)
    scores = np.hstack(
        [design * each[:, None] for design, each in zip(designs, score, strict=True)]
    )
    moves = counts @ scores @ vectors / np.abs(values)
    return np.asarray(theta + moves.clip(-_TRUSTED, _TRUSTED) @ vectors.T)
