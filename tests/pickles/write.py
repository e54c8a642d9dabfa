"""Pickle some small results with the installed release, beside the answers that it gives for them.

Run it once for each format, as `python tests/pickles/write.py 3`, with the lowest versions in settings.ini: newer
numpy and pandas read older pickles, but not the other way round. `write.py 3 smooth` does the same for the smooth
estimator, `grouped` for groups and smooth terms, `panel` for fixed effects, `linked` for links and limits, and
`designs` for sampling designs and periods. The files are never rewritten.
"""

import lzma
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import quantreg_nonpar as qn

NUMBERS = ["point_est", "std_error", "ci", "ci_one_sided", "draws", "taus", "coefficients", "load", "objective"]
UPDATES = {
    "same draws": {"alpha": 0.2, "uniform": True},
    "another functional": {"nderivs": 0, "average": True, "load": None, "rearrange": False},
    "new draws": {"process": "wbootstrap", "B": 20, "rng": 1},
    "new fit": {"taus": [0.4, 0.6], "process": "gaussian"},
    "new design": {"basis": qn.PolynomialBasis(2), "load": None, "process": "gaussian"},
}


def numbers(result):
    found = {name: getattr(result, name) for name in [*NUMBERS, "pvalues", "nobs"]}
    return {name: None if value is None else np.array(value) for name, value in found.items()}


def answers(result, newdata):
    """What a result says, and what it says when it is asked for more."""
    return {
        "own": numbers(result) | {"predict": result.predict(newdata).to_numpy()},
        **{name: numbers(result.update(**changes)) for name, changes in UPDATES.items()},
    }


def small_survey():
    data = qn.datasets.simulate_growth(150, rng=0)
    data["visit"] = data.age // 15
    data["day"] = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(30 * data.age, "D")
    data["village"], data["weight"] = np.arange(150) % 40, 1.0 + np.arange(150) % 3
    data.loc[3, "height"] = np.nan
    return data


def results(data):
    cut = 21.0  # noqa: F841

    def hinge(x):
        return np.maximum(x - 20, 0)

    curves = {"nderivs": 0, "average": False}
    calls = {
        "defaults": {},
        "weights and clusters": {"weights": "weight", "cluster": data.village.to_numpy(), "process": "wbootstrap"},
        "transforms": {
            "formula": "log(height) ~ poly(mother_bmi, 2) + C(wealth, contr.sum) + age:I(mother_bmi > cut)",
            "basis": qn.PolynomialBasis(3),
            "average": False,
            "at": [6, 24],
            "process": "pivotal",
        },
        "dates": {"var": "day", "basis": qn.FourierBasis(3, period=5000), "process": "gbootstrap"},
        "indicators": {"var": "visit", "basis": qn.IndicatorBasis(), "rearrange": "both", "process": "none", **curves},
        "load": {"basis": qn.BSplineBasis([0, 20, 59]), "load": {"mother_bmi": [1, 2]}, "process": "gaussian"},
        "own function": {"formula": "height ~ hinge(mother_bmi)", "process": "gaussian"},
    }
    shared = {"formula": "height ~ sex + mother_bmi", "data": data, "var": "age", "taus": [0.3, 0.7], "B": 20, "rng": 0}
    found = {}
    for name, options in calls.items():
        found[name] = qn.npqr(**shared | options)
    return found


def smooth_answers(result, newdata):
    """Those that need no new fit, since a later release may smooth differently."""
    slopes = numbers(result.update(nderivs=1, alpha=0.2, at=[6, 24]))
    rows = {"predict": result.predict(newdata).to_numpy(), "centile": result.centile(newdata).to_numpy()}
    return numbers(result) | rows | {f"slopes' {name}": value for name, value in slopes.items()}


def write_smooth(data):
    options = {"var": "age", "shape": "increasing", "cluster": "village", "at": [3, 20, 50], "B": 20, "rng": 0}
    result = qn.curves("np.minimum(height, 105) ~ sex + mother_bmi", data, **options)
    stored = {"result": pickle.dumps(result), "newdata": data[:8], "answers": smooth_answers(result, data[:8])}
    with lzma.open(Path(__file__).with_name(f"smooth_{sys.argv[1]}.pickle.xz"), "xb") as file:
        pickle.dump(stored, file)


def grouped_answers(result, newdata):
    gap = numbers(result.difference("male", "female").update(nderivs=1))
    return smooth_answers(result, newdata) | {f"difference's {name}": value for name, value in gap.items()}


