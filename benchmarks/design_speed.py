"""Speed on real designs and on panels, against R. `make bench` runs it; it writes results/design_speed.json.

R gets the same matrix, with a dummy for each fixed effect. Ours and R's are timed in turn.
"""

import json
import subprocess
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import peers
from coverage_study import RESULTS
from designs import STEPS, STUDIES, Study, load
from peers import Array, timed
from scipy import sparse
from speed import in_new_process, median_time

import quantreg_nonpar as qn
from quantreg_nonpar._inference.methods import K_STEP_ROWS
from quantreg_nonpar._series.design import design_rows

TAUS, YARDSTICK = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]), qn.BSplineBasis(n_intervals=12)
RIGHT = 1e-6  # the most relative excess in an objective that counts as right


def matrix(result: qn.NpqrResult) -> tuple[Any, Array]:
    """The kept columns, with the rows in random order. With fixed effects it is sparse, their dummies first."""
    recipe, sample = result._answer.model.recipe, result._answer.training.sample
    order = np.random.default_rng(0).permutation(len(sample.y))
    X = design_rows(recipe, sample.frame.iloc[sample.order[order]])[:, recipe.coordinates.kept]
    if sample.unit is not None:
        dummies = sparse.csr_array((np.ones(len(X)), (np.arange(len(X)), sample.unit[order])))
        X = sparse.hstack([dummies, sparse.csr_array(X[:, 1:])], "csr")
    return X, sample.y[order]


def fastest_right(X: Any, y: Array, taus: Array, objective: Array) -> tuple[str, float]:
    """R's method that reaches our objectives soonest. None may be lower than ours."""
    best = "none", np.inf
    for method in ["sfn"] if sparse.issparse(X) else ["sfn", "pfnb", "pfn", "fn"]:
        try:
            beta, seconds = peers.r_quantreg(X, y, taus, method, patience=min(300, 1.5 * best[1] + 3))
        except (RuntimeError, subprocess.TimeoutExpired):
            continue
        r = y[:, None] - X @ beta
        excess = (r * (taus - (r < 0))).sum(axis=0) / objective - 1
        assert not (excess < -1e-9).any(), f"R's {method} has a lower objective"
        best = (method, seconds) if (excess < RIGHT).all() and seconds < best[1] else best
    return best


def one_design(name: str, study: Study) -> dict[str, Any]:
    options = {"var": study.var, "smooth": False, "uniform": True, "rng": 0, "progress": False}
    call = partial(qn.curves, study.formula, load(study), **options)
    result, whole = timed(call)
    X, y = matrix(result)
    if is_panel := sparse.issparse(X):  # no public function takes units as an array, so the whole call stands in
        breaks = np.unique(result._answer.model.recipe.series.parts[0].knots)
        fit = median_time(partial(call, basis=qn.BSplineBasis(breaks=breaks), process="none"), 1)
    else:
        fit = median_time(partial(qn.fit_quantiles, X, y, TAUS), 3)
    method, theirs = fastest_right(X, y, TAUS, result.objective)
    X, y = matrix(timed(partial(call, basis=YARDSTICK, process="none"))[0])
    once = peers.r_quantreg(X, y, TAUS, "sfn" if is_panel else "fn", patience=300)[1]
    found = {"design": name, "outcome": study.outcome, "rows": len(y), "terms": len(result.coefficients)}
    found |= {"units": len(result._answer.model.recipe.fixed_effects.sizes) if is_panel else 0}
    return found | {"fit": fit, "R's method": method, "R's fit": theirs, "whole call": whole, "R once": once}


def panel(units: int, rows: int) -> pd.DataFrame:
    rng, unit = np.random.default_rng(0), np.arange(units * rows) // rows
    w, x, effect = rng.random(len(unit)), rng.normal(size=len(unit)), rng.normal(size=units)[unit]
    y = effect + np.sin(3 * w) + x + (0.5 + w) * rng.normal(size=len(unit))
    return pd.DataFrame({"y": y, "w": w, "x": x, "unit": unit})


def fit_panel(data: pd.DataFrame) -> qn.NpqrResult:
    return qn.npqr("y ~ x | unit", data, var="w", basis=qn.BSplineBasis(n_intervals=5), process="none")


LARGE = """
import json
from design_speed import fit_panel, median_time, panel
small, large = (median_time(lambda data=panel(units, 10): fit_panel(data), 3) for units in (10_000, 100_000))
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 2**20
print(json.dumps({"100,000 rows, 10,000 units (s)": small, "1,000,000 rows, 100,000 units (s)": large,
                  "ratio of the two": large / small, "peak memory of the process (GiB)": peak}))
"""


def panels() -> dict[str, float]:
    data = panel(5000, 12)
    result, ours = timed(partial(fit_panel, data))[0], median_time(partial(fit_panel, data))
    theirs = fastest_right(*matrix(result), result.taus, result.objective)[1]
    found = {"60,000 rows, 5,000 units (s)": ours, "R's rq.fit.sfn (s)": theirs, "share of R's time": ours / theirs}
    return found | in_new_process(LARGE, PYTHONPATH=f"{RESULTS.parent}:{RESULTS.parents[1] / 'nbs'}")


def main() -> None:
    warm_up = {"var": "w", "basis": qn.BSplineBasis(n_intervals=20), "average": False, "B": 19}
    timed(partial(qn.npqr, STEPS.formula, load(STEPS)[:K_STEP_ROWS], **warm_up))
    results: dict[str, Any] = {"panels": panels(), "designs": []}
    print(results["panels"], flush=True)
    for name, study in {"steps (simulated)": STEPS, **STUDIES}.items():
        results["designs"].append(one_design(name, study))
        print(results["designs"][-1], flush=True)
    (RESULTS / "design_speed.json").write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
