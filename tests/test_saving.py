"""A saved result answers as the original does, and the files of each release open whole."""

import datetime
import json
import lzma
import os
import pickle
import shutil
import stat
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import quiet, survey
from saved_files import SAVED, reopened

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
KNOT, KNOTS = 0.3, np.array([-1.0, 0.5])


def rows(n=400, seed=0):
    data = survey(n, seed)
    return data.assign(
        unit=data.index % 20,
        weight=1 + data.index % 3 / 7,
        year=data.w.round(),
        day=pd.Timestamp("2020-01-01", tz="Europe/Rome") + pd.to_timedelta((data.w * 40).round(), "D"),
        span=pd.to_timedelta(data.w, "h"),
        band=pd.cut(data.x, [-9, -0.5, 0.5, 9]),
        flag=data.x > 0,
    )


DATA, NEW = rows(), rows(30, seed=1)
SMOOTH = {"smooth": True, "basis": None, "process": "auto", "nderivs": 0, "average": False}
CASES = {
    **{process: {"process": process} for process in ("pivotal", "gaussian", "gbootstrap", "calibrated", "none")},
    "auto": {"process": "auto", "B": None, "taus": [0.4, 0.5]},
    "vectors": {"weights": DATA.weight, "cluster": DATA.index // 4, "uniform": True, "rng": np.random.default_rng(1)},
    "transforms": {"formula": "log(y + 9) ~ poly(x, 2) + C(g, contr.sum) + cr(weight, df=3) + scale(x):w + flag"},
    "constants": {"formula": "y ~ np.maximum(x - KNOT, 0) + bs(x, knots=KNOTS) + I(x > x.median()) + x.clip(0, 1)"},
    "levels": {"formula": "y ~ band + C(unit)", "controls": {"unit": 3}, "basis": qn.PolynomialBasis(2)},
    "dates": {
        "var": "day",
        "at": DATA.day[:3],
        "average": False,
        "basis": qn.BSplineBasis(DATA.day.quantile([0, 0.5, 1])),
    },
    "durations": {"var": "span", "basis": qn.FourierBasis(3, period=datetime.timedelta(days=1))},
    "cells": {"var": "year", "basis": qn.IndicatorBasis(), "nderivs": 0, "average": False, "controls": "cell_mean"},
    "sorted": {"nderivs": 0, "average": False, "rearrange": "both", "at": range(1, 9)},
    "load": {"load": pd.DataFrame({"x": [1, 2]})},
    "groups": {"by": "g", "formula": "y ~ s(x)", "labels": {"a": "First", "w": "Width"}},
    "panel": {"formula": "y ~ x | unit", "debias": True},
    "smooth": SMOOTH | {"shape": "increasing", "weights": "weight", "cluster": "unit"},
    "smooth groups": SMOOTH | {"by": "flag", "formula": "y ~ g"},
    "surface": SMOOTH | {"formula": "y ~ s(w, x)"},
}
QUESTIONS = [
    lambda r: r,
    lambda r: r.update(alpha=0.2, uniform=True, labels={"tau": "Level"}),
    lambda r: r.update(load=None, nderivs=0, average=False, rearrange=True),
    lambda r: r.update(load=None, nderivs=1, average=False, rearrange=False),
    lambda r: r.update(load=None, nderivs=0, average=True, at=None, rearrange=False),
    lambda r: r.update(load=None, nderivs=2, average=True, at=None, rearrange=False, se="conditional"),
    lambda r: r.update(process="none"),
    lambda r: r.difference("b", "a"),
    lambda r: r.difference(True, False).update(average=True, nderivs=1),
    lambda r: r.predict(NEW),
    lambda r: r.predict_bands(NEW),
    lambda r: r.zscore(NEW),
    lambda r: r.coefficients,
    lambda r: r.coefficient_bands(),
    lambda r: r.quantile_gap(r.taus[-1], r.taus[0]),
    lambda r: r.test("constant"),
    lambda r: r.summary().as_latex(),
]


def assert_equal(found, expected):
    if isinstance(expected, qn.NpqrResult):
        assert str(found) == str(expected)
        found, expected = found.to_frame(), expected.to_frame()
    if isinstance(expected, pd.DataFrame | pd.Series):
        pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), rtol=1e-11, atol=1e-12)
    else:
        assert found == expected


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_result_answers_as_the_original(case, tmp_path):
    options = {"var": "w", "basis": qn.BSplineBasis(n_intervals=3), "process": "wbootstrap", "B": 24, "rng": 0}
    result = qn.npqr(data=DATA, **{"formula": "y ~ x + g"} | options | CASES[case])
    loaded, answered = reopened(result, tmp_path), 0
    for ask in QUESTIONS:
        try:
            expected = ask(result)
        except ValueError:
            with pytest.raises(ValueError):
                ask(loaded)
        else:
            assert_equal(found := ask(loaded), expected)
            answered += 1
            if isinstance(found, qn.NpqrResult):
                assert_equal(reopened(found, tmp_path), expected)
    assert answered >= 10 and np.ravel(loaded.plot())[0].has_data()
    plt.close("all")
    for again in (reopened(loaded, tmp_path), pickle.loads(pickle.dumps(loaded))):
        assert_equal(again, result)


@pytest.fixture(scope="module")
def chart():
    return qn.curves("y ~ s(x)", DATA, var="w", by="flag", weights=DATA.weight.to_numpy(), B=50, rng=0)


@pytest.fixture
def path(chart, tmp_path):
    chart.save(tmp_path / "chart.npqr")
    return tmp_path / "chart.npqr"


