"""The four verdicts."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from zilib import study
from zilib.errors import DataError


def verdict(printed, value, replications=None, **more):
    ours = pd.DataFrame({"level": [0.5], "value": [value], **more})
    table = pd.DataFrame({"level": ["0.50"], "printed": [printed]})
    return study.compare(ours, table, replications=replications).frame["verdict"].item()


@pytest.mark.parametrize(
    ("printed", "inside", "outside"),
    [
        ("0.25", 0.2549, 0.2551),
        ("0.2500", 0.24996, 0.2499),
        ("−1.5e-3", -0.00154, -0.00156),
        ("3,391", 3391, 3392),
        ("60.2%", 60.24, 0.602),
        ("<0.001", 1e-9, 0.0011),
        ("claim", True, False),
        ("1.0", 1.0, np.nan),
    ],
)
def test_rounding_is_read_from_the_printed_text(printed, inside, outside):
    assert (verdict(printed, inside), verdict(printed, outside)) == ("reproduced", "differs")


def test_monte_carlo_errors_of_both_sides_are_combined():
    limit = 3 * np.sqrt(2) * 0.01
    assert verdict("0.0000", 0.99 * limit, mcse=0.01) == "reproduced"
    assert verdict("0.0000", 1.01 * limit, mcse=0.01) == "differs"
    printed = pd.DataFrame({"k": ["a"], "printed": ["0.0"]})
    ours = pd.DataFrame({"k": ["a"], "value": 0.0, "mcse": 0.01, "replications": 3000})
    assert study.compare(ours, printed, replications=1000).frame["mcse"].item() == 0.02


def test_only_what_the_evidence_bears_out_is_explained():
    printed = pd.DataFrame({"k": list("abcdef"), "printed": ["1", "2", "3", "4", "?", "6"]})
    ours = pd.DataFrame({"k": list("edcba"), "value": [5, 9, 9, 9, 1]})
    comparison = study.compare(ours, printed)
    comparison.explain("One.", evidence="x", alternative=ours.assign(value=[5, 0, 0, 2, 1]))
    comparison.explain("Two.", evidence="x", holds=False)
    comparison.explain("Three.", evidence="x", holds=True, where="k == 'c'")
    assert comparison.frame["verdict"].iloc[-1] == ""
    comparison.not_checkable("No data.").unexplained("Unknown.", evidence="x")
    assert list(comparison.counts().values()) == [1, 2, 1, 2]
    reasons = comparison.frame["reason"].tolist()
    assert reasons[:4] + reasons[5:] == ["", "One.", "Three.", "Unknown.", "No data."]
    with pytest.raises(DataError, match="needs evidence"):
        comparison.explain("Trust me.", evidence="x")


def test_bad_tables_are_named():
    printed = pd.DataFrame({"k": ["a"], "printed": ["1"]})
    with pytest.raises(DataError, match="lost its rounding"):
        study.compare(None, printed.assign(printed=1.0))
    for text in ("0 0033", "", "nan"):
        with pytest.raises(DataError, match="not a printed number"):
            study.compare(None, printed.assign(printed=text))
    with pytest.raises(DataError, match="twice in our values"):
        study.compare(pd.DataFrame({"k": ["a", "a"], "value": 1}), printed)
    with pytest.raises(DataError, match="need a column 'k'"):
        study.compare(pd.DataFrame({"value": [1]}), printed)


def rate(events, size, whole=1):
    """The summary of a test that rejects in `events` of `size` replications."""
    records = pd.DataFrame({"k": "a", "pvalue": 1.0 * (np.arange(size) >= events)})
    summary = study.summarise_tests(records, "k")
    return summary.assign(value=whole * summary["value"], mcse=whole * summary["mcse"])


@pytest.mark.parametrize(("ours", "theirs"), [(45, 2), (3, 8), (150, 60), (2990, 985)])
@pytest.mark.parametrize("form", ["{:.6f}", "{:.4%}"])
def test_rates_are_compared_by_the_pooled_test(ours, theirs, form):
    printed = pd.DataFrame({"k": ["a"], "printed": form.format(theirs / 1000)})
    whole = 100 if "%" in form else 1
    row = study.compare(rate(ours, 3000, whole), printed, replications=1000).frame.iloc[0]
    table = [[ours, 3000 - ours], [theirs, 1000 - theirs]]
    expected = stats.chi2_contingency(table, correction=False).statistic
    assert ((row["value"] - whole * theirs / 1000) / row["mcse"]) ** 2 == pytest.approx(expected)
    assert row["verdict"] == ("reproduced" if expected < 9 else "differs")


def test_a_small_printed_rate_does_not_borrow_our_error():
    """Fisher's exact test of 45 in 3,000 against 2 in 1,000 gives p = 0.0003."""
    printed = pd.DataFrame({"k": ["a"], "printed": "0.002"})
    ours = rate(45, 3000).drop(columns="statistic")
    verdicts = [
        study.compare(ours, printed, replications=1000, rates=rates).frame["verdict"].item()
        for rates in (True, "k == 'a'", False)
    ]
    assert verdicts == ["differs", "differs", "reproduced"]
    with pytest.raises(DataError, match="need the columns 'mcse' and 'replications'"):
        study.compare(ours[["k", "value"]], printed, rates=True)


GRID = pd.DataFrame({"method": list("aaaabbbb"), "n": [1, 2, 3, 4] * 2})


def blocked(values, printed="0" * 8, mcse=0.1):
    ours = GRID.assign(value=values, mcse=mcse)
    return study.compare(ours, GRID.assign(printed=list(printed)), blocks="method")


