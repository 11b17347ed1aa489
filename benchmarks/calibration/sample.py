"""One data set of a design, with the random effects that were drawn for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from benchmarks.calibration import truth
from benchmarks.calibration.design import BOUNDS, Design, Effect
from benchmarks.calibration.families import TRIALS, Array

_IMBALANCE = 10
"""About how many times as large the largest group is as the smallest."""
_SHARED = 0.3
"""The correlation of two rows of a cluster, on the scale of a normal copula."""


@dataclass(frozen=True)
class Sample:
    """A design's rows, and the value of each random effect in each of its levels."""

    design: Design
    data: pd.DataFrame
    effects: Mapping[Effect, Array]


def bounds(design: Design) -> tuple[int, ...]:
    """Return the lower bounds of a grouped response, from 1 if it cannot be zero."""
    return BOUNDS[design.model.truncated and "zero" not in design.model.parts :]


def _groups(design: Design, rows: int, rng: Generator) -> Array:
    """Return each row's group. Independent rows are groups of one."""
    count = design.groups or rows
    shares = rng.permutation(np.geomspace(1, 1 if design.balanced else _IMBALANCE, count))
    ends = np.round(np.cumsum(shares) / shares.sum() * (rows - count)).astype(int)
    return np.repeat(np.arange(count), 1 + np.diff(ends, prepend=0))


def _covariates(design: Design, rng: Generator) -> pd.DataFrame:
    copies = 2 if design.weights == "frequency" else 1
    rows = design.rows // copies
    g = _groups(design, rows, rng)
    count = g[-1] + 1
    columns = {
        "g": g,
        "x": rng.normal(size=rows),
        "w": rng.integers(2, size=rows),
        "arm": np.array(design.arms)[g % len(design.arms)],
        "b": rng.normal(size=count)[g],
        "v": rng.random(count)[g] if design.smooth_of == "between" else rng.random(rows),
        "trials": TRIALS,
        "weight": rng.lognormal(0, 0.6, rows) if design.weights == "sampling" else 1,
    }
    if design.random in ("nested", "crossed"):
        position = np.arange(rows)
        crossed = rng.permutation(position % min(count, 20))
        h = pd.factorize(3 * g + position % 3)[0] if design.random == "nested" else crossed
        columns |= {"h": h, "c": rng.normal(size=h.max() + 1)[h]}
    columns |= {f"e{j}": rng.normal(size=rows) for j in range(design.extra)}
    return pd.DataFrame(columns).iloc[np.repeat(np.arange(rows), copies)].reset_index(drop=True)


def _uniform(design: Design, g: Array, rng: Generator) -> Array:
    shared = _SHARED if design.cluster else 0
    common, own = rng.normal(size=g[-1] + 1)[g], rng.normal(size=len(g))
    return ndtr(np.sqrt(shared) * common + np.sqrt(1 - shared) * own)


def draw(design: Design, rng: Generator) -> Sample:
    """Draw the covariates, the random effects and the responses anew."""
    data = _covariates(design, rng)
    effects = {
        effect: rng.normal(0, effect.sd, truth.levels(effect, data).max() + 1)
        for effect in design.effects
    }
    u, v = (_uniform(design, data["g"].to_numpy(), rng) for _ in range(2))
    y = design.model.draw(u, v, truth.predictors(design, data, effects))
    if design.grouped:
        y = np.array(BOUNDS)[np.searchsorted(BOUNDS, y, side="right") - 1]
    data["y"] = y
    if design.weights == "frequency":
        # Copies of a row have responses of their own, and are merged where those are equal.
        same = [name for name in data if name != "weight"]
        data = data.groupby(same, sort=False, as_index=False)["weight"].sum()
    return Sample(design, data, effects)
