"""No code in a file's formula ever runs. The forbidden calls here only make an empty file in the test's folder."""

import gc
import json
import pickle
import random
from contextlib import suppress

import pandas as pd
import pytest
from saved_files import SAVED, contents_of, members_of, reopened, with_contents, with_formula

import quantreg_nonpar as qn
from quantreg_nonpar._api import stored_results

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = pd.DataFrame(json.loads((SAVED / "v1_small.json").read_text())["data"])
CALLS = [
    "open('mark', 'w')", "ｏpen('mark', 'w')", "np.savetxt('mark', [])", "bmi.to_csv('mark')",
    "bmi.values.tofile('mark')", "I(__import__('os').mkdir('mark'))", "exec(\"open('mark', 'w')\")",
    "bmi.agg('to_csv', path_or_buf='mark')", "I(log.__globals__['np'].savetxt('mark', []))",
]  # fmt: skip
AROUND = [
    "log(@)", "I(bmi + @)", "I(-@)", "I((@) > 0)", "I(bmi > 1 & @)", "np.maximum(bmi, @)", "poly(bmi, degree=@)",
    "bs(bmi, knots=[20, @])", "C(unit, contr.treatment(@))", "bmi.clip(@)", "I((@).mean())", "I(cfg[@])",
    "I(@ if 1 else 0)", "I([@ for _ in [1]])", "I((lambda: @)())", "max(*[@])", "max([1], key=lambda _: @)",
    "I(0 or @)", "I(1 < 2 < @)", "len({1: @})", "I((k := @))", "s(@)", "len(['\\'', @, '\\''])", "I(@\n)",
    "len(['''a'b''', @, '''a'b'''])",
]  # fmt: skip
FORMULAS = [
    "y ~ @", "y ~ bmi + @", "y ~ bmi * @", "y ~ {@}", "y ~ (bmi + @)^2", "y ~ income / @", "y ~ @ %in% bmi",
    "y ~ . + @", "y ~ bmi + @ - @", "y ~ bmi + @:age - @:.", "y ~ bmi + @:. - @:bmi", "y ~ bmi + @:income - @:.",
    "y ~ 0:@ + bmi", "@ ~ bmi", "y + @ ~ bmi", "y ~ @ | unit", "y ~ bmi | @", "y ~ `@`",
    "y ~ bmi + income + I(income > cfg['cut']) + @",
]  # fmt: skip


def expression(rng):
    text = rng.choice(CALLS)
    for _ in range(rng.randrange(4)):
        text = rng.choice(AROUND).replace("@", text)
    return text


def formulas(count):
    rng = random.Random(0)
    return [FORMULAS[k % len(FORMULAS)].replace("@", expression(rng)) for k in range(count)]


