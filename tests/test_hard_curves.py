"""Outcomes that are far from any location and spread, and the check that tells when the curves miss them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("error", "ignore::quantreg_nonpar.NpqrWarning")
TAUS = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])
Z = ndtri(TAUS)


def fit(data, formula="y ~ 1", **options):
    return qn.curves(formula, data, var="w", n_jobs=1, rng=0, **options)


def below(result, data):
    return (data.y.to_numpy()[:, None] < result.predict(data).to_numpy()).mean(axis=0)


def covered(result, truth):
    return (result.ci[..., 0] <= truth + 1e-9) & (truth <= result.ci[..., 1])


def turbine(rng, w):
    return 2000 * np.clip(((w * np.exp(0.06 * rng.normal(size=len(w)))) ** 3 - 27) / 1701, 0, 1)


def outages(n=4000, seed=0):
    rng = np.random.default_rng(seed)
    w = 8 * rng.weibull(2, n)
    return pd.DataFrame({"w": w, "y": turbine(rng, w) * (rng.random(n) > 0.08) + rng.normal(0, 3, n)})


def prices(n=3000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.random(n), "x": rng.normal(size=n)})
    return data.assign(y=np.exp(2 * data.w + data.x + 0.4 * rng.normal(size=n)))


def sites(n=6000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.random(n), "site": rng.choice(["a", "b"], n)})
    return data.assign(y=data.w + (0.2 + 2 * data.w) * np.where(data.site == "a", 1, 3) * rng.normal(size=n))


def plain(n=1000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"w": rng.random(n), "x": rng.normal(size=n), "k": rng.choice(["a", "b"], n)})
    data = data.assign(village=rng.integers(0, 80, n), weight=rng.uniform(1, 4, n))
    return data.assign(y=np.sin(3 * data.w) + data.x + (0.5 + data.w) * rng.normal(size=n))


def test_a_few_zeros_do_not_lift_seasonal_curves():
    def root(w, z):
        return np.maximum(3.5 + 2.8 * np.sin(2 * np.pi * w) + 0.8 * z, 0)

    w = np.linspace(0, 30, 3650)
    result = fit(data := pd.DataFrame({"w": w, "y": root(w, np.random.default_rng(0).normal(size=3650)) ** 2}))
    assert np.abs(below(result, data) - TAUS).max() < 0.015
    for own in (result, result.update(link="auto")):  # the bands are right, or else the check says that they are not
        assert (covered(own, root(own.var_unique[:, None], Z) ** 2).mean() > 0.9) == own.check().passed
    assert own.check().passed


def test_curves_stay_apart_at_a_lone_last_row():
    medians = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        w = np.exp(1.5 * rng.normal(size=1000))
        result = fit({"w": w, "y": 8 * w**0.75 * np.exp(0.6 * rng.normal(size=1000))}, at=[w.max()])
        truth = 8 * w.max() ** 0.75 * np.exp(0.6 * Z)
        assert np.ptp(result.point_est) > 0.2 * np.ptp(truth)
        medians.append(covered(result, truth)[0, 3])
    assert sum(medians) >= 7


@pytest.mark.parametrize("n", [200, 1000])
@pytest.mark.parametrize("term", ["near", "C(band)"])
def test_a_control_that_goes_closely_with_w_leaves_the_spread_alone(term, n):
    rng, errors = np.random.default_rng(0), []
    for w in rng.uniform(0, 10, (8, n)):
        data = pd.DataFrame({"w": w, "near": w + 0.1 * rng.normal(size=n), "band": w // 2})
        middle, spread = 3 * np.sin(w / 2), 0.5 + w / 10
        data["y"], truth = middle + spread * rng.normal(size=n), middle[:, None] + np.outer(spread, Z)
        result, without = (fit(data, formula, process="none") for formula in (f"y ~ {term}", "y ~ 1"))
        assert "converge" not in result.summary()
        errors.append([np.abs(own.predict(data).to_numpy() - truth).mean() for own in (result, without)])
    assert np.divide(*np.mean(errors, axis=0)) < 1.5


def test_the_low_curve_finds_a_second_mode():
    result = fit(outages(), at=[14, 16], taus=0.03)
    assert np.abs(result.point_est).max() < 10 and covered(result, 3 * ndtri(0.03 / 0.08)).all()
    assert result.check().passed and "a series fit corrected" in " ".join(str(result).split())


def test_a_corrected_fit_is_tested_by_its_posterior():
    result = fit(outages(), taus=[0.03, 0.5, 0.9], B=199)
    assert "corrected" in str(result) and result.test("decreasing").pvalue < 0.01
    assert result.update(at=[3, 12]).test("increasing").pvalue > 0.05


@pytest.mark.slow
def test_the_bands_of_a_corrected_fit_cover_and_are_of_use():
    points, rng = np.array([5.0, 7, 9, 11, 13]), np.random.default_rng(99)
    many = [turbine(rng, np.full(10**5, w)) * (rng.random(10**5) > 0.08) + rng.normal(0, 3, 10**5) for w in points]
    truth = np.quantile(many, [0.03, 0.5, 0.9], axis=1).T
    results = [fit(outages(2000, seed), at=points, taus=[0.03, 0.5, 0.9], B=300) for seed in range(1, 11)]
    assert all("corrected" in str(own) for own in results) and np.mean([covered(own, truth) for own in results]) > 0.9
    assert np.median([np.ptp(own.ci[:, 1], axis=1) for own in results]) < 60  # of an output up to 2,000


def test_ties_from_rounding_make_no_cap():
    rng = np.random.default_rng(0)
    level = fit({"w": rng.uniform(20, 60, 500), "y": np.round(140 + 2 * rng.normal(size=500))})
    np.testing.assert_allclose(level.zscore({"w": [40, 40], "y": [145, 146]}), [2.5, 3], atol=0.35)
    w = np.arange(400.0)
    trend = fit({"w": w, "y": np.round(20 + 0.05 * w + np.random.default_rng(16).normal(size=400))})
    np.testing.assert_allclose(trend.predict({"w": [399]}).iloc[0], 39.95 + Z, atol=0.45)
    np.testing.assert_allclose(trend.zscore({"w": [399], "y": [41]}), 1.05, atol=0.4)


def test_ordinary_zeros_have_ordinary_scores():
    rng = np.random.default_rng(0)
    w = rng.uniform(0, 24, 2000)
    sun = pd.DataFrame({"w": w, "y": 800 * np.maximum(np.sin((w - 6) * np.pi / 12), 0) * rng.beta(3, 1.5, 2000)})
    result = fit(sun)
    z, night = result.zscore(sun), np.abs(w - 12) > 6.5
    assert z[sun.y == 0].min() > -4 and np.abs(z[night]).max() < 0.1
    assert (result.update(nderivs=1, at=[2, 22]).point_est == 0).all()
    np.testing.assert_allclose(result.update(average=True).point_est[0], result.predict(sun).mean(), rtol=1e-4)


@pytest.mark.parametrize("shape", [None, "increasing"])
def test_a_floor_and_a_cap_give_no_wild_scores(shape):
    rng = np.random.default_rng(2)
    wind = pd.DataFrame({"w": (w := rng.uniform(0, 20, 2000)), "y": turbine(rng, w)})
    assert (fit(wind, shape=shape).zscore(wind).abs() > 4).sum() <= 1


def test_a_floor_of_groups_is_met_exactly():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        w = rng.uniform(8, 18, 400)
        data = pd.DataFrame({"w": w, "y": np.round(rng.exponential(w / 7) * (rng.random(400) > 0.12), 2)})
        q = fit(data := data.assign(k=rng.choice(["a", "b"], 400)), by="k").predict(data).to_numpy()[:, 0]
        assert (q == 0).any() and (q[q < 1e-9] == 0).all()


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(x)"])
def test_controls_that_multiply_give_no_negative_price_and_a_remedy_that_works(formula):
    with pytest.warns(qn.NpqrWarning) as caught:
        added = fit(data := prices(), formula)
    assert any("miss the rows" in str(own.message) and "link='auto'" in str(own.message) for own in caught)
    assert any("held at zero" in str(own.message) for own in caught) and "failed" in str(added)
    assert added.predict(data).min(axis=None) == 0 and added.ci.min() >= 0
    assert added.update(limits=None).predict(data).min(axis=None) < 0
    assert (linked := added.update(link="auto")).check().passed and linked.predict(data).min(axis=None) > 0


def test_a_given_basis_that_is_too_stiff_gets_a_remedy_that_works():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": (w := rng.random(1000)), "y": 10 + 2 * np.sin(14 * w) + rng.normal(size=1000)})
    with pytest.warns(qn.NpqrWarning, match="miss the rows: .* Try a basis with more terms, or link"):
        stiff = fit(data, basis=qn.BSplineBasis(n_intervals=1))
    assert "Try a basis with more terms, or link" in repr(stiff.check())
    assert stiff.update(basis=qn.BSplineBasis(n_intervals=12)).check().passed


def test_a_spread_that_a_factor_multiplies_gets_a_remedy_that_works():
    with pytest.warns(qn.NpqrWarning, match="miss the rows: for site = . and w from .* Try by='site'"):
        added = fit(data := sites(), "y ~ site")
    z = (apart := added.update(by="site")).zscore(data)
    assert apart.check().passed
    np.testing.assert_allclose(
        z.groupby([data.site, pd.cut(data.w, [0, 0.15, 0.85, 1])], observed=True).std(), 1, atol=0.06
    )


def test_given_limits_censor_the_rows_on_them_however_few():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": (w := rng.random(1500)), "y": np.round(4 * w + rng.normal(size=1500)).clip(max=5)})
    assert fit(data, limits=None).predict(data).max(axis=None) > 5.3
    assert fit(data, limits=(None, 5)).predict(data).max(axis=None) == 5


@pytest.mark.parametrize("options", [{}, {"weights": "weight"}, {"cluster": "village"}, {"by": "k"}], ids=str)
def test_a_right_model_passes_on_its_own_rows_and_on_new_ones(options):
    shocks = np.random.default_rng(9).normal(size=(20, 80)) * ("cluster" in options)
    passed = []
    for seed in range(0, 20, 2):
        own, new = ((rows := plain(600, k)).assign(y=rows.y + shocks[k, rows.village]) for k in (seed, seed + 1))
        result = fit(own, "y ~ x", process="none", **options)
        assert result.check().passed and "corrected" not in str(result)
        passed.append(result.check(new).passed)
    assert sum(passed) >= 9


@pytest.mark.parametrize("smooth", [True, False])
def test_the_table_holds_the_shares_that_predictions_give(smooth):
    data, new = plain(), plain(700, 1)
    result = fit(data, "y ~ x + k", weights="weight", smooth=smooth, process="none")
    for rows, found in [(data, result.check()), (new, result.check(new))]:
        table, own = found.to_frame(), rows[rows.k == "b"]
        shares = np.average(own.y.to_numpy()[:, None] < result.predict(own), axis=0, weights=own.weight)
        np.testing.assert_allclose(table[table.cell == "k = b"].share_below, shares, atol=0.015 * (not smooth) + 0.002)
        assert found.pvalue == table.pvalue.min() and (table[table.cell == "k = b"].rows == len(own)).all()


def test_a_miss_must_be_both_significant_and_large():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.random(60_000), "y": rng.normal(size=60_000)})
    result, new = fit(data[:30_000], process="none"), data[30_000:]
    slight, gross = (result.check(new.assign(y=new.y + shift)) for shift in (0.07, 0.4))
    assert slight.passed and slight.pvalue < 1e-4 and not gross.passed and "all rows" in str(gross)
    assert result.check(new[:12].assign(y=new.y[:12] + 0.4)).passed


def test_the_check_is_kept_by_files_and_pickles_and_ignores_taus(tmp_path):
    result = fit(data := prices(1500), "y ~ x", B=50)
    result.save(tmp_path / "a.npqr")
    for other in (qn.load(tmp_path / "a.npqr"), pickle.loads(pickle.dumps(result)), result.update(taus=0.4)):
        assert other.check().to_frame().equals(result.check().to_frame()) and str(other.check()) == str(result.check())
        assert other.check(data).pvalue == result.check(data).pvalue
    with pytest.warns(qn.NpqrWarning) as caught:
        qn.load(tmp_path / "a.npqr").update(nderivs=1)
    assert all(any(text in str(own.message) for own in caught) for text in ("held at zero", "miss the rows"))
    result.update(smooth=False).save(tmp_path / "b.npqr")
    with pytest.raises(ValueError, match=r"check\(data\)"):
        qn.load(tmp_path / "b.npqr").check()


def test_rows_that_cannot_be_checked_are_refused():
    data = plain(300)
    result, before = fit(data, "y ~ x", cluster="village", process="none"), data.copy()
    for rows, message in [
        (data.drop(columns="y"), "'y'"),
        (data.drop(columns="village"), "'village'"),
        (data.assign(village=1), "one value only"),
        (data.assign(y=np.nan), "No rows are left"),
        (data[:0], "[Nn]o rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.check(rows)
    with pytest.raises(ValueError, match="as a column's name"):
        fit(data, weights=data.weight, process="none").check(data)
    assert result.check(data.assign(x=data.x.mask(data.index < 5))).to_frame().rows[0] == 295 and data.equals(before)


def test_a_panel_is_checked_with_its_units_effects():
    data = plain(2400).assign(y=lambda rows: rows.y + rows.village)
    result = fit(data, "y ~ x | village", smooth=False, taus=[0.25, 0.5, 0.75], process="none")
    assert result.check().passed and not result.check(data.assign(y=data.y + 1)).passed


@pytest.mark.parametrize("n, seed", [(40, 1), (40, 7), (150, 1)])
def test_a_correction_with_nothing_but_rounding_to_fit_leaves_the_curves(n, seed):
    w = np.random.default_rng(seed).lognormal(size=n) / 5
    result = fit(pd.DataFrame({"w": w, "y": w}))
    np.testing.assert_allclose(result.point_est, np.outer(result.var_unique, np.ones(7)), atol=1e-3)
