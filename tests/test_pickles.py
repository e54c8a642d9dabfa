"""Results pickled by each release open whole. `pickles/write.py` made the files."""

import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from pickles.write import answers

import quantreg_nonpar as qn

pytestmark = [
    pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning"),
    pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning"),  # the files are from numpy 1
]
FILES = sorted((Path(__file__).parent / "pickles").glob("*.xz"))
CASES = ["defaults", "weights and clusters", "transforms", "dates", "indicators", "load", "own function"]


@pytest.fixture(params=FILES, ids=lambda path: path.name.split(".")[0])
def stored(request):
    return pickle.loads(lzma.decompress(request.param.read_bytes()))


@pytest.mark.parametrize("again", [False, True], ids=["as stored", "pickled again"])
@pytest.mark.parametrize("case", CASES)
def test_a_released_result_gives_its_answers(stored, case, again):
    if case == "own function" and stored["python"] != sys.version_info[:2]:
        pytest.skip("a function is pickled as byte code, for one version of Python")
    result = pickle.loads(stored["results"][case])
    result = pickle.loads(pickle.dumps(result)) if again else result
    assert type(result) is qn.NpqrResult and str(result) == stored["reports"][case]
    found = answers(result, stored["newdata"])
    for question, expected in stored["answers"][case].items():
        for name, value in expected.items():
            if value is None:
                assert found[question][name] is None
            else:
                np.testing.assert_allclose(found[question][name], value, 1e-7, 1e-8, err_msg=f"{question}: {name}")


def test_the_pieces_of_a_released_result_open(stored):
    summary, pvalues, test, basis = pickle.loads(stored["pieces"])
    assert summary == stored["reports"]["defaults"] and "<table" in summary.as_html()
    assert (test.hypothesis, test.pvalue) == ("equal to 0", pvalues.zero)
    assert basis == qn.FourierBasis(5)
