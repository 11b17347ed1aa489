"""Shared curves with differences, varying coefficients, dates, and mgcv's spellings.

Expected values are mgcv's (tests/reference/smooths.R), or those of the same model written out.
"""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import zilib
from tests.smooths.test_smooth_fits import DATA as BASE
from tests.smooths.test_smooth_fits import REFERENCE, SHOWN

DATA = BASE.assign(
    date=pd.Timestamp("2019-03-01") + pd.to_timedelta((1000 * BASE["x"]).round(), unit="D"),
    arm=BASE["few"] // 2 + 1,
    b=(BASE["g"] == "b") * 1,
    flag=BASE["g"] == "b",
)


@cache
def fitted(formula, family="poisson"):
    return zilib.fit(formula, DATA, family)


def assert_same_model(one, other):
    assert len(one.params) == len(other.params)
    a, b = (each.predict(interval=True) for each in (one, other))
    pd.testing.assert_frame_equal(a, b, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "formula", "edf", "within"),
    [
        # mgcv does not centre a varying coefficient, so its smooth also holds the term w.
        ("varying", "varying ~ s(x) + s(x, by=w)", [0, 1], 0.1),
        ("thin", "grouped ~ g + s(x, by=g, bs='tp')", [0, 0], 0.25),
    ],
)
def test_predictors_agree_with_mgcv(name, formula, edf, within):
    fit, theirs = fitted(formula), REFERENCE["fits"][name]
    link, se = (np.array(theirs[each])[:150, 0] for each in ("link", "se"))
    ours = fit.predict(SHOWN[:150], "mean_link", interval=True)
    assert np.abs((ours["estimate"] - link) / se).max() < within
    assert 0.98 < np.median(ours["se"] / se) < 1.25
    assert_allclose(fit.edf + edf, theirs["edf"], atol=within)


SLOPES = "s(x) + g + I(x * (g == 'b'))"
DIFFERENCES = "g + s(x) + s(x, by=g)"


@pytest.mark.parametrize(
    ("terms", "written_out"),
    [
        ("s(x) + g + g:x", SLOPES),
        ("x * g + s(x)", SLOPES),
        ("0 + g + s(x) + x:g", SLOPES),
        ("s(x) + g * center(x)", SLOPES),
        ("s(x) + flag * x", SLOPES),
        ("s(x) + g / x", SLOPES),
        ("s(date) + g * I((date - date.min()).dt.days)", SLOPES),
        ("s(x) + poly(w, 2) * x", "s(x) + w + I(w**2) + I(w * x) + I(w**2 * x)"),
        ("g * x + s(x, by=g)", "g + s(x, by=g)"),
        ("g * x * w + s(x, by=g)", "g * w + s(x, by=g) + I(x * w) + I(b * x * w)"),
        ("s(x, by=g) + s(x) + g * x", DIFFERENCES),
        ("flag + s(x) + s(x, by=flag)", DIFFERENCES),
        ("s(x) + s(x, by=b)", DIFFERENCES),
        ("x * w + s(x) + s(x, by=w)", "w + s(x) + s(x, by=w)"),
        ("s(x) + s(x, by=w / 10)", "w + s(x) + s(x, by=w)"),
        ("center(w) + s(x) + s(x, by=w)", "w + s(x) + s(x, by=w)"),
        ("s(w) + s(x, by=w) + s(z, by=w)", "s(w) + s(z, by=w) + s(x, by=w)"),
        ("s(x, bs='cr', k=-1, fx=False, m=2)", "s(x)"),
        ("s(x, bs='cc')", "s(x, cyclic=True)"),
        ("s(date)", "s(x)"),
        ("s(date - date.min())", "s(x)"),
        ("s(date, cyclic=1000)", "s(x, cyclic=1)"),
        ("s(pd.to_datetime(date.astype(str)))", "s(x)"),
    ],
)
@pytest.mark.filterwarnings("ignore:The basis of")
def test_a_form_is_the_model_written_out(terms, written_out):
    assert_same_model(fitted(f"grouped ~ {terms}"), fitted(f"grouped ~ {written_out}"))


def test_coefficients_and_curves_are_named_as_differences():
    slopes, by_hand = fitted("grouped ~ s(x) + g * x"), fitted(f"grouped ~ {SLOPES}")
    assert slopes.params["g[T.b]:x"] == pytest.approx(by_hand.params.iloc[-1], rel=1e-4)
    assert "x has no coefficient" in str(slopes.summary())
    assert list(fitted(f"grouped ~ {DIFFERENCES}").edf.index) == ["s(x)", "s(x, by=g)[b - a]"]
    two = fitted("grouped ~ g + C(arm) + s(x, by=g) + s(x, by=C(arm))")
    assert [name[name.index("[") :] for name in two.edf.index] == [
        "[a]",
        "[b]",
        "[2 - 1]",
        "[3 - 1]",
    ]


def test_the_reference_level_can_be_chosen():
    chosen = fitted("grouped ~ g + s(x) + s(x, by=C(g, contr.treatment('b')))")
    assert chosen.edf.index[1].endswith("[a - b]")
    reordered = DATA.assign(g=pd.Categorical(DATA["g"], ["b", "a"]))
    assert_same_model(chosen, zilib.fit(f"grouped ~ {DIFFERENCES}", reordered, "poisson"))


