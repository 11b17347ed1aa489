"""The values of a formula's factors on some rows: numbers, or positions among levels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.errors import DataError, _unknown
from zilib.inputs.columns import (
    VALUE_LABELS,
    Column,
    Where,
    as_numbers,
    check_finite,
    key,
    merged,
    plain,
    read,
    sentence,
)
from zilib.inputs.expressions import Basis, Categorical, Factor, evaluate
from zilib.inputs.limits import MAX_COEFFICIENTS
from zilib.inputs.table import Table
from zilib.inputs.threads import in_turn


@dataclass
class FactorState:
    """What is kept of a factor in order to evaluate it on new rows as it was trained."""

    levels: Sequence[Any] | None = None
    state: list[Any] = field(default_factory=list)
    """What its transforms learnt: knots, centres, scales."""
    digest: Sequence[float] | None = None
    """Format 1's weaker `fingerprint`: sums of powers of the values."""
    kept: Mapping[int, Any] = field(default_factory=dict)
    """The summaries of the training rows in it, by position in the syntax tree."""
    fingerprint: Sequence[float] | None = None
    """Of the training rows, if a row's value depends on the other rows."""
    witnesses: Mapping[str, int] | None = None
    """Hashes of the training frame's columns, if the term reads rows from outside the frame."""


@dataclass(frozen=True)
class Evaluated:
    """A factor on some rows: numeric columns, or one column of positions among `levels`."""

    label: str
    columns: Sequence[Array]
    levels: Sequence[Any] | None = None
    fields: Sequence[str] | None = None
    """The names of the columns of a basis."""
    redundant: int | None = None
    """The column or level that an intercept makes redundant."""
    contrasts: Any = None

    @property
    def size(self) -> int:
        """The number of its levels or columns."""
        return len(self.levels or self.fields or [None])


@dataclass(frozen=True)
class FactorData:
    """Complete rows on which to evaluate factors."""

    columns: Mapping[str, Column]
    rows: int
    where: Where
    context: Mapping[str, Any]
    table: Table
    """The frame that they come from."""
    labels: pd.Index | None = None
    """The index of the Series that expressions see, if not 0, 1, 2, ..."""
    weights: Array | None = None
    """Those of the rows, if they are the fit's."""

    def inputs(self, factor: Factor) -> dict[str, Column]:
        """Return the columns that a factor reads."""
        return {name: self.columns[name] for name in factor.names.values() if name in self.columns}

    def take(self, factor: Factor, rows: Array) -> FactorData:
        """Return some rows of those columns."""
        columns = {name: each.take(rows) for name, each in self.inputs(factor).items()}
        return replace(self, columns=columns, rows=len(rows), weights=None)

    def raw(self, factor: Factor, memory: FactorState, outline: bool = False) -> Any:
        """Return a bare column, or whatever an expression evaluates to."""
        if factor.code is None:
            return self.columns[factor.label]
        context = self.context
        if memory.kept:
            factor, constants = factor.holding(memory.kept)
            context = {**context, **constants}
        values, inputs = {}, self.inputs(factor)
        for name, column in inputs.items():
            if column.kind == "number" and not {"C", "factor"}.intersection(factor.calls):
                column = replace(column, values=column.values.astype(float))  # integers overflow
            values[name] = column.series().copy()
            if column.kind == "other" and "dt" in factor.words:
                values[name] = _as_times(values[name])
            if self.labels is not None:
                values[name].index = self.labels
        try:
            return evaluate(factor, values, context, memory.state, outline, self.weights)
        except DataError as error:
            labelled = [c.title for c in inputs.values() if c.kind in ("category", "ordered")]
            if not (labelled and re.search(r"Categorical(?!\.)|category", str(error))):
                raise
            cause = sentence(f"{labelled[0]} holds categories. {VALUE_LABELS}")
            raise DataError(f"{error} {cause}") from None

    def column(self, factor: Factor, value: Any) -> Column:
        """Read what a factor evaluated to as one value a row."""
        if isinstance(value, Column):
            return value
        column = read(value, f"the term {factor.label}")
        if len(column.values) != self.rows:
            raise DataError(
                f"The term {factor.label} has {len(column.values):,} values for {self.rows:,} rows."
            )
        if column.missing is not None:
            raise DataError(
                f"The term {factor.label} is undefined (NaN) in "
                f"{self.where(int(column.missing.argmax()))}, although its columns are not "
                "missing there. Change the term or remove the row."
            )
        return column

    def numbers(self, factor: Factor, value: Any) -> Array:
        """Read what a factor evaluated to as one finite number a row."""
        column = as_numbers(self.column(factor, value), self.where)
        values = np.asarray(column.values, dtype=float)
        check_finite(values, column.title, self.where)
        return values


@in_turn
def _as_times(values: pd.Series) -> pd.Series:
    """Give `.dt` to Python's dates, which Arrow's become on being read."""
    dates = values.dtype == object and all(type(each) is date for each in values)
    return pd.to_datetime(values) if dates else values


