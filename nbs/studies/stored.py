"""The results that the scripts in benchmarks/ have stored."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[2] / "benchmarks" / "results"


def results(name: str) -> Any:
    """A study's table, or its dict."""
    table = FOLDER / f"{name}.csv"
    return pd.read_csv(table) if table.exists() else json.loads(table.with_suffix(".json").read_text())


def accuracy_ratios() -> pd.DataFrame:
    """Each estimator's score over qgam's, in the cells that all of them have."""
    ours, peers = (results(name).set_index(["kind", "name", "n"]) for name in ("accuracy", "peers_accuracy"))
    scores = peers.join(ours)
    assert len(scores) == 22 and not scores.isna().any(axis=None)
    return scores.div(scores.qgam, axis=0)


def geometric_means(ratios: pd.DataFrame) -> pd.DataFrame:
    """Over the simulated cells, and over the real ones."""
    return np.exp(np.log(ratios).groupby("kind").mean())
