"""Render the book, or some of its pages, on a machine without Quarto.

It reads the same .qmd files and _quarto.yml, and handles the part of Quarto that the book uses.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

from bs4 import BeautifulSoup

from tools.finish import finish
from tools.quarto import name_replaced_kernels
from tools.site import BookError, pages
from tools.site.execute import execute, markdown
from tools.site.project import Page, Project
from tools.site.results import Results


def render(project: Project, chosen: list[Page], output: Path, jobs: int) -> bool:
    """Render and check the `chosen` pages; say whether all went well."""
    bodies: dict[Page, BeautifulSoup] = {}
    results: dict[Page, Results] = {}
    with ThreadPoolExecutor(jobs) as pool:  # Each thread drives a kernel, which is a process.
        for stage in sorted({page.stage for page in chosen}):
            batch = [page for page in chosen if page.stage == stage]
            done = pool.map(partial(_run, project, output), batch)
            for page, run in zip(batch, done, strict=True):
                if run is not None:
                    bodies[page], results[page] = run
    name_replaced_kernels(project.root)

    targets = pages.targets(bodies)
    for page, body in bodies.items():
        pages.link(body, page, targets)
        pages.write(project, page, body, output)
    return finish(project, results, output) and len(bodies) == len(chosen)


def _run(project: Project, output: Path, page: Page) -> tuple[BeautifulSoup, Results] | None:
    started = time.perf_counter()
    try:
        results = execute(project, page)
        body = pages.convert(project, page, markdown(project, page, results, output))
    except BookError as error:
        print(f"error: {page.source}: {error}", file=sys.stderr)
        return None
    print(f"{page.source}: {time.perf_counter() - started:.1f} s", flush=True)
    return body, results


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.render", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help=".qmd files (default: the whole book)")
    parser.add_argument("--output", type=Path, help="folder to write (default: as in _quarto.yml)")
    parser.add_argument("--profile", choices=["full"], help="recompute the studies at full size")
    arguments = parser.parse_args(argv)
    if arguments.profile:
        os.environ["QUARTO_PROFILE"] = arguments.profile

    root = Path.cwd().resolve()
    sources = tuple(Path(os.path.relpath(page.resolve(), root)) for page in arguments.pages)
    if outside := [source for source in sources if ".." in source.parts]:
        parser.error(f"{outside[0]} is outside the project")
    project = Project(root, sources)
    output = arguments.output or root / project.config["project"]["output-dir"]
    chosen = [page for page in project.pages if not sources or page.source in sources]
    # At full size each study uses every core itself.
    jobs = 1 if os.environ.get("QUARTO_PROFILE") == "full" else 2
    # Its first import builds a cache, and says so on standard error if that is slow.
    import_module("matplotlib.font_manager")
    passed = render(project, chosen, output, jobs)
    print(f"Wrote {output / chosen[0].html}" if passed else "The render failed.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
