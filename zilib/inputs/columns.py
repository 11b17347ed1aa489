"""One column, from whichever library, as plain NumPy values with its missing rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import compress
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.errors import DataError
from zilib.inputs.threads import in_turn

Kind: TypeAlias = Literal["number", "flag", "text", "category", "ordered", "other"]
Where: TypeAlias = Callable[[int], str]
"""Given a position, the words that name its row."""

NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
DRESSED_NUMBER = re.compile(r"[+-]?[$€£]?\s?\d[\d.,'\s]*[%$€£]?")
VALUE_LABELS = (
    "If these are the value labels of a Stata or SPSS file, read it with "
    "`convert_categoricals=False`."
)
_EXACT = 2.0**53
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u2060\ufeff"))


@dataclass(frozen=True)
class Column:
    """The values of a column; where there are `levels`, positions among them."""

    title: str
    """How messages name it, such as "column 'age'"."""
    kind: Kind
    values: Array
    levels: tuple[Any, ...] | None = None
    missing: Array | None = None
    """Which rows are missing; None if none is."""
    exact: float = np.inf
    """The size from which the type that the column came in rounds whole numbers."""

    def take(self, keep: Array | slice | None) -> Column:
        """Return the rows in `keep`, all of which are complete."""
        return self if keep is None else replace(self, values=self.values[keep], missing=None)

    def seen(self) -> Array:
        """Return for each level whether some row has it."""
        codes = self.values if self.missing is None else self.values[~self.missing]
        return np.bincount(codes, minlength=len(self.levels or ())) > 0

    def first(self, level: int) -> int:
        """Return the position of the first row that has a level."""
        return int(np.argmax(self.values == level))

    @in_turn
    def series(self) -> pd.Series:
        """Return the complete column as pandas holds it."""
        if self.levels is None:
            return pd.Series(self.values)
        levels = pd.Index(self.levels)
        if self.kind == "text":
            return pd.Series(levels.take(self.values))
        return pd.Series(pd.Categorical.from_codes(self.values, levels, self.kind == "ordered"))


def plain(value: Any) -> Any:
    """Return a level as a built-in number or string, which JSON keeps exactly."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, Decimal):
        long = value.is_finite() and abs(value) >= _EXACT and value == value.to_integral_value()
        return int(value) if long else float(value)
    return value if type(value) in (str, int, float, bool) else str(value)


def spelt(level: Any) -> str:
    """Spell a level so that 3, 3.0 and "3" are one: reading a file may turn one into another."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def key(label: Any) -> str:
    """Return what identifies a label: its spelling, in which a day and its midnight are one."""
    text = spelt(label).removesuffix(" 00:00:00")
    return _NUMPY_SCALAR.sub(r"\1", text) if text.startswith("(") else text


def merged(column: Column) -> Column:
    """Join the levels that are one label in two types, as 7 and "7" are after joining two files."""
    first: dict[str, tuple[int, Any]] = {}
    table = [first.setdefault(key(each), (len(first), each))[0] for each in column.levels or ()]
    if len(first) == len(table):
        return column
    levels = tuple(level for _, level in first.values())
    return replace(column, values=np.array([*table, -1])[column.values], levels=levels)


def shown(value: float) -> str:
    """Write a number for a message: whole numbers without a point, others in full."""
    return str(int(value)) if abs(value) < 1e15 and value == int(value) else repr(float(value))


def sentence(text: str) -> str:
    """Start a message with a capital."""
    return text[:1].upper() + text[1:]


def is_polars(value: Any) -> bool:
    """Say whether an object is polars', without importing polars."""
    return type(value).__module__.partition(".")[0] == "polars"


@in_turn
def read(values: Any, title: str) -> Column:
    """Read a pandas or polars Series, an array or a list."""
    if is_polars(values) and hasattr(values, "dtype"):
        values = from_polars(values)
    elif np.ma.isMaskedArray(values) and values.ndim == 1:
        values = pd.Series(values)
    elif not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        values = _vector(values, title)
    if isinstance(values, pd.Series | pd.Index):  # what they wrap is much faster to work with
        values = values.values if isinstance(values.dtype, np.dtype) else values.array
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        kind: Kind = "ordered" if dtype.ordered else "category"
        levels = dtype.categories.tolist()
        column = _coded(title, kind, values.codes, levels)
        return replace(column, exact=_exact(dtype.categories.dtype, levels))
    if dtype.kind in "iufb":
        return _numeric(values, title)
    if dtype.kind in "mMc":
        return Column(title, "other", np.asarray(values), None, _some(np.asarray(pd.isna(values))))
    return _objects(values, title)


