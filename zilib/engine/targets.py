"""Functions of the parameters, and the quadratic penalty that holds one near a value.

This is the quadratic penalty method (Nocedal and Wright 2006, Section 17.1). A maximum of

    loglik(theta) - weight * (f(theta) - value)^2 / 2

is the highest point among all that share its f, so it lies on the profile likelihood of f, and
weight * (value - f) is the Lagrange multiplier: minus the profile's slope. Unlike an equality
constraint, the penalty needs no feasible start, and f need not be linear.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from zilib._typing import Array
from zilib.engine import parameters
from zilib.engine.model import Covariates
from zilib.engine.objective import Objective
from zilib.engine.penalties import Penalty
from zilib.families.distribution import RowDistribution
from zilib.families.record import Family

Function: TypeAlias = Callable[[Sequence[Array], Array | None], tuple[Array, Array]]
"""From one row's predictors and trials to a value and its gradient, with the parts first."""

_DIFFERENCE = 1e-4
_CERTAIN = 18.0
"""Log odds beyond which a bounded mean is at its bound."""
_NEGLIGIBLE = 1e-4
"""A variance or a correlation is at its bound within this share of the estimate's distance."""


def total(etas: Sequence[Array], _: Array | None) -> tuple[Array, Array]:
    """Add the predictors, which makes any linear function of the coefficients."""
    value = np.asarray(sum(etas))
    return value, np.ones((len(etas), *value.shape))


def linked_mean(family: Family, links: Sequence[str]) -> Function:
    """Return the overall mean's logarithm or, if it is bounded, the log odds of its share."""

    def function(etas: Sequence[Array], trials: Array | None) -> tuple[Array, Array]:
        shape = np.broadcast(*etas, *family.kernel.known(trials)).shape
        mean, gradient = RowDistribution.of(family, links, etas, trials).quantity("mean")
        mean, gradient = mean.reshape(shape), gradient.reshape(len(etas), *shape)
        if family.support == "counts":
            return np.log(mean), gradient / mean
        rest = np.maximum(1 - mean / (1 if trials is None else trials), 1e-16)
        return np.log(mean / (1 if trials is None else trials) / rest), gradient / (mean * rest)

    return function


@dataclass(frozen=True)
class Targets(ABC):
    """Functions of `theta` to make large; each is `sign` times a function with some range."""

    sign: Array

    @abstractmethod
    def __getitem__(self, some: Array) -> Targets:
        """Return some of the functions."""

    @abstractmethod
    def at(self, theta: Array) -> tuple[Array, Array]:
        """Return each function's value and gradient at its own row of `theta`."""

    @abstractmethod
    def across(self, theta: Array) -> Array:
        """Return every function's value at every row of `theta`, shaped (points, functions)."""

    @abstractmethod
    def hessian(self, theta: Array) -> Array | None:
        """Return each function's second derivatives; None if all are linear."""

    @property
    @abstractmethod
    def unit(self) -> Array:
        """How far each function moves, at most, when the data's predictors move by one."""

    @property
    @abstractmethod
    def ceiling(self) -> Array | float:
        """The value at which each function has reached the end of its range."""

    def penalty(self, values: Array, weights: Array) -> Penalty:
        """Return the pull of the function numbered `problem` towards its value."""

        def terms(theta: Array, problem: Array) -> tuple[Array, Array, Array]:
            some, weight = self[problem], weights[problem]
            value, gradient = some.at(theta)
            gap = values[problem] - value
            hessian = -weight[:, None, None] * gradient[:, :, None] * gradient[:, None, :]
            if (curvature := some.hessian(theta)) is not None:
                hessian += (weight * gap)[:, None, None] * curvature
            return -weight * gap**2 / 2, (weight * gap)[:, None] * gradient, hessian

        return terms


