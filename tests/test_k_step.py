"""In large samples "auto" stops its refits early. Its draws must be nearly those of exact refits."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import quiet
from saved_files import reopened

import quantreg_nonpar as qn
from quantreg_nonpar._inference.methods import K_STEP_ROWS
from quantreg_nonpar._unpenalised import series_fit

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
REPLICATES = qn.Replicates([f"r{k}" for k in range(20)], "bootstrap")


def rows(n=K_STEP_ROWS):
    rng, place = np.random.default_rng(0), np.arange(n)
    w, x, e, shocks = rng.lognormal(0, 0.5, n), *rng.normal(size=(3, n))
    data = pd.DataFrame({"w": w, "x": x, "e": e, "unit": place // 10, "year": place % 25, "stratum": place // 500})
    data = data.assign(y=w + x + shocks[data.unit] + (1 + w) * e, weight=rng.uniform(0.2, 2, n), g=place // 10 % 3 == 0)
    factors = pd.DataFrame(rng.exponential(size=(n // 10 + 1, 20))[data.unit], columns=list(REPLICATES.columns))
    return data.join(factors.mul(data.weight, axis=0)).assign(rare=np.minimum(rng.geometric(0.6, n), 8).astype(str))


DATA, PANEL = rows(), "y ~ x | unit"


def large(formula="y ~ x", data=DATA, **options):
    return quiet(data, formula, **{"process": "auto", "taus": [0.03, 0.5], "average": False, "B": 50} | options)


def took_k_steps(result):
    return "approximate (k-step) refits" in " ".join(result.summary().split())


DESIGNS = {
    "simple": {},
    "weights": {"weights": "weight"},
    "few clusters": {"cluster": "stratum"},
    "strata": {"strata": "stratum", "cluster": "unit", "weights": "weight"},
    "replicates": {"replicates": REPLICATES, "weights": "weight"},
    "two-way": {"cluster": ["unit", "year"]},
    "clusters in time": {"cluster": "unit", "time": "year"},
}
CASES = {
    **{name: ("y ~ x", design) for name, design in DESIGNS.items()},
    **{f"panel, {name}": (PANEL, design) for name, design in DESIGNS.items()},
    "time": ("y ~ x", {"time": "unit"}),
    "debiased": (PANEL, {"debias": True, "taus": [0.25, 0.5]}),
    "faint units": (PANEL, {"weights": np.where(DATA.unit % 50, 1, 1e-60)}),
    "a rare level": ("exp(e) ~ rare", {"nderivs": 0, "controls": {"rare": "8"}, "taus": [0.5, 0.97]}),
    "a group of tiny spread": ("e ~ 1", {"by": "g", "data": DATA.assign(e=DATA.e * np.where(DATA.g, 1e-4, 1))}),
    "repeated rows": ("round(8 * e) ~ g", {"data": DATA.assign(w=DATA.w.round()), "basis": qn.PolynomialBasis(3)}),
}


@pytest.mark.parametrize("formula, options", CASES.values(), ids=CASES)
def test_draws_are_nearly_those_of_exact_refits(formula, options):
    quick = large(formula, **options)
    exact = quick.update(process=quick.process)
    assert took_k_steps(quick) and not took_k_steps(exact)
    np.testing.assert_array_equal(quick.point_est, exact.point_est)
    errors = (quick.draws - exact.draws).std(axis=-1) / exact.std_error
    assert np.median(errors) < 0.15 * (2 if options.get("debias") else 1)  # the jackknife takes twice the whole fit
    np.testing.assert_allclose(np.quantile(quick.std_error / exact.std_error, [0.1, 0.9]), 1, atol=0.1)


def test_a_point_mass_that_no_draw_leaves_has_no_error():
    """Noise in place of zero would count as a t-statistic, and widen a uniform band at the other quantiles."""
    result = large("np.maximum(e, 0) ~ x | unit", taus=[0.1, 0.8])
    assert not result.std_error[:, 0].any() and result.std_error[:, 1].all()


def test_draws_cross_a_wide_stretch_of_equal_loss():
    """Two units of two rows tell a coefficient, as 0 and as 100. Each refit sides with the heavier one."""
    data = DATA.assign(unit=DATA.index // 2, dummy=DATA.index.isin([0, 2]) * 1.0, y=DATA.e + 100 * (DATA.index == 2))
    result = large("y ~ dummy | unit", data, taus=0.5, load=pd.DataFrame({"dummy": [1]}))
    np.testing.assert_allclose(result.std_error, 50, rtol=0.15)


@pytest.mark.parametrize("formula, name", [("y ~ x", "calibrated"), (PANEL, "wbootstrap")])
def test_smaller_samples_keep_exact_refits(formula, name):
    result = large(formula, DATA[1:], B=24)
    assert not took_k_steps(result)
    np.testing.assert_array_equal(result.ci, large(formula, DATA[1:], B=24, process=name).ci)


@pytest.mark.parametrize("formula", ["y ~ x", PANEL])
def test_a_draw_depends_on_neither_the_workers_nor_the_count(formula):
    one, two = large(formula, B=110, n_jobs=1), large(formula, B=110, n_jobs=2)
    np.testing.assert_array_equal(one.draws, two.draws)
    if formula == PANEL:  # the calibrated bootstrap's Gaussian part has batches of its own
        np.testing.assert_allclose(one.update(B=53).draws, one.draws[..., :53], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("formula", ["y ~ x", PANEL])
@pytest.mark.parametrize("older", [False, True], ids=["k-step", "exact, as an older release saved them"])
def test_a_file_answers_from_the_draws_that_it_has(formula, older, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(series_fit, "K_STEP_ROWS", np.inf if older else K_STEP_ROWS)
        result = large(formula)
        loaded, expected = reopened(result, tmp_path), result.update(alpha=0.2, nderivs=0)
    found = loaded.update(alpha=0.2, nderivs=0)
    np.testing.assert_allclose(found.ci, expected.ci, rtol=1e-9)
    assert took_k_steps(found) != older
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(loaded)).update(alpha=0.2, nderivs=0).ci, found.ci)


@pytest.mark.parametrize("formula", ["y ~ x", PANEL])
def test_neither_tests_nor_files_need_exact_refits(formula, tmp_path):
    result = large(formula)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reopened(result, tmp_path)
    made = {method for method, *_ in result._answer.training._source._made}
    assert "k_step" in made and not made & {"wbootstrap", "calibrated"}
    assert any("bootstrap draws" in str(warning.message) for warning in caught) == (formula == PANEL)
