"""Missing values, subsets, weights, and labels that must stay with their rows."""

import numpy as np
import pandas as pd
import patsy
import pytest

from plsim._inputs import read_labels

PLAIN = "y ~ g + index(x1 + x2)"


@pytest.mark.parametrize(
    "term",
    ["center(x1)", "standardize(x1)", "I(x1 > 1)", "bs(x1, df=4)", "I(x1 - x1.mean())"],
)
def test_transforms_see_only_kept_rows(build, assert_same, frame, term):
    formula = f"y ~ index({term} + center(np.sqrt(z + 8)))"
    frame.loc[[1, 2], "x1"] = np.nan
    frame.loc[3, ["y", "x1"]] = [np.nan, 1e6]
    clean = frame[frame.z >= -8].dropna()
    design = build(formula, frame)
    assert_same(design, build(formula, clean))
    assert design.labels.equals(clean.index)
    assert design.n_dropped == 60 - len(clean) > 3


@pytest.mark.parametrize(
    "code",
    [
        "x1.shift(1)",
        "x1.diff()",
        "x1.rolling(3).mean()",
        "x1.groupby(g).shift(1)",
        "z.cumsum()",
        "x1.fillna(0)",
        "x1.isna() * 1",
        "np.nan_to_num(x1)",
        "np.where(x1.isna(), z, x1)",
    ],
)
@pytest.mark.parametrize("wrapper", ["I({})", "center({})"])
def test_lags_and_fills_see_every_row(build, frame, code, wrapper):
    frame.loc[10, "y"] = frame.loc[20, "x1"] = np.nan
    design = build(f"y ~ index({wrapper.format(code)})", frame)
    ready = frame.assign(v=eval(code, {"np": np, **frame}))
    expected = build(f"y ~ index({wrapper.format('v')})", ready)
    assert design.labels.equals(expected.labels)
    np.testing.assert_allclose(design.exog, expected.exog)
    np.testing.assert_allclose(
        design.encode(frame, {}).exog, expected.encode(ready, {}).exog
    )


def test_a_comparison_does_not_hide_a_gap_in_a_lag(build, frame):
    frame.loc[20, "x1"] = frame.loc[30, "z"] = np.nan
    design = build("y ~ index(I(x1.shift() > z))", frame)
    assert frame.index.difference(design.labels).tolist() == [0, 21, 30]


def test_a_grouped_window_returns_to_row_order(build, frame):
    design = build("y ~ index(x1.groupby(g).rolling(2).sum())", frame)
    expected = frame.x1 + frame.groupby("g").x1.shift()
    np.testing.assert_allclose(design.exog[:, 0], expected.dropna())


def test_the_users_own_lag_does_not_jump_gaps(build, frame):
    frame.loc[10, "y"] = np.nan
    design = build("y ~ index(lag(x1))", frame, env={"lag": lambda x: x.shift()})
    np.testing.assert_array_equal(design.exog[:, 0], frame.x1.shift()[design.labels])


LABELS = {
    "reversed": pd.RangeIndex(59, -1, -1),
    "duplicated": pd.Index(list("pqr") * 20),
    "multi": pd.MultiIndex.from_product([range(20), list("pqr")], names=["t", "firm"]),
}


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("form", [lambda s: s.name, lambda s: s, pd.Series.to_list])
def test_everything_drops_together(build, assert_same, frame, labels, form):
    frame.loc[1, "x1"] = frame.loc[2, "w"] = frame.loc[3, "z"] = np.nan
    frame.loc[4, "w"] = 0
    frame.loc[7, "h"] = None
    data = frame.set_axis(LABELS[labels])
    subset = pd.Series(frame.index < 50, data.index)
    design = build(
        PLAIN, data, subset=subset, weights=form(data.w), offset=form(data.z)
    )
    rows = [0, *range(5, 50)]
    assert_same(design, build(PLAIN, frame.iloc[rows], weights="w", offset="z"))
    assert design.n_dropped == 4
    assert design.labels.equals(data.index[rows])
    for given in (form(data.k), data.k.iloc[:50], data.k.iloc[rows].to_numpy()):
        assert read_labels(design, given, "groups").tolist() == frame.k[rows].tolist()
    for given in (
        ["k", "h"],
        data[["k", "h"]],
        (data.k, data.h),
        data[["k", "h"]].values,
    ):
        both = read_labels(design, given, "groups")
        assert both[:, 0].tolist() == frame.k[rows].tolist()
        assert np.flatnonzero(pd.isna(both[:, 1])).tolist() == [3]


