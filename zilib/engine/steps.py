"""Telling an ordinary maximum from a step: complete separation in a latent part.

If a half-space of the covariates holds only zeros, the likelihood rises as the latent part tends
to a step that makes those zeros certain and leaves all other rows without excess zeros. This is the
separation of Albert and Anderson (1984). In a latent part it needs only one zero at the edge of the
data, so it is nearly always there by chance, and it estimates nothing.

A level that holds only zeros is different: it was singled out by the model and not by the fit. Its
rows lie outside the span of all other rows, whereas those beyond a step do not.
"""

from __future__ import annotations

import numpy as np

from zilib._typing import Array
from zilib.engine.likelihood import Likelihood
from zilib.engine.starter import BlockStarter

FINITE, LEVEL, STEEP, STEP, FAILED = range(5)
"""The shapes of a latent part at a maximum, from the most to the least to be trusted.

FINITE includes a part that is at one limit on every row, which leaves a simpler family. LEVEL has
some levels at a limit. STEEP is finite, but only a few overlapping rows keep it from being a step.
FAILED is no maximum at all.
"""
STEEP_SPREAD = 5.0
"""The standard deviation of a latent predictor over the rows, above which it may be steep."""
_MIDDLE, _OVERLAP = 2.5, 4
"""It is steep if also fewer than `_OVERLAP` rows a coefficient lie within `_MIDDLE` of zero.

A skewed covariate, such as a number of publications, gives a large spread and still many such rows.
"""
_WILD = 10.0
"""A class whose log mean rises this far above its median, where it is never seen, is steep."""
_LARGE = 1.0
"""A predictor with a smaller root mean square is finite without further ado."""
_FAR = 8.0
"""A predictor beyond this stands for its limit, if it is also free to move."""
_FLAT = 1e-4
"""Information below this, in whitened coordinates, leaves a direction free to move."""
_MOVED = 1e-2
"""A row is at a limit if a unit step along the flat directions moves its predictor this far."""


def shapes(likelihood: Likelihood, theta: Array, hessian: Array, problem: Array) -> Array:
    """Return the shape of each part at the end of each run, shaped (runs, parts)."""
    found = np.zeros((len(theta), len(likelihood.slices)), dtype=int)
    for k, where in enumerate(likelihood.slices):
        if not likelihood.family.parts[k].latent or likelihood.sizes[k] == 1:
            continue
        # The columns are orthonormal, so this is the predictor's root mean square.
        large = np.linalg.norm(theta[:, where], axis=1) > _LARGE
        for run in np.flatnonzero(large & np.isfinite(hessian).all(axis=(1, 2))):
            values, vectors = np.linalg.eigh(-hessian[run])
            flat = vectors[where][:, np.abs(values) < _FLAT]
            design, part = _design(likelihood, k, problem[run]), likelihood.family.parts[k]
            found[run, k] = _shape(design, theta[run, where], flat, is_mean=part.exposed)
    return found


def variance_off_limits(likelihood: Likelihood, hessian: Array, problem: int) -> float:
    """Return the largest mean variance of a latent predictor, over the rows not at a limit."""
    values, vectors = np.linalg.eigh(-hessian)
    flat, largest = np.abs(values) < _FLAT, 0.0
    for k, where in enumerate(likelihood.slices):
        if likelihood.family.parts[k].latent:
            squares = (vectors[where].T @ _design(likelihood, k, problem)) ** 2
            finite = squares[flat].sum(axis=0) < _MOVED**2
            variances = (1 / np.abs(values[~flat])) @ squares[~flat][:, finite]
            largest = max(largest, variances.mean() if finite.any() else np.inf)
    return float(largest)


def outranks(rise: float, new: int, old: int, *, chance: float, tie: float) -> bool:
    """Return whether a maximum of the shape `new`, higher by `rise`, replaces one of shape `old`.

    It does if it is higher and no closer to a step; if it is lower, but finite where the old one is
    a step; or if it is higher by more than `chance` could make a step.
    """
    if old == FAILED or new == old:
        # One step is no better than another, and the higher the more it misleads.
        return rise > (chance if new == old == STEP else tie)
    if new < old:
        return rise > (-chance if old == STEP else -tie)
    return rise > chance and new != FAILED


