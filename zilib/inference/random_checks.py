"""The simulated check of a fit with random effects.

The observed and the simulated responses share one draw u of the effects from their posterior, which
makes them exchangeable if the model is right (see `random_draws`). The draw adds noise to the
statistics. To remove it, each data set's statistics are carried to that data set's own mode of the
effects, to first order. With S the score in the effects and H their expected information, the mode
lies at u + H^-1 (S - u), so one factorization of H serves every data set.

Where levels hold very few rows, their effects take up most of any misfit, which then shows in the
draw itself. So for the zeros and the dispersion, a factor of such levels has new effects in every
data set, and the statistics are taken at their modes, which Newton's method finds for many data
sets at once.

The fitting of the parameters is allowed for by regressing the statistics on the score of the
marginal likelihood, in the same approximation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from zilib._progress import tracked
from zilib._typing import Array
from zilib.engine.model import Model
from zilib.engine.random.curvature import totals
from zilib.errors import DataError
from zilib.families.distribution import RowDistribution
from zilib.inference.fit import Fit
from zilib.inference.random_draws import EffectSampler

Terms: TypeAlias = Callable[[Array], Array]
"""From (rows, draws) responses to each test's terms, less their expectations."""
_PILOT = 32
"""The draws from which each row's information is estimated."""
_CELLS = 100_000
_DISPERSION = 1
_SMALL = 3
"""Levels with no more rows than this, on average, have new effects in every data set."""
_NEAR = 0.1
"""The gain that may be left at a mode. All data sets are treated alike, so it need not be zero."""


@np.errstate(all="ignore")
def projected(
    fit: Fit,
    model: Model,
    draws: int,
    rng: np.random.Generator,
    terms_of: Callable[[RowDistribution], tuple[Terms, Array]],
) -> tuple[Array, Array, Array, Array]:
    """Return the (tests, 1 + draws) statistics, and each test's observed and expected totals.

    Last comes the share of each statistic's variance that fitting leaves. `terms_of` gives the
    rows' terms and their expectations.
    """
    if draws < 5 * len(fit.params):
        raise DataError(
            f"With random effects, this model needs draws={5 * len(fit.params)} or more."
        )
    sampler = EffectSampler(fit, model)
    effects, joint = next(sampler.draws(rng)), sampler.joint
    each = RowDistribution.of(model.family, model.links, sampler.etas(effects), joint.trials)
    terms, expected = terms_of(each)
    at_modes = _AtModes(sampler, effects, each, terms, rng)
    sizes = _sizes(draws, len(each))
    found = [at_modes(joint.y[:, None])]
    found += [at_modes(each.sample(rng, size)) for size in tracked(sizes, "draws", sizes)]
    residuals, kept = _regressed(found)
    seen = (terms(joint.y[:, None])[..., 0] + expected).sum(axis=1)
    if len(each) <= _SMALL * joint.levels[0]:
        sizes = _sizes(1 + draws, 4 * len(each))
        found = [
            _with_new_effects(sampler, effects, size, rng, observed=not k)
            for k, size in enumerate(tracked(sizes, "draws", sizes))
        ]
        residuals[:2], kept[:2] = _regressed(found)
    totals_expected = np.r_[(seen - residuals[:, 0])[:2].clip(0), expected[2:].sum(axis=1)]
    return residuals, seen, totals_expected, kept


