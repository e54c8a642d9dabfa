"""Curves over a day, a year or a compass."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, fit, quiet

import quantreg_nonpar as qn

CURVES = {"basis": None, "process": "auto", "nderivs": 0, "average": False}
both = pytest.mark.parametrize("smooth", [False, True], ids=["series", "smooth"])


def daily(hour):
    return np.sin(np.pi * hour / 12) + 0.5 * np.cos(np.pi * hour / 6 + 1)


def hours(n=1200, seed=0):
    rng = np.random.default_rng(seed)
    w, x = 24 * rng.random(n), rng.normal(size=n)
    y = daily(w) + x + (0.5 + 0.2 * np.cos(np.pi * w / 12)) * rng.normal(size=n)
    return pd.DataFrame({"w": w, "x": x, "y": y, "g": np.arange(n) % 2})


def assert_ends_meet(result, start=0, period=24):
    for k in (0, 1):
        ends = result.update(at=[start, start + period * (1 - 1e-7)], nderivs=k, uniform=False)
        scale = np.abs(result.update(nderivs=k, process="none").point_est).max()
        np.testing.assert_allclose(ends.point_est[0::2], ends.point_est[1::2], atol=1e-4 * scale)
        if ends.std_error is not None:
            np.testing.assert_allclose(ends.std_error[0::2], ends.std_error[1::2], rtol=0.01)


@both
def test_curves_meet_and_follow_the_truth(smooth):
    result, notes = fit(hours(), "y ~ x", period=24, smooth=smooth, controls={"x": 0}, **CURVES)
    assert_ends_meet(result)
    assert np.abs(result.point_est[:, 1] - daily(result.var_unique)).max() < 0.2 and notes == ""
    points = np.array([-1, 0, 7, 23.9, 24, 55])
    values = [result.update(at=points + step).point_est for step in (-1e-3, 1e-3)]
    np.testing.assert_allclose(result.update(at=points, nderivs=1).point_est, (values[1] - values[0]) / 2e-3, atol=1e-4)
    assert result.update(at=points).var_unique.tolist() == points.tolist()
    assert result.test("flat").pvalue < 0.05 and result.check().passed
    assert result.plot("curves").lines[0].get_xdata()[[0, -1]].tolist() == [0, 24]
    plt.close("all")


@pytest.mark.parametrize(
    "options",
    [
        {"basis": qn.BSplineBasis([3, 8, 12, 20])},
        {"basis": qn.BSplineBasis([3, 8, 12, 17, 20]), "smooth": True},
        {"basis": qn.BSplineBasis(n_intervals=5, degree=2)},
        {"basis": qn.FourierBasis(5)},
        {"by": "g"},
        {"by": "g", "smooth": True, "formula": "y ~ s(x)"},
        {"formula": "exp(y) ~ x", "link": "log", "smooth": True},
        {"formula": "y ~ x | g"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
def test_the_ends_meet_with_other_options_and_in_files(options, tmp_path):
    result = quiet(hours(600), **{"formula": "y ~ x", "period": 24} | CURVES | options)
    assert_ends_meet(result)
    result.save(tmp_path / "day.npqr")
    for back in (qn.load(tmp_path / "day.npqr"), pickle.loads(pickle.dumps(result))):
        assert str(back) == str(result)
        np.testing.assert_allclose(back.predict(hours(5).assign(w=lambda d: d.w - 48)), result.predict(hours(5)))


@pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
def test_the_ends_meet_after_a_series_correction():
    data = hours(3000).assign(y=lambda d: d.y - d.x + 30 * (d.x > 1.5 * np.cos(np.pi * (d.w - 3) / 12)))
    result = quiet(data, "y ~ 1", period=24, smooth=True, **CURVES)
    assert "a series fit corrected" in result.summary()
    assert_ends_meet(result)


@both
def test_values_wrap_and_dates_and_times_are_hours(smooth):
    data, asked = hours(600).assign(w=lambda d: (d.w * 4 // 1) / 4), CURVES | {"smooth": smooth, "process": "none"}
    expected, days = quiet(data, "y ~ x", period=24, **asked), np.arange(600) % 300
    assert_same(quiet(data.assign(w=data.w + 24 * (days - 9)), "y ~ x", period=24, **asked), expected)
    clock = pd.Timestamp("2023-04-01") + pd.to_timedelta(
        data.w + 24 * np.where(days % 2, days % 150, days % 99 + 230), "h"
    )
    zoned = clock.dt.tz_localize("Europe/Berlin")  # in summer and in winter time
    for w, period in [(clock, "24h"), (zoned, pd.Timedelta(days=1)), (clock.dt.time, 1)]:
        result = quiet(data.assign(w=w), "y ~ x", period=period, **asked)
        assert_same(result, expected, tol=1e-4)
        np.testing.assert_allclose(result.predict(data.assign(w=w)), expected.predict(data), atol=1e-3)
        assert_same(result.update(at=result.var_unique), result)


@both
@pytest.mark.parametrize("count", [2, 3, 4, 7, 12])
def test_a_few_values_stay_as_they_were_written(smooth, count):
    data = hours().assign(w=lambda d: d.w * count // 24 + 1, y=lambda d: d.w % 3 + d.x / 3)
    result = quiet(data, "y ~ 1", period=count, smooth=smooth, taus=0.5, **CURVES)
    assert result.var_unique.tolist() == list(range(1, count + 1))
    np.testing.assert_allclose(result.point_est[:, 0], result.var_unique % 3, atol=0.2)


def test_a_doubtful_period_and_a_gap_are_warned_of():
    data, asked = hours(300), CURVES | {"process": "none"}
    dates = data.assign(w=pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * data.w, "h"))
    assert "counts days" in fit(dates, "y ~ x", period=24, **asked)[1]
    assert "spans only 7%" in fit(data, "y ~ x", period=360, **asked)[1]
    assert "extrapolating at 1 of 2" in fit(data[data.w.between(6, 20)], "y ~ x", period=24, at=[2, 36], **asked)[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"smooth": True, "shape": "increasing"}, "Leave out shape or period"),
        ({"rearrange": "both"}, "monotone"),
        ({"basis": qn.PolynomialBasis(3)}, "cannot repeat"),
        ({"basis": qn.FourierBasis(3, period=10)}, "does not divide"),
        ({"basis": qn.BSplineBasis([0, 24])}, "is a constant"),
        ({"formula": "y ~ x * w"}, "would not repeat"),
        ({"formula": "y ~ s(w, x)"}, "would not repeat"),
        ({"period": "1D"}, "holds numbers"),
        ({"period": 1e-14}, "too small"),
        ({"var": "g", "period": 1}, "whole periods apart"),
    ],
)
def test_what_cannot_repeat_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        quiet(hours(200), **{"formula": "y ~ x", "period": 24} | CURVES | options)


def test_the_regressor_and_the_explorer_take_a_period():
    data = hours(500).assign(day=np.arange(500))
    model = qn.QuantileSplineRegressor(var="w", period=24, time="day").fit(data[["w", "x", "day"]], data.y)
    expected = qn.curves("y ~ x", data, var="w", taus=0.5, period=24, time="day", process="none")
    np.testing.assert_allclose(model.predict(data[["w", "x", "day"]]), expected.predict(data)[0.5])

    app = qn.explore(data, "y ~ x", var="w", period=24, process="none", nderivs=0, average=False)
    for basis in app._inputs["basis"]._options_values:
        app._inputs["basis"].value = basis
        assert_ends_meet(app.result)
    assert "period=24" in app.code


@pytest.mark.parametrize(("period", "first"), [(365.25, "Jan"), (7, "Mon"), (1, "00:00")])
def test_the_axis_of_a_cycle_names_no_year_or_date(period, first):
    data = hours(400).assign(w=pd.Timestamp("2018-01-01") + pd.to_timedelta(np.linspace(0, 3 * period, 400), "D"))
    ax = quiet(data, "y ~ 1", period=period, smooth=True, **CURVES).plot()
    ax.figure.canvas.draw()
    ticks = [tick.get_text() for tick in ax.get_xticklabels()]
    assert ticks[0] == ticks[-1] == first and not ax.xaxis.get_offset_text().get_text()
    plt.close("all")
