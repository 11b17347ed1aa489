"""The records of one analysis: a row for each result that a user would report.

A record has a `quantity`, such as "coefficients"; an `item` of it, such as "zero: x"; and a
`measure`. Its `value` is a p-value for the measures "size" and "power", the share of intervals that
hold the truth for "coverage", and 0 or 1 for "share". Its `outcome` is one of `OUTCOMES`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.calibration.design import Design

OUTCOMES = ("given", "withheld", "failed", "error")
"""A result is withheld by a NaN or a refusal. It has failed if the fit found no maximum, and is an
error if an exception other than a refusal was raised."""

Record = dict[str, Any]


class FailedFit(Exception):
    """The fit on which a result rests found no maximum."""


@dataclass(frozen=True)
class Item:
    """A result, and how to get its value and width. Its name is known even if that fails."""

    name: str
    measure: str
    compute: Callable[[], tuple[float, float]]

    def record(self, quantity: str, refusal: type[Exception] | tuple[()] = ()) -> Record:
        """Compute the result. Every exception is counted, with its message."""
        value, width, reason = np.nan, np.nan, ""
        try:
            value, width = self.compute()
            outcome = "withheld" if np.isnan(value) else "given"
        except FailedFit as error:
            outcome, reason = "failed", str(error)
        except refusal as error:
            outcome, reason = "withheld", str(error)
        except Exception as error:
            outcome, reason = "error", repr(error)
        names = {"quantity": quantity, "item": self.name, "measure": self.measure}
        return names | {"value": value, "width": width, "outcome": outcome, "reason": reason[:100]}


def once(function: Callable[[], Any]) -> Callable[[], Any]:
    """Call a function when it is first needed, and keep its result or its exception."""
    kept: list[Any] = []

    def recall() -> Any:
        if not kept:
            try:
                kept.append(function())
            except Exception as error:
                kept.append(error)
        if isinstance(kept[0], Exception):
            raise kept[0]
        return kept[0]

    return recall


def test(name: str, null: bool, pvalue: Callable[[], float]) -> Item:
    """Return the item of a test whose null hypothesis is true or false."""
    return Item(name, "size" if null else "power", lambda: (float(pvalue()), np.nan))


def event(name: str, happened: Callable[[], float]) -> Item:
    """Return the item of something that happens or not."""
    return Item(name, "share", lambda: (float(happened()), np.nan))


def interval(name: str, table: Callable[[], Any], true: ArrayLike, joint: bool = False) -> Item:
    """Return the item of the intervals between a table's `lower` and `upper`.

    Joint intervals must all hold; others are judged by the share that do. If one of them is
    missing, the result counts as withheld.
    """

    def compute() -> tuple[float, float]:
        found = table()
        lower, upper = (np.asarray(found[end], dtype=float) for end in ("lower", "upper"))
        if np.isnan(lower).any() or np.isnan(upper).any():
            return np.nan, np.nan
        holds = (lower <= np.asarray(true)) & (np.asarray(true) <= upper)
        return float(holds.all() if joint else holds.mean()), float(np.mean(upper - lower))

    return Item(name, "coverage", compute)


def coefficient_items(
    design: Design, row: Callable[[str, str], Mapping[str, float]]
) -> Iterator[Item]:
    """Yield the items of the coefficients. `row(role, term)` has `pvalue`, `lower` and `upper`."""

    def items(role: str, term: str, true: float) -> Iterator[Item]:
        name, own = f"{role}: {term}", once(lambda: row(role, term))
        # A smooth is centred, so the intercept beside it is judged as a part of the curve.
        if design.has_truth(role) and (role, term) != (design.smooth, "Intercept"):
            yield interval(name, own, true)
        if term != "Intercept":
            yield test(name, true == 0 or not design.has_truth(role), lambda: own()["pvalue"])

    for role, terms in design.coefficients.items():
        for term, true in terms.items():
            if not term.startswith("e"):
                yield from items(role, term, true)


def smooth_items(design: Design, pvalue: Callable[[], float]) -> Iterator[Item]:
    """Yield the item of the test that the smooth's covariate has no effect."""
    if design.smooth:
        yield test(f"{design.smooth}: no effect", design.curve == "flat", pvalue)
