"""Means that rest on counts never seen.

A marginalized family fixes a row's mean m whatever the share p of the class that carries it, by
giving that class the mean m / p. As p falls to zero the class is never observed and the likelihood
no longer depends on m, yet m is still what the family predicts. The variance shows this in any
family: it is at least m^2 / p, so variance / (m + m^2) is about the number of rows that it takes to
see one of the counts behind the mean. For a Poisson or a geometric count that ratio is at most 1.
"""

from __future__ import annotations

import numpy as np

from zilib._typing import Array
from zilib.engine.model import Model
from zilib.families.distribution import RowDistribution

_RARE = 100.0
"""Rows below this ratio are never suspect."""
_MATTERS = 0.02
"""The share of the total fitted mean that may rest on unseen counts."""


def _rarity(mean: Array, variance: Array) -> Array:
    return np.nan_to_num(variance / (mean + mean * mean), nan=0.0, posinf=np.inf)


def unseen_rows(model: Model, params: Array) -> int:
    """Count the rows whose mean rests on unseen counts; none, if they hold little of the mean."""
    kernel, latent = model.kernel, [part.latent for part in model.family.parts]
    if not any(latent) or not {"mean", "variance"} <= set(kernel.quantity_names):
        return 0
    if sum(latent) == 1 and kernel.depends_on("mean")[latent.index(True)]:
        return 0  # the mean vanishes with the class
    etas, weights = model.etas(params), model.row_weights
    mean, variance = (kernel.quantity(name, etas, model.trials)[0] for name in ("mean", "variance"))
    rarity = np.where(weights > 0, _rarity(mean, variance), 0)
    rare = np.flatnonzero(rarity > _RARE)
    rare = rare[np.argsort(-rarity[rare])]
    # The rarest rows, as long as all of them together are unlikely to have shown one such count.
    unseen = rare[np.cumsum(1 / rarity[rare]) < 0.5]
    return len(rare) if weights[unseen] @ mean[unseen] > _MATTERS * (weights @ mean) else 0


class SeenDistribution(RowDistribution):
    """The rows of a fit that has such means: where they are suspect, the moments are NaN."""

    @np.errstate(all="ignore")
    def quantity(self, name: str) -> tuple[Array, Array]:
        """Return a quantity and its gradient."""
        value, gradient = super().quantity(name)
        if name not in ("mean", "variance"):
            return value, gradient
        suspect = _rarity(super().quantity("mean")[0], super().quantity("variance")[0]) > _RARE
        return np.where(suspect, np.nan, value), gradient
