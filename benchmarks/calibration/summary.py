"""From the records of a run to a rate for each design, item and measure."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.calibration.records import OUTCOMES

KEYS = ["design", "quantity", "item", "measure"]
LEVEL, TINY = 0.05, 0.001


def limits(rate: pd.Series, samples: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the 95% Clopper-Pearson interval of a rate."""
    hits, misses = rate * samples, (1 - rate) * samples
    lower = pd.Series(stats.beta.ppf(0.025, hits, misses + 1), rate.index)
    upper = pd.Series(stats.beta.ppf(0.975, hits + 1, misses), rate.index)
    return lower.mask(rate == 0, 0.0), upper.mask(rate == 1, 1.0)


def summarise(records: pd.DataFrame) -> pd.DataFrame:
    """Count the outcomes, and give the rate and the median width of the results that were given.

    A coverage that is an average over several intervals varies less than a 0 or a 1. Its
    `effective` sample size is that of a binomial share with the same variance (Korn and Graubard,
    1998). `tiny` counts the p-values below 0.001.
    """
    tested, value = records["measure"].isin(["size", "power"]), records["value"]
    columns = {outcome: records["outcome"] == outcome for outcome in OUTCOMES}
    scored = records[[*KEYS, "width"]].assign(
        rate=value.mask(tested & value.notna(), (value <= LEVEL).astype(float)),
        tiny=tested & (value < TINY),
        **columns,
    )
    groups = scored.groupby(KEYS, sort=False)
    table = groups[[*OUTCOMES, "tiny"]].sum()
    rate, variance = groups["rate"].mean(), groups["rate"].var(ddof=0)
    gain = (rate * (1 - rate) / variance.where(variance > 1e-12)).fillna(1.0)
    effective = table["given"] * np.minimum(gain, 10)  # a few samples can be alike by chance
    table = table.assign(rate=rate, effective=effective, width=groups["width"].median())
    return table.reset_index()


def troubles(records: pd.DataFrame) -> pd.DataFrame:
    """List the refusals, failed fits and errors, with the first replication that has each."""
    found = records[records["reason"] != ""]
    found = found.assign(reason=found["reason"].str.replace(r"-?\d[\d.e+-]*", "#", regex=True))
    first = found["design"] + " " + found["replication"].astype(str)
    groups = found.assign(sample=first).groupby(["outcome", found["reason"].str[:70]])
    return groups.agg(
        samples=("sample", "nunique"), first=("sample", "first"), quantity=("quantity", "first")
    ).reset_index()
