"""A saved result answers as the original does, holds no rows, and runs no code."""

import datetime
import hashlib
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import quiet, survey

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
SAVED = Path(__file__).with_name("saved")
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


def reopened(result, folder):
    result.save(folder / "result.npqr")
    return qn.load(folder / "result.npqr")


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
            assert_equal(ask(loaded), expected)
            answered += 1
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


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("options", [SMOOTH, {}], ids=["smooth", "exact"])
def test_a_file_holds_no_rows(options, tmp_path):
    data = survey(1234).assign(secret="a name", weight=np.random.default_rng(5).uniform(1, 2, 1234))
    ids = [f"household {k // 3}" for k in range(1234)]
    quiet(data, weights=data.weight, cluster=ids, **options).save(tmp_path / "a.npqr")
    members = members_of(tmp_path / "a.npqr")
    stored = b"".join(members.values())

    def count(values):
        return sum(np.float64(value).tobytes() in stored or repr(value).encode() in stored for value in values)

    assert count(data.y) <= 1 and count(data.weight) == 0 and count(data.x) <= 104 and count(data.w) <= 125
    assert b"secret" not in stored and b"household" not in stored
    assert all(1234 not in np.load(io.BytesIO(one)).shape for name, one in members.items() if name.endswith(".npy"))


def test_cells_of_one_row_are_a_warning(tmp_path):
    with pytest.warns(qn.NpqrWarning, match="keep those rows private"):
        quiet(DATA, nderivs=0, average=False, controls="cell_mean").save(tmp_path / "a.npqr")


def bend(x):
    return np.abs(x)


@pytest.mark.parametrize("term", ["bend(x)", "x.map(abs)", "np.nan_to_num(x)"])
def test_other_functions_are_refused_with_a_remedy(term, tmp_path):
    with pytest.raises(ValueError, match="as a column"):
        qn.npqr(f"y ~ {term}", DATA, var="w", process="none").save(tmp_path / "a.npqr")
    assert not os.listdir(tmp_path)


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


def rewrite(path, changes, *, sign=False, **manifest):
    members = members_of(path) | changes
    listed = json.loads(members.pop("manifest.json")) | manifest
    if sign:
        listed["members"] = {k: {"bytes": len(v), "sha256": hashlib.sha256(v).hexdigest()} for k, v in members.items()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in {"manifest.json": json.dumps(listed), **members}.items():
            archive.writestr(name, data)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def test_bad_files_get_a_clear_error(path):
    good, first = path.read_bytes(), members_of(path)["arrays/0.npy"]
    for spoil, message in [
        (lambda: path.write_bytes(b""), "is empty"),
        (lambda: path.write_bytes(good[: len(good) // 2]), "truncated"),
        (lambda: path.write_bytes(good[:9000] + bytes(9) + good[9009:]), "damaged"),
        (lambda: path.write_bytes(pickle.dumps([1])), "looks like a pickle"),
        (lambda: os.truncate(path, 2**31), "too large"),
        (lambda: rewrite(path, {}, version=2), "newer.*Upgrade"),
        (lambda: rewrite(path, {}, format="other"), "not written by"),
        (lambda: rewrite(path, {"arrays/0.npy": first[:-1] + b"\x01"}), "checksum"),
        (lambda: rewrite(path, {"notes.txt": b"more"}), "altered"),
        (lambda: rewrite(path, {"result.json": bytes(2**26 + 1)}), "too large"),
        (lambda: rewrite(path, {"result.json": b"[" * 10**5}, sign=True), "altered"),
        (lambda: rewrite(path, {"arrays/0.npy": npy(np.array([{}]))}, sign=True), "altered"),
    ]:
        path.write_bytes(good)
        spoil()
        with pytest.raises(ValueError, match=rf"chart\.npqr' .*{message}"):
            qn.load(path)
    with pytest.raises(FileNotFoundError):
        qn.load(path.with_name("missing.npqr"))


@pytest.mark.parametrize("old", ["_smooth_(_col1_)", "s(x)"], ids=["in the terms", "in the text"])
def test_a_formula_in_a_file_is_checked_before_it_runs(old, path):
    mark = path.with_name("mark")
    text = members_of(path)["result.json"].decode()
    assert old in text
    rewrite(path, {"result.json": text.replace(old, f"open('{mark.as_posix()}', 'w')").encode()}, sign=True)
    with pytest.raises(ValueError, match="not allowed"):
        qn.load(path)
    assert not mark.exists()


@pytest.mark.parametrize("term", ["I(x + 9**9**9)", "I(x + len([0] * 10**10))"])
def test_a_formula_cannot_ask_for_endless_arithmetic(term):
    with pytest.raises(ValueError, match=r"too large|too often"):
        quiet(DATA, f"y ~ {term}")


@pytest.mark.parametrize("name", ["smooth", "exact", "panel"])
def test_files_of_version_1_open_whole(name):
    """The files and their numbers are never written again."""
    loaded, expected = qn.load(SAVED / f"v1_{name}.npqr"), json.loads((SAVED / "v1.json").read_text())[name]
    new = pd.DataFrame(expected["new"])
    np.testing.assert_array_equal(loaded.ci, expected["ci"])
    np.testing.assert_allclose(loaded.predict(new), expected["predict"], rtol=1e-9)
    np.testing.assert_allclose(loaded.predict_bands(new).ci_upper, expected["upper"], rtol=1e-9)
    np.testing.assert_allclose(loaded.zscore(new), expected["zscore"], rtol=1e-8)
    np.testing.assert_allclose(loaded.update(nderivs=0, average=True, at=None).ci, expected["average"], rtol=1e-9)
    assert "300 of 300" in str(loaded) and np.ravel(loaded.plot(term="x"))[0].has_data()
    plt.close("all")
