"""One parsed formula, read in two ways: as a sympy expression and as LaTeX.

sympy sorts the terms of whatever it is given, so y - mu would print as -mu + y. A formula is
therefore kept as Python's syntax tree, which has the author's order, and both readings walk it.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from zilib.symbolic.functions import expit, ndtr, softplus

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "expit": expit,
    "logit": lambda p: sp.log(p / (1 - p)),
    "softplus": softplus,
    "factorial": sp.factorial,
    "binomial": sp.binomial,
    "Gamma": sp.gamma,
    "digamma": sp.digamma,
    "trigamma": sp.trigamma,
    "Phi": ndtr,
    "diff": sp.diff,
    "mark": lambda marked: marked,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_TEX = {"l": r"\ell", "oo": r"\infty", "digamma": r"\psi", "trigamma": r"\psi'"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_LINE, _PHONE = 33.0, 20.0
"""The longest line, in ems: on a wide screen or on paper, and on a phone."""
_PHONE_BREAK = r"\allowbreak"
"""Where the book's pages break a line on a phone (tools/site/fit.js). Elsewhere it does nothing."""

Line = tuple[ast.expr, ...]
"""The sides of an equation, or of a chain of them."""
Written = tuple[str, Sequence[Sequence[str]]]
"""An equation in LaTeX: its left side, and the terms of each further side."""


def parse(text: str) -> list[Line]:
    """Return the equations of a text: one a line, unless a line opens with +, - or =."""
    lines = []
    for line in filter(str.strip, re.split(r"[;\n]", re.sub(r"\n\s*(?=[-+=])", " ", text))):
        try:
            sides = tuple(ast.parse(side.strip(), mode="eval").body for side in line.split("="))
        except SyntaxError as error:
            raise ValueError(f"Cannot read {line.strip()!r}: {error.msg}.") from None
        if len(sides) < 2:
            raise ValueError(f"{line.strip()!r} is not an equation: write left = right.")
        lines.append(sides)
    return lines


def meaning(node: ast.expr, lookup: Callable[[str], Any]) -> Any:
    """Return a formula as a sympy expression; `lookup` says what a name stands for."""
    match node:
        case ast.Constant(int() | float() as number):
            return sp.Rational(str(number))
        case ast.Name(name):
            return lookup(name)
        case ast.UnaryOp(ast.USub(), operand):
            return -meaning(operand, lookup)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](meaning(left, lookup), meaning(right, lookup))
        case ast.Call(ast.Name("Sum"), [term, ast.Tuple([ast.Name(name), first, last])], []):
            index = sp.Dummy(name, integer=True)
            summand = meaning(term, lambda each: index if each == name else lookup(each))
            return sp.Sum(summand, (index, meaning(first, lookup), meaning(last, lookup)))
        case ast.Call(ast.Name(name), arguments, []):
            function = FUNCTIONS[name] if name in FUNCTIONS else lookup(name)
            if isinstance(function, sp.core.function.AppliedUndef):
                function = function.func
            return function(*(meaning(each, lookup) for each in arguments))
    raise ValueError(
        f"Cannot read {ast.unparse(node)!r}: use numbers, names, calls and + - * / **."
    )


def _rank(node: ast.expr) -> int:
    """Return how tightly a formula holds together in print."""
    match node:
        case ast.BinOp(_, ast.Add() | ast.Sub(), _) | ast.UnaryOp():
            return _SUM
        case ast.BinOp(_, ast.Mult() | ast.Div(), _) | ast.Call(ast.Name("Sum" | "diff" | "log")):
            return _PRODUCT
        case ast.BinOp() | ast.Call(ast.Name("exp" | "factorial")):
            return _POWER
    return _ATOM


def _bracketed(tex: str) -> str:
    opening, closing = ("[", "]") if r"\{" in tex else (r"\{", r"\}") if "(" in tex else "()"
    if re.search(r"\\(frac|sum|binom|boxed)", tex):
        return rf"\left{opening} {tex} \right{closing}"
    return f"{opening}{tex}{closing}"


