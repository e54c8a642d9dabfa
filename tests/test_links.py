"""Links and limits, against fits to the transformed outcome, finite differences and known truths."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_files import contents_of, reopened, rewrite, with_contents
from scipy.special import boxcox, expit, inv_boxcox, logit
from scipy.stats import norm
from sklearn.base import clone

import quantreg_nonpar as qn

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")]


def wages(n=800, seed=0):
    """log y = sin(2w) + x / 2 + 0.3 (g is b) + noise."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"w": rng.random(n), "x": rng.normal(size=n), "g": rng.choice(["a", "b"], n)})
    data = data.assign(unit=np.arange(n) % 40, weight=rng.uniform(0.5, 2, n))
    return data.assign(y=np.exp(np.sin(2 * data.w) + data.x / 2 + 0.3 * (data.g == "b") + 0.3 * rng.normal(size=n)))


DATA, NEW, AT, TAUS = wages(), wages(25, 1), np.array([0.2, 0.5, 0.8]), np.array([0.25, 0.5, 0.75])
SPLINE = {"smooth": False, "basis": qn.BSplineBasis(n_intervals=2)}
ESTIMATORS = {
    "smooth": {"formula": "y ~ x"},
    "smooth groups": {"formula": "y ~ s(x)", "by": "g", "weights": "weight", "cluster": "unit", "shape": "increasing"},
    "series": {"formula": "y ~ x + w:x", "process": "gaussian", "weights": "weight"} | SPLINE,
    "series groups": {"formula": "y ~ x", "by": "g", "cluster": "unit", "rearrange": "both"} | SPLINE,
    "panel": {"formula": "y ~ x | unit", "debias": True} | SPLINE,
}
LINKS = {
    "log": ({"link": "log"}, np.log, np.exp),
    "sqrt": ({"link": "sqrt"}, np.sqrt, lambda eta: eta.clip(0) ** 2),
    "power": ({"link": -0.2}, lambda y: boxcox(y, -0.2), lambda eta: inv_boxcox(eta, -0.2)),
    "logit": ({"link": "logit", "limits": (0, 50)}, lambda y: logit(y / 50), lambda eta: 50 * expit(eta)),
}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def fit(estimator="smooth", data=DATA, **options):
    return qn.curves(
        **{"data": data, "var": "w", "taus": TAUS, "at": AT, "B": 40, "rng": 0} | ESTIMATORS[estimator] | options
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@every_estimator
@pytest.mark.parametrize("link", LINKS)
def test_quantiles_are_those_of_the_transformed_outcome_mapped_back(estimator, link):
    asked, forward, back = LINKS[link]
    before, sorts = DATA.copy(), {"rearrange": "series" in estimator}
    ours, plain = fit(estimator, **asked, **sorts), fit(estimator, DATA.assign(y=forward(DATA.y)), **sorts)
    close = {"rtol": 1e-5, "atol": 1e-7}
    for name in ("point_est", "ci", "ci_one_sided"):
        assert_allclose(getattr(ours, name), back(getattr(plain, name)), **close)
    for name in ("coefficients", "load", "objective"):
        assert_allclose(getattr(ours, name), getattr(plain, name), **close)
    eta = plain.load @ plain.coefficients.to_numpy()
    assert_allclose(ours.std_error, (back(eta + 1e-6) - back(eta - 1e-6)) / 2e-6 * plain.std_error, **close)
    assert_allclose(ours.predict(NEW), back(plain.predict(NEW)), **close)
    assert_allclose(ours.predict_bands(NEW).ci_upper, back(plain.predict_bands(NEW).ci_upper), **close)
    assert_allclose(ours.zscore(NEW), plain.zscore(NEW.assign(y=forward(NEW.y))), **close)
    assert_allclose(ours.coefficient_bands().ci_lower, plain.coefficient_bands().ci_lower, **close)
    loaded = [own.update(load=plain.load, rearrange=False) for own in (ours, plain)]
    assert_allclose(loaded[0].ci, loaded[1].ci, **close)
    assert ours.link == asked["link"] and "on that scale" in " ".join(str(ours).split()) and DATA.equals(before)


@every_estimator
@pytest.mark.parametrize("asked", [{"link": "log"}, {"link": 0.3, "limits": (None, 40)}, LINKS["logit"][0]], ids=str)
def test_derivatives_and_their_draws_are_finite_differences_of_the_quantiles(estimator, asked):
    result, at, step = fit(estimator, rearrange=False, process="auto", **asked), AT + 0.013, 1e-4
    result = result.update(process=result.process, at=at)
    for k in (1, 2):
        above, below = (result.update(nderivs=k - 1, at=at + sign * step) for sign in (1, -1))
        found = result.update(nderivs=k)
        assert_allclose(found.point_est, (above.point_est - below.point_est) / (2 * step), 1e-3, 1e-4)
        assert_allclose(found.draws, (above.draws - below.draws) / (2 * step), 1e-3, 1e-3)


@pytest.mark.parametrize("estimator", ["smooth", "series"])
def test_averages_are_means_of_the_rows_own_values(estimator):
    result, weights = fit(estimator, link="log"), DATA.weight if estimator == "series" else None
    above, here, below = (result.predict(DATA.assign(w=DATA.w + step)).to_numpy() for step in (1e-6, 0, -1e-6))
    for k, rows in enumerate([here, (above - below) / 2e-6]):
        average = result.update(nderivs=k, average=True, at=None)
        assert_allclose(average.point_est[0], mean := np.average(rows, 0, weights), 1e-5)
        scores = (rows - mean) * (1 if weights is None else (weights / weights.mean()).to_numpy()[:, None])
        extra = average.update(B=10_000).draws - average.update(B=10_000, se="conditional").draws
        assert_allclose(extra[0].std(axis=1), scores.std(axis=0) / np.sqrt(len(rows)), 0.025)  # 3.5 standard errors
    over = result.update(average=True)
    assert_allclose(over.point_est[0], result.point_est.mean(axis=0))
    assert_allclose(over.draws[0], result.draws.mean(axis=0), atol=1e-12)


def test_an_average_with_fixed_effects_is_at_the_mean_effect_and_says_so():
    result = fit("panel", link="log", basis=qn.PolynomialBasis(1), formula="y ~ 1 | unit")
    average = result.update(average=True, at=None)
    assert_allclose(average.point_est[0], result.update(at=DATA.w).point_est.mean(axis=0))
    assert "every unit at the mean effect" in " ".join(str(average).split())


@pytest.mark.parametrize("estimator", ["smooth groups", "series groups"])
@pytest.mark.parametrize(
    "asked", [{}, {"nderivs": 1, "rearrange": False}, {"average": True, "at": None, "rearrange": True}], ids=str
)
def test_differences_and_gaps_are_in_the_outcomes_units(estimator, asked):
    result = fit(estimator, link="log", **asked)
    result = result.update(process=result.process)
    (a, b), (draws_a, draws_b), difference = (
        np.split(result.point_est, 2),
        np.split(result.draws, 2),
        result.difference("b", "a"),
    )
    assert_allclose(difference.point_est, b - a, atol=1e-12)
    if not asked.get("average"):
        assert_allclose(difference.draws, draws_b - draws_a, atol=1e-12)
    unsorted = result.update(rearrange=False)
    gap = unsorted.quantile_gap(0.75, 0.25)
    assert_allclose(gap.point_est, unsorted.point_est[:, 2] - unsorted.point_est[:, 0], atol=1e-12)
    assert_allclose(gap.std_error, (unsorted.draws[:, 2] - unsorted.draws[:, 0]).std(axis=1, ddof=1))


@pytest.mark.slow
def test_standard_errors_are_the_spread_over_samples():
    found = []
    for seed in range(150):
        slope = fit(
            "series groups",
            wages(8000, seed),
            link="log",
            cluster=None,
            rearrange=False,
            process="gaussian",
            taus=0.5,
            nderivs=1,
        )
        average = slope.update(average=True, at=None)
        each = [slope, average, average.update(nderivs=0), average.update(nderivs=0).difference("b", "a")]
        found.append([(own.point_est[0, 0], own.std_error[0, 0]) for own in each])
    estimates, errors = np.transpose(found)
    assert_allclose(errors.mean(axis=1), estimates.std(axis=1), rtol=0.15)


@pytest.mark.parametrize("smooth", [True, False])
def test_hypotheses_are_about_the_outcomes_own_curves(smooth):
    rng = np.random.default_rng(0)
    w, noise = rng.random(3000), np.exp(0.2 * rng.normal(size=3000))
    growth, line = (
        qn.curves("y ~ 1", {"w": w, "y": y * noise}, var="w", link="log", smooth=smooth, taus=TAUS, rng=0)
        for y in (np.exp(2 * w), 1 + 3 * w)
    )
    names = ["increasing", "decreasing", "convex", "concave", "linear"]
    assert [name for name in names if growth.test(name).pvalue > 0.05] == ["increasing", "convex"]
    assert [name for name in names if line.test(name).pvalue < 0.05] == ["decreasing"]
    slopes = growth.update(nderivs=1, average=True)  # on the link's scale it is 2 at every tau
    assert slopes.test("constant").pvalue < 0.01
    assert slopes.test((np.e**2 - 1) * np.exp(0.2 * norm.ppf(TAUS))).pvalue > 0.05


def test_a_test_of_a_value_rejects_what_the_uniform_band_leaves_out():
    result = fit(link="log", uniform=True, B=399)
    low, high = np.moveaxis(result.ci, -1, 0)
    assert result.test(low * 1.0001).pvalue > 0.05 >= result.test(low * 0.9999).pvalue
    assert result.test(high * 0.9999).pvalue > 0.05 >= result.test(high * 1.0001).pvalue
    assert result.test(-1).pvalue == result.pvalues.zero == result.pvalues.nonpositive == 1 / 400
    assert result.pvalues.nonnegative == 1


def test_under_a_shape_tests_ask_the_fit_without_it():
    free = fit(link="log", nderivs=1, at=None, B=200)
    shaped = free.update(shape="decreasing")
    assert (shaped.point_est < 1e-8).all() and shaped.pvalues.nonpositive == free.pvalues.nonpositive < 0.01
    assert shaped.test("linear") == free.test("linear")


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(x)", "y ~ s(w, x)"])
def test_a_positive_outcome_with_a_control_that_multiplies_stays_positive(formula):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.random(3000), "x": rng.normal(size=3000)})
    data["y"] = np.exp(2 * data.w + data.x + 0.4 * rng.normal(size=3000))
    result = qn.curves(formula, data, var="w", link="auto", process="none")
    q, truth = (
        result.predict(data).to_numpy(),
        np.exp((2 * data.w + data.x).to_numpy()[:, None] + 0.4 * norm.ppf(result.taus)),
    )
    assert result.link == "log" and (q > 0).all() and np.abs(np.log(q / truth)).mean() < 0.03
    assert_allclose((data.y.to_numpy()[:, None] < q).mean(axis=0), result.taus, atol=0.015)


