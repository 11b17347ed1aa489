"""A model laid out for the engine: its likelihood in coordinates that no unit can change."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zilib._typing import Array
from zilib.engine.design import is_constant, split, whitening
from zilib.engine.likelihood import Likelihood
from zilib.engine.model import Model
from zilib.engine.penalties import Prior, ridge, roughness, weak_prior
from zilib.engine.starter import BlockStarter
from zilib.errors import DataError


@dataclass(frozen=True)
class Whitened:
    """A model's likelihood in the engine's coordinates: params = basis @ theta."""

    likelihood: Likelihood
    basis: Array
    """(1 or problems, P, P)."""
    weight: Array
    """(problems,): the mean weight, by which the likelihood has been divided."""
    ridge: Array | None = None
    """(P,): the smooths' penalty on the model's coefficients, if it has smooths."""

    def theta(self, params: Array) -> Array:
        """Convert (P,) or (problems, P) coefficients to the engine's coordinates."""
        params = np.broadcast_to(params, (self.likelihood.problems, self.likelihood.size))
        return np.asarray(np.linalg.solve(self.basis, params[:, :, None])[:, :, 0])

    def penalty(self, *, weak: bool = False, sampled: bool = False) -> Prior | None:
        """Return the whole penalty: that of any smooths, and the weak prior if it is wanted.

        The prior is weighed against the sum of the weights, or against the number of rows if they
        are `sampled`: the scale of sampling weights says nothing about the size of the sample.
        """
        weight = 1.0 if sampled else self.weight
        prior = weak_prior(BlockStarter(self.likelihood), weight) if weak else None
        return (
            prior if self.ridge is None else roughness(self.ridge, self.basis, self.weight, prior)
        )


def whiten(model: Model, problems: int | None = None) -> Whitened:
    """Lay a model out for the engine; `problems` repeats a single problem that many times."""
    if model.covariates.random:  # whatever fits or refits passes here, and must not ignore them
        raise DataError("This is not available for a model with random effects.")
    if model.weights is not None and model.weights.ndim == 1 and not model.weights.all():
        try:
            return whiten(model.take_rows(np.flatnonzero(model.weights)), problems)
        except DataError as error:
            raise DataError(
                f"{error} Rows of weight zero do not count: if a level or a cell has no others, "
                "give those rows any level that has."
            ) from None
    problems = problems or model.problems
    designs, size = list(_shared(model.designs)), model.slices[-1].stop
    penalty = ridge(model.smooths, size) if model.smooths else None
    shares: dict[int, Array] = {}
    if penalty is not None:
        # Whitening the penalised columns keeps the Hessian well conditioned, however stiff a curve.
        total = model.y.shape[-1] * (1.0 if model.weights is None else model.weights.mean())
        shares = {each.part: penalty[model.slices[each.part]] / total for each in model.smooths}
        designs = [each.view() if k in shares else each for k, each in enumerate(designs)]
    model = replace(model, covariates=replace(model.covariates, designs=tuple(designs)))
    known: dict[int, Array | None] = {}
    for k, (part, design) in enumerate(zip(model.family.parts, model.designs, strict=True)):
        if id(design) not in known:
            names = model.column_names(k)
            known[id(design)] = (
                None if is_constant(design) else whitening(design, part.name, names, shares.get(k))
            )
    bases = [known[id(design)] for design in designs]
    basis = np.zeros((max(1 if each is None else len(each) for each in bases), size, size))
    for each, where in zip(bases, model.slices, strict=True):
        basis[:, where, where] = 1 if each is None else each
    weights, weight = model.weights, np.ones(problems)
    if weights is not None:
        mean = weights.mean(axis=-1, keepdims=True)
        weights, weight = weights / mean, weight * mean.ravel()
    branches = split(model, bases, weights)
    likelihood = Likelihood(model.family, model.links, branches, problems)
    return Whitened(likelihood, basis, weight, penalty)


def _shared(designs: tuple[Array, ...]) -> tuple[Array, ...]:
    """Make equal designs one object, which is then whitened and stored once."""

    def equal(a: Array, b: Array) -> bool:
        ends = a.shape == b.shape and np.array_equal(a[..., -1, :], b[..., -1, :])
        return ends and np.array_equal(a, b)

    return tuple(next(b for b in designs if b is a or equal(a, b)) for a in designs)
