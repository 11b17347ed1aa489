"""What running a page gave, whichever renderer ran it."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat

from tools.site import BookError
from tools.site.qmd import INLINE_CODE, Cell


@dataclass(frozen=True)
class Results:
    """The outputs of each cell, and each inline value as Markdown, in the order of the page."""

    outputs: list[list[Any]] = field(default_factory=list)
    values: list[str] = field(default_factory=list)

    def fill(self, pieces: list[str | Cell]) -> Iterator[str | tuple[Cell, list[Any]]]:
        """The page's prose with its values written in, and its cells with their outputs."""
        cells = [piece for piece in pieces if isinstance(piece, Cell)]
        inline = sum(len(INLINE_CODE.findall(each)) for each in pieces if isinstance(each, str))
        if (len(cells), inline) != (len(self.outputs), len(self.values)):
            raise BookError(
                f"the page has {len(cells)} cells and {inline} inline values, but "
                f"{len(self.outputs)} and {len(self.values)} were run. Was it edited meanwhile, or "
                "does an inline value span two lines?"
            )
        outputs, values = iter(self.outputs), iter(self.values)
        for piece in pieces:
            if isinstance(piece, Cell):
                yield piece, next(outputs)
            else:
                yield INLINE_CODE.sub(lambda _: next(values), piece)


def inline_value(data: Mapping[str, Any]) -> str:
    """An inline value as Quarto writes it: Markdown as it is, and a string escaped."""
    if "text/markdown" in data:
        return str(data["text/markdown"])
    text = str(data["text/plain"])
    if text[0] in "'\"" and text[-1] == text[0]:
        return re.sub(r"([\\`*_{}\[\]()>#+,.!-])", r"\\\1", text[1:-1])
    return text


def kept_by_quarto(source: Path) -> Results:
    """Read, and delete, the notebook that Quarto's `keep-ipynb` leaves beside a page."""
    # Quarto numbers the file if that of a failed render is still there.
    kept = sorted(source.parent.glob(f"{source.stem}.quarto_ipynb*"), key=os.path.getmtime)
    if not kept:
        raise BookError(f"Quarto kept no notebook of {source}; _quarto.yml needs keep-ipynb")
    cells = nbformat.reads(kept[-1].read_text("utf-8"), 4).cells
    for path in kept:
        path.unlink()
    inline = [each for cell in cells for each in cell.metadata.get("user_expressions", [])]
    return Results(
        [cell.outputs for cell in cells if cell.cell_type == "code"],
        [inline_value(each.result.data) for each in inline],
    )
