"""What ``absorb()`` makes of crossings and slopes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from plsim._saving.design import design_from, design_state
from plsim._saving.migrations import MIGRATIONS


@pytest.mark.parametrize("groups", [["k", "flag"], ["g", "h"], ["g", "k", "h"]])
def test_a_caret_crosses_variables(frame, build, groups):
    name = "^".join(groups)
    effects = build(f"y ~ index(x1) + absorb({name})", frame).fixed_effects
    assert effects.names == (name,)
    assert_array_equal(effects.codes[:, 0], frame.groupby(groups).ngroup())


@pytest.mark.parametrize(
    ("inside", "names", "bases"),
    [
        ("g[z]", "g g[z]", (0, 0)),
        ("g[z, w] + h", "g h g[z] g[w]", (0, 1, 0, 0)),
        ("h + g^k[z]", "h g^k g^k[z]", (0, 1, 1)),
        ("g:k[z] + k^g", "g:k g:k[z]", (0, 0)),
        ("g + g[[z]] + g[z]", "g g[z]", (0, 0)),
        ("C(k)[np.log(w)]", "C(k) C(k)[np.log(w)]", (0, 0)),
        ("g.str[0] + halves[k]", "g.str[0] halves[k]", (0, 1)),
    ],
)
def test_slopes_follow_the_levels(frame, build, inside, names, bases):
    env = {"halves": np.array([0, 0, 1, 1])}
    effects = build(f"y ~ index(x1) + absorb({inside})", frame, env=env).fixed_effects
    assert (effects.names, effects.bases) == (tuple(names.split()), bases)
    assert_array_equal(effects.codes, effects.codes[:, list(bases)])
    assert (effects.multipliers is None) == (len(set(bases)) == len(bases))


def test_new_rows_and_saved_designs_have_the_slopes(frame, build):
    frame.loc[3, "z"] = np.nan
    design = build("y ~ index(x1) + absorb(h + g[z])", frame)
    expected = frame.assign(one=1.0)[["one", "one", "z"]].drop(3)
    for each in design, design_from(design_state(design)):
        assert_array_equal(each.fixed_effects.multipliers, expected)
        rows = each.encode(frame, {})
        assert np.isnan(rows.exog[3]).all()
        assert_array_equal(np.delete(rows.multipliers, 3, axis=0), expected)
        assert_array_equal(np.delete(rows.levels, 3, axis=0), design.effect_codes)
    fewer = design.without_rows(np.arange(59) < 9)
    assert_array_equal(fewer.fixed_effects.multipliers, expected[9:])


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        ("g[h]", r"h, in absorb\(g\[h\]\), must hold numbers"),
        ("g[day]", "dates"),
        ("g[C(k)]", "one column of numbers"),
        ("g[bs(z, 4)]", "one column of numbers"),
        ("g[[z]]", r"no slopes without their levels, as in g\[\[z\]\]"),
        ("g[z + w]", "commas"),
        ("g[y]", "both the response"),
        ("k^2", "not a power"),
    ],
)
def test_what_cannot_be_a_slope(frame, build, inside, message):
    frame["day"] = pd.date_range("2020", periods=len(frame))
    with pytest.raises((TypeError, ValueError), match=message):
        build(f"y ~ index(x1) + absorb({inside})", frame)


def test_levels_that_their_own_slopes_fit_perfectly_are_singletons(frame, build):
    # Two rows at one value have only their level to fit them.
    data = frame[:10].assign(firm=list("abbccdddee"), t=[1, 1, 2, 3, 3, 1, 2, 3, 1, 2])
    counts = np.array([1.0] * 9 + [2])
    for slopes, dropped in ("t", "abb"), ("t, I(t**2)", "abbddd"):
        effects = build(f"y ~ index(x1) + absorb(firm[{slopes}])", data).fixed_effects
        assert "".join(data.firm[effects.uninformative(counts, [])[0]]) == dropped


def test_an_old_file_keeps_its_exclusive_or(frame, build):
    frame["j"] = np.arange(len(frame)) % 4
    state = design_state(build("y ~ index(x1) + absorb(I(k ^ j))", frame))
    state["encoder"]["absorb"] = [["k ^ j"]]
    state["encoder"]["absorbed"][0]["code"] = "k ^ j"
    old = design_from(MIGRATIONS[3]({"design": state})["design"])
    assert_array_equal(old.encode(frame, {}).levels[:, 0], frame.k ^ frame.j)
