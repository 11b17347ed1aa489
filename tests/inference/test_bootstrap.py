"""The bootstrap against closed forms, one fit at a time, and the information matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import zilib
from tests.hard_data.cases import Case, base, every, quietly
from zilib import _progress
from zilib.inference import replicates, resampling

FRAME = Case("zip").frame()
QUIET = {"rng": 0, "progress": False}


@every()
@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")
def test_a_resample_is_a_fit_to_the_drawn_rows(case):
    fit = base(case)
    found = fit.bootstrap(2, **QUIET)
    counts = resampling.draw_counts(np.random.default_rng(0), 2, fit.nobs)[1]
    start = fit.params if fit.status == "interior" else None
    alone = case.fit(case.frame(), weights=counts, start=start, search=False)
    assert found.status[1] == alone.status
    known = alone.identified
    assert_allclose(found.params.loc[1, known], alone.params[known], atol=2e-3)
    assert not np.isfinite(found.params.loc[1, ~known]).any()


@pytest.mark.parametrize("case", [Case("zib"), Case("zip", grouped=True), Case("gp")], ids=str)
def test_parametric_errors_are_those_of_the_information(case):
    found = base(case).bootstrap(100, kind="parametric", **QUIET)
    assert_allclose(found.bse, base(case).bse, rtol=4 / np.sqrt(2 * 100))


@pytest.mark.parametrize(("kind", "variance"), [("case", FRAME.y.var()), ("parametric", None)])
def test_the_mean_of_a_poisson_has_its_textbook_interval(kind, variance):
    table = FRAME.groupby("y").size().reset_index(name="n")
    found = zilib.fit("y ~ 1", table, "poisson", weights="n").bootstrap(999, kind=kind, **QUIET)
    mean = FRAME.y.mean()
    se = np.sqrt((variance or mean) / len(FRAME)) / mean
    # Four Monte Carlo standard errors, of a standard deviation and of a 2.5% quantile.
    assert_allclose(found.bse, se, rtol=4 / np.sqrt(2 * 999))
    assert_allclose(
        found.conf_int().iloc[0], stats.norm.interval(0.95, np.log(mean), se), 0, 0.34 * se
    )
    assert_allclose(found.cov_params(), [found.bse**2])


def test_clusters_are_drawn_whole_and_within_their_strata():
    strata, cluster = np.repeat([0, 1], [6, 4]), np.array([0, 0, 1, 1, 2, 2, 0, 0, 1, 1])
    counts = resampling.draw_units(np.random.default_rng(0), 50, cluster, strata)
    assert_array_equal(counts[:, ::2], counts[:, 1::2])
    assert_allclose(counts @ np.eye(2)[strata], [[6, 4]] * 50)


def test_a_stratum_of_one_cluster_is_pointed_out():
    fit = zilib.fit("y ~ x", FRAME, "poisson", cluster=FRAME.index // 20, strata=FRAME.index < 20)
    with pytest.warns(UserWarning, match="1 of the strata"):
        fit.bootstrap(2, **QUIET)


def test_an_estimate_at_a_limit_has_no_interval():
    fit = quietly("y ~ 1", pd.DataFrame({"y": np.repeat([0, 1, 2], [5, 20, 10])}), "zip")
    with pytest.warns(zilib.BoundaryWarning):
        table = fit.bootstrap(39, **QUIET).conf_int()
    assert table.isna().to_numpy().tolist() == [[False, False], [True, True]]


def test_a_level_that_is_not_drawn_counts_against_both_ends():
    frame = FRAME.head(60).assign(y=lambda f: f.y + 1, rare=np.arange(60) == 0)
    with pytest.warns(zilib.BoundaryWarning, match="of 99 resamples end on a boundary"):
        found = zilib.fit("y ~ rare", frame, "poisson").bootstrap(99, **QUIET)
    missed = resampling.draw_counts(np.random.default_rng(0), 99, 60)[:, 0] == 0
    assert_array_equal(found.params.iloc[:, 1].isna(), missed)
    assert found.tidy()["finite"].tolist() == [99, 99 - missed.sum()]
    assert found.conf_int().iloc[1].tolist() == [-np.inf, np.inf]


def test_a_coefficient_that_runs_off_counts_as_infinite():
    frame = pd.DataFrame({"y": [0, 1, 2, 3, 4], "n": [16, 18, 16, 9, 4]})
    with pytest.warns(zilib.BoundaryWarning):
        found = zilib.fit("y ~ 1", frame, "zip", weights="n").bootstrap(99, **QUIET)
    assert_array_equal(found.params["zero_Intercept"] == -np.inf, found.status == "boundary")
    lower, upper = found.conf_int().loc["zero_Intercept"]
    assert (lower, np.isfinite(upper)) == (-np.inf, True)


def test_failed_resamples_are_counted_and_left_out():
    fit = base(Case("zip"))
    hasty = zilib.Results(replace(fit._fit, settings=replace(fit._fit.settings, max_iter=1)))
    with pytest.warns(zilib.ConvergenceWarning, match="could not be fitted"):
        found = hasty.bootstrap(20, **QUIET)
    assert_array_equal(found.params["x"].isna(), found.status == "failed")
    assert (found.tidy()["finite"] == 20 - found.counts["failed"]).all()


def test_a_function_of_the_fit_is_applied_to_each_resample():
    found = base(Case("zip")).bootstrap(39, **QUIET)
    table = found.apply(lambda fit: np.exp(fit.params))
    assert_allclose(table[["lower", "upper"]], np.exp(found.params).agg(["min", "max"]).T)
    assert found.conf_int(level=0.99).isna().all(axis=None)
    with pytest.raises(zilib.DataError, match="a number, a vector or a Series"):
        found.apply(lambda fit: fit.tidy())


def test_the_bar_counts_resamples(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "DELAY", 0)
    base(Case("poisson")).bootstrap(replicates.BATCH + 1, rng=0)
    assert "100/101" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "arguments", "cause"),
    [
        ({}, {"kind": "cluster"}, "needs a fit with `cluster`"),
        ({"cluster": "g"}, {"kind": "case"}, "would ignore"),
        ({"weights": "m", "cov": "robust"}, {"kind": "parametric"}, "sampling weights"),
        ({"weights": FRAME.m / 4}, {"kind": "parametric"}, "whole numbers"),
        ({}, {"kind": "cases"}, "Did you mean 'case'"),
        ({}, {"resamples": 9.5}, "whole number"),
        ({}, {"rng": "one"}, "seed"),
    ],
)
def test_what_is_refused(options, arguments, cause):
    with pytest.raises(zilib.DataError, match=cause):
        zilib.fit("y ~ x", FRAME, "poisson", **options).bootstrap(**arguments)
