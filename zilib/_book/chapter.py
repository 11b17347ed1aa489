"""One chapter's access to its printed numbers, its stored results and its verdicts."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import pandas as pd
from IPython.display import Markdown
from IPython.utils.capture import capture_output

from zilib import study
from zilib._book import files
from zilib._book.comparisons import verdict_notes
from zilib._book.figures import setup
from zilib._book.markdown import table as markdown_table
from zilib._book.stored import StoredSection, StoredStudy, Tables
from zilib.errors import _unknown
from zilib.study._comparison import CLAIM, UNREADABLE, Comparison, parse
from zilib.study._design import Design, Scenario

_SHARING = ContextVar("sharing", default=False)
"""Whether a replication page is running its chapter's cells, whose results are stored by now."""


class Chapter:
    """The files of chapters/<name>.qmd and chapters/replication-<name>.qmd, which share them.

    Making one also sets the figures' style.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._comparisons: dict[str, Comparison] = {}
        setup()

    def run_shared_cells(self, namespace: dict[str, Any]) -> None:
        """Give a replication page what the chapter's cells tagged `shared` define.

        They show nothing, and their studies and downloads are read as the chapter stored them.
        """
        token = _SHARING.set(True)
        try:
            with capture_output(stderr=False):
                files.run_cells(files.CHAPTERS / f"{self.name}.qmd", namespace, "shared")
        finally:
            _SHARING.reset(token)

    def stored(self, name: str) -> StoredStudy:
        """Return the tables that the chapter's `study` or `downloaded` stored, without a check."""
        stored = StoredStudy(self.name, name)
        if not stored.facts:
            known = [path.stem for path in (files.RESULTS / self.name).glob("*.json")]
            raise _unknown("stored result", name, known)
        return stored

    def study(
        self,
        name: str,
        design: Design,
        replications: int | Callable[[Scenario], int],
        summarise: Callable[[pd.DataFrame], Tables],
        *,
        tolerance: float = 1e-4,
    ) -> StoredStudy:
        """Return the tables that `summarise(records)` makes of a study at full size.

        An ordinary render reads them, once the first replications have come out as stored, to
        within `tolerance`. The profile "full" and `python -m tools.studies` compute them.
        """
        stored = StoredStudy(self.name, name)
        if not _SHARING.get():
            stored.obtain(design, replications, summarise, tolerance)
        return stored

    def downloaded(
        self, name: str, compute: Callable[[], Tables], *, data: str, tolerance: float = 1e-5
    ) -> StoredSection:
        """Return the tables that `compute()` makes, or the stored ones if its download fails.

        `data` names the data in the notice. The tables are committed: they must hold results only.
        """
        stored = StoredSection(self.name, name)
        if not _SHARING.get():
            stored.obtain(compute, data, tolerance)
        return stored

    def printed(self, table: str) -> pd.DataFrame:
        """Return a printed table: its keys, `printed` as text and `value` as a number."""
        rows = self._printed(table).copy()
        for key in rows.columns.drop(["printed", "note"], errors="ignore"):
            numbers = pd.to_numeric(rows[key], errors="coerce")
            rows[key] = numbers if numbers.notna().all() else rows[key]
        return rows.assign(value=[parse(text).number for text in rows["printed"]])

    def compare(self, table: str, ours: Any = None, **options: Any) -> Comparison:
        """Compare a printed table with ours, and remember the outcome for `verdicts`.

        For a table with one key, `ours` may be a dictionary from the key to a value or to a pair
        of a value and its Monte Carlo standard error. The options are those of `study.compare`.
        """
        printed = self._printed(table)
        # Without the paper's size, a small run of ours would pass by its own wide tolerance.
        if "replications" in getattr(ours, "columns", ()) and "replications" not in options:
            raise ValueError(f"Say with `replications=` how many the paper ran for {table!r}.")
        if isinstance(ours, dict):
            rows = [(k, *v) if isinstance(v, tuple) else (k, v, 0.0) for k, v in ours.items()]
            ours = pd.DataFrame(rows, columns=[printed.columns[0], "value", "mcse"])
        self._comparisons[table] = study.compare(ours, printed, **options)
        return self._comparisons[table]

    def verdicts(self) -> Markdown:
        """Store the verdict of every printed number, and return a table of their counts."""
        tables = files.read_strings(files.PUBLISHED / f"{self.name}.csv")["table"].unique()
        if missing := [table for table in tables if table not in self._comparisons]:
            raise ValueError(f"These printed tables have not been compared: {missing}.")
        rows = pd.concat([_verdict_rows(table, self._comparisons[table]) for table in tables])
        if len(open_rows := rows[rows["verdict"] == ""]):
            raise ValueError(
                f"{len(open_rows)} printed numbers have no verdict. Compute them, or call "
                f"`not_checkable`:\n{open_rows[['table', 'key']].head(10).to_string(index=False)}"
            )
        self._check_labels(set(rows["evidence"]) - {""})
        files.write_text(files.RESULTS / self.name / "verdicts.csv", files.to_csv(rows))
        counts = pd.DataFrame({table: self._comparisons[table].counts() for table in tables}).T
        return markdown_table(counts.rename(columns=str.capitalize).rename_axis("In the paper"))

    def verdict_notes(self) -> Markdown:
        """Say which verdicts rest on a smaller run than the paper's, and which numbers we used."""
        return Markdown(verdict_notes({name: c.frame for name, c in self._comparisons.items()}))

    def _printed(self, table: str) -> pd.DataFrame:
        return printed_table(files.read_strings(files.PUBLISHED / f"{self.name}.csv"), table)

    def _check_labels(self, labels: set[str]) -> None:
        if pages := files.pages_of(self.name):  # a chapter's notebook does not have them
            text = "".join(page.read_text("utf-8") for page in pages)
            known = re.findall(r"(?:\{#|label: *|label=\")([\w-]+)", text)
            for label in sorted(labels.difference(known)):
                raise _unknown("label of evidence", label, known)


