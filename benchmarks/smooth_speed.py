"""What the smooth fit costs, against the same call with smooth=False, and at a million rows; and what `by` costs.

`make accuracy` runs it. It writes results/smooth_speed.csv and results/group_speed.csv.
"""

import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import pandas as pd
from coverage_study import RESULTS

import quantreg_nonpar as qn

FORMULA, SIZES, LARGEST, REPEATS = "height ~ sex + mother_bmi + wealth", (2_000, 10_000, 100_000), 1_000_000, 3


def seconds(call: Callable[[], Any]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
            call()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(name: str, n: int) -> dict[str, Any]:
    """In a process of its own, so that the peak memory is this fit's."""
    data = qn.datasets.simulate_growth(n, rng=0)
    call = partial(getattr(qn, name), FORMULA, data, var="age", uniform=True, rng=0, progress=False)
    row = {"call": name, "n": n, "smooth": seconds(partial(call, smooth=True))}
    row["GiB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return row | ({"series": seconds(partial(call, smooth=False))} if n < LARGEST else {})


def with_groups(name: str, n: int, *, smooth: bool) -> dict[str, Any]:
    data = qn.datasets.simulate_growth(n, rng=0)
    call = partial(getattr(qn, name), FORMULA, data, var="age", smooth=smooth, uniform=True, rng=0, progress=False)
    times = {"one curve": seconds(call), "two groups": seconds(partial(call, by="sex"))}
    return {"call": name, "estimator": "smooth" if smooth else "series", "n": n, **times}


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(measure, name, n).result() for name in ("curves", "npqr") for n in (*SIZES, LARGEST)]
    print(table := pd.DataFrame(rows).round(3))
    table.to_csv(RESULTS / "smooth_speed.csv", index=False)
    rows = [
        with_groups(name, n, smooth=smooth) for name in ("curves", "npqr") for smooth in (True, False) for n in SIZES
    ]
    print(table := pd.DataFrame(rows).round(3))
    table.to_csv(RESULTS / "group_speed.csv", index=False)


if __name__ == "__main__":
    main()
