"""The smooth estimator, as a user meets it. The truths are known."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, ndtri
from truths import TUNING

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("error")
TAUS = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])
FINE = np.linspace(0, 1, 1001)


def truth(w, u, x=0, d=0):
    return 2 * np.log1p(4 * w) + x + d / 2 + (0.4 + 0.4 * w + 0.4 * d) * ndtri(u)


def sample(n=1500, seed=0, quantile=truth, controls=False):
    rng = np.random.default_rng(seed)
    w, u, x, d = np.r_[0, 1, rng.random(n - 2)], rng.random(n), rng.normal(size=n), rng.integers(0, 2, n)
    y = quantile(w, u, x, d) if controls else quantile(w, u)
    return pd.DataFrame({"w": w, "y": y, "x": x, "d": d, "g": np.array(["a", "b"])[d]})


def curves(data, formula="y ~ 1", **options):
    return qn.curves(formula, data, **{"var": "w", "rng": 0, **options})


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=qn.NpqrWarning):
        return function(*arguments, **options)


def on_grid(result, w=FINE, **held):
    return result.predict(pd.DataFrame({"w": w, **held})).to_numpy()


@pytest.fixture(scope="module")
def data():
    return sample(controls=True)


@pytest.fixture(scope="module")
def chart(data):
    return curves(data, "y ~ x + g", controls={"x": 0, "g": "a"})


def test_curves_is_npqr_with_the_defaults_of_a_chart(data, chart):
    options = {"var": "w", "controls": {"x": 0, "g": "a"}, "rng": 0}
    long = qn.npqr("y ~ x + g", data, smooth=True, nderivs=0, average=False, taus=TAUS, **options)
    np.testing.assert_array_equal(long.ci, chart.ci)
    exact = quietly(chart.update, smooth=False, process="none")
    np.testing.assert_array_equal(exact.update(smooth=True, process="auto").ci, chart.ci)
    with pytest.raises(TypeError, match="no argument 'tau'. Use taus"):
        curves(data, tau=0.5)


def test_curves_sees_the_callers_functions(data):
    def twice(x):
        return 2 * x

    one = qn.curves("y ~ x", data, var="w").coefficients.loc["x"]
    np.testing.assert_allclose(qn.curves("y ~ twice(x)", data, var="w").coefficients.iloc[1] * 2, one, rtol=1e-6)


def test_it_is_closer_to_the_truth_than_the_exact_fit(chart):
    exact, true = quietly(chart.update, smooth=False, process="none"), truth(chart.var_unique[:, None], TAUS)
    assert np.abs(chart.point_est - true).mean() < 0.7 * np.abs(exact.point_est - true).mean()


def test_a_control_may_move_the_spread(chart):
    table = chart.coefficient_bands("g")
    true = 0.5 + 0.4 * ndtri(TAUS)
    assert ((table.ci_lower < true) & (true < table.ci_upper)).all() and np.abs(table.point_est - true).max() < 0.2
    gap = chart.quantile_gap(0.9, 0.1)
    np.testing.assert_allclose(gap.point_est, chart.point_est[:, 5] - chart.point_est[:, 1])
    assert chart.update(uniform=True).test("constant").pvalue < 0.01


def test_every_functional_agrees_with_predict(data, chart):
    w, h, held = np.array([0.1, 0.45, 0.8]), 1e-5, {"x": 0, "g": "a"}
    below, here, above = (on_grid(chart, w + step, **held) for step in (-h, 0, h))
    np.testing.assert_allclose(chart.update(at=w).point_est, here)
    np.testing.assert_allclose(chart.update(at=w, nderivs=1).point_est, (above - below) / (2 * h), rtol=1e-6)
    np.testing.assert_allclose(chart.update(at=w, nderivs=2).point_est, (above - 2 * here + below) / h**2, atol=1e-3)
    np.testing.assert_allclose(chart.load @ chart.coefficients, chart.point_est)
    np.testing.assert_allclose(chart.update(load=chart.load).point_est, chart.point_est)

    mean, fitted = chart.update(average=True, controls="typical"), chart.predict(data)
    np.testing.assert_allclose(mean.point_est[0], fitted.mean())
    ahead, behind = (quietly(chart.predict, data.assign(w=data.w + step)) for step in (h, -h))
    np.testing.assert_allclose(mean.update(nderivs=1).point_est[0], (ahead - behind).mean() / (2 * h), rtol=1e-6)
    r = data.y.to_numpy()[:, None] - fitted.to_numpy()
    np.testing.assert_allclose(chart.objective, (r * (TAUS - (r < 0))).sum(axis=0))


def test_cell_means_and_terms_in_w(data):
    data = data.assign(w=data.w.round(1))
    result = quietly(curves, data, "y ~ x + g * w", controls="cell_mean")
    np.testing.assert_allclose(result.point_est, result.predict(data).groupby(data.w).mean())


def test_one_more_level_changes_no_other(data, chart):
    more = quietly(chart.update, taus=[*TAUS, 0.0001, 0.26, 0.999])
    same, wild = np.isin(more.taus, TAUS), data.assign(x=data.x * 1000)
    np.testing.assert_allclose(more.ci[:, same], chart.ci, rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(quietly(more.predict, wild).loc[:, same], quietly(chart.predict, wild), rtol=1e-12)
    np.testing.assert_array_equal(more.centile(data), chart.centile(data))


@pytest.mark.parametrize("n", [30, 200, 3000])
def test_no_row_has_crossing_quantiles(n):
    data = sample(n, quantile=lambda w, u, x, d: w + np.exp(x / 2) * ndtri(u) ** 3 * (1.05 - w), controls=True)
    result = quietly(curves, data, "y ~ x + g", taus=np.linspace(0.005, 0.995, 100), process="none")
    rng = np.random.default_rng(1)
    rows = {"w": rng.uniform(-2, 3, 3000), "x": rng.standard_cauchy(3000), "g": rng.choice(["a", "b"], 3000)}
    assert (np.diff(quietly(result.predict, rows)) >= 0).all() and (np.diff(result.point_est) >= 0).all()


def test_beyond_the_data_curves_go_on_straight(chart):
    with pytest.warns(qn.NpqrWarning, match="extrapolating at 3 of 4.*goes on straight"):
        values = on_grid(chart, [1, 1.2, 1.4, 1.6], x=0, g="a")
    np.testing.assert_allclose(np.diff(values, axis=0) / 0.2, chart.update(nderivs=1, at=[1] * 3).point_est, rtol=1e-8)


def test_centiles_are_continuous_and_near_the_true_ranks(chart):
    fresh = sample(4000, seed=1, controls=True)
    ranks = ndtr((fresh.y - truth(fresh.w, 0.5, fresh.x, fresh.d)) / (0.4 + 0.4 * fresh.w + 0.4 * fresh.d))
    assert np.abs(quietly(chart.centile, fresh) - ranks).mean() < 0.03
    on_curve = fresh[:5].assign(y=chart.update(taus=0.1234).predict(fresh[:5])[0.1234])
    np.testing.assert_allclose(chart.centile(on_curve), 0.1234)
    with pytest.warns(qn.NpqrWarning, match="1 above"):
        assert chart.centile(fresh[:1].assign(y=1e9), beyond="nan").isna().all()


SHAPES = ["increasing", "decreasing", "convex", "concave"]


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x + g"])
@pytest.mark.parametrize("shape", [*SHAPES, *((a, b) for a in SHAPES[:2] for b in SHAPES[2:])], ids=str)
def test_a_shape_holds_everywhere(shape, formula):
    data = sample(400, quantile=lambda w, u, x, d: np.sin(7 * w) + (0.3 + w + d) * ndtri(u), controls=True)
    result = quietly(curves, data, formula, shape=shape, taus=np.linspace(0.01, 0.99, 23), process="none")
    for x in (0, -40, 40):
        values = quietly(on_grid, result, x=x, g="b")
        assert (np.diff(values) >= 0).all()
        for name in np.atleast_1d(shape):
            sign, k = (-1) ** SHAPES.index(name), 1 + SHAPES.index(name) // 2
            assert (sign * np.diff(values, k, axis=0)).min() > -1e-11


def test_a_true_shape_is_quiet_and_a_false_one_warns():
    data = sample()
    shaped, free = curves(data, shape=("concave", "increasing")), curves(data)
    true = truth(free.var_unique[:, None], TAUS)
    assert np.abs(shaped.point_est - true).mean() < 1.1 * np.abs(free.point_est - true).mean()
    assert "increasing and concave, imposed" in shaped.summary()
    for shape in ("decreasing", "convex"):
        with pytest.warns(qn.NpqrWarning, match="The data contradict shape"):
            curves(data, shape=shape, process="none")


def test_tests_do_not_see_the_shape():
    free = curves(sample(quantile=lambda w, u: np.sin(4 * w) + ndtri(u) / 2), nderivs=1)
    shaped = quietly(free.update, shape="increasing")
    assert shaped.point_est.min() > -1e-9 and shaped.pvalues == free.pvalues and free.test("increasing").pvalue < 0.01
    with pytest.raises(ValueError, match=r"was imposed.*update\(shape=None\)"):
        shaped.test("increasing")
    for hypothesis in ("decreasing", "concave", "linear", "constant", 0):
        assert quietly(shaped.test, hypothesis).statistic == pytest.approx(free.test(hypothesis).statistic)


@pytest.mark.parametrize("rounded", [False, True])
def test_units_and_order_change_nothing(data, rounded):
    data = data.round(1) if rounded else data
    other = data.assign(y=1e6 + 1000 * data.y, w=1e-4 * data.w - 3e-4, x=50 * data.x + 7).sample(frac=1, random_state=0)
    one, two = (curves(frame, "y ~ x + g", shape="increasing") for frame in (data, other))
    np.testing.assert_allclose((two.ci - 1e6) / 1000, one.ci, atol=1e-5)
    swapped = curves(data.assign(g=data.g.map({"a": "z", "b": "b"})), "y ~ g + x", shape="increasing")
    np.testing.assert_allclose(swapped.point_est, one.point_est, atol=1e-5)


@pytest.mark.parametrize("wild", [1e4, -1e12, 1e100])
@pytest.mark.parametrize("row", [0, 1, 300])
def test_one_wild_outcome_moves_little(row, wild):
    data = sample(500)
    one, two = curves(data), curves(data.assign(y=data.y.where(data.index != row, wild)))
    assert (np.abs(two.point_est - one.point_est) / one.std_error).max() < 1
    assert np.abs(two.std_error / one.std_error - 1).mean() < 0.15


def test_fine_structure_is_found_once_there_are_rows_enough():
    def wavy(w, u):
        return w + 0.3 * np.sin(100 * w) + ndtri(u)

    def error(n):
        return np.abs(on_grid(curves(sample(n, quantile=wavy), process="none")) - wavy(FINE[:, None], TAUS)).mean()

    assert error(40_000) < 0.04 < 0.15 < error(300)


def test_bands_hold_where_the_form_is_wrong():
    def forked(w, u):
        return w + 0.3 * ndtri(u) + 2 * w * expit(20 * (u - 0.3))

    results = [curves(sample(1000, seed, forked), uniform=True, B=300) for seed in range(25)]
    misses = [(np.abs(r.point_est - forked(r.var_unique[:, None], TAUS)) > np.ptp(r.ci, axis=2) / 2) for r in results]
    assert sum(miss.any() for miss in misses) <= 2


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
@pytest.mark.parametrize("shape", [None, "increasing"])
def test_quantiles_stop_at_a_floor_and_a_cap(formula, shape):
    def censored(w, u, x, d):
        return np.clip(3 * w - 1 + 0.3 * x * (formula != "y ~ 1") + 0.3 * ndtri(u), 0, 1)

    with pytest.warns(qn.NpqrWarning, match="a floor at 0.*a cap at 1"):
        result = curves(sample(3000, quantile=censored, controls=True), formula, shape=shape)
    for x in (-2, 0, 2):
        values = on_grid(result, x=x)
        assert values.min() == 0 and values.max() == 1
        assert np.abs(values - censored(FINE[:, None], TAUS, x, 0)).mean() < 0.015
    assert result.ci.min() == 0 and result.ci.max() == 1


def test_counts_run_through_their_steps():
    rng, w = np.random.default_rng(0), np.linspace(0, 1, 2000)
    with pytest.warns(qn.NpqrWarning) as caught:
        result = curves({"w": w, "y": rng.poisson(np.exp(2 * w))})
    assert any("spread over the gap" in str(warning.message) for warning in caught)
    steps = np.quantile(rng.poisson(np.exp(2 * FINE[::20]), (20_000, 51)), TAUS, axis=0).T
    assert np.abs(on_grid(result, FINE[::20]) - steps).max() < 0.9 and on_grid(result).min() == 0


NOISELESS = {"line": lambda w: 2 * w, "wave": lambda w: np.sin(6 * w), "cube": lambda w: w**3}


@pytest.mark.parametrize(("name", "n"), [*((name, n) for name in NOISELESS for n in (50, 1000)), ("wave", 20_000)])
@pytest.mark.slow
def test_an_outcome_with_no_noise_is_followed(name, n):
    curve = NOISELESS[name]
    result = quietly(curves, sample(n, quantile=lambda w, u: curve(w)))
    assert np.abs(result.ci - curve(result.var_unique)[:, None, None]).max() < 0.01


def test_a_very_skewed_outcome_gives_smooth_curves():
    def skewed(w, u):
        return np.exp(w + 2 * ndtri(u))

    values = on_grid(curves(sample(2000, quantile=skewed)))
    assert np.abs(values / skewed(FINE[:, None], TAUS) - 1)[:, 1:].mean() < 0.15


def test_thirty_rows_give_sensible_curves_and_a_warning():
    for seed in range(10):
        with pytest.warns(qn.NpqrWarning, match="Few rows lie beyond"):
            result = curves(sample(30, seed))
        assert np.abs(result.point_est - truth(result.var_unique[:, None], TAUS)).mean() < 0.45


def test_weights_undo_selection_on_the_outcome():
    data = sample(12_000)
    chance = np.where(data.y > truth(data.w, 0.5), 0.2, 0.6)
    kept = data.assign(weight=1 / chance)[np.random.default_rng(1).random(12_000) < chance]
    plain, weighted = curves(kept), curves(kept, weights="weight", uniform=True)
    true = truth(weighted.var_unique[:, None], TAUS)
    assert ((weighted.ci[..., 0] < true) & (true < weighted.ci[..., 1])).all()
    assert np.abs(weighted.point_est - true).mean() < 0.05 < 0.15 < np.abs(plain.point_est - true).mean()
    np.testing.assert_allclose(curves(kept, weights=kept.weight * 1e6, uniform=True).ci, weighted.ci, atol=1e-6)


def test_copies_in_a_cluster_count_once():
    data = sample(400).assign(id=np.arange(400))
    copies = pd.concat([data] * 8).assign(y=lambda d: d.y + np.linspace(0, 1e-6, 3200))
    once, clustered, naive = (quietly(curves, d, cluster=c) for d, c in [(data, None), (copies, "id"), (copies, None)])
    assert 0.8 < np.median(clustered.std_error / once.std_error) < 1.3
    true = truth(once.var_unique[:, None], TAUS)
    near, far = (np.abs(result.point_est - true).mean() for result in (clustered, naive))
    assert near < 1.5 * np.abs(once.point_est - true).mean() < far


def test_visits_that_run_early_or_late_do_not_bend_the_curves():
    population = TUNING["panel"]
    for seed in range(4):
        data, sampling = population.draw(10_000, np.random.default_rng([seed, 10_000]))
        result = curves(data, "y ~ x + d", nderivs=1, taus=0.5, process="none", **sampling)
        assert np.abs(result.point_est - population.slope(result.var_unique, result.taus)).mean() < 0.15


def test_false_shapes_are_rejected():
    result = curves(sample(2000, quantile=lambda w, u: 0.2 * np.sin(8 * w) + ndtri(u) / 2))
    assert all(result.test(name).pvalue < 0.05 for name in [*SHAPES, "linear"])
    result = curves(sample(2000))
    assert result.test("increasing").pvalue > 0.2 and result.test("concave").pvalue > 0.05


def test_dates_count_in_days(data):
    days = data.assign(w=(data.w * 1000).round())
    dated = curves(days.assign(w=pd.Timestamp("2020-01-01") + pd.to_timedelta(days.w, "D")), nderivs=1)
    np.testing.assert_allclose(dated.ci, curves(days, nderivs=1).ci, atol=1e-8)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("breaks", [[0, 0.2, 0.5, 1], [1e-6, 0.2, 0.5, 1 - 1e-6], [-3, 0.2, 0.5, 2]], ids=str)
def test_basis_sets_the_spline(degree, breaks):
    result = curves(sample(), basis=qn.BSplineBasis(breaks, degree=degree), shape="concave")
    assert len(result.coefficients) == 3 + degree
    assert np.abs(result.point_est - truth(result.var_unique[:, None], TAUS)).mean() < 0.06


@pytest.mark.parametrize("count", [2, 3, 8])
def test_few_values_of_w(count):
    data = sample(1000).assign(w=lambda d: np.floor(d.w.clip(upper=0.99) * count))
    result = curves(data, taus=0.5)
    cells = data.groupby("w").y
    noise = (1.25 * cells.sem()).to_numpy()  # of a cell's own median
    assert (np.abs(result.point_est[:, 0] - cells.median()) < 2.5 * noise).all()
    assert (result.std_error[:, 0] < 1.5 * noise).all()


@pytest.mark.parametrize(
    "options, message",
    [
        *(({"process": name}, "bias of smoothing") for name in ("pivotal", "wbootstrap", "gbootstrap", "calibrated")),
        ({"basis": qn.PolynomialBasis(3)}, "must be None or a BSplineBasis"),
        ({"basis": qn.BSplineBasis(degree=0)}, "degree 1 or more"),
        ({"smooth": False, "shape": "convex"}, "shape needs smooth=True"),
        ({"shape": "rising"}, "shape"),
        ({"shape": ()}, "shape must be"),
        ({"shape": ["convex", "concave"]}, "cannot be both"),
        ({"shape": "convex", "formula": "y ~ g:w"}, "formula has terms in 'w'"),
        ({"taus": 1e-9}, "must lie between"),
        ({"smooth": "yes"}, "smooth"),
        ({"formula": "I(0 * y) ~ 1"}, "is constant"),
        ({"weights": np.r_[np.ones(5), np.full(1495, 1e-9)]}, "needs 10 rows"),
    ],
)
def test_what_cannot_apply_is_refused(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        curves(data, **options)


def test_the_report_says_what_ran(chart):
    text = " ".join(chart.summary().split())
    assert "smooth curves, not the series fit" in text and "degrees of freedom for the location" in text
    assert "Flexibility" not in quietly(chart.update, smooth=False, process="none").summary()
    assert chart.process == "gaussian" and (chart.update(process=chart.process).ci == chart.ci).all()


def test_the_explorer_starts_from_a_smooth_result(chart):
    app = qn.explore(chart.update(shape="increasing"))
    assert app.code.startswith("qn.curves(") and "shape=['increasing']" in app.code
    np.testing.assert_allclose(app.result.point_est, chart.update(shape="increasing").point_est)


def test_the_exact_fit_names_the_smooth_one():
    with pytest.warns(qn.NpqrWarning) as caught:
        curves(sample(150), smooth=False, taus=[0.48, 0.5], basis=qn.BSplineBasis(n_intervals=12), process="none")
    assert any("cross" in str(note.message) and "smooth=True" in str(note.message) for note in caught)


def test_plots_pickles_and_workers(data, chart):
    for kind in ("band", "curves", "chart", "heatmap", "surface"):
        assert chart.plot(kind).has_data()
    assert "τ = 0.5" in chart.update(nderivs=1).plot().get_legend_handles_labels()[1]
    plt.close("all")
    shaped = chart.update(shape="increasing")
    copy = pickle.loads(pickle.dumps(shaped))
    assert str(copy) == str(shaped) and copy.predict(data).equals(shaped.predict(data))
    np.testing.assert_array_equal(copy.update(B=2500, n_jobs=2).ci, shaped.update(B=2500, n_jobs=1).ci)
    large, done = sample(70_000), []
    one, two = (curves(large, n_jobs=count, progress=lambda *counts: done.append(counts)) for count in (1, 2))
    assert (one.ci == two.ci).all() and done[-1] == (1000, 1000)
