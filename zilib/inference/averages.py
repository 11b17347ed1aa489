"""A prediction averaged over rows, under changed covariates: standardisation, or g-computation.

    m(x) = sum_i w_i f(x, z_i; b) / sum_i w_i,

where x is what is set, z_i what stays as observed, and f the prediction. A variable is changed in
the data and the rows are built again, so factors, interactions and transformed terms need no cases
of their own, and a column that is also the trials, an offset or the exposure moves in every role.
Random effects are averaged over, so the result describes the population of groups, unless `by` or a
setting singles out a factor's levels (see `own_effects`).
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zilib._progress import tracked
from zilib._typing import Array
from zilib.engine.model import Covariates
from zilib.engine.random.curvature import totals
from zilib.errors import BoundaryWarning, DataError, _unknown, _warn
from zilib.inference import extrapolation, predict, quantities
from zilib.inference.fit import Fit
from zilib.inference.level_designs import LevelDesigns, narrowed
from zilib.inference.linearised import Linearised
from zilib.inference.own_effects import OwnEffects
from zilib.inference.random_rows import TreatedRows, with_levels
from zilib.inputs.columns import Column, as_numbers
from zilib.inputs.table import Table
from zilib.inputs.threads import in_turn

_STEP = 1e-6
"""The step of a central difference, as a share of the variable's spread."""
_MOST_NUMBERS = 100
"""A numeric `by` with more distinct values than this is a measurement, not a grouping."""


