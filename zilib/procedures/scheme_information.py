"""The Fisher information of grouped counts for a population, for any scheme built from cells.

An answer falls in group j with probability P_j, so its information is the multinomial's,

    I = sum_j grad(P_j) grad(P_j)' / P_j

(Fu, Zhou and Guo 2021, Appendix A). Probabilities and their gradients add when cells are merged, so
one evaluation of fine cells gives the term of every group that they can form.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from zilib import families
from zilib._typing import Array
from zilib.engine.model import Model
from zilib.engine.whitening import whiten
from zilib.errors import DataError
from zilib.families import grouped
from zilib.families.distribution import RowDistribution
from zilib.inference.covariance import expected_information

_CELLS = 2**16
"""Rows times cells that are worked on at once."""
_RARE = 1e-5
"""Counts that together are rarer than this, at either end, are not offered as bounds."""
_EVERY = 200
"""Up to here every count is offered as a bound."""


class SchemeInformation:
    """A model's distinct rows, in coordinates where exact counts carry the identity information."""

    def __init__(self, model: Model, params: Array) -> None:
        model = _distinct(replace(model, family=grouped.exact(model.family)))
        assert model.weights is not None
        basis = whiten(model).basis
        values, vectors = np.linalg.eigh(expected_information(model, params, basis)[0])
        if not values[0] > 1e-12 * values[-1]:
            raise DataError(
                "Even exact counts would not determine every coefficient of this model, so no "
                "share of their information can be given. Use a simpler family."
            )
        self.model, self.weights, self.etas = model, model.weights, model.etas(params)
        self.basis = basis[0] @ vectors / np.sqrt(values)
        self.moves = np.array(
            [x @ self.basis[where] for x, where in zip(model.designs, model.slices, strict=True)]
        )
        """(parts, rows, P): the change in each predictor for a unit of each coordinate."""

    def cells(self, bounds: Sequence[int]) -> Iterator[tuple[slice, Array, Array]]:
        """Yield rows, their groups' probabilities (groups, rows) and the gradients of those."""
        family = families.get(self.model.family, groups=tuple(bounds))
        y, step = np.array(bounds, dtype=float)[:, None], max(1, _CELLS // len(bounds))
        for first in range(0, len(self.weights), step):
            some = slice(first, first + step)
            etas = [eta[some] for eta in self.etas]
            log, score, _ = family.kernel.under(self.model.links).derivatives(etas, y)
            yield some, np.exp(log), np.exp(log) * score

    def information(self, some: slice, probability: Array, slope: Array) -> Array:
        """Return what each group adds to the information, (groups, P, P), over some rows."""
        root = np.einsum(
            "kgr,krp->grp", slope * self._scale(some, probability), self.moves[:, some]
        )
        return np.asarray(root.mT @ root)

    def gains(self, bounds: Sequence[int], metric: Array) -> Array:
        """Return trace(metric @ information) of the group of cells a to b - 1, at [a, b]."""
        out = np.zeros((len(bounds) + 1, len(bounds) + 1))
        for some, probability, slope in self.cells(bounds):
            form = np.einsum("jrp,krp->jkr", self.moves[:, some] @ metric, self.moves[:, some])
            for a in range(len(bounds)):
                scale = self._scale(some, probability[a:].cumsum(axis=0))
                root = slope[:, a:].cumsum(axis=1) * scale
                out[a, a + 1 :] += np.einsum("jgr,jkr,kgr->g", root, form, root)
        return np.where(np.triu(np.ones(out.shape, dtype=bool), 1), out, -np.inf)

    def likely_bounds(self, least: int) -> Array:
        """Return every count with some probability near it; of large counts, an even selection."""
        ladder = np.unique(np.r_[0, np.geomspace(1, 1e15, 200).round().astype(np.int64)])
        sample = slice(None, None, max(1, len(self.weights) // 500))
        etas, weights = [eta[sample] for eta in self.etas], self.weights[sample]
        rows = RowDistribution.of(self.model.family, self.model.links, etas, None)
        shares = weights @ np.diff(np.nan_to_num(rows.cdf(ladder - 1), nan=1.0), append=1)
        # Among the positive counts, so that the range is the same however many zeros there are.
        below = np.cumsum(shares[1:]) / shares[1:].sum()
        first, last = np.searchsorted(below, [_RARE, 1 - _RARE]) + 1
        low, high = ladder[first], max(ladder[min(last + 1, len(below))], 2 * least)
        high = int(min(high, grouped.largest_bound(self.model.family)))
        if high <= _EVERY:
            return np.arange(high + 1)
        spread = np.r_[np.geomspace(max(low, 40), high, 100), np.linspace(low, high, 60)]
        return np.unique(np.r_[np.arange(40), spread.round().astype(np.int64)])

    def _scale(self, some: slice, probability: Array) -> Array:
        """Return sqrt(weight / probability); a group that cannot occur adds nothing."""
        return np.sqrt(self.weights[some]) / np.sqrt(np.where(probability > 0, probability, np.inf))


def _distinct(model: Model) -> Model:
    """Merge the rows that have the same covariates, adding up their weights."""
    table = np.column_stack([*model.designs, *(each for each in model.offsets if each is not None)])
    weights = model.row_weights
    kept = np.flatnonzero(np.isfinite(table).all(axis=1) & (weights > 0))
    if not len(kept):
        raise DataError("`newdata` has no complete row.")
    _, first, which = np.unique(table[kept], axis=0, return_index=True, return_inverse=True)
    merged = np.bincount(which.ravel(), weights[kept])
    return replace(model.take_rows(kept[first]), weights=merged / merged.sum())
