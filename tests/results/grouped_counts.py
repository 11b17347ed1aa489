"""Counts from mixed models whose effects are known."""

import numpy as np
import pandas as pd
from scipy.special import expit


def counts(seed, groups=40, size=10, *, mean=0.7, sd=0.8, slope=0.0, h=0.0, plot=0.0, zero=None):
    """Poisson counts with a slope of 0.3, in groups `g` that hold plots and are crossed with `h`.

    `slope`, `h` and `plot` are the deviations of further effects. `zero` is the intercept and the
    deviation of a zero part. The column `mu` is the true mean of the counts at risk.
    """
    rng, row = np.random.default_rng(seed), np.arange(groups * size)
    data = pd.DataFrame({"g": row // size, "h": row % 7, "plot": row // 2})
    data["x"], data["arm"] = rng.normal(size=len(row)), np.array(["a", "b"])[row % 2]
    eta = mean + (0.3 + slope * rng.normal(size=groups)[data["g"]]) * data["x"]
    for name, spread in (("g", sd), ("h", h), ("plot", plot)):
        eta += spread * rng.normal(size=len(row))[data[name]]
    data["mu"], data["y"] = np.exp(eta), rng.poisson(np.exp(eta))
    if zero is not None:
        share = expit(zero[0] + zero[1] * rng.normal(size=groups)[data["g"]])
        data["y"] *= rng.random(len(row)) > share
    return data
