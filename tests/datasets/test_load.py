import re
from importlib.resources import files

import pandas as pd
import pytest

from plsim.datasets import describe, load

SHAPES = {
    "adult": (30162, 15),
    "airquality": (153, 6),
    "boston": (506, 14),
    "kyphosis": (81, 4),
    "la_pollution": (508, 13),
    "mroz": (753, 22),
    "rotterdam": (2982, 15),
    "wage1": (526, 24),
    "wagepan": (4360, 14),
}
MISSING = {
    "airquality": {"ozone": 37, "solar_r": 7},
    "mroz": {"wage": 325, "lwage": 325},
}


@pytest.mark.parametrize("name", SHAPES)
def test_shape_names_and_gaps(name):
    data = load(name)
    assert data.shape == SHAPES[name]
    assert data.index.equals(pd.RangeIndex(len(data)))
    assert all(column.isidentifier() and column.islower() for column in data)
    gaps = data.isna().sum()
    assert gaps[gaps > 0].to_dict() == MISSING.get(name, {})


@pytest.mark.parametrize(
    ("name", "column", "first", "mean"),
    [
        ("adult", "age", 39, 38.44),
        ("airquality", "ozone", 41, 42.13),
        ("boston", "medv", 24, 22.53),
        ("boston", "lstat", 4.98, 12.65),
        ("kyphosis", "age", 71, 83.65),
        ("la_pollution", "cmort", 97.85, 88.70),
        ("mroz", "hours", 1610, 740.58),
        ("rotterdam", "age", 74, 55.06),
        ("wage1", "wage", 3.1, 5.90),
        ("wagepan", "hours", 2672, 2191.26),
    ],
)
def test_known_values(name, column, first, mean):
    values = load(name)[column]
    assert values[0] == pytest.approx(first)
    assert values.mean() == pytest.approx(mean, abs=0.005)


def test_text_columns_stay_text():
    assert load("kyphosis")["kyphosis"].value_counts()["present"] == 17
    adult = load("adult")
    assert adult["income"].value_counts().to_dict() == {"<=50K": 22654, ">50K": 7508}
    for column in adult.select_dtypes(exclude="number"):
        assert all(text == text.strip() != "?" for text in adult[column].unique())


def test_weeks_are_consecutive():
    data = load("la_pollution")
    assert (52 * (data["year"] - 1970) + data["week"]).tolist() == list(range(1, 509))


def test_each_call_returns_a_new_table():
    changed = load("boston")
    changed.loc[0, "medv"] = -1.0
    assert load("boston").loc[0, "medv"] == 24


@pytest.mark.parametrize("name", SHAPES)
def test_description_has_every_column_and_the_credits(name):
    text = describe(name)
    assert text.startswith(f"{name}: ")
    assert re.findall(r"^``(\w+)``  ", text, flags=re.M) == list(load(name))
    assert {"Collected by", "Cite", "Copied from", "Terms"} <= set(text.splitlines())


def test_every_shipped_table_is_tested():
    shipped = [file.name for file in files("plsim._data").iterdir()]
    assert {name.split(".")[0] for name in shipped if ".csv" in name} == set(SHAPES)


@pytest.mark.parametrize("function", [load, describe])
@pytest.mark.parametrize("name", ["iris", "boston.csv", None])
def test_unknown_name_lists_the_names(function, name):
    with pytest.raises(ValueError, match=", ".join(map(repr, SHAPES))):
        function(name)


def test_near_miss_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'boston'"):
        load("Boston")
