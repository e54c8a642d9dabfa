"""Run each notebook in a process of its own."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbdev.test
import pytest

from support import NO_INDIA, have_india

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)

# Most notebooks spend longer on these imports than on their cells, so each is forked from a process that has them.
FORKS = multiprocessing.get_context("forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else None)
FORKS.set_forkserver_preload(
    ["nbdev.test", "pandas", "scipy.stats", "scipy.interpolate", "numba", "formulaic", "matplotlib.figure", "pytest"]
)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: str(path.relative_to(NBS)))
def test_notebook(path):
    with ProcessPoolExecutor(1, FORKS) as pool:
        passed, _ = pool.submit(nbdev.test.test_nb, path, skip_flags=[] if have_india() else ["india"]).result()
    assert passed, f"see the failing cell with: nbdev-test --flags india {path}"
    if not have_india() and any("#| india\n" in cell["source"] for cell in code_cells(path)):
        pytest.skip(f"its other cells passed, but {NO_INDIA}")


def test_tutorials_are_stored_with_their_outputs():
    tutorials = [path for path in NOTEBOOKS if path.parent.name == "tutorials"]
    assert tutorials and all(any(cell["outputs"] for cell in code_cells(path)) for path in tutorials)