def _vector(values: Any, title: str) -> Array:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "US":
            array = np.asarray(values, dtype=object)
    except (TypeError, ValueError) as error:
        raise DataError(sentence(f"{title} cannot be read as one value a row: {error}")) from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(sentence(f"{title} must have one value a row; its shape is {array.shape}."))
    return array


def from_polars(series: Any) -> Any:
    """Return a polars Series as pandas would hold it, without needing pyarrow."""
    dtype = series.dtype
    name = type(dtype).__name__
    if name == "Enum":
        return pd.Categorical(series.to_list(), dtype.categories.to_list(), ordered=True)
    if name == "Datetime" and dtype.time_zone is not None:  # NumPy gets the instants in UTC
        return pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(dtype.time_zone).array
    if name == "Categorical":
        return pd.Categorical(series.to_list())
    if name in ("Date", "Datetime", "Duration") or dtype.is_float():
        return series.to_numpy()
    if dtype.is_integer() and "128" not in name and not series.null_count():
        return series.to_numpy()
    return pd.Series(series.to_list(), dtype=object)


def _some(mask: Array) -> Array | None:
    return mask if mask.any() else None


def _numeric(values: Any, title: str) -> Column:
    code = values.dtype.kind
    target = {"b": np.bool_, "f": np.float64}.get(code, np.int64)
    if code == "u" and values.dtype.itemsize == 8:
        target = np.uint64
    missing = None
    if isinstance(values.dtype, np.dtype):
        array: Array = np.asarray(values, dtype=target)
    elif code == "f":
        array = values.to_numpy(dtype=target, na_value=np.nan)
    else:
        missing = _some(np.asarray(pd.isna(values)))
        array = values.to_numpy(dtype=target, na_value=target(0).item())
    if code == "f":
        missing = _some(np.isnan(array))
    kind: Kind = "flag" if code == "b" else "number"
    return Column(title, kind, array, None, missing, _exact(values.dtype))


def _exact(dtype: Any, values: Iterable[Any] = ()) -> float:
    """Return the size from which a type, or the floats among some objects, round whole numbers."""
    if dtype.kind == "f":
        return {2: 2.0**11, 4: 2.0**24}.get(getattr(dtype, "itemsize", 8), _EXACT)
    long = (isinstance(each, float) and abs(each) >= _EXACT for each in values)
    return _EXACT if any(long) else np.inf


def _coded(title: str, kind: Kind, codes: Array, values: list[Any]) -> Column:
    """Return a column of levels; values that are written alike, as a date and its text, are one."""
    places: dict[Any, int] = {}
    table = [places.setdefault(plain(each), len(places)) for each in values]
    codes = np.array([*table, -1], dtype=np.intp)[codes]
    return Column(title, kind, codes, tuple(places), _some(codes < 0))


def _objects(values: Any, title: str) -> Column:
    try:
        codes, found = pd.factorize(values)
    except (TypeError, ValueError, NotImplementedError):
        raise DataError(
            sentence(f"{title} holds lists or other objects; it needs one number or label a row.")
        ) from None
    distinct = found.tolist()
    texts = [j for j, each in enumerate(distinct) if isinstance(each, str)]
    if 0 < len(texts) < len(distinct) and not any(trimmed(distinct[j]) for j in texts):
        # A spreadsheet's blank cells among numbers, dates or booleans.
        return _objects(np.where(np.isin(codes, texts), np.array(None), values), title)
    missing, exact = _some(codes < 0), _exact(np.dtype(object), distinct)
    if all(isinstance(each, bool | np.bool_) for each in distinct):
        return Column(title, "flag", np.array([*distinct, False])[codes], None, missing)
    if all(isinstance(each, Real | Decimal) for each in distinct):
        numbers = [*map(plain, distinct), 0]
        table = np.array(numbers)
        if table.dtype.kind in "iuf" and table.tolist() == numbers:  # else it rounded identifiers
            return Column(title, "number", table[codes], None, missing, exact)
    if all(hasattr(each, "isoformat") for each in distinct):
        return Column(title, "other", np.asarray(values), None, missing)
    levels = [plain(each) for each in distinct]
    order = sorted(range(len(levels)), key=lambda j: str(levels[j]))
    rank = np.append(np.argsort(order), -1)
    return replace(_coded(title, "text", rank[codes], [levels[j] for j in order]), exact=exact)


