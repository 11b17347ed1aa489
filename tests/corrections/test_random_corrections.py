"""The corrections in the fits, resamples and checks of models with random effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zilib
from tests.corrections.data import FOLDER, REFERENCE, overdispersed_groups

COPIES = pd.DataFrame({"y": np.tile([0, 1, 2, 2, 3, 3, 4, 6], 5), "g": np.repeat(range(5), 8)})
"""Equal groups, whose effects have no spread, so that a mixed fit is the plain one."""


@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")
def test_a_group_that_is_drawn_twice_has_two_effects():
    # lme4 fitted every resample of these three groups, with a new label for each copy.
    three = REFERENCE["three_groups"]
    fit = zilib.fit("y ~ (1 | g)", pd.DataFrame(three["data"]), "poisson", small_sample=False)
    drawn = fit.bootstrap(30, kind="cluster", rng=23, progress=False).params.to_numpy()
    drawn = drawn[drawn[:, 1] > 0]  # copies of a single group have no spread
    gaps = np.abs(drawn[:, None] - three["resamples"]).max(axis=2)
    assert gaps.min(axis=1).max() < 1e-3
    assert len(set(gaps.argmin(axis=1))) > 3


def test_the_check_allows_for_the_fitting_of_the_parameters():
    # The dispersion parameter is fitted to nearly the statistic that the check tests. Were that
    # ignored, the data would always look typical, and the p-values would crowd towards one.
    rng, pvalues = np.random.default_rng(23), []
    for _ in range(12):
        fit = zilib.fit("y ~ (1 | g)", overdispersed_groups(rng), "negbin")
        pvalues.append(fit.check(99, rng=rng).loc["dispersion", "pvalue"])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("sample", [1, 2])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_ordinary_maximum_is_preferred_to_a_higher_step(sample):
    # One sample's first climb ends at the step, and the other's second.
    data = pd.read_csv(FOLDER / "steps.csv").query("sample == @sample")
    fit, step = (zilib.fit("y ~ (1 | g) | z", data, "zip", search=s) for s in (True, "highest"))
    assert step.llf > fit.llf + 0.5
    assert fit.predict(which="zero").max() < 1e-6
    poisson = REFERENCE["without_inflation"][str(sample)]
    assert_allclose(fit.params[["Intercept", "sd(Intercept | g)"]], poisson, atol=1e-3)


@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")
def test_a_resampled_standard_deviation_of_zero_is_an_estimate():
    drawn = zilib.fit("y ~ (1 | g)", COPIES, "poisson", small_sample=False).bootstrap(
        3, rng=23, progress=False
    )
    assert drawn.params["sd(Intercept | g)"].tolist() == [0, 0, 0]


@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")
def test_a_parametric_bootstrap_draws_each_observation_that_a_weight_stands_for():
    data = overdispersed_groups(np.random.default_rng(23), 8, 4).assign(w=5)
    weighted = zilib.fit("y ~ (1 | g)", data, "poisson", weights="w", small_sample=False)
    repeated = zilib.fit(
        "y ~ (1 | g)", data.loc[data.index.repeat(5)], "poisson", small_sample=False
    )
    drawn = [f.bootstrap(4, kind="parametric", rng=1, progress=False) for f in (weighted, repeated)]
    assert_allclose(drawn[0].params, drawn[1].params, atol=1e-3)


@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")
def test_a_profile_interval_keeps_the_prior_beside_random_effects():
    mixed, plain = (
        zilib.fit(formula, COPIES, "zip", prior="weak").conf_int(
            method="profile", names="zero_Intercept"
        )
        for formula in ("y ~ (1 | g)", "y ~ 1")
    )
    assert np.isfinite(plain).all(axis=None)
    assert_allclose(mixed, plain, rtol=0.2)
