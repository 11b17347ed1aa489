"""Terms such as `(1 + x | g)`, cut out of a formula's text before formulaic reads the rest."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from zilib.errors import DataError
from zilib.inputs.spellings import QUOTED

_NAME = re.compile(
    r"""(?:(?:C|factor|as\.factor)\(\s*)?(?:([\w.]+)|`([^`]*)`|Q\(\s*["'](.*)["']\s*\))(?:\s*\))?"""
)


class RandomTerm(NamedTuple):
    """One term, with one grouping factor: `(1 | a/b)` is two."""

    part: int
    effects: str
    """What stands left of the bar: the right-hand side of a formula."""
    variables: tuple[str, ...]
    """The columns whose combinations are the levels."""
    independent: bool
    """Whether the bar is doubled, so that the effects are not correlated."""

    @property
    def text(self) -> str:
        """The term as a formula writes it."""
        names = (name if name.isidentifier() else f"`{name}`" for name in self.variables)
        return f"({self.effects} {'||' if self.independent else '|'} {':'.join(names)})"


@lru_cache(maxsize=256)
def cut(formula: str) -> tuple[str, tuple[RandomTerm, ...]]:
    """Return a formula without its random terms, and those terms."""
    masked = QUOTED.sub(lambda match: "q" * len(match[0]), formula)
    terms: list[RandomTerm] = []
    bars: list[int] = []
    pieces, depth, part, kept, opened = [], 0, 0, 0, 0
    for at in range(masked.find("~") + 1, len(masked)):
        if masked[at] in "([{":
            depth += 1
            if depth == 1:
                opened, bars = at, []
        elif masked[at] == "|":
            part += depth == 0
            bars += [at] * (depth == 1)
        elif masked[at] in ")]}":
            depth -= 1
            before, after = masked[:opened].rstrip(), masked[at + 1 :].lstrip()
            # In a call or in braces, a bar is Python's "or".
            if depth or not bars or masked[opened] != "(" or re.search(r"[\w)\]]$", before):
                continue
            text = formula[opened : at + 1]
            if before[-1:] not in "~+|" or after[:1] not in "+-|" or bars[-1] - bars[0] > 1:
                raise DataError(
                    f"The random term {text} must have one bar, and be added to the other terms, "
                    "as in 'y ~ x + (1 + x | g)'."
                )
            effects, right = formula[opened + 1 : bars[0]].strip(), slice(bars[-1] + 1, at)
            if not effects or re.search(r"\boffset\(", effects):
                raise DataError(f"Left of the bar in {text}, name what varies, as in (1 + x | g).")
            factors = _factors(formula[right], masked[right], text)
            terms += [RandomTerm(part, effects, each, len(bars) > 1) for each in factors]
            added = before.endswith("+")
            pieces += [formula[kept : len(before) - added], "" if added else " 1"]
            kept = at + 1
    return "".join([*pieces, formula[kept:]]), tuple(terms)


def unbracketed(formula: str, measured: Collection[str] = ()) -> str | None:
    """Return a warning if a formula seems to hold a random intercept without its brackets.

    The columns `measured` are unlikely to label groups.
    """
    found = re.search(r"\+\s*1\s*\|\s*([^\W\d][\w.:/]*)\s*(?:$|\|)", cut(formula)[0])
    if not found or found[1] in measured:
        return None
    return (
        f"In '+ 1 | {found[1]}' the bar starts the next part of the model. For a random intercept "
        f"write + (1 | {found[1]}); otherwise leave out the '+ 1'."
    )


def _factors(text: str, masked: str, term: str) -> list[tuple[str, ...]]:
    """Read `a`, `a:b`, or `a/b`, which stands for both."""
    factors: list[tuple[str, ...]] = []
    names: list[str] = []
    for piece in re.finditer(r"([^:/]*)([:/]|$)", masked):
        name = _NAME.fullmatch(text[piece.start() : piece.end(1)].strip())
        if name is None or name[name.lastindex or 0].isdigit():
            raise DataError(
                f"Right of the bar in {term} goes a column that labels the groups, or columns "
                "joined as in 'school/class' (nested) or 'a:b' (their combinations). For crossed "
                "factors write (1 | a) + (1 | b). Compute any other grouping as a column first."
            )
        names.append(name[name.lastindex or 0])
        if piece[2] != ":":
            factors.append(tuple(dict.fromkeys(names)))
        if not piece[2]:
            break
    return factors
