"""The data on which a guard of the smooth fit matters, where `make ablation` has none like them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("error", "ignore::quantreg_nonpar.NpqrWarning")
Z = ndtri([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])


def fit(formula="y ~ 1", *, w, y, x=0.0, **options):
    return qn.curves(formula, pd.DataFrame({"w": w, "y": y, "x": x}), var="w", n_jobs=1, rng=0, B=200, **options)


def test_slopes_are_known_between_five_values():
    """For GAP_CHARGE."""
    errors = []
    for rng in map(np.random.default_rng, range(4)):
        w = rng.integers(0, 5, 1000) / 4
        result = fit(w=w, y=np.sin(2 * w) + 0.3 * rng.normal(size=1000), nderivs=1, taus=0.5)
        assert (np.abs(result.point_est[:, 0] - 2 * np.cos(2 * result.var_unique)) < 2 * result.std_error[:, 0]).all()
        errors.append(result.std_error.mean())
    assert np.mean(errors) < 1.5


def test_a_wild_outcome_at_the_end_of_sixty_rows_moves_little():
    """For WILD."""
    for rng in map(np.random.default_rng, range(8)):
        w = np.sort(rng.random(60))
        y = np.log1p(3 * w) + 0.3 * rng.normal(size=60)
        clean, wild = fit(w=w, y=y), fit(w=w, y=np.r_[y[:-1], 1e4])
        assert (np.abs(wild.point_est - clean.point_est) < clean.std_error).all()


def test_forty_rows_over_orders_of_magnitude_keep_a_spread_within_their_range():
    """For the bounds on the spread."""
    rng = np.random.default_rng(0)
    w = rng.random(40)
    y = np.exp(8 * w + 2 * rng.normal(size=40))
    result = fit(w=w, y=y)
    assert (result.point_est[:, 4] - result.point_est[:, 2]).max() < np.ptp(y)


def test_a_control_that_all_but_removes_the_noise_narrows_the_bands():
    """For LEAST_SPREAD_SHARE."""
    errors, sizes = [], []
    for rng in map(np.random.default_rng, range(6)):
        w, x = rng.random((2, 1000))
        result = fit("y ~ x", w=w, x=x, y=np.sin(4 * w) + (1 - 0.99 * x) * rng.normal(size=1000), controls={"x": 0.9})
        errors.append(np.abs(result.point_est - np.sin(4 * result.var_unique)[:, None] - 0.109 * Z).mean())
        sizes.append(result.std_error.mean())
    assert np.mean(errors) < 0.02 and np.mean(sizes) < 0.05


def test_bands_beside_a_floor_cover_and_are_of_use():
    """For CENSORED_POWER and LEAST_INFORMATION."""
    covered, widths = [], []
    for rng in map(np.random.default_rng, range(20)):
        w = rng.random(600)
        result = fit(w=w, y=np.maximum(6 * w - 4 + rng.normal(size=600), 0), uniform=True)
        truth = np.maximum(6 * result.var_unique[:, None] - 4 + Z, 0)
        covered.append(((result.ci[..., 0] <= truth + 1e-9) & (truth <= result.ci[..., 1])).all())
        widths.append(np.ptp(result.ci, axis=2).mean())
    assert np.mean(covered) >= 0.95 and np.mean(widths) < 0.5
