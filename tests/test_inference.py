"""What the bands, tests and updates promise, through the front door."""

import pickle

import numpy as np
import pytest
from helpers import PROCESSES, assert_same, fit, quiet, survey
from threadpoolctl import threadpool_info

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
DATA = survey()


@pytest.mark.parametrize("process", PROCESSES)
def test_a_uniform_band_excludes_zero_exactly_when_its_test_rejects(process):
    base, verdicts = quiet(DATA, process=process, nderivs=2, average=False, uniform=True, B=199), set()
    p = base.pvalues.zero
    for alpha in (0.005, 0.05, 0.3, 0.5, min(p, 0.5), min(max(p - 0.001, 0.005), 0.5)):
        result = base.update(alpha=alpha)
        lower, upper = result.ci_one_sided[..., 0], result.ci_one_sided[..., 1]
        excludes = (lower > 0).any(), (upper < 0).any(), (result.ci.prod(axis=2) > 0).any()
        assert excludes == tuple(value <= alpha for value in result.pvalues)
        verdicts.update(excludes)
    assert verdicts == {True, False}


@pytest.mark.parametrize("process", PROCESSES)
def test_the_unconditional_band_is_wider(process):
    result = quiet(DATA, process=process, nderivs=0, uniform=True, B=200)
    assert (np.diff(result.ci) > np.diff(result.update(se="conditional").ci)).all()


@pytest.mark.parametrize("process", PROCESSES)
def test_draws_are_shared_across_levels_and_match_the_standard_errors(process):
    result = quiet(survey(2000), process=process, taus=[0.5, 0.52], B=300, se="conditional")
    assert np.corrcoef(result.draws[0])[0, 1] > 0.8
    np.testing.assert_allclose(result.draws.std(axis=2), result.std_error, rtol=0.15)


@pytest.mark.parametrize("process", PROCESSES)
def test_one_seed_gives_one_result_and_no_global_state_changes(process):
    quiet(DATA)
    state, blas = pickle.dumps(np.random.get_state()), threadpool_info()  # noqa: NPY002
    a, b = (quiet(DATA, process=process, rng=rng) for rng in (3, np.random.default_rng(3)))
    np.testing.assert_array_equal(a.draws, b.draws)
    assert not np.allclose(a.draws, quiet(DATA, process=process, rng=None).draws)
    assert pickle.dumps(np.random.get_state()) == state and threadpool_info() == blas  # noqa: NPY002


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("basis", [qn.PolynomialBasis(3), qn.FourierBasis(5, 30), qn.IndicatorBasis()])
def test_every_process_serves_every_basis(process, basis):
    data = survey(1500).assign(w=lambda d: d.w.round())
    options = {"basis": basis, "nderivs": 0, "average": False, "controls": "cell_mean", "B": 100}
    result, analytic = quiet(data, process=process, **options), quiet(data, process="gaussian", **options)
    assert np.mean(result.std_error / analytic.std_error) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "changes",
    [
        {"alpha": 0.1, "uniform": True},
        {"nderivs": 0, "average": False, "rearrange": "both"},
        {"taus": [0.4]},
        {"basis": None},
        {"process": "gbootstrap", "rng": 5},
        {"formula": "y ~ x", "weights": np.arange(1, 301)},
        {"cluster": "g"},
        {"data": survey(seed=1)},
    ],
)
def test_update_equals_a_fresh_call(changes):
    fresh = quiet(**{"data": DATA, **changes})
    np.testing.assert_array_equal(quiet(DATA).update(**changes).ci, fresh.ci)


def test_own_loadings_reproduce_a_functional():
    result = quiet(DATA, nderivs=0, average=False, process="pivotal")
    assert_same(result.update(load=result.load), result)
    np.testing.assert_allclose(result.update(load={"x": 1}).point_est[0], result.coefficients.loc["x"])
    np.testing.assert_allclose(result.update(load={"x": 1}).std_error[0], result.coefficient_bands("x").std_error)


def test_rearranged_estimates_and_bands_are_monotone():
    raw = quiet(DATA.assign(y=-DATA.y), nderivs=0, average=False, taus=np.arange(1, 20) / 20)
    assert (np.diff(raw.point_est, axis=1) < 0).any() and (np.diff(raw.point_est, axis=0) > 0).any()
    result = raw.update(rearrange="both_decreasing")
    for surface in (result.point_est, result.ci, result.ci_one_sided):
        assert (np.diff(surface, axis=1) >= 0).all() and (np.diff(surface, axis=0) <= 0).all()
    assert (np.diff(result.predict(DATA), axis=1) >= 0).all()
    np.testing.assert_array_equal(raw.update(rearrange=True, process="none").point_est, np.sort(raw.point_est))


