"""Likelihood-ratio tests between models with random effects: nesting, and the null distribution.

A variance of zero lies on the edge of its range. One new effect with k correlations gives an equal
mixture of chi-squares on k and k + 1 degrees of freedom (Stram and Lee 1994). With more edges the
weights depend on the information, but that mixture's p-value is an upper bound for any of them,
since the alternatives lie within a half-space.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zilib._typing import Array
from zilib.engine.design import is_constant
from zilib.inference import random_resampling, resampling
from zilib.inference.fit import Fit
from zilib.procedures.nesting import Nesting, NotNested


def alike(small: Fit, large: Fit) -> tuple[Fit, Fit]:
    """Return the fits under one approximation, so that its error does not pass for a gain."""
    if not any(map(random_resampling.by_laplace, (small, large))):
        return small, large

    def by_laplace(fit: Fit) -> Fit:
        if not fit.recipe.random or random_resampling.by_laplace(fit):
            return fit
        settings = replace(fit.settings, integration="laplace", nodes=None)
        return replace(fit, settings=settings).refit(fit.data, fit.params)

    return by_laplace(small), by_laplace(large)


def new_effects(small: Fit, large: Fit, inside: Nesting) -> list[int]:
    """Return the parts of the effects that only the larger model has, or raise `NotNested`."""
    outer = large.model.covariates.random
    new = {(f, a): k for f, each in enumerate(outer) for a, k in enumerate(each.structure.parts)}
    for own in small.model.covariates.random:
        name = own.structure.name
        f = next((f for f, each in enumerate(outer) if own.same_groups(each)), None)
        if f is None:
            raise NotNested(f"the larger model has no random effects of {name!r}")
        places = []
        for k, column, values in zip(
            own.structure.parts, own.structure.columns, own.design.T, strict=True
        ):
            same = (outer[f].design == values[:, None]).all(axis=0)
            same &= np.equal(outer[f].structure.parts, inside.shared[k])
            # Where a part is solved for, an effect in another part moves it, and changes meaning.
            recast = small.family.part_names[0] == "count" and large.family.part_names[0] == "mean"
            if not same.any() or (recast and small.family.parts[k].role):
                raise NotNested(f"the larger model lacks the random effect {column!r} of {name!r}")
            places.append(int(same.argmax()))
            del new[f, places[-1]]
        blocks = outer[f].structure.blocks
        if any(blocks[places[a]] != blocks[places[b]] for a, b in own.structure.pairs):
            raise NotNested(f"the larger model lacks a correlation of the effects of {name!r}")
    return list(new.values())


def mixture(
    small: Fit, large: Fit, inside: Nesting, new: list[int], df: int
) -> tuple[dict[int, float] | str, bool]:
    """Return the chi-squares' weights or the reason for none, and whether they are but a bound."""
    model, state = large.model, small.estimates
    if inside.loses_class:
        return "a class of the mixture disappears in the smaller model", False
    for k in inside.limits:
        if k in new or not is_constant(model.designs[k]):
            part = model.family.part_names[k]
            return f"the terms of the {part} part have no effect in the smaller model", False
    if not state.identified[: state.fixed].all():
        return "the smaller fit is itself on a boundary", False
    if large.estimates.steps:
        return f"the larger fit's {large.estimates.steps[0]} part is a step", False
    added = len(large.params) - large.estimates.fixed - (len(small.params) - state.fixed)
    if added > len(new) and small.status != "interior":
        return "the smaller fit is on a boundary, where a new correlation may mean nothing", False
    edges = len(new) + len(inside.limits)
    return ({df - 1: 0.5, df: 0.5} if edges else {df: 1.0}), edges > 1


def simulate(
    small: Fit, large: Fit, count: int, rng: np.random.Generator, progress: bool
) -> tuple[Array, Array]:
    """Fit both models to samples from the smaller; return their log-likelihoods and statuses."""
    fits = [
        (resampling.unweighted(f.model), random_resampling.same_integral(f)) for f in (small, large)
    ]
    values, status = np.full((count, 2), np.nan), np.full(count, "failed", dtype="U8")
    for k, _ in enumerate(resampling.batches(count, 1, progress=progress)):
        y = random_resampling.draw_response(small, fits[0][0], rng)
        null, full = (random_resampling.solve(replace(model, y=y), how) for model, how in fits)
        if null and full and "failed" not in (null.status[0], full.status[0]):
            values[k], status[k] = (null.llf[0], full.llf[0]), full.status[0]
    return values, status
