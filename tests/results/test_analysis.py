"""The result object, its boundaries, effects, influence and plots, against closed forms."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import zilib
from zilib.engine.solve import solve
from zilib.inference import covariance


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=400),
            "size": rng.lognormal(size=400),
            "f": rng.choice(list("abc"), 400),
            "flag": rng.integers(2, size=400),
            "t": rng.uniform(1, 2, 400),
            "light": rng.binomial(3, 0.6, 400),
        },
        index=rng.permutation(400) + 1000,
    )
    counts = rng.poisson(frame["t"] * np.exp(0.6 + 0.4 * frame["x"]))
    return frame.assign(y=counts * (rng.random(400) > special.expit(-1 + frame["flag"])))


@pytest.fixture(scope="module")
def fit(data):
    return zilib.fit("y ~ x + f | flag", data, "zip", exposure="t")


def at_boundary(*arguments, **options):
    with pytest.warns(zilib.BoundaryWarning) as caught:
        result = zilib.fit(*arguments, **options)
    assert [each.filename for each in caught] == [__file__]
    return result


def test_attributes_of_a_constant_poisson_mean(data):
    fit, y = zilib.fit("y ~ 1", data, "poisson"), data["y"]
    se = y.sum() ** -0.5
    llf = stats.poisson(y.mean()).logpmf(y).sum()
    assert_allclose([fit.llf, fit.aic, fit.bic], [llf, 2 - 2 * llf, np.log(400) - 2 * llf])
    assert (fit.nobs, fit.df_resid, fit.converged, fit.messages) == (400, 399, True, [])
    ends = np.log(y.mean()) + se * stats.norm.ppf([0.05, 0.95])
    assert_allclose(fit.conf_int(0.1).iloc[0], ends)
    assert_allclose(np.log(fit.predict(interval=True, level=0.9).iloc[0, 2:]), ends)
    assert_allclose(fit.constants.loc["mean"].iloc[:2], [y.mean(), y.mean() * se])
    symmetric = fit.predict(interval="symmetric", level=0.9).iloc[0, 2:]
    assert_allclose(symmetric, y.mean() * (1 + se * stats.norm.ppf([0.05, 0.95])))
    assert fit.fittedvalues.index.equals(data.index)


def test_changing_what_a_result_returns_leaves_it_alone(fit):
    before, params, cov = str(fit.summary()), fit.params, fit.cov_params()
    params[:] = cov[:] = 0
    assert str(fit.summary()) == before


def test_frequency_weights_are_repeated_rows(data):
    weights = np.arange(400) % 3
    weighted = zilib.fit("y ~ x | flag", data, "zip", weights=weights, cov="expected")
    repeated = zilib.fit(
        "y ~ x | flag", data.loc[data.index.repeat(weights)], "zip", cov="expected"
    )
    for read in (zilib.Results.tidy, zilib.Results.marginal_effects, zilib.Results.frequencies):
        pd.testing.assert_frame_equal(read(weighted), read(repeated), atol=1e-7)
    assert weighted.bic == pytest.approx(repeated.bic)


@pytest.mark.parametrize("options", [{"cov": "expected"}, {"cov": "robust"}, {"cluster": "t"}])
def test_covariances_do_not_depend_on_units(data, options):
    plain, moved = (
        zilib.fit("y ~ x | x", each, "zip", **options).tvalues[["x", "zero_x"]]
        for each in (data, data.assign(x=1e7 + 10 * data["x"]))
    )
    assert_allclose(moved, plain, rtol=1e-6)


def test_units_outside_a_subpopulation_stay_in_the_design(data):
    units = np.arange(400) // 20
    domain = zilib.fit(
        "y ~ x", data, "zip", cluster=units, weights=1.0 * (units < 10), small_sample=False
    )
    subset = zilib.fit("y ~ x", data[:200], "zip", cluster=units[:200], small_sample=False)
    assert_allclose(domain.bse**2 * 19 / 20, subset.bse**2 * 9 / 10, rtol=1e-6)
    assert "only 8 degrees of freedom" in str(subset.summary())


@pytest.mark.parametrize("kind", ["observed", "expected", "robust"])
def test_a_stack_has_the_covariances_of_its_problems(data, kind, monkeypatch):
    model = zilib.fit("y ~ x | flag", data, "hurdle_negbin", max_iter=50, offset="x")._fit.model
    stack = replace(model, weights=np.random.default_rng(0).uniform(1, 2, (3, 400)))
    singles = [replace(model, weights=each) for each in stack.weights]
    alone = [covariance.covariance(each, solve(each), kind)[0] for each in singles]
    for block in (150, 800):
        monkeypatch.setattr(covariance, "_BLOCK", block)
        assert_allclose(covariance.covariance(stack, solve(stack), kind), alone, 1e-5, 1e-10)


@pytest.mark.parametrize("options", [{}, {"cov": "expected"}, {"cov": "robust"}, {"cluster": "f"}])
def test_without_excess_zeros_everything_is_the_poisson_fit(data, options):
    limit = at_boundary("light ~ x | flag", data, "zip", **options)
    plain = zilib.fit("light ~ x", data, "poisson", **options)
    assert_allclose(limit.bse, [*plain.bse, np.nan, np.nan], rtol=1e-5)
    assert_allclose(limit.predict(interval=True), plain.predict(interval=True), rtol=1e-5)
    assert limit.predict(which="zero", interval=True)["se"].isna().all()
    effects = limit.marginal_effects()["se"]
    assert_allclose(effects, [plain.marginal_effects().loc["x", "se"], np.nan], rtol=1e-5)
    assert limit.ratios()["estimate"].isna().tolist() == [False, True]
    assert str(limit.summary()).count("not estimable") == 2
    assert f"{limit.params['zero_Intercept']:.2f}" not in str(limit.summary())


def test_separation_costs_only_the_separated_rows_their_errors(data):
    apart = data["f"] == "c"
    fit = at_boundary("y ~ x + f", data.assign(y=data["y"] * ~apart), "poisson")
    table, rest = fit.predict(interval=True), zilib.fit("y ~ x + f", data[~apart], "poisson")
    assert table["se"].isna().equals(apart.rename("se"))
    assert_allclose(table[~apart], rest.predict(interval=True), rtol=1e-5)
    assert fit.cov_params().isna().all().tolist() == [False, False, False, True]


def test_a_failed_fit_warns_and_shows_no_numbers(data):
    with pytest.warns(zilib.ConvergenceWarning) as caught:
        fit = zilib.fit_arrays(data["y"], [data[["t", "x"]]], "zip", max_iter=1, search=False)
    assert caught[0].filename == __file__
    assert not fit.converged
    assert fit.bse.isna().all()
    assert fit.predict(interval=True)["se"].isna().all()
    assert str(fit.summary()).count("fit failed") == 3


def test_rows_beyond_a_constraint_are_reported(data):
    fit = zilib.fit("y ~ 1 | x", data, "zmp")
    far = pd.DataFrame({"x": [0, 5 / fit.params["omega_x"]]}, index=["near", "far"])
    with pytest.warns(zilib.BoundaryWarning, match=r"1 of 2 rows \(first: 'far'\)") as caught:
        assert fit.predict(far).isna().tolist() == [False, True]
    assert fit._fit.family.limits["positives"] in str(caught[-1].message)
    assert caught[0].filename == __file__


def test_posterior_is_bayes_rule(data):
    fit = zilib.fit("y ~ 1", data, "pois_pois", exposure="t")
    first, second, pi = (fit.predict(which=part) for part in ("class1", "class2", "pi"))
    joint = pi * stats.poisson(first).pmf(data["y"])
    exact = joint / (joint + (1 - pi) * stats.poisson(second).pmf(data["y"]))
    for new in (None, data):
        assert_allclose(fit.predict(new, "posterior"), exact, rtol=1e-8)


def test_a_further_quantity_that_is_a_probability_keeps_its_range():
    y, x = np.array([0, 0, 2, 3, 0, 1, 0, 4, 2, 3]), np.ones((10, 1))
    fit = zilib.fit_arrays(y, [x, x], "mzib", trials=5)
    table = fit.predict(which="zero", interval=True, level=1 - 1e-9)
    assert table["estimate"].between(0, table["upper"]).all()
    assert (table["upper"] < 1).all()


def test_missing_new_rows_stay_missing(fit, data):
    new = data.head(3).assign(x=[0, np.nan, 1])
    outputs = [fit.predict(new, interval=True), fit.simulate(new), fit.predict(new, "cdf", at=[2])]
    for table in [*outputs, fit.predict(new, "quantile", at=[0.5])]:
        assert table.isna().all(axis=1).tolist() == [False, True, False]
    assert fit.predict(new[["flag"]], "zero").notna().all()
    assert fit.predict(new.head(0), "cdf", at=[1], interval=True).shape == (0, 4)
    assert_allclose(*(fit.marginal_effects("x", newdata=each)["se"] for each in (new, new[::2])))


def test_ratios_of_a_two_by_two_table(data):
    table = pd.crosstab(data["flag"], data["y"] == 0).to_numpy()
    row = zilib.fit("y ~ x | flag", data, "hurdle_poisson").ratios().loc["zero_flag"]
    odds = table[1, 1] * table[0, 0] / table[1, 0] / table[0, 1]
    woolf = odds * np.exp(stats.norm.ppf([0.025, 0.975]) * np.sqrt((1 / table).sum()))
    assert_allclose(row[["estimate", "lower", "upper"]].astype(float), [odds, *woolf], rtol=1e-6)
    probit = zilib.fit("y ~ x | flag", data, "zip", link={"zero": "probit"})
    assert probit.ratios()["kind"].to_dict() == {"x": "rate ratio"}


def test_slopes_through_interactions_and_transformations(data):
    formula = "y ~ x * flag + I(x ** 2) + log(size) | center(x)"
    fit = zilib.fit(formula, data, "zip", exposure="t")
    b, mean, pi = fit.params, fit.fittedvalues, fit.predict(which="zero")
    in_x = b["x"] + b["x:flag"] * data["flag"] + 2 * b["I(x ** 2)"] * data["x"]
    exact = [mean * (in_x - pi * b["zero_center(x)"]), mean * b["log(size)"] / data["size"]]
    assert_allclose(fit.marginal_effects(["x", "size"])["estimate"], np.mean(exact, axis=1), 1e-6)


def test_a_spline_has_the_slope_of_the_same_polynomial(data):
    spline, cubic = (
        zilib.fit(f"y ~ {terms}", data, "zip").marginal_effects()[["estimate", "se"]]
        for terms in ("bs(x, df=3)", "x + I(x ** 2) + I(x ** 3)")
    )
    assert_allclose(spline, cubic, rtol=1e-5)


def test_a_contrast_of_group_means(data):
    fit, groups = zilib.fit("y ~ f", data, "poisson"), data.groupby("f")["y"]
    (a, b, _), (va, vb, _) = groups.mean(), groups.mean() / groups.size()
    table = fit.contrast({"f": "b"}, {"f": "a"})
    assert_allclose(table["estimate"], [b, a, b - a, b / a])
    assert_allclose(table["se"] ** 2, [vb, va, va + vb, (b / a) ** 2 * (va / a**2 + vb / b**2)])
    assert_allclose(table.loc["ratio"], fit.ratios().loc["f[T.b]", table.columns].astype(float))


def test_a_setting_may_differ_by_row(fit, data):
    shifted = fit.contrast({"x": (data["x"] + 1).sort_index()}, {})
    assert shifted.loc["ratio", "estimate"] == pytest.approx(np.exp(fit.params["x"]))


def test_influence_is_the_derivative_in_a_rows_weight(fit, data):
    table = fit.influence()
    row = table["cooks_distance"].idxmax()
    more, less = (
        zilib.fit(fit.formula, data, "zip", exposure="t", weights=1 + step * (data.index == row))
        for step in (0.01, -0.01)
    )
    change = (more.params - less.params) / 0.02
    assert_allclose(table.loc[row].iloc[2:], change / fit.bse, rtol=1e-3)


def test_a_step_in_the_formula_has_no_slope(data):
    table = zilib.fit("y ~ x + I(light > 1)", data, "zip").marginal_effects()
    assert table["estimate"].isna().tolist() == [False, True]
    assert "use contrast" in table.loc["light", "effect"]


def test_a_refit_keeps_rows_and_options(data):
    gaps = data.assign(size=data["size"].mask(data["x"] > 1))
    options = {"exposure": "t", "cluster": "f", "link": {"zero": "probit"}}
    larger = zilib.fit("y ~ x + size | flag", gaps, "zip", **options)
    refit = zilib.Results(larger._fit.refit("y ~ x | flag"))
    direct = zilib.fit("y ~ x | flag", gaps.dropna(), "zip", **options)
    assert_allclose(refit.predict(data, interval=True), direct.predict(data, interval=True))
    assert refit.fittedvalues.index.equals(direct.fittedvalues.index)
    assert f"({gaps['size'].isna().sum()} dropped for missing values)" in str(refit.summary())


def test_names_and_starts(data):
    def halve(values):
        return values / 2

    fit = zilib.fit("y ~ zero_x + halve(t) | x", data.assign(zero_x=data["size"]), "zip")
    assert fit.params.index[1:].tolist() == ["count_zero_x", "halve(t)", "zero_Intercept", "zero_x"]
    again = zilib.fit(fit.formula, fit._fit.data.frame, "zip", start=fit.params[::-1], max_iter=2)
    assert again.llf == pytest.approx(fit.llf)


def test_odd_names_stay_text(data):
    name = "<b>a_b</b> | 5% & $x$"
    summary = zilib.fit(f"y ~ `{name}`", data.rename(columns={"x": name}), "poisson").summary()
    parser, texts = HTMLParser(), []
    parser.handle_data = texts.append
    parser.feed(summary._repr_html_())
    assert name in texts
    assert f"\n{name} " in summary.as_text()
    assert r"| \<b\>a\_b\</b\> \| 5% \& \$x\$ |" in summary.as_markdown()
    assert summary._repr_markdown_() == summary.as_markdown()
    assert r"b\textgreater{} \textbar{} 5\% \& \$x\$ &" in summary.as_latex()


def test_latex_spells_out_the_signs_that_pdflatex_lacks(data):
    banded = data.assign(age=np.where(data["x"] > 0, "≥65", "<65"))
    latex = zilib.fit("y ~ age", banded, "poisson").summary().as_latex()
    assert latex.isascii()
    assert r"T.$\geq$65" in latex


def test_plots_draw_the_numbers_of_the_fit(fit, data):
    axes, plots = Figure().subplots(5), zilib.plots
    assert plots.qq(fit, rng=1, ax=axes[0]) is axes[0]
    assert_allclose(axes[0].lines[-1].get_ydata(), np.sort(fit.residuals(rng=1)))
    named = plots.influence(fit, label=1, ax=axes[1]).texts[0].get_text()
    assert named == str(fit.influence()["cooks_distance"].idxmax())
    points = [line.get_xdata() for line in plots.coefficients(fit, ax=axes[2]).lines[1:]]
    assert_allclose(np.concatenate(points), fit.params.drop(["Intercept", "zero_Intercept"]))
    curve = plots.effect(fit, "x", by="f", values=[0, 1], ax=axes[3]).lines[2].get_ydata()
    assert_allclose(curve, [fit.predict(data.assign(x=x, f="c")).mean() for x in (0, 1)])
    marks = plots.effect(fit, "flag", which="zero", ax=axes[4]).lines[0].get_ydata()
    assert_allclose(marks, fit.predict({"flag": [0, 1]}, "zero"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit, d: fit.predict(which="varience"), "Did you mean 'variance'"),
        (lambda fit, d: fit.predict(which="pmf"), r"at=range\(10\)"),
        (lambda fit, d: fit.predict(which="pmf", at=[1.5]), "counts; got 1.5"),
        (lambda fit, d: fit.predict(which="quantile", at=[50]), "between 0 and 1"),
        (lambda fit, d: fit.predict(which="quantile", at=[0.5], interval=True), "no delta-method"),
        (lambda fit, d: fit.predict(at=[1]), "`at` goes with"),
        (lambda fit, d: fit.predict(interval=0.9), "`interval` must be"),
        (lambda fit, d: fit.predict(exposure=2), "pass `newdata`"),
        (lambda fit, d: fit.tidy(level=95), "`level` must lie"),
        (lambda fit, d: fit.conf_int(5), "either `alpha`"),
        (lambda fit, d: fit.simulate(draws=0), "`draws`"),
        (lambda fit, d: fit.residuals("person"), "Did you mean 'pearson'"),
        (lambda fit, d: fit.frequencies([1, 2]), "lower bounds from 0"),
        (lambda fit, d: fit.marginal_effects("flags"), "Did you mean 'flag'"),
        (lambda fit, d: fit.contrast({"f": "q"}, {}), "'q'"),
        (lambda fit, d: fit.contrast({"x": [1, 2]}, {}), "400"),
        (lambda _, d: zilib.fit("y ~ x", d, "zip", cov="robst"), "Did you mean 'robust'"),
        (lambda _, d: zilib.fit("y ~ x", d, "zip", cov="observed", cluster="f"), "Leave out `cov`"),
        (lambda _, d: zilib.fit("y ~ x", d, "zip", cluster=np.ones(400)), "only one value"),
        (lambda _, d: zilib.fit("y ~ x", d, "zip", start=[0, 1]), "3 finite numbers"),
        (lambda _, d: zilib.fit("y ~ x", d, "zip", start={"xx": 1}), "Did you mean 'x'"),
        (lambda _, d: zilib.fit("y ~ x", d, "zip", max_iter=0), "`max_iter`"),
    ],
)
def test_bad_arguments_are_named(fit, data, call, words):
    with pytest.raises(zilib.DataError, match=words):
        call(fit, data)


def test_the_posterior_of_an_excess_zero_is_bayes_rule():
    data = zilib.datasets.nmes1988().head(300)
    fit = zilib.fit("visits ~ chronic | chronic", data, "zip")
    excess, mean = fit.predict(which="zero"), fit.predict(which="count")
    expected = (data["visits"] == 0) * excess / (excess + (1 - excess) * np.exp(-mean))
    assert_allclose(fit.predict(which="posterior"), expected)


def test_cooks_distance_ignores_the_unit_of_sampling_weights(data):
    small, large = (
        zilib.fit("light ~ x", data, "poisson", weights=unit * data["t"], cov="robust").influence()
        for unit in (1, 1000)
    )
    assert_allclose(small, large, rtol=1e-6)


def test_statsmodels_names_mean_the_same(data):
    from statsmodels.formula.api import poisson

    ours = zilib.fit("light ~ x + f", data, "poisson")
    theirs = poisson("light ~ x + f", data).fit(disp=0)
    assert (ours.df_model, ours.links, ours.groups) == (theirs.df_model, {"mean": "log"}, None)
    assert_allclose(ours.resid, theirs.resid, atol=1e-6)
    assert_allclose(ours.resid_pearson, theirs.resid_pearson, atol=1e-6)


@pytest.mark.parametrize("method", ["simulate", "residuals"])
def test_a_bad_seed_is_named(data, method):
    with pytest.raises(zilib.DataError, match="`rng`"):
        getattr(zilib.fit("light ~ x", data, "poisson"), method)(rng=-1)
