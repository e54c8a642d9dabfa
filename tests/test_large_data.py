"""Fits by passes, against fits of whole arrays. The limits are lowered, so that 40,000 rows count as large."""

import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from types import SimpleNamespace

import dask
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, survey

import quantreg_nonpar as qn
from quantreg_nonpar._analysis import large_data
from support import lower_limits

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
N, SPLINE, AT = 40_000, qn.BSplineBasis(n_intervals=4), np.linspace(0.5, 9.5, 7)


def rows(n=N):
    rng, data = np.random.default_rng(1), survey(n)
    village, state = rng.integers(0, 400, n), rng.integers(0, 25, n)
    return data.assign(
        weight=rng.lognormal(0, 0.5, n), village=village, state=[f"s{k}" for k in state], cost=np.exp(data.y / 3),
        shared=data.y + rng.normal(0, 0.5, 400)[village], spent=np.maximum(data.y - 2.5, 0) * (rng.random(n) < 0.7),
        visits=rng.poisson(np.exp(data.w / 5)), age=data.w.round(),
    )  # fmt: skip


DATA = rows()


@pytest.fixture(autouse=True)
def low_limits(monkeypatch):
    lower_limits(monkeypatch.setattr)


def lazy(data=DATA, count=3):
    return dd.from_pandas(data.reset_index(drop=True), npartitions=count)


def from_parts(parts):
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=parts[0][:0], verify_meta=False)


def fit(formula, data, **options):
    return qn.npqr(formula, data, **{"var": "w", "rng": 0} | options)


def chart(formula, data, **options):
    return qn.curves(formula, data, **{"var": "w", "rng": 0, "at": AT} | options)


def whole(call, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(large_data, "MOST_IN_MEMORY", np.inf)
        return call(*arguments, **options)


def by_passes(result):
    return isinstance(result._answer.training, large_data.LargeTraining)


def distance(a, b):
    return np.max(np.abs(a.point_est - b.point_est) / b.std_error)


@pytest.mark.parametrize(
    "formula, options",
    [
        ("y ~ x + g", {}),
        ("y ~ x * g", {"weights": "weight", "basis": qn.PolynomialBasis(3), "nderivs": 0}),
        ("shared ~ x", {"cluster": "village", "by": "g", "weights": "weight"}),
        ("cost ~ x + g", {"link": "log", "by": "g", "controls": {"x": 1}}),
        ("log(cost) ~ C(age > 4) + w:x", {"nderivs": 2, "taus": [0.01, 0.99]}),
        ("y ~ x", {"period": 10, "average": False, "at": AT}),
    ],
)
def test_the_series_fit_is_that_of_whole_arrays(formula, options):
    options = {"basis": SPLINE, "process": "gaussian"} | options
    found, expected = fit(formula, lazy(), **options), fit(formula, DATA, **options)
    assert by_passes(found) and not by_passes(expected)
    np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-12)
    np.testing.assert_allclose(found.predict(DATA[:50]), expected.predict(DATA[:50]), atol=1e-7)
    np.testing.assert_allclose(found.point_est, expected.point_est, atol=1e-7)
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=0.05)
    if "by" in options:
        found, expected = (own.difference("c", "a") for own in (found, expected))
        np.testing.assert_allclose(found.point_est, expected.point_est, atol=1e-7)
        np.testing.assert_allclose(found.std_error, expected.std_error, rtol=0.05)


@pytest.mark.parametrize("options", [{"link": "log"}, {"cluster": "village"}, {"weights": "weight", "by": "g"}])
def test_an_averages_own_error_is_that_of_whole_arrays(options):
    def own_variance(data):
        result = fit("cost ~ x", data, basis=SPLINE, process="gaussian", nderivs=0, **options)
        return result.std_error**2 - result.update(se="conditional").std_error ** 2

    np.testing.assert_allclose(own_variance(lazy()), own_variance(DATA), rtol=1e-3)


