"""Smooths against mgcv, against Laplace's criterion written out with SciPy, and by invariance.

Predictors must be within 0.1 of mgcv's standard errors. The two differ by design in the negative
binomial's dispersion and in a random effect's spread, which mgcv estimates as it does a penalty.
"""

import json
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import optimize, stats
from scipy.interpolate import CubicSpline
from scipy.special import expit

import zilib
from zilib.engine.solve import solve
from zilib.inference.fit import unwrap
from zilib.symbolic import Distribution, eta, family, y

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "smooths.json").read_text())
DATA = pd.DataFrame(REFERENCE["data"])
SHOWN = pd.concat([DATA[:150], DATA[:4].assign(x=REFERENCE["new_x"])], ignore_index=True)
CASES = {
    "nb": ("nb ~ s(x) + s(z) + w", "negbin", None),
    "ziplss": ("hurdle ~ s(x) + s(z) + w | s(x) + s(w)", "hurdle_poisson", None),
    # A hurdle's two parts are fitted apart. ziplss puts its link on the positive counts.
    "ziplss zeros": ("I(hurdle > 0) ~ s(x) + s(w)", "binomial", "cloglog"),
    "cyclic": ("daily ~ s(hour, cyclic=True) + s(few)", "poisson", None),
    "by": ("grouped ~ g + s(x, by=g)", "poisson", None),
    "slopes": ("grouped ~ s(x) + g * x", "poisson", None),
    "differences": ("grouped ~ g + s(x) + s(x, by=g)", "poisson", None),
    "binomial": ("cbind(successes, m - successes) ~ s(x, k=15) + w", "binomial", None),
    "random": ("clustered ~ s(x) + s(z) + w + (1 | site)", "poisson", None),
}


@cache
def fitted(name):
    formula, family, link = CASES[name]
    return zilib.fit(formula, DATA, family, link=link)


def inflated(rows, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, rows))
    y = rng.poisson(np.exp(1.3 + 0.6 * np.sin(2 * np.pi * x)))
    return pd.DataFrame({"x": x, "z": z, "y": y * (rng.random(rows) > expit(np.cos(5 * z) - 0.7))})


@pytest.mark.parametrize("name", CASES)
def test_predictors_agree_with_mgcv(name):
    fit, theirs, k = fitted(name), REFERENCE["fits"][name.split()[0]], int("zeros" in name)
    link, se = (np.array(theirs[each])[:, k] for each in ("link", "se"))
    ours = fit.predict(SHOWN, f"{next(iter(fit.links))}_link", interval=True)
    assert np.abs((ours["estimate"] - link) / se).max() < 0.1
    # Ours also allow for the choice of smoothness, which can only add to them.
    assert 0.98 < np.median(ours["se"] / se) < 1.25
    np.testing.assert_allclose(fit.edf[:2], theirs["edf"][2 * k :][:2], atol=0.1)


def test_the_smoothing_parameters_maximise_laplaces_criterion():
    fit = unwrap(zilib.fit("y ~ s(x) | s(z)", inflated(600, 1), "zip"))
    model = fit.model

    def criterion(logs):
        smooths = [
            replace(e, smoothing=np.exp(v)) for e, v in zip(model.smooths, logs, strict=True)
        ]
        found = solve(replace(model, smooths=tuple(smooths)), start=fit.params, search=False)
        prior = sum(
            stats.norm.logpdf(found.params[0, e.bends], 0, e.smoothing**-0.5).sum() for e in smooths
        )
        return -(found.llf[0] + prior + np.linalg.slogdet(found.cov[0])[1] / 2)

    ours = np.log([each.smoothing for each in model.smooths])
    best = optimize.minimize(criterion, ours + 0.5, options={"eps": 1e-4, "gtol": 1e-3})
    assert criterion(ours) - best.fun < 1e-3


def test_the_penalty_is_the_integrated_squared_second_derivative():
    fit = fitted("nb")
    smooth = unwrap(fit).model.smooths[0]
    x = np.linspace(DATA["x"].min(), DATA["x"].max(), 2001)
    curve = fit.predict(pd.DataFrame({"x": x, "z": 1, "w": 0}), "mean_link")
    unit = np.linspace(0, 1, len(x))
    roughness = np.trapezoid(CubicSpline(unit, curve)(unit, 2) ** 2, unit)
    assert roughness == pytest.approx((fit.params.iloc[smooth.bends] ** 2).sum(), rel=1e-3)


