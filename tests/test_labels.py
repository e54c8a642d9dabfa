"""Figures and tables in the user's own words."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import quiet, survey
from matplotlib.text import Text

import quantreg_nonpar as qn

LABELS = {"w": "Age (years)", "y": "Pay", "x": "Skill", "g": "Region", "a": "North", "tau": "Rank"}
RAW = re.compile(r"\b[wyxg]\b|τ|\btau\b|= a\b")


@pytest.fixture(scope="module")
def result():
    return quiet(survey(900), "y ~ s(x)", by="g", nderivs=0, average=False, labels=LABELS, taus=np.arange(2, 9) / 10)


def words(axes):
    figure = np.ravel(axes)[0].figure
    found = [text.get_text() for text in figure.findobj(Text)]
    legends = sum(ax.get_legend() is not None for ax in figure.axes)
    plt.close(figure)
    return " | ".join(found), legends


@pytest.mark.parametrize(
    "asked",
    [{"kind": kind} for kind in ("band", "curves", "chart", "heatmap", "surface", "calibration")]
    + [{"kind": kind, "term": "x"} for kind in ("curves", "heatmap", "surface")],
    ids=str,
)
def test_no_raw_name_is_left_in_a_plot_and_panels_share_a_legend(result, asked):
    text, legends = words(result.plot(**asked))
    assert "Pay" in text and not RAW.search(text) and legends <= 1


def test_the_report_uses_labels_and_frames_do_not(result):
    report = str(result).partition("Warnings:")[0].replace("y ~ s(x)", "")
    assert not RAW.search(report) and "North" in report.split("estimate")[1]
    assert all("Age (years)" in text for text in (result.summary().as_html(), result.summary().as_latex()))
    assert list(result.to_frame())[:3] == ["g", "w", "tau"]
    assert "North minus b" in str(result.difference("a", "b"))


@pytest.mark.parametrize(("labels", "error"), [({"ww": "Age"}, ValueError), ({"w": 1}, TypeError), ("Age", TypeError)])
def test_bad_labels_are_refused(result, labels, error):
    with pytest.raises(error, match="labels"):
        result.update(labels=labels)


def test_a_chart_names_every_curve_and_can_drop_its_bands(result):
    banded, bare = result.plot("chart")[0], result.plot("chart", bands=False)[0]
    assert [text.get_text() for text in banded.texts] == [f"{k}0th" for k in range(2, 9)]
    assert len(banded.collections) - len(bare.collections) == 7
    plt.close("all")


def test_surfaces_side_by_side_share_a_view():
    rising, falling = (quiet(survey().assign(y=lambda d, s=s: s * d.y), nderivs=0, average=False) for s in (1, -1))
    a, b = qn.compare([rising, falling], "surface")
    assert (a.azim, a.get_zlim(), a.collections[0].get_clim()) == (b.azim, b.get_zlim(), b.collections[0].get_clim())
    assert a.get_zlabel() == "Quantile of y"
    plt.close("all")
