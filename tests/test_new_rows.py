"""Bands and z-scores for new rows, against the tables and a known truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import quiet, survey
from scipy import stats

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize("options", [{"rearrange": True}, {"smooth": True, "process": "auto"}], ids=["exact", "smooth"])
def test_bands_for_rows_are_those_of_the_same_question(options, uniform):
    data = survey(600).assign(y=lambda d: d.y.clip(lower=1))
    asked = {"nderivs": 0, "average": False, "at": [0.5, 4.0, 9.0], "controls": {"x": -1}}
    result = quiet(data, "y ~ x", by="g", uniform=uniform, **asked, **options)
    table = result.to_frame()
    new = table[["g", "w"]].drop_duplicates().assign(x=-1)
    other = result.update(nderivs=0 if "rearrange" in options else 1, average=True, at=None, controls="typical")
    found = other.predict_bands(new)
    pd.testing.assert_frame_equal(found.reset_index(drop=True), table)
    assert found.index.equals(new.index.repeat(3))
    np.testing.assert_allclose(found.point_est, other.predict(new).to_numpy().ravel())


def test_incomplete_rows_keep_their_places():
    result, new = quiet(survey()), survey(3, seed=1).assign(x=[0, np.nan, 1])
    with pytest.warns(qn.NpqrWarning, match="1 of 3 rows"):
        found = result.predict_bands(new)
    assert found.ci_lower.isna().tolist() == [False] * 3 + [True] * 3 + [False] * 3
    assert result.predict_bands(new[:0]).empty and result.predict_bands(new[1:2]).point_est.isna().all()
    with pytest.raises(ValueError, match="makes no draws"):
        result.update(process="none").predict_bands(new)


def test_bands_for_a_unit_hold_its_own_quantile():
    rng, unit = np.random.default_rng(0), np.repeat(np.arange(300), 20)
    effect, w = 3 * rng.normal(size=300), rng.random(6000)
    data = pd.DataFrame({"unit": unit, "w": w, "y": effect[unit] + w + rng.normal(size=6000)})
    result = quiet(data, "y ~ 1 | unit", basis=qn.PolynomialBasis(1), B=40)
    with pytest.warns(qn.NpqrWarning, match="approximate"):
        found = result.predict_bands({"unit": np.arange(300), "w": 0.5})
    truth = effect.repeat(3) + 0.5 + stats.norm.ppf(found.tau)
    assert 0.92 < ((found.ci_lower < truth) & (truth < found.ci_upper)).mean() < 0.98


def skewed(n, seed):
    rng = np.random.default_rng(seed)
    w, z = rng.random(n), rng.normal(size=n)
    return pd.DataFrame({"w": w, "z": z, "y": np.sin(4 * w) + (1 + w) * np.expm1(0.3 * z)})


def test_zscores_of_a_skewed_outcome_are_the_true_ones_whatever_the_levels():
    chart, fresh = qn.curves("y ~ 1", skewed(8000, 0), var="w", process="none"), skewed(20_000, 1)
    z = chart.zscore(fresh)
    assert np.abs(z - fresh.z).mean() < 0.05 and abs((z < -2).mean() - 0.0228) < 0.005
    np.testing.assert_allclose(stats.norm.cdf(z), chart.centile(fresh))
    np.testing.assert_allclose(chart.update(taus=0.4).zscore(fresh), z)


@pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
@pytest.mark.parametrize("origin", [0, 1e9])
def test_tied_quantiles_of_a_series_fit_give_the_mid_rank(origin):
    data, rng = survey(1000), np.random.default_rng(1)
    data["y"] = origin + np.where(rng.random(1000) < 0.7, 0, rng.lognormal(size=1000) + data.w / 3)
    result, tied = quiet(data, "y ~ x", taus=[0.1, 0.2, 0.3, 0.4, 0.5, 0.9], process="none"), data[data.y == origin]
    np.testing.assert_allclose(result.centile(tied, beyond="nan"), 0.3, atol=1e-6)