def test_scores_have_unit_spread_at_each_site_where_the_site_multiplies():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.random(6000), "site": rng.choice(["a", "b"], 6000)})
    data["y"] = (0.2 + 2 * data.w) * np.where(data.site == "a", 1, 3) * rng.gamma(6, size=6000)
    z = qn.curves("y ~ site", data, var="w", link="auto", process="none").zscore(data)
    assert_allclose(z.groupby([data.site, pd.cut(data.w, [0, 0.15, 0.85, 1])], observed=True).std(), 1, atol=0.08)


@every_estimator
@pytest.mark.parametrize("link", [None, "log", "sqrt"])
def test_given_limits_hold_quantiles_bands_and_slopes(estimator, link):
    data = DATA.assign(y=DATA.y.clip(1.7, 3.3))
    result = fit(estimator, data, link=link, limits=(1.7, 3.3), at=None, rearrange=False, controls={"x": -1})
    far = NEW.assign(x=np.linspace(-6, 6, len(NEW)))
    bands = result.predict_bands(far)[["point_est", "ci_lower", "ci_upper", "one_sided_lower", "one_sided_upper"]]
    average = result.update(average=True)
    for values in (result.point_est, result.ci, result.ci_one_sided, average.ci, bands, result.predict(far)):
        assert np.min(values) >= 1.7 and np.max(values) <= 3.3
    assert result.ci.min() == result.point_est.min() == 1.7
    assert_allclose(result.update(nderivs=1).point_est[result.point_est == 1.7], 0, atol=1e-9)
    assert "at least 1.7 and at most 3.3" in str(result)


