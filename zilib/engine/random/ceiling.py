"""The penalty that stops a standard deviation on its way to infinity; see `unbounded`."""

from __future__ import annotations

import numpy as np

from zilib._typing import Array
from zilib.engine.random.joint import Joint

CEILING = 50.0
"""The standard deviation of a whitened effect that stands for infinity."""
_PAST = 0.05


class Ceiling:
    """A `Penalty`: half the square of the amount by which each effect exceeds `CEILING`."""

    def __init__(self, joint: Joint) -> None:
        effects = np.array([-1] * joint.fixed + [a for a, _ in joint.entries])
        self._own = effects == np.arange(len(joint.parts))[:, None]
        """(effects, parameters): the entries of each effect's row of L."""

    def spreads(self, psi: Array) -> Array:
        """Return the standard deviation of each whitened effect."""
        return np.asarray(np.sqrt(self._own @ psi**2))

    def __call__(self, theta: Array, _: Array) -> tuple[Array, Array, Array]:
        """Return the penalty at a single point, with its gradient and Hessian."""
        (psi,) = theta
        value, gradient, hessian = 0.0, np.zeros(len(psi)), np.zeros((len(psi), len(psi)))
        for own, spread in zip(self._own, self.spreads(psi), strict=True):
            if (excess := spread - CEILING) > 0:
                outward, share = own * psi / spread, excess / spread
                value, gradient = value - excess**2 / 2, gradient - excess * outward
                hessian -= (1 - share) * np.outer(outward, outward) + share * np.diag(own)
        return np.array([value]), gradient[None], hessian[None]

    def share(self, psi: Array, step: Array) -> float:
        """Return the share of a step that ends just past the ceiling, which it cannot foresee."""
        now, then = self.spreads(psi), self.spreads(psi + step)
        crossing = (now < CEILING) & (then > CEILING + _PAST)
        return float(((CEILING + _PAST - now[crossing]) / (then - now)[crossing]).min(initial=1))