@pytest.mark.parametrize(
    "formula, options",
    [
        ("spent ~ x + g", {"basis": SPLINE}),
        ("visits ~ g", {"var": "age", "basis": qn.IndicatorBasis(), "nderivs": 0}),
        ("visits ~ 1", {"basis": SPLINE, "weights": "weight"}),
        ("I(2 * x + 1) ~ x", {"basis": SPLINE}),
    ],
)
def test_ties_and_copies_keep_the_minimum(formula, options):
    found, expected = (fit(formula, data, process="none", **options) for data in (lazy(), DATA))
    np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-11, atol=1e-9)


@pytest.mark.parametrize(
    "formula, options",
    [
        ("y ~ x + g", {}),
        ("shared ~ x", {"cluster": "village", "by": "g"}),
        ("cost ~ 1", {"weights": "weight", "by": "g", "link": "log"}),
        ("I(y + sin(2 * x)) ~ s(x) + g", {}),
        ("y ~ I(x + 3 * w)", {"by": "g"}),  # so the groups' curves must follow the control's coefficient
    ],
)
def test_the_smooth_fit_is_near_that_of_whole_arrays(formula, options):
    found, expected = chart(formula, lazy(), **options), whole(chart, formula, DATA, **options)
    assert by_passes(found) and not by_passes(expected) and distance(found, expected) < 0.3
    np.testing.assert_allclose(np.median(found.std_error / expected.std_error), 1, atol=0.05)
    np.testing.assert_allclose(found.objective, expected.objective, rtol=2e-4)
    assert found.check().passed == expected.check().passed


def test_clusters_are_added_up_into_as_few_as_memory_allows(monkeypatch):
    options = {"cluster": "village", "by": "g"}
    expected = whole(chart, "shared ~ x", DATA, **options)
    monkeypatch.setattr("quantreg_nonpar._large.smooth.CONTRAST_CELLS", 0)
    found = chart("shared ~ x", lazy(), **options)
    assert all(curve.fit.score_sums.shape[0] == 51 for curve in found._answer.training._source.curves)
    assert distance(found, expected) < 0.3
    for ours, theirs in [(found, expected), (found.difference("b", "a"), expected.difference("b", "a"))]:
        np.testing.assert_allclose(np.median(ours.std_error / theirs.std_error), 1, atol=0.2)


def test_a_small_pilot_is_start_enough(monkeypatch):
    monkeypatch.setattr("quantreg_nonpar._large.pilot.PILOT_ROWS", 1000)
    data = survey(300_000)
    found, expected = chart("y ~ x", data), whole(chart, "y ~ x", data)
    assert by_passes(found) and distance(found, expected) < 1 and not found._answer.notes
    assert sum(found._answer.model.edf) < 2 * sum(expected._answer.model.edf)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_model_that_fits_badly_does_as_well_as_on_whole_arrays(seed, monkeypatch):
    """Routes that each have a level and a spread of their own, and carriers that multiply the outcome."""
    monkeypatch.setattr("quantreg_nonpar._large.pilot.PILOT_ROWS", 4000)
    rng = np.random.default_rng(seed)
    route, noise = rng.zipf(1.3, N) % 150, rng.normal(0, 0.1, N)
    carrier = (7 * route + rng.integers(0, 2, N)) % 6
    w, level, spread = rng.uniform(0, 10, 150)[route], *rng.normal(0, 0.2, (2, 150))[:, route]
    y = np.exp(w / 4 + level + carrier / 2 + np.exp(spread) * noise).round(1)
    data = pd.DataFrame({"y": y, "w": w, "carrier": carrier})
    found, expected = chart("y ~ C(carrier)", lazy(data)), whole(chart, "y ~ C(carrier)", data)
    assert by_passes(found) and found.objective.sum() < 1.04 * expected.objective.sum()
    assert any("miss the rows" in note for note in found._answer.notes)


def test_a_pilot_that_fails_the_check_by_chance_brings_no_correction(monkeypatch):
    monkeypatch.setattr("quantreg_nonpar._large.pilot.PILOT_ROWS", 4000)
    monkeypatch.setattr("quantreg_nonpar._smooth.corrections.calibration", lambda *_: SimpleNamespace(passed=False))
    assert not chart("y ~ x + g", lazy())._answer.model.corrected


