"""Progress bars for loops that turn out to be long. A short loop shows nothing."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any, TypeVar

from zilib._process import progress_bar
from zilib._typing import Array

T = TypeVar("T")
DELAY = 2.0
"""Seconds before a bar appears."""
_SILENT: ContextVar[bool] = ContextVar("silent", default=False)


@contextmanager
def silent() -> Iterator[None]:
    """Show no bars, where nobody watches a single loop, as in a study's replications."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def _is_watched() -> bool:
    """A bar would stay in the page that Quarto is rendering."""
    return not _SILENT.get() and "QUARTO_DOCUMENT_FILE" not in os.environ


@contextmanager
def _progress(total: int, what: str) -> Iterator[Callable[[int], None]]:
    """Give a function that is told how many of a `total` of `what` are done."""
    began = monotonic()
    bar: Any = None

    def reach(done: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif done < total and monotonic() - began > DELAY and _is_watched():
            options = {"unit": f" {what}", "smoothing": 0, "miniters": 0, "leave": False}
            bar = stack.enter_context(progress_bar(total=total, initial=done, **options))

    with ExitStack() as stack:
        yield reach


def tracked(steps: Collection[T], what: str, sizes: Collection[int] | None = None) -> Iterator[T]:
    """Yield the steps of a loop; `sizes` says how many of `what` each one does, by default one."""
    sizes, done = [1] * len(steps) if sizes is None else sizes, 0
    with _progress(sum(sizes), what) as reach:
        for step, size in zip(steps, sizes, strict=True):
            yield step
            reach(done := done + size)


def rounds(going: Array, what: str, most: int) -> Iterator[int]:
    """Yield up to `most` rounds of a loop that clears an entry of `going` as each `what` ends."""
    with _progress(len(going), what) as reach:
        for turn in range(most):
            yield turn
            reach(int((~going).sum()))
