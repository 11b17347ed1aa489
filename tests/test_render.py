"""The renderer, the check of the HTML and the notebooks, on a small book made here."""

import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import nbformat
import pytest
import yaml
from bs4 import BeautifulSoup
from jupyter_core.utils import ensure_event_loop
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

from tools import environment, finish, notebooks, render
from tools.site.execute import ENCRYPTED
from zilib._book.wording import listing, some_of, span

ROOT = Path(__file__).parents[1]

CHAPTER = r"""# One {#sec-one}

As @ali2022 say, see @eq-typed, @eq-made, @tbl-made, @fig-made and @sec-deep.

$$ a = b $$ {#eq-typed}

```{python}
#| tags: [derive]
from pathlib import Path
from IPython.display import SVG, Markdown
share = float(Path("chapters/results/one/share.csv").read_text())
class Formula:
    def _repr_markdown_(self):
        return "$$ c = d $$ {#eq-made}"
Formula()
```

The share is `{python} f"{share:.2f}"`, or $`{python} share`$.

```{python}
#| include: false
print("hidden" + " output")
```

::: {.callout-note collapse="true"}
## Folded

```{python}
#| label: tbl-made
#| tbl-cap: A table.
#| echo: false
Markdown("| x |\n|--:|\n| 1 |")
```
:::

```{python}
#| label: fig-made
#| fig-cap: A figure.
#| fig-alt: Nothing at all.
#| code-fold: true
#| code-summary: Drawing
SVG('<svg xmlns="http://www.w3.org/2000/svg"/>')
```

::: {#exr-sum}
## A sum

Add the two sides of @eq-typed, as @exr-sum asks.
:::

::: {.callout-tip collapse="true" title="Solution"}
```{python}
#| echo: false
import os
typeset = print  # The call makes this cell count as a derivation.
typeset(os.environ.get("QUARTO_DOCUMENT_FILE"))
```
:::
"""
APPENDIX = "# Two {#sec-two}\n\n## Deep {#sec-deep}\n\nBack to @sec-one and @eq-made.\n"


SHARING = """# One {#sec-one}

```{python}
#| tags: [shared]
import pandas as pd
from zilib import _book as book
chapter = book.Chapter("one")
def compute():
    with open("runs", "a") as log:
        log.write("x")
    return {"means": pd.DataFrame({"mean": [2.5]})}
section = chapter.downloaded("data", compute, data="the data")
print("said by the chapter")
```
"""
PAPER_PAGE = """# The paper {#sec-paper}

```{python}
from zilib import _book as book
chapter = book.Chapter("one")
chapter.run_shared_cells(globals())
ours = {"a": section["means"]["mean"][0], "b": chapter.stored("data")["means"]["mean"][0]}
chapter.compare("Table 1", ours).unexplained("Unknown.", evidence="sec-paper")
chapter.verdicts();
```

Ours is `{python} float(ours["a"])`.
"""
OVERVIEW = """# Overview

```{python}
from zilib import _book as book
```

Verdicts: `{python} " and ".join(book.all_verdicts()["verdict"])`.
"""


def make_book(root, chapter, **later):
    config = yaml.safe_load((ROOT / "_quarto.yml").read_text("utf-8"))
    later = {f"chapters/{name.replace('_', '-')}.qmd": text for name, text in later.items()}
    chapters = ["index.qmd", "chapters/one.qmd", *later]
    config["book"] |= {"chapters": chapters, "appendices": ["two.qmd"]}
    (root / "chapters/results/one").mkdir(parents=True)
    shutil.copytree(ROOT / "styles", root / "styles")
    shutil.copy(ROOT / "references.bib", root)
    for name, text in {
        "_quarto.yml": yaml.safe_dump(config),
        "index.qmd": "# Preface {.unnumbered}\n",
        "chapters/one.qmd": chapter,
        "chapters/results/one/share.csv": "0.125",
        "two.qmd": APPENDIX,
        **later,
    }.items():
        (root / name).write_text(text, "utf-8")


def texts(path, selector):
    soup = BeautifulSoup(path.read_text("utf-8"), "html.parser")
    return [" ".join(element.text.split()) for element in soup.select(selector)]


