"""Tests of shape, gaps and coefficients, on curves whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from helpers import quiet, survey

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
SHAPES = ["increasing", "decreasing", "convex", "concave", "linear"]
FAST = {"process": "gaussian", "B": 199, "taus": 0.5, "nderivs": 0, "average": False}


def sample(curve, n=2000, seed=0, whole=False):
    rng = np.random.default_rng(seed)
    w, group = rng.integers(0, 61, n) if whole else rng.uniform(0, 60, n), rng.choice(["a", "b"], n)
    return pd.DataFrame({"w": w, "g": group, "y": curve(w) + rng.normal(size=n)})


def kept(result):
    return {shape for shape in SHAPES if result.test(shape).pvalue > 0.01}


def tent(w):
    return -0.3 * np.abs(w - 30)


def drop(w):
    return 0.2 * w - 3 * (w > 30)


@pytest.mark.parametrize("whole", [False, True], ids=["between values", "at a value"])
@pytest.mark.parametrize("at", [None, [5, 55], [10, 30, 50]])
@pytest.mark.parametrize(
    ("curve", "formula", "true"),
    [
        (tent, "y ~ pmax(w - 30, 0)", {"concave"}),
        (lambda w: -tent(w), "y ~ abs(w - 30)", {"convex"}),
        (drop, "y ~ I(w > 30)", set()),
        (lambda w: -drop(w), "y ~ C(w > 30)", set()),
        (lambda w: 0.2 * w + 3 * (w >= 30), "y ~ I(w >= 30)", {"increasing"}),
    ],
)
def test_kinks_and_jumps_are_seen(curve, formula, true, at, whole):
    result = quiet(sample(curve, whole=whole), formula, at=at, **FAST)
    assert {shape for shape in SHAPES[:4] if result.test(shape).pvalue > 0.01} == true


@pytest.mark.parametrize("at", [30, [30, 31]])
def test_a_jump_at_the_only_reported_point(at):
    result = quiet(sample(drop, whole=True), "y ~ I(w > 30)", at=at, **FAST)
    assert max(result.test(shape).pvalue for shape in ("increasing", "convex")) < 0.01


def test_a_jump_outside_at_is_left_out():
    assert "increasing" in kept(quiet(sample(drop), "y ~ I(w > 30)", at=[31, 45, 59], **FAST))


def test_a_jump_in_one_group_belongs_to_that_group():
    data = sample(lambda w: 0.2 * w).assign(y=lambda d: d.y - 3 * (d.w > 30) * (d.g == "b"))
    result = quiet(data, "y ~ g * I(w > 30)", **FAST)
    assert ["increasing" in kept(result.update(controls={"g": group})) for group in "ab"] == [True, False]


@pytest.mark.parametrize(("degree", "shape"), [(0, "increasing"), (1, "increasing"), (1, "convex"), (2, "convex")])
def test_a_low_degree_spline_that_dips_between_the_reported_points(degree, shape):
    data = sample(lambda w: 0.004 * w**2 - 9 * np.clip((w - 28) / 4, 0, 1))
    result = quiet(data, "y ~ 1", basis=qn.BSplineBasis([0, 28, 32, 60], degree=degree), at=[10, 50, 55], **FAST)
    assert result.test(shape).pvalue < 0.01


def test_a_smooth_curve_is_tested_by_its_derivative():
    result = quiet(survey(), **FAST)
    assert result.test("increasing").pvalue == result.update(nderivs=1).pvalues.nonnegative
    assert result.test("concave").pvalue == result.update(nderivs=2).pvalues.nonpositive


def test_what_holds_by_construction_is_never_rejected():
    result = quiet(sample(drop), "y ~ g * w", basis=qn.PolynomialBasis(1), **FAST)
    assert [result.test(shape).pvalue for shape in SHAPES[2:]] == [1, 1, 1]


def test_true_shapes_are_seldom_rejected():
    fits = (quiet(sample(np.zeros_like, seed=s), "y ~ I(w > 30) + pmax(w - 20, 0)", **FAST) for s in range(50))
    rejected = np.array([[result.test(shape).pvalue <= 0.05 for shape in SHAPES] for result in fits])
    assert rejected.sum(axis=0).max() <= 7  # at a rate of 5%, more has a chance of 0.3%


def test_cell_means_are_tested_as_reported():
    data = sample(lambda w: -w / 2, whole=True)
    data["x"] = data.w + np.random.default_rng(1).normal(size=len(data)) / 2
    result = quiet(data.assign(y=data.y + data.x), "y ~ x", controls="cell_mean", **FAST)
    assert (np.diff(result.point_est[:, 0]) > 0).all()
    assert kept(result) & {"increasing", "decreasing"} == {"increasing"}
    assert kept(result.update(controls="typical")) & {"increasing", "decreasing"} == {"decreasing"}


def test_constant_sees_a_growing_spread_and_keeps_its_level():
    options, rejected = FAST | {"taus": [0.2, 0.35, 0.5, 0.65, 0.8], "nderivs": 1}, {0: 0, 0.5: 0}
    for seed in range(30):
        data = sample(np.zeros_like, seed=seed)
        for growth in rejected:
            result = quiet(data.assign(y=data.y * (1 + growth * data.w / 60)), "y ~ 1", **options)
            rejected[growth] += result.test("constant").pvalue <= 0.05
    assert rejected[0] <= 5 and rejected[0.5] >= 24


@pytest.mark.parametrize("y", ["2 * w", "0 * w"])
def test_an_exact_fit_is_constant(y):
    assert quiet(survey().eval(f"y = {y}"), average=False).test("constant").pvalue == 1


@pytest.mark.parametrize("how", [True, "both", "var_decreasing"])
def test_a_gap_is_never_rearranged(how):
    result = quiet(survey(60), taus=[0.45, 0.5, 0.55], nderivs=0, average=False)
    expected, changed = result.point_est[:, 2] - result.point_est[:, 0], result.update(rearrange=how)
    assert not np.allclose(changed.point_est[:, 2] - changed.point_est[:, 0], expected)
    for process in ("none", "gaussian"):
        np.testing.assert_allclose(
            changed.update(process=process).quantile_gap(0.55, 0.45).point_est, expected, atol=1e-12
        )


@pytest.mark.parametrize(
    ("name", "start", "count"),
    [
        ("g", "g[", 2),
        *((name, "C(k)[", 3) for name in ("C(k)", "k", "factor(k)")),
        *((name, "poly(x, 2)[", 2) for name in ("poly(x, 2)", "poly(x,2)", "x")),
        *((name, "my z:g[", 2) for name in ("`my z`:g", "g:my z")),
        ("I(`my z`^2)", "I(", 1),
        ("w", "w[", 5),
    ],
)
def test_a_term_stands_for_its_columns(name, start, count):
    data = survey().assign(**{"k": np.arange(300) % 4, "my z": np.cos(np.arange(300))})
    result = quiet(data, "y ~ `my z` * g + C(k) + poly(x, 2) + I(`my z`^2)")
    columns = [term for term in result.coefficients.index if term.startswith(start)]
    assert len(columns) == count and result.coefficient_bands(name).equals(result.coefficient_bands(columns))
    np.testing.assert_allclose(result.coefficient_bands(name).point_est, result.coefficients.loc[columns].stack())
