"""Independent references and small helpers, shared by the notebooks' checks and by tests/."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from quantreg_nonpar._analysis import large_data
from quantreg_nonpar._data.design_columns import DesignArguments
from quantreg_nonpar._data.formulas import translate
from quantreg_nonpar._data.sample import prepare
from quantreg_nonpar._large import pilot, solver
from quantreg_nonpar._series.bases import opened, splines_on
from quantreg_nonpar._series.design import build_design

INDIA_FORMULA = (
    "cheight ~ mbmi + I(mbmi**2) + breastfeeding + I(breastfeeding**2) + mage + I(mage**2) + medu"
    " + edupartner + csex + ctwin + cbirthorder + munemployed + mreligion + mresidence + wealth"
    " + electricity + radio + television + refrigerator + bicycle + motorcycle + car"
)
NO_INDIA = "india.rda or NHANES is not in the folder named by QUANTREG_NONPAR_DATA"


def have_india():
    folder = os.environ.get("QUANTREG_NONPAR_DATA")
    return bool(folder) and all((Path(folder) / name).is_file() for name in ("india.rda", "DEMO_G.xpt"))


def reference(name):
    """Numbers computed in R; see reference/README.md."""
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def loss(X, y, tau, beta, weights=1.0, tilt=None):
    """The objective, straight from its definition."""
    r = y - X @ beta
    return np.sum(weights * r * (tau - (r < 0))) - (0.0 if tilt is None else tilt @ beta)


def highs_minimum(X, y, tau, weights=1.0, tilt=None):
    """The least value of `loss` according to HiGHS, or -inf if there is none."""
    w = np.broadcast_to(weights, y.shape)
    dual = linprog(
        -y,
        A_eq=X.T,
        b_eq=np.zeros(X.shape[1]) if tilt is None else -tilt,
        bounds=np.column_stack([w * (tau - 1), w * tau]),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert dual.status in (0, 2), dual.message
    return -np.inf if dual.status == 2 else -dual.fun


def smooth_design(data, formula="y ~ 1", intervals=8, cluster=None):
    """The design of an open spline in the column w, with evenly spaced breaks."""
    sample, controls = prepare(
        translate(formula, data, {}, reserved=["w", cluster]), data, "w", DesignArguments(cluster=cluster)
    )
    breaks = np.linspace(*sample.facts.span, intervals + 1)
    return build_design(sample, controls, [opened(splines_on(breaks, 3, sample.schema.key))])


def lower_limits(setattr=setattr):
    """Make 20,000 rows count as large, with a pilot of 8,000, so that examples of passes are quick."""
    setattr(large_data, "MOST_IN_MEMORY", 20_000)
    for name, value in {"PILOT_ROWS": 8000, "FIRST_ROWS": 1000, "RARE_ROWS": 40, "MOST_NEIGHBOURS": 400}.items():
        setattr(pilot, name, value)
    setattr(solver, "ROWS_PER_TERM", (100, 800))


def many_rows(n, seed=0):
    """An outcome whose location and spread move with w, and a control x."""
    rng = np.random.default_rng(seed)
    w, x = rng.random(n), rng.normal(size=n)
    return pd.DataFrame({"y": np.sin(5 * w) + x + (0.5 + w) * rng.normal(size=n), "w": w, "x": x})
