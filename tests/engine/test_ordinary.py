"""The default is the best ordinary maximum; a step is taken only for want of one, and is named."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import zilib
from tests.hard_data.cases import every, quietly
from zilib import families

TERMS = "x0 + x1 + x2 + x3"
FULL = f"y ~ {TERMS} | {TERMS}"


def zinb_sample(seed, log_odds=-2.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(500, 4))).add_prefix("x")
    counts = rng.poisson(np.exp(0.7 + 0.3 * data.x1) * rng.gamma(1, 1, 500))
    return data.assign(y=counts * (rng.random(500) > expit(log_odds + data.x0)))


def is_step(fit):
    return bool(fit.messages) and "a step" in fit.messages[0]


def test_a_finite_maximum_is_never_given_up_for_a_step():
    highest = []
    for seed in range(8):
        first, default, top = (
            quietly(FULL, zinb_sample(seed), "zinb", search=s) for s in (False, True, "highest")
        )
        if first.status == "interior":
            assert default.status == "interior"
            assert default.llf > first.llf - 1e-6
        assert top.llf > default.llf - 1e-6
        highest.append(is_step(top) and not is_step(default))
    assert any(highest)


def test_a_start_at_a_step_is_left_for_the_maximum_that_scipy_finds():
    rng = np.random.default_rng(2)
    x = np.linspace(-1, 1, 80)
    y = rng.poisson(2.0, 80) * (rng.random(80) > 0.25)
    y[-4:] = [3, 0, 0, 0]
    data, step = pd.DataFrame({"y": y, "x": x}), [0.5, -3000 * x[-4:-2].mean(), 3000]

    def loss(p):
        pi = expit(p[1] + p[2] * x)
        return -np.log(pi * (y == 0) + (1 - pi) * stats.poisson.pmf(y, np.exp(p[0]))).sum()

    stuck = quietly("y ~ 1 | x", data, "zip", start=step, search=False)
    assert is_step(stuck)
    assert "Leave out `search`" in stuck.messages[0]
    found = zilib.fit("y ~ 1 | x", data, "zip", start=step)
    assert_allclose(found.params, optimize.minimize(loss, [0.5, -1, 0]).x, atol=1e-4)


@pytest.fixture(scope="module")
def stepped():
    """Only the last eight rows are zero, so no finite zero part can do as well."""
    y = np.r_[3 + np.arange(72) % 3, np.zeros(8)]
    return pd.DataFrame({"y": y, "x": np.linspace(-1, 1, 80)})


def test_an_unavoidable_step_is_named_first_and_marked(stepped, tmp_path):
    with pytest.warns(
        zilib.BoundaryWarning, match=r'^The standard errors may be too small.*prior="weak"'
    ):
        fit = zilib.fit("y ~ 1 | x", stepped, "zip")
    with pytest.warns(zilib.BoundaryWarning, match="'zip' ranks first with a part that is a step"):
        table = zilib.compare([zilib.fit("y ~ 1", stepped, "poisson"), fit])
    assert table["note"].str.contains("step").tolist() == [False, True]
    fit.save(tmp_path / "fit.json")
    assert "because of the step" in " ".join(
        str(zilib.load(tmp_path / "fit.json").summary()).split()
    )
    assert zilib.fit("y ~ 1 | x", stepped, "zip", prior="weak").status == "interior"


@pytest.mark.parametrize("inflated", [True, False])
@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_of_zeros_is_separation_and_no_step(level, inflated):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(["a", "b", "c"], 60)})
    y = (1 + rng.binomial(3, 0.5, 180)) * (rng.random(180) > 0.4 * inflated)
    fit = quietly("y ~ 1 | g", data.assign(y=y * (data.g != level)), "zip")
    assert fit.status == "boundary"
    assert "separation" in fit.messages[0]
    assert not is_step(fit)


@pytest.mark.parametrize(
    ("formula", "family", "words"),
    [
        ("y ~ g | g", "zip", "on 100 of the 200 rows: no excess zeros there"),
        ("y ~ g | g", "mzip", "on 100 of the 200 rows: no excess zeros there"),
        ("y ~ g | 0 + g", "negbin", "on 100 of the 200 rows: no overdispersion there"),
    ],
)
def test_a_level_that_needs_only_the_simpler_family_is_not_separation(formula, family, words):
    rng = np.random.default_rng(0)
    plain, inflated = rng.binomial(4, 0.6, 100), rng.poisson(4, 100) * (rng.random(100) > 0.4)
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 100), "y": np.r_[inflated, plain]})
    (message,) = (fit := quietly(formula, data, family)).messages
    assert words in message
    assert "separation" not in message
    alone = quietly("y ~ 1", data[:100], family).llf
    assert_allclose(fit.llf, alone + stats.poisson.logpmf(plain, plain.mean()).sum(), atol=1e-6)
    remedy = {"prior": "weak"} if "prior" in message else {}
    assert zilib.fit(formula if remedy else "y ~ g", data, family, **remedy).status == "interior"


def test_a_level_at_its_limit_does_not_by_itself_start_a_search(monkeypatch):
    """The other level's zero part is well determined, but gains too little to be beyond doubt."""
    counts = [np.repeat(np.arange(5), each) for each in ([50, 83, 46, 16, 5], [76, 60, 40, 18, 6])]
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 200), "y": np.concatenate(counts)})
    highest = quietly("y ~ g | g", data, "zip", search="highest")
    monkeypatch.setattr("zilib.engine.search._Search._explore", lambda *_: pytest.fail("searched"))
    fit = quietly("y ~ g | g", data, "zip")
    assert fit.status == "boundary"
    assert_allclose(fit.llf, highest.llf, atol=1e-6)


