"""The advice in a refusal is followed to the letter, and gives the model that was meant."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import zilib

RNG = np.random.default_rng(5)
DATA = pd.DataFrame(
    {
        "x": RNG.uniform(0.1, 0.9, 240),
        "z": RNG.normal(size=240),
        "k": RNG.integers(0, 3, 240),
        "g": np.arange(240) % 12,
        "f": RNG.choice(["a", "b"], 240),
        "h": RNG.choice(["u", "v"], 240),
        "days": RNG.integers(0, 900, 240),
    }
)
DATA["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["days"], unit="D")
DATA["text"], DATA["year"] = DATA["date"].astype(str), DATA["date"].dt.year
DATA["both"], DATA["code"] = DATA["f"] + DATA["h"], DATA["k"].map({0: "1", 1: "2", 2: "NA"})
SHIFT = RNG.normal(0, 0.4, 12)[DATA["g"]] * (1 + DATA["z"] / 2)
DATA["y"] = RNG.poisson(np.exp(1 + np.sin(5 * DATA["x"]) + DATA["days"] / 900 + SHIFT))


def llf(terms, **options):
    with warnings.catch_warnings(action="ignore"):
        return zilib.fit(f"y ~ {terms}", DATA, "poisson", **options).llf


def refusal(terms, **options):
    with pytest.raises(zilib.DataError) as caught:
        llf(terms, **options)
    return str(caught.value)


TREND = "I((date - date.min()).dt.days)"


@pytest.mark.parametrize(
    ("tried", "advice", "meant"),
    [
        ("s(g, bs='re')", "(1 | g)", None),
        ("s(z, g, bs='re')", "(0 + z | g)", None),
        ("s(g, z, bs='re')", "(0 + z | g)", None),
        ("s(f, g, bs='re')", "(0 + g | f)", None),
        ("s(f, h, bs='re')", "(1 | f:h)", "(1 | both)"),
        ("s(x, f, bs='fs')", "f + s(x) + s(x, by=f)", None),
        ("s(k, x, bs='sz')", "C(k) + s(x) + s(x, by=C(k))", None),
        ("s(x, f)", "f + s(x) + s(x, by=f)", None),
        ("s(x, z)", "s(x) + s(x, by=z)", None),
        ("te(x, z)", "s(x) + s(x, by=z)", None),
        ("s(x, 4)", "cr(x, df=4, constraints='center')", "cr(x, df=5)"),
        ("s(x, k=5, fx=True)", "cr(x, df=4, constraints='center')", "cr(x, df=5)"),
        ("s(x, bs='ad')", "s(x)", None),
        ("s(x, by=f:h)", "f * h + s(x, by=f.astype(str) + h.astype(str))", "both + s(x, by=both)"),
        ("s(text)", "s(pd.to_datetime(text))", "s(days)"),
        ("pb(x)", "s(x)", None),
        ("pvc(x, by=z)", "s(x, by=z)", None),
        ("random(g)", "(1 | g)", None),
        ("diag(1 + z | g)", "(1 + z || g)", "(1 | g) + (0 + z | g)"),
        ("us(z | g)", "(z | g)", None),
        ("ar1(factor(k) + 0 | g)", "(1 | g)", None),
        ("exp(x + 0 | g)", "(1 | g)", None),
        ("cs(x + 0 | g)", "(1 | g)", None),
        ("as.numeric(date)", TREND, "days"),
        ("s(as.numeric(date))", TREND, "days"),
        ("as.numeric(k)", "I(k.astype(float))", "k"),
        ("as.integer(z)", "I(z.astype(int))", "trunc(z)"),
        ("year(date)", "I(date.dt.year)", "year"),
        ("ns(x, 5)", "cr(x, df=5, constraints='center')", "cr(x, df=6)"),
        ("ns(x, df=2)", "cr(x, df=2, constraints='center')", "cr(x, df=3)"),
        ("rcs(x, 4)", "cr(x, df=3, constraints='center')", "cr(x, df=4)"),
        ("pow(x, 3)", "I(x**3)", "I(x * x * x)"),
        ("interaction(f, h)", "f:h", "both"),
        ("as.factor(k)", "C(k)", "k + I(k**2)"),
        ("as.logical(k)", "I(k != 0)", "I(k > 0)"),
        ("qlogis(x)", "log(x / (1 - x))", "I(log(x) - log1p(-x))"),
        ("plogis(z)", "I(1 / (1 + exp(-z)))", "tanh(z / 2)"),
        ("ln(x)", "log(x)", "log2(x)"),
        ("i.k", "C(k)", "k + I(k**2)"),
        ("ib2.k", "C(k, contr.treatment(2))", "C(k)"),
        ("exposure(x)", "offset(log(x))", "offset(np.log(x))"),
    ],
)
def test_the_advised_terms_fit_the_model_that_was_meant(tried, advice, meant):
    assert advice in refusal(tried)
    found = llf(advice)
    assert np.isfinite(found) if meant is None else found == pytest.approx(llf(meant), abs=1e-3)


def test_general_advice_works_with_the_users_own_columns():
    assert "I(a == 0)" in refusal("!k")
    assert llf("I(k == 0)") == pytest.approx(llf("I(k > 0)"))
    trend = re.search(r"I\(\(day.*?days\)", refusal("date"))[0]
    assert llf(re.sub(r"\bday\b", "date", trend)) == pytest.approx(llf("days"))
    assert llf(f"s({TREND})") == pytest.approx(llf("s(days)"), abs=1e-3)
    assert "C(code) wherever it stands" in refusal("code + s(x, by=code)")
    assert llf("C(code) + s(x, by=C(code))") == pytest.approx(llf("C(k) + s(x, by=C(k))"))


@pytest.mark.parametrize("groups", ["g", DATA["g"], DATA["both"].to_numpy()])
def test_groups_as_in_statsmodels_are_sent_to_a_random_intercept(groups):
    assert "(1 | g)" in refusal("x", groups=groups)


@pytest.mark.parametrize(("levels", "rows"), [(1500, 3000), (600, 1200), (100, 150)])
def test_a_factor_of_too_many_levels_is_sent_to_a_random_intercept(levels, rows):
    data = pd.DataFrame({"g": np.arange(rows) % levels, "y": np.arange(rows) % 7})
    with pytest.raises(zilib.DataError, match=r"\(1 \| g\)"):
        zilib.fit("y ~ C(g) | C(g)", data, "zip")
