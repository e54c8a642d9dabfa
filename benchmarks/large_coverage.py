"""Coverage and tests of fits by passes, beside those of whole arrays on the same samples.

It writes results/large_coverage.csv. Samples of the sizes that call for passes would take
days, so the limits are lowered: 40,000 rows have a pilot of 4,000. Any arguments pick populations by their names.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from coverage_study import RESULTS
from joblib import Parallel, delayed
from scipy import stats

import quantreg_nonpar as qn
from quantreg_nonpar._analysis import large_data
from quantreg_nonpar._large import pilot, smooth

ROWS, SAMPLES, AT = 40_000, 150, np.linspace(0.05, 0.95, 19)
LOWERED = {"PILOT_ROWS": 4000, "FIRST_ROWS": 1000, "RARE_ROWS": 40, "MOST_NEIGHBOURS": 200}
SERIES = {"smooth": False, "taus": [0.25, 0.5, 0.75]}


class Population(NamedTuple):
    options: dict[str, Any]
    errors: Callable[[Any], Any] = lambda z: z  # from a standard normal
    clusters: int = 0
    rare: int = 0  # rows of the level whose curve is reported
    wave: float = 1  # its height; without one, linearity is tested
    hump: float = 0.3
    cells: int = smooth.CONTRAST_CELLS


POPULATIONS = {
    "smooth, normal": Population({}),
    "smooth, skewed": Population({}, lambda z: np.exp(0.7 * z)),
    "smooth, 300 clusters": Population({}, clusters=300),
    "smooth, 300 clusters added up into 50": Population({}, clusters=300, cells=0),
    "smooth, 30 clusters": Population({}, clusters=30),
    "smooth, a line": Population({}, wave=0, hump=0),
    "smooth, a faint hump": Population({}, wave=0, hump=0.07),
    "series, a line": Population(SERIES, wave=0, hump=0),
    "series, a faint hump": Population(SERIES, wave=0, hump=0.07),
    "series, skewed": Population(SERIES, lambda z: np.exp(0.7 * z)),
    "series, 30 clusters": Population(SERIES, clusters=30),
    "series, a level of 50 rows": Population(SERIES, rare=50),
    "series, tau = 0.002": Population(SERIES | {"taus": [0.002]}),
}


def one_sample(name: str, seed: int) -> list[dict[str, Any]]:
    own, rng = POPULATIONS[name], np.random.default_rng(seed)
    w, x, z = rng.random(ROWS), rng.normal(size=ROWS), rng.normal(size=ROWS)
    cluster, flag = rng.integers(max(own.clusters, 1), size=ROWS), 1.0 * (np.arange(ROWS) < own.rare)
    if own.clusters:
        z = np.sqrt(0.9) * z + np.sqrt(0.1) * rng.normal(size=own.clusters)[cluster]

    def outcome(w: Any, z: Any) -> Any:
        return own.wave * np.sin(5 * w) + own.hump * np.exp(-(((w - 0.6) / 0.08) ** 2)) + (0.5 + w) * own.errors(z)

    data = pd.DataFrame({"y": outcome(w, z) + x, "w": w, "x": x, "flag": flag, "cluster": cluster})
    options = own.options | {"cluster": "cluster" if own.clusters else None, "at": AT, "uniform": True, "rng": seed}
    options["controls"] = {"x": 0} | ({"flag": 1} if own.rare else {})
    found = []
    vars(pilot).update(LOWERED)
    smooth.CONTRAST_CELLS = own.cells
    for route, most in {"passes": 0, "whole arrays": np.inf}.items():
        large_data.MOST_IN_MEMORY = most  # type: ignore[assignment]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = qn.curves("y ~ x" + " + flag" * bool(own.rare), data, var="w", n_jobs=1, **options)
        assert isinstance(result._answer.training, large_data.LargeTraining) == (most == 0)
        truth, (low, high) = outcome(AT[:, None], stats.norm.ppf(result.taus)), np.moveaxis(result.ci, -1, 0)
        scores = {"covers": ((low <= truth) & (truth <= high)).all(), "width": np.median(high - low)}
        scores |= {"squared error": np.mean((result.point_est - truth) ** 2), "warned": bool(caught)}
        scores["rejects a line"] = np.nan if own.wave else float(result.test("linear").pvalue < 0.05)
        found.append({"population": name, "route": route} | scores)
    return found


def main(picked: list[str]) -> None:
    tables = []
    for name in (name for name in POPULATIONS if not picked or any(part in name for part in picked)):
        each = Parallel(-1)(delayed(one_sample)(name, seed) for seed in range(SAMPLES))
        tables.append(pd.DataFrame(sum(each, [])).groupby(["population", "route"]).mean().assign(samples=SAMPLES))
        print(tables[-1].to_string(header=len(tables) == 1), flush=True)
    if not picked:
        pd.concat(tables).to_csv(RESULTS / "large_coverage.csv", float_format="%.4g")


if __name__ == "__main__":
    main(sys.argv[1:])
