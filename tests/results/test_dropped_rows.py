"""Averages count the rows that fixed effects fit perfectly, as they do with dummies."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial, Gaussian, Poisson, links

import plsim

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
FAMILIES = {"y": Poisson(), "won": Binomial(), "e": Gaussian()}


@pytest.fixture(scope="module")
def data():
    """Units of one to five rows, many of which have no events."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(70), np.arange(70) % 5 + 1)
    data = pd.DataFrame(rng.normal(size=(len(unit), 3)), columns=["a", "b", "z"])
    data = data.assign(unit=unit, half=unit % 2, state=unit // 5, d=(data.b > 0) * 1)
    predictor = rng.normal(-0.5, 1.2, 70)[unit] + 0.5 * data.z + 0.4 * data.a
    return data.assign(
        y=rng.poisson(np.exp(predictor)),
        won=(predictor + rng.logistic(size=len(unit)) > 0) * 1,
        e=20 + predictor + data.z * data.a + rng.normal(size=len(unit)),
        w=rng.uniform(0.5, 2, 70)[unit],
    )


def fit(formula, data, method="profile", model=None, **options):
    model = {"family": FAMILIES[formula.split()[0]]} | (model or {})
    return plsim.GPLSIM.from_formula(formula, data, **model).fit(
        method, bandwidth=np.inf, **{"cov_type": "HC0"} | options
    )


def both(formula, *given, **options):
    parts = "absorb(unit)", "C(unit)"
    return (fit(f"{formula} + {part}", *given, **options) for part in parts)


def tables(results, data):
    yield results.get_effects(["z", "a", "d"])
    yield results.get_effects("z", by=data.half, at={"a": [0, 1]})
    yield results.get_effects(["z", "d"], method="eydx")
    yield results.get_effects("z", data=data)
    yield results.get_effects("z", data=data[data.a > 0], by="half")
    yield results.get_contrast({"z": 0}, {"z": lambda x: x.z + 1}, ratio=True)
    yield results.joint_effect()


def assert_alike(ours, theirs, data, rtol=2e-3):
    for one, other in zip(tables(ours, data), tables(theirs, data), strict=True):
        assert_allclose(one.params, other.params, rtol=1e-3)
        assert_allclose(one.bse, other.bse, rtol=rtol)


@pytest.mark.parametrize("method", ["profile", "spline"])
@pytest.mark.parametrize("response", FAMILIES)
def test_effects_are_those_with_dummies(data, response, method):
    absorbed, dummies = both(f"{response} ~ z + d + z:a + index(a)", data, method)
    assert_alike(absorbed, dummies, data)
    one, other = (x.get_margeff().summary_frame() for x in (absorbed, dummies))
    assert_allclose(one.iloc[:, :2], other.loc[one.index].iloc[:, :2], rtol=2e-3)
    assert "dropped from the fit" in " ".join(str(absorbed.joint_effect()).split())


def test_with_weights_and_clusters_and_after_saving(data):
    keywords = {"groups": "unit", "use_correction": False}
    absorbed, dummies = both(
        "y ~ z + d + index(a)",
        data,
        model={"sampling_weights": "w"},
        cov_type="cluster",
        cov_kwds=keywords,
    )
    absorbed.save(file := io.BytesIO())
    loaded = plsim.load(io.BytesIO(file.getvalue()))
    for results in absorbed, loaded, pickle.loads(pickle.dumps(absorbed)):
        assert_alike(results, dummies, data)


def test_clusters_of_many_units_do_not_inflate_the_error():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(12_000, 2)), columns=["a", "z"])
    data["unit"], data["state"] = data.index // 2, data.index // 60
    data["y"] = rng.poisson(np.exp(data.z / 2 - 1.5))
    results = fit("y ~ z + index(a) + absorb(unit)", data)
    narrow, wide = (
        results.get_robustcov_results("cluster", groups=x)
        .get_contrast({"z": 0}, {})
        .bse
        for x in ("unit", "state")
    )
    assert_allclose(wide, narrow, rtol=0.15)


@pytest.mark.parametrize("effects", ["t + unit", "unit[t]"])
def test_with_a_second_set_or_with_trends(data, effects):
    data = data.assign(t=data.groupby("unit").cumcount())
    results = fit(f"y ~ z + index(a) + absorb({effects})", data)
    for rows in data, data[data.half == 1]:
        effect = results.get_effects("z", data=rows)
        right = results.params["z"] * rows.y.mean()
        assert effect.params["z"] == pytest.approx(right, rel=1e-4)
        assert 0 < effect.bse["z"] < 1


def test_terms_that_learn_from_the_rows(data):
    absorbed, dummies = both("y ~ center(z) + d + index(standardize(a))", data)
    assert_alike(absorbed, dummies, data)


def test_a_level_or_a_range_that_only_dropped_rows_have(data):
    none = data.groupby("unit").y.transform("sum") == 0
    data = data.assign(
        g=np.where(none, "first", data.d.astype(str)), a=data.a + 9 * none
    )
    results = fit("y ~ z + bs(a, 3) + index(b, by=g) + absorb(unit)", data)
    effects = results.get_effects(["z", "a", "g"])
    assert effects.params["z"] == pytest.approx(
        results.params["z"] * data.y.mean(), 1e-4
    )
    assert results.get_effects("z", by="g").params["z (g=first)"] == pytest.approx(0)


def test_rows_without_a_cluster_leave_the_population(data):
    data = data.assign(state=data.state.where(data.state > 0))
    formula = "y ~ z + index(a) + absorb(unit)"
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "state"}}
    data = data[
        (data.state > 0) | data.index.isin(fit(formula, data).resid_response.index)
    ]
    results = fit(formula, data, **options)
    right = results.params["z"] * data.dropna().y.mean()
    assert results.get_effects("z").params["z"] == pytest.approx(right, rel=1e-4)


def test_a_model_from_arrays_and_one_with_a_first_stage(data):
    model = plsim.GPLSIM(
        data.y, data[["a"]], data[["z"]], family=Poisson(), absorb=data[["unit"]]
    )
    data = data.assign(v=data.z + data.b)
    formula = "y ~ z + index(a) + absorb(unit)"
    staged = fit(formula, data, model={"first_stage": "z ~ v"})
    for results in model.fit(bandwidth=np.inf), staged:
        for rows in data, data[data.half == 1]:
            effect = results.get_effects("z", data=rows).params["z"]
            assert effect == pytest.approx(
                results.params["z"] * rows.y.mean(), rel=1e-4
            )


def test_a_probit_has_no_relative_effect_at_zero(data):
    data = data[data.groupby("unit").won.transform("mean") < 1]
    some = data[data.groupby("unit").won.transform("mean") > 0]
    one, other = (
        fit(
            "won ~ z + index(a) + absorb(unit)",
            rows,
            model={"family": Binomial(links.Probit())},
        ).get_effects("z", method="eydx")
        for rows in (data, some)
    )
    assert_allclose([one.params, one.bse], [other.params, other.bse])