@pytest.fixture
def mark(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "mark"
    gc.collect()  # a formula that ran leaves its file open, which would otherwise warn during some later test


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def good(request, tmp_path):
    if request.param == 1:
        return SAVED / "v1_small.npqr"
    qn.load(SAVED / "v1_small.npqr").save(tmp_path / "good.npqr")
    return tmp_path / "good.npqr"


def test_many_of_these_formulas_do_run_when_they_are_the_callers_own(mark):
    cfg, ran = {"cut": 50}, 0  # noqa: F841
    for formula in formulas(100):
        with suppress(ValueError):
            qn.npqr(formula, DATA, var="age", taus=0.5, process="none")
        ran += mark.exists()
        mark.rmdir() if mark.is_dir() else mark.unlink(missing_ok=True)
    assert ran >= 40  # in the rest the call cancels, or the formula is malformed


def test_a_forbidden_call_anywhere_in_the_text_is_refused_at_load(good, mark, tmp_path):
    for formula in formulas(150):
        with pytest.raises(ValueError, match=r"not allowed|altered"):
            qn.load(with_formula(good, formula, tmp_path / "bad.npqr"))
        assert not mark.exists(), formula


def use(loaded):
    """Everything that evaluates a formula. The columns differ, since they decide what a dot means."""
    for ask in (
        lambda: loaded.zscore(DATA),
        lambda: loaded.update(nderivs=1, at=[40], se=None),
        lambda: loaded.update(data=DATA, process="none"),
        lambda: loaded.update(data=DATA[["y", "age", "bmi", "weight"]], process="none"),
        lambda: pickle.loads(pickle.dumps(loaded)).update(data=DATA, taus=0.5, process="none"),
    ):
        with suppress(ValueError):
            ask()


def test_the_evaluator_alone_keeps_it_from_running(good, mark, tmp_path, monkeypatch):
    """With the check at load taken away, as if it had read the text wrongly."""
    monkeypatch.setattr(stored_results, "_check_trees", lambda *_: None)
    rng, opened, text = random.Random(1), 0, members_of(good)["result.json"].decode()
    for formula in formulas(2 * len(FORMULAS)):
        term = json.dumps(expression(rng).replace("bmi", "_col1_"))[1:-1]
        in_terms = json.loads(text.replace("I(_col2_ > cfg['cut'])", term))
        assert in_terms != json.loads(text)
        for path in (with_formula(good, formula, tmp_path / "a.npqr"), with_contents(good, in_terms, tmp_path / "b")):
            with suppress(ValueError):
                use(qn.load(path))
                opened += 1
            assert not mark.exists(), (formula, term)
    assert opened >= 2 * len(FORMULAS)


def test_a_name_that_was_a_column_cannot_become_a_function(good, mark, tmp_path):
    """The text is harmless for the columns that the file names, and means a call for the caller's."""
    contents = contents_of(good)
    formula = contents["model"]["schema"]["formula"] if "model" in contents else contents["formula"]
    formula["text"] = "y ~ bmi + I(bmi.values.tofile.sum())"
    if "model" in contents:
        formula["aliases"]["bmi.values.tofile"] = f"_col{len(formula['aliases'])}_"
    else:
        formula["columns"].append("bmi.values.tofile")
    loaded = qn.load(with_contents(good, contents, tmp_path / "bad.npqr"))
    with pytest.raises(ValueError, match="not allowed in a formula from a file"):
        loaded.update(data=DATA)


def test_a_refit_and_its_explorer_stay_restricted(mark, tmp_path, monkeypatch):
    """The call cancels while the dot means bmi, and is there once the dot means another."""
    monkeypatch.setattr(stored_results, "_check_trees", lambda *_: None)
    few = DATA[["y", "age", "bmi"]]
    qn.npqr("y ~ bmi", few, var="age", taus=0.5, process="none").save(tmp_path / "good.npqr")
    call = "open('mark', 'w')"
    bad = with_formula(tmp_path / "good.npqr", f"y ~ bmi + {call}:bmi - {call}:.", tmp_path / "bad.npqr")
    refit = qn.load(bad).update(data=few)
    for result in (refit, pickle.loads(pickle.dumps(refit)), refit.update(taus=0.4)):
        with pytest.raises(ValueError, match="not allowed"):
            result.update(var="bmi")
    explorer = qn.explore(refit)
    assert explorer.result is not None
    explorer._inputs["var"].value = "bmi"
    assert "not allowed" in explorer._message.value and not mark.exists()


def test_the_callers_own_formula_is_free_again(tmp_path):
    loaded = reopened(qn.npqr("y ~ bmi", DATA, var="age", process="none"), tmp_path)
    own = {"formula": "y ~ bmi.map(abs)", "data": DATA}
    assert (loaded.update(**own).point_est == qn.npqr(**own, var="age", process="none").point_est).all()


def bend(x):
    return abs(x)


@pytest.mark.parametrize("term", ["bend(bmi)", "bmi.map(abs)", "np.nan_to_num(bmi)"])
def test_other_functions_are_refused_with_a_remedy(term, tmp_path):
    with pytest.raises(ValueError, match="as a column"):
        qn.npqr(f"y ~ {term}", DATA, var="age", process="none").save(tmp_path / "a.npqr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("term", ["I(bmi + 9**9**9)", "I(bmi + len([0] * 10**10))"])
def test_a_formula_cannot_ask_for_endless_arithmetic(term):
    with pytest.raises(ValueError, match=r"too large|too often"):
        qn.npqr(f"y ~ {term}", DATA, var="age")
