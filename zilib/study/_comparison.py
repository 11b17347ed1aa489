"""Compare computed numbers with printed ones, and give each a verdict.

Two simulated numbers agree if they are within three standard errors of their difference.

Two rules keep a verdict from being too kind. A run with fewer replications than the printed one is
held to the tolerance of a run of the printed size, so that doing less work cannot produce
agreement. And a printed number that was used to choose a design is no evidence for that design.
"""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.errors import DataError, _unknown
from zilib.study._tolerance import error_of_difference, pooled_error

REPRODUCED, EXPLAINED, DIFFERS, NOT_CHECKABLE = VERDICTS = (
    "reproduced",
    "differs, explained",
    "differs",
    "not checkable",
)
UNREADABLE = "?"
UNSEEN = "unseen"
CLAIM = "claim"
_MISSING = {
    UNREADABLE: "The number is unreadable in our copy of the paper.",
    UNSEEN: "Our copy of the paper lacks the figure, so we have not seen it.",
}
_OUTVOTED = (
    "The number agrees with ours, but at least half of its block does not, so the agreement may "
    "be chance."
)
_CHOSEN = (
    "We used the number to choose the design that we simulate, so its agreement is no evidence."
)
_STANDARD_ERRORS = 3
_RATES = ("coverage", "rejection")


class Printed(NamedTuple):
    """A printed number, and the interval of the values that would be printed so."""

    number: float
    low: float
    high: float
    decimals: int


class _Aligned(NamedTuple):
    """Computed values in the order of the printed rows, with the error of each difference."""

    present: Array
    value: Array
    mcse: Array
    size: Array


def parse(text: str) -> Printed:
    """Read "0.0480", "95.2%", "1.5e-3" or "<0.001"; a claim is a one, if it holds."""
    if text in (*_MISSING, CLAIM):
        number = 1.0 if text == CLAIM else np.nan
        return Printed(number, number, number, 0)
    try:
        exact = Decimal(text.lstrip("<>").rstrip("%").replace(",", "").replace("\u2212", "-"))
        decimals = -int(exact.as_tuple().exponent)
    except (InvalidOperation, ValueError):
        raise DataError(
            f"{text!r} is not a printed number. Write {UNREADABLE!r} for an unreadable one, "
            f"{CLAIM!r} for a figure, formula or statement, and {UNSEEN!r} for a figure that you "
            "have not seen."
        ) from None
    number, half = float(exact), 0.5 * 10.0**-decimals * (1 + 1e-9)
    low, high = {"<": (-np.inf, number), ">": (number, np.inf)}.get(
        text[0], (number - half, number + half)
    )
    return Printed(number, low, high, decimals)


def compare(
    ours: pd.DataFrame | None,
    printed: pd.DataFrame,
    *,
    replications: int | None = None,
    blocks: str | Sequence[str] | None = None,
    rates: str | bool | None = None,
    chosen: str | None = None,
) -> Comparison:
    """Give each printed number a verdict.

    A number agrees if ours rounds to it or, when ours has a Monte Carlo standard error, comes
    within three combined standard errors of doing so. It is reproduced if it agrees, and so do
    more than half of the numbers in its block.

    Parameters
    ----------
    ours
        The key columns of `printed`, `value`, and for a simulated value `mcse`; the summaries of
        this module have that form. Rows without a printed counterpart are ignored.
    printed
        A column `printed` of strings, so that their rounding is known, and key columns. "?" is an
        unreadable number, "<0.001" a bound, "claim" a statement whose `value` is true or false, and
        "unseen" a figure that is not at hand.
    replications
        How many replications lie behind the printed numbers, if not as many as behind ours. The
        printed numbers' standard errors are ours, rescaled by the column `replications` of `ours`.
        If our run is the smaller, it is allowed only the error of a run of the printed size.
    blocks
        The keys whose values mark a block: numbers that stand or fall together, such as one
        method's coverage at every sample size. `[]` makes one block of the whole table. By default
        each number stands alone.
    rates
        Which simulated numbers are shares of replications, to be compared by a pooled test: a
        `DataFrame.query` of the keys, or True for all. By default, those whose `statistic` in
        `ours` is "coverage" or "rejection". Our number of replications is the column `used`, or
        else `replications`. The rates are percentages if a printed one has a "%" or exceeds 1.
    chosen
        A `DataFrame.query` of the keys, for the printed numbers that were used to choose the design
        behind `ours`. They have no vote in their block and are never explained. Where they agree,
        they are "not checkable" and not "reproduced".

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import pandas as pd
    >>> from zilib import study
    >>> printed = pd.DataFrame({"term": ["a", "b"], "printed": ["0.25", "1.30"]})
    >>> ours = pd.DataFrame({"term": ["a", "b"], "value": [0.2512, 1.32]})
    >>> study.compare(ours, printed).frame["verdict"].tolist()
    ['reproduced', 'differs']

    Two curves that cross agree where they meet, which reproduces nothing:

    >>> printed = pd.DataFrame({"n": [50, 100, 200], "printed": ["0.4", "0.3", "0.2"]})
    >>> ours = pd.DataFrame({"n": [50, 100, 200], "value": [0.1, 0.3, 0.9]})
    >>> study.compare(ours, printed, blocks=[]).frame[["agrees", "verdict"]]
       agrees  verdict
    0   False  differs
    1    True  differs
    2   False  differs
    """
    return Comparison(ours, printed, replications, blocks=blocks, rates=rates, chosen=chosen)