def outline(factor: Factor, source: FactorData) -> Evaluated:
    """Return a spline or polynomial without values, so that its size can be checked first."""
    basis = source.raw(factor, FactorState(), outline=True)
    return Evaluated(factor.label, (), None, list(basis.columns), basis.redundant)


def first_values(
    factor: Factor, memory: FactorState, source: FactorData, notes: list[str]
) -> Evaluated:
    """Evaluate a factor on the training rows, and put what is learnt in `memory`."""
    value = source.raw(factor, memory)
    if isinstance(value, Basis):
        columns = [source.numbers(factor, each) for each in value.columns.values()]
        if factor.outermost == "bs" and not all(each.any() for each in columns):
            raise DataError(
                f"The term {factor.label} has knots with no rows between them, as when many rows "
                "share a value. Ask for fewer columns, give `knots=`, or use cr()."
            )
        # formulaic does not say so of cr() and cc(), whose columns add up to one as well.
        spans = (
            value.redundant is None and len(columns) > 1 and np.allclose(sum(columns), 1, 0, 1e-10)
        )
        redundant = 0 if spans else value.redundant
        return Evaluated(factor.label, columns, None, list(value.columns), redundant)
    asked = value if isinstance(value, Categorical) else Categorical(value)
    column = source.column(factor, asked.data)
    if asked is not value and column.levels is None:
        return Evaluated(factor.label, [source.numbers(factor, column)])
    column = merged(_with_levels(column, training=True))
    memory.levels = _levels(column, asked.levels, source.where, notes)
    codes = _recode(column, memory.levels, source.where)
    redundant = 0 if asked.spans_intercept else None
    return Evaluated(factor.label, [codes], memory.levels, None, redundant, asked.contrasts)


def later_values(factor: Factor, memory: FactorState, source: FactorData) -> list[Array]:
    """Evaluate a factor with what was learnt, whether or not that suits these rows."""
    value = source.raw(factor, memory)
    if isinstance(value, Basis):
        return [source.numbers(factor, each) for each in value.columns.values()]
    if memory.levels is None:
        return [source.numbers(factor, value)]
    column = source.column(factor, value.data if isinstance(value, Categorical) else value)
    return [_recode(_with_levels(column), memory.levels, source.where)]


def _with_levels(column: Column, training: bool = False) -> Column:
    if column.levels is not None:
        return column
    try:
        levels, codes = np.unique(column.values, return_inverse=True)
    except TypeError:
        raise DataError(sentence(f"{column.title} mixes values that have no order.")) from None
    if training:
        _check_count(column.title, len(levels))
    return Column(column.title, "category", codes, tuple(map(plain, levels)))


def _check_count(title: str, levels: int) -> None:
    if levels > MAX_COEFFICIENTS:
        raise DataError(
            sentence(f"{title} has {levels:,} levels; the limit is {MAX_COEFFICIENTS:,}. If it ")
            + "labels groups, give it a random intercept, as in (1 | g), or pass it as `cluster=` "
            "and not in the formula. If it identifies rows, leave it out. If it is a measurement, "
            "use it as a number, without C()."
        )


def _levels(column: Column, asked: Any, where: Where, notes: list[str]) -> tuple[Any, ...]:
    """Choose the levels of a factor: those that occur, in the declared order."""
    declared = column.levels or ()
    used = [level for level, seen in zip(declared, column.seen(), strict=True) if seen]
    _check_count(column.title, len(used))
    if asked is not None:
        declared = tuple(dict.fromkeys(map(plain, np.array(asked, dtype=object, ndmin=1))))
        used = [declared[j] for j in np.unique(_recode(column, declared, where))]
    if len(used) == 1:
        raise DataError(
            sentence(f"{column.title} is constant: its only level in the rows used is ")
            + f"{used[0]!r}. Remove it from the formula."
        )
    if len(used) < len(declared) and (column.kind != "text" or asked is not None):
        present = set(used)
        unused = [repr(level) for level in declared if level not in present]
        listed = ", ".join(unused[:10]) + (", ..." if len(unused) > 10 else "")
        notes.append(f"Unused levels of {column.title} were left out: {listed}.")
    return tuple(used)


def _recode(column: Column, levels: Sequence[Any], where: Where) -> Array:
    """Return each row's position among `levels`; 2, 2.0 and "2" are taken for each other."""
    if column.levels == levels:
        return column.values
    positions = {spell(level): j for spell in (key, str) for j, level in enumerate(levels)}
    positions |= {level: j for j, level in enumerate(levels)}
    own = column.levels or ()
    table = np.zeros(len(own), dtype=np.intp)
    for j in np.flatnonzero(column.seen()):
        level = own[j]
        whole = f"{level:.15g}" if isinstance(level, float) else str(level)
        position = positions.get(level, positions.get(whole, positions.get(key(level))))
        if position is None:
            raise DataError(
                sentence(f"{column.title} has a level in {where(column.first(int(j)))} that the ")
                + f"model has not seen. {_unknown('level', level, levels)}"
            )
        table[j] = position
    return table[column.values]
