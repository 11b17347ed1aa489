"""Laplace's method against glmmTMB, and quadrature against lme4 with 25 nodes.

Tolerances: 1e-4 in the log-likelihood, 2e-4 in the estimates, and 0.5% in the standard errors.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.random_effects.data import DATA, REFERENCE, fitted, quietly

LAPLACE = {
    "poisson": ("y ~ x + (1 | g)", "poisson"),
    "zinb": ("y ~ x + offset(log(t)) + (1 | g) | z", "zinb"),
    "both": ("y ~ x + (1 | g) | z + (1 | g)", "zinb"),
    "slope": ("y ~ x + (1 + x | g) | z", "zip"),
    "apart": ("y ~ x + (1 + x || g)", "negbin"),
    "nested": ("y ~ x + (1 | a/b) | z", "zinb"),
    "crossed": ("y ~ x + (1 + x | g) + (1 | h) | z + (1 | g)", "zinb"),
    "three": ("y ~ x + (1 | g) + (1 | h) + (1 | a)", "zip"),
    "zib": ("cbind(s, m - s) ~ x + (1 | g) | z + (1 | g)", "zib"),
    "hurdle": ("y ~ x + (1 | g) | z + (1 | g)", "hurdle_poisson"),
    "weighted": ("y ~ x + (1 | g) | z", "zip"),
}


@pytest.mark.parametrize("name", LAPLACE)
def test_laplace_is_glmmtmbs(name):
    weights = {"weights": "w"} if name == "weighted" else {}
    fit = fitted(*LAPLACE[name], integration="laplace", small_sample=False, **weights)
    theirs = REFERENCE["glmmTMB"][name]
    fixed, spreads = len(theirs["params"]), len(theirs["sd"])
    assert fit.status == "interior"
    assert_allclose([fit.llf, fit.aic], [theirs["llf"], theirs["aic"]], rtol=0, atol=1e-4)
    assert_allclose(fit.params[:fixed], theirs["params"], atol=2e-4)
    assert_allclose(fit.bse[:fixed], theirs["bse"], rtol=0.005)
    ours = fit.random["estimate"].to_numpy()
    assert_allclose(np.sort(ours[:spreads]), np.sort(theirs["sd"]), atol=2e-4)
    assert_allclose(ours[spreads:], [each for each in theirs["correlation"] if each], atol=2e-4)

    link = fit.predict(which=f"{next(iter(fit.links))}_link", interval=True)[::50]
    assert_allclose(link["estimate"], theirs["link"], atol=2e-4)
    assert_allclose(link["se"], theirs["link_se"], rtol=0.005)
    if name != "nested":  # whose levels R puts in another order
        assert_allclose(fit.ranef()["estimate"][:8], theirs["ranef"], atol=2e-4)
        assert_allclose(fit.ranef()["se"][:8], theirs["ranef_se"], rtol=0.005)


@pytest.mark.parametrize(
    ("name", "response", "family"),
    [
        ("poisson", "y", "poisson"),
        ("binomial", "cbind(s, m - s)", "binomial"),
        ("binary", "I(y > 2)", "binomial"),
    ],
)
def test_quadrature_is_lme4s(name, response, family):
    fit = quietly(f"{response} ~ x + (1 | g)", DATA, family, small_sample=False)
    theirs = REFERENCE["lme4"][name]
    assert_allclose(fit.params, [*theirs["params"], theirs["sd"]], atol=2e-4)
    assert_allclose(fit.bse[:2], theirs["bse"], rtol=0.005)
    assert_allclose(fit.ranef()["estimate"][:8], theirs["ranef"], atol=5e-4)
