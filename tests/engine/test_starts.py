"""How close races are judged, and that a faint curve survives the bandwidth rule."""

from dataclasses import replace

import numpy as np
import pytest
import twins

import plsim
from plsim._engine.fit import fit_link
from plsim._engine.starts import _fair_score, schwarz_score
from plsim._smoothing.bandwidth import information_criterion


def at_width(data, formula, width):
    fitted = twins.model(data, formula=formula).fit()._regression.fitted
    problem, estimate = replace(fitted.problem, trimming=None), fitted.estimate
    return fit_link(problem, estimate.theta, estimate.beta, problem.widths(width))


@pytest.mark.parametrize("n_groups", [1, 2])
def test_a_bend_that_the_window_flattens_is_scored_as_a_parabola(n_groups):
    data = twins.sample(link=np.square).assign(g=np.arange(200) % n_groups)
    by = ", by=g" * (n_groups - 1)
    fit = at_width(data, f"y ~ z1 + z2 + index(x1 + x2 + x3{by})", 4.0)
    response = fit.partial_residual()
    squares = sum(
        np.polyfit(fit.index[rows], response[rows], 2, full=True)[1][0]
        for rows in data.groupby("g").indices.values()
    )
    expected = information_criterion(squares, 3 * n_groups, 200, np.log(200))
    assert _fair_score(fit) == pytest.approx(expected, abs=1e-4)
    assert expected < schwarz_score(fit)


def test_a_wavy_link_keeps_its_own_score():
    fit = at_width(twins.sample(link=lambda u: np.sin(3 * u)), twins.FORMULA, 0.5)
    assert _fair_score(fit) == schwarz_score(fit)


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
