"""Strata, replicate weights, two-way clusters and time, with both estimators and every other option."""

import pickle

import design_coverage
import numpy as np
import pandas as pd
import pytest
from design_coverage import ar1
from helpers import assert_same, fit, quiet, survey

import quantreg_nonpar as qn
from support import reference

CURVES = {"nderivs": 0, "average": False, "at": [2, 5, 8]}
SMOOTH = {"smooth": True, "process": "auto", "basis": None}
REPLICATES = qn.Replicates([f"r{r}" for r in range(40)], "jackknife", scale=1)
DESIGNS = {
    "strata": {"strata": "stratum", "cluster": "psu", "weights": "weight"},
    "strata of rows": {"strata": "stratum"},
    "replicates": {"replicates": REPLICATES, "weights": "weight"},
    "two-way": {"cluster": ["firm", "year"]},
    "time": {"time": "day"},
    "clusters in time": {"cluster": "firm", "time": "year"},
}
every_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


def designed(n=800, seed=0):
    """80 firms over n / 80 years. They are also two primary units in each of 40 strata."""
    firm, year = np.divmod(np.arange(n), n // 80)
    data = survey(n, seed).assign(firm=firm, year=year, stratum=firm // 2, psu=firm % 2, weight=1.0 + firm % 3)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(n), "D")
    data["y"] += np.random.default_rng(seed).normal(size=80)[firm]
    factors = np.where(firm[:, None] // 2 == np.arange(40), 2.0 * data[["psu"]], 1)
    return data.join(pd.DataFrame(factors * data[["weight"]].to_numpy()).add_prefix("r"))


@pytest.mark.filterwarnings("ignore:Dropped 572")
@pytest.mark.parametrize("kind", ["strata", "jackknife", "bootstrap"])
def test_nhanes_agrees_with_r(nhanes, kind):
    theirs = reference("nhanes")
    adults, design = nhanes[nhanes.RIDAGEYR >= 20], {"strata": "SDMVSTRA", "cluster": "SDMVPSU"}
    if kind != "strata":
        psu = adults.groupby(["SDMVSTRA", "SDMVPSU"]).ngroup().to_numpy()
        stratum, rng = adults.groupby(psu).SDMVSTRA.first(), np.random.default_rng(0)
        n = stratum.map(stratum.value_counts()).to_numpy()
        drawn = np.equal.outer(*[stratum.to_numpy()] * 2) - np.eye(61)
        factors, scale = np.where(drawn + np.eye(61), drawn * n / (n - 1), 1), (n - 1) / n
        if kind == "bootstrap":
            drawn = np.vstack([rng.multinomial(k - 1, [1 / k] * k, 200).T for k in stratum.groupby(stratum).size()])
            factors, scale = drawn * (n / (n - 1))[:, None], None
        weights = pd.DataFrame(factors[psu] * adults[["WTMEC2YR"]].to_numpy(), adults.index).add_prefix("r")
        adults, design = adults.join(weights), {"replicates": qn.Replicates(weights.columns, kind, scale=scale)}
    asked = {"basis": qn.BSplineBasis(theirs["breaks"]), "taus": theirs["taus"], "at": theirs["at"], "rng": 0}
    asked |= {"nderivs": 0, "average": False, "controls": {"sex": "female"}, "weights": "WTMEC2YR"}
    result = qn.npqr("BMXBMI ~ sex", adults, var="RIDAGEYR", **asked, **design)
    np.testing.assert_allclose(result.point_est, theirs["point_est"], atol=1e-5)
    assert 0.9 < np.median(result.std_error / theirs["std_error"]) < 1.1
    assert result.nobs == theirs["rows"] and f"{theirs['design_df']} degrees of freedom" in result.summary()


@every_design
@pytest.mark.parametrize("estimator", [{"process": "auto"}, SMOOTH], ids=["series", "smooth"])
@pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
def test_a_design_works_with_groups_links_tests_checks_and_files(design, estimator, tmp_path):
    data = designed().assign(y=lambda d: np.exp(d.y / 4), g=lambda d: d.g == "a")
    before, asked = data.copy(), {"by": "g", "link": "log", "B": 39} | CURVES | estimator | design
    result = quiet(data, "y ~ x", **asked)
    assert result.test("flat").pvalue < 0.05 and "Design" in result.summary()
    assert result.check().passed and result.check(data).passed
    assert result.check(data.assign(y=data.y * 3)).pvalue < result.check(data).pvalue
    pd.testing.assert_frame_equal(data, before)

    result.save(tmp_path / "result.npqr")
    for back in (qn.load(tmp_path / "result.npqr"), pickle.loads(pickle.dumps(result))):
        assert str(back) == str(result)
        assert_same(back.update(uniform=True), result.update(uniform=True))
        assert_same(back.difference(True, False), result.difference(True, False), bands=False)
    moved = data.sample(frac=1, random_state=0).assign(firm=lambda d: "f" + (d.firm * 7 % 80).astype(str))
    moved = moved.assign(stratum=-moved.stratum, psu=1 - moved.psu + 2 * moved.stratum)
    assert_same(qn.load(tmp_path / "result.npqr").update(data=moved), result)


@pytest.mark.parametrize("estimator", [{"process": "gaussian"}, SMOOTH], ids=["series", "smooth"])
def test_replicates_that_stand_for_strata_give_their_errors(estimator):
    asked = CURVES | estimator | {"B": 4000}
    strata, replicates = (quiet(designed(), **asked, **DESIGNS[name]) for name in ("strata", "replicates"))
    np.testing.assert_allclose(replicates.point_est, strata.point_est, atol=0.03 * ("smooth" in estimator))
    np.testing.assert_allclose(replicates.std_error, strata.std_error, 0.12 if "smooth" in estimator else 1e-9)


def test_a_subpopulation_keeps_its_empty_units():
    data, asked = designed(), CURVES | {"process": "gaussian"}
    inside = (data.psu == 1) | (data.stratum < 20)
    by_replicates = quiet(data[inside], **asked, **DESIGNS["replicates"])
    for rest in ({"weight": data.weight * inside}, {"y": data.y.where(inside)}):
        result, notes = fit(data.assign(**rest), **asked, **DESIGNS["strata"])
        np.testing.assert_allclose(result.std_error, by_replicates.std_error)
        assert "80 primary units in 40 strata" in result.summary() and "one primary unit" not in notes
    assert "20 of the 40 strata have one primary unit" in fit(data[inside], **asked, **DESIGNS["strata"])[1]


@pytest.mark.parametrize("process", ["gaussian", "wbootstrap", "gbootstrap", "calibrated"])
def test_few_degrees_of_freedom_widen_every_method(process):
    data = survey(1000).assign(stratum=np.arange(1000) % 4, psu=np.arange(1000) // 500)
    result, notes = fit(
        data, "y ~ x", basis=qn.PolynomialBasis(1), process=process, B=600, **DESIGNS["strata"] | {"weights": None}
    )
    draws = np.abs(result.draws)
    assert np.quantile(draws, 0.95) / np.median(draws) > 3.4  # normal draws have 2.9
    assert "Few degrees of freedom" in notes


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ 1 | firm"])
@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.slow
def test_two_way_errors_are_the_true_ones(formula, share):
    def slope(seed, **options):
        data = design_coverage.crossed(np.random.default_rng(seed), share=share).data
        return quiet(data, "e" + formula[1:], basis=qn.PolynomialBasis(1), taus=0.5, **options)

    true = np.sqrt(np.mean([slope(seed, process="none").point_est ** 2 for seed in range(60)]))
    found = [slope(seed, cluster=["firm", "year"], process="auto", B=60).std_error ** 2 for seed in range(8)]
    assert 0.8 < np.sqrt(np.mean(found)) / true < 1.35  # one way alone gives 0.65 or less, and the plain sum 1.5


def test_nested_clusters_are_the_coarser_ones():
    assert_same(quiet(designed(), cluster=["firm", "stratum"]), quiet(designed(), cluster="stratum"))
    assert_same(quiet(designed(), cluster=["firm"]), quiet(designed(), cluster="firm"))


@pytest.mark.parametrize("name", ["strata", "replicates", "two-way", "clusters in time"])
def test_a_design_works_with_fixed_effects(name):
    asked = {"formula": "y ~ x | firm", "B": 100, "taus": 0.5, "weights": "weight"}
    result, plain = quiet(designed(), **asked | DESIGNS[name]), quiet(designed(), **asked)
    assert_same(result, plain, bands=False)
    np.testing.assert_allclose(result.std_error, plain.std_error, rtol=0.45)


def test_with_time_the_jackknife_removes_more_of_a_persistent_panels_bias():
    rng, unit = np.random.default_rng(0), np.arange(16_000) // 16
    data = pd.DataFrame(
        {"w": rng.random(16_000), "y": ar1(rng, 0.6, 16_000), "unit": unit, "t": np.arange(16_000) % 16}
    )
    asked = {"basis": qn.PolynomialBasis(1), "nderivs": 0, "process": "none", "debias": True, "taus": [0.25, 0.75]}
    (timed, quietly), (plain, notes) = fit(data, "y ~ 1 | unit", time="t", **asked), fit(data, "y ~ 1 | unit", **asked)
    assert abs(np.ptp(timed.point_est) - 1.349) < 0.5 * abs(np.ptp(plain.point_est) - 1.349)
    assert "within a unit of 'unit'" in notes and "time=" in notes and "Serial" not in quietly


def lingering(rho, seed=0, n=1000):
    w = np.arange(n) / n
    return pd.DataFrame({"w": w, "y": w**2 + ar1(np.random.default_rng(seed), rho, n), "day": np.arange(n)})


@pytest.mark.parametrize("smooth", [False, True])
def test_time_restores_the_band_and_its_absence_is_named(smooth):
    asked = {"basis": None, "smooth": smooth, "process": "auto", "B": None, "nderivs": 0, "average": False}
    errors, covered = [], 0
    for seed in range(4):
        (timed, notes), (plain, warned) = (
            fit(lingering(0.7, seed), "y ~ 1", uniform=True, time=own, **asked) for own in ("day", None)
        )
        true = timed.var_unique[:, None] ** 2 + [-0.6745, 0, 0.6745]
        covered += ((timed.ci[..., 0] < true) & (true < timed.ci[..., 1])).all()
        errors.append([np.mean((own.point_est - true) ** 2) for own in (timed, plain)])
        assert "Serial correlation" in warned and "time=" in warned and "Serial" not in notes
    assert covered >= 3 and np.divide(*np.sum(errors, axis=0)) < 0.6**2


def test_only_the_order_of_the_times_counts():
    data = lingering(0.6, n=400).assign(day=lambda d: d.day // 2)
    days = pd.Timestamp("2021-03-01", tz="Europe/Paris") + pd.to_timedelta(data.day**2, "h")
    expected = quiet(data, "y ~ 1", time="day")
    for time in (days, pd.Categorical(-data.day, np.arange(0, -200, -1), ordered=True), data.day + 2**60):
        assert_same(quiet(data, "y ~ 1", time=time), expected)
    assert "(time: 2)" in fit(data.assign(day=data.day.where(data.day > 0)), "y ~ 1", time="day")[1]


def test_independent_rows_are_not_warned_of_even_if_the_basis_is_too_stiff():
    for seed in range(40):
        data = lingering(0, seed, 300).assign(
            y=lambda d: d.y * (1 + 3 * d.w) + 4 * np.sin(9 * d.w), unit=lambda d: d.day % 20
        )
        data = data.assign(w=data.w.round(1 + seed % 3)).sort_values("y")
        formula = ["y ~ 1", "y ~ C(unit)", "y ~ 1 | unit"][seed % 4 % 3]
        basis = qn.PolynomialBasis(1 if seed % 3 == 2 and seed % 4 % 3 == 0 else 7)
        assert "Serial" not in fit(data, formula, basis=basis, process="none")[1]


def test_the_warning_sees_through_groups_dummies_and_periods_and_trusts_clusters():
    data, asked = lingering(0.6).assign(unit=lambda d: d.day // 25), {"process": "none"}
    assert "in 'w'" in fit(data.assign(w=data.day % 500, g=data.day < 500), "y ~ 1", by="g", **asked)[1]
    assert "in 'w'" in fit(data, "y ~ 1", period=0.0713, **asked)[1]
    assert "unit of 'unit'" in fit(data.assign(w=np.random.default_rng(0).random(1000)), "y ~ C(unit)", **asked)[1]
    assert "Serial" not in fit(data, "y ~ 1", cluster="unit", **asked)[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": "day", "process": "pivotal"}, "cannot use time"),
        ({"replicates": REPLICATES, "cluster": "firm"}, "cannot be used with cluster"),
        ({"strata": "stratum", "time": "day"}, "strata needs primary units"),
        ({"strata": "stratum", "cluster": ["firm", "year"]}, "strata needs primary units"),
        ({"time": "day", "cluster": ["firm", "year"]}, "second way"),
        ({"replicates": ["r0", "r1"]}, "Replicates"),
        ({"replicates": qn.Replicates(["r0", "r"])}, "no column 'r'"),
        ({"replicates": REPLICATES}, "main weight"),
        ({"cluster": ["firm", "yaer"]}, "no column 'yaer'.*year"),
        ({"time": "g"}, "'g' should be numbers"),
        ({"strata": [1, 2, 3]}, "strata must be"),
        ({"formula": "y ~ x | firm", "cluster": ["g", "year"]}, "splits some units"),
    ],
)
def test_what_cannot_work_is_refused_with_its_reason(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        quiet(designed(), **options)


@every_design
def test_a_dot_leaves_out_the_design_and_the_explorer_writes_it(design):
    used = [name for value in design.values() for name in getattr(value, "columns", np.atleast_1d(value))]
    data = designed()[["y", "w", "x", *used]]
    result = quiet(data, "y ~ .", process="gaussian", **design)
    assert result.coefficients.index[:3].tolist() == ["Intercept", "x", "w[B1]"]
    assert_same(eval(qn.explore(result).code), result)


def test_a_vector_must_come_again_with_new_data():
    result = quiet(designed(), time=np.arange(800))
    with pytest.raises(ValueError, match="Pass time again"):
        result.update(data=designed(seed=1))
    with pytest.raises(ValueError, match="own time"):
        result.check(designed(seed=1))


@pytest.mark.parametrize("estimator", [{"process": "auto"}, SMOOTH], ids=["series", "smooth"])
def test_time_costs_independent_rows_nothing(estimator):
    result = pickle.loads(pickle.dumps(quiet(lingering(0), "y ~ 1", time="day", **estimator)))
    assert_same(result, quiet(lingering(0), "y ~ 1", **estimator))
    assert "no serial correlation found" in result.summary()
