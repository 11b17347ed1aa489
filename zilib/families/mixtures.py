"""The families of the chapter on marginalized mixtures, with their chain of starting values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, log_expit

from zilib._typing import Array
from zilib.families import common
from zilib.families.common import ALPHA, EXCESS_ZERO
from zilib.families.foundations import BINOMIAL, NEGBIN, POISSON, ZINB, ZIP
from zilib.families.kernel import Kernel
from zilib.families.record import Coefficients, Family, Limit, Part, RowFunction, Rows, Starter

if TYPE_CHECKING:
    from numpy.random import Generator

_LINK_STEPS = 1
"""Newton steps for each model in the chain of starting values; it need not converge."""
_EM_STEPS = 1

_OVERALL = common.mean_part("mean", "the overall mean count, over both classes")
_CLASS1, _CLASS2 = (
    replace(
        common.mean_part(f"class{number}", f"the mean count of class {number}", latent=True),
        low=f"class {number} produces only zeros, so the model is a zero-inflated one. "
        "Fit that instead.",
    )
    for number in (1, 2)
)
_SHARE = Part(
    "pi",
    "logit",
    "the probability of belonging to class 1",
    links=common.PROBABILITY_LINKS,
    low="class 1 is empty. Fit a family with one class.",
    high="class 2 is empty. Fit a family with one class.",
    latent=True,
)
_EMPTY, _ONLY_ZEROS = {"pi": -np.inf, "class1": np.nan}, {"class1": -np.inf}
"""The two ways for a mixture to lose its first class."""
_OTHER_EMPTY = {"poisson": {"pi": np.inf, "class2": np.nan, "alpha": np.nan}}
"""A plain mixture is also a Poisson when its second class is empty."""
_MEMBERSHIP = replace(BINOMIAL, parts=(_SHARE,)), (2,)
"""A binomial regression in which the exposure has no place."""
_ONE_CLASS = (
    "The two classes coincide, so the data show no second class and the classes have no estimates "
    "of their own. Fit a Poisson regression."
)
_CLASS2_LIMIT = {
    "class2": "the implied mean of class 2 falls to zero on some row, where class 1 alone "
    "accounts for the overall mean. Give class 1 fewer covariates, or fit the plain mixture."
}


def _inflated_starts(starter: Starter, inflated: Family) -> list[Coefficients]:
    """Take the mean from a negative binomial fit, and the rest from the zero-inflated one."""
    parts = {name: "mean" if name == "count" else name for name in inflated.part_names}
    rest = starter.fit(inflated, parts, steps=_LINK_STEPS)
    mean = starter.fit(NEGBIN, {"mean": "mean"}, steps=_LINK_STEPS)["mean"]
    return [{**rest, "mean": mean}]


def _expectation(family: Family, current: Coefficients) -> RowFunction:
    """Return each row's probability of class 1, given its count."""

    def posterior(rows: Rows) -> Array:
        etas = [rows.eta(name, current[name]) for name in family.part_names]
        return family.kernel.posterior(etas, rows.y)

    return posterior


def _maximization(
    starter: Starter,
    count: Family,
    posterior: RowFunction,
    current: Coefficients | None,
    *,
    steps: int,
) -> Coefficients:
    """Fit each class to the rows weighted by `posterior`, in at most `steps` Newton steps.

    `count` is the family of class 2. The share of class 1 becomes the mean posterior: the exact
    maximum when the mixing probability has no covariates, and a safe start when it has.
    """
    second_parts = {"mean": "class2", **dict(zip(count.part_names[1:], ["alpha"], strict=False))}
    share = starter.mean(posterior).clip(1e-9, 1 - 1e-9)
    updated = {"pi": starter.level("pi", np.log(share) - np.log1p(-share))}
    for family, parts, weight in (
        (POISSON, {"mean": "class1"}, posterior),
        (count, second_parts, lambda rows: 1 - posterior(rows)),
    ):
        start = None if current is None else {own: current[name] for own, name in parts.items()}
        fitted = starter.fit(family, parts, weight=weight, start=start, steps=steps)
        updated |= {name: fitted[own] for own, name in parts.items()}
    return updated


