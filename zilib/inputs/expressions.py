"""The Python expressions in a formula: what they read, what they may call, and their values."""

from __future__ import annotations

import ast
import builtins
import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from zilib.errors import DataError
from zilib.inputs import limits, smooth_call, spellings
from zilib.inputs.threads import TURN, in_turn

_ALIAS = re.compile(r"_quoted\d+_")
_CALLED = "_called_"
_BASES = ("bs", "cr", "cs", "cc", "poly")
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RENAMED = {
    "dayofweek": "day_of_week",
    "weekday": "day_of_week",
    "dayofyear": "day_of_year",
    "daysinmonth": "days_in_month",
}
"""Fields of dates that pandas is retiring, and that saved formulas go on using."""

COMMON: dict[str, Any] = {
    **{name: getattr(np, name) for name in (*_CIRCULAR, "log1p", "expm1", "cbrt", "pi")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "trunc", "sign")},
    **{arc + name: getattr(np, "arc" + name) for name in _CIRCULAR for arc in ("a", "arc")},
    "offset": lambda values: values,
    "cbind": lambda *columns: dict(enumerate(columns)),
    "s": smooth_call.s,
}
"""What formulas may use beyond formulaic's transforms; recipes of format 1 knew none of these."""


@dataclass(frozen=True)
class Factor:
    """A column, or a Python expression of columns."""

    text: str
    """As a formula would have it."""
    label: str
    """As the names of coefficients have it."""
    names: Mapping[str, str]
    """The values it reads: from the identifier in `code` to the name of a column or constant."""
    code: Any = None
    """None, like `tree`, for a bare column."""
    tree: Any = field(default=None, repr=False, compare=False)
    calls: tuple[str, ...] = ()
    coded: str | None = None
    """The column, if the expression is `C(column, ...)`."""
    textual: frozenset[str] = frozenset()
    """The columns it treats as text."""

    @property
    def nodes(self) -> list[Any]:
        """Its syntax tree, outermost first."""
        return [] if self.tree is None else list(ast.walk(self.tree))

    @property
    def outermost(self) -> str | None:
        """The function, if the whole expression is a call of one."""
        return getattr(getattr(self.tree, "func", None), "id", None)

    @property
    def words(self) -> set[str]:
        """The attributes and strings in it."""
        found = (getattr(node, "attr", getattr(node, "value", None)) for node in self.nodes)
        return {each for each in found if isinstance(each, str)}

    @property
    def ranks(self) -> bool:
        """Whether it may use the order of a column's levels."""
        order = ast.Lt | ast.LtE | ast.Gt | ast.GtE
        return "codes" in self.words or any(isinstance(node, order) for node in self.nodes)

    def piece(self, node: ast.expr) -> Factor:
        """Return one node of the expression as a factor of its own."""
        return expression(ast.unparse(node), {k: v for k, v in self.names.items() if k != v})

    def pieces(self, done: Mapping[int, Any]) -> Iterator[tuple[int, Factor]]:
        """Yield the calls and look-ups in it by position, skipping those inside any in `done`."""
        skipped: set[ast.AST] = set()
        for at, node in enumerate(self.nodes):
            if at and node not in skipped and isinstance(node, ast.Call | ast.Subscript):
                yield at, self.piece(node)
            if at in done or isinstance(node, ast.Lambda) or hasattr(node, "generators"):
                skipped.update(ast.walk(node))

    def holding(self, kept: Mapping[int, Any]) -> tuple[Factor, dict[str, Any]]:
        """Put constants in place of the nodes at some positions; return them by name as well."""
        tree = ast.parse(ast.unparse(self.tree), mode="eval").body
        names = {node: f"_kept{at}_" for at, node in enumerate(ast.walk(tree)) if at in kept}

        class Swap(ast.NodeTransformer):
            def visit(self, node: ast.AST) -> Any:
                return ast.Name(names[node]) if node in names else self.generic_visit(node)

        changed = replace(self.piece(Swap().visit(tree)), text=self.text, label=self.label)
        return changed, {f"_kept{at}_": value for at, value in kept.items()}


