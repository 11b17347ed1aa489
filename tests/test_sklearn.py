"""The scikit-learn estimator: its checks, pipelines and searches, and zilib without the package."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zilib

sklearn = pytest.importorskip("sklearn")
from sklearn.base import clone  # noqa: E402
from sklearn.compose import make_column_transformer  # noqa: E402
from sklearn.linear_model import PoissonRegressor  # noqa: E402
from sklearn.metrics import mean_poisson_deviance  # noqa: E402
from sklearn.model_selection import (  # noqa: E402
    GridSearchCV,
    KFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.preprocessing import OneHotEncoder, StandardScaler  # noqa: E402
from sklearn.utils.estimator_checks import check_estimator  # noqa: E402

from zilib.sklearn import CountRegressor  # noqa: E402

DATA = zilib.datasets.nmes1988().iloc[::5]
X, Y = DATA[["chronic", "school"]], DATA["visits"]
FRACTIONAL = {
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_n_features_in",
    "check_n_features_in_after_fitting",
    "check_regressor_data_not_an_array",
    "check_regressors_no_decision_function",
    "check_regressors_train",
}
"""The checks whose targets are not whole numbers, and so have no probability as counts."""


class Rounding(CountRegressor):
    """The estimator with its targets made counts, so that every check applies."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, rounded(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, rounded(y), sample_weight)


def rounded(y):
    return np.asarray(y).round() if np.asarray(y).dtype.kind == "f" else y


def failures(estimator):
    found = check_estimator(estimator, on_fail=None)
    assert len(found) > 50
    return {each["check_name"]: each["exception"] for each in found if each["status"] == "failed"}


@pytest.mark.filterwarnings("ignore")  # the checks' data are tiny, and often on a boundary
def test_the_estimator_checks_pass_unless_their_targets_are_fractions():
    failed = failures(CountRegressor())
    assert set(failed) <= FRACTIONAL
    assert all("fractional" in str(error.__cause__ or error) for error in failed.values())
    assert not failures(Rounding())


def test_the_poisson_is_scikit_learns_and_scores_its_log_likelihood():
    weights = np.arange(len(Y)) % 3
    ours = CountRegressor().fit(X, Y, weights)
    theirs = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10).fit(X, Y, weights)
    assert_allclose([ours.intercept_, *ours.coef_], [theirs.intercept_, *theirs.coef_], rtol=1e-6)
    terms = stats.poisson.logpmf(Y, theirs.predict(X))
    assert ours.score(X, Y, weights) == pytest.approx(np.average(terms, weights=weights))
    expected = stats.poisson.pmf([0, 3], theirs.predict(X)[:, None])
    assert_allclose(ours.predict_pmf(X, [0, 3]), expected, rtol=1e-5)


def test_a_search_over_a_pipeline_with_a_full_one_hot_encoding_equals_the_formula():
    columns = make_column_transformer((OneHotEncoder(), ["gender"]), (StandardScaler(), list(X)))
    grid = {"countregressor__family": ["poisson", "zip", "hurdle_negbin"]}
    search = GridSearchCV(make_pipeline(columns, CountRegressor()), grid, cv=2).fit(DATA, Y)
    assert search.best_params_ == {"countregressor__family": "hurdle_negbin"}
    formula = "visits ~ gender + chronic + school | gender + chronic + school"
    scores = [
        zilib.fit(formula, DATA.iloc[train], "hurdle_negbin").loglikeobs(DATA.iloc[test]).mean()
        for train, test in KFold(2).split(DATA)
    ]
    assert search.best_score_ == pytest.approx(np.mean(scores))


def test_parts_take_their_own_features_and_an_exposure_is_routed():
    data = DATA.assign(t=1 + np.arange(len(Y)) % 3)
    with sklearn.config_context(enable_metadata_routing=True):
        model = CountRegressor("zip", features={"zero": ["school"]})
        model.set_fit_request(exposure=True).set_score_request(exposure=True)
        split = [(np.arange(600), np.arange(600, len(Y)))]
        (score,) = cross_val_score(model, X, Y, cv=split, params={"exposure": data["t"]})
    fit = zilib.fit("visits ~ chronic + school | school", data[:600], "zip", exposure="t")
    assert score == pytest.approx(fit.loglikeobs(data[600:]).mean())
    with pytest.raises(zilib.DataError, match="Did you mean 'school'"):
        CountRegressor("zip", features={"zero": ["shool"]}).fit(X, Y)


