"""Slips with groups that would otherwise give a wrong answer without a word."""

import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest

import zilib
from tests.random_effects.data import clusters

DATA = clusters(1, 20, 8, zero=-30)
FORMULA = "y ~ x + (1 | g)"


def fitted(labels):
    return zilib.fit(FORMULA, DATA.assign(g=labels), "poisson")


def first_row(label):
    return pd.DataFrame({"x": DATA["x"][:1], "g": [label]})


@pytest.mark.parametrize("label", [date(2020, 1, 1), "2020-01-01", pd.Timestamp("2020-01-01")])
def test_a_day_is_the_same_level_in_any_type(label):
    fit = fitted(pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["g"], unit="D"))
    assert fit.predict(first_row(label))[0] == pytest.approx(fit.predict()[0])


@pytest.mark.parametrize(
    ("labels", "label"),
    [
        (DATA["g"].map("{:03}".format), 0),
        ("site " + DATA["g"].astype(str), "Site 0 "),
        ((DATA["g"] + 0.1).astype("float32"), 0.1),
        (pd.to_datetime(DATA["g"], unit="h", utc=True), pd.Timestamp("1970-01-01 01:00+01:00")),
    ],
)
def test_a_new_level_that_looks_like_a_known_one_warns(labels, label):
    with pytest.warns(zilib.DataWarning, match="predicted as a new one"):
        fitted(labels).predict(first_row(label))


def test_a_long_identifier_next_to_a_known_one_is_simply_new():
    fit = fitted(DATA["g"] + 10**9)
    new = first_row(10**9 + 20)
    assert fit.predict(new)[0] == pytest.approx(fit.predict(new, random="average")[0])


def test_groups_that_differ_in_spaces_warn():
    with pytest.warns(zilib.DataWarning, match="differ only in spaces"):
        fitted("site" + DATA["g"].astype(str) + ["", " "] * 80)


def test_a_random_intercept_without_brackets():
    with pytest.warns(zilib.DataWarning, match=r"write \+ \(1 \| g\)"):
        zilib.fit("y ~ x + 1|g", DATA, "negbin")
    with pytest.raises(zilib.DataError, match=r"write \+ \(1 \| g\)"):
        zilib.fit("y ~ x + 1|g", DATA, "poisson")
    assert "bar starts" not in str(zilib.fit("y ~ x + 1 | x", DATA, "negbin").summary())


@pytest.mark.parametrize(
    ("term", "message"), [("(1 | g", "not closed"), ("diag(x | g)", r"\(x \|\| g\)")]
)
def test_other_spellings_get_the_remedy(term, message):
    with pytest.raises(zilib.DataError, match=message):
        zilib.fit(f"y ~ x + {term}", DATA, "poisson")


def test_a_bootstrap_serves_the_population_and_refuses_a_levels_own_effect():
    fit = fitted(DATA["g"])
    resamples = fit.bootstrap(40, rng=1)
    for own in (lambda each: each.predict(first_row(0)), lambda each: each.ranef()["estimate"]):
        with pytest.raises(zilib.DataError, match="far too short"):
            resamples.apply(own)
    typical = resamples.apply(lambda each: each.predict(first_row(0), random="zero"))
    wald = fit.predict(first_row(0), random="zero", interval=True)
    assert typical["se"][0] == pytest.approx(wald["se"][0], rel=0.35)
    slope = resamples.apply(lambda each: each.marginal_effects()["estimate"])
    assert slope["se"]["x"] == pytest.approx(fit.marginal_effects()["se"]["x"], rel=0.35)


@pytest.mark.filterwarnings("ignore:.*percentile intervals are too short")
@pytest.mark.parametrize("terms", ["x + (1 | g)", "s(x) + (1 | site/g)"])
def test_a_group_whose_weights_are_all_zero_is_as_if_removed(terms, tmp_path):
    data = DATA.assign(site=DATA["g"] // 2, w=(~DATA["g"].isin([0, 1, 7])) * 1)
    with warnings.catch_warnings(action="ignore", category=zilib.BoundaryWarning):
        weighted = zilib.fit(f"y ~ {terms}", data, "poisson", weights="w")
        removed = zilib.fit(f"y ~ {terms}", data[data["w"] > 0], "poisson")
    pd.testing.assert_frame_equal(weighted.ranef(), removed.ranef(), atol=1e-4)
    assert "g (17 levels)" in " ".join(str(weighted.summary()).split())
    weighted.save(tmp_path / "fit.json")
    for found in (weighted.fittedvalues, zilib.load(tmp_path / "fit.json").predict(data)):
        np.testing.assert_allclose(found, removed.predict(data), rtol=1e-4)
    a, b = (each.bootstrap(3, rng=0, progress=False).params for each in (weighted, removed))
    np.testing.assert_allclose(a.iloc[:, 0], b.iloc[:, 0], atol=0.02)
