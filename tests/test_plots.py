"""A plot shows the fit itself, and says where the controls are held."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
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


@pytest.fixture(scope="module")
def firms():
    rng = np.random.default_rng(0)
    w = rng.lognormal(4, 1.5, 600)
    return pd.DataFrame({"w": w, "y": (w + 8) * rng.lognormal(0, 0.4, 600), "g": rng.choice(["a", "b"], 600)})


def chart_of(data, **options):
    return quiet(data, "y ~ 1", **CURVES | {"taus": [0.1, 0.5, 0.9], "basis": qn.PolynomialBasis(1)} | options)


def scales(ax):
    return ax.get_xscale(), ax.get_yscale()


def curves_are_whole(ax):
    low, high = ax.get_ylim()
    return all(low < np.min(line.get_ydata()) and np.max(line.get_ydata()) < high for line in ax.lines)


def test_skewed_data_get_logarithmic_axes_with_plain_numbers(firms):
    ax = chart_of(firms).plot()
    assert scales(ax) == ("log", "log") and curves_are_whole(ax)
    for labels, ticks in ((ax.get_xticklabels(), ax.get_xticks()), (ax.get_yticklabels(), ax.get_yticks())):
        assert len(ticks) >= 3 and [float(label.get_text().replace(",", "")) for label in labels] == list(ticks)
    assert np.diff(np.log(ax.lines[0].get_xdata())).max() < 0.04
    ax.set_yscale("linear")
    assert np.ptp(np.diff(ax.get_yticks())) == 0 and curves_are_whole(ax)


def test_even_data_dates_slopes_and_differences_stay_linear(firms):
    assert scales(chart_of(firms.assign(w=firms.w.rank(), y=firms.y.rank())).plot()) == ("linear", "linear")
    dated = firms.assign(w=pd.Timestamp("1970-01-01") + pd.to_timedelta(firms.w, "D"))
    assert scales(chart_of(dated).plot()) == ("linear", "log")
    grouped = chart_of(firms, by="g")
    assert scales(grouped.update(nderivs=1).plot()) == scales(grouped.difference("a", "b").plot()) == ("log", "linear")


def test_zeros_stay_in_view(firms):
    data = firms.assign(y=(firms.y / 30).round())
    ax = chart_of(data).plot()
    assert (data.y == 0).mean() > 0.03 and ax.get_yscale() == "symlog"
    assert ax.get_ylim()[0] < 0 and ax.get_yticks()[0] == 0 and curves_are_whole(ax)


def test_wild_rows_are_counted_and_do_not_flatten_the_curves():
    ax = chart_of(DATA.assign(y=np.r_[1e4, -1e4, DATA.y[2:]])).plot()
    ax.figure.canvas.draw()
    assert np.ptp(ax.get_ylim()) < 1.2 * np.ptp(DATA.y) and ax.artists[0].note.get_text() == "2 rows out of view"
    ax.set_ylim(-2e4, 2e4)
    ax.figure.canvas.draw()
    assert ax.artists[0].note.get_text() == ""


def test_a_few_given_rows_are_all_in_view():
    ax = chart_of(DATA).plot(data=pd.DataFrame({"w": [1, 2, 3], "y": [1, 2, 90]}))
    assert ax.get_ylim()[1] > 90 and ax.get_yscale() == "linear"


def test_a_flaring_band_runs_off_the_plot():
    rng = np.random.default_rng(0)
    w = rng.normal(size=400)
    data = pd.DataFrame({"w": w, "y": rng.normal(size=400)})
    result = chart_of(data, taus=0.5, basis=qn.PolynomialBasis(6), at=np.r_[np.linspace(-1, 1, 20), 3])
    ax = result.plot("curves")
    assert np.ptp(ax.get_ylim()) < 0.7 * np.ptp(result.ci) and curves_are_whole(ax)
    assert ax.get_ylim()[0] < result.ci[:-1].min() and result.ci[:-1].max() < ax.get_ylim()[1]


def test_the_callers_scale_limits_and_earlier_plot_are_kept(firms):
    result, (limited, scaled, used) = chart_of(firms), plt.subplots(3)[1]
    limited.set(xlim=(0, 50), ylim=(80, 0))
    scaled.set_yscale("asinh")
    used.plot([-5, 1], [-900, 1])
    for ax in (limited, scaled, used):
        result.plot(ax=ax)
    assert (limited.get_xlim(), limited.get_ylim()) == ((0, 50), (80, 0)) and scales(scaled) == ("log", "asinh")
    assert scales(limited) == scales(used) == ("linear", "linear") and curves_are_whole(used)


def test_panels_share_scales_and_limits(firms):
    compared = qn.compare([chart_of(firms), chart_of(firms.assign(y=firms.y.rank()))])
    for left, right in (chart_of(firms, by="g").plot("chart"), compared):
        assert scales(left) == scales(right) and left.get_xscale() == "log" and left.get_ylim() == right.get_ylim()
        assert curves_are_whole(left) and curves_are_whole(right)


def test_a_file_and_a_heat_map_get_logarithmic_axes_too(firms, tmp_path):
    result = chart_of(firms, process="gaussian")
    result.save(tmp_path / "firms.npqr")
    assert scales(qn.load(tmp_path / "firms.npqr").plot()) == ("log", "log")
    ax = result.plot("heatmap")
    steps = np.diff(np.log(np.unique(ax.collections[1].get_offsets()[:, 0])))
    assert scales(ax) == ("log", "linear") and np.allclose(steps, steps[0])
