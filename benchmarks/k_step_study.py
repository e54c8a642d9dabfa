"""The k-step bootstrap beside exact refits, on the same samples and with the same weights. `make coverage` runs it.

It writes results/k_step_coverage.csv, for simulated populations, and results/k_step_designs.csv, for the real designs
of the speed study. The method's constants were set with the real designs in view, and not these populations.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from coverage_study import RESULTS
from designs import STEPS, STUDIES, load
from joblib import Parallel, delayed
from scipy import stats

import quantreg_nonpar as qn

ROWS, TAUS = 10_000, (0.03, 0.25, 0.5, 0.75, 0.97)  # the fewest rows at which "auto" takes k steps
LEVELS = np.repeat(np.arange(10), [4890, *10 * 2 ** np.arange(8, -1, -1)])  # the rarest has ten rows
ROUNDING = 1e-7  # a band at a point mass has no width
ZEROS = 0.24


def two_masses(u: np.ndarray) -> np.ndarray:
    """Like hours of work. The lower quartile is just off one mass, the upper just on one."""
    return np.interp(u, [ZEROS, 0.45], [0, 1]) - np.log(np.minimum((1 - u) / 0.245, 1)) / 2


def many_zeros(u: np.ndarray) -> np.ndarray:
    return -np.log(np.minimum((1 - u) / (1 - ZEROS), 1))


class Population(NamedTuple):
    """y = any unit's effect + w + level / 10 + (1 + growth * w) * error, where w is lognormal."""

    quantile: Callable[[np.ndarray], np.ndarray]  # of the error
    growth: float = 1.0
    cluster: int = 0  # the rows in one; their errors' normal scores have a correlation of 0.3, and they have weights
    unit: int = 0  # the rows in one
    debias: bool = False
    taus: tuple[float, ...] = TAUS
    samples: int = 80

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        group = np.arange(ROWS) // (self.cluster or self.unit or 1)
        shock, level = rng.normal(size=ROWS)[group], rng.permutation(LEVELS) * (not self.unit)
        share, effect = 0.3 * bool(self.cluster), shock * bool(self.unit)
        error = self.quantile(stats.norm.cdf(np.sqrt(share) * shock + np.sqrt(1 - share) * rng.normal(size=ROWS)))
        w = np.exp(0.5 * rng.normal(size=ROWS) + 0.2 * effect)
        y = effect + w + level / 10 + (1 + self.growth * w) * error
        return pd.DataFrame({"y": y, "w": w, "level": level, "group": group, "weight": rng.uniform(0.2, 2, ROWS)})


POPULATIONS = {
    "skewed": Population(stats.lognorm(1).ppf),
    "two point masses": Population(two_masses),
    "counts": Population(stats.poisson(10).ppf, growth=0),
    "50 clusters, weights": Population(stats.t(3).ppf, cluster=200),
    "2,000 units of 5": Population(stats.lognorm(1).ppf, growth=0, unit=5, samples=30),
    "500 units of 20, zeros": Population(many_zeros, growth=0, unit=20, samples=30),
    "625 units of 16, debiased": Population(stats.norm.ppf, unit=16, debias=True, taus=TAUS[1:4], samples=30),
}


def both(call: Callable[..., qn.NpqrResult], exact: str) -> Iterator[tuple[qn.NpqrResult, float]]:
    """The result by k steps and by exact refits, each with the CPU time of the whole call."""
    for process in ("auto", exact):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
            result = call(process=process, uniform=True, n_jobs=1, progress=False)
        assert result._answer.model.draws.method.startswith("k_step") == (process == "auto")
        yield result, time.process_time() - start


def ratios(quick: qn.NpqrResult, exact: qn.NpqrResult) -> dict[str, float]:
    """Of standard errors and widths, where the exact error is not next to nothing."""
    seen = exact.std_error > 0.02 * np.median(exact.std_error, axis=0).max()
    low, middle, high = np.quantile(quick.std_error[seen] / exact.std_error[seen], [0.02, 0.5, 0.98])
    width = np.median(np.ptp(quick.ci, axis=-1)[seen] / np.ptp(exact.ci, axis=-1)[seen])
    return {"low error ratio": low, "error ratio": middle, "high error ratio": high, "width ratio": width}


def held(result: qn.NpqrResult, true: np.ndarray) -> np.ndarray:
    return (result.ci[..., 0] - ROUNDING <= true) & (true <= result.ci[..., 1] + ROUNDING)


def one_sample(population: Population, seed: int) -> list[dict[str, Any]]:
    data, q = population.draw(np.random.default_rng(seed)), population.quantile(np.array(population.taus))
    options = {"var": "w", "basis": qn.BSplineBasis(n_intervals=8), "taus": population.taus, "rng": seed}
    options |= {"average": False, "debias": population.debias}
    options |= {"cluster": "group", "weights": "weight"} if population.cluster else {}
    formula, name = ("y ~ 1 | group", "wbootstrap") if population.unit else ("y ~ C(level)", "calibrated")
    slopes, found = [own for own, _ in both(partial(qn.npqr, formula, data, **options), name)], []
    w = slopes[0].var_unique[:, None]
    questions: dict[str, tuple[dict[str, Any], np.ndarray]] = {"slope": ({}, 1 + population.growth * q)}
    for band, level in {} if population.unit else {"curve": 0, "curve, rare level": 9}.items():
        questions[band] = {"nderivs": 0, "controls": {"level": level}}, w + level / 10 + (1 + population.growth * w) * q
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        for band, (changes, true) in questions.items():
            quick, exact = (own.update(**changes) for own in slopes)
            row = {"band": band, **ratios(quick, exact)}
            for label, own in {"k-step": quick, "exact": exact}.items():
                row[f"covers, {label}"] = held(own, true).all()
                row[f"pointwise, {label}"] = held(own.update(uniform=False), true).mean()
            found.append(row | {"only exact covers": row["covers, exact"] > row["covers, k-step"]})
    return found


def simulated(pool: Parallel) -> Iterator[dict[str, Any]]:
    for name, population in POPULATIONS.items():
        found = pool(delayed(one_sample)(population, seed) for seed in range(population.samples))
        means = pd.DataFrame([row for rows in found for row in rows]).groupby("band", sort=False).mean()
        for band, row in means.iterrows():
            yield {"population": name, "band": band, "samples": population.samples, **row}


SLOW = ("flight times", "murder rates", "college earnings")  # 200 exact refits of these take many minutes


def real() -> Iterator[dict[str, Any]]:
    for name, study in {"steps (simulated)": STEPS, **STUDIES}.items():
        options = {"data": load(study), "var": study.var, "smooth": False, "B": 50 if name in SLOW else 200, "rng": 0}
        method = "wbootstrap" if "|" in study.formula else "calibrated"
        (quick, ours), (exact, theirs) = both(partial(qn.curves, study.formula, **options), method)
        yield {"design": name, "draws": options["B"], **ratios(quick, exact), "k-step (s)": ours, "exact (s)": theirs}


def write(name: str, rows: Iterator[dict[str, Any]]) -> None:
    done = []
    for row in rows:
        done.append(row)
        pd.DataFrame(done).round(4).to_csv(RESULTS / f"k_step_{name}.csv", index=False)
        print(time.strftime("%X"), *list(row.values())[:2], flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1, help="processes, for the simulated populations")
    with Parallel(n_jobs=parser.parse_args().jobs) as pool:
        write("coverage", simulated(pool))
    write("designs", real())
