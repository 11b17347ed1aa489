"""The normal working model of a penalised fit, in which a smoothing parameter costs nothing to try.

Near its maximum the log-likelihood is quadratic. Integrate out all coefficients but the bends of
one smooth, scale those to a standard normal prior, and turn them to the principal axes of their
information. Axis i then has a score g and an information d, and is independent of the others. If
the prior's variance is multiplied by t, Laplace's marginal log-likelihood (Wood 2011) exceeds that
of a straight line by

    gain(t) = sum of [g^2 t / (1 + d t) - log(1 + d t)] / 2,

and the bends use sum of d t / (1 + d t) degrees of freedom. Only the estimate and its covariance
are needed, so the likelihood may be any: marginal over random effects, constrained, or at a limit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from zilib._typing import Array
from zilib.engine.penalties import Smooth

UNINFORMED = 1e-9
"""Bends with less information than this lie in a part at its limit, where the data say nothing."""
LOGARITHMIC, POINTWISE, SIMULTANEOUS = -1, 0, 2
"""Powers of a curve's degrees of freedom, as priors for its smoothness.

The first is uniform in their logarithm, and the second in the degrees of freedom themselves, which
covers a faint curve on average. A band must also reach the peaks that smoothing cuts off, so it
gives rough curves more weight. The last two were chosen by simulation.
"""
_RATIOS = 100
_QUADRATIC = 1.0
"""The working model is not trusted for a t that moves the predictor more, in mean square."""


class Axes(NamedTuple):
    """The principal axes of one smooth's bends."""

    score: Array
    information: Array
    turn: Array
    """(bends, axes): from the bends' coefficients to the coordinates on the axes."""
    response: Array
    """(P, axes): how the estimates of all coefficients follow a move along each axis."""
    variance: Array
    """Of each coordinate; 1 / (1 + information), unless the likelihood curves upwards there."""

    @property
    def freedom(self) -> float:
        """The effective degrees of freedom of the bends."""
        return float((self.information / (1 + self.information)).sum())


def axes(smooth: Smooth, params: Array, cov: Array, weight: float = 1.0) -> Axes:
    """Return a smooth's axes; `weight` is the weight that counts as one observation."""
    at, root = smooth.bends, np.sqrt(smooth.smoothing / weight)
    variance, vectors = np.linalg.eigh(smooth.smoothing * cov[at, at])
    variance = variance.clip(1e-14)
    # A latent class makes the likelihood curve upwards along some axes. As in a Newton step, such
    # curvature is reflected: the integral then exists for every t.
    information, turn = np.abs(1 / variance - 1), root * vectors
    score = (params[at] @ turn) * (1 + information)
    return Axes(score, information, turn, weight * cov[:, at] @ turn / variance, variance)


def gain(score: Array, information: Array, ratios: Array) -> Array:
    """Return gain(t) for (..., axes) scores, at each of some ratios t."""
    product = np.outer(information, ratios)
    return np.asarray((score**2 @ (ratios / (1 + product)) - np.log1p(product).sum(axis=0)) / 2)


def selection_variance(
    smooth: Smooth, columns: Array, params: Array, cov: Array, weight: float, power: int
) -> Array:
    """Return what not knowing a smooth's smoothness adds to the coefficients' covariance.

    The mean squared error about the estimate is averaged over the posterior of t, under a prior
    that is a `power` of the curve's degrees of freedom. The usual first-order term (Kass and
    Steffey 1989) would vanish for a curve that is estimated as straight, which is just where a
    faint bend escapes its intervals. `columns` are the smooth's, on the fit's rows.
    """
    own = axes(smooth, params, cov, weight)
    information = own.information[:, None]
    if (total := information.sum()) < UNINFORMED:
        return np.zeros(cov.shape)
    ratios = np.geomspace(1e-3 / total, max(150, 3e3 / total), _RATIOS)
    shares = information * ratios / (1 + information * ratios)
    prior = (shares * (1 - shares)).sum(axis=0) * (1 + shares.sum(axis=0)) ** power
    changes = ratios / (1 + information * ratios) - 1 / (1 + information)
    shifts, response = own.score[:, None] * changes, own.response[smooth.columns]
    gram = response.T @ (columns.T @ columns) @ response / np.count_nonzero(columns[:, 0])
    near = (shifts * (gram @ shifts)).sum(axis=0) + np.diag(gram) @ changes.clip(0) < _QUADRATIC
    if not near.any():
        return np.zeros(cov.shape)
    gains = np.where(near, gain(own.score, own.information, ratios), -np.inf)
    posterior = prior * np.exp(gains - gains.max())
    posterior /= posterior.sum()
    extra = (shifts * posterior) @ shifts.T + np.diag((changes @ posterior).clip(0))
    return np.asarray(own.response @ extra @ own.response.T)
