"""A chapter as a Jupyter notebook that needs nothing but an installed zilib."""

import base64
import io
import re
import textwrap
import zipfile
from collections.abc import Iterator
from copy import deepcopy
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from bs4 import BeautifulSoup
from nbformat import NotebookNode, v4

from tools.site import pandoc
from tools.site.project import REPLICATION, Page, Project
from tools.site.qmd import Cell, split
from tools.site.results import Results

_CELL_MARK = "ZILIBCELL"
_REFERENCE = re.compile(r"(?<!\w)@((?:sec|eq|fig|tbl|exr)-[\w-]*\w)", re.IGNORECASE)
_EQUATION_LABEL = re.compile(r"\$\$\s*\{#(eq-[^}]+)\}")
_BOOK_MARKUP = r"(?m) *\{#(eq|tbl|fig|sec)-[^}]*\}|^:::.*$|^: "
_EXERCISE = re.compile(r"^(:::+ *\{#(exr-[\w-]+)\})\s*(?:^#+ (.*))?", re.MULTILINE)
_SOLUTION = re.compile(r'^:::+ *\{.*title="Solution".*\}$', re.MULTILINE)
_SOLUTION_HEADING = "#### Solution"
# A heading, outside any block of code, opens a cell, so that Jupyter can fold its section.
_HEADING = re.compile(r"(?ms)^```.*?^```|^(#+ [^\n]*)")
_DERIVATION = re.compile(r"\bsp\.|zilib\.symbolic|\b(typeset|derive|show|erratum)\(")
_FORMAT = "commonmark+tex_math_dollars+pipe_tables-raw_html"
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}

_INTRODUCTION = """\
*This is a chapter of "{title}", with the results of the book's own run. To try things, run all
cells first; they need zilib installed. The first cell unpacks the chapter's stored studies into
the folder `{folder}` and moves there. Click a folded cell to see its code. The numbers in the text
do not follow your edits, and nothing that you do here changes the library.*"""

_SETUP = r'''# Set-up: unpack the chapter's files, and drop markup that only the book understands.
import base64, io, os, re, zipfile
from pathlib import Path

from IPython.utils.dir2 import get_real_method

if Path.cwd().name != "FOLDER":
    os.makedirs("FOLDER", exist_ok=True)
    os.chdir("FOLDER")
zipfile.ZipFile(io.BytesIO(base64.b64decode("""
ARCHIVE
"""))).extractall()


def _without_labels(shown, sub=re.sub, method_of=get_real_method, names=NAMES):
    if method := method_of(shown, "_repr_markdown_"):
        text = sub(r"EQUATION", lambda m: names.get("#" + m[1], "") + "$$", method())
        return sub(r"MARKUP", "", sub(r"REFERENCE", lambda m: names.get(m[1], m[1]), text))


get_ipython().display_formatter.formatters["text/markdown"].for_type(object, _without_labels);'''


def notebook(
    project: Project, page: Page, rendered: BeautifulSoup, results: Results
) -> NotebookNode:
    """The notebook of a page, as it was run. Labels get the names of the `rendered` page."""
    folder, names = f"{page.source.stem}-files", _names(rendered)
    title = project.config["book"]["title"]
    setup = {
        "FOLDER": folder,
        "ARCHIVE": _archive(project, page),
        "NAMES": repr(names),
        "EQUATION": _EQUATION_LABEL.pattern,
        "MARKUP": _BOOK_MARKUP,
        "REFERENCE": _REFERENCE.pattern,
    }
    cells = [
        v4.new_markdown_cell(_INTRODUCTION.format(title=title, folder=folder)),
        _code(re.sub("|".join(setup), lambda found: setup[found[0]], _SETUP), [], hidden=True),
    ]
    pieces = list(results.fill(split(project.read(page))))
    runs = [each for each in pieces if isinstance(each, tuple) and each[0].runs]
    text = "".join(each if isinstance(each, str) else _mark(each[0]) for each in pieces)
    for prose, run in zip(
        _plain(project, text, names).split(_CELL_MARK), [*runs, None], strict=True
    ):
        cells += _prose_cells(prose)
        if run:
            cell, outputs = run
            shown = cell.options.get("include", True) and cell.options.get("output", True)
            kept = [_output(each, names) for each in outputs] if shown else []
            cells.append(_code(cell.code, kept, hidden=_is_folded(cell)))
    for position, each in enumerate(cells):
        each.id = f"cell-{position}"
    return v4.new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})