def test_an_exposure_in_a_column_reaches_scorers_pipelines_and_cross_val_predict():
    data = DATA.assign(t=1.0 + np.arange(len(Y)) % 3)
    rows, expected = data[["t", "chronic", "school"]], np.empty(len(Y))
    for train, test in KFold(2).split(data):  # a weighted Poisson fit to the rates is the same
        some, t = rows.iloc[train], data["t"].iloc[train]
        rates = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10)
        rates.fit(some[list(X)], Y.iloc[train] / t, sample_weight=t)
        expected[test] = rates.predict(X.iloc[test]) * data["t"].iloc[test]
    scaled = make_column_transformer((StandardScaler(), list(X)), remainder="passthrough")
    named = clone(scaled).set_output(transform="pandas")
    for model in (
        CountRegressor(exposure="t"),
        make_pipeline(scaled, CountRegressor(exposure=-1)),
        make_pipeline(named, CountRegressor(exposure="remainder__t")),
    ):
        assert_allclose(cross_val_predict(model, rows, Y, cv=2), expected, rtol=1e-5)
    model = CountRegressor(exposure="t")
    scores = cross_val_score(model, rows, Y, cv=2, scoring="neg_mean_poisson_deviance")
    deviances = [mean_poisson_deviance(Y.iloc[k], expected[k]) for _, k in KFold(2).split(data)]
    assert_allclose(-scores, deviances, rtol=1e-5)
    model.fit(rows, Y)
    assert model.coef_[0] == 0
    assert_allclose(model.predict(rows, exposure=1) * data["t"], model.predict(rows))
    for steps, advice in [(scaled, "give a position"), (named, "renamed it 'remainder__t'")]:
        with pytest.raises(zilib.DataError, match=advice):
            make_pipeline(steps, model).fit(rows, Y)
    with pytest.raises(zilib.DataError, match="leave it out of `fit`"):
        model.fit(rows, Y, exposure=data["t"])


def test_trials_and_an_offset_may_be_columns_too():
    data = DATA.assign(n=9 + np.arange(len(Y)) % 3, o=np.arange(len(Y)) % 2 / 4, y=Y.clip(0, 9))
    rows = data[["chronic", "n", "o"]]
    model = CountRegressor("zib", trials="n", offset=2).fit(rows, data["y"])
    fit = zilib.fit("y ~ chronic | chronic", data, "zib", trials="n", offset="o")
    assert_allclose(model.predict(rows), fit.predict(), rtol=1e-6)
    assert model.score(rows, data["y"]) == pytest.approx(fit.llf / len(Y))


def test_an_estimator_pickled_before_those_parameters_existed_still_works():
    model = CountRegressor().fit(X, Y)
    expected = model.predict(X)
    for name in ("exposure", "offset", "trials", "_roles"):
        del vars(model)[name]
    assert_allclose(model.predict(X), expected)
    assert_allclose(clone(model).fit(X, Y).predict(X), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", zilib.families.FAMILIES)
def test_every_family_scores_its_own_rows_by_its_likelihood(name):
    family, x, y = zilib.families.get(name), X[:200], Y[:200]
    y = y.clip(int(family.truncated), {"counts": None, "trials": 9, "binary": 1}[family.support])
    known = {"trials": 9} if family.support == "trials" else {}
    model = CountRegressor(name, search=False).fit(x, y, **known)
    assert 200 * model.score(x, y, **known) == pytest.approx(model.results_.llf)


WITHOUT = """
import sys
sys.modules["sklearn"] = None
import zilib
assert not {"sympy", "matplotlib", "zilib.sklearn"} & set(sys.modules)
assert zilib.symbolic.family and not hasattr(zilib, "nothing")
from tools.reference import reference
print(reference(zilib))
try:
    zilib.sklearn.CountRegressor()
except ImportError as error:
    assert "pip install" in str(error)
else:
    sys.exit("no error")
"""


def test_zilib_and_its_reference_page_do_without_scikit_learn():
    from tools.reference import reference

    command = [sys.executable, "-X", "utf8", "-c", WITHOUT]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "CountRegressor.score" in done.stdout
    assert done.stdout.strip() == reference(zilib).strip()