def _plain_starts(starter: Starter, count: Family) -> list[Coefficients]:
    """Split the rows at a Poisson fit and run EM, with the low counts in class 1, then class 2."""
    mean = starter.fit(POISSON, {"mean": "class2"}, steps=_LINK_STEPS)["mean"]

    def low(rows: Rows) -> Array:
        return np.asarray(0.02 + 0.96 * (rows.y < np.exp(rows.eta("class2", mean))))

    splits = [low, lambda rows: 1 - low(rows)]
    if count is POISSON and starter.same_design("class1", "class2"):
        del splits[1]  # The other labelling is the same model.
    family = POIS_POIS if count is POISSON else NB_POIS
    starts = []
    for split in splits:
        start = _maximization(starter, count, split, None, steps=1)
        for _ in range(_EM_STEPS):
            start = _maximization(starter, count, _expectation(family, start), start, steps=1)
        starts.append(start)
    return starts


def _marginal_starts(starter: Starter, plain: Family) -> list[Coefficients]:
    """Take the mean from the previous marginalized model, and the rest from the plain mixture."""
    if plain is POIS_POIS:
        previous, borrowed = MZINB, {"mean": "mean", "zero": "class1"}
    else:
        previous, borrowed = MPOIS_POIS, {name: name for name in MPOIS_POIS.part_names}
    mean = starter.fit(previous, borrowed, steps=_LINK_STEPS)["mean"]
    parts = {name: "mean" if name == "class2" else name for name in plain.part_names}
    starts = starter.fit_each(plain, parts, steps=_LINK_STEPS)
    if len(starts) == 1:
        # The labellings are alike in the plain mixture, but not once class 2 is implied.
        only = starts[0]
        starts.append({"class1": only["class2"], "pi": -only["pi"]})
    return [_feasible(starter, {**start, "mean": mean}) for start in starts]


def _feasible(starter: Starter, start: Coefficients) -> Coefficients:
    """Lower class 1 until it accounts for at most nine tenths of the mean on every row."""

    def room(rows: Rows) -> Array:
        mean, first, share = (rows.eta(name, start[name]) for name in ("mean", "class1", "pi"))
        return np.asarray(np.log(0.9) + mean - first - log_expit(share))

    lowering = starter.level("class1", np.minimum(starter.least(room), 0))
    return {**start, "class1": start["class1"] + lowering}


def _latent_mean(etas: Sequence[Array]) -> list[Array]:
    """Return the predictors of the zero-inflated model that has this overall mean."""
    # A row that is certain to be zero may have a latent mean too large to draw from.
    return [np.where(etas[1] > 30, 0, etas[0] - log_expit(-etas[1])), *etas[1:]]


def _coincide(etas: Sequence[Array]) -> bool:
    """Return whether the first two parts are equal, with no overdispersion to tell them apart."""
    return bool(np.abs(etas[0] - etas[1]).max() < 0.01 and all((e < -8).all() for e in etas[3:]))


def _plain_degenerate(etas: Sequence[Array]) -> Limit | None:
    return Limit(_ONE_CLASS, ("class1", "class2", "pi")) if _coincide(etas) else None


def _marginal_degenerate(etas: Sequence[Array]) -> Limit | None:
    return Limit(_ONE_CLASS, ("class1", "pi")) if _coincide(etas) else None


def _draw_mixture(rng: Generator, etas: Sequence[Array], _: Array | None) -> Array:
    # A class that is never drawn may have a mean too large to draw from.
    member = rng.random(np.shape(etas[2])) < expit(etas[2])
    first = POISSON.sample(rng, [np.where(member, etas[0], 0)], None)
    rest = [np.where(member, 0, eta) for eta in (etas[1], *etas[3:])]
    return np.where(member, first, (NEGBIN if etas[3:] else POISSON).sample(rng, rest, None))


