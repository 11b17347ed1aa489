"""With huge counts a Poisson mixed model is a normal one in log y, whose exact tests are known."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zilib


def groups(count=9, arms=3, seed=1):
    """Return groups of four rows, and each group's log mean."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(count), 4)
    data = pd.DataFrame(
        {"g": g, "arm": np.array(list("abc"))[g % arms], "x": np.tile([-1, 1], 2 * count)}
    )
    data["y"] = rng.poisson(np.exp(9 + 0.3 * (g % arms) + 0.4 * rng.normal(size=count)[g]))
    return data, np.log(data.groupby("g")["y"].mean()).to_numpy()


def test_two_arms_give_the_two_sample_t_test():
    data, logs = groups(6, 2)
    fit, exact = (
        zilib.fit("y ~ arm + (1 | g)", data, "poisson"),
        stats.ttest_ind(logs[1::2], logs[::2]),
    )
    assert_allclose(fit.pvalues["arm[T.b]"], exact.pvalue, rtol=0.01)
    for method in ("wald", "profile"):
        ends = fit.conf_int(method=method, names="arm[T.b]").iloc[0]
        assert_allclose(ends, exact.confidence_interval(), atol=0.005)
    ratio = fit.pairwise("arm", scale="ratio").iloc[0]
    assert_allclose(-np.log(ratio[["upper", "lower"]]), exact.confidence_interval(), atol=0.005)
    assert_allclose(fit.wald_test("arm[T.b]").df_design, 4, rtol=0.01)
    line = next(each for each in str(fit.summary()).splitlines() if each.startswith("arm"))
    assert line.split()[4] == "4.0"


def test_three_arms_give_the_analysis_of_variance():
    data, logs = groups()
    small, large = (zilib.fit(f"y ~ {terms} + (1 | g)", data, "poisson") for terms in ("1", "arm"))
    exact = stats.f_oneway(*logs.reshape(3, 3).T).pvalue
    assert_allclose(large.wald_test_terms()["pvalue"].item(), exact, rtol=0.01)
    assert_allclose(zilib.lr_test(small, large).pvalue, exact, rtol=0.01)
    tukey = stats.tukey_hsd(*logs.reshape(3, 3).T).pvalue[np.triu_indices(3, 1)]
    assert_allclose(large.pairwise("arm", "tukey", scale="ratio")["pvalue"], tukey, rtol=0.01)


def test_a_standard_deviation_has_the_chi_square_interval():
    data, logs = groups()
    squares = ((logs.reshape(3, 3) - logs.reshape(3, 3).mean(axis=0)) ** 2).sum()
    ends = zilib.fit("y ~ arm + (1 | g)", data, "poisson").random[["lower", "upper"]].iloc[0]
    assert_allclose(ends, np.sqrt(squares / stats.chi2(6).ppf([0.975, 0.025])), rtol=0.01)


def test_random_slopes_give_hotellings_test():
    data, _ = groups(8, 1)
    rng = np.random.default_rng(2)
    data["y"] = rng.poisson(
        data["y"] * np.exp(0.3 * rng.normal(0.5, size=8)[data["g"]] * data["x"])
    )
    low, high = np.log(data.groupby(["x", "g"])["y"].mean()).to_numpy().reshape(2, 8)
    lines = np.column_stack([(high + low) / 2 - 9, (high - low) / 2])
    square = 8 * lines.mean(axis=0) @ np.linalg.solve(np.cov(lines.T), lines.mean(axis=0))
    test = zilib.fit("y ~ x + (1 + x | g)", data, "poisson").wald_test("Intercept = 9, x = 0")
    assert_allclose(test.pvalue, stats.f(2, 6).sf(square * 6 / 14), rtol=0.02)


def test_a_nested_factor_leaves_the_test_to_the_outer_one():
    data, _ = groups(24, 1)
    data["outer"] = data["g"] // 3
    shift = np.random.default_rng(3).normal(size=8)[data["outer"]]
    data = data.assign(y=(data["y"] * np.exp(shift)).round(), treated=data["outer"] % 2)
    logs = np.log(data.groupby("g")["y"].mean()).to_numpy().reshape(8, 3).mean(axis=1)
    fit = zilib.fit("y ~ treated + (1 | outer/g)", data, "poisson")
    assert_allclose(
        fit.pvalues["treated"], stats.ttest_ind(logs[1::2], logs[::2]).pvalue, rtol=0.01
    )


def test_estimates_and_a_covariate_within_groups_are_left_alone():
    data, _ = groups()
    ours, plain = (
        zilib.fit("y ~ arm + x + (1 | g)", data, "poisson", small_sample=each)
        for each in (True, False)
    )
    assert ours.params.equals(plain.params) and ours.llf == plain.llf
    assert_allclose(ours.conf_int(names="x"), plain.conf_int(names="x"), rtol=1e-4)
    assert_allclose(plain.pvalues["arm[T.b]"], 2 * stats.norm.sf(abs(plain.tvalues["arm[T.b]"])))


def test_a_level_has_an_interval_although_the_variance_is_estimated_as_zero():
    data = pd.DataFrame({"g": np.repeat(np.arange(10), 4), "y": [1, 2, 3, 4] * 10})
    with pytest.warns(zilib.BoundaryWarning):
        fit = zilib.fit("y ~ (1 | g)", data, "poisson")
    # Ten counts estimate a level's log mean within about 0.32, so an effect of 0.3 is plausible.
    assert (fit.ranef()["upper"] > 0.3).all() and (fit.ranef()["estimate"] == 0).all()
    assert 0.3 < fit.random["upper"].item() < 1