def run_notebook(path, folder):
    """Run a downloaded notebook in an empty folder; return it and the Markdown that it shows."""
    folder.mkdir()
    notebook = nbformat.read(path, 4)
    with closing(ensure_event_loop()):
        NotebookClient(notebook, config=ENCRYPTED).execute(cwd=str(folder))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return notebook, {each.get("data", {}).get("text/markdown", "").strip() for each in outputs}


def test_whole_book_and_its_notebook(tmp_path, monkeypatch, capfd):
    make_book(tmp_path, CHAPTER)
    monkeypatch.chdir(tmp_path)
    assert render.main([]) == 0
    assert capfd.readouterr().err == ""  # The kernel's own warnings would be here.

    one, two = tmp_path / "_book/chapters/one.html", tmp_path / "_book/two.html"
    sentence = (
        "As Ali et al. (2022) say, see Equation 1.1, Equation 1.2, Table 1.1, Figure 1.1 and "
        "Section A.1."
    )
    assert {sentence, r"The share is 0.12, or \(0.125\)."} <= set(texts(one, "p"))
    assert texts(two, "a[href='chapters/one.html#eq-made']") == ["Equation 1.2"]
    assert texts(one, "#eq-made") == [r"\[ c = d \tag{1.2}\]"]
    assert texts(one, "summary") == ["Folded", "Drawing", "Solution"]
    assert texts(one, "details:not([open]) #tbl-made .table-scroll td") == ["1"]
    assert texts(one, "#fig-made img[alt='Nothing at all.']") == [""]
    assert len(texts(one, "pre")) == 3  # Neither the hidden cell nor the table's code.
    assert texts(one, "details:not([open]) .cell-output") == ["x 1", "one.qmd"]
    assert texts(one, "#exr-sum") == [
        "Exercise 1.1 (A sum) Add the two sides of Equation 1.1, as Exercise 1.1 asks."
    ]
    assert texts(one, "a[download][href='one.ipynb']")

    # The notebook is whole before it is run, and shows the same when it is.
    cells = nbformat.read(one.with_suffix(".ipynb"), 4).cells
    prose = {" ".join(c.source.split()): c for c in cells if c.cell_type == "markdown"}
    assert sentence in " ".join(cells[2].source.split())
    assert "The share is 0.12, or $0.125$." in prose
    assert any(text.startswith("### Exercise 1.1 (A sum) Add") for text in prose)
    assert prose["#### Solution"].metadata == {"jp-MarkdownHeadingCollapsed": True}
    code = [cell for cell in cells if cell.cell_type == "code"][1:]
    assert [cell.metadata.jupyter.source_hidden for cell in code] == [
        False,
        True,
        True,
        True,
        False,
    ]
    assert [len(cell.outputs) for cell in code] == [1, 0, 1, 1, 1]
    equation = r"$$ c = d \tag{1.2}$$"
    assert code[0].outputs[0].data["text/markdown"] == equation
    notebook, shown = run_notebook(one.with_suffix(".ipynb"), tmp_path / "elsewhere")
    assert equation in shown
    assert [c for c in notebook.cells if c.cell_type == "code"][-1].outputs[0].text == "None\n"


def test_a_changed_copy_of_a_notebook_is_never_replaced(tmp_path):
    def write(path, text, **more):
        nbformat.write(nbformat.v4.new_notebook(cells=[new_code_cell(text, **more)]), path)

    built, folder = [tmp_path / "a.ipynb", tmp_path / "b.ipynb"], tmp_path / "notebooks"
    for path in built:
        write(path, "first")
    assert notebooks.copy(built, folder) == []
    write(folder / "a.ipynb", "mine")
    assert notebooks.copy(built, folder) == []
    write(folder / "b.ipynb", "first", execution_count=1)  # This one was only run.
    for path in built:
        write(path, "second")
    assert notebooks.copy(built, folder) == [folder / "a.ipynb"]
    found = [nbformat.read(folder / path.name, 4).cells[0].source for path in built]
    assert found == ["mine", "second"]


