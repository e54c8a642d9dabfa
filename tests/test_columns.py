"""Times, long ids and numbers that no float holds, in columns and in arguments."""

import datetime
import itertools
import pickle
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same, fit, quiet, survey

import quantreg_nonpar as qn

DATA = survey()
CURVES = {"nderivs": 0, "average": False, "process": "none"}
NAIVE = DATA.assign(w=pd.Timestamp("2024-01-01") + pd.to_timedelta((DATA.w * 36).round(), "D"))
ZONED = NAIVE.assign(w=NAIVE.w.dt.tz_localize("Europe/Paris"))

# --- Times


@pytest.mark.parametrize("form", [lambda w: w, list, lambda w: list(map(str, w)), lambda w: w.astype("category")])
def test_zoned_values_need_a_zoned_fit(form):
    ends = form(ZONED.w.sort_values().iloc[[0, 150, -1]])
    for call in (
        lambda: quiet(NAIVE, at=ends),
        lambda: quiet(NAIVE, basis=qn.BSplineBasis(ends)),
        lambda: quiet(NAIVE, "y ~ 1").predict({"w": ends}),
        lambda: quiet(NAIVE, "y ~ w", var="x", controls={"w": next(iter(ends))}),
    ):
        with pytest.raises(ValueError, match="without a time zone"):
            call()
    on_clock = NAIVE.w.sort_values().iloc[[0, 150, -1]]
    assert_same(quiet(ZONED, at=ends, **CURVES), quiet(ZONED, at=form(on_clock), **CURVES))


@pytest.mark.parametrize("data", [NAIVE, ZONED])
@pytest.mark.parametrize("form", [str, pd.Timestamp])
@pytest.mark.parametrize("step", [1, -1])
def test_zoned_and_naive_values_do_not_mix(data, form, step):
    mixed = [form("2024-03-01 12:00+01:00"), form("2024-05-01 12:00")][::step]
    with pytest.raises(ValueError, match="mixes dates"):
        quiet(data, at=mixed)
    with pytest.raises(ValueError, match="mixes dates"):
        quiet(data.assign(w=pd.Series(list(map(pd.Timestamp, mixed)) * 150, dtype=object)))


@pytest.mark.parametrize("reading", ["2024-03-31 02:30", "2024-10-27 02:30"])
def test_a_reading_that_the_clock_skips_or_repeats(reading):
    for value in (reading, pd.Timestamp(reading)):
        with pytest.raises(ValueError, match="skips or repeats"):
            quiet(ZONED, at=value)
    instants = pd.date_range(reading[:10], periods=8, freq="30min", tz="UTC").tz_convert("Europe/Paris")
    result = quiet(ZONED, at=instants, **CURVES)
    assert list(result.var_unique.tz_convert("UTC")) == list(instants.tz_convert("UTC"))
    assert all(str(instant) in result.summary() for instant in instants)


@pytest.mark.parametrize("unit", ["ns", "us", "ms"])
@pytest.mark.parametrize(
    "origin", [pd.Timedelta(0), pd.Timedelta("-1ms"), pd.Timedelta("3D"), *NAIVE.w[:1], *ZONED.w[:1]]
)
def test_close_times_keep_their_values_and_labels(origin, unit):
    unit = "us" if unit == "ns" and isinstance(origin, pd.Timestamp) else unit
    w = origin + pd.to_timedelta(100 + 29 * (np.arange(300) % 100) + np.arange(300) % 2, unit)
    result = quiet(DATA.assign(w=w), taus=0.5, **CURVES)
    assert list(result.var_unique) == list(result.to_frame().w) == sorted(set(w))
    assert_same(result.update(at=result.var_unique), result)
    labels = list(result.summary()._parts[2].w)
    assert len(set(labels)) == 36 and set(map(type(origin), labels)) <= set(w)


def test_values_that_rounding_merges_are_reported():
    for w in (NAIVE.w[0] + pd.to_timedelta(np.arange(300) * 20, "ns"), 10**18 + np.arange(300) * 20):
        assert "rounding merges some" in fit(DATA.assign(w=w), **CURVES)[1]


@pytest.mark.parametrize("storage", ["category", object])
def test_periods(storage):
    months = NAIVE.w.dt.to_period("M")
    data, starts = DATA.assign(w=months.astype(storage)), DATA.assign(w=months.dt.to_timestamp())
    result, base = quiet(data, at=data.w[:3], **CURVES), quiet(starts, at=starts.w[:3], **CURVES)
    assert_same(result, base)
    assert result.predict(data).equals(base.predict(starts))


