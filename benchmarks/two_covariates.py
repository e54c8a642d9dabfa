"""Samples with a second smooth covariate, on which `s(x)` and `s(w, x)` are scored.

The constants of the smooth terms were settled on TUNING, and the manual reports REPORTED.
"""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from cases import TAUS, even, gamma, skew, t3, t4, z
from scipy import stats
from scipy.special import expit, logit, ndtr
from truths import Array

NEW_ROWS = 2000


class Truth(NamedTuple):
    """The quantile function is `rest(w, x, u) + other(x)`. It is additive if `other` is given."""

    w: Any  # the covariates' distributions
    x: Any
    correlation: float  # of their normal scores
    rest: Callable[[Array, Array, Array], Array]
    other: Callable[[Array], Array] | None = None

    @property
    def formula(self) -> str:
        return "y ~ s(x)" if self.other else "y ~ s(w, x)"

    def quantiles(self, w: Array, x: Array, u: Array) -> Array:
        return self.rest(w, x, u) + (self.other(x) if self.other else 0)

    def covariates(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        a, b = rng.normal(size=(2, n))
        return self.w.ppf(ndtr(a)), self.x.ppf(ndtr(self.correlation * a + np.sqrt(1 - self.correlation**2) * b))


central, normal = stats.beta(2, 2), stats.norm()

TUNING = {
    "two waves": Truth(even, even, 0, lambda w, x, u: np.sin(7 * w) + 0.5 * z(u), lambda x: np.cos(6 * x)),
    "idle": Truth(central, normal, 0.3, lambda w, x, u: np.sqrt(w) + (0.3 + 0.3 * w) * skew(u), lambda x: 0 * x),
    "entwined": Truth(even, normal, 0.8, lambda w, x, u: 4 * (w - 0.4) ** 2 + 0.5 * t4(u), lambda x: np.tanh(2 * x)),
    "long": Truth(even, stats.lognorm(0.8), -0.4, lambda w, x, u: np.exp(w) + 0.4 * logit(u), np.log),
    "widening": Truth(even, even, 0, lambda w, x, u: np.cos(3 * w) + (0.2 + 2 * (x - 0.35) ** 2) * z(u), np.square),
    "saddle": Truth(even, even, 0, lambda w, x, u: 6 * (w - 0.5) * (x - 0.5) + x**2 + 0.5 * z(u)),
    "ripple": Truth(central, even, 0.3, lambda w, x, u: np.sin(6 * w) * np.cos(5 * x) + (0.3 + 0.3 * x) * skew(u)),
    "peak": Truth(even, even, 0, lambda w, x, u: 2 * np.exp(-20 * ((w - 0.4) ** 2 + (x - 0.6) ** 2)) + 0.4 * t4(u)),
    "slant": Truth(even, even, -0.3, lambda w, x, u: np.tanh(4 * (w + x - 1)) + 0.35 * z(u)),
    "product": Truth(even, normal, 0.5, lambda w, x, u: np.exp(w + 0.3 * x + 0.25 * z(u))),
}
REPORTED = {
    "growth and a bowl": Truth(
        even, normal, 0, lambda w, x, u: 3 * (1 - np.exp(-6 * w)) + (0.4 + 0.4 * w) * z(u), lambda x: 0.4 * x**2
    ),
    "sigmoid and a wave": Truth(
        central,
        even,
        0.3,
        lambda w, x, u: 2 * expit(10 * (w - 0.5)) + (0.3 + 0.5 * w) * gamma(u),
        lambda x: np.sin(8 * x),
    ),
    "line and a root": Truth(
        even, stats.gamma(2), 0.6, lambda w, x, u: 2 * w + 0.5 * t3(u), lambda x: 1.5 * np.sqrt(x)
    ),
    "fan": Truth(even, even, 0, lambda w, x, u: 3 * w * np.sin(3 * x) + (0.3 + 0.5 * w) * z(u)),
    "ridge": Truth(central, central, 0.4, lambda w, x, u: 2 * expit(10 * (w - x)) + (0.6 - 0.3 * x) * gamma(u)),
    "two hills": Truth(
        even,
        even,
        0,
        lambda w, x, u: (
            2 * np.exp(-12 * np.hypot(w - 0.2, x - 0.3) ** 2)
            + 1.5 * np.exp(-16 * np.hypot(w - 0.7, x - 0.8) ** 2)
            + 0.4 * t3(u)
        ),
    ),
}


class Case(NamedTuple):
    truth: Truth
    sample: pd.DataFrame
    new: pd.DataFrame  # covariates, within the sample's ranges

    def score(self, quantiles: Array) -> float:
        """The mean absolute error of predictions for `new`, at TAUS."""
        return np.abs(
            quantiles - self.truth.quantiles(self.new[["w"]].to_numpy(), self.new[["x"]].to_numpy(), TAUS)
        ).mean()


def simulated(name: str, n: int, number: int) -> Case:
    truth, rng = (REPORTED | TUNING)[name], np.random.default_rng([zlib.crc32(name.encode()), n, number])
    (w, x), (new_w, new_x) = truth.covariates(n, rng), truth.covariates(NEW_ROWS, rng)
    sample = pd.DataFrame({"w": w, "x": x, "y": truth.quantiles(w, x, rng.random(n))})
    return Case(truth, sample, pd.DataFrame({"w": new_w.clip(w.min(), w.max()), "x": new_x.clip(x.min(), x.max())}))
