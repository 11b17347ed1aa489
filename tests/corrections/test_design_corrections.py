"""What clusters, sampling weights and a finite number of resamples change in each result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zilib
from tests.corrections.data import overdispersed_groups

DATA = overdispersed_groups(np.random.default_rng(23), 8, 10).assign(x=np.cos(np.arange(80)))


def test_a_constant_part_has_students_interval_under_clusters():
    fit = zilib.fit("y ~ 1", DATA, "poisson", cluster="g")
    means = DATA.groupby("g")["y"].mean()
    half = stats.t.ppf(0.975, 7) * means.sem() / means.mean()
    ends = fit.constants[["lower", "upper"]].iloc[0]
    assert_allclose(ends, means.mean() * np.exp([-half, half]), rtol=1e-6)


def test_scheffes_band_uses_the_f_distribution_under_clusters():
    fit, new = zilib.fit("y ~ x", DATA, "poisson", cluster="g"), pd.DataFrame({"x": [-1, 0, 1]})
    band, df = zilib.band(fit, new, "scheffe"), fit.wald_test("x = 0").df_design
    half = np.log(band["upper"] / band["estimate"]).iloc[1]
    assert half / fit.bse["Intercept"] == pytest.approx(np.sqrt(2 * stats.f.ppf(0.95, 2, df)))


def test_clusters_without_weight_give_no_degrees_of_freedom():
    fit = zilib.fit("y ~ 1", DATA, "poisson", cluster="g", weights=1.0 * (DATA["g"] < 5))
    assert fit.wald_test("Intercept = 0").df_design == 4


def test_cooks_distance_ignores_the_unit_of_sampling_weights():
    weights = 1.0 + np.arange(80) % 3
    few, many = (
        zilib.fit("y ~ x", DATA, "poisson", weights=unit * weights, cov="robust").influence()
        for unit in (1, 1000)
    )
    assert_allclose(few["cooks_distance"], many["cooks_distance"], rtol=1e-5)


def test_a_percentile_interval_takes_the_order_statistics_of_davison_and_hinkley():
    # Of 99 resamples, a 90% interval runs from the 5th to the 95th: (99 + 1) * 0.05 from each end.
    drawn = zilib.fit("y ~ x", DATA, "poisson").bootstrap(99, rng=23, progress=False)
    assert_allclose(drawn.conf_int(level=0.9).T, np.sort(drawn.params, axis=0)[[4, 94]])


def test_a_case_bootstrap_draws_the_observations_that_frequencies_stand_for():
    table = pd.DataFrame({"y": [0, 1, 2, 3, 4], "w": [200, 300, 250, 150, 100]})
    y = np.repeat(table["y"], table["w"])
    drawn = zilib.fit("y ~ 1", table, "poisson", weights="w").bootstrap(200, rng=23, progress=False)
    assert drawn.bse.iloc[0] == pytest.approx(y.sem() / y.mean(), rel=0.15)


def test_a_bootstrap_p_value_counts_ties_and_the_observed_sample():
    # Among so few small counts, many simulated samples have the observed statistic exactly.
    data = pd.DataFrame({"y": [0, 0, 1, 1, 3, 2], "x": [0, 0, 0, 1, 1, 1]})
    small, large = (zilib.fit(formula, data, "poisson") for formula in ("y ~ 1", "y ~ x"))
    test = zilib.lr_test(small, large, bootstrap=399, rng=23, progress=False)
    tied = np.isclose(test.draws, test.statistic)
    assert tied.any()
    reached = (tied | (test.draws > test.statistic)).sum()
    assert test.pvalue == pytest.approx((1 + reached) / (1 + np.isfinite(test.draws).sum()))


def test_the_check_does_not_test_the_zeros_that_a_hurdle_fits_exactly():
    fit = zilib.fit("y ~ x", DATA, "hurdle_negbin")
    assert [fit.check(99, rng=seed).loc["zeros", "pvalue"] for seed in range(3)] == [1, 1, 1]
