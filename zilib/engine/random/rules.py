"""Gauss-Hermite product rules for the standard normal distribution."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import roots_hermitenorm

from zilib._typing import Array

LEAST_PIVOT = 0.5
"""Nodes are never spread much wider than the prior, however flat the mode."""
_RADIUS = 14.0


@lru_cache(maxsize=64)
def gauss_hermite(sizes: tuple[int, ...]) -> tuple[Array, Array]:
    """Return nodes, shaped (nodes, dimensions), and log weights, for so many nodes on each axis."""
    radius = min(4 + 0.9 * np.sqrt(max(sizes)), _RADIUS)
    return product([roots_hermitenorm(size) for size in sizes], radius)


def count_of(sizes: Array) -> Array:
    """Return about how many nodes are kept of rules with (..., dimensions) sizes."""
    return np.asarray(np.minimum(sizes, 2 * _RADIUS * np.sqrt(sizes) / np.pi).prod(axis=-1))


def product(axes: Sequence[tuple[Array, Array]], radius: float) -> tuple[Array, Array]:
    """Multiply rules of nodes and weights, leaving out the corners beyond a radius."""
    nodes, weights = np.zeros((1, 0)), np.ones(1)
    for points, masses in axes:
        inside = (nodes * nodes).sum(axis=1)[:, None] + points * points < radius**2
        old, new = np.nonzero(inside)
        nodes, weights = np.column_stack([nodes[old], points[new]]), weights[old] * masses[new]
    return nodes, np.log(weights / weights.sum())
