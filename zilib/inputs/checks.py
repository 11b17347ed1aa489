"""What a family asks of the response, the links and the per-row arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from zilib._typing import Array
from zilib.errors import DataError, _unknown
from zilib.families import NO_ZEROS
from zilib.families.record import Family
from zilib.inputs.columns import Column, Where, as_numbers, check_finite, refuse, sentence
from zilib.inputs.groups import lower_bounds, read_label
from zilib.inputs.limits import MAX_COUNT, MAX_LOG_OFFSET


class RowRules(NamedTuple):
    """How the response and the per-row arguments of new rows are found and read."""

    sources: Mapping[str, str | float | None]
    """For trials, offset and exposure, if the fit had them: a column, a number or None (array)."""
    exposed: Sequence[int]
    logarithmic: bool
    groups: Sequence[int] | None
    outcomes: Sequence[Any] | None
    """The labels of a failure and of a success."""


def choose_links(family: Family, link: Any) -> tuple[str, ...]:
    """Return each part's link. A single name goes to every part that accepts it."""
    accepted = {part.name: (part.link, *part.links) for part in family.parts}
    if isinstance(link, str):
        chosen = {name: link for name, links in accepted.items() if link in links}
        if not chosen:
            every = dict.fromkeys(each for links in accepted.values() for each in links)
            raise _unknown(f"link for {family.name!r}:", link, every)
    elif link is None or isinstance(link, Mapping):
        chosen = dict(link or {})
    else:
        raise DataError(f"`link` must be a name or a dict like {{'zero': 'probit'}}, not {link!r}.")
    for name, each in chosen.items():
        if name not in accepted:
            raise _unknown("part", name, accepted)
        if not isinstance(each, str) or each not in accepted[name]:
            raise _unknown(f"link for the {name} part:", each, accepted[name])
    return tuple(chosen.get(part.name, part.link) for part in family.parts)


def check_parts(family: Family, given: int, what: str, remedy: str | None = None) -> None:
    """Refuse more parts than the family has."""
    if given > len(family.parts):
        raise DataError(
            f"Too many parts: {what} has {given}, but family {family.name!r} has "
            f"{len(family.parts)} ({' | '.join(family.part_names)}). "
            + (remedy or "Remove one, or choose a family with more parts.")
        )


def check_counts(values: Array, title: str, where: Where) -> None:
    """Refuse anything but whole numbers from zero to the limit."""
    if values.size and not (values.min() >= 0 and values.max() <= MAX_COUNT):
        check_finite(values, title, where)
        cause = "a count cannot be negative. If it is a code for no answer, set it to missing."
        refuse(values < 0, values, title, where, cause)
        refuse(values > MAX_COUNT, values, title, where, f"the limit is {MAX_COUNT:.0e}.")
    cause = (
        "it is fractional, and a count must be a whole number (an integer). For a rate or a "
        "share, give the count, with `exposure=` or `trials=`."
    )
    refuse(values != np.floor(values), values, title, where, cause)


def two_levels(column: Column) -> tuple[Any, ...] | None:
    """Return the failure and the success of a response that has two labels."""
    used = [level for level, seen in zip(column.levels or (), column.seen(), strict=True) if seen]
    if len(used) != 2 or all(str(level).strip().replace(".", "").isdigit() for level in used):
        return None
    return tuple(used)


def response_values(
    column: Column, where: Where, bounds: Sequence[int] | None, outcomes: Sequence[Any] | None
) -> Array:
    """Return a complete response as checked counts."""
    if bounds is not None:
        return lower_bounds(column, bounds, where)
    if outcomes is not None and column.levels is not None:
        for j in np.flatnonzero(column.seen()):
            if column.levels[j] not in outcomes:
                raise _unknown(f"value of {column.title}:", column.levels[j], outcomes)
        return np.array([level == outcomes[1] for level in column.levels], float)[column.values]
    spans = map(read_label, (column.levels or ())[:50])
    grouped = any(span and span.lower < span.upper for span in spans)
    advice = " If the values are groups of counts, pass `groups='labels'`." if grouped else ""
    y = np.asarray(as_numbers(column, where, advice).values, dtype=float)
    check_counts(y, column.title, where)
    return y


def check_trials(column: Column, where: Where) -> Array:
    """Return the numbers of trials."""
    trials = np.asarray(column.values, dtype=float)
    check_counts(trials, column.title, where)
    cause = "a row without trials says nothing about the model. Remove such rows."
    refuse(trials == 0, trials, column.title, where, cause)
    return trials


