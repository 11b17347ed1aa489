"""A band for the difference of two curves: two settings of one fit, or two independent fits.

At each row the two curves, on their link scales, are jointly normal. The band is the range of the
difference of their natural values over that pair's confidence ellipse, of radius c. So a difference
of probabilities stays within -1 and 1, and the band bends as the links do. With Scheffé's c it is
the image of the Wald region of all the coefficients.

The likelihood band replaces a move of z standard errors by the end of that curve's profile at the
deviance z^2. The deviances of independent fits add, so for them this is the image of the joint
likelihood-ratio region. For two settings of one fit it is an approximation to that image, which
borrows the curves' correlation from the covariance.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from zilib._typing import Array
from zilib.errors import DataError, _unknown
from zilib.inference import delta
from zilib.inference.fit import Fit, unwrap
from zilib.procedures.curves import Curve, curve_of
from zilib.procedures.supremum import difference_range, simultaneous
from zilib.results import Results

_STEP = 1e-5
_ENDLESS, _INFINITE = 80.0, 1e20
"""A move on the link scale that stands for an infinite one, and a difference that results."""


class Pair(NamedTuple):
    """Two curves to subtract, each a fit at some rows. The fits may be one."""

    fit: Fit
    rows: Any
    other: Fit
    other_rows: Any


class _Side:
    """One of the two curves, on all rows: NaN in those that are incomplete."""

    def __init__(self, fit: Fit, curve: Curve) -> None:
        self.curve, self.mask = curve, curve.complete.to_numpy()
        self.jacobian = self._spread(curve.jacobian.T).T
        self.se = self._spread(fit.se(curve.jacobian))
        self.estimate = self._spread(curve.estimate)
        ahead, behind = self.moved(np.outer([_STEP, -_STEP], np.ones(len(self.mask))))
        self.slopes = ((ahead - behind) / (2 * _STEP))[:, None] * self.jacobian
        """The derivatives of its natural values in the coefficients."""

    def _spread(self, values: Array) -> Array:
        out = np.full((*values.shape[:-1], len(self.mask)), np.nan)
        out[..., self.mask] = values
        return out

    def moved(self, by: Array) -> Array:
        """Return the natural values after (..., rows) moves on the link scale."""
        return self._spread(self.curve.natural(self.curve.value + by[..., self.mask]))

    def by_errors(self, critical: float) -> Callable[[Array], Array]:
        """Return the natural values at shares from -1 to 1 of a Wald band's half-width."""
        return lambda share: self.moved(critical * self.se * share)

    def by_profile(self, critical: float) -> Callable[[Array], Array]:
        """Return the same for the likelihood band, from its ends at half its radius and at all."""
        curve, rates = self.curve, []
        for part in (0.5, 1.0):
            ends = curve.link(np.array(curve.extremes((part * critical) ** 2)))
            moves = ((ends - curve.value) * [[-1], [1]]).clip(0, _ENDLESS)
            rates.append(self._spread(moves) / part)

        def values(share: Array) -> Array:
            inner, outer = (np.where(share < 0, down, up) for down, up in rates)
            return self.moved(share * (inner + (outer - inner) * (2 * np.abs(share) - 1).clip(0)))

        return values


