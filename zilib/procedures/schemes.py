"""For survey designers: what a grouping of counts loses, and the grouping that loses least.

With I the information of exact counts and I_g that of the groups, the criteria of optimal design
are trace(I^-1 I_g) / P and det(I^-1 I_g)^(1/P), the D-efficiency. The first is a sum over the
groups, so dynamic programming maximises it exactly: best(k, b) = max_a best(k - 1, a) + gain(a, b).
The others are climbed by the best scheme for their tangent, and by exchanging one bound at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from zilib import families
from zilib._typing import Array
from zilib.engine.model import Covariates, Model
from zilib.errors import DataError, _unknown
from zilib.families.kernel import apply_link
from zilib.families.record import Family
from zilib.inference.fit import unwrap
from zilib.inference.predict import rows_of
from zilib.inputs.groups import check_bounds
from zilib.procedures.scheme_information import SchemeInformation
from zilib.results import Results
from zilib.results.summary import group_labels

_MOST_CANDIDATES = 2000
_FLOOR = 1e-14
"""A share of the information below this is rounding error."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """A grouping of counts, with the share of the information in exact counts that it keeps.

    A share of 0.8 means that 100 grouped answers are worth 80 exact ones.

    Attributes
    ----------
    groups : tuple of int
        The groups' lower bounds, as `fit` takes them.
    kept : pandas.Series
        For each coefficient, its variance from exact counts over its variance from the groups.
    average : float
        The mean share over all directions: trace(inv(exact) @ grouped) / coefficients.
    determinant : float
        The geometric mean of the same shares, known as D-efficiency.

    Examples
    --------
    >>> import zilib
    >>> zilib.information_kept("poisson", [0, 1, 3], values={"mean": 2})
    <Scheme 0, 1-2, 3+: keeps 79.2% of the information on average>
    """

    groups: tuple[int, ...]
    kept: pd.Series
    average: float
    determinant: float

    def __repr__(self) -> str:
        labels = ", ".join(group_labels(self.groups))
        return f"<Scheme {labels}: keeps {self.average:.1%} of the information on average>"


def information_kept(
    model: Results | str | Family,
    groups: Sequence[int] | Sequence[str] | None = None,
    *,
    values: Mapping[str, float] | None = None,
    newdata: Any = None,
) -> Scheme:
    """Measure the Fisher information that groups keep, relative to exact counts.

    Parameters
    ----------
    model : Results, str or Family
        A fit of any family that takes `groups`, grouped or not, which is taken as the truth. Or
        such a family, with `values`.
    groups : sequence, optional
        Lower bounds or labels. By default, the groups of the fit.
    values : dict, optional
        With a family: each part's value on its natural scale, as in
        `{"count": 4, "zero": 0.3}`.
    newdata : DataFrame, optional
        With a fit: the covariates of those to be surveyed. By default the fit's rows and weights.

    Returns
    -------
    Scheme

    Examples
    --------
    >>> import zilib
    >>> fit = zilib.fit("visits ~ chronic", zilib.datasets.nmes1988(), "negbin")
    >>> zilib.information_kept(fit, ["0", "1-2", "3-9", "10+"]).kept.round(1).tolist()
    [0.8, 0.6, 0.7]
    """
    population, names = _population(model, values, newdata)
    if groups is None:
        groups = unwrap(model).family.groups if isinstance(model, Results) else None
        if groups is None:
            raise DataError("Pass `groups`: this model has none of its own.")
    return _scheme(population, names, check_bounds(groups))


def best_groups(
    model: Results | str | Family,
    count: int,
    *,
    criterion: str = "average",
    values: Mapping[str, float] | None = None,
    newdata: Any = None,
    candidates: Sequence[int] | None = None,
    required: Sequence[int] = (),
) -> Scheme:
    """Find the scheme with a given number of groups that keeps the most information.

    Parameters
    ----------
    model, values, newdata
        As in `information_kept`.
    count : int
        The number of groups, with the open one.
    criterion : str
        What to maximise. "average" is a sum over the groups, and dynamic programming finds its
        exact maximum over the candidates. "determinant", or a coefficient's name for its share
        `kept`, is then approached by a local search, which may miss the very best scheme.
    candidates : sequence of int, optional
        The lower bounds to choose from, such as round numbers. By default, every count up to the
        far tail of the model; if that lies above 200, about 200 counts spread up to it.
    required : sequence of int, optional
        Lower bounds that the scheme must have: `[1]` keeps zero in a group of its own.

    Returns
    -------
    Scheme

    Examples
    --------
    >>> import zilib
    >>> zilib.best_groups("zip", 4, values={"count": 6, "zero": 0.4}, required=[1]).groups
    (0, 1, 5, 8)
    """
    population, names = _population(model, values, newdata)
    if not isinstance(criterion, str) or criterion not in ("average", "determinant", *names):
        raise _unknown("criterion", criterion, ["average", "determinant", *names])
    if not isinstance(count, Integral) or not 1 <= count <= _MOST_CANDIDATES // 2:
        raise DataError(f"`count` must be a number of groups from 2 to 1,000; got {count!r}.")
    family = population.model.family
    step = 1 + family.truncated  # its zeros do not make a group
    families.get(family, groups=range(0, step * count, step))  # refuses too few
    fixed = _whole(required, "required")
    offered = population.likely_bounds(count) if candidates is None else candidates
    bounds = sorted({0, *fixed, *_whole(offered, "candidates")})
    if not len({0, *fixed}) <= count <= len(bounds) <= _MOST_CANDIDATES:
        raise DataError(
            f"Cannot make {count} groups from {len(bounds)} `candidates` of which "
            f"{len({0, *fixed})} are `required` (0 counts as both). At most {_MOST_CANDIDATES:,} "
            "candidates can be searched."
        )
    held = np.isin(bounds, fixed)
    chosen = _partition(population.gains(bounds, np.eye(len(names))), count, held)
    if criterion != "average":
        target = None if criterion == "determinant" else population.basis[names.index(criterion)]
        chosen = _improve(population, bounds, chosen, held, target)
    return _scheme(population, names, tuple(bounds[j] for j in chosen))


def _whole(numbers: Any, name: str) -> list[int]:
    listed = np.atleast_1d(numbers).tolist()
    if not all(isinstance(x, int | float) and 0 <= x < 2**53 and x == int(x) for x in listed):
        raise DataError(f"`{name}` must list whole numbers that are not negative; got {numbers!r}.")
    return [int(x) for x in listed]


def _population(model: Any, values: Any, newdata: Any) -> tuple[SchemeInformation, list[str]]:
    if not isinstance(model, Results | str | Family):
        raise DataError(f"`model` must be a fit or a family's name, not {type(model).__name__}.")
    family = unwrap(model).family if isinstance(model, Results) else families.get(model)
    families.get(family, groups=range(len(family.parts) + 2))  # refuses other families
    if isinstance(model, Results):
        if values is not None:
            raise DataError("`values` goes with a family's name; a fit has its own coefficients.")
        if model.status != "interior":
            raise DataError(
                f"The fit's status is {model.status!r}, so some coefficient has no estimate to "
                "plan with. Simplify the model as its warning says."
            )
        fit = unwrap(model)
        fit.require(
            "independent rows",
            "A scheme's information is added up over independent rows.",
            "Fit the model without the random terms, which serves for choosing groups.",
        )
        fit.require(
            "no penalty",
            "A scheme is scored by the information on coefficients that have no penalty.",
            "Write a spline of fixed size instead: cr(x, df=4, constraints='center').",
        )
        rows, state = rows_of(fit, newdata), fit.estimates
        weights = fit.model.weights if newdata is None else None
        whole = Model(family, state.links, np.zeros(len(rows)), rows, weights, state.columns)
        return SchemeInformation(whole, fit.params), fit.names
    if newdata is not None or not isinstance(values, Mapping) or {*values} != {*family.part_names}:
        raise DataError(
            f"With the family {family.name!r}, pass `values` for {list(family.part_names)} and no "
            "`newdata`; for a model with covariates, pass a fit."
        )
    params = []
    for part in family.parts:
        value, top = values[part.name], 1 if part.link == "logit" else np.inf
        low = -np.inf if part.link == "identity" else 0
        if not isinstance(value, Real) or not low < float(value) < top:
            raise DataError(f"`values[{part.name!r}]` must lie in ({low}, {top}); got {value!r}.")
        params.append(float(apply_link(part.link, np.float64(value))))
    if not family.kernel.feasible(list(np.array(params))):
        raise DataError(f"`values` break a constraint of the family {family.name!r}.")
    links = tuple(part.link for part in family.parts)
    one_row = Model(
        family, links, np.zeros(1), Covariates.of(family, [np.ones((1, 1))] * len(params))
    )
    return SchemeInformation(one_row, np.array(params)), list(family.part_names)


def _total(population: SchemeInformation, groups: Sequence[int]) -> Array:
    pieces = (population.information(*cells).sum(axis=0) for cells in population.cells(groups))
    return np.asarray(sum(pieces))


def _inverse(information: Array) -> Array:
    shares, vectors = np.linalg.eigh(information)
    return np.asarray(vectors / np.maximum(shares, _FLOOR)[..., None, :] @ vectors.mT)


def _scheme(population: SchemeInformation, names: list[str], groups: tuple[int, ...]) -> Scheme:
    information, basis = _total(population, groups), population.basis
    kept = (basis * basis).sum(axis=1) / (basis @ _inverse(information) * basis).sum(axis=1)
    average = float(np.trace(information)) / len(names)
    determinant = float(np.exp(_merit(information, None)))
    return Scheme(groups, pd.Series(kept, names, name="kept"), average, determinant)


def _merit(information: Array, target: Array | None) -> Array:
    """Return the logarithm of the D-efficiency, or of the precision of one combination."""
    if target is None:
        return np.asarray(np.log(np.maximum(np.linalg.eigvalsh(information), _FLOOR)).mean(axis=-1))
    return np.asarray(-np.log(_inverse(information) @ target @ target))


def _partition(gains: Array, count: int, held: Array) -> list[int]:
    """Return the first cells of the `count` groups whose gains have the largest sum."""
    for cell in np.flatnonzero(held):
        gains[:cell, cell + 1 :] = -np.inf
    best, starts = gains[0], []
    for _ in range(count - 1):
        totals = best[:, None] + gains
        best = totals.max(axis=0)
        starts.append(totals.argmax(axis=0))
    chosen = [len(gains) - 1]
    for start in reversed(starts):
        chosen.append(int(start[chosen[-1]]))
    return [0, *chosen[:0:-1]]


def _improve(
    population: SchemeInformation,
    bounds: list[int],
    chosen: list[int],
    held: Array,
    target: Array | None,
) -> list[int]:
    """Climb by the best scheme for the criterion's tangent, or else by moving one bound."""

    def information(cells: Sequence[int]) -> Array:
        return _total(population, [bounds[j] for j in cells])

    def tangent(now: list[int]) -> list[int]:
        metric = _inverse(information(now))
        if target is not None:
            metric = np.outer(metric @ target, metric @ target)
        return _partition(population.gains(bounds, metric), len(now), held)

    def exchange(now: list[int]) -> list[int]:
        options = [[j for j in now if j != out] for out in now[1:] if not held[out]]
        found = [_best_split(population, bounds, each, target) for each in options]
        return max(found, default=(0.0, now))[1]

    moves: tuple[Callable[[list[int]], list[int]], ...] = (tangent, exchange)
    while True:
        height = _merit(information(chosen), target) + 1e-10
        proposals = (move(chosen) for move in moves)
        better = next((x for x in proposals if _merit(information(x), target) > height), None)
        if better is None:
            return chosen
        chosen = better


def _best_split(
    population: SchemeInformation, bounds: list[int], cells: list[int], target: Array | None
) -> tuple[float, list[int]]:
    """Return the best scheme with one bound more than `cells`, after its merit."""
    size = len(population.basis)
    totals = np.zeros((len(bounds), size, size))
    for some, probability, slope in population.cells(bounds):
        for a, b in zip(cells, [*cells[1:], len(bounds)], strict=True):
            p, d = probability[a:b], slope[:, a:b]
            left = population.information(some, p.cumsum(axis=0), d.cumsum(axis=1))
            right = population.information(some, p[::-1].cumsum(axis=0), d[:, ::-1].cumsum(axis=1))
            totals += left[-1]
            totals[a + 1 : b] += left[:-1] + right[-2::-1][: b - a - 1] - left[-1]
    merits = _merit(totals, target)
    merits[cells] = -np.inf
    return float(merits.max()), sorted([*cells, int(merits.argmax())])
