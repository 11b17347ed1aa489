"""Beside a smooth the variances are REML's, whose term must not outgrow a bounded likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import zilib
from benchmarks.calibration.design import Design
from benchmarks.calibration.simulation import replication
from zilib.engine.methods import objective
from zilib.engine.random.working import WorkingModel

FORMULA = "y ~ x + w + arm + s(v) | x + b + (1 + x | g)"
SIX_GROUPS = Design(
    "random-47", "zip", "strong", groups=6, balanced=False, random="slope", random_in="zero",
    sd=0.25, smooth="main", smooth_of="between", mean_shift=-0.7,
)  # fmt: skip


@pytest.fixture(scope="module")
def fit():
    return zilib.fit(FORMULA, replication(SIX_GROUPS, 1, 1).data, "zip")


def test_the_zero_parts_effects_do_not_run_away(fit):
    # The true standard deviations are at most 0.25.
    assert fit.status == "interior"
    assert fit.random["estimate"].filter(like="sd(").max() < 3


def test_the_terms_derivatives_where_it_levels_off(fit):
    inner = fit._fit
    integrated = objective(inner.model, inner.settings)
    psi = integrated.theta(inner.params)[0]
    term = WorkingModel(inner.model, integrated.coordinates, psi, integrated.prior).restriction()
    psi[-3:] = 2.5, -1.5, 1.0

    def differences(k):
        return approx_fprime(psi, lambda point: term(point[None], np.zeros(1))[k][0], 1e-7)

    _, gradient, hessian = term(psi[None], np.zeros(1))
    assert np.abs(gradient).max() > 0.01
    assert_allclose(gradient[0], differences(0), atol=1e-5)
    assert_allclose(hessian[0], differences(1), atol=1e-5)
