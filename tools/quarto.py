"""What Quarto runs before and after a render, with the Python that will run the cells.

That Python may lack every package, so the imports at the top are from the standard library.
"""

from __future__ import annotations

import hashlib
import os
import re
import subprocess
import sys
from importlib import import_module, metadata
from pathlib import Path

OVERVIEW = Path("chapters/replication.qmd")
_VERDICTS_AT_START = Path(".quarto/verdicts.sha256")


def lacking() -> list[str]:
    """What the book needs and this Python does not have."""
    try:
        import tomllib
    except ImportError:
        return ["Python 3.11"]
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["book"]]
    names = [re.split(r"[^\w.-]", requirement)[0] for requirement in wanted]
    if os.environ.get("JUPYTER_DEFAULT_PROVISIONER_NAME") == "encrypted":
        names.append("zilib-provisioner")
    return [name for name in names if not any(metadata.distributions(name=name))]


def name_replaced_kernels(root: Path) -> None:
    """Say which kernels the cells have replaced; zilib.symbolic.store lists them for us."""
    listed = root / ".cache" / "replaced-kernels"
    if listed.exists():
        for name in sorted(set(listed.read_text("utf-8").split())):
            print(f"Replaced the kernel zilib/_generated/{name}.py from its chapter.", flush=True)
        listed.unlink()


def before() -> int:
    """Stop, with the remedy, if the cells could not run."""
    if missing := lacking():
        more = f" and {len(missing) - 3} more" if len(missing) > 3 else ""
        command = r"py tools\environment.py" if os.name == "nt" else "python3 tools/environment.py"
        print(
            f"\nQuarto is using {sys.executable}, which lacks {', '.join(missing[:3])}{more}.\n"
            f"Run this once, and then render again:\n\n    {command}\n\n"
            "It installs the book's packages into .venv and points Quarto there, unless your shell "
            "sets QUARTO_PYTHON.\n",
            file=sys.stderr,
        )
        return 1
    name_replaced_kernels(Path())  # by a render that failed
    # Its first import builds a cache, and says so on standard error if that is slow.
    import_module("matplotlib.font_manager")
    _VERDICTS_AT_START.parent.mkdir(exist_ok=True)
    _VERDICTS_AT_START.write_text(_verdicts())
    return 0


def after() -> int:
    """Finish the pages, and bring the overview of the verdicts up to date.

    Quarto runs pages in the order of the book, where the overview stands before the pages whose
    verdicts it counts. It has counted the committed ones, which are seldom out of date.
    """
    from tools import finish

    name_replaced_kernels(Path())
    if failure := finish.main():
        return failure
    if _verdicts() == _VERDICTS_AT_START.read_text():
        return 0
    output = os.environ["QUARTO_PROJECT_OUTPUT_DIR"]
    if Path(os.environ["QUARTO_PROJECT_OUTPUT_FILES"].split("\n")[0]).suffix != ".html":
        print("error: a verdict changed after it was counted; render again.", file=sys.stderr)
        return 1
    if not (output / OVERVIEW.with_suffix(".html")).exists():
        return 0
    print(f"A verdict has changed, so {OVERVIEW} is rendered again.", flush=True)
    quarto = Path(os.environ["QUARTO_BIN_PATH"], "quarto")
    return subprocess.call([quarto, "render", OVERVIEW, "--to", "html", "--output-dir", output])


def _verdicts() -> str:
    paths = sorted(Path().glob("chapters/results/*/verdicts.csv"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


if __name__ == "__main__":
    sys.path[0] = os.getcwd()  # the checkout, in place of tools/
    sys.exit({"before": before, "after": after}[sys.argv[1]]())
