"""Time zilib beside its peers: same data, one thread, standard errors included.

Run `make bench`. The tables go to benchmarks/results/, which the manual shows.
"""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

import zilib
from benchmarks import RESULTS, peers, real
from benchmarks.problems import Problem, large_problem
from zilib.engine.design import BLOCK
from zilib.engine.whitening import whiten
from zilib.inputs import from_arrays

COVARIATES = "hospital + health + chronic + gender + school + insurance"
FAMILIES = ("zip", "zinb")
MIXTURES = ("pois_pois", "nb_pois", "mpois_pois", "mnb_pois")
SAME_OPTIMUM = 1e-6
"""Largest relative difference of log-likelihoods for which two fits count as the same."""
REPEATS = 15
PAIRS = {5_000: 9, 50_000: 3}
"""How many pairs of fits are timed, by the number of rows."""


def _seconds(action: Callable[[], Any]) -> float:
    began = time.process_time()
    action()
    return time.process_time() - began


def _median_seconds(action: Callable[[], Any], repeats: int) -> float:
    return float(np.median([_seconds(action) for _ in range(repeats)]))


def beside_peers() -> pd.DataFrame:
    """Time every package on simulated data, and check that all reach one log-likelihood."""
    records = []
    for family, (rows, pairs) in product(FAMILIES, PAIRS.items()):
        problem = large_problem(family, rows)
        turns = [
            (peers.with_statsmodels(problem, maxiter=5000), peers.with_zilib(problem))
            for _ in range(pairs)
        ]
        theirs, ours = map(list, zip(*turns, strict=True))
        outcomes = {"statsmodels": theirs}
        outcomes |= {
            name: peers.with_r(name, [problem] * pairs)
            for name in ("pscl", "glmmTMB")
            if peers.has_r(name)
        }
        for package, runs in outcomes.items():
            if not abs(runs[0].llf / ours[0].llf - 1) < SAME_OPTIMUM:
                raise SystemExit(f"{package} ends at {runs[0].llf}, and zilib at {ours[0].llf}.")
            seconds = [
                (a.seconds, b.seconds, b.seconds / a.seconds)
                for a, b in zip(ours, runs, strict=True)
            ]
            records.append((family, rows, package, *np.median(seconds, axis=0)))
            print(*records[-1], flush=True)
    return pd.DataFrame(records, columns=["family", "rows", "package", "zilib", "peer", "ratio"])


def _products(problem: Problem) -> None:
    """Do the matrix products of one Newton iteration, in cache-sized blocks, and nothing else."""
    for first in range(0, len(problem.y), BLOCK):
        x, z, w = (a[first : first + BLOCK] for a in (problem.count, problem.zero, problem.y))
        _ = x @ x[0], z @ z[0], w @ x, w @ z
        weighted = x.T * w
        _ = weighted @ x, weighted @ z, (z.T * w) @ z


def _iteration(family: str) -> float:
    problem = large_problem(family, 10**5)
    likelihood = whiten(
        from_arrays(problem.y, [problem.count, problem.zero], family).model
    ).likelihood
    theta, one = np.full((1, likelihood.size), 0.1), np.arange(1)
    with np.errstate(all="ignore"):
        ours = _median_seconds(lambda: likelihood.evaluate(theta, one), 15)
    return ours / _median_seconds(lambda: _products(problem), 15)


def _scaling(rows: int) -> Iterator[tuple[str, float]]:
    problem = large_problem("zip", rows)
    yield f"seconds at {rows}", peers.with_zilib(problem).seconds
    tracemalloc.start()
    peers.with_zilib(problem)
    extra = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield f"memory at {rows}", 1 + extra / (problem.count.nbytes + problem.zero.nbytes)


def _stack() -> float:
    rng = np.random.default_rng(4)
    design = np.stack([np.ones((1000, 500)), rng.normal(size=(1000, 500))], axis=-1)
    y = rng.poisson(np.exp(design @ [0.3, 0.4])) * (rng.random((1000, 500)) > 0.3)
    return _median_seconds(lambda: zilib.fit_stack(y, [design, design], "zip"), 3)


def _mixture(family: str) -> float:
    formula, data = f"visits ~ {COVARIATES} | {COVARIATES}", zilib.datasets.nmes1988()
    with warnings.catch_warnings(action="ignore", category=zilib.BoundaryWarning):
        return _median_seconds(lambda: zilib.fit(formula, data, family).bse, 5)


def _band(rng: np.random.Generator) -> float:
    x, z = rng.normal(size=1000), rng.random(1000)
    y = rng.random(1000) < expit(-1 + 1.5 * x - 0.4 * z) * expit(0.6 + z)
    with warnings.catch_warnings(action="ignore", category=zilib.BoundaryWarning):
        fit = zilib.fit("y ~ x + z | z", pd.DataFrame({"y": y, "x": x, "z": z}), "zibernoulli")
        grid = pd.DataFrame({"x": np.linspace(-3, 3, 100), "z": 0.5})
        return _seconds(lambda: zilib.band(fit, grid))


def _import() -> float:
    script = (
        "import time, pandas, scipy.special, formulaic; began = time.process_time(); "
        "import zilib; print(time.process_time() - began)"
    )
    # The first run compiles the modules, as installing does.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", script]
    runs = [subprocess.check_output(command, env=environment) for _ in range(6)]
    return float(np.median([float(run) for run in runs[1:]]))


def alone(sizes: list[int]) -> pd.DataFrame:
    """Measure what has no counterpart in the peers."""
    figures = {f"iteration {family}": _iteration(family) for family in FAMILIES}
    for rows in sizes:
        figures.update(_scaling(rows))
    bands = [_band(rng) for rng in np.random.default_rng(6).spawn(REPEATS)]
    figures |= {"band": float(np.median(bands)), "slowest band": max(bands)}
    figures |= {name: _mixture(name) for name in MIXTURES}
    figures |= {"stack": _stack(), "import": _import()}
    return pd.Series(figures, name="value").rename_axis("figure").reset_index()


def _machine() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, Python {platform.python_version()}, NumPy {np.__version__}\n"


def main() -> None:
    """Run the benchmark from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["real", "peers", "alone"], help="refresh one table")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    RESULTS.mkdir(exist_ok=True)
    tables: dict[str, Callable[[], pd.DataFrame]] = {
        "real": real.beside_pscl,
        "alone": partial(alone, [10**5, 10**6, 10**7]),
        "peers": beside_peers,
    }
    with threadpool_limits(1):
        for name in [options.only] if options.only else tables:
            if name == "real" and not peers.has_r("pscl"):
                print("The real data are left out: they need R with pscl and jsonlite.")
                continue
            table = tables[name]()
            print(table.to_string(index=False))
            table.to_csv(RESULTS / f"speed-{name}.csv", index=False, float_format="%.4g")
    (RESULTS / "machine.txt").write_text(_machine())


if __name__ == "__main__":
    main()
