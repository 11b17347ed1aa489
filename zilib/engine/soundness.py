"""Whether a model can be believed at all: ridges, and probabilities that have lost their digits."""

from __future__ import annotations

import numpy as np

from zilib.engine.design import Block
from zilib.engine.model import Model, Solution
from zilib.engine.parameters import of_model
from zilib.engine.starter import BlockStarter
from zilib.engine.whitening import whiten
from zilib.families.kernel import Terms, pairs

_PROBED_ROWS, _PROBED_COUNTS = 20_000, 512
DIGITS = (
    "A textbook formula loses its digits when a part nears a limit: write the log-probability with "
    "the functions of zilib.symbolic, or fit the simpler model at that limit."
)


def unsound(model: Model, solution: Solution) -> str | None:
    """Say why a log-probability cannot be believed where the fit ended, if it cannot."""
    family, etas = model.family, model.etas(solution.params[0])
    if not np.isfinite(solution.llf[0]):
        impossible = np.isneginf(model.kernel.logpmf(etas, model.y, model.trials))
        if not impossible.any():
            return None
        return (
            f"The family gives the response {model.y[impossible][0]:g} probability zero at the "
            f"starting values ({int(impossible.sum())} rows are impossible). Remove those rows, "
            "or give a `start` under which they can occur."
        )
    probed = np.unique([f(eta) for eta in etas for f in (np.argmin, np.argmax)])
    y = np.unique(np.r_[family.groups or np.arange(_PROBED_COUNTS), model.y[probed]])[:, None]
    trials = None if model.trials is None else model.trials[probed]
    largest = 1 if family.support == "binary" else np.inf if trials is None else trials
    logs = model.kernel.logpmf([eta[probed] for eta in etas], y, trials)
    total = np.nansum(np.where(y <= largest, np.exp(logs), 0), axis=0).max()
    if total > 1 + 1e-4:
        return (
            f"The probabilities add up to at least {total:.5g} where the fit ended. Do not use the "
            f"estimates. {DIGITS}"
        )
    return None


def ridge(model: Model) -> list[str]:
    """Name the coefficients that no data could determine.

    At an unremarkable point, the scores of the likeliest outcomes span every direction that the
    distribution depends on. A boundary does not show there; a ridge does.
    """
    family = model.family
    # Unbounded exact counts identify each of zilib's families, given designs of full rank.
    exact = family.groups is None and not family.fragile
    if len(family.parts) == 1 or (
        family.support == "counts" and (exact or len(model.y) > _PROBED_ROWS)
    ):
        return []
    whitened = whiten(model)
    likelihood, size = whitened.likelihood, whitened.likelihood.size
    starter = BlockStarter(likelihood)
    levels = [
        starter.level(part.name, 0.37 * (k + 1) * (-1) ** k if part.link != "identity" else 0.9)
        for k, part in enumerate(family.parts)
    ]
    theta = np.hstack(levels) + 0.02 * np.cos(np.arange(size) ** 2)
    outcomes = family.groups or range(2 if family.support == "binary" else 6)

    def scores(_: slice, block: Block) -> Terms:
        etas = [block.product(k, theta[:, where]) for k, where in enumerate(likelihood.slices)]
        y = np.array(outcomes, dtype=float)[:, None]
        if block.trials is not None:
            y = np.minimum(y, block.trials)
        y = y + np.zeros(block.y.shape)
        score = model.kernel.score(etas, y, block.trials)
        score = score / np.linalg.norm(score, axis=0).clip(1e-300)
        products = [(score[j] * score[k]).sum(axis=0)[None] for j, k in pairs(len(etas))]
        return None, [None] * len(etas), products

    information = likelihood.assemble(np.arange(1), scores)[2][0]
    if (penalty := whitened.penalty()) is not None:
        information = information + penalty.precision[0]
    if not np.isfinite(information).all():
        return []
    values, vectors = np.linalg.eigh(information)
    basis = whitened.basis[0]
    share = np.linalg.norm(basis @ vectors[:, values < 1e-14 * values[-1]], axis=1)
    moved = share / np.linalg.norm(basis, axis=1) > 1e-4
    return [each.name for each, lost in zip(of_model(model), moved, strict=True) if lost]
