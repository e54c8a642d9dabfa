"""The tests that a default call gives: what each finds, what it must not, and that files keep them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import size_and_power
from helpers import survey
from saved_files import SAVED, reopened
from scipy import stats

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
both_estimators = pytest.mark.parametrize("smooth", [False, True], ids=["series", "smooth"])
NAMES = ["flat", "increasing", "decreasing", "convex", "concave", "linear"]


def rows(outcome, n=600, seed=0):
    rng = np.random.default_rng(seed)
    w, x, e = rng.random(n), rng.normal(size=n), rng.normal(size=n)
    return pd.DataFrame({"w": w, "x": x, "g": np.arange(n) % 2, "y": outcome(w, e)})


def fit(data, formula="y ~ 1", **options):
    return qn.npqr(formula, data, **{"var": "w", "average": False, "B": 199, "rng": 0} | options)


def kept(result):
    return {name for name in NAMES if result.test(name).pvalue > 0.01}


@both_estimators
@pytest.mark.parametrize(
    ("curve", "true"),
    [
        (lambda w: 0 * w, set(NAMES)),
        (lambda w: -2 * w, {"decreasing", "convex", "concave", "linear"}),
        (lambda w: 8 * w**3, {"increasing", "convex"}),
        (lambda w: 3 * (w > 0.5), {"increasing"}),
        (lambda w: 6 * w - 3 * np.exp(-100 * (w - 0.6) ** 2), set()),
    ],
)
def test_true_shapes_are_kept_and_false_ones_rejected(curve, true, smooth):
    assert kept(fit(rows(lambda w, e: curve(w) + e, 1000), smooth=smooth)) == true


@pytest.mark.parametrize("design", size_and_power.DESIGNS)
@pytest.mark.slow
def test_p_values_are_uniform_where_w_only_goes_with_a_control(design):
    found = []
    for seed in range(25):
        formula, data, sampling = size_and_power.draw(size_and_power.REPORTED, design, 300, np.random.default_rng(seed))
        result = fit(data, formula, basis=qn.PolynomialBasis(1), taus=0.5, B=39, rng=seed, **sampling)
        found.append(result.test("flat").pvalue)
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_undeclared_clusters_and_weights_would_mislead():
    data = rows(lambda w, e: e, 40).loc[np.repeat(range(40), 15)].reset_index(names="cluster")
    assert fit(data).test("flat").pvalue < 0.01 and fit(data, cluster="cluster").test("flat").pvalue > 0.05
    data = rows(lambda w, e: e, 3000).assign(chance=lambda d: 0.1 + 0.8 * ((d.y > 0) == (d.w > 0.5)))
    data = data[np.random.default_rng(1).random(3000) < data.chance]
    assert fit(data).test("flat").pvalue < 0.01 < fit(data, weights=1 / data.chance).test("flat").pvalue


def test_groups_that_wilcoxon_tells_apart_differ():
    options = {"by": "g", "nderivs": 0, "basis": qn.PolynomialBasis(3), "B": 39}
    samples = (rows(lambda w, e: w + 0.25 * (np.arange(600) % 2) + e, seed=seed) for seed in range(20))
    found = [fit(data, **options).difference(1, 0).test(0).pvalue for data in samples]
    assert np.less_equal(found, 0.05).sum() >= 9  # at a power of 70%, fewer has probability 0.005


@both_estimators
def test_flat_is_about_every_quantile_and_a_zero_slope_about_the_reported_ones(smooth):
    result = fit(rows(lambda w, e: (1 + 2 * w) * e), taus=0.5, smooth=smooth)
    assert result.test("flat").pvalue < 0.01 and result.pvalues.zero == result.test(0).pvalue > 0.05
    assert result.update(nderivs=0, taus=[0.2, 0.3], at=[0.5]).test("flat") == result.test("flat")
    assert result.update(taus=0.9).pvalues.zero < 0.01


@both_estimators
def test_a_difference_is_zero_parallel_or_neither(smooth):
    data = rows(lambda w, e: np.sin(5 * w) + e, seed=1)
    for gap, expected in [(0, [True, True]), (1, [False, True]), (3 * data.w - 1.5, [False, False])]:
        result = fit(data.assign(y=data.y + gap * data.g), by="g", nderivs=0, smooth=smooth).difference(1, 0)
        assert [result.test(name).pvalue > 0.01 for name in (0, "flat")] == expected
        assert result.update(nderivs=1).pvalues.zero == result.test("flat").pvalue


@pytest.mark.parametrize("formula", ["y ~ x * w", "y ~ s(w, x)"])
def test_flat_sees_an_effect_that_is_in_the_formulas_own_terms(formula):
    data = rows(lambda w, e: e)
    assert fit(data.assign(y=data.y + 3 * data.x), formula).test("flat").pvalue > 0.01
    assert fit(data.assign(y=data.y + 3 * data.x * data.w), formula).test("flat").pvalue < 0.01


@both_estimators
def test_a_line_is_judged_in_the_outcomes_units(smooth):
    result = fit(rows(lambda w, e: np.exp(3 * w + e / 5)), link="log", smooth=smooth)
    assert kept(result) == {"increasing", "convex"}


def test_tied_outcomes_get_mid_ranks():
    found = [
        fit(rows(lambda w, e: (e > 1) * 1.0, 300, seed), taus=0.5, B=39, rng=seed).test("flat").pvalue
        for seed in range(20)
    ]
    assert stats.kstest(found, "uniform").pvalue > 0.01
    assert fit(rows(lambda w, e: (e + 2 * w > 2) * 1.0)).test("flat").pvalue < 0.01


def test_a_wave_that_the_groups_share_is_no_difference():
    options = {"by": "g", "nderivs": 0, "basis": qn.PolynomialBasis(1), "B": 39}
    samples = (rows(lambda w, e: 2 * np.cos(35 * w) + e, seed=seed) for seed in range(12))
    assert sum(fit(data, **options).difference(0, 1).test(0).pvalue <= 0.05 for data in samples) <= 3


def test_a_named_method_reads_flat_off_the_band():
    result = fit(rows(lambda w, e: 0.6 * w + e), basis=qn.BSplineBasis(n_intervals=4))
    named = result.update(process="calibrated")
    assert result.test("flat").pvalue < 0.01 and named.test("flat").pvalue == named.pvalues.zero > 0.05


def test_a_line_that_the_basis_imposes_is_still_tested():
    result = fit(rows(lambda w, e: 8 * (w - 0.5) ** 2 + e), basis=qn.PolynomialBasis(1))
    assert "straight lines in w: p < 0.00503, rejected" in result.summary()
    assert "straight" not in result.update(process="gaussian").summary()


@both_estimators
def test_the_report_answers_what_people_ask(smooth):
    result = fit(survey(600), "y ~ x", by="g", nderivs=0, smooth=smooth, B=None)
    for words in ("No quantile depends on w: p < 0.001", "straight lines", "the same curves", "the right shares"):
        assert words in result.summary()
    assert "negative" not in result.summary() and "negative" in result.update(nderivs=1).summary()
    assert "0.000999" not in result.update(nderivs=1).summary() and "parallel" in result.difference("a", "b").summary()


@both_estimators
def test_files_and_pickles_give_the_same_tests(smooth, tmp_path):
    data = survey(400).assign(y=lambda d: d.y - d.w / 2 - np.sin(d.w / 2), cluster=lambda d: d.index // 4)
    result = fit(data, "y ~ x", by="g", cluster="cluster", smooth=smooth)
    loaded = reopened(result, tmp_path)

    def answers(own):
        gap = own.difference("a", "c")
        tests = [own.test(name) for name in [*NAMES, "constant"]]
        return [*(test.pvalue for test in tests), *own.pvalues, *gap.pvalues, *gap.update(nderivs=0).pvalues]

    for other in (loaded, pickle.loads(pickle.dumps(loaded)), pickle.loads(pickle.dumps(result))):
        assert answers(other) == answers(result) and str(other) == str(result)
    assert loaded.update(taus=0.5).test("flat") == result.test("flat")
    assert loaded.update(taus=0.5, nderivs=0).difference("a", "b").test(0).pvalue < 0.05


def test_an_older_file_reads_flat_off_its_bands():
    assert qn.load(SAVED / "v3_linked.npqr").test("flat").pvalue == 1 / 21


def test_a_draw_whose_minimum_is_hidden_by_rounding_does_not_end_the_call():
    formula, data, _ = size_and_power.draw(
        size_and_power.TUNING, "fixed effects", 300, np.random.default_rng([10030, 300])
    )
    assert np.isfinite(fit(data, formula, rng=10030).ci).all()


def test_default_errors_allow_for_weights_that_depend_on_the_outcome():
    data = rows(lambda w, e: e, 60_000).assign(weight=lambda d: np.where(d.y < 0, 1, 4))
    data = data[np.random.default_rng(1).random(60_000) < 1 / data.weight]
    result = fit(data, weights="weight", basis=qn.PolynomialBasis(1), taus=[0.25, 0.75], average=True)
    score_variance = np.array([[9, 1, 1], [1, 1, 9]]) / 16 @ [1 / 4, 1 / 4 + 4 / 4, 4 / 4]
    true = np.sqrt(12 * score_variance / 60_000) / stats.norm.pdf(stats.norm.ppf(0.25))
    assert result.process == "gaussian"
    np.testing.assert_allclose(result.std_error[0], true, rtol=0.06)
