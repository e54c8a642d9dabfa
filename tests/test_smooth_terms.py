"""s(x) and s(w, x), under both estimators."""

import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import two_covariates
from helpers import assert_same, fit, survey
from scipy.stats import norm

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
both = pytest.mark.parametrize("smooth", [False, True], ids=["series", "smooth"])


def drawn(median, n=1500, seed=0):
    rng = np.random.default_rng(seed)
    w, x, g = rng.random(n), rng.random(n), rng.choice(["a", "b"], n)
    return pd.DataFrame({"w": w, "x": x, "g": g, "y": median(w, x, g == "b") + 0.3 * rng.normal(size=n)})


def additive(w, x, b):
    return w**2 + np.sin(8 * x)


def twisted(w, x, b):
    return np.sin(4 * w) * np.cos(4 * x) + x


def crossed(w, x, b):
    return w * b + np.where(b, np.cos(6 * x), x**2)


def quick(data, formula, **options):
    return fit(data, formula, **{"basis": None, "process": "gaussian", "B": 99} | options)[0]


@pytest.fixture(scope="module", params=[False, True], ids=["series", "smooth"])
def surface(request):
    return quick(drawn(twisted), "y ~ s(w, x)", smooth=request.param, average=False, controls={"x": 0.2}, uniform=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@both
@pytest.mark.parametrize(
    ("median", "formula", "by"),
    [
        (additive, "y ~ s(x)", None),
        (additive, "y ~ s(x)", "g"),
        (twisted, "y ~ s(x, w)", None),
        (twisted, "y ~ s(x) + s(w, x)", "g"),
        (crossed, "y ~ s(x):g", "g"),
        (crossed, "y ~ g * s(w, x)", "g"),
    ],
)
def test_the_truth_is_recovered(smooth, median, formula, by):
    result, new = quick(drawn(median), formula, smooth=smooth, by=by, process="none"), drawn(median, seed=1)
    truth = median(new.w, new.x, new.g == "b").to_numpy()[:, None] + 0.3 * norm.ppf(result.taus)
    assert np.abs(result.predict(new) - truth).to_numpy().mean() < (0.04 if smooth else 0.07)


def test_slopes_in_w_are_exact(surface):
    at, h = np.array([0.05, 0.4, 0.93]), 1e-4
    down, here, up = (surface.update(nderivs=0, at=at + step, process="none").point_est for step in (-h, 0, h))
    np.testing.assert_allclose(surface.update(at=at).point_est, (up - down) / (2 * h), atol=1e-4)
    np.testing.assert_allclose(surface.update(at=at, nderivs=2).point_est, (up - 2 * here + down) / h**2, atol=1e-3)

    data = drawn(twisted)
    ahead, behind = (surface.predict(data.assign(w=data.w + step)).mean() for step in (1e-8, -1e-8))
    average = surface.update(average=True, controls="typical")
    np.testing.assert_allclose(average.point_est[0], (ahead - behind) / 2e-8, atol=1e-3)


def test_the_band_of_a_slope_holds_the_truth_at_the_held_control(surface):
    truth = 4 * np.cos(4 * surface.var_unique)[:, None] * np.cos(0.8)
    assert surface.test(truth).pvalue > 0.05 and surface.test(0).pvalue <= 0.01 and "x = 0.2" in surface.summary()


@pytest.mark.slow
def test_the_band_of_a_slope_holds_a_steep_ridge():
    """With a TERM_DOUBT of 2, it holds in only 36 of these 40 samples."""
    held, taus = [], np.array([0.1, 0.25, 0.5, 0.75, 0.9])
    for seed in range(1000, 1040):
        truth, data, _ = two_covariates.simulated("ridge", 500, seed)
        x = data.x.median()
        fit = qn.curves(truth.formula, data, var="w", controls={"x": x}, taus=taus, nderivs=1, uniform=True, rng=0)
        up, down = (truth.quantiles(fit.var_unique[:, None] + step, x, taus) for step in (1e-6, -1e-6))
        held.append((np.abs((up - down) / 2e-6 - fit.ci.mean(axis=2)) < np.ptp(fit.ci, axis=2) / 2).all())
    assert np.mean(held) >= 0.95


def test_a_pickled_surface_opens_and_fits_again(surface):
    opened, new = pickle.loads(pickle.dumps(surface)), drawn(twisted, 20, 1)
    assert str(opened) == str(surface) and opened.predict(new).equals(surface.predict(new))
    assert_same(opened.update(taus=0.3), surface.update(taus=0.3))


def test_a_map_shows_the_fit_and_is_blank_where_there_are_no_data():
    data = drawn(twisted).query("w + x < 1.3")
    result = qn.curves("y ~ s(w, x)", data, var="w", process="none")
    mesh = result.plot(term="x").collections[0]
    corners, values = mesh.get_coordinates(), mesh.get_array().ravel()
    w, x = np.asarray(corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2).T / 2
    assert values.mask[w + x > 1.4].all() and values.mask[w + x < 1.25].mean() < 0.01
    np.testing.assert_allclose(values.compressed(), result.predict({"w": w, "x": x})[0.5][~values.mask], atol=1e-8)
    assert len(result.plot(term="s(w,x)", taus=[0.1, 0.9])) == 2 and result.plot("surface", term="x").name == "3d"


@both
def test_an_effect_is_drawn_about_its_mean_with_a_band(smooth):
    data = drawn(additive).assign(z=lambda d: np.exp(d.x))
    ax = quick(data, "y ~ s(log(z)) + g", smooth=smooth, uniform=True).plot(term="z")
    z, effect = ax.lines[0].get_data()
    assert np.abs(effect - np.sin(8 * np.log(z)) + np.sin(8 * data.x).mean()).mean() < 0.04
    assert ax.get_xlabel() == "z" and ax.get_legend().get_texts()[-1].get_text() == "95% uniform band"

    ax = quick(drawn(crossed), "y ~ g * s(x)", smooth=smooth, by="g").plot(term="x")
    x, effect = ax.lines[1].get_data()
    assert np.std(effect - np.cos(6 * x)) < 0.07


@both
def test_units_and_the_order_of_rows_do_not_matter(smooth):
    data = drawn(twisted, 400)
    other = data[::-1].assign(x=1e6 + 1e3 * data.x, y=5 + 100 * data.y)
    a, b = (quick(rows, "y ~ s(w, x)", smooth=smooth, average=False, process="none") for rows in (other, data))
    assert_same(a, b, scale=100, tol=1e-4)


@both
@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ s(w, x)"])
@pytest.mark.parametrize("kind", ["two values", "five values", "mostly zero", "long tail", "close to w", "constant"])
def test_lumpy_covariates_are_fitted(smooth, formula, kind):
    data = drawn(additive, 500)
    u, rng = data.x, np.random.default_rng(1)
    x = {
        "two values": 1.0 * (u > 0.7),
        "five values": np.floor(5 * u),
        "mostly zero": np.maximum(u - 0.8, 0) * 10,
        "long tail": np.exp(2 * norm.ppf(u)),
        "close to w": data.w + u / 10,
        "constant": 0 * u + 3,
    }[kind]
    truth = data.w + np.log1p(x)
    data = data.assign(x=x, y=truth + 0.3 * rng.normal(size=500))
    result = quick(data, formula, smooth=smooth, taus=0.5)
    assert np.abs(result.predict(data)[0.5] - truth).median() < 0.07 and np.isfinite(result.ci).all()


@both
def test_a_control_that_is_constant_in_clusters_is_smoothed_for_their_number(smooth):
    rng, village = np.random.default_rng(0), np.arange(3000) // 30
    data = drawn(additive, 3000).assign(x=rng.random(100)[village], village=village)
    data["y"] = data.w + data.x + rng.normal(size=100)[village] + rng.normal(size=3000) / 2
    result = quick(data, "y ~ s(x)", smooth=smooth, cluster="village", taus=0.5)
    x = np.linspace(0.02, 0.98, 50)
    assert np.std(result.predict({"w": 0 * x + 0.5, "x": x})[0.5] - x) < 0.25


@both
def test_an_outcome_with_no_noise_is_followed(smooth):
    data = survey(240).assign(y=lambda d: d.w + d.x**2)
    result = quick(data, "y ~ s(x)", smooth=smooth, by="g", process="auto", B=20, average=False)
    np.testing.assert_allclose(result.point_est, 1, atol=0.02 if smooth else 1e-7)


def test_a_shape_in_w_holds_beside_a_smooth_control_but_not_a_surface():
    data = drawn(additive, 400)
    result = qn.curves("y ~ s(x)", data, var="w", shape="convex", at=np.linspace(0.1, 0.9, 30), process="none")
    assert np.diff(result.point_est, 2, axis=0).min() > -1e-9
    with pytest.raises(ValueError, match="shape cannot hold"):
        result.update(formula="y ~ s(w, x)")


@pytest.mark.parametrize("s", [lambda x: x**2, np.square, partial(pow, exp=2)])
def test_a_function_of_the_callers_called_s_wins(s):
    options = {"var": "w", "basis": qn.PolynomialBasis(1), "process": "none"}
    data = drawn(additive, 100)
    assert_same(qn.npqr("y ~ s(x)", data, **options), qn.npqr("y ~ I(x**2)", data, **options))


def test_a_number_or_a_column_called_s_does_not_get_in_the_way():
    s, data, options = 2.0, drawn(additive, 200), {"var": "w", "process": "none"}
    expected = qn.npqr("y ~ s(I(x * 2.0))", data, **options)
    assert_same(qn.npqr("y ~ s(I(x * s))", data, **options), expected)
    assert_same(qn.npqr("y ~ s(s)", data.assign(s=s * data.x), **options), expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(w)", "has its curve already"),
        ("y ~ s(x, z)", "key covariate and one other"),
        ("y ~ s(w * x)", "key covariate and one other"),
        ("y ~ s(w, x, z)", "takes no options"),
        ("y ~ s(x, df=4)", "takes no options"),
        ("y ~ s()", "takes no options"),
        ("y ~ I(s(x)**2)", "stands on its own"),
        ("y ~ s(x):s(z)", "cannot be crossed"),
        ("y ~ s(w, x):g", "only with the column of by"),
        ("y ~ s(g)", "one column of numbers"),
        ("y ~ s(poly(x, 2))", "one column of numbers"),
        ("s(y) ~ x", "outcome"),
    ],
)
def test_a_bad_term_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        quick(drawn(additive, 60).assign(z=lambda d: d.x**2), formula)


def test_a_bad_term_to_plot_is_refused():
    result = quick(drawn(additive, 100), "y ~ s(x) + g")
    for term in ("g", "w", "nothing"):
        with pytest.raises(ValueError, match="not one numeric control.*'x'"):
            result.plot(term=term)
    with pytest.raises(ValueError, match="with term"):
        result.plot("chart", term="x")
