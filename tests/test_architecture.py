"""The plan of CONTRIBUTING.md: which way imports run, who may know what, and that each kind of extension plugs in."""

import ast
import functools
import operator
import pickle
import re
from dataclasses import dataclass
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, quiet, survey
from scipy import sparse
from scipy.stats import norm

import quantreg_nonpar as qn
from quantreg_nonpar._analysis import training
from quantreg_nonpar._analysis.pipeline import analyse
from quantreg_nonpar._api import pickles
from quantreg_nonpar._api.saving import for_sharing
from quantreg_nonpar._data.links import Link
from quantreg_nonpar._data.sampling import Clustered
from quantreg_nonpar._inference.methods import Draws
from quantreg_nonpar._models.quantile_process import QuantileProcess
from quantreg_nonpar._support.parallel import Workers, stream
from quantreg_nonpar._unpenalised.series_fit import SeriesEstimator

ROOT, PACKAGE = Path(__file__).parents[1], Path(qn.__file__).parent
PLAN = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
FOLDERS = re.findall(r"^\| `(_\w+)` \|", PLAN, re.MULTILINE)
TREES = {
    f"{path.parent.name}.{path.stem}": ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.glob("*/*.py")
    if path.stem != "__init__"
}
CHAPTERS = sorted((ROOT / "nbs" / "book").glob("[0-9]*/*.ipynb"))