@pytest.mark.parametrize("estimator", ["series", "panel"])
def test_limits_clip_the_fit_without_them(estimator):
    data = DATA.assign(y=DATA.y.clip(1.5))
    free = fit(estimator, data, at=np.linspace(0.02, 0.98, 30), controls={"x": -1.5})
    held = free.update(limits=(1.5, None))
    assert 0 < (free.point_est < 1.5).mean() < 1
    assert_allclose(held.ci, free.ci.clip(1.5))
    assert_array_equal(held.predict(data), free.predict(data).clip(1.5))
    assert_allclose(held.update(nderivs=1).point_est, free.update(nderivs=1).point_est * (free.point_est > 1.5))
    assert held.test(held.point_est).pvalue == 1
    distant = free.update(limits=(-1000, 1000))
    for changes in ({}, {"nderivs": 1}, {"nderivs": 1, "average": True, "at": None}):
        assert_allclose(distant.update(**changes).ci, free.update(**changes).ci, atol=1e-9)
    assert_array_equal(free.update(limits=None).ci, free.ci)


def test_a_line_within_distant_limits_is_straight():
    assert fit("series", formula="y ~ x", basis=qn.PolynomialBasis(1), limits=(-99, 99)).test("linear").pvalue == 1


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("asked", [{"link": "sqrt"}, {"limits": (0, None)}], ids=str)
def test_an_outcome_on_a_limit_gets_the_middle_of_the_tied_taus(smooth, asked):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"w": rng.random(4000), "y": rng.normal(0.25, size=4000).clip(0) ** 2})
    result = qn.curves("y ~ 1", data, var="w", smooth=smooth, taus=np.arange(1, 50) / 50, process="none", **asked)
    centile = result.centile({"w": [0.5] * 3, "y": [-1, 0, 1]})
    assert_allclose(centile[1:], [norm.cdf(-0.25) / 2, norm.cdf(0.75)], atol=0.035)
    assert centile[0] == (0 if smooth else 0.02)


