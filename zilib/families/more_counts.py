"""The families of the chapter on more counts: truncated at zero, and NB1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from zilib._typing import Array
from zilib.families import common
from zilib.families.common import ALPHA, COUNT, CUT_COUNT, EXCESS_ZERO, MEAN
from zilib.families.foundations import HURDLE_NEGBIN, HURDLE_POISSON
from zilib.families.kernel import Kernel
from zilib.families.record import Coefficients, Family, Rows, Starter

if TYPE_CHECKING:
    from numpy.random import Generator

_LINEAR_ALPHA = replace(ALPHA, models="the overdispersion alpha, in the variance mu (1 + alpha)")


def _truncated_negbin_starts(starter: Starter) -> list[Coefficients]:
    count = common.positive_mean_start(starter, "count", robust=True)
    return [{"count": count, "alpha": common.alpha_start(starter, "count", count)}]


def _linear_alpha(starter: Starter, part: str, mean: Array, least: int) -> Array:
    """Return NB1's alpha from the counts of at least `least`, by roots that no outlier rules."""

    def squares(rows: Rows) -> Array:
        root = np.exp(rows.eta(part, mean) / 2)
        return np.asarray((rows.y >= least) * 4 * (np.sqrt(rows.y) - root) ** 2)

    spread = starter.mean(squares) / starter.mean(lambda rows: rows.y >= least)
    return np.asarray((np.nan_to_num(spread) - 1).clip(0.2))


def _negbin1_starts(starter: Starter) -> list[Coefficients]:
    mean = starter.regress("mean", lambda rows: np.log(rows.y + 0.5))
    alpha = _linear_alpha(starter, "mean", mean, 0)
    return [{"mean": mean, "alpha": starter.level("alpha", np.log(alpha))}]


def _zinb1_starts(starter: Starter) -> list[Coefficients]:
    count = common.positive_mean_start(starter, "count", robust=True)
    alpha = _linear_alpha(starter, "count", count, 1)
    poisson = starter.mean(lambda rows: np.exp(-np.exp(rows.eta("count", count))))
    zero = common.zero_level(starter, "zero", poisson ** (np.log1p(alpha) / alpha))
    return [{"count": count, "zero": zero, "alpha": starter.level("alpha", np.log(alpha))}]


def _draw_truncated(rng: Generator, etas: Sequence[Array], _: Array | None) -> Array:
    """Draw from the hurdle that has no zeros."""
    hurdle = HURDLE_NEGBIN if etas[1:] else HURDLE_POISSON
    return hurdle.sample(rng, [etas[0], np.full(np.shape(etas[0]), -np.inf), *etas[1:]], None)


def _draw_negbin1(rng: Generator, etas: Sequence[Array], _: Array | None) -> Array:
    return common.draw_negbin(rng, np.exp(etas[0]), np.exp(np.minimum(etas[1] - etas[0], 700)))


TRUNCATED_POISSON = Family(
    "truncated_poisson",
    "Zero-truncated Poisson",
    (CUT_COUNT,),
    Kernel("truncated_poisson"),
    made_of=("Poisson", "zero truncation"),
    starts=lambda starter: [{"count": common.positive_mean_start(starter, "count")}],
    sample=_draw_truncated,
    truncated=True,
)
TRUNCATED_NEGBIN = Family(
    "truncated_negbin",
    "Zero-truncated negative binomial",
    (CUT_COUNT, ALPHA),
    Kernel("truncated_negbin"),
    made_of=("negative binomial", "zero truncation"),
    starts=_truncated_negbin_starts,
    sample=_draw_truncated,
    truncated=True,
    nests={"truncated_poisson": {"alpha": -np.inf}},
    degenerate=common.logarithmic_limit,
)
NEGBIN1 = Family(
    "negbin1",
    "Negative binomial (NB1)",
    (MEAN, _LINEAR_ALPHA),
    Kernel("negbin1"),
    made_of=("negative binomial, NB1", "plain"),
    starts=_negbin1_starts,
    sample=_draw_negbin1,
    nests={"poisson": {"alpha": -np.inf}},
)
ZINB1 = Family(
    "zinb1",
    "Zero-inflated negative binomial (NB1)",
    (COUNT, EXCESS_ZERO, _LINEAR_ALPHA),
    Kernel("zinb1"),
    made_of=("negative binomial, NB1", "zero inflation"),
    starts=_zinb1_starts,
    sample=lambda rng, etas, _: common.with_zeros(
        rng, _draw_negbin1(rng, etas[::2], None), etas[1]
    ),
    nests={
        "zip": {"alpha": -np.inf},
        "negbin1": {"zero": -np.inf},
        "poisson": {"zero": -np.inf, "alpha": -np.inf},
    },
)

FAMILIES = (TRUNCATED_POISSON, TRUNCATED_NEGBIN, NEGBIN1, ZINB1)
