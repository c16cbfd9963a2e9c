"""Untidy frames give the clean frame's design, or a message that names the cause."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from plsim._inputs import read_labels

FORMULA = "y ~ g + C(k) + flag + I(h == 'u') + index(x1 + np.log(w) + center(x2))"


def in_polars(frame):
    polars = pytest.importorskip("polars")
    return polars.DataFrame(
        frame.astype(object).where(frame.notna(), None).to_dict("list")
    )


def in_arrow(frame):
    return pytest.importorskip("pyarrow").Table.from_pandas(frame)


def arrow_backed(frame):
    return in_arrow(frame).to_pandas(types_mapper=pd.ArrowDtype)


def through_excel(frame):
    pytest.importorskip("openpyxl")
    file = io.BytesIO()
    frame.to_excel(file)
    return pd.read_excel(file)


FORMS = {
    "nullable": lambda frame: frame,
    "object": lambda frame: frame.astype(object),
    "narrow": lambda frame: frame.astype(
        {"x1": "Float32", "w": "float32", "k": "Int8"}
    ),
    "categorical": lambda frame: frame.astype({"g": "category", "k": "category"}),
    "polars": in_polars,
    "arrow": in_arrow,
    "arrow-backed": arrow_backed,
    "arrow dictionary": lambda frame: arrow_backed(frame.astype({"g": "category"})),
    "dict of lists": lambda frame: {name: frame[name].tolist() for name in frame},
    "dict of Series": lambda frame: dict(frame.items()),
    "records": lambda frame: frame.astype(object).to_records(index=False),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("gaps", [False, True])
def test_containers_and_dtypes(build, assert_same, frame, form, gaps):
    nullable = frame.convert_dtypes()
    holes = ["x1", "x2", "k", "flag", "g", "h"] if gaps else []
    for row, name in enumerate(holes):
        nullable.loc[row, name] = pd.NA
    data = FORMS[form](nullable)
    design = build(FORMULA, data)
    assert_same(design, build(FORMULA, frame.iloc[len(holes) :]))
    assert design.n_dropped == len(holes)
    encoded = design.encode(data, {}).exog
    assert np.isnan(encoded[: len(holes)]).all()
    np.testing.assert_array_equal(encoded[len(holes) :], design.exog)


def test_polars_enum_keeps_its_order(build, frame):
    polars = pytest.importorskip("polars")
    data = in_polars(frame).cast({"g": polars.Enum(["c", "q", "b", "a"])})
    assert build("y ~ index(g)", data).names == ("g[T.b]", "g[T.a]")


def typeset(number):
    return str(number).replace("-", "\N{MINUS SIGN}")


@pytest.mark.parametrize("spell", [float, Decimal, str, " {} ".format, typeset])
def test_numbers_held_as_objects(build, assert_same, frame, spell):
    spelled = {name: frame[name].map(spell).astype(object) for name in ("y", "x1", "w")}
    assert_same(build(FORMULA, frame.assign(**spelled)), build(FORMULA, frame))


def test_digits_stay_text_where_they_are_labels(build, frame):
    frame["code"] = frame.g.map({"a": "01", "b": "1", "c": "2+"})
    design = build("y ~ C(code) + index(I(code == '01'))", frame)
    assert design.names[1:] == ("C(code)[T.1]", "C(code)[T.2+]")
    assert design.exog[:, 0].tolist() == (frame.g == "a").tolist()
    assert design.encode({"code": "1"}, {}).exog.tolist() == [[0, 1, 0]]


def test_integers_do_not_overflow(build, frame):
    data = frame.assign(small=(frame.k * 40).astype("int8"), big=frame.k * 10**6)
    design = build("y ~ index(I(small + small) + I(big**4))", data)
    np.testing.assert_allclose(design.exog.T, [frame.k * 80, frame.k**4 * 1e24])


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_meets_a_threshold(build, assert_same, frame, dtype):
    formula = "y ~ index(I(rate >= 0.7) + I(rate == 0.8) + rate.between(0.7, 0.8))"
    data = frame.assign(rate=(frame.k + 5) / 10)
    assert_same(build(formula, data.astype({"rate": dtype})), build(formula, data))


def test_extreme_units_lose_no_digits(build, frame):
    data = frame.assign(far=frame.x1 + 1e9, tiny=frame.x2 * 1e-9)
    design = build("y ~ index(far + tiny + standardize(far))", data)
    np.testing.assert_array_equal(design.exog[:, :2], data[["far", "tiny"]])
    scores = (frame.x1 - frame.x1.mean()) / frame.x1.std(ddof=0)
    np.testing.assert_allclose(design.exog[:, 2], scores, atol=1e-7)


def test_unused_levels(build, assert_same, frame):
    data = frame.assign(g=pd.Categorical(frame.g, ["none", "a", "b", "rare", "c"]))
    data.loc[0, ["g", "x1"]] = ["rare", np.nan]
    design = build(FORMULA, data)
    assert_same(design, build(FORMULA, frame.iloc[1:]))
    assert np.isnan(design.encode(data, {}).exog[0]).all()
    listed = build("y ~ index(C(g, levels=['q', 'c', 'b', 'a']))", frame)
    assert [name[-5:] for name in listed.names] == ["[T.b]", "[T.a]"]


@pytest.mark.parametrize(
    "name", ["index", "linear", "C", "Q", "I", "np", "center", "Sum", "_column0", "µ"]
)
def test_awkward_names(build, frame, name):
    formula = "y ~ C(g, Sum) + index({0} + np.log({0}) + center(Q('{0}')):I({0} > 2))"
    design = build(formula.format(name), frame.rename(columns={"w": name}))
    np.testing.assert_array_equal(design.exog, build(formula.format("w"), frame).exog)


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("weekly wage", "Q('weekly wage')"),
        ("salaire payé", "Q('salaire payé')"),
        ("paye\u0301", "payé"),
        ("50% ^{<b>", "Q('50% ^{<b>')"),
        ("class", "class"),
        (" pay\xa0", "pay"),
        ("\ufeffpay", "pay"),
        ("\xef\xbb\xbfpay", "pay"),
        (2020, "Q(2020)"),
        (2020, "Q('2020')"),
    ],
)
def test_unusual_column_names(build, frame, name, term):
    design = build(f"y ~ index({term})", frame.rename(columns={"w": name}))
    assert design.names == (term,)
    np.testing.assert_array_equal(design.exog[:, 0], frame.w)


def test_stray_spaces_and_blank_rows(build, assert_same, frame):
    lines = frame.drop(columns="flag").to_csv().splitlines()
    lines[1::2] = [line.replace(",", " , ") for line in lines[1::2]]
    lines[0] = lines[0].replace(",", ", ")
    lines += ["," * 8, ", " * 8]
    formula = "y ~ g + I(h == 'u') + index(x1 + np.log(w) + k)"
    design = build(formula, pd.read_csv(io.StringIO("\r\n".join(lines))))
    assert_same(design, build(formula, frame))
    assert design.n_dropped == 2


def test_excel(build, assert_same, frame):
    assert_same(build(FORMULA, through_excel(frame)), build(FORMULA, frame))


def test_stata(build, assert_same, frame):
    data = frame.astype({"g": "category", "k": "int8", "x1": "float32"})
    data.loc[0, "h"] = ""
    file = io.BytesIO()
    data.to_stata(file)
    formula = "y ~ g + h + C(k) + index(x1 + I(k**9))"
    design = build(formula, pd.read_stata(io.BytesIO(file.getvalue())))
    assert_same(design, build(formula, frame.iloc[1:]))


@pytest.mark.parametrize(
    ("write", "read", "message"),
    [
        ({"sep": ";"}, {}, "sep=';'"),
        ({"sep": "\t"}, {}, r"sep='\\t'"),
        ({"sep": ";", "decimal": ","}, {"sep": ";"}, "decimal=','"),
        ({}, {"encoding": "latin-1"}, "wrong encoding"),
        ({"encoding": "utf-16"}, {"encoding": "latin-1"}, "utf-16"),
        ({}, {"header": None}, "header was missed"),
    ],
)
def test_misread_files(build, frame, write, read, message):
    file = io.BytesIO()
    frame.rename(columns={"x1": "âge"}).to_csv(file, index=False, **write)
    with pytest.raises(ValueError, match=message):
        build("y ~ index(âge)", pd.read_csv(io.BytesIO(file.getvalue()), **read))


@pytest.mark.parametrize("junk", ["1,5", ".", "n/a", "12%", "$5"])
@pytest.mark.parametrize(
    "formula", ["y ~ index(x1)", "y ~ index(np.exp(x1))", "x1 ~ index(y)"]
)
def test_text_that_is_mostly_numbers(build, frame, junk, formula):
    frame["x1"] = frame.x1.astype(object).where(frame.index != 3, junk)
    with pytest.raises(ValueError, match="Column 'x1' is text") as caught:
        build(formula, frame)
    assert repr(junk) in str(caught.value)
    assert len(build(formula, frame, subset=frame.index != 3).endog) == 59


DAYS = pd.date_range("2020-01-01", periods=60)


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        DAYS.date,
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%d.%m.%Y"),
    ],
)
def test_dates_are_refused(build, frame, dates):
    with pytest.raises((TypeError, ValueError), match="Column 'day' holds dates"):
        build("y ~ index(x1 + day)", frame.assign(day=dates))


@pytest.mark.parametrize("term", ["center(day)", "standardize(day - day.min())"])
def test_new_dates_count_in_the_ticks_of_training(build, frame, term):
    design = build(f"y ~ index({term})", frame.assign(day=DAYS.as_unit("s")))
    encoded = design.encode(frame.assign(day=DAYS.as_unit("ns")), {})
    np.testing.assert_allclose(encoded.exog, design.exog)


def test_numbers_made_of_dates(build, frame):
    formula = "y ~ C(day.dt.month) + index(I((day - day.min()).dt.days))"
    design = build(formula, frame.assign(day=DAYS))
    assert design.exog[:, 0].tolist() == list(range(60))
    assert design.encode({"day": DAYS[40]}, {}).exog.tolist() == [[40, 1]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(x1=d.x1.where(d.k > 1, np.inf)), "'x1' has infinite"),
        (lambda d: d.assign(y=d.y.where(d.k > 1, -np.inf)), "y has infinite"),
        (lambda d: d.assign(x1=np.nan), "No rows are left.*'x1' is missing in 60"),
        (lambda d: d.iloc[:0], "no rows"),
        (lambda d: d.rename(columns={"z": "x1"}), "2 columns named 'x1'"),
        (lambda d: d.rename(columns={"x1": "x1 (kg)"}), r"Q\('x1 \(kg\)'\)"),
        (lambda d: d.assign(x1=d.x1 * 1j), "real numbers"),
        (lambda d: d.assign(x1=[[1]] * 60), "one number or label"),
        (lambda d: d.assign(y=d.g), "y must hold numbers"),
        (lambda d: {**d, "x1": [1, 2]}, "'x1' has 2 values"),
        (lambda d: {**d, "x1": d.x1[::-1]}, "row labels of column 'x1'"),
        (lambda d: d.to_numpy(), "must be a data frame"),
    ],
)
def test_bad_data(build, frame, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build("y ~ index(x1 + x2)", change(frame))


@pytest.mark.parametrize("as_dict", [False, True])
def test_data_and_design_are_independent(build, assert_same, frame, as_dict):
    original = frame.copy()
    data = {name: np.array(frame[name]) for name in frame} if as_dict else frame
    knots = [0.0]
    formula = FORMULA + " + bs(z, knots=knots)"
    design = build(formula, data, env={"knots": knots}, weights="w")
    pd.testing.assert_frame_equal(pd.DataFrame(data), original)
    for name in ("y", "x1", "x2", "z", "w", "k"):
        if as_dict:
            data[name][:] = 1
        else:
            data.loc[:, name] = 1
    knots.append(1.0)
    expected = build(formula, original, env={"knots": [0.0]}, weights="w")
    assert_same(design, expected)
    first = original.index < 5
    assert_same(design.without_rows(first), expected.without_rows(first))
    assert read_labels(design, "k", "groups").tolist() == original.k.tolist()