ROW_LABELS = {
    **LABELS,
    "shuffled": pd.Index(np.random.default_rng(0).permutation(60)),
    "days": pd.date_range("2020-01-01", periods=120)[::2],
}


@pytest.mark.parametrize(
    ("labels", "code"),
    [
        ("shuffled", "per_head(x1)"),
        ("shuffled", "I(center(x1) * other['w'])"),
        ("shuffled", "I(x1.index)"),
        ("shuffled", "I(x1 - x1.loc[3])"),
        ("shuffled", "I(x1 - x1[3])"),
        ("shuffled", "x1.sort_index().cumsum()"),
        ("duplicated", "x1.groupby(level=0).transform('mean')"),
        ("multi", "x1.groupby('firm').cumsum()"),
        ("multi", "x1.groupby(['firm']).expanding().sum().droplevel(0)"),
        ("days", "x1.rolling('5D').mean()"),
        ("days", "x1.index.month"),
    ],
)
def test_code_sees_the_row_labels(build, frame, labels, code):
    data = frame.set_axis(ROW_LABELS[labels])
    env = {"per_head": lambda x: x / data.w, "other": {"w": data.w}}
    design = build(f"y ~ index({code})", data, env=env)
    expected = eval(
        code, {**env, **data, "I": patsy.builtins.I, "center": patsy.center}
    )
    expected = data.assign(value=expected).value
    np.testing.assert_allclose(design.exog[:, 0], expected)
    np.testing.assert_allclose(design.encode(data, env).exog[:, 0], expected)


@pytest.mark.parametrize("labels", ROW_LABELS)
def test_results_with_other_labels_keep_to_their_rows(build, frame, labels):
    frame.loc[5, "y"] = np.nan
    env = {"twice": lambda x: pd.Series(2 * x.to_numpy())}
    formula = "y ~ index(I(twice(x1) + z) + x2.groupby(g).expanding().sum())"
    design = build(formula, frame.set_axis(ROW_LABELS[labels]), env=env)
    expected = np.column_stack([2 * frame.x1 + frame.z, frame.groupby("g").x2.cumsum()])
    np.testing.assert_allclose(design.exog, np.delete(expected, 5, axis=0))


@pytest.mark.parametrize(
    ("labels", "function", "message"),
    [
        ("duplicated", lambda x: x.sort_values(), "labels repeat"),
        ("days", lambda x: x.shift(freq="D"), "dates are not those of the rows"),
        ("shuffled", lambda x: pd.Series(x.sort_index().array), "another order"),
    ],
)
def test_rows_that_cannot_be_matched(build, frame, labels, function, message):
    with pytest.raises(ValueError, match=message):
        build(
            "y ~ index(f(x1))", frame.set_axis(ROW_LABELS[labels]), env={"f": function}
        )


def test_a_level_of_the_row_labels_is_a_column(build, frame):
    design = build("y ~ firm + index(t)", frame.set_axis(LABELS["multi"]))
    assert design.names == ("t", "firm[T.q]", "firm[T.r]")
    assert read_labels(design, "firm", "groups").tolist() == list("pqr") * 20


def test_stray_spaces_do_not_split_clusters(build, frame):
    data = frame.assign(firm=frame.g.where(frame.flag, frame.g + " "))
    design = build(PLAIN, data)
    assert read_labels(design, "firm", "groups").tolist() == frame.g.tolist()
    both = read_labels(design, data[["k", "firm"]].to_numpy(), "groups")
    assert both.tolist() == frame[["k", "g"]].to_numpy().tolist()


def test_a_series_is_aligned_by_its_labels(build, frame):
    design = build(PLAIN, frame, weights=frame.w.sort_values())
    np.testing.assert_array_equal(design.extras["weights"], frame.w)
    with pytest.raises(ValueError, match="row labels of weights differ"):
        build(PLAIN, frame, weights=frame.w.set_axis(range(100, 160)))
    with pytest.raises(ValueError, match="groups has 20 rows, but the data has 60"):
        read_labels(design, np.arange(20), "groups")


