"""The corrections in the fits, resamples and checks of models with random effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zilib
from tests.corrections.data import FOLDER, REFERENCE, overdispersed_groups


@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")
def test_a_group_that_is_drawn_twice_has_two_effects():
    # lme4 fitted every resample of these three groups, with a new label for each copy.
    three = REFERENCE["three_groups"]
    fit = zilib.fit("y ~ (1 | g)", pd.DataFrame(three["data"]), "poisson")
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
