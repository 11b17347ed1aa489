"""Predictions from a fit, with intervals by the joint delta method, and simulated responses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.engine.model import Covariates
from zilib.errors import BoundaryWarning, DataError, _unknown, _warn
from zilib.families.distribution import RowDistribution
from zilib.families.kernel import invert_link
from zilib.families.record import Family
from zilib.inference import extrapolation, resampling
from zilib.inference.delta import Errors
from zilib.inference.fit import Fit
from zilib.inference.random_rows import check_treatment, with_levels

_AT = {"pmf": "counts", "cdf": "counts", "quantile": "probabilities"}
"""The predictions that need `at`, and what it holds."""
_ON_CONSTRAINT = 1e-7
"""A row that misses a constraint by no more than this lies on it, but for rounding."""
_ADRIFT = 1e-2
"""A prediction is undetermined if a unit step along a flat direction moves it by this share."""
_RARE = 1e-8
"""Below this mean, the ratio that gives the positive counts' mean may be rounding error."""
_BLOCK = 16_384


def rows_of(
    fit: Fit,
    newdata: Any = None,
    parts: Sequence[int] | None = None,
    random: str = "fitted",
    **known: Any,
) -> Covariates:
    """Return the rows of new data, or those of the fit; `known` holds trials, offset, exposure."""
    check_treatment(random)
    if newdata is not None:
        rows = fit.recipe.build(newdata, parts=parts, labelled=random == "fitted", **known)
        return fit.treated(rows, random)
    rows = replace(fit.model.covariates, index=fit.index)
    if given := [name for name, value in known.items() if value is not None]:
        raise DataError(f"`{given[0]}` describes new data; pass `newdata` with it.")
    return fit.treated(rows, random)


def _jacobians(rows: Covariates, gradient: Array) -> Iterator[Array]:
    """Yield the derivatives in the coefficients, a block of rows at a time."""
    for first in range(0, max(len(rows), 1), _BLOCK):
        some = slice(first, first + _BLOCK)
        yield rows.take(some).jacobian(gradient[:, some])


def _errors(fit: Fit, rows: Covariates, gradient: Array) -> Errors:
    """Return each row's error, given the (parts, rows) gradient in the predictors."""
    further = np.split(rows.variance(gradient), range(_BLOCK, len(rows), _BLOCK))
    blocks = zip(_jacobians(rows, gradient), further, strict=True)
    return Errors.joined([fit.errors(*block) for block in blocks])


@np.errstate(all="ignore")
def warn_if_adrift(fit: Fit, rows: Covariates, which: str, value: Array, gradient: Array) -> None:
    """Warn of predictions that would still move if the fit ran further towards its limit."""
    flat = fit.estimates.flat
    if not flat.any() or which.endswith("_link"):
        return
    drift = [np.linalg.norm(jacobian @ flat, axis=1) for jacobian in _jacobians(rows, gradient)]
    adrift = np.concatenate(drift) > _ADRIFT * (1 + np.abs(value))
    if adrift.any():
        _warn(
            f"The data do not determine the prediction {which!r} on {int(adrift.sum())} of "
            f"{len(adrift)} rows (first: {rows.index[adrift].tolist()[0]!r}). It rests on "
            "coefficients that have no estimate, and only shows where the fit stopped.",
            BoundaryWarning,
        )


def warn_of_the_tail(
    fit: Fit, rows: Covariates, distribution: RowDistribution, which: str, used: Array
) -> None:
    """Warn if a prediction without an upper limit rests on random effects beyond those seen."""
    ceiling = ceiling_of(distribution, which)
    if ceiling is None or not np.isinf(ceiling).any():
        return
    doubt = extrapolation.normal_tail(fit, rows.take(used), lambda each: evaluate(each, which)[0])
    if doubt:
        _warn(doubt)


def choices(family: Family) -> list[str]:
    """Return the values that `which` may take."""
    names = ["mean", "variance", "prob_zero", *_AT, *family.kernel.quantity_names]
    names += [*family.part_names, *(f"{part}_link" for part in family.part_names)]
    names += ["positive_mean"]
    names += ["posterior"] * (family.kernel.has_posterior or family.excess_zero is not None)
    return list(dict.fromkeys(names))


def part_of(family: Family, which: str) -> int | None:
    """Return the position of the one part that a prediction depends on, if there is one."""
    if not isinstance(which, str) or which not in choices(family):
        raise _unknown("prediction", which, choices(family))
    if which in ("mean", "variance", "prob_zero", "posterior", *_AT):
        return None
    names = family.part_names
    if which in names:
        return names.index(which)
    if which == "positive_mean" or which in family.kernel.quantity_names:
        return None
    return names.index(which.removesuffix("_link"))