def trimmed(level: Any) -> str:
    """Return a level's text without the spaces around it, or any invisible characters."""
    text = str(level)
    if not text.isascii():
        text = text.translate(_INVISIBLE).replace("\N{MINUS SIGN}", "-")
    return text.strip()


def blanks_missing(column: Column) -> Column:
    """Count empty text as missing."""
    levels = column.levels or ()
    filled = np.array([bool(trimmed(level)) for level in levels], dtype=bool)
    if filled.all() or not column.seen()[~filled].any():
        return column
    codes = np.append(np.where(filled, filled.cumsum() - 1, -1), -1)[column.values]
    return replace(column, values=codes, levels=tuple(compress(levels, filled)), missing=codes < 0)


def as_numbers(column: Column, where: Where, advice: str = "") -> Column:
    """Return the column as numbers, reading text where that is unambiguous; a blank is missing."""
    if column.kind == "other":
        raise DataError(
            sentence(f"{column.title} holds dates, durations or complex values, such as ")
            + f"{column.take(slice(1)).series()[0]} in {where(0)}. Convert it to real numbers. In "
            "a formula, I((day - day.min()).dt.days) is a linear trend in the dates `day`, s(day) "
            "is a smooth trend, and I(span.dt.days) is a duration in days. Outside a formula, "
            f"compute such a column first.{advice}"
        )
    if column.levels is None:
        return column
    table = np.full(len(column.levels) + 1, np.nan)
    for j in np.flatnonzero(column.seen()):
        level = column.levels[j]
        text = trimmed(level)
        if isinstance(level, bool | float):
            table[j] = level
        elif NUMBER.fullmatch(text):
            table[j] = float(text)
        elif text:
            cause = "which is not a number. Correct it, or set it to missing."
            if column.kind != "text":
                cause = f"which is not a number. {VALUE_LABELS} Otherwise correct it."
            if "," in text and DRESSED_NUMBER.fullmatch(text):
                cause = (
                    "text in which the comma may mark decimals or thousands. Convert the column "
                    "to numbers, for instance with `decimal=` or `thousands=` of `pandas.read_csv`."
                )
            found = f"{column.title} has {level!r} in {where(column.first(int(j)))}"
            raise DataError(sentence(f"{found}, {cause}{advice}"))
    values = table[column.values]
    return Column(column.title, "number", values, None, _some(np.isnan(values)))


def refuse(bad: Array, values: Array, title: str, where: Where, cause: str) -> None:
    """Raise for the first of the `bad` values, if there is one; rows are the last axis."""
    if not bad.any():
        return
    at = np.unravel_index(np.argmax(bad), bad.shape)
    place = where(int(at[-1])) + (f" of problem {at[0]}" if len(at) > 1 else "")
    count = int(bad.sum())
    more = f" (and {count - 1:,} more like it)" if count > 1 else ""
    value = shown(np.broadcast_to(values, bad.shape)[at])
    raise DataError(sentence(f"{title} is {value} in {place}{more}: {cause}"))


def all_finite(values: Array) -> bool:
    """Say whether every value is finite, in one pass and with no temporary of their size."""
    with np.errstate(all="ignore"):
        return bool(np.isfinite(values.sum()) or np.isfinite([values.min(), values.max()]).all())


def check_finite(values: Array, title: str, where: Where) -> None:
    """Refuse infinite and undefined values."""
    if not all_finite(values):
        cause = "values must be finite. Correct the row or remove it."
        refuse(np.isinf(values), values, title, where, f"it is infinite, and {cause}")
        refuse(np.isnan(values), values, title, where, f"it is undefined, and {cause}")
