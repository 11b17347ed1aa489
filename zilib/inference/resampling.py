"""How every bootstrap draws: rows, sampling units or new responses, a stack at a time.

Sampling units follow the rescaled bootstrap of Rao and Wu (1988): of a stratum's n units, n - 1 are
drawn with replacement, and each draw has the weight n / (n - 1).
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from zilib._progress import tracked
from zilib._typing import Array
from zilib.engine.model import Model
from zilib.errors import ConvergenceWarning, DataError
from zilib.inference.fit import Fit

if TYPE_CHECKING:
    from numpy.random import Generator


BATCH_ROWS = 500_000
"""Bootstrap samples are drawn and fitted this many rows at a time."""
_TIED = 1e-6
"""Statistics this close count as equal; without covariates, ties are common."""


def generator(rng: Any) -> Generator:
    """Return the generator that the argument `rng` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise DataError(f"`rng` must be a NumPy Generator or a seed; got {rng!r}.") from None


def check_count(name: str, count: Any, least: int = 0) -> None:
    """Refuse a number of samples that is not whole, or too small."""
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
        floor = f" of at least {least}" if least else " of samples"
        raise DataError(f"`{name}` must be a whole number{floor}, such as 999; got {count!r}.")


def by_design(fit: Fit) -> bool:
    """Return whether the fit's covariance rests on how the rows were sampled, not on the model."""
    return fit.estimates.cov_type not in ("observed", "expected")


def has_sampling_weights(fit: Fit) -> bool:
    """Return whether the fit has weights that do not count observations."""
    return fit.estimates.total_weight is not None and by_design(fit)


def has_units(fit: Fit) -> bool:
    """Return whether the fit has clusters or strata."""
    if fit.prepared is None:
        return fit.estimates.cov_type in ("clustered", "stratified", "jackknife")
    return fit.prepared.cluster is not None or fit.prepared.strata is not None


def batches(count: int, together: int, *, progress: bool = False) -> Iterator[int]:
    """Yield the sizes of the batches of `count` samples; with a bar if they take long."""
    together = max(1, together)
    sizes = [min(together, count - first) for first in range(0, count, together)]
    return tracked(sizes, "resamples", sizes) if progress else iter(sizes)


def draw_counts(
    rng: Generator, resamples: int, size: int, frequencies: Array | None = None
) -> Array:
    """Return how often each of `size` rows is drawn; a row stands for its frequency of subjects."""
    if frequencies is not None:
        total = frequencies.sum()
        return rng.multinomial(round(total), frequencies / total, resamples).astype(float)
    drawn = rng.integers(size, size=(resamples, size)) + size * np.arange(resamples)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)


def units_of(cluster: Array, strata: Array | None) -> tuple[Array, Array]:
    """Number each row's sampling unit, stratum by stratum, and count each stratum's units."""
    strata = np.zeros(len(cluster), dtype=np.int64) if strata is None else strata.astype(np.int64)
    width = int(cluster.max()) + 1
    keys, unit = np.unique(strata * width + cluster, return_inverse=True)
    return unit, np.unique(keys // width, return_counts=True)[1]


def draw_units(rng: Generator, resamples: int, cluster: Array, strata: Array | None) -> Array:
    """Return how often each row is drawn when whole clusters are, within their strata."""
    unit, sizes = units_of(cluster, strata)
    counts = []
    for size, alike in groupby(sizes.tolist()):
        # Drawing one unit fewer than there are keeps small strata from understating the variance.
        drawn = max(size - 1, 1)
        times = rng.multinomial(drawn, np.full(size, 1 / size), (len(list(alike)), resamples))
        counts.append(times.transpose(1, 0, 2).reshape(resamples, -1) * size / drawn)
    return np.hstack(counts)[:, unit]


def draw_weights(fit: Fit, resamples: int, rng: Generator) -> Array:
    """Return the weights, shaped (resamples, rows), of resamples that follow the fit's design."""
    prepared, weights, size = fit.data, fit.model.weights, len(fit.model.y)
    if not by_design(fit):
        if weights is not None and weights.sum() < 2:
            raise DataError(
                'The weights sum to less than 2. For sampling weights use cov="robust".'
            )
        return draw_counts(rng, resamples, size, weights)
    units = np.arange(size) if prepared.cluster is None else prepared.cluster
    counts = draw_units(rng, resamples, units, prepared.strata)
    return counts if weights is None else counts * weights


def unweighted(model: Model) -> Model:
    """Repeat each row as often as its weight says: every observation needs its own draw."""
    if model.weights is None:
        return model
    if (model.weights % 1).any():
        raise DataError("The bootstrap needs `weights` that are whole numbers of observations.")
    if (total := model.weights.sum()) > max(BATCH_ROWS, len(model.y)):
        raise DataError(
            f"The weights stand for {total:,.0f} observations, and a parametric bootstrap expands "
            f"them to at most {BATCH_ROWS:,}. It is meant for small samples."
        )
    repeated = np.repeat(np.arange(len(model.y)), model.weights.astype(np.int64))
    return replace(model.take_rows(repeated), weights=None)


def draw_responses(model: Model, params: Array, samples: int, rng: Generator) -> Array:
    """Return responses, shaped (samples, rows), drawn from a model without weights."""
    etas = [np.broadcast_to(eta, (samples, len(model.y))) for eta in model.etas(params)]
    return model.family.draw(model.links, etas, model.trials, rng).astype(float)


def rank_pvalues(observed: Array, drawn: Array) -> Array:
    """Return the share of statistics, the observed one among them, that reach the observed one."""
    reached = (drawn >= observed * (1 - _TIED) - _TIED).sum(axis=0)
    return np.where(np.isnan(observed), np.nan, (1 + reached) / (1 + (~np.isnan(drawn)).sum(0)))


def warn_of_failures(failures: int, count: int, what: str, stacklevel: int) -> None:
    """Warn if more than one sample in a hundred was lost; `stacklevel` counts from the caller."""
    if failures > 0.01 * count:
        message = (
            f"{failures} of {count} bootstrap samples could not be fitted and were left out, so "
            f"the bootstrap {what} are rough. The data may be too few for the model."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)


def count_statuses(status: Array) -> dict[str, int]:
    """Return how many fits ended in each way."""
    return {name: int((status == name).sum()) for name in ("interior", "boundary", "failed")}
