"""Data frames as people really have them: each kind of awkward input, under every process."""

import datetime
import decimal
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same, every_process, fit, quiet, survey

import quantreg_nonpar as qn
from support import highs_minimum

DATA = survey()
RNG = np.random.default_rng
LEVELS = {"nderivs": 0, "average": False}


def finite(result):
    return all(
        np.isfinite(x).all() for x in (result.point_est, result.std_error, result.ci, result.pvalues) if x is not None
    )


def same_predictions(a, data_a, b, data_b):
    np.testing.assert_allclose(a.predict(data_a), b.predict(data_b), atol=1e-6)


# --- The key covariate


@every_process
@pytest.mark.parametrize("sign", [1, -1])
def test_tied_knots_merge(process, sign):
    data = DATA[:35].assign(w=sign * np.r_[np.zeros(20), np.arange(1, 16)])
    result, said = fit(data, "y ~ 1", basis=qn.BSplineBasis(n_intervals=12), process=process)
    assert "merged" in said and finite(result)


@every_process
@pytest.mark.parametrize("values", [2, 3, 4, 5, 7])
def test_few_values_get_a_basis_that_fits(process, values):
    data = DATA.assign(w=np.arange(300) % values)
    result, said = fit(data, basis=None, process=process)
    assert finite(result) and "collinear" not in said and ("bends between" in said) == (2 < values < 6)
    if values < 5:  # as many terms as values: the saturated model
        np.testing.assert_allclose(result.objective, quiet(data, basis=qn.IndicatorBasis(), nderivs=0).objective)


@every_process
@pytest.mark.parametrize("kind", ["naive", "zoned", "seconds", "objects", "arrow", "duration"])
def test_dates_and_durations(process, kind):
    days = (DATA.w * 30).round()
    spans = pd.to_timedelta(days, "D")
    dates = pd.Timestamp("2020-01-01") + spans
    w = {
        "naive": dates,
        "zoned": dates.dt.tz_localize("Asia/Kolkata"),
        "seconds": dates.astype("datetime64[s]"),
        "objects": dates.dt.date,
        "arrow": dates.astype("timestamp[us][pyarrow]"),
        "duration": spans,
    }[kind]
    data, plain = DATA.assign(w=w), DATA.assign(w=days)
    result, base = quiet(data, process=process), quiet(plain, process=process)
    assert_same(result, base)
    assert "per day" in result.summary()
    same_predictions(result, data, base, plain)
    at = quiet(data, average=False, at=w[:3], process="none")
    assert_same(at, quiet(plain, average=False, at=days[:3], process="none"))
    assert list(at.var_unique) == list(dates[:3] if kind == "objects" else w[:3])
    with pytest.raises(TypeError, match="fitted as a"):
        result.predict(plain)


def test_dates_in_breaks_and_periods():
    data = DATA.assign(w=pd.Timestamp("2020-01-01") + pd.to_timedelta((DATA.w * 30).round(), "D"))
    plain = DATA.assign(w=(DATA.w * 30).round())
    breaks = qn.BSplineBasis(["2020-01-01", "2020-04-10", "2020-10-27"])
    assert_same(quiet(data, basis=breaks), quiet(plain, basis=qn.BSplineBasis([0, 100, 300])))
    year = qn.FourierBasis(5, datetime.timedelta(365))
    assert_same(quiet(data, basis=year), quiet(plain, basis=qn.FourierBasis(5, 365)))


# --- Columns and rows


@every_process
@pytest.mark.parametrize("extra", ["d6", "constant", "copy", "w", "I(w^2)", "single"])
@pytest.mark.parametrize("options", [{}, LEVELS])
def test_collinear_columns_change_nothing(process, extra, options):
    days = {f"d{k}": np.arange(300) % 7 == k for k in range(7)}
    data, formula = (
        DATA.assign(**days, constant=0.1, copy=3 * DATA.x - 1, single="k"),
        "y ~ x + d0 + d1 + d2 + d3 + d4 + d5",
    )
    result, said = fit(data, f"{formula} + {extra}", process=process, **options)
    base = quiet(data, formula, process=process, **options)
    assert "Dropped" in said and extra.replace("^", " ** ") in said
    assert_same(result, base)
    same_predictions(result, data, base, data)