def test_a_bump_that_the_pilot_cannot_see_sizes_the_spline(monkeypatch):
    monkeypatch.setattr("quantreg_nonpar._large.pilot.PILOT_ROWS", 1000)
    rng, at = np.random.default_rng(0), np.linspace(1, 9, 33)
    w = rng.uniform(0, 10, 300_000)
    data = pd.DataFrame({"w": w, "y": 0.15 * np.exp(-(((w - 6) / 0.3) ** 2)) + rng.normal(size=len(w))})
    found = fit("y ~ 1", data, taus=0.5, nderivs=0, average=False, at=at, uniform=True)
    errors = found.point_est[:, 0] - 0.15 * np.exp(-(((at - 6) / 0.3) ** 2))
    assert by_passes(found) and np.max(np.abs(errors) / found.std_error[:, 0]) < 3.5


def test_a_group_whose_outcome_is_constant_is_fitted():
    data = DATA.assign(y=DATA.y.mask(DATA.g == "a", 1))
    found = fit("y ~ 1", lazy(data), by="g", process="none")
    np.testing.assert_allclose(found.predict(data[data.g == "a"][:9]), 1)
    assert by_passes(found) and any("chosen from a sample" in note for note in found._answer.notes)


def test_few_clusters_get_the_errors_of_the_calibrated_bootstrap():
    data = DATA.assign(y=DATA.y + DATA.state.str[1:].astype(int) % 5 / 4)
    found = fit("y ~ x", lazy(data), basis=qn.BSplineBasis(n_intervals=9), cluster="state", average=False, at=AT)
    expected = found.update(data=data, process="calibrated", B=600)
    assert by_passes(found) and not by_passes(expected)
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=0.2)
    np.testing.assert_allclose(np.mean(found.std_error / expected.std_error), 1, atol=0.06)


def test_the_smooth_objective_and_check_count_every_row():
    data = DATA.assign(y=DATA.y + (DATA.g == "c") * DATA.w / 4)
    result = chart("y ~ x + g", lazy(data), weights="weight")
    r = data[["y"]].to_numpy() - result.predict(data).to_numpy()
    np.testing.assert_allclose(result.objective, data.weight @ (r * (result.taus - (r < 0))), rtol=1e-6)
    cell, own = result.check().to_frame().query("cell == 'g = c'"), (data.g == "c").to_numpy()
    assert (cell.rows == own.sum()).all() and not result.check().passed and "by='g'" in str(result.check())
    np.testing.assert_allclose(cell.share_below, np.average(r[own] < 0, 0, data.weight[own]), atol=5e-4)


def awkward_partitions(data):
    """Sorted by the outcome, with empty ones, categories of their own, and whole numbers of another type."""
    data = data.sort_values("y")
    parts = [data[a:b].astype({"g": "category"}) for a, b in [(0, 0), (0, 7), (7, 31_000), (0, 0), (31_000, None)]]
    parts[2] = parts[2].astype({"village": float})
    return from_parts(parts)


@pytest.mark.parametrize("call", [chart, fit])
def test_partitions_and_their_order_change_nothing(call):
    data = DATA.assign(g=DATA.g.mask(DATA.y > DATA.y.nlargest(31).min(), "A"))  # a level that one partition has
    expected = call("y ~ x + g", data, cluster="village")
    assert by_passes(expected) and "g[T.a]" in expected.coefficients.index
    found = call("y ~ x + g", awkward_partitions(data), cluster="village")
    assert_same(found, expected, tol=1e-6)
    assert found._answer.notes == expected._answer.notes


