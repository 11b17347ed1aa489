"""Generate the link functions, and the maps from one link's scale onto another's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from zilib.symbolic import store
from zilib.symbolic.calculus import Calculus
from zilib.symbolic.names import eta
from zilib.symbolic.source import Source, collection

natural = sp.Symbol("natural", real=True)


@dataclass(frozen=True)
class Link:
    """A link function, both ways."""

    inverse: sp.Expr
    """The natural value, in terms of `eta`."""
    link: sp.Expr
    """The predictor, in terms of `natural`."""
    log_odds: sp.Expr = None
    """For a link of a probability other than the logit: a stable form of logit(inverse)."""


def derive_links(links: Mapping[str, Link], *, chapter: str) -> None:
    """Differentiate the links and write zilib/_generated/links.py."""
    source = Source("Link functions, and maps onto the scale of a part's default link.", chapter)
    tables: dict[str, list[str]] = {"INVERSE": [], "LINK": [], "ONTO": []}

    def add(table: str, key: str, name: str, doc: str, value: sp.Expr, order: int) -> None:
        x = natural if table == "LINK" else eta
        calculus = Calculus([x], [value])
        short = calculus.shorten(value)
        results = {"value": short}
        for k, word in enumerate(("first", "second")[:order], start=1):
            results[word] = calculus.derivative(short, *[x] * k)
        tables[table].append(f"{key}: {source.function(name, doc, [x], calculus, results)}")

    for name, link in links.items():
        doc = "Return the natural value and its derivative."
        add("INVERSE", f'"{name}"', f"{name}_inverse", doc, link.inverse, 1)
        add("LINK", f'"{name}"', f"{name}_link", "Return the linear predictor.", link.link, 0)
        for default, value in (("identity", link.inverse), ("logit", link.log_odds)):
            if value is not None and name != default:
                doc = f"Return the predictor on the {default} scale, and two derivatives."
                add("ONTO", f'("{name}", "{default}")', f"{name}_onto_{default}", doc, value, 2)
    for table, items in tables.items():
        source.constants += collection(table, items, "{}")
    store.publish("links", source.text(), chapter)
