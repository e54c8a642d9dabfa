"""The solver against HiGHS, on seeded problems of every awkward kind."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

import quantreg_nonpar as qn
from quantreg_nonpar._qr import preprocessing
from support import highs_minimum, loss

TAUS = [0.01, 0.1, 0.37, 0.5, 0.75, 0.99]
OUTCOMES = {
    "normal": lambda rng, mean: mean + rng.normal(size=len(mean)),
    "cauchy": lambda rng, mean: mean + rng.standard_cauchy(len(mean)),
    "rounded": lambda rng, mean: np.round(mean + rng.normal(size=len(mean))),
    "counts": lambda rng, mean: rng.poisson(np.exp(mean / 4)).astype(float),
    "five values": lambda rng, mean: rng.integers(0, 5, len(mean)).astype(float),
    "binary": lambda rng, mean: (mean + rng.normal(size=len(mean)) > 0).astype(float),
    "zero-heavy": lambda rng, mean: (rng.random(len(mean)) < 0.3) * np.exp(rng.normal(mean / 3)),
    "heteroskedastic": lambda rng, mean: mean + np.exp(mean) * rng.normal(size=len(mean)),
    "nearly exact": lambda rng, mean: mean + (rng.random(len(mean)) < 0.2) * rng.normal(size=len(mean)),
}
DESIGNS = {
    "continuous": lambda rng, n: rng.normal(size=(n, 5)),
    "duplicate rows": lambda rng, n: rng.normal(size=(15, 4))[np.arange(n) % 15],
    "rare dummies": lambda rng, n: np.column_stack(
        [rng.normal(size=n), np.arange(n) == 0, np.arange(n) >= n - 2, np.arange(n) % 97 == 5]
    ),
    "indicators": lambda rng, n: np.eye(8)[rng.permutation(n) % 8][:, 1:],
}


def problem(outcome, design, n, seed):
    rng = np.random.default_rng([seed, n, list(OUTCOMES).index(outcome), list(DESIGNS).index(design)])
    X = np.column_stack([np.ones(n), DESIGNS[design](rng, n)])
    y = OUTCOMES[outcome](rng, X @ rng.normal(size=X.shape[1]) * 0.7)
    weights = [np.ones(n), rng.exponential(size=n), rng.integers(1, 4, n).astype(float)][rng.integers(3)]
    return X, y, weights


@pytest.fixture(autouse=True)
def no_last_resort(monkeypatch):
    """HiGHS must not end up on both sides of the comparison."""
    monkeypatch.setattr(preprocessing, "_solve_by_highs", lambda *args: pytest.fail("the solver gave up"))


# Rows are first set aside at 20m + 100, steps on all rows start at 90m, and a second narrowing at 600.
@pytest.mark.parametrize("n", [24, 150, 400, 800, 3000])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_objective_equals_highs(outcome, design, n):
    X, y, weights = problem(outcome, design, n, seed=0)
    for tau, beta in zip(TAUS, qn.fit_quantiles(X, y, TAUS, weights).T):
        best = highs_minimum(X, y, tau, weights)
        assert loss(X, y, tau, beta, weights) == pytest.approx(best, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("n", [3, 50, 5000])
def test_exact_and_constant_outcomes(n):
    X = np.vander(np.linspace(-1, 2, n), 3)
    for truth in ([1.5, -2, 3], [0, 0, 7], [0, 0, 0]):
        np.testing.assert_allclose(qn.fit_quantiles(X, X @ truth, TAUS).T, [truth] * len(TAUS), atol=1e-11)


def test_no_constant_and_rows_of_zeros():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(2000, 3)) * (rng.random((2000, 1)) < 0.7), 5 + rng.normal(size=2000)
    for tau, beta in zip(TAUS, qn.fit_quantiles(X, y, TAUS).T):
        assert loss(X, y, tau, beta) == pytest.approx(highs_minimum(X, y, tau), rel=1e-9)


def test_order_of_taus_is_kept_and_inputs_are_not_changed():
    X, y, weights = problem("normal", "continuous", 200, seed=1)
    before = X.copy(), y.copy(), weights.copy()
    shuffled = qn.fit_quantiles(X, y, [0.9, 0.1, 0.9], weights)
    np.testing.assert_allclose(shuffled, qn.fit_quantiles(X, y, [0.1, 0.9], weights)[:, [1, 0, 1]])
    for old, new in zip(before, (X, y, weights)):
        np.testing.assert_array_equal(old, new)


def rich_problem(outcome, n, seed):
    """A spline and a factor in a long-tailed covariate, with a rare level and a spread that grows fiftyfold."""
    rng = np.random.default_rng([seed, n, list(OUTCOMES).index(outcome)])
    w, category = rng.lognormal(0, 0.7, n).round(1 + seed % 2) + 0.1, np.r_[7, rng.integers(0, 7, n - 1)]
    breaks = np.unique(np.quantile(w, np.linspace(0, 1, 31), method="nearest"))
    splines = BSpline.design_matrix(w, np.r_[[w.min()] * 3, breaks, [w.max()] * 3], 3).toarray()
    X = np.column_stack([np.ones(n), category[:, None] == np.arange(1, 8), splines[:, 1:]])
    y = OUTCOMES[outcome](rng, np.log(w) + category / 4) * (w if outcome in ("normal", "cauchy") else 1)
    return X, y, rng.exponential(size=n) if seed % 3 else np.ones(n)


@pytest.mark.filterwarnings("ignore:Dropped collinear")
@pytest.mark.parametrize(("n", "seed"), [(400, 3), (4000, 1)])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_rich_splines_equal_highs(outcome, n, seed, monkeypatch):
    X, y, weights = rich_problem(outcome, n, seed)
    calls, search = [], preprocessing.solve_sparse
    monkeypatch.setattr(preprocessing, "solve_sparse", lambda *args: calls.append(1) or search(*args))
    for tau, beta in zip(TAUS[::2], qn.fit_quantiles(X, y, TAUS[::2], weights).T):
        best = highs_minimum(X, y, tau, weights)
        assert loss(X, y, tau, beta, weights) == pytest.approx(best, rel=1e-9, abs=1e-12)
    assert calls


@pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
@pytest.mark.parametrize("process", ["wbootstrap", "gbootstrap"])
def test_sparse_and_merged_rows_give_the_draws_of_plain_ones(process, monkeypatch):
    rng = np.random.default_rng(0)
    data = {"w": (w := rng.integers(0, 60, 6000)), "y": (w * (1 + 0.05 * rng.normal(size=6000))).round()}
    options = {"basis": qn.BSplineBasis(n_intervals=30), "process": process, "B": 19, "taus": [0.05, 0.5], "rng": 0}
    quick = qn.npqr("y ~ 1", data, var="w", average=False, **options)
    distinct = quick._answer.training._source.fit.distinct
    assert distinct.share < 0.5 and distinct.problem.sparse
    monkeypatch.setattr("quantreg_nonpar._qr.qr_fit.distinct_rows", lambda own, *_: preprocessing.Distinct(own))
    np.testing.assert_allclose(quick.draws, quick.update(data=data).draws, atol=1e-6)
