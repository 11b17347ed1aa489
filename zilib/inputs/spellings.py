"""How zilib writes what R's packages and Stata write differently, for messages about a formula."""

from __future__ import annotations

import re

_COLUMN = "the name of a column that you compute first"
_SPLINE = "cr({x}, df=DF, constraints='center')"
_DAYS = "I(({x} - {x}.min()).dt.days)"
_FUNCTIONS = {
    "as.factor as_factor as.character as.ordered ordered droplevels": "C({x})",
    "as.numeric as.double float": "I({x}.astype(float)), or for dates " + _DAYS,
    "as.integer int": "I({x}.astype(int)), or for dates " + _DAYS,
    "year month day hour": "I({x}.dt.{name})",
    "yday doy": "I({x}.dt.day_of_year)",
    "as.logical bool": "I({x} != 0)",
    "as.Date": "pd.to_datetime({x})",
    "relevel fct_relevel": "C({x}, contr.treatment('reference level'))",
    "ns nsk": _SPLINE.replace("DF", "{second}"),
    "rcs mkspline": _SPLINE.replace("DF", "{fewer}"),
    "te ti t2": "s({x}) + s({second}) if the effects add up, or s({x}) + s({x}, by={second}) if "
    "the effect of {second} is linear and varies with {x}; there are no smooth surfaces",
    "lo pspline pb ps pbz scs": "s({x})",
    "pbc cy": "s({x}, cyclic=True)",
    "pvc": "s({x}, by={second})",
    "random frailty Error": "(1 | {x})",
    "re": "a random term, such as (1 | g) or (1 + x | g)",
    "ifelse if_else cond": "np.where(condition, a, b)",
    "c seq": "a list, such as [1, 2, 3]",
    "pmin min": "np.minimum(a, b) for the smaller value in each row",
    "pmax max": "np.maximum(a, b) for the larger value in each row",
    "mean": "{x}.mean()",
    "median": "{x}.median()",
    "sum": "{x}.sum()",
    "sd std": "{x}.std()",
    "var": "{x}.var()",
    "quantile": "{x}.quantile({second})",
    "rank": "{x}.rank()",
    "cut": "pd.cut({x}, [a, b, c]), with the breaks",
    "interaction": "{x}:{second}, or as a smooth's `by`, {x}.astype(str) + {second}.astype(str)",
    "inlist": "I({x}.isin([a, b]))",
    "inrange between": "I({x}.between(a, b))",
    "ln": "log({x})",
    "ceiling": "ceil({x})",
    "pow": "I({x}**{second})",
    "logit qlogis": "log({x} / (1 - {x}))",
    "plogis invlogit expit": "I(1 / (1 + exp(-{x})))",
    "exposure": "offset(log({x}))",
    "cluster": "the argument cluster='{x}'",
    "strata": "the argument strata='{x}'",
    "weights": "the argument weights='{x}'",
    "inflate zi": "the zero part after a bar, as in 'y ~ a | b'",
    "lag lead diff is.na missing hashed": _COLUMN,
}
_SPELLING = {name: ours for names, ours in _FUNCTIONS.items() for name in names.split()}
_CALL = re.compile(
    r"(?<![\w.])([\w.]+)\((?=\s*(?:([\w.]+)\s*(?:\)|,\s*(?:(?:\w+\s*=\s*)?([\w.]+)\s*[,)])?))?)"
)
"""A call's name, and its first two arguments where they are names or numbers."""
_BARRED = r"\(((?:[^()|]|\([^()]*\))*?)\s*\|\s*([^()|,]*)"
"""The inside of glmmTMB's `structure(effects | group)`."""
QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")

_PATTERNS = (
    (r"\bTRUE\b|\bFALSE\b|=\s*[TF]\b", "Write True and False."),
    (r"\bNULL\b", "For NULL write None."),
    (r"\bInf\b", "For Inf write np.inf."),
    (r"\bNA\b", "Rows with a missing value are dropped before a term sees them."),
    (r"(?<![\w.])i\.(\w+)", r"For i.\1 write C(\1)."),
    (r"(?<![\w.])i?b(\d+)\.(\w+)", r"For \g<0> write C(\2, contr.treatment(\1))."),
    (r"(?<![\w.])c\.(\w+)", r"For c.\1 write \1."),
    (r"(?<![\w.])[LFD]\d*\.\w+", rf"For \g<0> write {_COLUMN}."),
    (r"#", "For a#b write a:b, for a##b write a * b, and for a square I(a**2)."),
    (r"\w\([^()]*%in%", "For a %in% b write a.isin(b)."),
    (r"%%|%/%", "For %% write %, and for %/% write //."),
    (r"![^=]", "For !a write I(~a), or I(a == 0) if a holds numbers."),
    (r"\bdiag" + _BARRED, r"For diag() write (\1 || \2)."),
    (r"\bus" + _BARRED, r"For us() write (\1 | \2)."),
    (
        r"\b(ar1|hetar1|ou|exp|gau|mat|toep|cs|homcs|homdiag|rr)" + _BARRED,
        r"There is no correlation structure \1() for random effects. The nearest models are equal "
        r"correlation within a group, written (1 | \3), and a trend of its own for each group, as "
        r"in (1 + time | \3). Without random terms, cluster='\3' gives standard errors that hold "
        "under any correlation within groups.",
    ),
    (
        r"\bby\s*=\s*(\w+):(\w+)",
        r"For curves by two factors write \1 * \2 + s(x, by=\1.astype(str) + \2.astype(str)).",
    ),
    (r"&&", "For a && b write I((a) & (b))."),
    (r"[<>=][^()]*[&|][^()]*[<>=]", "Put each comparison in brackets, as in I((a > 1) & (b < 2))."),
    (r"\w+\$(\w+)", r"For \g<0> write \1."),
    (r"(?:^|[~+*:|])\s*[\w.]+\([^()]*\)\.\w", "A chain of methods goes inside I()."),
    (r"Boundary\.knots", "For Boundary.knots write lower_bound= and upper_bound=."),
    (r"\bintercept\s*=", "For intercept= write include_intercept=."),
    (
        r"\b(C|factor)\(.*\b(ref|reference)\s*=",
        "Set a reference level as in C(a, contr.treatment('level')).",
    ),
    (r"\blog\([^()]*,", "For another base write log2(a), log10(a) or I(log(a) / log(3))."),
    (r"\w\([^()]*\^", "Write a power with **, as in I(a**2)."),
)


def _spelt(name: str, x: str, second: str) -> str:
    """Return our spelling of a call with these arguments."""
    if "df=" in _SPELLING[name] and not second.isdigit():
        second = "5" if "{fewer}" in _SPELLING[name] else "3"
    fewer = int(second) - 1 if second.isdigit() else None  # k knots give k - 1 columns
    return _SPELLING[name].format(name=name, x=x, second=second, fewer=fewer)


def advice(text: str) -> str:
    """Return a sentence, with a space before it, for each foreign spelling in a formula or term."""
    text = QUOTED.sub("'...'", text)
    found = [
        f"For {name}() write {_spelt(name, first or 'a', second or 'b')}."
        for name, first, second in _CALL.findall(text)
        if name in _SPELLING
    ]
    for pattern, sentence in _PATTERNS:
        found += [match.expand(sentence) for match in re.finditer(pattern, text)]
    if text.count("(") > text.count(")"):
        found.append("A bracket is not closed.")
    return "".join(f" {sentence}" for sentence in dict.fromkeys(found))
