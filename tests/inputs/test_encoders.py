import numpy as np
import pandas as pd
import patsy
import pytest

from plsim._saving.design import design_from, design_state


@pytest.fixture
def design(build, frame):
    formula = "y ~ g + C(np.floor(w)) + index(x1 + np.sqrt(w - 0.1) + bs(x2, 3), by=h)"
    return build(formula, frame, offset="z", exposure=frame.w, var_weights="k")


def test_one_row_in_any_form(design, frame):
    row = frame.iloc[5]
    for data in (row, row.to_dict(), [row.to_dict()], row.to_frame().T):
        encoded = design.encode(data, {})
        np.testing.assert_allclose(encoded.exog, design.exog[[5]])
        assert encoded.groups.tolist() == [design.groups[5]]
        np.testing.assert_equal(
            encoded.extras, {"offset": [row.z], "var_weights": [row.k]}
        )


def test_single_values_are_repeated(design, frame):
    grid = {**frame.iloc[5], "x1": np.arange(4)}
    expected = np.tile(design.exog[5], (4, 1))
    expected[:, 0] = grid["x1"]
    np.testing.assert_allclose(design.encode(grid, {}).exog, expected)


def test_incomplete_rows_stay_in_place(design, frame):
    new = frame.iloc[:6].set_axis(list("aabbcc")).copy()
    for row, (name, value) in enumerate([("x2", np.nan), ("h", None), ("w", 0.05)]):
        new.iloc[row, new.columns.get_loc(name)] = value
    encoded = design.encode(new, {})
    assert encoded.labels.equals(new.index)
    assert np.isnan(encoded.exog[:3]).all()
    assert encoded.groups.tolist() == [-1, -1, -1, *design.groups[3:6]]
    np.testing.assert_allclose(encoded.exog[3:], design.exog[3:6])


@pytest.mark.parametrize("n_rows", [0, 3])
def test_no_complete_row(design, frame, n_rows):
    exog = design.encode(frame.iloc[:n_rows].assign(g=None), {}).exog
    assert exog.shape == (n_rows, len(design.names))
    assert np.isnan(exog).all()


def test_levels_are_matched_by_value(build, frame):
    design = build("y ~ index(g + C(k) + flag)", frame)
    new = frame.assign(
        g=pd.Categorical(frame.g, ["q", "c", "b", "a"]),
        k=frame.k.astype(float),
        flag=frame.flag.astype(int),
    )
    np.testing.assert_array_equal(design.encode(new, {}).exog, design.exog)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": "B"}, "Column 'g'.*did not see: 'B'. Did you mean 'b'"),
        ({"h": "q"}, "Column 'h'.*did not see"),
        ({"x1": "low"}, "'x1' must hold numbers"),
        ({"x1": np.inf}, "'x1' has infinite"),
        ({"x2": 99.0}, "outside the range of the spline"),
    ],
)
def test_bad_values(design, frame, change, message):
    with pytest.raises(ValueError, match=message):
        design.encode(frame.assign(**change), {})


@pytest.mark.parametrize("name", ["x1", "h"])
def test_absent_column(design, frame, name):
    with pytest.raises(ValueError, match=f"no column '{name}'"):
        design.encode(frame.drop(columns=name), {})


def test_an_absent_offset_is_left_for_predict_to_supply(design, frame):
    assert list(design.encode(frame.drop(columns="z"), {}).extras) == ["var_weights"]


@pytest.mark.parametrize(
    "term",
    [
        "I(x1 / x1.diff().std())",
        "I(x1 - x1.fillna(0).mean())",
        "I(x1 - x1.groupby(g).mean().max())",
        "I(x1 - x1.quantile([0.2, 0.7])[0.7])",
        "I(x1 - x1.quantile([0.2, 0.7]).iloc[0])",
        "I(x1 - w.mode()[0])",
        "I(x1 / np.nansum(w)) + I(x2 / np.linalg.norm(x2))",
        "I(np.c_[x1, w] - np.c_[x1, w].mean(axis=0))",
        "np.max([x1, w], axis=0)",
        "I(wait / wait.max()) + I(x1 / wait.max().days)",
        "I(wait / unit)",
        "pd.qcut(x1, 3) + pd.cut(x2, 3)",
        "pd.qcut(x1, q=[0, 0.2, 1], labels=['low', 'high'])",
        "pd.qcut(k, 9, False, duplicates='drop') + pd.cut(x2, 3, False, False)",
    ],
)
def test_what_a_term_learns_holds_for_new_rows(build, frame, term):
    frame["wait"] = pd.to_timedelta(frame.k, "D")
    env = {"unit": np.timedelta64(10**9, "ns")}
    expected = patsy.dmatrix(
        term, frame, eval_env=patsy.EvalEnvironment([env, globals()])
    )
    design = build(f"y ~ index({term})", frame, env=env)
    np.testing.assert_allclose(design.exog, expected[:, 1:])
    rows = [3, frame.x1.idxmin(), frame.x2.idxmax(), 8]
    for version in (design, design_from(design_state(design))):
        encoded = version.encode(frame.iloc[rows].reset_index(), env)
        np.testing.assert_allclose(encoded.exog, design.exog[rows])