class Comparison:
    """Printed numbers with their verdicts; made by `compare`.

    Attributes
    ----------
    keys
        The columns that identify a number.
    frame
        The keys, `printed`, our `value`, the combined Monte Carlo standard error `mcse`, the
        `verdict`, and for an explained number the `alternative` that reproduces it, the `reason`
        and the `evidence`. The verdict is "reproduced", "differs, explained", "differs",
        "not checkable", or empty where there is no value of ours yet. `agrees` says whether the
        number agrees with ours, whatever its block does. `chosen` marks the numbers that were used
        to choose a design. `size` is the number of replications behind the verdict, as a multiple
        of the number behind the printed value.

    Examples
    --------
    >>> import pandas as pd
    >>> from zilib import study
    >>> printed = pd.DataFrame({"term": ["a", "b"], "printed": ["0.25", "?"]})
    >>> ours = pd.DataFrame({"term": ["a"], "value": [0.25]})
    >>> study.compare(ours, printed).counts()
    {'reproduced': 1, 'differs, explained': 0, 'differs': 0, 'not checkable': 1}
    """

    # What a pickle from before these options falls back on.
    _blocks: list[str] | None = None
    _rates: str | bool | None = None

    def __init__(
        self,
        ours: pd.DataFrame | None,
        printed: pd.DataFrame,
        replications: int | None = None,
        *,
        blocks: str | Sequence[str] | None = None,
        rates: str | bool | None = None,
        chosen: str | None = None,
    ) -> None:
        if "printed" not in printed or not all(isinstance(x, str) for x in printed["printed"]):
            raise DataError(
                "`printed` needs a column 'printed' of strings: a float has lost its rounding."
            )
        self.keys = [str(name) for name in printed if name not in ("printed", "note")]
        self._replications, self._rates = replications, rates
        if blocks is not None:
            self._blocks = [blocks] if isinstance(blocks, str) else list(blocks)
            for name in self._blocks:
                if name not in self.keys:
                    raise _unknown("key for `blocks`", name, self.keys)
        self.frame = frame = printed[[*self.keys, "printed"]].reset_index(drop=True)
        self._positions = _positions(frame, self.keys, "the printed numbers")
        self._parsed = pd.DataFrame(map(parse, frame["printed"]), columns=list(Printed._fields))
        if ours is None:
            ours = pd.DataFrame(columns=[*self.keys, "value", "replications"])
        present, frame["value"], frame["mcse"], size = found = self._align(ours)
        missing = frame["printed"].isin(_MISSING).to_numpy()
        agrees = self._within(found.value, found.mcse)
        used = self._rows(chosen) & (chosen is not None)
        supported = self._most(agrees, among=present & ~missing & ~used)
        frame["verdict"] = np.select(
            [missing | (agrees & used), agrees & supported, present],
            [NOT_CHECKABLE, REPRODUCED, DIFFERS],
            "",
        )
        frame["alternative"] = np.nan
        frame["reason"] = np.select(
            [agrees & used, agrees & ~supported],
            [_CHOSEN, _OUTVOTED],
            [_MISSING.get(text, "") for text in frame["printed"]],
        ).tolist()
        frame["evidence"], frame["agrees"] = "", agrees
        frame["chosen"], frame["size"] = used, size

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "chosen" not in self.frame:  # a pickle of an earlier release
            self.frame["chosen"], self.frame["size"] = False, 1.0

    def explain(
        self,
        reason: str,
        *,
        evidence: str,
        alternative: pd.DataFrame | None = None,
        holds: Any = None,
        where: str | None = None,
        chosen: str | None = None,
    ) -> Self:
        """Mark the numbers that differ as explained, as far as computed evidence bears it out.

        In each block, the evidence must hold for more than half of the numbers that it is offered
        for, and for more than half of those among them that differ.

        Parameters
        ----------
        reason
            The cause, in a sentence.
        evidence
            Where the cause is demonstrated: in the book, the label of a section, table or figure.
        alternative
            Values computed under the supposed cause, in the form of `ours`. A number is explained
            only if its alternative agrees with it, and not merely by being vaguer: the alternative
            must also meet the tolerance that ours failed, or lie beyond its own from ours.
        holds
            Instead, the outcome of a computed check: one truth value, or one for each row of
            `frame`.
        where
            A `DataFrame.query` of `frame` that limits the rows.
        chosen
            A query for the numbers that were used to choose the cause, such as those to which a
            quantity was fitted. They have no vote in their block, and neither this explanation nor
            a later one counts for them.

        Examples
        --------
        >>> import pandas as pd
        >>> from zilib import study
        >>> printed = pd.DataFrame({"term": ["a"], "printed": ["-15.3"]})
        >>> ours = pd.DataFrame({"term": ["a"], "value": [15.31]})
        >>> flipped = ours.assign(value=-ours["value"])
        >>> comparison = study.compare(ours, printed)
        >>> comparison = comparison.explain("A sign slip.", evidence="above", alternative=flipped)
        >>> comparison.frame["verdict"].tolist()
        ['differs, explained']
        """
        if (alternative is None) == (holds is None):
            raise DataError("An explanation needs evidence: either `alternative` or `holds`.")
        frame = self.frame
        if chosen is not None:
            frame["chosen"] |= self._rows(chosen)
        judged = ~frame["verdict"].isin(["", NOT_CHECKABLE]) & ~frame["chosen"]
        offered = self._rows(where) & judged.to_numpy()
        if alternative is None:
            values, size = frame["alternative"].to_numpy(), frame["size"].to_numpy()
            fits = earned = np.broadcast_to(np.asarray(holds, dtype=bool), offered.shape)
        else:
            present, values, mcse, size = self._align(alternative)
            offered &= present
            fits = self._within(values, mcse)
            with np.errstate(invalid="ignore"):  # a missing value of ours has moved, too
                near = np.abs(values - frame["value"].to_numpy()) <= _STANDARD_ERRORS * mcse
            earned = fits & (~near | self._within(values, frame["mcse"].to_numpy()))
        differing = offered & (frame["verdict"] == DIFFERS).to_numpy()
        rows = differing & earned & self._most(fits, offered) & self._most(earned, differing)
        frame.loc[rows, "alternative"] = values[rows]
        frame.loc[rows, "size"] = size[rows]
        self.frame.loc[rows, ["verdict", "reason", "evidence"]] = [EXPLAINED, reason, evidence]
        return self

    def unexplained(self, remark: str, *, evidence: str, where: str | None = None) -> Self:
        """Say what is known about the numbers that still differ; their verdict stays.

        Parameters
        ----------
        remark
            What is known, in a sentence.
        evidence, where
            As for `explain`.

        Examples
        --------
        >>> import pandas as pd
        >>> from zilib import study
        >>> printed = pd.DataFrame({"term": ["a"], "printed": ["1.0"]})
        >>> comparison = study.compare(pd.DataFrame({"term": ["a"], "value": [2.0]}), printed)
        >>> comparison.unexplained("Twice as large.", evidence="above").frame["verdict"].tolist()
        ['differs']
        """
        frame = self.frame
        rows = self._rows(where) & (frame["verdict"] == DIFFERS)
        frame.loc[rows & (frame["reason"] == ""), ["reason", "evidence"]] = [remark, evidence]
        outvoted = (frame["reason"] == _OUTVOTED) & (frame["evidence"] == "")
        frame.loc[rows & outvoted, "evidence"] = evidence
        return self

    def not_checkable(self, missing: str, *, evidence: str = "", where: str | None = None) -> Self:
        """Say what is `missing` for the numbers that have no value of ours.

        Parameters
        ----------
        missing
            What a check would need, in a sentence.
        evidence, where
            As for `explain`.

        Examples
        --------
        >>> import pandas as pd
        >>> from zilib import study
        >>> printed = pd.DataFrame({"term": ["a"], "printed": ["1.0"]})
        >>> study.compare(None, printed).not_checkable("No data.").frame["verdict"].tolist()
        ['not checkable']
        """
        rows = self._rows(where) & (self.frame["verdict"] == "").to_numpy()
        self.frame.loc[rows, ["verdict", "reason", "evidence"]] = [NOT_CHECKABLE, missing, evidence]
        return self

    def counts(self, where: str | None = None) -> dict[str, int]:
        """Return how many numbers have each verdict.

        Parameters
        ----------
        where
            As for `explain`.

        Examples
        --------
        >>> import pandas as pd
        >>> from zilib import study
        >>> printed = pd.DataFrame({"term": ["a"], "printed": ["?"]})
        >>> study.compare(None, printed).counts()["not checkable"]
        1
        """
        verdicts = self.frame["verdict"][self._rows(where)]
        return {verdict: int((verdicts == verdict).sum()) for verdict in VERDICTS}

    def __repr__(self) -> str:
        return f"<Comparison: {'; '.join(f'{n} {name}' for name, n in self.counts().items())}>"

    def _rows(self, where: str | None) -> Array:
        if where is None:
            return np.ones(len(self.frame), dtype=bool)
        return np.array(self.frame.eval(where), dtype=bool)

    def _most(self, happens: Array, among: Array) -> Array:
        """Say for each row whether `happens` in more than half of its block's rows `among`."""
        if self._blocks is None:
            return np.asarray(happens & among)
        labels = [repr([*map(_label, row)]) for row in self.frame[self._blocks].to_numpy()]
        block = np.unique(labels, return_inverse=True)[1]
        return np.asarray(2 * np.bincount(block, happens & among) > np.bincount(block, among))[
            block
        ]

    def _within(self, value: Array, mcse: Array) -> Array:
        slack = _STANDARD_ERRORS * mcse
        low, high = self._parsed["low"].to_numpy(), self._parsed["high"].to_numpy()
        return np.asarray((low - slack <= value) & (value <= high + slack))

    def _align(self, ours: pd.DataFrame) -> _Aligned:
        simulated = "mcse" in ours
        needed = ["value", *(["replications"] if simulated and self._replications else [])]
        for name in (*self.keys, *needed):
            if name not in ours:
                raise DataError(f"Our values need a column {name!r}; they have {list(ours)}.")
        positions = _positions(ours, self.keys, "our values", among=self._positions)
        rows = np.array([positions.get(key, -1) for key in self._positions], dtype=int)

        def column(name: str) -> Array:
            return np.asarray(np.append(ours[name].to_numpy(dtype=float), np.nan)[rows])

        value, mcse, ratio = column("value"), np.zeros(len(rows)), np.ones(len(rows))
        size = next((name for name in ("used", "replications") if name in ours), None)
        if simulated:
            if self._replications:
                ratio = column("replications") / self._replications
            mcse = error_of_difference(column("mcse"), ratio)
            if size:
                rates, theirs = self._rate_rows(ours, rows), self._parsed["number"].to_numpy()
                percent = self.frame["printed"].str.endswith("%").to_numpy() | (theirs > 1)
                whole = 100.0 if percent[rates].any() else 1.0
                pooled = whole * pooled_error(value / whole, theirs / whole, column(size), ratio)
                mcse = np.where(rates & ~np.isnan(pooled), pooled, mcse)
        if self._rates and len(ours) and not (simulated and size):
            raise DataError(
                "To be compared as `rates`, our values need the columns 'mcse' and 'replications'; "
                f"they have {list(ours)}."
            )
        return _Aligned(rows >= 0, value, np.nan_to_num(mcse, posinf=0.0), ratio)

    def _rate_rows(self, ours: pd.DataFrame, rows: Array) -> Array:
        if isinstance(self._rates, str):
            return self._rows(self._rates)
        if self._rates is None and "statistic" in ours:
            return np.asarray(np.append(ours["statistic"].isin(_RATES), False)[rows])
        return np.full(len(rows), bool(self._rates))


def _positions(
    frame: pd.DataFrame, keys: list[str], what: str, among: dict[Any, int] | None = None
) -> dict[tuple[str, ...], int]:
    """Return each row's position by its key, in which "0.50" and 0.5 are the same."""
    positions: dict[tuple[str, ...], int] = {}
    for row, values in enumerate(frame[keys].to_numpy(dtype=object)):
        key = tuple(map(_label, values))
        if among is not None and key not in among:
            continue
        if positions.setdefault(key, row) != row:
            raise DataError(f"{dict(zip(keys, key, strict=True))} appears twice in {what}.")
    return positions


def _label(value: Any) -> str:
    if pd.isna(value):
        return ""
    try:
        return f"{float(value) + 0.0:.10g}"
    except ValueError:
        return str(value)
