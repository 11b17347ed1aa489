"""The covariance of an estimate that lies on a constraint.

Holding an active constraint fixed treats as known what the sample decided by chance, and can shrink
a standard error a hundredfold. In large samples the constrained estimate is the projection, in the
metric of the information, of an unconstrained normal one onto the allowed set (Self and Liang
1987), and a projection onto a convex set moves no point away from the truth. So the covariance here
is that of the unconstrained estimate: the inverse information in every direction that is not flat.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zilib._typing import Array
from zilib.engine.design import Block
from zilib.engine.likelihood import Likelihood
from zilib.engine.model import Model, Solution
from zilib.engine.newton import restrict
from zilib.engine.rows import Rows, identified
from zilib.families.kernel import Terms, pairs, times

_FAINT = 1e-6


@np.errstate(all="ignore")
def released(model: Model, solution: Solution, rows_of: Callable[[Model, int], Rows]) -> Solution:
    """Return the solution with no constraint held in `cov`, `free` and `identified`."""
    bound = np.flatnonzero(solution.active.any(axis=1) & (solution.status != "failed"))
    if not len(bound):
        return solution
    rows = rows_of(model.take_problems(bound), len(bound))
    likelihood, basis, everyone = rows.likelihood, rows.basis, np.arange(len(bound))
    theta, penalty = rows.theta(solution.params[bound]), rows.penalty
    flat = np.linalg.solve(basis, solution.flat[bound])
    moving = np.eye(likelihood.size) - flat @ flat.mT
    precision = 0 if penalty is None else penalty.precision
    information = restrict(precision - likelihood.evaluate(theta, everyone)[2], moving)
    # Away from a stationary point the curvature need not be positive; the scores' spread always is.
    indefinite = np.linalg.eigvalsh(np.nan_to_num(information))[:, 0] < _FAINT
    if indefinite.any():
        spread = restrict(precision + _outer_products(likelihood, theta), moving)
        information[indefinite] = spread[indefinite]
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    kept = (np.linalg.norm(moving @ vectors, axis=1) > 0.5) & (values > _FAINT)
    free = basis @ (vectors * kept[:, None, :])
    cov = (free / np.where(kept, values, 1)[:, None, :]) @ free.mT / rows.weight[:, None, None]
    changes = {
        "cov": cov,
        "free": free,
        "identified": identified(basis, free, solution.flat[bound]),
    }
    merged = {name: getattr(solution, name).copy() for name in changes}
    for name, values in changes.items():
        merged[name][bound] = values
    return replace(solution, **merged)


def _outer_products(likelihood: Likelihood, theta: Array) -> Array:
    def terms(runs: slice, block: Block) -> Terms:
        etas = likelihood.etas(block, theta[runs])
        score = likelihood.kernel.branch(block.kind, etas, block.y, block.trials)[1]
        weights = 1.0 if block.weights is None else block.weights
        products = [times(times(score[j], score[k]), weights) for j, k in pairs(len(etas))]
        return None, [None] * len(etas), products

    return likelihood.assemble(np.arange(len(theta)), terms)[2]
