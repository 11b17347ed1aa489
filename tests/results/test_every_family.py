"""Everything after the fit, for every registered family.

The data are a family's exact expected frequencies, so the estimates are the true coefficients and
the observed information is the expected one.
"""

import pickle
import warnings
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import zilib
from tests.families.cases import TRIALS, every_family
from zilib.inference import covariance, predict, quantities, residuals

X = np.linspace(-1, 1, 12)
NEW = pd.DataFrame({"x": X, "f": list("ab") * 6, "z": np.cos(7 * X + 1), "m": TRIALS})
EACH = 100_000


def study(case):
    return _study(case.name, case.family.groups, type(case))


@cache
def _study(name, groups, kind):
    case = kind(name, zilib.families.get(name, groups))
    levels = case.points(1)[:, 0]
    slopes = np.zeros((len(levels), len(NEW)))
    size = 1 if case.family.support == "binary" else 0.03
    slopes[0] = size * (X + (NEW["f"] == "b"))
    sides, truth = ["x + f"], [levels[0], size, size]
    if len(levels) > 1:
        slopes[1] = size * NEW["z"]
        sides, truth = [*sides, "z"], [*truth, levels[1], size, *levels[2:]]
    p = case.probabilities(levels[:, None] + slopes)
    outcome, row = np.nonzero(p > 1e-15)
    data = NEW.iloc[row].assign(y=case.support[outcome, 0], w=EACH * p[outcome, row])
    options = {"groups": groups, "trials": None if case.trials is None else "m", "search": False}
    formula = f"y ~ {' | '.join(sides)}"
    fit = zilib.fit(formula, data, name, weights="w", start=truth, **options)
    kept = slice(outcome.max() + 1)
    return SimpleNamespace(fit=fit, data=data, truth=truth, y=case.support[kept, 0], p=p[kept].T)


def by_differences(fit, function):
    """The delta method's standard errors, with the gradient found by moving the coefficients."""
    columns = []
    for move in 1e-6 * np.eye(len(fit.params)):
        moved = (fit._fit.at(fit._fit.params + sign * move) for sign in (1, -1))
        up, down = (np.ravel(function(zilib.Results(each))) for each in moved)
        columns.append((up - down) / 2e-6)
    jacobian = np.transpose(columns)
    return np.sqrt(((jacobian @ fit.cov_params().to_numpy()) * jacobian).sum(axis=1))


@every_family
def test_the_three_informations_agree_when_the_model_holds_exactly(case):
    fit = study(case).fit
    assert fit.status == "interior"
    assert_allclose(fit.params, study(case).truth, atol=1e-6)
    observed = fit.cov_params().to_numpy()
    scale = np.outer(fit.bse, fit.bse)
    expected = covariance.covariance(fit._fit.model, fit._fit.solution, "expected")[0]
    assert_allclose(expected / scale, observed / scale, atol=1e-5)
    # The sandwich squares the weights, so their roots give the outer product of the scores.
    rooted = replace(fit._fit.model, weights=np.sqrt(fit._fit.model.weights))
    robust = covariance.covariance(rooted, fit._fit.solution, "robust")[0]
    assert_allclose(robust / scale, observed / scale, atol=1e-5)


@every_family
def test_predictions_describe_one_distribution(case):
    found = study(case)
    fit, y, p = found.fit, found.y, found.p
    assert_allclose(fit.predict(NEW, "pmf", at=y), p, atol=1e-7)
    assert_allclose(fit.predict(NEW, "cdf", at=y), p.cumsum(axis=1), atol=1e-7)
    assert_allclose(fit.predict(NEW, "prob_zero"), p[:, 0], atol=1e-7)
    for q, quantiles in fit.predict(NEW, "quantile", at=[0.01, 0.5, 0.999]).items():
        assert_array_equal(quantiles, y[(p.cumsum(axis=1) >= q).argmax(axis=1)])
    latent = study(case.ungrouped)
    mean = latent.p @ latent.y
    assert_allclose(fit.predict(NEW), mean, rtol=1e-6)
    assert_allclose(fit.predict(NEW, "positive_mean"), mean / latent.p[:, 1:].sum(1), rtol=1e-6)
    assert_allclose(fit.predict(NEW, "variance"), latent.p @ latent.y**2 - mean**2, rtol=1e-6)


