"""Print the lowest versions that pyproject.toml allows, as pins: python .ci/lowest.py [extra ...].

The library's own dependencies are always listed, and those of each named extra after them.
"""

import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement


def lowest(requirement: str) -> str:
    wanted = Requirement(requirement)
    floors = [each.version for each in wanted.specifier if each.operator == ">="]
    if len(floors) != 1:
        sys.exit(f"Give {requirement!r} one lower bound, with >=, in pyproject.toml.")
    return f"{wanted.name}=={floors[0]}"


if __name__ == "__main__":
    text = (Path(__file__).resolve().parents[1] / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    extras = [project["optional-dependencies"][name] for name in sys.argv[1:]]
    for group in (project["dependencies"], *extras):
        print(*map(lowest, group), sep="\n")