def width(tex: str) -> float:
    """Estimate the width of some LaTeX, in ems."""
    group = r"\{([^{}]*)\}"
    tex = re.sub(r"\\(?:operatorname|mathrm)\{(\w+)\}", lambda m: "." * (4 * len(m[1]) + 2), tex)
    tex = re.sub(r"\\(left|right|boxed|text)(?![a-z])|\\,", "", tex)
    tex = re.sub(r"\\(?!frac|binom|log|exp|sum)([a-zA-Z]+|[{}])", "x", tex)
    # Innermost groups first, each replaced by as many dots as it is tenths of an em wide.
    steps = (
        (rf"\\(?:frac|binom){group}{group}", lambda m: max(width(m[1]), width(m[2])) + 0.4),
        (rf"[_^]{group}", lambda m: 0.6 * width(m[1])),
        (rf"(?<!frac)(?<!binom)(?<!\}}){group}", lambda m: width(m[1])),
    )
    for pattern, measure in steps:
        if found := re.search(pattern, tex):
            return width(tex.replace(found[0], "." * round(10 * measure(found)), 1))
    ems = {".": 0.1, "+": 1.22, "-": 1.22, "=": 1.33, "(": 0.39, ")": 0.39, " ": 0, "\\": 0}
    return sum(ems.get(glyph, 0.56) for glyph in tex)


