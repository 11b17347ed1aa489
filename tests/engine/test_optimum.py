"""The engine ends at a maximum, also where that is a limit."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

import zilib

pytestmark = pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")


def zip_loglik(params, y, x):
    mu, pi = np.exp(x @ params[:2]), expit(x @ params[2:])
    return np.log(pi * (y == 0) + (1 - pi) * stats.poisson.pmf(y, mu)).sum()


def test_many_rows_start_from_a_sample_and_end_at_the_optimum():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(24_000), rng.normal(size=24_000)])
    y = rng.poisson(np.exp(x @ [1.0, 0.3])) * (rng.random(24_000) > expit(x @ [-1.0, 0.5]))
    fit = zilib.fit_arrays(y, [x, x], "zip")
    params = fit.params.to_numpy()
    assert fit.llf == pytest.approx(zip_loglik(params, y, x), rel=1e-12)
    for step in np.diag(0.01 * fit.bse):
        slope = zip_loglik(params + step, y, x) - zip_loglik(params - step, y, x)
        assert abs(slope) < 1e-6


def test_a_column_that_the_sample_misses_is_still_fitted():
    rng = np.random.default_rng(1)
    rare = np.zeros(24_000)
    rare[[5, 6]] = 1
    y = rng.poisson(2.0, 24_000) + 1
    fit = zilib.fit_arrays(y, [np.column_stack([np.ones(24_000), rare])], "poisson")
    means = [y[rare == 0].mean(), y[rare == 1].mean()]
    np.testing.assert_allclose(np.exp(fit.params.cumsum()), means, rtol=1e-8)


def test_zeros_at_the_edge_of_the_data_are_found():
    """The supremum declares the last three rows certain zeros and fits a Poisson to the rest."""
    rng = np.random.default_rng(2)
    x = np.column_stack([np.ones(80), np.linspace(-1, 1, 80)])
    y = rng.poisson(2.0, 80)
    y[:6], y[-4:] = [1, 0, 0, 2, 0, 0], [3, 0, 0, 0]
    fit = zilib.fit_arrays(y, [x[:, :1], x], "zip", search="highest", small_sample=False)
    assert fit.status == "boundary"
    assert "separation" in fit.messages[0]
    assert fit.llf == pytest.approx(stats.poisson.logpmf(y[:-3], y[:-3].mean()).sum(), abs=1e-7)
    assert fit.bse.iloc[0] == pytest.approx(y[:-3].sum() ** -0.5, rel=1e-6)


def test_an_active_constraint_agrees_with_a_general_optimiser():
    rng = np.random.default_rng(3)
    x = np.column_stack([np.ones(120), rng.uniform(0, 1, 120)])
    y = rng.poisson(np.exp(x @ [0.0, 0.8]))
    y = np.where((y == 0) & (np.arange(120) > 10), 1, y)

    def zero(params):
        return params[2] + (1 - params[2]) * np.exp(-np.exp(x @ params[:2]))

    def loss(params):
        positive = (1 - params[2]) * stats.poisson.pmf(y, np.exp(x @ params[:2]))
        return -np.log(np.where(y == 0, zero(params), positive).clip(1e-300)).sum()

    peer = optimize.minimize(
        loss, [0.2, 0.5, 0.0], method="SLSQP", constraints={"type": "ineq", "fun": zero}, tol=1e-12
    )
    fit = zilib.fit_arrays(y, [x], "zmp")
    assert zero(peer.x).min() < 1e-7
    assert fit.status == "boundary"
    assert fit.llf == pytest.approx(-peer.fun, abs=1e-6)
    np.testing.assert_allclose(fit.params, peer.x, atol=1e-4)


def test_a_boundary_is_reached_promptly():
    y = np.random.default_rng(4).binomial(3, 0.6, 500)
    with pytest.warns(zilib.BoundaryWarning, match="no excess zeros"):
        fit = zilib.fit_arrays(y, [np.ones((500, 1))], "zip", max_iter=12)
    assert fit.llf == pytest.approx(stats.poisson.logpmf(y, y.mean()).sum(), abs=1e-8)


def test_running_out_of_iterations_is_a_failure():
    y = np.random.default_rng(5).poisson(3.0, 100)
    with pytest.warns(zilib.ConvergenceWarning, match="No maximum was found in 2 iterations"):
        fit = zilib.fit_arrays(
            y, [np.ones((100, 1))], "poisson", start=[9.0], max_iter=2, search=False
        )
    assert not fit.converged
    assert fit.bse.isna().all()


def test_a_limit_that_comes_early_is_named():
    """With every answer in the open group, a mean of about 60 already stands for infinity."""
    with pytest.warns(zilib.BoundaryWarning, match="mean part is at its upper limit"):
        zilib.fit_arrays(np.full(50, 10), [np.ones((50, 1))], "poisson", groups=[0, 3, 6, 10])
