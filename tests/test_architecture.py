"""The plan of CONTRIBUTING.md: which way imports run, and the seams between the stages."""

import ast
import pickle
import re
from dataclasses import replace
from importlib.util import resolve_name
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import quiet, survey
from scipy.stats import norm

import quantreg_nonpar as qn
from quantreg_nonpar._analysis.pipeline import analyse
from quantreg_nonpar._inference.methods import Draws
from quantreg_nonpar._models.quantile_process import SERIES_ESTIMATOR, Coefficients
from quantreg_nonpar._support.parallel import Workers

PACKAGE, BOOK = Path(qn.__file__).parent, Path(__file__).parents[1] / "nbs" / "book"
STAGES = ["support", "data", "series", "qr", "inference", "smooth", "analysis", "reporting", "api"]


def chapters():
    """Each notebook's module, and its place: its stage, then its number."""
    places = {}
    for path in BOOK.glob("[0-9]*/*.ipynb"):
        stage, (number, name) = path.parent.name.split("_", 1)[1], path.stem.split("_", 1)
        places[f"quantreg_nonpar._{stage}.{name}"] = STAGES.index(stage), int(number)
    return places


def imports(source, package):
    """The parts of our package that some source imports, wherever in it the statement stands."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {f"{base}.{alias.name}" for alias in node.names}
    return {".".join(name.split(".")[:3]) for name in found if re.match(r"quantreg_nonpar\b", name)}


def test_imports_are_found_in_every_form():
    source = "from ..b.c import x\nfrom . import d\nimport numpy\ndef f():\n    import quantreg_nonpar"
    assert imports(source, "quantreg_nonpar.a") == {"quantreg_nonpar.b.c", "quantreg_nonpar.a.d", "quantreg_nonpar"}


def test_the_book_and_the_package_have_the_same_files():
    paths = [path for path in PACKAGE.glob("*/*.py") if path.stem != "__init__"]
    assert {f"quantreg_nonpar.{path.parent.name}.{path.stem}" for path in paths} == set(chapters())
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "_modidx", "datasets"}


@pytest.mark.parametrize("module", sorted(chapters()))
def test_a_module_imports_only_from_those_before_it(module):
    places, (_, folder, name) = chapters(), module.split(".")
    used = imports((PACKAGE / folder / f"{name}.py").read_text("utf-8"), f"quantreg_nonpar.{folder}")
    assert [other for other in used if other not in places or places[other] >= places[module]] == []


class NormalLocation:
    """Least squares with normal quantiles: an estimator that shares nothing with the exact fit."""

    design = staticmethod(SERIES_ESTIMATOR.design)

    def fit(self, design, taus, workers):
        Z, y = design.Z, design.sample.y
        mean = Z.T @ y / len(y)
        sd = np.std(y - Z @ mean)
        self.shape, self.error = (len(taus), Z.shape[1]), sd / np.sqrt(len(y))
        beta = mean + np.outer(sd * norm.ppf(taus), Z.mean(axis=0))
        return Coefficients(taus, beta, 0.0, sd, 0.0, np.zeros(len(taus)), 0), self

    def choose_method(self, asked, evidence):
        return "gaussian"

    def draws(self, process, count, seed, workers):
        normal = np.random.default_rng(seed).normal(size=(count, 1, self.shape[1]))
        return Draws(process, seed, self.error * normal.repeat(self.shape[0], axis=1))


def test_another_estimator_gets_bands_tests_predictions_and_reports():
    data = survey(2000)
    given = quiet(data, "y ~ x", basis=qn.PolynomialBasis(1), process="auto", B=4000)._answer.arguments
    result = qn.NpqrResult(analyse(given, data, {}, Workers(), estimator=NormalLocation()))

    X = np.column_stack([np.ones(2000), data.x, data.w])
    beta, squares = np.linalg.lstsq(X, data.y, rcond=None)[:2]
    np.testing.assert_allclose(result.point_est, beta[2])
    np.testing.assert_allclose(result.std_error, np.sqrt(squares[0] / 2000 * np.linalg.inv(X.T @ X)[2, 2]), rtol=0.04)
    np.testing.assert_allclose(result.update(taus=0.5, data=data).predict(data)[0.5], X @ beta)
    assert result.test("decreasing").pvalue < 0.001 and result.test("increasing").pvalue > 0.5
    assert "4,000 draws" in result.summary() and len(result.plot().lines) == 1
    plt.close("all")


@pytest.mark.filterwarnings("ignore:centile")
def test_reports_and_predictions_need_no_training_rows():
    data = survey(1234).assign(group=lambda d: d.index // 7)
    result = quiet(data, "log(y + 9) ~ poly(x, 2) + g", average=False, cluster="group")
    bare = qn.NpqrResult(replace(result._answer, training=None))
    assert str(bare) == str(result) and bare.test("constant") == result.test("constant")
    for name, arguments in [("to_frame", ()), ("predict", [data]), ("centile", [data]), ("quantile_gap", (0.75, 0.25))]:
        assert getattr(bare, name)(*arguments).equals(getattr(result, name)(*arguments))
    for kind in ("band", "curves", "heatmap", "surface"):
        assert bare.plot(kind).has_data()
    plt.close("all")
    stored = pickle.dumps(result._answer.model)
    assert not any(np.float64(value).tobytes() in stored for value in data.x.sort_values()[1:-1])
