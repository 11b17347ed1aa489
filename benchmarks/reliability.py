"""Whether the conclusions of each package's default fit hold, in designs like those people fit.

Run `make reliability`. The summary goes to benchmarks/results/reliability.csv, which the book
shows. The peers' fits do not depend on zilib, and are kept in the `--cache` folder between runs.
They take most of the time. After a change to zilib's errors, `--renew` replaces only its scores.
"""

from __future__ import annotations

import argparse
import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from threadpoolctl import threadpool_limits

import zilib
from benchmarks import RESULTS, peers
from benchmarks.designs import DESIGNS, SEEDS, Design
from benchmarks.peers import Outcome
from benchmarks.problems import Problem
from zilib._typing import Array
from zilib.engine import steps
from zilib.engine.newton import maximize
from zilib.engine.whitening import whiten
from zilib.inputs import from_arrays

OURS: dict[str, dict[str, Any]] = {"zilib": {}, "zilib, weak prior": {"prior": "weak"}}
PEERS = ("pscl", "glmmTMB")
STARTS = 12
CLOSE = 1e-4
USABLE = 10.0
"""The largest standard error of a usable zero part, for a standard deviation of the covariate."""
CAP = 1.0
"""Errors are capped at this, which is also the error of an estimate that is missing."""
_Z = ndtri(0.975)


def average_effect(x: Array, params: Array) -> tuple[float, Array]:
    """Return the average slope of the overall mean in the first covariate, and its gradient."""
    count, zero = np.split(params[: 2 * x.shape[1]], 2)
    pi = expit(x @ zero)
    mean, factor = np.exp(x @ count) * (1 - pi), count[1] - pi * zero[1]
    by_count = (mean * factor) @ x
    by_zero = -(mean * pi * (factor + (1 - pi) * zero[1])) @ x
    by_count[1] += mean.sum()
    by_zero[1] -= mean @ pi
    return float(mean @ factor / len(x)), np.r_[by_count, by_zero] / len(x)


def _scored(
    design: Design, x: Array, params: Array, se: Array, effect: tuple[float, float], gain: float
) -> dict[str, float]:
    """Score one fit. Comparisons with NaN are false, so a missing interval is a miss."""
    size = x.shape[1]
    errors = np.abs(params[:size] - design.count)
    covers = errors <= _Z * se[:size]
    missed = abs(effect[0] - average_effect(x, np.r_[design.count, design.zero.clip(-99)])[0])
    return {
        "intercept": covers[0],
        "slopes": covers[1:].mean(),
        "effect": missed <= _Z * effect[1],
        "count_error": np.fmin(errors, CAP).mean(),
        "effect_error": np.fmin(missed, CAP),
        "usable": (se[size : 2 * size] * np.r_[1, x.std(axis=0)[1:]] < USABLE).all(),
        "inflated": gain > size,
    }


def _of_peer(design: Design, x: Array, outcome: Outcome, plain: float) -> dict[str, float]:
    size = 2 * x.shape[1]
    if not outcome.params or not outcome.cov:
        nothing = np.full(size, np.nan)
        return _scored(design, x, nothing, nothing, (np.nan, np.nan), np.nan)
    params = np.array(outcome.params)
    cov = np.reshape(outcome.cov, (round(len(outcome.cov) ** 0.5), -1))[:size, :size]
    effect, gradient = average_effect(x, params)
    interval = effect, np.sqrt(gradient @ cov @ gradient)
    return _scored(design, x, params, np.sqrt(np.diag(cov)), interval, outcome.llf - plain)


def best_ordinary(problem: Problem, known: list[Outcome]) -> float:
    """Return the highest finite maximum reached from random starts and from the peers' estimates.

    This uses zilib's Newton steps and its test for a step, but none of its starts or search.
    """
    whitened = whiten(from_arrays(problem.y, [problem.count, problem.zero], problem.family).model)
    likelihood, rng = whitened.likelihood, np.random.default_rng(len(problem.y))
    size, spread = problem.zero.shape[1], np.resize([0.5, 1.0, 2.0, 3.5], STARTS)[:, None]
    constant = np.linalg.solve(whitened.basis[0, :size, :size], np.eye(size)[0])
    starts = np.hstack(
        [
            constant * np.log(problem.y.mean()) + rng.normal(0, 0.1, (STARTS, size)),
            constant * (rng.normal(-1, 1, (STARTS, 1)) - 0.5 * spread)
            + spread * rng.normal(size=(STARTS, size)) / np.sqrt(size),
            rng.normal(-0.5, 1.0, (STARTS, 1)),
        ]
    )[:, : likelihood.size]
    starts = np.vstack([starts, *(whitened.theta(np.array(o.params)) for o in known if o.params)])
    one = np.zeros(len(starts), dtype=int)
    runs = maximize(likelihood, starts, one, max_iter=60)
    finite = steps.shapes(likelihood, runs.theta, runs.hessian, one).max(axis=1) == steps.FINITE
    # A zero part that has vanished on every row is a limit, and no maximum.
    there = np.linalg.eigvalsh(-np.nan_to_num(runs.hessian[:, size : 2 * size, size : 2 * size]))
    values = runs.value[runs.converged & finite & (there[:, 0] > 1e-5)]
    return float(values.max(initial=-np.inf) + likelihood.constant[0])