@np.errstate(all="ignore")
def evaluate(distribution: RowDistribution, which: str) -> tuple[Array, Array]:
    """Return a prediction that takes no `at`, and its (parts, rows) gradient in the predictors."""
    if which == "prob_zero":
        return _probability(distribution, 0.0)
    k = part_of(distribution.family, which)
    if _is_positive_mean(distribution.family, which):
        return _positive_mean(distribution)
    if k is None:
        return distribution.quantity(which)
    if which in distribution.family.part_names:
        return distribution.average(lambda each: _part(each, k, natural=True))
    return _part(distribution, k, natural=False)


def _part(distribution: RowDistribution, k: int, *, natural: bool) -> tuple[Array, Array]:
    value, gradient = distribution.etas[k], np.zeros((len(distribution.etas), len(distribution)))
    gradient[k] = 1
    if natural:
        value, gradient[k] = invert_link(distribution.links[k], value)
    return value, gradient


def _is_positive_mean(family: Family, which: str) -> bool:
    """A user's own family may give the name to a part or a quantity, which then keeps it."""
    own = (*family.part_names, *family.kernel.quantity_names)
    return which == "positive_mean" and which not in own


def _exact_zero(distribution: RowDistribution) -> RowDistribution:
    """Return a distribution whose outcome 0 is the count zero, not a wider first group."""
    if distribution.family.groups is None:
        return distribution
    return replace(distribution, family=replace(distribution.family, groups=(0, 1)))


def _positive_mean(distribution: RowDistribution) -> tuple[Array, Array]:
    """Return E(Y | Y > 0) = E(Y) / (1 - P(Y = 0)), and its gradient."""
    family = distribution.family
    if distribution.averaged:  # the ratio of the averages
        mean, slope = distribution.quantity("mean")
        zero, change = _probability(_exact_zero(distribution), 0.0)
        return mean / (1 - zero), (slope + mean / (1 - zero) * change) / (1 - zero)
    if family.support == "binary":
        value = np.where(distribution.complete, 1.0, np.nan)
        return value, np.zeros((len(family.parts), len(value)))
    # A part for the zeros cancels from the ratio, unless the mean is held fixed against it. Near
    # its limit both terms have lost their digits, so it is moved to where it does no harm.
    cancels = _cancelling_part(family)
    if cancels is not None:
        etas = list(distribution.etas)
        etas[cancels] = 0 * etas[cancels]
        distribution = replace(distribution, etas=tuple(etas))
    mean, slope = distribution.quantity("mean")
    exact, zero = _exact_zero(distribution), np.zeros(1)
    log_zero = exact.logpmf(zero)[:, 0]
    positive = -np.expm1(log_zero)
    change = np.where(np.exp(log_zero) == 0, 0, np.exp(log_zero) * exact.score(zero)[..., 0])
    value = mean / positive
    gradient = (slope + value * change) / positive
    if cancels is not None:
        gradient[cancels] = 0
    # As the mean vanishes, the only positive count left is one.
    spent = (mean < _RARE) & ~((value > 1) & np.isfinite(value))
    return np.where(spent, 1.0, value), np.where(spent, 0, gradient)


def _cancelling_part(family: Family) -> int | None:
    """Return a part for the zeros that leaves the odds among positive counts alone, if any."""
    k = next((k for k, part in enumerate(family.parts) if part.role is not None), None)
    if k is None or family.parts[k].link == "identity":
        return None
    etas = [np.full((2, 1), 0.3) for _ in family.parts]
    etas[k] = np.array([[-1.0], [1.0]])
    plain = family if family.groups is None else replace(family, groups=(0, 1, 2, 3))
    odds = np.diff(plain.kernel.logpmf(etas, np.array([[1.0, 2.0]]), np.array(5.0)))
    return k if np.isclose(odds[0], odds[1], rtol=0, atol=1e-10).all() else None


def floor_of(distribution: RowDistribution, which: str) -> float:
    """Return the lower end of a positive prediction's range: one for a mean without zeros."""
    family = distribution.family
    if which == "mean":
        return float(family.truncated)
    return float(_is_positive_mean(family, which))


def limits_within(
    errors: Errors, value: Array, level: float, floor: float, ceiling: Array | float | None
) -> tuple[Array, Array]:
    """Return Wald intervals within (floor, ceiling), or symmetric ones if there is no ceiling."""
    if ceiling is None:
        return errors.limits(value, level)
    lower, upper = errors.limits(value - floor, level, ceiling - floor)
    return lower + floor, upper + floor


