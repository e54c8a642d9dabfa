"""One rule reads every column of labels, and frames from pandas' readers give a clean frame's results."""

import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, fit, quiet, survey

import quantreg_nonpar as qn

DATA = survey(240).assign(k=np.arange(240) % 6 + 7)
LATER = DATA.index >= 120
SAS_ZERO = 5.397605346934028e-79
ROLES = {
    "control": {"formula": "y ~ x + C(k)"},
    "by": {"formula": "y ~ x", "by": "k"},
    "cluster": {"formula": "y ~ x", "cluster": "k"},
    "fixed effect": {"formula": "y ~ x | k"},
    "second fixed effect": {"formula": "y ~ x | k + g"},
}
every_role = pytest.mark.parametrize("role", ROLES)


def labelled(first, later):
    return DATA.assign(k=pd.Series([(later if late else first)(k) for k, late in zip(DATA.k, LATER)], dtype=object))


TWINS = {  # how the first rows and the later ones spell a label, and whether that is told
    "trailing space": ("é {}".format, "é {} ".format, True),
    "no-break space": ("é {}".format, "é\u00a0{}".format, True),
    "byte order mark": ("é {}".format, "\ufeffé {}".format, True),
    "combining accent": ("é {}".format, "e\u0301 {}".format, True),
    "bytes": ("é {}".format, lambda k: f"é {k}".encode("latin-1"), False),
    "number": (str, int, False),
    "float": (str, float, False),
}


@every_role
@pytest.mark.parametrize("twin", TWINS)
def test_labels_that_look_alike_are_one(role, twin):
    first, later, told = TWINS[twin]
    clean, untidy = labelled(first, first), labelled(first, later)
    before, expected = untidy.copy(), quiet(clean, **ROLES[role])
    result, said = fit(untidy, **ROLES[role])
    assert_same(result, expected)
    assert said.count("only in spaces") == told and untidy.equals(before)
    assert result.coefficients.index.str.replace("C(k)", "k").equals(
        expected.coefficients.index.str.replace("C(k)", "k")
    )
    with pytest.warns(qn.NpqrWarning):
        assert expected.predict(untidy.assign(w=-1)).equals(expected.predict(clean.assign(w=-1)))


@every_role
def test_a_categorical_follows_the_same_rule(role):
    clean, untidy = (labelled(str, later).astype({"k": "category"}) for later in (str, "{} ".format))
    result, said = fit(untidy, **ROLES[role])
    assert_same(result, quiet(clean, **ROLES[role]))
    assert "only in spaces" in said


@every_role
@pytest.mark.parametrize(
    ("first", "later", "message"),
    [
        ("F{}".format, "f{}".format, "only in case"),
        (str, "0{}".format, "in zeros"),
        (lambda k: k / 10, lambda k: float(np.float32(k / 10)), "last digits"),
        ("F{}".format, lambda k: "", "blank"),
    ],
)
def test_labels_that_may_differ_are_kept_apart_and_told(role, first, later, message):
    assert (
        fit(labelled(first, later), process="none", basis=qn.PolynomialBasis(1), **ROLES[role])[1].count(message) == 1
    )


def test_no_note_names_a_cluster():
    said = fit(labelled("Ann {}".format, lambda k: f"ann {k}" if k % 2 else f"Ann {k} "), cluster="k")[1]
    assert "spaces" in said and "case" in said and "nn " not in said


# --- Readers


def as_sas(data):
    floats = {name: data[name].astype(float).replace(0, SAS_ZERO) for name in data.select_dtypes("number")}
    return data.assign(**floats, g=data.g.map(str.encode))


ZEROS = DATA.assign(z=DATA.index % 3, wt=DATA.index % 4 / 2, y=DATA.y.clip(0), w=DATA.w.round())


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "wt"},
        {"formula": "y ~ I(z > 0) + I(g == 'a')"},
        {"formula": "y ~ C(z)", "controls": {"z": 0}, "nderivs": 0},
        {"by": "z"},
        {"by": "g", "labels": {"a": "First"}},
        {"formula": "y ~ x | z"},
        {"smooth": True, "process": "auto", "weights": "wt", "average": False},
    ],
    ids=str,
)
def test_sas_zeros_and_bytes(options):
    result, expected = quiet(as_sas(ZEROS), **options), quiet(ZEROS.astype({"z": float}), **options)
    assert str(result) == str(expected) and result.to_frame().equals(expected.to_frame())


def test_what_is_computed_from_sas_zeros():
    data = as_sas(ZEROS)
    result, said = fit(data, weights=data.wt / 2)
    assert_same(result, quiet(ZEROS, weights="wt"))
    assert result.nobs == 180 and "60 of 240 rows with zero weights" in said
    assert "read_sas" in fit(data.assign(z=data.z / 2), "y ~ log(z)")[1]
    with pytest.raises(ValueError, match="infinite"):
        quiet(data, "y ~ log(z)")


