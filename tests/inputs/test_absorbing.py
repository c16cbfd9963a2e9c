"""What ``absorb()`` makes of crossings and slopes."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

from plsim import PLSIM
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


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(240), 4)
    data = pd.DataFrame(rng.normal(size=(240, 3)), columns=["x", "z", "e"])
    return data.assign(
        unit=unit,
        t=t,
        season=np.array(list("abcd"))[t],
        exposed=unit % 2,
        size=rng.uniform(1, 2, 60)[unit],
        g=np.array(list("uvw"))[unit % 3],
        h=rng.choice(list("pq"), 240),
        after=(t > 1) * 1,
        age=t + unit % 7,
        y=data.x + unit % 2 * (t > 1) + data.e,
    )


@pytest.mark.parametrize(
    ("terms", "written_out"),
    [
        ("exposed:C(t)", "exposed*C(t)"),
        ("exposed*C(t)", "exposed*C(t)"),
        ("size:C(t, Treatment(2))", "size*C(t, Treatment(2))"),
        ("exposed:season", "exposed*season"),
        ("C(g):C(t)", "C(g)*C(t)"),
        ("exposed*after", "exposed*after"),
        ("exposed*g*after", "exposed*g*after"),
        ("h:C(t)", "C(t) + h:C(t)"),
        ("z:C(t)", "z:C(t)"),
    ],
)
def test_interactions_are_coded_against_what_is_absorbed(
    panel, build, terms, written_out
):
    design = build(f"y ~ {terms} + index(x) + absorb(unit + t)", panel)
    full = patsy.dmatrix(written_out, panel, return_type="dataframe")
    varies = [full.groupby(panel[x]).nunique().max() > 1 for x in ("unit", "t")]
    expected = full.loc[:, varies[0] & varies[1]]
    assert set(design.names[1:]) == set(expected)
    for each in design, design_from(design_state(design)):
        assert_array_equal(
            each.encode(panel, {}).exog[:, 1:], full[[*design.names[1:]]]
        )


def test_an_absorbed_modifier_has_no_main_effect(panel, build):
    design = build("y ~ exposed * index(x + z) + absorb(unit)", panel)
    assert design.coefficient_names == ("x", "z", "exposed:x", "exposed:z")


def test_interactions_are_coded_against_absorbed_slopes(panel, build):
    design = build("y ~ h*t + index(x) + absorb(unit[t])", panel)
    assert design.names == ("x", "h[T.q]", "h[T.q]:t")


@pytest.mark.parametrize("method", ["profile", "spline"])
def test_an_event_study_is_that_with_dummies(panel, method):
    data = panel.drop([1, 2, 3])  # leaves a singleton
    model = PLSIM.from_formula("y ~ exposed*C(t) + index(x) + absorb(unit + t)", data)
    by_hand = " + ".join(f"I(exposed * (t == {k}))" for k in (1, 2, 3))
    expected = smf.ols(f"y ~ {by_hand} + x + C(unit) + C(t)", data).fit().params
    found = model.fit(method, bandwidth=np.inf).params
    assert_allclose(found.filter(like="exposed"), expected.filter(like="exposed"), 1e-5)
