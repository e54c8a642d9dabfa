"""Try to get rows back from a file. The attempts succeed on files of version 1, and must fail on today's."""

import json
import os
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import quiet, survey
from saved_files import SAVED, arrays_of, contents_of, members_of, places_in, reopened

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
PEOPLE = pd.DataFrame(json.loads((SAVED / "v1_small.json").read_text())["data"])
SMOOTH = {"smooth": True, "basis": None, "process": "auto", "nderivs": 0, "average": False}
cfg = {"cut": 50, "note": "not for the file"}


def numbers_in(path):
    """Every number of a file, and those that its directions give when they are turned back into rows."""
    found = [np.ravel(array) for array in arrays_of(path).values() if array.dtype.kind == "f"]
    found += [[value for _, value in places_in(contents_of(path)) if isinstance(value, float)]]
    answer = qn.load(path)._answer
    if len(probes := answer.training.probes):
        rows = answer.model.recipe.coordinates.to_x(probes)
        rows = rows[np.abs(rows[:, 0]) > 1e-9]
        found.append(np.ravel(rows / rows[:, :1]))
    return np.concatenate(found)


def count(values, numbers):
    return int(np.isclose(np.unique(values)[:, None], numbers, rtol=1e-9, atol=0).any(axis=1).sum())


def has_weights(path):
    shares = np.sort(PEOPLE.weight / PEOPLE.weight.sum())
    rows = (row for array in arrays_of(path).values() if array.shape[-1:] == (40,) for row in array.reshape(-1, 40))
    return any(np.allclose(np.sort(row), shares) for row in rows)


def has_wealth_of_units(path):
    steps = np.diff(np.sort(PEOPLE.groupby("unit").wealth.first()))
    tables = [array for array in arrays_of(path).values() if array.ndim == 2 and len(array) == len(steps) + 1]
    return any(np.allclose(np.diff(np.sort(column)), steps) for table in tables for column in table.T)


def test_the_attempts_succeed_on_version_1():
    old = SAVED / "v1_small.npqr"
    assert count(PEOPLE.bmi, numbers_in(old)) == 40 and has_weights(old)
    assert cfg["note"].encode() in members_of(old)["result.json"]
    assert has_wealth_of_units(SAVED / "v1_small_panel.npqr")


@pytest.mark.parametrize("source", ["a series fit", "a smooth fit", "version 1", "a pickle of version 1"])
def test_no_covariate_weight_or_unused_constant_comes_back(source, tmp_path):
    call = {"formula": "y ~ bmi + income + I(income > cfg['cut'])", "data": PEOPLE, "var": "age", "weights": "weight"}
    if source.endswith("fit"):
        result = qn.npqr(**call, rng=0, smooth="smooth" in source)
    else:
        result = qn.load(SAVED / "v1_small.npqr")
    (pickle.loads(pickle.dumps(result)) if "pickle" in source else result).save(path := tmp_path / "a.npqr")
    numbers = numbers_in(path)
    assert max(count(PEOPLE[name], numbers) for name in ("bmi", "income")) <= 5  # two ranges, and the median
    assert count(PEOPLE.y, numbers) <= 1 and count(PEOPLE.weight, numbers) == 0 and not has_weights(path)
    assert cfg["note"].encode() not in members_of(path)["result.json"]
    np.testing.assert_allclose(qn.load(path).predict(PEOPLE), result.predict(PEOPLE), rtol=1e-12)


def test_a_file_does_not_depend_on_which_row_had_which_values(tmp_path):
    """Its made-up rows pair values of the controls. Those pairs are the same when the real ones are not."""
    pairs = []
    for data in (PEOPLE, PEOPLE.assign(income=np.roll(PEOPLE.income, 1))):
        answer = reopened(quiet(data, "y ~ bmi + income", var="age", process="gaussian"), tmp_path)._answer
        rows = answer.model.recipe.coordinates.to_x(answer.training.probes[-100:])
        pairs.append(sorted((rows[:, 1:3] / rows[:, :1]).round(6).tolist()))
    assert pairs[0] == pairs[1]


@pytest.mark.parametrize("old", [False, True], ids=["a new fit", "version 1"])
def test_no_covariate_of_a_unit_comes_back(old, tmp_path):
    if old:
        result = qn.load(SAVED / "v1_small_panel.npqr")
    else:
        result = qn.npqr("y ~ bmi + wealth | unit", PEOPLE, var="age", process="none")
    loaded = reopened(result, tmp_path)
    assert not has_wealth_of_units(tmp_path / "result.npqr")
    with pytest.warns(qn.NpqrWarning, match="includes its own 'wealth'"):
        np.testing.assert_allclose(loaded.predict(PEOPLE), result.predict(PEOPLE), rtol=1e-12)


@pytest.mark.parametrize("options", [SMOOTH, {}], ids=["smooth", "exact"])
def test_nothing_has_a_value_for_each_row(options, tmp_path):
    data = survey(1234).assign(secret="a name", weight=np.random.default_rng(5).uniform(1, 2, 1234))
    ids = [f"household {k // 3}" for k in range(1234)]
    quiet(data, weights=data.weight, cluster=ids, **options).save(path := tmp_path / "a.npqr")
    numbers, stored = numbers_in(path), b"".join(members_of(path).values())
    assert count(data.y, numbers) <= 1 and count(data.weight, numbers) == 0
    assert count(data.x, numbers) <= 104 and count(data.w, numbers) <= 125
    assert b"secret" not in stored and b"household" not in stored
    assert all(1234 not in array.shape for array in arrays_of(path).values())


