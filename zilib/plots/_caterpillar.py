"""The caterpillar plot of a random effect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from zilib.errors import _unknown
from zilib.inference import tables
from zilib.inference.fit import unwrap
from zilib.plots._style import BLUE, GREY, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from zilib.results import Results

_NAMED = 40
"""With more levels than this, their names would overlap."""


def caterpillar(
    fit: Results,
    group: str | None = None,
    *,
    part: str | None = None,
    term: str | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot one random effect of every level, in order of size, with its interval.

    Parameters
    ----------
    fit : Results
        A model with random effects.
    group, part, term : str, optional
        Which effect, as the columns of `Results.ranef` name it; by default the first.
    level : float
        The level of the intervals.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import zilib
    >>> formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    >>> fit = zilib.fit(formula, zilib.datasets.cbpp(), "binomial")
    >>> zilib.plots.caterpillar(fit).get_ylabel()
    'herd'
    """
    table = tables.ranef(unwrap(fit), level)
    for column, wanted in (("group", group), ("part", part), ("term", term)):
        choices = list(table[column].unique())
        if wanted is not None and wanted not in choices:
            raise _unknown(f"{column} of a random effect", wanted, choices)
        table = table[table[column] == (choices[0] if wanted is None else wanted)]
    table, at = table.sort_values("estimate"), np.arange(len(table))
    first, named = table.iloc[0], len(table) <= _NAMED
    ax = axes(ax, 1.2 + 0.16 * len(table) if named else 4.5)
    ax.axvline(0, color=GREY, lw=0.8)
    ax.hlines(at, table["lower"], table["upper"], color=BLUE, lw=1.2 if named else 0.6, alpha=0.6)
    ax.plot(table["estimate"], at, "o", color=BLUE, ms=4 if named else 2)
    if named:
        ax.set_yticks(at, map(plain, table["level"]))
    effect = "intercept" if first["term"] == "Intercept" else f"slope of {plain(first['term'])}"
    ax.set(
        xlabel=f"random {effect}, {first['part']} part, with {100 * level:g}% interval",
        ylabel=plain(first["group"]) + ("" if named else ", by rank"),
    )
    return ax