def test_subset(build, assert_same, frame):
    data = frame.set_axis([f"r{i}" for i in range(60)])
    wanted = data.index[data.k > 1]
    nullable = (data.k.astype("Int64").where(data.k > 1) > 1).iloc[::-1]
    for subset in (wanted, list(wanted), data.k > 1, list(data.k > 1), nullable):
        design = build(PLAIN, data, subset=subset)
        assert_same(design, build(PLAIN, data.loc[wanted]))
        assert design.n_dropped == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subset": [3, 99]}, "lacks: 99"),
        ({"subset": [True, False]}, "subset has 2 rows"),
        ({"subset": [0, 1] * 30}, r"astype\(bool\)"),
        ({"subset": [False] * 60}, "selects none"),
        ({"subset": "k > 1"}, "boolean mask"),
        ({"weights": "x1"}, "weights must not be negative"),
        ({"weights": "ww"}, "Did you mean 'w'"),
        ({"weights": "g"}, "must hold numbers"),
        ({"weights": np.zeros(60)}, "No rows.*weights is zero"),
        ({"weights": 2.0}, "one value for each row"),
        ({"offset": np.full(60, np.inf)}, "offset has infinite"),
        ({"offset": np.ones((60, 2))}, "one column"),
        ({"exposure": np.zeros(60)}, "exposure must be positive"),
        ({"freq_weights": "w"}, "whole numbers"),
        ({"missing": "dorp"}, "Did you mean 'drop'"),
    ],
)
def test_bad_arguments(build, frame, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build(PLAIN, frame, **options)


@pytest.mark.parametrize("missing", ["raise", "none"])
def test_missing_can_be_refused(build, frame, missing):
    frame.loc[7, "x2"] = np.nan
    with pytest.raises(ValueError, match=r"'x2' has missing.*row 7"):
        build(PLAIN, frame, missing=missing)
    with pytest.raises(ValueError, match=r"np\.sqrt\(x1\) has missing"):
        build("y ~ index(np.sqrt(x1))", frame, missing=missing)
    design = build("y ~ index(x1)", frame, missing=missing, weights=frame.k - 1)
    assert design.n_dropped == (frame.k == 1).sum()


@pytest.mark.parametrize(
    ("response", "success", "ones"),
    [
        ("flag", "True", "flag"),
        ("I(k > 1)", "True", "k > 1"),
        ("h", "v", "h == 'v'"),
        ("turned", "u", "h == 'u'"),
        ("C(h, levels=['v', 'u'])", "u", "h == 'u'"),
        ("I(flag * 1)", None, "flag"),
    ],
)
def test_binary_response(build, frame, response, success, ones):
    frame["turned"] = pd.Categorical(frame.h, ["v", "unused", "u"])
    design = build(f"{response} ~ index(x1)", frame, binomial=True)
    assert design.success == success
    np.testing.assert_array_equal(design.endog, frame.eval(ones))


def test_successes_and_failures(build, frame):
    frame["s"], frame["f"] = frame.flag * 2, frame.k - 1
    design = build("s + f ~ index(center(x1))", frame, binomial=True)
    tried = frame[frame.s + frame.f > 0]
    assert design.n_dropped == 60 - len(tried) > 0
    np.testing.assert_array_equal(design.trials, tried.s + tried.f)
    np.testing.assert_allclose(design.endog * design.trials, tried.s)
    np.testing.assert_allclose(design.exog[:, 0], tried.x1 - tried.x1.mean())


@pytest.mark.parametrize(
    ("response", "binomial", "message"),
    [
        ("g", True, "two levels"),
        ("k + z", True, "negative"),
        ("k + w", False, "2 columns"),
    ],
)
def test_bad_response(build, frame, response, binomial, message):
    with pytest.raises(ValueError, match=message):
        build(f"{response} ~ index(x1)", frame, binomial=binomial)


def test_without_rows(build, assert_same, frame):
    formula = "center(y) ~ g * z + index(x1 + center(x2) + w.shift(), by=h)"
    frame.loc[9, "x1"] = np.nan
    options = {"subset": frame.index > 2, "weights": "w"}
    design = build(formula, frame, **options)
    for unwanted in (frame.g == "a", frame.k == 1):
        design = design.without_rows(read_labels(design, unwanted, "drop"))
        frame.loc[unwanted, "y"] = np.nan
        expected = build(formula, frame, **options)
        assert_same(design, expected)
        assert design.n_dropped == expected.n_dropped
        assert (
            read_labels(design, "k", "groups").tolist()
            == frame.k[expected.labels].tolist()
        )


def test_with_terms(build, assert_same, frame):
    frame.loc[9, "x2"] = np.nan
    design = build("y ~ z + g + index(x2 + center(x1) + w, by=h)", frame)
    smaller = design.with_terms({"g", "w", "center(x1)"})
    assert smaller.formula == "y ~ linear(g) + index(center(x1) + w, by=h)"
    clean = frame.dropna()
    assert_same(smaller, build(smaller.formula, clean))
    encoded = smaller.encode(clean[["g", "h", "w", "x1"]], {})
    np.testing.assert_array_equal(encoded.exog, smaller.exog)
    fewer = smaller.without_rows(clean.k == 1)
    assert_same(fewer, build(smaller.formula, clean[clean.k > 1]))
