"""The diagnostics of a mixed model accept the true model and reject a wrong one."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zilib
from benchmarks.calibration.analysis import Fits
from benchmarks.calibration.design import Design
from benchmarks.calibration.simulation import replication
from tests.random_effects.data import quietly
from tests.results.grouped_counts import counts
from zilib import _progress
from zilib.inference.fit import unwrap
from zilib.inference.random_draws import EffectSampler
from zilib.inference.residuals import expected_zeros

INTERCEPT = "y ~ x + (1 | g)"
TRUE = {
    "one row": (INTERCEPT, "poisson", {"groups": 1200, "size": 1}),
    "one large count": (INTERCEPT, "poisson", {"groups": 1200, "size": 1, "mean": 7}),
    "three rows": (INTERCEPT, "poisson", {"groups": 400, "size": 3, "sd": 1.2}),
    "five groups": (INTERCEPT, "poisson", {"groups": 5, "size": 240, "sd": 1.2}),
    "slopes": ("y ~ x + (1 + x | g)", "poisson", {"groups": 300, "size": 4, "slope": 0.5}),
    "nested": ("y ~ x + (1 | g/plot)", "poisson", {"groups": 120, "plot": 0.7}),
    "crossed": (f"{INTERCEPT} + (1 | h)", "poisson", {"groups": 1200, "size": 1, "h": 0.8}),
    "zero part": (
        f"{INTERCEPT} | (1 | g)",
        "zip",
        {"groups": 240, "size": 5, "mean": 1.5, "zero": (-0.7, 1.5)},
    ),
}


@pytest.mark.parametrize("name", TRUE)
def test_the_true_model_looks_right(name):
    formula, family, design = TRUE[name]
    fit = quietly(formula, counts(1, **design), family)
    residuals = fit.residuals(rng=1)
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert residuals.std() == pytest.approx(1, abs=0.07)
    assert fit.resid_pearson.std() == pytest.approx(1, abs=0.15)
    table = fit.frequencies()
    assert table["expected"].sum() == pytest.approx(1200)
    assert table["expected"][0] == pytest.approx(expected_zeros(unwrap(fit)))
    common = table[table["expected"] > 10]
    assert stats.chi2.sf((np.diff(common) ** 2).T @ (1 / common["expected"]), len(common)) > 0.01


def test_the_draws_follow_a_skewed_posterior():
    data = counts(2, 300, 2, mean=-1, sd=2)
    fit = quietly("y ~ 1 + (1 | g)", data, "poisson")
    (intercept, sd), u = fit.params, np.linspace(-8, 8, 2001)
    total = data.groupby("g")["y"].sum().to_numpy()
    density = stats.norm.pdf(u) * stats.poisson.pmf(total[:, None], 2 * np.exp(intercept + sd * u))
    below = density.cumsum(axis=1) / density.sum(axis=1, keepdims=True)
    sampler, rng = EffectSampler(unwrap(fit), unwrap(fit).model), np.random.default_rng(0)
    drawn = np.vstack([next(sampler.draws(rng))[0] for _ in range(20)])
    assert stats.kstest(below[range(300), u.searchsorted(drawn)].ravel(), "uniform").pvalue > 0.01


def test_with_one_row_a_level_the_diagnostics_are_those_of_the_population():
    data = counts(3, 600, 1)
    fit = zilib.fit(INTERCEPT, data, "poisson")
    mean, variance = (fit.predict(which=each, random="average") for each in ("mean", "variance"))
    assert_allclose(fit.resid_pearson, (data["y"] - mean) / np.sqrt(variance))
    expected = fit.predict(which="pmf", at=range(4), random="average").sum()
    assert_allclose(fit.frequencies()["expected"][:4], expected, rtol=0.02)


@pytest.mark.parametrize("size", [1, 20])
def test_structural_zeros_show_in_a_poisson_fit(size):
    data = counts(4, 1000 // size, size, mean=2, sd=0.5, zero=(-1, 0))
    fit = quietly(INTERCEPT, data, "poisson")
    observed, expected = fit.frequencies().loc[0]
    assert observed - expected > 4 * np.sqrt(expected)
    assert stats.kstest(fit.residuals(rng=1), "norm").pvalue < 1e-3
    assert (fit.check(99, rng=1)["pvalue"][:2] == 0.02).all()


@pytest.mark.parametrize("size", [1, 4])
def test_a_missing_covariate_shows_in_the_residuals(size):
    data = counts(5, 800 // size, size, mean=3)
    residuals = zilib.fit("y ~ 1 + (1 | g)", data, "poisson").residuals(rng=1)
    assert stats.pearsonr(residuals, data["x"]).statistic > 0.25


def test_weights_count_observations():
    data = counts(6, 60, 3).assign(w=np.resize([2, 0, 1, 1], 180))
    weighted = zilib.fit(INTERCEPT, data, "poisson", weights="w")
    repeated = zilib.fit(INTERCEPT, data.loc[data.index.repeat(data["w"])], "poisson")
    tables = [each.frequencies(range(4)) for each in (weighted, repeated)]
    assert_allclose(*tables, rtol=0.04)
    assert np.isfinite(weighted.residuals(rng=1)).all()


def test_the_check_ignores_directions_that_only_a_penalty_determines():
    options = {"smooth": "main", "smooth_of": "between", "cluster": "robust", "weights": "sampling"}
    design = Design("random-27", "zinb", "weak", groups=10, balanced=False, grouped=True, **options)
    with warnings.catch_warnings(action="ignore"):
        fit = Fits(replication(design, 2, 0), np.random.default_rng(0)).full()
    assert fit.check(99, rng=1)["pvalue"].between(0, 1).all()


def test_only_a_long_loop_shows_a_bar(monkeypatch, capsys):
    monkeypatch.delenv("QUARTO_DOCUMENT_FILE", raising=False)
    fit = zilib.fit(INTERCEPT, counts(7), "poisson")
    monkeypatch.setattr(_progress, "DELAY", np.inf)
    fit.check(rng=1)
    monkeypatch.setattr(_progress, "DELAY", 0)
    with _progress.silent():
        fit.check(rng=1)
    assert not capsys.readouterr().err
    fit.check(rng=1)
    assert "/499" in capsys.readouterr().err
