"""Seeded properties: changes to the data whose effect on the result is known exactly."""

import numpy as np
import pytest
from helpers import PROCESSES, assert_same, quiet, survey

import quantreg_nonpar as qn

BASES = [None, qn.BSplineBasis(n_intervals=4, degree=2), qn.PolynomialBasis(5), qn.FourierBasis(5)]


@pytest.fixture(params=range(10))
def case(request):
    """Data and options: each process twice, with the bases and functionals in rotation."""
    seed = request.param
    options = {
        "process": PROCESSES[seed % 5],
        "basis": BASES[seed % 4],
        "taus": [0.23, 0.61],
        "uniform": seed > 4,
    }
    return survey(251, seed), options | {"nderivs": seed % 3, "average": seed % 2 == 0}


def test_row_order(case):
    data, options = case
    for frame in (data, data.assign(w=data.w.round(), y=data.y.round())):
        assert_same(quiet(frame.sample(frac=1, random_state=1), **options), quiet(frame, **options))


@pytest.mark.parametrize("process", PROCESSES[1:])
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x + g", "y ~ g + C(id)"])
@pytest.mark.parametrize("size", [2, 12])
def test_row_order_and_cluster_labels_among_tied_rows(process, formula, size):
    data, rng = survey(240), np.random.default_rng(0)
    data = data.assign(w=data.w // 2, y=data.y // 3, x=data.x > 0, g=["a", "b"] * 120, id=rng.permutation(240) // size)
    options = {"process": process, "cluster": "id", "basis": qn.PolynomialBasis(2)}
    base = quiet(data, formula, **options)
    for seed in range(3):
        moved = data.sample(frac=1, random_state=seed).assign(id=lambda d: rng.permutation(240)[d.id])
        assert_same(quiet(moved, formula, **options), base)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9), (3.5, -20)])
def test_shifting_and_scaling_y(case, scale, shift):
    data, options = case
    data = data.assign(y=np.round(data.y * 2**20) / 2**20)  # so that adding 1e9 is exact
    moved, base = quiet(data.assign(y=scale * data.y + shift), **options), quiet(data, **options)
    assert_same(moved, base, scale, shift * (options["nderivs"] == 0), tol=1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(3.0, 1990), (86_400.0 * 365, 1.7e9), (1e-6, 0)])
def test_shifting_and_scaling_w(case, scale, shift):
    data, options = case
    moved, base = quiet(data.assign(w=scale * data.w + shift), **options), quiet(data, **options)
    # Moving a Fourier basis rotates its coordinates, and so the Gaussian draws, within their distribution.
    bands = not (isinstance(options["basis"], qn.FourierBasis) and options["process"] in ("gaussian", "calibrated"))
    assert_same(moved, base, scale ** -options["nderivs"], bands=bands)


def test_relabelling_levels(case):
    data, options = case
    moved, base = (
        quiet(data.assign(g=data.g.map({"a": "z", "b": "y", "c": "x"})), **options),
        quiet(data, **options),
    )
    assert_same(moved, base, bands=options["process"] not in ("gaussian", "calibrated"))
    if options["process"] == "gaussian":
        np.testing.assert_allclose(moved.std_error, base.std_error, rtol=1e-7)


def test_reflecting_y_and_tau(case):
    data, options = case
    moved, base = quiet(data.assign(y=-data.y), **options | {"taus": [0.39, 0.77]}), quiet(data, **options)
    np.testing.assert_allclose(-moved.point_est[:, ::-1], base.point_est, atol=1e-8)
    if options["process"] in ("pivotal", "gaussian", "wbootstrap"):
        np.testing.assert_allclose(moved.std_error[:, ::-1], base.std_error, rtol=1e-6)


def test_adding_a_function_of_the_controls(case):
    data, options = case
    options |= {"nderivs": 1}
    moved = quiet(data.assign(y=data.y + 40 * data.x - 7 * (data.g == "c")), **options)
    base = quiet(data, **options)
    assert_same(moved, base)
    np.testing.assert_allclose((moved.coefficients - base.coefficients).loc[["x", "g[T.c]"]].T, [[40, -7]] * 2)


def test_weights(case):
    data, options = case
    counts = np.random.default_rng(0).integers(0, 4, len(data))
    weighted = quiet(data, weights=counts, **options)
    assert_same(quiet(data, weights=1000.0 * counts, **options), weighted)
    assert_same(quiet(data[counts > 0], weights=counts[counts > 0], **options), weighted)
    assert_same(quiet(data, weights=np.full(len(data), 0.3), **options), quiet(data, **options))

    options |= {"basis": options["basis"] or qn.BSplineBasis(n_intervals=5), "process": "none"}
    weighted, repeated = (
        quiet(data, weights=counts, **options),
        quiet(data.loc[data.index.repeat(counts)], **options),
    )
    assert_same(weighted, repeated)
    np.testing.assert_allclose(weighted.objective, repeated.objective)
