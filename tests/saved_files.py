"""Take a saved file apart, and put it together again as its editor would, with the right checksums."""

import hashlib
import io
import json
import zipfile
from pathlib import Path

import numpy as np

import quantreg_nonpar as qn

SAVED = Path(__file__).with_name("saved")


def reopened(result, folder):
    result.save(folder / "result.npqr")
    return qn.load(folder / "result.npqr")


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def contents_of(path):
    return json.loads(members_of(path)["result.json"])


def arrays_of(path):
    return {name: np.load(io.BytesIO(data)) for name, data in members_of(path).items() if name.endswith(".npy")}


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def rewrite(path, changes, *, sign=False, to=None, **manifest):
    members = members_of(path) | changes
    listed = json.loads(members.pop("manifest.json")) | manifest
    if sign:
        listed["members"] = {k: {"bytes": len(v), "sha256": hashlib.sha256(v).hexdigest()} for k, v in members.items()}
    with zipfile.ZipFile(to or path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in {"manifest.json": json.dumps(listed), **members}.items():
            archive.writestr(name, data, zipfile.ZIP_STORED if name.endswith(".npy") and name not in changes else None)
    return to or path


def with_contents(path, contents, to):
    return rewrite(path, {"result.json": json.dumps(contents).encode()}, sign=True, to=to)


def with_formula(path, text, to):
    contents = contents_of(path)
    if "model" in contents:  # version 1
        contents["model"]["schema"]["formula"]["text"] = contents["arguments"]["formula"] = text
    else:
        contents["formula"]["text"] = text
    return with_contents(path, contents, to)


def places_in(value, route=()):
    """The route to each part of some JSON, and the part."""
    yield route, value
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield from places_in(item, (*route, key))
