"""The maxima of a stack of independent rows, a batch at a time, as the chapters' studies need."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zilib._typing import Array
from zilib.engine.model import Model, Solution
from zilib.engine.rows import Rows

_BATCH_ROWS = 1_000_000
"""A larger stack is solved a batch at a time, which bounds the memory."""


def batches(model: Model, problems: int) -> Iterator[slice]:
    """Cut a stack into the batches that are solved at once. An integral is solved alone."""
    together = max(1, _BATCH_ROWS // model.y.shape[-1]) if model.independent else 1
    return (slice(first, min(first + together, problems)) for first in range(0, problems, together))


def solve(
    model: Model,
    *,
    start: Array | None = None,
    search: bool | str = True,
    fixed: tuple[Array, Array] | None = None,
    max_iter: int = 200,
) -> Solution:
    """Maximise the likelihood of every problem, holding any active constraint in its errors.

    `start` replaces the family's starting values, and `search` is as in `zilib.fit`. `fixed=(A, b)`
    holds `A @ params == b`. A stack axis on `start` or `fixed` repeats a single problem.
    """
    size = model.slices[-1].stop
    leading = [(model.problems,), np.shape(start)[:-1] if start is not None else ()]
    if fixed is not None:
        leading += [np.shape(fixed[0])[:-2], np.shape(fixed[1])[:-1]]
    (problems,) = np.broadcast_shapes(*leading)
    if start is not None:
        start = np.broadcast_to(np.asarray(start, dtype=float), (problems, size))
    if fixed is not None:
        held = np.shape(fixed[0])[-2]
        fixed = (
            np.broadcast_to(fixed[0], (problems, held, size)),
            np.broadcast_to(fixed[1], (problems, held)),
        )
    solutions = []
    for batch in batches(model, problems):
        found = Rows(model.take_problems(batch), batch.stop - batch.start).maximum(
            None if start is None else start[batch],
            fixed=None if fixed is None else (fixed[0][batch], fixed[1][batch]),
            search=search,
            max_iter=max_iter,
        )
        solutions.append(found.solution)
    return Solution.joined(solutions)