def test_without_degrees_of_freedom_the_test_is_withheld():
    data, _ = groups(3)
    with pytest.warns(UserWarning, match="no degrees of freedom"):
        fit = zilib.fit("y ~ arm + x + (1 | g)", data, "poisson")
    assert fit.pvalues[:3].isna().all() and fit.pvalues["x"] > 0
    assert "withheld" in str(fit.summary())


def test_a_saved_fit_keeps_its_degrees_of_freedom(tmp_path):
    data, _ = groups()
    fit, path = zilib.fit("y ~ arm + s(x) + (1 | g)", data, "poisson"), tmp_path / "fit.json"
    fit.save(path)
    for opened in (zilib.load(path), pickle.loads(pickle.dumps(fit))):
        assert str(opened.summary()) == str(fit.summary())
        assert_allclose(opened.predict(data, interval=True), fit.predict(data, interval=True))
        assert_allclose(zilib.band(opened, data), zilib.band(fit, data))
    saved = json.loads(path.read_text())
    saved["degrees"]["changes"][0][0][0] = None
    path.write_text(json.dumps(saved))
    with pytest.raises(zilib.DataError, match="damaged"):
        zilib.load(path)


def test_the_bootstrap_says_that_it_ignores_how_few_the_groups_are():
    fit = zilib.fit("y ~ x + (1 | g)", groups(6)[0], "poisson")
    with pytest.warns(UserWarning, match="percentile intervals are too short"):
        fit.bootstrap(2, rng=1, progress=False)


def test_unbalanced_groups_have_kenward_and_rogers_error():
    # The normal model of the groups' log totals has these variances, and closed forms.
    rng = np.random.default_rng(5)
    exposure = np.array([1.0, 1, 2, 2, 30, 30, 60, 60]) * 150
    data = pd.DataFrame({"g": np.arange(8), "t": exposure})
    data["y"] = rng.poisson(exposure * np.exp(0.06 * rng.normal(size=8)))
    fit = zilib.fit("y ~ (1 | g)", data, "poisson", exposure="t")
    within, variance = 1 / fit.fittedvalues.to_numpy(), fit.params.iloc[-1] ** 2

    def moments(variance):
        w = 1 / (variance + within)
        projection = np.diag(w) - np.outer(w, w) / w.sum()
        return w, (projection * projection).sum() / 2

    w, information = moments(variance)
    w, information = moments(variance + (w @ w) / w.sum() / 2 / information)
    added = 2 * ((w**3).sum() - (w @ w) ** 2 / w.sum()) / w.sum() ** 2 / information
    assert added > 0.03 / w.sum()
    assert_allclose(fit.bse["Intercept"] ** 2, 1 / w.sum() + added, rtol=0.015)


def site_level_smooth(seed):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(12), 3)
    data = pd.DataFrame({"g": g, "v": rng.random(12)[g]})
    data["y"] = rng.poisson(np.exp(8 + 0.5 * rng.normal(size=12))[g])
    fit = zilib.fit("y ~ s(v) + (1 | g)", data, "poisson")
    return fit, data.groupby("g")["v"].first(), np.log(data.groupby("g")["y"].mean())


def test_a_straight_smooth_leaves_the_effects_their_reml_variance():
    fit, v, logs = site_level_smooth(0)
    assert fit.edf.item() < 1.01
    residuals = logs - np.polyval(np.polyfit(v, logs, 1), v)
    assert_allclose(fit.params.iloc[-1], np.sqrt(residuals @ residuals / 10), rtol=0.01)


@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning", "ignore::zilib.DataWarning")
def test_a_smooth_of_a_group_level_covariate_finds_no_curve_by_chance():
    pvalues = np.array([site_level_smooth(seed)[0].smooths["pvalue"].item() for seed in range(25)])
    assert (pvalues < 0.05).sum() <= stats.binom(25, 0.05).ppf(0.99)
    assert pvalues.min() > 0.001


def test_a_smooth_with_two_values_has_the_t_test_of_its_line():
    data, logs = groups(8, 2)
    fit = zilib.fit("y ~ s(v) + (1 | g)", data.assign(v=data["g"] % 2), "poisson")
    exact = stats.ttest_ind(logs[1::2], logs[::2]).pvalue
    assert_allclose(fit.smooths["pvalue"].item(), exact, atol=3 * np.sqrt(exact / 20_000))


@pytest.mark.parametrize("ratio", [1, 0.05])
def test_a_slope_has_the_t_interval_of_the_groups_slopes_however_little_they_vary(ratio):
    rng, g = np.random.default_rng(4), np.repeat(np.arange(6), 2)
    lines, x = rng.normal(size=(2, 6)) * [[1], [ratio]], np.tile([-1, 1], 6)
    data = pd.DataFrame({"g": g, "x": x, "y": np.exp(12 + lines[0, g] + lines[1, g] * x).round()})
    fit = zilib.fit("y ~ x + (1 + x | g)", data, "poisson")
    for name, values in zip(["Intercept", "x"], lines + np.array([[12], [0]]), strict=True):
        exact = stats.ttest_1samp(values, 0).confidence_interval()
        assert_allclose(fit.conf_int(names=name).iloc[0], exact, atol=0.01 * np.ptp(exact))
    ends = np.sqrt(5 * lines.var(axis=1, ddof=1)[:, None] / stats.chi2(5).ppf([0.975, 0.025]))
    assert_allclose(fit.random[["lower", "upper"]][:2], ends, rtol=0.02)
