"""The families of the foundations chapter: plain, zero-inflated and hurdle counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from zilib._typing import Array
from zilib.families import common
from zilib.families.binary import one_trial_check, one_trial_starts
from zilib.families.common import ALPHA, EXCESS_ZERO, draw_binomial, draw_negbin, with_zeros
from zilib.families.kernel import Kernel
from zilib.families.record import Coefficients, Family, Part, Starter

if TYPE_CHECKING:
    from numpy.random import Generator

_ANY_ZERO = Part(
    "zero",
    "logit",
    "the probability of a zero",
    links=common.PROBABILITY_LINKS,
    low="there are no zeros. Check the response.",
    high="every row is zero. Check the response.",
    role="zero",
)


def _negbin_starts(starter: Starter) -> list[Coefficients]:
    mean = starter.regress("mean", lambda rows: np.log(rows.y + 0.5))
    return [{"mean": mean, "alpha": common.alpha_start(starter, "mean", mean)}]


def _zip_starts(starter: Starter) -> list[Coefficients]:
    count = common.positive_mean_start(starter, "count")
    expected = starter.mean(lambda rows: np.exp(-np.exp(rows.eta("count", count))))
    return [{"count": count, "zero": common.zero_level(starter, "zero", expected)}]


def _zinb_starts(starter: Starter) -> list[Coefficients]:
    count = common.positive_mean_start(starter, "count", robust=True)
    expected = starter.mean(lambda rows: (1 + 0.5 * np.exp(rows.eta("count", count))) ** -2)
    return [
        {
            "count": count,
            "zero": common.zero_level(starter, "zero", expected),
            "alpha": common.alpha_start(starter, "count", count),
        }
    ]


def _zib_starts(starter: Starter) -> list[Coefficients]:
    if (starter.least(lambda rows: -np.asarray(rows.trials)) == -1).all():
        return one_trial_starts(starter)
    # Positive rows of one trial say nothing about the probability; all rows say something.
    return [
        {
            "prob": common.success_start(starter, "prob", positive=positive),
            "zero": common.zero_level(starter, "zero", expected),
        }
        for positive, expected in ((True, 0.1), (False, 0.9))
    ]


def _hurdle_poisson_starts(starter: Starter) -> list[Coefficients]:
    count = common.positive_mean_start(starter, "count")
    return [{"count": count, "zero": common.zero_level(starter, "zero", 0.0)}]


def _hurdle_negbin_starts(starter: Starter) -> list[Coefficients]:
    return [{**_zinb_starts(starter)[0], "zero": common.zero_level(starter, "zero", 0.0)}]


def _draw_hurdle_poisson(rng: Generator, etas: Sequence[Array], _: Array | None) -> Array:
    """Draw the time of the first event, given that there is one, and then the other events."""
    mean = np.exp(etas[0])
    remaining = mean + np.log1p(rng.random(mean.shape) * np.expm1(-mean))
    return with_zeros(rng, 1 + rng.poisson(np.maximum(remaining, 0)), etas[1])


def _draw_hurdle_negbin(rng: Generator, etas: Sequence[Array], _: Array | None) -> Array:
    """As for the Poisson; given a first event at time t, the rate has a gamma posterior."""
    mean, alpha = np.exp(etas[0]), np.maximum(np.exp(etas[2]), 1e-100)
    positive = -np.expm1(-np.log1p(alpha * mean) / alpha)
    elapsed = np.expm1(-alpha * np.log1p(-rng.random(mean.shape) * positive)) / alpha
    rate = rng.standard_gamma(1 / alpha + 1) / (1 / alpha + elapsed)
    return with_zeros(rng, 1 + rng.poisson(rate * np.maximum(mean - elapsed, 0)), etas[1])


POISSON = Family(
    "poisson",
    "Poisson",
    (common.MEAN,),
    Kernel("poisson"),
    made_of=("Poisson", "plain"),
    starts=lambda starter: [{"mean": common.mean_start(starter, "mean")}],
    sample=lambda rng, etas, _: np.asarray(rng.poisson(np.exp(etas[0]))),
)
NEGBIN = Family(
    "negbin",
    "Negative binomial",
    (common.MEAN, ALPHA),
    Kernel("negbin"),
    made_of=("negative binomial", "plain"),
    starts=_negbin_starts,
    sample=lambda rng, etas, _: draw_negbin(rng, np.exp(etas[0]), np.exp(etas[1])),
    nests={"poisson": {"alpha": -np.inf}},
)
BINOMIAL = Family(
    "binomial",
    "Binomial",
    (common.success_part("the probability of success in each trial"),),
    Kernel("binomial"),
    made_of=("binomial", "plain"),
    starts=lambda starter: [{"prob": common.success_start(starter, "prob")}],
    sample=lambda rng, etas, trials: draw_binomial(rng, trials, expit(etas[0])),
    support="trials",
)
ZIP = Family(
    "zip",
    "Zero-inflated Poisson",
    (common.COUNT, EXCESS_ZERO),
    Kernel("zip"),
    made_of=("Poisson", "zero inflation"),
    starts=_zip_starts,
    sample=lambda rng, etas, _: with_zeros(rng, POISSON.sample(rng, etas[:1], None), etas[1]),
    nests={"poisson": {"zero": -np.inf}},
    forms=("zmp", "mzip"),
)
ZINB = Family(
    "zinb",
    "Zero-inflated negative binomial",
    (common.COUNT, EXCESS_ZERO, ALPHA),
    Kernel("zinb"),
    made_of=("negative binomial", "zero inflation"),
    starts=_zinb_starts,
    sample=lambda rng, etas, _: with_zeros(rng, NEGBIN.sample(rng, etas[::2], None), etas[1]),
    nests={
        "zip": {"alpha": -np.inf},
        "negbin": {"zero": -np.inf},
        "poisson": {"zero": -np.inf, "alpha": -np.inf},
    },
    forms=("mzinb",),
)
ZIB = Family(
    "zib",
    "Zero-inflated binomial",
    (
        common.success_part("the probability of success in rows that are not structural zeros"),
        EXCESS_ZERO,
    ),
    Kernel("zib"),
    made_of=("binomial", "zero inflation"),
    starts=_zib_starts,
    sample=lambda rng, etas, m: with_zeros(rng, BINOMIAL.sample(rng, etas[:1], m), etas[1]),
    support="trials",
    nests={"binomial": {"zero": -np.inf}},
    check=one_trial_check,
)
HURDLE_POISSON = Family(
    "hurdle_poisson",
    "Hurdle Poisson",
    (common.CUT_COUNT, _ANY_ZERO),
    Kernel("hurdle_poisson"),
    made_of=("Poisson", "a hurdle at zero"),
    starts=_hurdle_poisson_starts,
    sample=_draw_hurdle_poisson,
    needs_zeros=True,
)
HURDLE_NEGBIN = Family(
    "hurdle_negbin",
    "Hurdle negative binomial",
    (common.CUT_COUNT, _ANY_ZERO, ALPHA),
    Kernel("hurdle_negbin"),
    made_of=("negative binomial", "a hurdle at zero"),
    starts=_hurdle_negbin_starts,
    sample=_draw_hurdle_negbin,
    needs_zeros=True,
    nests={"hurdle_poisson": {"alpha": -np.inf}},
    degenerate=common.logarithmic_limit,
)

FAMILIES = (POISSON, NEGBIN, BINOMIAL, ZIP, ZINB, ZIB, HURDLE_POISSON, HURDLE_NEGBIN)
