"""Speed and memory, beside other packages. Run it with `make bench`; it writes results/speed.json.

Times are warm medians. P, the yardstick, is R's rq.fit.pfnb on the India design with 24 quantiles. It is timed in
turn with our own jobs, so that a busy machine slows both alike.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import peers
from peers import Array, timed

import quantreg_nonpar as qn
from quantreg_nonpar._series.design import design_rows
from support import INDIA_FORMULA, loss

TAUS = np.arange(1, 25) / 25
SPLINE = qn.BSplineBasis(n_intervals=10)
Rows = list[dict[str, Any]]


def median_time(work: Callable[[], Any], repeats: int = 5) -> float:
    timed(work)
    return float(np.median([timed(work)[1] for _ in range(repeats)]))


def matrix(india: pd.DataFrame, basis: Any) -> tuple[Array, Array]:
    """The design in the user's own columns, with the rows in random order."""
    design = qn.npqr(INDIA_FORMULA, india, var="cage", basis=basis, nderivs=0, process="none")._answer.training.design
    order = np.random.default_rng(0).permutation(len(india))
    return design_rows(design.recipe, design.sample.frame.iloc[design.sample.order[order]]), design.sample.y[order]


def race(X: Array, y: Array, rivals: dict[str, tuple[Any, Array]]) -> Rows:
    """Each solver's time, and its worst excess over our objective."""
    ours = dict(zip(TAUS, qn.fit_quantiles(X, y, TAUS).T))
    seconds = median_time(lambda: qn.fit_quantiles(X, y, TAUS))
    rows = [{"solver": "quantreg_nonpar", "taus": len(TAUS), "seconds": seconds, "gap": 0.0}]
    for name, (solver, taus) in rivals.items():
        try:
            if not name.startswith("R "):  # some compile on first use
                solver(np.vander(np.linspace(0, 1, 3000), 2), y[:3000], TAUS[11:13])
            beta, seconds = solver(X, y, taus)
            gaps = [loss(X, y, tau, b) / loss(X, y, tau, ours[tau]) - 1 for tau, b in zip(taus, beta.T)]
            rows.append({"solver": name, "taus": len(taus), "seconds": seconds, "gap": float(np.max(gaps))})
        except ImportError:
            rows.append({"solver": name, "note": "missing"})
        except subprocess.TimeoutExpired:
            rows.append({"solver": name, "note": f"no answer in {peers.R_PATIENCE} s"})
        except Exception as error:  # a peer's failure is a finding
            rows.append({"solver": name, "note": f"failed: {' '.join(str(error).split())[:60]}"})
    return rows


def r_methods(*methods: str) -> dict[str, tuple[Any, Array]]:
    return {f"R quantreg {method}": (partial(peers.r_quantreg, method=method), TAUS) for method in methods}


def hard_cases(india: pd.DataFrame, X: Array, y: Array) -> Rows:
    rng = np.random.default_rng(0)
    cases = {
        "heights rounded to 10 cm": (X, np.round(y / 10)),
        "outcome in 0..4": (X, rng.integers(0, 5, len(y)).astype(float)),
        "70% zeros": (X, y * (rng.random(len(y)) < 0.3)),
        "indicator basis": matrix(india, qn.IndicatorBasis()),
    }
    return [
        {"case": case, **row} for case, data in cases.items() for row in race(*data, r_methods("pfnb", "pfn", "fn"))
    ]


def jobs(india: pd.DataFrame, X: Array, y: Array) -> Rows:
    call = partial(qn.npqr, INDIA_FORMULA, india, var="cage", taus=TAUS, uniform=True, rng=0, progress=False)
    work: dict[str, Callable[[], Any]] = {
        "fit_quantiles": partial(qn.fit_quantiles, X, y, TAUS),
        **{
            f"{p}, B={B}": partial(call, basis=SPLINE, process=p, B=B)
            for p, B in [("gaussian", 500), ("pivotal", 500), ("wbootstrap", 100), ("gbootstrap", 100)]
        },
        "all defaults": call,
    }
    times: dict[str, list[float]] = {}
    for _ in range(6):
        for name, job in work.items():
            times.setdefault(name, []).append(timed(job)[1])
        try:
            times.setdefault("P", []).append(peers.r_quantreg(X, y, TAUS, "pfnb")[1])
        except ImportError:
            times["P"].append(np.nan)
    medians = {name: float(np.median(values[1:])) for name, values in times.items()}
    return [{"job": name, "seconds": value, "ratio": value / medians["P"]} for name, value in medians.items()]


