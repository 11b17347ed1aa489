"""Degrees of freedom for the contrasts of a mixed model, whose variances are estimates.

A contrast's squared standard error v is treated as a multiple of a chi-square with the same mean
and variance, which has 2 v^2 / Var(v) degrees of freedom (Satterthwaite 1946). Var(v) comes from
the derivatives of v in the variances of the random effects (Giesbrecht and Burns 1985).
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from zilib._typing import Array

MANY = 1e6
"""No contrast has more degrees of freedom; Student's t is then the normal distribution."""
_NONE = 0.5
"""With fewer, the coefficients have used up the groups, and there is no test."""


class Reference(NamedTuple):
    """The distribution of a Wald statistic: times `scale` over its equations, it is F on `df`."""

    df: float | None
    """None for the chi-square distribution."""
    scale: float = 1.0


class Calibration(NamedTuple):
    """The map between a likelihood ratio D and the corrected Wald statistic W.

    In the analysis of variance of G balanced groups, D = G log(1 + growth W / G) exactly, where
    `growth` is the ratio of the unbiased variance to that of maximum likelihood. G follows from
    the degrees of freedom, and where those are many, D is W.
    """

    reference: Reference
    growth: float

    @property
    def _groups(self) -> float:
        return self.growth * (self.reference.df or MANY) / self.reference.scale

    def wald(self, deviance: float) -> float:
        """Return the Wald statistic that goes with a likelihood ratio."""
        return float(self._groups * np.expm1(min(deviance / self._groups, 500)) / self.growth)

    def deviance(self, wald: float) -> float:
        """Undo `wald`."""
        return float(self._groups * np.log1p(self.growth * wald / self._groups))


@dataclass(frozen=True)
class Degrees:
    """What a fit keeps of `engine.random.few_groups.FewGroups`, whose fields these are."""

    cov: Array
    changes: Array
    variances: Array

    def of_coefficients(self) -> Array:
        """Return the degrees of freedom of each coefficient."""
        return _satterthwaite(np.diag(self.cov), self.changes.diagonal(axis1=1, axis2=2))

    def of(self, jacobian: Array) -> Array:
        """Return the degrees of freedom of functions with these (..., P) gradients."""
        slopes = jacobian[..., : len(self.cov)]
        slopes = slopes / np.abs(slopes).max(axis=-1, keepdims=True).clip(1e-300)
        variance, *changes = (
            ((slopes @ m) * slopes).sum(axis=-1) for m in (self.cov, *self.changes)
        )
        return _satterthwaite(variance, np.array(changes))

    def joint(self, matrix: Array) -> Reference:
        """Return the distribution of the Wald statistic of some independent equations.

        Their estimated covariance errs by a common factor, as when one variance decides it, and in
        each entry apart, as a Wishart matrix does. The two sums of Kenward and Roger (1997) give
        the size of each error. The first alone makes the F test of an analysis of variance, and the
        second alone Hotelling's; the reciprocals of their degrees of freedom are added.
        """
        slopes, count = matrix[:, : len(self.cov)], len(matrix)
        slopes = slopes / np.sqrt(((slopes @ self.cov) * slopes).sum(axis=1)).clip(1e-150)[:, None]
        relative = np.linalg.pinv(slopes @ self.cov @ slopes.T) @ slopes @ self.changes @ slopes.T
        traces = float((np.trace(relative, axis1=1, axis2=2) ** 2).sum())
        squares = float((relative * relative.mT).sum())
        apart = max(count * squares - traces, 0) / max(count * (count + 2) * (count - 1), 1)
        common = max(traces - 2 * count * apart, 0) / (2 * count**2)
        scale = 1 - (count - 1) * apart
        df = 1 / max(common + apart / scale, 1 / MANY) if scale > 0 else 0.0
        return Reference(df, scale) if df >= _NONE else Reference(np.nan)

    @np.errstate(all="ignore")
    def deviations(self, se: Array, level: float) -> tuple[Array, Array]:
        """Return intervals for the standard deviations; `se` is the observed error of a variance.

        A level's estimated effect has the variance sigma^2 + w, whose estimate is a multiple of a
        chi-square. Less the sampling variance w, its interval is one for sigma^2, even at zero.
        """
        variance, error, freedom = self.variances.T
        total = np.fmax(error, se) * np.sqrt(freedom / 2)
        lower, upper = (
            np.sqrt((variance + total * (freedom / chdtri(freedom, tail) - 1)).clip(0))
            for tail in ((1 - level) / 2, (1 + level) / 2)
        )
        known = (freedom >= _NONE) & (error > 0)
        return np.where(known, lower, 0), np.where(known, upper, np.inf)

    def saved(self) -> dict[str, Any]:
        """Return plain lists."""
        return {each.name: getattr(self, each.name).tolist() for each in fields(self)}

    @classmethod
    def read(cls, saved: Any, coefficients: int, deviations: int) -> Degrees:
        """Undo `saved`; raise `ValueError` for arrays that do not suit the model."""
        found = cls(*(np.array(saved[each.name], dtype=float) for each in fields(cls)))
        shapes = found.cov.shape, found.changes.shape[1:], found.variances.shape
        square = (coefficients, coefficients)
        if shapes != (square, square, (deviations, 3)) or not all(
            np.isfinite(each).all() for each in vars(found).values()
        ):
            raise ValueError("what it says of the degrees of freedom cannot be right")
        return found


@np.errstate(all="ignore")
def _satterthwaite(variance: Array, changes: Array) -> Array:
    df = np.fmin(2 / ((changes / variance) ** 2).sum(axis=0), MANY)
    return np.where(df >= _NONE, df, np.nan)
