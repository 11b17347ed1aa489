"""The function `s` of formulas: it reads its arguments, mgcv's among them, and returns columns.

Besides the basis (`splines.py`), the state that a smooth learns has these entries, of which only
the first is always present: `levels` of a factor `by`, or None; the position of their `reference`;
`varying`, if `by` is numeric; `time`, if the covariate is a "date" or a "duration"; the dates'
`zone`; and the basis `bs` that was asked for.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.errors import DataError, _unknown
from zilib.inputs import splines
from zilib.inputs.columns import key, spelt

_USAGE = "A smooth is a cubic regression spline, written s(x, k=10, by=g, cyclic=period)."
_KNOTS = 10
_CYCLIC = ("cc", "cp")
SHRINKING = ("cs", "ts")
SIMILAR = ("tp", "ps", "bs", "cp", *SHRINKING)
"""Bases of mgcv that also penalise the second derivative, for which the cubic spline stands in."""
_DEFAULTS = {"fx": False, "m": 2, "sp": None, "id": None, "pc": None, "xt": None}
_UNPENALISED = "For an unpenalised spline with {df} degrees of freedom, write {spline}."


def s(
    x: Any,
    *more: Any,
    k: Any = _KNOTS,
    by: Any = None,
    cyclic: Any = False,
    bs: Any = "cr",
    _state: dict[str, Any],
    _weights: Array | None = None,
    _written: Sequence[str] = ("x",),
    **others: Any,
) -> dict[str, Array]:
    """Return the columns of a smooth; on the first call, learn its basis into `_state`.

    A numeric `by` multiplies the curve, and is itself the last column. `_written` holds the
    positional arguments as the formula has them.
    """
    k = _KNOTS if isinstance(k, int) and k == -1 else k
    if refusal := _refusal([x, *more], _written, k, bs, others):
        raise DataError(refusal)
    first = not _state
    learnt = _time(x) if first else _state
    values = _numbers(_days(x, learnt) if "time" in learnt else x, _written[0])
    if by is not None and np.shape(by.data if _is_coded(by) else by) != values.shape:
        raise TypeError("`by` must be a column, written without quotes")
    if first:
        learnt |= {"levels": None} if by is None else _kind_of(by)
        learnt |= {"bs": bs} if bs in SIMILAR else {}
        cyclic = cyclic if cyclic is not False else bs in _CYCLIC
        curves = len(learnt["levels"] or [None])
        _state.update(splines.learn(values, _weights, k, cyclic, curves), **learnt)
    columns = splines.basis(_state, values).T
    names = ["line"] * (not _state["cyclic"])
    names += map(str, range(1, len(columns) - len(names) + 1))
    if by is None:
        return dict(zip(names, columns, strict=True))
    if _state.get("varying"):
        multiplier = np.asarray(by, dtype=float)
        return dict(zip(names, columns * multiplier, strict=True)) | {"by": multiplier}
    codes = _codes(by, _state["levels"])
    return {
        f"{level}:{name}": column * (codes == j)
        for j, level in enumerate(_state["levels"])
        for name, column in zip(names, columns, strict=True)
    }


vars(s)["__is_stateful_transform__"] = True


def _refusal(
    given: Sequence[Any], written: Sequence[str], k: Any, bs: Any, others: Mapping[str, Any]
) -> str | None:
    """Say how to write a form of mgcv's or gam's `s` that is not a smooth of one covariate."""
    x = written[0]
    if bs in ("re", "fs", "sz"):
        # mgcv takes the factor in any place: it is the column of labels, or of fewest values.
        at = min(range(len(given)), key=lambda j: (_is_numeric(given[j]), _count(given[j]), -j))
        g, rest = written[at], [j for j in range(len(given)) if j != at]
        slopes = ":".join(written[j] for j in rest if _is_numeric(given[j]))
        if bs == "re":
            groups = ":".join(
                each for j, each in enumerate(written) if j == at or not _is_numeric(given[j])
            )
            what, term = ("slope", f"0 + {slopes}") if slopes else ("intercept", "1")
            return f"A random {what} for each level of {groups} is written ({term} | {groups})."
        x, factor = slopes or "x", f"C({g})" if _is_numeric(given[at]) else g
        return (
            f"There is no basis bs={bs!r}. For a shared curve and each level's difference from the "
            f"first, write {factor} + s({x}) + s({x}, by={factor}). With many levels, a shared "
            f"curve and random lines are cheaper: s({x}) + (1 + {x} | {g})."
        )
    if bs not in ("cr", *_CYCLIC, *SIMILAR):
        return f"There is no basis bs={bs!r}. Leave it out, as in s({x}). {_USAGE}"
    df = given[1] if len(given) == 2 and np.ndim(given[1]) == 0 else others.get("df")
    if df is not None or others.get("fx"):
        df = k - 1 if df is None else df
        return (
            "A smooth chooses its own degrees of freedom, of which `k` sets only the limit: write "
            f"s({x}). "
            + _UNPENALISED.format(df=df, spline=f"cr({x}, df={df}, constraints='center')")
        )
    if len(given) > 1:
        z = written[1]
        varying = f"s({x}) + s({x}, by={z})"
        if not _is_numeric(given[1]):
            return (
                f"A smooth takes one covariate. For a curve in each level, write {z} + {varying}."
            )
        return (
            "A smooth takes one covariate; there are no smooth surfaces. Write "
            f"s({x}) + s({z}) if the effects add up, or {varying} if the effect of {z} is linear "
            f"and varies with {x}."
        )
    for name, value in others.items():
        if name not in _DEFAULTS or not np.array_equal(value, np.array(_DEFAULTS[name])):
            return f"The smooth of {x} takes no {name}=. Leave it out. {_USAGE}"
    return None


def _is_coded(value: Any) -> bool:
    """Say whether a value is what C() returns."""
    return hasattr(value, "spans_intercept")


def _is_numeric(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", "O") in "iuf"


def _count(value: Any) -> int:
    return len(pd.unique(np.ravel(value.data if _is_coded(value) else value)))


def _numbers(x: Any, written: str) -> Array:
    if getattr(getattr(x, "dtype", None), "kind", "O") not in "biuf" or np.ndim(x) != 1:
        raise DataError(
            f"A smooth needs one number a row, or one date, and {written} is neither. If it holds "
            f"dates as text, write s(pd.to_datetime({written})). If it is a factor, write it "
            f"without s(); for a curve in x for each level, add s(x, by={written})."
        )
    values = np.asarray(x, dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("its covariate is infinite or undefined on some rows")
    return values


def _time(x: Any) -> dict[str, Any]:
    """Return what the state needs to know of a covariate of dates or durations."""
    kind = pd.api.types.infer_dtype(x) if np.ndim(x) == 1 else ""
    if kind.startswith("timedelta"):
        return {"time": "duration"}
    if not kind.startswith("date"):
        return {}
    zone = getattr(next(iter(x)), "tzinfo", None)
    name = None if zone is None else "UTC"
    with suppress(KeyError, ValueError):
        name = name and str(pd.Timestamp(0, tz=str(zone)).tz)
    return {"time": "date", "zone": name}


def _days(x: Any, state: Mapping[str, Any]) -> Array:
    """Return durations in days, and dates in days since 1970, as R and matplotlib count them."""
    if _is_numeric(x):
        raise TypeError(f"it was fitted to {state['time']}s, and the new values are numbers")
    times = pd.Series(x)
    if state["time"] == "date":
        zoned = getattr(pd.Timestamp(times.iloc[0]), "tzinfo", None) is not None
        times = pd.to_datetime(times, utc=zoned and bool(state["zone"]), format="ISO8601")
        # A time without a zone is read on the clock of the fitted data.
        if state["zone"]:
            times = (times if zoned else times.dt.tz_localize(state["zone"])).dt.tz_convert("UTC")
        spans = times.dt.tz_localize(None).to_numpy() - np.datetime64("1970-01-01")
    else:
        spans = pd.to_timedelta(times).to_numpy()
    return np.asarray(spans / np.timedelta64(1, "D"))


def _kind_of(by: Any) -> dict[str, Any]:
    """Return what the state needs to know of `by`: that it is numeric, or its levels."""
    if _is_numeric(by):
        if not np.isfinite(by).all() or np.ptp(by) == 0:
            raise ValueError("its `by` must be finite, and differ between rows")
        return {"levels": None, "varying": True}
    levels = list({key(each): spelt(each) for each in _categories(by).categories}.values())
    base = getattr(getattr(by, "contrasts", None), "base", None)
    asked = [base, *np.array(getattr(by, "levels", None), dtype=object, ndmin=1)]
    reference = next(
        (levels.index(spelt(a)) for a in asked if a is not None and spelt(a) in levels), 0
    )
    return {"levels": levels} | ({"reference": reference} if reference else {})


def _categories(by: Any) -> pd.Categorical:
    groups = pd.Categorical(by.data if _is_coded(by) else by).remove_unused_categories()
    if (groups.codes < 0).any():
        raise ValueError("its `by` is undefined on some rows")
    return groups


def _codes(by: Any, levels: Sequence[str]) -> Array:
    """Return each row's position among the fitted levels."""
    groups, positions = _categories(by), {key(level): j for j, level in enumerate(levels)}
    for level in groups.categories:
        if key(level) not in positions:
            raise _unknown("level of a smooth's `by`:", spelt(level), levels)
    return np.array([positions[key(level)] for level in groups.categories])[groups.codes]
