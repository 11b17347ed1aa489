"""What is added to the log-likelihood: the roughness of smooths, and the weak prior.

Both are quadratic, so together they are the log density of one normal distribution.

A smooth's basis is a straight line and some penalised functions, its *bends*. They are scaled so
that the roughness of the curve, the integral of its squared second derivative, is the sum of their
squared coefficients b. The penalty, smoothing * b'b / 2, is then a ridge penalty, and the log
density of independent normal random effects.

The weakly informative prior is on the latent parts. With m and v the weighted mean and variance of
a part's linear predictor over the rows,

    log prior = -(m - centre)^2 / (2 LEVEL^2) - v / (2 SLOPE^2).

For uncorrelated covariates these are independent normal priors on the intercept at the covariates'
means and on each slope per standard deviation, scaled as by Gelman, Jakulin, Pittau and Su (2008).
Since only the predictor enters, no change of units, origin or reference level changes the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from zilib._typing import Array
from zilib.families.common import mean_level
from zilib.families.kernel import Terms, apply_link, invert_link, pairs

if TYPE_CHECKING:  # a model holds its smooths, so this module lies below these
    from zilib.engine.design import Block
    from zilib.engine.starter import BlockStarter

Penalty: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array]]
"""From `theta` and `problem` to what is added to the log-likelihood, its gradient and Hessian."""

LEVEL, SLOPE = 5.0, 1.25
"""The prior standard deviations, in log odds or in the logarithm of a mean."""


class Ridge(NamedTuple):
    """Some coefficients b, with the penalty weight * b'b / 2."""

    columns: slice
    weight: float


class Penalised(NamedTuple):
    """A term as the objective sees it: some free columns, and disjoint blocks under a ridge."""

    free: slice
    blocks: tuple[Ridge, ...]


@dataclass(frozen=True)
class Smooth:
    """One curve. A term with `by=` has one for each level."""

    name: str
    term: str
    part: int
    start: int
    """Where its coefficients begin among those of all parts."""
    size: int
    cyclic: bool
    saturated: bool
    """Whether it has a knot at every value of its covariate, so that no basis is larger."""
    smoothing: float = 1.0
    """The penalty's weight against the weighted log-likelihood."""
    free: int = 1
    """How many of its first columns have no penalty: the straight line, if it has one."""

    @property
    def columns(self) -> slice:
        """Where all its coefficients stand."""
        return slice(self.start, self.start + self.size)

    @property
    def penalised(self) -> Penalised:
        """Its free columns, and its one block of bends."""
        return Penalised(slice(self.start, self.bends.start), (Ridge(self.bends, self.smoothing),))

    @property
    def bends(self) -> slice:
        """Where the penalised coefficients stand."""
        return slice(self.start + self.size - self.rank, self.start + self.size)

    @property
    def rank(self) -> int:
        """The number of bends."""
        return self.size - self.free

    def design(self, designs: Sequence[Array]) -> Array:
        """Return its columns, given every part's design."""
        first = self.start - sum(each.shape[-1] for each in designs[: self.part])
        return designs[self.part][..., first : first + self.size]

    def basis(self, designs: Sequence[Array], by: Array | None) -> Array:
        """Return its columns before a numeric `by` multiplied them; zero where that is zero."""
        design = self.design(designs)
        return design if by is None else design / np.where(by == 0, 1, by)[:, None]


def ridge(smooths: Sequence[Smooth], size: int) -> Array:
    """Return the diagonal of the penalty matrix of all `size` coefficients."""
    diagonal = np.zeros(size)
    for each in smooths:
        for block in each.penalised.blocks:
            diagonal[block.columns] = block.weight
    return diagonal


def added(first: Penalty | None, second: Penalty | None) -> Penalty | None:
    """Return the sum of two penalties."""
    if first is None or second is None:
        return first or second

    def both(theta: Array, problem: Array) -> tuple[Array, Array, Array]:
        one, two = first(theta, problem), second(theta, problem)
        return one[0] + two[0], one[1] + two[1], one[2] + two[2]

    return both


@dataclass(frozen=True)
class Prior:
    """A normal prior in whitened coordinates. It is a `Penalty`."""

    mean: Array
    """(problems, P)."""
    precision: Array
    """(problems, P, P); zero in the directions that it leaves free."""

    def __call__(self, theta: Array, problem: Array) -> tuple[Array, Array, Array]:
        """Return the log density without its constant, its gradient and its Hessian."""
        own = problem if len(self.mean) > 1 else np.zeros_like(problem)
        gap, precision = theta - self.mean[own], self.precision[own]
        gradient = -(precision @ gap[:, :, None])[:, :, 0]
        return (gap * gradient).sum(axis=1) / 2, gradient, -precision

    def padded(self, size: int) -> Prior:
        """Return the prior for a longer `theta`, whose further entries it leaves free."""
        more = (0, size - self.mean.shape[1])
        return Prior(
            np.pad(self.mean, ((0, 0), more)), np.pad(self.precision, ((0, 0), more, more))
        )


def roughness(diagonal: Array, basis: Array, weight: Array, weak: Prior | None) -> Prior:
    """Return a `ridge` in the coordinates params = basis @ theta, added to any weak prior."""
    precision = (basis.mT * diagonal) @ basis / weight[:, None, None]
    if weak is None:
        return Prior(np.zeros(precision.shape[:2]), precision)
    # The weak prior's centre is a level, at which no curve bends: both penalties share it.
    centre = basis @ weak.mean[:, :, None] * (diagonal == 0)[:, None]
    return Prior(np.linalg.solve(basis, centre)[:, :, 0], weak.precision + precision)


def weak_prior(starter: BlockStarter, weight: Array | float = 1.0) -> Prior:
    """Return the prior for the starter's likelihood, which has been divided by `weight`."""
    likelihood = starter.likelihood
    parts, everyone = likelihood.family.parts, np.arange(likelihood.problems)

    def moments(_: slice, block: Block) -> Terms:
        weights = 1.0 if block.weights is None else block.weights
        first = [weights if part.latent else None for part in parts]
        return weights, first, [first[j] if j == k else None for j, k in pairs(len(parts))]

    total, sums, squares = likelihood.assemble(everyone, moments)
    mean, precision = np.zeros(sums.shape), np.zeros(squares.shape)
    for part, link, where in zip(parts, likelihood.links, likelihood.slices, strict=True):
        if not part.latent:
            continue
        first, second = sums[:, where] / total[:, None], squares[:, where, where]
        outer, scale = first[:, :, None] * first[:, None, :], 1.0
        if part.link == "logit":
            # Another link is matched to the logit's level and slope at a probability of one half.
            centre = apply_link(link, np.float64(0.5))
            scale = 0.25 / float(invert_link(link, centre)[1])
            mean[:, where] = centre * starter.unit(parts.index(part))
        elif part.exposed and part.link == "log":  # a class's mean lies near that of all rows
            mean[:, where] = mean_level(starter, part.name)
        variance = second / total[:, None, None] - outer
        precision[:, where, where] = (outer / LEVEL**2 + variance / SLOPE**2) / scale**2
    return Prior(mean, precision / np.reshape(weight, (-1, 1, 1)))
