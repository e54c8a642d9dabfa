"""How long `load` takes over small files that were made to keep it busy, against a good file of their size.

`make bench` runs it. It writes results/bad_files.csv.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from coverage_study import RESULTS

import quantreg_nonpar as qn

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from saved_files import SAVED, contents_of, npy, rewrite, with_contents, with_formula

FORMULAS = {
    "a long formula": "y ~ x" + " + 1" * 30_000,
    "the longest formula that is read": "y ~ x" + "".join(f"+I(x*{k})" for k in range(1700)) + "+eval(x)",
    "a deep formula, which is valid": "y ~ " + "(" * 5000 + "x" + ")" * 5000,
    "a deep expression": "y ~ I(" + "-" * 10_000 + "x)",
    "a long name": "y ~ I(" + "x." * 45_000 + "x)",
    "open quotes": "y ~ " + "Q('\\" * 20_000,
    "many terms": "y ~ (x + w + g + I(x) + I(w) + I(g))^99999 + eval(x)",
}


def bad_files(good: Path, to: Path) -> Iterator[tuple[str, Path]]:
    for name, text in FORMULAS.items():
        yield name, with_formula(good, text, to)
    members = {
        "wide JSON": {"result.json": b"[" + b"[]," * 3_000_000 + b"[]]"},
        "deep JSON": {"result.json": b"[" * 50_000 + b"]" * 50_000},
        "a long number": {"result.json": b"9" * 10**7},
        "a large array": {"arrays/0.npy": npy(np.zeros(2_500_000))},
    }
    for name, changes in members.items():
        yield name, rewrite(good, changes, sign=True, to=to)
    for name, item in [("many dates", {"$instant": ["2020-01-01", None]}), ("many indexes", {"$index": [[], False]})]:
        yield name, with_contents(good, contents_of(good) | {"more": [item] * 15_000}, to)
    yield "many fields", with_contents(good, dict.fromkeys(range(100_000), 0), to)


def timed(path: Path) -> dict[str, Any]:
    start = time.process_time()
    try:
        refused = qn.load(path) is None
    except ValueError:
        refused = True
    return {"kB": path.stat().st_size // 1000, "refused": refused, "seconds": time.process_time() - start}


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for version in (1, 2):
            good = SAVED / f"v{version}_exact.npqr"
            usual = min(timed(good)["seconds"] for _ in range(5))
            for name, path in bad_files(good, Path(folder, "bad.npqr")):
                found = timed(path)
                rows.append({"version": version, "file": name} | found | {"ratio": found["seconds"] / usual})
    (table := pd.DataFrame(rows).round(3)).to_csv(RESULTS / "bad_files.csv", index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
