"""The hybrid line search of Fu, Zhou and Guo (2021, Algorithm 1).

Each iteration tries fifteen step lengths along a numerical gradient and along the Newton direction,
and moves to the best point. As in the paper it works on the model's own coefficients, without
scaling and without modifying the Hessian. The engine only evaluates and diagnoses.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zilib._typing import Array
from zilib.engine import solve as engine
from zilib.engine.barrier import slacks
from zilib.engine.model import Model, Solution
from zilib.engine.newton import Optimum, rounding
from zilib.engine.rows import Rows

STEPS = 1e-10 * 10.0 ** np.arange(1, 16)
"""The paper's set R. It leaves a and b open; these are the values in the authors' R package."""
ADVICE = 'The hybrid line search can stall where the default, method="newton", does not.'
_RELATIVE = 1e-8
_DIFFERENCE = 1e-5
"""The step of the central differences, which the paper also leaves open."""
_LEVEL = 1e-6
"""The end is a maximum if a Newton step from it promises less log-likelihood than this."""


class Surface:
    """One model's log-likelihood in its own coefficients; it counts its evaluations."""

    def __init__(self, model: Model) -> None:
        self.rows = Rows(model)
        self.inverse = np.linalg.inv(self.rows.basis[0])
        self.values_used = self.derivatives_used = 0

    @np.errstate(all="ignore")
    def values(self, points: Array) -> Array:
        """Return the log-likelihood at (points, P); minus infinity where it is not defined."""
        likelihood, theta = self.rows.likelihood, points @ self.inverse.T
        problem = np.zeros(len(points), dtype=int)
        self.values_used += len(points)
        values = (likelihood.value(theta, problem) + likelihood.constant) * self.rows.weight
        allowed = np.isfinite(values)
        if likelihood.constraints:
            allowed &= (slacks(likelihood, theta, problem) > 0).all(axis=(1, 2))
        return np.where(allowed, values, -np.inf)

    @np.errstate(all="ignore")
    def derivatives(self, point: Array) -> tuple[Array, Array]:
        """Return the exact score and Hessian."""
        self.derivatives_used += 1
        _, gradient, hessian = self.rows.likelihood.evaluate(
            (self.inverse @ point)[None], np.zeros(1, dtype=int)
        )
        weight, inverse = self.rows.weight, self.inverse
        return weight * gradient[0] @ inverse, weight * inverse.T @ hessian[0] @ inverse

    @np.errstate(all="ignore")
    def directions(self, point: Array) -> Array:
        """Return the paper's n1 and n2 as rows: unit vectors, or zero where they overflow."""
        moves = _DIFFERENCE * np.eye(len(point))
        numerical = self.values(point + moves) - self.values(point - moves)
        gradient, hessian = self.derivatives(point)
        try:
            newton = -np.linalg.solve(hessian, gradient)
        except np.linalg.LinAlgError:
            newton = np.zeros(len(point))
        both = np.array([numerical, newton])
        both /= np.linalg.norm(both, axis=1, keepdims=True)
        return np.where(np.isfinite(both).all(axis=1, keepdims=True), both, 0.0)


@dataclass(frozen=True)
class Path:
    """The iterates, from the start; `moves` says how each later one was reached."""

    points: Array
    values: Array
    moves: tuple[str, ...]
    """ "gradient", "newton", or "none" when no trial point was higher."""


def climb(surface: Surface, start: Array, max_iter: int = 100) -> Path:
    """Run Algorithm 1."""
    points, values, moves = [start], [surface.values(start[None])[0]], []
    for _ in range(max_iter):
        here = points[-1]
        trials = (here + STEPS[:, None] * surface.directions(here)[:, None]).reshape(-1, len(here))
        heights = surface.values(trials)
        best = int(heights.argmax())
        higher = heights[best] > values[-1]
        points.append(trials[best] if higher else here)
        values.append(max(heights[best], values[-1]))
        moves.append(("gradient", "newton")[best // len(STEPS)] if higher else "none")
        if np.linalg.norm(points[-1] - here) <= _RELATIVE * np.linalg.norm(here):
            break
    return Path(np.array(points), np.array(values), tuple(moves))


@np.errstate(all="ignore")
def solve(
    model: Model, *, start: Array | None = None, search: bool = True, max_iter: int = 100
) -> Solution:
    """Climb from `start`, or from zero, and diagnose the end as the engine does its own.

    The longest steps can land on a plateau that looks like a boundary but lies below the maximum.
    With `search`, such an end is compared with the engine's fit, and reported as a failure.
    """
    surface = Surface(model)
    rows, problem = surface.rows, np.zeros(1, dtype=int)
    path = climb(surface, np.zeros(len(surface.inverse)) if start is None else start, max_iter)
    theta = rows.theta(path.points[-1])
    value, gradient, hessian = rows.likelihood.evaluate(theta, problem)
    converged = np.zeros(1, dtype=bool)
    if np.isfinite(path.values[-1]) and np.isfinite(hessian).all():
        curvatures, vectors = np.linalg.eigh(hessian[0])
        decrement = ((gradient[0] @ vectors) ** 2 / np.maximum(np.abs(curvatures), 1e-12)).sum()
        converged = decrement < _LEVEL + 1e3 * rounding(rows.likelihood, value, problem)
    else:
        value = np.array([-np.inf])
    optimum = Optimum(theta, value, gradient, hessian, converged, np.array([len(path.moves)]))
    solution = rows.conclude(optimum)
    if search and solution.status[0] == "boundary":
        optimum.converged = engine.solve(model).llf < solution.llf + 100 * _LEVEL * rows.weight
        solution = rows.conclude(optimum)
    return solution
