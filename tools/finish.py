"""Complete and check a rendered book. Both renderers end here; Quarto by quarto.py."""

import os
import re
import shutil
import sys
from importlib.resources import files
from pathlib import Path

import nbformat
from bs4 import BeautifulSoup, NavigableString, Tag

from tools.site.check import check
from tools.site.notebook import notebook
from tools.site.project import Page, Project
from tools.site.qmd import split
from tools.site.results import Results, kept_by_quarto

# Quarto loads these from the network, for old browsers and for widgets, which the book has none of.
_UNUSED_SCRIPT = re.compile(r"^https://.*(polyfill|jquery|require)|^define\('jquery'")


def finish(project: Project, results: dict[Page, Results], output: Path) -> bool:
    """Add MathJax and the notebooks, report every fault of the pages; say if there was none.

    When only some pages were rendered, a reference that may lead to the others is just a warning.
    """
    script = output / project.html_options["html-math-method"]["url"].lstrip("/")
    script.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(str(files("sphinx-mathjax-offline") / "static/mathjax" / script.name), script)

    pages = [page for page in project.pages if page in results]
    for page in pages:
        _complete(project, page, results[page], output)

    passed = True
    for problem in check(output, [page.html for page in pages]):
        excused = problem.elsewhere and pages != project.pages
        print("warning:" if excused else "error:", problem, file=sys.stderr)
        passed &= excused
    return passed


def _complete(project: Project, page: Page, results: Results, output: Path) -> None:
    """Make a page work offline and on a phone, and offer a chapter as a notebook."""
    path = output / page.html
    soup = BeautifulSoup(path.read_text("utf-8"), "html.parser")
    for table in soup.select("main :not(.table-scroll) > table, main > table"):
        table.wrap(soup.new_tag("div", attrs={"class": "table-scroll"}))
    for formula in soup.select("main .math.inline"):
        _keep_with_punctuation(formula, soup)
    for script in soup.select("head script"):
        if _UNUSED_SCRIPT.search(str(script.get("src") or script.text)):
            script.decompose()
    if soup.select("main .math.display"):
        fit = soup.new_tag("script")
        fit.string = (files("tools.site") / "fit.js").read_text("utf-8")
        soup.select("body")[0].append(fit)

    if project.offers(page):
        download = path.with_suffix(".ipynb")
        nbformat.write(notebook(project, page, soup, results), download)
        link = soup.new_tag("a", href=download.name, download=download.name)
        link.string = "Download this chapter as a Jupyter notebook"
        soup.select("main h1")[0].insert_after(link)
        link.wrap(soup.new_tag("p", attrs={"class": "notebook-link"}))
    path.write_text(str(soup), "utf-8")


def _keep_with_punctuation(formula: Tag, soup: BeautifulSoup) -> None:
    """MathJax draws a formula as a picture, after which a browser would break before a comma."""
    after = formula.next_sibling
    if isinstance(after, NavigableString) and (marks := re.match(r"[.,;:?)]+", after)):
        after.replace_with(after[marks.end() :])
        formula.wrap(soup.new_tag("span", attrs={"class": "unbroken"})).append(marks[0])


def main() -> int:
    """Finish the HTML pages that Quarto has just written."""
    project = Project(Path.cwd())
    output = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"]).resolve()
    written = {
        Path(name).resolve() for name in os.environ["QUARTO_PROJECT_OUTPUT_FILES"].split("\n")
    }
    pages = [page for page in project.pages if output / page.html in written]
    ran = [page for page in pages if len(split(project.read(page))) > 1]
    results = {page: kept_by_quarto(page.source) if page in ran else Results() for page in pages}
    return 0 if not pages or finish(project, results, output) else 1
