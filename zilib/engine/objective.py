"""What every fit maximises, as the diagnosis, the profiles and the refits see it.

There are two objectives: `rows.Rows`, a sum over independent rows, and `random.solve.Integrated`,
a likelihood integrated over random effects. `methods.objective` chooses between them, and all that
is written against this protocol serves both.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from zilib._typing import Array
from zilib.engine.explain import Explanation, explain
from zilib.engine.model import Model, Solution
from zilib.engine.newton import Optimum
from zilib.engine.penalties import Penalty
from zilib.engine.random.few_groups import FewGroups
from zilib.engine.random.posterior import Posterior


class Held(NamedTuple):
    """The limits on which some optima lie, and their derivatives along those limits."""

    active: Array
    """(problems, constraints): which of the family's constraints bind."""
    gradient: Array
    hessian: Array
    projection: Array | None
    """(problems, P, P): onto the moves that stay on the limits; None if all are allowed."""


class Maximum:
    """A model with its solution. That of an integrated likelihood has more to say."""

    def __init__(self, model: Model, solution: Solution) -> None:
        self.model, self.solution = model, solution

    @property
    def posterior(self) -> Posterior | None:
        """What the data say of each level's random effects."""
        return None

    @property
    def integration(self) -> str | None:
        """How the random effects were integrated out, in words."""
        return None

    @property
    def conditional(self) -> Model:
        """The model of independent rows that is left with any random effects at their modes."""
        return self.model

    @property
    def working_cov(self) -> Array:
        """The covariance of a single fit's estimates by which smooths are chosen and tested."""
        return np.asarray(self.solution.cov[0])

    def few_groups(self) -> FewGroups | None:
        """Return the corrections that a small number of groups calls for, if there are groups."""
        return None

    def explain(self, search: bool | str) -> Explanation:
        """Return the status of a single fit and the messages that explain it."""
        return explain(self.model, self.solution, search)


class Objective(Protocol):
    """A log-likelihood with its penalties, in the engine's coordinates `theta`.

    Methods take `theta`, shaped (runs, P), and `problem`, the problem that each run belongs to.
    """

    model: Model
    problems: int
    rows: int
    constraints: tuple[str, ...]
    """The family's constraints that a climb may end on."""
    noise: float
    """The error of its value beyond rounding: that of a barrier, or of an integral."""
    basis: Array
    """(1 or problems, coefficients, coefficients): from the first entries of `theta` to those."""
    weight: Array
    """(problems,): by what the log-likelihood has been divided."""

    def evaluate(self, theta: Array, problem: Array) -> tuple[Array, Array, Array]:
        """Return the value without its constant, the gradient and the Hessian."""

    def climb(
        self, starts: Array, problem: Array, *, extra: Penalty, max_iter: int, tolerance: float
    ) -> Optimum:
        """Maximise the objective plus a further penalty, from each start."""

    def maximum(self, start: Array | None, *, search: bool | str, max_iter: int) -> Maximum:
        """Find the best maximum, from `start` in the model's parameters or from its own starts."""

    def theta(self, params: Array) -> Array:
        """Convert the model's parameters."""

    def params(self, theta: Array) -> tuple[Array, Array]:
        """Return the model's parameters at each run, and their derivatives in `theta`."""

    def reach(self, directions: Array, problem: Array) -> Array:
        """Return the largest move of a row's predictor along each of (runs, P, P) columns."""

    def rounding(self, value: Array, problem: Array) -> Array:
        """Return the size of the rounding error in a value."""

    def held(self, optimum: Optimum, projection: Array | None) -> Held:
        """Narrow the allowed moves at each problem's optimum to those along its limits."""

    def moved(self, theta: Array, move: Array) -> Array:
        """Return starts near `theta + move` that are not stuck on a limit."""

    def opened(self, params: Array, at: Array, ends: Array) -> Array:
        """Make infinite those ends of profile intervals that only a numerical safeguard caused."""

    def other_starts(self) -> Array:
        """Return starts that lead into other arms of a likelihood-ratio region, if it has any."""
