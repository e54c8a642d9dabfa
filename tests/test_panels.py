"""Fixed effects: against HiGHS and against dummies, with every option, and on bad input."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import linprog
from scipy.stats import norm

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
LINE, TAUS = qn.PolynomialBasis(1), [0.1, 0.25, 0.5, 0.8]


def panel(units=60, rows=9, seed=0, balanced=False):
    rng = np.random.default_rng(seed)
    unit = rng.permutation(np.repeat(np.arange(units), rows if balanced else rng.integers(1, 2 * rows, units)))
    effect, n = rng.normal(size=units), len(unit)
    w, x = rng.random(n) + 0.2 * norm.cdf(effect)[unit], rng.normal(size=n)
    y = 3 + effect[unit] + w + x / 2 + (0.5 + w) * rng.normal(size=n)
    columns = {"y": y, "w": w, "x": x, "unit": unit, "arm": unit % 2, "year": rng.integers(0, 4, n)}
    return pd.DataFrame(columns | {"mass": rng.uniform(0.3, 3, n), "town": unit // 2})


def fit(data, formula="y ~ x | unit", **options):
    return qn.npqr(formula, data, **{"var": "w", "basis": LINE, "process": "none", "rng": 0} | options)


def highs(X, unit, y, tau, weights):
    design = sparse.hstack([sparse.csr_array(X), sparse.csr_array((np.ones(len(y)), (np.arange(len(y)), unit)))])
    dual = linprog(-y, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=np.outer(weights, [tau - 1, tau]))
    assert dual.status == 0
    return -dual.fun


OUTCOMES = {
    "normal": lambda y, rng: y,
    "cauchy": lambda y, rng: y + rng.standard_cauchy(len(y)),
    "rounded": lambda y, rng: y.round(),
    "binary": lambda y, rng: 1.0 * (y > 4),
    "zero-heavy": lambda y, rng: np.exp(y / 2) * (rng.random(len(y)) < 0.3),
    "uneven": lambda y, rng: y * np.exp(2 * rng.normal(size=len(y))),
}


def check_against_highs(outcome, units, rows, seed):
    rng = np.random.default_rng([seed, units, rows])
    data = panel(units, rows, seed, balanced=seed % 4 == 3)
    data["y"] = OUTCOMES[outcome](data.y.to_numpy(), rng)
    data["mass"] = [np.ones(len(data)), rng.exponential(size=len(data)), rng.integers(1, 4, len(data))][seed % 3]
    if seed % 2:
        data = data.assign(w=(4 * data.w).round(), x=1.0 * (data.x > 1.5))
    result = fit(data, basis=qn.PolynomialBasis(2), taus=TAUS, weights="mass", nderivs=0)
    X, r = np.column_stack([data.x, data.w, data.w**2]), data.y.to_numpy()[:, None] - result.predict(data).to_numpy()
    best = [highs(X, data.unit, data.y.to_numpy(), tau, data.mass) for tau in TAUS]
    np.testing.assert_allclose(result.objective, best, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(data.mass @ (r * (TAUS - 1.0 * (r < 0))), best, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("units", "rows", "seed"), [(8, 4, 0), (150, 2, 1), (5, 150, 2), (100, 8, 3), (200, 6, 4)])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_objective_and_predictions_equal_highs_on_dummies(outcome, units, rows, seed):
    check_against_highs(outcome, units, rows, seed)


def test_a_minimum_that_is_not_unique_is_certified():
    """With nearly a term for each value of w, rounding in the last steps is enough to upset the units' sums."""
    rng = np.random.default_rng(692)
    w = rng.integers(20, size=4000)
    data = pd.DataFrame({"w": w, "y": 2.0 * (w > 10) + rng.normal(size=4000), "unit": rng.integers(200, size=4000)})
    breaks = np.linspace(0, 19, 16)
    result = fit(data, "y ~ 1 | unit", basis=qn.BSplineBasis(breaks=breaks), taus=[0.25, 0.5, 0.75])
    X = BSpline.design_matrix(w, np.pad(breaks, 3, mode="edge"), 3)[:, 1:]
    best = [highs(X, data.unit, data.y.to_numpy(), tau, np.ones(4000)) for tau in result.taus]
    np.testing.assert_allclose(result.objective, best, rtol=1e-9)


