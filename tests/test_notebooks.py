"""Run each notebook in a process of its own."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support import NO_INDIA, have_india

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: str(path.relative_to(NBS)))
def test_notebook(path):
    command = [str(Path(sys.executable).with_name("nbdev-test")), str(path)]
    run = subprocess.run(command + ["--flags", "india"] * have_india(), capture_output=True, text=True)
    assert run.returncode == 0 and "Success" in run.stdout, run.stdout + run.stderr
    if not have_india() and any("#| india\n" in cell["source"] for cell in code_cells(path)):
        pytest.skip(f"its other cells passed, but {NO_INDIA}")


def test_tutorials_are_stored_with_their_outputs():
    tutorials = [path for path in NOTEBOOKS if path.parent.name == "tutorials"]
    assert tutorials and all(any(cell["outputs"] for cell in code_cells(path)) for path in tutorials)
