"""How close `s(x)` and `s(w, x)` come, beside tuned gradient boosting and a fit that is told the other function.

`make accuracy` runs it. It writes results/term_accuracy.csv. With --tuning it scores the tuning populations instead,
and only prints.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import two_covariates
from accuracy import RESULTS
from cases import TAUS
from joblib import Parallel, delayed
from sklearn.ensemble import HistGradientBoostingRegressor
from truths import Array
from two_covariates import Case

import quantreg_nonpar as qn

SAMPLES = {500: 12, 2000: 8, 10_000: 4}  # rows: samples of that size
BOOSTED_SAMPLES = 3
LEAVES, LEAF_ROWS = (2, 4, 12), (10, 40)


def fitted(formula: str, sample: pd.DataFrame, *, smooth: bool = True) -> qn.NpqrResult:
    return qn.curves(formula, sample, var="w", smooth=smooth, process="none", n_jobs=1)


def boosting(case: Case) -> Array:
    """At each quantile, the trees' size and number are those that do best on a fifth of the rows, held out."""
    X, predictions = case.sample[["w", "x"]], []
    for tau in TAUS:
        options = {"loss": "quantile", "quantile": tau, "max_iter": 1000, "random_state": 0}
        stopping = {"early_stopping": True, "validation_fraction": 0.2, "n_iter_no_change": 20}
        models = [
            HistGradientBoostingRegressor(max_leaf_nodes=leaves, min_samples_leaf=rows, **options, **stopping)
            for leaves in LEAVES
            for rows in LEAF_ROWS
        ]
        best = max((model.fit(X, case.sample.y) for model in models), key=lambda model: model.validation_score_.max())
        best.set_params(early_stopping=False, max_iter=max(int(best.validation_score_.argmax()), 1))
        predictions.append(best.fit(X, case.sample.y).predict(case.new))
    return np.column_stack(predictions)


def score(name: str, n: int, number: int) -> dict[str, Any]:
    truth, sample, new = case = two_covariates.simulated(name, n, number)
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        smooth = fitted(truth.formula, sample)
        found = {"smooth": smooth.predict(new), "series": fitted(truth.formula, sample, smooth=False).predict(new)}
        if truth.other:
            told = fitted("y ~ 1", sample.assign(y=sample.y - truth.other(sample.x)))
            found["told"] = told.predict(new).add(truth.other(new.x), axis=0)
            # The curves in w alone: averaged over the sample's x, the other function is only a constant.
            x = sample.x.to_numpy()
            offset = smooth.predict({"w": np.full(n, new.w[0]), "x": x}).mean() - truth.other(x).mean()
            curves = smooth.predict(new.assign(x=x[0])) - smooth.predict({"w": new.w[0], "x": x[0]}).iloc[0] + offset
            found["curves alone"] = curves.add(truth.other(new.x), axis=0)
    if number < BOOSTED_SAMPLES:
        found["boosting"] = boosting(case)
    return {"name": name, "n": n} | {key: case.score(np.sort(q, axis=1)) for key, q in found.items()}


def main(*, tuning: bool) -> None:
    names = two_covariates.TUNING if tuning else two_covariates.REPORTED
    cells = [(name, n, number) for name in names for n, count in SAMPLES.items() for number in range(count)]
    errors = pd.DataFrame(Parallel(n_jobs=-1)(delayed(score)(*cell) for cell in cells)).set_index(["name", "n"])
    ratios = {
        "error": errors.smooth,
        **{f"over {other}": errors.smooth / errors[other] for other in ("series", "boosting", "told")},
        "curves over told": errors["curves alone"] / errors.told,
    }
    table = np.exp(np.log(pd.DataFrame(ratios)).groupby(level=[0, 1], sort=False).mean())
    print(table.round(3))
    if not tuning:
        table.to_csv(RESULTS / "term_accuracy.csv", float_format="%.4g")


if __name__ == "__main__":
    main(tuning="--tuning" in sys.argv)
