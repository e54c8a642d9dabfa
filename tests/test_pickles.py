"""Results pickled by each release open whole. `pickles/write.py` made the files."""

import io
import lzma
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import PROCESSES, quiet, survey
from pickles.write import answers, grouped_answers, results, small_survey, smooth_answers

import quantreg_nonpar as qn

pytestmark = [
    pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning"),
    pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning"),  # the files are from numpy 1
]
FILES = sorted((Path(__file__).parent / "pickles").glob("format_*.xz"))
CASES = ["defaults", "weights and clusters", "transforms", "dates", "indicators", "load", "own function"]


@pytest.fixture(params=FILES, ids=lambda path: path.name.split(".")[0])
def stored(request):
    return pickle.loads(lzma.decompress(request.param.read_bytes()))


def still_right(stored, case, question, numbers):
    """Before format 3, an update read a bootstrap's draws unmirrored. A result's own numbers never change."""
    refits = case in ("defaults", "weights and clusters", "dates") and question in ("same draws", "another functional")
    if stored.get("format", 0) >= 3 or not (refits or question == "new draws"):
        return numbers
    return {name: value for name, value in numbers.items() if name != "ci_one_sided"} | {
        "pvalues": numbers["pvalues"][2]
    }


def report_of(stored, case):
    """The stored report, to the letter. Before format 5 one of its labels was another."""
    report = stored["reports"][case]
    return report if stored.get("format", 0) >= 5 else report.replace("\nProcess  ", "\nInference")


@pytest.mark.parametrize("again", [False, True], ids=["as stored", "pickled again"])
@pytest.mark.parametrize("case", CASES)
def test_a_released_result_gives_its_answers(stored, case, again):
    if case == "own function" and stored["python"] != sys.version_info[:2]:
        pytest.skip("a function is pickled as byte code, for one version of Python")
    result = pickle.loads(stored["results"][case])
    result = pickle.loads(pickle.dumps(result)) if again else result
    assert type(result) is qn.NpqrResult and str(result) == report_of(stored, case)
    found = answers(result, stored["newdata"])
    for question, expected in stored["answers"][case].items():
        now = still_right(stored, case, question, found[question])
        for name, value in still_right(stored, case, question, expected).items():
            if value is None:
                assert now[name] is None
            else:
                np.testing.assert_allclose(now[name], value, 1e-7, 1e-8, err_msg=f"{question}: {name}")


def test_a_released_result_can_be_saved_and_asked_more(stored, tmp_path):
    result = pickle.loads(stored["results"]["defaults"])
    result.save(tmp_path / "old.npqr")
    found, expected = (own.update(nderivs=0, average=False) for own in (qn.load(tmp_path / "old.npqr"), result))
    np.testing.assert_allclose(found.ci, expected.ci)


@pytest.mark.parametrize("version", [3, 5])
def test_a_released_smooth_result_gives_its_answers(version):
    stored = pickle.loads(lzma.decompress(FILES[0].with_name(f"smooth_{version}.pickle.xz").read_bytes()))
    result = pickle.loads(stored["result"])
    for name, value in smooth_answers(result, stored["newdata"]).items():
        np.testing.assert_allclose(value, stored["answers"][name], 1e-7, 1e-8, err_msg=name)
    assert "increasing, imposed" in result.summary() and result.update(taus=0.4, B=30).ci.shape == (3, 1, 2)


@pytest.mark.parametrize("name", ["grouped_3", "grouped_5", "linked_6", "linked_7", "designs_8", "large_9"])
def test_released_results_with_groups_and_a_surface_a_link_or_a_design_give_their_answers(name):
    stored = pickle.loads(lzma.decompress(FILES[0].with_name(f"{name}.pickle.xz").read_bytes()))
    for result, expected in zip(stored["results"], stored["answers"], strict=True):
        for key, value in grouped_answers(pickle.loads(result), stored["newdata"]).items():
            np.testing.assert_allclose(value, expected[key], 1e-7, 1e-8, err_msg=key)


@pytest.mark.parametrize("version", [3, 5])
def test_a_released_result_with_fixed_effects_gives_its_answers(version):
    stored = pickle.loads(lzma.decompress(FILES[0].with_name(f"panel_{version}.pickle.xz").read_bytes()))
    for name, value in smooth_answers(pickle.loads(stored["result"]), stored["newdata"]).items():
        np.testing.assert_allclose(value, stored["answers"][name], 1e-7, 1e-8, err_msg=name)


def test_the_pieces_of_a_released_result_open(stored):
    summary, pvalues, test, basis = pickle.loads(stored["pieces"])
    assert summary == stored["reports"]["defaults"] and "<table" in summary.as_html()
    assert (test.hypothesis, test.pvalue) == ("equal to 0", pvalues.zero)
    assert basis == qn.FourierBasis(5)


def names_in(payload):
    """The modules that opening a pickle asks for."""
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(payload)).load()
    return modules


def test_a_new_pickle_names_only_the_package_itself():
    fitted = results(small_survey())
    pieces = fitted["defaults"].summary(), fitted["defaults"].pvalues, fitted["defaults"].test(0), qn.NpqrWarning("")
    modules = names_in(pickle.dumps((fitted, pieces)))
    assert {module for module in modules if module.startswith(("quantreg", "formulaic"))} == {"quantreg_nonpar"}


def test_a_pickle_leaves_out_the_design():
    data = qn.datasets.simulate_growth(20_000, rng=0).assign(unit=np.arange(20_000) % 300)
    result = qn.npqr("height ~ C(unit)", data, var="age", basis=qn.PolynomialBasis(2), taus=0.5, process="none")
    assert len(pickle.dumps(result)) < 20_000 * 300 * 8 / 10


@pytest.mark.parametrize("process", [*PROCESSES, "auto"])
def test_an_opened_result_updates_to_the_same_bits(process):
    result = quiet(survey(), "y ~ g + bs(x, df=4)", process=process, weights=np.arange(1.0, 301))
    for changes in [{"alpha": 0.1}, {"nderivs": 0}, {"rng": 1}, {"taus": 0.4}, {"formula": "y ~ x"}]:
        opened = pickle.loads(pickle.dumps(result))
        np.testing.assert_array_equal(opened.update(**changes).ci, result.update(**changes).ci)


def test_an_old_pickle_opens_in_a_process_that_has_imported_nothing():
    stored = pickle.loads(lzma.decompress(FILES[0].read_bytes()))
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).nobs)"
    run = subprocess.run([sys.executable, "-c", script], input=stored["results"]["defaults"], capture_output=True)
    assert run.stdout.split() == [b"149"], run.stderr


@pytest.mark.parametrize("change", [{"B": 30}, {"rng": 1}, {"taus": [0.2, 0.6]}], ids=str)
def test_an_earlier_smooth_fit_renews_its_estimates_and_draws_together(change):
    stored = pickle.loads(lzma.decompress(FILES[0].with_name("smooth_3.pickle.xz").read_bytes()))
    old = pickle.loads(stored["result"])
    fresh = old.update(data=old._answer.training.data, **change)
    np.testing.assert_array_equal(old.update(**change).ci, fresh.ci)
    for same_draws in (old.update(uniform=True), old.update(process="none")):
        np.testing.assert_allclose(same_draws.point_est, old.point_est, rtol=1e-12)
    assert "Check" in str(fresh) and "Check" not in str(old) and old.check().to_frame().rows[0] > 100