@every_family
def test_intervals_follow_the_joint_delta_method(case):
    fit, new = study(case).fit, NEW.iloc[[0, 7]]
    for which in set(quantities.choices(case.family)) - {"quantile", "posterior"}:
        at = {"pmf": [1], "cdf": [0] if case.family.support == "binary" else [1]}.get(which)
        table = fit.predict(new, which, at=at, interval=True)
        # Predicting for prepared rows spares building the designs for every difference.
        rows = predict.rows_of(fit._fit, new)

        def values(moved, which=which, at=at, rows=rows):
            distribution = moved._fit.distribution(rows)
            if at is None:
                return quantities.evaluate(distribution, which)[0]
            return getattr(distribution, which)(np.array(at))

        assert_allclose(table["se"], by_differences(fit, values), rtol=1e-4, err_msg=which)
        moves = table["se"] > 0  # what cannot vary, as P(Y = 0) without zeros, has no width
        assert (np.sign(table["estimate"] - table["lower"]) == moves).all()
        assert (np.sign(table["upper"] - table["estimate"]) == moves).all()


@every_family
def test_effects_are_differences_of_predictions(case):
    fit = study(case).fit
    changes = [{"x": X + 1e-4}, {"x": X - 1e-4}, {"f": "b"}, {"f": "a"}]
    rows = predict.rows_of(fit._fit, pd.concat([NEW.assign(**change) for change in changes]))

    def means(moved):
        return moved._fit.distribution(rows).quantity("mean")[0].reshape(4, -1).mean(axis=1)

    table, (up, down, b, a) = fit.marginal_effects(["x", "f"]), means(fit)
    assert_allclose(table["estimate"], [(up - down) / 2e-4, b - a], rtol=1e-5)
    errors = by_differences(fit, lambda moved: -np.diff(means(moved))[::2] / [2e-4, 1])
    assert_allclose(table["se"], errors, rtol=1e-2)
    assert_allclose(fit.means("f")["estimate"], [a, b], rtol=1e-6)
    assert_allclose(fit.pairwise("f")[["estimate", "se"]], [[a - b, errors[1]]], rtol=1e-2)


@every_family
def test_the_rows_log_likelihoods_are_those_of_the_true_distribution(case):
    fit, data = study(case).fit, study(case).data
    assert_allclose(fit.loglikeobs(data), np.log(data["w"] / EACH), atol=1e-4)
    assert fit.loglikeobs() @ data["w"].to_numpy() == pytest.approx(fit.llf)
    assert 0 < fit.prsquared < 0.2


@every_family
def test_the_check_passes_the_models_own_draws_and_counts_what_it_says(case):
    truth, new = study(case).fit, NEW.iloc[np.arange(240) % 12].reset_index(drop=True)
    data = new.assign(y=truth.simulate(new, rng=1)[0])
    options = {"groups": case.family.groups, "trials": None if case.trials is None else "m"}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = zilib.fit(truth.formula, data, case.name, search=False, **options)
    table = fit.check(199, rng=1)
    assert table.loc["zeros", "observed"] == (data["y"] == 0).sum()
    assert table.loc["zeros", "expected"] == pytest.approx(fit.predict(which="prob_zero").sum())
    assert table.loc["dispersion", "observed"] == pytest.approx((fit.resid_pearson**2).mean())
    assert (table["pvalue"] > 0.01).sum() >= 2


@every_family
def test_residuals_and_frequencies_have_their_expectations(case):
    fit, weights = study(case).fit, study(case).data["w"].to_numpy()
    pearson = fit.residuals("pearson").to_numpy()
    assert_allclose([np.average(pearson**k, weights=weights) for k in (1, 2)], [0, 1], atol=1e-6)
    table = fit.frequencies()
    assert_allclose(table["expected"], table["observed"], rtol=1e-5, atol=1e-4)
    assert fit.influence()["leverage"].sum() == pytest.approx(len(fit.params), rel=1e-5)
    bars = zilib.plots.rootogram(fit, ax=Figure().add_subplot()).patches
    assert_allclose([bar.get_y() for bar in bars], np.zeros(len(table)), atol=1e-2)


@every_family
def test_quantile_residuals_of_simulated_responses_are_normal(case):
    fit, rng = study(case).fit, np.random.default_rng(0)
    y = fit.simulate(NEW, draws=300, rng=rng).to_numpy().ravel().astype(float)
    rows = fit._fit.distribution(predict.rows_of(fit._fit, NEW)).take(np.repeat(range(12), 300))
    values = residuals.quantile_residuals(rows, y, rng.random(len(y)))
    assert stats.kstest(values, "norm").pvalue > 1e-4


@every_family
def test_a_saved_or_pickled_fit_is_the_same(case, tmp_path):
    fit = study(case).fit
    fit.save(tmp_path / "fit.json")
    unpickled = pickle.loads(pickle.dumps(fit))
    for other in (zilib.load(tmp_path / "fit.json"), unpickled):
        assert other.predict(NEW, interval=True).equals(fit.predict(NEW, interval=True))
        assert str(other.summary()) == str(fit.summary())
    assert unpickled.residuals("pearson").equals(fit.residuals("pearson"))
