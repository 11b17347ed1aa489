"""Tests of a smooth: that it is flat, that it is straight, and that its basis is large enough.

The first two are marginal likelihood ratios in the working model (`engine.smooth.working`). That
of a straight line is 2 max gain(t), and that of no effect adds the square of the line's z. Neither
is chi-square, since t = 0 is the end of its range and t is chosen to fit. Their exact distributions
are simulated from the scores' (Crainiceanu and Ruppert 2004), with a fixed seed.

Where few groups or clusters give the scores their scale, that scale is an estimate, and the curve
under test has a share in it. With nu degrees of freedom and the total sum of squares R, a fall q
in that sum then counts as -nu log(1 - q / R), as in their test with an unknown variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from zilib._typing import Array
from zilib.engine.model import Model
from zilib.engine.penalties import Smooth
from zilib.engine.random.few_groups import FewGroups
from zilib.engine.smooth.working import axes

_DRAWS, _TAIL = 20_000, 100
"""Beyond the last `_TAIL` draws, the p-value follows an exponential tail fitted to them."""
_RATIOS = 40
_LEAST_DF = 0.5
"""The degrees of freedom that are taken to be left where the basis is as large as the groups."""
_FAINT = 1e-7
"""An axis with less than this share of the strongest one's information is left out."""
_BINS, _BIN_ROWS = 3, 20
"""The check of a basis takes this many bins for each column, of at least so many rows."""
_MOST_ROWS = 200_000


class Evidence(NamedTuple):
    """What a fit keeps of a smooth. It is plain data, and is saved as it stands."""

    smoothing: float
    edf: float
    scores: Sequence[float]
    """Standardized: that of any line if the bends are zero, and then each axis's."""
    information: Sequence[float]
    """Of each axis, as a share of the largest."""
    spread: Sequence[Sequence[float]]
    """The covariance of the scores if the smooth is flat; empty for the identity."""
    df: float | None = None
    """The degrees of freedom of the scores' scale under a straight line; None if it is known."""
    total: float | None = None
    """The sum of squares behind that scale, in the units of the scores."""


def saved_evidence(saved: Any, smooths: Sequence[Smooth]) -> tuple[Evidence, ...]:
    """Read what a file holds of each smooth; raise `ValueError` if it is damaged."""
    found = []
    for smooth, (smoothing, edf, scores, information, spread, *scale) in zip(
        smooths, saved, strict=True
    ):
        numbers = [tuple(map(float, each)) for each in (scores, information, *spread)]
        line = len(scores) - len(information)
        if not (
            0 < smoothing < np.inf
            and 0 <= edf <= smooth.size
            and (not scores or line == smooth.size - smooth.rank)
            and np.shape(spread) in ((0,), (len(scores),) * 2)
            and all(np.isfinite(each).all() for each in numbers)
            and all(0 < each <= 1 for each in information)
            and (scale in ([], [None, None]) or (len(scale) == 2 and 0 < min(scale) < np.inf))
        ):
            raise ValueError(f"what it says of {smooth.name} cannot be right")
        found.append(Evidence(smoothing, edf, numbers[0], numbers[1], tuple(numbers[2:]), *scale))
    return tuple(found)


def evidence(
    smooth: Smooth,
    params: Array,
    cov: Array,
    weight: float,
    robust: Array | None,
    few: FewGroups | None = None,
) -> Evidence:
    """Sum up a smooth; `robust` is the estimates' covariance if it is flat, where one is known."""
    own, line, at = axes(smooth, params, cov, weight), smooth.size - smooth.rank, smooth.columns
    # Each score is a linear function of the smooth's coefficients.
    maps = np.zeros((smooth.size, smooth.size))
    maps[line:, line:] = (own.turn * (1 + own.information)).T
    variances = np.r_[np.ones(line), own.information]
    if line:
        along = own.response[smooth.start]
        maps[0] = np.r_[1, -own.turn @ along]
        variances[0] = weight * cov[smooth.start, smooth.start] - along**2 @ own.variance
    if robust is not None:
        spread = maps @ robust[at, at] @ maps.T
        variances[:line] = np.diag(spread)[:line]
        variances[line:], vectors = np.linalg.eigh(spread[line:, line:])
        maps[line:] = vectors.T @ maps[line:]
    kept = variances > max(1e-11, _FAINT * variances[line:].max(initial=0))
    kept[:line] = True
    maps = (maps / np.sqrt(np.where(variances > 0, variances, np.inf))[:, None])[kept]
    maps *= np.where(maps @ params[at] < 0, -1, 1)[:, None]  # an axis's sign is arbitrary
    information = variances[kept][line:]
    spread = np.empty((0, 0)) if robust is None else maps @ robust[at, at] @ maps.T
    found = Evidence(
        smooth.smoothing,
        line + own.freedom,
        tuple((maps @ params[at]).tolist()),
        tuple((information / information.max(initial=1e-300)).tolist()),
        tuple(map(tuple, spread.tolist())),
    )
    return found if few is None else _scaled_by_groups(found, maps, at, information, few)


