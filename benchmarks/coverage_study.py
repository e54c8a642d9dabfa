"""The bands' coverage and width, and the estimate's error, for the series fit.

Run it with `make coverage`. It writes results/coverage.csv, which the manual shows.
"""

import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from truths import REPORTED, Array, Population

import quantreg_nonpar as qn
from quantreg_nonpar._unpenalised.series_fit import Spacing, place_breaks

RESULTS = Path(__file__).parent / "results"
TAUS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
SIZES = (500, 2_000, 10_000)
SAMPLES = {250: 200, 500: 200, 2_000: 150, 10_000: 80, 12_000: 80}  # refitting 10,000 rows is the costliest
ORACLE_SAMPLES = 100
# One more size, at the default quantiles, is where the default call turns analytic.
AMPLE, QUARTILES = 12_000, TAUS[1:-1]
FEW_SUBJECTS = 250  # rows of the population with visits: 25 subjects
AWKWARD = ("bunched", "discrete", "visits", "long-tailed", "steep", "narrow bump")  # these try the default alone
RIVALS, RIVAL_SAMPLES = (2, 4, 8, 16), 30  # fixed numbers of intervals, to set the default's error against
FUNCTIONALS = {
    "curve": {"nderivs": 0, "average": False},
    "slope": {"nderivs": 1, "average": False},
    "average slope": {"nderivs": 1, "average": True},
}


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


def processes(name: str, n: int, seed: int) -> list[str]:
    """The gradient bootstrap, whose draws no other inference method shares, runs on every fourth sample."""
    if name in AWKWARD:
        return ["auto"]
    if n == AMPLE:
        return ["auto", "gaussian"]
    return ["auto", *["pivotal"] * (name != "clustered"), "gaussian", "wbootstrap", *["gbootstrap"] * (seed % 4 == 0)]


def one_sample(population: Population, n: int, seed: int, which: list[str]) -> list[dict[str, Any]]:
    rows = []
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        base, typical = fit(population, n, seed)
        truths = {name: truth(population, name, base, typical) for name in FUNCTIONALS}
        for process in which:
            for name, options in FUNCTIONALS.items():
                result = base.update(process=process, B=200 if process in ("pivotal", "gaussian") else None, **options)
                true, (lower, upper) = truths[name], np.moveaxis(result.ci, 2, 0)
                rows.append(
                    {
                        "seed": seed,
                        "process": process,
                        "functional": name,
                        "intervals": intervals(base),
                        "covered": bool(((lower <= true) & (true <= upper)).all()),
                        "lower": bool((result.ci_one_sided[..., 0] <= true).all()),
                        "upper": bool((result.ci_one_sided[..., 1] >= true).all()),
                        "width": (upper - lower).mean(),
                        "square": np.mean((result.point_est - true) ** 2),
                        "analytic": result.process == "gaussian",
                    }
                )
    return rows


def one_error(population: Population, n: int, seed: int, size: int, *, as_default: bool) -> list[Array]:
    """The errors with a fixed number of intervals, whose breaks are placed as the default's or else at quantiles."""
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        base, typical = fit(population, n, seed, basis=qn.BSplineBasis(n_intervals=size))
        if as_default:
            facts = base._answer.model.facts
            spacing = Spacing(facts.support, facts.span, facts.effective_rows, 3)
            base = base.update(basis=qn.BSplineBasis(place_breaks(spacing, min(size, spacing.room))))
        estimates = {name: base.update(**options).point_est for name, options in FUNCTIONALS.items()}
    return [value - truth(population, name, base, typical) for name, value in estimates.items()]


def oracle_widths(pool: Parallel, population: Population, n: int, size: int) -> dict[tuple[str, int], float]:
    """The mean width of the band that knows the estimator's true standard error and critical value, and has no bias."""
    seeds = range(10_000, 10_000 + ORACLE_SAMPLES)
    samples = pool(delayed(one_error)(population, n, seed, size, as_default=True) for seed in seeds)
    widths = {}
    for name, errors in zip(FUNCTIONALS, map(np.array, zip(*samples))):
        spread = errors.std(axis=0, ddof=1)
        largest = np.abs((errors - errors.mean(axis=0)) / spread).max(axis=(1, 2))
        widths[name, size] = 2 * np.quantile(largest, 0.95) * spread.mean()
    return widths


def least_squares(pool: Parallel, population: Population, n: int) -> pd.Series:
    """For each functional, the mean squared error of the rival that is best in hindsight."""
    squares = []
    for size in RIVALS:
        samples = pool(delayed(one_error)(population, n, seed, size, as_default=False) for seed in range(RIVAL_SAMPLES))
        squares.append([np.mean(np.square(errors)) for errors in zip(*samples)])
    return pd.Series(np.min(squares, axis=0), list(FUNCTIONALS))


def coverage_cell(pool: Parallel, name: str, n: int) -> pd.DataFrame:
    population, seeds = REPORTED[name], range(SAMPLES[n])
    samples = pool(delayed(one_sample)(population, n, seed, processes(name, n, seed)) for seed in seeds)
    oracle: dict[tuple[str, int], float] = {}
    for size, _ in Counter(rows[0]["intervals"] for rows in samples).most_common(2):
        oracle |= oracle_widths(pool, population, n, size)
    table = pd.DataFrame([row for rows in samples for row in rows])
    table["ratio"] = table.width / [oracle.get(key, np.nan) for key in zip(table.functional, table.intervals)]
    table["rivalled"] = table.square.where(table.seed < RIVAL_SAMPLES) / table.functional.map(
        least_squares(pool, population, n)
    )
    cell = table.groupby(["process", "functional"], sort=False, as_index=False).agg(
        samples=("covered", "size"),
        coverage=("covered", "mean"),
        lower=("lower", "mean"),
        upper=("upper", "mean"),
        width=("ratio", "mean"),
        own_width=("width", "median"),
        error=("square", lambda squares: squares.mean() ** 0.5),
        error_ratio=("rivalled", lambda ratios: ratios.mean() ** 0.5),
        analytic=("analytic", "mean"),
        intervals=("intervals", "median"),
    )
    default = cell.query("process == 'auto'")[["coverage", "width", "error_ratio"]].round(3).to_numpy().tolist()
    print(f"{time.strftime('%X')} n={n} {name}: {default}", flush=True)
    return cell.assign(population=name, n=n)


def main() -> None:
    start, bands = time.perf_counter(), []
    with Parallel(n_jobs=-1) as pool:
        bands.append(coverage_cell(pool, "visits", FEW_SUBJECTS))
        for n in SIZES:
            bands += [coverage_cell(pool, name, n) for name in REPORTED]
        bands += [coverage_cell(pool, name, AMPLE) for name in ("normal", "skewed", "heavy")]
    RESULTS.mkdir(exist_ok=True)
    pd.concat(bands).round(4).to_csv(RESULTS / "coverage.csv", index=False)
    print(f"Finished in {(time.perf_counter() - start) / 60:.0f} minutes.")


if __name__ == "__main__":
    main()
