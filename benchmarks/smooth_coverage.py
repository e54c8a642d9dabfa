"""The smooth fit's rows of the coverage study: its standard errors, and its bands beside the series fit's.

`make coverage` runs it. It writes results/smooth_coverage.csv.
"""

import time
import warnings
from typing import Any

import cases
import numpy as np
import pandas as pd
from coverage_study import FUNCTIONALS, RESULTS
from joblib import Parallel, delayed
from truths import REPORTED, Array, Population

import quantreg_nonpar as qn

SAMPLES = {300: 200, 2_000: 150, 10_000: 60}
SERIES_SAMPLES = 3  # also given a series fit, for the width of that band
FIRST_SEED = 1000  # the accuracy study has the first few samples


def drawn(population: Population, n: int, seed: int) -> qn.NpqrResult:
    data, sampling = population.draw(n, np.random.default_rng([seed, n]))
    return qn.curves(
        "y ~ x + d", data, var="w", controls={"x": 0, "d": 0}, uniform=True, rng=seed, n_jobs=1, **sampling
    )


def fitted(name: str, n: int, seed: int) -> tuple[qn.NpqrResult, list[Array]]:
    """A smooth fit, and the truth of each functional."""
    if name in REPORTED:
        population, taus = REPORTED[name], cases.TAUS
        w = (result := drawn(population, n, seed)).var_unique
        return result, [population.quantiles(w, taus), population.slope(w, taus), population.average_slope(taus)]
    (covariate, quantile), data = cases.SIMULATED[name], cases.simulated(name, n, seed).sample
    result = qn.curves("y ~ 1", data, var="w", uniform=True, rng=seed, n_jobs=1)

    def slope(w: Array) -> Array:
        return (quantile(w[:, None] + 1e-6, cases.TAUS) - quantile(w[:, None] - 1e-6, cases.TAUS)) / 2e-6

    w, everywhere = result.var_unique, covariate.ppf((np.arange(2000) + 0.5) / 2000)
    return result, [quantile(w[:, None], cases.TAUS), slope(w), slope(everywhere).mean(axis=0)]


def one_sample(name: str, n: int, seed: int) -> list[dict[str, Any]]:
    rows = []
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        result, truths = fitted(name, n, FIRST_SEED + seed)
        exact = result.update(smooth=False) if seed < SERIES_SAMPLES else None
        for (functional, options), true in zip(FUNCTIONALS.items(), truths):
            result, exact = result.update(**options), exact and exact.update(**options)
            (lower, upper), pointwise = np.moveaxis(result.ci, 2, 0), np.abs(result.point_est - true) / result.std_error
            width = (upper - lower).mean()
            rows.append(
                {
                    "functional": functional,
                    "covered": ((lower <= true) & (true <= upper)).all(),
                    "pointwise": (pointwise < 1.96).mean(),
                    "width": width / np.ptp(exact.ci, axis=2).mean() if exact else np.nan,
                    "own_width": width,
                    "std_error": result.std_error,
                    "error": result.point_est - true,
                }
            )
    return rows


def error_ratio(rows: pd.DataFrame) -> float:
    """The median, over the reported values, of the mean standard error over the root mean squared error."""
    alike = rows[rows.error.map(len) == rows.error.map(len).max()]  # a sample may lack some value of a discrete w
    return float(
        np.median(np.mean(alike.std_error.tolist(), axis=0) / np.mean(np.square(alike.error.tolist()), axis=0) ** 0.5)
    )


def coverage_cell(pool: Parallel, name: str, n: int) -> pd.DataFrame:
    samples = pool(delayed(one_sample)(name, n, seed) for seed in range(SAMPLES[n]))
    cell = pd.DataFrame([row for rows in samples for row in rows]).groupby("functional", sort=False, as_index=False)
    summary = cell.agg(
        samples=("covered", "size"),
        coverage=("covered", "mean"),
        pointwise=("pointwise", "mean"),
        width=("width", "median"),
        own_width=("own_width", "median"),
    ).assign(ratio=[error_ratio(rows) for _, rows in cell])
    print(f"{time.strftime('%X')} n={n} {name}: {summary.iloc[:, 2:].round(3).to_numpy().tolist()}", flush=True)
    return summary.assign(population=name, n=n)


def main() -> None:
    with Parallel(n_jobs=-1) as pool:
        bands = [coverage_cell(pool, name, n) for n in SAMPLES for name in [*cases.SIMULATED, *REPORTED]]
    pd.concat(bands).round(4).to_csv(RESULTS / "smooth_coverage.csv", index=False)


if __name__ == "__main__":
    main()
