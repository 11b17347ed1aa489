"""Tables of average predictions: marginal effects, contrasts, means and their pairs.

Errors come from the delta method, with the covariates taken as fixed. P-values of pairs are
adjusted as by emmeans (Lenth), whose intervals for a stepwise method are Bonferroni's.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from zilib._progress import tracked
from zilib._typing import Array
from zilib.errors import DataError, _unknown
from zilib.inference import delta, quantities
from zilib.inference.averages import AveragedRows
from zilib.inference.delta import Errors
from zilib.inference.fit import Fit
from zilib.inference.linearised import Linearised
from zilib.inputs.threads import TURN, in_turn

ADJUSTMENTS = ("holm", "bonferroni", "sidak", "tukey", "fdr", "none")
_SCALES = ("difference", "ratio")
_CELLS = 2_000_000
"""Pairs times parameters that are worked on at once."""
_NORMAL = 1e4
"""With more degrees of freedom, the range is that of normal means."""


@np.errstate(all="ignore")
def _wald(fit: Fit, estimates: Linearised, level: Any) -> pd.DataFrame:
    """Test and bound some estimates."""
    return _table(estimates.value, estimates.errors(fit), delta.critical, level)


def _table(
    estimate: Array, errors: Errors, critical: Callable[..., Any], level: float
) -> pd.DataFrame:
    half = critical(level, errors.df) * errors.se
    test = {"z": estimate / errors.se, "pvalue": errors.pvalue(estimate)}
    ends = {"lower": estimate - half, "upper": estimate + half}
    return pd.DataFrame({"estimate": estimate, "se": errors.se, **test, **ends})


@in_turn
@np.errstate(all="ignore")
def _exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table of log ratios into one of ratios."""
    table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]])
    table["se"] *= table["estimate"]
    return table


@np.errstate(all="ignore")
def _averages(
    population: AveragedRows, settings: Sequence[Mapping[str, Any]], level: float
) -> tuple[list[Linearised], pd.DataFrame]:
    """Return the averages under some settings, and their table, with intervals in their range."""
    found = [(average, population.ceiling) for average in population.averages(settings)]
    averages = [average for average, _ in found]
    every = Linearised.joined(averages)
    errors = every.errors(population.fit)
    table = _table(every.value, errors, delta.critical, level)
    # Each setting has its own ceiling, since it may set the trials.
    ceiling = None if population.ceiling is None else np.concatenate([top for _, top in found])
    ends = quantities.limits_within(errors, every.value, level, population.floor, ceiling)
    return averages, _with(table, z=np.nan, pvalue=np.nan, lower=ends[0], upper=ends[1])


