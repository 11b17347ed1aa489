"""The delta method: standard errors and intervals for functions of the coefficients.

A function with gradient g has the variance g' V g, where V is the coefficients' covariance. An
interval for a positive or bounded quantity is formed on the log or logit scale and mapped back.
"""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, expit, fdtrc, fdtri, logit, ndtr, ndtri, stdtr, stdtrit

from zilib._typing import Array
from zilib.errors import DataError

_DRIFT = 1e-3
"""A function is undetermined if a unit flat step moves it by this share of its standard error."""


class Errors(NamedTuple):
    """The standard errors of some estimates, with the degrees of freedom of their t statistics."""

    se: Array
    df: Array | float | None
    """None for the normal distribution; NaN where no test or interval holds."""

    def limits(
        self, estimate: Array, level: float, ceiling: Array | float | None = None
    ) -> tuple[Array, Array]:
        """Return the Wald intervals of `limits`."""
        return limits(estimate, self.se, level, ceiling, df=self.df)

    @np.errstate(all="ignore")
    def pvalue(self, estimate: Array) -> Array:
        """Return the two-sided p-values against zero."""
        return two_sided(estimate / self.se, self.df)

    @classmethod
    def joined(cls, pieces: Sequence[Errors]) -> Errors:
        """Return the errors of several blocks of estimates as one."""
        se, df = zip(*pieces, strict=True)
        return cls(np.concatenate(se), np.concatenate(df) if np.ndim(df[0]) else df[0])

    @property
    def least_df(self) -> float | None:
        """The fewest degrees of freedom of any estimate that has an error, for a joint interval."""
        if self.df is None or not np.ndim(self.df):
            return None if self.df is None else float(self.df)
        own = np.asarray(self.df)[self.se > 0]
        return float(own.min()) if len(own) else None


@np.errstate(all="ignore")
def standard_errors(jacobian: Array, cov: Array, flat: Array) -> Array:
    """Return the standard errors for gradients shaped (..., P); NaN if one runs along `flat`."""
    # Scaling keeps the square of a tiny gradient, as at a limit, from underflowing.
    size = np.abs(jacobian).max(axis=-1, keepdims=True)
    unit = jacobian / np.where(size > 0, size, 1)
    se = np.sqrt(np.maximum(((unit @ cov) * unit).sum(axis=-1), 0))
    if flat.any():
        se = np.where(np.linalg.norm(unit @ flat, axis=-1) > _DRIFT * se, np.nan, se)
    return np.asarray(se * size[..., 0])


def critical(level: Any, df: Array | float | None = None) -> Any:
    """Return the quantile of a two-sided interval: normal, or Student's on `df` degrees."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise DataError(f"`level` must lie between 0 and 1, as 0.95 does; got {level!r}.")
    below = 0.5 + float(level) / 2
    return float(ndtri(below)) if df is None else stdtrit(df, below)


def two_sided(z: Array, df: Array | float | None = None) -> Array:
    """Return the two-sided p-value: normal, or Student's on `df` degrees of freedom."""
    return np.asarray(2 * (ndtr(-np.abs(z)) if df is None else stdtr(df, -np.abs(z))))


def joint(statistic: Any, equations: Any, df: float | None = None) -> Array:
    """Return the p-value of a Wald statistic: chi-square, or F on `df` degrees of freedom."""
    if df is None:
        return np.asarray(chdtrc(equations, statistic))
    return np.asarray(fdtrc(equations, df, np.divide(statistic, equations)))


def scheffe(equations: int, level: float, df: float | None = None) -> float:
    """Return the root of the Wald statistic whose p-value is 1 - `level`."""
    square = chdtri(equations, 1 - level) if df is None else equations * fdtri(equations, df, level)
    return float(np.sqrt(square))


@np.errstate(all="ignore")
def limits(
    estimate: Array,
    se: Array,
    level: float,
    ceiling: Array | float | None = None,
    *,
    df: Array | float | None,
) -> tuple[Array, Array]:
    """Return a Wald interval: symmetric, or else within (0, `ceiling`), which may be infinite.

    The latter is symmetric on the log scale, or under a finite ceiling on the logit scale.
    """
    half = critical(level, df) * se
    lower, upper = estimate - half, estimate + half
    if ceiling is None:
        return lower, upper
    share = estimate / ceiling
    spread = half / (estimate * (1 - share))
    ends = [
        np.where(
            np.isinf(ceiling),
            estimate * np.exp(sign * spread),
            ceiling * expit(logit(share) + sign * spread),
        )
        for sign in (-1, 1)
    ]
    inside = (estimate > 0) & (share < 1)
    floor = np.where(estimate < 0, -np.inf, 0)
    return (
        np.where(inside, ends[0], np.maximum(lower, floor)),
        np.where(inside, ends[1], np.minimum(upper, ceiling)),
    )
