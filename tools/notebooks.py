"""Open the chapters in JupyterLab: python -m tools.notebooks [options of `jupyter lab`].

The notebooks are those of the built book, which is built first if need be. They are copied into
notebooks/, which git ignores. A copy that you have changed is never replaced.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from tools import render
from tools.site.project import Project

FOLDER = Path("notebooks")
_JUPYTERLAB = "jupyterlab>=4.4,<5"
_PLUG_IN = "zilib_provisioner"


def copy(built: list[Path], folder: Path) -> list[Path]:
    """Bring the copies in `folder` up to date; return the outdated ones that were kept."""
    originals = folder / ".originals"  # Each copy as it was made, to tell whether it has changed.
    originals.mkdir(parents=True, exist_ok=True)
    kept = []
    for source in built:
        target, original = folder / source.name, originals / source.name
        if not target.exists() or _text(target) == _text(original):
            shutil.copyfile(source, target)
            shutil.copyfile(source, original)
        elif _text(source) != _text(original):
            kept.append(target)
    return kept


def _text(notebook: Path) -> object:
    """What a reader may have typed. Opening or running a notebook changes only the rest of it."""
    try:
        return ["".join(cell["source"]) for cell in json.loads(notebook.read_bytes())["cells"]]
    except (OSError, ValueError, KeyError):
        return object()  # A missing or damaged file equals no other.


def install_jupyterlab() -> int:
    """Install JupyterLab beside the pinned packages, without changing their versions."""
    print("Installing JupyterLab ...", flush=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    return subprocess.call([*pip, "--constraint", "requirements-lock.txt", _JUPYTERLAB])


def main(arguments: list[str]) -> int:
    project = Project(Path.cwd())
    book = Path(project.config["project"]["output-dir"])
    built = [
        book / page.html.with_suffix(".ipynb") for page in project.pages if project.offers(page)
    ]
    if not find_spec("jupyterlab") and (failure := install_jupyterlab()):
        return failure
    if not all(path.exists() for path in built):
        print("The notebooks come from the book, so it is built first.", flush=True)
        if failure := render.main([]):
            return failure
    for path in copy(built, FOLDER):
        print(f"Kept your changes to {path}. The book has a newer one: move yours away to get it.")
    # As in a build, the kernels' connections are encrypted; see tools/provisioner.
    encrypted = {"JUPYTER_DEFAULT_PROVISIONER_NAME": "encrypted"} if find_spec(_PLUG_IN) else {}
    lab = [sys.executable, "-m", "jupyterlab", f"--ServerApp.root_dir={FOLDER.resolve()}"]
    try:
        return subprocess.call([*lab, *arguments], env=encrypted | dict(os.environ))
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