def test_weights_that_all_but_underflow_count_for_nothing():
    """A kernel gives such weights, and on the central path they round to zero."""
    data = panel(balanced=True)
    faint = data.index % 10 == 0
    result, kept = fit(data.assign(mass=np.where(faint, 1e-300, 1)), taus=[0.3], weights="mass"), data[~faint]
    best = highs(kept[["x", "w"]].to_numpy(), kept.unit, kept.y.to_numpy(), 0.3, np.ones(len(kept)))
    np.testing.assert_allclose(result.objective, best, rtol=1e-9)


def test_a_point_is_kept_only_if_its_loss_is_lower():
    """The slopes at the two ends cannot tell, and a search that took up a far point might never come back."""
    from quantreg_nonpar._qr.panel_solver import _better, evaluate_point

    part = fit(panel().assign(x=lambda d: np.exp(2 * d.x)))._answer.training._source.problems[0].subpanels[0]
    rng, ones = np.random.default_rng(0), np.ones(len(part.rows))
    for _ in range(100):
        betas = rng.normal(size=(2, 2)) * [[1e6], [30]]
        far, near = (evaluate_point(part.panel, 0.03, ones, beta, part.panel.starts[:-1]) for beta in betas)
        assert _better(far, near) is near and _better(near, far) is near


def test_a_draw_is_the_fit_with_units_reweighted():

    data = panel()
    result = fit(data, process="auto", B=19, nderivs=0, at=[0.2, 0.9], average=False, controls={"x": 1}, debias=True)
    sample, seed = result._answer.training.sample, result._answer.arguments.rng.value
    weights = np.empty(len(data))
    weights[sample.order] = sample.sampling.replicate_weights(seed, 7)
    again = result.update(weights=weights, process="none")
    assert result.process == "wbootstrap"
    np.testing.assert_allclose(result.draws[..., 7], again.point_est - result.point_est, atol=1e-7)


def test_slopes_and_predictions_equal_those_with_dummies():
    data, options = panel(), {"basis": qn.BSplineBasis(n_intervals=3), "weights": "mass", "average": False}
    ours, dummies = fit(data, "y ~ x | year + unit", **options), fit(data, "y ~ x + C(year) + C(unit)", **options)
    np.testing.assert_allclose(ours.point_est, dummies.point_est, atol=1e-7)
    np.testing.assert_allclose(ours.predict(data), dummies.predict(data), atol=1e-7)
    np.testing.assert_allclose(ours.centile(data[data.unit == 0]), dummies.centile(data[data.unit == 0]), atol=1e-5)
    assert len(ours.coefficients) == 1 + 1 + 3 + 5 and "60 units of unit" in str(ours)


@pytest.mark.parametrize("debias", [False, True])
def test_levels_are_at_the_mean_effect_of_units_with_several_rows(debias):
    data = panel()
    result = fit(data, nderivs=0, at=0.5, controls={"x": 1}, weights="mass", debias=debias)
    kept = data[data.groupby("unit").y.transform("size") > 1]
    assert len(kept) < len(data)
    each = result.predict(kept.assign(w=0.5, x=1))
    np.testing.assert_allclose(result.point_est[0], np.average(each, axis=0, weights=kept.mass))
    np.testing.assert_allclose(result.point_est, result.update(data=kept).point_est, atol=0.1 if debias else 1e-8)


def test_singletons_are_counted():
    data = panel()
    with pytest.warns(qn.NpqrWarning, match=f"{(data.unit.value_counts() == 1).sum()} of the 60 units .* one row"):
        assert fit(data).nobs == len(data)