def test_one_smooth_is_differences_in_one_part_and_whole_curves_in_another():
    fit = fitted(f"hurdle ~ {DIFFERENCES} | g + s(x, by=g)", "hurdle_poisson")
    assert [name[-3:] for name in fit.edf.index] == ["(x)", " a]", "[a]", "[b]"]
    zeros = fitted("I(hurdle > 0) ~ g + s(x, by=g)", "binomial")
    assert_allclose(1 - fit.predict(DATA, "prob_zero"), zeros.predict(), rtol=2e-3)


@pytest.mark.parametrize(
    "formula",
    [
        "grouped ~ s(x) + g * x",
        f"grouped ~ {DIFFERENCES}",
        "varying ~ g + s(x) + s(x, by=w)",
        "clustered ~ g + s(date) + s(date, by=g) + s(z, by=w) + (1 | site)",
    ],
)
def test_the_forms_work_with_the_other_tools(formula, tmp_path):
    fit = fitted(formula)
    fit.save(tmp_path / "fit.json")
    for other in (
        zilib.load(tmp_path / "fit.json", trusted=False),
        pickle.loads(pickle.dumps(fit)),
    ):
        assert_allclose(other.predict(DATA[7:8]), fit.fittedvalues[7:8])
        pd.testing.assert_frame_equal(other.smooths, fit.smooths)
        for name in fit.edf.index:
            assert zilib.plots.smooth(other, name, ax=Figure().subplots()).lines
    average = {"random": "average"} if "site" in formula else {}
    expected = [fit.predict(DATA.assign(g=g), **average).mean() for g in "ab"]
    assert_allclose(fit.means("g")["estimate"], expected)
    band = zilib.band(fit, DATA[:20].assign(g="b"), minus={"g": "a"})
    assert np.isfinite(band.lower).all()


DATES = {
    "zoned": lambda dates: dates.dt.tz_localize("Asia/Tokyo"),
    "Python's": lambda dates: dates.dt.date,
    "in seconds": lambda dates: dates.astype("datetime64[s]"),
    "text": lambda dates: dates.astype(str),
}


@pytest.mark.parametrize("fitted_as", list(DATES)[:3])
def test_a_date_may_come_in_any_type(fitted_as):
    fit = zilib.fit(
        "grouped ~ s(date)", DATA.assign(date=DATES[fitted_as](DATA["date"])), "poisson"
    )
    for convert in DATES.values():
        new = DATA[:9].assign(date=convert(DATA["date"][:9]))
        assert_allclose(fit.predict(new), fitted("grouped ~ s(x)").fittedvalues[:9], rtol=1e-5)
    with pytest.raises(zilib.DataError, match="fitted to dates"):
        fit.predict({"date": [2020]})


@pytest.mark.filterwarnings("ignore:The basis of")
def test_codes_as_by_are_told_what_to_write():
    with pytest.warns(zilib.DataWarning, match=r"write C\(arm\) both as `by` and as a term"):
        numeric = zilib.fit("daily ~ arm + s(x, by=arm)", DATA, "negbin")
    assert_same_model(numeric, fitted("daily ~ s(x, by=I(arm))", "negbin"))
    with pytest.warns(zilib.DataWarning, match=r"Write C\(arm\) in its place"):
        zilib.fit("daily ~ arm + s(x, by=C(arm))", DATA, "negbin")
    with pytest.warns(zilib.DataWarning, match=r"add the term C\(arm\)"):
        zilib.fit("daily ~ I(arm > 1) + s(x, by=C(arm))", DATA, "negbin")
    with pytest.warns(zilib.DataWarning, match=r"add the term I\(arm > 1\)"):
        zilib.fit("daily ~ s(x, by=arm > 1)", DATA, "negbin")
    observed = DATA.groupby("arm")["daily"].mean()
    for heights in ("C(arm)", "poly(arm, 2)", "C(few)"):
        fit = fitted(f"daily ~ {heights} + s(x, by=C(arm))")
        assert_allclose(fit.fittedvalues.groupby(DATA["arm"]).mean(), observed, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "left"),
    [
        ("clustered ~ hour + w + (1 + hour | site)", {"hour"}),
        ("clustered ~ s(hour) + w + (1 + center(hour) | site)", {"s(hour)"}),
        ("clustered ~ g + w + (0 + g | site)", {"g"}),
        ("clustered ~ hour + I(hour**2) + (1 + hour | site)", {"hour"}),
        ("varying ~ s(hour) + s(hour, by=w) + x", {"w", "x"}),
        ("varying ~ s(x) + s(x, by=w) + hour", {"w", "s(x)", "s(x, by=w)"}),
        ("grouped ~ s(x) + g * x + hour", {"s(x)", "g", "g:x"}),
    ],
)
def test_elimination_keeps_the_terms_that_others_build_on(formula, left):
    with warnings.catch_warnings(action="ignore", category=zilib.BoundaryWarning):
        final = zilib.backward_elimination(fitted(formula), alpha=1e-4).fit
    assert set(final.wald_test_terms().index.get_level_values(-1)) - {"Intercept"} == left | (
        {"w"} if "+ w" in formula else set()
    )