def test_no_process_means_no_inference():
    result = quiet(DATA, process="none")
    assert result.std_error is result.ci is result.ci_one_sided is result.pvalues is result.draws is None
    with pytest.raises(ValueError, match="process='none'"):
        result.test("linear")


def test_unbounded_gradient_problems_are_counted():
    result, said = fit(survey(60), process="gbootstrap", taus=[0.05, 0.5], B=100, cluster=np.arange(60) // 2)
    assert "unbounded" in said and "Unbounded" in result.summary() and np.isfinite(result.ci).all()


def test_analytic_processes_warn_in_small_samples_and_auto_avoids_them():
    assert "under-cover" in fit(DATA, process="pivotal")[1]
    small, large = fit(DATA, process="auto"), fit(survey(20_000), process="auto")
    assert (small[0].process, small[1], large[0].process, large[1]) == ("calibrated", "", "gaussian", "")


@pytest.mark.parametrize("basis", [qn.IndicatorBasis(), qn.BSplineBasis(n_intervals=3, degree=1), None])
def test_shapes_with_and_without_derivatives(basis):
    data = survey(3000).assign(w=lambda d: d.w.round() // 2)
    noise = np.random.default_rng(0).normal(size=3000)
    for curve, kept in [
        (data.w**2, {"increasing", "convex"}),
        (-data.w, {"decreasing", "convex", "concave", "linear"}),
    ]:
        result = quiet(data.assign(y=curve + noise), basis=basis, nderivs=0, B=199)
        shapes = ["increasing", "decreasing", "convex", "concave", "linear"]
        assert {shape for shape in shapes if result.test(shape).pvalue > 0.01} == kept


def test_a_straight_line_is_linear_by_construction():
    assert quiet(DATA, basis=qn.PolynomialBasis(1)).test("linear").pvalue == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": "bootstrap"}, "process must be one of"),
        ({"nderivs": -1}, "nderivs"),
        ({"nderivs": 1.5}, "nderivs"),
        ({"nderivs": 4}, "nderivs=3 or less"),
        ({"basis": qn.IndicatorBasis(), "data": DATA.round()}, "Use nderivs=0"),
        ({"basis": "bspline"}, "basis must be"),
        ({"basis": qn.BSplineBasis}, "basis must be"),
        ({"alpha": 0}, "alpha"),
        ({"B": 5}, "Use B=19"),
        ({"B": 2.5}, "B must be"),
        ({"se": "robust"}, "se must be"),
        ({"se": "unconditional", "average": False}, "averages over the sample only"),
        ({"rearrange": True}, "nderivs=0"),
        ({"rearrange": "var", "nderivs": 0}, "average=False"),
        ({"controls": "mean"}, "controls"),
        ({"controls": {"z": 1}}, "not a control"),
        ({"controls": {"g": "d"}}, "has not seen"),
        ({"controls": {"w": 1}}, "Use at="),
        ({"controls": "cell_mean", "at": [1.234]}, "cell_mean"),
        ({"at": []}, "at must"),
        ({"at": [np.nan]}, "at must be finite"),
        ({"load": np.ones(3)}, "load must have"),
        ({"load": np.ones(9), "at": 1}, "load replaces"),
        ({"process": "pivotal", "cluster": "g"}, "'gaussian', 'wbootstrap'"),
        ({"weights": [1, 2]}, "weights must be"),
        ({"rng": "seed"}, "rng"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"var": ["w"]}, "var must"),
        ({"var": "y"}, "other than var"),
        ({"data": DATA.to_numpy()}, "data must be"),
        ({"formula": None}, "formula must"),
        ({"formula": "y ~ x +"}, "formula"),
        ({"formula": "y ~ log(x)"}, r"'log\(x\)' is infinite or undefined"),
        ({"formula": "y ~ C(w)", "data": DATA.round()}, "no derivative"),
        ({"formula": "y ~ I(x.rank())", "nderivs": 0, "average": False}, "other rows"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quiet(**{"data": DATA, **options})


def test_an_average_over_given_values_has_no_unconditional_error():
    with pytest.raises(ValueError, match="averages over the sample only"):
        quiet(survey(), at=[2, 5], se="unconditional")


def test_unbounded_draws_on_a_sparse_design_raise_no_warning_of_numpy():
    data = survey(120).assign(unit=np.arange(120) // 4, wave=np.arange(120) % 4)
    _, warned = fit(data, "y ~ x + C(unit)", process="gbootstrap", taus=[0.05, 0.9], cluster="wave", B=40)
    assert "were unbounded" in warned
