"""The coverage study's rows for surveys, crossed clusters and time series.

`make coverage` runs it; it writes results/design_coverage.csv. With `--tuning` it prints the populations on which
the rules were chosen, and writes nothing. Any other arguments pick populations by a part of their names.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from coverage_study import RESULTS
from joblib import Parallel, delayed
from scipy import signal, stats
from scipy.linalg import hadamard

import quantreg_nonpar as qn

Array = np.ndarray
TAUS = {"smooth": np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]), "series": np.array([0.25, 0.5, 0.75])}
SAMPLES = {"smooth": 120, "series": 300}


class Sample(NamedTuple):
    data: pd.DataFrame  # with w, and an error e whose distribution is the same at every w
    quantiles: Callable[[Array], Array]  # of e
    design: dict[str, Any]
    formula: str = "y ~ 1"


def ar1(rng: np.random.Generator, rho: float, n: int) -> Array:
    shocks = rng.normal(size=n) * np.r_[1, np.full(n - 1, np.sqrt(1 - rho**2))]
    return signal.lfilter([1], [1, -rho], shocks)


def survey(rng: np.random.Generator, strata: int = 30, size: int = 60, share: float = 0.1, brr: bool = False) -> Sample:
    """Two units from each stratum, and then people, of whom those with high outcomes are up to four times as likely."""
    psu, effects = np.arange(2 * strata).repeat(size), np.linspace(-0.8, 0.8, strata)
    own = np.sqrt(1 - share) * rng.normal(size=len(psu))
    e = effects[psu // 2] + np.sqrt(share) * rng.normal(size=2 * strata)[psu] + own
    w = stats.norm.cdf(0.5 * rng.normal(size=2 * strata)[psu] + 0.75**0.5 * rng.normal(size=len(psu)))
    chance = (0.25 + 0.75 * stats.norm.cdf(own)) * np.where(psu // 2 % 3, 0.7, 1)
    data = pd.DataFrame({"w": w, "e": e, "weight": 1 / chance, "stratum": psu // 2, "psu": psu % 2})
    design = {"strata": "stratum", "cluster": "psu"}
    if brr:
        factors = 1 + 0.7 * hadamard(32)[1 + psu // 2] * (2 * (psu % 2) - 1)[:, None]
        weights = pd.DataFrame(factors / chance[:, None]).add_prefix("r")
        data, design = data.join(weights), {"replicates": qn.Replicates(weights.columns, "brr", fay=0.3)}
    grid = np.linspace(-5, 5, 2001)
    quantiles = partial(np.interp, xp=stats.norm.cdf(grid[:, None] - effects).mean(axis=1), fp=grid)
    return Sample(data[rng.random(len(psu)) < chance], quantiles, design | {"weights": "weight"})


def crossed(
    rng: np.random.Generator, firms: int = 30, years: int = 30, share: float = 0.25, fixed: bool = False,
    memory: float | None = None,
) -> Sample:  # fmt: skip
    """Firms and years each have `share` of the variance of the error, and of the covariate's normal score."""
    firm, year = np.divmod(np.arange(firms * years), years)

    def shocks() -> Array:
        shared = rng.normal(size=firms)[firm] + ar1(rng, memory or 0, years)[year]
        return np.sqrt(share) * shared + np.sqrt(1 - 2 * share) * rng.normal(size=len(firm))

    data = pd.DataFrame({"w": stats.norm.cdf(shocks()), "e": shocks(), "firm": firm, "year": year})
    design = {"cluster": ["firm", "year"]} if memory is None else {"cluster": "firm", "time": "year"}
    return Sample(data, stats.norm(0, np.sqrt(1 - share * fixed)).ppf, design, "y ~ 1" + " | firm" * fixed)