def _draw_marginal(rng: Generator, etas: Sequence[Array], _: Array | None) -> Array:
    second = MPOIS_POIS.kernel.quantity("class2", etas[:3])[0]
    return _draw_mixture(rng, [etas[1], np.log(second), *etas[2:]], None)


MZIP = Family(
    "mzip",
    "Marginalized zero-inflated Poisson",
    (_OVERALL, EXCESS_ZERO),
    Kernel("mzip"),
    made_of=("Poisson", "zero inflation, marginalized"),
    starts=lambda starter: _inflated_starts(starter, ZIP),
    sample=lambda rng, etas, _: ZIP.sample(rng, _latent_mean(etas), None),
    nests={"poisson": {"zero": -np.inf}},
)
MZINB = Family(
    "mzinb",
    "Marginalized zero-inflated negative binomial",
    (_OVERALL, EXCESS_ZERO, ALPHA),
    Kernel("mzinb"),
    made_of=("negative binomial", "zero inflation, marginalized"),
    starts=lambda starter: _inflated_starts(starter, ZINB),
    sample=lambda rng, etas, _: ZINB.sample(rng, _latent_mean(etas), None),
    nests={"mzip": {"alpha": -np.inf}, "negbin": {"zero": -np.inf}},
)
POIS_POIS = Family(
    "pois_pois",
    "Poisson-Poisson mixture",
    (_CLASS1, _CLASS2, _SHARE),
    Kernel("pois_pois"),
    made_of=("Poisson", "a second class"),
    starts=lambda starter: _plain_starts(starter, POISSON),
    sample=_draw_mixture,
    degenerate=_plain_degenerate,
    nests={"poisson": _EMPTY, "zip": _ONLY_ZEROS},
    also_nests=_OTHER_EMPTY,
    regressions=((POISSON, (0,)), (POISSON, (1,)), _MEMBERSHIP),
)
NB_POIS = Family(
    "nb_pois",
    "Negative binomial-Poisson mixture",
    (_CLASS1, _CLASS2, _SHARE, ALPHA),
    Kernel("nb_pois"),
    made_of=("negative binomial", "a second class"),
    starts=lambda starter: _plain_starts(starter, NEGBIN),
    sample=_draw_mixture,
    degenerate=_plain_degenerate,
    nests={"negbin": _EMPTY, "zinb": _ONLY_ZEROS, "pois_pois": {"alpha": -np.inf}},
    also_nests=_OTHER_EMPTY,
    regressions=((POISSON, (0,)), (NEGBIN, (1, 3)), _MEMBERSHIP),
)
MPOIS_POIS = Family(
    "mpois_pois",
    "Marginalized Poisson-Poisson mixture",
    (_OVERALL, _CLASS1, _SHARE),
    Kernel("mpois_pois"),
    made_of=("Poisson", "a second class, marginalized"),
    starts=lambda starter: _marginal_starts(starter, POIS_POIS),
    sample=_draw_marginal,
    degenerate=_marginal_degenerate,
    nests={"poisson": _EMPTY, "mzip": _ONLY_ZEROS},
    limits=_CLASS2_LIMIT,
)
MNB_POIS = Family(
    "mnb_pois",
    "Marginalized negative binomial-Poisson mixture",
    (_OVERALL, _CLASS1, _SHARE, ALPHA),
    Kernel("mnb_pois"),
    made_of=("negative binomial", "a second class, marginalized"),
    starts=lambda starter: _marginal_starts(starter, NB_POIS),
    sample=_draw_marginal,
    degenerate=_marginal_degenerate,
    nests={"negbin": _EMPTY, "mzinb": _ONLY_ZEROS, "mpois_pois": {"alpha": -np.inf}},
    limits=_CLASS2_LIMIT,
)

FAMILIES = (MZIP, MZINB, POIS_POIS, NB_POIS, MPOIS_POIS, MNB_POIS)
