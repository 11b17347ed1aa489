"""What users stored with commit 021fc6b gives the answers that it gave. Never regenerate 021fc6b/.

An opened fit keeps the errors that were stored with it, even where a new fit would get better ones.
"""

import json
import pickle
from pathlib import Path

import pytest

import zilib
from tests.released.effects_and_smooths import MODELS, QUESTIONS, plain, rows

FOLDER = Path(__file__).with_name("021fc6b")
REFITTED = ("profile", "new_bootstrap")
"""These answers come from new climbs, and agree only as closely as a climb converges."""
CORRECTED = ("resid_pearson", "frequencies", "new_check")
"""With random effects these took the modes as the true effects, which misled."""

pytestmark = [
    pytest.mark.parametrize("name", MODELS),
    pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning"),
]


def pickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def recorded(name):
    return json.loads((FOLDER / f"{name}.answers.json").read_text())


def assert_answers(thing, kind, expected):
    """Compare column by column, so that a later release may add columns to a table."""
    assert expected
    for question, columns in expected.items():
        found = plain(QUESTIONS[kind][question](thing))
        tolerance = 1e-3 if question in REFITTED else 1e-6
        for column, values in columns.items():
            close = [
                pytest.approx(each, tolerance, nan_ok=True) if isinstance(each, float) else each
                for each in values
            ]
            assert found[column] == close, f"{question}: {column}"


@pytest.mark.parametrize("kind", QUESTIONS)
def test_a_pickle_gives_the_recorded_answers(name, kind):
    thing = pickled(name)[kind]
    public = {"fit": zilib.Results, "bootstrap": zilib.Bootstrap, "check": zilib.Check}
    assert type(thing) is public[kind]
    corrected = CORRECTED if "(1" in MODELS[name][0] else ()
    assert_answers(
        thing, kind, {k: v for k, v in recorded(name)[kind].items() if k not in corrected}
    )


def test_a_saved_file_gives_the_recorded_answers_and_can_be_stored_again(name, tmp_path):
    given = recorded(name)
    expected = {question: given["fit"][question] for question in given["saved"]}
    opened, unpickled = zilib.load(FOLDER / f"{name}.json", trusted=False), pickled(name)["fit"]
    assert_answers(opened, "fit", expected)
    for fit in (opened, unpickled):
        fit.save(tmp_path / "again.json")
        assert_answers(zilib.load(tmp_path / "again.json"), "fit", expected)
    assert_answers(pickle.loads(pickle.dumps(unpickled)), "fit", expected)


def test_summaries_and_tables_show_the_recorded_fit(name):
    given = recorded(name)["fit"]
    slope = given["tidy"]["estimate"][given["tidy"]["index"].index("x")]
    for fit in (zilib.load(FOLDER / f"{name}.json"), pickled(name)["fit"]):
        text = fit.summary().as_text()
        assert f"{given['measures']['0'][0]:.3f}" in text
        assert all(term in text for term in given["smooths"]["term"])
        assert "toprule" in fit.summary().as_latex()
        assert f"{slope:.3f}" in str(zilib.regression_table([fit]))


def test_the_same_call_still_finds_the_stored_maximum(name):
    formula, family, options = MODELS[name]
    old, new = pickled(name)["fit"], zilib.fit(formula, rows(), family, **options)
    assert (new.status, list(new.params.index)) == (old.status, list(old.params.index))
    if old.smooths.empty:  # how smoothness is chosen may improve, but a maximum is what it is
        assert new.llf == pytest.approx(old.llf, abs=1e-4)
        assert new.params.to_numpy() == pytest.approx(old.params.to_numpy(), abs=1e-3, nan_ok=True)