class Typesetter:
    """Writes formulas in LaTeX, with their terms and factors in the order given."""

    def __init__(self, tex: Mapping[str, str]) -> None:
        self.tex = {**_TEX, **tex}

    def name(self, name: str) -> str:
        """Return a name; what follows an underscore joins any subscript that it has already."""
        if name in self.tex:
            return self.tex[name]
        stem, *marks = name.split("_")
        if not marks:
            return str(sp.latex(sp.Symbol(name)))
        below = " ".join(map(self.name, marks))
        if own := re.fullmatch(r"(.+?)_\{?([^{}()]+)\}?", self.name(stem)):
            return f"{own[1]}_{{{own[2]},{below}}}"
        return f"{self.name(stem)}_{{{below}}}"

    def formula(self, node: ast.expr, at_least: int = _SUM, small: bool = False) -> str:
        """Return a formula, in brackets if it holds together less than `at_least`."""
        if _rank(node) < at_least:
            return _bracketed(self.formula(node, small=small))
        match node:
            case ast.Name(name):
                return self.name(name)
            case ast.UnaryOp(_, operand):
                return "-" + self.formula(operand, _PRODUCT, small)
            case ast.BinOp(_, ast.Add() | ast.Sub(), _):
                return " ".join(self.terms(node, small))
            case ast.BinOp(left, ast.Mult(), right):
                return self._product(left, right, small)
            case ast.BinOp(ast.UnaryOp(op, above), ast.Div(), below):
                return self.formula(
                    ast.UnaryOp(op, ast.BinOp(above, ast.Div(), below)), small=small
                )
            case ast.BinOp(above, ast.Div(), below) if small:
                return f"{self._factor(above, small)}/{self.formula(below, _POWER, small)}"
            case ast.BinOp(above, ast.Div(), below):
                top, bottom = self.formula(above, small=True), self.formula(below, small=True)
                if _rank(above) > _SUM and top.startswith("-"):
                    return rf"-\frac{{{top[1:]}}}{{{bottom}}}"
                return rf"\frac{{{top}}}{{{bottom}}}"
            case ast.BinOp(base, _, power):
                text = self.formula(base, _ATOM, small)
                if isinstance(base, ast.Name) and re.search(r"[\^']", text):
                    text = _bracketed(text)
                return f"{text}^{{{self.formula(power, small=True)}}}"
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, arguments, small)
        return ast.unparse(node)

    def terms(self, node: ast.expr, small: bool = False) -> list[str]:
        """Return the terms of a sum, each but the first with its sign."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                text = self.formula(right, _PRODUCT, small)
                text = _bracketed(text) if text.startswith("-") else text
                return [
                    *self.terms(left, small),
                    f"{'+' if isinstance(op, ast.Add) else '-'} {text}",
                ]
        return [self.formula(node, small=small)]

    def _factor(self, node: ast.expr, small: bool) -> str:
        """Return a factor that another follows, closed so that it cannot swallow that one."""
        match node:
            case ast.UnaryOp(_, operand) if _rank(operand) > _SUM:
                return "-" + self._factor(operand, small)
            case ast.UnaryOp():
                return self.formula(node, small=small)
            case ast.Call(ast.Name("log"), [argument]):
                return r"\log" + _bracketed(self.formula(argument, small=small))
            case ast.Call(ast.Name("Sum" | "diff")):
                return self.formula(node, _ATOM, small)
            case ast.BinOp(_, ast.Div(), _) if small:
                return self.formula(node, _ATOM, small)
            case ast.BinOp(left, ast.Mult(), right):
                return self._product(left, right, small, closed=True)
        return self.formula(node, _PRODUCT, small)

    def _product(self, left: ast.expr, right: ast.expr, small: bool, closed: bool = False) -> str:
        last = self._factor(right, small) if closed else self.formula(right, _PRODUCT, small)
        if last.startswith("-"):
            last = _bracketed(last)
        first = self._factor(left, small)
        # Side by side, 2 and 3 would read as 23, and 2 and 1/2 as two and a half.
        if re.match(r"\d|\\frac\{\d+\}\{\d+\}", last):
            return rf"{first} \cdot {last}"
        crowded = first.endswith(("}", "!")) and not re.match(r"\(|\\(log|left|exp|sum)", last)
        return first + (r" \, " if crowded and not small else " ") + last

    def _call(self, name: str, arguments: Sequence[ast.expr], small: bool) -> str:
        match name, arguments:
            case "Sum", [term, ast.Tuple([index, first, last])]:
                ends = [self.formula(each, small=True) for each in (index, first, last)]
                return r"\sum_{{{}={}}}^{{{}}} ".format(*ends) + self.formula(term, _PRODUCT)
            case "diff", [top, *by]:
                order = f"^{{{len(by)}}}" if by[1:] else ""
                below = [rf"\partial {self.formula(each)}" for each in by]
                under = below[0] + order if len(set(below)) == 1 else r" \, ".join(below)
                if isinstance(top, ast.Name):
                    return rf"\frac{{\partial{order} {self.formula(top)}}}{{{under}}}"
                return rf"\frac{{\partial{order}}}{{{under}}} {self.formula(top, _PRODUCT)}"
            case "exp", [power] if width(text := self.formula(power, small=True)) < 7:
                return f"e^{{{text}}}"
            case "log", [ast.Name() | ast.Call(ast.Name("factorial" | "binomial" | "Gamma")) as x]:
                return rf"\log {self.formula(x)}"
            case "factorial", [count]:
                return self.formula(count, _ATOM) + "!"
            case "binomial", [above, below]:
                return rf"\binom{{{self.formula(above)}}}{{{self.formula(below)}}}"
            case "sqrt", [inner]:
                return rf"\sqrt{{{self.formula(inner)}}}"
            case "mark", [inner]:
                return rf"\boxed{{{self.formula(inner, _PRODUCT, small)}}}"
        head = self.name(name)
        if name in ("exp", "log"):
            head = "\\" + name
        elif head == name and len(name) > 1:
            head = rf"\operatorname{{{name}}}"
        return head + _bracketed(", ".join(self.formula(each, small=small) for each in arguments))

    def aligned(self, blocks: Sequence[tuple[str, Sequence[Line]]]) -> str:
        """Align blocks of equations, each under its heading."""
        return aligned(
            [
                (heading, [(self.formula(a), [*map(self.terms, sides)]) for a, *sides in lines])
                for heading, lines in blocks
            ]
        )


def aligned(blocks: Sequence[tuple[str, Sequence[Written]]]) -> str:
    """Align blocks of equations that are in LaTeX already, breaking long lines between terms."""
    blocks = [(heading, lines) for heading, lines in blocks if lines]
    margin = max(width(left) for _, lines in blocks for left, _ in lines)
    texts = []
    for heading, lines in blocks:
        rows = [rf"& \text{{{heading}}}"] if heading else []
        for left, sides in lines:
            pieces = [[f"= {first}", *rest] for first, *rest in sides]
            top, *below = (_for_phone(row, margin) for row in _rows(pieces, _LINE - margin))
            rows += [f"{left} &{top}", *(f"&{row}" for row in below)]
        tall = any(re.search(r"\\(frac|sum|binom|boxed)", row) for row in rows)
        texts.append((" \\\\[0.5ex]\n" if tall else " \\\\\n").join(rows))
    return "\\begin{aligned}\n" + " \\\\[1ex]\n".join(texts) + "\n\\end{aligned}"


def _rows(sides: Sequence[Sequence[str]], room: float) -> list[list[str]]:
    """Share out terms among rows; a further side joins the first row only if all of it fits."""
    rows: list[list[str]] = []
    for first, *rest in sides:
        if len(rows) != 1 or width(" ".join([*rows[0], first, *rest])) > room:
            rows.append([])
        rows[-1].append(first)
        for term in rest:
            if width(" ".join([*rows[-1], term])) > room:
                rows.append([rf"\quad {{}} {term}"])
            else:
                rows[-1].append(term)
    return rows


def _for_phone(terms: Sequence[str], margin: float) -> str:
    """Join the terms of a row, and mark the places at which a phone should break it."""
    lines = [terms[0]]
    for term in terms[1:]:
        if width(f"{lines[-1]} {term}") > _PHONE - margin:
            lines.append(term)
        else:
            lines[-1] += f" {term}"
    return f" {_PHONE_BREAK} ".join(lines)
