"""The Monte Carlo standard error of the difference between our number and a printed one.

`ratio` is our number of replications over the paper's. A run with a ratio below one is given the
error that it would have at the paper's size, so that doing less work cannot produce agreement.
"""

from __future__ import annotations

import numpy as np

from zilib._typing import Array


def error_of_difference(mcse: Array, ratio: Array) -> Array:
    """Return the error of the difference, taking the paper's error to be ours, rescaled."""
    theirs = mcse * np.sqrt(ratio)
    return np.asarray(np.hypot(theirs, np.minimum(mcse, theirs)))


def pooled_error(ours: Array, theirs: Array, replications: Array, ratio: Array) -> Array:
    """Return the error of a difference of two rates, as in the pooled test of two proportions.

    Its square is p (1 - p) (1 / n + 1 / m), with p the rate of the n + m replications together.
    Our own error is no guide to the paper's: were the printed rate much the smaller, so would its
    error be. No replications, or a value that is no rate, give NaN.
    """
    with np.errstate(all="ignore"):
        m = replications / ratio
        n = np.maximum(replications, m)
        share = (n * ours + m * theirs) / (n + m)
        return np.asarray(np.sqrt(share * (1 - share) * (1 / n + 1 / m)))
