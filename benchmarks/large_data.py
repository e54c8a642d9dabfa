"""Time and memory on large data. `make bench-large` runs it; it writes results/large_data.json.

Each job runs in a process of its own, whose peak memory is then its own. The yardstick is one Dask pass that forms the
Gram matrix of the same design, with sparse B-splines. It is timed three times after each job.

    python benchmarks/large_data.py [rows of Parquet] [a git revision to compare the fit in memory with]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

import quantreg_nonpar as qn

RESULTS, FILE_ROWS, FORMULA = Path(__file__).parent / "results", 1_000_000, "y ~ x + g"
COLUMNS = ["y", "w", "x", "g"]
CALLS: dict[str, Callable[..., Any]] = {"curves": qn.curves, "series fit": qn.npqr}
CALLS["curves by group, with a million clusters"] = partial(qn.curves, by="g", cluster="person")


def simulated(rows: int, seed: int = 0) -> pd.DataFrame:
    """Three covariates, of which one is a factor."""
    rng = np.random.default_rng(seed)
    w, x, g = rng.uniform(0, 10, rows), rng.normal(size=rows), rng.choice(3, rows, p=[0.5, 0.3, 0.2]).astype(np.int8)
    y = rng.normal(size=rows) * (1 + w / 10) + np.sin(w / 2) + w / 2 + x + (g == 1)
    return pd.DataFrame({"y": y, "w": w, "x": x, "g": pd.Categorical.from_codes(g, list("abc"))}, copy=False)


def peak() -> float:
    """That of this process, in GiB."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 2**20


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def in_memory(rows: str) -> dict[str, float]:
    qn.curves(FORMULA, simulated(20_000), var="w")
    data = simulated(int(rows))
    return {"seconds": timed(lambda: qn.curves(FORMULA, data, var="w", rng=0))[1], "peak": peak()}


def gram_of(frame: pd.DataFrame, knots: Any) -> Any:
    from quantreg_nonpar._large.passes import reusing_memory

    with reusing_memory():  # as our own passes do
        return _gram(frame, knots)


def _gram(frame: pd.DataFrame, knots: Any) -> Any:
    B = BSpline.design_matrix(frame["w"].to_numpy(copy=True), knots.copy(), 3, extrapolate=True)
    V = np.column_stack([frame["x"], frame["g"] == "b", frame["g"] == "c"])
    crossed = B.T @ V
    return np.block([[(B.T @ B).toarray(), crossed], [crossed.T, V.T @ V]])


def on_cluster(folder: str, job: str) -> dict[str, float]:
    import dask
    import dask.dataframe as dd
    import psutil
    from distributed import Client

    from quantreg_nonpar._large import pilot
    from quantreg_nonpar._large.passes import one_pass

    def sent() -> int:
        return int(psutil.net_io_counters(pernic=True)["lo"].bytes_sent)

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(**options):
        data, passes = dd.read_parquet(folder), []
        CALLS[job](FORMULA, data.partitions[:2], var="w", progress=False)  # every process loads its kernels

        def gram(result: qn.NpqrResult) -> float:
            knots, columns = result._answer.model.recipe.series.parts[0].knots, data[COLUMNS].to_delayed()
            return timed(dask.delayed(sum)([dask.delayed(gram_of)(part, knots) for part in columns]).compute)[1]

        def timed_pass(*arguments: Any) -> Any:
            found, seconds = timed(lambda: one_pass(*arguments))
            passes.append(seconds)
            return found

        pilot.one_pass = timed_pass
        before = sent()
        result, seconds = timed(lambda: CALLS[job](FORMULA, data, var="w", rng=0, progress=False))
        moved, yardstick = sent() - before, float(np.median([gram(result) for _ in range(3)]))
        workers = max(Client.current().run(peak).values())
    found = {"rows": result.nobs, "terms": len(result.coefficients), "seconds": seconds, "Gram pass": yardstick}
    found |= {"passes": len(passes), "in passes": sum(passes), "each pass": np.round(passes, 1).tolist()}
    return found | {"MB moved": moved / 1e6, "worker": workers, "client": peak()}


def agreement(rows: str) -> dict[str, float]:
    """Dask, on partitions that are sorted by w, against the same rows in memory."""
    import dask.dataframe as dd

    data, basis = simulated(int(rows)), qn.BSplineBasis(n_intervals=10)
    lazy = dd.from_pandas(data.sort_values("w").reset_index(drop=True), npartitions=7)
    ours, theirs = (qn.curves(FORMULA, own, var="w", rng=0) for own in (lazy, data))
    whole = qn.curves(FORMULA, data, var="w", weights=np.ones(len(data)), at=ours.var_unique)  # a vector: no passes
    series = [qn.npqr(FORMULA, own, var="w", basis=basis, process="none").objective for own in (lazy, data)]
    return {
        "smooth": float(np.max(np.abs(ours.point_est - theirs.point_est) / theirs.std_error)),
        "smooth, whole arrays": float(np.max(np.abs(ours.point_est - whole.point_est) / whole.std_error)),
        "objective": float(np.max(np.abs(series[0] / series[1] - 1))),
    }


def apart(job: Callable[..., Any], *arguments: Any, **env: str) -> Any:
    command = [sys.executable, __file__, "--job", job.__name__, *map(str, arguments)]
    found = json.loads(subprocess.check_output(command, env=os.environ | env, cwd=tempfile.gettempdir()))
    print(job.__name__, *arguments, found, flush=True)
    return found


def main(rows: str = "100000000", revision: str = "ea7a072") -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision, "quantreg_nonpar"], cwd=RESULTS.parents[1])
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        agreed = apart(agreement, 10**6)
        memory = {"before": apart(in_memory, 10**7, PYTHONPATH=folder), "now": apart(in_memory, 10**7)}
        (files := Path(folder, "rows")).mkdir()
        for k in range(int(float(rows)) // FILE_ROWS):
            simulated(FILE_ROWS, k).assign(person=np.arange(FILE_ROWS)).to_parquet(files / f"{k:04}.parquet")
        cluster = {job: apart(on_cluster, files, job) for job in CALLS}
    results = {"revision": revision, "in memory": memory, "agreement": agreed, "on a cluster": cluster}
    (RESULTS / "large_data.json").write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        warnings.simplefilter("ignore", qn.NpqrWarning)
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
    else:
        main(*sys.argv[1:])
