"""The book's pages, as `_quarto.yml` lists them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import yaml

from tools.site import BookError
from tools.site.qmd import split

REPLICATION = "replication"
_HEADING = re.compile(r"^# +(.+?) *(?:\{(.*)\})? *$", re.MULTILINE)


@dataclass(frozen=True)
class Page:
    """One page; `source` is relative to the project's root."""

    source: Path
    title: str
    number: str  # "3" for a chapter, "B" for an appendix, "" if unnumbered
    part: str = ""
    appendix: bool = False

    @property
    def html(self) -> Path:
        return self.source.with_suffix(".html")

    @property
    def chapter(self) -> str:
        """The chapter whose printed numbers and stored results this page uses."""
        return self.source.stem.removeprefix(f"{REPLICATION}-")

    @property
    def stage(self) -> int:
        """A page may read what pages of an earlier stage write.

        Chapters store their studies, the papers' replication pages turn them into verdicts, and
        the overview counts those. The appendices use the kernels that the chapters generate.
        """
        if self.source.stem == REPLICATION:
            return 2
        return int(self.appendix or self.chapter != self.source.stem)

    @property
    def to_root(self) -> str:
        """The prefix that leads from this page to the top of the site."""
        return "../" * (len(self.source.parts) - 1)


class Project:
    """A Quarto book. Pages in `extra` that it does not list yet are added as chapters."""

    def __init__(self, root: Path, extra: tuple[Path, ...] = ()) -> None:
        self.root = root.resolve()
        self.config = yaml.safe_load((root / "_quarto.yml").read_text("utf-8"))
        self.html_options = self.config.get("format", {}).get("html", {})
        chapters = list(_entries(self.config["book"]["chapters"], ""))
        appendices = list(_entries(self.config["book"].get("appendices", []), "Appendices"))
        listed = {source for source, _ in chapters + appendices}
        chapters += [(source, "") for source in extra if source not in listed]
        self.pages = [
            *self._pages(chapters, map(str, count(1)), appendix=False),
            *self._pages(appendices, iter(ascii_uppercase), appendix=True),
        ]

    def _pages(
        self, entries: list[tuple[Path, str]], numbers: Iterator[str], *, appendix: bool
    ) -> Iterator[Page]:
        for source, part in entries:
            path = self.root / source
            heading = _HEADING.search(path.read_text("utf-8")) if path.exists() else None
            title, attributes = heading.groups("") if heading else (source.stem, "")
            number = "" if ".unnumbered" in attributes else next(numbers)
            yield Page(source, title, number, part, appendix)

    def offers(self, page: Page) -> bool:
        """Whether the page can be downloaded as a notebook: the chapters and the guide can."""
        taught = page.source.parent.name == "chapters" or page.source.stem == "guide"
        return taught and len(split(self.read(page))) > 1

    def read(self, page: Page) -> str:
        if not (self.root / page.source).is_file():
            raise BookError("there is no such file")
        return (self.root / page.source).read_text("utf-8")


def _entries(items: list[Any], part: str) -> Iterator[tuple[Path, str]]:
    for item in items:
        if isinstance(item, str):
            yield Path(item), part
        elif "part" in item:
            yield from _entries(item["chapters"], item["part"])
        else:
            yield Path(item["href"]), part
