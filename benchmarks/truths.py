"""Simulated populations whose conditional quantiles are known.

The outcome is `curve(w) + x - d/2 + spread(w) * error`, with x normal and d a fair coin. The package's rules were
settled on TUNING, and the documented coverage comes from REPORTED, which shares no curve with it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from scipy.special import expit, ndtr, ndtri

Array = NDArray[np.float64]
Curve = Callable[[Array], Array]

ERRORS = {
    "normal": stats.norm(),
    "exponential": stats.expon(-np.log(2)),
    "gamma": stats.gamma(2, -1.2, 0.7),
    "t3": stats.t(3),
    "t4": stats.t(4),
    "logistic": stats.logistic(0, 0.6),
}
VISITS, JITTER = 10, 0.006


def at_visits(share: Array) -> Array:
    """Ten evenly spaced visits from 0 to 1, each a little early or late."""
    visit, rest = np.divmod(share * VISITS, 1)
    return visit / (VISITS - 1) + JITTER * ndtri(rest)


def bunched(zeros: float, rest: Any) -> Curve:
    return lambda share: rest.ppf(np.maximum(share - zeros, 0) / (1 - zeros))


# Each covariate's quantile function.
COVARIATES: dict[str, Curve] = {
    "even": stats.uniform().ppf,
    "uneven": stats.beta(1.2, 3).ppf,
    "central": stats.beta(2, 2).ppf,
    "visits": at_visits,
    "zeros and gamma": bunched(0.4, stats.gamma(1.5)),
    "zeros and lognormal": bunched(0.3, stats.lognorm(1.25)),
    "counts": lambda share: stats.binom(15, 0.4).ppf(share) / 15,
    "twelve values": lambda share: np.floor(12 * share) / 11,
    "Pareto": stats.lomax(3).ppf,
    "lognormal": stats.lognorm(1).ppf,
}


@cache
def _spread_over(covariate: str) -> Array:
    return COVARIATES[covariate]((np.arange(12_000) + 0.5) / 12_000)


@dataclass(frozen=True)
class Population:
    """`sampling` is "weighted" for selection on the outcome, "clustered" for groups with a common shock, or
    "followed" for subjects who come to every visit, and whose own effect is most of their error."""

    curve: Curve
    spread: Curve
    errors: str
    covariate: str
    sampling: str = "simple"
    cluster_size: int = 10
    final_errors: str | None = None  # the errors' distribution turns into this one as w goes from 0 to 1

    def error(self, w: Array, rank: Array) -> Array:
        first = ERRORS[self.errors].ppf(rank)
        if self.final_errors is not None:
            return self.spread(w) * ((1 - w) * first + w * ERRORS[self.final_errors].ppf(rank))
        return self.spread(w) * first

    def draw(self, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
        """A sample, and the arguments that tell `npqr` how it was taken."""
        size = 4 * n if self.sampling == "weighted" else n
        position, rank = rng.normal(size=(2, size))
        group = np.arange(size) // self.cluster_size
        if self.sampling == "clustered":  # correlation 0.5 within a cluster, in w and in the error
            position, rank = (np.array([position, rank]) + rng.normal(size=(2, group[-1] + 1))[:, group]) / np.sqrt(2)
        share = ndtr(position)
        if self.sampling == "followed":  # correlation 0.9 in the error
            share = (np.arange(size) % VISITS + share) / VISITS
            rank = np.sqrt(0.1) * rank + np.sqrt(0.9) * rng.normal(size=group[-1] + 1)[group]
        w, x, d = COVARIATES[self.covariate](share), rng.normal(size=size), rng.integers(0, 2, size)
        y = self.curve(w) + x - d / 2 + self.error(w, ndtr(rank))
        data = pd.DataFrame({"y": y, "w": w, "x": x, "d": d})
        if self.sampling == "weighted":
            chance = 0.2 + 0.6 * expit(rank + position)
            data = data.assign(weight=1 / chance)[rng.random(size) < chance][:n]
            return data, {"weights": "weight"}
        return (data, {}) if self.sampling == "simple" else (data.assign(group=group), {"cluster": "group"})

    def quantiles(self, w: Array, taus: Array, x: float = 0, d: float = 0) -> Array:
        return (self.curve(w) + x - d / 2)[:, None] + self.error(w[:, None], taus)

    def slope(self, w: Array, taus: Array) -> Array:
        return (self.quantiles(w + 1e-6, taus) - self.quantiles(w - 1e-6, taus)) / 2e-6

    def average_slope(self, taus: Array) -> Array:
        return self.slope(_spread_over(self.covariate), taus).mean(axis=0)[None]


def even(w: Array) -> Array:
    return np.full_like(w, 0.5)


TUNING = {
    "wave": Population(lambda w: np.sin(6 * w), even, "normal", "even"),
    "exponential": Population(lambda w: np.exp(2 * w) / 2, lambda w: 0.3 + 0.7 * w, "exponential", "central"),
    "bump": Population(lambda w: w + np.exp(-30 * (w - 0.5) ** 2), lambda w: 0.8 - 0.5 * w, "t3", "even"),
    "logarithm": Population(lambda w: np.log(w + 0.15), lambda w: 0.3 + 2 * (w - 0.4) ** 2, "gamma", "uneven"),
    "tilted": Population(lambda w: np.cos(4 * w), lambda w: 0.4 + 0.4 * w, "t4", "even", "weighted"),
    "grouped": Population(lambda w: np.sqrt(w + 0.1), even, "logistic", "central", "clustered", 8),
    "villages": Population(lambda w: np.sin(4 * w), lambda w: 0.8 - 0.4 * w, "gamma", "even", "clustered", 12, "t4"),
    "spending": Population(lambda w: 2 * w / (2 + w), lambda w: 1 + 0.1 * w, "logistic", "zeros and gamma"),
    "scores": Population(lambda w: np.cos(5 * w), even, "t4", "counts"),
    "panel": Population(lambda w: np.exp(1.5 * w), even, "logistic", "visits", "followed"),
    "sizes": Population(lambda w: np.log1p(3 * w), lambda w: 0.6 * np.sqrt(1 + w), "gamma", "Pareto"),
    "nearly a logarithm": Population(lambda w: w + 1.6 * np.tanh(3.5 * w), even, "logistic", "even"),
    "nearly a line": Population(lambda w: 3 * (1 + w) ** 0.8, lambda w: 0.6 * (1 + w) ** 0.4, "t4", "Pareto"),
    "steep rise": Population(lambda w: 1.5 * np.tanh(9 * (w - 0.6)), even, "logistic", "even"),
    "narrow dip": Population(lambda w: w - 1 / (1 + ((w - 0.4) / 0.08) ** 2), even, "gamma", "central"),
}
REPORTED = {
    "normal": Population(lambda w: 2 * w + 2 * (1 - np.exp(-6 * w)), even, "normal", "even"),
    "skewed": Population(lambda w: 2 * expit(10 * (w - 0.4)), lambda w: (1 + w) / 2, "exponential", "even"),
    "heavy": Population(lambda w: 3 * w * np.cos(4 * w), lambda w: 0.4 * np.exp(w), "t3", "uneven"),
    "weighted": Population(
        lambda w: 2 / (1 + 6 * w**2),
        lambda w: (1 + w) / 2,
        "gamma",
        "even",
        "weighted",
        final_errors="normal",
    ),
    "clustered": Population(lambda w: np.arctan(5 * w), lambda w: (1 + w) / 2, "normal", "even", "clustered"),
    "bunched": Population(lambda w: 1.5 * np.sqrt(1 + w), lambda w: (1 + w) ** 0.2, "normal", "zeros and lognormal"),
    "discrete": Population(lambda w: 3 * w + np.tanh(4 * w - 2), lambda w: (1 + w) / 2, "gamma", "twelve values"),
    "visits": Population(lambda w: 4 * w / (1 + w), lambda w: (1 + w) / 2, "normal", "visits", "followed"),
    "long-tailed": Population(lambda w: 2 * (1 + w) ** 0.6, lambda w: 0.5 * (1 + w) ** 0.6, "logistic", "lognormal"),
    "steep": Population(lambda w: 2 * expit(30 * (w - 0.5)), lambda w: 0.4 + 0 * w, "normal", "even"),
    "narrow bump": Population(lambda w: w / 2 + np.exp(-150 * (w - 0.35) ** 2), lambda w: 0.3 + 0.3 * w, "t4", "even"),
}
