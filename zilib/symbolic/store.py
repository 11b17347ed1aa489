"""Keep zilib/_generated in step with the chapters."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

GENERATED = Path(__file__).resolve().parents[1] / "_generated"
_collectors: list[dict[str, str]] = []


@contextmanager
def collecting() -> Iterator[dict[str, str]]:
    """Gather the modules that are derived inside the block, by name, and write none of them."""
    _collectors.append({})
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


def is_current(name: str, source: str) -> bool:
    """Return whether the package holds exactly this module."""
    path = GENERATED / f"{name}.py"
    return path.exists() and path.read_text(encoding="utf-8", errors="replace") == source


def write(name: str, source: str) -> None:
    """Replace a module in one step, so that no other process reads half of it."""
    GENERATED.mkdir(exist_ok=True)
    draft = GENERATED / f".{name}.{os.getpid()}.tmp"
    draft.write_text(source, encoding="utf-8", newline="\n")
    draft.replace(GENERATED / f"{name}.py")


def publish(name: str, source: str, chapter: str) -> None:
    """Write a module that has changed if its chapter is being built; elsewhere only warn."""
    if _collectors:
        _collectors[-1][name] = source
    elif is_current(name, source):
        return
    elif _is_being_built(chapter):
        write(name, source)
        # What a cell prints goes into the page, so the renderer names these when it has finished.
        listed = GENERATED.parents[1] / ".cache" / "replaced-kernels"
        listed.parent.mkdir(exist_ok=True)
        with listed.open("a", encoding="utf-8") as names:
            print(name, file=names)
    else:
        warnings.warn(
            f"The code derived here for {name!r} differs from zilib's own: the model was edited, "
            "or the versions of zilib or sympy differ. Nothing was written, so zilib.fit still "
            "uses its own code. To fit an edited model, make it a family with "
            'zilib.symbolic.family("edited", model, parts), where parts is like '
            '{"mean": (eta, "log")}, and give zilib.fit that family in place of a name. To change '
            f"the library, make the edit in chapters/{chapter}.qmd of a clone and run "
            "`make kernels`.",
            stacklevel=3,
        )


def _is_being_built(chapter: str) -> bool:
    """Return whether a renderer is running this chapter, of the checkout that holds the package.

    Quarto tells a page's cells which file they come from, and tools/render.py does likewise.
    """
    folder, file = (os.environ.get(f"QUARTO_DOCUMENT_{each}", "") for each in ("PATH", "FILE"))
    return Path(folder, file).resolve() == GENERATED.parents[1] / "chapters" / f"{chapter}.qmd"
