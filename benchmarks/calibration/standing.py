"""Where zilib is ahead of its peers, level with them or behind, in the designs that both fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.calibration import stored
from benchmarks.calibration.design import Design
from benchmarks.calibration.records import OUTCOMES
from benchmarks.calibration.summary import KEYS
from benchmarks.calibration.targets import MANY_GROUPS, NOMINAL

_FEW = f"0 < groups < {MANY_GROUPS}"
_ABSENT = "inflation == 'absent'"
_COEFFICIENT = "quantity == 'coefficients' and item == "
_ARM, _INTERCEPT = _COEFFICIENT + "'main: arm'", _COEFFICIENT + "'main: Intercept'"
ROWS = [
    ("coverage", "treatment, few groups", f"{_ARM} and {_FEW}"),
    ("coverage", "treatment, otherwise", f"{_ARM} and not {_FEW}"),
    ("coverage", "slope within groups", _COEFFICIENT + "'main: x'"),
    ("coverage", "intercept, no inflation", f"{_INTERCEPT} and {_ABSENT}"),
    ("coverage", "intercept, inflation", f"{_INTERCEPT} and inflation not in ['', 'absent']"),
    ("coverage", "a group's effect", "item == 'main: Intercept | g'"),
    ("coverage", "a smooth curve", "quantity == 'smooths' and item == 'main: curve'"),
    ("size", "test of a smooth", "item == 'main: no effect'"),
    ("power", "slope within groups", _COEFFICIENT + "'main: x'"),
    ("power", "slope between groups", _COEFFICIENT + "'main: b'"),
]
"""A measure, a title and the rates to pool. One rate from a design keeps those independent."""


def _pooled(rows: pd.DataFrame, suffix: str) -> tuple[float, float]:
    """Return the mean rate over the designs, and its variance.

    A result that is missing neither covers nor rejects, so that withholding gains no coverage.
    """
    own = rows.filter(like=suffix).rename(columns=lambda name: name.removesuffix(suffix))
    asked = own[list(OUTCOMES)].sum(axis=1)
    rates = own["rate"].fillna(0) * own["given"] / asked
    # Averages over several intervals gain precision only if none of them is missing.
    samples = own["effective"].where(own["given"] == asked, asked)
    return rates.mean(), (rates * (1 - rates) / samples).sum() / len(rates) ** 2


def standing(ours: pd.DataFrame, peers: pd.DataFrame, designs: Sequence[Design]) -> pd.DataFrame:
    """Compare the rates of `ROWS`.

    The better size or coverage is the one nearer its nominal level. The packages are level unless
    one is better by two standard errors, which treat the two runs as independent.
    """
    both = ours.merge(peers, on=KEYS, suffixes=("_ours", "_peer"))
    both = both.join(stored.features(designs), on="design")
    found = []
    for measure, title, condition in ROWS:
        rows = both[both["measure"] == measure].query(condition)
        if _ABSENT not in condition:
            # The peers often have no standard errors there, which would colour every comparison.
            rows = rows.query(f"not {_ABSENT}")
        if rows.empty:
            continue
        (own, variance), (other, other_variance) = _pooled(rows, "_ours"), _pooled(rows, "_peer")
        best = NOMINAL.get(measure, 1.0)
        lead, margin = abs(other - best) - abs(own - best), 2 * np.sqrt(variance + other_variance)
        verdict = "ahead" if lead > margin else "behind" if lead < -margin else "level"
        width = (rows["width_ours"] / rows["width_peer"]).dropna().median()
        found.append((measure, title, len(rows), own, other, width, verdict))
    columns = ["measure", "of", "designs", "zilib", "peer", "width", "verdict"]
    return pd.DataFrame(found, columns=columns)
