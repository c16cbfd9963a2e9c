import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import statsmodels.formula.api as smf
from stargazer.stargazer import Stargazer
from statsmodels.genmod.families import Poisson
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import plsim


def test_the_text_has_the_layout_of_ols(any_results):
    summary = any_results.summary()
    assert isinstance(summary, Summary)
    tables, notes = summary.as_text().split("\n\nNotes:")
    assert {len(line) for line in tables.split("\n")} == {78}
    assert max(map(len, notes.split("\n"))) <= 78
    assert str(summary) == repr(summary) == summary.as_text()


def test_the_numbers_are_those_of_the_results(continuous):
    text = continuous.summary(alpha=0.1, title="Mine").as_text()
    assert text.split()[0] == "Mine"
    assert re.search(r"\[0.05 +0.95\]", text)
    shown = re.search(r"^x3 (.*)", text, re.MULTILINE)[1].split()
    columns = continuous.params, continuous.bse, continuous.tvalues, continuous.pvalues
    expected = [*(part["x3"] for part in columns), *continuous.conf_int(0.1).loc["x3"]]
    np.testing.assert_allclose(np.array(shown, float), expected, atol=5e-4)


def test_long_names_are_whole_and_aligned(survey):
    name = "a_column_with_a_name_that_goes_on_and_on_and_on"
    data = survey.rename(columns={"z": name})
    model = plsim.PLSIM.from_formula(f"y ~ {name} + index(x1 + x2, by=g)", data)
    summary = model.fit().summary()
    assert name in summary.as_text()
    lines = "\n".join(table.as_text() for table in summary.tables[1:]).split("\n")
    assert len(set(map(len, lines))) == 1


def test_groups_have_a_table(grouped, survey):
    cells = [
        line.split() for line in grouped.summary().tables[-1].as_text().split("\n")
    ]
    size, width = (survey.g == "b").sum(), grouped.bandwidth["b"]
    assert ["b", str(size), f"{width:.4g}"] in [row[:3] for row in cells]


def test_a_fixed_coefficient_has_no_test(continuous):
    text = continuous.model.fit(normalize="x1").summary().as_text()
    assert re.search(r"^x1 +1.0000 *$", text, re.MULTILINE)
    assert "nan" not in text


@pytest.fixture
def displays(hostile):
    with pytest.warns(plsim.exceptions.DerivedColumnWarning):
        margeff = hostile.get_margeff()
    return [
        hostile,
        hostile.summary(),
        hostile.summary().tables[2],
        margeff,
        hostile.wald_test_terms(),
        hostile.t_test("I(x1 < x2)[T.True] = 0"),
        hostile.wald_test("I(x1 < x2)[T.True] = 0"),
        hostile.bootstrap(3, seed=0),
    ]


def test_names_stay_text_in_html(hostile, displays):
    for display in displays:
        page = ElementTree.fromstring(f"<div>{display._repr_html_()}</div>")
        assert "I(x1 < x2)" in "".join(page.itertext())
        # A notebook reads mathematics between two delimiters in one run of text.
        assert all(re.fullmatch(r"[$\\]|[^$\\]*", run) for run in page.itertext())
    page = ElementTree.fromstring(f"<div>{hostile._repr_html_()}</div>")
    cells = {"".join(cell.itertext()) for cell in page.iter("th")}
    assert {"$5-$10", "<b>x</b>", "_50% ^{ \\(", "h[T.&]"} <= cells


def test_names_stay_text_in_latex(hostile):
    latex = hostile.summary().as_latex()
    assert r"\_50\% \textasciicircum{}\{ \textbackslash{}(" in latex
    bare = re.sub(r"\\[\\&%$#_{}]", "", latex)
    assert not set(bare) & set("%$#_^<>|~")
    assert bare.count("{") == bare.count("}")
    assert {line.count("&") for line in bare.split("\n")} == {0, 3, 6}


def test_latex_gets_no_ligature_or_control_character(continuous):
    latex = continuous.summary(title="a---b,,c''!`\x01\r-1").as_latex()
    assert "a-{}-{}-b,{},c'{}'!{}`  -1" in latex


