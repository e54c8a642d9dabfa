"""What the Python in a formula means: at new rows, under a derivative, and after the caller's variables change."""

import functools
import importlib.util
import pickle
import sys
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import survey
from scipy import interpolate, stats

import quantreg_nonpar as qn
from quantreg_nonpar._api.pickles import _schema_of_format_4, answer_state, restore_answer
from quantreg_nonpar._data.derivatives import differentiate
from quantreg_nonpar._data.formulas import translate
from quantreg_nonpar._data.terms import learn_terms

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng
DATA = survey().assign(z=RNG(1).integers(1, 7, 300), a=RNG(2).random(300) < 0.4, b=RNG(3).random(300) < 0.6)
NEW = survey(40, seed=5).assign(
    w=np.linspace(1, 9, 40), z=RNG(4).integers(3, 7, 40), a=RNG(5).random(40) < 0.5, b=RNG(6).random(40) < 0.5
)
QUICK = {"var": "w", "basis": qn.PolynomialBasis(2), "taus": [0.31, 0.71], "process": "none"}


def fitted(formula, data=DATA, names=None, **options):
    """A fit whose caller sees only `names`."""
    return eval(
        "_fit(*_args, **_options)",
        {**(names or {}), "_fit": qn.npqr},
        {"_args": (formula, data), "_options": QUICK | options},
    )


def same_as_a_column(term, make, names=None, data=DATA):
    """The term predicts as a column made beforehand does: in a batch, row by row, and after pickling."""
    result = fitted(f"y ~ {term}", data, names)
    expected = fitted("y ~ made", data.assign(made=make)).predict(NEW.assign(made=make))
    np.testing.assert_allclose(result.predict(NEW), expected, atol=1e-8)
    np.testing.assert_allclose(pd.concat([result.predict(NEW[i : i + 1]) for i in range(6)]), expected[:6], atol=1e-8)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).predict(NEW), expected, atol=1e-8)


# --- Terms that depend on other rows


@pytest.mark.parametrize(
    ("term", "make"),
    [
        ("I(z > z.median())", lambda d: d.z > DATA.z.median()),
        ("C(z > np.mean(z))", lambda d: d.z > DATA.z.mean()),
        ("I(x > x.quantile(0.9))", lambda d: d.x > DATA.x.quantile(0.9)),
        ("I(x / len(x))", lambda d: d.x / 300),
        ("I(x / x.shape[0])", lambda d: d.x / 300),
        ("I((x - sum(x) / x.size)^2)", lambda d: (d.x - DATA.x.mean()) ** 2),
        ("I(abs(x - x[g == 'a'].mean()))", lambda d: abs(d.x - DATA.x[DATA.g == "a"].mean())),
        ("I(z == max(z))", lambda d: d.z == 6),
        ("I(g == g.mode()[0])", lambda d: d.g == "a"),
        ("pmin(x, np.percentile(x, 80))", lambda d: np.minimum(d.x, DATA.x.quantile(0.8))),
        ("x.clip(upper=x.mean())", lambda d: np.minimum(d.x, DATA.x.mean())),
        ("np.digitize(x, np.quantile(x, [0.3, 0.6]))", lambda d: np.digitize(d.x, DATA.x.quantile([0.3, 0.6]))),
        ("I(x > trimmed(x))", lambda d: d.x > stats.trim_mean(DATA.x, 0.1)),
        ("I(center(x) * center(x))", lambda d: (d.x - DATA.x.mean()) ** 2),
        ("I(scale(x)^3 - scale(x))", lambda d: (s := (d.x - DATA.x.mean()) / DATA.x.std()) ** 3 - s),
        ("ifelse(x > 0, x, np.ones(len(x)))", lambda d: d.x.where(d.x > 0, 1)),
    ],
)
def test_a_summary_is_that_of_the_fitted_rows(term, make):
    same_as_a_column(term, make, {"trimmed": lambda x: stats.trim_mean(x, 0.1)})