@dataclass(frozen=True)
class RowTargets(Targets):
    """Each is a function of one row's predictors, in which any random effects are zero."""

    function: Function
    rows: Covariates
    """One for each function, in the engine's coordinates."""
    bounded: bool = False
    """Whether the function is the log odds of a share."""

    def __getitem__(self, some: Array) -> RowTargets:
        """Return some of the functions."""
        return RowTargets(self.sign[some], self.function, self.rows.take(some), self.bounded)

    @property
    def unit(self) -> Array:
        """How far each function moves, at most, when the data's predictors move by one."""
        return np.asarray(np.linalg.norm(np.hstack(self.rows.designs), axis=1))

    @property
    def ceiling(self) -> float:
        """The value at which each function has reached the end of its range."""
        return _CERTAIN if self.bounded else np.inf

    def at(self, theta: Array) -> tuple[Array, Array]:
        """Return each function's value and gradient at its own row of `theta`."""
        value, slopes = self.function(self._own_predictors(theta), self.rows.trials)
        gradient = self.sign[:, None] * self.rows.jacobian(slopes)
        return self.sign * value, _widened(gradient, theta)

    def across(self, theta: Array) -> Array:
        """Return every function's value at every row of `theta`, shaped (points, functions)."""
        return np.asarray(
            self.sign * self.function(self.rows.predictors(theta), self.rows.trials)[0]
        )

    def hessian(self, theta: Array) -> Array | None:
        """Kernels give a quantity's gradient only, so its curvature comes from differences."""
        if self.function is total:
            return None
        etas, rows = np.array(self._own_predictors(theta)), self.rows
        shifts = _DIFFERENCE * np.eye(len(etas))[:, :, None]
        up, down = (
            self.function(list(etas[:, None] + s), rows.trials)[1] for s in (shifts, -shifts)
        )
        curvature = rows.jacobian(self.sign * (up - down) / (2 * _DIFFERENCE))
        pieces = zip(rows.designs, curvature, strict=True)
        hessian = np.hstack([design[:, :, None] * each[:, None, :] for design, each in pieces])
        return _widened((hessian + hessian.mT) / 2, theta)

    def _own_predictors(self, theta: Array) -> list[Array]:
        stack = self.rows.apply(lambda vector: vector[:, None], lambda design: design[:, None])
        return [eta[:, 0] for eta in stack.predictors(theta)]


def _widened(derivatives: Array, theta: Array) -> Array:
    """Add zeros for the entries of `theta` that follow the coefficients."""
    more = theta.shape[1] - derivatives.shape[1]
    return (
        np.pad(derivatives, [(0, 0)] + [(0, more)] * (derivatives.ndim - 1))
        if more
        else derivatives
    )


@dataclass(frozen=True)
class VarianceTargets(Targets):
    """Each is a variance or a correlation of random effects.

    A standard deviation has a kink at zero. Its square has none, so it can be pulled to that end.
    """

    objective: Objective
    places: Array
    """The position of each among the parameters."""
    power: Array
    """2 for a standard deviation, and 1 for a correlation."""
    units: Array
    ceilings: Array

    @classmethod
    def around(cls, objective: Objective, theta: Array, at: Array, sign: Array) -> VarianceTargets:
        """Return the targets of some parameters, whose estimate is `theta`."""
        table = parameters.of_model(objective.model)
        power = np.array([2 if table[j].kind == "sd" else 1 for j in at])
        slopes = objective.params(objective.moved(theta, 0 * theta))[1][0, at]
        units = np.where(power == 2, (slopes * slopes).sum(axis=1), 0.25)
        origin = sign * objective.params(theta)[0][0, at] ** power
        bound = sign * parameters.ranges(table)[(sign > 0).astype(int), at]
        ceilings = np.where(np.isinf(bound), bound, bound - _NEGLIGIBLE * (bound - origin))
        return cls(sign, objective, at, power, units, ceilings)

    def __getitem__(self, some: Array) -> VarianceTargets:
        """Return some of the functions."""
        rest = (each[some] for each in (self.places, self.power, self.units, self.ceilings))
        return VarianceTargets(self.sign[some], self.objective, *rest)

    @property
    def unit(self) -> Array:
        """How far each function moves, at most, when the data's predictors move by one."""
        return self.units

    @property
    def ceiling(self) -> Array:
        """The value at which each function has reached the end of its range."""
        return self.ceilings

    def at(self, theta: Array) -> tuple[Array, Array]:
        """Return each function's value and gradient at its own row of `theta`."""
        own = np.arange(len(theta)), self.places
        value, gradient = (each[own] for each in self.objective.params(theta))
        factor = self.sign * self.power * value ** (self.power - 1)
        return self.sign * value**self.power, factor[:, None] * gradient

    def across(self, theta: Array) -> Array:
        """Return every function's value at every row of `theta`, shaped (points, functions)."""
        return np.asarray(self.sign * self.objective.params(theta)[0][:, self.places] ** self.power)

    def hessian(self, theta: Array) -> Array:
        """Return differences of the gradient, in which no coefficient has a part."""
        size = theta.shape[1]
        hessian = np.zeros((len(theta), size, size))
        for j in range(self.objective.basis.shape[1], size):
            shift = _DIFFERENCE * np.eye(size)[j]
            hessian[:, j] = self.at(theta + shift)[1] - self.at(theta - shift)[1]
        return np.asarray((hessian + hessian.mT) / (4 * _DIFFERENCE))