def test_names_stay_whole_in_csv(hostile):
    rows = list(csv.reader(hostile.summary().as_csv().splitlines()))
    (row,) = [row for row in rows if row[:1] == ["I(x1 < x2)[T.True]"]]
    assert float(row[1]) == pytest.approx(hostile.params[row[0]], abs=5e-5)


@pytest.mark.parametrize("form", ["as_text", "as_csv", "as_html", "as_latex_tabular"])
def test_a_table_can_be_edited_as_in_statsmodels(continuous, form):
    table = continuous.summary().tables[1]
    table[1][0].data = "renamed"
    del table[3]
    text = getattr(table, form)()
    assert ("renamed" in text, "x2" in text, "x3" in text) == (True, True, False)


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("as_text", "x1 < x2"),
        ("as_csv", "x1 < x2"),
        ("as_html", "x1 &lt; x2"),
        ("as_latex_tabular", r"h{[}T.\&{]}"),
    ],
)
def test_a_table_takes_the_formatting_options_of_statsmodels(hostile, form, name):
    text = getattr(hostile.summary().tables[2], form)(data_fmts=["%s", "(%s)"])
    assert f"({hostile.params['z']:.4f})" in text
    assert name in text


def test_an_index_of_one_column(survey):
    results = plsim.PLSIM.from_formula("y ~ index(x1)", survey).fit()
    assert re.search(r"^x1 +1.0000 *$", results.summary().as_text(), re.MULTILINE)


def test_a_line_break_in_a_level_keeps_the_table(hostile):
    assert len(set(map(len, hostile.summary().tables[-1].as_text().split("\n")))) == 1


@pytest.mark.parametrize(
    "render",
    [
        lambda fits: summary_col(fits, float_format="%.3f", stars=True).as_text(),
        lambda fits: Stargazer(fits).render_html(),
        lambda fits: Stargazer(fits).render_latex(),
    ],
)
def test_beside_ols(survey, any_results, render):
    table = render([smf.ols("y ~ z + x1", survey).fit(), any_results])
    assert "Intercept" in table
    assert f"{any_results.params['x3']:.3f}" in table
    assert f"({any_results.bse['x3']:.3f})" in table


def test_repr_says_what_was_fitted(continuous):
    assert continuous.model.formula in repr(continuous)
    assert continuous.model.formula in repr(continuous.model)


def test_editing_a_series_changes_nothing(continuous):
    before = continuous.summary().as_text()
    for name in ("params", "bse", "resid", "fittedvalues", "index_values"):
        series = getattr(continuous, name)
        series[:], series.index.name = 0.0, "edited"
        assert getattr(continuous, name).index.name is None
    assert continuous.summary().as_text() == before


def test_large_totals_keep_their_digits(survey):
    model = plsim.GPLSIM.from_formula(
        "visits ~ index(x1 + x2)",
        survey.assign(copies=1000),
        family=Poisson(),
        freq_weights="copies",
    )
    results = model.fit(bandwidth=2)
    assert results.aic > 1e6
    assert f"{results.aic:.1f}" in results.summary().as_text()


def test_several_indices_keep_the_digits_of_large_totals(survey):
    data = survey.assign(y=survey.y * 1e60)
    results = plsim.PLMIM.from_formula("y ~ index(x1 + x2)", data, dim=1).fit()
    assert results.aic > 1e5
    assert f"{results.aic:.1f}" in results.summary().as_text()


def test_notes_on_the_score_test_and_a_straight_link(survey, continuous):
    data = survey.assign(x2=survey.x2 / 10, y=survey.x1 + survey.x2 + survey.w)
    text = (
        plsim.PLSIM.from_formula("y ~ index(x1 + x2)", data).fit().summary().extra_txt
    )
    for note in ("from the score test", "straight line"):
        assert note in text
    assert "straight line" not in continuous.summary().extra_txt


def test_the_note_on_effects_names_their_scale(counted):
    notes = counted.get_margeff(method="eydx").summary().extra_txt
    assert "on the log of the mean of visits" in notes