@pytest.mark.parametrize("debias", [False, True])
def test_answers_ignore_order_labels_scale_and_the_effects_themselves(debias):
    data, options = panel(), {"process": "auto", "B": 19, "debias": debias}
    result, rng = fit(data, **options), np.random.default_rng(1)
    changed = data.assign(unit="u" + (97 - data.unit).astype(str), y=1e-6 * (data.y + 1e4 * rng.random(60)[data.unit]))
    other = fit(changed.sample(frac=1, random_state=0), n_jobs=1, **options)
    np.testing.assert_allclose(1e6 * other.ci, result.ci, atol=1e-6)


def test_a_far_outlier_counts_by_its_sign_only():
    data = panel(rows=8, balanced=True)
    near, far = (fit(data.assign(y=data.y.mask(data.index == 0, value))) for value in (1e3, 1e12))
    np.testing.assert_allclose(far.point_est, near.point_est, atol=1e-7)


@pytest.mark.parametrize("slope", [0, 2])
def test_an_outcome_without_noise(slope):
    result = fit(panel().assign(y=lambda d: d.unit + slope * d.w), basis=None, process="auto", B=19, debias=True)
    np.testing.assert_allclose(result.ci, slope, atol=1e-7)


def test_the_default_spline_follows_a_curve_that_the_effects_would_hide():
    data = panel(400, 12, balanced=True)
    data["y"] += 2 * np.sin(9 * data.w) + 20 * data.groupby("unit").w.transform("mean")
    result = fit(data, basis=None, nderivs=0, average=False, taus=0.5)
    assert np.std(result.point_est[:, 0] - result.var_unique - 2 * np.sin(9 * result.var_unique)) < 0.1