class AveragedRows:
    """The rows over which a prediction is averaged, as a whole or within the levels of `by`.

    An average has one estimate for each subgroup.
    """

    def __init__(self, fit: Fit, newdata: Any, which: str, by: Any = None) -> None:
        self.fit, self.which, recipe = fit, which, fit.recipe
        if recipe.formula is None:
            raise DataError("Effects need a formula, which says what columns a variable enters.")
        self._part = quantities.part_of(fit.family, which)
        if which in ("pmf", "cdf", "quantile", "posterior"):
            raise DataError(f"Effects are not available for which={which!r}.")
        sources = recipe.rules.sources
        self._arrays = [role for role, source in sources.items() if source is None]
        paired = recipe.parsed.paired  # its response holds the trials
        lacking = [role for role in self._arrays if not (paired and role == "trials")]
        if newdata is not None and lacking:
            raise DataError(
                f"The model was fitted with an array as `{lacking[0]}`, which new data cannot "
                "supply. Fit it with the name of a column, or leave out `newdata`."
            )
        self.rows = predict.rows_of(fit, newdata, random="average")
        self._kept = fit.data.kept if newdata is None else None
        self._fitted_rows = newdata is None
        self._table = Table.of(fit.data.frame if newdata is None else newdata)
        roles = [source for source in sources.values() if isinstance(source, str)]
        self.frame = pd.DataFrame(
            {name: _series(self._table.column(name)) for name in (*recipe.variables, *roles)},
            pd.RangeIndex(self._table.rows),
        )
        named = {role: source for role, source in sources.items() if source is not None}
        self._recipe = replace(recipe, rules=recipe.rules._replace(sources=named))

        weights = fit.distribution(self.rows).complete.astype(float)
        if newdata is None and fit.model.weights is not None:
            weights = fit.model.weights
        self._own = OwnEffects(fit, self.rows)
        self.subgroups, codes = self._split(by, weights > 0)
        self.used = (weights > 0) & (codes >= 0)
        if not self.used.any():
            raise DataError("The new data have no complete row to average over.")
        self._codes, weights = codes[self.used], weights[self.used]
        self.shares = weights / np.bincount(self._codes, weights)[self._codes]
        if self.subgroups is not None and recipe.random:
            self._own.hold(self.subgroups.name, self._codes, self.used, new=newdata is not None)
        self._level_designs: dict[str, LevelDesigns | None] = {}
        self._examined: set[Hashable] = set()
        """The kinds of extrapolation that need no second warning."""
        self.floor = 0.0
        self.ceiling: Array | None = None
        """The range of the latest average in each subgroup; None if it may be negative."""

    @in_turn
    def _split(self, by: Any, counted: Array) -> tuple[pd.Index | None, Array]:
        """Return the levels of `by` that occur, and each row's position among them, or -1."""
        if by is None:
            return None, np.zeros(len(counted), dtype=np.intp)
        if isinstance(by, str) and by not in self._table.names and by in self._own.names:
            by = by if (joined := self._own.column(by)) is None else joined
        if isinstance(by, str):
            if by not in self._table.names:
                raise DataError(
                    f"`by` names {by!r}, which is not among the columns at hand: "
                    f"{', '.join(list(self._table.names)[:30])}. A fit keeps only the columns that "
                    f"it uses; pass another as by=data[{by!r}]."
                )
            column, name = self._table.column(by), by
        else:
            if np.ndim(by) != 1 or (len(by) < len(counted) and all(map(self._is_column, by))):
                raise DataError(
                    "`by` is one column's name, or one label for each row. To cross two columns, "
                    "pass by=data['a'].astype(str) + ', ' + data['b'].astype(str)."
                )
            column = Table(len(counted)).argument(self._per_row(by, "`by`"), "by")
            name = getattr(by, "name", None) or "by"
        labels = _series(column).where(counted)
        if column.levels is not None:
            labels = pd.Categorical(labels, column.levels).remove_unused_categories()
            return pd.Index(labels.categories, name=name), labels.codes.astype(np.intp)
        present = labels.notna().to_numpy()
        codes = np.full(len(counted), -1)
        codes[present], levels = pd.factorize(column.series()[present], sort=True)
        groups = (each.codes[counted] for each in self.rows.random)
        if len(levels) > _MOST_NUMBERS and not any(_alike(codes[counted], e) for e in groups):
            raise DataError(
                f"`by` has {len(levels):,} distinct values. Group them, as in "
                "by=pd.qcut(data['x'], 4), or make the column categorical."
            )
        return pd.Index(levels, name=name), codes

    def _is_column(self, value: Any) -> bool:
        return isinstance(value, str) and value in self._table.names

    def _per_row(self, value: Any, title: str) -> Any:
        """Match an array with these rows by its labels; it may cover the dropped rows too."""
        if self._kept is not None and np.shape(value) == self._kept.shape:
            whole = Table(len(self._kept), self.fit.data._labels)
            return _series(whole.argument(value, title.strip("`")))[self._kept].array
        value = Table(len(self.frame), self.rows.index).aligned(value, title)
        if not np.ndim(value):
            return value
        if np.shape(value) != (len(self.frame),):
            raise DataError(f"Give {title} one value, or one for each of {len(self.frame)} rows.")
        return _series(Table(len(self.frame)).argument(value, title.strip("`"))).array

    @in_turn
    def _checked(self, name: str) -> str:
        if not isinstance(name, str) or not (name in self.frame or name in self._own.names):
            raise _unknown("variable", name, [*self.frame.columns, *sorted(self._own.names)])
        return name

    def is_date(self, name: str) -> bool:
        """Say whether a variable holds dates or durations, which have no unit for a slope."""
        return self._recipe.kinds.get(self._checked(name)) == "other"

    def is_trials(self, name: str) -> bool:
        """Say whether a variable is the number of trials."""
        return bool(self._recipe.rules.sources.get("trials") == name)

    def observed(self, name: str) -> pd.Series:
        """Return a variable that is no factor on the rows that count: dates, or else numbers."""
        if self.is_date(name):
            return self.frame[name][self.used]
        table = Table.of(self.frame)
        values = as_numbers(table.column(name), table.where()).values
        return pd.Series(np.asarray(values, float)[self.used])

    def is_factor(self, name: str) -> bool:
        """Say whether a variable has named levels, as a fixed factor or a grouping factor does."""
        return name in self._own.names or self._recipe.variables.get(name) is not None

    def levels(self, name: str) -> list[Any] | None:
        """Return the levels of a factor or of a variable that is 0 or 1; None for any other."""
        if self._checked(name) in self._own.names:
            return self._own.levels(name)
        levels = self._recipe.variables.get(name)
        if levels is not None:
            return list(levels)
        binary = not self.is_date(name) and np.array_equal(np.unique(self.observed(name)), [0, 1])
        return [0, 1] if binary else None

    def _read(self, setting: Mapping[str, Any]) -> dict[str, Any]:
        """Check a setting, and match its arrays with the rows."""
        if not isinstance(setting, Mapping):
            raise DataError(f"A setting is a dict such as {{'age': 70}}; got {setting!r}.")
        return {
            name: self._per_row(value, f"the setting of {self._checked(name)!r}")
            for name, value in setting.items()
        }

    def changed(self, setting: Mapping[str, Any], *, whole: bool = True) -> Covariates:
        """Return the rows with some variables set to other values, as `_read` gives them.

        Unless `whole`, the trials may be fractions, as a derivative in them needs.
        """
        frame, fractions = self.frame.copy(deep=False), None
        for name, column in self._witness.items():
            frame[name] = column
        for name, value in setting.items():
            if name not in self.frame:
                continue
            frame[name] = _as_dates(value, frame[name]) if self.is_date(name) else value
            if not whole and self.is_trials(name):
                fractions = np.asarray(value, dtype=float)
        rows = self._recipe.build(frame, trials=None if fractions is None else self.rows.trials)
        if self._arrays:
            pairs = zip(rows.offsets, self._array_offsets, strict=True)
            offsets = tuple(b if a is None else a if b is None else a + b for a, b in pairs)
            trials = self.rows.trials if "trials" in self._arrays else rows.trials
            rows = replace(rows, offsets=offsets, trials=trials)
        trials = rows.trials if fractions is None else fractions
        return replace(rows, trials=trials, index=self.rows.index)

    @cached_property
    def _unchanged(self) -> Covariates:
        return self.changed({})

    @cached_property
    def _witness(self) -> dict[str, pd.Series]:
        """A column that no setting changes, by which a term such as `data.x` knows its rows."""
        known = (name for each in self._recipe.memories.values() for name in each.witnesses or ())
        spare = [name for name in known if name in self._table.names and name not in self.frame]
        return {name: _series(self._table.column(name)) for name in spare[:1]}

    @cached_property
    def _array_offsets(self) -> list[Array | None]:
        """What offsets and exposures given as arrays add to each part, which no setting moves."""
        pairs = zip(self.rows.offsets, self._recipe.build(self.frame).offsets, strict=True)
        return [whole if named is None else whole - named for whole, named in pairs]

    @np.errstate(all="ignore")
    def _total(
        self, rows: Covariates, codes: Mapping[int, Array], weights: Array, kept: Any = None
    ) -> Linearised:
        """Return each subgroup's sum of the prediction, with weights for the rows that count.

        `codes` are the levels of the factors whose effects are fitted. If the designs lack some
        columns, `kept` says which parameters remain.
        """
        fit, rows = self.fit if kept is None else narrowed(self.fit, kept), with_levels(rows, codes)
        rows = fit.treated(rows, "fitted" if codes else "average")
        distribution = predict.feasible(fit.distribution(rows), rows.index)
        value, gradient = quantities.evaluate(distribution, self.which)
        predict.warn_if_adrift(fit, rows, self.which, value, gradient)
        used: Any = slice(None) if self.used.all() else self.used
        self.floor = quantities.floor_of(distribution, self.which)
        if (ceiling := quantities.ceiling_of(distribution, self.which)) is not None:
            each = np.broadcast_to(ceiling, self.used.shape)[used]
            self.ceiling = np.bincount(self._codes, self.shares * each)
        if distribution.averaged and (averaged := frozenset(codes)) not in self._examined:
            self._examined.add(averaged)
            own = with_levels(self.rows, codes)
            predict.warn_of_the_tail(self.fit, own, distribution, self.which, self.used)
        total = self._sums(weights, value[used, None])[:, 0]
        pulls = sparse.csr_array((len(total), self._effects))
        if isinstance(rows, TreatedRows):
            slopes = self._sums(weights, rows.jacobian(gradient)[used])
            if codes:
                where = self._codes, np.flatnonzero(self.used)
                summing = sparse.csr_array((weights, where), (len(total), len(rows)))
                pulls = summing @ rows.pulls(gradient)
        else:
            both = zip(gradient, rows.designs, strict=True)
            slopes = np.hstack([self._sums(weights * s[used], design[used]) for s, design in both])
        every = np.zeros((len(total), len(self.fit.params)))
        if kept is not None and (posterior := self.fit.estimates.posterior) and codes:
            # A coefficient whose column is zero in these rows still moves the modes.
            every = pulls @ np.vstack([e.reshape(-1, len(kept)) for e in posterior.slopes])
        every[:, slice(None) if kept is None else kept] = slopes
        return Linearised(total, every, pulls)

    @property
    def _effects(self) -> int:
        return sum(each.levels * len(each.structure) for each in self.rows.random)

    def _sums(self, weights: Array, columns: Array) -> Array:
        if self.subgroups is None:
            return np.asarray(weights @ columns)[None]
        return totals(columns.T * weights, self._codes, self._codes.max() + 1).T

    def missing(self) -> Linearised:
        """Return an average that has no value."""
        size = self._codes.max() + 1
        blank = np.full((size, len(self.fit.params)), np.nan)
        return Linearised(blank[:, 0], blank, sparse.csr_array((size, self._effects)))

    def averages(self, settings: Sequence[Mapping[str, Any]]) -> Iterator[Linearised]:
        """Yield the average prediction under each setting."""
        for setting in map(self._read, tracked(settings, "averages")):
            self._warn_beyond_curves(setting)
            rows, kept = self._quickly(setting) or (self.changed(setting), None)
            yield self._total(rows, self._own.codes(setting), self.shares, kept)

    def _quickly(self, setting: Mapping[str, Any]) -> tuple[Covariates, Array | None] | None:
        """Return the rows, and the parameters that they keep, if no design need be built again."""
        fixed = {name: value for name, value in setting.items() if name in self.frame}
        if not fixed:
            return self._unchanged, None
        (name, level), *others = fixed.items()
        if others or not np.isscalar(level):
            return None
        if name not in self._level_designs:
            row = int(self.used.argmax())
            self._level_designs[name] = LevelDesigns.of(self._recipe, self.frame, row, name)
        if (found := self._level_designs[name]) is None or level not in found.positions:
            return None
        designs, kept = found.at(level)
        kept = np.pad(kept, (0, len(self.fit.params) - len(kept)), constant_values=True)
        return replace(self._unchanged, designs=designs), kept

    @cached_property
    def _curves(self) -> list[extrapolation.CurveRange]:
        if self.fit.prepared is None:
            return []
        table = Table.of(self.fit.data.frame)
        return list(extrapolation.curve_ranges(self.fit, lambda name: _series(table.column(name))))

    @in_turn
    def _warn_beyond_curves(self, setting: Mapping[str, Any]) -> None:
        """Warn, once for each curve, if a setting takes the rows beyond the curve's data."""
        for curve in self._curves:
            names = curve.covariate, *curve.factors
            if names in self._examined or (self._fitted_rows and not setting.keys() & set(names)):
                continue
            values = {name: setting.get(name, self.frame[name]) for name in names}
            columns = {name: v[self.used] if np.ndim(v) else v for name, v in values.items()}
            if doubt := curve.exceeded(columns, self.shares, self._codes):
                self._examined.add(names)
                _warn(doubt)

    def slope(self, name: str) -> Linearised | None:
        """Return the average derivative in a numeric variable; None if a term has no slope."""
        closed = ("prob_zero", *self.fit.family.kernel.quantity_names)
        if self.is_trials(name) and self._part is None and self.which not in closed:
            return None  # a sum over the outcomes needs whole trials
        x = self.observed(name).to_numpy()
        spread = x.std() or abs(x[0]) or 1.0
        # Steps shrink near zero, where a logarithm bends, and stay within the range of a spline.
        step = np.maximum(_STEP * np.abs(x).clip(1e-3 * spread, spread), 1e-9 * np.abs(x))
        ends = (x.min(), x.max()) if np.ptp(x) else (-np.inf, np.inf)
        up, down = (x + step).clip(*ends), (x - step).clip(*ends)
        if np.ptp(x):
            near = self._steepest(name, up, down)
            far = self._steepest(name, (x + 30 * step).clip(*ends), (x - 30 * step).clip(*ends))
            order, others = x.argsort(), np.empty(len(x))
            others[order] = np.roll(x[order], len(x) // 2)
            # A jump or a vertical tangent is steeper close up; a step is level on every row.
            if (near > 2 * far).any() or (self._steepest(name, x, others)[near == 0] > 0).any():
                return None
        weights = self.shares / (up - down)
        self._warn_beyond_curves({})
        above, below = (
            self._total(self._at(name, end), self._own.codes({}), weights) for end in (up, down)
        )
        return above - below

    def _at(self, name: str, values: Array) -> Covariates:
        """Return the rows with a variable replaced on those that count."""
        column = np.full(len(self.frame), np.nan)
        column[self.used] = values
        return self.changed({name: column}, whole=False)

    def _steepest(self, name: str, first: Array, second: Array) -> Array:
        """Return the largest difference quotient of each design column and offset."""
        run = np.where(first == second, np.inf, first - second)[:, None]
        pairs = zip(_blocks(self._at(name, first)), _blocks(self._at(name, second)), strict=True)
        return np.concatenate([np.abs((a - b)[self.used] / run).max(axis=0) for a, b in pairs])

    def steps(self, name: str) -> list[str]:
        """Return the parts that ran to a step, use a variable and bear on the prediction."""
        family, recipe = self.fit.family, self._recipe
        if not self.fit.estimates.steps:
            return []
        if self._part is None:
            bears = family.kernel.depends_on(self.which)
        else:  # a linear predictor has no jump: its coefficients ran off, and say so themselves
            bears = [k == self._part and self.which == p for k, p in enumerate(family.part_names)]
        factors = recipe.parsed.factors
        return [
            part
            for part, plan, counts in zip(family.part_names, recipe.plans, bears, strict=True)
            if counts
            and part in self.fit.estimates.steps
            and any(name in factors[p.factor].names.values() for t in plan for p in t.pieces)
        ]

    def warn_of_steps(self, slopes: list[str], settings: list[str]) -> None:
        """Say what the slopes in some variables, and the settings of others, miss at a step."""
        said = []
        for names, consequence in (
            (
                slopes,
                "A slope leaves out the jump there, and so that part's whole effect; `contrast` "
                "includes it.",
            ),
            (settings, "Averages include the jump, but their errors take the cut as known."),
        ):
            found = {name: parts for name in names if (parts := self.steps(name))}
            stepped = dict.fromkeys(part for each in found.values() for part in each)
            if found:
                said.append(
                    f"The {' and '.join(stepped)} part ran to a step in "
                    f"{', '.join(map(repr, found))}. {consequence}"
                )
        if said:
            advice = 'For a smooth effect, fit with prior="weak".'
            _warn(" ".join([*said, advice]), BoundaryWarning)


@in_turn
def _series(column: Column) -> pd.Series:
    """Return a column as pandas holds it, with its missing values."""
    series = column.series()
    return series if column.missing is None else series.where(~column.missing)


def _alike(first: Array, second: Array) -> bool:
    """Say whether two sets of codes divide the rows in the same way."""
    pairs = np.unique(np.column_stack([first, second]), axis=0)
    return len(pairs) == len(np.unique(first)) == len(np.unique(second))


def _blocks(rows: Covariates) -> list[Array]:
    offsets = (each[:, None] for each in rows.offsets if each is not None)
    return [*rows.designs, *offsets, *(each.design for each in rows.random)]


@in_turn
def _as_dates(value: Any, like: pd.Series) -> Any:
    """Read a setting such as "2021-03-01" as the dates of `like` are, in their time zone."""
    if like.dtype.kind not in "mM":
        return value
    given = pd.Series(value, like.index)
    try:
        if given.dtype.kind == "M" and None in (given.dt.tz, like.dt.tz):
            given = given.dt.tz_localize(like.dt.tz)  # without two zones, keep the clock's time
        if given.dtype.kind not in "biuf":  # pandas would count nanoseconds from 1970
            return given.astype(like.dtype)
    except (AttributeError, TypeError, ValueError):
        pass
    raise DataError(
        f"The setting of {like.name!r} must be written as its values are, such as "
        f"{str(like.dropna().iloc[0])!r}; got {given.tolist()[0]!r}."
    )
