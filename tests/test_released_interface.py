"""Every call that a release accepted is still accepted, with the same defaults. Add to these lists; never edit them."""

import inspect
from operator import attrgetter

import pytest
from helpers import quiet, survey

import quantreg_nonpar as qn


def npqr(
    formula,
    data,
    *,
    var,
    smooth=False,
    shape=None,
    by=None,
    debias=False,
    link=None,
    limits="auto",
    basis=None,
    taus=(0.25, 0.5, 0.75),
    nderivs=1,
    average=True,
    at=None,
    controls="typical",
    load=None,
    process="auto",
    B=None,
    alpha=0.05,
    uniform=False,
    se=None,
    rearrange=False,
    weights=None,
    cluster=None,
    strata=None,
    replicates=None,
    time=None,
    period=None,
    labels=None,
    rng=None,
    n_jobs=None,
    progress=None,
): ...


def regressor(
    quantile=0.5,
    var=0,
    *,
    smooth=True,
    shape=None,
    basis=None,
    by=None,
    formula=None,
    n_jobs=None,
    link=None,
    limits="auto",
    period=None,
    time=None,
): ...


SIGNATURES = {
    "npqr": npqr,
    "BSplineBasis": lambda breaks=None, *, n_intervals=None, degree=3: ...,
    "FourierBasis": lambda n_basis, period=None: ...,
    "IndicatorBasis": lambda: ...,
    "PolynomialBasis": lambda degree: ...,
    "Replicates": lambda columns, method="bootstrap", fay=0, scale=None: ...,
    "compare": lambda results, kind=None, *, ax=None, taus=None: ...,
    "curves": lambda formula, data, *, var, taus=(0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97), shape=None, **options: ...,
    "explore": lambda data, formula=None, **options: ...,
    "fit_quantiles": lambda X, y, taus, weights=None: ...,
    "load": lambda path: ...,
    "QuantileSplineRegressor": regressor,
    "rearrange": lambda values, along="quantile", *, decreasing=False: ...,
    "datasets.engel": lambda: ...,
    "datasets.india": lambda path=None: ...,
    "datasets.nhanes": lambda path=None: ...,
    "datasets.simulate_growth": lambda n, rng=None: ...,
    "NpqrResult.centile": lambda self, newdata, *, beyond="clip": ...,
    "NpqrResult.coefficient_bands": lambda self, terms=None: ...,
    "NpqrResult.difference": lambda self, a, b: ...,
    "NpqrResult.plot": lambda self, kind=None, *, ax=None, taus=None, term=None, bands=True, data=None: ...,
    "NpqrResult.predict": lambda self, newdata: ...,
    "NpqrResult.predict_bands": lambda self, newdata: ...,
    "NpqrResult.save": lambda self, path: ...,
    "NpqrResult.check": lambda self, data=None: ...,
    "NpqrResult.zscore": lambda self, newdata, *, beyond="clip": ...,
    "NpqrResult.quantile_gap": lambda self, upper, lower: ...,
    "NpqrResult.summary": lambda self, taus=None: ...,
    "NpqrResult.test": lambda self, hypothesis: ...,
    "NpqrResult.to_frame": lambda self: ...,
    "NpqrResult.update": lambda self, **changes: ...,
}
NUMBERS = "point_est std_error ci ci_one_sided pvalues draws taus var_unique coefficients load objective nobs process"
NUMBERS += " link"


def breaks(released, current):
    """The ways in which a call written for one function could fail, or mean something else, with the other."""
    old, new = (inspect.signature(function).parameters for function in (released, current))
    found = []
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if now is None or (now.kind, now.default) != (was.kind, was.default):
            found.append(f"{name} is gone or has changed")
        elif was.kind is was.POSITIONAL_OR_KEYWORD and list(new).index(name) != place:
            found.append(f"{name} has moved")
    added = [now for name, now in new.items() if name not in old and now.kind is not now.VAR_KEYWORD]
    return found + [f"{now.name} is new and required" for now in added if now.default is now.empty]


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_signature_holds(name):
    assert name.split(".")[0] in qn.__all__
    assert breaks(SIGNATURES[name], attrgetter(name)(qn)) == []


def test_the_comparison_sees_breaks_and_allows_additions():
    def released(a, b=1): ...

    assert not breaks(released, lambda a, b=1, c=2, *, d=3: ...)
    for broken in (lambda a: ..., lambda a, b=2: ..., lambda a, c=0, b=1: ..., lambda a, b=1, *, c: ...):
        assert breaks(released, broken)


def test_the_released_members_hold():
    result = quiet(survey(), average=False)
    members = [
        (result, NUMBERS),
        (result.summary(), "as_text as_html as_latex"),
        (result.test(0), "hypothesis statistic pvalue"),
        (qn.explore(result), "result code"),
        (qn.BSplineBasis(), "breaks n_intervals degree"),
        (qn.FourierBasis(3), "n_basis period"),
        (qn.PolynomialBasis(1), "degree"),
        (qn.Replicates(["a", "b"]), "columns method fay scale"),
    ]
    assert [name for item, names in members for name in names.split() if not hasattr(item, name)] == []
    assert result.pvalues._fields == ("nonpositive", "nonnegative", "zero")
    assert " ".join(result.to_frame()) == "w tau point_est std_error ci_lower ci_upper one_sided_lower one_sided_upper"
    assert isinstance(result.summary(), str) and issubclass(qn.NpqrWarning, UserWarning)
