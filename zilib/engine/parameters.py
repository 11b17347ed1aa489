"""The table of a model's parameters: the one place that knows their order and their ranges.

The coefficients come first, part by part. The standard deviations of all random effects follow,
factor by factor, and then their correlations.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from zilib._typing import Array
from zilib.engine.model import Model
from zilib.engine.penalties import Smooth
from zilib.engine.random.terms import Structure

Kind: TypeAlias = Literal["coefficient", "basis", "sd", "correlation"]
VARIANCE: tuple[Kind, ...] = ("sd", "correlation")
"""The kinds that describe the covariance of random effects."""


class Parameter(NamedTuple):
    """One entry of `params`. A "basis" coefficient is a smooth's, and means nothing by itself."""

    name: str
    part: int | None
    """None for a correlation, which may join two parts."""
    kind: Kind
    low: float = -np.inf
    high: float = np.inf


def table(
    parts: Sequence[str],
    columns: Sequence[Sequence[str]],
    smooths: Sequence[Smooth] = (),
    structures: Sequence[Structure] = (),
) -> tuple[Parameter, ...]:
    """Return the parameters, given the names of the parts and of each part's columns."""
    basis = {each.start + j for each in smooths for j in range(each.size)}
    owners = [k for k, names in enumerate(columns) for _ in names]
    found = [
        Parameter(name, k, "basis" if at in basis else "coefficient")
        for at, (name, k) in enumerate(zip(_names(parts, columns), owners, strict=True))
    ]
    for f, a, b in _variances(structures):
        each, labels = structures[f], structures[f].labels(parts)
        if a == b:
            found.append(Parameter(f"sd({labels[a]} | {each.name})", each.parts[a], "sd", 0))
        else:
            name = f"cor({labels[a]}, {labels[b]} | {each.name})"
            found.append(Parameter(name, None, "correlation", -1, 1))
    return tuple(found)


def of_model(model: Model) -> tuple[Parameter, ...]:
    """Return the parameters of a model."""
    structures = [each.structure for each in model.covariates.random]
    return table(model.family.part_names, model.columns, model.smooths, structures)


def of_kind(parameters: Sequence[Parameter], *kinds: Kind) -> Array:
    """Return the positions of the parameters of some kinds."""
    return np.flatnonzero([each.kind in kinds for each in parameters])


def ranges(parameters: Sequence[Parameter]) -> Array:
    """Return the lower ends of the parameters' ranges, and the upper ends."""
    return np.array([[each.low for each in parameters], [each.high for each in parameters]], float)


def determined(parameters: Sequence[Parameter], identified: Array, flat: Array) -> Array:
    """Return which parameters of a maximum have an estimate, with or without a standard error.

    A standard deviation of zero has no error, but is an estimate like any other.
    """
    return np.asarray(identified | (np.isfinite(ranges(parameters)[0]) & ~flat.any(axis=-1)))


def _names(parts: Sequence[str], columns: Sequence[Sequence[str]]) -> list[str]:
    """Prefix the columns of later parts, and those of the first if they would then clash."""
    prefixed = [
        [f"{part}_{name}" for name in names] for part, names in zip(parts, columns, strict=True)
    ]
    later = [name for names in prefixed[1:] for name in names]
    counts = Counter([*columns[0], *later])
    first = [a if counts[a] == 1 else b for a, b in zip(columns[0], prefixed[0], strict=True)]
    return first + later


def _variances(structures: Sequence[Structure]) -> list[tuple[int, int, int]]:
    """Return each variance parameter's factor and two effects, which are one for a deviation."""
    spreads = [(f, a, a) for f, each in enumerate(structures) for a in range(len(each))]
    return spreads + [(f, *pair) for f, each in enumerate(structures) for pair in each.pairs]


def positions(structures: Sequence[Structure]) -> list[tuple[Array, Array]]:
    """Return where each factor's deviations, and its correlations, stand after the coefficients."""
    factor, a, b = np.reshape(_variances(structures), (-1, 3)).T
    return [
        (np.flatnonzero((factor == f) & (a == b)), np.flatnonzero((factor == f) & (a != b)))
        for f in range(len(structures))
    ]


def covariances(structures: Sequence[Structure], values: Array) -> list[tuple[Array, Array]]:
    """Return each factor's covariance, and its derivatives in `values`, shaped (values, q, q)."""
    found = []
    for structure, (spreads, correlations) in zip(structures, positions(structures), strict=True):
        sd, matrix = values[spreads], np.eye(len(structure))
        slopes = np.zeros((len(values), *matrix.shape))
        for at, (a, b) in zip(correlations, structure.pairs, strict=True):
            matrix[a, b] = matrix[b, a] = values[at]
            slopes[at, a, b] = slopes[at, b, a] = sd[a] * sd[b]
        for a, at in enumerate(spreads):
            slopes[at, a, :] += matrix[a] * sd
            slopes[at, :, a] += matrix[a] * sd
        found.append((matrix * np.outer(sd, sd), slopes))
    return found
