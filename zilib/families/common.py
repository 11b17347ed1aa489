"""Parts, starting values and samplers that several families share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from zilib._typing import Array
from zilib.families.record import Limit, Part, Starter

if TYPE_CHECKING:
    from numpy.random import Generator

PROBABILITY_LINKS = ("probit", "cloglog")
_FAR = 8.0
"""A linear predictor beyond this stands for its limit."""

ALPHA = Part(
    "alpha",
    "log",
    "the overdispersion alpha, in the variance mu + alpha mu^2",
    low="no overdispersion. The fit is that of the Poisson version of this family; use that.",
    high="the overdispersion grows without bound. The counts are too skewed, or too few are "
    "positive, for a negative binomial; fit a simpler family.",
)
EXCESS_ZERO = Part(
    "zero",
    "logit",
    "the probability of a structural (excess) zero, which the count distribution does not produce",
    links=PROBABILITY_LINKS,
    low="no excess zeros. The fit is that of the family without zero inflation; use that.",
    high="every row is an excess zero. Check the response.",
    latent=True,
    role="excess zero",
)


def mean_part(name: str, models: str, *, latent: bool = False) -> Part:
    """Return a part for a mean count, on the log scale and scaled by the exposure."""
    return Part(
        name,
        "log",
        models,
        low="the mean falls to zero, so the counts are as small as the family allows. "
        "Fit a simpler family.",
        high="the mean grows without bound. Fit a simpler family, or check the largest counts.",
        exposed=True,
        latent=latent,
    )


MEAN = mean_part("mean", "the mean count")
COUNT = mean_part("count", "the mean count of rows that are not structural zeros")
CUT_COUNT = mean_part("count", "the mean of the count distribution before truncation at zero")


def logarithmic_limit(etas: Sequence[Array]) -> Limit | None:
    """Name the limit of a truncated negative binomial in which mu falls and alpha mu stays.

    The first predictor is log(mu), and the last is log(alpha).
    """
    if (etas[-1] < _FAR).any() or (etas[0] + etas[-1] < -_FAR).all():
        return None
    message = (
        "The positive counts follow the logarithmic series, the limit of a truncated negative "
        "binomial in which alpha grows without bound as the count mean falls to zero. Only their "
        "product is determined, so alpha and the intercept of the count part have no estimates. "
        "The likelihood, the other coefficients and the predictions of the response are valid. "
        "The Poisson version would fit worse; if the largest counts are right, keep this fit."
    )
    return Limit(message, ("count", "alpha"), void=False)


def success_part(models: str) -> Part:
    """Return the part for a probability of success."""
    return Part(
        "prob",
        "logit",
        models,
        links=PROBABILITY_LINKS,
        low="no trial succeeds. Check the response.",
        high="every trial that can succeed does. Model the zeros alone, as a binomial.",
        exposed=True,
    )


def mean_level(starter: Starter, part: str) -> Array:
    """Return the coefficients of the constant rate that matches the mean response."""
    nothing = starter.level(part, 0.0)
    exposure = starter.mean(lambda rows: np.exp(rows.eta(part, nothing)))
    return starter.level(part, np.log((starter.mean(lambda rows: rows.y) + 1e-3) / exposure))


def mean_start(starter: Starter, part: str) -> Array:
    """Return one step of reweighted least squares for a Poisson mean."""
    return starter.regress(
        part, lambda rows: np.log(rows.y + 0.5) - 0.5 / (rows.y + 0.5), lambda rows: rows.y + 0.5
    )


def positive_mean_start(starter: Starter, part: str, *, robust: bool = False) -> Array:
    """Return a start for a count mean from the positive rows alone.

    `robust` weights rows alike, as suits overdispersed counts, instead of by their size.
    """
    return starter.regress(
        part,
        lambda rows: np.log(np.maximum(rows.y, 0.6)),
        lambda rows: rows.y > 0 if robust else rows.y,
    )


def alpha_start(starter: Starter, part: str, mean: Array) -> Array:
    """Return a constant overdispersion that matches the spread of the positive rows."""

    def excess(y: Array, mu: Array) -> Array:
        return np.asarray((y > 0) * ((y - mu) ** 2 - mu) / (0.5 * (y + mu) + 1) ** 2)

    spread = starter.mean(lambda rows: excess(rows.y, np.exp(rows.eta(part, mean))))
    share = starter.mean(lambda rows: rows.y > 0)
    return starter.level("alpha", np.log(np.nan_to_num(2 * spread / share).clip(0.05, 3.0)))


def zero_level(starter: Starter, part: str, expected: Array | float) -> Array:
    """Return a constant probability for the zeros beyond the `expected` share."""
    excess = (starter.mean(lambda rows: rows.y == 0) - expected) / (1 - expected)
    return starter.level(part, logit(np.fmin(np.fmax(excess, 0.05), 0.95)))


def success_start(starter: Starter, part: str, *, positive: bool = False) -> Array:
    """Return a regression on empirical logits, of all rows or of the positive ones."""

    def odds(y: Array, trials: Array | None) -> tuple[Array, Array]:
        return y + 0.5, (1 if trials is None else trials) - y + 0.5

    def weight(y: Array, trials: Array | None) -> Array:
        successes, failures = odds(y, trials)
        return np.asarray(successes * failures / (successes + failures) * (y >= positive))

    return starter.regress(
        part,
        lambda rows: np.log(np.divide(*odds(rows.y, rows.trials))),
        lambda rows: weight(rows.y, rows.trials),
    )


def draw_negbin(rng: Generator, mean: Array, alpha: Array) -> Array:
    """Draw negative binomial counts, as Poisson counts with gamma means."""
    alpha = np.maximum(alpha, np.finfo(float).tiny)
    return np.asarray(rng.poisson(mean * (rng.standard_gamma(1 / alpha) * alpha)))


def draw_binomial(rng: Generator, trials: Array | None, probability: Array) -> Array:
    """Draw binomial counts; without trials, one each."""
    return np.asarray(rng.binomial(1 if trials is None else trials.astype(np.int64), probability))


def with_zeros(rng: Generator, counts: Array, log_odds: Array) -> Array:
    """Replace counts by zeros, with the given log odds."""
    return np.where(rng.random(np.shape(counts)) < expit(log_odds), 0, counts)
