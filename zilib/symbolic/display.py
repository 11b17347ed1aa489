"""sympy's own answers, typeset as they come."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from zilib.symbolic.equations import Equations
from zilib.symbolic.formula import Typesetter, aligned


def typeset(
    written: Mapping[str, Any] | None = None, /, *, label: str = "", **named: Any
) -> Equations:
    r"""Typeset sympy expressions or matrices, one to a line, each after its name.

    A keyword is written as on a `Blackboard`, so `l_eta` becomes the subscripted letter ell. The
    keys of `written` are LaTeX, for a left side that no keyword can express. Nothing is checked,
    because the right sides are what sympy computed.

    Examples
    --------
    >>> from zilib.symbolic import eta
    >>> print(typeset(l_eta=(eta**3).diff(eta)).markdown.splitlines()[2])
    \ell_{\eta} &= 3 \eta^{2}
    """
    name = Typesetter({}).name
    sides = {**(written or {}), **{name(key): value for key, value in named.items()}}
    if not sides:
        raise ValueError("Give typeset an expression with its name, as in typeset(l_eta=...).")
    lines = [(left, [_terms(sp.sympify(value))]) for left, value in sides.items()]
    tag = f" {{#{label}}}" if label else ""
    return Equations(f"$$\n{aligned([('', lines)])}\n$${tag}", [], {})


def _terms(expression: sp.Expr) -> list[str]:
    """Return the LaTeX of each term with its sign, a positive term first if there is one."""
    terms = expression.as_ordered_terms() if expression.is_Add else [expression]
    texts = [str(sp.latex(term, mat_delim="(")) for term in terms]
    first = next((text for text in texts if not text.startswith("-")), texts[0])
    texts.remove(first)
    return [first, *(text if text.startswith("-") else f"+ {text}" for text in texts)]
