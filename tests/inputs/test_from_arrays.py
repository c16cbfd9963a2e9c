import numpy as np
import pandas as pd
import pytest

from plsim._inputs import design_from_arrays
from plsim._saving.design import design_from, design_state


def from_arrays(endog, index, linear=None, *, binomial=False, **extras):
    return design_from_arrays(endog, index, linear, extras=extras, binomial=binomial)


def test_equals_the_formula(build, assert_same, frame):
    frame.loc[1, "y"] = frame.loc[2, "x2"] = frame.loc[3, "w"] = np.nan
    data = frame.convert_dtypes().set_axis(list("pqr") * 20)
    design = from_arrays(data.y, data[["x1", "x2"]], data.z, weights=data.w)
    assert_same(design, build("y ~ z + index(x1 + x2)", frame, weights="w"))
    assert (design.n_dropped, design.formula) == (3, None)
    assert design.labels.equals(data.index.delete([1, 2, 3]))


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, np.ma.array, pd.DataFrame]
)
def test_unnamed_columns(frame, form):
    values = frame[["y", "x1", "x2", "z"]].to_numpy(copy=True)
    design = from_arrays(form(values[:, 0]), form(values[:, 1:3]), form(values[:, 3]))
    values[:] = 0
    assert (design.endog_name, design.names) == ("y", ("x1", "x2", "z1"))
    np.testing.assert_array_equal(design.endog, frame.y)
    np.testing.assert_array_equal(design.exog, frame[["x1", "x2", "z"]])
    assert design.exog.flags.f_contiguous


def test_polars(assert_same, frame):
    data = pytest.importorskip("polars").DataFrame(frame.to_dict("list"))
    design = from_arrays(data["w"], data[["x1", "k"]], data["flag"])
    assert_same(design, from_arrays(frame.w, frame[["x1", "k"]], frame.flag))
    assert [term.categorical for term in design.terms] == [False, False, True]


def test_binomial_responses(frame):
    assert from_arrays(frame.h, frame.x1, binomial=True).success == "v"
    counts = np.column_stack([frame.flag, frame.k - 1])
    design = from_arrays(counts, frame.x1, binomial=True)
    tried = counts[counts.any(axis=1)]
    np.testing.assert_array_equal(design.trials, tried.sum(axis=1))
    np.testing.assert_array_equal(design.endog, tried[:, 0] / tried.sum(axis=1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: from_arrays(d.y, d.x1[::-1]), "row labels of exog_index"),
        (lambda d: from_arrays(d.y, d.x1, weights=d.w[::-1]), "row labels of weights"),
        (lambda d: from_arrays(d.y, np.ones((5, 2))), "exog_index has 5 rows"),
        (lambda d: from_arrays(d.y, d[["x1", "g"]]), "'g'.*from_formula"),
        (lambda d: from_arrays(d.y, d.x1, d.k.astype("category")), "'k'.*from_formula"),
        (lambda d: from_arrays(d.y, d[["x1", "z"]], d.z), "named 'z'"),
        (lambda d: from_arrays(d.y, d[[]]), "exog_index has no columns"),
        (lambda d: from_arrays(d.y, None), "exog_index must be a column"),
        (lambda d: from_arrays(d.y, np.ones((60, 2, 2))), "shape"),
        (lambda d: from_arrays(d.y, np.ones((60, 3000))), "limit"),
        (lambda d: from_arrays(d.y, d.x1 + np.inf), "infinite"),
        (lambda d: from_arrays(d.y, d.x1, weights="w"), "needs from_formula"),
        (lambda d: from_arrays("y ~ index(x1)", d), "use from_formula"),
    ],
)
def test_mistakes(frame, make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(frame)


def test_new_data_in_any_form(frame):
    live = from_arrays(frame.y, frame[["x2", "x1"]], frame.z)
    values = live.exog.copy()
    for design in (live, design_from(design_state(live))):
        for data in (frame, values, (values[:, :2], values[:, 2]), (frame, frame.z)):
            np.testing.assert_array_equal(design.encode(data, {}).exog, values)
        row = values[4]
        for data in (row, tuple(row), frame.iloc[4], (row[:2], row[2])):
            np.testing.assert_array_equal(design.encode(data, {}).exog, [row])
    assert np.isnan(live.encode([1, None, 2], {}).exog).all()
    with pytest.raises(ValueError, match="2 columns, but the model needs 3"):
        live.encode(values[:, :2], {})
    with pytest.raises(ValueError, match="no column 'z'"):
        live.encode(frame[["x2", "x1", "w"]], {})


def test_fewer_terms_and_rows(assert_same, frame):
    design = from_arrays(
        frame.y, frame[["x1", "x2"]], frame[["z", "k"]], offset=frame.w
    )
    smaller = design.with_terms(["k", "x2"]).without_rows(frame.flag)
    rest = frame[~frame.flag]
    assert_same(smaller, from_arrays(rest.y, rest.x2, rest.k, offset=rest.w))
    assert smaller.exog.flags.f_contiguous
    assert smaller.n_dropped == frame.flag.sum()
    assert smaller.encode([1, 2], {}).exog.tolist() == [[1, 2]]


def test_an_empty_linear_part_leaves_the_names_binding(frame):
    design = design_from_arrays(frame.y, frame[["x1", "x2"]], frame[[]], extras={})
    with pytest.raises(ValueError, match="no column 'x1'"):
        design.encode(frame[["z", "w"]], {})
