"""A model with some of its parts removed, such as a zero-inflated model without its inflation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zilib._typing import Array
from zilib.engine.model import Model, Solution
from zilib.engine.penalties import ridge
from zilib.engine.random.terms import Grouping, Structure
from zilib.families import FAMILIES, get
from zilib.families.record import Family
from zilib.families.zeros import without_excess_zeros


class Inflation(NamedTuple):
    """The part of a family that adds structural zeros, and the family that is left without it."""

    part: int
    limit: float
    """The sign of the infinity at which the part adds no zeros."""
    plain: Family


def inflation_of(family: Family) -> Inflation | None:
    """Return a family's inflation; None if it has none, or if what remains is not known."""
    latent = [k for k, part in enumerate(family.parts) if part.latent]
    if len(latent) != 1 or not family.parts[k := latent[0]].role:
        return None
    for name, held in family.nests.items():
        if list(held) == [family.part_names[k]] and family.kernel.source is None:
            sign = float(np.sign(held[family.part_names[k]]))
            return Inflation(k, sign, get(name, family.groups)) if name in FAMILIES else None
    own = k == family.excess_zero and family.support == "counts" and family.groups is None
    return Inflation(k, -1.0, without_excess_zeros(family)) if own else None


def reduced(model: Model, family: Family, parts: Sequence[int]) -> tuple[Model, Array]:
    """Return `family` on some of a model's parts, with their smooths and random effects.

    The second value holds the positions of its coefficients among the model's.
    """
    kept = np.concatenate([np.arange(model.slices[k].start, model.slices[k].stop) for k in parts])
    smooths = tuple(
        replace(each, part=parts.index(each.part), start=int(np.searchsorted(kept, each.start)))
        for each in model.smooths
        if each.part in parts
    )
    groupings = (_effects_in(each, parts) for each in model.covariates.random)
    smaller = model.with_parts(family, parts)
    covariates = replace(smaller.covariates, random=tuple(e for e in groupings if len(e.structure)))
    if family.support == "trials" and model.trials is None:  # a binary response has one trial
        covariates = replace(covariates, trials=np.ones(len(covariates)))
    return replace(smaller, covariates=covariates, smooths=smooths), kept


def penalised_llf(model: Model, solution: Solution) -> Array:
    """Return each problem's log-likelihood, less the roughness penalty of any smooths."""
    if not model.smooths:
        return solution.llf
    return np.asarray(
        solution.llf - solution.params**2 @ ridge(model.smooths, solution.params.shape[1]) / 2
    )


def _effects_in(grouping: Grouping, parts: Sequence[int]) -> Grouping:
    own = grouping.structure
    kept = [a for a, k in enumerate(own.parts) if k in parts]
    structure = Structure(
        own.name,
        tuple(parts.index(own.parts[a]) for a in kept),
        tuple(own.columns[a] for a in kept),
        tuple(own.blocks[a] for a in kept),
    )
    return replace(grouping, structure=structure, design=grouping.design[:, kept])
