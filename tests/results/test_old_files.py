"""Files of every format that was ever released still give their numbers."""

import dataclasses
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plsim
from plsim._saving import archive, fits
from plsim._saving import results as saved
from plsim._saving.archive import FORMAT_VERSION
from plsim._saving.keys import SavedKeys

FIXTURES = Path(__file__).parents[1] / "fixtures"


FILES = ["plsim.plsim", "gplsim.plsim", "gplsim.pickle", "plmim.plsim"]


@pytest.mark.parametrize(
    ("version", "name"),
    [
        (version, name)
        for version in range(1, FORMAT_VERSION + 1)
        for name in FILES
        + ["panel.plsim"] * (version > 1)
        + ["spline.plsim"] * (version > 2)
        + ["cox.plsim", "trends.plsim", "distributed.plsim"] * (version > 3)
    ],
)
def test_an_old_file(version, name):
    path = FIXTURES / f"format{version}" / name
    expected = json.loads(path.with_suffix(".json").read_text())
    with path.open("rb") as file:
        results = pickle.load(file) if path.suffix == ".pickle" else plsim.load(file)
    assert type(results) is getattr(plsim, expected["class"])
    assert list(results.params.index) == expected["names"]
    for key, values in expected["attributes"].items():
        found = getattr(results, key)
        # The index's p-values were Wald's in format 1. Before format 4 they left out
        # the leverage of fixed effects, and clusters had statsmodels' reference.
        dependent = results.cov_type != "HC3"
        if key == "pvalues" and (version == 1 or (version < 4 and dependent)):
            linear, use_t = results.linear_params.index, results.cov_type == "survey"
            found = [
                results.t_test(1.0 * (found.index == x), use_t).pvalue for x in linear
            ]
            found, values = np.ravel(found), values[len(values) - len(linear) :]
        tolerance = 1e-6 if key in ("pvalues", "curves") else 1e-8
        # A curve's p-value is one less a sum, so one of 1e-16 is a rounding error.
        assert_allclose(found, values, tolerance, 1e-15 * (key == "curves"))
    assert_allclose(results.predict(expected["data"]), expected["predictions"])
    assert expected["names"][0] in results.summary().as_text()


def keys(state, path=""):
    """Yield the path of every key in a state."""
    if isinstance(state, dict):
        for key, value in state.items():
            yield f"{path}/{key}"
            yield from keys(value, f"{path}/{key}")
    elif isinstance(state, list):
        for item in state:
            yield from keys(item, path)


@pytest.mark.parametrize(
    "name",
    ["plsim", "gplsim", "plmim", "panel", "spline", "cox", "trends", "distributed"],
)
def test_the_keys_are_those_of_the_current_format(name):
    path = FIXTURES / f"format{FORMAT_VERSION}" / f"{name}.plsim"
    plsim.load(path).save(again := io.BytesIO())
    assert set(keys(archive.read(again))) == set(keys(archive.read(path)))


def test_no_field_of_a_saved_record_is_forgotten():
    everything = (vars(saved) | vars(fits)).values()
    layouts = [x for x in everything if isinstance(x, SavedKeys)]
    fields = {x.record: {f.name for f in dataclasses.fields(x.record)} for x in layouts}
    unsaved = {
        name for x in layouts for name in fields[x.record] - {*x.fields.values()}
    }
    # These are records themselves, or are built again, or belong to splines.
    assert unsaved == {
        "contradicted",
        "axis",
        "sample",
        "coordinates",
        "options",
        "curves",
        "curve",
        "misspecification",
    }


@pytest.mark.parametrize(("version", "count"), [(1, 7), (2, 16)])
def test_pickled_tests_and_tables_of_earlier_releases(version, count):
    """Each pickle holds an object that a method returned, and what it printed."""
    pytest.importorskip("numpy._core", reason="NumPy 2 pickled the arrays in it")
    with (FIXTURES / f"format{version}" / "returned.pickle").open("rb") as file:
        pairs = pickle.load(file)
    assert len(pairs) == count
    for returned, printed in pairs:
        assert repr(returned) == printed
