"""Ratios, curves against a reference, and the summaries of large models."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import plsim

FAMILIES, LINKS = sm.families, sm.families.links
ONE_UNIT = {"z": 0}, {"z": 1}


@pytest.fixture(scope="module")
def df():
    rng = np.random.default_rng(26)
    data = pd.DataFrame(rng.normal(size=(500, 3)), columns=["x1", "x2", "z"])
    data["treated"], data["firm"] = rng.integers(2, size=500), np.arange(500) % 50
    data["arm"] = rng.choice(["a", "b", "c"], 500)
    eta = 0.5 * data.x1 + 0.3 * data.x2 + 0.4 * data.z + 0.5 * data.treated
    latent = eta + rng.logistic(size=500)
    return data.assign(
        y=eta + 5 + rng.normal(size=500),
        ill=1 * (latent > 0),
        grade=np.digitize(latent, [-1, 1]),
        count=rng.poisson(np.exp(eta) * rng.gamma(3, 1 / 3, 500)),
        time=rng.exponential(np.exp(-eta)),
    )


def straight(df, response, model=plsim.GPLSIM, more="", **options):
    formula = f"{response} ~ z + treated{more} + index(x1 + x2)"
    return model.from_formula(formula, df, **options).fit(
        bandwidth=np.inf, cov_type="HC0"
    )


@pytest.fixture(scope="module")
def risk(df):
    formula = "ill ~ z + arm + treated + treated:z + index(x1 + x2)"
    model = plsim.GPLSIM.from_formula(formula, df, family=FAMILIES.Binomial())
    return model.fit("spline", cov_type="cluster", cov_kwds={"groups": df.firm})


@pytest.fixture
def drawn():
    """Give a figure's places, and the estimate and limits of its first curve."""
    pyplot = pytest.importorskip("matplotlib.pyplot")

    def read(figure):
        x, y = figure.axes[0].lines[0].get_data()
        edge = figure.axes[0].collections[0].get_paths()[0].vertices
        ends = [edge[edge[:, 0] == place, 1] for place in x]
        return x, np.column_stack([y, [(own.min(), own.max()) for own in ends]])

    yield read
    pyplot.close("all")


def numbers(table):
    return np.column_stack([table.params, table.conf_int()])


def row_of(summary, name):
    rows = (row for table in summary.tables for row in table.data)
    return next(row for row in rows if row[0] == name)


@pytest.mark.parametrize(
    ("response", "family", "ratio", "name"),
    [
        ("ill", FAMILIES.Binomial(), "odds", "Odds Ratio"),
        ("count", FAMILIES.Poisson(), True, "Rate Ratio"),
    ],
)
def test_straight_ratios_are_the_glms(df, response, family, ratio, name):
    res = straight(df, response, family=family)
    glm = smf.glm(f"{response} ~ z + treated + x1 + x2", df, family=family)
    glm = glm.fit(cov_type="HC0")
    expected = np.exp(np.column_stack([glm.params, glm.conf_int()]))
    for j, variable in enumerate(["z", "treated", "x1"], 1):
        table = res.get_contrast({variable: 0}, {variable: 1}, ratio=ratio)
        assert_allclose(numbers(table)[0], expected[j], rtol=1e-4)
        assert_allclose(table.pvalues, glm.pvalues[variable], rtol=1e-2)
    assert name in str(table)
    summary = res.summary(eform=True)
    assert row_of(summary, "Linear")[1] == name
    shown = np.array(row_of(summary, "z")[1:], float)
    assert_allclose(shown[[0, 4, 5]], expected[1], atol=6e-4)
    assert row_of(summary, "x1") == row_of(res.summary(), "x1")
    steps = df[["x1", "x2"]].quantile([0.25, 0.75]).diff().iloc[1]
    joint = res.joint_effect(ratio=ratio).params
    assert_allclose(joint, np.exp(steps @ glm.params[-2:]), rtol=1e-2)