@every(lambda case: case.family.nests and not case.grouped)
def test_no_family_ends_below_one_nested_in_it(case):
    frame = case.frame()
    if case.family.support == "binary":
        frame = frame.assign(m=1)
    fit = case.fit(frame, "x")
    for name in case.family.nests:
        options = {"trials": "m"} if families.get(name).support == "trials" else {}
        assert fit.llf > quietly("y ~ x", frame, name, **options).llf - 1e-5, name


@pytest.mark.parametrize("seed", range(4))
def test_a_mixture_with_overdispersion_is_no_lower_than_without(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=200)})
    data["y"] = rng.poisson(np.exp(1 + 0.4 * data.x)) * (rng.random(200) > 0.3)
    small, large = (quietly("y ~ x | x", data, name) for name in ("mpois_pois", "mnb_pois"))
    assert large.llf > small.llf - 1e-5


def test_a_mixture_leaves_a_poor_maximum_for_the_best_that_many_starts_reach():
    """Three groups of counts for two classes: each way to pair them is a maximum."""
    y, ones = np.random.default_rng(0).poisson(np.repeat([1, 20, 60], 60)), [np.ones((180, 1))]
    starts = [[0, 3.7, -0.7], [2.3, 4.1, 0.7]]
    ends = zilib.fit_stack(y, ones, "pois_pois", start=starts, search=False).llf
    assert np.ptp(ends) > 1
    found = zilib.fit_arrays(y, ones, "pois_pois", start=starts[ends.argmin()])
    assert found.llf == pytest.approx(ends.max())


@pytest.mark.parametrize("family", ["mzip", "mzinb"])
@pytest.mark.parametrize("terms", ["x", "C(x < 2)"])
def test_no_mean_rests_on_counts_never_seen(family, terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(0, 6, 600)})
    data["y"] = rng.poisson(3, 600) * (data.x > 1)
    with pytest.warns(zilib.BoundaryWarning, match="never seen"):
        fit = zilib.fit(f"y ~ 1 | {terms}", data, family)
    assert fit.fittedvalues.isna().tolist() == (data.x <= 1).tolist()
    assert not fit.identified["Intercept"]
    assert (fit.simulate(rng=1)[data.x <= 1] == 0).all(axis=None)
    with pytest.raises(zilib.DataError, match="never seen"):
        zilib.band(fit)


def test_a_constraint_does_not_shrink_a_standard_error():
    """Without a zero, the information for omega is n / (1 - omega)^2, and none is shared."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400)})
    data["y"] = rng.poisson(np.exp(2.5 + 0.2 * data.x)).clip(1)
    with pytest.warns(zilib.BoundaryWarning, match="do not take the constraint as known"):
        fit = zilib.fit("y ~ x", data, "zmp")
    assert_allclose(fit.bse["omega_Intercept"], (1 - fit.params["omega_Intercept"]) / 20, rtol=1e-6)
    assert fit.pvalues["omega_Intercept"] > 0.9
    stack = zilib.fit_stack([data.y], [np.column_stack([np.ones(400), data.x])], "zmp")
    assert_allclose(stack.bse[0], fit.bse, rtol=1e-6)


@pytest.mark.parametrize("options", [{"search": "best"}, {"prior": "flat"}, {"prior": True}])
def test_an_unknown_option_is_refused(options, stepped):
    with pytest.raises(zilib.DataError, match=next(iter(options))):
        zilib.fit("y ~ 1", stepped, "zip", **options)
