"""The files of the stored run: the designs, and the rates of zilib and of its peers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from benchmarks import RESULTS
from benchmarks.calibration.design import Design

SLOW = tuple(f"random-{n}" for n in (12, 15, 18, 20, 27, 35, 45, 47, 48, 50, 52))
"""A sample of these designs takes seconds, so zilib's stored run draws only `FEW` of each."""
FEW = 20


def path(part: str) -> Path:
    """Return the file of "designs", "zilib" or "peers"."""
    return RESULTS / f"calibration-{part}.csv"


def features(designs: Sequence[Design]) -> pd.DataFrame:
    """Return the features of each design, by its name."""
    return pd.DataFrame(map(asdict, designs)).set_index("name")


def designs() -> list[Design]:
    """Return the designs as they were when the run was stored."""
    rows = pd.read_csv(path("designs"), keep_default_na=False)
    return [Design(**row) for row in rows.to_dict("records")]
