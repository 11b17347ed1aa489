"""Fixed designs: two easy ones, and those in which the textbook methods are known to fail."""

from __future__ import annotations

from functools import partial

from benchmarks.calibration.design import Design

_mixed = partial(Design, random="intercept")
_group_smooth = partial(_mixed, family="negbin", sd=0.6, smooth="main", smooth_of="between")
_clustered = partial(Design, family="mzip", inflation="moderate", balanced=False)
_many_covariates = partial(
    Design, family="zinb", rows=500, extra=6, mean_shift=-0.2, alpha_shift=0.3
)

FIXED = [
    # Every method should be near its level here, which checks the true values.
    Design("easy-poisson"),
    _mixed("easy-groups", groups=100, rows=500),
    _mixed("few-groups-5", "negbin", groups=5, rows=100),
    _mixed("few-groups-8", "negbin", groups=8, rows=160),
    _mixed("few-groups-12", "zinb", "moderate", groups=12, rows=240, balanced=False),
    _mixed("few-groups-zero", "hurdle_poisson", groups=8, random_in="zero"),
    Design("few-groups-slope", groups=8, random="slope"),
    _clustered("clusters-10", groups=10, cluster="robust"),
    _clustered("clusters-10-jackknife", groups=10, cluster="jackknife"),
    _group_smooth("group-smooth-12", groups=12, rows=200),
    _group_smooth("group-smooth-25", groups=25, rows=200),
    Design("cluster-smooth", groups=24, cluster="robust", smooth="main", smooth_of="between"),
    _mixed("zero-smooth", "zinb", "moderate", groups=20, sd=0.6, smooth="zero"),
    _mixed("dispersion-smooth", "negbin", groups=20, smooth="dispersion"),
    Design("faint-curve", "negbin", rows=400, smooth="main", curve="faint"),
    Design("faint-curve-zero", "zip", "moderate", rows=400, smooth="zero", curve="faint"),
    _many_covariates("absent-inflation", inflation="absent"),
    _many_covariates("weak-inflation", inflation="weak"),
    _mixed("absent-inflation-groups", "zinb", "absent", groups=20),
    _mixed("weak-inflation-groups", "zinb", "weak", groups=25, sd=0.3, rows=500, extra=6),
    Design("absent-inflation-smooth", "zip", "absent", smooth="main", curve="clear"),
    Design("nb-pois", "nb_pois", rows=500),
    Design("zero-tests", "negbin", rows=200, mean_shift=-0.9, alpha_shift=1.2),
]
