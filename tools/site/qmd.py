"""Split a .qmd page into prose and Python cells."""

import re
from dataclasses import dataclass
from typing import Any

import yaml

from tools.site import BookError

INLINE_CODE = re.compile(r"(?<!`)`\{python\}[ \t]([^`\n]+)`")
_FENCED = re.compile(r"^(`{3,})([^`\n]*)\n(.*?)^\1[ \t]*$", re.MULTILINE | re.DOTALL)
_OPTION_LINES = re.compile(r"(?:#\|.*\n)*")
# The options that mean the same here and in Quarto.
_OPTIONS = {
    *("label", "tags", "eval", "echo", "output", "include"),
    *("code-fold", "code-summary", "fig-cap", "fig-alt", "tbl-cap"),
}


@dataclass(frozen=True)
class Cell:
    """An executable cell that starts on line `line` of its page."""

    code: str
    options: dict[str, Any]
    line: int

    @property
    def runs(self) -> bool:
        return bool(self.options.get("eval", True))


def split(text: str) -> list[str | Cell]:
    """The page's prose and cells, in order."""
    pieces: list[str | Cell] = []
    position = 0
    for fence in _FENCED.finditer(text):
        if fence[2].strip() == "{python}":
            line = text.count("\n", 0, fence.start()) + 1
            pieces += [text[position : fence.start()], _cell(fence[3], line)]
            position = fence.end()
    return [*pieces, text[position:]]


def _cell(body: str, line: int) -> Cell:
    code = _OPTION_LINES.sub("", body, count=1)
    header = re.sub(r"(?m)^#\| ?", "", body.removesuffix(code))
    try:
        options = yaml.safe_load(header) or {}
    except yaml.YAMLError as error:
        raise BookError(f"line {line}: the cell's options are not valid YAML: {error}") from error
    if unknown := set(options) - _OPTIONS:
        raise BookError(f"line {line}: unsupported {sorted(unknown)}; use {sorted(_OPTIONS)}")
    return Cell(code.strip("\n"), options, line)
