"""Save some small results with the installed release, beside the answers that it gives for them.

Run it once for each version of the format, as `python tests/saved/write.py 3`. The files are never rewritten.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import quantreg_nonpar as qn

sys.path.append(str(Path(__file__).parents[1]))
from helpers import survey

CUTS = {"x": 0.3}
LARGE = survey(10_000).assign(unit=np.arange(10_000) % 12)
CALLS = {
    "smooth": {
        "formula": "y ~ s(x)", "by": "g", "smooth": True, "shape": "increasing", "labels": {"w": "Width"},
        "nderivs": 0, "average": False, "at": [2, 5, 8],
    },
    "exact": {
        "formula": "log(y + 9) ~ poly(x, 2) + C(g, contr.sum) + cr(unit, df=3, constraints='center') + scale(x):w + "
        "bs(sin(unit), df=3) + I((x > CUTS['x']) & (unit > unit.median()))",
        "average": False, "at": [2, 5, 8], "uniform": True, "basis": qn.PolynomialBasis(3),
    },
    "panel": {"formula": "y ~ x + I(unit % 2) | unit", "debias": True},
    "linked": {
        "formula": "exp(y / 3) ~ x", "by": "g", "smooth": True, "link": "auto", "nderivs": 0, "average": False,
        "at": [2, 5, 8],
    },
    "limited": {"formula": "np.maximum(y, 1) ~ x + g", "link": "sqrt", "limits": (1, None), "process": "gaussian"},
    "cyclic": {"formula": "y ~ x", "period": 7.5, "cluster": ["unit", "g"], "average": False, "at": [2, 8]},
    "survey": {"formula": "y ~ x", "period": 7.5, "strata": "g", "cluster": "unit", "smooth": True},
    "k_step": {"formula": "y ~ x", "data": LARGE, "taus": [0.03, 0.5], "average": False, "at": [0.1, 5]},
    "k_step_panel": {"formula": "y ~ x | unit", "data": LARGE},
}  # fmt: skip


def write(version):
    data, new = (rows.assign(unit=rows.index % 12) for rows in (survey(300), survey(6, seed=1)))
    shared, answers = {"data": data, "var": "w", "basis": qn.BSplineBasis(n_intervals=3), "B": 20, "rng": 0}, {}
    with Path(__file__).with_name(f"v{version}.json").open("x") as file:
        for name, options in CALLS.items():
            result = qn.npqr(**shared | options)
            result.save(Path(__file__).with_name(f"v{version}_{name}.npqr"))
            found = {
                "ci": result.ci,
                "predict": result.predict(new),
                "upper": result.predict_bands(new).ci_upper,
                "zscore": result.zscore(new),
                "average": result.update(nderivs=0, average=True, at=None).ci,
            }
            answers[name] = {key: np.asarray(value).tolist() for key, value in found.items()}
            answers[name]["new"] = new.to_dict("list")
        json.dump(answers, file)


if __name__ == "__main__":
    warnings.simplefilter("ignore", qn.NpqrWarning)
    write(int(sys.argv[1]))
