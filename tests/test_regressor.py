"""The scikit-learn estimator among scikit-learn's own tools. Its notebook runs `check_estimator`."""

import pickle

import numpy as np
import pytest
from helpers import survey
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import quantreg_nonpar as qn

pytestmark = pytest.mark.filterwarnings("ignore::quantreg_nonpar.NpqrWarning")
DATA = survey(400)


def test_a_search_over_a_pipeline_gives_the_same_with_several_jobs():
    X, pipeline = DATA[["x", "w"]].to_numpy(), make_pipeline(StandardScaler(), qn.QuantileSplineRegressor([0.2, 0.8]))
    grid = {"quantilesplineregressor__var": [0, 1]}
    one, two = (GridSearchCV(pipeline, grid, cv=2, n_jobs=jobs, error_score="raise").fit(X, DATA.y) for jobs in (1, 2))
    np.testing.assert_allclose(one.cv_results_["mean_test_score"], two.cv_results_["mean_test_score"])
    np.testing.assert_allclose((DATA.y.to_numpy()[:, None] < two.predict(X)).mean(axis=0), [0.2, 0.8], atol=0.04)


@pytest.mark.parametrize("smooth", [True, False])
def test_frames_weights_and_options_reach_npqr(smooth):
    weights, X = 1 + DATA.index % 3, DATA.drop(columns="y").rename(columns={"x": "y"}).set_axis(DATA.index[::-1])
    before, model = X.copy(), qn.QuantileSplineRegressor(0.3, "w", smooth=smooth, by="g", formula="I(y**2)")
    same = qn.npqr("y ~ I(x**2)", DATA, var="w", by="g", smooth=smooth, taus=0.3, weights=weights, process="none")
    np.testing.assert_allclose(model.fit(X, DATA.y, weights).predict(X), same.predict(DATA)[0.3])
    assert X.equals(before) and list(model.feature_names_in_) == ["w", "y", "g"]


def test_a_handful_of_rows_get_a_line_and_a_warning():
    X = np.arange(6.0)[:, None]
    with pytest.warns(qn.NpqrWarning, match="straight line"):
        model = qn.QuantileSplineRegressor().fit(X, [1, 3, 5, 70, 9, 11])
    np.testing.assert_allclose(model.predict(X), 1 + 2 * X[:, 0])


def test_a_dot_is_the_other_columns():
    X = DATA[["w", "x", "g"]]
    a, b = (qn.QuantileSplineRegressor(smooth=False, formula=formula).fit(X, DATA.y) for formula in (".", None))
    np.testing.assert_allclose(a.predict(X), b.predict(X))


def made_elsewhere(weight):
    def hinge(x):
        return np.maximum(x - weight, 0)

    return qn.QuantileSplineRegressor(smooth=False, formula="I(x > weight) + hinge(x)")


def test_the_callers_names_travel_with_the_estimator():
    X, weight = DATA[["w", "x"]], -1  # noqa: F841
    expected = qn.npqr("y ~ I(x > 0.5) + pmax(x - 0.5, 0)", DATA, var="w", taus=0.5, process="none").predict(X)[0.5]
    search = GridSearchCV(make_pipeline(made_elsewhere(0.5)), {}, cv=2, n_jobs=2, error_score="raise")
    later = qn.QuantileSplineRegressor(smooth=False).set_params(formula="I(x > weight + 1.5) + pmax(x - 0.5, 0)")
    for model in (pickle.loads(pickle.dumps(made_elsewhere(0.5))), search, later):
        np.testing.assert_allclose(model.fit(X, DATA.y).predict(X), expected)


def test_sparse_input_gives_what_dense_does():
    X = sparse.hstack([DATA[["w"]].to_numpy(), OneHotEncoder().fit_transform(DATA[["g"]])])
    a, b = (qn.QuantileSplineRegressor().fit(own, DATA.y).predict(own) for own in (X, X.toarray()))
    np.testing.assert_array_equal(a, b)
