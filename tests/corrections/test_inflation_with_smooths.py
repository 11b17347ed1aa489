"""Likelihood-ratio and zero tests of fits with smooths, against SciPy's penalized maxima."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import zilib
from zilib.inference.fit import unwrap


def sample(share, rows=240):
    rng = np.random.default_rng(35)
    v, w, g = rng.random(rows), rng.normal(size=rows), np.arange(rows) % 20
    mean = np.exp(0.8 + 0.6 * np.sin(2 * np.pi * v) + 0.1 * w + 0.2 * rng.normal(size=20)[g])
    y = rng.poisson(mean) * (rng.random(rows) >= share)
    return pd.DataFrame({"y": y, "v": v, "w": w, "g": g})


DATA = sample(0.12)


def fit(formula, family="poisson", data=DATA):
    with warnings.catch_warnings(action="ignore"):
        return zilib.fit(formula, data, family)


def penalised(result):
    """Return a fit's count design, and the diagonal of the penalty on its coefficients."""
    model = unwrap(result).model
    (smooth,), design = model.smooths, model.designs[0]
    penalty = np.zeros(design.shape[1])
    penalty[smooth.bends] = smooth.smoothing
    return design, penalty


def highest(design, penalty, modified=False):
    """Return the maximum of a penalized Poisson likelihood, and omega if the zeros are modified."""
    y, scale = DATA.y.to_numpy(), np.sqrt(penalty + (design**2).sum(axis=0))

    def loss(at):
        b, omega = at[:-1] / scale, at[-1] / 30 * modified
        p = omega * (y == 0) + (1 - omega) * stats.poisson.pmf(y, np.exp(design @ b))
        return penalty @ b**2 / 2 - np.log(np.maximum(p, 1e-300)).sum()

    best = optimize.minimize(loss, np.r_[scale[0] * 0.8, np.zeros(len(scale))], method="BFGS")
    return -best.fun, best.x[-1] / 30


def test_inflation_is_tested_under_the_larger_fits_penalty():
    plain, inflated = fit("y ~ w + s(v)"), fit("y ~ w + s(v)", "zip")
    design, penalty = penalised(inflated)
    twice = 2 * (highest(design, penalty, modified=True)[0] - highest(design, penalty)[0])
    test = zilib.lr_test(plain, inflated)
    assert_allclose([test.statistic, test.pvalue], [twice, stats.chi2.sf(twice, 1) / 2], rtol=1e-3)
    assert abs(twice - 2 * (inflated.llf - plain.llf)) > 0.05


def test_a_parametric_term_is_tested_beside_a_smooth():
    large = fit("y ~ w + s(v)")
    design, penalty = penalised(large)
    others = large.params.index != "w"
    twice = 2 * (highest(design, penalty)[0] - highest(design[:, others], penalty[others])[0])
    test = zilib.lr_test(fit("y ~ s(v)"), large)
    assert_allclose([test.statistic, test.pvalue], [twice, stats.chi2.sf(twice, 1)], rtol=1e-3)


def test_zero_tests_keep_the_fits_penalty():
    plain = fit("y ~ w + s(v)")
    design, penalty = penalised(plain)
    top, omega = highest(design, penalty, modified=True)
    mean, zeros = plain.predict().to_numpy(), DATA.y.to_numpy() == 0
    shared = design.T @ mean
    explained = shared @ np.linalg.solve((design.T * mean) @ design + np.diag(penalty), shared)
    score = (zeros @ np.exp(mean) - len(mean)) ** 2 / (np.expm1(mean).sum() - explained)
    tests = zilib.zero_tests(plain, bootstrap=19, rng=1, progress=False)
    expected = [2 * (top - highest(design, penalty)[0]), score]
    assert_allclose(tests["statistic"][["lr", "score"]], expected, rtol=1e-3)
    assert_allclose(tests.attrs["omega"], omega, rtol=1e-2)
    assert tests.loc["lr", "bootstrap_pvalue"] == 0.05


@pytest.mark.parametrize(("share", "found"), [(0.0, False), (0.2, True)])
def test_inflation_is_tested_beside_a_smooth_and_random_effects(share, found):
    pair = [fit("y ~ s(v) + (1 | g)", name, sample(share)) for name in ("poisson", "zip")]
    assert (zilib.lr_test(*pair).pvalue < 0.01) == found
    if found:
        test = zilib.lr_test(*pair, bootstrap=4, rng=1, progress=False)
        assert test.pvalue == 1 / 5
        assert (test.draws < stats.chi2.isf(0.001, 1)).all()


def test_a_new_smooth_needs_the_bootstrap():
    pair = fit("y ~ w + v"), fit("y ~ w + s(v)")
    with pytest.raises(zilib.DataError, match=r"only the larger model has the smooth s\(v\)"):
        zilib.lr_test(*pair)
    test = zilib.lr_test(*pair, bootstrap=9, rng=1, progress=False)
    # The samples are straight, and a smoothness that is chosen afresh mostly finds that.
    assert test.pvalue == 0.1
    assert np.median(test.draws) < 1


def test_another_basis_is_not_nested():
    with pytest.raises(zilib.DataError, match="not nested"):
        zilib.lr_test(fit("y ~ s(v, k=6)"), fit("y ~ w + s(v)"))
