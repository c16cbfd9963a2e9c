import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest

from plsim._inputs import Term, caller_namespace, limits
from plsim._saving.design import design_from, design_state

TERMS = [
    "x1 + np.log(w) + x1:x2 + I(x1**2) + Q('z')",
    "g + flag + C(k) + I(x1 > 0)",
    "C(g, Treatment('b')) + C(k, Poly) + C(h, Sum)",
    "C(g, Helmert) + C(k, Diff()) + C(h, levels=['v', 'u'])",
    "C(g, [[1, 0], [0, 2], [3, 3]]) + C(C(h), contrast=Sum)",
    "g * h * x1",
    "g:h",
    "x1:g + h / x2",
    "(g + h + x1)**2",
    "bs(x1, df=5) + cr(x2, df=4, constraints='center') + cc(z, df=3)",
    "bs(x1, df=4):g + bs(x2, 3):cr(z, df=3)",
    "bs(x1, knots=np.quantile(x1, [0.3, 0.6]), degree=2)",
    "te(cr(x1, df=3), cc(x2, df=3))",
    "center(x1) + standardize(x2, ddof=1) + scale(np.exp(center(w)), center=False)",
    "I(x1 - x1.mean()) + I(x2 / np.std(x2)) + I(g == 'a') + g.str.upper():z",
    "pd.cut(x1, [-11, 0, 3, 11]) + C(np.floor(w)) + np.where(flag, x1, x2)",
    "np.column_stack([x1, x2]) + np.c_[z, w]:h",
]


@pytest.mark.parametrize("terms", TERMS)
def test_names_and_values_are_patsys(build, frame, terms):
    expected = patsy.dmatrix(terms, frame, return_type="dataframe").iloc[:, 1:]
    design = build(f"y ~ index({terms})", frame)
    assert sorted(design.names) == sorted(expected.columns)
    np.testing.assert_allclose(design.exog, expected[list(design.names)], atol=1e-12)


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("rows", [[7], [40, 2, 2, 11]])
def test_new_rows_are_coded_as_in_the_fit(build, frame, terms, rows):
    design = build(f"y ~ index({terms})", frame)
    for version in (design, design_from(design_state(design))):
        encoded = version.encode(frame.iloc[rows].drop(columns="y"), {})
        np.testing.assert_allclose(encoded.exog, design.exog[rows], atol=1e-12)
        assert encoded.labels.tolist() == rows


def test_written_order_and_terms(build, frame):
    design = build("y ~ z + C(h, Sum) + index(x2 + g + x1) + flag", frame)
    assert design.n_index == 4
    assert design.terms == (
        Term("x2", (0,), False),
        Term("g", (1, 2), True),
        Term("x1", (3,), False),
        Term("z", (4,), False),
        Term("C(h, Sum)", (5,), False),
        Term("flag", (6,), True),
    )
    assert design.exog.flags.f_contiguous
    assert not design.exog.flags.writeable


def test_the_two_parts_are_coded_together(build, frame):
    design = build("y ~ x1:h + index(x1 + x2)", frame)
    assert design.names == ("x1", "x2", "x1:h[T.v]")


@pytest.mark.parametrize(
    ("by", "levels"),
    [("g", ("a", "b", "c")), ("k", (1, 2, 3)), ("k > 1", (False, True))],
)
def test_by(build, frame, by, levels):
    design = build(f"y ~ index(x1 + x2, by={by})", frame)
    assert (design.group_name, design.group_levels) == (by, levels)
    assert np.array(levels)[design.groups].tolist() == frame.eval(by).tolist()
    assert design.encode(frame, {}).groups.tolist() == design.groups.tolist()


def test_by_absorbs_its_main_effect(build, frame):
    design = build("y ~ h:g + index(x1, by=g)", frame)
    assert design.names[1:] == ("h[T.v]:g[a]", "h[T.v]:g[b]", "h[T.v]:g[c]")
    with pytest.raises(ValueError, match="absorbs"):
        build("y ~ C(g) + index(x1, by=g)", frame)


