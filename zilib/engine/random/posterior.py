"""What the data say of each level's effects: their mode, and its errors.

Given the parameters, the effects are near normal about their mode, with the inverse curvature as
covariance. The error of the parameters adds to that through the mode's derivatives in them (Kass
and Steffey 1989).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from zilib._typing import Array
from zilib.engine.random.coordinates import Coordinates
from zilib.engine.random.quadrature import Quadrature

if TYPE_CHECKING:
    from zilib.engine.random.maximum import IntegratedMaximum


@dataclass(frozen=True)
class Posterior:
    """Each tuple has an entry for each factor, or for each of `pairs` of them."""

    modes: tuple[Array, ...]
    """(levels, effects)."""
    slopes: tuple[Array, ...]
    """(levels, effects, parameters): the modes' derivatives."""
    keys: tuple[Array, ...]
    """The pairs of levels that share a row, in order, as first * (levels of second) + second."""
    blocks: tuple[Array, ...]
    """(keys, effects, effects): the covariance of their effects, given the parameters."""

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of factors, each with itself too."""
        return list(combinations_with_replacement(range(len(self.modes)), 2))

    def covariance(self, f: int, g: int, first: Array, second: Array) -> Array:
        """Return the blocks of some pairs of levels; zero for levels that never met."""
        at, wanted = self.pairs.index((f, g)), first * len(self.modes[g]) + second
        found = np.searchsorted(self.keys[at], wanted).clip(max=len(self.keys[at]) - 1)
        return np.where((self.keys[at][found] == wanted)[:, None, None], self.blocks[at][found], 0)


@np.errstate(all="ignore")
def posterior(maximum: IntegratedMaximum) -> Posterior:
    """Return the posterior of the effects at a maximum."""
    start = maximum.point.effects or None
    if start and isinstance(maximum.marginal, Quadrature):
        start = maximum.marginal.peaks(maximum.point)
    return _posterior(maximum.objective.coordinates, maximum.psi, start)


def posterior_at(coordinates: Coordinates, psi: Array, near: Posterior) -> Posterior:
    """Return the posterior under other parameters, climbing from the modes of one nearby."""
    root = coordinates.whitener @ coordinates.root(psi)
    spans, modes = coordinates.spans, near.modes
    start = [np.linalg.pinv(root[spans[f], spans[f]]) @ modes[f].T for f in coordinates.order]
    return _posterior(coordinates, psi, start)


def _posterior(coordinates: Coordinates, psi: Array, start: list[Array] | None) -> Posterior:
    joint = coordinates.joint
    mode = joint.mode(psi, start, 1e-10)
    effects, changes = mode.improved, joint.sensitivity(mode)[0]
    root, inverse = coordinates.whitener @ coordinates.root(psi), mode.curvature.inverse()
    jacobian = coordinates.params(psi)[1]
    # A change of the parameters leaves the zero columns of L as they are.
    scale = np.linalg.norm(jacobian, axis=1, keepdims=True).clip(1e-300)
    back = np.linalg.pinv(jacobian * ~coordinates.held(psi) / scale, 1e-12) / scale.T
    places = [coordinates.order.index(f) for f in range(len(effects))]
    modes, slopes, keys, blocks = [], [], [], []
    for at, span in zip(places, coordinates.spans, strict=True):
        modes.append((root[span, span] @ effects[at]).T)
        slope = np.einsum("ab,pbn->nap", root[span, span], changes[at])
        for p, (a, c) in enumerate(joint.entries, joint.fixed):
            if span.start <= c < span.stop:
                slope[..., p] += np.outer(
                    effects[at][c - span.start], coordinates.whitener[span, a]
                )
        slopes.append(slope @ back)
    for f, g in combinations_with_replacement(range(len(places)), 2):
        met = joint.codes[places[f]] * joint.levels[places[g]] + joint.codes[places[g]]
        distinct, rows = np.unique(met, return_index=True)
        one, two = coordinates.spans[f], coordinates.spans[g]
        keys.append(distinct)
        standard = inverse[one, two][..., rows].transpose(2, 0, 1)
        blocks.append(root[one, one] @ standard @ root[two, two].T)
    return Posterior(tuple(modes), tuple(slopes), tuple(keys), tuple(blocks))
