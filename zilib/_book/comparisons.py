"""Our numbers against the printed ones, drawn and tabulated in the same way in every chapter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Image, Markdown
from matplotlib.ticker import LogLocator

from zilib._book.figures import COLOURS, WIDTH, figure
from zilib._book.markdown import MINUS, fold, number, table
from zilib._book.wording import listing, span
from zilib.study import Comparison
from zilib.study._comparison import CLAIM, DIFFERS, EXPLAINED, REPRODUCED, UNREADABLE, parse

_STYLES: dict[str, dict[str, Any]] = {
    REPRODUCED: {"color": COLOURS["blue"], "marker": "o", "s": 16, "linewidths": 0},
    EXPLAINED: {"color": COLOURS["orange"], "marker": "s", "s": 16, "linewidths": 0},
    DIFFERS: {"color": COLOURS["black"], "marker": "x", "s": 26, "linewidths": 1.2},
}
_LONG = 16
"""A table with more rows than this is folded."""
_WIDE = 4
"""With more columns than this, a printed number goes under ours."""
SMALLER = 0.95
"""A run with less than this share of the paper's replications is smaller, and not merely short of a
few failed fits."""
_LEGEND = "Each cell has our value and, in brackets, the printed one. Unmarked: reproduced."
_MARKS = {
    "†": "†: differs, explained.",
    "**": "**Bold**: differs.",
    "‡": "‡: agrees, but counts as differing because its block does.",
    "§": "§: we used the number to choose a design, so its agreement does not count.",
    "(?)": "?: unreadable.",
    "| – ": "–: not computed.",
}


def plot_comparison(
    comparisons: Comparison | Sequence[Comparison],
    name: str,
    *,
    panels: str | None = None,
    where: str | None = None,
    labels: Mapping[str, str] | None = None,
    log: bool | Sequence[str] = False,
) -> Image:
    """Draw ours against printed, marked by verdict, and save it as the figure `name`.

    `panels` is the key that gives each panel, `where` a query that limits the rows, `labels` the
    wording of the keys' values, and `log` says which panels, or that all, have logarithmic axes.
    """
    listed = [comparisons] if isinstance(comparisons, Comparison) else comparisons
    rows = pd.concat([_rows(each, where) for each in listed], ignore_index=True)
    rows = rows[rows["verdict"].isin(_STYLES) & (rows["printed"] != CLAIM)]
    rows = rows.assign(paper=[parse(text).number for text in rows["printed"]])
    groups = list(rows.groupby(panels, sort=False)) if panels else [("", rows)]
    across = 2 if len(groups) == 4 else min(len(groups), 3)
    down = -(-len(groups) // across)
    side = min(WIDTH / across, 3.4 if down == 1 else 2.7)
    size = (max(side * across, 4.6), side * down + 0.5)
    drawn, axes = plt.subplots(down, across, figsize=size, squeeze=False)
    handles = {}
    for ax, (title, group) in zip(axes.flat, groups, strict=False):
        for verdict, style in _STYLES.items():
            if len(some := group[group["verdict"] == verdict]):
                handles[verdict] = ax.scatter(some["paper"], some["value"], alpha=0.8, **style)
        if log is True or (log and title in log):
            ax.set(xscale="log", yscale="log")
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 3)))
                axis.set_major_formatter("{x:g}")
            ax.minorticks_off()
        ends = [*ax.get_xlim(), *ax.get_ylim()]
        both = (min(ends), max(ends))
        ax.plot(both, both, color=COLOURS["grey"], linewidth=0.8, zorder=0)
        ax.set(xlim=both, ylim=both, title=(labels or {}).get(title, title))
    for ax in axes.flat[len(groups) :]:
        ax.remove()
    drawn.supxlabel("Printed in the paper")
    drawn.supylabel("Computed here")
    shown = [verdict for verdict in _STYLES if verdict in handles]
    drawn.legend([handles[v] for v in shown], shown, loc="outside upper center", ncols=3)
    return figure(drawn, name)


def tabulate_comparison(
    comparison: Comparison,
    *,
    columns: str | Sequence[str] = (),
    where: str | None = None,
    labels: Mapping[str, str] | None = None,
    title: str = "Our numbers beside the printed ones",
    folded: bool | None = None,
) -> Markdown:
    """Tabulate ours beside printed: a row for each number, or with the keys `columns` across.

    `labels` gives the wording of keys and of their values. A long table is folded under `title`,
    unless `folded` says otherwise; the cell of a folded table takes no label.
    """
    rows = _rows(comparison, where)
    across = [columns] if isinstance(columns, str) else list(columns)
    down = [key for key in comparison.keys if key not in across and (rows[key] != "").any()]
    wording = dict(labels or {})
    rows = rows.assign(**{k: [wording.get(x, x) for x in rows[k]] for k in comparison.keys})
    printed = [str(text).replace("-", MINUS).replace(CLAIM, "stated") for text in rows["printed"]]
    ours = [_ours(*pair) for pair in zip(rows["printed"], rows["value"], strict=True)]
    if across:
        marks = {EXPLAINED: "{}†", DIFFERS: "**{}**"}
        gap = " <br>" if len(rows[across].drop_duplicates()) > _WIDE else " "
        cells: dict[Any, dict[str, str]] = {}
        for (_, row), value, text in zip(rows.iterrows(), ours, printed, strict=True):
            outvoted = row["agrees"] and row["verdict"] == DIFFERS
            mark = "{}‡" if outvoted else marks.get(row["verdict"], "{}")
            cell = mark.format(value) + "§" * row["chosen"] + f"{gap}({text})"
            cells.setdefault(tuple(row[down]) or ("",), {})[", ".join(row[across])] = cell
        index = pd.MultiIndex.from_tuples(cells, names=down or [""])
        body = pd.DataFrame(list(cells.values()), index=index).fillna("")
    else:
        shown = {"Printed": printed, "Ours": ours, "Verdict": rows["verdict"].to_numpy()}
        body = pd.DataFrame(shown, index=pd.MultiIndex.from_frame(rows[down]))
    body = body.rename_axis([wording.get(key, key) for key in body.index.names])
    text = table(body).data
    used = [meaning for mark, meaning in _MARKS.items() if mark in text]
    legend = f"\n{' '.join([_LEGEND, *used])}\n" if across else ""
    if smaller := smaller_runs({"this table": rows}):
        legend += f"\n{smaller}\n"
    if len(body) > _LONG if folded is None else folded:
        return fold(title, f"{legend}\n{text}")
    return Markdown(text + legend)


def smaller_runs(frames: Mapping[str, pd.DataFrame]) -> str:
    """Say which verdicts of these named tables rest on fewer replications than the paper ran."""
    sizes = {
        name: frame["size"].replace("", np.nan).astype(float) for name, frame in frames.items()
    }
    few = {name: size[size < SMALLER] for name, size in sizes.items() if (size < SMALLER).any()}
    if not few:
        return ""
    where = listing(f"{len(size)} in {name}" for name, size in few.items())
    return (
        f"Some verdicts ({where}) rest on fewer replications than the paper's: "
        f"{span(pd.concat(few), '.0%')} as many. They are judged with the tolerance of a run of "
        "the paper's size."
    )


def verdict_notes(frames: Mapping[str, pd.DataFrame]) -> str:
    """Return what a reader must know beside the counts of these named tables' verdicts."""
    used = {name: (frame["chosen"].astype(str) == "True").sum() for name, frame in frames.items()}
    where = listing(f"{count} in {name}" for name, count in used.items() if count)
    chosen = (
        f"Some printed numbers ({where}) helped us to choose a design, and so cannot count as "
        "evidence for it."
    )
    return " ".join(filter(None, [chosen * any(used.values()), smaller_runs(frames)]))


def _rows(comparison: Comparison, where: str | None) -> pd.DataFrame:
    return comparison.frame.query(where) if where else comparison.frame


def _ours(printed: str, value: float) -> str:
    if printed == CLAIM and not np.isnan(value):
        return "holds" if value else "fails"
    if printed == UNREADABLE:
        return number(value, ".4f")
    grouping, unit = "," * ("," in printed), "%" * (printed.endswith("%") and not np.isnan(value))
    return number(value, f"{grouping}.{max(parse(printed).decimals, 0)}f") + unit
