"""What the chapters show of sympy's answers and of the generated code."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp

import zilib
from zilib._book import finite_differences, generated_code
from zilib.symbolic import eta, inflate, poisson, typeset, y, zeta
from zilib.symbolic.derivation import Derivation

ZIP = Derivation("zip", inflate(poisson(eta), zeta), {"count": eta, "zero": zeta})


def test_typeset_names_each_line_and_starts_with_a_positive_term():
    shown = typeset({"a + b": -eta}, l_eta=-(eta**2) + y, label="eq-x").markdown.splitlines()
    assert shown[2:4] == [r"a + b &= - \eta \\", r"\ell_{\eta} &= y - \eta^{2}"]
    assert shown[-1] == "$$ {#eq-x}"


def test_a_line_that_fits_a_wide_screen_is_broken_only_for_a_phone():
    terms = sp.symbols("a:n")
    (row,) = typeset(l=sum(terms)).markdown.splitlines()[2:-2]
    assert row.count(r"\allowbreak") == 1
    assert row.replace(r"\allowbreak ", "") == r"\ell &= " + " + ".join(map(str, terms))


def test_the_code_shown_runs_and_a_shortened_one_counts_what_it_omits():
    whole = generated_code(zilib.families.get("poisson"), "positive").data.splitlines()[1:-1]
    scope = {"np": np}
    exec("\n".join(whole), scope)
    assert scope["positive"](0.0, 3.0) == (-1.0, (2.0,), (-1.0,))
    body = len(generated_code(ZIP, lines=99).data.splitlines()) - 3
    assert f"# ... {body - 6} more lines" in generated_code(ZIP, lines=6).data


def test_finite_differences_tabulate_the_score_and_refuse_a_wrong_one():
    assert "| 2.000000 | 2.000000 |" in finite_differences(ZIP, eta=0, zeta=0, y=3).data
    wrong = ZIP.source.replace("g_eta = y - mu", "g_eta = y + mu")
    family = SimpleNamespace(kernel=replace(ZIP.kernel, source=wrong))
    with pytest.raises(ArithmeticError, match="l_eta is 4"):
        finite_differences(family, eta=0, zeta=0, y=3)
    with pytest.raises(ValueError, match="eta, zeta, y"):
        finite_differences(ZIP, eta=0, y=3)
