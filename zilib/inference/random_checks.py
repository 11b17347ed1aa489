"""The simulated check of a fit with random effects.

Each simulated data set has new effects, and is treated as the observed one was: its effects are put
at their modes before its statistics are taken, so the flattery of fitting them is in both. The
fitting of the parameters is allowed for by regressing the statistics on Laplace's score.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zilib._typing import Array
from zilib.engine.model import Model
from zilib.engine.random.coordinates import Coordinates, without_effects
from zilib.engine.random.laplace import Laplace
from zilib.engine.whitening import whiten
from zilib.errors import DataError
from zilib.families.distribution import RowDistribution
from zilib.inference import replicates
from zilib.inference.fit import Fit


@np.errstate(all="ignore")
def projected(
    fit: Fit,
    model: Model,
    draws: int,
    rng: np.random.Generator,
    terms: Callable[[RowDistribution, Array], tuple[Array, Array]],
) -> tuple[Array, Array, Array, Array]:
    """Return the (tests, 1 + draws) statistics, and each test's observed and expected totals.

    Last comes the share of each statistic's variance that fitting leaves. `terms` gives the rows'
    statistics less their expectations, and those expectations.
    """
    if draws < 5 * len(fit.params):
        raise DataError(
            f"With random effects, this model needs draws={5 * len(fit.params)} or more."
        )
    basis, statistics, scores = whiten(without_effects(model)).basis[0], [], []
    for draw in range(1 + draws):
        y = replicates.responses(fit, model, 1, rng)[0] if draw else model.y
        coordinates = Coordinates(replace(model, y=y), basis)
        joint, psi = coordinates.joint, coordinates.psi(fit.params)
        mode, score = Laplace(joint).score(psi)
        each = RowDistribution.of(model.family, model.links, mode.etas, joint.trials)
        own, expected = terms(each, joint.y[:, None])
        statistics.append(own.sum(axis=(1, 2)))
        scores.append(score)
        if not draw:
            seen = statistics[0] + expected.sum(axis=1)
    values, columns = np.array(statistics), np.column_stack([np.ones(1 + draws), scores])
    usable = np.isfinite(values).all(axis=1) & np.isfinite(columns).all(axis=1)
    values, columns = values[usable], columns[usable]
    # The observed data take part like any draw, and the fitted values' errors are evened out.
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    left = left[:, singular > 1e-5 * singular[0]]
    residuals = (values - left @ (left.T @ values)).T / np.sqrt(1 - (left * left).sum(axis=1))
    kept = residuals.var(axis=1) / values.var(axis=0).clip(1e-12)
    return residuals * (1 if usable[0] else np.nan), seen, seen - residuals[:, 0], kept
