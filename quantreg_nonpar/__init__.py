"""Nonparametric series quantile regression, with uniform confidence bands and tests.

Start with `npqr`. The names in `__all__` are the whole public interface; each loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets
    from ._bases import BSplineBasis, FourierBasis, IndicatorBasis, PolynomialBasis
    from ._checks import NpqrWarning
    from ._explorer import explore
    from ._fit import fit_quantiles
    from ._npqr import npqr
    from ._rearrangement import rearrange
    from ._result import NpqrResult, compare

__all__ = [
    "BSplineBasis",
    "FourierBasis",
    "IndicatorBasis",
    "NpqrResult",
    "NpqrWarning",
    "PolynomialBasis",
    "compare",
    "datasets",
    "explore",
    "fit_quantiles",
    "npqr",
    "rearrange",
]

_HOMES = {
    "BSplineBasis": "_bases",
    "FourierBasis": "_bases",
    "IndicatorBasis": "_bases",
    "NpqrResult": "_result",
    "NpqrWarning": "_checks",
    "PolynomialBasis": "_bases",
    "compare": "_result",
    "explore": "_explorer",
    "fit_quantiles": "_fit",
    "npqr": "_npqr",
    "rearrange": "_rearrangement",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "datasets":
        return import_module(".datasets", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
