"""The corrections in the choice of smoothness, and in the errors and tests of a smooth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zilib
from tests.corrections.data import REFERENCE, link

SPARSE = REFERENCE["sparse"]
RESPONSES = pytest.mark.parametrize(
    ("response", "family"), [("count", "poisson"), ("event", "binomial")]
)


def beside_mgcv(response, family):
    fit = zilib.fit(f"{response} ~ s(x)", pd.DataFrame(SPARSE["data"]), family)
    return fit, link(fit, pd.DataFrame({"x": SPARSE[response]["x"]})), SPARSE[response]


def asks_for_more_knots(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        zilib.fit(*arguments, **options)
    return any("basis" in str(each.message) for each in caught)


def test_smoothness_allows_for_information_that_changes_with_the_curve():
    # Without the third derivatives of the likelihood, the rare events get 0.17 less than in mgcv.
    fit, ours, mgcv = beside_mgcv("event", "binomial")
    assert fit.edf.iloc[0] == pytest.approx(mgcv["edf"], abs=0.03)
    assert np.abs((ours["estimate"] - mgcv["link"]) / mgcv["se"]).max() < 0.02


@RESPONSES
def test_errors_allow_for_the_choice_of_smoothness(response, family):
    _, ours, mgcv = beside_mgcv(response, family)
    given, whole = (np.square(mgcv[each]).sum() for each in ("se_given_smoothness", "se"))
    # mgcv adds a first-order term, so the two additions agree in size and not in their digits.
    assert 0.5 < (np.square(ours["se"]).sum() - given) / (whole - given) < 3


def test_a_curve_that_is_estimated_as_straight_is_less_certain_than_a_line():
    data = pd.DataFrame({"x": np.linspace(0, 2, 300)})
    data["y"] = np.exp(2 + data["x"]).round()
    curve, line = (link(zilib.fit(f"y ~ {term}", data, "poisson"), data) for term in ("s(x)", "x"))
    assert (curve["se"] / line["se"]).iloc[[0, -1]].min() > 1.1


def test_the_test_of_a_term_allows_for_its_number_of_curves():
    # The smallest of eight p-values is below 0.25 in nine samples of ten.
    rng, pvalues = np.random.default_rng(23), []
    data = pd.DataFrame({"x": rng.random(320), "g": np.repeat(list("abcdefgh"), 40)})
    for wave in [0] * 12 + [1]:
        mean = np.exp(1.5 + wave * np.sin(6 * data["x"]) * (data["g"] == "c"))
        fit = zilib.fit("y ~ g + s(x, by=g, k=4)", data.assign(y=rng.poisson(mean)), "poisson")
        pvalues.append(fit.wald_test_terms()["pvalue"].iloc[-1])
    assert (np.array(pvalues[:-1]) < 0.25).sum() <= stats.binom.ppf(0.99, 12, 0.25)
    assert pvalues[-1] < 1e-4


def two_values(slope, **options):
    """Fit a smooth of a covariate with two values, which can only be a line, and that line."""
    rng, g = np.random.default_rng(23), np.repeat(np.arange(6), 30)
    x = np.arange(180) % 2
    data = pd.DataFrame({"x": x, "g": g, "y": rng.poisson(np.exp(1 + slope * x))})
    return [zilib.fit(f"y ~ {term}", data, "poisson", **options) for term in ("s(x)", "x")]


def test_a_smooth_with_few_clusters_is_tested_as_by_students_t():
    curve, line = two_values(0.2, cluster="g")
    assert line.pvalues["x"] > 3 * 2 * stats.norm.sf(line.tvalues["x"])
    assert curve.smooths["pvalue"].iloc[0] == pytest.approx(line.pvalues["x"], rel=0.2)


def test_a_p_value_beyond_the_simulated_draws_is_neither_zero_nor_too_small():
    curve, line = two_values(0.45)
    exact = 2 * stats.norm.sf(line.tvalues["x"])
    assert exact < 1e-6
    assert 0.5 < curve.smooths["pvalue"].iloc[0] / exact < 20


def test_bends_that_are_not_used_cost_a_clustered_fit_no_degrees_of_freedom():
    data = pd.DataFrame({"x": np.linspace(0, 2, 300), "w": np.arange(300) % 2})
    data = data.assign(y=np.exp(2 + data["x"]).round(), g=np.arange(300) % 15)
    curve, line = (zilib.fit(f"y ~ w + {t}", data, "poisson", cluster="g") for t in ("s(x)", "x"))
    assert curve.wald_test("w = 0").df_design == pytest.approx(
        line.wald_test("w = 0").df_design, abs=1
    )


@pytest.mark.filterwarnings("ignore::zilib.DataWarning")
def test_a_robust_test_of_a_smooth_does_not_mistake_overdispersion_for_a_curve():
    rng, pvalues = np.random.default_rng(23), []
    for _ in range(12):
        data = pd.DataFrame({"x": rng.random(400), "y": rng.negative_binomial(2, 0.1, 400)})
        fit = zilib.fit("y ~ s(x, k=5)", data, "poisson", cov="robust")
        pvalues.append(fit.smooths["pvalue"].iloc[0])
    assert (np.array(pvalues) < 0.05).sum() <= stats.binom.ppf(0.99, 12, 0.05)


@pytest.mark.parametrize(("terms", "options"), [(" + (1 | g)", {}), ("", {"cluster": "g"})])
def test_differences_between_groups_are_no_reason_for_a_larger_basis(terms, options):
    rng, g = np.random.default_rng(23), np.repeat(np.arange(30), 20)
    y = rng.poisson(np.exp(2 + 0.6 * rng.normal(size=30)[g]))
    data = pd.DataFrame({"x": (g + rng.random(600)) / 30, "g": g, "y": y})
    assert not asks_for_more_knots(f"y ~ s(x, k=6){terms}", data, "poisson", **options)


def test_a_run_of_zeros_among_rare_counts_is_no_reason_for_a_larger_basis():
    rng = np.random.default_rng(23)
    data = pd.DataFrame({"x": rng.random(600), "y": rng.poisson(0.08, 600)})
    assert not asks_for_more_knots("y ~ s(x)", data, "poisson")


def test_a_curve_that_the_basis_cannot_follow_is_a_reason_for_a_larger_one():
    rng, x = np.random.default_rng(23), np.linspace(0, 1, 600)
    data = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(2 + 0.5 * np.sin(30 * x)))})
    assert asks_for_more_knots("y ~ s(x, k=6)", data, "poisson")


@pytest.fixture(scope="module", params=[38, 61, 102])
def constant_inflation(request):
    """Fit a curve and a line to a zero part that is constant.

    In these samples, as in about one in ten, a bend's observed information is near zero by chance.
    """
    rng = np.random.default_rng(request.param)
    data = pd.DataFrame({"z": rng.random(150), "y": rng.poisson(1.5, 150)})
    data["y"] *= rng.random(150) > 0.27
    with warnings.catch_warnings(action="ignore"):
        return [zilib.fit(f"y ~ 1 | {term}", data, "zip") for term in ("s(z)", "z")]


def test_information_that_vanishes_by_chance_makes_no_curve_significant(constant_inflation):
    assert constant_inflation[0].smooths["pvalue"].iloc[0] > 0.01


def test_information_that_vanishes_by_chance_does_not_blow_up_the_errors(constant_inflation):
    rows = pd.DataFrame({"z": np.linspace(0.05, 0.95, 7)})
    curve, line = (fit.predict(rows, "zero_link", interval=True) for fit in constant_inflation)
    assert curve["se"].max() < 4 * line["se"].max()


def test_the_band_of_a_faint_curve_covers():
    grid, held = pd.DataFrame({"x": np.linspace(0.02, 0.98, 25)}), []
    for seed in range(80):
        rng = np.random.default_rng([9, seed])
        x = np.r_[grid["x"], rng.random(300)]
        mean = np.exp(1 + 0.2 * np.sin(2 * np.pi * x))
        data = pd.DataFrame({"x": x[25:], "y": rng.poisson(mean[25:])})
        with warnings.catch_warnings(action="ignore"):
            band = zilib.band(zilib.fit("y ~ s(x)", data, "poisson"), grid, draws=1000)
        held.append(((band["lower"] < mean[:25]) & (mean[:25] < band["upper"])).all())
    assert np.mean(held) >= 0.91