def test_counts_that_lie_on_a_line_give_that_line():
    data = pd.DataFrame({"x": np.linspace(0, 2, 300)})
    data["y"] = np.exp(2 + data["x"]).round()
    smooth, line = (zilib.fit(f"y ~ {term}", data, "poisson") for term in ("s(x)", "x"))
    assert smooth.edf.iloc[0] == pytest.approx(1, abs=1e-3)
    assert smooth.aic == pytest.approx(line.aic, abs=1e-2)
    np.testing.assert_allclose(smooth.fittedvalues, line.fittedvalues, rtol=1e-5)
    # The data do not rule out a faint bend, and the intervals say so.
    assert (
        (smooth.predict(interval=True)["se"] / line.predict(interval=True)["se"])
        .between(1, 1.8)
        .all()
    )


def test_beyond_the_data_a_curve_goes_straight_on_or_repeats():
    beyond = pd.DataFrame({"x": [1.1, 1.2, 1.3, -0.1, -0.2, -0.3], "z": 1, "w": 0})
    link = fitted("nb").predict(beyond, "mean_link").to_numpy().reshape(2, 3)
    np.testing.assert_allclose(np.diff(link, 2), 0, atol=1e-10)
    daily = zilib.fit("daily ~ s(hour, cyclic=24) + C(few)", DATA, "poisson")
    means = daily.predict(pd.DataFrame({"hour": [3.0, 27, -21], "few": 1}))
    np.testing.assert_allclose(means, means[0])


def test_units_and_origin_do_not_matter():
    moved = DATA.assign(x=1e6 - 1e3 * DATA["x"], z=DATA["z"] / 1e8)
    other = zilib.fit(CASES["nb"][0], moved, "negbin")
    np.testing.assert_allclose(other.fittedvalues, fitted("nb").fittedvalues, rtol=1e-4)


@pytest.mark.parametrize("formula", ["y ~ s(x) | s(z)", "y ~ s(x) + (1 | g) | z"])
def test_frequency_weights_are_repeated_rows(formula):
    data = inflated(300, 2).assign(w=np.arange(300) % 3 + 1, g=np.arange(300) % 10)
    data["y"] *= 1 + data["g"] % 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zilib.DataWarning)  # repeated rows are a pattern
        weighted = zilib.fit(formula, data, "zip", weights="w")
        repeated = zilib.fit(formula, data.loc[data.index.repeat(data["w"])], "zip")
    np.testing.assert_allclose(weighted.edf, repeated.edf, atol=0.03)
    a, b = (each.predict(data, interval=True) for each in (weighted, repeated))
    pd.testing.assert_frame_equal(a, b, rtol=5e-3)


def test_the_scale_of_sampling_weights_does_not_matter():
    data = inflated(500, 3).assign(w=np.arange(500) % 3 + 1.0)
    a, b = (
        zilib.fit("y ~ s(x) | s(z)", data, "zip", weights=scale * data["w"], cov="robust")
        for scale in (1, 1000)
    )
    np.testing.assert_allclose(a.bse, b.bse, rtol=1e-3)
    pd.testing.assert_frame_equal(a.smooths, b.smooths, rtol=1e-2)


def test_a_level_may_cover_only_part_of_the_range():
    data = inflated(400, 4)
    data["g"] = np.where((data["x"] < 0.25) & (data.index % 2 == 0), "few", "most")
    fit = zilib.fit("y ~ g + s(x, by=g) | z", data, "zip")
    assert fit.status == "interior"
    assert list(fit.edf.index) == ["s(x, by=g)[few]", "s(x, by=g)[most]"]
    assert fit.edf.iloc[0] < 3 < fit.edf.iloc[1]


def test_few_values_give_a_smaller_basis():
    assert fitted("cyclic").smooths["max_edf"].tolist() == [8, 5]
    data = DATA.assign(two=DATA["few"] // 3)
    smooth, line = (zilib.fit(f"daily ~ {term}", data, "poisson") for term in ("s(two)", "two"))
    assert (smooth.edf.iloc[0], smooth.llf) == pytest.approx((1, line.llf))
    assert "two values" in str(smooth.summary())


@pytest.mark.parametrize("options", ["", ", cyclic=1"])
def test_a_basis_that_is_too_small_is_reported(options):
    rng = np.random.default_rng(5)
    x = rng.random(1500)
    data = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(1 + 0.6 * np.sin(14 * np.pi * x)))})
    with pytest.warns(zilib.DataWarning, match="too small.*k=20"):
        zilib.fit(f"y ~ s(x{options})", data, "poisson")
    assert not zilib.fit(f"y ~ s(x, k=40{options})", data, "poisson").messages


