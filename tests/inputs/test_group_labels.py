"""Labels of groups from real files mean the same in the fit, in predictions and in a saved file.

The expected values are those of the same data with the groups numbered 0, 1, 2, ...
"""

import io
import json
import pickle
import re
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import zilib
from tests.random_effects.data import clusters

DATA = clusters(1, 20, 8, zero=-30)
G, FORMULA = DATA["g"], "y ~ x + (1 | g)"
CLEAN = zilib.fit(FORMULA, DATA, "poisson")
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(G, unit="D")
LONG = 202401150000000001 + 10 * G


def each(label):
    return pd.Series([label(k) for k in G], dtype=object)


def joined(first, second):
    """A column from two files, which each hold every other row."""
    return first.astype(object).where(G.index % 2 == 0, second.astype(object))


def fitted(labels):
    return zilib.fit(FORMULA, DATA.assign(g=labels), "poisson")


def reloaded(fit, folder):
    fit.save(folder / "fit.json")
    return zilib.load(folder / "fit.json", trusted=False)


LABELS = {
    "numbers and their text": joined(G, G.astype(str)),
    "floats and text": joined(G.astype(float), G.astype(str)),
    "both as categories": joined(G, G.astype(str)).astype("category"),
    "dates and timestamps": joined(DAYS, DAYS.dt.date),
    "dates and their text": joined(DAYS.dt.date, DAYS.astype(str)),
    "timestamps and their text": joined(DAYS, DAYS.map(str)),
    "zoned times": DAYS.dt.tz_localize("Asia/Tokyo"),
    "categories of dates": DAYS.astype("category"),
    "periods": DAYS.dt.to_period("D"),
    "durations": each(lambda k: timedelta(hours=k)),
    "intervals": pd.cut(G, np.arange(-1, 20)),
    "long integers": LONG,
    "long nullable integers": LONG.astype("Int64"),
    "long decimals": LONG.map(Decimal),
    "beyond 64 bits": each(lambda k: 10**30 + k),
    "of either sign, beyond 63 bits": each(lambda k: 2**63 + k if k else -5),
    "tuples": each(lambda k: (k // 5, "abcde"[k % 5])),
    "tuples of NumPy's numbers": joined(each(lambda k: (k, 1)), each(lambda k: (np.int8(k), 1))),
    "bytes": each(lambda k: b"s%d" % k),
    "fractions and infinity": (G / 8).replace(0, np.inf),
    "country codes": each(lambda k: "N" + "ABCDEFGHIJKLMNOPQRSV"[k]),
}


@pytest.mark.parametrize("kind", LABELS)
def test_any_labels_give_the_fit_of_numbered_groups_and_survive_saving(kind, tmp_path):
    data = DATA.assign(g=LABELS[kind])
    fit = zilib.fit(FORMULA, data, "poisson")
    assert len(fit.ranef()) == 20
    for version in (fit, reloaded(fit, tmp_path), pickle.loads(pickle.dumps(fit))):
        assert_allclose(version.predict(data), CLEAN.fittedvalues, rtol=1e-6)
        assert_allclose(version.predict(data[9:10]), CLEAN.fittedvalues[9:10], rtol=1e-6)


@pytest.mark.parametrize("dtype", ["Int64", "Categorical", "Date", "Decimal", "Datetime"])
def test_polars_labels_are_those_of_pandas(dtype, tmp_path):
    pl = pytest.importorskip("polars")
    ours = {"Date": DAYS, "Datetime": DAYS, "Categorical": G.astype(str)}.get(dtype, LONG)
    target = pl.Decimal(20, 0) if dtype == "Decimal" else getattr(pl, dtype)
    labels = pl.Series([*ours.tolist(), None]).cast(target)
    frame = pl.DataFrame({"y": [*DATA["y"], 1], "x": [*DATA["x"], 0.0], "g": labels})
    fit = reloaded(zilib.fit(FORMULA, frame, "poisson"), tmp_path)
    assert_allclose(fit.predict(DATA.assign(g=ours)), CLEAN.fittedvalues, rtol=1e-6)
    assert_allclose(fit.predict(frame), [*CLEAN.fittedvalues, np.nan], rtol=1e-6)


def test_nested_labels_of_mixed_types_and_with_colons(tmp_path):
    outer, inner = (
        joined(G // 4, (G // 4).astype(str)),
        (G % 4).map(["a:b", "a", ":b", 1].__getitem__),
    )
    data = DATA.assign(a=outer, b=inner, odd=G % 2 == 1, half=G // 2)
    for term in ("a:b", "half:odd"):
        fit = reloaded(zilib.fit(f"y ~ x + (1 | {term})", data, "poisson"), tmp_path)
        assert_allclose(fit.predict(data), CLEAN.fittedvalues, rtol=1e-6)


def test_clusters_strata_and_factors_read_labels_alike():
    mixed = DATA.assign(g=LABELS["numbers and their text"], h=joined(G % 2, (G % 2).astype(str)))
    for formula, options in [("y ~ x", {"cluster": "g", "strata": "h"}), ("y ~ C(h) + x", {})]:
        found, clean = (
            zilib.fit(formula, data, "poisson", **options) for data in (mixed, DATA.assign(h=G % 2))
        )
        assert_allclose(found.bse, clean.bse)
        assert_allclose(found.predict(mixed), clean.fittedvalues)


def test_a_file_in_which_a_number_and_its_text_were_two_levels_opens(tmp_path):
    CLEAN.save(path := tmp_path / "fit.json")
    saved = json.loads(path.read_text())
    saved["recipe"]["random"][0][1][0][1] = "0"  # as an earlier release could write it
    path.write_text(json.dumps(saved))
    new = DATA.assign(g=G.astype(object).replace(1, "0"))
    assert_allclose(zilib.load(path).predict(new), CLEAN.fittedvalues)


SUSPECT = {
    "floating-point": [
        LONG.astype(float),
        LONG.astype(float).astype("category"),
        LONG.astype(float).astype(object),
        LONG.astype(float).astype(str),
        (20240101 + G).astype("float32"),
        (20240101 + G).astype("Float32"),
    ],
    "missing value": [
        *(G.astype(str).replace("3", mark) for mark in ("NA", ".", ".a", "nan", "None", "#N/A")),
        ("site " + G.astype(str)).replace("site 3", "NA"),
        G.replace(3, -999),
    ],
    "how they are written": [
        joined(G, G.map("{:03}".format)),
        joined(G.astype(str), G.astype(float).astype(str)),
        joined(G / 10, G * 0.1),
        joined(DAYS.astype(str), DAYS.map(pd.Timestamp.isoformat)),
    ],
}


@pytest.mark.filterwarnings("ignore::zilib.BoundaryWarning")
@pytest.mark.parametrize(("words", "labels"), [(w, x) for w in SUSPECT for x in SUSPECT[w]])
def test_labels_that_may_join_or_split_groups_warn(words, labels):
    data = DATA.assign(g=labels)
    with pytest.warns(zilib.DataWarning, match=words):
        assert words in " ".join(str(zilib.fit(FORMULA, data, "poisson").summary()).split())
    with pytest.warns(zilib.DataWarning, match=words):
        zilib.fit("y ~ x", data, "poisson", cluster="g")
    with pytest.warns(zilib.DataWarning, match=words):
        zilib.fit_arrays(data["y"], [None], "poisson", cluster=labels)


@pytest.mark.parametrize(
    ("labels", "choice"),
    [
        *((labels, 0) for labels in SUSPECT["how they are written"][:3]),
        (SUSPECT["how they are written"][3], 1),
        (joined(G, G.astype(str) + " "), 0),
        (joined("Site " + G.astype(str), "site" + G.astype(str)), 0),
    ],
)
def test_the_remedy_for_split_groups_joins_them(labels, choice):
    with pytest.warns(zilib.DataWarning) as caught:
        fitted(labels)
    code = re.findall("`(.*?)`", str(caught[0].message))[choice]
    mended = eval("column" * code.startswith(".") + code, {"column": labels, "pandas": pd})
    assert fitted(mended).llf == pytest.approx(CLEAN.llf)


def test_the_remedies_for_marks_and_rounded_identifiers_work():
    column = G.astype(str).replace("3", ".")
    with pytest.warns(zilib.DataWarning) as caught:
        fitted(column)
    mended = eval(re.findall("`(.*?)`", str(caught[0].message))[0], {"column": column})
    assert fitted(mended).llf == pytest.approx(zilib.fit(FORMULA, DATA[G != 3], "poisson").llf)
    text = DATA.assign(g=LONG).to_csv(index=False) + "1,0.5,\n"
    read = pd.read_csv(io.StringIO(text), dtype={"g": "string"})
    assert zilib.fit(FORMULA, read, "poisson").llf == pytest.approx(CLEAN.llf)


def test_rounded_identifiers_in_new_data_warn():
    with pytest.warns(zilib.DataWarning, match="floating-point"):
        fitted(LONG).predict(DATA.assign(g=LONG.astype(float)))


NAMES = each(lambda k: "abcdefghijklmnopqrst"[k] * (1 + k % 4) + "x")


@pytest.mark.parametrize(
    ("labels", "new"),
    [
        ("Clinic " + G.astype(str), G),
        (G, "Clinic " + G.astype(str)),
        ("Clinic " + G.astype(str), "C" + G.astype(str)),
        (NAMES, G),
        (DAYS, DAYS.dt.strftime("%d/%m/%Y")),
        (DAYS, G),
        (LABELS["bytes"], "s" + G.astype(str)),
    ],
)
def test_new_data_in_another_coding_warn(labels, new):
    fit, rows = fitted(labels), DATA.assign(g=new)
    with pytest.warns(zilib.DataWarning, match="No label of 'g'"):
        found = fit.predict(rows)
    assert_allclose(found, fit.predict(rows, random="average"))


@pytest.mark.parametrize(
    ("labels", "new"),
    [
        (G, 25),
        (G, -1),
        (G, "new"),
        (LONG, LONG[0] + 1),
        (NAMES, "St Ann"),
        (DAYS, date(2024, 1, 1)),
    ],
)
def test_a_new_group_is_no_slip(labels, new):
    rows = DATA[:3].assign(g=new)
    assert_allclose(fitted(labels).predict(rows), CLEAN.predict(rows, random="average"), rtol=1e-6)


@pytest.mark.parametrize("entry", ["modes", "slopes", "keys", "blocks"])
@pytest.mark.parametrize("damage", [None, float("nan"), float("inf"), "0.5", [], {}])
def test_damage_among_saved_effects_is_found(entry, damage, tmp_path):
    CLEAN.save(path := tmp_path / "fit.json")
    saved = json.loads(path.read_text())
    values = saved["posterior"][entry]
    while isinstance(values[-1], list):
        values = values[-1]
    values[-1] = damage
    path.write_text(json.dumps(saved))
    with pytest.raises(zilib.DataError, match="damaged"):
        zilib.load(path)


@pytest.mark.parametrize(
    ("place", "damage"),
    [
        *((("posterior", "keys", 0, 3), key) for key in (0, 64, 63.5, -1, 10**6)),
        *((("recipe", "random", 0, 1, 0, 3), label) for label in (None, [3], 4)),
    ],
)
def test_damaged_keys_and_labels_are_found(place, damage, tmp_path):
    CLEAN.save(path := tmp_path / "fit.json")
    values = saved = json.loads(path.read_text())
    for step in place[:-1]:
        values = values[step]
    values[place[-1]] = damage
    path.write_text(json.dumps(saved))
    with pytest.raises(zilib.DataError, match="damaged"):
        zilib.load(path)


def test_a_fixed_factor_of_rounded_or_padded_identifiers_is_reported():
    with pytest.warns(zilib.DataWarning, match="floating-point"):
        zilib.fit("y ~ C(g)", DATA.assign(g=LONG.astype(float)), "poisson")
    fit = zilib.fit(
        "y ~ C(g)", DATA.assign(g=joined(G % 2 + G % 3, G.map(lambda k: "01"))), "poisson"
    )
    assert "how they are written" in " ".join(str(fit.summary()).split())


def test_a_refit_keeps_labels_that_a_term_reads_as_numbers():
    data = DATA.assign(g=G.map("{:02}".format))
    final = zilib.backward_elimination(zilib.fit("y ~ x + g + (1 | g)", data, "poisson")).fit
    assert_allclose(final.predict(data), CLEAN.fittedvalues, rtol=1e-6)