NEIGHBOURLY = {
    "median": lambda x: x > x.median(),
    "hidden median": lambda x: np.asarray(x) > np.median(x),
    "length": lambda x: x / len(x),
    "winsorised": lambda x: np.minimum(x, np.quantile(x, 0.999) - 1e-3),
    "one value imputed": lambda x: np.where(x == x.iloc[7], x.mean(), x),
    "scaled": lambda x: x / x.max(),
    "least": lambda x: x == x.min(),
    "rank": stats.rankdata,
    "bins": lambda x: pd.cut(x, 3, labels=False),
    "codes": lambda x: pd.factorize(x)[0] % 5,
    "jitter": lambda x: x + RNG().normal(size=len(x)),
}
ORDERLY = [
    "x.rank()", "np.cumsum(z)", "z.shift(fill_value=0)", "x.diff().fillna(0)", "lag(x).fillna(0)", "np.sort(x)",
    "I(x.to_numpy()[::-1])", "I(x * np.arange(len(x)))", "x.rolling(3, min_periods=1).mean()", "z.duplicated()",
    "x.groupby(z).transform('mean')", "C(x.rank() > 100)", "bs(x.rank(), df=4)", "z.cummax()",
]  # fmt: skip


@pytest.mark.parametrize("n", [300, 5000])
@pytest.mark.parametrize("name", [*ORDERLY, *NEIGHBOURLY])
def test_other_dependence_on_the_rows_is_refused_at_new_ones(name, n):
    for seed, column in enumerate("xz" * 2):
        data = survey(n, seed).assign(z=np.r_[1, RNG(seed).integers(1, 7, n - 1)])
        result = fitted(f"y ~ I({name if name in ORDERLY else f'f({column})'})", data, {"f": NEIGHBOURLY.get(name)})
        for rows in (data, data[:1]):
            with pytest.raises(ValueError, match="depends on the other rows"):
                result.predict(rows)


def test_a_rank_is_fitted_as_its_column_is():
    result, base = fitted("y ~ x.rank()"), fitted("y ~ made", DATA.assign(made=DATA.x.rank()))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).update(taus=base.taus).point_est, base.point_est)


def test_dependence_that_only_new_rows_bring_out_is_refused():
    result = fitted("y ~ f(x)", names={"f": lambda x: np.where(x == -99, x.mean(), x)})
    np.testing.assert_allclose(result.predict(NEW), fitted("y ~ x").predict(NEW))
    with pytest.raises(ValueError, match="depends on the other rows"):
        result.predict(NEW.assign(x=NEW.x.mask(NEW.index == 3, -99)))


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.maximum(np.asarray(x), 0),
        lambda x: np.array([max(value, 0) for value in x]),
        lambda x: x.apply(lambda value: value**2),
        lambda x: np.interp(x, [-1, 0, 1], [0, 2, 1]),
        np.vectorize(lambda value: abs(value)),
        stats.norm.cdf,
        interpolate.CubicSpline([-9, 0, 1, 9], [0, 2, 1, 5]),
    ],
)
def test_an_opaque_function_of_one_row_predicts(f):
    same_as_a_column("f(x)", lambda d: f(d.x), {"f": f})


def test_a_function_that_writes_into_its_argument_spoils_nothing():
    def floored(x):
        x[x < 0] = 0
        return x

    result = fitted("y ~ floored(x) + x", names={"floored": floored})
    np.testing.assert_allclose(result.predict(NEW), fitted("y ~ pmax(x, 0) + x").predict(NEW))


def test_the_outcome_of_a_centile():
    warnings.filterwarnings("ignore", "centile: some rows")
    result, base = fitted("y - y.mean() ~ x"), fitted("y ~ x")
    np.testing.assert_allclose(result.centile(NEW), base.centile(NEW))
    np.testing.assert_allclose(result.centile(NEW[3:4]), base.centile(NEW[3:4]))
    with pytest.raises(ValueError, match="depends on the other rows"):
        fitted("f(y) ~ x", names={"f": lambda y: y - y.mean()}).centile(NEW)


