"""The coverage study's rows for groups, their differences, and smooth terms, under both estimators.

`make coverage` runs it. It writes results/group_coverage.csv and results/term_coverage.csv. With --tuning it runs a
short study of the tuning populations instead, and only prints.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import truths
import two_covariates
from coverage_study import FUNCTIONALS, RESULTS, TAUS
from joblib import Parallel, delayed
from scipy.special import ndtr
from truths import COVARIATES, Array, Population

import quantreg_nonpar as qn
from quantreg_nonpar._reporting.plots import effect_curves

ESTIMATORS = {"series": False, "smooth": True}
SAMPLES = {500: 200, 2_000: 120, 10_000: 45}
TERM_SAMPLES = {500: 100, 2_000: 100}
CLUSTER_SIZE = 10


class Pair(NamedTuple):
    """Two populations that share the controls' effects. The control x rises with w in one, and falls in the other."""

    a: Population
    b: Population
    share: float  # of group b
    clusters: str = "none"  # or "spanning" the groups, or "nested" in them; correlation 0.5 in w and in the error

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        (position, rank), cluster = rng.normal(size=(2, n)), np.arange(n) // CLUSTER_SIZE
        if self.clusters != "none":
            position, rank = (np.array([position, rank]) + rng.normal(size=(2, n))[:, cluster]) / np.sqrt(2)
        second = rng.random(n)[cluster if self.clusters == "nested" else slice(None)] < self.share
        x, d = rng.normal(size=n) + np.where(second, -0.5, 0.5) * position, rng.integers(0, 2, n)
        w, y = np.empty((2, n))
        for population, own in [(self.a, ~second), (self.b, second)]:
            w[own] = COVARIATES[population.covariate](ndtr(position[own]))
            y[own] = population.curve(w[own]) + population.error(w[own], ndtr(rank[own]))
        group = np.where(second, "b", "a")
        return pd.DataFrame({"y": y + x - d / 2, "w": w, "x": x, "d": d, "group": group, "cluster": cluster})


def wider(population: Population, factor: float, **changes: Any) -> Population:
    return replace(population, spread=lambda w: factor * population.spread(w), **changes)


def raised(population: Population, slope: float) -> Population:
    return replace(population, curve=lambda w: population.curve(w) + slope * w)


tuning, reported = truths.TUNING, truths.REPORTED
TUNING = {
    "unequal": Pair(tuning["wave"], wider(tuning["exponential"], 3), 0.15),
    "narrow": Pair(tuning["bump"], wider(tuning["tilted"], 0.2), 0.25, "spanning"),
    "nested": Pair(tuning["villages"], tuning["villages"], 0.3, "nested"),
    "same": Pair(tuning["logarithm"], replace(tuning["logarithm"], covariate="even"), 0.3),
}
REPORTED = {
    "unequal": Pair(reported["normal"], wider(reported["skewed"], 2), 0.2),
    "spanning clusters": Pair(reported["clustered"], wider(reported["weighted"], 0.4), 0.3, "spanning"),
    "no difference": Pair(reported["heavy"], replace(reported["heavy"], covariate="central"), 0.25),
    "no difference, clusters": Pair(reported["clustered"], reported["clustered"], 0.3, "spanning"),
}
FAINT = {"faint difference": Pair(reported["normal"], raised(reported["normal"], 0.3), 0.4)}  # for the test's power


def holds(result: qn.NpqrResult, true: Array) -> bool:
    return bool(((result.ci[..., 0] <= true) & (true <= result.ci[..., 1])).all())


