"""The smooths of a formula: where they may stand, and which coefficients each one has."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from zilib.engine.penalties import Smooth
from zilib.errors import DataError
from zilib.inputs import design
from zilib.inputs.design import Plan, TermColumns
from zilib.inputs.expressions import Factor
from zilib.inputs.factors import FactorState
from zilib.inputs.formula import Parsed
from zilib.inputs.smooth_call import SHRINKING


def is_ours(context: Mapping[str, Any], lost: Collection[str] = ()) -> bool:
    """Say whether `s` is the smooth, and not a function of the caller's."""
    return not callable(context.get("s")) and "s" not in lost


def check_form(parsed: Parsed, context: Mapping[str, Any]) -> Iterator[str]:
    """Refuse a smooth that is not a term of its own, and yield a warning for each likely slip."""
    factors = (parsed.response, *parsed.factors.values())
    found = {each.text: each for each in factors if "s" in each.calls}
    if not found or not is_ours(context):
        return
    elsewhere = {text for terms in parsed.effects for term in terms for text in term.factors}
    elsewhere |= {parsed.response.text}
    for term in (term for terms in parsed.parts for term in terms):
        elsewhere.update(term.factors if len(term.factors) > 1 or term.scale != 1 else ())
    for text, factor in found.items():
        calls = [n for n in factor.nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == "s"]
        if text in elsewhere or calls != [factor.tree] or not factor.tree.args:
            raise DataError(
                f"A smooth must be a term of its own, right of '~', and {factor.label} is not. "
                "For a curve for each level of a factor g, write g + s(x, by=g), and for a "
                "coefficient of z that varies with x, write s(x, by=z). Arithmetic goes inside, as "
                "in s(log(x))."
            )
    for terms in parsed.parts:
        smooths = [found[text] for term in terms for text in term.factors if text in found]
        _check_repeats(smooths)
        if smooths and len(smooths) == len(terms):
            yield (
                f"The curve of {smooths[0].label} is centred, and its part has no intercept to "
                "give it a height. Remove the '0 +' or '- 1'."
            )


def _check_repeats(smooths: Sequence[Factor]) -> None:
    """Refuse two smooths of a part that differ only in their bases."""
    seen: dict[tuple[str, str | None], Factor] = {}
    for smooth in smooths:
        options = {each.arg: getattr(each.value, "value", None) for each in smooth.tree.keywords}
        if options.get("cyclic", False) is not False or options.get("bs") in ("cc", "cp", "re"):
            continue
        by = by_of(smooth)
        first = seen.setdefault(
            (covariate(smooth), None if by is None else by.coded or by.label), smooth
        )
        if first is not smooth and len(smooth.tree.args) == len(first.tree.args) == 1:
            raise DataError(
                f"The smooths {first.label} and {smooth.label} hold the same straight line, so "
                "keep one of them."
            )


def by_of(smooth: Factor) -> Factor | None:
    """Return the `by` of a smooth, if it has one."""
    found = (smooth.piece(each.value) for each in smooth.tree.keywords if each.arg == "by")
    return next((each for each in found if each.names), None)


def as_term(by: Factor) -> str:
    """Return a smooth's `by` as a formula must write it to make it a term."""
    return by.label if by.outermost or isinstance(by.tree, ast.Name) else f"I({by.label})"


def reads(factor: Factor) -> set[str]:
    """Return the names that a factor reads."""
    return set(factor.names.values())


def supporting(parsed: Parsed, plan: Plan) -> set[str]:
    """Return the terms of a part that the principle of marginality keeps for another's sake.

    These are the `by` of a smooth, which gives its curves their heights, and a smooth from which
    an interaction or another smooth measures differences.
    """
    factors = {b.term: [parsed.factors[piece.factor] for piece in b.pieces] for b in plan}
    smooths = {term: own[0] for term, own in factors.items() if own and own[0].outermost == "s"}
    kept = {term for term, smooth in smooths.items() if term != smooth.text}  # a numeric `by`
    for term in smooths.keys() - kept:
        smooth = smooths[term]
        by, x = by_of(smooth), reads(smooth.piece(smooth.tree.args[0]))
        if by is not None:
            kept |= {t for t, own in factors.items() if [*map(reads, own)] == [reads(by)]} - {term}
        for own in factors.values():
            columns = [reads(each) for each in own]
            crossed = len(own) > 1 and x in columns and (by is None or reads(by) in columns)
            varied = by is None and any(
                each.outermost == "s" and by_of(each) and covariate(each) == covariate(smooth)
                for each in own
            )
            kept |= {term} if crossed or varied else set()
    return kept


def covariate(smooth: Factor) -> str:
    """Return what a smooth is a function of, as the formula writes it."""
    label = smooth.piece(smooth.tree.args[0]).label
    return label.strip("`") if isinstance(smooth.tree.args[0], ast.Name) else label


def learnt(memory: FactorState) -> Mapping[str, Any]:
    """Return the basis that a smooth learnt. Transforms within it learnt theirs before."""
    state: Mapping[str, Any] = memory.state[-1]
    return state


