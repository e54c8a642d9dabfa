"""Every number computed in R, at the tolerances of nbs/reference/README.md."""

import numpy as np
import pytest

import quantreg_nonpar as qn
from quantreg_nonpar._inference.bootstrap import prepare_bootstrap, refit_batch
from quantreg_nonpar._inference.couplings import sandwich
from quantreg_nonpar._support.parallel import Workers
from support import INDIA_FORMULA, highs_minimum, loss, reference

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
R = reference("india")
BASES = {
    "bspline": qn.BSplineBasis(R["breaks"]),
    "polynomial": qn.PolynomialBasis(12),
    "fourier": qn.FourierBasis(9, period=200),
}


@pytest.fixture(scope="module")
def fits(india):
    options = {"var": "cage", "taus": R["taus"], "process": "gaussian", "B": 100, "rng": 0}
    return {name: qn.npqr(INDIA_FORMULA, india, basis=basis, **options) for name, basis in BASES.items()}


def check(result, point_est, std_error=None):
    assert (np.abs(result.point_est - point_est) < 0.001 * result.std_error).all()
    if std_error is not None:
        np.testing.assert_allclose(result.std_error, np.atleast_2d(std_error), rtol=1e-4)


@pytest.mark.parametrize("name", BASES)
def test_averages(fits, name):
    assert fits[name].nobs == R["nobs"]
    np.testing.assert_allclose(fits[name].objective, R[name]["objective"], rtol=1e-8)
    for k in (1, 2):
        expected = R[name][f"average_derivative_{k}"]
        for se in ("conditional", "unconditional"):
            check(fits[name].update(nderivs=k, se=se), expected["point_est"], expected[f"std_error_{se}"])


@pytest.mark.parametrize("name", BASES)
def test_uniform_critical_value(fits, name):
    result = fits[name].update(B=20_000, uniform=True, se="conditional")
    expected = R[name]["average_derivative_1"]["uniform_critical_value_conditional"]
    np.testing.assert_allclose((result.ci[..., 1] - result.point_est) / result.std_error, expected, atol=0.05)


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("derivative_1", {"nderivs": 1}),
        ("derivative_2", {"nderivs": 2}),
        ("level_typical", {"nderivs": 0}),
        ("level_cell_mean", {"nderivs": 0, "controls": "cell_mean"}),
    ],
)
def test_surfaces(fits, key, options):
    check(fits["bspline"].update(average=False, **options), **R["bspline"][key])


def test_indicators(india):
    options = {"basis": qn.IndicatorBasis(), "taus": R["taus"], "nderivs": 0, "process": "none"}
    result = qn.npqr(INDIA_FORMULA, india[:1000], var="cage", **options)
    np.testing.assert_allclose(result.objective, R["indicator_first_1000"]["objective"], rtol=1e-8)


def test_breaks_at_deciles(fits):
    deciles = fits["bspline"].update(basis=qn.BSplineBasis(n_intervals=10))
    np.testing.assert_allclose(deciles.objective, R["bspline"]["objective"], rtol=1e-8)


def test_engel():
    expected = reference("engel")
    options = {"basis": qn.BSplineBasis(expected["breaks"]), "taus": expected["taus"], "process": "pivotal"}
    result = qn.npqr("foodexp ~ 1", qn.datasets.engel(), var="income", **options)
    np.testing.assert_allclose(result.objective, expected["objective"], rtol=1e-8)
    check(result, expected["average_derivative"])
    check(
        result.update(average=False, at=expected["at"]),
        expected["derivative"],
        expected["derivative_std_error"],
    )


def test_the_articles_band(fits):
    band = fits["bspline"].update(process="pivotal", B=500, uniform=True)
    assert band.pvalues == (1 / 501, 1, 1 / 501)


def test_the_unconditional_band_is_wider(fits):
    """In the far tails the difference is under 1%, so it takes many draws to see."""
    for uniform in (False, True):
        band = fits["bspline"].update(B=20_000, uniform=uniform)
        assert (np.diff(band.ci) > np.diff(band.update(se="conditional").ci)).all()


@pytest.mark.parametrize("process", ["wbootstrap", "gbootstrap"])
def test_bootstrap_standard_errors(fits, process):
    for se in ("conditional", "unconditional"):
        analytic = fits["bspline"].update(se=se)
        ratio = analytic.update(process=process).std_error / analytic.std_error
        assert np.abs(ratio - 1).mean() < 0.12


@pytest.mark.parametrize("gradient", [False, True])
def test_a_full_size_draw_equals_highs(fits, gradient):
    answer, t = fits["bspline"]._answer, 3 + 16 * gradient
    fit, coordinates = answer.training._source.fit, answer.model.recipe.coordinates
    sampling = answer.training.sample.sampling
    bootstrap = prepare_bootstrap(fit, sandwich(fit, sampling, Workers()), sampling, gradient, seed=5)
    (weights, tilt), beta = bootstrap.perturbation(0), fit.beta + refit_batch(bootstrap, range(1))[0][0]
    X = coordinates.to_x(fit.problem.Z).round(10)  # sparse, so that HiGHS is quick
    tilt_on_x = tilt[t] @ coordinates.to_x(np.eye(X.shape[1]))
    found = loss(fit.problem.Z, fit.problem.y, fit.taus[t], beta[t], weights, tilt[t])
    assert found == pytest.approx(highs_minimum(X, fit.problem.y, fit.taus[t], weights, tilt_on_x), rel=1e-9)


def test_the_default_is_analytic(india):
    assert qn.npqr(INDIA_FORMULA, india, var="cage", taus=R["taus"], uniform=True).process == "gaussian"
