"""``absorb(id)`` gives what ``C(id)`` gives, also where the link bends."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Gaussian, Poisson

import plsim
from plsim._inference import cluster_leverage, level_errors
from plsim._linear import absorbed as absorbed_module
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import Backfitting, within
from plsim.exceptions import ExtrapolationWarning

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")


def between_units(units=45, periods=12, within=0.4, seed=0):
    """Return a panel whose index varies mostly between its units."""
    rng = np.random.default_rng(seed)
    unit, t = np.divmod(np.arange(units * periods), periods)
    a, b = (rng.normal(size=(units, 2))[unit] + within * rng.normal(size=(len(t), 2))).T
    z, u = rng.normal(size=len(t)), 0.6 * a + 0.8 * b
    mean = np.tanh(1.5 * u) + 0.2 * u**2 + z / 4 + rng.normal(0, 0.4, units)[unit]
    y, count = mean + rng.normal(0, 0.3, len(t)), rng.poisson(5 * np.exp(mean))
    return pd.DataFrame(
        {"unit": unit, "t": t, "a": a, "b": b, "z": z, "y": y, "count": count}
    )


def both(data, absorbed, dummies, left="y", method="profile", **options):
    family = Poisson() if left == "count" else Gaussian()
    return [
        plsim.GPLSIM.from_formula(
            f"{left} ~ z + index(a + b) + {part}", data, family=family
        ).fit(method, **options)
        for part in (f"absorb({absorbed})", dummies)
    ]


@pytest.mark.parametrize("method", ["profile", "spline"])
@pytest.mark.parametrize(
    ("left", "absorbed", "dummies"),
    [
        ("y", "unit + t", "C(unit) + C(t)"),
        ("count", "unit", "C(unit)"),
        ("y", "unit[t]", "C(unit) + C(unit):t"),
    ],
)
def test_a_bent_link_has_the_effects_and_errors(left, absorbed, dummies, method):
    data = between_units()
    ours, theirs = both(data, absorbed, dummies, left, method)
    assert ours.link_edf > 3
    mine, right = (x.get_effects(["a", "b", "z"]) for x in (ours, theirs))
    assert_allclose((mine.params - right.params) / right.bse, 0, atol=0.05)
    assert_allclose(mine.bse, right.bse, 0.03)
    mine, right = (x.get_prediction(data[::37]) for x in (ours, theirs))
    assert_allclose(mine.se_mean, right.se_mean, 0.05)


@pytest.mark.parametrize("method", ["profile", "spline"])
@pytest.mark.parametrize(
    "covariance", [{}, {"cov_type": "cluster", "cov_kwds": {"groups": "wave"}}]
)
def test_many_levels_have_nearly_the_exact_errors(method, covariance, monkeypatch):
    data = between_units(100, 30, within=0.7).eval("wave = unit // 5 * 100 + t // 3")
    model = plsim.PLSIM.from_formula("y ~ z + index(a + b) + absorb(unit)", data)

    def errors():
        results = model.fit(method, **covariance)
        return results.get_prediction().se_mean, results.get_link().se.to_numpy()

    exact = errors()
    monkeypatch.setattr(level_errors, "_MOST_ENTRIES", 0)
    for rough, right in zip(errors(), exact, strict=True):
        assert np.quantile(abs(np.log(rough / right)), 0.9) < 0.1


def test_the_jackknife_of_a_large_panel_allows_for_crossing_effects(monkeypatch):
    options = {"cov_type": "cluster-crv3", "cov_kwds": {"groups": "t"}}
    data, terms = between_units(40, 6, within=1), ("unit + t", "C(unit) + C(t)")
    right = both(data, *terms, bandwidth=np.inf, **options)[1].bse["z"]
    monkeypatch.setattr(absorbed_module, "_MOST_ENTRIES", 0)
    monkeypatch.setattr(cluster_leverage, "_MANY_ROWS", 0)
    for results in both(data, *terms, bandwidth=np.inf, **options):
        assert results.bse["z"] == pytest.approx(right, rel=0.01)


def graph(kind, rng):
    rows = np.arange(3000)
    if kind == "chain":
        return [rows // 4, (rows + 2) // 4]
    if kind == "three ways":
        i, j, t = np.indices((9, 9, 5)).reshape(3, -1)
        return [i * 5 + t, j * 5 + t, i * 9 + j]
    worker, firms = rows // 5, rng.integers(150, size=(2, 600))
    moved = (worker % 6 == 0) & (rows % 5 > 2)
    return [worker, firms[1 * moved, worker], rows % 5]


@pytest.mark.parametrize("kind", ["chain", "three ways", "few movers"])
def test_thin_graphs_are_solved_and_counted(kind, monkeypatch):
    monkeypatch.setattr(Backfitting, "_is_direct", False)
    rng = np.random.default_rng(0)
    codes = np.column_stack(graph(kind, rng))
    absorbed = Absorbed.of(codes, codes.max(axis=0) + 1, None)
    weights, values = rng.lognormal(0, 2, len(codes)), rng.normal(size=(len(codes), 2))
    rest = within(absorbed, values, weights)
    assert_allclose(absorbed.sums(rest, weights), 0, atol=1e-6)
    # Sums that are all rounding errors cannot be fitted, and must not be refused.
    assert_allclose(within(absorbed, rest, weights), rest, atol=1e-7)
    sizes = np.linalg.eigvalsh(absorbed.gram(np.ones(len(codes))).toarray())
    assert absorbed.rank == (sizes > 1e-8).sum()
    assert absorbed.leverage(weights).sum() == pytest.approx(absorbed.rank)


@pytest.mark.parametrize("method", ["profile", "spline"])
def test_no_prediction_across_unconnected_effects(method):
    data = between_units(within=1)
    seen = (data.unit < 20) == (data.t < 6)
    formula = "y ~ index(a + b) + absorb(unit + t)"
    results = plsim.PLSIM.from_formula(formula, data[seen]).fit(method)
    assert results.df_resid == pytest.approx(
        seen.sum() - (45 + 12 - 2) - results.link_edf
    )
    with pytest.warns(ExtrapolationWarning) as caught:
        frame = results.get_prediction(data).summary_frame()
    assert any("no fitted rows connect" in str(x.message) for x in caught)
    assert frame["mean_se"].notna().equals(seen)
    assert_allclose(frame["mean"][seen], results.fittedvalues)
    with pytest.warns(ExtrapolationWarning, match="no fitted rows connect"):
        effects = results.get_effects(data=data)
    assert_allclose(effects.params, results.get_effects().params)


def test_a_units_trend_is_reported_in_its_own_units():
    data = between_units(within=1).eval("t = t + 2000")
    ours, theirs = both(data, "unit[t]", "C(unit) + C(unit):t", bandwidth=np.inf)
    levels, slopes = ours.fixed_effects.values()
    assert_allclose(slopes, theirs.params.filter(like=":t"), atol=1e-6)
    gaps = theirs.params.filter(like="[T.")
    assert_allclose(levels.iloc[1:] - levels.iloc[0], gaps, atol=1e-3)


@pytest.mark.parametrize("method", ["profile", "spline"])
@pytest.mark.parametrize("effects", ["unit + t", "unit[t]"])
def test_threads_may_share_fresh_results(method, effects):
    model = plsim.PLSIM.from_formula(
        f"y ~ z + index(a + b) + absorb({effects})", between_units(within=1)
    )
    calls = [
        lambda results: results.get_effects().bse,
        lambda results: results.get_link().se,
        lambda results: results.get_prediction().se_mean,
        lambda results: results.pvalues,
    ]
    alone, shared = (model.fit(method) for _ in range(2))
    expected = [call(alone) for call in calls] * 10
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda call: call(shared), calls * 10)
    for mine, right in zip(found, expected, strict=True):
        assert np.array_equal(mine, right)