def spread(starter: BlockStarter, theta: Array, problem: Array) -> Array:
    """Return the largest standard deviation over the rows of a latent part's predictor."""
    likelihood, largest = starter.likelihood, np.zeros(len(theta))
    for k, (part, where) in enumerate(zip(likelihood.family.parts, likelihood.slices, strict=True)):
        if part.latent:
            level = (theta[:, where] * starter.unit(k)[problem]).sum(axis=1)
            largest = np.maximum(largest, (theta[:, where] ** 2).sum(axis=1) - level**2)
    return np.sqrt(largest)


def running_away(starter: BlockStarter, theta: Array, problem: Array) -> Array:
    """Return which points are well beyond steep, and so most likely on their way to a step."""
    likelihood = starter.likelihood
    away = spread(starter, theta, problem) > 1.5 * STEEP_SPREAD
    for run in np.flatnonzero(away):
        away[run] = any(
            _few_in_between(theta[run, where] @ _design(likelihood, k, problem[run]), size)
            for k, (where, size) in enumerate(zip(likelihood.slices, likelihood.sizes, strict=True))
            if likelihood.family.parts[k].latent and size > 1
        )
    return away


def chance_gain(likelihood: Likelihood) -> float:
    """Return a gain in log-likelihood that chance gives a step about once in a thousand samples.

    Under the true model a fixed likelihood ratio exceeds e^t with probability at most e^-t, and q
    covariates cut n rows in at most 2 (e n / q)^q ways (Cover 1965).
    """
    sizes = zip(likelihood.family.parts, likelihood.sizes, strict=True)
    covariates = max(1, sum(size - 1 for part, size in sizes if part.latent))
    return float(covariates * (1 + np.log(likelihood.rows / covariates)) + np.log(2000))


def _design(likelihood: Likelihood, part: int, problem: int) -> Array:
    """Return one problem's whitened design, shaped (columns, rows), of the rows that count."""
    pieces = []
    for branch in likelihood.branches:
        design, weights = branch.designs[part], branch.weights
        assert design is not None
        design = design[problem % len(design)]
        pieces.append(design if weights is None else design[:, weights[problem % len(weights)] > 0])
    return np.hstack(pieces)


def is_step(design: Array, eta: Array, moved: Array) -> bool:
    """Return whether a predictor is a step, given the rows that flat directions move.

    `design` is shaped (columns, rows), and its columns are orthogonal and of one length.
    """
    fewer = _rarer_limit(eta, moved)
    if not fewer.any():
        return False
    rest = design[:, ~fewer]
    values, vectors = np.linalg.eigh(rest @ rest.T)
    beyond = vectors[:, values < 1e-9 * values[-1]].T @ design[:, fewer]
    inside = np.linalg.norm(beyond, axis=0) < 1e-4 * np.linalg.norm(design[:, fewer], axis=0)
    return bool(inside.any())


def _rarer_limit(eta: Array, moved: Array) -> Array:
    return min(moved & (eta > _FAR), moved & (eta < -_FAR), key=np.count_nonzero)


def _shape(design: Array, coefficients: Array, flat: Array, *, is_mean: bool) -> int:
    eta, moved = coefficients @ design, np.linalg.norm(flat.T @ design, axis=0) > _MOVED
    if is_step(design, eta, moved):
        return STEP
    if moved.all():
        return LEVEL if _rarer_limit(eta, moved).any() else FINITE
    steep = eta[~moved].std() > STEEP_SPREAD and _few_in_between(eta, len(coefficients))
    steep |= is_mean and eta.max() - np.median(eta) > _WILD
    return STEEP if steep else LEVEL if moved.any() else FINITE


def _few_in_between(eta: Array, coefficients: int) -> bool:
    return bool(np.count_nonzero(np.abs(eta) < _MIDDLE) < _OVERLAP * coefficients)