def ceiling_of(distribution: RowDistribution, which: str) -> Array | float | None:
    """Return the upper end of a positive prediction's range, or None if it may be negative."""
    family = distribution.family
    if which in ("prob_zero", "pmf", "cdf"):
        return 1.0
    k = part_of(family, which)
    if which == "mean" or _is_positive_mean(family, which):
        return distribution.largest if family.groups is None else np.inf
    if which == "variance":
        return np.inf
    if k is None:
        return _probed_ceiling(family, which)
    if which not in family.part_names:
        return None
    return {"identity": None, "log": np.inf}.get(distribution.links[k], 1.0)


def _probed_ceiling(family: Family, name: str) -> float | None:
    """Tell from its values whether a kernel's quantity is a probability, positive, or signed."""
    etas = list(np.random.default_rng(0).normal(0, 3, (len(family.parts), 500)))
    trials = np.full(500, 50.0)
    values = family.kernel.quantity(name, etas, trials)[0]
    values = values[family.kernel.feasible(etas, trials)]
    return None if (values < 0).any() else np.inf if (values > 1 + 1e-9).any() else 1.0


@np.errstate(all="ignore")
def _probability(distribution: RowDistribution, y: float) -> tuple[Array, Array]:
    def given_effects(each: RowDistribution) -> tuple[Array, Array]:
        value = each.pmf(np.array([y]))[:, 0]
        return value, np.where(value == 0, 0, value * each.score(np.array([y]))[..., 0])

    return distribution.average(given_effects, y)


def _cumulative(distribution: RowDistribution, y: float) -> tuple[Array, Array]:
    def below(each: RowDistribution, outcomes: Array) -> Array:
        return np.asarray((outcomes < y + 0.5) * each.score(outcomes))

    def given_effects(each: RowDistribution) -> tuple[Array, Array]:
        return each.cdf(np.array([y]))[:, 0], each.expect(below, len(each.etas), np.array([y + 1]))

    return distribution.average(given_effects, y)


@np.errstate(all="ignore")
def feasible(distribution: RowDistribution, index: pd.Index) -> RowDistribution:
    """Blank the rows that break one of the family's constraints, and say so."""
    family = distribution.family
    constraints = distribution.kernel.constraints(distribution.etas, distribution.trials)
    broken = np.zeros(len(index), dtype=bool)
    for name, (slack, _, _) in zip(family.kernel.constraint_names, constraints, strict=True):
        outside = np.broadcast_to(slack < -_ON_CONSTRAINT, broken.shape)
        if count := int(outside.sum()):
            meaning = family.limits.get(name, f"{name} has reached zero.")
            _warn(
                f"The fitted model is not a distribution on {count} of {len(index)} rows (first: "
                f"{index[outside].tolist()[0]!r}), whose predictions are NaN. They lie beyond this "
                f"constraint: {meaning}",
                BoundaryWarning,
            )
        broken |= outside
    if not broken.any():
        return distribution
    return replace(distribution, etas=tuple(np.where(broken, np.nan, e) for e in distribution.etas))


def predict(
    fit: Fit,
    newdata: Any,
    which: str,
    at: Any,
    interval: Any,
    level: float,
    random: str = "fitted",
    **known: Any,
) -> Any:
    """Do the work of `Results.predict`."""
    k = part_of(fit.family, which)
    _check_interval(interval, which)
    points = _points(fit.family, which, at)
    rows = rows_of(fit, newdata, None if k is None else [k], random, **known)
    distribution = fit.distribution(rows)
    if k is None and newdata is not None:
        distribution = feasible(distribution, rows.index)
    if which == "posterior":
        y = fit.model.y if newdata is None else fit.recipe.response_of(newdata)
        return pd.Series(_posterior(distribution, y), rows.index, name=which)
    if points is None:
        value, gradient = evaluate(distribution, which)
        warn_if_adrift(fit, rows, which, value, gradient)
        if distribution.averaged:
            own = with_levels(rows, {}) if random == "average" else rows
            warn_of_the_tail(fit, own, distribution, which, ~np.isnan(value))
        if not interval:
            return pd.Series(value, rows.index, name=which)
        table = _interval(fit, rows, distribution, which, value, gradient, interval, level)
        return pd.DataFrame(table, rows.index)
    labels = pd.Index(points, name="q" if which == "quantile" else "y")
    if not interval:
        return pd.DataFrame(getattr(distribution, which)(points), rows.index, labels)
    function = _probability if which == "pmf" else _cumulative
    tables = [
        _interval(fit, rows, distribution, which, *function(distribution, y), interval, level)
        for y in points
    ]
    index = pd.MultiIndex.from_product([rows.index.to_flat_index(), labels])
    columns = {name: np.column_stack([each[name] for each in tables]).ravel() for name in tables[0]}
    return pd.DataFrame(columns, index)


