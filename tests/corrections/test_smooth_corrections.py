"""The corrections in the choice of smoothness, and in the errors and tests of a smooth."""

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