@pytest.mark.parametrize(("values", "rows"), [(2, 12), (10**6, 12), (2, 10)])
def test_the_jackknife_removes_most_of_the_bias(values, rows):
    rng, truth = np.random.default_rng(0), 2 * norm.ppf(0.75)
    data = pd.DataFrame({"unit": np.arange(240_000) // rows, "w": rng.integers(0, values, 240_000) / (values - 1)})
    data["y"] = (0.5 + data.w) * rng.normal(size=len(data))
    plain, debiased = (np.ptp(fit(data, "y ~ 1 | unit", debias=d).point_est) - truth for d in (False, True))
    assert plain < -0.05 and abs(debiased) < abs(plain) / 2


def test_controls_that_are_constant_within_units():
    data = panel().assign(size=lambda d: np.sin(d.unit))
    with pytest.warns(qn.NpqrWarning, match="never change within a unit.*size"):
        result = fit(data, "y ~ x + size + C(arm) | unit", nderivs=0, average=False)
    plain = fit(data, nderivs=0, average=False)
    np.testing.assert_allclose(result.point_est, plain.point_est, atol=1e-8)
    np.testing.assert_allclose(result.predict(data), plain.predict(data), atol=1e-8)
    assert "size =" not in str(result)
    with pytest.raises(ValueError, match="'size' never changes"):
        result.update(controls={"size": 1})
    for ask in (lambda: result.predict(data.assign(size=5)), lambda: result.plot(term="size")):
        with pytest.raises(ValueError, match="not identified"):
            ask()
    plt.close("all")


def test_a_stretch_of_the_curve_without_changes_within_units_is_refused():
    lone = pd.DataFrame({"unit": np.arange(100, 130), "w": np.linspace(2.1, 3, 30), "y": 1.0, "x": 0.0, "arm": 2})
    data = pd.concat([panel(), lone], ignore_index=True)
    stretch = {"basis": qn.BSplineBasis([0, 2, 3], degree=1), "average": False}
    assert np.isfinite(fit(data, at=0.5, **stretch).point_est).all()
    for options in (stretch, stretch | {"nderivs": 0}, {"by": "arm", "average": False, "nderivs": 0}):
        with pytest.raises(ValueError, match="not identified|never changes"):
            fit(data, **options)


def test_age_beside_years_and_units_has_no_slope_but_a_curvature():
    data = panel().assign(w=lambda d: d.year + d.unit % 7)
    with pytest.raises(ValueError, match="not identified.*fixed effects"):
        fit(data, "y ~ x | unit + year", basis=qn.PolynomialBasis(2))
    ours = fit(data, "y ~ x | unit + year", basis=qn.PolynomialBasis(2), nderivs=2, weights="mass")
    dummies = ours.update(formula="y ~ x + C(year) + C(unit)")
    np.testing.assert_allclose(ours.point_est, dummies.point_est, atol=1e-8)
    np.testing.assert_allclose(ours.predict(data), dummies.predict(data), atol=1e-7)


@pytest.mark.parametrize("debias", [False, True])
def test_groups_of_whole_units_equal_separate_fits(debias):
    data = panel(rows=8, balanced=True).assign(y=lambda d: d.y + 5 * d.arm)
    options = {"formula": "y ~ 1 | unit", "nderivs": 0, "average": False, "at": [0.3, 0.8], "weights": "mass"}
    both = fit(data, by="arm", debias=debias, **options)
    each = np.vstack([fit(data[data.arm == arm], debias=debias, **options).point_est for arm in (0, 1)])
    np.testing.assert_allclose(both.point_est, each, atol=0.6 if debias else 1e-7)
    assert both.update(basis=None, process="auto", B=39).difference(1, 0).test(0).pvalue < 0.05


def test_groups_that_cross_units_equal_dummies():
    data, options = panel(), {"by": "year", "nderivs": 0, "average": False, "weights": "mass"}
    ours, dummies = (fit(data, f, **options).difference(0, 2) for f in ("y ~ x | unit", "y ~ x + C(unit)"))
    np.testing.assert_allclose(ours.point_est, dummies.point_est, atol=1e-7)


def test_every_question_and_a_pickle():
    data = panel()
    before = data.copy()
    result = fit(data, "y ~ s(x) | unit", basis=None, process="auto", B=39, cluster="town", debias=True, uniform=True)
    curves = result.update(nderivs=0, average=False)
    assert "30 (town)" in str(result) and "jackknife" in result.summary().as_latex()
    assert result.test(-5).pvalue < 0.05 and (curves.quantile_gap(0.75, 0.25).point_est > 0).mean() > 0.9
    assert np.isfinite(result.update(nderivs=0).ci).all() and len(result.coefficient_bands("s(x)"))
    assert all(ax.has_data() for ax in (result.plot(), curves.plot(), curves.plot("heatmap"), curves.plot(term="x")))
    plt.close("all")
    again = pickle.loads(pickle.dumps(result))
    assert str(again) == str(result) and again.predict(data).equals(result.predict(data)) and data.equals(before)
    np.testing.assert_allclose(again.update(B=19).ci, result.update(B=19).ci)
    assert result.update(formula="y ~ x", debias=False).process == "calibrated"


def test_the_explorer_keeps_the_units():
    app = qn.explore(panel(), "y ~ x | unit", var="w", B=19)
    app._inputs["controls"].value = ("x", "year")
    assert "y ~ x + year | unit" in str(app.result)


def notes(data, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(data, *args, **options)
    return " ".join(str(warning.message) for warning in caught)


def test_short_panels_name_the_remedy():
    data = panel(rows=12, balanced=True)
    assert "debias=True" in notes(data) and not notes(data, debias=True)
    assert "beyond tau = 0.05 " in notes(data, debias=True, taus=[0.05, 0.5])
    assert "'y ~ x | unit', and debias=True" in notes(data, "y ~ x + C(unit)")
    assert "too few rows" in notes(panel(rows=2, balanced=True), debias=True, process="auto", B=19)
    assert "far faster: 'y ~ x | unit'" in notes(panel(201, 51, balanced=True), "y ~ C(unit)", taus=0.5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"debias": True}, "after a bar"),
        ("y ~ x | unit", {"smooth": True, "basis": None}, "smooth=False"),
        ("y ~ x | unit", {"process": "gaussian"}, "whole units"),
        ("y ~ x | unit", {"cluster": "year"}, "splits some units"),
        ("y ~ x | unit", {"var": "town"}, "never changes"),
        ("y ~ x | w", {}, "never changes"),
        ("y ~ x | y", {}, "outcome"),
        ("y ~ x | one", {}, "one unit only"),
        ("y ~ x | uint", {}, "no column 'uint'"),
        ("y ~ x |", {}, "only names of columns"),
        ("y ~ x | unit:year", {}, "only names of columns"),
        ("y ~ x | unit | year", {}, "only names of columns"),
        ("y ~ | unit", {}, "outcome ~ 1"),
        ("y ~ x + (1 | unit)", {}, r"y ~ x \| unit"),
        ("y ~ x | pair", {}, "usable rows"),
    ],
)
def test_what_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        fit(panel().assign(one=1, pair=lambda d: d.index.where(d.index > 1, 0)), formula, **options)


