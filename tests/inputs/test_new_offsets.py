"""An exposure for new rows that would be added to the fit's own brings a warning, with a remedy."""

import numpy as np
import pandas as pd
import pytest

import zilib

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"t": RNG.uniform(10, 50, 200), "x": RNG.normal(size=200)})
DATA = DATA.assign(y=RNG.poisson(0.2 * DATA["t"]), logt=np.log(DATA["t"]))
RATE = DATA["y"].sum() / DATA["t"].sum()
NEW = DATA[:1]


@pytest.mark.parametrize(
    ("term", "column", "value"), [("log(t)", "t", 1), ("np.log(t)", "t", 1), ("logt", "logt", 0)]
)
@pytest.mark.parametrize("given", [{"exposure": 1}, {"offset": 0}, {"exposure": "t"}])
def test_an_argument_beside_the_formulas_offset_says_how_to_get_the_rate(
    term, column, value, given
):
    fit = zilib.fit(f"y ~ offset({term})", DATA, "poisson")
    with pytest.warns(zilib.DataWarning, match=f"set the column '{column}' to {value}"):
        fit.predict(NEW, **given)
    assert fit.predict(NEW.assign(**{column: value})).item() == pytest.approx(RATE)


def test_every_tool_that_takes_new_rows_warns():
    fit = zilib.fit("y ~ x + offset(log(t / 7))", DATA, "poisson")
    for tool in (fit.simulate, fit.loglikeobs, lambda **given: zilib.band(fit, **given)):
        with pytest.warns(zilib.DataWarning, match="make the offset zero"):
            tool(newdata=DATA[:5], exposure=1)


def test_an_exposure_does_not_replace_the_fits_offset_nor_the_reverse():
    right = {"offset": {"offset": 0}, "exposure": {"exposure": 1}}
    for role, column, other in [("offset", "logt", "exposure"), ("exposure", "t", "offset")]:
        fit = zilib.fit("y ~ 1", DATA, "poisson", **{role: column})
        with pytest.warns(zilib.DataWarning, match=f"pass `{role}={right[role][role]}`"):
            fit.predict(NEW, **right[other])
        assert fit.predict(NEW, **right[role]).item() == pytest.approx(RATE)


def test_nothing_is_said_where_nothing_is_counted_twice():
    plain = zilib.fit("y ~ 1", DATA, "poisson")
    assert plain.predict(NEW, exposure=2).item() == pytest.approx(2 * DATA["y"].mean())
    both = zilib.fit("y ~ offset(log(t))", DATA, "poisson", exposure=4)
    assert both.predict(NEW, exposure=1).item() == pytest.approx(RATE * NEW["t"].item() / 4)
