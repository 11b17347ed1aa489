"""Write a model's log-probability in sympy, and let zilib derive the rest.

`family` turns a log-probability into a family that `zilib.fit` accepts. Write it with the symbols
`y` (the response), `m` (the trials, if any) and one symbol for each linear predictor, such as
`eta`, `zeta` and `tau`. A `Blackboard` checks and typesets the derivatives that you work out.
"""

from zilib.symbolic.bases import binomial, negbin, poisson
from zilib.symbolic.blackboard import Blackboard
from zilib.symbolic.derivation import derive as derive
from zilib.symbolic.display import typeset as typeset
from zilib.symbolic.distribution import (
    Distribution,
    hurdle,
    inflate,
    marginalize,
    mixture,
    truncate,
)
from zilib.symbolic.equations import Equations
from zilib.symbolic.functions import (
    expit,
    log1mexp,
    log_choose,
    log_factorial,
    log_rising,
    logaddexp,
    softplus,
)
from zilib.symbolic.names import eta, m, named, tau, y, zeta
from zilib.symbolic.own import family
from zilib.symbolic.special import plain

__all__ = [
    "Blackboard",
    "Distribution",
    "Equations",
    "binomial",
    "eta",
    "expit",
    "family",
    "hurdle",
    "inflate",
    "log1mexp",
    "log_choose",
    "log_factorial",
    "log_rising",
    "logaddexp",
    "m",
    "marginalize",
    "mixture",
    "named",
    "negbin",
    "plain",
    "poisson",
    "softplus",
    "tau",
    "truncate",
    "y",
    "zeta",
]