def _regressed(found: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return statistics less their regression on the scores, and the share of variance left."""
    values, scores = (np.hstack(pieces).T for pieces in zip(*found, strict=True))
    usable = np.isfinite(values).all(axis=1) & np.isfinite(scores).all(axis=1)
    residuals = np.full(values.T.shape, np.nan)
    if not usable[0]:
        return residuals, np.ones(len(residuals))
    values, scores = values[usable], scores[usable] - scores[usable].mean(axis=0)
    columns = np.column_stack([np.ones(len(values)), scores / scores.std(axis=0).clip(1e-9)])
    # The observed data take part like any draw, and the fitted values' errors are evened out.
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    left = left[:, singular > 1e-5 * singular[0]]
    unexplained = (1 - (left * left).sum(axis=1)).clip(1e-12)
    residuals[:, usable] = (values - left @ (left.T @ values)).T / np.sqrt(unexplained)
    return residuals, residuals[:, usable].var(axis=1) / values.var(axis=0).clip(1e-12)


def _with_new_effects(
    sampler: EffectSampler,
    effects: list[Array],
    draws: int,
    rng: np.random.Generator,
    *,
    observed: bool,
) -> tuple[Array, Array]:
    """Return the zeros and dispersion, and the scores, of data sets with a new first factor.

    If `observed`, the first data set is the observed one, with its draw of the effects.
    """
    joint, model, rank = sampler.joint, sampler.model, sampler.joint.ranks[0]
    size, levels = len(joint.y), joint.levels[0]
    new = rng.standard_normal((rank, draws, levels))
    if observed:
        new[:, 0] = effects[0]
    base = sampler.etas([0 * effects[0], *effects[1:]])
    shifts = np.einsum("kcn,cdn->kdn", sampler.loadings[:, :rank], new[..., joint.codes[0]])
    each = RowDistribution.of(model.family, model.links, joint.shifted(base, shifts), joint.trials)
    y = each.sample(rng)[:, 0]
    if observed:
        y[:size] = joint.y

    # The data sets become one, in which the coefficients and the other factors are offsets.
    order = np.concatenate([np.flatnonzero(y == 0), np.flatnonzero(y != 0)])
    draw, row = np.divmod(order, size)
    own = [at for at, (_, c) in enumerate(joint.entries) if c < rank]
    stack = replace(
        joint,
        y=y[order],
        trials=None if joint.trials is None else joint.trials[row],
        offsets=[eta if len(eta) == 1 else eta[row] for eta in base],
        designs=[np.broadcast_to(1.0, (1, len(y)))] * len(base),
        columns=joint.columns[:rank, row],
        codes=(draw * levels + joint.codes[0][row])[None],
        levels=[draws * levels],
        ranks=[rank],
        entries=[joint.entries[at] for at in own],
    )
    psi = np.r_[np.zeros(len(base)), sampler.psi[joint.fixed :][own]]
    mode = stack.mode(psi, [new.reshape(rank, -1)], _NEAR)
    each = RowDistribution.of(model.family, model.links, mode.etas, stack.trials)
    mean, variance = each.moments()
    squares = np.where(variance > 1e-12, (stack.y - mean) ** 2 / variance, 0)
    terms = np.array([(stack.y == 0) - each.pmf(np.zeros(1))[:, 0], squares])
    score = np.empty(mode.score.shape)
    score[:, order] = mode.score
    both = zip(joint.designs, score.reshape(-1, draws, size), strict=True)
    # The score of a variance is the posterior mean of the effects' squares, less a constant.
    u, share = mode.improved[0], 1 / np.bincount(joint.codes[0])[joint.codes[0][row]]
    moments = (u[:, None] * u).reshape(rank, rank, draws, levels).sum(axis=3)
    moments += totals(mode.curvature.inverse() * share, draw, draws)
    scores = [*(x @ s.T for x, s in both), *(moments[entry] for entry in stack.entries)]
    return totals(terms, draw, draws), np.vstack(scores)


def _sizes(draws: int, rows: int) -> list[int]:
    together = max(1, _CELLS // rows)
    return [min(together, draws - first) for first in range(0, draws, together)]


class _AtModes:
    """Gives the statistics and the marginal scores of data sets, each at its own mode."""

    def __init__(
        self,
        sampler: EffectSampler,
        effects: list[Array],
        each: RowDistribution,
        terms: Terms,
        rng: np.random.Generator,
    ) -> None:
        self.joint, self.each, self.terms = sampler.joint, each, terms
        joint, loadings, varying = self.joint, sampler.loadings, self.joint.varying
        self.effects = np.concatenate([u.ravel() for u in effects])[:, None]
        self.starts = np.cumsum([0, *np.repeat(joint.levels, joint.ranks)])
        """Where the levels of each effect begin among all."""
        places = np.repeat(joint.codes, joint.ranks, axis=0) + self.starts[:-1, None]
        where = np.tile(np.arange(len(each)), len(places)), places.ravel()
        shape = len(each), len(self.effects)
        self.loadings = [sparse.csr_array((a.ravel(), where), shape) for a in loadings]
        """For each part that has effects, the derivatives of its predictor in them."""
        self.mean, variance = (moment[:, None] for moment in each.moments())
        self.unit = np.where(variance > 1e-12, variance**-0.5, 0)

        # The derivative of an expectation in a predictor is a covariance with the score.
        slopes = np.zeros(1)
        for size in _sizes(_PILOT, len(each)):
            y = each.sample(rng, size)
            score = each.score(y)
            functions = np.concatenate([score, terms(y), [(y - self.mean) * self.unit]])
            slopes = slopes + np.einsum("jnd,knd->kjn", functions, score[varying]) / _PILOT
        weight, of_terms, of_mean = np.split(np.nan_to_num(slopes), [len(each.etas), -1], axis=1)
        cells = np.einsum("jcn,jkn,kdn->cdn", loadings, weight[:, varying], loadings)
        self.curvature = joint.pattern.factor(cells)
        self.of_mean = sum(a * b.T for a, b in zip(self.loadings, of_mean, strict=True)).tocsr()
        self.of_terms = self._by_level(of_terms.transpose(0, 2, 1)).T
        self.of_scores = np.hstack(
            [self._by_level(weight[:, k, :, None] * x.T) for k, x in enumerate(joint.designs)]
        ).T

    def _by_level(self, values: Array) -> Array:
        """Turn (random parts, rows, columns) derivatives in the predictors into the effects'."""
        return np.asarray(sum(a.T @ b for a, b in zip(self.loadings, values, strict=True)))

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """Return the (tests, draws) statistics and the (parameters, draws) scores."""
        joint, score, draws = self.joint, self.each.score(y), y.shape[1]
        slope = (self._by_level(score[joint.varying]) - self.effects).T
        pieces = np.split(slope, self.starts[[span.stop for span in joint.spans[:-1]]], axis=1)
        both = zip(pieces, joint.levels, strict=True)
        solved = self.curvature.solve([piece.reshape(draws, -1, n) for piece, n in both])
        step = np.hstack([piece.reshape(draws, -1) for piece in solved]).T
        statistics = self.terms(y).sum(axis=1)
        # A square needs its second order too: the step takes up a part of every residual.
        pearson = (y - self.mean) * self.unit - self.of_mean @ step
        statistics[_DISPERSION] = np.einsum("nd,nd->d", pearson, pearson)
        fixed = np.vstack([x @ s for x, s in zip(joint.designs, score, strict=True)])
        modes = np.split(self.effects + step, self.starts[1:-1])
        spreads = [np.einsum("ld,ld->d", modes[a], modes[c]) for a, c in joint.entries]
        scores = np.vstack([fixed - self.of_scores @ step, spreads])
        return statistics - self.of_terms @ step, scores
