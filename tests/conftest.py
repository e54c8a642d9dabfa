import os
from pathlib import Path

import matplotlib
import pytest

import quantreg_nonpar as qn
from support import NO_INDIA, have_india

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def india():
    if not have_india():
        pytest.skip(NO_INDIA)
    return qn.datasets.india()


@pytest.fixture(scope="session")
def nhanes_folder():
    folder = Path(os.environ.get("QUANTREG_NONPAR_DATA") or "nowhere")
    if not (folder / "DEMO_G.xpt").is_file():
        pytest.skip("the NHANES files are not in the folder named by QUANTREG_NONPAR_DATA")
    return folder


@pytest.fixture(scope="session")
def nhanes(nhanes_folder):
    return qn.datasets.nhanes(nhanes_folder)