def initials(comparison):
    short = {"reproduced": "r", "differs, explained": "e", "differs": "d", "not checkable": "n"}
    return "".join(comparison.frame["verdict"].map(short))


def test_a_number_that_agrees_in_a_block_that_does_not_is_no_evidence():
    comparison = blocked([0, 0, 0, 9, 0, 0, 9, 9]).unexplained("Unknown.", evidence="x")
    assert initials(comparison) == "rrrddddd"
    last = comparison.frame.iloc[4:]
    assert last["agrees"].tolist() == last["reason"].str.contains("may be chance").tolist()
    assert set(last["evidence"]) == {"x"}
    assert initials(blocked([0, 0, 0, 9, 0, 0, 9, 9], "0000000?")) == "rrrdrrdn"
    with pytest.raises(DataError, match="Did you mean 'method'"):
        study.compare(None, GRID.assign(printed="0"), blocks="methods")


@pytest.mark.parametrize(
    ("ours", "alternative", "where", "expected"),
    [
        ([9] * 8, [0, 0, 0, 5, 0, 5, 5, 5], None, "eeeddddd"),
        ([9] * 8, [0, 0, 0, 5, 0, 5, 5, 5], "n == 1", "edddeddd"),
        ([0, 0, 0, 9] * 2, [0, 0, 0, 0, 5, 5, 0, 0], None, "rrrerrrd"),
        ([0, 9, 9, 9] * 2, [0, 0, 0, 0, 0, 0, 9, 9], None, "eeeedddd"),
    ],
)
def test_an_explanation_must_hold_for_most_of_its_block(ours, alternative, where, expected):
    other = GRID.assign(value=alternative, mcse=0.1)
    for evidence in ({"alternative": other}, {"holds": other["value"] == 0}):
        comparison = blocked(ours).explain("Why.", evidence="x", where=where, **evidence)
        assert initials(comparison) == expected


@pytest.mark.parametrize(
    ("value", "mcse", "expected"), [(9, 9, "d"), (7, 2, "d"), (0.5, 9, "e"), (2, 1, "e")]
)
def test_a_wider_tolerance_alone_explains_nothing(value, mcse, expected):
    other = GRID.assign(value=value, mcse=mcse)
    comparison = blocked([9] * 8).explain("Why.", evidence="x", alternative=other)
    assert initials(comparison) == expected * 8


@pytest.mark.parametrize("ours", [150, 1000, 4000])
def test_a_gap_that_a_full_run_would_show_is_not_hidden_by_a_small_one(ours):
    """Two runs of 1,000 tell 0.90 from 0.95 (z = 4.2); 150 against 1,000 do not (z = 2.5)."""
    printed = pd.DataFrame({"k": ["a"], "printed": "0.950"})
    found = rate(int(0.9 * ours), ours)
    comparison = study.compare(found, printed, replications=1000)
    assert initials(comparison) == "d"
    assert comparison.frame["size"].item() == ours / 1000
    other = study.compare(rate(500, 1000), printed, replications=1000)
    assert initials(other.explain("Why.", evidence="x", alternative=found)) == "d"


def test_a_small_run_has_the_tolerance_of_two_full_ones():
    printed = pd.DataFrame({"k": ["a"], "printed": "0.950"})
    row = study.compare(rate(135, 150), printed, replications=1000).frame.iloc[0]
    expected = stats.chi2_contingency([[900, 100], [950, 50]], correction=False).statistic
    assert (0.05 / row["mcse"]) ** 2 == pytest.approx(expected)
    mean = pd.DataFrame({"k": ["a"], "value": 0.0, "mcse": 250**-0.5, "replications": 250})
    mcse = study.compare(mean, printed, replications=1000).frame["mcse"].item()
    assert mcse == pytest.approx(np.sqrt(2 / 1000))


def test_numbers_that_chose_the_design_are_no_evidence_and_have_no_vote():
    ours, printed = GRID.assign(value=[0, 0, 0, 9, 9, 0, 0, 9]), GRID.assign(printed="0")
    assert initials(study.compare(ours, printed, blocks="method")) == "rrrddddd"
    comparison = study.compare(ours, printed, blocks="method", chosen="n == 1")
    assert initials(comparison) == "nrrddrrd"
    assert initials(comparison.explain("Why.", evidence="x", holds=True)) == "nrredrre"
    assert initials(study.compare(ours, printed, blocks="method", chosen="n <= 2"))[:4] == "nndd"


def test_numbers_that_chose_an_explanation_are_not_explained_by_it():
    other = GRID.assign(value=[0, 0, 0, 0, 0, 0, 0, 5], mcse=0.1)
    comparison = blocked([9] * 8).explain("Why.", evidence="x", alternative=other, chosen="n <= 2")
    assert initials(comparison) == "ddeedddd"
    assert comparison.frame["chosen"].tolist() == [True, True, False, False] * 2


def test_a_figure_that_we_have_not_seen_is_not_reproduced():
    assert verdict("unseen", True) == "not checkable"


def test_a_comparison_pickled_before_blocks_can_still_be_explained():
    stored = Path(__file__).parents[1] / "released" / "6dcdc55" / "comparison.pickle"
    comparison = pickle.loads(stored.read_bytes())
    other = comparison.frame[["term"]].assign(value=[0.25, 1.3], mcse=0.001, replications=10)
    comparison.explain("Why.", evidence="x", alternative=other).unexplained("No.", evidence="x")
    assert initials(comparison) == "re"
