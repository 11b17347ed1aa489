"""Measures of a fit: each row's log-likelihood, the null model's, and variance inflation.

The generalised variance inflation factor of Fox and Monette (1992) for a term's coefficients is

    det(R_term) det(R_others) / det(R),

where R is the correlation matrix of the estimates of one part, without its intercept.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.errors import DataError
from zilib.inference import predict, tables
from zilib.inference.fit import Fit
from zilib.inputs import checks
from zilib.inputs.table import Table, complete_rows
from zilib.inputs.threads import in_turn


def loglikeobs(fit: Fit, newdata: Any, y: Any, **known: Any) -> pd.Series:
    """Do the work of `Results.loglikeobs`."""
    if newdata is None:
        fit.require(
            "independent rows",
            "The rows of a group are not independent, so the log-likelihood is no sum over rows.",
            "Pass `newdata` for each row's own log-probability, given its group's fitted effects.",
        )
    rows = predict.rows_of(fit, newdata, **known)
    distribution = fit.distribution(rows)
    if newdata is not None:
        distribution = predict.feasible(distribution, rows.index)
    if y is not None:
        y = _responses(fit, y, Table(len(rows), rows.index))
    elif newdata is None:
        y = fit.model.y
    elif fit.recipe.formula is None:
        raise DataError("The model was fitted to arrays, so pass the new responses as `y=`.")
    else:
        y = fit.recipe.response_of(newdata)
    return pd.Series(distribution.logpmf(y[:, None])[:, 0], rows.index, name="loglike")


def _responses(fit: Fit, y: Any, table: Table) -> Array:
    """Read responses as the fit read its own, with NaN for the missing ones."""
    column, rules = table.argument(y, "y"), fit.recipe.rules
    keep = complete_rows([column])
    out = np.full(table.rows, np.nan)
    out[slice(None) if keep is None else keep] = checks.response_values(
        column.take(keep), table.where(keep), rules.groups, rules.outcomes
    )
    return out


def llnull(fit: Fit) -> float:
    """Return the log-likelihood of the same family and rows with a constant in every part."""
    model = fit.model
    ones = (np.broadcast_to(1.0, (len(model.y), 1)),) * len(model.designs)
    null = replace(model, covariates=replace(model.covariates, designs=ones, random=()), names=None)
    solution = replace(fit.settings, method="newton").solve(replace(null, smooths=()))
    if solution.status[0] == "failed":
        return np.nan
    # Summed here, so that it holds no prior's penalty.
    terms = null.kernel.logpmf(null.etas(solution.params[0]), null.y, null.trials)
    weights = null.row_weights
    return float(weights[weights > 0] @ terms[weights > 0])


@in_turn
@np.errstate(all="ignore")
def vif(fit: Fit) -> pd.DataFrame:
    """Do the work of `Results.vif`."""
    state, found = fit.estimates, {}
    cov = tables.covariance(state)
    se = np.sqrt(np.diag(cov))
    correlation = cov / np.outer(se, se)

    def log_det(at: list[int]) -> float:
        sign, value = np.linalg.slogdet(correlation[np.ix_(at, at)])
        return float(value) if sign > 0 else np.nan

    for part, terms, where in zip(
        state.family.part_names, state.recipe.terms, state.slices, strict=True
    ):
        slopes = {t: [where.start + j for j in own] for t, own in terms.items() if t != "Intercept"}
        known = [j for own in slopes.values() for j in own if se[j] > 0]
        # Too few clusters make the covariance singular, and its determinants rounding error.
        regular = (
            np.linalg.matrix_rank(correlation[np.ix_(known, known)]) == len(known)
            if known
            else False
        )
        for term, own in slopes.items():
            value = np.nan
            if regular and own and set(own) <= set(known):
                others = [j for j in known if j not in own]
                value = np.exp(log_det(own) + log_det(others) - log_det(known))
            found[part, term] = value, len(own), value ** (0.5 / max(len(own), 1))
    index = pd.MultiIndex.from_tuples(list(found), names=["part", "term"])
    return pd.DataFrame(list(found.values()), index, ["vif", "df", "se_factor"])
