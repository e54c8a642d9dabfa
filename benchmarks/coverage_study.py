"""How often the bands hold the truth, how wide they are, and the size and power of the tests.

Run it with `make coverage`. It writes results/coverage.csv and results/tests.csv, which the manual shows.
"""

import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from truths import FAINT, FLAT, REPORTED, Array, Population

import quantreg_nonpar as qn

RESULTS = Path(__file__).parent / "results"
TAUS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
SIZES = (500, 2_000, 10_000)
SAMPLES = {500: 400, 2_000: 400, 10_000: 200, 12_000: 400}  # refitting 10,000 rows is the costliest
ORACLE_SAMPLES = 200
# One more size, at the default levels, is where the default call turns analytic.
AMPLE, QUARTILES = 12_000, TAUS[1:-1]
FUNCTIONALS = {
    "curve": {"nderivs": 0, "average": False},
    "slope": {"nderivs": 1, "average": False},
    "average slope": {"nderivs": 1, "average": True},
}
HYPOTHESES = (0, "increasing", "decreasing", "convex", "concave", "linear", "constant")


def levels(n: int) -> Array:
    return QUARTILES if n == AMPLE else TAUS


def fit(population: Population, n: int, seed: int, **options: Any) -> tuple[qn.NpqrResult, dict[str, float]]:
    """A fit with no inference yet, and the values at which it holds the controls."""
    data, sampling = population.draw(n, np.random.default_rng([seed, n]))
    result = qn.npqr(
        "y ~ x + d",
        data,
        var="w",
        taus=levels(n),
        uniform=True,
        process="none",
        rng=seed,
        n_jobs=1,
        progress=False,
        **sampling,
        **options,
    )
    return result, {name: np.average(data[name], weights=data.get("weight")) for name in "xd"}


def truth(population: Population, name: str, result: qn.NpqrResult, typical: dict[str, float]) -> Array:
    w, taus = result.var_unique, result.taus
    if name == "average slope":
        return population.average_slope(taus)
    return population.quantiles(w, taus, **typical) if name == "curve" else population.slope(w, taus)


def intervals(result: qn.NpqrResult) -> int:
    return len(result.coefficients) - 5  # less the intercept, two controls, and two for being cubic


def processes(population: Population, n: int, seed: int) -> list[str]:
    """The gradient bootstrap, whose draws no other process shares, runs on every eighth sample."""
    if n == AMPLE:
        return ["auto", "gaussian"]
    pivotal = ["pivotal"] * (population.sampling != "clustered")
    return ["auto", *pivotal, "gaussian", "wbootstrap", *["gbootstrap"] * (seed % 8 == 0)]


def one_sample(population: Population, n: int, seed: int, which: list[str] | None = None) -> list[dict[str, Any]]:
    rows = []
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        base, typical = fit(population, n, seed)
        truths = {name: truth(population, name, base, typical) for name in FUNCTIONALS}
        for process in which or processes(population, n, seed):
            for name, options in FUNCTIONALS.items():
                result = base.update(process=process, B=200 if process in ("pivotal", "gaussian") else None, **options)
                lower, upper = np.moveaxis(result.ci, 2, 0)
                rows.append(
                    {
                        "process": process,
                        "functional": name,
                        "intervals": intervals(base),
                        "covered": bool(((lower <= truths[name]) & (truths[name] <= upper)).all()),
                        "width": (upper - lower).mean(),
                        "analytic": result.process == "gaussian",
                    }
                )
    return rows


def one_error(population: Population, n: int, seed: int, size: int) -> list[Array]:
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        base, typical = fit(population, n, seed, basis=qn.BSplineBasis(n_intervals=size))
        estimates = {name: base.update(**options).point_est for name, options in FUNCTIONALS.items()}
    return [value - truth(population, name, base, typical) for name, value in estimates.items()]


def oracle_widths(pool: Parallel, population: Population, n: int, size: int) -> dict[tuple[str, int], float]:
    """The mean width of the band that knows the estimator's true spread and critical value, and has no bias."""
    samples = pool(delayed(one_error)(population, n, 10_000 + seed, size) for seed in range(ORACLE_SAMPLES))
    widths = {}
    for name, errors in zip(FUNCTIONALS, map(np.array, zip(*samples))):
        spread = errors.std(axis=0, ddof=1)
        largest = np.abs((errors - errors.mean(axis=0)) / spread).max(axis=(1, 2))
        widths[name, size] = 2 * np.quantile(largest, 0.95) * spread.mean()
    return widths


def coverage_cell(pool: Parallel, population: Population, n: int) -> pd.DataFrame:
    samples = pool(delayed(one_sample)(population, n, seed) for seed in range(SAMPLES[n]))
    oracle: dict[tuple[str, int], float] = {}
    for size, count in Counter(rows[0]["intervals"] for rows in samples).items():
        if count >= 0.1 * SAMPLES[n]:
            oracle |= oracle_widths(pool, population, n, size)
    table = pd.DataFrame([row for rows in samples for row in rows])
    table["ratio"] = table.width / [oracle.get(key, np.nan) for key in zip(table.functional, table.intervals)]
    return table.groupby(["process", "functional"], sort=False, as_index=False).agg(
        samples=("covered", "size"),
        coverage=("covered", "mean"),
        width=("ratio", "mean"),
        analytic=("analytic", "mean"),
        intervals=("intervals", "median"),
    )


def rejections(population: Population, n: int, seed: int) -> list[dict[str, Any]]:
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        base = fit(population, n, seed, average=False)[0]
        results = {"auto": base.update(process="auto"), "gaussian": base.update(process="gaussian", B=200)}
        return [
            {
                "process": process,
                "hypothesis": hypothesis or "zero slope",
                "rejected": result.test(hypothesis).pvalue <= 0.05,
            }
            for process, result in results.items()
            for hypothesis in HYPOTHESES
        ]


def tests_cell(pool: Parallel, population: Population, n: int, count: int) -> pd.DataFrame:
    samples = pool(delayed(rejections)(population, n, seed) for seed in range(count))
    table = pd.DataFrame([row for rows in samples for row in rows])
    return table.groupby(["process", "hypothesis"], sort=False, as_index=False).agg(
        samples=("rejected", "size"), rate=("rejected", "mean")
    )


def main() -> None:
    start, bands, tests = time.perf_counter(), [], []
    with Parallel(n_jobs=-1) as pool:
        for n in SIZES:
            for name, population in REPORTED.items():
                bands.append(coverage_cell(pool, population, n).assign(population=name, n=n))
                default = bands[-1].query("process == 'auto'")[["coverage", "width"]].round(3).to_numpy().tolist()
                print(f"{time.perf_counter() - start:5.0f} s  n={n} {name}: {default}", flush=True)
            tests.append(tests_cell(pool, FLAT, n, SAMPLES[n]).assign(measure="size", n=n))
            tests.append(tests_cell(pool, FAINT, n, SAMPLES[n] // 4).assign(measure="power", n=n))
        for name in ("normal", "skewed", "heavy"):
            bands.append(coverage_cell(pool, REPORTED[name], AMPLE).assign(population=name, n=AMPLE))
    RESULTS.mkdir(exist_ok=True)
    pd.concat(bands).round(4).to_csv(RESULTS / "coverage.csv", index=False)
    pd.concat(tests).round(4).to_csv(RESULTS / "tests.csv", index=False)
    print(f"Finished in {(time.perf_counter() - start) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
