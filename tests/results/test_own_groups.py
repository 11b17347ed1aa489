"""Averages for the levels of a grouping factor, for many levels, and beyond the data."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import zilib
from tests.random_effects.data import quietly
from tests.results.grouped_counts import counts
from zilib.inference import level_designs

DATA = counts(1, 12, 14, mean=2, h=0.5, plot=0.4, slope=0.3)
ENDS = ["estimate", "se", "lower", "upper"]


@cache
def fitted(terms, **options):
    return quietly(f"y ~ x + arm + {terms}", DATA, "poisson", **options)


def own(fit, by="g", **setting):
    return fit.predict(DATA.assign(**setting)).groupby(DATA[by]).mean().to_numpy()


@pytest.mark.parametrize("by", ["g", DATA["g"].to_numpy() + 100, DATA["g"].rename("site")])
def test_by_a_grouping_factor_gives_each_groups_predictions(by):
    fit = fitted("(1 + x | g)")
    a, b = (own(fit, arm=arm) for arm in "ab")
    assert_allclose(fit.means("arm", by=by)["estimate"], np.r_[a, b])
    assert_allclose(fit.pairwise("arm", by=by)["estimate"], a - b)
    assert_allclose(fit.contrast({"arm": "a"}, {"arm": "b"}, by=by)["ratio"], a / b)
    slope = (own(fit, x=DATA["x"] + 1e-5) - own(fit, x=DATA["x"] - 1e-5)) / 2e-5
    assert_allclose(fit.marginal_effects("x", by=by)["estimate"], slope, rtol=1e-5)


@pytest.mark.parametrize(
    ("terms", "name"),
    [("(1 + x | g)", "g"), ("(1 | g/plot)", "plot"), ("(1 | g) + (1 | plot)", "plot")],
)
def test_one_rows_mean_has_the_interval_of_its_prediction(terms, name, tmp_path):
    fit, rows = fitted(terms), DATA.drop_duplicates(name).assign(x=0.5, arm="b")
    fit.save(tmp_path / "fit.json")
    expected = fit.predict(rows, interval=True)
    for each in (fit, zilib.load(tmp_path / "fit.json")):
        assert_allclose(each.means("arm", values=["b"], by=name, newdata=rows)[ENDS], expected)
        assert_allclose(each.means(name, newdata=rows[:1])[ENDS], expected)


@pytest.mark.parametrize(("terms", "other"), [("(1 | g) + (1 | h)", "h"), ("(1 | g/plot)", "plot")])
def test_other_factors_are_averaged_over(terms, other):
    fit, new = fitted(terms), {other: 999}
    assert_allclose(fit.means("arm", by="g")["estimate"]["a"], own(fit, arm="a", **new))
    expected = [own(fit, g=g, **new).mean() for g in range(12)]
    assert_allclose(fit.means("g")["estimate"], expected)


def test_subgroups_that_mix_groups_describe_the_population():
    fit = fitted("(1 + x | g)")
    expected = fit.predict(DATA.assign(x=0), random="average").groupby(DATA["arm"]).mean()
    assert_allclose(fit.means("x", values=[0], by="arm")["estimate"], expected)


def test_a_difference_of_groups_has_the_error_of_the_mixed_model_equations():
    fit = fitted("(1 | g) + (1 | h)", small_sample=False)
    fixed = np.column_stack([np.ones(len(DATA)), DATA["x"], DATA["arm"] == "b"])
    design = np.hstack([fixed, np.eye(12)[DATA["g"]], np.eye(7)[DATA["h"]]])
    prior = np.r_[0, 0, 0, np.repeat(fit.params[-2:] ** -2, [12, 7])]
    cov = np.linalg.inv((design.T * fit.predict().to_numpy()) @ design + np.diag(prior))[3:15, 3:15]
    j, k = np.triu_indices(12, 1)
    table = fit.pairwise("g", scale="ratio")
    # These equations take the variances as known, which matters little with counts this large.
    expected = np.sqrt(cov[j, j] + cov[k, k] - 2 * cov[j, k])
    assert_allclose(table["se"] / table["estimate"], expected, rtol=0.03)


def test_the_plot_has_a_curve_for_each_group():
    fit = fitted("(1 + x | g)")
    ax = zilib.plots.effect(fit, "x", by="g", values=[0, 1], ax=Figure().subplots())
    expected = [[own(fit, g=g, x=x).mean() for x in (0, 1)] for g in range(12)]
    assert_allclose([line.get_ydata() for line in ax.lines], expected)


def test_labels_that_name_no_group():
    data = DATA.assign(plot=DATA["plot"] % 7)
    fit = quietly("y ~ x + (1 | g/plot)", data, "poisson")
    with pytest.raises(zilib.DataError, match="use 'g:plot'"):
        fit.means("plot")
    with pytest.warns(zilib.DataWarning, match="use 'g:plot'"):
        fit.means("x", values=[0], by="plot")
    with pytest.raises(zilib.DataError, match="level of g"):
        fit.means("g", values=[99])
    expected = fit.predict(data.assign(x=0)).groupby([data["g"], data["plot"]]).mean()
    assert_allclose(fit.means("x", values=[0], by="g:plot")["estimate"], expected)
    assert len(fit.means("g:plot")) == len(fit.means("plot", by="g")) == 84


def test_numeric_labels_of_many_groups_are_no_measurement():
    fit = zilib.fit("y ~ x + (1 | g)", counts(2, 150, 3), "poisson")
    assert len(fit.marginal_effects("x", by="g")) == 150


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ C(g) * x + arm + offset(x / 9)", "poisson"),
        ("y ~ 0 + arm:C(g, Sum) + (1 | h)", "poisson"),
        ("y ~ x + C(g) | C(g)", "hurdle_poisson"),
    ],
)
def test_a_factor_of_many_levels_needs_no_design_for_each(formula, family, monkeypatch):
    fit, built = quietly(formula, counts(3, 12, 28, mean=0.5, sd=0.3, h=0.4), family), []
    build = zilib.inputs.Recipe.build
    monkeypatch.setattr(
        zilib.inputs.Recipe, "build", lambda *a, **k: built.append(1) or build(*a, **k)
    )
    by = np.arange(fit.nobs) % 7
    quick = fit.means("g", by=by)
    assert len(built) <= 4
    monkeypatch.setattr(level_designs, "_FEW", 99)
    assert_frame_equal(quick, fit.means("g", by=by))


def test_a_mean_that_rests_on_the_normal_tail_brings_a_warning():
    data = counts(4, 30, 10, mean=1, sd=0.5)
    fit = quietly("y ~ x + arm + (1 | g)", data.assign(y=data["y"] * (data["g"] < 6)), "poisson")
    for ask in (
        lambda: fit.means("arm"),
        fit.marginal_effects,
        lambda: fit.predict(random="average"),
    ):
        with pytest.warns(zilib.DataWarning, match="upper tail of the normal"):
            ask()
    # Warnings are errors here: a probability, a group's own mean and a wide true model bring none.
    fit.means("arm", which="prob_zero"), fit.means("arm", by="g")
    quietly("y ~ arm + (1 | g)", counts(4, 600, 1, mean=-2, sd=1.5), "poisson").means("arm")


def test_a_mean_that_extrapolates_a_curve_brings_a_warning():
    data = counts(5, 1, 300)
    apart = data.assign(x=np.where(data["arm"] == "a", 1, -1) * data["x"].abs())
    fit = quietly("y ~ arm + s(x, by=arm)", apart, "poisson")
    with pytest.warns(zilib.DataWarning, match="Where arm is a, 'x' was observed only from 0"):
        fit.means("arm")
    fit.means("arm", newdata=pd.DataFrame({"arm": "a", "x": [0.0]}))
    fit = quietly("y ~ arm + s(x, by=arm)", data, "poisson")
    fit.means("arm"), fit.marginal_effects()
    with pytest.warns(zilib.DataWarning, match="extrapolation"):
        fit.contrast({"x": 9}, {"x": 0})
