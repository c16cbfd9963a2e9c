import datetime
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from plsim._inputs import read_labels
from plsim._saving.design import design_from, design_state


def written(design):
    """Return the state as strict JSON, and the arrays taken out of it."""
    arrays = []

    def set_aside(array):
        assert isinstance(array, np.ndarray)
        assert array.dtype != object
        arrays.append(array.copy())
        return {"@": len(arrays) - 1}

    return json.dumps(design_state(design), default=set_aside, allow_nan=False), arrays


def reloaded(design):
    text, arrays = written(design)
    state = json.loads(text, object_hook=lambda d: arrays[d["@"]] if "@" in d else d)
    return design_from(state)


FORMULA = (
    "y ~ C(g, Sum) * z + pd.cut(w, edges) + k.map(scores)"
    " + index(x1 + standardize(log(w)) + cr(x2, knots=knots) + I(z - z.max()), by=flag)"
)
ENV = {
    "edges": (0, 2, np.inf),
    "scores": {1: 0.5, 2: 3, 3: 4},
    "log": np.log,
    "knots": np.array([-1.0, 2.0]),
}


def test_round_trip(build, assert_same, frame):
    frame.loc[4, "x1"] = np.nan
    design = build(FORMULA, frame, env=ENV, subset=frame.index > 1, exposure="w")
    loaded = reloaded(reloaded(design))
    assert_same(loaded, design)
    for name in ("formula", "endog_name", "group_name", "n_dropped"):
        assert getattr(loaded, name) == getattr(design, name)
    shadows = dict.fromkeys(["standardize", "log", "knots", "pd"], print)
    new = loaded.encode(frame.iloc[5:9], shadows)
    np.testing.assert_allclose(new.exog, design.exog[2:6])
    np.testing.assert_equal(new.extras, {"exposure": frame.w[5:9].to_numpy()})
    for given in (frame.k, frame.k.to_numpy()):
        assert (
            read_labels(loaded, given, "groups").tolist()
            == frame.k[design.labels].tolist()
        )
    with pytest.raises(ValueError, match="Pass an array"):
        read_labels(loaded, "k", "groups")


def test_another_process(build, frame):
    design = build(FORMULA, frame, env=ENV)
    script = (
        "import pickle, sys; state, new = pickle.load(sys.stdin.buffer);"
        "from plsim._saving.design import design_from;"
        "print(design_from(state).encode(new, {}).exog.tolist())"
    )
    given = pickle.dumps((design_state(design), frame.iloc[:2]))
    printed = subprocess.check_output([sys.executable, "-c", script], input=given)
    np.testing.assert_allclose(json.loads(printed), design.exog[:2])


def test_the_users_function_is_looked_up_again(build, frame):
    env = {"half": lambda x: x / 2}
    design = build("y ~ index(half(x1))", frame, env=env)
    loaded = reloaded(design)
    np.testing.assert_array_equal(loaded.encode(frame, env).exog, design.exog)
    with pytest.raises(ValueError, match="Define or import half"):
        loaded.encode(frame, {})


def test_loading_evaluates_nothing(build, frame, capsys):
    state = design_state(build("y ~ index(np.abs(x1))", frame))
    state["encoder"]["factors"][0]["code"] = "x1.info()"
    assert design_from(state).names == ("np.abs(x1)",)
    assert capsys.readouterr().out == ""


def test_only_the_design_and_its_variables_are_stored(build, frame):
    design = build("y ~ index(x1 + center(x2))", frame.assign(private="secret"))
    text, arrays = written(design)
    assert "private" not in text
    assert sum(array.size for array in arrays) == 4 * 60  # x2 beside center(x2)


DAYS = pd.date_range("2020-03-01", periods=60, name="day")
HOUR_EAST = datetime.timezone(datetime.timedelta(hours=1))


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(5, 125, 2),
        pd.Index(np.arange(60) // 2, name=3),
        pd.Index(np.arange(60) / 2),
        pd.Index([f"é{i}" for i in range(60)], name="who"),
        pd.Index(["a", None] * 30),
        pd.Index([1, None] * 30, dtype="Int64"),
        pd.Index([1, "a", (2, "b")] * 20),
        pd.Index(DAYS.date),
        DAYS,
        DAYS.tz_localize("Europe/Paris"),
        DAYS.tz_localize(HOUR_EAST),
        DAYS - DAYS[0],
        pd.period_range("1990Q1", periods=60, freq="Q-MAR"),
        pd.period_range("1500", periods=60, freq="Y"),
        pd.interval_range(0, 60),
        pd.CategoricalIndex(list("pq") * 30, categories=list("qrp"), ordered=True),
        pd.MultiIndex.from_product([list("pqr"), DAYS[:20]], names=["firm", None]),
    ],
)
@pytest.mark.parametrize("gap", [False, True])
def test_row_labels(build, frame, labels, gap):
    frame.loc[3, "y"] = np.nan if gap else 0
    design = build("y ~ index(x1)", frame.set_axis(labels))
    pd.testing.assert_index_equal(reloaded(design).labels, design.labels)


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state.pop("rows"),
        lambda state: state.update(exog=state["exog"][:5]),
        lambda state: state.update(n_index=9),
        lambda state: state.update(groups=state["groups"] + 7),
        lambda state: state["encoder"].update(codings=[]),
        lambda state: state.update(terms=[["x1", 10**12, False]]),
    ],
)
def test_damage_is_named(build, frame, damage):
    state = design_state(build("y ~ index(x1, by=g)", frame))
    damage(state)
    with pytest.raises(ValueError, match="damaged"):
        design_from(state)
