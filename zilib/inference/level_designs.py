"""The designs of some rows with a factor set to each of its levels, without building each anew.

A design's column is a product of what the factor contributes and what the other variables do. With
the factor set to one level the first is a constant, and for most columns of a large factor it is
zero. So the second is built once, and a level keeps only the columns that are not zero.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.inference.fit import Fit
from zilib.inputs import Recipe
from zilib.inputs.design import Plan

_FEW = 8
"""With no more levels than this, building each design costs no more."""


@dataclass(frozen=True)
class LevelDesigns:
    """Each tuple has an entry for each part."""

    positions: dict[Any, int]
    constants: tuple[Array, ...]
    """(levels, columns): what the factor contributes."""
    others: tuple[Array, ...]
    """(rows, distinct products): what the other variables contribute."""
    picks: tuple[Array, ...]
    """For each column, its place in `others`."""

    @classmethod
    def of(cls, recipe: Recipe, frame: pd.DataFrame, row: int, name: str) -> LevelDesigns | None:
        """Split the designs of a frame that has a complete `row`; None if they are no products."""
        levels, factors = recipe.variables.get(name) or (), recipe.parsed.factors
        own = {text for text, each in factors.items() if name in each.names.values()}
        in_effects = (b for each in recipe.random for plan in each.plans for b in plan)
        if (
            len(levels) <= _FEW
            or any(recipe.occupied)
            or any(each.witnesses for each in recipe.memories.values())
            or name in recipe.rules.sources.values()
            or any(factors[text].code and factors[text].coded != name for text in own)
            or any(piece.factor in own for block in in_effects for piece in block.pieces)
        ):
            return None
        built = []
        each_level = frame.iloc[[row] * len(levels)].assign(**{name: list(levels)})
        for rows, kept in ((each_level, own), (frame, factors.keys() - own)):
            plans, picks = zip(*(_kept(plan, kept) for plan in recipe.plans), strict=True)
            if kept is own:
                plans = tuple([block._replace(scale=1.0) for block in plan] for plan in plans)
            built.append((replace(recipe, plans=plans, random=()).build(rows).designs, picks))
        constants = tuple(design[:, at] for design, at in zip(*built[0], strict=True))
        return cls({level: j for j, level in enumerate(levels)}, constants, *built[1])

    def at(self, level: Any) -> tuple[tuple[Array, ...], Array]:
        """Return a level's designs, and which of all the coefficients have a column in them."""
        rows = [each[self.positions[level]] for each in self.constants]
        every = zip(rows, self.others, self.picks, strict=True)
        designs = tuple(others[:, at[row != 0]] * row[row != 0] for row, others, at in every)
        return designs, np.concatenate(rows) != 0


def _kept(plan: Plan, kept: Collection[str]) -> tuple[Plan, Array]:
    """Return a plan with only some factors, and for each old column its place in the new one."""
    blocks, picks, start = [], [np.zeros(0, dtype=np.intp)], 0
    for block in plan:
        new = block._replace(pieces=[piece for piece in block.pieces if piece.factor in kept])
        sizes = [len(piece.names) for piece in block.pieces]
        shape = [len(piece.names) if piece.factor in kept else 1 for piece in block.pieces]
        places = np.arange(new.width).reshape(shape, order="F")
        picks.append(start + np.broadcast_to(places, sizes).ravel(order="F"))
        blocks.append(new)
        start += new.width
    return blocks, np.concatenate(picks)


def narrowed(fit: Fit, kept: Array) -> Fit:
    """Return a fit that predicts from designs which have only the `kept` parameters' columns."""
    state, flat = fit.estimates, fit.estimates.flat[kept]
    posterior = state.posterior
    if posterior is not None:
        posterior = replace(posterior, slopes=tuple(each[..., kept] for each in posterior.slopes))
    params, flat = state.params[kept], flat[:, flat.any(axis=0)]
    return replace(fit, estimates=replace(state, params=params, flat=flat, posterior=posterior))
