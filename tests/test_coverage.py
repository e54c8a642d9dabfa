"""A small seeded slice of the coverage study."""

import cases
import group_coverage
import numpy as np
import pandas as pd
import pytest
import size_and_power
import smooth_coverage
from coverage_study import TAUS, fit, one_sample
from scipy.special import ndtri
from truths import REPORTED, TUNING

import quantreg_nonpar as qn


@pytest.mark.parametrize("name", REPORTED)
def test_the_truths_are_true(name):
    population = REPORTED[name]
    data, _ = population.draw(100_000, np.random.default_rng(0))
    below = (data.y - data.x + data.d / 2).to_numpy()[:, None] < population.quantiles(data.w.to_numpy(), TAUS)
    np.testing.assert_allclose(np.average(below, axis=0, weights=data.get("weight")), TAUS, atol=0.012)


@pytest.mark.slow
def test_the_default_covers_where_the_textbook_band_does_not():
    rows = [row for seed in range(60) for row in one_sample(REPORTED["skewed"], 500, seed, ["auto", "gaussian"])]
    covered = pd.DataFrame(rows).groupby(["process", "functional"]).covered.sum()
    assert covered["auto"].min() >= 52  # at a true 95%, fewer has probability 0.003
    assert covered["gaussian", "curve"] < 52


@pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
@pytest.mark.slow
def test_true_nulls_are_seldom_rejected():
    names = 0, "increasing", "decreasing", "convex", "concave", "linear", "constant"
    fits = (fit(size_and_power.REPORTED, 500, seed, average=False)[0].update(process="auto") for seed in range(30))
    assert np.sum([[result.test(name).pvalue <= 0.05 for name in names] for result in fits], axis=0).max() <= 5


@pytest.mark.parametrize("name", [*cases.SIMULATED, *cases.TUNING_SIMULATED])
def test_the_cases_are_quantile_functions(name):
    covariate, quantile = (cases.SIMULATED | cases.TUNING_SIMULATED)[name]
    levels = np.linspace(0.001, 0.999, 200)
    assert (np.diff(quantile(covariate.ppf(levels[::10, None]), levels)) > 0).all()


@pytest.mark.slow
def test_the_smooth_band_covers_with_clusters():
    rows = [row for seed in range(10, 40) for row in smooth_coverage.one_sample("clustered", 300, seed)]
    assert pd.DataFrame(rows).groupby("functional").covered.sum().min() >= 25  # at 95%, fewer has probability 0.003


@pytest.mark.slow
def test_the_series_band_holds_the_slope_of_a_steep_rise():
    rows = pd.DataFrame([row for seed in range(12) for row in one_sample(REPORTED["steep"], 2000, seed, ["auto"])])
    assert rows.groupby("functional").covered.sum().min() >= 9  # at 95%, fewer has probability 0.002


@pytest.mark.parametrize(("name", "n"), [("steep", 300), ("normal", 2000)])
@pytest.mark.slow
def test_the_smooth_errors_are_of_the_right_size_where_the_prior_is_wrong(name, n):
    rows = pd.DataFrame([row for seed in range(25) for row in smooth_coverage.one_sample(name, n, seed + 10)])
    for functional, most in {"curve": 1.3, "slope": 1.6}.items():
        own = rows[rows.functional == functional]
        assert own.covered.sum() >= 21 and own.pointwise.mean() > 0.85  # at 95%, fewer bands has probability 0.007
        assert 0.8 < smooth_coverage.error_ratio(own) < most


@pytest.mark.slow
def test_the_band_of_a_difference_covers_with_clusters_that_span_the_groups():
    pair = group_coverage.REPORTED["spanning clusters"]
    table = pd.DataFrame([group_coverage.one_sample(pair, 500, seed, smooth=True) for seed in range(12)])
    assert table.sum().min() >= 9  # at 95%, fewer has probability 0.002


@pytest.mark.slow
def test_the_gradient_bootstrap_covers_with_a_long_tailed_covariate():
    rows = pd.DataFrame([row for seed in range(16) for row in one_sample(TUNING["sizes"], 500, seed, ["gbootstrap"])])
    assert rows.groupby("functional").covered.sum().min() >= 13  # at 95%, fewer has probability 0.007


@pytest.mark.slow
def test_smooth_tests_of_shape_are_not_blunted_by_follow_up_data():
    pvalues = []
    for seed in range(25):
        formula, data, design = size_and_power.draw(size_and_power.TUNING, "followed", 300, np.random.default_rng(seed))
        result = qn.curves(formula, data, var="w", B=199, rng=seed, n_jobs=1, **design)
        pvalues += [result.test(name).pvalue for name in ("increasing", "decreasing", "convex", "concave")]
    assert 0.4 < np.mean(pvalues) < 0.65  # the curves are flat, so an exact test's would be a half


@pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
@pytest.mark.slow
def test_the_smooth_band_covers_beside_a_control_that_goes_closely_with_w():
    rng, covered = np.random.default_rng(0), 0
    for w in rng.uniform(0, 10, (40, 600)):
        x = w + 0.8 * rng.normal(size=len(w))
        data = pd.DataFrame({"w": w, "x": x, "y": 3 * np.log1p(w) + 0.3 * x + (0.5 + w / 10) * rng.normal(size=len(w))})
        band = qn.curves("y ~ x", data, var="w", controls={"x": 4}, uniform=True, rng=0, n_jobs=1).to_frame()
        truth = 3 * np.log1p(band.w) + 1.2 + (0.5 + band.w / 10) * ndtri(band.tau)
        covered += truth.between(band.ci_lower, band.ci_upper).all()
    assert covered >= 34  # at 95%, fewer has probability 0.003
