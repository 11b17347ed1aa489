"""Profile-likelihood intervals for the coefficients."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.engine import parameters, profile
from zilib.engine.random import profile as random_profile
from zilib.engine.random.solve import Problem
from zilib.errors import ConvergenceWarning, DataError, _unknown
from zilib.inference import delta, random_resampling, resampling
from zilib.inference.fit import Fit


def check_likelihood(fit: Fit, subject: str, instead: str) -> None:
    """Refuse a fit whose likelihood ratios mean nothing, and name what to use `instead`."""
    if not fit.converged:
        raise DataError(f"{subject} failed. {fit.explanation}")
    if resampling.by_design(fit):
        raise DataError(
            f"{subject} has a {fit.estimates.cov_type} covariance, which a likelihood ratio "
            f"would ignore. Use {instead}."
        )


def positions(names: Any, known: list[str]) -> list[int]:
    """Return the positions of one name or of several; of all, for None."""
    if names is None:
        return list(range(len(known)))
    several = isinstance(names, Sequence | pd.Index | np.ndarray) and not isinstance(names, str)
    wanted = list(names) if several else [names]
    for name in wanted:
        if name not in known:
            raise _unknown("coefficient", name, known)
    return [known.index(name) for name in wanted]


def profile_intervals(fit: Fit, at: list[int], level: float) -> pd.DataFrame:
    """Return the profile-likelihood intervals of the coefficients at some positions."""
    deviance = delta.critical(level) ** 2
    check_likelihood(fit, "The fit", "Wald intervals or `bootstrap`")
    if fit.recipe.random:
        ends = _with_effects(fit, at, deviance**0.5)
    else:
        rows, prior = np.eye(len(fit.params))[at], fit.settings.prior_against
        found = profile.extremes(fit.model, fit.params, rows, deviance, prior)
        ends = np.column_stack([found.lower, found.upper])
    table = pd.DataFrame(ends, [fit.names[j] for j in at], ["lower", "upper"])
    if lost := list(table.index[table.isna().any(axis=1)]):
        message = (
            f"The profile of {', '.join(lost)} could not be followed to its end, given as NaN."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return table


def _with_effects(fit: Fit, at: list[int], root: float) -> Array:
    maximum = Problem(fit.model, random_resampling.same_integral(fit)).solve(fit.params)
    ranges = parameters.ranges(fit.estimates.parameters).T
    ends = [
        random_profile.end(maximum, j, 2 * k - 1, root, ranges[j, k]) for j in at for k in (0, 1)
    ]
    return np.reshape(ends, (-1, 2))
