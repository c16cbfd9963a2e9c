"""A summary marks doubtful limits, and prints no warning that is not raised."""

import pickle
import warnings

import numpy as np
import pytest
import twins
from scipy.signal import lfilter

from plsim import PLMIM, PLSIM, exceptions
from plsim._inference import index_rows

FIRMS = np.arange(600) // 15
COVARIANCES = {
    "cluster": {"groups": FIRMS},
    "HAC": {"maxlags": 20},
    "HC3": {},
}


def words(summary):
    return " ".join(summary.as_text().split())


def heard(call, *arguments, **options):
    """Return what a call gives, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", exceptions.PlsimWarning)
        return call(*arguments, **options), [each.message for each in caught]


def is_flat(found):
    return any(isinstance(each, exceptions.FlatLinkWarning) for each in found)


def noise(cov_type, seed):
    """Draw errors and columns with the dependence that a covariance allows for."""
    rng = np.random.default_rng(seed)
    draws = rng.normal(size=(600, 4))
    if cov_type == "cluster":
        draws = rng.normal(size=(40, 4))[FIRMS] + draws / 4
    elif cov_type == "HAC":
        draws = lfilter([0.44], [1, -0.9], draws, axis=0)
    else:
        draws[:, 0] *= np.exp(draws[:, 1])
    return draws[:, 0], draws[:, 1:]


def test_ordinary_limits_are_not_marked():
    text = words(twins.model(twins.sample(300)).fit().summary())
    assert "limits" not in text.lower()


def test_an_infinite_limit_is_marked_under_the_name_shown():
    data = twins.sample(300, theta=twins.unit(np.array([2.0, -2.0, 0.0])))
    results = heard(twins.model(data).fit, normalize="x3")[0]
    side = "lower" if np.isinf(results.conf_int().loc["x1", 0]) else "upper"
    names = [name.upper() for name in results.params.index]
    assert f"Infinite limits: X1 ({side})" in words(results.summary(xname=names))


def test_a_limit_at_the_end_of_the_range_is_marked():
    data = twins.sample(300, theta=np.array([1.0, 0.0, 0.0]))
    results = twins.model(data).fit()
    assert results.conf_int(0.001).loc["x1", 1] == pytest.approx(1, abs=1e-4)
    assert "Limits not found: x1 (upper)" in words(results.summary(0.001))


def test_a_search_that_runs_out_of_trials_is_marked(monkeypatch):
    monkeypatch.setattr(index_rows, "_CLOSE", 0.0)
    monkeypatch.setattr(index_rows, "_MOST_TRIALS", 3)
    assert "Rough limits: x" in words(twins.model(twins.sample(300)).fit().summary())


@pytest.mark.parametrize("cov_type", [None, "HC0"])
def test_a_lost_optimum_is_raised_by_the_summary(cov_type):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1.7, 1.7, (600, 2))
    y = np.cos(2.5 * x) @ [0.6, 1.0] + 0.2 * rng.normal(size=600)
    local = heard(PLSIM(y, x).fit, start_params=[1, 0])[0]
    local = local.get_robustcov_results(cov_type) if cov_type else local
    with pytest.warns(exceptions.RivalOptimumWarning, match="local optimum") as caught:
        text = words(local.summary())
    assert caught[0].filename == __file__
    assert str(caught[0].message) in text


@pytest.mark.parametrize("model", [PLSIM, PLMIM])
@pytest.mark.parametrize("cov_type", COVARIANCES)
def test_every_printed_warning_was_raised(model, cov_type):
    first, at_fit = heard(model(*noise(cov_type, 0)).fit, cov_type="nonrobust")
    results, later = heard(
        first.get_robustcov_results, cov_type, **COVARIANCES[cov_type]
    )
    summary, last = heard(results.summary)
    text = words(summary)
    raised = {str(each) for each in at_fit + later + last}
    assert text.count("Warning: ") == sum(each in text for each in raised)


@pytest.mark.parametrize("model", [PLSIM, PLMIM])
def test_a_flat_link_says_what_is_still_usable(model):
    y, z, *x = np.random.default_rng(1).normal(size=(5, 300))
    with pytest.warns(exceptions.FlatLinkWarning) as caught:
        model(y + z, np.transpose(x), z[:, None]).fit()
    assert "linear coefficients and the predictions" in str(caught[0].message)


@pytest.mark.parametrize("cov_type", COVARIANCES)
def test_the_check_of_a_surface_follows_the_covariance(cov_type):
    options, counts = COVARIANCES[cov_type], np.zeros(3)
    for seed in range(10):
        model = PLMIM(*noise(cov_type, seed), dim=1)
        plain, first = heard(model.fit, cov_type="nonrobust")
        changed, later = heard(plain.get_robustcov_results, cov_type, **options)
        direct = heard(model.fit, cov_type=cov_type, cov_kwds=options)[1]
        counts += is_flat(first), is_flat(first + later), is_flat(direct)
        loaded = pickle.loads(pickle.dumps(changed))
        assert ("from a constant" in words(loaded.summary())) == is_flat(direct)
    assert counts[0] <= 3
    assert counts[1] == counts[2] >= 7


@pytest.mark.parametrize("cov_type", ["cluster", "HAC"])
def test_a_real_surface_passes_under_dependence(cov_type):
    errors, x = noise(cov_type, 0)
    model = PLMIM(errors + (x[:, 0] + x[:, 1]) ** 2, x, dim=1)
    found = heard(model.fit, cov_type=cov_type, cov_kwds=COVARIANCES[cov_type])[1]
    assert not is_flat(found)
