"""The plot of a smooth."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from zilib.errors import DataError
from zilib.inference import delta, smooth_tables
from zilib.inference.fit import unwrap
from zilib.inputs.smooth_terms import by_of, covariate, learnt, linear_effect
from zilib.plots._style import COLOURS, GREY, axes, legend, named, plain
from zilib.procedures.supremum import simultaneous

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from zilib.results import Results

_MOST_TICKS = 500


def smooth(
    fit: Results,
    name: str | None = None,
    *,
    level: float = 0.95,
    pointwise: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot what a smooth adds to its part's predictor, with a simultaneous band.

    The curve is centred on the fit's rows, so the band leaves out the error of the part's level.
    With a numeric `by`, the curve is that covariate's whole coefficient, with its constant.
    Ticks along the foot show where the rows lie.

    Parameters
    ----------
    fit : Results
        A model fitted with smooths.
    name : str, optional
        A label of `fit.edf`, or a term with `by=` for all its curves; by default the first term.
    level : float
        The confidence level.
    pointwise : bool
        Whether to show intervals that hold for one point at a time instead.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import zilib
    >>> fit = zilib.fit("visits ~ s(chronic) | s(school)", zilib.datasets.nmes1988(), "zinb")
    >>> zilib.plots.smooth(fit, "zero_s(school)").get_xlabel()
    'school'
    """
    fitted = unwrap(fit) if pointwise else unwrap(fit).for_bands
    state = fitted.estimates
    delta.critical(level)
    curves = smooth_tables.find(state, name)
    if not fitted.converged:
        raise DataError(f"The fit failed, so it has no curves. {fitted.explanation}")
    if not all(state.identified[each.columns].all() for each in curves):
        raise DataError(f"The smooth {curves[0].term} has no estimate. {fitted.explanation}")
    ax, first = axes(ax), curves[0]
    factor = fitted.recipe.parsed.factors[first.term]
    basis = learnt(fitted.recipe.memories[first.term])
    ax.axhline(0, color=GREY, lw=0.8)
    for each, colour, dashes in zip(curves, cycle(COLOURS), cycle(("-", "--", "-.", ":"))):
        x, jacobian = smooth_tables.curve(fitted, each)
        errors = fitted.errors(jacobian)
        if pointwise:
            critical = delta.critical(level, errors.df)
        else:
            critical = simultaneous(jacobian, state.cov, level, errors.least_df)
        y, half = jacobian @ fitted.params, critical * errors.se
        ax.fill_between(x, y - half, y + half, color=colour, alpha=0.2, lw=0)
        (line,) = ax.plot(x, y, dashes, color=colour)
        named(line, plain(each.name.removeprefix(factor.label)[1:-1]) or None)
        if fitted.prepared is not None and not each.cyclic:
            # The first column is the covariate itself, standardized.
            design = each.basis(fitted.model.designs, fitted.prepared.multiplier(each))
            ends = [basis["values"][at][0] for at in (0, -1)]
            ticks = np.unique(np.interp(design[design.any(axis=1), 0], ends, x[[0, -1]]))
            ticks = ticks[np.unique(np.linspace(0, len(ticks) - 1, _MOST_TICKS).astype(int))]
            ax.vlines(ticks, 0, 0.025, colour, lw=0.5, transform=ax.get_xaxis_transform())
    part = f"{state.family.part_names[first.part]} part ({state.links[first.part]} scale)"
    if basis.get("varying") and (by := by_of(factor)):
        whole = linear_effect(fitted.recipe.parsed, fitted.recipe.plans, first) is not None
        part = f"{'' if whole else 'centred '}coefficient of {by.label}, {part}"
    unit = " (days)" * (basis.get("time") == "duration")
    ax.set(xlabel=plain(covariate(factor) + unit), ylabel=plain(part))
    if basis.get("time") == "date":
        _date_axis(ax)
    if first.name != factor.label:
        legend(ax)
    return ax


def _date_axis(ax: Axes) -> None:
    """Label an axis of days since 1970, which is how matplotlib too counts dates."""
    from matplotlib.dates import ConciseDateFormatter

    ax.xaxis_date()
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