@pytest.mark.parametrize("decades", [70, 300])
def test_weights_that_fade_away_are_not_sas_zeros(decades):
    """As a kernel's do. Dropping their rows would hand each remaining row another's random numbers."""
    weights = np.logspace(0, -decades, len(DATA)) + (np.arange(len(DATA)) % 2)
    result, said = fit(DATA, weights=weights, process="pivotal")
    assert result.nobs == len(DATA) and "zero" not in said
    assert_same(result, quiet(DATA, weights=weights.clip(1e-30), process="pivotal"))


def test_the_scale_of_weights_has_no_effect_even_near_the_sas_zero():
    weights = np.linspace(2, 3, len(DATA))
    assert_same(quiet(DATA, weights=weights * SAS_ZERO), quiet(DATA, weights=weights))


def test_nhanes_as_read_sas_gives_it():
    paths = sorted(Path(os.environ.get("QUANTREG_NONPAR_DATA", "none")).glob("[dD][eE][mM][oO]_[gG].xpt"))
    if not paths:
        pytest.skip("DEMO_G.xpt is not in the folder named by QUANTREG_NONPAR_DATA")
    raw = pd.read_sas(paths[0])
    clean = raw.mask(raw.abs() < 1e-70, 0)
    options = {"formula": "INDFMPIR ~ C(DMDHHSZA)", "var": "RIDAGEYR", "weights": "WTMEC2YR", "process": "gaussian"}
    result = quiet(raw, **options)
    assert str(result) == str(quiet(clean, **options))
    assert result.nobs == (clean.INDFMPIR.notna() & (clean.WTMEC2YR > 0)).sum()


def through_stata(data, **options):
    data.to_stata(buffer := io.BytesIO(), write_index=False, **options)
    return io.BytesIO(buffer.getvalue())


def test_stata():
    data = DATA.assign(g=DATA.g.astype("category"), k=DATA.k.astype("int8"))
    assert_same(quiet(pd.read_stata(through_stata(data)), "y ~ g + I(k * 100)"), quiet(DATA, "y ~ g + I(k * 100)"))
    ages = DATA.assign(age=20 + DATA.index % 30, x=DATA.x.mask(DATA.index == 3))
    labelled = pd.read_stata(through_stata(ages, value_labels={"age": {49: "refused"}}))
    assert "categorical of numbers and of text such as 'refused'" in fit(labelled, "y ~ age")[1]
    with pytest.raises(ValueError, match="should be numbers.*'refused'"):
        quiet(labelled, var="age")
    with pytest.raises(TypeError, match="'x'.*StataMissingValue"):
        quiet(pd.read_stata(through_stata(ages), convert_missing=True))


def test_csv():
    data = DATA.assign(day=pd.Timestamp("2024-01-01") + pd.to_timedelta(DATA.index % 30, "D"))
    read = pd.read_csv(io.StringIO(data.to_csv()))
    said = fit(read, "y ~ .", process="none")[1]
    assert "'Unnamed: 0'" in said and "'day' holds dates as text" in said
    assert_same(
        quiet(pd.read_csv(io.StringIO(DATA.to_csv(index=False).replace(",", ", ")), names=list(DATA), header=0)),
        quiet(DATA),
    )


# --- Names


@pytest.mark.parametrize("name", ["", "आयु", "อายุ", "a\u0302ge", "a`b", "a`b'c\\d\n", "x ~ y", "€"])
def test_any_name_of_a_column(name):
    X, model = DATA[["w", "x", "g"]], qn.QuantileSplineRegressor(smooth=False)
    expected = model.fit(X, DATA.y).predict(X)
    for old in X:
        renamed = X.rename(columns={old: name})
        np.testing.assert_allclose(model.fit(renamed, DATA.y).predict(renamed), expected)
    assert "each group" in quiet(DATA.rename(columns={"g": name}), "y ~ x", by=name).summary()


def test_a_name_that_is_encoded_otherwise_is_shown_so():
    with pytest.raises(ValueError, match=r"a\\u0302ge.*looks the same"):
        quiet(DATA.rename(columns={"x": "a\u0302ge"}), "y ~ \u00e2ge")


@pytest.mark.parametrize(
    ("start", "sep", "message"),
    [("", ";", "check sep="), ("Survey,,,\n", ",", "The columns are 'Survey', 'Unnamed: 1'")],
    ids=["semicolons", "a title"],
)
def test_a_misread_file_shows_its_columns(start, sep, message):
    with pytest.raises(ValueError, match=message):
        quiet(pd.read_csv(io.StringIO(start + survey().to_csv(sep=sep, index=False))))


def test_arguments_given_as_bytes_are_saved(tmp_path):
    data = survey().assign(g=lambda d: d.g.str.encode("ascii"))
    result = quiet(data, controls={"g": b"b"}, nderivs=0, process="none")
    result.save(tmp_path / "a.npqr")
    assert_same(qn.load(tmp_path / "a.npqr"), quiet(survey(), controls={"g": "b"}, nderivs=0), bands=False)