def test_periods_as_a_factor():
    data = DATA.assign(q=pd.Categorical(pd.period_range("2024Q1", periods=3, freq="Q").repeat(100)))
    base = quiet(data.assign(q=data.q.astype(str)), "y ~ q", controls={"q": "2024Q2"}, **CURVES)
    for value in ("2024Q2", data.q[100]):
        assert_same(quiet(data, "y ~ q", controls={"q": value}, **CURVES), base)


MINUTES = np.random.default_rng(1).integers(0, 1440, 300)
CLOCK = [datetime.time(minute // 60, minute % 60) for minute in MINUTES]


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.time64("us")), pd.ArrowDtype(pa.time32("s"))])
def test_a_time_of_day_is_the_time_since_midnight(dtype):
    data, plain = DATA.assign(t=pd.Series(CLOCK, dtype=dtype).mask(DATA.index == 0)), DATA.assign(t=MINUTES / 1440)[1:]
    (result, said), base = fit(data, "y ~ t"), quiet(plain, "y ~ t")
    assert "times of day" in said
    np.testing.assert_allclose(result.predict(data[1:]), base.predict(plain))
    assert_same(quiet(data, var="t", at=[datetime.time(12)]), quiet(plain, var="t", at=[0.5]))


def test_times_of_day_as_factors():
    shifts = DATA.assign(t=[datetime.time(hour) for hour in (6, 14, 22)] * 100)
    result = quiet(shifts, "y ~ t")
    assert result.predict(shifts).equals(quiet(shifts.astype({"t": str}), "y ~ t").predict(shifts))
    assert "times as text" in fit(DATA.assign(t=list(map(str, CLOCK[:30])) * 10), "y ~ t", process="none")[1]


# --- Long ids

SHORT = np.arange(300) % 20
IDS = [10**16 + int(k) for k in SHORT]
GAPPED = [None, *IDS[1:]]
TABLES = {
    **{str(kind): DATA.assign(id=pd.Series(IDS, dtype=kind))[1:] for kind in ("int64", "uint64")},
    **{str(kind): DATA.assign(id=pd.Series(GAPPED, dtype=kind)) for kind in ("Int64", "int64[pyarrow]", object)},
    "decimals": DATA.assign(id=[Decimal("sNaN"), *map(Decimal, IDS[1:])]),
    "dict": {**DATA.to_dict("list"), "id": GAPPED},
    "polars": pl.DataFrame({**DATA.to_dict("list"), "id": GAPPED}),
    "arrow": pa.table({**DATA.to_dict("list"), "id": GAPPED}),
}


@pytest.mark.filterwarnings("ignore:newdata")
@pytest.mark.parametrize("name", TABLES)
def test_long_ids_stay_apart(name):
    data, plain = TABLES[name], DATA.assign(id=SHORT)[1:]
    result = pickle.loads(pickle.dumps(quiet(data, "y ~ C(id)", controls={"id": IDS[7]}, **CURVES)))
    base = quiet(plain, "y ~ C(id)", controls={"id": 7}, **CURVES)
    assert [term for term in result.coefficients.index if "id" in term] == [f"C(id)[T.{k}]" for k in IDS[1:20]]
    assert_same(result, base)
    np.testing.assert_allclose(result.predict(data).dropna(), base.predict(plain))
    for value, message in [(10**16 + 20, "not seen"), (float(IDS[1]), "floats")]:
        with pytest.raises(ValueError, match=message):
            result.predict({"w": 5, "id": value})
    assert_same(quiet(data, cluster="id"), quiet(plain, cluster="id"))


def test_ids_of_any_length_and_ids_that_are_already_rounded():
    base = quiet(DATA.assign(id=SHORT), "y ~ C(id)", cluster="id")
    for start in (2**64 - 20, -(2**63), 10**40):
        data = {**DATA, "id": [start + int(k) for k in SHORT]}
        assert_same(quiet(data, "y ~ C(id)", cluster="id"), base)
    assert_same(quiet(DATA, cluster=GAPPED), quiet(DATA[1:], cluster=SHORT[1:]))
    assert_same(quiet(DATA, cluster=[10**400 + int(k) for k in SHORT]), quiet(DATA, cluster=SHORT))
    rounded = DATA.assign(id=np.array(IDS, dtype=float))
    assert all("may have merged" in said for _, said in (fit(rounded, cluster="id"), fit(rounded, "y ~ C(id)")))


# --- Numbers that no float holds, and too many numbers


def calls(value, many):
    """Every way to pass one value, or many, by the name that an error must give."""
    result = quiet(DATA)
    for name in ("B", "alpha", "nderivs", "n_jobs", "average", "rearrange", "taus", "at"):
        yield name, lambda name=name: quiet(DATA, **{name: value})
    for name in ("taus", "at", "weights", "load"):
        yield name, lambda name=name: quiet(DATA, **{name: many})
    yield "controls|'x'", lambda: quiet(DATA, controls={"x": value})
    yield "load", lambda: quiet(DATA, load={"x": value})
    yield "hypothesis", lambda: result.test(value)
    yield "upper", lambda: result.quantile_gap(value, 0.25)
    yield "taus", lambda: result.summary(value)
    yield "terms", lambda: result.coefficient_bands(value)