def test_a_model_holds_no_rows_for_its_expressions():
    model = fitted("y ~ I(x > x[x > 0].mean()) + x.abs() + np.interp(x, np.sort(x), np.sort(x)^3)")._answer.model
    stored = pickle.dumps(model)
    assert not any(np.float64(value).tobytes() in stored for value in DATA.x.sort_values()[1:-1])


# --- Derivatives


def slopes(term, w, k=1, hide=False):
    """The k-th derivative of a one-column term. `hide` keeps it from being worked out exactly."""
    frame = pd.DataFrame({"y": 0.0, "w": np.asarray(w, float)})
    formula = translate("y ~ " + term.replace("W", "np.asarray(w)" if hide else "w"), frame, {})
    return differentiate(learn_terms(formula, frame)[1], frame, "w", k, (min(w), max(w)))[:, 1]


both_ways = pytest.mark.parametrize("hide", [False, True], ids=["exactly", "numerically"])


@both_ways
@pytest.mark.parametrize("period", [1, 0.25, 1 / 24, 2, 7, 64, 2 * np.pi, 0.001])
@pytest.mark.parametrize(("start", "span"), [(0, 365), (0, 4096), (19_000, 365)])
@pytest.mark.slow
def test_periodic_terms(period, start, span, hide):
    w, omega = start + np.r_[0, 50.1234, RNG(0).uniform(0, span, 500), span], 2 * np.pi / period
    wave, tol = f"sin({omega!r} * W)", 1e-4 if hide else 1e-12
    np.testing.assert_allclose(slopes(wave, w, 1, hide) / omega, np.cos(omega * w), atol=tol)
    w = w[1:-1]  # the sawtooth below jumps at the ends
    np.testing.assert_allclose(slopes(wave, w, 2, hide) / omega**2, -np.sin(omega * w), atol=tol)
    np.testing.assert_allclose(slopes(f"I(W % {period!r})", w, 1, hide), 1, atol=tol)
    pulses = slopes(f"pmax({wave} - 0.9, 0)", w, 1, hide) / omega
    np.testing.assert_allclose(pulses, np.cos(omega * w) * (np.sin(omega * w) > 0.9), atol=tol)


KINKS = {
    "pmin(W, 20)": lambda w: np.heaviside(20 - w, 0.5),
    "pmax(W, 40)": lambda w: np.heaviside(w - 40, 0.5),
    "np.clip(W, 20, 40)": lambda w: np.heaviside(w - 20, 0.5) - np.heaviside(w - 40, 0.5),
    "I(W.clip(20))": lambda w: np.heaviside(w - 20, 0.5),
    "abs(W - 20)": lambda w: np.sign(w - 20),
    "ifelse(W > 40, 0.1 * W, 4)": lambda w: 0.1 * np.heaviside(w - 40, 0.5),
    "I((W > 20) * (W - 20))": lambda w: np.heaviside(w - 20, 0.5),
    "I(W > 20):I(W - 20)": lambda w: np.heaviside(w - 20, 0.5),
    "log(pmax(W, 40))": lambda w: np.heaviside(w - 40, 0.5) / np.maximum(w, 40),
}


@both_ways
@pytest.mark.parametrize("term", KINKS)
def test_kinks(term, hide):
    gaps = 10.0 ** -np.arange(1, 7 if hide else 14)
    near = np.add.outer([20, 40], np.r_[gaps, -gaps]).ravel()
    w = np.r_[np.arange(60), 39.75, near, RNG(0).uniform(0, 59, 20_000)]
    np.testing.assert_allclose(slopes(term, w, 1, hide), KINKS[term](w), atol=1e-6 if hide else 1e-14)