def imports(tree, folder):
    """The modules of our package that some code imports, wherever in it the statement stands."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), f"quantreg_nonpar.{folder}")
            found |= {f"{base}.{alias.name}" for alias in node.names}
    return {".".join(name.split(".")[1:3]) for name in found if re.match(r"quantreg_nonpar\b", name)}


def users(*names):
    """The modules that use any of some names, bare or as attributes."""

    def uses(node):
        return getattr(node, "id", None) in names or getattr(node, "attr", None) in names

    return {module for module, tree in TREES.items() if any(map(uses, ast.walk(tree)))}


def named_for(addition):
    """The modules that CONTRIBUTING.md says must name a new thing."""
    (row,) = re.findall(rf"^\| {addition} \|.*\|(.*)\|$", PLAN, re.MULTILINE)
    return set(re.findall(r"`(_\w+\.\w+)\.", row))


def test_imports_are_found_in_every_form():
    source = "from ..b.c import x\nfrom . import d\nimport numpy\ndef f():\n    import quantreg_nonpar"
    assert imports(ast.parse(source), "a") == {"b.c", "a.d", ""}


def test_imports_run_one_way():
    graph = {module: imports(tree, module.split(".")[0]) for module, tree in TREES.items()}
    place = {module: FOLDERS.index(module.split(".")[0]) for module in TREES}
    assert [(one, other) for one in graph for other in graph[one] if place.get(other, np.inf) > place[one]] == []
    TopologicalSorter(graph).prepare()  # which raises on a circle


def test_each_module_is_one_chapter_and_the_site_lists_them_in_order():
    modules = [re.search(r"default_exp ([\w.]+)", path.read_text("utf-8"))[1] for path in CHAPTERS]
    assert sorted(modules) == sorted([*TREES, "datasets"])
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "_modidx", "datasets"}
    listed = re.findall(r"- book/(\w+/\w+\.ipynb)", (ROOT / "_quarto.yml").read_text("utf-8"))
    assert listed == [f"{path.parent.name}/{path.name}" for path in CHAPTERS]


@pytest.mark.parametrize("name", sorted(set(re.findall(r"`(_\w+\.\w+\.[\w.]+)`", PLAN))))
def test_what_the_plan_names_exists(name):
    folder, module, inside = name.split(".", 2)
    assert operator.attrgetter(inside)(import_module(f"quantreg_nonpar.{folder}.{module}"))


def test_only_the_named_places_know_the_estimators():
    later = {module for module in TREES if module.startswith(("_analysis", "_reporting", "_api"))}
    classes = "SeriesProcess", "PanelProcess", "SmoothProcess", "SeriesEstimator", "PanelEstimator"
    classes += "LargeSeries", "LargeSmooth"
    own_fields = "most_on_fit", "effects", "zeta", "grid_beta", "edf", "last_step", "free_beta"
    assert users(*classes, *own_fields) & later == named_for("an estimator")
    arguments = {"_analysis.arguments", "_api.npqr", "_api.regressor"}
    layouts = {"_reporting.figures", "_reporting.plots", "_api.saving"}
    assert users("smooth", "has_fixed_effects") & later <= named_for("an estimator") | arguments | layouts


def test_only_the_named_places_know_the_sampling_designs():
    assert users("Stratified", "Replicated", "TwoWay") == named_for("a sampling design")
    outside = {module for module in TREES if not module.startswith("_data")}
    assert users("Clustered", "Independent", "Serial") & outside == {"_api.pickles"}
    assert users("psu") & outside == {"_models.warnings"}


@dataclass(frozen=True, kw_only=True, eq=False)
class NormalProcess(QuantileProcess):
    def describe(self, label):
        return {"Estimator": "least squares"}

    def about_fit(self, *, basis_given):
        return ("The errors are taken to be normal.",)


class NormalLocation:
    """Least squares with normal quantiles: an estimator that shares only its design with the series fit."""

    design = staticmethod(SeriesEstimator().design)

    def fit(self, design, taus, workers):
        Z, y, facts = design.Z, design.sample.y, design.sample.facts
        mean = Z.T @ y / len(y)
        sd = np.std(y - Z @ mean)
        self.shape, self.error = (len(taus), Z.shape[1]), sd / np.sqrt(len(y))
        beta, ranges = mean + np.outer(sd * norm.ppf(taus), Z.mean(axis=0)), ((-np.inf, np.inf),) * len(facts.groups)
        own = {"centre": 0.0, "scale": sd, "rounding": 0.0, "objective": np.zeros(len(taus)), "ranges": ranges}
        return NormalProcess(recipe=design.recipe, facts=facts, taus=taus, beta=beta, **own), self

    def choose_method(self, asked, size):
        return "gaussian"

    def draws(self, method, count, seed, workers):
        normal = np.random.default_rng(seed).normal(size=(count, 1, self.shape[1]))
        return Draws(method, seed, self.error * normal.repeat(self.shape[0], axis=1))


@pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
def test_another_estimator_gets_bands_tests_groups_predictions_reports_and_pickles(monkeypatch):
    monkeypatch.setattr(training, "estimator_for", lambda given: NormalLocation())
    monkeypatch.setitem(pickles.PROCESSES, "normal", NormalProcess)
    data = survey(2000)
    given = quiet(data, "y ~ x", basis=qn.PolynomialBasis(1), process="auto", B=4000)._answer.arguments
    result = qn.NpqrResult(analyse(given, data, {}, Workers(), estimator=NormalLocation()))

    X = np.column_stack([np.ones(2000), data.x, data.w])
    beta, squares = np.linalg.lstsq(X, data.y, rcond=None)[:2]
    np.testing.assert_allclose(result.point_est, beta[2])
    np.testing.assert_allclose(result.std_error, np.sqrt(squares[0] / 2000 * np.linalg.inv(X.T @ X)[2, 2]), rtol=0.04)
    np.testing.assert_allclose(result.update(taus=0.5, data=data).predict(data)[0.5], X @ beta)
    np.testing.assert_allclose(result.centile(data.assign(y=X @ beta)), 0.5)
    assert result.test("decreasing").pvalue < 0.001 and result.test("increasing").pvalue > 0.5
    assert all(words in result.summary() for words in ("4,000 draws", "least squares", "taken to be normal"))
    assert len(result.plot().lines) == 1 and str(pickle.loads(pickle.dumps(result))) == str(result)
    plt.close("all")

    slopes = [np.polyfit(own.w, own.y, 1)[0] for _, own in data.groupby("g")]
    apart = result.update(by="g").update(data=data.assign(x=1.0)).difference("a", "b")
    np.testing.assert_allclose(apart.point_est, slopes[0] - slopes[1])


class Paired(Clustered):
    """Strata of two PSUs each, which are neighbours in number."""

    @functools.cached_property
    def contrasts(self):
        return sparse.csr_array((1.0 - 2 * (self.psu % 2), (np.arange(len(self.psu)), self.psu // 2)))

    def replicate_weights(self, seed, number):
        return 1 + np.outer(stream(seed, number).choice([-0.99, 0.99], self.count // 2), [1, -1]).ravel()[self.psu]


@pytest.mark.parametrize("process", ["gaussian", "wbootstrap", "gbootstrap"])
def test_another_sampling_design_sets_the_errors(process, monkeypatch):
    rng, psu = np.random.default_rng(0), np.arange(4000) // 10
    data = pd.DataFrame({"psu": psu, "w": psu, "y": rng.normal(size=200)[psu // 2] + rng.normal(size=4000)})
    asked = {"basis": qn.PolynomialBasis(1), "taus": 0.5, "nderivs": 0, "at": 199.5, "cluster": "psu", "B": 400}
    clustered = quiet(data, "y ~ 1", process="gaussian", **asked)
    monkeypatch.setattr(
        "quantreg_nonpar._data.design_columns.sampling_design", lambda weights, ids, _: Paired(weights, ids)
    )
    monkeypatch.setitem(pickles.DESIGNS, "paired", Paired)
    paired = pickle.loads(pickle.dumps(quiet(data, "y ~ 1", process="none", **asked))).update(process=process)

    totals = np.bincount(psu, np.sign(data.y - clustered.predict(data)[0.5]))
    ratio = np.linalg.norm(totals[::2] - totals[1::2]) / np.linalg.norm(totals)
    assert ratio < 0.5
    np.testing.assert_allclose(paired.std_error / clustered.std_error, ratio, 0.03 if process == "gaussian" else 0.3)


class Asinh(Link):
    name = "asinh"

    def forward(self, y):
        return np.arcsinh(y)

    def inverse(self, eta, order=0):
        return (np.cosh if order % 2 else np.sinh)(eta)


@pytest.mark.parametrize("process", ["gaussian", "wbootstrap"])
def test_another_link_gets_estimates_bands_and_tests(process, monkeypatch):
    data, asked = survey(1000), {"nderivs": 0, "average": False, "at": [2, 5, 8], "process": process, "B": 50}
    plain = quiet(data.assign(y=np.arcsinh(data.y)), **asked)
    monkeypatch.setattr(training, "link_named", lambda name, limits: Asinh())
    result, quantiles, stretch = quiet(data, **asked), np.sinh(plain.point_est), np.cosh(plain.point_est)
    np.testing.assert_allclose(result.ci, np.sinh(plain.ci))
    np.testing.assert_allclose(result.std_error, stretch * plain.std_error)
    np.testing.assert_allclose(result.draws, stretch[..., None] * plain.draws, atol=1e-9)
    np.testing.assert_allclose(result.update(nderivs=1).point_est, stretch * plain.update(nderivs=1).point_est)

    gap = result.quantile_gap(0.75, 0.25)
    np.testing.assert_allclose(gap.point_est, quantiles[:, 2] - quantiles[:, 0])
    np.testing.assert_allclose(gap.std_error, (result.draws[:, 2] - result.draws[:, 0]).std(axis=1, ddof=1))
    assert result.test("constant").pvalue < 0.05 and result.test(quantiles).pvalue == 1


def test_only_the_named_place_knows_the_links():
    assert users("BoxCox", "SquareRoot", "Logit") == {"_data.links"} <= named_for("a link")


class Scattered:
    """Rows dealt at random to unequal partitions, one of which is empty."""

    def __init__(self, parts=None, **columns):
        if parts is None:
            place = np.random.default_rng(0).choice(4, next(iter(columns.values())).shape[0], p=[0.7, 0, 0.29, 0.01])
            parts = [{name: own[np.flatnonzero(place == k)] for name, own in columns.items()} for k in range(4)]
        self.parts = parts

    def reduce(self, summary, combine=operator.add, *, size=None, workers=None):
        return functools.reduce(combine, (summary(SimpleNamespace(**part)) for part in self.parts))

    def derive(self, name, column, *, size=None, workers=None):
        return Scattered([part | {name: column(SimpleNamespace(**part))} for part in self.parts])


@pytest.mark.parametrize("cluster", [None, "village"])
@pytest.mark.parametrize("process", ["gaussian", "gbootstrap", "auto", "smooth"])
def test_another_source_of_rows_gives_the_same_answers(process, cluster, monkeypatch):
    data = survey(900).assign(village=np.arange(900) % 60)
    asked = {"cluster": cluster, "by": "g"} | {"process": process}
    asked |= {"smooth": True, "process": "auto"} if process == "smooth" else {}
    expected = quiet(data, "y ~ x", **asked)
    assert users("InMemory") - {"_data.row_sources"} == named_for("a source of rows")
    for module in named_for("a source of rows"):
        monkeypatch.setattr(f"quantreg_nonpar.{module}.InMemory", Scattered)
    found = quiet(data, "y ~ x", **asked)
    assert_same(found, expected)
    assert found._answer.notes == expected._answer.notes


@pytest.mark.filterwarnings("ignore:centile")
def test_reports_and_predictions_need_no_training_rows():
    data = survey(1234).assign(group=lambda d: d.index // 7)
    result = quiet(data, "log(y + 9) ~ poly(x, 2) + g", average=False, cluster="group")
    bare = qn.NpqrResult(for_sharing(result._answer))
    assert str(bare) == str(result) and bare.test("constant") == result.test("constant")
    for name, arguments in [("to_frame", ()), ("predict", [data]), ("centile", [data]), ("quantile_gap", (0.75, 0.25))]:
        assert getattr(bare, name)(*arguments).equals(getattr(result, name)(*arguments))
    for kind in ("band", "curves", "heatmap", "surface"):
        assert bare.plot(kind).has_data()
    plt.close("all")
    stored = pickle.dumps(result._answer.model)
    assert not any(np.float64(value).tobytes() in stored for value in data.x.sort_values()[1:-1])
