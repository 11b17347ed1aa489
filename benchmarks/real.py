"""Default fits to real data, every covariate in both parts, timed in pairs beside pscl.

The data are read from R's packages when the benchmark runs, and are not kept.
"""

from __future__ import annotations

import json
import subprocess
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import zilib

PAIRS = 9
DATA = {
    "AER/Affairs": "affairs gender age yearsmarried children religiousness education occupation "
    "rating",
    "AER/CreditCard": "reports card age income share expenditure owner selfemp dependents months "
    "majorcards active",
    "AER/DoctorVisits": "visits gender age income illness reduced health private freepoor "
    "freerepat nchronic lchronic",
    "AER/GSS7402": "kids age education year siblings ethnicity city16 lowincome16 immigrant",
    "AER/Medicaid1986": "visits exposure children age income health1 health2 access married gender "
    "ethnicity school enroll program",
    "AER/NMES1988": "visits health chronic adl region age afam gender married school income "
    "employed insurance medicaid",
    "AER/RecreationDemand": "trips quality ski income userfee costC costS costH",
    "carData/Arrests": "checks released colour year age sex employed citizen",
    "flexmix/dmft": "End Begin Gender Ethnic Treatment",
    "glmmTMB/epil2": "y trt base age V4",
    "glmmTMB/Owls": "SiblingNegotiation FoodTreatment SexParent ArrivalTime BroodSize",
    "glmmTMB/Salamanders": "count mined cover sample DOP Wtemp DOY spp",
    "lme4/Arabidopsis": "total.fruits reg rack nutrient amd status",
    "lme4/grouseticks": "TICKS HEIGHT YEAR",
    "MASS/quine": "Days Eth Sex Age Lrn",
    "pscl/bioChemists": "art fem mar kid5 phd ment",
}
"""Each data set's response, then all its columns but identifiers and other outcomes."""


def formula_of(name: str) -> str:
    """Return the formula, which R and zilib read alike."""
    response, *covariates = DATA[name].split()
    return f"`{response}` ~ {' + '.join(covariates)} | {' + '.join(covariates)}"


@contextmanager
def r_session() -> Iterator[Callable[[str, str], Any]]:
    """Yield a function that asks one R process for a data set or a fit; see real.R."""
    command = ["Rscript", str(Path(__file__).with_suffix(".R"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:

        def ask(name: str, family: str) -> Any:
            assert r.stdin is not None and r.stdout is not None
            print(*name.split("/"), formula_of(name), family, sep="\t", file=r.stdin, flush=True)
            if not (answer := r.stdout.readline()):
                raise SystemExit(f"R could not read {name}. Install that package.")
            return json.loads(answer)

        yield ask


def frame_of(answer: Any) -> pd.DataFrame:
    """Return R's columns as a frame, with its factors' levels in their order."""
    factors = {name: pd.CategoricalDtype(each) for name, each in dict(answer["levels"]).items()}
    return pd.DataFrame(answer["columns"]).astype(factors)


def _timed(formula: str, data: pd.DataFrame, family: str) -> tuple[float, zilib.Results]:
    began = time.process_time()
    fit = zilib.fit(formula, data, family)
    _ = fit.bse
    return time.process_time() - began, fit


def beside_pscl() -> pd.DataFrame:
    """Time the two packages in turns; the ratio is the median over the pairs."""
    records = []
    with r_session() as ask, warnings.catch_warnings(action="ignore"):
        for name in DATA:
            data = frame_of(ask(name, "data"))
            for family in ("zip", "zinb"):
                pairs = []
                for _ in range(PAIRS):
                    peer = ask(name, family)
                    seconds, fit = _timed(formula_of(name), data, family)
                    pairs.append((seconds, peer["seconds"], peer["seconds"] / seconds))
                ours, theirs, ratio = np.median(pairs, axis=0)
                gap = fit.llf - (np.nan if peer["llf"] is None else peer["llf"])
                size = len(data), len(fit.params)
                records.append((name, family, *size, ours, theirs, ratio, fit.status, gap))
                print(*records[-1], flush=True)
    columns = "data family rows coefficients zilib pscl ratio status llf_gap"
    return pd.DataFrame(records, columns=columns.split())