@pytest.mark.parametrize("value", [10**400, Fraction(-(10**400), 3), Decimal("sNaN"), Decimal("1e400")], ids=range(4))
def test_an_impossible_number_in_an_argument_is_named(value):
    for name, call in calls(value, [value] * 300):
        with pytest.raises((ValueError, TypeError), match=name):
            call()


@pytest.mark.parametrize("column", ["y", "w", "x"])
@pytest.mark.parametrize("table", [dict, lambda columns: pd.DataFrame(columns, dtype=object)])
def test_an_impossible_number_in_a_column(column, table):
    def with_first(value):
        return table({**DATA.to_dict("list"), column: [value, *DATA[column][1:]]})

    assert_same(quiet(with_first(Decimal("sNaN"))), quiet(DATA[1:]))
    for call in (quiet, quiet(DATA).centile):
        with pytest.raises(ValueError, match=f"'{column}' holds a number too large"):
            call(with_first(10**400))


HUGE = {
    "range": range(10**9),
    "endless range": range(10**30),
    "nested range": [range(10**9)],
    "repeated list": [[0.5] * 10**5] * 10**4,
    "index": pd.RangeIndex(10**9),
    "view": np.broadcast_to(0.5, 10**9),
    "generator": (k for k in itertools.count()),
}


@pytest.mark.parametrize("kind", HUGE)
def test_too_many_values_are_refused_before_they_are_made(kind):
    values, result = HUGE[kind], quiet(DATA)
    more = [
        ("cluster", lambda: quiet(DATA, cluster=values)),
        ("rng", lambda: quiet(DATA, rng=values)),
        ("weights", lambda: quiet(DATA, weights=range(10**8))),
        ("newdata", lambda: result.predict({"w": values, "x": [0], "g": ["a"]})),
    ]
    for name, call in [*calls(values, values), *more]:
        tracemalloc.start()
        try:
            with pytest.raises((ValueError, TypeError), match=name):
                call()
            assert tracemalloc.get_traced_memory()[1] < 30e6
        finally:
            tracemalloc.stop()


def test_short_ranges_and_decimals_work():
    plain = quiet(DATA, at=[1, 2, 3], weights=np.arange(1, 301), alpha=0.1)
    assert_same(quiet(DATA, at=range(1, 4), weights=range(1, 301), alpha=Decimal("0.1"), B=Decimal(24)), plain)


# --- The explorer's code


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (ZONED, {"at": pd.date_range("2024-10-27", periods=8, freq="30min", tz="UTC").tz_convert("Europe/Paris")}),
        (ZONED, {"basis": qn.BSplineBasis(ZONED.w.sort_values().iloc[[0, 150, -1]])}),
        (DATA.assign(w=NAIVE.w.dt.to_period("W")), {"at": pd.period_range("2024-03-01", periods=2, freq="W")}),
        (DATA.assign(w=pd.to_timedelta(DATA.w, "ms")), {"at": np.timedelta64(1_500_001, "ns")}),
        (DATA.assign(w=CLOCK), {"at": CLOCK[:3]}),
        (DATA.assign(id=IDS), {"formula": "y ~ C(id)", "controls": {"id": np.int64(IDS[3])}}),
        (DATA.rename(columns={"y": "my  y", "x": " my\tx "}), {"formula": "`my  y`  ~ ` my\tx `"}),
        (DATA.assign(g=DATA.g + "  b"), {"formula": "y ~ I(g == 'a  b')"}),
        (DATA, {"formula": "y ~ .-g", "controls": {"x": 2}}),
        (DATA, {"formula": "y ~ (.)", "var": np.str_("w"), "controls": {np.str_("g"): "b"}}),
        (DATA.assign(n=SHORT % 2), {"by": "n", "labels": dict(zip(np.arange(2), "AB"))}),
        (DATA.assign(n=NAIVE.w.dt.floor("200D")), {"by": "n", "labels": {NAIVE.w.dt.floor("200D")[0]: "Then"}}),
    ],
)
def test_the_explorers_code_runs(data, options):
    options = {"formula": "y ~ x", "var": "w", "basis": qn.PolynomialBasis(2), **CURVES, **options}
    app, expected = qn.explore(data, **options), quiet(data, **options)
    assert_same(app.result, expected)
    assert_same(qn.explore(expected).result, expected)
    again = eval(app.code, {"qn": qn, "data": data})
    assert_same(again, expected)
    assert str(again) == str(expected)
