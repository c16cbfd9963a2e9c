"""The bandwidth rules against brute force, on a model whose index is one column."""

import numpy as np
import pytest
import twins

import plsim


def scatter(n, link=lambda u: np.sin(3 * u), noise=0.3):
    rng = np.random.default_rng(2)
    index = rng.uniform(-2, 2, n)
    return link(index) + noise * rng.normal(size=n), index


def fit(y, index, rule, **options):
    return plsim.PLSIM(y, index).fit(bandwidth=rule, **options)


def generalized_cv(y, index, bandwidth, kernel):
    hat = twins.local_linear(index, bandwidth, kernel=kernel)[0]
    return np.mean((y - hat @ y) ** 2) / (1 - hat.trace() / len(y)) ** 2


def leave_one_out(y, index, bandwidth, kernel):
    hat = twins.local_linear(index, bandwidth, 1 - np.eye(len(y)), kernel)[0]
    return np.mean((y - hat @ y) ** 2)


def five_folds(y, index, bandwidth, kernel):
    fold = np.argsort(np.argsort(index)) % 5
    hat = twins.local_linear(index, bandwidth, fold[:, None] != fold, kernel)[0]
    return np.mean((y - hat @ y) ** 2)


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
@pytest.mark.parametrize(
    ("rule", "criterion"),
    [("gcv", generalized_cv), ("cv", leave_one_out), ("kfold", five_folds)],
)
def test_rule_minimises_its_criterion(rule, criterion, kernel):
    y, index = scatter(300)
    results = fit(y, index, rule, kernel=kernel)
    candidates = np.geomspace(0.05 if kernel == "gaussian" else 0.12, 2, 25)
    least = min(criterion(y, index, bandwidth, kernel) for bandwidth in candidates)
    for chosen in (results.bandwidth, results.link_bandwidth):
        assert criterion(y, index, chosen, kernel) < 1.01 * least


def test_rule_on_pooled_rows_minimises_the_criterion_on_all_rows():
    y, index = scatter(20_000)
    chosen = fit(y, index, "gcv").link_bandwidth

    def criterion(bandwidth):
        results = fit(y, index, bandwidth)
        return results.ssr / (len(y) - results.link_edf) ** 2

    least = min(map(criterion, np.geomspace(0.03, 0.3, 12)))
    assert criterion(chosen) < (1 + 2 / len(y)) * least


def test_auto_link_bandwidth_is_nearly_as_good_as_knowing_the_curve():
    y, index = scatter(300)

    def loss(bandwidth):
        hat = twins.local_linear(index, bandwidth)[0]
        return np.mean((hat @ y - np.sin(3 * index)) ** 2)

    least = min(map(loss, np.geomspace(0.1, 1, 20)))
    assert loss(fit(y, index, "auto").link_bandwidth) < 1.25 * least


def test_auto_does_not_chase_noise_around_a_line():
    results = fit(*scatter(300, lambda u: u, noise=1), "auto")
    assert fit(*scatter(300, lambda u: u, noise=1), results.bandwidth).link_edf < 3


@pytest.mark.parametrize(
    ("kernel", "constant"), [("epanechnikov", 15), ("gaussian", (4 * np.pi) ** -0.5)]
)
def test_plugin_is_carrolls_equations_17_and_18(kernel, constant):
    n = 500
    y, index = scatter(n, np.square)
    low, high = np.quantile(index, [0.1, 0.9])
    central = (index > low) & (index < high)
    quadratic, squares, *_ = np.polyfit(index[central], y[central], 2, full=True)
    variance = squares[0] / (central.sum() - 3) * (high - low)
    roughness = (2 * quadratic[0]) ** 2 * central.mean()
    optimal = (constant * variance / roughness / n) ** 0.2

    results = fit(y, index, "plugin", kernel=kernel, method="backfit")
    assert results.link_bandwidth == pytest.approx(optimal, rel=0.03)
    assert results.bandwidth == pytest.approx(optimal * n ** (-2 / 15), rel=0.03)


def test_plugin_for_a_binary_response_integrates_the_inverse_information():
    n, rng = 20_000, np.random.default_rng(0)
    index = rng.uniform(-2, 2, n)
    chance = 1 / (1 + np.exp(-(index**2)))
    model = plsim.GPLSIM(
        rng.binomial(1, chance), index, family=twins.FAMILIES["binary"]
    )
    variance = 3.2 * np.mean(1 / (chance * (1 - chance))[np.abs(index) < 1.6])
    optimal = (15 * variance / (2**2 * 0.8) / n) ** 0.2
    chosen = model.fit(bandwidth="plugin").link_bandwidth
    assert chosen == pytest.approx(optimal, rel=0.1)


@pytest.mark.parametrize("kernel", twins.KERNELS)
def test_a_number_is_used_as_given_in_the_units_of_the_index(kernel):
    y, index = scatter(300)
    results = fit(y, 100 * index + 7, 40.0, kernel=kernel)
    hat = twins.local_linear(index, 0.4, kernel=kernel)[0]
    assert results.bandwidth == results.link_bandwidth == 40
    np.testing.assert_allclose(results.fittedvalues, hat @ y, atol=0.02)
    assert results.link_edf == pytest.approx(hat.trace(), rel=0.015)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
@pytest.mark.parametrize("rule", ["cv", "gcv", "kfold", "plugin"])
def test_no_rule_lets_a_narrow_window_separate_binary_outcomes(rule):
    sim = plsim.datasets.simulate("binary", seed=0)
    chance = sim.family.link.inverse(sim.link(sim.index_values + 0.3 * sim.data["x4"]))
    # With x1 in the place of chance's draw, the columns all but decide the outcome.
    data = sim.data.assign(y=sim.data["x1"].rank(pct=True) < chance)
    model = plsim.GPLSIM.from_formula(sim.formula, data, family=sim.family)
    ratio = model.fit(bandwidth=rule).bse / model.fit().bse
    assert 0.7 < ratio.median() < 1.5