def said_on_saving(result, folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result.save(folder / "a.npqr")
    return " ".join(str(warning.message) for warning in caught)


def outcomes_read(path):
    """The commonest refitted value at each age."""
    loaded = qn.load(path).update(nderivs=0, average=False)
    if loaded.draws is None:
        return 0
    refits = [(loaded.point_est[..., None] + sign * loaded.draws).reshape(40, -1).round(8) for sign in (1, -1)]
    truth = PEOPLE.sort_values("age").y.to_numpy()[:, None]
    return max(int((np.isclose(own, truth, rtol=0, atol=1e-7).sum(axis=1) >= 3).sum()) for own in refits)


@pytest.mark.parametrize("process", ["wbootstrap", "gbootstrap"])
def test_draws_that_reveal_outcomes_are_told_and_the_remedy_works(process, tmp_path):
    result = qn.npqr("y ~ 1", PEOPLE, var="age", process=process, rng=0)
    assert "update(process='gaussian')" in said_on_saving(result, tmp_path) and outcomes_read(tmp_path / "a.npqr") > 20
    assert "bootstrap draws" in said_on_saving(qn.load(tmp_path / "a.npqr"), tmp_path)
    for safer in ("gaussian", "none"):
        assert "draws" not in said_on_saving(result.update(process=safer), tmp_path)
        assert outcomes_read(tmp_path / "a.npqr") == 0


def test_levels_that_meet_at_the_rows_are_told(tmp_path):
    result = qn.npqr("y ~ 1", PEOPLE, var="age", taus=np.arange(1, 20) / 20, nderivs=0, average=False, process="none")
    assert "19 quantiles pass exactly through" in said_on_saving(result, tmp_path)
    on_curves = np.isclose(qn.load(tmp_path / "a.npqr").point_est, PEOPLE.sort_values("age")[["y"]], rtol=1e-10)
    assert (on_curves.sum(axis=1) >= 2).sum() > 10


def solved(path, multipliers):
    """Whether the draws at the median, as equations in the rows, give columns of which bmi is a combination."""
    draws = qn.load(path)._answer.model.draws
    streams = (np.random.default_rng(np.random.SeedSequence(draws.seed, spawn_key=(b,))) for b in range(1000))
    rows = np.linalg.lstsq(multipliers(streams), draws.delta[:, 0], rcond=None)[0]
    bmi = PEOPLE.sort_values("age").bmi
    return np.allclose(rows @ np.linalg.lstsq(rows, bmi, rcond=None)[0], bmi)


def test_draws_that_can_be_solved_for_the_rows_are_told_and_the_remedy_works(tmp_path):
    def pivotal(streams):
        return np.array([0.5 - (stream.random(40) <= 0.5) for stream in streams])

    result = qn.npqr("y ~ bmi", PEOPLE, var="age", taus=0.5, process="pivotal", rng=0)
    assert "each row's covariates" in said_on_saving(result, tmp_path) and solved(tmp_path / "a.npqr", pivotal)
    assert "draws" not in said_on_saving(result.update(process="gaussian"), tmp_path)
    assert not solved(tmp_path / "a.npqr", pivotal)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"process": "auto"}, "bootstrap draws"),
        ("y ~ x", {"process": "gaussian", "cluster": "unit"}, r"each cluster's sum.*save update\(process='none'\)"),
        ("y ~ x", SMOOTH | {"cluster": "unit"}, "each cluster's sum"),
        ("y ~ x | unit", {}, "the effect of each of the 20 units"),
        ("y ~ x + rare", {}, "rests on 1 row alone"),
        ("y ~ income + C(unit)", {}, "the value of 'income' for each level of 'unit'"),
        ("y ~ x", {"nderivs": 0, "average": False, "controls": "cell_mean"}, "keep those rows private"),
    ],
)
def test_what_cannot_be_left_out_is_told_before_it_is_written(formula, options, message, tmp_path):
    data = survey().assign(unit=np.arange(300) % 20, rare=["far"] + ["near"] * 299, income=lambda d: d.unit**1.5)
    result = quiet(data, formula, **{"process": "none"} | options)
    with warnings.catch_warnings(action="error"), pytest.raises(qn.NpqrWarning, match=message):
        result.save(tmp_path / "a.npqr")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("call", [qn.curves, qn.npqr])
def test_an_ordinary_chart_is_saved_without_a_word(call, tmp_path):
    assert said_on_saving(call("y ~ x + g", survey(3000), var="w", rng=0), tmp_path) == ""


def test_a_row_that_outweighs_the_rest_under_a_link_is_told_of(tmp_path):
    data = survey(3000).assign(y=lambda d: np.exp(d.x + d.y / 10))
    assert said_on_saving(qn.curves("y ~ x", data, var="w", link="log", process="none"), tmp_path) == ""
    data.loc[0, ["x", "y"]] = 14, np.exp(16)
    result = qn.curves("y ~ x", data, var="w", link="log", process="none", basis=qn.PolynomialBasis(1), smooth=False)
    assert "rests mostly on one row" in said_on_saving(result, tmp_path)
    answer = reopened(result, tmp_path).update(average=True)._answer
    row = answer.model.recipe.coordinates.to_x(answer.functional.tangent.gradient[3])[0]
    np.testing.assert_allclose(row[1] / row[0], 14, rtol=0.01)
