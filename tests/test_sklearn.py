import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import plsim
from plsim.exceptions import ConvergenceWarning
from plsim.sklearn import SingleIndexClassifier, SingleIndexRegressor

COLUMNS = ["x1", "z", "x2", "x3"]


# scikit-learn's toy classes are perfectly separated, and one of its samples is wide.
@pytest.mark.filterwarnings("ignore::plsim.exceptions.WideDesignWarning")
@pytest.mark.filterwarnings("ignore::plsim.exceptions.SeparationWarning")
@pytest.mark.parametrize("kind", [SingleIndexRegressor, SingleIndexClassifier])
def test_the_checks_of_scikit_learn(kind):
    # Version 1.6 gives the two fits of this check different classes.
    faulty = {"check_sample_weight_equivalence_on_dense_data": "mended in 1.7"}
    if kind is SingleIndexRegressor or not sklearn.__version__.startswith("1.6."):
        faulty = {}
    checks = check_estimator(kind(), on_skip=None, expected_failed_checks=faulty)
    others = {check["check_name"] for check in checks if check["status"] != "passed"}
    # scikit-learn skips this one unless SciPy is switched to the array API.
    assert others <= {"check_array_api_input", *faulty}


@pytest.mark.parametrize("linear", [["z"], "z", [1], np.array([-3]), 1])
def test_the_classifier_is_the_binomial_model(survey, binary, linear):
    X, labels = survey[COLUMNS], np.where(survey.won, "won", "lost")
    fitted = SingleIndexClassifier(linear).fit(X, labels)
    assert_allclose(fitted.index_coef_, binary.index_params)
    assert_allclose(fitted.linear_coef_, binary.linear_params)
    assert_allclose(fitted.predict_proba(X)[:, 1], binary.fittedvalues)
    assert ((fitted.predict(X) == "won") == (binary.fittedvalues > 0.5)).all()


def test_a_pipeline_with_full_dummies(survey, continuous):
    prepare = make_column_transformer(
        (StandardScaler(), COLUMNS),
        (OneHotEncoder(sparse_output=False), ["g"]),
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    regressor = SingleIndexRegressor(["z", "g_a", "g_b", "g_c"])
    pipeline = make_pipeline(prepare, regressor).fit(survey, survey.y)
    assert_allclose(pipeline.predict(survey), continuous.fittedvalues, atol=1e-5)
    assert regressor.linear_coef_[-1] == 0


def test_grid_search(survey):
    grid = {"linear": [None, ["z"]], "bandwidth": [1.0, 100.0]}
    search = GridSearchCV(SingleIndexRegressor(), grid, cv=3, error_score="raise")
    search.fit(survey[COLUMNS], survey.y)
    assert search.best_params_ == {"linear": ["z"], "bandwidth": 1.0}


def test_several_classes_through_a_wrapper(survey):
    X, classes = survey[COLUMNS], np.digitize(survey.y + survey.w, [0.5, 2])
    with pytest.raises(ValueError, match="OneVsRestClassifier"):
        SingleIndexClassifier().fit(X, classes)
    wrapped = OneVsRestClassifier(SingleIndexClassifier())
    assert cross_val_score(wrapped, X, classes, cv=2).mean() > 0.65


def test_a_fit_that_stops_early_still_warns(survey):
    with pytest.warns(ConvergenceWarning):
        SingleIndexRegressor(maxiter=1, tol=1e-12).fit(survey[COLUMNS], survey.y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"linear": ["zz"]}, "Did you mean 'z'"),
        ({"linear": [4]}, "position 4"),
        ({"linear": [True, False, False, False]}, "names or positions"),
        ({"linear": COLUMNS}, "none is left for the index"),
        ({"kernel": "box"}, "kernel"),
    ],
)
def test_bad_parameters(survey, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SingleIndexRegressor(**options).fit(survey[COLUMNS], survey.y)


def test_a_subclass_with_its_own_parameters(survey):
    class Wide(SingleIndexRegressor):
        def __init__(self, width=50.0):
            super().__init__(bandwidth=width)
            self.width = width

    assert_allclose(Wide().fit(survey[COLUMNS], survey.y).results_.bandwidth, 50)


def test_names_need_a_frame(survey):
    with pytest.raises(ValueError, match="no column names"):
        SingleIndexRegressor(["z"]).fit(survey[COLUMNS].to_numpy(), survey.y)


def test_sample_weights(survey):
    X, weights = survey[COLUMNS], survey.time - 1
    rows = survey.index.repeat(weights)
    whole = SingleIndexRegressor(["z"]).fit(X, survey.y, weights)
    repeated = SingleIndexRegressor(["z"]).fit(X.loc[rows], survey.y[rows])
    assert_allclose(whole.predict(X), repeated.predict(X), atol=1e-5)
    other = SingleIndexRegressor(["z"]).fit(X, survey.y, survey.w).results_
    model = plsim.PLSIM(survey.y, X.drop(columns="z"), X.z, sampling_weights=survey.w)
    assert_allclose(other.params, model.fit().params)


def test_threads_leave_the_warning_filters_alone(survey):
    def work(_):
        fitted = SingleIndexRegressor().fit(survey[COLUMNS], survey.y)
        return fitted.predict(9 * survey[COLUMNS])[0]

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(work, range(12)))) == 1
    assert not [f for f in warnings.filters if f[2].__module__.startswith("plsim")]