@pytest.mark.parametrize(
    ("response", "model", "options", "ratio", "name"),
    [
        ("time", plsim.CoxPLSIM, {}, True, "hazard ratio"),
        ("grade", plsim.OrderedPLSIM, {"distr": "logit"}, "odds", "odds ratio"),
        ("count", plsim.NegativeBinomialPLSIM, {}, True, "rate ratio"),
    ],
)
def test_other_outcomes_have_their_ratios(
    df, drawn, response, model, options, ratio, name
):
    res = straight(df, response, model, **options)
    table = res.get_contrast(*ONE_UNIT, ratio=ratio)
    expected = np.exp([res.params["z"], *res.conf_int().loc["z"]])
    assert_allclose(numbers(table)[0], expected, rtol=1e-5)
    assert name.title() in str(table)
    assert f"as {name}s" in res.summary(eform=True).extra_txt
    x, curve = drawn(res.plot_joint_effect(ratio=ratio))
    assert_allclose(curve, numbers(res.joint_effect(0.5, x, ratio=ratio)))


def test_a_probits_odds_ratio_averages_the_log_odds(df):
    family = FAMILIES.Binomial(LINKS.Probit())
    res = straight(df, "ill", family=family)
    glm = smf.glm("ill ~ z + treated + x1 + x2", df, family=family).fit(cov_type="HC0")
    rows = glm.model.exog[:50]

    def log_ratio(params):
        ends = (np.where(np.arange(5) == 1, z, rows) @ params for z in (0, 1))
        before, after = (LINKS.Logit()(family.link.inverse(x)).mean() for x in ends)
        return after - before

    table = res.get_contrast(*ONE_UNIT, ratio="odds", data=df[:50])
    slope = sm.tools.numdiff.approx_fprime(glm.params.to_numpy(), log_ratio)
    assert_allclose(np.log(table.params), log_ratio(glm.params), rtol=1e-4)
    error = np.sqrt(slope @ glm.cov_params() @ slope)
    assert_allclose(table.bse / table.params, error, rtol=0.02)


def test_an_odds_ratio_survives_the_separation_of_another_column(df):
    data = df.assign(sure=1 * ((df.ill == 1) & (df.firm == 0)))
    with pytest.warns(plsim.exceptions.PlsimWarning):
        res = straight(data, "ill", more=" + sure", family=FAMILIES.Binomial())
    table = res.get_contrast(*ONE_UNIT, ratio="odds")
    assert_allclose(table.params, np.exp(res.params["z"]))
    assert res.get_contrast({"sure": 0}, {"sure": 1}, ratio="odds").params.isna().all()


@pytest.mark.parametrize("ratio", [False, True, "odds"])
def test_a_list_gives_a_row_for_each_value(risk, ratio):
    table = risk.get_contrast({"x1": 0}, {"x1": [-1, 0, 1.5]}, ratio=ratio)
    assert [name[name.index("(") :] for name in table.params.index] == [
        "(x1=-1)",
        "(x1=0)",
        "(x1=1.5)",
    ]
    single = risk.get_contrast({"x1": 0}, {"x1": 1.5}, ratio=ratio)
    assert_allclose(table.summary_frame().iloc[2], single.summary_frame().iloc[0])
    for own in table, pickle.loads(pickle.dumps(table)):
        assert (numbers(own)[1] == bool(ratio)).all()
        assert own.bse.iloc[1] == 0
        assert own.pvalues.isna().tolist() == [False, True, False]
    assert "rests on one" not in str(table)


def test_joint_effects_run_both_ways_from_the_reference(risk):
    table = risk.joint_effect(0.5, np.arange(0.2, 0.8, 0.1))
    assert table.params["contrast (quantile=0.5)"] == 0
    below = risk.joint_effect(0.2, 0.5)
    assert_allclose(numbers(table)[0], -numbers(below)[0, [0, 2, 1]])


def test_a_list_as_long_as_the_data_is_a_column(risk, df):
    with pytest.warns(plsim.exceptions.PlsimWarning, match="as long as the data"):
        table = risk.get_contrast({}, {"x1": [0, 1, 2]}, data=df[:3])
    assert list(table.params.index) == ["contrast"]


@pytest.mark.parametrize("ratio", [False, "odds"])
def test_plots_agree_with_their_tables(risk, drawn, ratio):
    risk.save(file := io.BytesIO())
    file.seek(0)
    x, curve = drawn(plsim.load(file).plot_effect("x1", reference=0.3, ratio=ratio))
    table = risk.get_contrast({"x1": 0.3}, {"x1": x}, ratio=ratio)
    assert_allclose(curve, numbers(table), atol=1e-10)
    assert (curve[x == 0.3] == bool(ratio)).sum() == 3
    grid = {"z": [-1, 0, 1]}
    x, curve = drawn(risk.plot_effect("treated", at=grid, ratio=ratio))
    table = risk.get_contrast(
        {"treated": 0, **grid}, {"treated": 1, **grid}, ratio=ratio
    )
    assert list(x) == grid["z"]
    assert_allclose(curve, numbers(table))


