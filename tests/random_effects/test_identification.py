"""Variance parameters that the design cannot identify.

Which ones they are is worked out by hand for each design, and by brute force: the rank of the
derivatives of the dense covariance matrix of the rows.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from zilib.engine.parameters import covariances, of_model
from zilib.engine.random.identification import identify, scale_is_open
from zilib.inputs import from_formula

RNG = np.random.default_rng(2)
G = np.repeat(np.arange(24), 6)
DATA = pd.DataFrame(
    {
        "g": G,
        "twin": 100 - G,
        "site": G // 6,
        "item": np.tile(np.arange(6), 24),
        "pair": np.arange(144) // 2,
        "time": np.arange(144) % 2,
        "arm": np.where(G % 2, "drug", "placebo"),
        "year": 2000 + G % 2,
        "dose": G % 3,
        "age": RNG.normal(50, 10, 24)[G],
        "x": RNG.normal(size=144),
        "f": np.tile(list("abc"), 48),
    }
)
DATA["y"] = RNG.poisson(np.exp(1 + 0.7 * RNG.normal(size=24)[G] + 0.3 * DATA["x"]))
DATA["event"] = (DATA["y"] > 2) * 1

ARM = "arm[T.placebo]"
LOST = {
    "y ~ arm + (1 + arm | g)": (
        [f"sd({ARM} | g)", f"cor(Intercept, {ARM} | g)"],
        "constant within",
    ),
    "y ~ (0 + arm | g)": (["cor(arm[drug], arm[placebo] | g)"], "constant within"),
    "y ~ (1 + year | g)": (
        ["sd(Intercept | g)", "sd(year | g)", "cor(Intercept, year | g)"],
        r"\(0 \+ C\(year\) \|\| g\)",
    ),
    "y ~ C(site) + (1 | site/g)": (["sd(Intercept | site)"], r"twice.*\(1 \| site:g\)"),
    "y ~ poly(site, 3) + (1 | site)": (["sd(Intercept | site)"], "own intercept"),
    "y ~ C(twin) + (1 + x | g)": (["sd(Intercept | g)", "cor(Intercept, x | g)"], "twice"),
    "y ~ C(site):x + (1 + x || site)": (["sd(x | site)"], "own coefficient of x"),
    "y ~ (1 | g) + (0 + arm || twin)": (
        ["sd(Intercept | g)", "sd(arm[drug] | twin)", "sd(arm[placebo] | twin)"],
        "same groups",
    ),
    "y ~ (1 | g) + (1 | g:time) + (1 | item) + (0 + I(1 - 2 * time) | g)": (
        ["sd(Intercept | g)", "sd(I(1 - 2 * time) | g)", "sd(Intercept | g:time)"],
        "same variances",
    ),
    "event ~ time + (1 + time | pair)": (
        ["sd(Intercept | pair)", "sd(time | pair)", "cor(Intercept, time | pair)"],
        "one binary event",
    ),
    "y ~ (1 | site) | C(site) + (1 | site)": (["sd(zero_Intercept | site)"], "zero part"),
}
SOUND = [
    "y ~ x + (1 | g)",
    "y ~ arm + (0 + arm || g)",
    "y ~ arm + (1 + arm || g)",
    "y ~ arm + age + (1 + x | g) + (1 | item)",
    "y ~ (1 + I(x + 2000) | g)",
    "y ~ (1 + I(x + 2000) || g)",
    "y ~ (1 + I(x / 1e9) | site/g)",
    "y ~ site + (1 | site)",
    "y ~ C(site) + (0 + x | site)",
    "y ~ (0 + f | g)",
    "y ~ time + (1 + time | pair)",
    "event ~ time + (1 | pair)",
    "event ~ (1 + time | g)",
    "y ~ s(site) + (1 | site)",
    "y ~ C(site) + (1 | g) | (1 | site)",
]


def model_of(formula, data=DATA, **options):
    family = "binomial" if formula.startswith("event") else "zip"
    return from_formula(formula, data, family, warn=False, **options).model


def lost_names(model):
    names = np.array([each.name for each in of_model(model)])
    return names[model.slices[-1].stop :][identify(model).lost]


@pytest.mark.parametrize("formula", LOST)
def test_the_lost_parameters_and_their_cause(formula):
    model = model_of(formula)
    assert lost_names(model).tolist() == LOST[formula][0]
    assert pd.Series(identify(model).messages).str.contains(LOST[formula][1]).any()


@pytest.mark.parametrize("formula", SOUND)
def test_nothing_is_said_of_a_sound_design(formula):
    found = identify(model_of(formula))
    assert not found.lost.any()
    assert not found.messages


def test_a_slope_of_a_covariate_with_many_values_between_levels_is_reported():
    found = identify(model_of("y ~ age + (1 + age | g)"))
    assert not found.lost.any()
    assert "age is constant within each level" in found.messages[0]


def test_weights_count_as_repeated_rows():
    formula = "event ~ time + (1 + time | pair)"
    assert not len(lost_names(model_of(formula, weights=2)))
    crossover = DATA.assign(arm=DATA["arm"].where(DATA["item"] > 0, "drug"))
    formula = "y ~ arm + (1 + arm | g)"
    assert not len(lost_names(model_of(formula, crossover)))
    assert len(lost_names(model_of(formula, crossover, weights=1 * (DATA["item"] > 0)))) == 2


def by_brute_force(model, rng):
    groupings = model.covariates.random
    structures = [each.structure for each in groupings]
    size = len(of_model(model)) - model.slices[-1].stop
    residual = linalg.null_space(model.designs[0].T)
    derivatives = sum(
        np.einsum("ia,pab,jb->pij", g.design, slopes, g.design) * np.equal.outer(g.codes, g.codes)
        for g, (_, slopes) in zip(
            groupings, covariances(structures, rng.uniform(0.2, 0.4, size)), strict=True
        )
    )
    flat = (residual.T @ derivatives @ residual).reshape(size, -1)
    left, singular, _ = np.linalg.svd(flat, full_matrices=False)
    return np.linalg.norm(left[:, singular < 1e-8], axis=1) > 1e-6


def test_random_small_designs_agree_with_the_rank_of_the_dense_covariance():
    rng, outcomes = np.random.default_rng(0), []
    fixed = ["1", "x", "C(g)", "C(h)", "C(g):x", "arm", "C(g) + time", "C(site) * time"]
    effects = ["1 |", "1 + x |", "1 + arm |", "0 + arm |", "1 + time ||", "1 + time + arm |"]
    for _ in range(60):
        data = DATA[DATA["g"] < 8].assign(h=rng.integers(3, size=48), site=G[:48] // 4)
        one, two = rng.choice(["g", "h", "site", "g:time"], 2, replace=False)
        terms = f"({rng.choice(effects)} {one}) + ({rng.choice(effects)} {two})"
        model = from_formula(f"y ~ {rng.choice(fixed)} + {terms}", data, "poisson").model
        outcomes.append(by_brute_force(model, rng))
        np.testing.assert_array_equal(identify(model).lost, outcomes[-1], terms)
    assert 15 < sum(each.any() for each in outcomes) < 55


def test_only_single_binary_events_leave_a_scale_open():
    found = [formula for formula in (*LOST, *SOUND) if scale_is_open(model_of(formula))]
    assert found == ["event ~ time + (1 + time | pair)"]
