"""The four kinds of band, for every family, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import zilib
from tests.bands.data import binary
from tests.families.cases import every_family
from zilib.inference import resampling

GRID = pd.DataFrame({"x": np.linspace(-2, 2, 9)}, index=list("abcdefghi"))
DESIGN = np.column_stack([np.ones(9), GRID["x"]])
METHODS = ["likelihood", "scheffe", "bootstrap", "pointwise"]


@pytest.fixture(scope="module")
def data():
    y, X, _ = binary(0, 800)
    return pd.DataFrame({"y": y, "x": X[:, 1], "unit": np.arange(800) // 8})


@pytest.fixture(scope="module")
def fit(data):
    return zilib.fit("y ~ x", data, "zibernoulli")


def half_widths(band):
    return (logit(band["upper"]) - logit(band["lower"])).to_numpy() / 2


def errors(fit):
    return np.sqrt(np.diag(DESIGN @ fit.cov_params().to_numpy()[:2, :2] @ DESIGN.T))


@pytest.mark.parametrize(
    ("method", "critical"),
    [("pointwise", stats.norm.ppf(0.95)), ("scheffe", np.sqrt(stats.chi2.ppf(0.9, 2)))],
)
def test_wald_bands_follow_the_papers_formula(fit, method, critical):
    eta = DESIGN @ fit.params.to_numpy()[:2]
    expected = expit(eta[:, None] + critical * errors(fit)[:, None] * [0, -1, 1])
    band = zilib.band(fit, GRID, method, level=0.9)
    assert_allclose(band, expected, rtol=1e-10)
    assert list(band) == ["estimate", "lower", "upper"]
    assert band.index.equals(GRID.index)


def test_method_2_as_written_lies_between_the_pointwise_band_and_scheffes(fit):
    band = zilib.band(fit, GRID[4:], "bootstrap", resamples=50, rng=1)
    assert 1.96 < band.attrs["critical"] < np.sqrt(stats.chi2.ppf(0.95, 2))
    assert_allclose(half_widths(band), band.attrs["critical"] * errors(fit)[4:])
    assert band.equals(zilib.band(fit, GRID[4:], "bootstrap", resamples=50, rng=1))
    alone = zilib.band(fit, GRID[:1], "bootstrap", resamples=20, draws=100_000, rng=1)
    assert alone.attrs["critical"] == pytest.approx(1.96, abs=0.02)


def test_the_bootstrap_scale_is_the_spread_of_separate_refits(fit, data):
    counts = resampling.draw_counts(np.random.default_rng(3), 40, len(data))
    designs = [np.column_stack([np.ones(len(data)), data["x"]])]
    drawn = [np.repeat(np.arange(len(data)), each.astype(int)) for each in counts]
    refits = zilib.fit_stack(data["y"].to_numpy()[drawn], [designs[0][drawn]], "zibernoulli")
    band = zilib.band(fit, GRID, "bootstrap", scale="bootstrap", resamples=40, rng=3)
    spread = (refits.params[:, :2] @ DESIGN.T).std(axis=0, ddof=1)
    assert_allclose(half_widths(band), band.attrs["critical"] * spread, rtol=0.02)


@pytest.mark.parametrize("option", ["weights", "cluster", "strata"])
def test_the_bootstrap_honours_frequencies_and_designs(option):
    rng = np.random.default_rng(0)
    unit = np.arange(400) // 5
    frame = pd.DataFrame({"x": rng.normal(size=80)[unit], "w": 4, "unit": unit, "half": unit // 2})
    frame["y"] = rng.poisson(np.exp(0.5 + 0.3 * frame["x"]))
    if option != "weights":
        frame["y"] = frame.groupby("unit")["y"].transform("first")
    options = {"weights": {"weights": "w"}, "cluster": {"cluster": "unit"}}.get(
        option, {"cluster": "unit", "strata": "half"}
    )
    fit = zilib.fit("y ~ x", frame, "poisson", **options)
    scaled = zilib.band(fit, GRID[3:6], "bootstrap", scale="bootstrap", resamples=300, rng=0)
    spread = np.log(scaled["upper"] / scaled["estimate"]) / scaled.attrs["critical"]
    assert_allclose(spread, errors(fit)[3:6], rtol=0.2)


def test_resamples_on_a_boundary_are_counted_and_infinite_ones_left_out():
    frame = pd.DataFrame({"x": np.repeat([0, 1], 20), "y": [1] + [0] * 19 + [1, 2] * 10})
    fit = zilib.fit("y ~ x", frame, "poisson")
    with pytest.warns(zilib.BoundaryWarning, match="left out"):
        facts = zilib.band(fit, frame, "bootstrap", resamples=100, rng=0).attrs
    without_event = resampling.draw_counts(np.random.default_rng(0), 100, 40)[:, 0] == 0
    assert facts["boundary"] == 100 - facts["used"] == without_event.sum()
    assert facts["failed"] == 0


def test_resamples_that_only_lose_their_excess_zeros_are_kept():
    y, X, Z = binary(7, 400, immune=False)
    with pytest.warns(zilib.BoundaryWarning):
        fit = zilib.fit_arrays(y, [X, Z], "zibernoulli")
    facts = zilib.band(fit, [DESIGN], "bootstrap", resamples=60, rng=0).attrs
    counts = resampling.draw_counts(np.random.default_rng(0), 60, 400)
    exact = zilib.fit_stack(y, [X, Z], "zibernoulli", weights=counts, search=False)
    assert facts["boundary"] == (exact.status == "boundary").sum() > 20
    assert facts["used"] == 60


def test_under_separation_only_the_likelihood_band_exists():
    frame = pd.DataFrame({"x": np.repeat([0, 1], 10), "y": [0] * 10 + [0, 1] * 5})
    with pytest.warns(zilib.BoundaryWarning):
        fit = zilib.fit("y ~ x", frame, "binomial", trials=np.ones(20))
    # Ten failures have the deviance -20 log(1 - p).
    expected = [0, 1 - np.exp(-stats.chi2.ppf(0.95, 2) / 20)]
    assert_allclose(zilib.band(fit).iloc[0, 1:], expected, atol=1e-4)
    with pytest.warns(zilib.BoundaryWarning, match="no standard error on 10 rows"):
        assert zilib.band(fit, method="scheffe")["upper"].isna().sum() == 10
    with pytest.raises(zilib.DataError, match="no bootstrap band"):
        zilib.band(fit, method="bootstrap", resamples=20, rng=0)


@every_family
def test_in_large_samples_the_methods_agree(case):
    """A table of expected frequencies stands for a million subjects."""
    family, x = case.family, np.array([-1.0, -0.3, 0.4, 1.0])
    etas = case.points(1) + np.outer(np.eye(len(family.parts))[0], 0.05 * x)
    if family.support == "binary":
        etas[0] += x
    assert family.kernel.under(case.links).feasible(list(etas), case.trials).all()
    outcomes = case.support[:40]
    weights = 1e6 * case.probabilities(etas)[:40]
    frame = pd.DataFrame(
        {"y": outcomes.repeat(4), "x": np.tile(x, len(outcomes)), "w": weights.ravel(), "m": 7}
    ).query("w > 1e-4")
    options = {"trials": "m"} if family.support == "trials" else {}
    start = np.insert(case.points(1)[:, 0], 1, (etas[0, 3] - etas[0, 0]) / 2)
    fit = zilib.fit(
        "y ~ x",
        frame,
        case.name,
        weights="w",
        groups=family.groups,
        start=start,
        search=False,
        **options,
    )
    new = pd.DataFrame({"x": [-1.0, 0.5], "m": 7})
    drawn = zilib.band(fit, new, "bootstrap", scale="bootstrap", resamples=40, draws=20, rng=0)
    wald = zilib.band(fit, new, "scheffe")
    spreads = [(each["upper"] - each["lower"]) / each.attrs["critical"] for each in (drawn, wald)]
    assert_allclose(*spreads, rtol=0.4)  # 3.5 standard errors of a spread from 40 resamples
    for which in (None, "mean"):
        wald, ratio = (zilib.band(fit, new, each, which=which) for each in METHODS[1::-1])
        assert_allclose(wald["estimate"], fit.predict(new, which or family.part_names[0]))
        assert_allclose(ratio["upper"] - ratio["lower"], wald["upper"] - wald["lower"], rtol=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_units_of_a_column_do_not_matter_and_gaps_stay_gaps(fit, data, method):
    options = {"resamples": 30, "rng": 0, "draws": 50_000}
    moved = zilib.fit("y ~ x", data.assign(x=5e4 + 1e4 * data["x"]), "zibernoulli")
    new = pd.DataFrame({"x": [-1.0, np.nan, 1.0, 1.0]})
    band = zilib.band(fit, new, method, **options)
    assert band.isna().all(axis=1).tolist() == [False, True, False, False]
    assert_allclose(zilib.band(moved, 5e4 + 1e4 * new, method, **options), band, atol=3e-3)
    assert zilib.band(fit, new[1:2], method).isna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "shefe"}, "Did you mean 'scheffe'"),
        ({"which": "men"}, "Did you mean 'mean'"),
        ({"level": 95}, "between 0 and 1"),
        ({"scale": "bootstrap"}, "goes with"),
        ({"method": "bootstrap", "resamples": 2.5}, "`resamples`"),
        ({"method": "bootstrap", "rng": "a"}, "`rng`"),
    ],
)
def test_bad_options_are_named(fit, options, message):
    with pytest.raises(zilib.DataError, match=message):
        zilib.band(fit, GRID, **options)


def test_fits_without_a_usable_likelihood_are_refused(fit, data, tmp_path):
    with pytest.raises(zilib.DataError, match="clustered covariance"):
        zilib.band(zilib.fit("y ~ x", data, "zibernoulli", cluster="unit"), GRID, "likelihood")
    with pytest.warns(zilib.ConvergenceWarning):
        unfinished = zilib.fit("y ~ x", data, "zibernoulli", max_iter=1, search=False)
    with pytest.raises(zilib.DataError, match="The fit failed"):
        zilib.band(unfinished, GRID)
    fit.save(tmp_path / "fit.json")
    loaded = zilib.load(tmp_path / "fit.json")
    assert_allclose(zilib.band(loaded, GRID, "scheffe"), zilib.band(fit, GRID, "scheffe"))
    with pytest.raises(zilib.DataError, match="saved file"):
        zilib.band(loaded, GRID, "likelihood")
