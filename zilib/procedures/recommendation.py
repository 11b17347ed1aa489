"""Which of several fits to recommend: Akaike's choice, made safe for a latent zero part.

The AIC charges each coefficient the likelihood that it gains by chance in a regular model. A zero
part without inflation to describe gains far more, since it can single out a few zeros. At the mode
under the weak prior it cannot, so a zero part that is in doubt is scored there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from zilib.inference.fit import Fit
from zilib.inference.inflation import Support, posterior_mode


def recommend(fits: Sequence[Fit]) -> tuple[list[bool], list[str]]:
    """Return for each fit whether it is the one to recommend, and what to say of it."""
    if len(fits) == 1 or not any(fit.converged for fit in fits):
        return [fit.converged for fit in fits], [""] * len(fits)
    own = np.array([fit.llf if fit.converged else -np.inf for fit in fits])
    guarded = np.array([_guarded(fit) if fit.converged else -np.inf for fit in fits])
    sizes = np.array([fit.estimates.freedom for fit in fits])
    unit = max(fit.unit_weight for fit in fits)
    by_aic, best = int(np.argmax(own - sizes)), int(np.argmax(guarded / unit - sizes))
    reasons = [""] * len(fits)
    reasons[best] = "smallest AIC"
    if best != by_aic and guarded[by_aic] < own[by_aic]:
        reasons[best] = "smallest AIC once chance gains are discounted"
        aic = 2 * (sizes[by_aic] - guarded[by_aic])
        reasons[by_aic] = f"its lead may be chance: under the weak prior its AIC is {aic:.1f}"
    elif best != by_aic:
        reasons[best] = "smallest AIC with the weights scaled to a mean of one"
    return [k == best for k in range(len(fits))], reasons


def _guarded(fit: Fit) -> float:
    """Return a fit's log-likelihood, less what its latent parts may have gained by chance."""
    if fit.settings.prior:
        return fit.llf
    if support := Support.of(fit):
        mode = support.mode if support.doubt else None
    else:
        mode = posterior_mode(fit) if fit.estimates.steps else None
    return fit.llf if mode is None else min(fit.llf, mode.llf)
