"""Run a page in a Jupyter kernel and write it out as Markdown, the way Quarto does."""

import base64
import html
import os
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import zmq
from jupyter_core.utils import ensure_event_loop
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import v4
from traitlets.config import Config

from tools.site import BookError
from tools.site.project import Page, Project
from tools.site.qmd import INLINE_CODE, Cell, split
from tools.site.results import Results, inline_value

_KERNEL_ARGUMENTS = ["--HistoryManager.enabled=False", "--InlineBackend.figure_formats=retina"]
ENCRYPTED = Config(
    KernelManager={"transport_encryption": "auto" if zmq.has("curve") else "disabled"}
)
"""A kernel that talks in plain text warns of it."""
_IMAGES = {"image/svg+xml": "svg", "image/png": "png", "image/jpeg": "jpg"}
_PREFERENCE = ["text/html", "text/markdown", "text/latex", *_IMAGES, "text/plain"]
_ANSI = re.compile(r"\x1b\[[0-9;]*m")


def execute(project: Project, page: Page) -> Results:
    """Run the page's cells and inline values, in a kernel of its own."""
    pieces, results = split(project.read(page)), Results()
    if not any(isinstance(piece, Cell) for piece in pieces):
        return results

    client = NotebookClient(
        v4.new_notebook(),
        kernel_name="python3",
        config=ENCRYPTED,
        startup_timeout=300,
        coalesce_streams=True,
        extra_arguments=_KERNEL_ARGUMENTS,
    )
    # Quarto sets these two, and `derive` knows by them that it runs in a build.
    source = project.root / page.source
    document = {"QUARTO_DOCUMENT_PATH": str(source.parent), "QUARTO_DOCUMENT_FILE": source.name}
    kernel = client.setup_kernel(cwd=str(project.root), env={**os.environ, **document})
    with closing(ensure_event_loop()), kernel:
        for piece in pieces:
            if isinstance(piece, str):
                results.values.extend(_inline(client, each) for each in INLINE_CODE.findall(piece))
            else:
                outputs = _run(client, piece.code, f"line {piece.line}") if piece.runs else []
                results.outputs.append(outputs)
    return results


def markdown(project: Project, page: Page, results: Results, output: Path) -> str:
    """The page as Markdown with its results filled in. Images are written beside its HTML."""
    if not results.outputs:
        return project.read(page)
    images = (output / page.source).with_name(f"{page.source.stem}_files")
    pieces = results.fill(split(project.read(page)))
    return "".join(each if isinstance(each, str) else _cell(*each, images) for each in pieces)


def _run(client: NotebookClient, code: str, where: str) -> list[Any]:
    client.nb.cells = [v4.new_code_cell(code)]
    try:
        return list(client.execute_cell(client.nb.cells[0], 0).outputs)
    except (CellExecutionError, DeadKernelError) as error:
        raise BookError(f"{where}: {_ANSI.sub('', str(error))}") from None


def _inline(client: NotebookClient, expression: str) -> str:
    outputs = _run(client, f"display(({expression}))", f"the inline value {expression!r}")
    return inline_value(outputs[-1].data)


def _fence(text: str, attributes: str) -> str:
    ticks = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{ticks}{{{attributes}}}\n{text.rstrip()}\n{ticks}"


def _div(attributes: str, *blocks: str) -> str:
    return "\n\n".join([f"::: {{{attributes}}}", *blocks, ":::"])


def _cell(cell: Cell, outputs: list[Any], images: Path) -> str:
    options = cell.options
    if not options.get("include", True):
        return ""
    blocks = list(_outputs(cell, outputs, images)) if options.get("output", True) else []

    label = options.get("label", "")
    kind = "tbl" if label.startswith("tbl-") else "fig"
    caption = options.get(f"{kind}-cap")
    if label.startswith(f"{kind}-") or caption:
        if not (blocks and caption and label.startswith(f"{kind}-")):
            raise BookError(
                f"line {cell.line}: a figure or table needs an output, a caption and a label "
                "that starts with fig- or tbl-"
            )
        if kind == "fig" and len(blocks) > 1:
            raise BookError(f"line {cell.line}: a figure's cell must show one figure and no more")
        blocks = [_div(f"#{label}", *blocks, caption)]

    if options.get("output") == "asis":
        return "\n\n".join([*_source(cell), *blocks])
    return "\n" + _div(".cell", *_source(cell), *blocks) + "\n"


def _source(cell: Cell) -> list[str]:
    if not cell.options.get("echo", True):
        return []
    code = _fence(cell.code, ".python .cell-code")
    if not (fold := cell.options.get("code-fold")):
        return [code]
    summary = html.escape(cell.options.get("code-summary", "Code"))
    state = " open" if fold == "show" else ""
    opening = f'<details class="code-fold"{state}><summary>{summary}</summary>'
    return [_fence(opening, "=html"), code, _fence("</details>", "=html")]


def _outputs(cell: Cell, outputs: list[Any], images: Path) -> Iterator[str]:
    as_is = cell.options.get("output") == "asis"
    for position, output in enumerate(outputs):
        if output.output_type != "stream":
            block = _display(output, cell, images / f"{cell.line}-{position}")
            yield block if as_is else _div(".cell-output .cell-output-display", block)
        elif as_is and output.name == "stdout":
            yield output.text
        else:
            text = _fence(_ANSI.sub("", output.text), ".text")
            yield _div(f".cell-output .cell-output-{output.name}", text)


def _display(output: Any, cell: Cell, image: Path) -> str:
    mime = next((each for each in _PREFERENCE if each in output.data), None)
    if mime is None:
        raise BookError(f"line {cell.line}: cannot show an output of type {list(output.data)}")
    data = str(output.data[mime])
    if mime == "text/html":
        return _fence(data, "=html")
    if mime == "text/plain":
        return _fence(_ANSI.sub("", data), ".text")
    if mime not in _IMAGES:
        return data

    image = image.with_suffix(f".{_IMAGES[mime]}")
    image.parent.mkdir(parents=True, exist_ok=True)
    image.write_bytes(data.encode() if image.suffix == ".svg" else base64.b64decode(data))
    alt = " ".join(cell.options.get("fig-alt", "").replace('"', "'").split())
    width = output.metadata.get(mime, {}).get("width")
    size = f" width={width}" if width else ""
    return f'![]({image.parent.name}/{image.name}){{alt="{alt}"{size}}}'