def one_sample(pair: Pair, n: int, seed: int, smooth: bool) -> dict[str, Any]:
    """Whether each uniform band holds its truth, and whether the test of no difference rejects."""
    data, (a, b) = pair.draw(n, np.random.default_rng([seed, n])), pair[:2]
    options = {"var": "w", "by": "group", "taus": TAUS, "controls": {"x": 0, "d": 0}, "uniform": True, "smooth": smooth}
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        cluster = None if pair.clusters == "none" else "cluster"
        both = qn.curves("y ~ x + d", data, cluster=cluster, rng=seed, n_jobs=1, progress=False, **options)
        gaps = {name: both.difference("a", "b").update(**asked) for name, asked in FUNCTIONALS.items()}
    rows = both.to_frame()[:: len(TAUS)]
    each = [population.quantiles(rows.w[rows.group == name].to_numpy(), TAUS) for name, population in zip("ab", pair)]
    w, ends = gaps["curve"].var_unique, data.groupby("group").w.agg(["min", "max"])
    margin = 0.05 * (ends["max"] - ends["min"])  # as the manual says of the rows that are averaged
    shared = data.w[data.w.between((ends["min"] - margin).max(), (ends["max"] + margin).min())].to_numpy()
    return {
        "both curves": holds(both, np.vstack(each)),
        "curve": holds(gaps["curve"], a.quantiles(w, TAUS) - b.quantiles(w, TAUS)),
        "slope": holds(gaps["slope"], a.slope(w, TAUS) - b.slope(w, TAUS)),
        "average slope": holds(gaps["average slope"], (a.slope(shared, TAUS) - b.slope(shared, TAUS)).mean(axis=0)),
        "rejected": gaps["curve"].test(0).pvalue <= 0.05,
    }


def one_term_sample(name: str, n: int, seed: int, smooth: bool) -> dict[str, Any]:
    """The curve and its slope at the median x, and the effect of x as `plot(term=)` draws it."""
    truth, data, _ = two_covariates.simulated(name, n, 1000 + seed)
    x, options = data.x.median(), {"taus": TAUS, "uniform": True, "smooth": smooth, "n_jobs": 1, "progress": False}
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        result = qn.curves(truth.formula, data, var="w", controls={"x": x}, rng=seed, **options)
        slopes, ((effect,), _) = result.update(nderivs=1), effect_curves(result._answer, "x")
    w, middle = result.var_unique[:, None], data.w.median()
    true = truth.quantiles(middle, effect.w[:, None], TAUS)
    true -= truth.quantiles(middle, np.quantile(data.x, (np.arange(100) + 0.5) / 100)[:, None], TAUS).mean(axis=0)
    return {
        "curve": holds(result, truth.quantiles(w, x, TAUS)),
        "slope": holds(slopes, (truth.quantiles(w + 1e-6, x, TAUS) - truth.quantiles(w - 1e-6, x, TAUS)) / 2e-6),
        "effect": holds(effect, true),
    }


def study(pool: Parallel, work: Callable, populations: dict[str, Any], samples: dict[int, int]) -> pd.DataFrame:
    rows = []
    for n, count in samples.items():
        for name, population in populations.items():
            for estimator, smooth in ESTIMATORS.items():
                rates = pd.DataFrame(pool(delayed(work)(population, n, seed, smooth) for seed in range(count))).mean()
                rows.append({"population": name, "n": n, "estimator": estimator, "samples": count, **rates.round(4)})
                print(time.strftime("%X"), *rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def main(*, tune: bool) -> None:
    with Parallel(n_jobs=-1) as pool:
        if tune:
            study(pool, one_sample, TUNING, {600: 100})
            study(pool, one_term_sample, {name: name for name in two_covariates.TUNING}, {1000: 40})
            return
        faint = study(pool, one_sample, FAINT, {n: count // 3 for n, count in SAMPLES.items()})
        pd.concat([study(pool, one_sample, REPORTED, SAMPLES), faint]).to_csv(
            RESULTS / "group_coverage.csv", index=False
        )
        terms = study(pool, one_term_sample, {name: name for name in two_covariates.REPORTED}, TERM_SAMPLES)
        terms.to_csv(RESULTS / "term_coverage.csv", index=False)


if __name__ == "__main__":
    main(tune="--tuning" in sys.argv)
