"""Curves by group, and their differences, under both estimators."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import PROCESSES, assert_same, fit, quiet, survey
from scipy.stats import norm

import quantreg_nonpar as qn
from support import highs_minimum

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
both = pytest.mark.parametrize("smooth", [False, True], ids=["series", "smooth"])
AT, CURVES = [2.0, 5.0, 8.0], {"nderivs": 0, "average": False}


def arms(n=900, seed=0):
    """The treated, a third of all, gain w / 5 at the median and have twice the spread."""
    rng = np.random.default_rng(seed)
    w, x, treated = rng.uniform(0, 10, n), rng.normal(size=n), rng.random(n) < 1 / 3
    y = np.sin(w / 2) + x + treated * w / 5 + (1 + treated) / 2 * rng.normal(size=n)
    return pd.DataFrame({"y": y, "w": w, "x": x, "arm": np.where(treated, "treated", "control")})


def by_arm(data, formula="y ~ x", **options):
    return fit(data, formula, **{"by": "arm", "process": "gaussian", "B": 200} | options)


@pytest.fixture(scope="module", params=[False, True], ids=["series", "smooth"])
def chart(request):
    return by_arm(arms(3000), smooth=request.param, basis=None, uniform=True, process="auto", B=None, **CURVES)[0]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("smooth", "basis"),
    [
        (False, qn.BSplineBasis(n_intervals=4)),
        (False, qn.BSplineBasis([0, 3, 10])),
        (False, qn.PolynomialBasis(3)),
        (False, qn.FourierBasis(5)),
        (False, None),
        (True, qn.BSplineBasis(n_intervals=6)),
        (True, None),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_without_controls_by_equals_separate_fits(smooth, basis, weighted):
    data = arms().assign(mass=lambda d: 1 + (d.x > 0) + 5 * (d.arm == "treated"))
    options = {"smooth": smooth, "basis": basis, "at": AT, "weights": "mass" if weighted else None, **CURVES}
    together = by_arm(data, "y ~ 1", **options)[0]
    apart = [by_arm(rows, "y ~ 1", by=None, **options)[0] for _, rows in data.groupby("arm")]
    np.testing.assert_allclose(together.point_est, np.vstack([one.point_est for one in apart]), atol=1e-6)
    np.testing.assert_allclose(together.objective, sum(one.objective for one in apart), rtol=1e-8)
    if not smooth:
        np.testing.assert_allclose(together.std_error, np.vstack([one.std_error for one in apart]), rtol=1e-5)


def test_smooth_groups_of_very_different_sizes_and_floors_equal_separate_fits():
    data = pd.concat([arms(6000).assign(arm="large"), arms(150, 1).assign(arm="small", y=lambda d: d.y.clip(0))])
    options = {"smooth": True, "basis": None, "at": AT, "taus": [0.02, 0.33], "process": "none", **CURVES}
    together = by_arm(data, "y ~ 1", **options)[0]
    apart = [by_arm(rows, "y ~ 1", by=None, **options)[0] for _, rows in data.groupby("arm")]
    np.testing.assert_allclose(together.point_est, np.vstack([one.point_est for one in apart]), atol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ arm * x", "y ~ C(arm) + x:C(arm)"])
def test_controls_are_shared_unless_the_formula_crosses_them(formula):
    data = arms(300)
    result, notes = by_arm(data, formula, basis=qn.PolynomialBasis(2))
    own = (data.arm == "treated").to_numpy()[:, None]
    powers, x = np.vander(data.w, 3), data[["x"]].to_numpy()
    X = np.hstack([powers * own, powers * ~own, x, *[x * own] * ("arm" in formula)])
    np.testing.assert_allclose(result.objective, [highs_minimum(X, data.y.to_numpy(), tau) for tau in result.taus])
    assert "collinear" not in notes


def test_bands_hold_the_true_curves_and_differences(chart):
    table = chart.to_frame()
    treated, scores = table.arm == "treated", norm.ppf(table.tau)
    truth = np.sin(table.w / 2) + arms(3000).x.mean() + treated * table.w / 5 + (1 + treated) / 2 * scores
    assert truth.between(table.ci_lower, table.ci_upper).all()

    gap = chart.difference("treated", "control")
    truth = gap.var_unique[:, None] / 5 + norm.ppf(gap.taus) / 2
    assert gap.test(truth).pvalue > 0.05 and gap.test(0).pvalue < 0.01 and gap.test("constant").pvalue < 0.05
    assert gap.test("increasing").pvalue > 0.05 > gap.test("decreasing").pvalue and gap.test("linear").pvalue > 0.05
    slope = gap.update(nderivs=1, average=True)
    assert ((slope.ci[..., 0] < 0.2) & (slope.ci[..., 1] > 0.2)).all() and slope.std_error.max() < 0.08
    np.testing.assert_allclose(chart.coefficient_bands().point_est, 1, atol=0.06)


@pytest.mark.parametrize("asked", [{}, {"nderivs": 1}, {"nderivs": 1, "average": True}, {"average": True}])
def test_a_difference_is_that_of_the_rows_and_of_their_draws(chart, asked):
    result = chart.update(process="gaussian", B=50, **asked)
    gap, back = result.difference("treated", "control"), result.difference("control", "treated")
    (control, treated), (first, second) = np.split(result.point_est, 2), np.split(result.draws, 2)
    np.testing.assert_allclose(gap.point_est, treated - control, atol=1e-10)
    np.testing.assert_allclose(back.ci, -gap.ci[..., ::-1], atol=1e-9)
    if not asked.get("average"):
        np.testing.assert_allclose(gap.draws, second - first, atol=1e-10)


def test_rows_run_through_the_groups_on_one_grid(chart):
    table = chart.to_frame()
    assert list(table)[:3] == ["arm", "w", "tau"] and list(chart.difference("treated", "control").to_frame())[0] == "w"
    assert table.arm[::3].tolist() == ["control"] * 100 + ["treated"] * 100
    np.testing.assert_array_equal(table.w[::3], np.tile(chart.var_unique, 2))
    np.testing.assert_allclose(chart.load @ chart.coefficients, chart.point_est, atol=1e-8)
    assert list(chart.quantile_gap(0.75, 0.25))[:2] == ["arm", "w"]


def test_predictions_and_centiles_follow_the_group(chart):
    rows = chart.to_frame()[::3].assign(x=arms(3000).x.mean()).sample(frac=1, random_state=0)
    np.testing.assert_allclose(chart.predict(rows), chart.point_est[rows.index // 3], atol=1e-8)
    new = arms(6000, 1)
    below = (chart.centile(new) <= 0.25).groupby(new.arm).mean()
    np.testing.assert_allclose(below, 0.25, atol=0.04)
    assert chart.predict({"w": [1, 1], "x": [0, 0], "arm": ["treated", None]}).isna().sum(axis=1).tolist() == [0, 3]
    assert chart.predict(new[:0]).shape == (0, 3)
    with pytest.raises(ValueError, match="has not seen: 'placebo'"):
        chart.predict({"w": 1, "x": 0, "arm": "placebo"})
    with pytest.raises(ValueError, match="no column 'arm'"):
        chart.predict({"w": 1, "x": 0})


def test_a_pickled_difference_opens_and_fits_again(chart):
    gap = chart.difference("treated", "control").update(nderivs=1, average=True)
    opened = pickle.loads(pickle.dumps(gap))
    assert str(opened) == str(gap) and "treated minus control" in str(opened)
    assert_same(opened.update(taus=[0.4, 0.6], B=39), gap.update(taus=[0.4, 0.6], B=39))


@both
def test_averages_are_over_the_same_rows(smooth):
    """One curve for all, and older treated: over their own rows the slopes would differ by 1."""
    data = arms(3000).assign(w=lambda d: np.where(d.arm == "treated", 10 * np.sqrt(d.w / 10), d.w))
    data["y"] = 0.3 * data.w**2 + data.x / 3
    result = by_arm(data, "y ~ 1", smooth=smooth, taus=0.5)[0]
    np.testing.assert_allclose(result.point_est, 0.6 * data.w.mean(), atol=0.1)
    gap = result.difference("treated", "control")
    assert abs(gap.point_est) < 0.05
    assert gap.std_error < 1.2 * gap.update(se="conditional").std_error  # the sample's own error cancels


@both
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
def test_a_shock_to_clusters_that_span_the_groups_cancels_in_their_difference(smooth, formula):
    rng, village = np.random.default_rng(0), np.arange(2000) // 20
    data = arms(2000).assign(village=village, y=2 * rng.normal(size=100)[village] + rng.normal(size=2000))
    result = by_arm(data, formula, smooth=smooth, cluster="village", taus=0.5, nderivs=0, B=500)[0]
    assert result.std_error.min() > 0.19  # the shocks alone give a mean an error of 0.2
    assert result.difference("treated", "control").std_error < 0.8 * result.std_error.min()


@pytest.mark.parametrize("process", [*PROCESSES, "auto"])
def test_every_process_gives_about_the_same_error(process):
    gap = by_arm(arms(9000), basis=qn.PolynomialBasis(1), taus=0.5, process=process, B=99)[0].difference(
        "treated", "control"
    )
    textbook = np.sqrt(np.pi / 2 * (1 / 3000 + 0.25 / 6000) / (100 / 12))
    np.testing.assert_allclose(gap.std_error, textbook, rtol=0.3)


@both
@pytest.mark.parametrize(
    "labels", [(False, True), (0, 7), (0.5, 1.5), ("1", "2"), tuple(pd.to_datetime(["2020-01-01", "2021-01-01"]))]
)
def test_any_kind_of_label_serves(smooth, labels):
    data = arms(200)
    expected = by_arm(data, smooth=smooth, B=19)[0].difference("treated", "control")
    result = by_arm(data.assign(arm=data.arm.map(dict(zip(["control", "treated"], labels)))), smooth=smooth, B=19)[0]
    assert result.to_frame().arm.unique().tolist() == list(labels)
    assert_same(result.difference(*labels[::-1]), expected, bands=False)
    with pytest.raises(ValueError, match="has no group 3"):
        result.difference(labels[0], 3)


@both
def test_the_order_of_levels_and_rows_changes_only_the_order_of_the_answer(smooth):
    data = arms(300)
    turned = data[::-1].assign(arm=lambda d: pd.Categorical(d.arm, ["treated", "unused", "control"]))
    a, b = (by_arm(rows, smooth=smooth, at=AT, **CURVES)[0] for rows in (data, turned))
    np.testing.assert_allclose(np.roll(b.point_est, 3, axis=0), a.point_est, atol=1e-6)
    assert b.to_frame().arm.cat.categories.tolist() == ["treated", "control"]


@both
def test_each_group_is_reported_within_its_own_range(smooth):
    data = arms().query("arm == 'control' or w > 4")
    result, notes = by_arm(data, smooth=smooth, **CURVES)
    ends, own = (rows.groupby("arm", observed=True).w.agg(["min", "max"]) for rows in (result.to_frame(), data))
    assert (ends["min"] >= own["min"]).all() and (ends["max"] <= own["max"]).all() and ends["min"]["control"] < 0.5
    assert "extrapolating" not in notes and result.difference("treated", "control").var_unique.min() > 4
    assert "for arm = treated: extrapolating at 1 of 3" in by_arm(data, smooth=smooth, at=AT, **CURVES)[1]
    assert "the average leaves out" in by_arm(data, smooth=smooth)[1]
    with pytest.warns(qn.NpqrWarning, match="for arm = treated: extrapolating"):
        result.predict({"w": [1], "x": [0], "arm": ["treated"]})


@both
def test_groups_that_do_not_overlap_are_described_and_not_compared(smooth):
    data = arms().assign(w=lambda d: d.w + 20 * (d.arm == "treated"))
    result, notes = by_arm(data, smooth=smooth, **CURVES)
    assert "do not all overlap" in notes and "converge" not in notes
    together = by_arm(arms(), smooth=smooth, **CURVES)[0]  # moving a group along w changes none of its quantiles
    np.testing.assert_allclose(result.predict(data), together.predict(arms()), atol=0.05)
    for ask in (lambda: result.difference("treated", "control"), lambda: result.update(average=True)):
        with pytest.raises(ValueError, match="do not overlap: .* for arm = control, and .* for arm = treated"):
            ask()


def test_indicators_and_cell_means_use_the_values_that_a_group_has():
    data = arms().assign(w=lambda d: d.w.round()).query("arm == 'control' or w != 5")
    result = by_arm(data, "y ~ 1", basis=qn.IndicatorBasis(), taus=0.5, **CURVES)[0]
    cells = data.groupby(["arm", "w"]).y
    assert np.all(np.abs(cells.apply(lambda y: y.le(result.predict(data)[0.5][y.index] + 1e-9).mean()) - 0.5) < 0.08)
    assert len(result.point_est) == 21 and 5 not in result.difference("treated", "control").var_unique
    assert result.update(average=True).point_est.shape == (2, 1)

    means = by_arm(data, controls="cell_mean", at=[3, 5], **CURVES)[0]
    rows = means.to_frame()[::3].assign(x=lambda t: t.w.map(data.groupby("w").x.mean()))
    np.testing.assert_allclose(means.point_est, means.predict(rows), atol=1e-9)


def test_shapes_are_imposed_and_tested_in_every_group():
    data = arms().assign(y=lambda d: d.y - np.sin(d.w / 2) + np.where(d.arm == "treated", -0.5, 0.5) * d.w)
    free = by_arm(data, smooth=True, **CURVES)[0]
    assert max(free.test("increasing").pvalue, free.test("decreasing").pvalue) < 0.01
    shaped, notes = by_arm(data, smooth=True, shape="increasing", **CURVES)
    assert "contradict" in notes and np.diff(shaped.point_est.reshape(2, -1, 3), axis=1).min() > -1e-9
    assert shaped.difference("control", "treated").test("increasing").pvalue > 0.05


def test_each_group_is_rearranged_alone_and_a_difference_follows():
    plain = by_arm(arms(200), basis=qn.PolynomialBasis(6), **CURVES)[0]
    result = plain.update(rearrange="both")
    control, treated = (qn.rearrange(rows, "both") for rows in np.split(plain.point_est, 2))
    np.testing.assert_allclose(result.point_est, np.vstack([control, treated]))
    np.testing.assert_allclose(result.difference("treated", "control").point_est, treated - control)


def test_a_group_keeps_its_own_cap_and_rounding_is_none():
    data = arms(1500)
    capped = data.assign(y=data.y.clip(upper=np.where(data.arm == "treated", 4, 1.5)))
    result, notes = by_arm(capped, smooth=True, taus=[0.5, 0.97], controls={"x": 2}, **CURVES)
    assert result.to_frame().groupby("arm", observed=True).ci_upper.max().tolist() == [1.5, 4]
    assert "For arm = control: 'y' has a cap at 1.5" in notes

    rounded = data.assign(y=data.y.round(1)).query("arm == 'treated' or y < 1.05")
    assert by_arm(rounded, smooth=True, taus=0.97, controls={"x": 3}, **CURVES)[0].point_est[:100].max() > 1


@both
def test_small_groups_and_missing_labels_are_pointed_out(smooth):
    data = arms(400).assign(village=np.arange(400) // 4)
    data.loc[:19, "arm"], data.loc[20:24, "arm"] = "rare", None
    notes = by_arm(data, smooth=smooth, cluster="village", **CURVES)[1]
    assert "Dropped 5 of 400 rows with missing values (arm: 5)" in notes
    assert "For arm = rare: The group is tiny" in notes and "For arm = rare: Few clusters: 5" in notes
    data.loc[:16, "arm"] = "control"
    with pytest.raises(ValueError, match="in the group arm = rare: .*(10 rows|degree 3)"):
        by_arm(data, smooth=smooth)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"by": "x"}, ValueError, "limit is 20 groups. If it is continuous"),
        ({"by": "many"}, ValueError, "21 distinct values, and the limit is 20 groups. Merge"),
        ({"by": "w"}, ValueError, "key covariate"),
        ({"by": "y"}, ValueError, "outcome"),
        ({"by": "amr"}, ValueError, "by: there is no column 'amr'"),
        ({"by": ["arm", "many"]}, TypeError, "one column"),
        ({"by": "same"}, ValueError, "one group only"),
        ({"cluster": "arm"}, ValueError, "one cluster"),
        ({"controls": {"arm": "treated"}}, ValueError, "column of by"),
        ({"pair": ("treated", "control")}, TypeError, "no argument 'pair'"),
    ],
)
def test_a_bad_by_is_refused(options, error, message):
    data = arms(100).assign(many=[f"g{k % 21}" for k in range(100)], same="a")
    with pytest.raises(error, match=message):
        by_arm(data, **options)


def test_a_bad_difference_is_refused():
    result = by_arm(arms(100))[0]
    gap = result.difference("treated", "control")
    for ask, message in [
        (lambda: quiet(survey()).difference("a", "b"), "fitted with by="),
        (lambda: result.difference("treated", "treated"), "two different groups"),
        (lambda: result.difference("treated", None), "has no group None. Use two of 'control', 'treated'"),
        (lambda: result.update(load={"x": 1}).difference("treated", "control"), "load"),
        (lambda: gap.update(by=None), "by cannot change"),
        (lambda: gap.update(**CURVES).plot("chart"), "a difference has none"),
        (lambda: gap.plot(term="x"), "not a difference"),
        (lambda: qn.explore(gap), "not their difference"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


def test_twenty_groups_share_a_control():
    data = arms(2000).assign(arm=np.arange(2000) % 20, y=lambda d: d.x + d.arm * d.w / 20)
    data["y"] += np.random.default_rng(1).normal(size=2000) / 2
    result = by_arm(data, smooth=True, basis=None, taus=0.5)[0]
    np.testing.assert_allclose(result.point_est.ravel(), np.arange(20) / 20, atol=0.08)
    assert abs(result.coefficients.loc["x", 0.5] - 1) < 0.04 and len(result.plot().lines) >= 20


def test_plots_overlay_the_groups_or_set_them_apart(chart):
    overlaid = chart.plot()
    assert [text.get_text() for text in overlaid.get_legend().get_texts()[:2]] == ["arm = control", "arm = treated"]
    w, drawn = overlaid.lines[-1].get_data()
    expected = chart.predict({"w": w, "x": np.full(len(w), arms(3000).x.mean()), "arm": ["treated"] * len(w)})
    np.testing.assert_allclose(drawn, expected[0.25], atol=1e-8)

    panels = chart.plot("chart")
    assert [len(ax.collections[0].get_offsets()) for ax in panels] == arms(3000).groupby("arm").size().tolist()
    assert (
        len(chart.plot("heatmap")) == len(chart.plot("surface")) == len(chart.plot("band", ax=plt.subplots(2)[1])) == 2
    )
    with pytest.raises(ValueError, match="ax must be 2 matplotlib Axes"):
        chart.plot("heatmap", ax=plt.subplots()[1])

    gap = chart.difference("treated", "control").update(at=[8, 8.5, 9, 9.5], taus=0.75)
    ax = gap.plot()
    assert ax.get_ylim()[0] < 0 < gap.ci.min() and list(ax.lines[-1].get_ydata()) == [0, 0]
    assert len(qn.compare([chart, gap])) == 2 and qn.explore(chart).result.point_est.shape == (200, 3)
