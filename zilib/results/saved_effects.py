"""The fitted random effects in a saved file: plain lists, checked against the recipe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from zilib._typing import Array
from zilib.engine.random.posterior import Posterior
from zilib.inputs.random_terms import RandomFactor


def write(posterior: Posterior) -> dict[str, Any]:
    """Return the entry "posterior". A failed fit's effects may be NaN, which is written as zero."""
    return {
        field.name: [np.nan_to_num(each).tolist() for each in getattr(posterior, field.name)]
        for field in fields(Posterior)
    }


def read(saved: Any, factors: Sequence[RandomFactor], parameters: int) -> Posterior:
    """Undo `write`; raise `ValueError` for arrays that it cannot have written for these factors."""

    def arrays(name: str, shapes: Sequence[tuple[int, ...]]) -> tuple[Array, ...]:
        found = tuple(np.array(each) for each in saved[name])
        if [each.shape for each in found] != shapes or not all(each.size for each in found):
            raise ValueError(f"the random effects' {name!r} are not shaped {shapes}")
        kinds = "i" if name == "keys" else "if"
        if not all(each.dtype.kind in kinds and np.isfinite(each).all() for each in found):
            raise ValueError(f"the random effects' {name!r} hold an entry that is not a number")
        return found if name == "keys" else tuple(each.astype(float) for each in found)

    shapes = [(each.levels, len(each.structure)) for each in factors]
    pairs = list(combinations_with_replacement(shapes, 2))
    sized = zip(saved["keys"], pairs, strict=True)
    blocks = [(len(keys), first[1], second[1]) for keys, (first, second) in sized]
    posterior = Posterior(
        modes=arrays("modes", shapes),
        slopes=arrays("slopes", [(*shape, parameters) for shape in shapes]),
        keys=arrays("keys", [shape[:1] for shape in blocks]),
        blocks=arrays("blocks", blocks),
    )
    for (f, g), keys in zip(posterior.pairs, posterior.keys, strict=True):
        first, second = np.divmod(keys, factors[g].levels)
        ordered = keys[0] >= 0 and (np.diff(keys) > 0).all() and first[-1] < factors[f].levels
        if not ordered or (f == g and (first != second).any()):
            raise ValueError("the random effects' 'keys' are not pairs of their levels, in order")
    return posterior
