"""pyproject.toml is the one list of dependencies; the files that repeat it must agree with it."""

import subprocess
import sys
import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import zilib

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def test_conda_environment_has_the_same_requirements():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *from_pip, checkout, _provisioner = pip["pip"]
    tools = {f"python{PROJECT['requires-python']}", "quarto>=1.10", "jupyterlab", "pip"}
    assert {*conda, *from_pip} == {*tools, *PROJECT["dependencies"]}
    assert checkout == f"--editable=.[{','.join(sorted(EXTRAS))}]"


def test_lock_pins_every_requirement_within_its_range():
    pins = {}
    for line in (ROOT / "requirements-lock.txt").read_text().splitlines():
        pin = Requirement(line)
        (version,) = pin.specifier
        assert version.operator == "=="
        pins[canonicalize_name(pin.name)] = version.version
    for group in [PROJECT["dependencies"], *EXTRAS.values()]:
        for wanted in map(Requirement, group):
            pinned = pins.get(canonicalize_name(wanted.name))
            assert pinned and pinned in wanted.specifier, f"{wanted}: run `make lock`"


def test_the_lowest_versions_are_the_least_that_each_requirement_allows():
    command = [sys.executable, ROOT / ".ci" / "lowest.py", *EXTRAS]
    pins = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    declared = [each for group in (PROJECT["dependencies"], *EXTRAS.values()) for each in group]
    assert [pin.replace("==", ">=") for pin in pins] == [each.split(",")[0] for each in declared]


def test_citation_and_package_name_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == zilib.__version__ == PROJECT["version"]
