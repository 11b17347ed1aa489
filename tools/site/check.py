"""Find in the finished HTML what neither pandoc nor Quarto treats as an error."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup

_LABEL = re.compile(r"(sec|eq|fig|tbl|exr)-")
_LEFTOVER = re.compile(r"\{#(?:sec|eq|fig|tbl|exr)-[^}]*\}|\$\$|^:::", re.MULTILINE)
# A computed value in a sentence written for another: "12 of the 12", "0 of the 12" or "5 to 5".
_TEMPLATE = re.compile(
    r"(?<![\w.,−-])(?:(\d[\d,.]*)%?\s+(?:of|of\s+the|to)\s+\1|(?:0|100%)\s+of\s+(?:the\s+)?\d+)(?![.,]?\w)"
)


@dataclass(frozen=True)
class Problem:
    """A fault on a page. One that is `elsewhere` may only mean that another page is not built."""

    page: Path
    message: str
    elsewhere: bool = False

    def __str__(self) -> str:
        return f"{self.page}: {self.message}"


def check(output: Path, pages: list[Path]) -> list[Problem]:
    """The faults of `pages`, which are HTML files named relative to `output`."""

    @cache
    def read(path: Path) -> BeautifulSoup:
        return BeautifulSoup(path.read_text("utf-8"), "html.parser")

    @cache
    def ids(path: Path) -> Counter[str]:
        return Counter(str(element["id"]) for element in read(path).select("main [id]"))

    problems = []
    labels: Counter[str] = Counter()
    for page in pages:
        path = (output / page).resolve()
        soup = read(path)
        problems += [Problem(page, each) for each in (*_content(soup), *_resources(soup, path))]
        for mark in soup.select(".quarto-unresolved-ref"):
            problems.append(Problem(page, f"unresolved reference {mark.text}", elsewhere=True))
        for anchor in soup.select("main a[href]"):
            address = urlsplit(str(anchor["href"]))
            if address.scheme or anchor.find_parent("nav"):
                continue
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            label = unquote(address.fragment)
            if not target.exists() or (label and label not in ids(target)):
                problems.append(Problem(page, f"broken link {anchor['href']}", target != path))
        labels += ids(path)
        repeated = [name for name in ids(path) if labels[name] > 1 and _LABEL.match(name)]
        problems += [Problem(page, f"the label {name} is used twice") for name in repeated]
    return problems


def _content(soup: BeautifulSoup) -> Iterator[str]:
    for output in soup.select(".cell-output-stderr, .cell-output-error"):
        yield f"a warning or progress bar is left in the output: {output.text.strip()[:400]}"
    for key in soup.select(".citation strong"):
        if key.text.endswith("?"):
            yield f"unresolved citation @{key.text[:-1]}"
    for formula in soup.select(".math"):
        if re.search(r"\d\\\.\d|\\-\d", formula.text):
            yield f"an inline value inside maths must be a number or Markdown: {formula.text[:80]}"
    for text in soup.select("main")[0].find_all(string=True):
        if text.find_parent(["pre", "script", "style"]):
            continue
        if text.find_parent("code"):
            if text.startswith("{python} "):
                yield f"inline code was not run (it cannot stand in a cell's options): {text}"
        elif leftover := _LEFTOVER.search(text):
            yield f"{leftover[0]} was not understood as markup: {text.strip()[:80]}"
        elif (phrase := _TEMPLATE.search(text)) and not text.find_parent("td"):
            yield f"{phrase[0]!r} reads as a template: word it with zilib._book.wording"


def _resources(soup: BeautifulSoup, path: Path) -> Iterator[str]:
    for element in soup.select("img[src], script[src], link[rel=stylesheet]"):
        source = str(element.get("src") or element["href"])
        address = urlsplit(source)
        if address.netloc:
            yield f"{source} needs the network"
        elif not address.scheme and not (path.parent / unquote(address.path)).is_file():
            yield f"missing {'image' if element.name == 'img' else 'file'} {source}"
