"""A small survey, and quick fits of it under every process."""

import warnings

import numpy as np
import pandas as pd
import pytest

import quantreg_nonpar as qn

PROCESSES = ["pivotal", "gaussian", "wbootstrap", "gbootstrap", "calibrated"]
every_process = pytest.mark.parametrize("process", [*PROCESSES, "auto", "none"])


def survey(n=300, seed=0):
    rng = np.random.default_rng(seed)
    w, x, g = rng.uniform(0, 10, n), rng.normal(size=n), rng.choice(["a", "b", "c"], n, p=[0.5, 0.3, 0.2])
    y = np.sin(w / 2) + w / 2 + x + (g == "b") + (1 + w / 10) * rng.normal(size=n)
    return pd.DataFrame({"y": y, "w": w, "x": x, "g": g})


def fit(data, formula="y ~ x + g", **options):
    """A result and the text of its warnings. Any warning but ours is an error, and ours must be in the summary."""
    defaults = {
        "var": "w",
        "basis": qn.BSplineBasis(n_intervals=3),
        "process": "wbootstrap",
        "B": 24,
        "rng": 0,
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", qn.NpqrWarning)
        result = qn.npqr(formula, data, **defaults | options)
    report = " ".join(result.summary().split()) if caught else ""
    assert all(" ".join(str(warning.message).split()) in report for warning in caught)
    return result, "\n".join(str(warning.message) for warning in caught)


def quiet(data, formula="y ~ x + g", **options):
    return fit(data, formula, **options)[0]


def assert_same(a, b, scale=1.0, shift=0.0, tol=1e-7, bands=True):
    """a is scale * b + shift, in estimates and, with `bands`, in everything else."""
    close = {"rtol": 0, "atol": tol * abs(scale) * np.abs(b.point_est).max()}
    np.testing.assert_allclose(a.point_est, scale * b.point_est + shift, **close)
    if bands and b.ci is not None:
        np.testing.assert_allclose(a.std_error, scale * b.std_error, **close)
        np.testing.assert_allclose(a.ci, scale * b.ci + shift, **close)