def test_missing_and_unseen_units_and_too_many_dummies():
    data = panel()
    with pytest.warns(qn.NpqrWarning, match=r"Dropped 3 of .*\(unit: 3\)"):
        result = fit(data.assign(unit=data.unit.mask(data.index < 3)), "y ~ . - mass - town - arm | unit")
    assert np.isnan(result.predict(data[3:6].assign(unit=np.nan))).all(axis=None)
    with pytest.raises(ValueError, match="units that the fit has not seen.*99"):
        result.predict(data.assign(unit=99))
    with pytest.raises(ValueError, match=r"'y ~ x \| unit'"):
        fit(panel(1200, 2), "y ~ x + C(unit)")


def test_the_fitted_rows_check_the_fit_before_debiasing():
    """Persistent errors draw a unit's rows together, so too few of them lie beyond its true quartiles."""
    rng, unit, year = np.random.default_rng(0), *np.divmod(np.arange(12_000), 12)
    errors = rng.normal(size=(1000, 12)) @ np.linalg.cholesky(0.8 ** np.abs(year[:12] - year[:12, None])).T
    data = pd.DataFrame({"unit": unit, "year": year, "w": rng.random(12_000)})
    data["y"] = rng.normal(size=1000)[unit] + data.w + errors.ravel()
    debiased = fit(data, "y ~ 1 | unit", debias=True, time="year")
    assert (data.y > debiased.predict(data)[0.75]).mean() < 0.2
    assert debiased.check().passed and "failed" not in debiased.summary()
    plain = debiased.update(debias=False)
    pd.testing.assert_frame_equal(debiased.check().to_frame(), plain.check().to_frame())
    points = [[line.get_xydata() for line in own.plot("calibration").lines] for own in (debiased, plain)]
    np.testing.assert_equal(*points)
    plt.close("all")
    assert not debiased.update(data=data.assign(y=data.y + 3 * np.sin(6 * data.w)), time=None).check().passed


def test_a_check_is_shared_by_questions_of_one_fit_and_by_no_other_fit():
    data, line = panel(200, 12), qn.PolynomialBasis(1)
    data["y"] += 3 * np.sin(6 * data.w / data.w.max())
    first = qn.npqr("y ~ x | unit", data, var="w", basis=line, process="none")
    assert not first.check().passed
    assert first.update(nderivs=0).check()._found.shares is first.check()._found.shares
    for changes in ({"taus": [0.4, 0.6]}, {"basis": None}):
        fresh = qn.npqr("y ~ x | unit", data, var="w", process="none", **{"basis": line} | changes)
        pd.testing.assert_frame_equal(first.update(**changes).check().to_frame(), fresh.check().to_frame())
