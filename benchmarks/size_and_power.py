"""How often each default test rejects at 5%: under its hardest null hypothesis, and against faint effects.

`make coverage` runs it. It writes results/size.csv and results/power.csv. With --tuning it uses other errors,
covariates and seeds, in a shorter study, and only prints.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from coverage_study import RESULTS
from joblib import Parallel, delayed
from scipy import stats
from truths import Array, Population, even

import quantreg_nonpar as qn

ESTIMATORS = {"series": qn.npqr, "smooth": qn.curves}
SAMPLES, POWER_SAMPLES = {300: 400, 2_000: 150}, 200
DRAWS = 199  # fewer than the default, which changes no test's size
UNIT_ROWS = 10
DESIGNS = {
    "simple": {},
    "weighted": {"sampling": "weighted"},
    "clustered": {"sampling": "clustered"},
    "followed": {"sampling": "followed", "covariate": "visits"},
    "fixed effects": {},
}
REPORTED, TUNING = (Population(np.zeros_like, even, *own) for own in [("gamma", "even"), ("t4", "central")])


def draw(population: Population, design: str, n: int, rng: np.random.Generator) -> tuple[str, pd.DataFrame, Any]:
    """A formula, a sample and its design. The control x goes with w, and so does the share of the second group."""
    data, sampling = replace(population, **DESIGNS[design]).draw(n, rng)
    data = data.assign(x=data.x + 2 * data.w, y=data.y + 2 * data.w, arm=rng.random(n) < 0.3 + 0.4 * data.w)
    if design != "fixed effects":
        return "y ~ x + d", data, sampling
    unit = np.argsort(np.argsort(data.w + 0.3 * rng.normal(size=n))) // UNIT_ROWS
    return "y ~ x + d | unit", data.assign(unit=unit, y=data.y + data.w.groupby(unit).transform("mean")), sampling


def true_nulls(population: Population, design: str, estimator: str, n: int, seed: int) -> dict[str, float]:
    """P-values on three samples: a flat curve, a line with a growing spread, and a wave that two groups share."""
    rng = np.random.default_rng([seed, n])

    def fit(own: Population, **options: Any) -> qn.NpqrResult:
        formula, data, sampling = draw(own, design, n, rng)
        options |= {"B": DRAWS, "rng": seed, "n_jobs": 1, "average": False}
        return ESTIMATORS[estimator](formula, data, var="w", **sampling, **options)

    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        flat = fit(population, nderivs=1)
        line = fit(replace(population, curve=lambda w: 2 * w, spread=lambda w: (1 + w) / 2))
        gap = fit(replace(population, curve=lambda w: np.sin(5 * w)), by="arm", nderivs=0).difference(True, False)
        return {
            "flat": flat.test("flat").pvalue,
            "zero slope": flat.pvalues.zero,
            **{name: flat.test(name).pvalue for name in ("increasing", "decreasing", "constant")},
            **{name: line.test(name).pvalue for name in ("linear", "convex", "concave")},
            "no difference": gap.pvalues.zero,
        }


# The outcome for a uniform w and a standard normal error, and the hypothesis that it breaks.
FAINT: dict[str, tuple[Callable[[Array, Array], Array], str]] = {
    "a trend": (lambda w, e: 0.45 * w + e, "flat"),
    "a hump": (lambda w, e: 0.55 * np.exp(-30 * (w - 0.5) ** 2) + e, "flat"),
    "a growing spread": (lambda w, e: (1 + 0.45 * w) * e, "flat"),
    "waves": (lambda w, e: 0.28 * np.sin(14 * w) + e, "flat"),
    "a bend": (lambda w, e: 2 * w + 1.8 * (w - 0.5) ** 2 + e, "linear"),
    "the same bend": (lambda w, e: 2 * w + 1.8 * (w - 0.5) ** 2 + e, "concave"),
    "a fall": (lambda w, e: -0.45 * w + e, "increasing"),
    "a rise with a dip": (lambda w, e: 3 * w - 2 * np.exp(-60 * (w - 0.6) ** 2) + e, "increasing"),
    "a doubling spread": (lambda w, e: w + (1 + w) * e, "constant"),
    "groups 0.25 apart": (lambda w, e: np.sin(4 * w) + 0.25 * (np.arange(len(w)) % 2) + e, "no difference"),
}


def false_null(effect: str, seed: int) -> dict[str, float]:
    """Each estimator's p-value; that read off the series fit's band; and that of a classical test, if one applies."""
    (outcome, hypothesis), rng = FAINT[effect], np.random.default_rng([9, seed])
    w = rng.random(600 if (grouped := hypothesis == "no difference") else 500)
    data = pd.DataFrame({"w": w, "y": outcome(w, rng.normal(size=len(w))), "arm": np.arange(len(w)) % 2})
    options = {"var": "w", "average": False, "rng": seed, "n_jobs": 1}
    options |= {"by": "arm", "nderivs": 0} if grouped else {"nderivs": 1}
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        fits = {name: estimator("y ~ 1", data, **options) for name, estimator in ESTIMATORS.items()}
        fits["band"] = fits["series"].update(process="calibrated")
        found = {
            k: (fit.difference(1, 0).test(0) if grouped else fit.test(hypothesis)).pvalue for k, fit in fits.items()
        }
    if grouped:
        errors = data.y - np.sin(4 * w)
        return found | {"classical": stats.mannwhitneyu(errors[::2], errors[1::2]).pvalue}
    return found | ({"classical": stats.spearmanr(w, data.y).pvalue} if hypothesis == "flat" else {})


def rates(pool: Parallel, work: Callable[..., dict[str, float]], seeds: range, *given: Any) -> dict[str, float]:
    found = (pd.DataFrame(pool(delayed(work)(*given, seed) for seed in seeds)) <= 0.05).mean().round(4).to_dict()
    print(time.strftime("%X"), *given[-3:], found, flush=True)
    return {"samples": len(seeds), **found}


def main(*, tune: bool) -> None:
    population, first = (TUNING, 10_000) if tune else (REPORTED, 0)
    cells = [
        (design, estimator, n)
        for n in ([300] if tune else SAMPLES)
        for design in DESIGNS
        for estimator in ESTIMATORS
        if (design, estimator) != ("fixed effects", "smooth") and (n == 300 or design in ("simple", "clustered"))
    ]
    with Parallel(n_jobs=-1) as pool:
        seeds = range(first, first + POWER_SAMPLES // (1 + 2 * tune))
        power = [{"effect": k, "hypothesis": own[1], **rates(pool, false_null, seeds, k)} for k, own in FAINT.items()]
        size = [
            dict(zip(("design", "estimator", "n"), cell))
            | rates(pool, true_nulls, range(first, first + SAMPLES[cell[2]] // (1 + 2 * tune)), population, *cell)
            for cell in cells
        ]
    if not tune:
        pd.DataFrame(power).to_csv(RESULTS / "power.csv", index=False)
        pd.DataFrame(size).to_csv(RESULTS / "size.csv", index=False)


if __name__ == "__main__":
    main(tune="--tuning" in sys.argv)
