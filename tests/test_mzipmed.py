"""The marginalized zero-inflated Poisson model against R's mzipmed.

mzipmed maximises by BFGS with R's default tolerance, and so stops about a thousandth of a standard
error short of the maximum. Its standard errors come from a numerical Hessian.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import zilib

MZIPMED = json.loads((Path(__file__).parent / "reference" / "mzip.json").read_text())
VISITS = "visits ~ chronic + insurance | chronic + insurance"
CARIES = "End ~ np.log(Begin + 0.5) + combined | np.log(Begin + 0.5) + combined"


def fit(case, **options):
    if case == "caries":
        trial = zilib.datasets.dmft()
        trial = trial.assign(combined=1.0 * (trial["Treatment"] == "all"))
        return zilib.fit(CARIES, trial, "mzip", **options)
    survey = zilib.datasets.nmes1988()
    exposure = survey["age"] / 7 if case == "exposure" else None
    return zilib.fit(VISITS, survey, "mzip", exposure=exposure, **options)


@pytest.mark.parametrize("case", ["visits", "exposure", "caries"])
def test_mzip_agrees_with_mzipmed(case):
    ours, expected = fit(case), MZIPMED[case]
    assert -1e-6 < ours.llf - expected["llf"] < 1e-5
    np.testing.assert_allclose(ours.params, expected["params"], atol=2e-4)
    np.testing.assert_allclose(ours.bse, expected["bse"], rtol=1e-4)
    np.testing.assert_allclose(fit(case, cov="robust").bse, expected["robust"], rtol=1e-4)
