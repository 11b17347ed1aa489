"""Grouped responses: lower bounds, labels such as "1-2" and "40 or more", and coded answers."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.errors import DataError
from zilib.inputs.columns import Column, Where, as_numbers, read, refuse, sentence, shown
from zilib.inputs.limits import MAX_COUNT
from zilib.inputs.table import Table

_WORDS = {
    "never|none|zero|not at all": "0",
    "once|one": "1",
    "twice|two": "2",
    "thrice|three": "3",
    "four": "4",
    "five": "5",
    "six": "6",
    "seven": "7",
    "eight": "8",
    "nine": "9",
    "ten": "10",
}
_GRAMMAR = "to|or|and|through|more|less|fewer|than|over|under|above|below|up|at|least|most|plus|all"
_UNIT = re.compile(rf"(?<=[\d+] )(?!(?:{_GRAMMAR})\b)[a-z]+\b|(?<=more )(?!than)[a-z]+\b")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(
    rf"\d+[-/. ]+({_MONTH})[a-z]*([-/. ]+\d+)?|({_MONTH})[a-z]*[-/. ]+\d+.*|\d+[-/.]\d+[-/.]\d+.*"
    r"|\d+/\d+|[34]\d{4}"
)
_DATE_ADVICE = (
    "It looks like a date: a spreadsheet turns labels such as '1-2' into dates. Import the "
    "column again as text, or replace each date by its group's lower bound."
)
_MANY = 10
_CODE_ADVICE = "If these are answer codes, convert them with `zilib.decode_groups`."


class Span(NamedTuple):
    """The counts that a label covers, both ends included."""

    lower: int
    upper: float
    label: Any
    unit: str = ""


def read_label(label: Any) -> Span | None:
    """Read one label; return None if it names no range of counts."""
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    text = re.sub("[\u2010-\u2015\u2212]", "-", text).replace("≥", ">=").replace("≤", "<=")
    text = re.sub(r"(?<=\d),(?=\d{3}\b)|(?<=\d)\.0\b", "", " ".join(text.split()))
    if _DATE.fullmatch(text) and not text.isdigit():
        return None
    for words, digit in _WORDS.items():
        text = re.sub(rf"\b({words})\b", digit, text)
    unit = _UNIT.search(text)
    if unit:
        text = re.sub(rf" {unit[0].removesuffix('s')}s?\b", "", text)
    numbers = [int(each) for each in re.findall(r"\d{1,15}", text)]
    if not numbers:
        return None
    a, b = numbers[0], numbers[-1]
    shapes = {
        "(all)?N": (a, a),
        "N(-+|to|through)N": (a, b),
        "NorN": (a, b if b == a + 1 else -1),
        r"N(\+|plus|(or|and)(more|over|above|up))|(>=|atleast)N": (a, math.inf),
        "(>|morethan|over|above)N": (a + 1, math.inf),
        "N(or|and)(less|fewer|under|below)|(<=|atmost|upto)N": (0, a),
        "(<|lessthan|fewerthan|under|below)N": (0, a - 1),
    }
    shape = re.sub(r"\d{1,15}", "N", text).replace(" ", "")
    for pattern, (lower, upper) in shapes.items():
        if re.fullmatch(pattern, shape) and lower <= upper:
            return Span(lower, upper, label, unit[0].removesuffix("s") if unit else "")
    return None


def _rows_advice(column: str) -> str:
    """Redirect those who know `groups` from statsmodels, where it labels groups of rows."""
    return (
        " It describes a response that is recorded in ranges. For groups of rows, add a random "
        f"intercept (1 | {column}) to the formula, or pass cluster={column!r} for cluster-robust "
        "standard errors."
    )


def check_bounds(groups: Any, least: int = 0) -> tuple[int, ...]:
    """Return the lower bounds of a scheme given as numbers or as labels.

    They start at 0, with an empty group if the scheme starts at `least`, the lowest possible count.
    """
    if isinstance(groups, str | Mapping) or not np.iterable(groups):
        raise DataError(
            f"`groups` must be lower bounds such as [0, 1, 3, 6], or 'labels'; it is {groups!r}."
            + _rows_advice(groups if isinstance(groups, str) else "g")
        )
    given = groups.tolist() if isinstance(groups, np.ndarray) else list(groups)
    if len(given) > _MANY and len(set(map(str, given))) <= len(given) / 2:
        raise DataError(f"`groups` repeats its values, as a column does.{_rows_advice('g')}")
    if any(isinstance(each, str) for each in given):
        spans = [read_label(each) for each in given]
        if None in spans:
            raise DataError(f"`groups` has {given[spans.index(None)]!r}, which is no range.")
        return _scheme([span for span in spans if span], "`groups`", [], least)
    bounds = np.asarray(as_numbers(read(given, "`groups`"), "place {}".format).values, dtype=float)
    listed = f"[{', '.join(map(shown, bounds))}]"
    if not (len(bounds) and np.all((bounds == np.floor(bounds)) & (np.abs(bounds) <= MAX_COUNT))):
        raise DataError(
            f"`groups` must be whole numbers, not {listed}. List each group's lower bound; the "
            "last group is open."
        )
    if np.any(np.diff(bounds) <= 0):
        raise DataError(f"`groups` must be increasing, or the groups overlap; it is {listed}.")
    if bounds[0] not in (0, least):
        raise DataError(
            f"`groups` must start at {least}, so that every count has a group; it is {listed}. "
            f"List each group's lowest count. {_CODE_ADVICE}"
        )
    return tuple(sorted({0, *map(int, bounds)}))


def bounds_from_labels(
    column: Column, where: Where, notes: list[str], least: int
) -> tuple[int, ...]:
    """Read the scheme from the labels; a category counts even if no row has it."""
    _refuse_dates(column, where)
    if column.levels is None:
        raise DataError(
            sentence(f"{column.title} holds numbers, not labels, so the groups cannot be read ")
            + f"from it. List their lower bounds, as in `groups=[0, 1, 3, 6]`. {_CODE_ADVICE}"
        )
    return _scheme(_spans(column, where).values(), column.title, notes, least)


def _refuse_dates(column: Column, where: Where) -> None:
    if column.kind == "other":
        found = f"{column.title} has {column.values[0]} in {where(0)}"
        raise DataError(sentence(f"{found}, which is not a group. {_DATE_ADVICE}"))


def _spans(column: Column, where: Where) -> dict[int, Span]:
    """Read every level; one that cannot be read is an error only if some row has it."""
    spans = {}
    for j, (label, seen) in enumerate(zip(column.levels or (), column.seen(), strict=True)):
        span = read_label(label)
        if span is not None:
            spans[j] = span
        elif seen:
            advice = (
                "Replace it by a label such as '0', '1-2' or '40+'; or, if it is no count at all, "
                "set it to missing or remove those rows."
            )
            raise DataError(
                sentence(f"{column.title} has the label {label!r} in {where(column.first(j))}, ")
                + "which cannot be read as a range of counts. "
                + (_DATE_ADVICE if _DATE.fullmatch(str(label).strip().casefold()) else advice)
            )
    units = {span.unit: span.label for span in spans.values() if span.unit}
    if len(units) > 1:
        raise DataError(
            f"The labels {list(units.values())} of {column.title} are in different units. "
            "Rewrite them as counts of one thing."
        )
    return spans


def _scheme(spans: Iterable[Span], title: str, notes: list[str], least: int) -> tuple[int, ...]:
    ordered = [span for _, span in sorted({span[:2]: span for span in spans}.items())]
    remedy = (
        "Correct the labels; or, if nobody gave that answer, list all the lower bounds in `groups`."
    )
    if ordered[0].lower > least:
        raise DataError(
            f"The labels of {title} leave a gap: the lowest is {ordered[0].label!r}, so no group "
            f"holds {least}. {remedy} {_CODE_ADVICE}"
        )
    for one, other in pairwise(ordered):
        pair = f"The labels {one.label!r} and {other.label!r} of {title}"
        if other.lower <= one.upper:
            raise DataError(
                f"{pair} overlap: both hold {other.lower}. Relabel them so that each count has "
                "one group."
            )
        if other.lower > one.upper + 1:
            hint = f" {_DATE_ADVICE}" if _DATE.fullmatch(str(other.label)) else ""
            raise DataError(f"{pair} leave a gap: no group holds {one.upper + 1}. {remedy}{hint}")
    if (last := ordered[-1]).upper < math.inf:
        notes.append(f"The last group, {last.label!r}, is taken as {last.lower} or more.")
    return tuple(sorted({0, *(span.lower for span in ordered)}))


def lower_bounds(column: Column, bounds: Sequence[int], where: Where) -> Array:
    """Return the lower bound of each row's group."""
    _refuse_dates(column, where)
    if column.levels is None:
        y = np.asarray(column.values, dtype=float)
    else:
        uppers = dict(zip(bounds, [*(each - 1 for each in bounds[1:]), math.inf], strict=True))
        table, seen = np.zeros(len(column.levels)), column.seen()
        for j, span in _spans(column, where).items():
            table[j] = span.lower
            fits = span.lower == bounds[-1] or uppers.get(span.lower) == span.upper
            if seen[j] and not fits and span.lower != span.upper:
                raise DataError(
                    sentence(f"{column.title} has the label {span.label!r} in ")
                    + f"{where(column.first(j))}, which leaves a gap or overlaps among the groups "
                    f"with lower bounds {list(bounds)}. Correct the label or `groups`."
                )
        y = table[column.values]
    stray = ~np.isin(y, bounds)
    if stray.any():
        advice = "Give each row its group's lower bound or label, not an exact count or a midpoint."
        if np.isin(y, np.arange(len(bounds) + 1)).all():
            advice = f"The values look like group codes, not counts. {_CODE_ADVICE}"
        elif _DATE.fullmatch(shown(y[stray][0])):
            advice = _DATE_ADVICE
        cause = f"that is not a lower bound of the groups {list(bounds)}. {advice}"
        refuse(stray, y, column.title, where, cause)
    return y


