"""R's results, and simulated samples, for the tests of corrections.

A correction is a term or a rule that a naive implementation would leave out, and whose loss changes
the answer without breaking anything. Each test in this folder fails when its correction is removed.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent
REFERENCE = json.loads((FOLDER / "reference.json").read_text())


def link(fit, rows):
    """Return the first part's linear predictor, with its standard error and interval."""
    return fit.predict(rows, f"{next(iter(fit.links))}_link", interval=True)


def overdispersed_groups(rng, groups=15, size=10):
    """Negative binomial counts with a random intercept."""
    g = np.repeat(np.arange(groups), size)
    mean = np.exp(1 + 0.6 * rng.normal(size=groups)[g])
    return pd.DataFrame({"y": rng.poisson(mean * rng.gamma(2, 0.5, len(g))), "g": g})
