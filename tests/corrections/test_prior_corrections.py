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