@both_ways
def test_higher_derivatives_and_ends(hide):
    w = np.arange(60.0)
    np.testing.assert_allclose(slopes("I(pmax(W - 30, 0)^2)", w, 2, hide), 2 * np.heaviside(w - 30, 0.5), atol=1e-6)
    np.testing.assert_allclose(slopes("I(pmax(W - 30, 0)^3)", w, 2, hide), 6 * np.maximum(w - 30, 0), atol=1e-3)
    np.testing.assert_allclose(slopes("I(W^2)", w, 3, hide), 0, atol=1e-8)
    np.testing.assert_allclose(slopes("log(W + 1)", w, 3, hide), 2 / (w + 1) ** 3, rtol=1e-4)
    np.testing.assert_allclose(slopes("abs(W)", w, 1, hide), 1)
    np.testing.assert_allclose(slopes("sqrt(pmax(W - 30.5, 0))", w, 1, hide), (w > 30) / 2 / abs(w - 30.5) ** 0.5, 1e-6)
    for step in ("I(W > 30.5)", "C(W > 30.5)", "I(W == 12)", "floor(W + 0.5)"):
        np.testing.assert_allclose(slopes(step, w, 1, hide), 0, atol=1e-12)


@both_ways
@pytest.mark.parametrize(
    "term", ["I(W >= 20)", "C(W > 20)", "I(W > 0)", "floor(W / 12)", "I(W % 7)", "sign(W - 9)", "sqrt(W)"]
)
def test_a_jump_at_a_reported_point_is_refused(term, hide):
    with pytest.raises(ValueError, match="no such derivative"):
        slopes(term, np.arange(60), 1, hide)


@pytest.mark.parametrize(
    "formula",
    [
        "sin(2*pi*w) + cos(2*pi*w)",
        "g * bs(w, df=4)",
        "poly(w, 2):cc(w, df=3):sin(w)",
        "x:scale(w)",
        "x:cc(w, df=2)",
        "x:cc(w, df=4, lower_bound=0, upper_bound=3)",
        "x:cr(w, df=4, lower_bound=2, upper_bound=8)",
        "x:bs(w, df=4, lower_bound=2, upper_bound=8, extrapolation='clip')",
        "x:cr(w, df=4)",
        "g:pmin(w, 4.05) + x:I((w - w.mean())^3)",
    ],
)
def test_a_slope_is_that_of_the_predictions(formula):
    data = DATA.assign(w=(0.1 + DATA.w).round(1))
    warnings.filterwarnings("ignore", "Dropped collinear")  # a spline in w overlaps the series
    result = fitted(f"y ~ {formula}", data)
    inside = data.w.clip(data.w.min() + 1e-7, data.w.max() - 1e-7)
    ahead, behind = (result.predict(data.assign(w=inside + step)) for step in (5e-8, -5e-8))
    np.testing.assert_allclose(result.point_est[0], (ahead - behind).mean() / 1e-7, atol=1e-5)


@both_ways
@pytest.mark.parametrize("w", [np.arange(61.0), RNG(0).lognormal(0, 1.5, 5001), 19_000 + RNG(0).uniform(0, 300, 5001)])
def test_splines_in_w(w, hide):
    frame, ends = pd.DataFrame({"y": 0.0, "w": w}), (w.min(), w.max())
    for degree, k in [(3, 1), (1, 1)] + [(3, 2), (3, 3), (2, 1), (2, 2)] * (not hide):
        call = f"bs({'np.asarray(w)' if hide else 'w'}, df={degree + 3}, degree={degree})"
        terms = learn_terms(translate(f"y ~ {call}", frame, {}), frame)[1]
        knots = np.pad(np.quantile(w, np.linspace(0, 1, 5)), degree, mode="edge")
        pieces = [interpolate.BSpline.basis_element(knots[j : j + degree + 2], False) for j in range(1, degree + 4)]
        sides = [np.clip(w + gap, w.min() + 1e-11, w.max() - 1e-11) for gap in (-1e-11, 1e-11)]
        truth = np.nan_to_num([[piece(side, k) for piece in pieces] for side in sides]).mean(axis=0).T
        found, size = differentiate(terms, frame, "w", k, ends)[:, 1:], np.abs(truth).max(axis=0)
        np.testing.assert_allclose(found / size, truth / size, atol=1e-6)


# --- The caller's functions

