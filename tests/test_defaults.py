"""The default call on awkward covariates and outcomes: sane numbers, or a warning."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, quiet, survey

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
CURVES = {"nderivs": 0, "average": False}


def default(w, y, formula="y ~ 1", **options):
    return fit(pd.DataFrame({"w": w, "y": y}), formula, **{"basis": None, "process": "none"} | options)


def bunched(rng):
    return rng.lognormal(0, 1.5, 1000) * (rng.random(1000) > 0.3)


def visits(rng):
    return np.repeat([0, 6, 12, 18, 24], 200) + rng.normal(0, 0.1, 1000)


@pytest.mark.parametrize(
    ("covariate", "curve", "slope", "noise", "target"),
    [
        (bunched, lambda w: 0.1 * w, lambda w: 0.1, 1, 0.15),
        (bunched, np.log1p, lambda w: 1 / (1 + w), 1, 0.15),
        (lambda rng: -bunched(rng), lambda w: 0.1 * w, lambda w: 0.1, 1, 0.15),
        (visits, lambda w: 0.5 * w, lambda w: 0.5, 3, 0.1),
    ],
)
@pytest.mark.slow
def test_the_average_slope_is_near_the_truth(covariate, curve, slope, noise, target):
    errors = []
    for rng in map(np.random.default_rng, range(60)):
        w = covariate(rng)
        errors.append(default(w, curve(w) + rng.normal(0, noise, 1000), taus=0.5)[0].point_est - np.mean(slope(w)))
    assert np.sqrt(np.mean(np.square(errors))) <= target


def test_the_curve_does_not_swing_between_few_values():
    rng = np.random.default_rng(0)
    w, at = rng.integers(5, 16, 8000), np.linspace(5, 15, 101)
    result, _ = default(w, (80 + 2 * w + rng.normal(0, 10, 8000)).round(), taus=0.95, at=at, **CURVES)
    assert len(result.coefficients) <= 7
    np.testing.assert_allclose(result.point_est[:, 0], 80 + 2 * at + 16.45, atol=2.6)


def test_few_values_get_the_terms_that_a_real_bend_needs():
    rng = np.random.default_rng(0)
    w = rng.integers(0, 8, 8000)
    result, _ = default(w, 2.0 * (w % 2) + rng.normal(size=8000), taus=0.5, **CURVES)
    np.testing.assert_allclose(result.point_est[:, 0], [0, 2] * 4, atol=0.15)


def test_uneven_spread_does_not_pick_a_large_spline():
    sizes = []
    for rng in map(np.random.default_rng, range(20)):
        w = rng.lognormal(0, 0.6, 3000)
        sizes.append(len(default(w, w + w**2 * rng.standard_t(2, 3000))[0].coefficients))
    assert np.median(sizes) <= 7 and np.mean(np.greater(sizes, 10)) <= 0.1


@pytest.mark.parametrize("covariate", [bunched, visits, lambda rng: rng.integers(0, 12, 1000)])
def test_the_default_spline_ignores_the_covariates_units(covariate):
    rng = np.random.default_rng(1)
    w = covariate(rng)
    y = np.sqrt(w + 1) + rng.normal(size=1000)
    plain, moved = (default(values, y, **CURVES)[0] for values in (w, 1e4 + w / 7))
    np.testing.assert_allclose(moved.point_est, plain.point_est, atol=1e-5)


@pytest.mark.parametrize("n", [6, 12, 60, 2000])
@pytest.mark.parametrize("zeros", [0, 0.5, 0.9, 0.995])
def test_any_share_at_one_value_gets_a_spline_of_full_rank(n, zeros):
    for rng in map(np.random.default_rng, range(5)):
        w = np.r_[np.zeros(min(int(zeros * n), n - 1)), rng.lognormal(0, 2, n)][:n]
        result, said = default(w, rng.normal(size=n))
        assert np.isfinite(result.point_est).all() and "collinear" not in said


def test_a_dear_basis_is_named_and_keeps_its_breaks():
    rng = np.random.default_rng(0)
    w = visits(rng)
    y = 0.5 * w + rng.normal(0, 3, 1000)
    by_count, said = default(w, y, basis=qn.BSplineBasis(n_intervals=6))
    assert "imprecise" in said and "PolynomialBasis" in said and "imprecise" not in default(w, y)[1]
    breaks = np.quantile(w, np.arange(7) / 6, method="averaged_inverted_cdf")
    np.testing.assert_allclose(by_count.point_est, default(w, y, basis=qn.BSplineBasis(breaks))[0].point_est)


@pytest.mark.slow
def test_one_sided_tests_hold_their_level_on_follow_up_data():
    subject, rejected = np.repeat(np.arange(30), 9), []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        w, y = np.tile(np.arange(9), 30) + rng.normal(0, 0.05, 270), 10 * rng.normal(size=30)[subject]
        result, _ = default(w, y + rng.normal(size=270), cluster=subject, process="auto", B=99, rng=seed)
        lower, upper = np.moveaxis(result.ci_one_sided, 2, 0)
        assert (lower < result.point_est).all() and (result.point_est < upper).all()
        rejected.append(np.less_equal(result.pvalues[:2], 0.05))
    assert np.sum(rejected) <= 15  # of 200; at a true 5%, more has probability 0.04


def test_the_gradient_bootstrap_is_bounded_and_about_as_wide_as_the_weighted_one():
    ratios = []
    for rng in map(np.random.default_rng, range(8)):
        w = rng.random(500)
        options = {"basis": qn.BSplineBasis(n_intervals=5), "uniform": True, "B": 100}
        gradient, _ = default(w, w + rng.exponential(size=500), process="gbootstrap", **options, **CURVES)
        assert "Unbounded      0 of" in gradient.summary()
        ratios.append(np.diff(gradient.ci).mean() / np.diff(gradient.update(process="wbootstrap").ci).mean())
    assert np.median(ratios) < 1.5


@pytest.mark.parametrize("outlier", [0, 1e4])
def test_wild_gradient_draws_do_not_inflate_the_band(outlier):
    ratios = []
    for rng in map(np.random.default_rng, range(6)):  # left as they are, the draws make some bands 5 times as wide
        w = rng.beta(1.2, 3, 500)
        options = {"basis": qn.BSplineBasis(np.linspace(0, w.max(), 5)), "taus": [0.1, 0.9], "uniform": True, "B": 200}
        y = w + rng.exponential(size=500) + outlier * (w == np.sort(w)[250])
        gradient, _ = default(w, y, process="gbootstrap", **options, **CURVES)
        ratios.append(np.diff(gradient.ci).mean() / np.diff(gradient.update(process="wbootstrap").ci).mean())
    assert max(ratios) < 2


def test_crossing_is_located_in_the_table_and_in_predictions():
    rng = np.random.default_rng(0)
    w = rng.lognormal(0, 0.7, 1000)
    taus, basis = [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97], qn.BSplineBasis(n_intervals=8)
    result, said = default(w, w + rng.normal(size=1000), taus=taus, basis=basis, at=np.sort(w), **CURVES)
    crossed = result.var_unique[(np.diff(result.point_est) < -1e-6).any(axis=1)]
    assert f"cross in {len(crossed)} of 1,000 rows" in said and f"{crossed[-1]:g}" in said and "rearrange" in said
    with pytest.warns(qn.NpqrWarning, match="newdata: the fitted quantiles cross"):
        result.predict({"w": w})
    assert "cross" not in result.update(rearrange=True).summary()


@pytest.mark.parametrize(("sign", "tau", "name"), [(1, 0.9, "cap at 9"), (-1, 0.1, "floor at -9")])
def test_a_pile_is_named_when_a_quantile_reaches_it(sign, tau, name):
    rng = np.random.default_rng(0)
    w = rng.uniform(0, 10, 1000)
    y = sign * np.minimum(w + rng.normal(size=1000), 9)
    assert f"{name}, with {np.mean(y == sign * 9):.1%} of the rows" in default(w, y, taus=tau)[1]
    assert default(w[w < 9], y[w < 9], taus=1 - tau)[1] == ""


@pytest.mark.parametrize(("units", "warned"), [(200, True), (10, False)])
def test_short_panels_are_named(units, warned):
    data = survey(1000).assign(id=np.arange(1000) % units)
    assert ("short panel" in fit(data, "y ~ C(id)", process="none")[1]) == warned


def test_a_control_far_outside_its_range_is_named():
    result = quiet(survey(), "y ~ poly(x, 4)", process="none", taus=0.5)
    with pytest.warns(qn.NpqrWarning, match="extrapolating at 1 of 2 values of 'x'"):
        result.predict({"w": [5, 5], "x": [0, 40]})
    assert "controls: extrapolating" in result.update(controls={"x": 40}, **CURVES).summary()
