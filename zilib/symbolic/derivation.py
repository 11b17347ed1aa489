"""From a distribution to its score, its Hessian and the module that computes them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from zilib.families.kernel import Kernel, pairs
from zilib.symbolic import store
from zilib.symbolic.calculus import Calculus
from zilib.symbolic.check import derivative_errors
from zilib.symbolic.distribution import Distribution
from zilib.symbolic.names import lower, m, nodes, upper, y
from zilib.symbolic.source import Results, Source, collection, jet, triangle
from zilib.symbolic.special import Special

_ROWS = {"zero": "a zero", "positive": "a positive response"}


class Derivation:
    """The derivatives of one model: as sympy expressions, and as NumPy code."""

    def __init__(
        self,
        name: str,
        model: Distribution,
        parts: Mapping[str, sp.Symbol],
        chapter: str | None = None,
    ) -> None:
        self.name, self.model, self.parts, self.chapter = name, model, dict(parts), chapter
        self.predictors = tuple(parts.values())
        self.pairs = pairs(len(parts))
        expressions = model.expressions()
        symbols = {node for node in nodes(expressions) if node.is_Symbol}
        self.known = (m,) if m in symbols else ()
        self.data = (lower, upper) if symbols & {lower, upper} else (y, *self.known)
        self.calculus = Calculus(self.predictors, expressions)
        self.constant, self.branches = self._split()

    def _split(self) -> tuple[sp.Expr, dict[str, sp.Expr]]:
        """Take out the terms free of predictors, if they are also right for a zero."""
        terms = sp.Add.make_args(self.model.positive)
        constant = sp.Add(*(each for each in terms if not each.has(*self.predictors)))
        at_zero = constant.xreplace({self.data[0]: sp.S.Zero})
        if at_zero.has(sp.oo, -sp.oo, sp.zoo, sp.nan):
            constant = at_zero = sp.S.Zero
        zero, positive = self.model.zero - at_zero, self.model.positive - constant
        return constant, {"zero": zero, "positive": positive}

    def _short(self, branch: str) -> sp.Expr:
        return self.calculus.shorten(self.branches[branch])

    def score(self, branch: str) -> sp.Matrix:
        """Return the first derivatives on the "zero" or the "positive" rows."""
        gradient = self.calculus.gradient(self._short(branch))
        return sp.Matrix([self.calculus.expand(each) for each in gradient])

    def hessian(self, branch: str) -> sp.Matrix:
        """Return the second derivatives on the "zero" or the "positive" rows."""
        return self._matrix(self.calculus.hessian(self._short(branch)))

    def information(self) -> sp.Matrix | None:
        """Return the expected information of one row, if it has a closed form."""
        return None if self._information is None else self._matrix(self._information)

    def _matrix(self, entries: Sequence[sp.Expr]) -> sp.Matrix:
        matrix = sp.zeros(len(self.predictors))
        for (j, k), entry in zip(self.pairs, entries, strict=True):
            matrix[j, k] = matrix[k, j] = self.calculus.expand(entry)
        return matrix

    @cached_property
    def _information(self) -> list[sp.Expr] | None:
        """Average the Hessian over y, which takes only P(Y = 0) and the mean when it is linear."""
        model, calculus, positive = self.model, self.calculus, self.branches["positive"]
        if model.information is not None:
            return [calculus.shorten(model.information[pair]) for pair in self.pairs]
        inside = (node for node in nodes([positive]) if isinstance(node, Special))
        if model.mean is None or y not in self.data or any(node.has(y) for node in inside):
            return None
        slope, level = positive.diff(y), positive.xreplace({y: sp.S.Zero})
        if slope.has(y):
            return None
        weighted = [(model.mean, slope), (sp.S.One, level)]
        if level != self.branches["zero"]:
            weighted.append((sp.exp(model.zero), self.branches["zero"] - level))
        columns = [
            [calculus.shorten(weight) * h for h in calculus.hessian(calculus.shorten(term))]
            for weight, term in weighted
        ]
        return [-sp.Add(*terms) for terms in zip(*columns, strict=True)]

    @cached_property
    def source(self) -> str:
        """The text of the kernel's module."""
        source = Source(f"Row log-likelihood of `{self.name}` and its derivatives.", self.chapter)
        model, calculus = self.model, self.calculus
        row, before = (*self.predictors, *self.data), (*self.predictors, *self.known)

        def add(name: str, doc: str, inputs: Sequence[sp.Symbol], results: Results) -> str:
            return source.function(re.sub(r"\W", "_", name).lower(), doc, inputs, calculus, results)

        def upto(order: int, expression: sp.Expr) -> Results:
            return jet(calculus, calculus.shorten(expression), order)

        add("constant", "Return the terms free of predictors.", self.data, upto(0, self.constant))
        for branch, value in self.branches.items():
            doc = f"Return the log-likelihood of {_ROWS[branch]}, less the constant"
            add(branch, f"{doc}, with derivatives.", row, upto(2, value))
            add(f"{branch}_value", f"{doc}.", row, upto(0, value))
        stated = {"mean": model.mean, "variance": model.variance, **model.quantities}
        quantities = {
            key: add(f"{key}_of", f"Return the {key} and its gradient.", before, upto(1, value))
            for key, value in stated.items()
            if value is not None
        }
        doc = "Return what must be positive on every row, with derivatives."
        constraints = {
            key: add(f"constraint_{k}", doc, before, upto(2, value))
            for k, (key, value) in enumerate(model.constraints.items(), start=1)
        }
        posterior = information = "None"
        if model.posterior is not None:
            doc = "Return the probability of the first class, given the response."
            posterior = add("posterior", doc, row, upto(0, model.posterior))
        if self._information is not None:
            doc = "Return the upper triangle of the expected information."
            entries = {"entries": triangle(calculus, "i", self._information)}
            information = add("information", doc, before, entries)
        hint = ": dict[str, Value]"
        listed = "QUANTITIES" if quantities else f"QUANTITIES{hint}"
        source.constants += [
            *collection("PARTS", [f'"{part}"' for part in self.parts], "()"),
            *collection(listed, [f'"{k}": {v}' for k, v in quantities.items()], "{}"),
            *collection(
                f"CONSTRAINTS{hint}", [f'"{k}": {v}' for k, v in constraints.items()], "{}"
            ),
            f"POSTERIOR = {posterior}",
            f"INFORMATION = {information}",
        ]
        return source.text()

    @cached_property
    def kernel(self) -> Kernel:
        """The kernel, compiled in memory from `source`."""
        identity = ("identity",) * len(self.predictors)
        return Kernel(None, self.source, identity, identity, takes_trials=bool(self.known))

    def check(self, ranges: Mapping[sp.Symbol, tuple[float, float]] | None = None) -> float:
        """Return the largest relative error of the code's derivatives against finite differences.

        Predictors are drawn from (-1.5, 1.5), or from their `ranges`, and infeasible points are
        left out. An error above 1e-6 raises.
        """
        box = [(ranges or {}).get(x, (-1.5, 1.5)) for x in self.predictors]
        errors = derivative_errors(self.kernel.code, box, [each.name for each in self.data])
        where = max(errors, key=lambda key: errors[key])
        if errors[where] > 1e-6:
            raise ArithmeticError(
                f"In {self.name!r}, the {where} differs from finite differences by "
                f"{errors[where]:.1e}."
            )
        return errors[where]

    def __repr__(self) -> str:
        """Say what was derived."""
        return f"<derivation of {self.name}: {', '.join(self.parts)}>"


def derive(name: str, model: Distribution, parts: Mapping[str, Any], *, chapter: str) -> Derivation:
    """Derive a family of the book, whose kernel is zilib/_generated/<name>.py.

    `parts` maps each part's name to its predictor, in the order of the formula. Only a build of
    the chapter writes the kernel. Elsewhere, as in a notebook, a difference gives a warning.
    """
    derivation = Derivation(name, model, parts, chapter)
    store.publish(name, derivation.source, chapter)
    return derivation