def test_the_scheduler_of_processes_gives_the_same_fit():
    expected = chart("y ~ x + g", lazy(), cluster="village")
    with (
        ProcessPoolExecutor(1, get_context("spawn"), lower_limits) as pool,
        dask.config.set(scheduler="processes", pool=pool),
    ):
        assert_same(chart("y ~ x + g", lazy(), cluster="village"), expected, tol=1e-6)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_rows_with_many_copies_count_as_many_rows(scheduler):
    data = DATA.assign(y=DATA.y.round(), weight=1 + DATA.index % 3)  # under 2,000 distinct rows
    options = {"var": "age", "weights": "weight", "at": [1, 5, 9]}
    with dask.config.set(scheduler=scheduler):
        found = chart("y ~ g", lazy(data), **options)
    expected = whole(chart, "y ~ g", data, **options)
    assert by_passes(found) and distance(found, expected) < 0.3
    # The weights say nothing about the outcome, so they can cost no less than Kish's factor.
    by_kish = whole(chart, "y ~ g", data, **options | {"weights": None}).std_error * np.sqrt(7 / 6)
    assert np.median(found.std_error / by_kish) > 0.94 and np.median(found.std_error / expected.std_error) < 1.06


def test_rare_cells_of_an_interaction_are_fitted():
    rare = np.arange(N) < 12
    data = DATA.assign(h=np.where(np.arange(N) % 2, "p", "q"), flag=1.0 * (np.arange(N) % 9000 == 20))
    data = data.assign(g=np.where(rare, "d", data.g), y=data.y + 5 * rare)
    found, expected = (fit("y ~ g * h + flag", own, basis=SPLINE, process="gaussian") for own in (lazy(data), data))
    np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-12)
    assert found.coefficients.index.equals(expected.coefficients.index)
    assert found.update(process="auto").coefficient_bands("g").query("term == 'g[T.d]'").std_error.between(0.3, 3).all()


def test_a_level_with_no_row_in_the_kernel_gets_its_standard_error():
    rng, n = np.random.default_rng(0), 1_000_000
    data = pd.DataFrame({"w": rng.random(n), "flag": 1.0 * (np.arange(n) < 30), "y": rng.normal(size=n)})
    errors = fit("y ~ flag", data, basis=qn.PolynomialBasis(1)).coefficient_bands("flag").std_error
    np.testing.assert_allclose(errors, np.array([1.36, 1.25, 1.36]) / np.sqrt(30), rtol=0.4)  # of normal quartiles


def test_the_facts_are_those_of_all_the_rows():
    data = DATA.assign(x=DATA.x.mask(DATA.index % 7 == 0), weight=DATA.weight * (DATA.index % 11 > 0) * 1e6)
    data = data.assign(state=data.state.mask(data.index % 13 == 0).mask(data.index == 5, "s3 "))
    options = {"weights": "weight", "cluster": "state", "by": "g", "var": "age", "process": "none", "basis": SPLINE}
    found, expected = (
        fit("spent ~ x + C(visits > 2)", own, **options)._answer.model.facts for own in (lazy(data), data)
    )
    for a, b in [(found, expected), *zip(found.groups, expected.groups, strict=True)]:
        for name in ("rows_given", "rows_used", "clusters", "span", "distinct_w", "y_ends"):
            assert getattr(a, name) == getattr(b, name), name
        np.testing.assert_allclose([a.effective_rows, a.effective_clusters], [b.effective_rows, b.effective_clusters])
        np.testing.assert_allclose(a.distinct_y, b.distinct_y, rtol=0.08)
    assert found.notes[:3] == expected.notes[:3] and found.control_spans == expected.control_spans
    assert found.typical == pytest.approx(expected.typical)


def test_dates_and_text_are_read_as_in_memory():
    day = pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(DATA.w * 30, "D")
    data = DATA.assign(day=day, x=DATA.x.round(2).astype(str), big=DATA.visits > 3, n=DATA.visits.astype("Int64"))
    options = {"var": "day", "basis": SPLINE, "process": "none"}
    found, expected = (fit("y ~ x + big + n", own, **options) for own in (lazy(data), data))
    np.testing.assert_allclose(found.coefficients, expected.coefficients, atol=1e-7)
    assert found._answer.notes == expected._answer.notes


