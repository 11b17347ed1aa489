"""The labels of groups, as files deliver them: which are the same, and which are suspect.

A label is identified by its `key`, so 7, 7.0 and "7" name one group in the fit, in new data and in
a saved file. Labels that only resemble each other, such as "7" and "007", name different groups,
and the user is warned. This serves grouping factors, clusters and strata alike.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.inputs.columns import (
    NUMBER,
    Column,
    blanks_missing,
    key,
    merged,
    plain,
    sentence,
    trimmed,
)
from zilib.inputs.labels import MISSING_MARKS, folded, levels_alike
from zilib.inputs.threads import in_turn

_MARK = re.compile(r"\.[a-z]|none|<na>|nat|\\n")
"""Stata's extended missing values, and what Python and SQL write for a missing value."""
_NINES = re.compile(r"-9+(\.0)?")
_ABBREVIATED = re.compile(r"\d(\.\d+)?e\+[1-9]\d", re.IGNORECASE)
"""How a spreadsheet, or the text of a float, writes a long identifier."""
_ANNOUNCED = re.compile("new|unseen|unknown|other", re.IGNORECASE)


def read_groups(column: Column, notes: list[str], doubts: list[str]) -> Column:
    """Read the labels of the fit's rows, and report what may split or join groups by mistake."""
    if column.kind == "other" and column.values.dtype == object:
        column = _as_levels(column)
    written = blanks_missing(column)
    column = merged(written)
    if column.levels != written.levels:
        notes.append(
            sentence(f"{column.title} holds some labels in two types, such as a number and its ")
            + "text. Labels that are written alike name the same group."
        )
    if column.levels is None and column.values.dtype.kind in "biu" and column.values.min() >= 0:
        return column
    labels = distinct(column)
    found = [rounded(column), _marks(column.title, labels)]
    doubts += filter(None, [*found, levels_alike(column) or _lookalikes(column.title, labels)])
    return column


def check_factor(column: Column, notes: list[str], doubts: list[str]) -> None:
    """Report the same of a column under C(), whose levels the user can see in the summary."""
    doubts += filter(None, [rounded(column)])
    if column.levels is not None and not levels_alike(merged(column)):
        notes += filter(None, [_lookalikes(column.title, distinct(merged(column)))])


def _as_levels(column: Column) -> Column:
    """Turn Python's dates and times, which may be of types that have no order, into levels."""
    codes, found = pd.factorize(column.values)
    order = np.argsort([str(each) for each in found], kind="stable")
    with suppress(TypeError):
        order = np.argsort(found, kind="stable")
    codes = np.append(np.argsort(order), -1)[codes]
    return replace(column, kind="category", values=codes, levels=tuple(map(plain, found[order])))


@in_turn
def labels_at(column: Column, rows: Array) -> list[Any]:
    """Return the labels of some complete rows, as built-in numbers or text."""
    values = column.values[rows]
    if column.levels is not None:
        return [column.levels[j] for j in values]
    if values.dtype.kind == "f":
        return [int(v) if v.is_integer() else v for v in values.tolist()]
    return [plain(v) for v in pd.Series(values).tolist()]


@in_turn
def distinct(column: Column) -> list[Any]:
    """Return the labels that occur."""
    first = ~pd.Index(column.values).duplicated()
    return labels_at(column, first if column.missing is None else first & ~column.missing)


def rounded(column: Column) -> str | None:
    """Return a warning if the labels are long identifiers that have lost their last digits."""
    if column.levels is None and column.values.dtype.kind != "f":
        return None
    for label in distinct(column):
        if isinstance(label, str):
            lost = "+" in label and bool(_ABBREVIATED.fullmatch(trimmed(label)))
        else:
            lost = column.exact <= abs(label) < np.inf
        if lost:
            return sentence(
                f"{column.title} holds long identifiers as floating-point numbers, such as "
                f"{label!r}. These keep only the leading digits, so different groups may have been "
                "given one label. Read the column from its source again as text, for example with "
                "`pandas.read_csv(..., dtype={'id': 'string'})`."
            )
    return None


def _marks(title: str, labels: Sequence[Any]) -> str | None:
    """Return a warning if some labels look like codes for a missing value."""
    texts = {trimmed(label).casefold(): label for label in labels if isinstance(label, str)}
    marks = [each for text, each in texts.items() if text in MISSING_MARKS or _MARK.fullmatch(text)]
    if sum(text.isalpha() and len(text) <= 3 for text in texts) > max(len(labels) / 2, len(marks)):
        marks = [each for each in marks if not trimmed(each).isalpha()]  # "NA" is Namibia
    negative = [label for label in labels if str(label).startswith("-") and label not in marks]
    if all(_NINES.fullmatch(str(label)) for label in negative):
        marks += negative
    if not marks:
        return None
    return sentence(
        f"{title} has the label{'s' * (len(marks) > 1)} {', '.join(map(repr, marks))}, which may "
        "stand for a missing value. All rows with such a label are treated as one group. If their "
        "group is unknown, set it to missing, for example with "
        f"`column.mask(column.isin({marks!r}))`."
    )


def _lookalikes(title: str, labels: Sequence[Any]) -> str | None:
    """Return a warning if two labels are one number or one instant, written in two ways."""
    seen: dict[Any, Any] = {}
    for label in (each for each in labels if not (isinstance(each, str) and each[:1].isalpha())):
        if (first := seen.setdefault(meaning(key(label), 13), label)) is not label:
            return sentence(
                f"{title} has labels that differ only in how they are written, such as {first!r} "
                f"and {label!r}. They are treated as different groups. If they are the same, "
                "convert the column to one type, with `pandas.to_numeric(column).round(8)` for "
                "numbers or `pandas.to_datetime(column, format='mixed')` for dates."
            )
    return None


def meaning(text: str, digits: int = 6) -> Any:
    """Return the number, instant or plain text that a label seems to stand for."""
    text = trimmed(text)
    if NUMBER.fullmatch(text):
        with suppress(ArithmeticError):  # an exponent beyond all range
            number = Decimal(text)
            return number if number == number.to_integral_value() else f"{float(text):.{digits}g}"
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return {"true": 1, "false": 0}.get(folded(text), folded(text))


def mismatch(name: str, known: Sequence[Any], new: Sequence[Any]) -> str | None:
    """Return a warning if no new label is known, and they seem to follow another coding.

    New groups are an ordinary thing to predict for, so labels of the known form bring no warning.
    """
    new = [label for label in new if not _ANNOUNCED.search(str(label))]
    if not new or not set(map(key, known)).isdisjoint(map(key, new)):
        return None
    ours, theirs = set(_forms(known)), set(_forms(new))
    if len(ours) > max(1, len(known) / 5):  # names follow no pattern, but they do have letters
        ours, theirs = ({any(map(str.isalpha, form)) for form in each} for each in (ours, theirs))
    if not ours.isdisjoint(theirs):
        return None
    return (
        f"No label of {name!r} in the new data is known to the fit: they look like {new[0]!r}, and "
        f"the fitted ones like {known[0]!r}. Every row is predicted as a member of a new group. "
        "Recode the column as in the fitted data. If the groups are new, predict with "
        'random="average".'
    )


def _forms(labels: Iterable[Any]) -> Iterator[Any]:
    """Yield each label's pattern, in which every number is "#": "Clinic 12" has "clinic#"."""
    for text in map(folded, map(key, labels)):
        yield "#" if NUMBER.fullmatch(text) else re.sub(r"\d+", "#", text)