MODULE = """
import functools, threading
import numpy as np

knot, knots, table = 0.2, np.array([0.2]), {"knots": [0.2]}

def plain(x): return np.maximum(x - knot, 0)
def helped(x): return np.array([plain(value) for value in x])
def array(x): return np.maximum(x - knots[0], 0)
def default(x, at=knots): return np.maximum(x - at[0], 0)
def keyword(x, *, at=table): return np.maximum(x - at["knots"][0], 0)
def recursive(x, depth=2): return recursive(x, depth - 1) if depth else plain(x)
def closed():
    at = 0.2
    def move():
        nonlocal at
        at = 1.0
    return lambda x: np.maximum(x - at, 0), move
closure, move = closed()
partial, listed, vectorised = functools.partial(default, at=knots), [plain], np.vectorize(plain)
wrapped = np.errstate(all="ignore")(plain)
cached = functools.cache(lambda value: max(value - knot, 0))
def caching(x): return x.map(cached)

class Base:
    shared = 0.2
    def __call__(self, x): return np.maximum(x - (self.own + self.shared + self.outer) / 3, 0)
    @property
    def outer(self): return knot
class Hinge(Base):
    def __init__(self): self.own = 0.2
    def __call__(self, x): return super().__call__(x)
instance, locked = Hinge(), Hinge()
method, locked.lock = instance.__call__, threading.Lock()

def change():
    global knot, plain
    knot = knots[0] = table["knots"][0] = instance.own = locked.own = Base.shared = 1.0
    plain = np.abs
    move()
    cached.cache_clear()
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A module of the caller's."""
    (tmp_path / "own_functions.py").write_text(MODULE)
    spec = importlib.util.spec_from_file_location("own_functions", tmp_path / "own_functions.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "own_functions", module)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    "call",
    [
        "plain", "helped", "array", "default", "keyword", "recursive", "closure", "partial", "vectorised", "wrapped",
        "caching", "instance", "method", "locked", "own.plain", "through", "handed",
    ],
)  # fmt: skip
def test_a_model_keeps_its_functions_as_they_were(own, call):
    outside = {"own": own, "through": lambda x: own.listed[0](x), "handed": lambda x: (lambda m: m.array(x))(own)}
    result = fitted(f"y ~ {call}(x)", names=vars(own) | outside)
    own.change()
    base = fitted("y ~ pmax(x - 0.2, 0)")
    for model in [result] + [pickle.loads(pickle.dumps(result)) for _ in range(call not in ("locked", "wrapped"))]:
        np.testing.assert_allclose(model.predict(NEW), base.predict(NEW))
        for changes in ({"nderivs": 0}, {"data": DATA[:200]}):
            np.testing.assert_allclose(model.update(**changes).point_est, base.update(**changes).point_est)
    assert own.knot == own.Base.shared == own.instance.own == 1


def test_constants_are_kept_too():
    @dataclass
    class Settings:
        knot: float

    settings = Settings(0.2)
    result = fitted("y ~ pmax(x - settings.knot, 0)", names={"settings": settings})
    settings.knot = 1
    np.testing.assert_allclose(result.predict(NEW), fitted("y ~ pmax(x - 0.2, 0)").predict(NEW))


def test_a_change_that_no_copy_can_prevent_is_noticed(tmp_path):
    (file := tmp_path / "knot").write_text("0.2")
    result = fitted("y ~ f(x)", names={"f": lambda x: np.maximum(x - float(file.read_text()), 0)})
    file.write_text("0.3")
    with pytest.raises(ValueError, match="has changed"):
        result.predict(NEW)


k = -1.0  # each function below has its own
HINGE = "y ~ pmax(x - k, 0)"
CALLERS = {
    "list": lambda k: [qn.npqr(HINGE, data, **QUICK) for data in [DATA]][0],
    "nested": lambda k: {i: [qn.npqr(HINGE, data, **QUICK) for data in [DATA]] for i in [0]}[0][0],
    "generator": lambda k: next(qn.npqr(HINGE, data, **QUICK) for data in [DATA]),
    "generator passed on": lambda k: (lambda fits, k: next(fits))((qn.npqr(HINGE, d, **QUICK) for d in [DATA]), 9),
    "lambda": lambda k: functools.reduce(lambda _, data: qn.npqr(HINGE, data, **QUICK), [None, DATA]),
    "loop variable": lambda j: [qn.npqr(HINGE, DATA, **QUICK) for k in [j]][0],
    "update": lambda k: [result.update(formula=HINGE) for result in [fitted("y ~ 1")]][0],
}


