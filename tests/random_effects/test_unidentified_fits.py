"""Fits whose design leaves variance parameters open, against the fits that their advice gives."""

import numpy as np
import pytest

import zilib
from tests.random_effects.data import quietly
from tests.random_effects.test_identification import DATA, lost_names, model_of


@pytest.mark.parametrize("more", ["", " + (1 | item)"])
@pytest.mark.parametrize("term", ["(1 + arm | g)", "(0 + arm | g)"])
def test_a_fit_withholds_what_is_lost_and_keeps_the_rest(term, more, tmp_path):
    with pytest.warns(zilib.BoundaryWarning, match=r"cannot identify.*\(0 \+ arm \|\| g\)"):
        fit = zilib.fit(f"y ~ arm + {term}{more}", DATA, "poisson")
    advised = quietly(f"y ~ arm + (0 + arm || g){more}", DATA, "poisson")
    lost = list(lost_names(model_of(fit.formula)))
    fit.save(tmp_path / "fit.json")
    for each in (fit, zilib.load(tmp_path / "fit.json")):
        assert each.status == "boundary"
        assert each.random.loc[lost].isna().all(axis=None)
        assert each.llf == pytest.approx(advised.llf, abs=1e-3)
        np.testing.assert_allclose(each.bse[:3], advised.bse[:3], rtol=0.01)
    np.testing.assert_allclose(fit.means("arm")["se"], advised.means("arm")["se"], rtol=0.01)
    assert "one direction" not in " ".join(fit.messages)
    with pytest.warns(zilib.BoundaryWarning, match="4 of 4 resamples"):  # and none fails
        assert fit.bootstrap(4, rng=0, progress=False).bse[lost].isna().all()


def test_a_factor_both_fixed_and_random_is_not_said_to_vary_by_chance():
    with pytest.warns(zilib.BoundaryWarning, match=r"C\(site\)\[T.1\].*in the model twice"):
        fit = zilib.fit("y ~ C(site) + (1 | site/g)", DATA, "poisson")
    assert not {"chance", "Consider"} & set(str(fit.summary()).split())
    assert np.isnan(fit.bse["sd(Intercept | site)"])
    advised = zilib.fit("y ~ C(site) + (1 | site:g)", DATA, "poisson", integration="laplace")
    np.testing.assert_allclose(fit.bse.dropna(), advised.bse, rtol=1e-3)


def test_a_slope_between_levels_warns_but_keeps_its_error():
    with pytest.warns(UserWarning, match="dose is constant within each level"):
        fit = zilib.fit("y ~ dose + (1 + dose | g)", DATA, "poisson")
    assert fit.identified["sd(dose | g)"]


@pytest.mark.parametrize("seed", range(12))
def test_two_standard_deviations_of_zero_are_not_a_correlation_of_one(seed):
    rng = np.random.default_rng(seed)
    data = DATA.assign(x=rng.normal(size=144), y=rng.binomial(4, 0.8, 144))  # less than Poisson
    fit = quietly("y ~ x + (x | g)", data, "poisson")
    assert fit.random["estimate"].tolist()[:2] == [0, 0]
    assert np.isnan(fit.random["estimate"].iloc[2])
    assert "one direction" not in " ".join(fit.messages)


def test_binary_pairs_with_a_slope_are_named_without_a_long_quadrature():
    with pytest.warns(zilib.BoundaryWarning, match="one binary event.*do not use those either"):
        fit = zilib.fit("event ~ time + (1 + time | pair)", DATA, "binomial")
    assert fit.bse.iloc[2:].isna().all()
    assert "Laplace" in str(fit.summary())