def test_what_is_not_identified_is_refused():
    data = DATA.assign(copy=DATA.x, years=DATA.w / 12)
    with pytest.raises(ValueError, match="not identified.*'years'"):
        quiet(data, "y ~ years")
    with pytest.raises(ValueError, match="not identified.*'copy'"):
        quiet(data, "y ~ x + copy", controls={"x": 3}, **LEVELS)
    with pytest.raises(ValueError, match="not identified"):
        quiet(data, "y ~ x + copy").predict(data.assign(copy=0.0))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[:7], "8 terms but only 7 usable rows"),
        (DATA[:0], "0 of the 0 rows"),
        (DATA.assign(x=np.nan), "0 of the 300 rows.*x: 300"),
        (DATA.assign(w=2.0), "var='w' is constant"),
        *((DATA.assign(**{c: DATA[c].mask(DATA.index == 4, -np.inf)}), f"'{c}' is infinite") for c in "ywx"),
        *(
            (DATA.assign(**{c: DATA[c].astype(str).mask(DATA.index == 4, t)}), f"'{c}'.*{t}")
            for c in "ywx"
            for t in ("12,5", "1 200", "n/a", "<0.1")
        ),
        (DATA.assign(x=DATA.x.map("{:.2f}".format).str.replace(".", ",")), "'x' should be numbers"),
        (DATA.assign(x=DATA.x.astype(object).mask(DATA.index == 4, "?")), "'x' should be numbers"),
        (DATA.assign(w=DATA.g), "'w' should be numbers"),
        (DATA.assign(x=DATA.x * 1j), "'x' must hold one real"),
        (DATA.assign(x=[[1]] * 300), "'x' must hold one real"),
        (pd.concat([DATA, DATA.x], axis=1), "2 columns are called 'x'"),
        (DATA.set_index("w"), "reset_index"),
    ],
)
def test_unusable_data_is_named(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quiet(data)


@every_process
def test_missing_values_are_dropped_together(process):
    clean = DATA.assign(mass=1 + DATA.x**2, group=np.arange(300) // 2)
    data = clean.astype({"w": "Float64", "x": object, "group": "Int64"}).assign(unused=np.nan, odd=np.inf)
    for row, (name, gap) in enumerate(
        {"y": np.nan, "w": pd.NA, "x": None, "g": None, "mass": np.nan, "group": pd.NA}.items()
    ):
        data.loc[row, name] = gap
    data.loc[0, "x"] = pd.NA
    options = {"process": process, "weights": "mass", "cluster": None if process == "pivotal" else "group"}
    (result, said), gone = fit(data, **options), 6 - (process == "pivotal")
    assert f"Dropped {gone} of 300" in said and result.nobs == 300 - gone
    assert_same(result, quiet(clean[gone:], **options))


def test_columns_taken_out_of_a_dot_are_ignored():
    data = DATA.assign(gaps=np.nan, junk=["1", "n/a"] * 150)
    assert_same(quiet(data, "y ~ . - gaps - junk"), quiet(DATA))


EXACT = DATA.assign(w=(DATA.w * 8).round(), x=DATA.x > 0, y=(DATA.y * 1024).round() / 1024).astype({"x": float})
FRAMES = {
    "shuffled index": EXACT.set_axis(RNG(0).permutation(300)),
    "repeated index": EXACT.set_axis(["k"] * 300),
    "nullable": EXACT.astype({"y": "Float64", "w": "Int64", "x": "boolean", "g": "string"}),
    "arrow": EXACT.convert_dtypes(dtype_backend="pyarrow"),
    "narrow": EXACT.astype({"y": "float32", "w": "uint8", "x": bool}),
    "objects": EXACT.astype(object),
    "decimals": EXACT.assign(y=EXACT.y.map(decimal.Decimal)),
    "text": EXACT.astype({"y": str, "w": str}),
    "unused categories": EXACT.assign(g=pd.Categorical(EXACT.g, ["none", "a", "b", "other", "c"])),
    "categorical w": EXACT.astype({"w": "category"}),
    "polars": pl.from_pandas(EXACT).with_columns(pl.col("g").cast(pl.Enum(["a", "b", "c"]))),
    "dict": {name: values.to_numpy() for name, values in EXACT.items()},
    "records": EXACT.to_records(),
}


@every_process
@pytest.mark.parametrize("name", FRAMES)
def test_storage_makes_no_difference(process, name):
    data, formula = FRAMES[name], "y ~ x + g + I(w**2):x"
    options = {"process": process, **LEVELS, "controls": {"g": "a"}}
    before = pickle.dumps(pd.DataFrame(data).to_dict("list"))
    result, base = quiet(data, formula, **options), quiet(EXACT, formula, **options)
    assert_same(result, base)
    np.testing.assert_allclose(result.predict(data if name != "text" else EXACT), base.predict(EXACT))
    assert pickle.dumps(pd.DataFrame(data).to_dict("list")) == before


def test_a_result_does_not_follow_the_callers_objects():
    data, at, weights = DATA.copy(), np.array([2.0, 3.0]), np.linspace(1, 2, 300)
    result = quiet(data, average=False, at=at, weights=weights)
    before = result.ci.copy()
    data.loc[:, "y"], at[:], weights[:100] = 0.0, 9, 50
    np.testing.assert_array_equal(result.update(formula="y ~ x + g").ci, before)
    with pytest.raises(AttributeError):
        result.point_est = 0


# --- Outcomes


OUTCOMES = {
    "five values": RNG(0).integers(0, 5, 300),
    "zero-heavy": (RNG(0).random(300) < 0.3) * RNG(1).exponential(size=300),
    "exact": 2 + 3 * DATA.w,
    "constant": np.full(300, 0.1),
    "binary": DATA.y > 3,
}


@every_process
@pytest.mark.parametrize("name", OUTCOMES)
def test_degenerate_outcomes(process, name):
    data = DATA.assign(y=OUTCOMES[name], g=DATA.g.mask(DATA.index == 0, "alone"))
    result, said = fit(data, process=process, uniform=True)
    assert finite(result) and ("ties" in said) == (process != "none")
    design = result._answer.training.design
    best = [highs_minimum(design.Z, design.sample.y, tau) for tau in result.taus]
    np.testing.assert_allclose(result.objective, best, rtol=1e-9, atol=1e-9)
    if process != "none" and name in ("exact", "constant"):
        np.testing.assert_allclose(result.ci, 3 * (name == "exact"), atol=1e-10)
        assert result.pvalues.zero == (1 / 25 if name == "exact" else 1)
        assert result.test("linear").pvalue == 1


@every_process
@pytest.mark.parametrize(("n", "tau"), [(200, 0.02), (32, 0.9), (40, 0.001)])
def test_thin_tails_warn(process, n, tau):
    result, said = fit(survey(n), "y ~ 1", taus=tau, process=process, average=False)
    assert finite(result) and "Few rows lie beyond" in said


@every_process
def test_the_size_of_an_outlier_does_not_matter(process):
    cauchy = survey(600).assign(y=lambda d: d.w + RNG(0).standard_cauchy(600))
    row = (cauchy.w - 5).abs().idxmin()
    near, far = (quiet(cauchy.assign(y=cauchy.y.mask(cauchy.index == row, v)), process=process) for v in (1e4, 1e12))
    assert_same(far, near)


@every_process
@pytest.mark.parametrize(("scale", "shift"), [(3, 1990), (1e7, 1.6e9)])
def test_degree_twelve_in_calendar_time(process, scale, shift):
    options = {"basis": qn.PolynomialBasis(12), "process": process}
    assert_same(quiet(DATA.assign(w=scale * DATA.w + shift), **options), quiet(DATA, **options), 1 / scale)


# --- Arguments, names and habits


def test_taus():
    for bad in (0, 1, 50, np.nan, [], "median", [[0.1, 0.2]]):
        with pytest.raises((ValueError, TypeError), match="taus"):
            quiet(DATA, taus=bad)
    assert quiet(DATA, taus=0.5).point_est.shape == (1, 1)
    assert quiet(DATA, taus=[0.9, 0.1, 0.5, 0.5]).taus.tolist() == [0.1, 0.5, 0.9]
    grid = quiet(DATA, taus=np.arange(1, 10) * 0.1)
    assert "\n0.6 " in grid.summary(taus=[0.6]) and "\n0.7 " not in grid.summary(taus=[0.6])
    with pytest.raises(ValueError, match="not among the fitted"):
        grid.summary(taus=0.65)


@pytest.mark.parametrize(
    "name",
    ["my x", "x.1", "âge", "class", "C", "I", "np", "log", "a:b", "x^2", "1st", "it's", "a~b", "Intercept"],
)
@pytest.mark.parametrize("column", ["y", "w", "x", "g"])
def test_names(name, column):
    data, names = DATA.rename(columns={column: name}), {c: c for c in "ywxg"} | {column: f"`{name}`"}
    template = "{y} ~ {x} + I({x}**2) + C({g}) + np.sqrt({w} + 1):{x}"
    result = quiet(data, template.format(**names), var=name if column == "w" else "w")
    base = quiet(DATA, template.format(**{c: c for c in "ywxg"}))
    assert_same(result, base)
    same_predictions(result, data, base, DATA)


def test_the_callers_names():
    C, I, log, cut = 1.0, "one", None, 0.5  # noqa: E741, F841

    def hinge(x):
        return np.maximum(x - cut, 0)

    options = {"var": "w", "process": "none"}
    result = qn.npqr("y ~ C(g) + I((x - C)^2) + hinge(x) + log(w + cut):x", DATA, **options)
    data = DATA.assign(a=(DATA.x - 1) ** 2, b=hinge(DATA.x))
    assert_same(result, qn.npqr("y ~ g + a + b + log(w + 0.5):x", data, **options))
    assert pickle.loads(pickle.dumps(result)).predict(DATA).equals(result.predict(DATA))
    loose = np.arange(300.0)  # noqa: F841
    with pytest.raises(ValueError, match="'loose' has a value per row"):
        qn.npqr("y ~ I(loose)", DATA, **options)


@pytest.mark.parametrize(
    ("habit", "python"),
    [
        ("y ~ k + I(k^2)", "y ~ k + square"),
        ("y ~ k + I((k + 1)^2 - 1)", "y ~ k + square"),
        ("y ~ poly(k, 2)", "y ~ k + square"),
        ("y ~ poly(k, 2, raw=TRUE)", "y ~ k + square"),
        ("y ~ poly(w, 2) * g", "y ~ (w + I(w**2)) * g"),
        ("y ~ factor(k)", "y ~ label"),
        ("y ~ as.factor(k)", "y ~ label"),
        ("y ~ log(k + 1, 10)", "y ~ np.log1p(k)"),
        ("y ~ (x + k)^2", "y ~ x * k"),
        ("y ~ . - square - label", "y ~ x + g + k"),
        ("y - x ~ g", "I(y - x) ~ g"),
        ("y ~ g - 1", "y ~ g"),
    ],
)
def test_r_habits(habit, python):
    k = RNG(0).choice(4, 300, p=[0.2, 0.2, 0.4, 0.2])
    data = DATA.assign(k=k, square=k**2, label=[f"k{v}" for v in k])
    options = {"taus": 0.41, "nderivs": int("poly(w" in habit), "average": 0}
    if "square" in python:
        options |= {"controls": "cell_mean"}
    result, base = quiet(data, habit, **options), quiet(data, python, **options)
    assert_same(result, base, bands=False)
    same_predictions(result, data[:1], base, data[:1])


def test_misspellings_get_suggestions():
    data = DATA.rename(columns={"x": "income", "w": "age"})
    for options, hint in [
        ({"formula": "y ~ incme"}, "'income'"),
        ({"var": "Age"}, "'age'"),
        ({"weights": "incom"}, "'income'"),
        ({"process": "gausian"}, "'gaussian'"),
        ({"nderiv": 1}, "'nderivs'"),
        ({"print.taus": 0.5}, "summary"),
        ({"rearrange_vars": "both"}, "rearrange="),
    ]:
        with pytest.raises((ValueError, TypeError), match=hint):
            quiet(data, **{"formula": "y ~ 1", "var": "age", **options})


# --- Prediction


@pytest.mark.parametrize("basis", [None, qn.PolynomialBasis(4), qn.FourierBasis(5, 25)])
def test_prediction(basis):
    data = DATA.assign(k=np.arange(300) % 3)
    result = quiet(data, "y ~ scale(x) + g * w + C(k)", basis=basis)
    batch = result.predict(data)
    np.testing.assert_allclose(result.predict(data[17:18]), batch[17:18], rtol=1e-13)
    np.testing.assert_allclose(result.predict(data.iloc[17].to_dict()), batch[17:18], rtol=1e-13)
    assert result.predict(data[:0]).shape == (0, 3)

    edge = data.loc[[data.w.idxmax()]]
    np.testing.assert_allclose(result.predict(edge.assign(w=np.nextafter(edge.w, 99))), batch.loc[edge.index])
    with pytest.warns(qn.NpqrWarning, match="extrapolating"):
        result.predict(edge.assign(w=100))
    with pytest.warns(qn.NpqrWarning, match="missing"):
        holed = result.predict(data.assign(g=data.g.mask(data.index == 2)))
    assert holed.loc[2].isna().all() and np.allclose(holed.drop(2), batch.drop(2))
    for changed, message in [({"g": "new"}, "'new'"), ({"k": 7}, "not seen.*7"), ({"x": np.inf}, "infinite")]:
        with pytest.raises(ValueError, match=message):
            result.predict(data.assign(**changed))
    with pytest.raises(ValueError, match="no column 'x'"):
        result.predict(data.drop(columns="x"))
    assert "extrapolating" in fit(data, at=[11], basis=basis)[1]


def test_trying_a_function_on_single_rows_raises_none_of_its_warnings(recwarn):
    def standard(x):
        return x / np.std(np.asarray(x), ddof=1)  # numpy warns of this for one row

    result = qn.npqr("y ~ standard(x)", DATA, var="w", process="none")
    assert [str(warning.message) for warning in recwarn] == []
    with pytest.raises(ValueError, match="depends on the other rows"):
        result.predict(DATA)


def test_prediction_after_pickling_into_a_new_process():
    result = quiet(DATA, "log(y + 9) ~ poly(x, 2) + C(g) + bs(w, df=3):x")
    script = (
        "import pickle, sys; r, d = pickle.load(sys.stdin.buffer);"
        "pickle.dump((r.predict(d), r.update(alpha=0.2).ci), sys.stdout.buffer)"
    )
    run = subprocess.run([sys.executable, "-c", script], input=pickle.dumps((result, DATA)), capture_output=True)
    assert run.returncode == 0, run.stderr
    predicted, band = pickle.loads(run.stdout)
    np.testing.assert_allclose(predicted, result.predict(DATA))
    np.testing.assert_allclose(band, result.update(alpha=0.2).ci)


# --- Weights, clusters and size


def test_bad_weights():
    for weights in (
        -np.ones(300),
        np.full(300, np.inf),
        np.zeros(300),
        pd.Series(1.0, index=range(300, 0, -1)),
        "g",
    ):
        with pytest.raises(ValueError, match="weights|'g'"):
            quiet(DATA, weights=weights)


@pytest.mark.parametrize("process", ["gaussian", "wbootstrap", "gbootstrap", "auto"])
def test_clusters(process):
    data, options = survey(600).assign(id=range(600)), {"process": process, "B": 300, "average": False}
    once, copies = quiet(data, **options), quiet(pd.concat([data] * 4), cluster="id", **options)
    assert np.diff(copies.ci).mean() / np.diff(once.ci).mean() == pytest.approx(1, abs=0.1)
    result, said = fit(data, "y ~ x", cluster="g", process=process)
    assert "Few clusters" in said and finite(result)


def test_a_million_values_get_the_default_grid():
    w = RNG(0).random(1_000_000)
    result = quiet({"w": w, "y": w + RNG(1).normal(size=len(w))}, "y ~ 1", taus=0.5, average=False, process="none")
    np.testing.assert_allclose(result.var_unique, (np.arange(100) + 0.5) / 100, atol=0.002)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ id"},
        {"formula": "y ~ C(x)"},
        {"formula": "y ~ C(k):C(j)"},
        {"formula": "y ~ C(x * 2)"},
        {"formula": "y ~ poly(x, 5000)"},
        {"basis": qn.IndicatorBasis()},
        {"B": 10**9},
        {"B": 10**6, "taus": np.arange(1, 1000) / 1000},
        {"taus": np.arange(1, 10**5) / 10**5},
        {"at": np.zeros(10**6)},
    ],
)
def test_huge_requests_are_refused_before_allocating(options):
    data = survey(20_000).assign(
        id=[f"child {k}" for k in range(20_000)], k=np.arange(20_000) % 199, j=np.arange(20_000) % 97
    )
    quiet(DATA)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="over the limit of"):
            quiet(data, **options)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_panel_is_not_advised_to_smooth():
    data = survey(240).assign(unit=np.arange(240) % 12, y=lambda d: d.y.clip(1), w=lambda d: np.exp(d.w))
    options = {"basis": qn.BSplineBasis(n_intervals=8), "process": "none", "taus": [0.1, 0.12, 0.5]}
    said = fit(data, "y ~ x | unit", nderivs=0, average=False, **options)[1] + fit(data, "y ~ x | unit", **options)[1]
    assert all(word in said for word in ("floor", "cross", "imprecise")) and "smooth" not in said
    with pytest.raises(ValueError, match="cannot be imposed"):
        quiet(data, "y ~ x | unit", shape="increasing")