def test_the_callers_variables(build, frame, assert_same):
    def double(x):
        return 2 * x

    trend, cut, column, scale, C = frame.z.to_numpy(), 2.0, "w", 3, 4
    formula = "y ~ C(g) + index(trend + I(x1 > cut) + double(Q(column)) + scale(x2))"
    design = build(formula, frame, env=caller_namespace())
    plain = build("y ~ C(g) + index(z + I(x1 > 2) + I(2 * w) + scale(x2))", frame)
    np.testing.assert_array_equal(design.exog, plain.exog)
    assert (cut, column, scale, C) == (2.0, "w", 3, 4)
    new = frame.assign(trend=trend)
    np.testing.assert_array_equal(design.encode(new, {}).exog, design.exog)
    with pytest.raises(ValueError, match="no column 'trend'"):
        design.encode(frame, {})


def test_caller_namespace_looks_up_the_stack():
    library = {"__name__": "plsim.part", "caller_namespace": caller_namespace}
    library_function = eval("lambda: caller_namespace()", library)
    marker = object()
    assert library_function()["marker"] is marker
    assert library_function()["TERMS"] is TERMS


def test_a_stateful_transform_of_the_users(build, frame):
    class FromLeast:
        def memorize_chunk(self, x):
            self.least = x.min()

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x - self.least

    env = {"lift": patsy.stateful_transform(FromLeast)}
    design = build("y ~ index(lift(x1))", frame, env=env)
    assert design.encode({"x1": 0}, {}).exog[0, 0] == -frame.x1.min()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x1 + x22", "no column 'x22'. Did you mean 'x2'"),
        ("np.log(id)", "no column 'id'"),
        ("np.log(max)", "no column 'max'"),
        ("log(w)", r"Write np\.log"),
        ("i(w, ref=-1)", r"write C\(x, Treatment"),
        ("Surv(w, w)", "give CoxPLSIM status="),
        ("x1 x2", r"Q\("),
        ("I(k ^ 2)", "not a power"),
        ("np.log(g)", "Column 'g' holds text"),
        ("np.log(k - 1)", r"np\.log\(k - 1\) has infinite"),
        ("center(np.log(k - 1))", "infinite"),
        ("np.diff(x1)", "59 values for 60 rows"),
        ("np.log(center(x1))", "Compute it as a column"),
        ("x1.apply(lambda v: v)", "lambda"),
        ("C(g, Treatment('q'))", "cannot be coded"),
        ("C(g, [[1], [2]])", "must fit the levels"),
        ("C(g, levels=['a', 'b'])", "level 'c'"),
        ("I(k > 0)", "is constant"),
        ("bs(x1, df=10**9)", "limit"),
        ("te(bs(x1, df=55), bs(x2, df=55))", "limit"),
        pytest.param("I(" + "x1 + " * 3000 + "x2)", "too deep", id="long"),
    ],
)
def test_bad_terms(build, frame, terms, message):
    with pytest.raises(ValueError, match=message):
        build(f"y ~ index({terms})", frame)


@pytest.fixture
def large():
    rows = np.arange(100_000)
    return pd.DataFrame({f"x{j}": np.sin(rows * (j + 1.0)) for j in range(13)})


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("C(id)", "100,000 levels"),
        ("C(id % 900):C(id % 700)", "columns or more"),
        ("C(id % 900) + C(id % 901) + C(id % 902)", "columns or more"),
        ("C(id % 900)", "100,000 rows by 899 columns"),
    ],
)
def test_limits_come_before_memory(build, large, monkeypatch, terms, message):
    monkeypatch.setattr(limits, "MAX_CELLS", 10**7 if "rows" in message else 10**9)
    data = {"y": large.x0, "id": large.index.to_numpy()}

    def refused():
        with pytest.raises(ValueError, match=message):
            build(f"y ~ index({terms})", data)

    assert peak_bytes(refused) < 30e6


def test_plain_columns_are_copied_once(build, large, monkeypatch):
    monkeypatch.setattr("plsim._inputs.reading.tables._CHEAP_TO_COPY", 0)
    large.iloc[5, 3] = np.nan
    formula = f"x0 ~ index({' + '.join(large.columns[1:])})"
    assert peak_bytes(lambda: build(formula, large)) < 1.5 * large.memory_usage().sum()