def test_at_chooses_the_axis_and_the_curves(risk, drawn):
    def layout(*args, **options):
        ax = risk.plot_effect(*args, **options).axes[0]
        texts = ax.get_legend().get_texts() if ax.get_legend() else []
        return ax.get_xlabel(), [text.get_text() for text in texts]

    assert layout("x1", at={"z": [0, 1], "x1": [0, 1]}) == ("x1", ["z=0", "z=1"])
    assert layout("arm", reference="b", at={"z": [0, 1]}) == ("z", ["arm=a", "arm=c"])
    assert layout("treated", at="arm", ratio=True) == ("arm", [])
    assert layout("arm", ratio=True, at={"z": 0}) == ("arm", [])
    x, curve = drawn(risk.plot_effect("x1", at={"z": np.linspace(1, -1, 6)}))
    assert_allclose(curve, numbers(risk.get_effects("x1", at={"z": x})))


def test_what_has_no_meaning_is_refused(df, risk):
    plain = straight(df, "y", plsim.PLSIM)
    ordered, cox = (
        straight(df, "grade", plsim.OrderedPLSIM),
        straight(df, "time", plsim.CoxPLSIM),
    )
    for call, message in [
        (lambda: plain.get_contrast(*ONE_UNIT, ratio="odds"), "needs a binary"),
        (lambda: ordered.joint_effect(ratio="odds"), "distr='logit'"),
        (lambda: cox.plot_effect("z", ratio="odds"), "no odds ratios"),
        (lambda: plain.summary(eform=True), "no ratio of anything"),
        (lambda: ordered.summary(eform=True), "no ratio of anything"),
        (lambda: risk.joint_effect(ratio="risk"), "or 'odds'"),
        (lambda: risk.joint_effect(0.5, [0.2, 0.2]), "distinct"),
        (lambda: risk.get_contrast({"z": [0, 1]}, {"z": 2}), "a is the reference"),
        (lambda: risk.get_contrast({}, {"z": []}), "one value, or several"),
        (lambda: risk.plot_effect("arm", reference="d"), "one of the levels"),
        (lambda: risk.plot_effect("z", at={"z": 1}), "cannot fix z"),
        (lambda: risk.plot_effect("z", at="x1", ratio=True), "has a slope"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_small_coefficients_keep_their_digits(df):
    for scale in 1e2, 1e5:
        res = straight(df.assign(z=scale * df.z), "count", family=FAMILIES.Poisson())
        truth = np.array([res.params["z"], *res.conf_int().loc["z"]])
        for eform in False, True:
            cells = np.array(row_of(res.summary(eform=eform), "z")[1:], float)[
                [0, 4, 5]
            ]
            shown = np.log(cells) if eform else cells
            assert_allclose(shown, truth, atol=res.bse["z"] / 10)


def test_a_long_spline_is_folded(df):
    term = "bs(w, df=30)"
    data = df.assign(w=np.arange(500.0))
    res = straight(data, "y", plsim.PLSIM, f" + {term} + C(firm)")
    summary, tests = res.summary(), res.wald_test_terms().table
    assert row_of(summary, term)[1:5] == [
        "(30 cols)",
        "",
        "",
        f"{tests.pvalue[term]:.3f}",
    ]
    assert row_of(summary, "C(firm)[T.24]") == row_of(
        res.summary(full=True), "C(firm)[T.24]"
    )
    for text in str(summary), summary.as_html(), summary.as_csv():
        assert f"{term}[" not in text
    assert str(res.summary(full=True)).count(f"{term}[") == 30


def test_a_note_does_not_list_every_quantile():
    names = [f"x{j}" for j in range(8)]
    data = pd.DataFrame(
        np.random.default_rng(1).normal(size=(200, 9)), None, [*names, "y"]
    )
    model = plsim.PLSIM.from_formula(
        f"y ~ index({'+'.join(names)})", data.eval("y = y + x0")
    )
    note = model.fit(bandwidth=np.inf).joint_effect().summary().extra_txt
    assert "x0, x1, x2 and 5 more variables at the 0.75 quantile" in note
