"""The families of the zero-tests chapter: generalized Poisson and zero-modified counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from zilib._typing import Array
from zilib.errors import DataError
from zilib.families import common
from zilib.families.foundations import HURDLE_POISSON
from zilib.families.kernel import Kernel
from zilib.families.record import Coefficients, Family, Part, Rows, Starter

if TYPE_CHECKING:
    from numpy.random import Generator

_COUNT = common.mean_part("count", "the mean of the count distribution before zeros are modified")
_PHI = Part(
    "phi",
    "identity",
    "the dispersion phi, in the count distribution's variance phi^2 mu",
    links=("log",),
    high="the dispersion grows without bound. The counts are too skewed, or too few are "
    "positive, for a generalized Poisson; fit a simpler family.",
)
_OMEGA = Part(
    "omega",
    "identity",
    "the zero modification omega: positive for more zeros than the count distribution gives, "
    "negative for fewer",
    links=("logit", *common.PROBABILITY_LINKS),
    low="no excess zeros. The fit is that of the family without zero modification; use that, or "
    "the identity link, which allows too few zeros.",
    high="every row is an excess zero. Check the response.",
    role="zero",
)
_DISPERSION_LIMITS = {
    "phi": "phi has fallen to 1/2, the least that the generalized Poisson allows. The counts vary "
    "too little for it; if they have a known maximum, fit a binomial family.",
    "support": "on the rows with the smallest mean, phi has fallen to 1 - mu/4; any lower, and "
    "the probabilities would not add up to one. The counts vary too little for a generalized "
    "Poisson with so small a mean; consider a Poisson or binomial family.",
}
_ZERO_LIMITS = {
    "zeros": "omega is as low as it can be, so that a zero is impossible on the rows with the "
    "largest mean. Where some means are large this is common without any lack of zeros; to test "
    "for one, use zero_tests(fit, bootstrap=999). A hurdle family has no such limit.",
    "positives": "omega has reached one on some rows, where only zeros are then possible. Remove "
    "the columns that single out these rows from the omega part, or give it a logit link.",
    "floor": "omega has fallen to -100, the least that zilib allows, on its way to minus infinity "
    "with the count mean going to zero. The positive counts are mostly ones, or extremely skewed; "
    "fit a hurdle family, or check the largest counts.",
}


def _phi_start(starter: Starter, part: str, mean: Array, *, positive: bool = False) -> Array:
    """Return a dispersion from squared differences of roots, which no outlier dominates.

    It is above one, where every count is possible and no constraint binds.
    """

    def squares(rows: Rows) -> Array:
        root = np.exp(rows.eta(part, mean) / 2)
        return np.asarray((rows.y >= positive) * 4 * (np.sqrt(rows.y) - root) ** 2)

    spread = starter.mean(squares) / starter.mean(lambda rows: rows.y >= positive)
    return np.asarray(np.sqrt(np.nan_to_num(spread)).clip(1.1))


def _omega_start(starter: Starter, count: Array, phi: Array | float) -> Array:
    """Return the share of zeros beyond those expected; a positive omega is always feasible."""
    expected = starter.mean(lambda rows: np.exp(-np.exp(rows.eta("count", count)))) ** (1 / phi)
    excess = (starter.mean(lambda rows: rows.y == 0) - expected) / (1 - expected)
    return starter.level("omega", np.nan_to_num(excess).clip(0.05, 0.95))


def _gp_starts(starter: Starter) -> list[Coefficients]:
    mean = starter.regress("mean", lambda rows: np.log(rows.y + 0.5))
    return [{"mean": mean, "phi": starter.level("phi", _phi_start(starter, "mean", mean))}]


def _zmp_starts(starter: Starter) -> list[Coefficients]:
    count = common.positive_mean_start(starter, "count")
    return [{"count": count, "omega": _omega_start(starter, count, 1.0)}]


def _zmgp_starts(starter: Starter) -> list[Coefficients]:
    """Let omega explain the zeros, then let phi: the likelihood can have a peak for each."""
    count = common.positive_mean_start(starter, "count", robust=True)
    phi = _phi_start(starter, "count", count, positive=True)
    pooled = starter.regress("count", lambda rows: np.log(rows.y + 0.5))
    return [
        {
            "count": count,
            "phi": starter.level("phi", phi),
            "omega": _omega_start(starter, count, phi),
        },
        {
            "count": pooled,
            "phi": starter.level("phi", _phi_start(starter, "count", pooled)),
            "omega": starter.level("omega", 0.01),
        },
    ]


def _positive_poisson(rng: Generator, mean: Array) -> Array:
    return HURDLE_POISSON.sample(rng, [np.log(mean), np.full(mean.shape, -np.inf)], None)


def _overdispersed(rng: Generator, mean: Array, phi: Array) -> Array:
    """Draw positive counts for phi >= 1, as the sizes of branching processes.

    There are Poisson(mean / phi) founders, and everyone has Poisson(1 - 1 / phi) children.
    """
    total = _positive_poisson(rng, mean / phi)
    alive, fertility = np.flatnonzero(phi > 1), 1 - 1 / phi
    generation = total[alive]
    while len(alive):
        generation = rng.poisson(generation * fertility[alive])
        (left,) = generation.nonzero()
        alive, generation = alive[left], generation[left]
        total[alive] += generation
    return total


def _log_ratio(y: Array, mean: Array, phi: Array) -> Array:
    """Return the log of the generalized Poisson probability over the Poisson one."""
    shrunk = np.maximum(1 + (phi - 1) * y / mean, 0)
    return np.asarray(xlogy(y - 1, shrunk) - y * np.log(phi) + (phi - 1) * (mean - y) / phi)


def _underdispersed(rng: Generator, mean: Array, phi: Array) -> Array:
    """Draw positive counts for phi < 1, by rejection from the Poisson with the same mean.

    The log ratio is concave in y, with its peak between mean and mean + 1.
    """
    peak = _log_ratio(np.floor(mean) + np.arange(3)[:, None], mean, phi).max(axis=0)
    counts, waiting = np.zeros(len(mean), dtype=np.int64), np.arange(len(mean))
    while len(waiting):
        counts[waiting] = _positive_poisson(rng, mean[waiting])
        shortfall = peak[waiting] - _log_ratio(counts[waiting], mean[waiting], phi[waiting])
        waiting = waiting[rng.standard_exponential(len(waiting)) < shortfall]
    return counts


def _draw(rng: Generator, eta: Array, phi: Array | float, omega: Array | float) -> Array:
    """Decide whether each count is zero, and then draw the others: omega may have either sign."""
    mean, phi, omega = np.broadcast_arrays(np.exp(eta), phi, omega)
    positive = (omega - 1) * np.expm1(-mean / phi)
    # The margin admits an omega that is on its bound, to rounding.
    valid = (phi >= np.maximum(0.5, 1 - mean / 4)) & (omega <= 1) & (positive <= 1 + 1e-12)
    if not valid.all():
        at = np.unravel_index(valid.argmin(), valid.shape)
        raise DataError(
            f"There is no distribution to draw from at mu = {mean[at]:.4g}, phi = {phi[at]:.4g}, "
            f"omega = {omega[at]:.4g}: phi must be at least 1/2 and 1 - mu/4, and omega must leave "
            "the probability of a zero between 0 and 1. Stay within the range of the fitted rows."
        )
    drawn, counts = rng.random(mean.shape) < positive, np.zeros(mean.shape, dtype=np.int64)
    for side, sampler in ((phi >= 1, _overdispersed), (phi < 1, _underdispersed)):
        if (rows := drawn & side).any():
            counts[rows] = sampler(rng, mean[rows], phi[rows])
    return counts


GP = Family(
    "gp",
    "Generalized Poisson",
    (common.mean_part("mean", "the mean count"), _PHI),
    Kernel("gp"),
    made_of=("generalized Poisson", "plain"),
    starts=_gp_starts,
    sample=lambda rng, etas, _: _draw(rng, etas[0], etas[1], 0.0),
    nests={"poisson": {"phi": 1.0}},
    limits=_DISPERSION_LIMITS,
)
ZMP = Family(
    "zmp",
    "Zero-modified Poisson",
    (_COUNT, _OMEGA),
    Kernel("zmp"),
    made_of=("Poisson", "zero modification"),
    starts=_zmp_starts,
    sample=lambda rng, etas, _: _draw(rng, etas[0], 1.0, etas[1]),
    nests={"poisson": {"omega": 0.0}},
    limits=_ZERO_LIMITS,
    implied=dict.fromkeys(_ZERO_LIMITS, "omega"),
)
ZMGP = Family(
    "zmgp",
    "Zero-modified generalized Poisson",
    (_COUNT, _PHI, _OMEGA),
    Kernel("zmgp"),
    made_of=("generalized Poisson", "zero modification"),
    starts=_zmgp_starts,
    sample=lambda rng, etas, _: _draw(rng, *etas),
    nests={"zmp": {"phi": 1.0}, "gp": {"omega": 0.0}, "poisson": {"phi": 1.0, "omega": 0.0}},
    limits={**_DISPERSION_LIMITS, **_ZERO_LIMITS},
    implied=ZMP.implied,
)

FAMILIES = (GP, ZMP, ZMGP)
