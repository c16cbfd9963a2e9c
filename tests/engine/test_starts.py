"""The multistart search, and that a faint curve survives the bandwidth rule."""

import numpy as np
import pytest
import twins

import plsim
from plsim._directions import guesses as directions
from plsim._local_linear import starts
from plsim.exceptions import RivalOptimumWarning


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
def test_screening_a_part_of_many_rows_finds_a_wave(monkeypatch):
    sizes, explained = [], directions._explained

    def watched(x, candidates, response, weights):
        if len(candidates) > x.shape[1]:  # not the mere axes
            sizes.append(len(x))
        return explained(x, candidates, response, weights)

    monkeypatch.setattr(directions, "_explained", watched)
    monkeypatch.setattr(directions, "MOST_SCREENED_ROWS", 400)
    rng = np.random.default_rng(0)
    x, theta = rng.normal(size=(800, 8)), twins.unit(rng.normal(size=8))
    y = np.sin(4 * x @ theta) + 0.75 * rng.normal(size=800)  # under half is explained
    assert abs(plsim.PLSIM(y, x).fit().params @ theta) > 0.99
    assert set(sizes) == {400}


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
def test_a_wavy_link_is_found_on_any_direction():
    def found(seed):
        rng = np.random.default_rng([seed, 1])
        x, theta = rng.normal(size=(200, 8)), twins.unit(rng.normal(size=8))
        y = np.cos(3 * x @ theta + 1) + 0.3 * rng.normal(size=200)
        return abs(plsim.PLSIM(y, x).fit().params @ theta) > 0.95

    assert sum(map(found, range(20))) >= 18


@pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
@pytest.mark.parametrize("n", [400, 20_000])
def test_a_rival_is_reported_at_any_number_of_rows(n):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1.7, 1.7, (n // 2, 2))
    y = np.cos(2.5 * x).sum(axis=1) + 0.3 * rng.normal(size=n // 2)
    # With each row mirrored, the two columns explain exactly as much.
    with pytest.warns(RivalOptimumWarning, match="start_params"):
        results = plsim.PLSIM(np.r_[y, y], np.vstack([x, x[:, ::-1]])).fit()
    assert results.params.abs().max() > 0.98


@pytest.mark.parametrize("n_groups", [1, 2])
def test_a_symmetric_link_beats_the_straight_one(n_groups):
    data = twins.sample(link=np.square, noise=1).assign(g=np.arange(200) % n_groups)
    by = ", by=g" * (n_groups - 1)
    results = twins.model(data, formula=f"y ~ z1 + z2 + index(x1 + x2 + x3{by})").fit()
    assert results.index_params @ twins.THETA > 0.98


def faint_wave(seed):
    rng = np.random.default_rng(seed)
    x, theta = rng.uniform(-1.7, 1.7, (150, 3)), twins.unit(np.array([1, -0.8, 0.6]))
    y = np.sin(3.5 * x @ theta) + 1.2 * rng.normal(size=150)
    return plsim.PLSIM(y, x), theta


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
@pytest.mark.parametrize("seed", [18, 21, 34])
def test_a_faint_wave_is_not_smoothed_away(seed):
    # The widest window that a bend may have sees nothing of this wave.
    model, theta = faint_wave(seed)
    results = model.fit(start_params=theta)
    assert results.bandwidth < 1
    assert results.params @ theta > 0.98


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FlatLinkWarning")
@pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
@pytest.mark.parametrize("size", [0.0, 0.07], ids=["flat", "faint"])
def test_many_rows_are_searched_only_if_they_show_a_link(monkeypatch, size):
    searched, follow = [], starts._follow

    def watched(fit, optima, whole):
        searched.append(whole)
        return follow(fit, optima, whole)

    monkeypatch.setattr(starts, "_follow", watched)
    rng = np.random.default_rng(0)
    x, theta = rng.normal(size=(30_000, 3)), twins.unit(np.array([1.0, 2.0, -2.0]))
    y = size * np.cos(2 * x @ theta) * np.sqrt(2) + rng.normal(size=len(x))
    results = plsim.PLSIM(y, x).fit()
    assert any(searched) == bool(size)
    if size:
        assert abs(results.params @ theta) > 0.98
    else:
        design = np.column_stack([np.ones(len(x)), x])
        line = design @ np.linalg.lstsq(design, y, rcond=None)[0]
        np.testing.assert_allclose(results.fittedvalues, line, atol=1e-6)


def test_a_linear_column_that_bends_as_the_curve_does_cannot_hide_it():
    rng = np.random.default_rng(1)
    x, theta = rng.normal(size=(30_000, 3)), np.array([2, 2, 1]) / 3
    square = (x @ theta) ** 2
    z = square + 0.35 * rng.normal(size=len(x))
    y = square / 4 + rng.normal(size=len(x))
    params = np.asarray(plsim.PLSIM(y, x, z[:, None]).fit().params)
    assert abs(params[:3] @ theta) > 0.99
    assert abs(params[3]) < 0.06  # the straight fit has 0.235, with an error of 0.004
