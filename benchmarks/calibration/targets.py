"""What the rates should be, and which of them fall short by more than their Monte Carlo error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.calibration.design import Design
from benchmarks.calibration.records import OUTCOMES
from benchmarks.calibration.summary import KEYS, limits

SIZE, COVERAGE = 0.08, 0.91
"""In every design, for a test at 5% and an interval at 95%."""
MEDIAN = 0.015
"""The greatest distance of the median design from the nominal level."""
TINY = 0.003
"""The greatest share of p-values below 0.001, among all those of true null hypotheses."""
RECOMMENDED = 0.15
"""The greatest share of samples in which absent inflation is recommended."""
WITHHELD, MANY_GROUPS = 0.05, 15
"""The greatest share of results not given, with this many groups or more, or independent rows."""
NOMINAL = {"size": 0.05, "coverage": 0.95}
_SIMULATED = ["check", "bootstrap"]
"""These tests have too few draws to give a p-value below 0.001."""


def shortfalls(table: pd.DataFrame, designs: Sequence[Design]) -> pd.DataFrame:
    """Return the rates that are beyond their target.

    A rate is `clear` if its 95% interval is beyond the target too. The measure "missing" is the
    share of an item's results that were not given, for whatever reason.
    """
    by_name = {design.name: design for design in designs}
    design = table["design"].map(by_name)
    absent = design.map(lambda d: d.inflation == "absent")
    most = np.select(
        [
            table["measure"] == "size",
            (table["item"] == "recommended") & absent,
            table["item"] == "silent",
        ],
        [SIZE, RECOMMENDED, 0.0],
        np.nan,
    )
    rates = table.assign(
        most=most, least=np.where(table["measure"] == "coverage", COVERAGE, np.nan)
    )

    # Without inflation the zero part has no value to report.
    owed = design.map(lambda d: not 0 < d.groups < MANY_GROUPS)
    owed &= ~(absent & table["item"].str.match("zero:|all:"))
    asked = table[list(OUTCOMES)].sum(axis=1)
    missing = table.assign(rate=1 - table["given"] / asked, effective=asked, most=WITHHELD)[owed]
    missing = missing.assign(measure="missing").sort_values("rate", ascending=False, kind="stable")

    both = pd.concat([rates, missing.drop_duplicates(KEYS)], ignore_index=True)
    lower, upper = limits(both["rate"], both["effective"])
    both = both.assign(clear=(lower > both["most"]) | (upper < both["least"]))
    beyond = (both["rate"] > both["most"]) | (both["rate"] < both["least"])
    return both.loc[beyond, [*KEYS, "rate", *OUTCOMES, "clear"]].reset_index(drop=True)


def overview(table: pd.DataFrame, designs: Sequence[Design]) -> pd.DataFrame:
    """Return, for each quantity's size and coverage, the median design and the clear misses.

    A design's rate is the mean over its items. `pooled` weights all results alike, which says more
    than the median where a design has few of them.
    """
    rates = table[table["measure"].isin(list(NOMINAL))]
    if rates.empty:  # `compare` alone has only shares
        return pd.DataFrame()
    rates = rates.assign(
        hits=rates["rate"] * rates["given"], asked=rates[list(OUTCOMES)].sum(axis=1)
    )
    keys = ["quantity", "measure"]
    groups = rates.groupby(keys, sort=False)
    each = rates.groupby([*keys, "design"])["rate"].mean().groupby(keys)
    missed = shortfalls(table, designs).query("clear").groupby(keys)["design"].nunique()
    found = pd.DataFrame({"designs": groups["design"].nunique()})
    found = found.assign(
        median=each.median(),
        pooled=groups["hits"].sum() / groups["given"].sum(),
        missed=missed.reindex(found.index, fill_value=0),
        missing=1 - groups["given"].sum() / groups["asked"].sum(),
    )
    nominal = found.index.get_level_values("measure").map(NOMINAL)
    return found.assign(median_holds=(found["median"] - nominal).abs() <= MEDIAN + 1e-9)


def tiny_share(table: pd.DataFrame) -> float:
    """Return the share of p-values below 0.001 among the tests of true null hypotheses."""
    null = table[(table["measure"] == "size") & ~table["quantity"].isin(_SIMULATED)]
    return float(null["tiny"].sum() / null["given"].sum()) if null["given"].any() else np.nan


def changes(table: pd.DataFrame, baseline: pd.DataFrame) -> pd.DataFrame:
    """Return each item's gain in power and ratio of widths, against another run of its design."""
    both = table.merge(baseline, on=KEYS, suffixes=("", "_before"))
    power = (both["rate"] - both["rate_before"]).where(both["measure"] == "power")
    both = both.assign(power_gain=power, width_ratio=both["width"] / both["width_before"])
    return (
        both.groupby(KEYS[:3], sort=False)[["power_gain", "width_ratio"]].first().dropna(how="all")
    )
