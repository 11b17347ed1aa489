"""How often `fit.check()` rejects a wrong family at the 5% level.

    python -m benchmarks.checks

It writes benchmarks/results/checks.csv, which the manual shows. How often the check rejects a right
model is measured by `benchmarks.calibration`.
"""

from __future__ import annotations

import warnings

from numpy.random import Generator

import zilib
from benchmarks import RESULTS
from benchmarks.calibration.design import Design
from benchmarks.calibration.families import FAMILIES
from benchmarks.calibration.records import Record
from benchmarks.calibration.sample import Sample
from benchmarks.calibration.simulation import STORED_SEED, simulate

DRAWS, REPLICATIONS = 199, 200
WRONG = {
    Design("negbin1", "negbin1"): ["poisson"],
    Design("zip, weak inflation", "zip", "weak"): ["poisson"],
    Design("zinb", "zinb", "moderate"): ["negbin", "zip"],
}
"""The true models, and the families that are fitted to their data."""


def analyse(sample: Sample, rng: Generator, number: int) -> list[Record]:
    """Fit each wrong family with the right covariates, and return the check's three p-values."""
    design, records = sample.design, []
    for family in WRONG[design]:
        formula = "y ~ " + " | ".join(design.side(role) for role in FAMILIES[family].parts)
        with warnings.catch_warnings(action="ignore", category=zilib.BoundaryWarning):
            fit = zilib.fit(formula, sample.data, family)
        records.append({"family": family, **fit.check(DRAWS, rng=rng)["pvalue"]})
    return records


def main() -> None:
    """Run the study and store its rejection rates."""
    records = simulate(list(WRONG), analyse, STORED_SEED, REPLICATIONS).records
    pvalues = records.rename(columns={"design": "data"}).set_index(["data", "family"])
    groups = (pvalues.drop(columns="replication") <= 0.05).groupby(["data", "family"], sort=False)
    table = groups.mean().assign(replications=groups.size())
    table.to_csv(RESULTS / "checks.csv")
    print(table)


if __name__ == "__main__":
    main()
