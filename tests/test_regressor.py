"""The scikit-learn estimator among scikit-learn's own tools. Its notebook runs `check_estimator`."""

import numpy as np
import pytest
from helpers import survey
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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
