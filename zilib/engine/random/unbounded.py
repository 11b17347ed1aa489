"""The boundary at which a standard deviation of random effects is infinite.

If some groups hold only zeros and the others have no excess zeros, the likelihood keeps rising as
the zero part's standard deviation grows, and its coefficients with it. In the limit each group is
all or nothing, with a probability that is the probit of the ratio of the two: a site-occupancy
model (MacKenzie et al. 2002). The likelihood nears that limit only as one over the standard
deviation, so no climb would level off. A penalty therefore stops it at `CEILING`, where the other
parts' estimates are within a fraction of a standard error of the limit's.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaln, ndtri

from zilib._typing import Array
from zilib.engine.parameters import of_model, positions
from zilib.engine.random.ceiling import CEILING, Ceiling
from zilib.engine.random.coordinates import Coordinates
from zilib.engine.random.steep import WIDE
from zilib.families.record import Family

if TYPE_CHECKING:
    from zilib.engine.random.maximum import IntegratedMaximum

_START = 6.0
"""The standard deviation in a start that takes the groups of zeros for all or nothing."""
_SURPRISE = 0.05
"""Such a start is tried if independent rows would leave so many groups empty less often."""


def all_or_nothing_start(
    coordinates: Coordinates, family: Family, first: Array, best: Array
) -> Array | None:
    """Return a start at which a part that makes zeros accounts for the groups without a count.

    A low mean explains such groups too, and a climb from `first` may have settled on that at
    `best`. There is no start if no group needs explaining, or if that part already does so.
    """
    joint, root = coordinates.joint, coordinates.root(first)
    spreads = np.linalg.norm(coordinates.root(best), axis=1)
    for span, codes in zip(joint.spans, joint.codes, strict=True):
        effects = range(span.start, span.stop)
        latent = [a for a in effects if family.parts[joint.parts[a]].latent]
        empty = np.bincount(codes, joint.y > 0) == 0
        if len({joint.parts[a] for a in effects}) < 2 or not 0 < empty.mean() < 1:
            continue
        for a in (a for a in latent if np.ptp(joint.columns[a]) < 1e-9 and spreads[a] < WIDE):
            k, etas = joint.parts[a], joint.predictors(first)
            logs, score, _ = joint.derivatives(etas)
            ways = -betaln(empty.sum() + 1, (~empty).sum() + 1) - np.log(len(empty) + 1)
            chance = np.exp(ways + logs[empty[codes]].sum())
            if family.parts[k].link != "logit" or not chance < _SURPRISE:
                continue
            side = np.sign(score[k, joint.y == 0].sum())
            level = np.full(len(joint.y), side * _START * ndtri(empty.mean()))
            psi = first.copy()
            psi[joint.slices[k]] = np.linalg.lstsq(joint.designs[k].T, level)[0]
            root[a, a] = _START
            return coordinates.with_root(psi, root)
    return None


def infinite(coordinates: Coordinates, psi: Array) -> dict[int, tuple[int, str]]:
    """Return the position of each infinite standard deviation, with its part and its factor."""
    beyond = Ceiling(coordinates.joint).spreads(psi) >= CEILING * (1 - 1e-9)
    # Whitening mixes the effects of a part; those that carry little of the limit stay finite.
    spreads = np.linalg.norm(coordinates.whitener @ coordinates.root(psi), axis=1)
    large = (spreads > _ceilings(coordinates) / 2) & coordinates.whitener[:, beyond].any(axis=1)
    return {at: (part, factor) for at, a, part, factor in _spreads(coordinates) if large[a]}


def _ceilings(coordinates: Coordinates) -> Array:
    """Return the ceiling in the units of each effect."""
    return np.asarray(CEILING / np.linalg.norm(np.linalg.inv(coordinates.whitener), axis=0))


def _spreads(coordinates: Coordinates) -> Iterator[tuple[int, int, int, str]]:
    """Yield each standard deviation's position, its effect, its part and its factor."""
    structures = coordinates.structures
    every = zip(structures, coordinates.spans, positions(structures), strict=True)
    for each, span, (spreads, _) in every:
        for a, at in enumerate(spreads.tolist()):
            yield coordinates.joint.fixed + at, span.start + a, each.parts[a], each.name


def opened(coordinates: Coordinates, params: Array, at: Array, ends: Array) -> Array:
    """Return (positions, 2) profile intervals, infinite where only the ceiling ended them."""
    ends, ceilings = ends.copy(), _ceilings(coordinates)
    for position, a, _, _ in _spreads(coordinates):
        ends[(at == position) & (ends[:, 1] > ceilings[a]), 1] = np.inf
    for part, _ in infinite(coordinates, coordinates.psi(params)).values():
        # The part's coefficients can grow with the standard deviation, at no loss of likelihood.
        where = coordinates.joint.slices[part]
        outward = ((at >= where.start) & (at < where.stop))[:, None] & (ends * [-1, 1] > 0)
        ends[outward] *= np.inf
    return ends


def explain_infinite(maximum: IntegratedMaximum) -> list[str]:
    """Name each standard deviation that runs to infinity, and say what can still be used."""
    family, names = maximum.model.family, [each.name for each in of_model(maximum.model)]
    messages = []
    for at, (k, factor) in infinite(maximum.objective.coordinates, maximum.psi).items():
        part = family.parts[k]
        meaning = "the response of each is at one extreme or the other"
        remedy = "Summarise each group by one row, and model those rows without the random effect."
        if part.role:
            meaning = "some hold only zeros, and the others need no zeros from this part"
            remedy = (
                "You can keep this fit, or use two simpler models: one for whether a group has "
                "any count, and one for the counts in the groups that do."
            )
        others = (
            " The estimates and standard errors of the other parts can be used, and so can "
            "predictions."
        ) * (len(family.parts) > 1)
        messages.append(
            f"The standard deviation {names[at]} runs to infinity, because in the {part.name} part "
            f"the groups of {factor!r} are all or nothing: {meaning}. The fit stops it at a large "
            f"value. The {part.name} part's coefficients grow with it, so they have no standard "
            f"errors, and only their ratios to it have a meaning.{others} {remedy}"
        )
    return messages
