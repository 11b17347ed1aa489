"""The smooths of a fit as frames: their degrees of freedom and tests, and the curves themselves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zilib._typing import Array
from zilib.engine.penalties import Smooth
from zilib.errors import DataError, _unknown
from zilib.inference import smooth_tests
from zilib.inference.fit import Estimates, Fit
from zilib.inference.smooth_tests import Evidence
from zilib.inputs import smooth_terms, splines

_COLUMNS = ["part", "term", "edf", "max_edf", "statistic", "pvalue", "pvalue_straight"]


def names(state: Estimates) -> list[str]:
    """Name the smooths as coefficients are named: those of later parts have a prefix."""
    parts = state.family.part_names
    return [f"{parts[e.part]}_{e.name}" if e.part else e.name for e in state.recipe.smooths]


def edf(state: Estimates) -> pd.Series:
    """Return each smooth's effective degrees of freedom."""
    values = [np.nan if state.status == "failed" else each.edf for each in state.evidence]
    return pd.Series(values, names(state), dtype=float, name="edf")


def table(state: Estimates) -> pd.DataFrame:
    """Do the work of `Results.smooths`."""
    rows = [
        (state.family.part_names[smooth.part], smooth.name, freedom, smooth.size, *tests)
        for smooth, own, freedom in zip(
            state.recipe.smooths, state.evidence, edf(state), strict=True
        )
        for tests in [_tests(state, smooth, own)]
    ]
    return pd.DataFrame(rows, names(state), _COLUMNS)


def _tests(state: Estimates, smooth: Smooth, own: Evidence) -> tuple[float, float, float]:
    if not state.identified[smooth.columns].all():
        return np.nan, np.nan, np.nan
    return smooth_tests.tests(own, state.df)


def term_test(state: Estimates, columns: Sequence[int]) -> tuple[float, float, float] | None:
    """Return the statistic, degrees of freedom and p-value of the smooths with these coefficients.

    Several curves are tested by the smallest of their p-values, times their number (Bonferroni).
    None means that the coefficients are not those of a smooth.
    """
    both = zip(state.recipe.smooths, state.evidence, strict=True)
    found = [(own.edf, *_tests(state, each, own)) for each, own in both if each.start in columns]
    if not found:
        return None
    freedom, statistics, pvalues, _ = np.transpose(found)
    return statistics.sum(), freedom.sum(), np.minimum(len(found) * pvalues.min(), 1)


def find(state: Estimates, name: Any) -> list[Smooth]:
    """Return the curve of this name, or all those of a term with `by=`; by default, the first."""
    smooths, parts = state.recipe.smooths, state.family.part_names
    if not smooths:
        raise DataError("The fit has no smooths. Write one into the formula as s(x).")
    known = {label: [each] for label, each in zip(names(state), smooths, strict=True)}
    terms: dict[str, list[Smooth]] = {}
    for each in smooths:
        terms.setdefault(f"{parts[each.part]}_{each.term}" if each.part else each.term, []).append(
            each
        )
    known = terms | known
    if name is not None and (not isinstance(name, str) or name not in known):
        raise _unknown("smooth", name, known)
    return next(iter(terms.values())) if name is None else known[name]


def curve(fit: Fit, smooth: Smooth, points: int = 200) -> tuple[Array, Array]:
    """Return a grid over a smooth's range, and the curve's derivatives in all parameters there."""
    state = smooth_terms.learnt(fit.recipe.memories[smooth.term])
    x = np.linspace(state["knots"][0], state["knots"][-1], points)
    jacobian = np.zeros((points, len(fit.params)))
    jacobian[:, smooth.columns] = splines.basis(state, x)
    if state.get("varying"):  # a varying coefficient is shown whole, with its constant
        at = smooth_terms.linear_effect(fit.recipe.parsed, fit.recipe.plans, smooth)
        jacobian[:, [] if at is None else [at]] = 1
    return x, jacobian
