"""Whether every family's intervals cover, and its boundary tests keep their size, on default fits.

Run `make reliability`. The table goes to benchmarks/results/coverage.csv, which the manual shows.
It takes every family in zilib's registry, one at a time. Designs that combine features, such as
clusters and random effects, belong to `benchmarks.calibration`.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import zilib
from benchmarks import RESULTS
from zilib import families, study
from zilib._typing import Array
from zilib.families.distribution import RowDistribution
from zilib.families.record import Family

ROWS, TRIALS, SAMPLES = 500, 6, 200
GROUPS = (0, 1, 2, 4, 7, 12)
_PARTS = {
    "prob": (0.3, 0.8, "x"),
    "class1": (-0.2, 0.2, "x"),
    "class2": (1.8, 0.4, "x"),
    "zero": (-1.0, 0.8, "z"),
    "susceptible": (0.0, 0.5, "z"),
    "pi": (-0.3, 0.0, ""),
    "omega": (0.2, 0.0, ""),
    "phi": (1.4, 0.0, ""),
    "alpha": (-1.0, 0.0, ""),
}
"""Each part's true intercept and slope, and its covariate. Any other part is a mean count."""
_MEAN = (1.2, 0.4, "x")
_NEW = pd.DataFrame({"x": [1.0], "z": [0.0], "m": TRIALS})


def _family(name: str) -> Family:
    return families.get(name.removesuffix(", grouped"), GROUPS if "grouped" in name else None)


def _truth(family: Family, data: pd.DataFrame) -> RowDistribution:
    parts = [_PARTS.get(name, _MEAN) for name in family.part_names]
    etas = [level + slope * data[column or "x"].to_numpy() for level, slope, column in parts]
    return RowDistribution.of(family, family.kernel.links, etas, np.array(float(TRIALS)))


def _draw(rng: Generator, family: Family) -> pd.DataFrame:
    data = pd.DataFrame({"x": rng.normal(size=ROWS), "z": rng.normal(size=ROWS), "m": TRIALS})
    return data.assign(y=_truth(family, data).sample(rng)[:, 0])


def _fit(
    family: Family, data: pd.DataFrame, constant: Mapping[str, float] | None = None
) -> zilib.Results:
    sides = [
        "" if name in (constant or {}) else _PARTS.get(name, _MEAN)[2] for name in family.part_names
    ]
    options: dict[str, Any] = {"trials": "m"} if family.support == "trials" else {}
    formula = "y ~ " + " | ".join(side or "1" for side in sides)
    return zilib.fit(formula, data, family.name, groups=family.groups, **options)


def _holds(interval: Any, truth: Any) -> bool:
    """A missing interval is a miss."""
    return bool(interval["lower"].iloc[0] <= truth <= interval["upper"].iloc[0])


def _intervals(rng: Generator, name: str) -> dict[str, bool]:
    family = _family(name)
    data, slope = _draw(rng, family), _PARTS.get(family.part_names[0], _MEAN)[1]
    fit = _fit(family, data)

    def mean(rows: pd.DataFrame) -> Array:
        return _truth(family, rows).quantity("mean")[0]

    effect = (mean(data.assign(x=data.x + 1e-5)) - mean(data.assign(x=data.x - 1e-5))).mean() / 2e-5
    return {
        "wald": _holds(fit.conf_int(names="x"), slope),
        "profile": fit.converged and _holds(fit.conf_int(method="profile", names="x"), slope),
        "prediction": _holds(fit.predict(_NEW, interval=True), mean(_NEW)[0]),
        "effect": _holds(fit.marginal_effects("x"), effect),
    }


def _boundary(rng: Generator, name: str) -> dict[str, float]:
    """Test a family against one that it becomes at a limit; NaN if `lr_test` wants a bootstrap."""
    small, large = map(_family, name.split(" in "))
    data = _draw(rng, small)
    try:
        test = zilib.lr_test(_fit(small, data), _fit(large, data, large.nests[small.name]))
    except zilib.DataError:
        return {"size": np.nan}
    return {"size": test.pvalue < 0.05}


def _constraint(rng: Generator, _: str) -> dict[str, bool]:
    """Test omega = 0 on Poisson counts, whose largest means leave omega little room below zero."""
    fit = _fit(families.get("zmp"), _draw(rng, families.get("poisson")))
    return {"size": bool(fit.pvalues["omega_Intercept"] < 0.05)}


_CHECKS: dict[str, tuple[Any, int]] = {
    "constraint": (_constraint, 500),
    "intervals": (_intervals, SAMPLES),
    "boundary": (_boundary, 300),
}


def _scenarios() -> list[dict[str, str]]:
    limits = [
        f"{small} in {name}"
        for name, family in families.FAMILIES.items()
        for small, held in family.nests.items()
        # A mixture that loses a class is always sent to the bootstrap.
        if np.isinf(list(held.values())).all() and sum(part.latent for part in family.parts) < 2
    ]
    cases = {
        "constraint": ["omega in zmp"],
        "intervals": [*families.FAMILIES, "zip, grouped", "zinb, grouped"],
        "boundary": limits,
    }
    return [{"check": check, "case": case} for check, names in cases.items() for case in names]


def _analyse(seed: int, scenario: Mapping[str, str], _: Generator) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):
        found = _CHECKS[scenario["check"]][0](np.random.default_rng(seed), scenario["case"])
    return {name: float(value) for name, value in found.items()}


def main() -> None:
    """Run the study from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--checkpoints", default=".checkpoints/coverage")
    options = parser.parse_args()
    design = study.Design(
        _scenarios(),
        lambda rng, _: rng.integers(2**63),
        study.each(_analyse),
        seed=14,
        batch_size=50,
    )
    run = study.run(
        design,
        lambda scenario: _CHECKS[scenario["check"]][1],
        jobs=options.jobs,
        checkpoints=options.checkpoints,
    )
    long = run.records.drop(columns="replication").melt(["check", "case"], var_name="measure")
    table = long.dropna().groupby(["check", "case", "measure"], sort=False)["value"]
    summary = table.agg(rate="mean", samples="size")
    print(summary.to_string())
    summary.to_csv(RESULTS / "coverage.csv", float_format="%.4g")


if __name__ == "__main__":
    main()