def test_a_floor_comes_back_from_the_links_scale_exactly():
    data = DATA.assign(y=DATA.y.clip(3.0))
    assert np.exp(np.log(3.0)) != 3 == fit(data=data, link="log").predict(data).min(axis=None)


def test_an_outcome_that_the_link_rules_out_lies_beyond_every_quantile():
    result, rows = fit(link="log"), NEW[:3].assign(y=[0, -1, 2])
    with pytest.warns(qn.NpqrWarning, match="2 of 3 rows the outcome is one that the link"):
        z = result.zscore(rows)
    assert z[:2].tolist() == [-np.inf] * 2 and np.isfinite(z[2])
    assert result.centile(rows, beyond="nan").isna().tolist() == [True, True, False]


def test_infinite_quantiles_are_refused_or_warned_of():
    result = fit("series", link=-1)
    with pytest.raises(ValueError, match="to infinity"):
        result.update(controls={"x": 30})
    with pytest.warns(qn.NpqrWarning, match="infinite quantiles"):
        result.predict(NEW.assign(x=30))
    assert (result.update(limits=(None, 99), controls={"x": 30}).point_est == 99).all()


@every_estimator
def test_the_chosen_link_is_the_same_at_any_taus_and_gives_the_named_fit(estimator):
    data = DATA.assign(y=DATA.y**2)
    chosen = fit(estimator, data, link="auto")
    assert chosen.link in (0.25, "log") and "chosen from the data; coef" in " ".join(str(chosen).split())
    assert_array_equal(chosen.ci, fit(estimator, data, link=chosen.link).ci)
    usual = {"taus": [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]}
    assert_array_equal(chosen.update(**usual).ci, fit(estimator, data, link="auto", **usual).ci)