@dataclass(frozen=True)
class Categorical:
    """What `C(...)` evaluates to."""

    data: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None
    spans_intercept: bool = True


@dataclass(frozen=True)
class Basis:
    """What a transform with several columns, such as a spline, evaluates to."""

    columns: dict[str, Any]
    redundant: int | None = None
    """The column to leave out beside an intercept, if together they span one."""


def restore(text: str, originals: Mapping[str, str]) -> str:
    """Put back the names between backticks, for which identifiers stood in."""
    return _ALIAS.sub(lambda m: f"`{originals[m[0]]}`" if m[0] in originals else m[0], text)


@in_turn
def expression(source: str, originals: Mapping[str, str]) -> Factor:
    """Read Python code, without running it; `originals` has the names behind its aliases."""
    text = restore(source, originals)
    top = ast.parse(source.strip(), mode="eval").body
    nodes = list(ast.walk(top))
    called = _called(nodes)
    bound = {n.arg for n in nodes if isinstance(n, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    read = [n.id for n in nodes if isinstance(n, ast.Name) and n not in called]
    names = {name: originals.get(name, name) for name in read if name not in bound}
    coded = None
    if isinstance(top, ast.Call) and ast.unparse(top.func) == "C" and top.args:
        coded = names.get(ast.unparse(top.args[0]))
    runnable = ast.parse(source.strip(), mode="eval")
    for node in _called(list(ast.walk(runnable))):  # a column may share its name with a function
        node.id = _CALLED + node.id
    for each in ast.walk(runnable):
        if isinstance(each, ast.Attribute) and getattr(each.value, "attr", None) == "dt":
            each.attr = _RENAMED.get(each.attr, each.attr)
    return Factor(
        text if isinstance(top, ast.Call) else f"{{{text}}}",
        text,
        names,
        compile(runnable, "<formula>", "eval"),
        top,
        tuple(dict.fromkeys(node.id for node in called)),
        coded,
        frozenset(names[name] for name in _used_as_text(nodes) if name in names),
    )


def _called(nodes: list[ast.AST]) -> list[ast.Name]:
    return [n.func for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)]


def _used_as_text(nodes: list[ast.AST]) -> set[str]:
    """Find the names that are compared with strings, looked up among them, or followed by .str."""
    found = set()
    for node in nodes:
        if isinstance(node, ast.Attribute) and node.attr == "str":
            found.add(ast.unparse(node.value))
        elif any(isinstance(getattr(n, "value", None), str) for n in ast.walk(node)):
            if isinstance(node, ast.Compare):
                found.update(map(ast.unparse, [node.left, *node.comparators]))
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("isin", "map"):
                found.add(ast.unparse(node.func).rpartition(".")[0])
    return found


@cache
@in_turn
def vocabulary() -> dict[str, Any]:
    """Return the names that every formula may use."""
    from formulaic.transforms import TRANSFORMS

    safe = ("abs", "bool", "float", "int", "len", "list", "max", "min", "range", "round", "str")
    known = {name: getattr(builtins, name) for name in safe} | dict(TRANSFORMS) | COMMON
    known |= {"C": Categorical, "factor": Categorical, "pd": pd, "sqrt": np.sqrt}
    known["exp10"] = partial(np.power, 10.0)  # formulaic's is the tenth power
    return {name: value for name, value in known.items() if name not in ("hashed", "lag", "Q")}


def evaluate(
    factor: Factor,
    values: Mapping[str, Any],
    context: Mapping[str, Any],
    state: list[Any],
    outline: bool = False,
    weights: Any = None,
) -> Any:
    """Run an expression. Transforms that learn from the data keep what they learn in `state`.

    With `outline`, a spline or polynomial has the right number of columns, but no values.
    `weights` are those of the fit's rows, over which a smooth is centred.
    """
    turns = count()
    own = {name for name in factor.calls if callable(context.get(name))}

    def remembering(name: str, transform: Any, /, *args: Any, **options: Any) -> Any:
        if name in _BASES and name not in own:
            width, spans = _width(name, args, options)
            cause = f" The term {factor.label} has {width:,} columns: ask for fewer."
            limits.check_size(width - spans, cause=cause)
            limits.check_cells(np.size(args[0]), width)
            if outline:
                usual = len(args) < 3 and options.keys() <= {"df", "degree", "constraints"}
                _check_distinct(factor, args[0], width + (usual and not spans))
                return Basis(dict.fromkeys(map(str, range(width))), 0 if spans else None)
        turn = next(turns)
        if turn == len(state):
            state.append({})
        if name == "s" and name not in own:
            options["_weights"] = weights
            options["_written"] = [factor.piece(each).label for each in factor.tree.args]
        return transform(*args, _state=state[turn], **options)

    known = {**vocabulary(), **context}
    scope = {short: known[name] for short, name in factor.names.items() if name in known}
    scope |= {short: values[name] for short, name in factor.names.items() if name in values}
    for name in factor.calls:
        function = context[name] if name in own else vocabulary().get(name)
        stateful = getattr(function, "__is_stateful_transform__", False)
        scope[_CALLED + name] = partial(remembering, name, function) if stateful else function
    try:
        # What matters of NumPy's complaints shows as a value that is not finite.
        with nullcontext() if own else TURN, np.errstate(all="ignore"):
            return _unwrap(eval(factor.code, scope))
    except DataError:
        raise
    except Exception as error:  # the expression is the user's own code
        reason = str(error).replace(_CALLED, "").rstrip(".")
        raise DataError(
            f"The term {factor.label} cannot be evaluated. {type(error).__name__}: {reason}."
            + spellings.advice(factor.label)
        ) from None


def is_basis(factor: Factor, context: Mapping[str, Any]) -> bool:
    """Say whether the factor is one spline or polynomial, whose size its arguments tell."""
    inner = [node.id for node in _called(factor.nodes[1:])]
    return factor.outermost in set(_BASES).difference(context) and set(inner).isdisjoint(_BASES)


def _width(name: str, args: Sequence[Any], options: Mapping[str, Any]) -> tuple[int, bool]:
    """Return the number of columns that a basis will have, and whether they add up to one."""
    given = inspect.signature(vocabulary()[name]).bind(*args, **options).arguments
    df, knots = given.get("df"), 0 if given.get("knots") is None else np.size(given["knots"])
    if name == "poly":
        width, spans = given.get("degree", 1), False
    elif name == "bs":
        spans = bool(given.get("include_intercept"))
        degree = given.get("degree", 3)
        width = max(df, degree) if df else knots + degree + spans
    else:
        spans = given.get("constraints") is None
        width = df or knots + (name != "cc") + spans
    if not isinstance(width, Integral) or width < 0:
        raise TypeError(f"the size of {name}() must be a whole number")
    return int(width), spans


def _check_distinct(factor: Factor, values: Any, needed: int) -> None:
    """Refuse a basis with more columns than its variable has values to tell them apart."""
    flat = np.ravel(values)
    if len(pd.unique(flat[: 4 * needed])) < needed and (found := len(pd.unique(flat))) < needed:
        raise DataError(
            f"The term {factor.label} needs {needed:,} distinct values, and the rows used have "
            f"{found:,}. Ask for fewer columns, or make the variable a factor with C()."
        )


def _unwrap(value: Any) -> Any:
    about = getattr(value, "__formulaic_metadata__", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        fields = getattr(about, "column_names", None) or range(value.shape[1])
        value = dict(zip(fields, value.T, strict=True))
    if not isinstance(value, dict | pd.DataFrame):
        return value
    columns = {str(key): each for key, each in value.items() if not str(key).startswith("__")}
    spans = about is not None and about.spans_intercept and str(about.drop_field) in columns
    return Basis(columns, list(columns).index(str(about.drop_field)) if about and spans else None)