def printed_table(published: pd.DataFrame, table: str) -> pd.DataFrame:
    """Return one table of a chapter's published file, without the keys that it does not use."""
    rows = published[published["table"] == table].drop(columns="table")
    if rows.empty:
        raise _unknown("printed table", table, published["table"].unique())
    return rows.loc[:, (rows != "").any()].reset_index(drop=True)


def row_keys(frame: pd.DataFrame, keys: list[str]) -> list[str]:
    """Name each row of a printed table, as in "n=500; term=beta1"."""
    return [
        "; ".join(f"{key}={value}" for key, value in zip(keys, row, strict=True) if value)
        for row in frame[keys].to_numpy()
    ]


def all_verdicts() -> pd.DataFrame:
    """Return the stored verdicts of all chapters, as text.

    The columns are chapter, table, key, printed, ours, verdict, reason, evidence, chosen and size.
    """
    paths = sorted(files.RESULTS.glob("*/verdicts.csv"))
    frames = {path.parent.name: files.read_strings(path) for path in paths}
    return pd.concat(frames, names=["chapter"]).reset_index("chapter").reset_index(drop=True)


def _verdict_rows(table: str, comparison: Comparison) -> pd.DataFrame:
    """Our value is kept to the printed precision, which does not vary between machines."""
    frame = comparison.frame
    ours = [
        ""
        if pd.isna(value) or text in (CLAIM, UNREADABLE)
        else format(value, f"z.{max(parse(text).decimals, 0)}f")
        for text, value in zip(frame["printed"], frame["value"], strict=True)
    ]
    rows = frame.assign(table=table, key=row_keys(frame, comparison.keys), ours=ours)
    rows["size"] = [f"{size:.2f}" if size < 1 else "" for size in frame["size"]]
    columns = ["table", "key", "printed", "ours", "verdict", "reason", "evidence", "chosen", "size"]
    return rows[columns]