def test_the_choice_keeps_to_what_the_outcome_allows_and_prefers_no_link():
    assert fit(data=DATA.assign(y=DATA.y**2 - 1), link="auto").link is None
    assert fit(data=DATA.assign(y=(DATA.y**2).round()), link="auto").link in ("sqrt", 0.25)
    additive = [fit(data=(own := wages(400, seed)).assign(y=np.log(own.y) + 9), link="auto") for seed in range(30)]
    assert sum(own.link is None for own in additive) >= 27 and "none, chosen from the data" in str(additive[0])
    assert fit("series", DATA.assign(y=2.0), link="auto").link is None
    assert fit().link is None and "Link" not in str(fit())


@pytest.mark.parametrize(
    "asked, error, message",
    [
        ({"link": "ln"}, ValueError, "link, if not None or a Box-Cox power, must be one of"),
        ({"link": np.log}, TypeError, "link must be None"),
        ({"link": True}, TypeError, "link must be None"),
        ({"link": np.nan}, ValueError, "Box-Cox power, must be from"),
        ({"link": "logit"}, ValueError, "strictly between 0 and 1"),
        ({"link": "logit", "limits": (0, None)}, ValueError, "both ends"),
        ({"link": "log", "data": DATA.assign(y=DATA.y.round())}, ValueError, "above zero.*'sqrt'"),
        ({"link": "log", "shape": "convex"}, ValueError, "curvature"),
        ({"link": "auto", "shape": ("increasing", "concave")}, ValueError, "curvature"),
        ({"limits": 0}, TypeError, "limits must be"),
        ({"limits": "none"}, ValueError, "limits must be"),
        ({"limits": (0, 1, 2)}, ValueError, "limits must be"),
        ({"limits": ("0", 1)}, TypeError, "limits must be"),
        ({"limits": (5, 0)}, ValueError, "lower end first"),
        ({"limits": (np.nan, 1)}, ValueError, "lower end first"),
        ({"limits": (1, None), "link": "auto"}, ValueError, "lies outside"),
    ],
)
def test_bad_arguments_are_refused(asked, error, message):
    with pytest.raises(error, match=message):
        fit(**asked)


QUESTIONS = [
    lambda r: r.ci,
    lambda r: r.draws,
    lambda r: r.update(nderivs=2, rearrange=False, at=[0.3]).ci,
    lambda r: r.update(nderivs=1, rearrange=False, average=True, at=None).ci,
    lambda r: r.update(rearrange=True, average=True, at=None, taus=0.75, process="none").point_est,
    lambda r: r.predict_bands(NEW).ci_lower,
    lambda r: r.zscore(NEW),
    lambda r: r.test("constant").statistic,
    lambda r: r.test(2).statistic,
]


@every_estimator
@pytest.mark.parametrize("asked", [{"link": "auto"}, {"limits": (0.1, 30)}, LINKS["logit"][0]], ids=str)
@pytest.mark.slow
def test_pickles_and_files_keep_the_link_and_the_limits(estimator, asked, tmp_path):
    result = fit(estimator, **asked)
    pairs = [result.update(average=True, at=None, rearrange=True).difference("a", "b")] if "groups" in estimator else []
    for own in [result, *pairs]:
        loaded = reopened(own, tmp_path)
        copies = [loaded, *(pickle.loads(pickle.dumps(one)) for one in (own, loaded)), reopened(loaded, tmp_path)]
        report, answers = str(own), {ask: ask(own) for ask in QUESTIONS[: None if own is result else 2]}
        for again in copies:
            assert str(again) == report and again.link == own.link
            for ask, answer in answers.items():
                assert_allclose(ask(again), answer, rtol=1e-8, atol=1e-10)
    assert_allclose(loaded.update(data=DATA).ci, own.ci)
    with pytest.raises(ValueError, match="needs the data"):
        loaded.update(link=None)


