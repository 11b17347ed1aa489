"""The multistart behind `search="highest"`: the highest likelihood, steps included.

Beside smooth starts it cuts off half-spaces that hold only zeros (`corners`), since no smooth start
leads to a step. Each round starts again from the best point so far. All starts are deterministic.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zilib._typing import Array
from zilib.engine.corners import best_corners
from zilib.engine.likelihood import Likelihood
from zilib.engine.multistart import (
    TIE,
    best_of,
    competing,
    merit,
    part_variances,
    pulled_inside,
    scattered,
    tilt,
    varied,
)
from zilib.engine.newton import Optimum, maximize
from zilib.engine.starter import BlockStarter
from zilib.engine.steps import STEEP_SPREAD, spread

_MOST_ROWS = 400_000
"""Rows times starts that one problem may use in a round."""
_FEW_ROWS = 400
_ROUNDS = 3
_SCATTERED = 20
_WEAK = 0.1
"""The variance of a latent predictor above which other optima are likely, up to 1,000 rows.

With more rows they are rarer and dearer to look for, and it rises to four times as much.
"""
_STUCK = 4.0
"""A part this far from its first start has run to a limit."""
_LEVELS = (-3.0, 1.5)
"""Log odds of a rare and of a common class."""
_DISPERSIONS = (-4.0, 1.5)
"""Logarithms of a dispersion that is all but absent, and of one that explains the zeros."""
_GATE_TILTS, _MEAN_TILT = (2.5, 6.0, 15.0), 0.5
"""Standard deviations over the rows of a tilted predictor: of log odds, and of a log mean."""
_JUMP, _RAMP = 12.0, 4.0
"""A cut starts as a rise of the log odds by `_JUMP` across its gap, and as a gentler slope."""


def search_highest(likelihood: Likelihood, optimum: Optimum, max_iter: int) -> None:
    """Improve `optimum` in place, for the problems where it is in doubt."""
    problems = np.flatnonzero(_in_doubt(likelihood, optimum))
    if not len(problems):
        return
    starter = BlockStarter(likelihood)
    plain = starter.starts()
    most = max(1, _MOST_ROWS // likelihood.rows)
    for round_ in range(_ROUNDS):
        starts = []
        for number in problems.tolist():
            candidates = _candidates(
                starter, number, optimum.theta[number], plain[:, number], round_
            )
            starts.append(np.reshape(list(candidates)[:most], (-1, likelihood.size)))
        problem = np.repeat(problems, [len(each) for each in starts])
        theta = pulled_inside(likelihood, np.vstack(starts), plain[0, problem], problem)
        runs = maximize(
            likelihood, theta, problem, max_iter=max_iter, stop=competing(optimum.value)
        )
        if _is_binary(likelihood):
            gentle = spread(starter, optimum.theta[problem], problem) <= STEEP_SPREAD
            steep = spread(starter, runs.theta, problem) > STEEP_SPREAD
            runs.value[optimum.converged[problem] & gentle & steep] = -np.inf
        found = best_of(runs, problem)
        better = merit(found) > merit(optimum[problems]) + TIE
        problems = problems[better]
        optimum[problems] = found[better]
        if not len(problems):
            return


def _is_binary(likelihood: Likelihood) -> bool:
    """Return whether the response is 0 or 1, so that runs of zeros are common by chance.

    Each such run at the edge of the data makes a slightly higher maximum, with a latent part that
    is a step. These do not estimate the truth, so the search does not give up a sound one for them.
    """
    trials = [branch.trials for branch in likelihood.branches]
    return likelihood.family.support == "binary" or all(
        each is not None and each.max() == 1 for each in trials
    )


def _in_doubt(likelihood: Likelihood, optimum: Optimum) -> Array:
    """Return which problems did not converge, or determine a latent class only weakly."""
    weak = min(max(_WEAK * likelihood.rows / 1000, _WEAK), 4 * _WEAK)
    latent = [part.latent for part in likelihood.family.parts]
    # A mixture of two count classes has several optima even when each is sharp.
    classes = likelihood.family.classes > 1 and likelihood.rows * _SCATTERED <= _MOST_ROWS
    variance = part_variances(likelihood, optimum)[:, latent].max(axis=1, initial=0)
    return np.asarray(~optimum.converged | classes | (variance > weak))


def _candidates(
    starter: BlockStarter, number: int, best: Array, plain: Array, round_: int
) -> Iterator[Array]:
    """Yield starts for one problem, the more promising first."""
    likelihood = starter.likelihood
    rng = np.random.default_rng(round_)
    parts = list(zip(likelihood.family.parts, likelihood.slices, strict=True))
    # A part that has run to its limit never returns by itself, so it starts afresh.
    base = best.copy()
    for _, where in parts:
        if not np.linalg.norm(best[where] - plain[0, where]) < _STUCK:
            base[where] = plain[0, where]

    yield from plain if round_ == 0 else ()
    yield base
    if round_ == 0 and likelihood.family.classes > 1:
        yield from scattered(likelihood, plain, _SCATTERED, rng)
    for k, (part, where) in enumerate(parts):
        unit = starter.unit(k)[number]
        if not part.latent:
            if round_ == 0 and part.link == "log" and not part.exposed:
                yield from (varied(plain[0], where, level * unit) for level in _DISPERSIONS)
            continue
        gate = part.link == "logit"
        if gate:
            for direction, inner, outer in _corners(likelihood, number, base, k, unit, rng):
                middle = direction - unit * (inner + outer) / 2
                yield varied(base, where, middle * min(_JUMP / abs(outer - inner), 1e6))
                yield varied(base, where, _RAMP * (direction - unit * inner))
        if round_:
            continue
        for level in _LEVELS:
            yield varied(
                plain[0], where, level * unit if gate else plain[0, where] + level * unit / 3
            )
        tilts = min(len(unit) - 1, 3) * (3 if likelihood.rows <= _FEW_ROWS and gate else 1)
        for steepness in np.resize(_GATE_TILTS if gate else _MEAN_TILT, tilts):
            slopes = steepness * tilt(unit, rng)
            # A steeper start lies lower, so that it still gives the class a minority of the rows.
            centre = plain[0, where] - gate * 0.4 * steepness * unit
            yield varied(base, where, centre + slopes)
            yield varied(base, where, centre - slopes)


def _corners(
    likelihood: Likelihood,
    number: int,
    theta: Array,
    k: int,
    unit: Array,
    rng: np.random.Generator,
) -> list[tuple[Array, float, float]]:
    """Return half-spaces of part `k`, signed so that the part makes their zeros certain."""
    designs: dict[str, list[Array]] = {"zero": [], "positive": []}
    gains = []
    for _, block in likelihood.blocks(np.array([number])):
        design = block.designs[k]
        if design is None:
            return []
        designs[block.kind].append(design[0] - unit[:, None])
        if block.kind == "zero":
            etas = likelihood.etas(block, theta[None])
            ends = [
                likelihood.row_values(block, [*etas[:k], np.full((1, 1), end), *etas[k + 1 :]])
                for end in (-30.0, 30.0)
            ]
            gains.append(np.broadcast_to(ends[1] - ends[0], block.y.shape)[0])
    if not all(designs.values()):
        return []
    gain = np.nan_to_num(np.concatenate(gains), posinf=30.0, neginf=-30.0)
    sign = 1.0 if gain.sum() >= 0 else -1.0
    zeros, positives = (np.hstack(each) for each in designs.values())
    found = best_corners(zeros, positives, np.clip(sign * gain, 0, 30), rng)
    if zeros.shape[1] > positives.shape[1] and len(zeros) > 2:
        # Cutting off most rows moves the other parts, and the gains with them: count zeros too.
        found += best_corners(zeros, positives, 1 + 1e-3 * np.clip(sign * gain, 0, 30), rng)
    return [(sign * direction, sign * inner, sign * outer) for direction, inner, outer in found]
