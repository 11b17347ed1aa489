"""What users stored with commit 6dcdc55 opens, and works. Never regenerate 6dcdc55/."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit

import zilib
from tests.released import objects
from zilib import study, symbolic

FOLDER = Path(__file__).with_name("6dcdc55")
Y, X = objects.rows()


def stored(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.fixture(scope="module")
def today():
    return objects.everything()


def test_every_kind_is_stored_and_can_be_stored_again(today):
    assert {path.stem for path in FOLDER.glob("*.pickle")} == set(today)
    for name, fresh in today.items():
        assert type(pickle.loads(pickle.dumps(stored(name)))) is type(fresh)


@pytest.mark.parametrize("name", ["fit", "own_fit"])
def test_a_stored_zip_has_scipys_likelihood_and_every_tool(name, today):
    fit = stored(name)
    mu, pi = np.exp(X @ fit.params.iloc[:2]), expit(X @ fit.params.iloc[2:])
    p = (1 - pi) * stats.poisson.pmf(Y, mu) + pi * (Y == 0)
    assert_allclose(fit.llf, np.log(p).sum())
    assert_allclose(fit.predict([X, X]), (1 - pi) * mu)
    assert fit.simulate(draws=2, rng=1).shape == (len(Y), 2)
    profile = fit.conf_int(method="profile", names="x1")
    assert_frame_equal(profile, today["fit"].conf_int(method="profile", names="x1"), atol=1e-5)
    assert zilib.lr_test(zilib.fit_arrays(Y, [X], stored("own_family")), stored("own_fit")).df == 1


@pytest.mark.parametrize("name", ["formula_fit", "boundary_fit", "clustered_fit", "grouped_fit"])
def test_a_stored_fit_equals_a_new_one(name, today):
    old, new = stored(name), today[name]
    if name == "clustered_fit":  # the release made no allowance for the clusters' leverage
        y, x = objects.rows()
        new = zilib.fit_arrays(y, [x], "zip", cluster=np.arange(len(y)) // 3, small_sample=False)
    assert (old.status, old.cov_type, old.groups) == (new.status, new.cov_type, new.groups)
    assert_allclose(old.bse, new.bse, rtol=1e-5)
    assert_allclose(old.predict(), new.predict(), rtol=1e-6)
    assert_allclose(old.residuals(rng=1), new.residuals(rng=1), atol=1e-5)
    assert str(old.summary()).splitlines()[0] == str(new.summary()).splitlines()[0]


def test_a_stored_formula_builds_new_rows(today):
    new = pd.DataFrame({"x": [0.0, 1.0], "z": [-1.0, 1.0]})
    assert_allclose(stored("formula_fit").predict(new), today["formula_fit"].predict(new), 1e-6)
    assert stored("elimination").fit.formula == "y ~ x"
    assert stored("elimination").path["term"].tolist() == ["", "z"]


def test_stored_families_fit_and_draw():
    fit = zilib.fit_arrays(Y, [X[:, :1]], stored("own_sampler"))
    assert_allclose(np.exp(fit.params.iloc[0]), Y.mean())
    assert fit.simulate(draws=200, rng=1).to_numpy().mean() == pytest.approx(Y.mean(), rel=0.05)
    rebuilt = symbolic.family("again", stored("distribution"), objects.PARTS)
    for family in (stored("own_family"), rebuilt):
        assert_allclose(zilib.fit_arrays(Y, [X, X], family).llf, stored("fit").llf)


@pytest.mark.parametrize("name", ["bootstrap", "own_bootstrap"])
def test_a_stored_bootstrap_is_reused(name):
    bootstrap = stored(name)
    assert_allclose(bootstrap.bse, bootstrap.params.std())
    assert_allclose(bootstrap.apply(lambda fit: fit.params)["se"], bootstrap.bse)


def test_stored_tests_and_tables(today):
    fit = stored("fit")
    assert f"{fit.llf:.3f}" in stored("summary").as_text()
    assert "toprule" in stored("summary").as_latex()
    assert_allclose(stored("wald_test").statistic, fit.tvalues["x1"] ** 2)
    for name in ("wald_test", "lr_test", "scheme"):
        assert repr(stored(name)) == repr(today[name])
    assert_allclose(stored("stack").bse, today["stack"].bse, rtol=1e-5)
    assert "negative" in str(stored("error"))


def test_stored_studies():
    again = study.run(stored("design"), 4, jobs=1, progress=False)
    assert_frame_equal(stored("run").records, again.records)
    assert_allclose(stored("batch")["u"].mean(axis=1), again.records["estimate"][:2])
    assert stored("comparison").counts()["differs"] == 1


@pytest.mark.parametrize(
    ("make", "name"), [(objects.own_zip, "own_family"), (objects.own_geometric, "own_sampler")]
)
def test_checkpoints_of_an_own_family_stay_in_use(make, name, tmp_path):
    shutil.copytree(FOLDER / "checkpoints", tmp_path / "kept")
    for family in (make(), stored(name)):
        design = objects.own_study(family)
        run = study.run(design, 6, jobs=1, checkpoints=tmp_path / "kept", progress=False)
        assert run.resumed == 6