def test_the_tests_hold_their_level():
    rng, pvalues = np.random.default_rng(6), []
    for _ in range(20):
        x, z, u, v = rng.random((4, 300))
        data = pd.DataFrame({"x": x, "z": z, "u": u, "v": v, "y": rng.poisson(np.exp(1 + x))})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", zilib.DataWarning)
            table = zilib.fit("y ~ s(x) + s(z) + s(u) + s(v)", data, "poisson").smooths
        assert table["pvalue"].iloc[0] < 1e-3
        pvalues.append([*table["pvalue"].iloc[1:], *table["pvalue_straight"]])
    assert stats.kstest(np.ravel(np.array(pvalues)[:, :3]), "uniform").pvalue > 0.01
    assert stats.binomtest(int((np.array(pvalues)[:, 3:] < 0.1).sum()), 80, 0.1).pvalue > 0.01


@pytest.mark.parametrize("family", sorted(zilib.families.FAMILIES))
def test_every_family_takes_smooths(family):
    record, rng = zilib.families.get(family), np.random.default_rng(7)
    x, z = rng.random((2, 600))
    wave = np.sin(2 * np.pi * x)
    kept = rng.random(600) > expit(2 * z - 2)
    y = rng.poisson(np.exp(1.2 + 0.8 * wave) * rng.choice([0.5, 2], 600)) * kept
    options = {"trials": 6} if record.support == "trials" else {}
    if record.support != "counts":
        y = rng.binomial(options.get("trials", 1), expit(2 * wave)) * kept
    data = pd.DataFrame({"x": x, "z": z, "y": y + family.startswith("truncated")})
    formula = "y ~ s(x)" + " | s(z)" * (len(record.parts) > 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = zilib.fit(formula, data, family, **options)
    assert fit.converged
    assert "settle" not in " ".join(fit.messages)
    assert np.corrcoef(fit.fittedvalues, wave)[0, 1] > 0.6
    assert fit.edf.iloc[0] > 2


def test_a_part_at_its_limit_leaves_the_simpler_familys_curve():
    data = DATA.assign(y=DATA["nb"] + 1)
    with pytest.warns(zilib.BoundaryWarning):
        fit = zilib.fit("y ~ s(x) | s(w)", data, "zinb")
    plain = zilib.fit("y ~ s(x)", data, "negbin")
    np.testing.assert_allclose(fit.fittedvalues, plain.fittedvalues, rtol=2e-3)
    assert np.isnan(fit.smooths.loc["zero_s(w)", "pvalue"])


@pytest.mark.parametrize("name", ["cyclic", "random"])
def test_a_family_of_ones_own_gets_the_smooths_of_the_built_in_one(name):
    poisson = Distribution(y * eta - sp.exp(eta) - sp.loggamma(y + 1))
    own = family("own", poisson, {"count": (eta, "log", "the mean")})
    fit = zilib.fit(CASES[name][0], DATA, own)
    np.testing.assert_allclose(fit.predict(), fitted(name).predict(), rtol=1e-4)
    np.testing.assert_allclose(fit.edf, fitted(name).edf, rtol=1e-3)


@pytest.mark.parametrize("formula", ["grouped ~ g + s(x, by=g)", "grouped ~ s(x, cyclic=True)"])
@pytest.mark.parametrize("low", [0, 4])
def test_a_weight_is_that_many_copies_of_its_row(formula, low):
    weights = np.where(DATA["x"] < DATA["x"].median(), low, 1)
    with warnings.catch_warnings(action="ignore"):
        weighted = zilib.fit(formula, DATA, "poisson", weights=weights)
        copied = zilib.fit(formula, DATA.loc[DATA.index.repeat(weights)], "poisson")
    np.testing.assert_allclose(weighted.params[:2], copied.params[:2], atol=1e-3)
    np.testing.assert_allclose(weighted.bse[:2], copied.bse[:2], rtol=1e-2)


def test_a_curve_needs_a_height_which_a_random_intercept_can_give():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        zilib.fit("nb ~ 0 + s(x)", DATA, "negbin")
        assert "no intercept to give it a height" in str(caught[0].message)
        zilib.fit("grouped ~ s(x, by=g) + (1 | g)", DATA, "poisson")
    assert not any("cannot differ in height" in str(each.message) for each in caught)
