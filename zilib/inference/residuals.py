"""How each row, and each count, departs from a fit: residuals, influence and frequencies.

The randomized quantile residual of Dunn and Smyth (1996) is Phi^-1(F(y - 1) + u p(y)), with F and p
the row's fitted distribution and probability functions, and u uniform.
"""

from __future__ import annotations

from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from zilib._typing import Array
from zilib.errors import DataError, _unknown
from zilib.families.distribution import RowDistribution
from zilib.inference import covariance, resampling, tables
from zilib.inference.fit import Fit

KINDS = ("quantile", "pearson", "response")
_EXTREME = 1e-6
"""A tail smaller than this is summed for itself, not found by subtraction."""
_BINS = 50
_BLOCK = 4096


def residuals(fit: Fit, kind: str, rng: Any) -> pd.Series:
    """Do the work of `Results.residuals`."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise _unknown("kind of residual", kind, KINDS)
    y, distribution = fit.model.y, fit.distribution()
    if kind == "quantile":
        values = quantile_residuals(distribution, y, resampling.generator(rng).random(len(y)))
    else:
        mean, variance = distribution.moments()
        values = y - mean
        if kind == "pearson":
            with np.errstate(all="ignore"):
                values = np.where(values == 0, 0, values / np.sqrt(variance))
    return pd.Series(values, fit.index, name=kind)


@np.errstate(all="ignore")
def quantile_residuals(distribution: RowDistribution, y: Array, uniform: Array) -> Array:
    """Return the normal quantile of P(Y < y) + uniform P(Y = y), finite far into both tails."""
    at = distribution.logpmf(y[:, None])[:, 0]
    below = distribution.cdf(y[:, None] - 1)[:, 0]
    above = 1 - below - np.exp(at)
    upper = below + uniform * np.exp(at) > 0.5
    tail = np.log(np.where(upper, above, below).clip(0))
    for side, rows in (
        (True, upper & (above < _EXTREME)),
        (False, ~upper & (below < _EXTREME) & (y > 0)),
    ):
        tail[rows] = distribution.take(rows).log_tail(y[rows], upper=side)
    z = ndtri_exp(np.logaddexp(tail, at + np.log(np.where(upper, 1 - uniform, uniform))))
    return np.where(upper, -z, z)


@np.errstate(all="ignore")
def influence(fit: Fit) -> pd.DataFrame:
    """Do the work of `Results.influence`."""
    fit.require(
        "independent rows",
        "A row's influence is measured by its own score, and the rows of a group share one.",
        "Look for unusual rows with `residuals`, and for unusual groups with `ranef`.",
    )
    model, solution = fit.model, fit.maximum
    params, cov = solution.params[0], solution.cov[0]
    freedom = solution.free[0].any(axis=0).sum() - len(params) + fit.estimates.freedom
    out = np.empty((len(model.y), 2 + len(params)))
    for first in range(0, len(out), _BLOCK):
        rows = slice(first, first + _BLOCK)
        block = model.take_rows(rows)
        score = covariance.scores(block, params)
        shift = score @ cov
        information = covariance.row_information(block, block.etas(params))
        pieces = list(enumerate(zip(block.designs, block.slices, strict=True)))
        leverage = sum(
            information[j, k] * ((x @ cov[a, b]) * z).sum(axis=1)
            for j, (x, a) in pieces
            for k, (z, b) in pieces
        )
        out[rows, 0] = leverage * block.row_weights
        out[rows, 1] = (shift * score).sum(axis=1) / freedom
        out[rows, 2:] = shift / tables.standard_errors(fit.estimates)
    if model.weights is not None and resampling.has_sampling_weights(fit):
        out[:, 1] /= model.weights[model.weights > 0].mean()  # their unit is arbitrary
    if not fit.converged:
        out[:] = np.nan
    names = [f"dfbetas_{name}" for name in fit.names]
    return pd.DataFrame(out, fit.index, ["leverage", "cooks_distance", *names])


def frequencies(fit: Fit, bins: Any) -> pd.DataFrame:
    """Do the work of `Results.frequencies`."""
    model, distribution = fit.model, fit.distribution()
    weights = model.row_weights
    lower = _default_bins(distribution, model.y[weights > 0]) if bins is None else _checked(bins)
    if (groups := model.family.groups) is not None and not np.isin(lower, groups).all():
        raise DataError(f"`bins` must be among the lower bounds of the groups, {groups}.")
    below = np.zeros(len(lower) - 1)
    for first in range(0, len(weights), _BLOCK):
        rows = np.flatnonzero(weights[first : first + _BLOCK]) + first
        below += weights[rows] @ distribution.take(rows).cdf(lower[1:] - 1)
    table = {
        "observed": np.bincount(np.searchsorted(lower, model.y, "right") - 1, weights, len(lower)),
        "expected": np.diff(below, prepend=0, append=weights.sum()).clip(0),
    }
    return pd.DataFrame(table, pd.Index(lower, name="lower"))


def _default_bins(distribution: RowDistribution, y: Array) -> Array:
    """Give each count a bin, up to a last open one; large counts share bins, zero never."""
    if distribution.family.groups is not None:
        return np.array(distribution.family.groups)
    last = y.max() + 1 if y.max() < _BINS else max(np.quantile(y, 0.99), 20)
    last = int(min(last, distribution.largest.max()))
    width = next(a * 10**b for b in count() for a in (1, 2, 5) if last <= _BINS * a * 10**b)
    return np.concatenate([[0], np.arange(1, last + width, width)])


def _checked(bins: Any) -> Array:
    try:
        lower = np.asarray(bins, dtype=float)
    except (TypeError, ValueError):
        lower = np.empty(0)
    whole = (
        lower.ndim == 1 and len(lower) > 1 and np.isfinite(lower).all() and not (lower % 1).any()
    )
    if not whole or lower[0] != 0 or (np.diff(lower) <= 0).any():
        raise DataError("`bins` must be increasing lower bounds from 0, such as range(21).")
    return lower.astype(np.int64)
