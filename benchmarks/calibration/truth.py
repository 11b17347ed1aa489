"""The true values of what zilib reports, as its manual defines them, computed without zilib."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, roots_hermitenorm

from benchmarks.calibration.design import Design, Effect
from benchmarks.calibration.families import Array

_NODES, _WEIGHTS = roots_hermitenorm(12)
_STEP = 1e-4


def levels(effect: Effect, rows: pd.DataFrame) -> Array:
    """Return each row's level. The levels of a nested factor are numbered across the groups."""
    return rows[effect.factor.split(":")[-1]].to_numpy()


def _column(term: str, rows: pd.DataFrame) -> Array:
    return np.ones(len(rows)) if term == "Intercept" else rows[term].to_numpy()


def predictors(
    design: Design, rows: pd.DataFrame, effects: Mapping[Effect, Array] | None = None
) -> dict[str, Array]:
    """Return each part's linear predictor, with the given random effects or with none."""
    etas = {}
    for role, terms in design.coefficients.items():
        products = (value * _column(term, rows) for term, value in terms.items() if value)
        etas[role] = sum(products, np.zeros(len(rows)))
    if design.smooth:
        etas[design.smooth] += design.bend(rows["v"].to_numpy())
    for effect, values in (effects or {}).items():
        etas[effect.role] += values[levels(effect, rows)] * _column(effect.term, rows)
    return etas


def natural(design: Design, role: str, eta: Array) -> Array:
    """Return a part on its natural scale."""
    if role == "main":
        return design.model.counts.inverse_link(eta)
    return expit(eta) if design.model.parts[role] in ("zero", "pi") else np.exp(eta)


def population_mean(design: Design, rows: pd.DataFrame) -> Array:
    """Return each row's mean, averaged over the distribution of the random effects.

    The effects of one part add up to one normal variable in each row, and the parts are
    independent, so Gauss-Hermite quadrature needs one axis for each part that has effects.
    """
    etas = predictors(design, rows)
    roles = sorted({effect.role for effect in design.effects})
    for axis, role in enumerate(roles):
        own = [effect for effect in design.effects if effect.role == role]
        sd = np.sqrt(sum((effect.sd * _column(effect.term, rows)) ** 2 for effect in own))
        etas[role] = etas[role] + sd * _NODES.reshape(-1, *[1] * (axis + 1))
    # The mean need not depend on every part.
    mean = np.broadcast_to(design.model.mean(etas), (*[len(_NODES)] * len(roles), len(rows)))
    for _ in roles:
        mean = np.average(mean, axis=0, weights=_WEIGHTS)
    return mean


def average(design: Design, rows: pd.DataFrame) -> float:
    """Return the population mean, averaged over the rows with their weights."""
    return float(np.average(population_mean(design, rows), weights=rows["weight"]))


def average_slope(design: Design, rows: pd.DataFrame, variable: str) -> float:
    """Return the slope of that average in a variable, by a central difference."""
    up, down = (
        average(design, rows.assign(**{variable: rows[variable] + step}))
        for step in (_STEP, -_STEP)
    )
    return (up - down) / (2 * _STEP)


def along(design: Design, data: pd.DataFrame) -> tuple[str, pd.DataFrame, Array]:
    """Return a part, rows along a curve in it, and the true predictor without random effects.

    The curve is the smooth, over the observed range; failing that, the main part along `x`.
    """
    smooth = bool(design.smooth) and design.has_truth(design.smooth)
    role, variable, points = (design.smooth, "v", 20) if smooth else ("main", "x", 7)
    rows = data.iloc[[0] * points].reset_index(drop=True)
    held = [name for name in rows if name in ("x", "w", "b", "c") or name.startswith("e")]
    rows = rows.assign(**dict.fromkeys(held, 0.0))
    rows[variable] = np.linspace(data[variable].min(), data[variable].max(), points)
    return role, rows, predictors(design, rows)[role]