def test_results_flow_from_a_chapter_to_its_paper_page_and_the_overview(tmp_path, monkeypatch):
    make_book(tmp_path, SHARING, replication=OVERVIEW, replication_one=PAPER_PAGE)
    (tmp_path / "two.qmd").write_text("# Two\n")
    (tmp_path / "chapters/published").mkdir()
    printed = "table,key,printed\nTable 1,a,2.5\nTable 1,b,9.0\n"
    (tmp_path / "chapters/published/one.csv").write_text(printed)
    monkeypatch.chdir(tmp_path)
    assert render.main([]) == 0

    built = tmp_path / "_book/chapters"
    assert "Verdicts: reproduced and differs." in texts(built / "replication.html", "p")
    assert "said by the chapter" not in (built / "replication-one.html").read_text("utf-8")
    assert (tmp_path / "runs").read_text() == "x"
    notebook, _ = run_notebook(built / "replication-one.ipynb", tmp_path / "away")
    assert notebook.cells[-1].source == "Ours is 2.5."


def test_a_phrase_suits_its_values():
    pairs = [(7, 12), (1200, 1200), (0, 12), (2, 2), (0, 2)]
    phrases = ["7 of the 12", "all 1,200", "none of the 12", "both", "neither of the 2"]
    assert [some_of(*pair) for pair in pairs] == phrases
    assert [span([7.2, -3]), span([94.8, 95.1])] == ["−3 to 7", "95"]
    assert [listing(x) for x in ([], ["a"], ["a", 1.0, 2])] == ["none", "a", "a, 1 and 2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```{python}\n1 / 0\n```", "ZeroDivisionError"),
        ("```{python}\nimport warnings\nwarnings.warn('mind')\n```", "left in the output"),
        ("```{python}\n#| warning: false\n1\n```", "unsupported ['warning']"),
        ("@nobody1900", "unresolved citation @nobody1900"),
        ("![](gone.png)", "missing image gone.png"),
        ("[text](#nowhere)", "broken link #nowhere"),
        ("$$ a $$ {#eq-x}\n\n$$ b $$ {#eq-x}", "eq-x is used twice"),
        ("$$ a\n\nb $$", "not understood as markup"),
        (r"$x = 0\.5$", "inside maths"),
        ("`{python} 1`", "inline code was not run"),
        ("From −1 to 1, 0 to 0.5, 1 of 1,000, 10 of the 12 and 12 of the 12.", "'12 of the 12'"),
    ],
)
def test_a_fault_fails_the_render(tmp_path, monkeypatch, capsys, text, message):
    make_book(tmp_path, f"# One\n\n{text}\n")
    monkeypatch.chdir(tmp_path)
    assert render.main(["chapters/one.qmd"]) == 1
    assert message in capsys.readouterr().err


def test_unresolved_reference_fails_only_the_whole_book(tmp_path, monkeypatch, capsys):
    make_book(tmp_path, "# One {#sec-one}\n")
    monkeypatch.chdir(tmp_path)
    assert render.main([]) == 1
    assert "error: two.html: unresolved reference ?@eq-made" in capsys.readouterr().err

    # Quarto's post-render step comes to the same conclusion.
    written = ["_book/index.html", "_book/chapters/one.html", "_book/two.html"]
    monkeypatch.setenv("QUARTO_PROJECT_OUTPUT_DIR", "_book")
    monkeypatch.setenv("QUARTO_PROJECT_OUTPUT_FILES", "\n".join(written))
    assert finish.main() == 1

    (tmp_path / "chapters/one.qmd").unlink()
    assert render.main(["two.qmd", "--output", "alone"]) == 0
    assert "warning: two.html: unresolved reference ?@sec-one" in capsys.readouterr().err


def test_quarto_is_told_the_remedy_if_its_python_lacks_the_packages():
    bare = [sys.executable, "-I", "-S", "tools/quarto.py", "before"]
    done = subprocess.run(bare, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert "lacks formulaic" in done.stderr and "environment.py" in done.stderr
    assert "Traceback" not in done.stderr


def test_pointing_quarto_at_a_python_keeps_the_other_settings(tmp_path):
    file = tmp_path / "_environment.local"
    file.write_text("ZILIB_JOBS=1\nQUARTO_PYTHON=/old\n")
    environment.tell_quarto(Path("/my clone/python"), file)
    assert file.read_text().splitlines()[:2] == ["ZILIB_JOBS=1", 'QUARTO_PYTHON="/my clone/python"']
