"""The weak prior against its definition, maximised by SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import zilib

LINKS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


@pytest.mark.parametrize("link", LINKS)
def test_the_prior_says_the_same_of_a_probability_under_every_link(link):
    rng, curve = np.random.default_rng(23), LINKS[link]
    z = rng.normal(size=40)
    y = rng.poisson(2, 40) * (rng.random(40) > stats.norm.cdf(z - 0.5))
    # At a probability of one half, a unit of log odds is this far on the link's own scale.
    centre = curve.median()
    unit = stats.logistic.pdf(0) / curve.pdf(centre)

    def loss(params):
        predictor = params[1] + params[2] * z
        excess = curve.cdf(predictor)
        likelihood = excess * (y == 0) + (1 - excess) * stats.poisson.pmf(y, np.exp(params[0]))
        level, spread = (predictor.mean() - centre) / (5 * unit), predictor.std() / (1.25 * unit)
        return (level**2 + spread**2) / 2 - np.log(likelihood).sum()

    mode = optimize.minimize(loss, [0.5, 0, 0.5], method="BFGS", jac="3-point", tol=1e-8).x
    data = pd.DataFrame({"y": y, "z": z})
    fit = zilib.fit("y ~ 1 | z", data, "zip", link={"zero": link}, prior="weak")
    assert_allclose(fit.params, mode, atol=1e-5)


def test_the_prior_on_a_latent_class_is_centred_on_the_scale_of_the_counts():
    # Exposures in another unit move every log mean alike, and must move nothing else.
    rng = np.random.default_rng(23)
    data = pd.DataFrame({"y": rng.poisson(rng.choice([2, 7], 40))})
    days, seconds = (
        zilib.fit("y ~ 1", data, "pois_pois", exposure=unit, prior="weak")
        for unit in (1.0, 86400.0)
    )
    assert seconds.llf == pytest.approx(days.llf, abs=1e-6)


def test_the_expected_information_holds_the_priors_curvature():
    # Counts without a zero say next to nothing of the zero part's slope, but the prior bounds it.
    z = np.tile([-1.0, 1.0], 15)
    data = pd.DataFrame({"y": 3 + np.arange(30) % 5, "z": z})
    fit = zilib.fit("y ~ 1 | z", data, "zip", prior="weak", cov="expected")
    assert 0.8 < fit.bse["zero_z"] < 1.25