def test_a_small_dask_frame_is_gathered():
    data = DATA.assign(x=DATA.x.where(DATA.index % 20 == 0))
    found, expected = (chart("y ~ x + g", own, cluster="village") for own in (lazy(data), data))
    assert not by_passes(found) and not by_passes(expected) and str(found) == str(expected)
    assert found.update(formula="y ~ age").nobs == N


def test_a_result_answers_further_questions(tmp_path):
    result = chart("cost ~ x", lazy(), by="g", link="auto", at=None)
    assert result.link == "log" and result.test("flat").pvalue < 0.01 < result.test("increasing").pvalue
    assert f"{N:,} of {N:,}" in str(result)
    for kind in ("chart", "calibration", "heatmap"):
        result.plot(kind)
    plt.close("all")
    result.save(tmp_path / "chart.npqr")
    average = {"average": True, "nderivs": 1}
    for stored in (qn.load(tmp_path / "chart.npqr"), pickle.loads(pickle.dumps(result))):
        assert str(stored) == str(result)
        assert_same(stored.update(**average).difference("b", "a"), result.update(**average).difference("b", "a"))
        with pytest.raises(ValueError, match="needs the data"):
            stored.update(B=50)


@pytest.mark.parametrize("cluster", [None, "state"])
def test_a_series_fit_is_saved_and_pickled(cluster, tmp_path):
    result = fit("y ~ x", lazy(), cluster=cluster)
    result.save(tmp_path / "fit.npqr")
    in_memory = pickle.loads(pickle.dumps(fit("y ~ x", DATA, cluster=cluster)))
    for stored in (qn.load(tmp_path / "fit.npqr"), pickle.loads(pickle.dumps(result)), in_memory):
        assert str(stored) == str(result)
        assert_same(stored.update(average=False, at=AT), result.update(average=False, at=AT))
    assert_same(in_memory.update(taus=0.1, B=99), result.update(taus=0.1, B=99))


def test_in_memory_every_option_still_works():
    result = fit("y ~ x", DATA, basis=SPLINE, taus=0.5)
    named = result.update(process="pivotal", B=40)
    assert by_passes(result) and not by_passes(named) and by_passes(named.update(process="auto"))
    assert_same(named, whole(fit, "y ~ x", DATA, basis=SPLINE, taus=0.5, process="pivotal", B=40), tol=0)
    assert not by_passes(result.update(data=DATA[:500]))
    for changes in [{"formula": "y ~ bs(x, df=4)"}, {"weights": np.ones(N)}, {"formula": "y ~ scale(x)"}]:
        assert not by_passes(result.update(**changes))
    with pytest.raises(ValueError, match=f"in {np.sum(DATA.y <= 0):,} of {N:,} rows"):
        result.update(link="log")


def test_in_memory_a_fit_that_passes_cannot_make_reads_whole_arrays(monkeypatch):
    monkeypatch.setattr("quantreg_nonpar._large.solver.MOST_PASSES", 1)
    monkeypatch.setattr("quantreg_nonpar._large.solver.ROWS_PER_TERM", (5, 5))
    assert not by_passes(fit("y ~ x", DATA, basis=SPLINE))
    with pytest.raises(ValueError, match="No optimum could be certified"):
        fit("y ~ x", lazy(), basis=SPLINE)


def test_predictions_stay_lazy():
    result, calls = chart("y ~ x + g", DATA[:2000]), []
    new = lazy(DATA[:900]).map_partitions(lambda part: calls.append(1) or part, meta=lazy())
    quantiles, scores = result.predict(new), result.zscore(new)
    assert isinstance(quantiles, dd.DataFrame) and isinstance(scores, dd.Series) and not calls
    pd.testing.assert_frame_equal(quantiles.compute(), result.predict(DATA[:900]))
    pd.testing.assert_series_equal(scores.compute(), result.zscore(DATA[:900]))
    pd.testing.assert_series_equal(
        new.assign(z=result.centile(new)).z.compute(), result.centile(DATA[:900]).rename("z")
    )
    with pytest.raises(ValueError, match="no column 'x'"):
        result.predict(new.drop(columns="x"))


