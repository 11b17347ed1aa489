"""The columns of a part that has smooths, laid out so that none repeats another.

A smooth includes a straight line, and the line is not penalised, so it may stand in a part only
once. mgcv removes such overlap by side conditions (see its `gam.side`). Here three rules do:

- A term that is a smooth's line, such as `x` in `s(x) + g * x`, gets no column. The other terms
  are coded as if it were there, so `g:x` is the differences from the reference level's slope.
- Beside a shared curve, the curves of a factor `by` are differences from the reference level.
- A curve with a numeric `by` is centred like any other, so the coefficient that it varies about is
  that of the term `by` itself. That term is added unless the part has it already.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from zilib._typing import Array
from zilib.errors import DataError
from zilib.inputs import design
from zilib.inputs.design import FactorColumns, Plan, TermColumns
from zilib.inputs.factors import Evaluated, FactorState
from zilib.inputs.formula import Parsed, Term
from zilib.inputs.smooth_terms import as_term, by_of, covariate, curve_picks, learnt, reads

_FEW_CODES = 8


class Layout:
    """The smooths of a formula on the rows of its fit."""

    def __init__(
        self,
        parsed: Parsed,
        evaluated: Mapping[str, Evaluated],
        memories: Mapping[str, FactorState],
    ) -> None:
        self.parsed, self.evaluated = parsed, evaluated
        self.states: dict[str, Mapping[str, Any]] = {
            text: learnt(memories[text])
            for text, factor in parsed.factors.items()
            if factor.outermost == "s"
        }

    def _smooths(self, terms: Sequence[Term]) -> list[str]:
        return [text for term in terms for text in term.factors if text in self.states]

    def _curves(self, text: str) -> list[list[Array]]:
        """Return the columns of each curve of a smooth."""
        columns, every = self.evaluated[text].columns, curve_picks(self.states[text])
        return [[columns[j] for j in picks] for picks in every]

    def plan(self, terms: tuple[Term, ...]) -> Plan:
        """Lay out a part, without the terms that its smooths include."""
        smooths = self._smooths(terms)
        lines = {line: text for text in smooths for line in self._lines(text, terms)}
        written = {frozenset(term.factors): term for term in terms}
        for line, text in lines.items():
            if len(line) == 1 and line in written and not any(line < each for each in written):
                raise DataError(
                    f"The smooth {self.evaluated[text].label} includes a straight line, so remove "
                    f"the term {written[line].factors[0]}. The column `pvalue_straight` of "
                    "`fit.smooths` tests whether that line is enough."
                )
        # A line is centred, so it stands for its covariate only beside a constant.
        alone = (self.evaluated[text] for each in written if len(each) == 1 for text in each)
        if frozenset() not in written and all(each.redundant is None for each in alone):
            lines = {}
        implied = [
            Term(tuple(sorted(line)))
            for line in lines
            if line not in written and any(line < each for each in written)
        ]
        every = tuple(sorted([*terms, *implied], key=lambda term: len(term.factors)))
        included = {":".join(term.factors) for term in every if frozenset(term.factors) in lines}
        return tuple(
            self._narrowed(block, smooths) if block.term in smooths else block
            for block in design.plan(every, self.evaluated)
            if block.term not in included
        )

    def _lines(self, smooth: str, terms: Sequence[Term]) -> Iterator[frozenset[str]]:
        """Yield the products of a part's factors that a smooth's straight lines amount to."""
        state, factor = self.states[smooth], self.parsed.factors[smooth]
        if state["cyclic"]:
            return
        texts = dict.fromkeys(text for term in terms for text in term.factors)
        numbers = [t for t in texts if not (self.evaluated[t].levels or self.evaluated[t].fields)]
        if state.get("varying"):
            by = by_of(factor)
            labels = {covariate(factor), by and by.label.strip("`")}
            pair = frozenset(text for text in numbers if self.evaluated[text].label in labels)
            yield from [pair] * (len(pair) == 2)
            return
        for x in (text for text in numbers if reads(self.parsed.factors[text]) & reads(factor)):
            line = np.sum([curve[0] for curve in self._curves(smooth)], axis=0)
            values = self.evaluated[x].columns[0]
            if np.ptp(values) and design.spans(
                [np.ones(len(line)), line], [values - values.mean()]
            ):
                yield frozenset([x])
                yield from (frozenset([x, g]) for g in texts if self._is_by(g, smooth))

    def _is_by(self, text: str, smooth: str) -> bool:
        """Say whether a factor of the formula has the levels of a smooth's `by`."""
        levels, by = self.states[smooth]["levels"], by_of(self.parsed.factors[smooth])
        own, factor = self.evaluated[text], self.parsed.factors[text]
        if levels is None or by is None or own.fields or reads(factor) != reads(by):
            return False
        if own.levels is None and len(levels) > 2:
            return False
        values = [own.columns[0][rows] for rows in self._members(smooth)]
        constant = all(len(each) and np.ptp(each) == 0 for each in values)
        return constant and len({each[0] for each in values}) == len(levels)

    def _members(self, smooth: str) -> list[Array]:
        """Return which rows have each level of a smooth's `by`."""
        return [np.any(curve, axis=0) for curve in self._curves(smooth)]

    def _narrowed(self, block: TermColumns, smooths: Sequence[str]) -> TermColumns:
        """Keep the columns of the curves that a smooth contributes to its part."""
        state, (piece,) = self.states[block.term], block.pieces
        x = covariate(self.parsed.factors[block.term])
        # The shared curve is the smooth without `by` or, failing that, the first one with a factor.
        rivals = [
            text
            for text in sorted(smooths, key=lambda text: self.states[text]["levels"] is not None)
            if covariate(self.parsed.factors[text]) == x
            and not (self.states[text]["cyclic"] or self.states[text].get("varying"))
        ]
        differences = state["levels"] is not None and block.term in rivals[1:]
        if differences and len(state["levels"]) == 1:
            raise DataError(f"The `by` of {block.term} has one level. Remove that term.")
        picks = [j for curve in curve_picks(state, differences) for j in curve]
        fields, label = self.evaluated[block.term].fields or (), self.evaluated[block.term].label
        names = tuple(f"{label}[{fields[j]}]" for j in picks)
        return block._replace(pieces=(piece._replace(names=names, picks=picks),))

    def with_multipliers(self, plan: Plan) -> Plan:
        """Put each numeric `by` before its smooth, unless the part's columns span it."""
        blocks = list(plan)
        for block in plan:
            by = by_of(self.parsed.factors[block.term]) if block.term in self.states else None
            if by is None or not self.states[block.term].get("varying"):
                continue
            columns = self.evaluated[block.term].columns
            if not design.spans(self._unpenalised(blocks), columns[-1:]):
                term = as_term(by)
                piece = FactorColumns(
                    block.term, (term.strip("`"),), "columns", (len(columns) - 1,)
                )
                blocks.insert(blocks.index(block), TermColumns(term, 1.0, (piece,)))
        return tuple(blocks)

    def _unpenalised(self, plan: Plan) -> list[Array]:
        """Return the columns of a part, less the penalised ones of its smooths."""
        values = {text: each.columns for text, each in self.evaluated.items()}
        rows, columns = len(values[next(iter(self.states))][0]), []
        for block in plan:
            if block.term not in self.states:
                columns += list(design.assemble([block], values, rows, str).T)
            elif not (state := self.states[block.term])["cyclic"]:
                lines = {picks[0] for picks in curve_picks(state)} & set(block.pieces[0].picks)
                columns += [values[block.term][j] for j in lines]
        return columns

    def doubts(self, part: int, plan: Plan) -> Iterator[str]:
        """Yield a warning for each `by` that is unlikely to give the model that was meant."""
        terms = self.parsed.parts[part]
        for text in self._smooths(terms):
            factor, state = self.parsed.factors[text], self.states[text]
            if (by := by_of(factor)) is None:
                continue
            if state.get("varying"):
                yield from _codes_as_numbers(
                    factor.label, by.label, self.evaluated[text].columns[-1]
                )
            elif not self._has_heights(part, plan, text):
                alone = (term.factors[0] for term in terms if len(term.factors) == 1)
                numeric = next((each for each in alone if each == by.coded), None)
                remedy = f"To let them, add the term {as_term(by)}."
                if numeric is not None:
                    remedy = (
                        f"The term {numeric} is numeric, and only puts their heights on a straight "
                        f"line. Write {by.label} in its place."
                    )
                yield (
                    f"Each curve of {factor.label} is centred, so its levels cannot differ in "
                    f"height{' freely' * (numeric is not None)}. {remedy}"
                )

    def _has_heights(self, part: int, plan: Plan, smooth: str) -> bool:
        """Say whether each level of a smooth's `by` has a constant of its own, fixed or random."""
        by = by_of(self.parsed.factors[smooth])
        for random, effects in zip(self.parsed.random, self.parsed.effects, strict=True):
            intercept = random.part == part and any(not each.factors for each in effects)
            if by is not None and intercept and reads(by) <= set(random.variables):
                return True
        alone = (term.factors[0] for term in self.parsed.parts[part] if len(term.factors) == 1)
        if any(self._is_by(text, smooth) for text in alone):
            return True
        return design.spans(self._unpenalised(plan), self._members(smooth))


def _codes_as_numbers(smooth: str, by: str, values: Array) -> Iterator[str]:
    """Warn if a numeric `by` is a bare column whose few whole values may label groups."""
    if not (by.isidentifier() or by[0] == by[-1] == "`") or (values % 1).any():
        return
    distinct = np.unique(values)
    if len(distinct) <= _FEW_CODES and distinct.tolist() != [0, 1]:
        yield (
            f"In {smooth}, {by} is numeric, so one curve is multiplied by its values "
            f"({', '.join(f'{each:g}' for each in distinct)}). If they label groups, write C({by}) "
            f"both as `by` and as a term. If they are amounts, write by=I({by})."
        )
