"""Groups that hold only zeros beside groups that need no excess zeros."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import zilib
from zilib.engine.random.quadrature import Quadrature, _Piece

BOTH = "y ~ x + (1 | site) | (1 | site)"


def empty_sites(seed, least=0):
    """Thirty sites of ten rows, of which every third is empty."""
    rng = np.random.default_rng(seed)
    site, x = np.repeat(np.arange(30), 10), rng.normal(size=300)
    y = least + rng.poisson(np.exp(1.2 + 0.3 * x + 0.5 * rng.normal(size=30)[site]))
    return pd.DataFrame({"site": site, "x": x, "y": y * (site % 3 != 2)})


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return zilib.fit(*arguments, **options)


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(zilib.BoundaryWarning, match=r"sd\(zero_Intercept \| site\) runs to inf"):
        return zilib.fit(BOTH, empty_sites(0), "zip")


@pytest.mark.parametrize(
    ("family", "limit", "least"),
    [("zip", "poisson", 0), ("zip", "poisson", 1), ("hurdle_poisson", "truncated_poisson", 1)],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_count_part_is_that_of_the_occupied_sites(family, limit, least, seed):
    data = empty_sites(seed, least)
    fit = quietly(BOTH, data, family)
    occupied = zilib.fit("y ~ x + (1 | site)", data.query("site % 3 != 2"), limit)
    names = occupied.params.index
    assert fit.status == "boundary"
    assert "all or nothing" in " ".join(fit.messages)
    assert "lower limit" not in " ".join(fit.messages)
    assert_allclose((fit.params[names] - occupied.params) / occupied.bse, 0, atol=0.1)
    assert_allclose(fit.bse[names], occupied.bse, rtol=0.02)
    assert fit.bse.drop(names).isna().all()
    ratio = fit.params["zero_Intercept"] / fit.params["sd(zero_Intercept | site)"]
    assert_allclose(stats.norm.cdf(ratio), 1 / 3, atol=0.01)
    supremum = occupied.llf + 10 * np.log(1 / 3) + 20 * np.log(2 / 3)
    assert supremum - 1.5 < fit.llf < supremum


def test_the_likelihood_is_the_integral_on_a_fine_grid(fit):
    level, slope, zero, spread, zero_spread = fit.params
    u, v = np.linspace(-7, 7, 141), np.linspace(-7, 7, 1401)
    weights = np.outer(stats.norm.pdf(u) * 0.1, stats.norm.pdf(v) * 0.01)
    excess, total = expit(zero + zero_spread * v), 0
    for _, rows in empty_sites(0).groupby("site"):
        product = weights.copy()
        for x, y in zip(rows.x, rows.y, strict=True):
            count = stats.poisson.pmf(y, np.exp(level + slope * x + spread * u))
            product *= np.outer(count, 1 - excess) + excess * (y == 0)
        total += np.log(product.sum())
    assert_allclose(fit.llf, total, atol=1e-3)


def test_predictions_and_saving(fit, tmp_path):
    data = empty_sites(0)
    means = fit.predict().groupby(data.site).mean()
    assert (means[2::3] < 0.05).all()
    assert_allclose(means.sum(), data.y.sum() / 10, rtol=0.02)
    assert "runs to infinity" in " ".join(str(fit.summary()).split())
    fit.save(tmp_path / "fit.json")
    assert_allclose(zilib.load(tmp_path / "fit.json").predict(data), fit.predict())


def no_inflation():
    """Twenty groups of eight overdispersed counts; one group is empty by chance."""
    rng = np.random.default_rng([2026, 31])
    site, x = np.repeat(np.arange(20), 8), rng.normal(size=(160, 2))
    mu = np.exp(0.7 + 0.3 * x[:, 0] - 0.3 * (x[:, 1] > 0) + 0.5 * rng.normal(size=20)[site])
    y = rng.poisson(mu * rng.gamma(1 / 0.6, 0.6, 160))
    return pd.DataFrame({"site": site, "x": x[:, 0], "y": y})


@pytest.mark.parametrize(("data", "family"), [(empty_sites(3), "zip"), (no_inflation(), "zinb")])
def test_the_limit_takes_few_evaluations_and_few_nodes(monkeypatch, data, family):
    evaluations, cells = [], []
    evaluate, terms = Quadrature.evaluate, _Piece.terms

    def counted(self, *arguments):
        evaluations.append(1)
        return evaluate(self, *arguments)

    def measured(self, base, loadings, effects, order):
        cells.append(len(self.rows) * effects.shape[1])
        return terms(self, base, loadings, effects, order)

    monkeypatch.setattr(Quadrature, "evaluate", counted)
    monkeypatch.setattr(_Piece, "terms", measured)
    assert quietly(BOTH, data, family).status != "failed"
    assert len(evaluations) < 60
    assert sum(cells) < 30_000 * len(data)


def test_a_climb_along_a_ridge_at_the_limit_ends():
    """Here the correlation hardly changes the likelihood, and every step gains next to nothing."""
    data = empty_sites(4).groupby("site").head(3)
    apart, joined = (quietly(BOTH, data, "zip", correlated=each) for each in (False, True))
    assert joined.status == "boundary"
    assert joined._fit.estimates.iterations < 60
    assert joined.llf > apart.llf - 2e-3


def test_the_average_over_sites_counts_the_empty_ones(fit):
    level, _, zero, spread, zero_spread = fit.params
    occupied = stats.norm.cdf(-zero / np.sqrt(zero_spread**2 + np.pi**2 / 3))
    found = fit.predict(pd.DataFrame({"x": [0.0], "site": [0]}), random="average", interval=True)
    assert_allclose(found["estimate"], occupied * np.exp(level + spread**2 / 2), rtol=1e-3)
    # The share of occupied sites adds its binomial error to that of the count part.
    relative = np.sqrt(fit.bse["Intercept"] ** 2 + (1 - occupied) / (30 * occupied))
    assert_allclose(found["se"] / found["estimate"], relative, rtol=0.1)


def test_no_profile_interval_ends_at_the_ceiling(fit):
    ends = fit.conf_int(method="profile")
    assert ends.loc["sd(zero_Intercept | site)", "upper"] == np.inf
    assert ends.loc["zero_Intercept", "lower"] == -np.inf
    assert np.isfinite(ends.loc[["Intercept", "x"]]).all(axis=None)