def growth() -> Rows:
    rng, rows = np.random.default_rng(0), []
    sizes = [(n, 30, 19) for n in (10**3, 10**4, 10**5, 10**6)]
    for n, m, T in [*sizes, *((10**5, m, 19) for m in (10, 100, 200)), *((10**5, 30, T) for T in (1, 99))]:
        X = np.column_stack([np.ones(n), rng.normal(size=(n, m - 1))])
        y = X.sum(axis=1) + (2 + np.tanh(X[:, 1])) * rng.normal(size=n)
        seconds = median_time(partial(qn.fit_quantiles, X, y, np.arange(1, T + 1) / (T + 1)), 3)
        rows.append({"rows": n, "terms": m, "taus": T, "seconds": seconds})
    return rows


LARGE = """
import json, time, numpy as np, pandas as pd, quantreg_nonpar as qn
def run(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"x{j}": rng.normal(size=n) for j in range(17)} | {"w": rng.random(n)})
    data["y"] = np.sin(4 * data.w) + data.x0 + (1 + data.w) * rng.normal(size=n)
    start = time.perf_counter()
    result = qn.npqr("y ~ .", data, var="w", basis=qn.BSplineBasis(n_intervals=10), taus=np.arange(1, 20) / 20,
                     average=False, process="gaussian", uniform=True, rng=0, progress=False)
    assert len(result.coefficients) == 30
    return time.perf_counter() - start
times = np.median([[run(100_000), run(1_000_000)] for _ in range(3)], axis=0)
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps({"100,000 rows (s)": times[0], "1,000,000 rows (s)": times[1],
                  "ratio of the two": times[1] / times[0], "peak memory of the process (GiB)": peak / 2**20}))
"""
START = """
import json, time
marks = [time.perf_counter()]
import quantreg_nonpar as qn
marks.append(time.perf_counter())
qn.npqr
marks.append(time.perf_counter())
for _ in range(2):
    data = qn.datasets.simulate_growth(20_000, 0)
    qn.npqr("height ~ sex", data, var="age", process="pivotal", B=20).update(process="wbootstrap")
    marks.append(time.perf_counter())
print(json.dumps([b - a for a, b in zip(marks, marks[1:])]))
"""


def in_new_process(script: str, **env: str) -> Any:
    return json.loads(subprocess.check_output([sys.executable, "-W", "ignore", "-c", script], env=os.environ | env))


def start_up() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (in_new_process(START, NUMBA_CACHE_DIR=cache) for _ in range(2))
    return {
        "import quantreg_nonpar (s)": warm[0],
        "loading the dependencies, on first use (s)": warm[1],
        "compiling every kernel, once per install (s)": cold[2] - cold[3],
        "loading the compiled kernels (s)": warm[2] - warm[3],
    }


def explorer(india: pd.DataFrame) -> dict[str, float]:
    app = qn.explore(india, INDIA_FORMULA, var="cage", basis=SPLINE, taus=TAUS, average=True)
    moves = {
        "alpha": (0.1, 0.01, 0.05),
        "uniform": (True, False, True),
        "basis": ("polynomial", "Fourier", "B-spline"),
    }
    return {
        f"explorer on India, changing {name} (s)": float(
            np.median([timed(partial(setattr, app._inputs[name], "value", v))[1] for v in values])
        )
        for name, values in moves.items()
    }


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text().splitlines()
    cpu = next((line.split(":")[1].strip() for line in cpuinfo if "model name" in line), platform.machine())
    parts = [f"{cpu}, {joblib.cpu_count()} cores", f"Python {platform.python_version()}"]
    for name in ("numpy", "numba", "statsmodels", "scikit-learn", "pyfixest", "pinball-qr"):
        with suppress(PackageNotFoundError):
            parts.append(f"{name} {version(name)}")
    about = 'cat("quantreg", format(packageVersion("quantreg")), "on", basename(dirname(sessionInfo()$BLAS)))'
    with suppress(OSError, subprocess.CalledProcessError):
        parts.append("R " + subprocess.check_output(["Rscript", "-e", about], text=True))
    return "; ".join(parts)


def main() -> None:
    india = qn.datasets.india()
    X, y = matrix(india, SPLINE)
    rivals = r_methods("pfnb", "fn") | {
        "pinball-qr pfn": (peers.pinball, TAUS),
        "pyfixest pfn": (peers.pyfixest, TAUS),
    }
    rivals |= {
        "statsmodels": (peers.statsmodels, TAUS[[11]]),
        "scikit-learn": (peers.scikit_learn, TAUS[[11]]),
    }
    steps: dict[str, Callable[[], Any]] = {
        "machine": machine,
        "jobs": lambda: jobs(india, X, y),
        "other": lambda: start_up() | in_new_process(LARGE) | explorer(india),
        "peers": lambda: race(X, y, rivals),
        "hard cases": lambda: hard_cases(india, X, y),
        "growth": growth,
    }
    results = {}
    for name, step in steps.items():
        results[name] = found = step()
        print(
            f"\n{name}\n{pd.DataFrame(found) if isinstance(found, list) else json.dumps(found, indent=1)}",
            flush=True,
        )
    (Path(__file__).parent / "results" / "speed.json").write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
