"""A stack of problems gives what its problems give one at a time."""

import numpy as np
import pytest

import zilib
from zilib import families
from zilib.engine import solve
from zilib.inputs import from_arrays

LEVELS = {"alpha": -0.7, "phi": 1.3, "omega": 0.15, "class1": -0.5, "class2": 2.0, "mean": 1.5}


def problems(name, count=4, size=150):
    family, rng = families.get(name), np.random.default_rng(7)
    x = np.stack([np.ones((count, size)), rng.normal(size=(count, size))], axis=-1)
    etas = [np.full((count, size), LEVELS.get(part.name, -0.4)) for part in family.parts]
    etas[0] = etas[0] + 0.4 * x[..., 1] + (family.parts[0].name == "count") * 1.6
    trials = rng.integers(3, 9, (count, size)).astype(float) if family.support == "trials" else None
    links = [part.link for part in family.parts]
    return family.draw(links, etas, trials, rng), x, trials


@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")
@pytest.mark.parametrize("name", families.FAMILIES)
def test_replications_equal_single_fits(name):
    y, x, trials = problems(name, count=3)
    stack = zilib.fit_stack(y, [x], name, trials=trials, search=False)
    for r in range(len(y)):
        own = None if trials is None else trials[r]
        alone = zilib.fit_arrays(y[r], [x[r]], name, trials=own, search=False, small_sample=False)
        assert stack.status[r] == alone.status
        assert stack.llf[r] == pytest.approx(alone.llf, abs=1e-6)
        if alone.status == "interior":
            np.testing.assert_allclose(stack.params[r], alone.params, atol=1e-4)
            np.testing.assert_allclose(stack.bse[r], alone.bse, rtol=1e-3)


def test_a_stack_of_weights_is_a_bootstrap():
    y, x, _ = problems("zip", count=1)
    counts = np.random.default_rng(1).multinomial(150, np.full(150, 1 / 150), size=3)
    stack = zilib.fit_stack(y[0], [x[0], x[0]], "zip", weights=counts, search=False)
    for r, times in enumerate(counts):
        design = np.repeat(x[0], times, axis=0)
        alone = zilib.fit_arrays(np.repeat(y[0], times), [design, design], "zip", search=False)
        np.testing.assert_allclose(stack.params[r], alone.params, atol=1e-7)
        np.testing.assert_allclose(stack.bse[r], alone.bse, rtol=1e-5)


def test_batches_of_a_large_stack_keep_their_order(monkeypatch):
    y, x, _ = problems("poisson", count=5)
    monkeypatch.setattr(solve, "_BATCH_ROWS", 300)
    fits = zilib.fit_stack(y, [x[..., :1]], "poisson")
    np.testing.assert_allclose(np.exp(fits.params[:, 0]), y.mean(axis=1), rtol=1e-9)


def test_a_degenerate_problem_leaves_its_neighbours_alone():
    y, x, _ = problems("zip")
    sound = zilib.fit_stack(y, [x], "zip")
    y[0], y[1], x[2, :, 1] = 0, y[1] + 1, 0.0
    fits = zilib.fit_stack(y, [x], "zip")
    assert fits.status.tolist() == ["boundary", "boundary", "boundary", "interior"]
    assert np.isnan(fits.bse[1, 2]) and np.isnan(fits.bse[2, 1])
    np.testing.assert_allclose(fits.params[3], sound.params[3], atol=1e-8)


def test_holding_a_coefficient_equals_an_offset():
    y, x, _ = problems("zip", count=1)
    design, ones = x[0], np.ones((150, 1))
    model = from_arrays(y[0], (design, ones), "zip").model
    held = solve.solve(model, fixed=(np.array([[0.0, 1, 0]]), np.array([[0.2], [0.5]])))
    for r, slope in enumerate([0.2, 0.5]):
        offset = zilib.fit_arrays(y[0], [ones], "zip", offset=slope * design[:, 1])
        assert held.llf[r] == pytest.approx(offset.llf, abs=1e-8)
        np.testing.assert_allclose(held.cov[r][::2, ::2], offset.cov_params(), rtol=1e-5)


def test_a_start_of_the_wrong_shape_is_named():
    y, x, _ = problems("zip")
    with pytest.raises(zilib.DataError, match=r"`start` must be shaped \(3,\) or \(4, 3\)"):
        zilib.fit_stack(y, [x], "zip", start=[0.0, 0.0])
