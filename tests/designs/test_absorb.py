"""Fixed effects, against dummies."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial, Poisson

import plsim
from plsim import exceptions
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import Backfitting
from plsim._linear.elimination import Elimination
from plsim._linear.krylov import conjugate_gradients

INDEX = "z + index(x1 + x2)"
FIRMS = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


def fit(formula, data, family=None, **options):
    if family is None:
        return plsim.PLSIM.from_formula(formula, data).fit(**options)
    return plsim.GPLSIM.from_formula(formula, data, family=family).fit(**options)


@pytest.mark.parametrize("sizes", [[40], [40, 7], [150, 120, 5]])
@pytest.mark.parametrize("direct", [False, True])
def test_backfitting_is_a_regression_on_dummies(sizes, direct, monkeypatch):
    monkeypatch.setattr(Backfitting, "_is_direct", direct)
    rng = np.random.default_rng(0)
    codes = np.column_stack([rng.integers(size, size=400) for size in sizes])
    absorbed, weights = Absorbed.of(codes, sizes, None), rng.uniform(0.1, 3, 400)
    values, root = rng.normal(size=(400, 3)), np.sqrt(weights)[:, None]
    dummies = np.hstack(
        [np.eye(size)[own] for size, own in zip(sizes, codes.T, strict=True)]
    )
    expected = dummies @ np.linalg.lstsq(root * dummies, root * values, rcond=None)[0]
    table = Backfitting(absorbed, weights).solve(absorbed.sums(values, weights))
    assert_allclose(absorbed.add(table, np.zeros((400, 3))), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("left", "by", "family"),
    [("y", "", None), ("y", ", by=g", None), ("count", "", Poisson())],
)
def test_absorbing_agrees_with_dummies(panel, left, by, family):
    formula, names = f"{left} ~ z + index(x1 + x2{by}) + ", ["x1", "x2", "z"]
    ours, theirs = (
        fit(formula + effects, panel, family, bandwidth=0.8, cov_type="HC1")
        for effects in ("absorb(firm + year)", "C(firm) + C(year)")
    )
    assert (np.abs(ours.params - theirs.params[names]) < 0.3 * ours.bse).all()
    assert_allclose(ours.bse, theirs.bse[names], rtol=0.12 if family else 0.05)
    assert ours.df_resid == pytest.approx(theirs.df_resid, abs=0.3)
    assert_allclose(ours.tvalues, theirs.tvalues[names], rtol=0.12)
    assert_allclose(
        ours.get_effects(names).bse, theirs.get_effects(names).bse, rtol=0.15
    )
    errors = (results.get_prediction().se_mean for results in (ours, theirs))
    assert np.median(np.divide(*errors)) == pytest.approx(1, abs=0.15)
    bands = (results.get_link(shape_only=True).se for results in (ours, theirs))
    assert np.median(np.divide(*bands)) == pytest.approx(1, abs=0.15)
    assert_allclose(ours.predict(panel), ours.fittedvalues)


@pytest.mark.parametrize(("left", "family"), [("y", None), ("count", Poisson())])
def test_the_effects_are_the_dummies_coefficients(panel, left, family):
    # The two differ by a term in the smoothing bias, so the window is narrow.
    ours, theirs = (
        fit(f"{left} ~ {INDEX} + {effects}", panel, family, bandwidth=0.3)
        for effects in ("absorb(firm + year)", "C(firm) + C(year)")
    )
    years = ours.fixed_effects["year"]
    assert_allclose(years[1:] - years[0], theirs.params.filter(like="year"), atol=0.01)


def test_iterating_agrees_with_the_direct_solution(panel, monkeypatch):
    def numbers():
        results = fit(f"count ~ {INDEX} + absorb(firm + year)", panel, Poisson())
        return np.concatenate([results.params, results.bse, results.get_effects().bse])

    direct = numbers()
    monkeypatch.setattr(Backfitting, "_is_direct", False)
    assert_allclose(numbers(), direct, rtol=1e-3)


def test_crowded_levels_are_fitted_on_tables_as_on_rows(monkeypatch):
    rng, n = np.random.default_rng(0), 50_000
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "z"])
    data["firm"], data["year"] = rng.integers([30, 8], size=(n, 2)).T
    data["x1"] += np.cos(data["firm"])
    data["y"] = np.sin(data["x1"] + data["x2"]) + data["year"] + rng.normal(size=n)

    def numbers():
        results = fit(f"y ~ {INDEX} + absorb(firm + year)", data, **FIRMS)
        return np.concatenate([results.params, results.bse])

    on_tables = numbers()
    monkeypatch.setattr(Backfitting, "_is_direct", True)
    assert_allclose(on_tables, numbers(), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(("movers", "gains"), [(0.3, True), (0.5, False)])
def test_a_core_too_large_to_factor_is_inverted_roughly(movers, gains, monkeypatch):
    rng, worker = np.random.default_rng(0), np.arange(20_000) // 5
    moved = (rng.random(4000) < movers)[worker] & (np.arange(20_000) % 5 > 2)
    firm = rng.integers(400, size=(2, 4000))[1 * moved, worker]
    absorbed = Absorbed.of(np.column_stack([worker, firm]), [4000, 400], None)
    gram, calls = absorbed.gram(rng.uniform(0.1, 3, 20_000)), []
    rough, sums = Elimination(gram, 10), gram @ rng.normal(size=(4400, 2))
    assert not rough.exact
    products = sums.T @ rough.solve(sums)
    assert_allclose(products, products.T)

    def product(table):
        calls.append(1)
        return gram @ table

    table = conjugate_gradients(product, rough.solve, sums, 1e-10)
    assert_allclose(gram @ table, sums, atol=1e-7)
    steps = len(calls)
    monkeypatch.setattr("plsim._linear.elimination._MOST_DEGREE", 1)
    conjugate_gradients(product, Elimination(gram, 10).solve, sums, 1e-10)
    assert (steps < len(calls) - steps) == gains  # a large core keeps its diagonal


def test_all_that_follows_a_fit(panel):
    results = fit(f"y ~ {INDEX} + absorb(firm + g:year)", panel, **FIRMS)
    assert results.linearity_test(reps=99, seed=0).pvalue == 0.01
    assert results.index_test(reps=99, seed=0).pvalue == 0.01
    assert results.spec_test(reps=99, seed=0).pvalue > 0.05
    assert results.qlr_test("x1 = x2").pvalue > 0.05
    for kind in "cluster", "wild":
        assert_allclose(
            results.bootstrap(60, kind=kind, seed=0).bse, results.bse, rtol=0.3
        )
    results.save(file := io.BytesIO())
    loaded = plsim.load(file)
    assert loaded.summary().as_text() == results.summary().as_text()
    assert_allclose(loaded.predict(panel), results.fittedvalues)
    assert loaded.fixed_effects["g:year"].equals(results.fixed_effects["g:year"])
    assert_allclose(
        loaded.get_effects(data=panel[:60]).bse,
        results.get_effects(data=panel[:60]).bse,
    )


def test_a_symmetric_link_is_found_behind_large_effects(panel):
    panel["y"] = (panel.x1 + panel.x2) ** 2 / 2 + 30 * np.sin(panel.firm) + panel.z / 9
    results = fit("y ~ index(x1 + x2 + near) + absorb(firm)", panel)
    assert_allclose(results.params, [0.707, 0.707, 0], atol=0.03)


def test_rows_that_their_effects_fit_are_dropped_and_counted(panel):
    panel.loc[panel.firm == 3, "count"] = 0
    panel.loc[[0, 1], "firm"] = 900, 901
    results = fit(f"count ~ {INDEX} + absorb(firm)", panel, Poisson())
    notes = results.summary().extra_txt
    assert "singletons: 2." in notes
    assert "constant outcome: 6." in notes
    assert "missing" not in notes
    assert results.predict(panel).isna().sum() == 8
    with pytest.raises(ValueError, match="no fixed effect for firm = 77777"):
        results.predict(panel.assign(firm=77777))


def test_rows_without_a_cluster_can_leave_singletons(panel):
    panel["state"] = np.where(panel.index < 5, np.nan, panel.firm // 2)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "state"}}
    assert fit(f"y ~ {INDEX} + absorb(firm)", panel, **options).nobs == 474


def test_arrays_give_the_same(panel):
    parts = panel.y, panel[["x1", "x2"]], panel[["z"]]
    results = plsim.PLSIM(*parts, absorb=panel[["firm", "year"]]).fit()
    assert_allclose(results.bse, fit(f"y ~ {INDEX} + absorb(firm + year)", panel).bse)
    assert_allclose(results.predict(panel), results.fittedvalues)
    levels = panel[["firm", "year"]].to_numpy()
    assert_allclose(results.predict(parts[1:], absorb=levels), results.fittedvalues)
    with pytest.raises(ValueError, match="pass absorb="):
        results.predict(parts[1:])


def test_groups_within_the_effects_have_no_gap(panel):
    panel["large"] = panel.firm > 40
    results = fit("y ~ z + index(x1 + x2, by=large) + absorb(firm)", panel)
    assert list(results.get_effects().params.index) == ["x1", "x2", "z"]
    assert abs(results.fixed_effects["firm"][41:].mean()) < 1e-9
    with pytest.raises(ValueError, match="absorb the gap"):
        results.get_link_difference(False, True)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("stratum + absorb(firm)", {}, "of firm absorb stratum"),
        ("I(z + firm - year) + absorb(firm + year)", {}, "collinear, given the fixed"),
        ("absorb(firm:year)", {}, "No rows are left"),
        ("absorb()", {}, "is empty"),
        ("absorb(firm)", {"method": "mave"}, "Use 'profile'"),
        ("absorb(firm)", {"bandwidth": "cv"}, "Use 'auto'"),
    ],
)
def test_mistakes(panel, terms, options, message):
    with pytest.raises(ValueError, match=message):
        fit(f"y ~ {INDEX} + {terms}", panel, **options)


def test_an_event_study_that_lost_its_untreated_units_says_so(panel):
    panel["since"] = (panel.year - panel.firm % 2).where(panel.firm > 40)
    with pytest.raises(ValueError, match="give untreated units the reference period"):
        fit(f"y ~ {INDEX} + C(since) + absorb(firm + year)", panel)


def test_warnings(panel):
    with pytest.warns(exceptions.IncidentalParameterWarning, match="firm"):
        fit(
            f"I(y > 0.3) ~ {INDEX} + absorb(firm)",
            panel.assign(y=panel.y + np.cos(panel.index**2) * 2),
            Binomial(),
        )
    doubled = panel.iloc[np.arange(900) % 480].assign(id=np.arange(900) // 3)
    with pytest.warns(exceptions.ManyDummiesWarning, match="absorb"):
        fit(f"y ~ {INDEX} + C(id)", doubled, bandwidth=1.0, start_params=[1, 1])


def test_an_absorbed_variable_has_no_effect_of_its_own(panel):
    results = fit(f"y ~ {INDEX} + z:year + absorb(year)", panel)
    assert list(results.get_effects().params.index) == ["x1", "x2", "z"]
    with pytest.raises(ValueError, match="year is in absorb"):
        results.get_contrast({"year": 0}, {"year": 5})
    results.save(file := io.BytesIO())
    assert len(plsim.load(file).get_effects("z", by="year").params) == 6
    with pytest.raises(ValueError, match="Give by= as an array"):
        plsim.load(file).get_effects("z", by="firm")


def test_the_unit_of_a_lag_has_no_effect(panel):
    results = fit("y ~ z.groupby(firm).shift(1) + index(x1 + x2)", panel)
    assert list(results.get_effects().params.index) == ["x1", "x2", "z"]


def test_a_few_large_clusters_warn(panel):
    data = panel.assign(firm=np.where(panel.firm < 30, 0, panel.firm))
    with pytest.warns(exceptions.FewClustersWarning, match="worth only 7 "):
        fit(f"y ~ {INDEX}", data, **FIRMS)


def test_the_distribution_of_new_rows(panel):
    x = panel[["x1", "x2"]]
    results = plsim.GPLSIM(panel["count"], x, absorb=panel.year, family=Poisson()).fit()
    distribution = results.get_distribution(x[:3], absorb=panel.year[:3])
    assert_allclose(distribution.mean(), results.fittedvalues[:3])