@in_turn
def _with(table: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    return table.assign(**columns)


@in_turn
def _labelled(table: pd.DataFrame, labels: pd.Index, population: AveragedRows) -> pd.DataFrame:
    if population.subgroups is None:
        return table.set_axis(labels)
    # Levels are kept in their own order, so that the index counts as sorted.
    sizes = len(labels), len(population.subgroups)
    index = pd.MultiIndex(
        [labels, population.subgroups],
        np.indices(sizes).reshape(2, -1),
        names=[labels.name, population.subgroups.name],
    )
    return table.set_axis(index)


def marginal_effects(
    fit: Fit,
    variables: str | Sequence[str] | None,
    newdata: Any,
    which: str,
    level: float,
    by: Any = None,
) -> pd.DataFrame:
    """Do the work of `Results.marginal_effects`."""
    population = AveragedRows(fit, newdata, which, by)
    names = [variables] if isinstance(variables, str) else variables
    if names is None:
        names = [name for name in fit.recipe.variables if name not in fit.recipe.offset_only]
    size = 1 if population.subgroups is None else len(population.subgroups)
    missing = population.missing()
    found: dict[str, tuple[str, str, Linearised]] = {}
    slopes, settings = [], []
    for name in tracked(list(names), "variables"):
        if (levels := population.levels(name)) is not None:
            settings.append(name)
            base, *others = population.averages([{name: each} for each in levels])
            for each, average in zip(levels[1:], others, strict=True):
                label = f"{name}[T.{each}]" if population.is_factor(name) else name
                found[label] = name, f"{each} - {levels[0]}", average - base
        elif population.is_date(name):
            found[name] = name, "a date or duration: use contrast", missing
        elif (slope := _determined(fit, population.slope(name))) is None:
            found[name] = name, "no finite slope: use contrast", missing
        else:
            slopes.append(name)
            parts = " and ".join(population.steps(name))
            found[name] = (
                name,
                f"slope, without the {parts} part's step" if parts else "slope",
                slope,
            )
    population.warn_of_steps(slopes, settings)
    every = [missing[:0], *(estimates for *_, estimates in found.values())]
    table = _wald(fit, Linearised.joined(every), level)
    with TURN:
        table.insert(0, "variable", [name for name, _, _ in found.values() for _ in range(size)])
        table.insert(1, "effect", [effect for _, effect, _ in found.values() for _ in range(size)])
    return _labelled(table, pd.Index(list(found)), population)


def _determined(fit: Fit, slope: Linearised | None) -> Linearised | None:
    """Blank the slopes that grow with a coefficient that ran off; None if that is all of them."""
    if slope is None or not fit.converged:
        return slope
    arbitrary = np.isnan(fit.se(slope.gradient)) & np.isfinite(slope.gradient).all(axis=1)
    arbitrary &= np.isfinite(slope.value)
    return None if arbitrary.all() else slope.blanked(arbitrary)


def contrast(
    fit: Fit,
    first: Mapping[str, Any],
    second: Mapping[str, Any],
    newdata: Any,
    which: str,
    level: float,
    by: Any = None,
) -> pd.DataFrame:
    """Do the work of `Results.contrast`."""
    population = AveragedRows(fit, newdata, which, by)
    (a, b), averages = _averages(population, [first, second], level)
    population.warn_of_steps([], list({**first, **second}))
    difference, ratio = (
        _wald(fit, a - b, level),
        _exponentiated(_wald(fit, a.log_ratio(b), level)),
    )
    if population.subgroups is None:
        table = pd.concat([averages, difference, ratio])
        return table.set_axis(["first", "second", "difference", "ratio"])
    return _with(
        difference,
        first=a.value,
        second=b.value,
        ratio=ratio["estimate"],
        ratio_lower=ratio["lower"],
        ratio_upper=ratio["upper"],
    ).set_axis(population.subgroups)


def curve(
    population: AveragedRows, settings: Sequence[Mapping[str, Any]], level: float
) -> pd.DataFrame:
    """Return the average prediction under each setting."""
    return _averages(population, settings, level)[1]


def _values(population: AveragedRows, variable: str, values: Any) -> list[Any]:
    """Return the values to which `means` and `pairwise` set a variable."""
    levels = population.levels(variable)
    if values is None and levels is None:
        raise DataError(
            f"{variable!r} is not a factor. Say at which values to compare it, with `values=`."
        )
    if values is not None:
        levels = list(values) if np.ndim(values) == 1 else []
    if not levels or len(set(levels)) < len(levels):
        raise DataError(f"`values` must list distinct values of {variable!r}; got {values!r}.")
    population.warn_of_steps([], [variable])
    return levels


def means(
    fit: Fit, variable: str, values: Any, newdata: Any, which: str, level: float, by: Any
) -> pd.DataFrame:
    """Do the work of `Results.means`."""
    population = AveragedRows(fit, newdata, which, by)
    levels = _values(population, variable, values)
    table = curve(population, [{variable: each} for each in levels], level)
    return _labelled(table, pd.Index(levels, name=variable), population)


def pairwise(
    fit: Fit,
    variable: str,
    values: Any,
    newdata: Any,
    which: str,
    level: float,
    by: Any,
    adjust: str | None,
    scale: str,
) -> pd.DataFrame:
    """Do the work of `Results.pairwise`."""
    adjust = "none" if adjust is None else adjust
    for kind, given, known in (("adjustment", adjust, ADJUSTMENTS), ("scale", scale, _SCALES)):
        if not isinstance(given, str) or given not in known:
            raise _unknown(kind, given, known)
    delta.critical(level)
    population = AveragedRows(fit, newdata, which, by)
    levels = _values(population, variable, values)
    if len(levels) < 2:
        raise DataError(f"Pairs need at least two `values` of {variable!r}.")
    averages = Linearised.joined(list(population.averages([{variable: e} for e in levels])))
    pairs = np.transpose(np.triu_indices(len(levels), 1))
    places = np.arange(len(averages.value)).reshape(len(levels), -1)[pairs.T].reshape(2, -1)
    blocks = np.array_split(places, places.shape[1] * len(fit.params) // _CELLS + 1, axis=1)
    found = []
    for first, second in tracked(blocks, "pairs", [each.shape[1] for each in blocks]):
        a, b = averages[first], averages[second]
        compared = a.log_ratio(b) if scale == "ratio" else a - b
        found.append((compared.value, compared.errors(fit)))
    value, errors = np.concatenate([v for v, _ in found]), Errors.joined([e for _, e in found])
    with np.errstate(all="ignore"):
        table = _table(value, errors, partial(_critical, adjust, len(levels)), level)
        z = (value / errors.se).reshape(len(pairs), -1)
    table = _exponentiated(table) if scale == "ratio" else table
    # The pairs within one subgroup are a family.
    df = np.resize(np.inf if errors.df is None else errors.df, z.shape)
    adjusted = [_adjusted(*family, adjust, len(levels)) for family in zip(z.T, df.T, strict=True)]
    table = _with(table, pvalue=np.column_stack(adjusted).ravel())
    sign = "/" if scale == "ratio" else "-"
    labels = [f"{levels[j]} {sign} {levels[k]}" for j, k in pairs]
    return _labelled(table, pd.Index(labels, name=variable), population)


def _range(method: str, values: Any, means: int, df: Any) -> Array:
    """Return quantiles or tail probabilities of the studentised range of some means."""
    from scipy.stats import studentized_range

    # Each is a double integral, so like degrees of freedom share one.
    df = np.where(np.asarray(df) > _NORMAL, np.inf, np.round(df, 1))
    both = np.column_stack([each.ravel() for each in np.broadcast_arrays(values, df)])
    distinct, back = np.unique(both, axis=0, return_inverse=True)
    found = getattr(studentized_range, method)(distinct[:, 0], means, distinct[:, 1])
    return np.asarray(found[back.ravel()])


def _critical(adjust: str, means: int, level: float, df: Any) -> Any:
    """Return the critical value that makes all pairs' intervals hold at once with `level`."""
    pairs = means * (means - 1) // 2
    if adjust == "none" or pairs == 1:
        return delta.critical(level, df)
    if adjust == "tukey":
        return _range("ppf", level, means, np.inf if df is None else df) / np.sqrt(2)
    return delta.critical(
        level ** (1 / pairs) if adjust == "sidak" else 1 - (1 - level) / pairs, df
    )


@np.errstate(all="ignore")
def _adjusted(z: Array, df: Array, adjust: str, means: int) -> Array:
    """Return the adjusted p-values of one family of pairs; those without a test do not count."""
    out = delta.two_sided(z, None if np.isinf(df).all() else df)
    known = np.flatnonzero(~np.isnan(out))
    known = known[out[known].argsort()]
    p, count = out[known], len(known)
    rank = np.arange(1, count + 1)
    if adjust == "holm":
        p = np.maximum.accumulate(p * (count + 1 - rank))
    elif adjust == "fdr":  # Benjamini and Hochberg's step-up rule
        p = np.minimum.accumulate((p * count / rank)[::-1])[::-1]
    elif adjust == "bonferroni":
        p = p * count
    elif adjust == "sidak":
        p = -np.expm1(count * np.log1p(-p))
    elif adjust == "tukey":
        # Far in the tail the range's integral is lost to rounding; these bounds always hold.
        tail = _range("sf", np.sqrt(2) * np.abs(z[known]), means, df[known])
        p = np.clip(tail, p, p * len(z))
    out[known] = np.minimum(p, 1)
    return out
