"""The constrained marginal zero-inflated binomial model of Ali, Diop and Dupuy (2022)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from zilib._typing import Array
from zilib.families import common
from zilib.families.foundations import BINOMIAL
from zilib.families.kernel import Kernel
from zilib.families.record import Coefficients, Family, Part, Starter

if TYPE_CHECKING:
    from numpy.random import Generator

_SUSCEPTIBLE = Part(
    "susceptible",
    "log",
    "the amount by which the odds of being susceptible exceed the odds of success; the larger "
    "it is, the fewer the excess zeros",
    low="every trial of a susceptible row succeeds, so responses are all or nothing. "
    "Model whether the response is zero, as a binomial with one trial.",
    high="no excess zeros. The fit is that of the binomial family; use that.",
    latent=True,
    role="zero",
)


def _starts(starter: Starter) -> list[Coefficients]:
    # The mean is that of a plain binomial regression, whose estimate is therefore consistent.
    prob = starter.fit(BINOMIAL, {"prob": "prob"})["prob"]
    return [{"prob": prob, "susceptible": starter.level("susceptible", 0.0)}]


def _sample(rng: Generator, etas: Sequence[Array], trials: Array | None) -> Array:
    eta, zeta = etas
    counts = common.draw_binomial(rng, trials, 1 - expit(-eta) * expit(zeta - eta))
    return common.with_zeros(rng, counts, -np.logaddexp(eta, zeta))


def _check(designs: Sequence[Array], trials: Array | None) -> str | None:
    """One trial succeeds with probability q whatever the second part is: it takes two."""
    if trials is not None and np.max(trials) >= 2:
        return None
    return (
        "No row has more than one trial, and a single trial says nothing about the part "
        "'susceptible'. Fit the binomial family, which has the same coefficients of 'prob'."
    )


MZIB = Family(
    "mzib",
    "Marginal zero-inflated binomial",
    (
        common.success_part("the probability of success over all rows, structural zeros too"),
        _SUSCEPTIBLE,
    ),
    Kernel("mzib"),
    made_of=("binomial", "zero inflation, marginalized"),
    starts=_starts,
    sample=_sample,
    support="trials",
    nests={"binomial": {"susceptible": np.inf}},
    check=_check,
)

FAMILIES = (MZIB,)