def _code(source: str, outputs: list[Any], *, hidden: bool) -> NotebookNode:
    metadata = {"jupyter": {"source_hidden": hidden}}
    return v4.new_code_cell(source, outputs=outputs, metadata=metadata)


def _is_folded(cell: Cell) -> bool:
    """What the page folds or hides is folded, unless it is a step of a derivation."""
    options = cell.options
    if not options.get("include", True):
        return "derive" not in options.get("tags", [])
    if "derive" in options.get("tags", []) or _DERIVATION.search(cell.code):
        return "fig-cap" in options or "tbl-cap" in options
    return options.get("code-fold") is True or not options.get("echo", True)


def _output(output: Any, names: dict[str, str]) -> Any:
    output = deepcopy(output)
    if "execution_count" in output:
        output.execution_count = None
    if "text/markdown" in output.get("data", {}):
        text = _named(output.data["text/markdown"], names)
        output.data["text/markdown"] = re.sub(_BOOK_MARKUP, "", text)
    return output


def _archive(project: Project, page: Page) -> str:
    """The files that zilib._book reads for this page, zipped and in base64."""
    name = page.chapter
    patterns = [f"chapters/published/{name}.csv", f"chapters/results/{name}/*"]
    if name == REPLICATION:
        patterns = ["chapters/results/*/verdicts.csv"]
    elif name != page.source.stem:  # for the chapter's shared cells, and the labels of both
        patterns += [f"chapters/{name}.qmd", page.source.as_posix()]
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for pattern in patterns:
            for path in sorted(project.root.glob(pattern)):
                entry = zipfile.ZipInfo(path.relative_to(project.root).as_posix())
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return textwrap.fill(base64.b64encode(buffer.getvalue()).decode(), 100)


def _mark(cell: Cell) -> str:
    """What stands for a cell while the prose is converted: a mark, followed by its caption."""
    if not cell.runs:
        return f"```python\n{cell.code}\n```"
    caption = cell.options.get("fig-cap") or cell.options.get("tbl-cap")
    legend = f"**@{cell.options['label']}.** {caption}" if caption else ""
    return f"\n\n{_CELL_MARK}\n\n{legend}\n\n"


def _names(rendered: BeautifulSoup) -> dict[str, str]:
    """The name, such as "Figure 2.1", of each label; under "#label", an equation's LaTeX tag."""
    names = {}
    for link in rendered.select("a.quarto-xref"):
        address = urlsplit(str(link["href"]))
        names[address.fragment or f"sec-{Path(address.path).stem}"] = link.text
    for element in rendered.select("[id^=fig-], [id^=tbl-], [id^=exr-]"):
        caption = element.select_one("figcaption, .theorem-title")
        if caption and (name := re.search(r"(Figure|Table|Exercise)\s[\w.]*\w", caption.text)):
            names[str(element["id"])] = name[0]
    for element in rendered.select("[id^=eq-]"):
        if tag := re.search(r"\\tag\{[^}]*\}", element.text):
            names[f"#{element['id']}"] = tag[0]
    return names


def _named(text: str, names: dict[str, str]) -> str:
    """The text with its equations numbered and its references written out."""
    text = _EQUATION_LABEL.sub(lambda found: names.get(f"#{found[1]}", "") + "$$", text)
    return _REFERENCE.sub(lambda found: names.get(found[1].lower(), found[1]), text)


def _plain(project: Project, text: str, names: dict[str, str]) -> str:
    """Quarto's Markdown as Jupyter's, with references and citations written out."""

    def exercise(found: re.Match[str]) -> str:
        return f"{found[1]}\n\n### @{found[2]}{f' ({found[3]})' if found[3] else ''}\n\n"

    text = _SOLUTION.sub(rf"\g<0>\n\n{_SOLUTION_HEADING}\n", _EXERCISE.sub(exercise, text))
    title = "--metadata=reference-section-title:References"
    return pandoc.run(project, _named(text, names), _FORMAT, title)


def _prose_cells(text: str) -> Iterator[NotebookNode]:
    headings = [found for found in _HEADING.finditer(text) if found[1]]
    cuts = {0, len(text), *(found.start() for found in headings)}
    cuts |= {found.end() for found in headings if found[1] == _SOLUTION_HEADING}
    for start, end in pairwise(sorted(cuts)):
        if source := text[start:end].strip():
            folded = {"jp-MarkdownHeadingCollapsed": True} if source == _SOLUTION_HEADING else {}
            yield v4.new_markdown_cell(source, metadata=folded)
