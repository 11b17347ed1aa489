"""The chapters' stored studies, verdicts, tables and figures, on a small book of their own."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from tools import studies
from zilib import _book as book
from zilib._book import stored
from zilib._book.comparisons import verdict_notes
from zilib.datasets import DownloadError

CHAPTER = """
## Rounding {#sec-rounding}

```{python}
raise AssertionError("This cell is no part of the study.")
```

```{python}
#| tags: [study]
from zilib import _book as book, study

SD, CAP = 1.0, 50.0

def draw(rng, scenario):
    return {"y": rng.normal(0.0, SD, scenario["n"])}

def analyse(batch):
    return batch.records(estimate=batch["y"].mean(axis=1).clip(-CAP, CAP), truth=0.0,
                         status="interior")

def summarise(records):
    return {"estimates": study.summarise_estimates(records, "n")}

design = study.Design(study.grid(n=[4, 16]), draw, analyse, seed=1)
book.Chapter("toy").study("means", design, 50, summarise)
```
"""
PUBLISHED = """table,n,statistic,quantity,printed,note
Table 1,4,sd,,0.50,
Table 1,16,sd,,0.95,
Table 1,16,bias,,?,smudged
Text,,,rows,12,
"""


@pytest.fixture(autouse=True)
def toy_book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean = {k: v for k, v in os.environ.items() if k != "QUARTO_PROFILE"}
    monkeypatch.setattr(os, "environ", clean | {stored.JOBS: "1"})
    plt.switch_backend("agg")
    Path("chapters/published").mkdir(parents=True)
    Path("chapters/toy.qmd").write_text(CHAPTER)
    Path("chapters/published/toy.csv").write_text(PUBLISHED)
    with plt.rc_context():
        yield


def refresh(*options):
    studies.main(["toy", "--jobs", "1", *options])
    del os.environ[stored.REFRESH]
    return stored.StoredStudy("toy", "means")


def render(old="", new=""):
    Path("chapters/toy.qmd").write_text(CHAPTER.replace(old, new))
    studies.refresh(Path("chapters/toy.qmd"))


def snapshot():
    return {path: path.stat().st_mtime_ns for path in Path().rglob("*") if path.suffix != ".qmd"}


def test_an_ordinary_render_checks_the_stored_run_and_writes_nothing():
    with pytest.raises(book.StaleResultsError, match=r"tools\.studies toy --study means"):
        render()
    assert refresh().replications == 50
    before = snapshot()
    render("= 1.0,", "= 1.0 + 1e-7,")  # as on another machine
    assert snapshot() == before


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 1.0,", "= 1.01,"),
        ("50.0", "40.0"),  # these two leave the first replications as they were
        ("clip(-CAP", "clip(-2 * CAP"),
        ("seed=1", "seed=2"),
        ("[4, 16]", "[4, 17]"),
        ("design, 50", "design, 60"),
        ('"interior"', '"boundary"'),
        ('records, "n"', 'records.head(9), "n"'),
    ],
)
def test_a_changed_study_fails_the_render(old, new):
    refresh()
    with pytest.raises(book.StaleResultsError):
        render(old, new)


def test_an_edit_is_accepted_only_if_the_first_replications_agree():
    results = refresh()
    os.environ[stored.ACCEPT] = "*"
    with pytest.raises(book.StaleResultsError):
        render("= 1.0,", "= 1.01,")
    assert "accepted" not in results.facts
    render("50.0", "40.0")
    del os.environ[stored.ACCEPT]
    render("50.0", "40.0")
    assert results.facts["accepted"]
    assert "accepted" not in refresh().facts


def test_the_full_profile_recomputes_what_a_refresh_reuses():
    results = refresh()
    checkpoint = next(Path(".checkpoints").rglob("2-50.npz"))
    os.utime(checkpoint, (0, 0))
    refresh("--study", "means")
    assert checkpoint.stat().st_mtime == 0
    os.environ["QUARTO_PROFILE"] = "full"
    render()
    assert checkpoint.stat().st_mtime > 0
    render("design, 50", "design, 70")
    assert set(results["estimates"]["replications"]) == {70}


def test_a_misspelt_study_is_an_error():
    with pytest.raises(SystemExit):
        refresh("--study", "mean")


def test_a_failed_download_shows_stored_results_under_a_notice(monkeypatch):
    def offline():
        raise DownloadError("No network.")

    shown = []
    monkeypatch.setattr(stored, "display", shown.append)
    chapter = book.Chapter("toy")
    with pytest.raises(DownloadError):
        chapter.downloaded("fits", offline, data="the survey")
    for value in (1.0, 2.0):
        tables = {"fit": pd.DataFrame({"llf": [value]}, index=pd.Index(["zip"], name="model"))}
        assert chapter.downloaded("fits", tables.copy, data="the survey").live
    assert not shown
    section = chapter.downloaded("fits", offline, data="the survey")
    assert section["fit"].to_dict("list") == {"model": ["zip"], "llf": [2.0]}
    assert "the survey" in shown[0].data


def test_verdicts_must_be_complete_and_are_stored():
    chapter = book.Chapter("toy")
    estimates = refresh()["estimates"]
    table = chapter.compare("Table 1", estimates, replications=estimates["replications"].max())
    with pytest.raises(ValueError, match="not been compared"):
        chapter.verdicts()
    chapter.compare("Text")
    with pytest.raises(ValueError, match="no verdict"):
        chapter.verdicts()
    chapter.compare("Text", {"rows": 13}).explain("Why.", evidence="sec-round", holds=True)
    with pytest.raises(ValueError, match="Did you mean 'sec-rounding'"):
        chapter.verdicts()
    chapter.compare("Text", {"rows": 13}).explain("Why.", evidence="sec-rounding", holds=True)
    chapter.verdicts()
    verdicts = book.all_verdicts()
    expected = ["reproduced", "differs", "not checkable", "differs, explained"]
    assert verdicts["verdict"].tolist() == expected
    assert verdicts.iloc[-1].tolist()[:5] == ["toy", "Text", "quantity=rows", "12", "13"]
    assert "** (0.95) |" in book.tabulate_comparison(table, columns="n").data
    assert "| 0.95 |" in book.tabulate_comparison(table).data
    book.plot_comparison(table, "toy-table", panels="statistic")
    before = snapshot()
    chapter.verdicts()
    book.plot_comparison(table, "toy-table", panels="statistic")
    assert Path("figures/toy-table.png") in before
    assert snapshot() == before


def test_a_smaller_run_and_chosen_numbers_are_named_beside_the_verdicts():
    chapter, estimates = book.Chapter("toy"), refresh()["estimates"]
    size = estimates["replications"].max()
    with pytest.raises(ValueError, match="how many the paper ran"):
        chapter.compare("Table 1", estimates)
    chapter.compare("Table 1", estimates, replications=size)
    assert chapter.verdict_notes().data == ""
    table = chapter.compare("Table 1", estimates, replications=4 * size, chosen="printed == '0.95'")
    chapter.compare("Text", {"rows": 12})
    notes, shown = chapter.verdict_notes().data, book.tabulate_comparison(table, columns="n").data
    assert "25% as many" in notes and "25% as many" in shown
    assert "in Table 1) helped us to choose" in notes and "§ (0.95)" in shown.replace("**", "")
    chapter.compare("Table 1", estimates, replications=4 * size).not_checkable("No.")
    chapter.verdicts()
    stored = dict(list(book.all_verdicts().groupby("table")))
    assert verdict_notes(stored) == chapter.verdict_notes().data != ""


@pytest.mark.parametrize(
    ("rounding", "profile", "replaced"),
    [(False, "", True), (True, "", False), (True, "full", True)],
)
def test_a_figure_of_rounding_errors_is_replaced_only_by_a_full_render(
    tmp_path, monkeypatch, rounding, profile, replaced
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QUARTO_PROFILE", profile)
    saved = []
    for colour in ("red", "blue"):
        drawn, ax = plt.subplots(figsize=(1, 1))
        ax.plot([0, 1], color=colour)
        book.figure(drawn, "errors", rounding=rounding)
        saved.append(Path("figures/errors.png").read_bytes())
    assert (saved[0] != saved[1]) == replaced


def test_tables_are_markdown():
    index = pd.MultiIndex.from_product([["a|b"], [1000, 2]], names=["Model", "n"])
    frame = pd.DataFrame({"$|x|$": [-1e-9, -1.26], "p": [2e-9, np.nan]}, index=index)
    lines = book.table(frame, {"$|x|$": ".1f", "p": ".0e"}).data.splitlines()
    assert lines[0] == "| Model | n | $|x|$ | p |"
    assert lines[2:] == ["| a\\|b | 1,000 | 0.0 | 2×10⁻⁹ |", "|  | 2 | −1.3 | – |"]
