"""Show a generated kernel to the reader: some of its lines, and its values at one point."""

from __future__ import annotations

import ast
import inspect
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Markdown

from zilib._book.markdown import number, table
from zilib.families.kernel import pairs

_STEP, _TOLERANCE = 1e-4, 1e-5


def generated_code(family: Any, function: str = "zero", *, lines: int = 24) -> Markdown:
    """Return one function of a kernel as a block of code, less its annotations and docstring.

    `family` is what `derive` or `zilib.symbolic.family` returned. Of a body longer than `lines`,
    the beginning and the end are shown, and a comment counts the lines between them.
    """
    source = family.kernel.source or inspect.getsource(family.kernel.code)
    functions = {f.name: f for f in ast.parse(source).body if isinstance(f, ast.FunctionDef)}
    if function not in functions:
        raise ValueError(f"The kernel has no function {function!r}, only {', '.join(functions)}.")
    node = functions[function]
    body = source.splitlines()[node.body[0].end_lineno : node.end_lineno]
    if len(body) > lines + 1:
        head, tail = body[: lines // 2], body[len(body) - (lines - lines // 2) :]
        body = [*head, f"    # ... {len(body) - lines} more lines ...", *tail]
    signature = f"def {function}({', '.join(each.arg for each in node.args.args)}):"
    return Markdown("\n".join(["```python", signature, *body, "```", ""]))


def finite_differences(family: Any, **point: float) -> Markdown:
    """Tabulate a kernel's score and Hessian at one point beside central finite differences.

    `point` gives each predictor and the row's data by name, as in `eta=0.5, zeta=-1, y=0`. The
    differences use only values of the log-likelihood. A disagreement raises ArithmeticError.
    """
    # Pages without a derivation need not load sympy.
    from zilib.symbolic.formula import Typesetter

    code = family.kernel.code
    names, parts = list(inspect.signature(code.zero).parameters), len(code.PARTS)
    if set(point) != set(names):
        raise ValueError(f"Give a value for each of {', '.join(names)}, and for nothing else.")
    values = np.array([[point[name]] for name in names], dtype=float)
    at, data = values[:parts], values[parts:]
    branch = "positive" if data[0].item() else "zero"
    _, score, hessian = getattr(code, branch)(*at, *data)
    steps = _STEP * np.eye(parts)[:, :, None]

    def difference(by: tuple[int, ...], where: Any) -> float:
        if not by:
            return float(np.ravel(getattr(code, f"{branch}_value")(*where, *data))[0])
        up, down = (difference(by[1:], where + sign * steps[by[0]]) for sign in (1, -1))
        return (up - down) / (2 * _STEP)

    rows = {}
    orders = [*((j,) for j in range(parts)), *pairs(parts)]
    for by, entry in zip(orders, [*score, *hessian], strict=True):
        name = "_".join(["l", *(names[j] for j in by)])
        exact, near = 0.0 if entry is None else float(np.ravel(entry)[0]), difference(by, at)
        if not abs(exact - near) <= _TOLERANCE * max(1, abs(exact)):
            raise ArithmeticError(f"{name} is {exact} in the code, and {near} by differences.")
        subscript = " ".join(Typesetter({}).name(names[j]) for j in by)
        rows[rf"$\ell_{{{subscript}}}$"] = [number(exact, ".6f"), number(near, ".6f")]
    frame = pd.DataFrame(rows, index=["Generated code", "Finite differences"]).T
    return table(frame.rename_axis("Derivative"))
