"""A bad file is refused at load, with its name and the cause. How soon is for `benchmarks/bad_files.py`."""

import json
import os
import pickle
import random
from contextlib import suppress
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from helpers import quiet, survey
from saved_files import SAVED, arrays_of, contents_of, members_of, npy, places_in, rewrite, with_contents, with_formula

import quantreg_nonpar as qn
from quantreg_nonpar._api.archive import VERSION

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
FILES = [SAVED / f"v{version}_{name}.npqr" for version in (1, 2) for name in ("smooth", "exact", "panel")]
FILES += [SAVED / f"v{name}.npqr" for name in ("3_linked", "3_limited", "4_linked")]
every_file = pytest.mark.parametrize("good", FILES, ids=lambda path: path.stem)


@pytest.fixture
def path(tmp_path):
    quiet(survey()).save(tmp_path / "chart.npqr")
    return tmp_path / "chart.npqr"


def test_each_kind_of_damage_is_named(path):
    good, first = path.read_bytes(), members_of(path)["arrays/0.npy"]

    def with_json(text):
        return lambda: rewrite(path, {"result.json": text}, sign=True)

    for spoil, message in [
        (lambda: path.write_bytes(b""), "is empty"),
        (lambda: path.write_bytes(good[: len(good) // 2]), "truncated"),
        (lambda: path.write_bytes(good[:9000] + bytes(9) + good[9009:]), "damaged"),
        (lambda: path.write_bytes(pickle.dumps([1])), "looks like a pickle"),
        (lambda: os.truncate(path, 2**31), "too large"),
        (lambda: rewrite(path, {}, version=VERSION + 1), "newer.*Upgrade"),
        (lambda: rewrite(path, {}, format="other"), "not written by"),
        (lambda: rewrite(path, {"arrays/0.npy": first[:-1] + b"\x01"}), "checksum"),
        (lambda: rewrite(path, {"notes.txt": b"more"}), "altered"),
        (lambda: rewrite(path, {"result.json": bytes(2**26 + 1)}), "too large"),
        (lambda: rewrite(path, {"arrays/0.npy": npy(np.array([{}]))}, sign=True), "other than numbers"),
        (lambda: rewrite(path, {"arrays/0.npy": first[:-8]}, sign=True), "altered"),
        (with_json(b"[" * 10**4), "altered"),
        (with_json(b"[" * 50 + b"]" * 50), "nested too deeply"),
        (with_json(b"[" + b"[]," * 10**6 + b"[]]"), "far more items"),
        (lambda: with_contents(path, [{"$index": [[], False]}] * 5001, path), "too many lists"),
        (lambda: with_formula(path, "y ~ x" + " + 1" * 30_000, path), "characters"),
        (lambda: with_contents(path, contents_of(path) | {"rows": []}, path), "an object with the fields"),
    ]:
        path.write_bytes(good)
        spoil()
        with pytest.raises(ValueError, match=rf"chart\.npqr' .*{message}"):
            qn.load(path)
    with pytest.raises(FileNotFoundError):
        qn.load(path.with_name("missing.npqr"))


def answers(result):
    """Its numbers, and those of some further questions."""
    new = result._answer.model.facts.typical | {"w": 5.0, "y": 3.0, "unit": 1, "flag": True, "g": "a"}
    found = [result.to_frame().select_dtypes("number"), result.coefficients]
    for ask in (
        lambda: result.predict_bands({name: [value] for name, value in new.items()}).select_dtypes("number"),
        lambda: result.update(nderivs=0, average=True, at=None, alpha=0.3).ci,
        lambda: result.update(nderivs=1, average=False, rearrange=False).ci,
    ):
        with suppress(ValueError):
            found.append(ask())
    return np.concatenate([np.ravel(part) for part in found])


def spoilt_arrays(array, rng):
    yield array[None]
    yield np.stack([array, array], axis=-1)
    if array.size > 1:
        yield np.delete(array, 0, axis=rng.choice([k for k in range(array.ndim) if array.shape[k] > 1]))
    if array.size and array.dtype.kind == "f":
        array = array.copy()
        array.flat[rng.randrange(array.size)] = rng.choice([np.nan, np.inf, -np.inf])
        yield array


@every_file
@pytest.mark.slow
def test_an_array_of_the_wrong_shape_or_not_finite_is_refused(good, tmp_path):
    """Version 1 gives no shapes, and has a few arrays that nothing reads. A change to those must change nothing."""
    rng, expected = random.Random(0), answers(qn.load(good))
    arrays = list(arrays_of(good).items())
    for name, array in rng.sample(arrays, min(len(arrays), 25)):
        for spoilt in spoilt_arrays(array, rng):
            try:
                loaded = qn.load(rewrite(good, {name: npy(spoilt)}, sign=True, to=tmp_path / "bad.npqr"))
            except ValueError:
                continue
            assert good.stem.startswith("v1"), (name, spoilt.shape)
            np.testing.assert_array_equal(answers(loaded), expected, err_msg=f"{name} {spoilt.shape}")


NONSENSE = [None, True, -1, 0, 2, 10**30, 0.5, float("nan"), float("inf"), "", "x", [], [[]], {}, {"$array": 0}]


@every_file
@pytest.mark.slow
def test_a_file_with_any_field_changed_is_refused_or_works(good, tmp_path):
    """Some changes leave a valid file, such as another count of rows. It must then give finite numbers."""
    rng, text, refused = random.Random(0), members_of(good)["result.json"], 0
    for (*route, last), old in rng.sample(list(places_in(json.loads(text)))[1:], 80):
        parent = reduce(getitem, route, contents := json.loads(text))
        if rng.random() < 0.2:
            del parent[last]
        else:
            parent[last] = rng.choice([value for value in NONSENSE if value != old])
        try:
            loaded = qn.load(with_contents(good, contents, tmp_path / "bad.npqr"))
        except ValueError as error:
            assert "bad.npqr" in str(error)
            refused += 1
        else:
            assert np.isfinite(answers(loaded)).all() and str(loaded), (*route, last)
    assert refused > 40


def test_a_file_with_any_bytes_changed_is_refused_or_the_same(path):
    rng, good, expected = random.Random(0), path.read_bytes(), str(qn.load(path))
    for _ in range(300):
        k = rng.choice([rng.randrange(len(good)), rng.randrange(200), len(good) - rng.randrange(1, 3000)])
        path.write_bytes(good[:k] + rng.randbytes(rng.randrange(4)) + good[k + rng.randrange(1, 4) :])
        try:
            assert str(qn.load(path)) == expected
        except ValueError as error:
            assert "chart.npqr" in str(error)