def series(
    rng: np.random.Generator, rho: float, n: int = 1000, of_w: float | None = None, error: Any = stats.norm,
    kept: float = 1, rows: int = 1, seasons: float = 0,
) -> Sample:  # fmt: skip
    """AR(1) normal scores. The covariate is time, the season, or another AR(1). Rows at one time share half."""
    day = np.arange(n).repeat(rows)
    z = ar1(rng, rho, n)[day]
    z = z if rows == 1 else (z + rng.normal(size=len(z))) / 2**0.5
    w = day / (seasons or n) if of_w is None else stats.norm.cdf(ar1(rng, of_w, n))[day]
    data = pd.DataFrame({"w": w, "e": error.ppf(stats.norm.cdf(z)), "day": day})
    present = (rng.random(n // 10 + 1) < kept)[day // 10] & (rng.random(n) < kept)[day]
    return Sample(data[present], error.ppf, {"time": "day", "period": 1 if seasons else None})


def wave(w: Array) -> Array:
    return np.sin(2 * np.pi * w) + 0.3 * np.cos(4 * np.pi * w)


def logarithm(w: Array) -> Array:
    return np.log(w + 0.1)


REPORTED = {
    "30 strata of two units": (survey, logarithm),
    "15 strata of two units": (partial(survey, strata=15), logarithm),
    "32 of Fay's replicates": (partial(survey, brr=True), logarithm),
    "30 by 30 clusters": (crossed, logarithm),
    "30 by 30, no shocks": (partial(crossed, share=0), logarithm),
    "30 by 30, fixed effects": (partial(crossed, fixed=True), logarithm),
    "30 clusters by 100 times": (partial(crossed, years=100, memory=0.5), logarithm),
    **{f"AR(1) of {rho}": (partial(series, rho=rho), np.square) for rho in (0, 0.5, 0.7, 0.8)},
    "AR(1) of 0.8, a wave": (partial(series, rho=0.8), wave),
    "AR(1) of 0.7, gaps, 3 rows a time": (partial(series, rho=0.7, kept=0.8, rows=3), np.square),
    "AR(1) of 0.95, 3 rows a time": (partial(series, rho=0.95, rows=3), np.square),
    "three years of seasons": (partial(series, rho=0.6, n=1096, seasons=365.25), wave),
}
TUNING = {
    "24 strata": (partial(survey, strata=24, size=100, share=0.2), wave),
    "24 strata, replicates": (partial(survey, strata=24, size=100, share=0.2, brr=True), wave),
    "40 by 25": (partial(crossed, firms=40, years=25, share=0.33), wave),
    "40 by 25, no shocks": (partial(crossed, firms=40, years=25, share=0), wave),
    "40 by 25, fixed effects": (partial(crossed, firms=40, years=25, share=0.33, fixed=True), wave),
    "skewed AR(1) of 0": (partial(series, rho=0, n=1200, error=stats.gamma(4, -2, 0.5)), logarithm),
    "skewed AR(1) of 0.4": (partial(series, rho=0.4, n=1200, error=stats.gamma(4, -2, 0.5)), logarithm),
    "skewed AR(1) of 0.85": (partial(series, rho=0.85, n=1200, error=stats.gamma(4, -2, 0.5)), logarithm),
    "60 by 10": (partial(crossed, firms=60, years=10, share=0.1), wave),
    "a persistent covariate": (partial(series, rho=0.8, of_w=0.9), wave),
    "six short seasons": (partial(series, rho=0.75, n=900, seasons=150), wave),
}


def one_sample(draw: Callable[..., Sample], curve: Callable[[Array], Array], estimator: str, seed: int) -> Any:
    """The uniform band of the curves, with the design and without; and the true hypothesis that they are flat."""
    sample, taus, found = draw(np.random.default_rng(seed)), TAUS[estimator], {}
    if "|" in sample.formula and estimator == "smooth":
        return None
    data = sample.data.assign(y=curve(sample.data.w) + sample.data.e)
    asked = {"var": "w", "smooth": estimator == "smooth", "taus": taus, "nderivs": 0, "average": False}
    asked |= {"uniform": True, "rng": seed, "n_jobs": 1, "progress": False}
    plain = {name: sample.design.get(name) for name in ("weights", "period")}
    for name, design in {"": sample.design, " without": plain}.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = qn.npqr(sample.formula, data, **asked, **design)
        true = curve(result.var_unique)[:, None] + sample.quantiles(taus)
        found["covers" + name] = bool(((result.ci[..., 0] <= true) & (true <= result.ci[..., 1])).all())
        found["width" + name] = np.ptp(result.ci, axis=2).mean()
        found["error" + name] = np.sqrt(np.mean((result.point_est - true) ** 2))
        found["warned" + name] = any("Serial correlation" in str(own.message) for own in caught)
    if estimator == "smooth":
        with warnings.catch_warnings(action="ignore"):
            flat = qn.npqr(sample.formula, data.assign(y=data.e), **asked, **sample.design)
            faint = flat.update(data=data.assign(y=data.e + 0.3 * wave(data.w)))
        found |= {"size": flat.test("flat").pvalue <= 0.05, "power": faint.test("flat").pvalue <= 0.05}
        found |= {"size of increasing": flat.test("increasing").pvalue <= 0.05, "check passes": flat.check().passed}
    return found


def main(tuning: bool, parts: list[str]) -> None:
    rows = []
    with Parallel(n_jobs=-1) as pool:
        for name, population in (TUNING if tuning else REPORTED).items():
            for estimator, samples in SAMPLES.items():
                if parts and not any(part in f"{name}; {estimator}" for part in parts):
                    continue
                if any(found := pool(delayed(one_sample)(*population, estimator, seed) for seed in range(samples))):
                    means = pd.DataFrame(found).mean().drop("warned").round(3)
                    rows.append({"population": name, "estimator": estimator, "samples": samples, **means})
                    print(time.strftime("%X"), *rows[-1].values(), flush=True)
    if not (tuning or parts):
        pd.DataFrame(rows).to_csv(RESULTS / "design_coverage.csv", index=False)


if __name__ == "__main__":
    main("--tuning" in sys.argv, [part for part in sys.argv[1:] if part != "--tuning"])
