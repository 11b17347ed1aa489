"""The estimates as frames: coefficients, constant parts, ratios, and random effects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.engine import parameters
from zilib.errors import DataError
from zilib.families.kernel import invert_link
from zilib.inference import delta
from zilib.inference.fit import Estimates, Fit
from zilib.inputs.threads import in_turn

_RATIOS = {"log": "rate ratio", "logit": "odds ratio"}


def standard_errors(state: Estimates) -> Array:
    """Return the coefficients' standard errors, NaN where they are not identified."""
    return np.sqrt(np.where(state.identified, np.diag(state.cov).clip(0), np.nan))


def covariance(state: Estimates) -> Array:
    """Return the coefficients' covariance, NaN where they are not identified."""
    return np.where(state.identified[:, None] & state.identified, state.cov, np.nan)


@np.errstate(all="ignore")
def tidy(state: Estimates, level: float) -> pd.DataFrame:
    """Return one row for each coefficient; all its numbers are NaN if it is not identified."""
    estimate, se = np.where(state.identified, state.params, np.nan), standard_errors(state)
    errors = delta.Errors(se, state.dof)
    lower, upper = errors.limits(estimate, level)
    table: dict[str, Any] = {
        "part": np.repeat(state.family.part_names, [len(names) for names in state.columns]),
        "term": [name for names in state.columns for name in names],
        "estimate": estimate,
        "se": se,
        "z": estimate / se,
        "pvalue": errors.pvalue(estimate),
        "lower": lower,
        "upper": upper,
    }
    names = [each.name for each in state.parameters[: state.fixed]]
    fixed = pd.DataFrame({column: each[: len(names)] for column, each in table.items()}, names)
    if not state.recipe.random:
        return fixed
    # A Wald test of a standard deviation would ignore that zero is the end of its range.
    random = spreads(state, level)
    return pd.concat([fixed, random.assign(part="random", term=random.index)])


@np.errstate(all="ignore")
def constants(state: Estimates, level: float = 0.95) -> pd.DataFrame:
    """Return the parts without covariates on their natural scales, with transformed intervals."""
    errors, rows = standard_errors(state), {}
    for k in np.flatnonzero(state.constant):
        link, where = state.links[k], state.slices[k]
        eta, se = state.params[where], errors[where]
        value, slope = invert_link(link, eta)
        df = state.df if state.degrees is None else state.degrees.of_coefficients()[where]
        ends = [invert_link(link, end)[0] for end in delta.limits(eta, se, level, df=df)]
        rows[state.family.parts[k].name] = np.concatenate([value, np.abs(slope) * se, *ends])
    return pd.DataFrame(
        np.reshape(list(rows.values()), (-1, 4)),
        pd.Index(list(rows), name="part"),
        ["estimate", "se", "lower", "upper"],
    )


@in_turn
@np.errstate(all="ignore")
def ratios(state: Estimates, level: float) -> pd.DataFrame:
    """Return the exponentiated slopes of the parts that have a log or a logit link."""
    table = tidy(state, level).iloc[state.of_kind("coefficient")]
    kinds = {
        part.name: "ratio" if link == "log" and not part.exposed else _RATIOS.get(link)
        for part, link, constant in zip(
            state.family.parts, state.links, state.constant, strict=True
        )
        if not constant
    }
    table.insert(2, "kind", table["part"].map(kinds))
    table = table[table["kind"].notna() & (table["term"] != "Intercept")]
    ratio = {name: np.exp(table[name]) for name in ("estimate", "lower", "upper")}
    return table.assign(**ratio, se=ratio["estimate"] * table["se"])


@np.errstate(all="ignore")
def spreads(state: Estimates, level: float = 0.95) -> pd.DataFrame:
    """Return the standard deviations, then the correlations.

    Intervals are symmetric in the logarithm of the one and in Fisher's z of the other, unless
    `Degrees.deviations` gives the first. An estimate at the end of its range has no error.
    """
    at = state.of_kind(*parameters.VARIANCE)
    low, high = parameters.ranges(state.parameters)[:, at]
    known = state.identified[at]
    determined = parameters.determined(state.parameters, state.identified, state.flat)[at]
    estimate = np.where(determined & (state.status != "failed"), state.params[at], np.nan)
    se = np.where(known, np.sqrt(np.diag(state.cov)[at]), np.nan)
    lower, upper = delta.limits(estimate - low, se, level, high - low, df=_pair_degrees(state))
    if state.degrees is not None:
        own = np.flatnonzero(np.isinf(high))
        ends = state.degrees.deviations(2 * estimate[own] * se[own], level)
        lower[own], upper[own] = (
            np.minimum(ends[0], estimate[own]),
            np.maximum(ends[1], estimate[own]),
        )
    table = {
        "estimate": estimate,
        "se": se,
        "lower": np.where(estimate == low, low, lower + low),
        "upper": np.where(estimate == high, high, upper + low),
    }
    return pd.DataFrame(table, [state.parameters[j].name for j in at])


def _pair_degrees(state: Estimates) -> Array | None:
    """Return for each correlation the fewest degrees of freedom among its factor's variances."""
    if state.degrees is None:
        return None
    df = np.ones(len(state.params) - state.fixed)
    for own, pairs in parameters.positions(state.structures):
        df[pairs] = max(state.degrees.variances[own, 2].min() - 1, 1)
    return df


def ranef(fit: Fit, level: float) -> pd.DataFrame:
    """Do the work of `Results.ranef`."""
    posterior, tables = fit.estimates.posterior, []
    if posterior is None:
        raise DataError("The model has no random effects. Add a term such as (1 | site).")
    fit.check_modes()
    for f, factor in enumerate(fit.recipe.random):
        structure, levels = factor.structure, np.arange(factor.levels)
        variance = posterior.covariance(f, f, levels, levels).diagonal(axis1=1, axis2=2)
        slopes = posterior.slopes[f].swapaxes(0, 1).reshape(-1, len(fit.params))
        errors = fit.errors(slopes, variance.T.ravel())
        estimate = posterior.modes[f].T.ravel() * (1 if fit.converged else np.nan)
        se, (lower, upper) = errors.se, errors.limits(estimate, level)
        table = {
            "group": structure.name,
            "part": np.repeat([fit.family.part_names[k] for k in structure.parts], len(levels)),
            "term": np.repeat(structure.columns, len(levels)),
            "level": factor.level_names() * len(structure),
        }
        tables.append(
            pd.DataFrame(table).assign(estimate=estimate, se=se, lower=lower, upper=upper)
        )
    return pd.concat(tables, ignore_index=True)
