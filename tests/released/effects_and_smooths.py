"""Fits with random effects, smooths and a prior, made with the public names of commit 021fc6b.

`python -m tests.released.effects_and_smooths FOLDER`, run with that commit's zilib, stores each fit
as a saved file and as a pickle, beside the answers that the commit gave to a list of questions.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtri

import zilib

MODELS = {
    "intercepts": ("y ~ x + f + (1 | g)", "zip", {}),
    "laplace": ("y ~ x + f + (1 | g)", "zinb", {"integration": "laplace"}),
    "slopes": ("count ~ x + f + (1 + x | g)", "poisson", {}),
    "crossed": ("count ~ x + f + (1 | g) + (1 | h)", "poisson", {}),
    "nested": ("count ~ x + f + (1 | g/f)", "poisson", {}),
    "both_parts": ("y ~ x + f + (1 | g) | (1 | g)", "hurdle_poisson", {"correlated": True}),
    "no_spread": ("flat ~ x + f + (1 | h)", "poisson", {}),
    "smooths": ("y ~ x + f + s(t, k=6) | s(x, k=4)", "zip", {}),
    "curves_by_level": ("count ~ x + f + s(t, by=f, k=5)", "negbin", {}),
    "clustered_cycle": ("count ~ x + f + s(t, cyclic=1, k=6)", "poisson", {"cluster": "g"}),
    "prior": ("y ~ x + f | x", "zip", {"prior": "weak", "link": {"zero": "probit"}}),
    "together": ("y ~ x + f + s(t, k=6) + (1 | g) | x", "zip", {"prior": "weak"}),
}
NEW = pd.DataFrame(
    {"x": [-0.5, 0.2, 0.9], "t": [0.1, 0.5, 0.8], "f": list("aba"), "g": [0, 3, 7], "h": [4, 0, 2]}
)

OF_THE_ESTIMATES = {
    "params": lambda fit: fit.params,
    "measures": lambda fit: [fit.llf, fit.aic, fit.bic, fit.nobs, fit.df_model],
    "labels": lambda fit: [fit.status, fit.formula, fit.cov_type],
    "cov_params": lambda fit: fit.cov_params(),
    "tidy": lambda fit: fit.tidy(),
    "ratios": lambda fit: fit.ratios(),
    "random": lambda fit: fit.random,
    "ranef": lambda fit: fit.ranef(),
    "edf": lambda fit: fit.edf,
    "smooths": lambda fit: fit.smooths,
    "wald_test": lambda fit: fit.wald_test("x = 0.2").pvalue,
    "wald_test_terms": lambda fit: fit.wald_test_terms(),
    "predict": lambda fit: fit.predict(NEW, interval=True),
    "predict_typical": lambda fit: fit.predict(NEW, interval=True, random="zero"),
    "predict_average": lambda fit: fit.predict(NEW, interval=True, random="average"),
    "predict_zeros": lambda fit: fit.predict(NEW, "prob_zero", random="average"),
    "means_of_new_rows": lambda fit: fit.means("f", newdata=NEW),
    "band": lambda fit: zilib.band(fit, NEW, method="pointwise"),
}
"""The questions that a saved file can answer, although it holds no rows."""
OF_THE_ROWS = {
    "fittedvalues": lambda fit: fit.fittedvalues.iloc[::20],
    "resid_pearson": lambda fit: fit.resid_pearson.iloc[::20],
    "frequencies": lambda fit: fit.frequencies().iloc[:4],
    "means": lambda fit: fit.means("f"),
    "pairwise": lambda fit: fit.pairwise("f"),
    "marginal_effects": lambda fit: fit.marginal_effects("x"),
    "profile": lambda fit: fit.conf_int(method="profile", names="x"),
    "simulate": lambda fit: fit.simulate(NEW, draws=3, rng=1),
    "new_bootstrap": lambda fit: fit.bootstrap(2, rng=1, progress=False).params["x"],
    "new_check": lambda fit: fit.check(99, rng=1)[["observed", "expected"]],
}
OF_THE_BOOTSTRAP = {
    "tidy": lambda bootstrap: bootstrap.tidy(level=0.8),
    "counts": lambda bootstrap: [bootstrap.kind, *bootstrap.counts.values()],
    "apply": lambda bootstrap: bootstrap.apply(lambda f: f.predict(NEW, random="zero"), level=0.8),
}
OF_THE_CHECK = {"table": lambda check: check, "advice": lambda check: [check.advice]}
QUESTIONS = {
    "fit": OF_THE_ESTIMATES | OF_THE_ROWS,
    "bootstrap": OF_THE_BOOTSTRAP,
    "check": OF_THE_CHECK,
}


def rows():
    """Counts in 12 groups, made without random numbers, whose streams may change with NumPy."""
    k = np.arange(144)

    def uniform(prime, index=k):
        return ((index + 1) ** 2 * np.sqrt(prime)) % 1

    g, h, x, t = k // 12, k % 5, ndtri(uniform(2)).round(2), uniform(3).round(2)
    level, slope = ndtri(uniform(5, g)), ndtri(uniform(7, g))
    eta = 1.3 + 0.3 * (k % 2) + 0.6 * np.sin(2 * np.pi * t) + 0.3 * ndtri(uniform(11, h))
    count = stats.poisson.ppf(uniform(13), np.exp(eta + 0.5 * level + (0.3 + 0.3 * slope) * x))
    kept = uniform(17) > expit(-1 + 0.5 * x + ndtri(uniform(19, g)))
    columns = {"y": count * kept, "count": count, "flat": 2 + k % 3, "x": x, "t": t}
    return pd.DataFrame(columns | {"f": np.array(["a", "b"])[k % 2], "g": g, "h": h})


def plain(answer):
    """Return an answer as lists that JSON can hold, by column."""
    frame = pd.DataFrame(answer if np.ndim(answer) else [answer])
    columns = {str(name): column.tolist() for name, column in frame.items()}
    return {"index": [str(label) for label in frame.index]} | columns


def answers(thing, questions):
    """Ask each question. One that is refused is left out, so a later release may answer it."""
    found = {}
    for name, ask in questions.items():
        try:
            found[name] = plain(ask(thing))
        except zilib.DataError:
            continue
    return found


def store(folder):
    folder.mkdir(parents=True)
    warnings.simplefilter("ignore", zilib.BoundaryWarning)
    for name, (formula, family, options) in MODELS.items():
        fit = zilib.fit(formula, rows(), family, **options)
        kept = {
            "fit": fit,
            "bootstrap": fit.bootstrap(9, rng=1, progress=False),
            "check": fit.check(99, rng=1),
        }
        fit.save(folder / f"{name}.json")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(kept, protocol=4))
        given = {kind: answers(kept[kind], QUESTIONS[kind]) for kind in kept}
        given["saved"] = list(answers(zilib.load(folder / f"{name}.json"), OF_THE_ESTIMATES))
        (folder / f"{name}.answers.json").write_text(json.dumps(given) + "\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
