"""The examples in the public docstrings run, and print what they show."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest

import quantreg_nonpar as qn

OWN = {name: getattr(qn, name) for name in qn.__all__ if name not in ("datasets", "NpqrWarning")}
OWN |= {name: getattr(qn.datasets, name) for name in ("engel", "simulate_growth")}
METHODS = {name: item for name, item in inspect.getmembers(qn.NpqrResult, inspect.isfunction) if name[0] != "_"}

pytestmark = pytest.mark.filterwarnings("error::quantreg_nonpar.NpqrWarning")


def run(item, names):
    """The names that an item's examples leave behind."""
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(item), dict(names), item.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test, clear_globs=False)
    plt.close("all")
    assert attempted and not failed
    return test.globs


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def started():
    return run(qn.NpqrResult, {"qn": qn})


@pytest.mark.parametrize("name", OWN)
def test_a_public_name(name):
    run(OWN[name], {"qn": qn})


@pytest.mark.parametrize("name", METHODS)
def test_a_method(name, started):
    run(METHODS[name], started)
