"""What the names in a formula stand for, and the slips that would pass for something else."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from copy import deepcopy
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from zilib.errors import DataError, _nearest, _unknown
from zilib.inputs import spellings
from zilib.inputs.columns import Column
from zilib.inputs.expressions import COMMON, Factor, vocabulary
from zilib.inputs.formula import Parsed, written
from zilib.inputs.table import Table

_MUTABLE = (list, tuple, dict, set, np.ndarray, pd.Series, pd.DataFrame, SimpleNamespace)


def resolve(
    parsed: Parsed, table: Table, context: Mapping[str, Any]
) -> tuple[dict[str, Column], dict[str, Any]]:
    """Find each name among the columns, then in the context, then among the built-in ones."""
    columns: dict[str, Column] = {}
    constants: dict[str, Any] = {}
    for factor in (parsed.response, *parsed.factors.values()):
        _check_syntax(factor, table, context)
        for name in factor.calls:
            if callable(context.get(name)) and name not in ("offset", "cbind"):
                constants[name] = context[name]
            elif name not in vocabulary():
                raise _unknown_function(name, factor)
        for name in factor.names.values():
            if name in columns:
                continue
            value = context.get(name)
            if name in table.names:
                columns[name] = table.column(name)
            elif getattr(value, "shape", None) == (table.rows,):
                columns[name] = table.argument(value, name)
            elif factor.code is not None and name in context:
                constants[name] = _own(value)
            elif factor.code is None or name not in vocabulary() or callable(COMMON.get(name)):
                raise _unknown_column(name, factor, table)
    return columns, {k: v for k, v in constants.items() if v is not vocabulary().get(k, ...)}


def _own(value: Any) -> Any:
    """Copy a constant, so that later changes to it do not reach the fit."""
    try:
        return deepcopy(value) if isinstance(value, _MUTABLE) else value
    except TypeError:  # it holds a module or an open file
        return value


def _unknown_function(name: str, factor: Factor) -> DataError:
    advice = spellings.advice(factor.label)
    if f" {name}()" not in advice and callable(vars(np).get(name)):
        advice = f" NumPy's is written np.{name}().{advice}"
    if advice:
        return DataError(f"Unknown function in the formula: {name!r}.{advice}")
    return _unknown("function in the formula:", name, filter(_is_function, vocabulary()))


def _is_function(name: str) -> bool:
    return callable(vocabulary()[name])


def _unknown_column(name: str, factor: Factor, table: Table) -> DataError:
    # Python reads `age.decades` as an attribute of `age`.
    name = next((each for each in _dotted(factor) if each.startswith(f"{name}.")), name)
    if name in ("T", "F"):
        return _unknown("column", name, table.names, " Write True and False.")
    advice = spellings.advice(name if factor.code is None else factor.label)
    if not advice and name.partition(".")[0] in table.names and factor.code is None:
        advice = f" For an attribute of a column write I({name})."
    if not advice and (meant := _column_meant(name, table)):
        advice = f" {meant}"
    return _unknown("column", name, table.names, advice)


def _column_meant(name: str, table: Table) -> str:
    """Suggest a column: a similar name, or one of which the formula saw only a piece."""
    meant = _nearest(name, {each: each for each in table.names})
    if meant is None or written(meant) == meant:
        whole = (each for each in table.names if name in each.replace("-", " ").split())
        meant = next(whole, meant)
    if meant is None:
        return ""
    quote = "" if written(meant) == meant else f" It goes between backticks: {written(meant)}."
    return f"Did you mean {meant!r}?{quote}"


def _dotted(factor: Factor) -> list[str]:
    """Return the attributes that the factor reads and does not call, longest first."""
    nodes = factor.nodes
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    return [ast.unparse(n) for n in nodes if isinstance(n, ast.Attribute) and n not in called]


def _check_syntax(factor: Factor, table: Table, context: Mapping[str, Any]) -> None:
    """Refuse R's spellings that are valid Python too, with another meaning."""
    for name in _dotted(factor):
        if name in table.names:
            raise DataError(
                f"Inside a function, a column name with a dot goes between backticks: write "
                f"{factor.label.replace(name, written(name))} for {factor.label}."
            )
    for node in factor.nodes:
        caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if caret and (_is_arithmetic(node.left) or _is_arithmetic(node.right)):
            raise DataError(
                f"In the term {factor.label}, ^ is Python's exclusive or. Write a power with **, "
                f"as in {factor.text.replace(' ^ ', '**')}."
            )
        function = ast.unparse(node.func) if isinstance(node, ast.Call) else None
        if function in ("log", "np.log") and function not in context and len(node.args) > 1:
            raise DataError(
                f"In the term {factor.label}, the logarithm takes one argument. For another base "
                "write log2(a), log10(a) or I(log(a) / log(3))."
            )


def _is_arithmetic(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return not isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert)
    return isinstance(node, ast.Constant) and node.value != 1  # `flag ^ 1` is meant as it is


def slips(parsed: Parsed, table: Table, columns: Mapping[str, Column], dot: bool) -> Iterator[str]:
    """Yield a warning for each piece of the formula that does not do what it seems to."""
    for term in parsed.unmatched:
        label = ":".join(factor.label for factor in term)
        unknown = [f.label for f in term if f.code is None and f.label not in table.names]
        if unknown:
            yield (
                f"There is no column {unknown[0]!r}, so '- {label}' removes nothing from the "
                f"formula. {_column_meant(unknown[0], table)}"
            ).rstrip()
        elif not (dot and len(term) == 1 and term[0].code is None):  # `.` had left it out
            hyphened = [each for each in table.names if label in each.split("-")[1:]]
            advice = "A minus sign removes a term; for a difference of columns write I(a - b)."
            if term[0].outermost == "offset":
                advice = "For a negative offset write + offset(-a)."
            elif hyphened:
                advice = f"The column {hyphened[0]!r} goes between backticks."
            yield f"'- {label}' matches no term, and so does nothing. {advice}"
    for label, power in parsed.powers:
        base = f"({label})" if " * " in label else written(label) if label in columns else label
        yield (
            f"The formula crosses {label} with itself, which adds no term. For the power write "
            f"I({base}**{power})."
        )
    for factor in (parsed.response, *parsed.factors.values()):
        flags = {k for k, v in factor.names.items() if v in columns and columns[v].kind == "flag"}
        for node in factor.nodes:
            added = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
            if added and all(
                isinstance(side, ast.Compare) or getattr(side, "id", None) in flags
                for side in (node.left, node.right)
            ):
                yield (
                    f"In the term {factor.label}, the sum of two booleans is True, not 2. To count "
                    "them write 1 * (a) + 1 * (b); for either one write (a) | (b)."
                )