def curve_picks(state: Mapping[str, Any], differences: bool = False) -> list[range]:
    """Return the positions of each curve's columns; `differences` leave out the reference level."""
    size, count = len(state["knots"]) - 1 - state["cyclic"], len(state["levels"] or [None])
    skipped = state.get("reference", 0) if differences else None
    return [range(j * size, (j + 1) * size) for j in range(count) if j != skipped]


def _blocks(parsed: Parsed, plan: Plan) -> Iterator[tuple[int, TermColumns, Factor]]:
    """Yield a part's smooths, each with the position of its first column."""
    start = 0
    for block in plan:
        factor = parsed.factors[block.pieces[0].factor] if block.pieces else None
        if factor is not None and factor.outermost == "s" and block.term == factor.text:
            yield start, block, factor
        start += block.width


def _differences(block: TermColumns, state: Mapping[str, Any]) -> bool:
    return block.width < sum(map(len, curve_picks(state)))


def locate(
    parsed: Parsed, plans: Sequence[Plan], memories: Mapping[str, FactorState]
) -> tuple[Smooth, ...]:
    """Return every curve, in the order of the coefficients; `ValueError` if a file is damaged."""
    smooths, before = [], 0
    for part, plan in enumerate(plans):
        for start, block, factor in _blocks(parsed, plan):
            state = learnt(memories[factor.text])
            curves, levels = curve_picks(state, _differences(block, state)), state["levels"]
            size, flags = len(curves[0]), (state["cyclic"], state["saturated"])
            _check_saved(state, block, curves, factor.label)
            minus = f" - {levels[state.get('reference', 0)]}" if _differences(block, state) else ""
            for j, picks in enumerate(curves):
                name = factor.label + (f"[{levels[picks[0] // size]}{minus}]" if levels else "")
                at = before + start + j * size
                smooths.append(
                    Smooth(name, block.term, part, at, size, *flags, free=int(not state["cyclic"]))
                )
        before += design.width(plan)
    return tuple(smooths)


def linear_effect(parsed: Parsed, plans: Sequence[Plan], smooth: Smooth) -> int | None:
    """Return the position of the coefficient that a smooth with a numeric `by` varies about."""
    by, start = by_of(parsed.factors[smooth.term]), sum(map(design.width, plans[: smooth.part]))
    names = design.column_names(plans[smooth.part])
    name = None if by is None else as_term(by).strip("`")
    return start + names.index(name) if name in names else None


def _check_saved(
    state: Mapping[str, Any], block: TermColumns, curves: Sequence[range], label: str
) -> None:
    knots, values = (np.array(state[key], dtype=float) for key in ("knots", "values"))
    if not (
        values.shape == (len(knots), len(curves[0]))
        and list(block.pieces[0].picks) == [j for picks in curves for j in picks]
        and not block.omitted
        and np.isfinite(values).all()
        and (np.diff(knots) > 0).all()
        and state.get("time") in (None, "date", "duration")
        and (state.get("time") != "date" or isinstance(state["zone"], str | None))
    ):
        raise ValueError(f"the basis of {label} cannot be right")


def notes(
    parsed: Parsed, plans: Sequence[Plan], memories: Mapping[str, FactorState]
) -> Iterator[str]:
    """Yield what a reader should know of the smooths."""
    for terms, plan in zip(parsed.parts, plans, strict=False):
        planned = {block.term for block in plan}
        for term in (":".join(each.factors) for each in terms if each.factors):
            if term not in planned:
                yield f"The term {term} has no coefficient, because a smooth includes that line."
        for _, block, factor in _blocks(parsed, plan):
            yield from _notes(factor, block, learnt(memories[factor.text]))


def _notes(smooth: Factor, block: TermColumns, state: Mapping[str, Any]) -> Iterator[str]:
    label, knots, by = smooth.label, state["knots"], by_of(smooth)
    options = {each.arg: getattr(each.value, "value", None) for each in smooth.tree.keywords}
    if len(knots) == 2:
        yield f"The covariate of {label} has two values, so it is a straight line."
    elif state["saturated"]:
        yield f"The covariate of {label} has few values, so it has a knot at each."
    if options.get("cyclic", state["cyclic"]) is True:
        ends = "its first and last dates" if state.get("time") == "date" else None
        yield (
            f"{label} takes {ends or f'{knots[0]:g} and {knots[-1]:g}'} as the same point of its "
            "cycle. If they are not, give the period, as in "
            + ("cyclic=365.25 for a year of days." if "time" in state else "cyclic=12 for months.")
        )
    if "bs" in state:
        yield (
            f"{label} is fitted as a cubic regression spline, whose curve is usually very close to "
            f"that of mgcv's basis {state['bs']!r}."
            + " Unlike that basis, it does not shrink the straight line."
            * (state["bs"] in SHRINKING)
        )
    if _differences(block, state):
        reference = state["levels"][state.get("reference", 0)]
        yield f"The curves of {label} are differences from that of the level {reference!r}."
    if state.get("varying") and by is not None:
        yield (
            f"{label} is a varying coefficient: the effect of {by.label} is its linear effect plus "
            f"this centred curve. The curve's p-value tests whether it varies with "
            f"{covariate(smooth)}."
        )