def decode_groups(
    codes: Any, groups: Sequence[int] | Sequence[str], *, first: int = 1, missing: Any = ()
) -> pd.Series:
    """Turn a survey's answer codes (1, 2, 3, ...) into the lower bounds of their groups.

    Parameters
    ----------
    codes : Series or array
        One code a row; consecutive codes stand for consecutive groups.
    groups : sequence
        The groups' lower bounds, or their labels, as `zilib.fit` takes them.
    first : int, default 1
        The code of the lowest group.
    missing : sequence, optional
        Codes that mean no answer, such as 99. Any other code without a group is an error.

    Returns
    -------
    pandas.Series
        Lower bounds, NaN where there is no answer, with the index of `codes` if it has one.

    Examples
    --------
    >>> import zilib
    >>> zilib.decode_groups([1, 4, 2, 99], [0, 1, 3, 10], missing=[99]).tolist()
    [0.0, 10.0, 1.0, nan]
    """
    bounds = np.array(check_bounds(groups), dtype=float)
    column = read(codes, "`codes`")
    table = Table(len(column.values), codes.index if isinstance(codes, pd.Series) else None)
    column = as_numbers(column, table.where())
    values = np.asarray(column.values, dtype=float)
    absent = np.isin(values, missing) | (False if column.missing is None else column.missing)
    refuse(
        ~absent & ~np.isin(values - first, np.arange(len(bounds))),
        values,
        "the code",
        table.where(),
        f"the {len(bounds)} groups have codes {first} to {first + len(bounds) - 1}. Check `groups` "
        "and `first`, or list the code in `missing`.",
    )
    decoded = np.where(absent, np.nan, bounds[np.where(absent, 0, values - first).astype(int)])
    return pd.Series(decoded, index=table.index(), name=getattr(codes, "name", None))
