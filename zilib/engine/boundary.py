"""Which directions the data determine at an optimum: the one test for every kind of boundary.

A direction is *flat* when moving some row's linear predictor by a whole unit along it leaves the
log-likelihood unchanged. That is how a part at its limit, separation and a ridge all look. A
direction is *held* when an active constraint forbids it, or when it would revive a random effect
that has vanished. The information in the other directions is that of the limiting model, so
inverting it there gives that model's standard errors:

    cov = V diag(1 / lambda) V'  over the eigenpairs of the information that are neither.

This is the inverse reduced Hessian of Nocedal and Wright (2006, Chapter 12); the flat directions
are the directions of separation of Albert and Anderson (1984).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zilib._typing import Array
from zilib.engine.newton import Optimum, restrict
from zilib.engine.objective import Objective

FLAT = 1e-7
"""Information below this, per squared unit of a row's linear predictor, counts as none."""


@dataclass(frozen=True)
class Diagnosis:
    """The geometry of optima, in whitened coordinates. Unused columns are zero."""

    status: Array
    free: Array
    flat: Array
    cov: Array
    active: Array
    gradient: Array
    least: Array
    """The smallest information in any direction that is not held."""


def diagnose(objective: Objective, optimum: Optimum, projection: Array | None = None) -> Diagnosis:
    """Sort the directions at each problem's optimum into free, flat and held."""
    problem = np.arange(objective.problems)
    found = np.isfinite(optimum.value)
    active, gradient, hessian, projection = objective.held(optimum, projection)
    found &= np.isfinite(hessian).all(axis=(1, 2))
    information = np.where(found[:, None, None], -hessian, np.eye(hessian.shape[-1]))
    if projection is not None:
        information = restrict(information, projection)
    values, vectors = np.linalg.eigh(information)
    held = np.zeros(values.shape, dtype=bool)
    if projection is not None:
        held = np.linalg.norm(projection @ vectors, axis=1) < 0.5
    rounding = objective.rounding(np.where(found, optimum.value, 0), problem)
    faint = np.maximum(max(FLAT, 100 * objective.noise), 30 * rounding)
    # No row moves by more than the square root of the number of rows.
    reach = np.ones(values.shape)
    unsure = np.flatnonzero(values[:, 0] < faint * objective.rows)
    if len(unsure):
        reach[unsure] = objective.reach(vectors[unsure], unsure)
    flat = (np.abs(values) < faint[:, None] * reach**2) & ~held
    free = (values > 0) & ~flat & ~held
    maximum = optimum.converged & found & (free | flat | held).all(axis=1)
    limit = flat.any(axis=1) | active.any(axis=1)
    return Diagnosis(
        status=np.where(maximum, np.where(limit, "boundary", "interior"), "failed"),
        free=vectors * free[:, None, :],
        flat=vectors * flat[:, None, :],
        cov=(vectors * np.where(free, 1 / values, 0)[:, None, :]) @ vectors.mT,
        active=active,
        gradient=gradient,
        least=values[:, 0],
    )
