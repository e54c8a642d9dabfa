"""How close the curves come, beside gradient boosting and the stored scores of R's packages.

Run it with `make accuracy`. It writes results/accuracy.csv, which the manual shows. With --tuning it scores the
tuning populations instead, and only prints.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import cases
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.ensemble import HistGradientBoostingRegressor
from truths import Array

import quantreg_nonpar as qn

RESULTS = Path(__file__).parent / "results"
LARGE = {20_000: 4, 200_000: 3}  # rows: samples; against the series fit alone
HARD = "trading modes"  # the tuning population on which the smooth fit does worst
BOOSTING = {"max_leaf_nodes": 4, "min_samples_leaf": 20, "learning_rate": 0.1, "max_iter": 500, "early_stopping": True}


def ours(case: cases.Case, *, smooth: bool) -> Array:
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        result = qn.curves("y ~ 1", case.sample, var="w", smooth=smooth, process="none", n_jobs=1)
        return result.predict({"w": case.new}).to_numpy()


def boosting(case: cases.Case) -> Array:
    models = (
        HistGradientBoostingRegressor(
            loss="quantile", quantile=tau, validation_fraction=0.2, random_state=0, **BOOSTING
        )
        for tau in cases.TAUS
    )
    w, y = case.sample[["w"]].to_numpy(), case.sample.y
    return np.column_stack([model.fit(w, y).predict(case.new[:, None]) for model in models])


def score(kind: str, name: str, n: int, number: int) -> dict[str, Any]:
    case = (cases.simulated if kind == "sim" else cases.real)(name, n, number)
    found = {"smooth": ours(case, smooth=True), "series": ours(case, smooth=False)}
    if n in cases.SAMPLES:
        found["boosting"] = boosting(case)
    return {"kind": kind, "name": name, "n": n} | {key: case.score(np.sort(q, axis=1)) for key, q in found.items()}


def main(*, tuning: bool) -> None:
    names = (
        {"sim": cases.TUNING_SIMULATED, "real": cases.TUNING_REAL}
        if tuning
        else {"sim": cases.SIMULATED, "real": cases.REAL}
    )
    cells = [(kind, name, n, count) for kind in names for name in names[kind] for n, count in cases.SAMPLES.items()]
    if not tuning:
        cells += [("sim", name, n, count) for name in [*cases.SIMULATED, HARD] for n, count in LARGE.items()]
    rows = Parallel(n_jobs=-1)(delayed(score)(*cell, number) for *cell, count in cells for number in range(count))
    table = np.exp(np.log(pd.DataFrame(rows).set_index(["kind", "name", "n"])).groupby(level=[0, 1, 2]).mean())
    print((table.smooth / table.series).unstack().round(3))
    if not tuning:
        table.to_csv(RESULTS / "accuracy.csv", float_format="%.6g")


if __name__ == "__main__":
    main(tuning="--tuning" in sys.argv)
