"""A chapter as a Jupyter notebook that needs nothing but an installed zilib."""

import base64
import io
import re
import textwrap
import zipfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from urllib.parse import urlsplit

from bs4 import BeautifulSoup
from nbformat import NotebookNode, v4

from tools.site import pandoc
from tools.site.project import REPLICATION, Page, Project
from tools.site.qmd import INLINE_CODE, Cell, split

_CELL_MARK = "ZILIBCELL"
_REFERENCE = re.compile(r"(?<!\w)@((?:sec|eq|fig|tbl|exr)-[\w-]*\w)", re.IGNORECASE)
_EQUATION_LABEL = re.compile(r"\$\$\s*\{#(eq-[^}]+)\}")
_FORMAT = "commonmark+tex_math_dollars+pipe_tables-raw_html"
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}

_INTRODUCTION = """\
*A chapter of "{title}". It needs zilib installed. Run all cells: the next one unpacks the papers'
printed numbers and the stored studies into the folder `{folder}` and moves there. Text that quotes
a computed number is a `%%prose` cell, and appears when it is run.*"""

_SETUP = r'''import base64, io, os, re, zipfile
from pathlib import Path

from IPython.display import Markdown
from IPython.utils.dir2 import get_real_method

if Path.cwd().name != "FOLDER":
    os.makedirs("FOLDER", exist_ok=True)
    os.chdir("FOLDER")
zipfile.ZipFile(io.BytesIO(base64.b64decode("""
ARCHIVE
"""))).extractall()


def _prose(line, cell, shell=get_ipython(), sub=re.sub, show=Markdown):
    """Show text with its inline values computed."""

    def value(found):
        result = shell.ev(found[1])
        return result.data if isinstance(result, show) else str(result)

    return show(sub(r"INLINE", value, cell))


def _without_labels(shown, sub=re.sub, method_of=get_real_method):
    """Drop the markup that only the book's renderer understands."""
    if markdown := method_of(shown, "_repr_markdown_"):
        return sub(r"(?m) *\{#(eq|tbl|fig|sec)-[^}]*\}|^:::.*$|^: ", "", markdown())


get_ipython().register_magic_function(_prose, "cell", "prose")
get_ipython().display_formatter.formatters["text/markdown"].for_type(object, _without_labels);'''


def notebook(project: Project, page: Page, rendered: BeautifulSoup) -> NotebookNode:
    """The notebook of a page. References get the names they have on the `rendered` page."""
    text = project.read(page)
    folder = f"{page.source.stem}-files"
    setup = _SETUP.replace("INLINE", INLINE_CODE.pattern).replace("FOLDER", folder)
    cells = [
        v4.new_markdown_cell(
            _INTRODUCTION.format(title=project.config["book"]["title"], folder=folder)
        ),
        _code(setup.replace("ARCHIVE", _archive(project, page)), hidden=True),
    ]
    pieces = split(text)
    runs = [
        piece for piece in pieces if isinstance(piece, Cell) and piece.options.get("eval", True)
    ]
    prose = _plain(project, "".join(map(_as_prose, pieces)), _names(rendered)).split(_CELL_MARK)
    for before, cell in zip(prose, [*runs, None], strict=True):
        cells += _prose_cells(before)
        if cell:
            folded = cell.options.get("code-fold") is True or not cell.options.get("echo", True)
            cells.append(_code(cell.code, hidden=folded))
    for position, each in enumerate(cells):
        each.id = f"cell-{position}"
    return v4.new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})


def _code(source: str, *, hidden: bool) -> NotebookNode:
    return v4.new_code_cell(source, metadata={"jupyter": {"source_hidden": hidden}})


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


def _as_prose(piece: str | Cell) -> str:
    """Prose as it is; a cell as a mark, followed by its caption."""
    if isinstance(piece, str):
        return piece
    if not piece.options.get("eval", True):
        return f"```python\n{piece.code}\n```"
    caption = piece.options.get("fig-cap") or piece.options.get("tbl-cap")
    legend = f"**@{piece.options['label']}.** {caption}" if caption else ""
    return f"\n\n{_CELL_MARK}\n\n{legend}\n\n"


def _names(rendered: BeautifulSoup) -> dict[str, str]:
    """The name, such as "Figure 2.1", of each label that the page defines or refers to."""
    names = {}
    for link in rendered.select("a.quarto-xref"):
        address = urlsplit(str(link["href"]))
        names[address.fragment or f"sec-{Path(address.path).stem}"] = link.text
    for element in rendered.select("[id^=fig-], [id^=tbl-]"):
        caption = element.select_one("figcaption")
        if caption and (name := re.search(r"(Figure|Table)\s[\w.]*\w", caption.text)):
            names[str(element["id"])] = name[0]
    return names


def _plain(project: Project, text: str, names: dict[str, str]) -> str:
    """Quarto's Markdown as Jupyter's, with references and citations written out."""

    def tag(found: re.Match[str]) -> str:
        return rf"\tag{{{names[found[1]].split()[-1]}}}$$" if found[1] in names else "$$"

    text = _EQUATION_LABEL.sub(tag, text)
    text = _REFERENCE.sub(lambda found: names.get(found[1].lower(), found[1]), text)
    return pandoc.run(project, text, _FORMAT, "--metadata=reference-section-title:References")


def _prose_cells(text: str) -> Iterator[NotebookNode]:
    paragraphs = text.strip().split("\n\n") if text.strip() else []
    for computed, group in groupby(paragraphs, lambda each: bool(INLINE_CODE.search(each))):
        joined = "\n\n".join(group)
        yield _code(f"%%prose\n{joined}", hidden=True) if computed else v4.new_markdown_cell(joined)