def test_plots_and_tests_of_shape_need_no_rows(chart, path):
    loaded = qn.load(path)
    for asked in [{"kind": "curves"}, {"term": "x"}, {"kind": "calibration", "data": NEW}, {"data": NEW}]:
        a, b = (np.ravel(result.plot(**asked))[0] for result in (loaded, chart))
        np.testing.assert_allclose(a.lines[1].get_xydata(), b.lines[1].get_xydata())
    a, b = (result.plot("heatmap", term="x")[0].collections[0].get_array() for result in (loaded, chart))
    assert np.ma.allclose(a, b) and (a.mask == b.mask).all()
    plt.close("all")
    assert loaded.test("decreasing").pvalue < 0.05 < loaded.test("increasing").pvalue


def test_other_levels(chart, path, tmp_path):
    loaded = qn.load(path)
    np.testing.assert_allclose(loaded.update(taus=[0.1, 0.9]).ci, chart.ci[:, [1, 5]])
    new = {"taus": [0.001, 0.33], "process": "none"}
    assert_equal(loaded.update(**new), chart.update(**new))
    panel = quiet(DATA, "y ~ x | unit")
    fewer = reopened(panel, tmp_path).update(taus=0.75)
    np.testing.assert_allclose(fewer.ci, panel.ci[:, 2:])
    assert_equal(fewer.predict(NEW), panel.predict(NEW)[[0.75]])


def test_the_rest_needs_the_data(chart, path):
    loaded, before = qn.load(path), plt.get_fignums()
    for changes in [
        {"taus": 0.33}, {"B": 60}, {"rng": 1}, {"formula": "y ~ 1"}, {"smooth": False}, {"by": None}, {"weights": None},
        {"shape": "convex"}, {"controls": "cell_mean"}, {"average": True, "controls": {"x": 1}},
    ]:  # fmt: skip
        with pytest.raises(ValueError, match="needs the data"):
            loaded.update(**changes)
    for ask in (lambda: loaded.plot("calibration"), lambda: qn.explore(loaded)):
        with pytest.raises(ValueError, match="needs the data"):
            ask()
    assert plt.get_fignums() == before
    assert_equal(loaded.update(data=DATA, weights=DATA.weight), chart)


def test_a_failed_write_leaves_the_old_file(chart, path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    chart.save(path)
    assert path.read_bytes() == before
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*chart\.npqr"):
        chart.update(alpha=0.1).save(path)
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_stays_a_pipe(chart, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    for use in (chart.save, qn.load):
        with pytest.raises(ValueError, match="a pipe or a device"):
            use(pipe)
    assert stat.S_ISFIFO(pipe.stat().st_mode)


@pytest.mark.parametrize("inside", ["", "chart"], ids=["its contents", "its folder"])
def test_a_file_that_was_zipped_again_opens(chart, path, inside):
    shutil.unpack_archive(path, folder := path.with_name("out") / inside, "zip")
    (folder / ".DS_Store").write_bytes(b"a desktop's notes")
    assert_equal(qn.load(shutil.make_archive(path.with_name("again"), "zip", path.with_name("out"))), chart)


def test_a_loaded_result_takes_the_labels_that_the_original_does(tmp_path):
    result = quiet(DATA, "y ~ C(year)", var="x", weights="weight", cluster="unit")
    for key in ("weight", "unit", "g", 1, "x"):
        assert_equal(reopened(result, tmp_path).update(labels={key: "Text"}).ci.tolist(), result.ci.tolist())


@pytest.mark.parametrize("again", [False, True], ids=["as stored", "saved again"])
@pytest.mark.parametrize(
    "version, name",
    [
        *product(range(1, 7), ["smooth", "exact", "panel"]),
        *product([3, 4, 5, 6], ["linked", "limited"]),
        *product([5, 6], ["cyclic", "survey"]),
        *product([6], ["k_step", "k_step_panel"]),
    ],
)
def test_released_files_open_whole(version, name, again, tmp_path):
    """`saved/write.py` makes the files and their numbers, which are never written again."""
    expected = json.loads((SAVED / f"v{version}.json").read_text())[name]
    loaded = qn.load(SAVED / f"v{version}_{name}.npqr")
    loaded = reopened(loaded, tmp_path) if again else loaded
    new = pd.DataFrame(expected["new"])
    np.testing.assert_array_equal(loaded.ci, expected["ci"])
    np.testing.assert_allclose(loaded.predict(new), expected["predict"], rtol=1e-9)
    np.testing.assert_allclose(loaded.predict_bands(new).ci_upper, expected["upper"], rtol=1e-9)
    np.testing.assert_allclose(loaded.zscore(new), expected["zscore"], rtol=1e-8)
    np.testing.assert_allclose(loaded.update(nderivs=0, average=True, at=None).ci, expected["average"], rtol=1e-9)
    used = "10,000 of 10,000" if name.startswith("k_step") else "300 of 300"
    assert used in str(loaded) and ("k-step" in str(loaded)) == name.startswith("k_step")
    assert np.ravel(loaded.plot(term="x"))[0].has_data()
    plt.close("all")


@pytest.mark.parametrize("name", ["small", "small_panel", "pickled"])
def test_small_files_of_version_1_open_whole_and_refit(name):
    stored = json.loads((SAVED / "v1_small.json").read_text())
    if name == "pickled":
        loaded = pickle.loads(lzma.decompress((SAVED.with_name("pickles") / "loaded_3.pickle.xz").read_bytes()))
    else:
        loaded = qn.load(SAVED / f"v1_{name}.npqr")
    data, expected = pd.DataFrame(stored["data"]), stored.get(name, stored["small"])
    np.testing.assert_array_equal(loaded.ci, expected["ci"])
    for result in (loaded, loaded.update(data=data)):
        np.testing.assert_allclose(result.predict(data[:5]), expected["predict"], rtol=1e-9)
        assert result._answer.model.schema.controls.formula.restricted