def _scaled_by_groups(
    found: Evidence, maps: Array, at: slice, information: Array, few: FewGroups
) -> Evidence:
    """Add the degrees of freedom that the scores have, being scaled by estimated variances."""
    line, varying = len(maps) - len(information), few.cov[at] @ few.information @ few.cov[:, at]
    variances = ((maps @ varying) * maps).sum(axis=1).clip(1e-300)
    doubts = ((((maps @ few.changes[:, at, at]) * maps).sum(axis=2) / variances) ** 2).sum(
        axis=0
    ) / 2
    shares = np.r_[np.ones(line), found.information]
    if not shares @ doubts > 0:
        return found
    # The fitted variances lost to the curve what it used; under a straight line they get it back.
    used, squares = information / (1 + information), np.square(found.scores[line:])
    df = float(shares.sum() / (shares @ doubts) + used @ (2 - used))
    return found._replace(
        df=df, total=max(df + float(squares @ used), 1.001 * float(squares.sum()))
    )


@lru_cache(maxsize=64)
def tests(found: Evidence, df: float | None) -> tuple[float, float, float]:
    """Return the statistic and p-value of no effect, and the p-value of a straight line."""
    scores, information = np.array(found.scores), np.array(found.information)
    line, rng = len(scores) - len(information), np.random.default_rng(0)
    if not len(scores):
        return np.nan, np.nan, np.nan
    draws = rng.standard_normal((_DRAWS, len(scores)))
    if found.spread:
        values, vectors = np.linalg.eigh(found.spread)
        draws = draws @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
    if found.df is None and df is not None:  # a covariance from few clusters, as in Student's t
        draws *= np.sqrt(df / rng.chisquare(df, (_DRAWS, 1)))
    squares = np.vstack([scores, draws]) ** 2
    lines, ratios = (
        squares[:, :line].sum(axis=1),
        np.geomspace(0.02, 300 / information.min(initial=1), _RATIOS),
    )
    product = np.outer(information, ratios)
    falls = squares[:, line:] @ (product / (1 + product))
    if found.df is not None:
        rest = rng.chisquare(max(found.df - len(information), _LEAST_DF), _DRAWS)
        total = np.r_[found.total, squares[1:, line:].sum(axis=1) + rest]
        falls = -found.df * np.log1p(-falls / total[:, None])
        lines = (found.df + 1) * np.log1p(lines / total)
    bent = (falls - np.log1p(product).sum(axis=0)).max(axis=1)
    whole = bent.clip(0) + lines
    straight = _pvalue(bent.clip(0)) if line and len(information) else np.nan
    return float(whole[0]), _pvalue(whole), straight


def _pvalue(statistics: Array) -> float:
    """Return the share of the later statistics that reach the first."""
    reached = int((statistics[1:] >= statistics[0]).sum())
    if reached >= _TAIL:
        return reached / _DRAWS
    top = np.sort(statistics[1:])[-5 * _TAIL :]
    scale = max(top.mean() - top[0], 2.0)  # no chi-square's tail falls faster in the end
    return float(_TAIL / _DRAWS * np.exp((top[-_TAIL] - statistics[0]) / scale))


@np.errstate(all="ignore")
def misfit(
    model: Model,
    params: Array,
    cov: Array,
    weight: float,
    sampled: bool,
    multipliers: Sequence[Array | None],
) -> list[float]:
    """Return each smooth's p-value for a pattern in its covariate that the curve has missed.

    The rows are put in narrow bins of the covariate, and the part's scores are added up in each.
    The sums' variances come from the scores themselves, so that overdispersion is no pattern. As
    in a Pearson statistic, the curve's degrees of freedom are taken from the number of bins.
    `multipliers` holds each smooth's numeric `by`, if it has one.
    """
    scores = np.hstack(
        [
            model.kernel.score(each.etas(params), each.y, each.trials)
            for first in range(0, len(model.y), _MOST_ROWS)
            for each in [model.take_rows(slice(first, first + _MOST_ROWS))]
        ]
    )
    weights = model.row_weights
    found = []
    for smooth, by in zip(model.smooths, multipliers, strict=True):
        design, part = smooth.basis(model.designs, by), scores[smooth.part]
        rows = np.flatnonzero(design[:, :2].any(axis=1) & (weights > 0))
        count = min(_BINS * (smooth.size + 1), len(rows) // _BIN_ROWS)
        if smooth.saturated or count <= smooth.size + 1:
            found.append(np.nan)
            continue
        # A cycle's first two bends are nearly a sine and a cosine, so their angle orders its rows.
        x: Any = np.arctan2(*design[rows, :2].T) if smooth.cyclic else design[rows, 0]
        bins = np.searchsorted(np.unique(np.quantile(x, np.arange(1, count) / count)), x)
        score, own = (part if by is None else part * by)[rows], weights[rows]
        sums = np.bincount(bins, own * score)
        variances = np.bincount(bins, own ** (1 + sampled) * score**2)
        # A bin that happens to hold no large count has a low sum and too low a variance together.
        sizes, window = np.bincount(bins, own ** (1 + sampled)), np.ones(min(5, len(sums)))
        pooled = np.convolve(variances, window, "same") / np.convolve(sizes, window, "same")
        variances = np.fmax(variances, sizes * pooled)
        used = variances > 1e-8 * variances.max()
        freedom = (
            used.sum() - axes(smooth, params, cov, weight).freedom - (smooth.size - smooth.rank)
        )
        statistic = (sums[used] ** 2 / variances[used]).sum()
        # A part at its limit has vanishing scores of one sign, which are no pattern either.
        unit = weight ** (1 + sampled) * (1 if by is None else np.mean(by[rows] ** 2))
        informed = variances.sum() > unit and freedom >= 1
        found.append(float(chdtrc(freedom, statistic)) if informed else np.nan)
    return found
