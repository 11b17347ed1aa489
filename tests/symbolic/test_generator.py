"""The generator: it writes only what changed, and what it derives is sympy's answer."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from tools import kernels
from tools.quarto import name_replaced_kernels
from zilib import symbolic as s
from zilib.symbolic import binary, eta, functions, modified, store, tau, y, zeta
from zilib.symbolic.derivation import Derivation
from zilib.symbolic.special import Special

ZIP = (s.inflate(s.poisson(eta), zeta), {"count": eta, "zero": zeta})
CHAPTER = """
```{python}
raise RuntimeError("not a derivation cell")
```

```{python}
#| tags: [study, derive]
from zilib.symbolic import derive, eta, poisson
derive("toy", poisson(%s), {"mean": eta}, chapter="toy")
```
"""


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    generated = tmp_path.resolve() / "book" / "zilib" / "_generated"
    generated.mkdir(parents=True)
    root = generated.parents[1]
    (root / "chapters").mkdir()
    monkeypatch.setattr(store, "GENERATED", generated)
    monkeypatch.setattr(kernels, "ROOT", root)
    return root


def test_the_tool_notices_an_edited_chapter_and_a_stray_module(checkout, capsys):
    chapter, module = checkout / "chapters/toy.qmd", store.GENERATED / "toy.py"
    chapter.write_text(CHAPTER % "eta")
    assert kernels.main(["--check"]) == 1 and not module.exists()
    assert kernels.main([]) == 0 and kernels.main(["--check"]) == 0
    chapter.write_text(CHAPTER % "2 * eta")
    assert kernels.main(["--check", "toy"]) == 1
    assert "toy.py differs from toy.qmd" in capsys.readouterr().err
    chapter.unlink()
    assert kernels.main(["--check"]) == 1
    assert "derived by no chapter" in capsys.readouterr().err


@pytest.mark.parametrize("document", [None, "chapters/scratch.qmd", "copy/chapters/toy.qmd"])
def test_trying_things_does_not_change_the_library(checkout, monkeypatch, document):
    monkeypatch.chdir(checkout)
    if document:
        rendering(monkeypatch, checkout / document)
    with pytest.warns(UserWarning, match=r"Nothing was written.*symbolic\.family.*chapters/toy"):
        s.derive("toy", *ZIP, chapter="toy")
    assert not list(store.GENERATED.iterdir())


def test_a_build_writes_what_changed_and_names_it(checkout, monkeypatch, capsys):
    module = store.GENERATED / "toy.py"
    rendering(monkeypatch, checkout / "chapters/toy.qmd")
    assert s.derive("toy", *ZIP, chapter="toy").source == module.read_text()
    name_replaced_kernels(checkout)
    assert "zilib/_generated/toy.py" in capsys.readouterr().out
    written = module.stat().st_ino
    s.derive("toy", *ZIP, chapter="toy")
    name_replaced_kernels(checkout)
    assert capsys.readouterr().out == ""
    assert [path.stat().st_ino for path in store.GENERATED.iterdir()] == [written]


def rendering(monkeypatch, page):
    monkeypatch.setenv("QUARTO_DOCUMENT_PATH", str(page.parent))
    monkeypatch.setenv("QUARTO_DOCUMENT_FILE", page.name)


@pytest.mark.parametrize("branch", ["zero", "positive"])
def test_named_derivatives_equal_sympys_own(branch):
    other = sp.Symbol("eta2", real=True)
    model = s.mixture(s.poisson(eta, name="mu1"), s.negbin(other, tau, name="mu2"), zeta)
    derived = Derivation("mixed", model, {"a": eta, "b": other, "pi": zeta, "alpha": tau})
    point = {eta: 0.3, other: 1.1, zeta: -0.4, tau: -0.7, y: 3 * (branch == "positive")}
    textbook = s.plain(getattr(model, branch))
    score = sp.Matrix([textbook]).jacobian(derived.predictors)

    def numbers(matrix):
        return np.array(s.plain(matrix).xreplace(sp.sympify(point)), dtype=float)

    assert_allclose(numbers(derived.score(branch)), numbers(score.T), rtol=1e-10)
    hessian = numbers(score.jacobian(derived.predictors))
    assert_allclose(numbers(derived.hessian(branch)), hessian, rtol=1e-10)
    coded = getattr(derived.kernel.code, branch)(*np.array(list(point.values())))[2]
    assert_allclose(coded, hessian[np.triu_indices(4)], rtol=1e-10)


@pytest.mark.parametrize(
    "expression",
    [
        s.logaddexp(eta * tau, eta**3),
        s.log1mexp(-sp.exp(eta + tau)),
        functions.log_exprel(-sp.exp(eta - 2 * tau)),
        functions.log_ndtr(eta * tau) / (1 + eta**2) ** 2,
        sp.loggamma(sp.exp(eta) + tau**2) - 1 / (sp.exp(tau) * (eta + 3)),
        (eta + 3) ** tau - sp.sqrt(eta + 2) / (tau + 2) ** 5,
        s.log_rising(30, tau * eta) + functions.log_softplus_ratio(eta),
        functions.logmix(eta, tau, eta * tau) + functions.scaled_softplus(eta, tau),
        functions.ndtr(eta) * functions.log_gap(tau) + functions.odds(-sp.exp(eta * tau)),
        modified.log_modified(eta / 40, -sp.exp(tau)) + modified.complement(eta * tau),
        modified.log_or_impossible(eta**2 + tau**2),
        binary.log_event(eta, tau) + binary.log_no_event(eta, tau) * binary.event_odds(tau, eta),
    ],
    ids=str,
)
def test_code_for_any_expression_matches_mpmath(expression):
    kernel = Derivation("any", s.Distribution(expression), {"a": eta, "b": tau}).kernel.code
    exact = sp.lambdify([eta, tau], s.plain(expression), "mpmath")
    orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    for point in [(0.7, -0.4), (-1.2, 0.9)]:
        value, gradient, hessian = kernel.positive(*np.array([*point, 1.0]))
        with mp.workdps(30):
            expected = [float(mp.diff(exact, point, order)) for order in orders]
        assert_allclose([value, *gradient, *hessian], expected, rtol=1e-10)


def test_the_finite_difference_check_catches_a_wrong_rule():
    class wrong(Special):
        def partials(self):
            return [1.001 * sp.exp(self.args[0])]

        def textbook(self):
            return sp.exp(self.args[0])

    assert Derivation("zip", *ZIP).check() < 1e-9
    with pytest.raises(ArithmeticError, match="differs from finite differences"):
        Derivation("wrong", s.Distribution(y * eta - wrong(eta)), {"mean": eta}).check()
