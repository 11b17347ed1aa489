"""The basis functions of `s(x)`: a natural or periodic cubic regression spline.

The knots are quantiles of the distinct values, as in mgcv's bases "cr" and "cc". A spline is fixed
by its values at the knots, and those of the basis functions are all that is kept. The first basis
function is a straight line, which is not penalised; the others are called bends here. All sum to
zero over the fit's weighted rows, and the bends are orthogonal there to the line and to each other.
Each bend is scaled so that its roughness, the integral of its squared second derivative, is one,
with the knots' range as the unit. The penalty matrix is then the identity.
"""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from zilib._typing import Array
from zilib.inputs import limits

_MOST_KNOTS = 200
_ROWS = 16_384


def basis(state: Mapping[str, Any], x: Array) -> Array:
    """Return the (rows, columns) basis at `x`. Beyond the knots it goes straight on, or repeats."""
    knots = np.asarray(state["knots"], dtype=float)
    width = knots[-1] - knots[0]
    spline = _spline((knots - knots[0]) / width, np.asarray(state["values"]), state["cyclic"])
    place = (x - knots[0]) / width
    inside = place % 1 if state["cyclic"] else place.clip(0, 1)
    out = np.empty((spline.c.shape[-1], len(x))).T
    for first in range(0, len(x), _ROWS):
        out[first : first + _ROWS] = spline(inside[first : first + _ROWS])
    if not state["cyclic"] and len(beyond := np.flatnonzero(place != inside)):
        out[beyond] += (place - inside)[beyond, None] * spline(inside[beyond], 1)
    return out


def _spline(knots: Array, values: Array, cyclic: bool) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, values, bc_type="periodic" if cyclic else "natural")


def _period(cyclic: Any, x: Array) -> tuple[float, float] | None:
    """Return the two ends that a cyclic smooth joins."""
    if isinstance(cyclic, bool | np.bool_) or cyclic is None:
        return (x.min(), x.max()) if cyclic else None
    try:
        ends = np.array(cyclic, dtype=float)
    except (TypeError, ValueError):
        ends = np.empty(0)
    ends = x.min() + np.array([0, ends]) if ends.ndim == 0 else ends
    if ends.shape != (2,) or not 0 < ends[1] - ends[0] < np.inf:
        raise ValueError("`cyclic` must be True, a period such as 24, or its ends, such as (0, 24)")
    return ends[0], ends[1]


def learn(x: Array, weights: Array | None, k: Any, cyclic: Any, curves: int) -> dict[str, Any]:
    """Return the knots, and the values of the basis functions there."""
    rows = len(x)
    if weights is not None:
        x, weights = x[weights > 0], weights[weights > 0]
    period = _period(cyclic, x)
    least = 4 if period else 3
    if isinstance(k, bool) or not isinstance(k, Integral) or not least <= int(k) <= _MOST_KNOTS:
        raise ValueError(
            f"`k`, the number of knots, must be an integer from {least} to {_MOST_KNOTS}"
        )
    if x.min() == x.max():
        raise ValueError("its covariate is constant in the rows used. Remove the term")
    if period:
        x = np.where(
            (x < period[0]) | (x > period[1]), period[0] + (x - period[0]) % np.ptp(period), x
        )
    distinct, places = np.unique(x, return_inverse=True)
    counts = np.bincount(places, weights)
    sites = np.union1d(distinct, period or [])
    # Values that differ by rounding alone are one: knots so close would make a step.
    sites = sites[np.diff(sites, prepend=-np.inf) > 1e-10 * np.ptp(sites)]
    if period and len(sites) < least:
        raise ValueError("a cycle needs three distinct values. Make it a factor, with C()")
    size = min(int(k), len(sites))
    cause = " A smooth has k - 1 for each level of its `by`: ask for fewer."
    limits.check_size(curves * (size - 1), cause=cause)
    limits.check_cells(rows, curves * size)
    knots = np.quantile(sites, np.linspace(0, 1, size))
    values = _unit_roughness((knots - knots[0]) / np.ptp(knots), bool(period))
    state = {"knots": knots.tolist(), "values": values, "cyclic": bool(period)}
    columns, shares = basis(state, distinct), counts / counts.sum()
    mean = shares @ columns
    columns -= mean
    gram, turn = (columns.T * shares) @ columns, np.eye(len(mean))
    if not period:  # the line gets a unit variance, and is taken out of each bend
        turn[0] = -gram[0] / gram[0, 0]
        turn[0, 0] = gram[0, 0] ** -0.5
    bends = slice(0 if period else 1, None)
    vectors = np.linalg.eigh(turn[:, bends].T @ gram @ turn[:, bends])[1]
    turn[:, bends] = turn[:, bends] @ vectors[:, ::-1]
    values = (values - mean) @ turn
    values[-1] = values[0 if period else -1]
    values[:, bends] *= np.where(values[0, bends] < 0, -1, 1)
    return state | {"values": values.tolist(), "saturated": size == len(sites)}


def _unit_roughness(knots: Array, cyclic: bool) -> Array:
    """Return the values at the knots of any line, and of bends whose roughness matrix is I."""
    size, gaps = len(knots), np.diff(knots)
    cardinal = np.eye(size - 1)[np.arange(size) % (size - 1)] if cyclic else np.eye(size)
    # A second derivative is linear between knots, so two Gauss points integrate its square.
    points = (knots[:-1] + np.outer(0.5 + np.array([-1, 1]) / 12**0.5, gaps)).ravel()
    root = np.sqrt(np.tile(gaps, 2) / 2)[:, None] * _spline(knots, cardinal, cyclic)(points, 2)
    _, singular, right = np.linalg.svd(root, full_matrices=False)
    bends = cardinal @ (right[: size - 2].T / singular[: size - 2])
    return np.asarray(bends if cyclic else np.column_stack([knots, bends]))
