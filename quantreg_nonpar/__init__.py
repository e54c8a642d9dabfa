"""Nonparametric series quantile regression, with uniform confidence bands and tests.

Start with `curves` or `npqr`. The names in `__all__` are the whole public interface; each loads on first use.
"""

import sys
from collections import namedtuple
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets
    from ._api.explorer import explore
    from ._api.npqr import curves, npqr
    from ._api.regressor import QuantileSplineRegressor as QuantileSplineRegressor
    from ._api.result import NpqrResult, compare, load
    from ._data.surveys import Replicates
    from ._inference.rearrangement import rearrange
    from ._qr.qr_fit import fit_quantiles
    from ._series.bases import BSplineBasis, FourierBasis, IndicatorBasis, PolynomialBasis
    from ._support.checks import NpqrWarning

__all__ = [
    "BSplineBasis",
    "FourierBasis",
    "IndicatorBasis",
    "NpqrResult",
    "NpqrWarning",
    "PolynomialBasis",
    "Replicates",
    "compare",
    "curves",
    "datasets",
    "explore",
    "fit_quantiles",
    "load",
    "npqr",
    "rearrange",
]


def _has_sklearn() -> bool:
    try:
        return find_spec("sklearn") is not None
    except (ImportError, ValueError):
        return False


if _has_sklearn():  # so that `import *` works without the extra
    __all__ += ["QuantileSplineRegressor"]

_HOMES = {
    "BSplineBasis": "_series.bases",
    "FourierBasis": "_series.bases",
    "IndicatorBasis": "_series.bases",
    "NpqrResult": "_api.result",
    "NpqrWarning": "_support.checks",
    "PolynomialBasis": "_series.bases",
    "QuantileSplineRegressor": "_api.regressor",
    "Replicates": "_data.surveys",
    "compare": "_api.result",
    "curves": "_api.npqr",
    "explore": "_api.explorer",
    "fit_quantiles": "_qr.qr_fit",
    "load": "_api.result",
    "npqr": "_api.npqr",
    "rearrange": "_inference.rearrangement",
    # A result's methods return these. Nobody need name them, but pickle looks for them here.
    "HypothesisTest": "_analysis.hypotheses",
    "PValues": "_inference.bands",
    "Summary": "_reporting.report",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "datasets":
        return import_module(".datasets", __name__)
    if name == "QuantileSplineRegressor" and not _has_sklearn():
        raise ImportError(
            'QuantileSplineRegressor needs scikit-learn 1.6 or later. Install the extra: pip install ".[sklearn]" in a '
            "clone of quantreg_nonpar, or pip install scikit-learn."
        )
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# The names that pickles of format 1 ask for, by their modules in version 0.1.0.
_OLD_NAMES = {
    "_analysis": "Analysis",
    "_bases": "BSplineBasis FourierBasis IndicatorBasis PolynomialBasis Series _indicators _polynomials _spline _waves",
    "_checks": "NpqrWarning",
    "_columns": "Column",
    "_coordinates": "Coordinates",
    "_design": "Design",
    "_explorer": "explore",
    "_fit": "fit_quantiles Fit",
    "_formulas": "Translation _load_context",
    "_functionals": "Functional",
    "_hypotheses": "HypothesisTest",
    "_inference": "PValues Inference Surface",
    "_model": "Model",
    "_npqr": "npqr",
    "_problem": "Problem",
    "_processes": "Draws Simulator",
    "_rearrangement": "rearrange",
    "_request": "Request Seed",
    "_result": "NpqrResult compare",
    "_sample": "Sample",
    "_sandwich": "Sandwich",
    "_tables": "Summary",
    "_terms": "Terms",
}


@cache
def _old_name(module: str, name: str) -> Any:
    """Today's object for a public name, and otherwise a class that only holds attributes."""
    if name not in _OLD_NAMES[module].split():
        raise AttributeError(f"module '{__name__}.{module}' has no attribute {name!r}")
    if name in _HOMES:
        return __getattr__(name)
    if name == "Seed":
        return namedtuple("Seed", ["value", "literal"])
    return import_module("pickle").loads if name == "_load_context" else type(name, (), {})


def _install_old_modules() -> None:
    for old in _OLD_NAMES:
        name, is_folder = f"{__name__}.{old}", old in ("_analysis", "_inference")
        module = import_module(name) if is_folder else sys.modules.setdefault(name, ModuleType(name))
        vars(module)["__getattr__"] = partial(_old_name, old)


_install_old_modules()