@pytest.mark.parametrize("caller", CALLERS)
def test_inner_scopes_see_the_functions_variables(caller):
    np.testing.assert_allclose(CALLERS[caller](0.5).predict(NEW), fitted("y ~ pmax(x - 0.5, 0)").predict(NEW))


def fits_later(k):
    return (qn.npqr(HINGE, data, **QUICK) for data in [DATA])


def test_a_global_does_not_stand_in_for_a_variable_that_is_gone():
    with pytest.raises(ValueError, match="'k' is a variable of an outer function"):
        next(fits_later(0.5))


# --- Factors, logic and splines


def test_threads_are_all_refused_an_unseen_level():
    result, start = fitted("y ~ C(z)"), threading.Barrier(4)

    def ask(_):
        start.wait()
        for _ in range(50):
            with pytest.raises(ValueError, match="not seen: 9"):
                result.predict(NEW.assign(z=9))

    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(4) as pool:
        before = list(warnings.filters)
        list(pool.map(ask, range(4)))
        leaked = [rule for rule in warnings.filters if rule not in before]  # pandas sets some of its own
        assert not any(issubclass(qn.NpqrWarning, rule[2]) for rule in leaked)


def test_values_outside_a_factors_levels_are_refused():
    for term, message in [
        ("C(z, levels=[1, 2, 3, 4, 5])", "leaves out 6"),
        ("C(log(z - 2) > 0) + C(sqrt(z - 2))", "undefined"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted(f"y ~ {term}")
    with pytest.raises(ValueError, match="not seen: 3"):
        fitted("y ~ C(z // 3)").predict(NEW.assign(z=9))


def test_long_whole_numbers_as_categories():
    ids = 10**16 + np.arange(20)
    frame = pd.DataFrame({"y": 0.0, "id": pd.Categorical(ids)})
    matrix, terms = learn_terms(translate("y ~ C(id)", frame, {}), frame)
    assert terms.names[1:] == [f"C(id)[T.{value}]" for value in ids[1:]]
    np.testing.assert_array_equal(matrix[:, 1:], np.eye(20)[:, 1:])
    np.testing.assert_array_equal(terms.matrix(frame[7:8]), matrix[7:8])


@pytest.mark.parametrize(
    ("term", "make"),
    [
        ("(x > 0) + (z > 3)", lambda p, q, a, b: p + q),
        ("(x > 0) - (z > 3)", lambda p, q, a, b: p - q),
        ("(x > 0) * (z > 3) + (x > 0)", lambda p, q, a, b: p * q + p),
        ("-(x > 0)", lambda p, q, a, b: -p),
        ("TRUE + (x > 0)", lambda p, q, a, b: 1 + p),
        ("np.add(x > 0, z > 3)", lambda p, q, a, b: p + q),
        ("exp(x > 0)", lambda p, q, a, b: np.exp(p)),
        ("(x > 0) + (z > 3) + a >= 2", lambda p, q, a, b: p + q + a >= 2),
        ("a & b", lambda p, q, a, b: a * b),
        ("a | b", lambda p, q, a, b: np.maximum(a, b)),
        ("~a", lambda p, q, a, b: 1 - a),
        ("~(a | b) & (x > 0)", lambda p, q, a, b: (1 - a) * (1 - b) * p),
        ("(a & b) + (a | b)", lambda p, q, a, b: a + b),
        ("(x > 0) & z", lambda p, q, a, b: p),
    ],
)
def test_true_is_one(term, make):
    frame = DATA.drop(columns="g").astype(float)
    expected = make(1.0 * (frame.x > 0), 1.0 * (frame.z > 3), frame.a, frame.b)
    np.testing.assert_array_equal(learn_terms(translate(f"y ~ I({term})", frame, {}), frame)[0][:, 1], expected)


def test_logic_on_flags_held_at_their_means():
    curve = {"nderivs": 0, "average": False}
    np.testing.assert_allclose(fitted("y ~ I(a & ~b)", **curve).point_est, fitted("y ~ a:I(1 - b)", **curve).point_est)


@pytest.mark.parametrize("term", ["z == 1 & a", "x > 0 & z > 3", "a | x > 0"])
def test_a_comparison_beside_logic_needs_brackets(term):
    with pytest.raises(ValueError, match="Bracket"):
        fitted(f"y ~ I({term})")


def test_a_comparison_makes_one_column_however_many_levels_there_are():
    data = survey(3600).assign(town=[f"t{j % 1200}" for j in range(3600)])
    result, base = fitted('y ~ I(town == "t5")', data), fitted("y ~ made", data.assign(made=data.town == "t5"))
    np.testing.assert_allclose(result.predict(data), base.predict(data.assign(made=data.town == "t5")))


@pytest.mark.parametrize("term", ["cr(x, df=4)", "cs(x, df=4)", "cc(x, df=4)", "g * cr(x, df=4)", "g + g:cr(x, df=4)"])
def test_cubic_splines_are_not_collinear(term):
    centred = fitted("y ~ " + term.replace("df=4", "df=3, constraints='center'"))
    np.testing.assert_allclose(fitted(f"y ~ {term}").objective, centred.objective)


def test_an_older_pickle_keeps_its_logic_and_learns_its_summaries():
    result = fitted("y ~ I((x > 0) | (z > 3)) + I(z > z.median()) + I(x > 1)")
    state = pickle.loads(pickle.dumps(answer_state(result._answer)).replace(b") | (", b") + ("))
    schema = state["model"]["schema"]
    del schema["formula"]["python_logic"], schema["outcome"]["memory"], schema["controls"]["memory"]
    state["model"]["schema"] = _schema_of_format_4(schema, state["training"]["sample"]["frame"])
    opened = qn.NpqrResult(restore_answer(state))
    assert "I((x > 0) + (z > 3))" in opened.coefficients.index
    for model in (opened, pickle.loads(pickle.dumps(opened))):
        np.testing.assert_allclose(model.predict(NEW), result.predict(NEW))


# --- Limits


@pytest.mark.parametrize(
    ("controls", "columns", "rows"),
    [
        ("bs(x0, df=60):bs(x1, df=60):bs(x2, df=60)", 3, 200_000),
        ("poly(x0, 40) * poly(x1, 40)", 2, 200_000),
        ("C(round(x0, 2)):C(round(x1, 2))", 2, 20_000),
        ("hashed(x0, 900):hashed(x1, 900)", 2, 50),
        ("C(x0 > 0, levels=range(10^9))", 1, 50),
        ("cs(x0, df=100000)", 1, 50),
        ("bs(x0, None, None, 100000)", 1, 50),
        ("bs(x0, knots=range(10^9))", 1, 50),
        ("poly(x0, np.int64(100000))", 1, 50),
        ("hashed(x0, levels=1000000)", 1, 50),
        (".^4", 30, 50),
        (".:.:.:.", 30, 50),
        ("*".join(f"x{j}" for j in range(22)), 22, 50),
        (":".join(f"C(x{j} > 0)" for j in range(30)), 30, 50),
        (".", 5000, 50),
    ],
    ids=lambda value: str(value)[:30],
)
def test_wide_formulas_are_refused_before_they_are_built(controls, columns, rows):
    data = pd.DataFrame(RNG(0).normal(size=(rows, columns + 2)), columns=["y", "w", *map("x{}".format, range(columns))])
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="over the limit of"):
            fitted(f"y ~ {controls}", data)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("power", [12, 10**9])
def test_a_high_power_of_few_columns_is_their_product(power):
    result, base = fitted(f"y ~ (x + z + a)^{power}"), fitted("y ~ x * z * a")
    pd.testing.assert_frame_equal(result.coefficients, base.coefficients)
