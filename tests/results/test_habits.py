"""statsmodels' members: with a straight link, they give statsmodels' numbers."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial, Gamma, Poisson, links
from statsmodels.imputation import mice
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.outliers_influence import reset_ramsey
from twins import HUGE

import plsim
from plsim._results.habits import NOT_OFFERED
from plsim.exceptions import PlsimWarning

STRAIGHT = {"bandwidth": HUGE, "tol": 1e-8}


def agree(ours, theirs, names):
    for name in names.split():
        assert_allclose(
            getattr(ours, name), getattr(theirs, name), 1e-4, 1e-6, err_msg=name
        )


def test_members_of_least_squares(survey):
    ours = plsim.PLSIM.from_formula("y ~ z + index(x1 + x2)", survey, weights="w").fit(
        **STRAIGHT
    )
    theirs = smf.wls("y ~ x1 + x2 + z", survey, weights=survey.w).fit()
    agree(ours, theirs, "centered_tss uncentered_tss ess mse_model mse_resid mse_total")
    agree(ours, theirs, "wresid resid_pearson k_constant")
    assert ours.HC1_se["z"] == pytest.approx(theirs.HC1_se["z"], rel=1e-4)
    assert ours.cov_HC0.loc["z", "z"] == pytest.approx(theirs.cov_HC0[-1, -1], rel=1e-4)
    assert ours.info_criteria("hqic", 1) == pytest.approx(
        theirs.info_criteria("hqic", 1)
    )


def test_influence_of_least_squares(survey):
    ours = plsim.PLSIM.from_formula("y ~ z + index(x1 + x2)", survey).fit(**STRAIGHT)
    theirs = smf.ols("y ~ x1 + x2 + z", survey).fit()
    frames = [x.get_influence().summary_frame() for x in (ours, theirs)]
    agree(*frames, " ".join(frames[0].columns[2:]))
    assert_allclose(ours.outlier_test(), theirs.outlier_test(), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("response", "family", "options"),
    [
        ("I(1 * won)", Binomial(), {}),
        ("visits", Poisson(), {"exposure": np.arange(1, 401)}),
        ("cost", Gamma(links.Log()), {}),
    ],
)
def test_members_of_a_glm(survey, response, family, options):
    model = plsim.GPLSIM.from_formula(
        f"{response} ~ z + index(x1 + x2)", survey, family=family, **options
    )
    ours = model.fit(disp=0, **STRAIGHT)
    theirs = smf.glm(f"{response} ~ x1 + x2 + z", survey, family=family, **options).fit(
        tol=1e-12
    )
    agree(ours, theirs, "mu null null_deviance llnull bic_llf bic_deviance")
    agree(ours, theirs, "resid_anscombe_scaled resid_anscombe_unscaled")
    for kind in "cs", "mcf":
        assert ours.pseudo_rsquared(kind) == pytest.approx(
            theirs.pseudo_rsquared(kind), rel=1e-4
        )
    assert ours.llf_scaled(1.0) == pytest.approx(theirs.llf_scaled(1.0))
    assert_allclose(
        ours.get_hat_matrix_diag(),
        theirs.get_hat_matrix_diag(observed=False),
        rtol=1e-4,
    )
    assert_allclose(ours.get_distribution().mean(), ours.mu)
    assert "Df Curve" in str(ours.summary())


def test_members_of_a_logit(survey):
    model = plsim.GPLSIM.from_formula(
        "won ~ z + index(x1 + x2)", survey, family=Binomial()
    )
    ours, theirs = (
        model.fit(**STRAIGHT),
        smf.logit("I(1 * won) ~ x1 + x2 + z", survey).fit(disp=0),
    )
    agree(ours, theirs, "prsquared llr resid_dev")
    assert_allclose(ours.pred_table(0.4), theirs.pred_table(0.4))


def test_every_member_is_offered_or_explained(survey, continuous, binary):
    formula = "I(1 * won) ~ z"
    pairs = [
        (continuous, smf.ols(formula, survey).fit()),
        (binary, smf.glm(formula, survey, family=Binomial()).fit()),
        (binary, smf.logit(formula, survey).fit(disp=0)),
    ]
    for ours, theirs in pairs:
        absent = {name for name in {*dir(theirs)} - {*dir(ours)} if name[0] != "_"}
        assert absent <= {*NOT_OFFERED, "initialize"}
    with pytest.raises(AttributeError, match="index_test"):
        _ = continuous.f_pvalue
    page = Path(__file__).parents[2] / "docs" / "statsmodels.rst"
    assert all(f"``{name}``" in page.read_text("utf-8") for name in NOT_OFFERED)


def test_statsmodels_arguments(survey, continuous):
    expected = continuous.predict(survey)
    assert continuous.predict(exog=survey).equals(expected)
    assert_allclose(continuous.get_prediction(exog=survey).predicted, expected)
    assert_allclose(
        continuous.predict(continuous.model.exog, transform=False), expected
    )
    with pytest.raises(TypeError, match="one of them"):
        continuous.predict(survey, exog=survey)
    text = str(continuous.summary(slim=True, yname="Pay", xname=list("ABCDEF")))
    assert "Pay" in text and "\nF " in text and "Kernel" not in text
    with pytest.raises(ValueError, match="must list 6 names"):
        continuous.summary(xname=["A"])
    assert continuous.cov_params(column="z") == pytest.approx(continuous.bse["z"] ** 2)
    assert_allclose(
        continuous.cov_params(np.eye(6)[:2]), continuous.cov_params(column=[0, 1])
    )
    assert_allclose(continuous.summary_frame()["P>|z|"], continuous.pvalues)
    clustered = continuous.get_robustcov_results("cluster", groups="firm")
    assert clustered.cov_kwds["groups"].max() == 49


@pytest.mark.parametrize("seed", [[1, 2], np.random.SeedSequence(5), np.int8(3)])
def test_any_seed_of_numpys(continuous, seed):
    given, made = (
        continuous.bootstrap(3, seed=s) for s in (seed, np.random.default_rng(seed))
    )
    assert given.draws.equals(made.draws)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_multiple_imputation(survey):
    data = survey[["y", "x1", "x2", "z"]].assign(
        x2=survey.x2.where(survey.index % 7 > 0)
    )
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    imputer = mice.MICE("y ~ z + index(x1 + x2)", plsim.PLSIM, mice.MICEData(data), 0)
    pooled = imputer.fit(1, 3)
    np.random.set_state(state)  # noqa: NPY002
    assert_allclose(
        pooled.params, np.mean([x.params for x in imputer.results_list], axis=0)
    )
    assert (
        pooled.bse**2 > np.mean([x.bse**2 for x in imputer.results_list], axis=0)
    ).all()
    assert "x2" in str(pooled.summary())


def test_f_tests_that_take_the_results_for_ols_warn(survey, continuous):
    ols = smf.ols("y ~ z + g + x1 + x2 + x3", survey).fit()
    for test in (lambda: anova_lm(ols, continuous), lambda: reset_ramsey(continuous)):
        with pytest.warns(PlsimWarning, match="linearity_test"):
            test()


def test_csv_cells_stay_text(survey):
    names = {"x1": "=1+1", "x2": "@SUM(1)", "x3": "-x"}
    summary = (
        plsim.PLSIM(survey.y, survey[list(names)].rename(columns=names)).fit().summary()
    )
    rows = {row[0]: row for row in csv.reader(io.StringIO(summary.as_csv())) if row}
    assert {f"'{name}" for name in names.values()} <= rows.keys()
    assert float(rows["'-x"][1]) < 0


def test_a_note_of_ones_own_goes_below_ours(continuous):
    summary = continuous.summary()
    notes = summary.extra_txt
    summary.add_extra_txt(["Source: a survey."])
    assert summary.extra_txt == f"{notes}\nSource: a survey."


def test_a_glms_criteria_take_the_scale_second(survey):
    gamma = Gamma(links.Log())
    data = survey.assign(y=np.exp(survey.y / 3))
    ours = plsim.GPLSIM.from_formula("y ~ index(x1 + x2)", data, family=gamma)
    criteria = ours.fit().info_criteria
    assert criteria("aic", 0.5) == criteria("aic", scale=0.5) != criteria("aic")
    assert criteria("aic", None, 2) == criteria("aic", dk_params=2)
    assert criteria("aic", 1, dk_params=2) == criteria("aic", 2, scale=1)
    with pytest.warns(PlsimWarning, match="by name"):
        assert criteria("aic", 2) == criteria("aic", dk_params=2)
