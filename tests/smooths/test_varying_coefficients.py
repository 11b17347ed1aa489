"""The plot and the check of the basis, for a smooth with a numeric `by` or of dates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import zilib
from tests.smooths.test_smooth_forms import DATA, fitted


def test_the_plot_of_a_varying_coefficient_is_the_slope_and_that_of_dates_has_dates():
    fit = fitted("varying ~ s(x) + s(x, by=w)")
    ax = zilib.plots.smooth(fit, "s(x, by=w)", ax=Figure().subplots())
    x, curve = ax.lines[1].get_data()
    links = [fit.predict({"x": x, "w": [w] * len(x)}, "mean_link") for w in (0, 1)]
    assert_allclose(curve, links[1] - links[0], atol=1e-10)
    ticks = [segment[0, 0] for segment in ax.collections[-1].get_segments()]
    assert_allclose(
        np.abs(np.subtract.outer(ticks, DATA["x"].to_numpy())).min(axis=1), 0, atol=1e-9
    )
    ax = zilib.plots.smooth(fitted("grouped ~ s(date)"), ax=Figure().subplots())
    assert ax.lines[1].get_xdata()[0] == date2num(DATA["date"].min())
    assert "2020" in [label.get_text() for label in ax.get_xticklabels()]


def test_too_small_a_basis_of_a_varying_coefficient_is_reported():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.random(1500), "z": rng.normal(0, 1e-3, 1500)})
    data["y"] = rng.poisson(np.exp(1 + 400 * data["z"] * np.sin(14 * np.pi * data["x"])))
    with pytest.warns(zilib.DataWarning, match="too small.*k=20"):
        zilib.fit("y ~ s(x, by=z)", data, "poisson")
    assert not zilib.fit("y ~ s(x, by=z, k=40)", data, "poisson").messages