def test_a_file_answers_at_other_taus_or_says_that_it_cannot(tmp_path):
    result = fit(link="log")
    loaded, other = reopened(result, tmp_path), {"taus": [0.1, 0.33, 0.6], "process": "none", "nderivs": 1}
    for asked in (other, other | {"nderivs": 0}):
        assert_allclose(reopened(loaded.update(**asked), tmp_path).point_est, result.update(**asked).point_est)
    average = {"average": True, "at": None}
    assert_allclose(loaded.update(taus=0.75, **average).ci, result.update(**average).ci[:, 2:])
    for own in (loaded, loaded.update(**average)):
        with pytest.raises(ValueError, match="needs the data"):
            own.update(**other, **average)


def test_a_file_whose_link_or_limits_were_changed_is_refused(tmp_path):
    fit(link="log").save(good := tmp_path / "good.npqr")
    for changes in [
        {"fit": {"link": None}}, {"fit": {"link": "auto"}}, {"fit": {"link": "cube"}}, {"arguments": {"link": "sqrt"}},
        {"fit": {"link": "sqrt"}, "arguments": {"link": "sqrt"}}, {"fit": {"link": None}, "arguments": {"link": None}},
        {"arguments": {"limits": [3, 1]}}, {"arguments": {"limits": [None, -1]}}, {"arguments": {"limits": [0, 2]}},
    ]:  # fmt: skip
        contents = {name: part | changes[name] if name in changes else part for name, part in contents_of(good).items()}
        with pytest.raises(ValueError, match="altered"):
            qn.load(with_contents(good, contents, tmp_path / "bad.npqr"))
    with pytest.raises(ValueError, match="altered"):
        qn.load(rewrite(good, {}, version=2))


@pytest.mark.parametrize("estimator", ["smooth", "series"])
def test_plots_are_in_the_outcomes_units(estimator):
    result = fit(estimator, link="log", at=None, taus=0.5)
    ax = result.plot("chart")
    w, q = ax.lines[0].get_xydata().T
    assert len(w) > 100
    assert_allclose(q, result.update(at=w).point_est.ravel())
    dots = next(own for own in ax.collections if own.get_label() == "data").get_offsets()
    assert_allclose(np.sort(dots[:, 1]), np.sort(DATA.y))
    w, slope = result.update(nderivs=1).plot("curves").lines[0].get_xydata().T
    assert_allclose(slope, result.update(nderivs=1, at=w).point_est.ravel())
    x, effect = result.plot(term="x").lines[0].get_xydata().T
    middle = result._answer.training.percentiles("w").median
    assert np.ptp(result.predict({"w": np.full(len(x), middle), "x": x})[0.5] - effect) < 1e-9
    mesh = result.plot("heatmap", term="x").collections[0].get_array()
    assert mesh.min() > 0 and mesh.max() > 5
    shares = [line.get_ydata() for line in result.plot("calibration", taus=0.5).lines if line.get_marker() == "o"]
    assert_allclose(shares[0], 0.5, atol=0.08)


def test_the_regressor_takes_both():
    X, model = DATA[["w", "x"]], clone(qn.QuantileSplineRegressor(TAUS, link="logit", limits=(0, 50)))
    assert_allclose(model.fit(X, DATA.y).predict(X), fit(link="logit", limits=(0, 50)).predict(X))
    del vars(model)["link"], vars(model)["limits"]  # as in an older pickle
    assert model.get_params()["limits"] == "auto" and model.fit(X, DATA.y).result_.link is None


@pytest.mark.parametrize("limits", [(0, None), None])
def test_the_explorer_takes_both_and_writes_them_down(limits):
    app = qn.explore(fit(link=0.3, limits=limits))
    assert app.result.link == 0.3 and f"limits={limits and (0.0, None)}" in app.code
    app._inputs["link"].value = "log"
    assert_array_equal(app.result.ci, eval(app.code, {"qn": qn, "data": DATA}).ci)
    assert_array_equal(app.result.ci, fit(link="log", limits=limits).ci)
    app._inputs["outcome"].value = "x"
    assert app.result.link is None and [name for name, _ in app._inputs["link"].options] == ["none", "auto"]