def write_several(kind, fitted, data):
    stored = {
        "results": [pickle.dumps(result) for result in fitted],
        "newdata": data[:8],
        "answers": [grouped_answers(result, data[:8]) for result in fitted],
    }
    with lzma.open(Path(__file__).with_name(f"{kind}_{sys.argv[1]}.pickle.xz"), "xb") as file:
        pickle.dump(stored, file)


def write_grouped(data):
    options = {
        "var": "age",
        "by": "sex",
        "cluster": "village",
        "at": [3, 20, 50],
        "taus": [0.3, 0.7],
        "B": 20,
        "rng": 0,
    }
    fitted = [qn.curves("height ~ s(age, mother_bmi)", data, smooth=smooth, **options) for smooth in (True, False)]
    write_several("grouped", fitted, data)


def write_panel(data):
    options = {"var": "age", "debias": True, "smooth": False, "at": [3, 20, 50], "taus": [0.3, 0.7], "B": 20, "rng": 0}
    result = qn.curves("height ~ mother_bmi + I(village % 2) | village + sex", data, **options)
    stored = {"result": pickle.dumps(result), "newdata": data[:8], "answers": smooth_answers(result, data[:8])}
    with lzma.open(Path(__file__).with_name(f"panel_{sys.argv[1]}.pickle.xz"), "xb") as file:
        pickle.dump(stored, file)


def write_linked(data):
    options = {"var": "age", "by": "sex", "at": [3, 20, 50], "taus": [0.3, 0.7], "B": 20, "rng": 0}
    scales = [{"link": "log"}, {"link": "logit", "limits": (30, 150), "smooth": False}]
    fitted = [qn.curves("height ~ mother_bmi", data, **options, **scale) for scale in scales]
    write_several("linked", fitted, data)


def write_designs(data):
    options = {"var": "age", "by": "sex", "at": [3, 20, 50], "taus": [0.3, 0.7], "B": 20, "rng": 0}
    rows = data.assign(stratum=data.village // 2, row=data.index)
    rows = rows.assign(**{f"r{k}": data.weight * 1.25 * (data.index % 5 != k) for k in range(5)})
    designs = [
        {"strata": "stratum", "cluster": "village", "smooth": False},
        {"replicates": qn.Replicates([f"r{k}" for k in range(5)], "jackknife"), "weights": "weight"},
        {"cluster": ["village", "visit"], "smooth": False},
        {"time": "row", "period": 60},
    ]
    fitted = [qn.curves("height ~ mother_bmi", rows, **options, **design) for design in designs]
    write_several("designs", fitted, data)


def write_large(data):
    """By passes: from a frame in memory, which the pickle keeps, and from a Dask frame, which it does not."""
    import dask.dataframe as dd

    from quantreg_nonpar._analysis import large_data
    from quantreg_nonpar._large import pilot

    large_data.MOST_IN_MEMORY, pilot.PILOT_ROWS, pilot.MOST_NEIGHBOURS, pilot.RARE_ROWS = 0, 150, 10, 1
    options = {"var": "age", "by": "sex", "at": [3, 20, 50], "taus": [0.3, 0.7], "B": 20, "rng": 0}
    options |= {"smooth": False, "cluster": "village", "weights": "weight"}
    fitted = [qn.curves("height ~ mother_bmi", rows, **options) for rows in (data, dd.from_pandas(data, 2))]
    write_several("large", fitted, data)


def write_exact(data):
    fitted = results(data)
    pieces = fitted["defaults"].summary(), fitted["defaults"].pvalues, fitted["defaults"].test(0), qn.FourierBasis(5)
    stored = {
        "format": int(sys.argv[1]),
        "python": tuple(sys.version_info[:2]),
        "newdata": data[:8],
        "results": {name: pickle.dumps(result) for name, result in fitted.items()},
        "reports": {name: str(result) for name, result in fitted.items()},
        "answers": {name: answers(result, data[:8]) for name, result in fitted.items()},
        "pieces": pickle.dumps(pieces),
    }
    with lzma.open(Path(__file__).with_name(f"format_{sys.argv[1]}.pickle.xz"), "xb") as file:
        pickle.dump(stored, file)


if __name__ == "__main__":
    warnings.simplefilter("ignore", qn.NpqrWarning)
    kinds = {"smooth": write_smooth, "grouped": write_grouped, "panel": write_panel, "linked": write_linked}
    kinds |= {"designs": write_designs, "large": write_large}
    kinds.get(sys.argv[-1], write_exact)(small_survey())
