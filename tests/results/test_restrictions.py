"""The forms that restrictions take, and those that are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plsim

MATRIX = np.array([[1.0, -1, 0, 0, 0, 0], [0, 0, 0, 2, 0, 0]])


@pytest.mark.parametrize(
    "form",
    [
        ["x1 = x2", "2 * z = 1"],
        "x1 - x2, z = 0.5",
        (MATRIX, [0, 1]),
        (MATRIX.tolist(), np.array([[0], [1]])),
    ],
)
def test_forms_agree(continuous, form):
    expected = continuous.wald_test("x1 = x2, 2 * z = 1")
    test = continuous.wald_test(form)
    assert (type(test.statistic), type(test.pvalue), test.df) == (float, float, 2)
    assert_allclose(test.statistic, expected.statistic)
    assert_allclose(2 * continuous.f_test(form).fvalue, expected.statistic)
    assert continuous.t_test(form).summary_frame().shape == (2, 6)
    assert "H0: x1 - x2 = 0, 2 * z = 1" in str(expected)


def test_one_coefficient_is_tested_as_in_the_summary(any_results):
    test = any_results.t_test("z")
    assert type(test.statistic) is type(test.pvalue) is float
    assert_allclose(test.tvalue, any_results.tvalues["z"])
    assert_allclose(test.conf_int()[0], any_results.conf_int().loc["z"])
    assert_allclose(any_results.wald_test({"z": 0}).pvalue, test.pvalue)
    assert_allclose(any_results.score_test("x3").pvalue, any_results.pvalues["x3"])


def test_terms(continuous):
    table = continuous.wald_test_terms().table
    assert list(table.index) == ["x1", "x2", "x3", "z", "g"]
    assert_allclose(table.loc["g"], list(continuous.wald_test("g[T.b], g[T.c]")))
    assert list(continuous.wald_test_terms(skip_single=True).table.index) == ["g"]


def test_a_fixed_term_is_left_blank(continuous):
    tests = continuous.model.fit(normalize="x2").wald_test_terms()
    assert tests.table.pvalue.isna().tolist() == [False, True, False, False, False]
    assert "cannot be tested" in str(tests)


def test_no_terms_to_test(binary):
    assert "Wald Tests" in str(binary.wald_test_terms(skip_single=True))


@pytest.mark.parametrize("test", ["t_test", "wald_test", "f_test", "qlr_test"])
def test_what_the_normalisation_decides_is_refused(continuous, test):
    along = np.r_[continuous.index_params, 0, 0, 0]
    restrictions = [along, (along, 1), "x2 = 1", "x2 = -3", "x1 = -0.5"]
    if test != "t_test":
        restrictions.append("x1 = 0, x2 = 0, x3 = 0")
    for restriction in restrictions:
        with pytest.raises(ValueError, match="normalisation"):
            getattr(continuous, test)(restriction)
    with pytest.raises(ValueError, match="normalisation"):
        getattr(continuous.model.fit(normalize="x1"), test)("x1 = 1")


def test_a_column_that_the_penalty_dropped(survey):
    model = plsim.PLSIM.from_formula("y ~ z + g + w + index(x1 + x2 + x3)", survey)
    with pytest.raises(ValueError, match="The penalty dropped w,"):
        model.fit_regularized().wald_test("z = 0, w = 0")


def test_bad_scaling_loses_no_restriction(continuous, survey):
    data = survey.assign(z=survey.z * 1e12)
    results = plsim.PLSIM.from_formula(continuous.model.formula, data).fit()
    assert_allclose(
        list(results.wald_test("z, g[T.c], x3"))[::2],
        list(continuous.wald_test("z, g[T.c], x3"))[::2],
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("restriction", "message"),
    [
        ("x11 = 0", "Did you mean 'x1'"),
        ("g[T.bb] = 0", r"Did you mean 'g\[T.b\]'"),
        ("x1 * x2 = 0", "Cannot read"),
        ("z / 0 = 1", "finite|Cannot read"),
        ("", "Cannot read"),
        (None, "Cannot read"),
        ([], "Cannot read"),
        (np.zeros((0, 6)), "Cannot read"),
        ([1, 0], "6 columns"),
        ([np.nan] * 6, "finite"),
        (np.zeros(6), "no coefficient"),
        ("z = 0, z = 1", "repeat or contradict"),
    ],
)
def test_bad_restrictions(continuous, restriction, message):
    with pytest.raises(ValueError, match=message):
        continuous.wald_test(restriction)


def test_comparisons_that_make_no_sense(continuous, survey):
    def fit(formula, data=survey, **options):
        return plsim.PLSIM.from_formula(formula, data, **options).fit()

    smaller = "y ~ z + index(x1 + x2)"
    assert continuous.compare_lr_test(fit(smaller)).df == 3
    for other, message in [
        (continuous, "not nested"),
        (fit("y ~ w + index(x1 + x2)"), "not nested"),
        (fit(smaller, survey[1:]), "same rows"),
        (fit(smaller, weights="w"), "weights"),
        (continuous.model, "results of a PLSIM"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            continuous.compare_lr_test(other)


def test_a_region_takes_points_by_name(continuous):
    region = continuous.conf_region(["z", "x2"])
    assert region.contains(continuous.params) is True
    assert region.contains({"x2": 0, "z": 0}) is False
    with pytest.raises(ValueError, match="one value for each"):
        region.contains({"z": 0})


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("conf_int", {"alpha": 95}, "alpha"),
        ("summary", {"alpha": 0}, "alpha"),
        ("wald_test", {"r_matrix": "z", "use_f": "no"}, "use_f"),
        ("wald_test", {"r_matrix": "z", "scalar": False}, "scalar"),
        ("spec_test", {"statistic": "ks"}, "statistic"),
        ("spec_test", {"reps": 0}, "reps"),
        ("spec_test", {"region": (50, 60)}, "No row"),
        ("spec_test", {"region": ("low", "high")}, "region"),
        ("linearity_test", {"seed": "one"}, "seed"),
        ("bootstrap", {"kind": "cluster"}, "needs groups"),
        ("bootstrap", {"kind": "pairs", "groups": "firm"}, "groups is for"),
        ("bootstrap", {"kind": "wild", "block_length": 4}, "block_length is for"),
        ("conf_region", {"names": ["x1", "x2", "x3"]}, "normalisation"),
    ],
)
def test_bad_options(continuous, method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(continuous, method)(**options)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")
@pytest.mark.parametrize("test", ["wald_test", "qlr_test", "conf_region"])
def test_restrictions_must_be_fewer_than_clusters(binary, test):
    run = getattr(binary.get_robustcov_results("cluster", groups="g"), test)
    run(["x3", "z"])
    with pytest.raises(ValueError, match="at most 2 at once"):
        run(["x2", "x3", "z"])


def test_a_labelled_matrix_is_read_by_its_labels(continuous):
    frame = pd.DataFrame(MATRIX, columns=continuous.params.index).iloc[:, ::-1]
    assert continuous.wald_test((frame, [0, 1])).null == "x1 - x2 = 0, 2 * z = 1"
    assert continuous.t_test(frame.iloc[0]).null == "x1 - x2 = 0"


def test_several_indices_alone_have_no_coefficient_to_test(survey):
    results = plsim.PLMIM.from_formula("y ~ index(x1 + x2)", survey, dim=1).fit()
    with pytest.raises(ValueError, match="no linear part"):
        results.t_test("x1 = 0")