def check_weights(column: Column, where: Where) -> Array:
    """Return the weights."""
    weights = np.asarray(column.values, dtype=float)
    check_finite(weights, column.title, where)
    refuse(weights < 0, weights, column.title, where, "weights cannot be negative.")
    if not weights.any():
        raise DataError(f"All weights are zero in {column.title}, so no row counts.")
    return weights


def total_offset(columns: Mapping[str, Column], logarithmic: bool, where: Where) -> Array | None:
    """Return the offset plus the logarithm of the exposure."""
    total = None
    if column := columns.get("offset"):
        total = np.asarray(column.values, dtype=float)
        check_finite(total, column.title, where)
        if logarithmic:
            cause = (
                "an offset is added to the logarithm of the mean, so this is implausibly far from "
                "0. For a duration, an area or a population, use `exposure=`, which takes the "
                "logarithm for you."
            )
            refuse(np.abs(total) > MAX_LOG_OFFSET, total, column.title, where, cause)
    if column := columns.get("exposure"):
        exposure = np.asarray(column.values, dtype=float)
        check_finite(exposure, column.title, where)
        cause = "an exposure must be positive. Remove such rows; give a logarithm as `offset=`."
        refuse(exposure <= 0, exposure, column.title, where, cause)
        total = np.log(exposure) if total is None else total + np.log(exposure)
    return total


def check_offset_term(values: Array, text: str, link: str, where: Where) -> None:
    """Refuse an `offset(...)` that is plainly not on the scale of its part's link."""
    if link != "identity":
        cause = (
            f"an offset is on the scale of the {link} link, so this is implausibly far from 0. "
            "For a duration, an area or a population t, write offset(log(t))."
        )
        refuse(np.abs(values) > MAX_LOG_OFFSET, values, f"the term {text}", where, cause)


def check_support(
    family: Family, y: Array, trials: Column | None, title: str, where: Where
) -> None:
    """Refuse zeros that the family does not allow, and successes that the trials do not."""
    if family.truncated and y.any():  # a response of zeros alone has a message of its own
        cause = (
            f"family {family.name!r} is for counts from 1 up. If zeros can occur, fit a hurdle "
            "family, whose count part is the truncated fit; otherwise remove such rows."
        )
        refuse(y == 0, y, title, where, cause)
    if family.support == "counts":
        if trials is not None:
            raise DataError(
                f"Family {family.name!r} takes no `trials`. For successes out of a total choose "
                "a binomial family, such as 'binomial' or its zero-inflated form 'zib'; for counts "
                "over unequal periods use `exposure=`."
            )
    elif family.support == "binary":
        cause = f"family {family.name!r} is for a response of 0 or 1."
        refuse(y > 1, y, title, where, f"{cause} For successes out of `trials`, use 'zib'.")
        if trials is not None:
            refuse(trials.values != 1, trials.values, trials.title, where, cause)
    elif trials is None:
        cause = f"family {family.name!r} needs `trials=`, the number of trials in each row."
        refuse(y > 1, y, title, where, cause)
    else:
        cause = f"the successes exceed the trials ({trials.title})."
        refuse(y > trials.values, y, title, where, cause)


def check_information(family: Family, y: Array, title: str, notes: list[str]) -> None:
    """Refuse a response that says nothing about some part; `y` holds the rows that have weight."""
    lowest, highest = y.min(), y.max()
    if highest == 0:
        raise DataError(
            sentence(f"{title} is all zeros: with no positive count in any row, there is ")
            + "nothing to estimate."
        )
    if lowest > 0 and family.needs_zeros:
        raise DataError(
            sentence(f"{title} has no zeros, so family {family.name!r} cannot estimate how ")
            + "likely a zero is. Check whether they were filtered out or stored as missing. "
            + NO_ZEROS
        )
    if lowest == 0 or family.support != "counts" or family.truncated:
        return
    # By Jensen's inequality, no Poisson regression or mixture with this mean expects fewer zeros.
    if len(y) * np.exp(-y.mean()) > 5:
        notes.append(sentence(f"{title} has no zeros, though its counts are small. ") + NO_ZEROS)
    if lowest == 1 and 2 < highest < 10 and not family.groups:
        notes.append(
            sentence(f"{title} runs from 1 to {highest:.0f} with no zeros. If these are answer ")
            + "codes, not counts, convert them with `zilib.decode_groups` and pass `groups=`."
        )