@np.errstate(all="ignore")
def _interval(
    fit: Fit,
    rows: Covariates,
    distribution: RowDistribution,
    which: str,
    value: Array,
    gradient: Array,
    interval: Any,
    level: float,
) -> dict[str, Array]:
    errors = _errors(fit, rows, gradient)
    errors = errors._replace(se=np.where(np.isnan(value), np.nan, errors.se))
    k = part_of(fit.family, which)
    if interval == "symmetric":
        lower, upper = errors.limits(value, level)
    elif k is not None and which in fit.family.part_names and not distribution.averaged:
        eta, unit = evaluate(distribution, f"{which}_link")
        linear = _errors(fit, rows, unit).limits(eta, level)
        lower, upper = (invert_link(distribution.links[k], end)[0] for end in linear)
    else:
        ends = floor_of(distribution, which), ceiling_of(distribution, which)
        lower, upper = limits_within(errors, value, level, *ends)
    return {"estimate": value, "se": errors.se, "lower": lower, "upper": upper}


def _check_interval(interval: Any, which: str) -> None:
    if not (isinstance(interval, bool | str) and interval in (False, True, "symmetric")):
        raise DataError(f'`interval` must be False, True or "symmetric"; got {interval!r}.')
    if interval and which in ("quantile", "posterior"):
        raise DataError(f"There is no delta-method interval for which={which!r}.")


def _points(family: Family, which: str, at: Any) -> Array | None:
    """Check `at`: the counts or probabilities at which a prediction is wanted."""
    if which not in _AT:
        if at is not None:
            raise DataError(f"`at` goes with which='pmf', 'cdf' or 'quantile', not {which!r}.")
        return None
    outcomes = family.groups or ((0, 1) if family.support == "binary" else None)
    if at is None and outcomes is not None and which != "quantile":
        at = outcomes
    try:
        points = np.atleast_1d(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        example = "[0.05, 0.5, 0.95]" if which == "quantile" else "range(10)"
        raise DataError(f"which={which!r} needs a list of {_AT[which]}, such as at={example}.")
    if which == "quantile":
        wrong, wanted = (points <= 0) | (points >= 1), "probabilities between 0 and 1"
    elif family.groups is not None:
        wrong, wanted = ~np.isin(points, family.groups), f"lower bounds among {family.groups}"
    else:
        wrong, wanted = (points < 0) | (points % 1 != 0) | (points > 1e15), "counts"
    if wrong.any():
        raise DataError(f"`at` must hold {wanted}; got {points[wrong][0]:g}.")
    return points if which == "quantile" else points.astype(np.int64)


@np.errstate(all="ignore")
def _posterior(distribution: RowDistribution, y: Array) -> Array:
    family, y = distribution.family, np.asarray(y, dtype=float)
    if distribution.averaged:

        def joint(each: RowDistribution, outcome: Array) -> Array:
            chance = each.pmf(outcome)
            return np.where(chance > 0, chance * _posterior(each, outcome[:, 0])[:, None], chance)

        return (distribution.tabulate(joint, y[:, None]) / distribution.pmf(y[:, None]))[:, 0]
    if (k := family.excess_zero) is not None:
        excess = invert_link(distribution.links[k], distribution.etas[k])[0]
        share = excess / evaluate(distribution, "prob_zero")[0]
        value = np.where(y == 0, np.minimum(share, 1), 0)
    else:
        value = distribution.kernel.posterior(distribution.etas, y, distribution.trials)
    return np.where(distribution.complete & ~np.isnan(y), value, np.nan)


def simulate(
    fit: Fit, newdata: Any, draws: Any, rng: Any, random: str = "average", **known: Any
) -> pd.DataFrame:
    """Do the work of `Results.simulate`."""
    if not isinstance(draws, Integral) or draws < 1:
        raise DataError(f"`draws` must be a positive whole number; got {draws!r}.")
    rows, generator = rows_of(fit, newdata, None, random, **known), resampling.generator(rng)
    central = feasible(fit.central(rows), rows.index)
    if rows.mixed(central).averaged:
        values = rows.sample(central, generator, int(draws))
    else:
        values = central.sample(generator, int(draws))
    values = values if np.isnan(values).any() else values.astype(np.int64)
    return pd.DataFrame(values, rows.index).rename_axis(columns="draw")
