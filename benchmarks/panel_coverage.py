"""The coverage study's rows for fixed effects. `make coverage` runs it; it writes results/panel_coverage.csv."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from coverage_study import RESULTS
from joblib import Parallel, delayed
from scipy import stats

import quantreg_nonpar as qn

TAUS = np.array([0.25, 0.5, 0.75])


class Population(NamedTuple):
    """y = effect + w + x / 2 + (0.5 + w) * error. The effect is correlated with w."""

    units: int
    rows: tuple[int, int]  # in a unit: the least and the most
    error: Any = stats.norm()
    memory: float = 0.0  # the correlation of one error's normal score with the next
    basis: Any = None
    samples: int = 60

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        unit = np.repeat(np.arange(self.units), rng.integers(*self.rows, self.units, endpoint=True))
        effect, scores = rng.normal(size=self.units)[unit], rng.normal(size=(self.units, self.rows[1]))
        for t in range(1, self.rows[1]):
            scores[:, t] = self.memory * scores[:, t - 1] + np.sqrt(1 - self.memory**2) * scores[:, t]
        error = self.error.ppf(stats.norm.cdf(scores[unit, np.arange(len(unit)) - np.searchsorted(unit, unit)]))
        w, x = 0.8 * rng.random(len(unit)) + 0.2 * stats.norm.cdf(effect), rng.normal(size=len(unit))
        return pd.DataFrame({"y": effect + w + x / 2 + (0.5 + w) * error, "w": w, "x": x, "unit": unit})


LINE = qn.PolynomialBasis(1)
POPULATIONS = {
    "300 units of 12": Population(300, (12, 12), samples=100),
    "the same, a line": Population(300, (12, 12), basis=LINE, samples=200),
    "skewed, a line": Population(300, (12, 12), stats.gamma(2, -2, 0.7), basis=LINE),
    "persistent, a line": Population(300, (12, 12), memory=0.5, basis=LINE),
    "300 of 1 to 23, a line": Population(300, (1, 23), basis=LINE),
    "300 of 5, a line": Population(300, (5, 5), basis=LINE),
    "30 of 60": Population(30, (60, 60), memory=0.5),
}


def one_sample(population: Population, seed: int, debias: bool) -> dict[str, Any]:
    data, quantiles = population.draw(np.random.default_rng(seed)), population.error.ppf(TAUS)
    options = {"basis": population.basis, "taus": TAUS, "debias": debias, "n_jobs": 1, "progress": False}
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        slope = qn.npqr("y ~ x | unit", data, var="w", rng=seed, **options)
        curve = slope.update(nderivs=0, average=False, uniform=True, controls={"x": 0})
    w, error = curve.var_unique[:, None], slope.point_est[0] - 1 - quantiles
    held = (slope.ci[0, :, 0] <= 1 + quantiles) & (1 + quantiles <= slope.ci[0, :, 1])
    true = w + (0.5 + w) * quantiles
    return {
        "bias": (error[2] - error[0]) / (quantiles[2] - quantiles[0]),
        **dict(zip(["lower quartile", "median", "upper quartile"], held)),
        "curves": bool(((curve.ci[..., 0] <= true) & (true <= curve.ci[..., 1])).all()),
    }


def main() -> None:
    rows = []
    with Parallel(n_jobs=-1) as pool:
        for name, population in POPULATIONS.items():
            for debias in (False, True):
                seeds = range(population.samples)
                found = pd.DataFrame(pool(delayed(one_sample)(population, seed, debias) for seed in seeds))
                rows.append({"population": name, "debias": debias, "samples": len(seeds), **found.mean().round(4)})
                print(time.strftime("%X"), *rows[-1].values(), flush=True)
    pd.DataFrame(rows).to_csv(RESULTS / "panel_coverage.csv", index=False)


if __name__ == "__main__":
    main()
