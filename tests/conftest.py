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