@pytest.mark.parametrize("count", [3000, N])
def test_new_rows_in_a_dask_frame_are_checked(count):
    result, data = chart("cost ~ x + g", DATA[:3000], link="log", cluster="village"), DATA[-count:]
    found, expected = (
        result.check(own).to_frame().query("cell.str.fullmatch('all rows|g = .')") for own in (lazy(data), data)
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
    assert not result.check(lazy(data.assign(cost=data.cost * 1.5))).passed


@pytest.mark.parametrize(
    "formula, options, reason",
    [
        ("y ~ x | village", {}, "fixed effects need"),
        ("y ~ x", {"weights": np.ones(N)}, "weights must name a column"),
        ("y ~ x", {"strata": "state"}, "strata cannot be used"),
        ("y ~ x", {"time": "age"}, "time cannot be used"),
        ("y ~ x", {"cluster": ["state", "village"]}, "cluster takes one column"),
        ("y ~ x", {"process": "wbootstrap"}, "for each draw"),
        ("y ~ x", {"controls": "cell_mean"}, "cell_mean"),
        ("y ~ bs(x, df=4)", {}, "cannot learn from all"),
        ("y ~ I(x > x.median())", {}, "cannot learn from all"),
        ("scale(y) ~ x", {}, "cannot learn from all"),
        ("y ~ log(x)", {}, "undefined"),
        ("y ~ x", {"link": "log"}, "above zero.*a sample of the rows"),
        ("y ~ x", {"weights": "x"}, "weights must be finite"),
        ("y ~ x", {"cluster": "nowhere"}, "cluster: there is no column"),
        ("y ~ x", {"by": "village"}, "the limit is 20 groups"),
    ],
)
def test_what_cannot_be_done_is_refused(formula, options, reason):
    with pytest.raises(ValueError, match=reason):
        fit(formula, lazy(), **options)


def test_more_is_refused():
    result = fit("y ~ x", lazy(), basis=SPLINE, taus=0.5)
    with pytest.raises(ValueError, match="for each draw"):
        result.update(process="pivotal")
    for call in (result.predict_bands, qn.explore, lambda data: result.plot("calibration", data=data)):
        with pytest.raises(TypeError, match="cannot be a Dask frame"):
            call(lazy())
    for data, reason in [(DATA[:0], "No rows are left"), (DATA.assign(x=DATA.x.mask(DATA.index == 7, np.inf)), "inf")]:
        with pytest.raises(ValueError, match=reason):
            fit("y ~ x", lazy(data))


def test_polynomials_and_centring_are_noted():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fit("y ~ poly(x, 2) + scale(weight)", lazy(), basis=SPLINE, process="none")
    assert "from a sample" in str(caught[0].message)
    np.testing.assert_allclose(found.objective, found.update(data=DATA).objective, rtol=1e-12)


def test_rows_that_change_between_passes_are_an_error():
    noisy = lazy().map_partitions(lambda part: part.assign(x=np.random.default_rng().normal(size=len(part))))
    with pytest.raises(ValueError, match="other rows than it did before"):
        chart("y ~ x", noisy)


def test_serial_correlation_is_still_seen():
    noise = pd.Series(np.random.default_rng(0).normal(size=N)).ewm(alpha=0.4).mean()
    with pytest.warns(qn.NpqrWarning, match="Serial correlation"):
        fit("y ~ 1", lazy(pd.DataFrame({"w": np.arange(N), "y": noise})), basis=SPLINE, taus=0.5)


def test_passes_report_progress(capsys):
    calls = []
    fit("y ~ x", lazy(count=4), progress=lambda *both: calls.append(both), process="none")
    assert len(calls) % 4 == 0 and set(calls) == {(k, 4) for k in range(1, 5)}
    fit("y ~ x", lazy(count=4), progress=True, process="none")
    assert "Fitting, pass 1: 4 of 4" in capsys.readouterr().err