@np.errstate(all="ignore")
def difference(
    pair: Pair,
    which: str | None,
    known: Mapping[str, Any],
    method: str,
    level: float,
    draws: int,
    rng: np.random.Generator | None,
) -> tuple[pd.DataFrame, float]:
    """Return the band and its critical value."""
    fit, rows, other, other_rows = pair
    if other is not fit:
        _check_pair(fit, other, which)
    a = _Side(fit, curve_of(fit, rows, which, **known))
    b = _Side(other, curve_of(other, other_rows, which, **known))
    if len(a.mask) != len(b.mask):
        raise DataError(
            f"The curves are subtracted row by row, but the first has {len(a.mask):,} rows and "
            f"`minus` has {len(b.mask):,}."
        )
    if other is fit:
        cov, slopes, count = fit.estimates.cov, a.slopes - b.slopes, len(a.curve.columns)
        # Where it is not known, the correlation is taken at its worst.
        correlation = ((a.jacobian @ cov) * b.jacobian).sum(axis=1) / (a.se * b.se)
        correlation = np.nan_to_num(correlation, nan=-1.0)
    else:
        cov = block_diag(fit.estimates.cov, other.estimates.cov)
        slopes, correlation = np.hstack([a.slopes, -b.slopes]), np.zeros(len(a.mask))
        count = len(a.curve.columns) + len(b.curve.columns)
    moves = [(fit, slopes)] if other is fit else [(fit, a.slopes), (other, b.slopes)]
    df = min(filter(None, (each.errors(own).least_df for each, own in moves)), default=None)
    estimate = a.estimate - b.estimate
    # Rows at which the two settings are the same curve have no error, not one of rounding.
    same = (other is fit) & (a.jacobian == b.jacobian).all(axis=1) & (estimate == 0)
    usable = np.isfinite(a.se + b.se + slopes.sum(axis=1)) & ~same
    if method == "supremum":
        critical = simultaneous(slopes[usable], cov, level, df, draws, rng)
    else:
        critical = delta.scheffe(1 if method == "pointwise" else count, level, df)
    profiled = method == "likelihood" and a.mask.any() and b.mask.any()
    first, second = ((e.by_profile if profiled else e.by_errors)(critical) for e in (a, b))
    ends = np.array(difference_range(first, second, correlation))
    ends = np.where(np.abs(ends) > _INFINITE * (1 + np.abs(estimate)), ends * np.inf, ends)
    table = np.column_stack([estimate, *(np.where(same, 0.0, end) for end in ends)])
    return pd.DataFrame(table, a.curve.complete.index, ["estimate", "lower", "upper"]), critical


def pair_of(fit: Fit, newdata: Any, minus: Any) -> Pair:
    """Read the argument `minus`."""
    if isinstance(minus, Results):
        if newdata is None:
            raise DataError("To subtract another fit, pass the `newdata` at which to compare them.")
        return Pair(fit, newdata, unwrap(minus), newdata)
    other = fit
    if isinstance(minus, tuple) and len(minus) == 2 and isinstance(minus[0], Results):
        other, minus = unwrap(minus[0]), minus[1]
    if not isinstance(minus, Mapping):
        return Pair(fit, newdata, other, minus)
    rows: Any = fit.data.frame if newdata is None else newdata
    if not hasattr(rows, "columns") and not isinstance(rows, Mapping):
        raise DataError("A dict as `minus` changes columns of a frame. Pass the second rows whole.")
    changed = dict(rows) if isinstance(rows, Mapping) else {n: rows[n] for n in rows.columns}
    length = len(next(iter(changed.values()), ()))
    for name, value in minus.items():
        used = [*other.recipe.kinds, *other.settings.columns.values()]
        if name not in used:
            raise _unknown("column in `minus`", name, used)
        changed[name] = value if np.ndim(value) else [value] * length
    return Pair(fit, newdata, other, changed)


def _check_pair(first: Fit, second: Fit, which: str | None) -> None:
    """Refuse two fits whose errors are plainly not independent, or whose curves are unlike."""
    parts = [each.family.parts[0] for each in (first, second)]
    if which is None and parts[0].name != parts[1].name:
        raise DataError(
            f"The first parts of the two fits, {parts[0].name!r} and {parts[1].name!r}, model "
            'different things. Say what to compare, as with which="mean".'
        )
    if first.prepared is None or second.prepared is None:
        shared = np.array_equal(first.params, second.params)
    else:
        shared = _share_rows(first, second)
    if shared:
        raise DataError(
            "The two fits share observations, so their errors are not independent. Fit one model "
            "to all rows, with a factor for the samples, and give `minus` as a setting of it."
        )


def _share_rows(first: Fit, second: Fit) -> bool:
    """Say whether many rows have the same label in both fits, all with the same response."""
    a, b = (pd.Series(each.model.y, each.index) for each in (first, second))
    if not (a.index.is_unique and b.index.is_unique):
        return a.equals(b)
    common = a.index.intersection(b.index)
    # Rare events can agree by chance, as labels 0, 1, 2, ... do; so many departures cannot.
    varied = (a[common] != a[common].median()).sum() >= 10
    return bool(varied and (a[common].to_numpy() == b[common].to_numpy()).all())
