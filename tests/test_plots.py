"""A plot shows the fit itself, and says where the controls are held."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import quiet, survey

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
DATA = survey(600).assign(w=lambda d: d.w.round())
CURVES = {"nderivs": 0, "average": False}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", ["chart", "curves"])
@pytest.mark.parametrize("at", [None, [8, 1, 2]])
def test_a_curve_is_the_prediction_on_a_fine_grid(kind, at):
    result = quiet(DATA, taus=0.5, at=at, controls={"x": 1, "g": "b"}, **CURVES)
    ax = result.plot(kind)
    w, drawn = ax.lines[0].get_data()
    assert (w[0], w[-1]) == (result.var_unique.min(), result.var_unique.max()) and np.diff(w).max() < np.ptp(w) / 200
    np.testing.assert_allclose(drawn, result.predict({"w": w, "x": 1, "g": "b"})[0.5])
    assert ax.texts[0].get_text() == "Controls at x = 1, g = b"


@pytest.mark.parametrize("uniform", [False, True])
def test_a_band_is_that_of_the_grid_that_is_drawn(uniform):
    result = quiet(DATA, taus=0.5, at=[1, 9], average=False, uniform=uniform)
    ax = result.plot("curves")
    edge, expected = ax.collections[0].get_paths()[0].vertices[:, 1], result.update(at=ax.lines[0].get_xdata()).ci
    np.testing.assert_allclose(np.unique(edge), np.unique(expected))


@pytest.mark.parametrize(
    "options", [{"basis": qn.IndicatorBasis()}, {"controls": "cell_mean"}, {"formula": "y ~ C(w):x"}]
)
def test_a_curve_with_no_values_in_between_keeps_its_rows(options):
    result = quiet(DATA, taus=0.5, **CURVES, **options)
    np.testing.assert_allclose(result.plot().lines[0].get_ydata(), result.point_est[:, 0])


def test_rearranged_curves_do_not_cross_between_the_rows():
    result = quiet(DATA, taus=np.arange(46, 55) / 100, process="none", **CURVES)
    raw, ordered = ([line.get_ydata() for line in r.plot().lines] for r in (result, result.update(rearrange=True)))
    assert (np.diff(raw, axis=0) > 0).any() and (np.diff(ordered, axis=0) <= 0).all()


def test_a_name_with_a_leading_underscore_keeps_its_legend():
    ax = quiet(DATA.rename(columns={"w": "_w"}), var="_w", average=False, at=[2, 4]).plot("band")
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()[:2]] == ["_w = 2", "_w = 4"]


@pytest.mark.skipif(not shutil.which("dvipng"), reason="needs LaTeX and dvipng")
@pytest.mark.parametrize("kind", ["band", "chart", "heatmap"])
def test_plots_draw_with_tex(kind):
    odd = DATA.rename(columns={"w": "Δ_t %", "x": "a_b"})
    result = quiet(odd, "y ~ a_b", var="Δ_t %", **CURVES)
    with plt.rc_context({"text.usetex": True}):
        ax = result.plot(kind)
        ax.figure.canvas.draw()
    assert r"a\_b" in ax.texts[0].get_text()
