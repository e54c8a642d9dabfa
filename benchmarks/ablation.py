"""What each stage, guard and constant of the smooth fit is for.

`make ablation` runs it. Each part is taken out in turn, or halved or doubled if it is a size, and the fit is scored on
the tuning populations, on the real data, and for its bands. It writes results/ablation.csv, which the manual shows.
Name some parts on the command line to score only those, and only print.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any
from unittest.mock import patch

import cases
import numpy as np
import pandas as pd
import real
from joblib import Parallel, delayed
from truths import TUNING

import quantreg_nonpar as qn
from quantreg_nonpar._smooth import estimator, smoother  # noqa: F401  (the first imports all the others)

STAGES: dict[str, dict[str, Any]] = {
    "series correction": {"series_corrected": lambda fit, *_: (fit.beta, None)},
    "Student's tails": {"with_tails": lambda fit, beta: beta},
    "leverages in the spread": {"leverages_of": lambda rows, *_: np.zeros(len(rows.weights))},
    "bounds on the spread": {"bounded": lambda logs, *_: logs},
    "more knots for fine structure": {"_structure_left": lambda *_: False},
    "discrepancy": {"_discrepancy": lambda *_: 0},
    "design effects": {"PRIOR_CLUSTERS": 1e9},
}
# A value that switches each constant off, or else moves it by about a factor of two.
CONSTANTS: dict[str, Any] = {
    "GROWTH": 0, "HALF_GRID": 12, "BEYOND_PER_ROOT": 0.1, "DEPARTURES": 5, "COSINE_STRETCH": 1,
    "LONGEST": 1.6, "SHORTEST": 4.6, "GAP_CHARGE": 0, "LENGTH_ODDS": 0, "WARP_ODDS": 0,
    "LOW_OFFSET": 1e3, "INNER_WIDTH": 0.25, "INNER_LENGTHS": np.array([]), "LOCATION_SHARE": 0,
    "LARGE": smoother.AMPLITUDES,
    "HUBER_CAPS": (1.5,) * 4, "SIZE_CAP": np.inf, "BEYOND_LIMIT": 0, "INTERVALS": 12, "PER_VALUE": 1, "MOST_RATE": 1,
    "WILD_ROWS": 0, "WILD": np.inf, "MOST_CHANGE": np.inf, "TAU_LENGTHS": (),
    "LEAST_SPREAD_SHARE": 1, "MOST_LOCATION": np.inf, "CENSORED_POWER": 1, "LEAST_INFORMATION": 1,
    "HALF_TEMPERED": np.inf, "KEPT_PRIORS": 99, "RENEWALS": (0, 2), "MOST_ITERATIONS": 8,
    "REPLACED": 0, "TILT": 0, "MOST_RATIO": 1, "LEAST_DF": 1e6, "BIAS_FACTOR": 0,
}  # fmt: skip
PARTS = {"nothing": {}, **STAGES, **{name: {name: value} for name, value in CONSTANTS.items()}}
SAMPLES, BAND_SAMPLES, BAND_ROWS = {300: 3, 2000: 1}, 8, 500


@contextmanager
def replaced(values: dict[str, Any]) -> Iterator[None]:
    """Give some names other values, in every module of the smooth fit that has them."""
    modules = [module for name, module in sys.modules.items() if name.startswith("quantreg_nonpar._smooth.")]
    with ExitStack() as stack:
        for name, value in values.items():
            assert (owners := [module for module in modules if hasattr(module, name)]), name
            for module in owners:
                stack.enter_context(patch.object(module, name, value))
        yield


def simulated_error() -> float:
    logs = []
    for name in cases.TUNING_SIMULATED:
        for case in (cases.simulated(name, n, number) for n, count in SAMPLES.items() for number in range(count)):
            fit = qn.curves("y ~ 1", case.sample, var="w", process="none", n_jobs=1)
            logs.append(np.log(case.score(fit.predict({"w": case.new}).to_numpy())))
    return float(np.exp(np.mean(logs)))


@cache
def real_data() -> list[tuple[real.Split, list[Any]]]:
    return [(own := real.split(pair), list(real.rivals(own))) for pair in real.pairs("tuning")]


def real_scores() -> dict[str, float]:
    table = pd.DataFrame([real.score(own, others, process="none") for own, others in real_data()])
    return {"real loss": np.exp(np.log(table.loss).mean()), "faulty": table[real.FAULTS].any(axis=1).sum()}


def bands() -> dict[str, float]:
    """Of uniform 95% bands for the curves and their slopes: the share that cover, and the mean log width."""
    covered, widths = [], []
    for population, seed in ((own, seed) for own in TUNING.values() for seed in range(BAND_SAMPLES)):
        data, sampling = population.draw(BAND_ROWS, np.random.default_rng([seed, BAND_ROWS]))
        options = {"controls": {"x": 0, "d": 0}, "uniform": True, "B": 300, "rng": seed, "n_jobs": 1}
        fit = qn.curves("y ~ x + d", data, var="w", **options, **sampling)
        for result, truth in [(fit, population.quantiles), (fit.update(nderivs=1), population.slope)]:
            true, (lower, upper) = truth(result.var_unique, result.taus), np.moveaxis(result.ci, 2, 0)
            covered.append(((lower <= true) & (true <= upper)).all())
            widths.append(np.log((upper - lower).mean()))
    return {"coverage": np.mean(covered), "width": np.exp(np.mean(widths))}


def scores(part: str) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        real_data()  # the rivals are fitted with nothing taken out
        found: dict[str, Any] = {"part": part}
        with replaced(PARTS[part]), suppress(ValueError):  # without some, a fit breaks down
            found |= {"simulated error": simulated_error(), **real_scores(), **bands()}
    print({name: value if name == "part" else round(float(value), 4) for name, value in found.items()}, flush=True)
    return found


def main(parts: list[str]) -> None:
    import ablation  # so that each worker keeps its real data from one part to the next

    rows = Parallel(n_jobs=-1, batch_size=1)(map(delayed(ablation.scores), ["nothing", *parts] if parts else PARTS))
    table, ratios = pd.DataFrame(rows).set_index("part"), ["simulated error", "real loss", "width"]
    table[ratios] /= table.loc["nothing", ratios]
    print(table.round(3).to_string())
    if not parts:
        table.round(4).to_csv(real.HERE / "results" / "ablation.csv")


if __name__ == "__main__":
    main(sys.argv[1:])
