"""Fits against the R packages of the papers' own groups: GRCRegression and ZIGP."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import zilib

REFERENCE = Path(__file__).parent / "reference"
GRC = json.loads((REFERENCE / "grcregression.json").read_text())
ZIGP = json.loads((REFERENCE / "zigp.json").read_text())
# Both packages stop once the log-likelihood no longer rises in double precision. That guarantees
# their coefficients to about seven decimals, although most agree to more.
ESTIMATES = 1e-6


def grouped_fit(case, count, **options):
    data, bounds = zilib.datasets.nmes1988(), np.array(GRC[case]["bounds"])
    data["y"] = bounds[bounds.searchsorted(data[count], side="right") - 1]
    data["w"] = 1 + data["school"] % 3
    formula = "y ~ chronic + insurance"
    return zilib.fit(formula, data, "poisson", groups=bounds, cov="expected", **options), data


@pytest.mark.parametrize("method", [{}, {"method": "hybrid"}])
@pytest.mark.parametrize(
    ("case", "count", "weights"),
    [("visits", "visits", None), ("wide_first", "visits", None), ("weighted", "hospital", "w")],
)
def test_the_grouped_poisson_agrees_with_grcregression(case, count, weights, method):
    (fit, _), expected = grouped_fit(case, count, weights=weights, **method), GRC[case]
    assert_allclose(fit.params, expected["params"], atol=ESTIMATES, rtol=0)
    assert_allclose(fit.bse, expected["bse"], rtol=1e-6)
    assert_allclose([fit.llf, fit.aic], [expected["llf"], expected["aic"]], rtol=1e-12)


def test_the_weighted_bic_counts_observations_where_grcregression_counts_rows():
    assert_allclose(grouped_fit("visits", "visits")[0].bic, GRC["visits"]["bic"], rtol=1e-12)
    fit, data = grouped_fit("weighted", "hospital", weights="w")
    assert_allclose(fit.bic - GRC["weighted"]["bic"], 3 * np.log(data["w"].mean()), rtol=1e-8)


def caries_fit(family, rest="", **options):
    data = zilib.datasets.dmft().eval("treated = Treatment == 'all'")
    return zilib.fit(f"End ~ Gender + treated{rest}", data, family, cov="expected", **options)


@pytest.mark.parametrize(
    ("case", "family", "rest"),
    [
        ("gp", "gp", ""),
        ("zmp", "zmp", ""),
        ("zmgp", "zmgp", ""),
        ("covariates", "zmgp", " | 1 | treated"),
    ],
)
def test_the_generalized_poisson_agrees_with_zigp(case, family, rest):
    fit = caries_fit(family, rest, link=None if family == "gp" else {"omega": "logit"})
    expected = ZIGP[case]

    def joined(prefix):
        return np.hstack([expected.get(prefix + name, []) for name in ("beta", "phi", "gamma")])

    assert_allclose(fit.params, joined(""), atol=ESTIMATES, rtol=0)
    assert_allclose(fit.bse, joined("se_"), rtol=1e-5)
    assert_allclose(fit.llf, expected["llf"], atol=1e-7, rtol=0)


@pytest.mark.parametrize("family", ["zmp", "zmgp"])
def test_the_error_of_omega_follows_from_that_of_zigps_logit(family):
    """The slope of expit is omega (1 - omega); ZIGP's own `se.omega` leaves out exp(gamma)."""
    fit, expected = caries_fit(family), ZIGP[family]
    omega = special.expit(expected["gamma"])
    assert_allclose(fit.params.iloc[-1], omega, atol=ESTIMATES, rtol=0)
    assert_allclose(fit.bse.iloc[-1], omega * (1 - omega) * expected["se_gamma"], rtol=1e-5)
    assert_allclose(fit.bse.iloc[-1], np.exp(expected["gamma"]) * expected["se_omega"], rtol=1e-5)
