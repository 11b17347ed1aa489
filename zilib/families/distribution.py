"""Probabilities, quantiles and expectations of any family, from its log-probability alone.

Each is a sum over the support, E g(Y) = sum_y g(y) P(Y = y). Small counts are summed one by one
until no probability is left. Beyond them the support is cut into panels that widen away from the
peaks, and each is summed by the Euler-Maclaurin formula (see `panels`), so time and memory grow
with the logarithm of the mean. A far quantile is found by bisection within its panel.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import expit

from zilib._typing import Array
from zilib.families import panels
from zilib.families.kernel import Kernel, pairs, symmetric
from zilib.families.record import Family
from zilib.families.summed import Summed

_HEAD = (0, 16, 32, 64, 96, 128, 192, 256)
"""Counts are summed one by one in these stretches."""
_LEFT = 1e-12
"""A row is finished when no more than this probability is left."""
_ROWS, _WIDE_ROWS, _PANELS = 1024, 64, 2048
"""How many rows, rows with large counts, and panels are worked on at once."""


@dataclass(frozen=True)
class RowDistribution:
    """The distribution of the response on each of some rows; build it with `of`.

    Methods take outcomes shaped (k,), the same for every row, or (rows, k), and return (rows, k).
    The outcomes of a grouped family are the groups' lower bounds. A row with a NaN gives NaN.
    """

    family: Family
    links: tuple[str, ...]
    etas: tuple[Array, ...]
    trials: Array | None

    averaged: ClassVar[bool] = False
    """Whether it is an average over random effects, of which `etas` are only the centre."""

    @classmethod
    def of(
        cls, family: Family, links: Sequence[str], etas: Sequence[Array], trials: Array | None
    ) -> RowDistribution:
        """Broadcast predictors (chosen links' scales) and trials, and flatten them to rows."""
        arrays = np.broadcast_arrays(*etas, *family.kernel.known(trials))
        flat = [np.asarray(each, dtype=float).reshape(-1) for each in arrays]
        known = flat[len(etas) :]
        return cls(family, tuple(links), tuple(flat[: len(etas)]), known[0] if known else None)

    @property
    def kernel(self) -> Kernel:
        """The family's kernel under these links."""
        return self.family.kernel.under(self.links)

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.etas[0])

    def take(self, rows: Array | slice) -> RowDistribution:
        """Return the distribution of some rows."""
        trials = None if self.trials is None else self.trials[rows]
        return replace(self, etas=tuple(eta[rows] for eta in self.etas), trials=trials)

    @property
    def complete(self) -> Array:
        """Whether each row has all its predictors."""
        return np.asarray(~np.isnan([*self.etas, *self.kernel.known(self.trials)]).any(axis=0))

    @property
    def largest(self) -> Array:
        """Each row's largest outcome."""
        if self.trials is not None:
            return self.trials
        if self.family.groups is not None:
            return np.full(len(self), float(self.family.groups[-1]))
        return np.full(len(self), 1.0 if self.family.support == "binary" else np.inf)

    def logpmf(self, y: Array) -> Array:
        """Return log P(Y = y), which is minus infinity outside the support."""
        y = np.atleast_2d(np.asarray(y, dtype=float))
        groups = self.family.groups
        possible = (y >= 0) & (y == np.floor(y)) if groups is None else np.isin(y, groups)
        value = np.where(possible, self._smooth_logpmf(np.where(possible, y, 0)), -np.inf)
        return np.where(self.complete[:, None] & ~np.isnan(y), value, np.nan)

    def pmf(self, y: Array) -> Array:
        """Return P(Y = y)."""
        y = self._per_row(y)
        out = np.empty(y.shape)
        for block in _blocks(len(self), max(1, 32 * _ROWS // max(y.shape[1], 1))):
            out[block] = np.exp(self.take(block).logpmf(y[block]))
        return out

    def cdf(self, y: Array) -> Array:
        """Return P(Y <= y)."""
        y = np.floor(self._per_row(y))
        out = np.full(y.shape, np.nan)
        for rows, block in self._complete_blocks():
            wanted = np.nan_to_num(y[rows], nan=0.0, posinf=np.inf)
            outcomes, head, unfinished = block._head(wanted.max(axis=1, initial=0))
            below = _running_total(head)
            found = np.take_along_axis(below, np.searchsorted(outcomes, wanted, "right"), axis=1)
            for at, _, edges, total in block._tails(unfinished, below[:, -1], wanted + 1):
                for row, row_edges, row_total in zip(at, edges, total, strict=True):
                    far = wanted[row] >= _HEAD[-1]
                    place = np.searchsorted(row_edges, wanted[row, far] + 1, "right") - 1
                    found[row, far] = row_total[place]
            out[rows] = np.minimum(found, 1)
        return np.where(np.isnan(y), np.nan, out)

    def quantile(self, q: Array) -> Array:
        """Return the smallest outcome whose cumulative probability reaches q."""
        # The slack keeps a probability that is reached exactly from being missed by rounding.
        q = self._per_row(q) * (1 - 1e-12)
        out = np.full(q.shape, np.nan)
        for rows, block in self._complete_blocks():
            wanted = q[rows]
            outcomes, head, unfinished = block._head()
            below = head.cumsum(axis=1)
            last = head.shape[1] - 1 - (head[:, ::-1] > 0).argmax(axis=1)
            found = outcomes[np.minimum(_count_below(below, wanted), last[:, None])]
            for at, wide, edges, total in block._tails(unfinished, below[:, -1]):
                far = wide._bisect(edges, total, wanted[at])
                found[at] = np.where(wanted[at] > below[at, -1:], far, found[at])
            out[rows] = found
        return out

    @np.errstate(all="ignore")
    def expect(
        self,
        values: Callable[[RowDistribution, Array], Iterable[Array]],
        size: int,
        breaks: Array | None = None,
    ) -> Array:
        """Return the expectation of `size` functions of the response, shaped (size, rows).

        `values(distribution, y)` gets outcomes shaped (1 or rows, k) and returns `size` arrays that
        broadcast to (rows, k). They must be smooth among large counts, but for jumps just below the
        counts in `breaks`.
        """
        out = np.full((size, len(self)), np.nan)
        for rows, block in self._complete_blocks():
            sums = np.zeros((size, len(rows)))
            for at, y, weights in block._outcomes(breaks):
                for total, terms in zip(sums, values(block.take(at), y), strict=True):
                    terms = np.where(weights == 0, 0, terms * weights)
                    total += np.bincount(at, terms.sum(axis=1), len(rows))
            out[:, rows] = sums
        return out

    def score(self, y: Array) -> Array:
        """Return the derivatives of log P(Y = y) in the predictors, shaped (parts, rows, k)."""
        score = self.kernel.score(*self._table(y))
        return np.broadcast_to(score, (len(score), len(self), score.shape[2]))

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and variance of the response as observed: in groups, if it is grouped."""
        closed = self.kernel.quantity_names
        if self.family.groups is None and "mean" in closed and "variance" in closed:
            return self.quantity("mean")[0], self.quantity("variance")[0]
        first, second = self.expect(lambda _, y: [y, y * y], 2)
        return first, np.maximum(second - first**2, 0)

    def quantity(self, name: str) -> tuple[Array, Array]:
        """Return a kernel's quantity and its gradient; a missing mean or variance is summed."""
        if name in self.kernel.quantity_names:
            return self.kernel.quantity(name, self.etas, self.trials)
        if isinstance(kernel := self.family.kernel, Summed):  # of the count behind the groups
            exact = replace(self.family, kernel=kernel.exact, groups=None)
            return replace(self, family=exact).quantity(name)

        def powers(each: RowDistribution, y: Array) -> list[Array]:
            terms = [1, *each.score(y)]
            return [term * power for power in (y, y * y) for term in terms]

        first, second = np.split(self.expect(powers, 2 * len(self.etas) + 2), 2)
        if name == "mean":
            return first[0], first[1:]
        return second[0] - first[0] ** 2, second[1:] - 2 * first[0] * first[1:]

    def log_tail(self, y: Array, *, upper: bool) -> Array:
        """Return log P(Y > y), or log P(Y < y), for one outcome a row; accurate however small."""
        if self.family.groups is not None:
            groups = np.array(self.family.groups)
            beyond = groups > y[:, None] if upper else groups < y[:, None]
            return np.asarray(
                np.logaddexp.reduce(np.where(beyond, self.logpmf(groups), -np.inf), 1)
            )
        out = np.empty(len(self))
        for rows in _blocks(len(self), _WIDE_ROWS):
            block, at = self.take(rows), y[rows]
            first, stop = (at + 1, block.largest + 1) if upper else (0 * at, at)
            near = block.logpmf(np.column_stack([first, at, stop - 1]).clip(0, 1e15)).max(axis=1)
            total = block._masses(block._edges(first, stop, at), near).sum(axis=1)
            with np.errstate(all="ignore"):
                out[rows] = near + np.log(total.clip(0))
        return out

    def sample(self, rng: np.random.Generator, draws: int = 1) -> Array:
        """Draw responses for every row, shaped (rows, draws)."""
        out = np.full((draws, len(self)), np.nan)
        complete = self.complete
        known = self.take(complete)
        for block in _blocks(draws, max(1, 256 * _ROWS // max(len(known), 1))):
            shape = (block.stop - block.start, len(known))
            etas = [np.broadcast_to(eta, shape) for eta in known.etas]
            out[block, complete] = self.family.draw(self.links, etas, known.trials, rng)
        return out.T

    def average(
        self, function: Callable[[RowDistribution], tuple[Array, Array]], y: float | None = None
    ) -> tuple[Array, Array]:
        """Return a value with its gradient, averaged over any random effects: here are none.

        `y` is the largest outcome whose probability the function holds.
        """
        return function(self)

    def tabulate(self, function: Callable[[RowDistribution, Array], Array], y: Array) -> Array:
        """Return a function of outcomes, averaged in the same way."""
        return function(self, y)

    def _per_row(self, values: Array) -> Array:
        values = np.atleast_2d(np.asarray(values, dtype=float))
        return np.broadcast_to(values, (len(self), values.shape[1]))

    def _complete_blocks(self) -> Iterator[tuple[Array, RowDistribution]]:
        complete = np.flatnonzero(self.complete)
        for block in _blocks(len(complete), _ROWS):
            yield complete[block], self.take(complete[block])

    def _table(self, y: Array) -> tuple[list[Array], Array, Array | None]:
        """Return the kernel's arguments for rows by outcomes; a constant is one number."""
        etas = [(eta[:1] if (eta == eta[:1]).all() else eta)[:, None] for eta in self.etas]
        trials = None if self.trials is None else self.trials[:, None]
        return etas, np.atleast_2d(np.asarray(y, dtype=float)), trials

    def _smooth_logpmf(self, y: Array) -> Array:
        """Evaluate the kernel, also between integers. Where it is undefined there is no mass."""
        value = self.kernel.logpmf(*self._table(y))
        return np.where((y < self.largest[:, None] + 0.5) & (value < np.inf), value, -np.inf)

    def _head(self, needed: Array | None = None) -> tuple[Array, Array, Array]:
        """Return the first outcomes, their probabilities, and the rows that reach beyond them."""
        if self.family.groups is not None or self.family.support == "binary":
            outcomes = np.array(self.family.groups or (0, 1), dtype=float)
            return outcomes, np.exp(self._smooth_logpmf(outcomes)), np.arange(0)
        last = self.largest if needed is None else np.minimum(self.largest, needed)
        table, total = np.zeros((len(self), _HEAD[-1])), np.zeros(len(self))
        rows, width = np.arange(len(self)), 0
        for stop in _HEAD[1:]:
            first, width = width, int(max(min(stop, last[rows].max() + 1), 1))
            logs = self.take(rows)._smooth_logpmf(np.arange(first, width, dtype=float))
            table[rows, first:width] = np.exp(logs)
            total[rows] += table[rows, first:width].sum(axis=1)
            spent = (total[rows] > 1 - _LEFT) & (table[rows, width - 1] < _LEFT)
            # An underdispersed family's support may end before its probabilities add up to one.
            ended = (total[rows] > 0.5) & np.isneginf(logs[:, -1])
            rows = rows[~spent & ~ended & (last[rows] >= width)]
            if not len(rows):
                break
        return np.arange(width, dtype=float), table[:, :width], rows

    @np.errstate(all="ignore")
    def _edges(self, first: Array, stop: Array, also: Array) -> Array:
        """Return panels that are fine around `also` and wherever the family may have a peak."""
        closed = self.kernel.quantity_names
        peaks = [self.quantity(name)[0] for name in closed if name not in ("mean", "variance")]
        if "mean" in closed:
            peaks.append(self.quantity("mean")[0] / -np.expm1(self.logpmf(np.zeros(1))[:, 0]))
        etas = self.kernel.default_scale(self.etas)
        for part, eta in zip(self.family.parts, etas, strict=True):
            if part.link == "log":
                peaks.append(np.exp(eta))
            elif part.exposed and part.link == "logit" and self.trials is not None:
                peaks.append(self.trials * expit(eta))
        ends = [0 * also, also, *self.kernel.known(self.trials)]
        centres = np.nan_to_num(np.column_stack([*ends, *peaks])).clip(0, 1e15)
        # Peaks are no narrower than half a Poisson's or a binomial's; small ones need no panels.
        room = np.minimum(centres, (self.largest[:, None] - centres).clip(0))
        widths = np.maximum(np.sqrt(room) / 2, 8)
        widths[:, : len(ends)] = 8
        centres[:, len(ends) :] *= centres[:, len(ends) :] > 16
        return panels.graded(centres, widths, first, stop)

    def _nodes(self, edges: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield the rows and columns of some panels that are not empty, with nodes and weights."""
        rows, columns = np.nonzero(np.diff(edges) > 0)
        for block in _blocks(len(rows), _PANELS):
            row, column = rows[block], columns[block]
            yield row, column, *panels.rule(edges[row, column], edges[row, column + 1])

    @np.errstate(all="ignore")
    def _masses(self, edges: Array, log_unit: Array | None = None) -> Array:
        """Return the probability of each panel, in units of exp(`log_unit`)."""
        out = np.zeros((len(edges), edges.shape[1] - 1))
        for row, column, y, weights in self._nodes(edges):
            logs = self.take(row)._smooth_logpmf(y)
            logs = logs if log_unit is None else np.minimum(logs - log_unit[row, None], 600)
            out[row, column] = (weights * np.exp(logs)).sum(axis=1)
        return out

    def _tails(
        self, rows: Array, head: Array, breaks: Array | None = None
    ) -> Iterator[tuple[Array, RowDistribution, Array, Array]]:
        """Yield some of `rows`, their distribution, panel edges and the probability below each.

        Panels are cut finer until the probabilities add up to one; if they never do, they are NaN.
        """
        for block in _blocks(len(rows), _WIDE_ROWS):
            at = rows[block]
            wide, first = self.take(at), np.full(len(at), float(_HEAD[-1]))
            coarse = wide._edges(first, wide.largest + 1, first)
            if breaks is not None:
                extra = self._per_row(breaks)[at].clip(coarse[:, :1], coarse[:, -1:])
                coarse = np.sort(np.hstack([coarse, extra]), axis=1)
            for pieces in (1, 8, 64):
                edges = panels.subdivide(coarse, pieces)
                masses = wide._masses(edges)
                total = head[at, None] + _running_total(masses)
                # A log-probability is a difference of terms as large as y log y, which round.
                rounding = 1e-13 * (np.abs(masses) * edges[:, 1:]).sum(axis=1)
                wrong = ~(np.abs(total[:, -1] - 1) < np.minimum(1e-7 + rounding, 1e-2))
                if not wrong.any():
                    break
            total[wrong] = np.nan
            yield at, wide, edges, total

    def _bisect(self, edges: Array, total: Array, q: Array) -> Array:
        """Return the quantiles that lie among the panels."""
        target = np.minimum(q, total[:, -1:] * (1 - 1e-15))
        place = (_count_below(total, target) - 1).clip(0, edges.shape[1] - 2)
        first, high, below = (
            np.take_along_axis(values, place + step, axis=1).ravel()
            for values, step in ((edges, 0), (edges, 1), (total, 0))
        )
        each, low = self.take(np.repeat(np.arange(len(q)), q.shape[1])), first
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            reached = below + each._masses(np.column_stack([first, middle]))[:, 0] >= target.ravel()
            reached |= middle == high
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(np.isnan(below), np.nan, low).reshape(q.shape)

    def _outcomes(self, breaks: Array | None) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows, outcomes and the weights that make a sum over them an expectation."""
        outcomes, head, unfinished = self._head()
        for first in range(0, len(outcomes), 32):
            stretch = slice(first, first + 32)
            at = np.flatnonzero(head[:, stretch].any(axis=1))
            yield at, outcomes[None, stretch], head[at, stretch]
        for at, wide, edges, total in self._tails(unfinished, head.sum(axis=1), breaks):
            lost = at[np.isnan(total[:, -1])]
            yield lost, np.zeros((1, 1)), np.full((len(lost), 1), np.nan)
            for row, _, y, weights in self._nodes(edges):
                weights = weights * np.exp(wide.take(row)._smooth_logpmf(y))
                kept = np.abs(weights).max(axis=1) > 1e-30
                yield at[row[kept]], y[kept], weights[kept]


@np.errstate(all="ignore")
def information(
    family: Family, links: Sequence[str], etas: Sequence[Array], trials: Array | None
) -> Array:
    """Return each row's expected information in the predictors, shaped (parts, parts, ...)."""
    closed = family.kernel.under(links).information(etas, trials)
    if closed is not None:
        return closed
    shape, triangle = np.broadcast(*etas, *family.kernel.known(trials)).shape, pairs(len(etas))

    def products(each: RowDistribution, y: Array) -> list[Array]:
        score = each.score(y)
        return [score[j] * score[k] for j, k in triangle]

    sums = RowDistribution.of(family, links, etas, trials).expect(products, len(triangle))
    return symmetric(sums.reshape(-1, *shape), len(etas))


def _blocks(length: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, length)) for first in range(0, length, size))


def _running_total(masses: Array) -> Array:
    return np.column_stack([np.zeros(len(masses)), masses.cumsum(axis=1)])


def _count_below(totals: Array, q: Array) -> Array:
    """Return, for each row and each q, how many of the row's totals fall short of q."""
    return np.column_stack([(totals < each[:, None]).sum(axis=1) for each in q.T])