def _peer_fits(package: str, problems: list[Problem], path: Path) -> list[Outcome]:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([asdict(each) for each in peers.with_r(package, problems)]))
    return [Outcome(**outcome) for outcome in json.loads(path.read_text())]


def run(design: Design, seeds: str, cache: Path, packages: tuple[str, ...]) -> pd.DataFrame:
    """Return the scores of every package on every sample of one design."""
    problems = [design.draw(seeds, number) for number in range(design.samples)]
    fits = {p: _peer_fits(p, problems, cache / f"{seeds}-{design}-{p}.json") for p in packages}
    names = [f"x{j}" for j in range(design.covariates)]
    terms, records = " + ".join(names), []
    for number, problem in enumerate(problems):
        x, data = (
            problem.count,
            pd.DataFrame(problem.count[:, 1:], columns=names).assign(y=problem.y),
        )
        plain = zilib.fit_arrays(
            problem.y, [x], {"zip": "poisson", "zinb": "negbin"}[design.family]
        )
        best = best_ordinary(problem, [each[number] for each in fits.values()]) if fits else -np.inf
        for name, options in OURS.items():
            fit = zilib.fit(f"y ~ {terms} | {terms}", data, design.family, **options)
            effect = tuple(fit.marginal_effects("x0").iloc[0][["estimate", "se"]])
            params = fit.params.where(fit.identified).to_numpy()
            scores = _scored(design, x, params, fit.bse.to_numpy(), effect, fit.llf - plain.llf)
            step = "step" in zilib.compare([fit])["note"].item()
            if not options:
                scores |= {
                    "step": step,
                    "best": np.isinf(best) or (fit.llf > best - CLOSE and not step),
                }
            records.append({"package": name, "sample": number, **scores})
        for name, outcomes in fits.items():
            scores = _of_peer(design, x, outcomes[number], plain.llf)
            records.append({"package": name, "sample": number, **scores})
    return pd.DataFrame(records).set_index(["package", "sample"]).astype(float)


def summarise(design: Design, scores: pd.DataFrame) -> pd.DataFrame:
    """Return the mean of each score."""
    means = scores.groupby("package", sort=False).mean().reset_index()
    return means.assign(**asdict(design), samples=design.samples)


def renewed(stored: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    """Put zilib's new scores into a stored table, except `best`, which needs the peers' fits."""
    keys = ["package", *asdict(DESIGNS[0])]
    table = stored[ours.columns].set_index(keys)
    table.update(ours.set_index(keys).drop(columns="best"))
    return table.reset_index()[ours.columns]


def main() -> None:
    """Run the benchmark from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", choices=list(SEEDS), default="report")
    parser.add_argument("--cache", type=Path, default=Path(".cache/reliability"))
    parser.add_argument("--alone", action="store_true", help="leave out R, and store nothing")
    parser.add_argument("--renew", action="store_true", help="leave out R, and keep its scores")
    options = parser.parse_args()
    alone, path = options.alone or options.renew, RESULTS / "reliability.csv"
    if not alone and not all(map(peers.has_r, PEERS)):
        raise SystemExit("This needs R with pscl, glmmTMB and jsonlite; or pass --alone.")
    tables = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for design in DESIGNS:
            scores = run(design, options.seeds, options.cache, () if alone else PEERS)
            tables.append(summarise(design, scores))
            print(
                design,
                tables[-1].iloc[:, :10].round(2).to_string(index=False),
                sep="\n",
                flush=True,
            )
    if options.seeds == "report" and not options.alone:
        table = pd.concat(tables)
        table = renewed(pd.read_csv(path), table) if options.renew else table
        table.to_csv(path, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
