"""Score tests that effects on a hazard do not change with time.

The alternative adds some columns times a function of time (Grambsch and Therneau 1994).
All of the fit, with its curves, adapts to that.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from plsim._arrays import cross
from plsim._inference.covariance import Covariance
from plsim._inference.reference import Contrast, Referred
from plsim._inference.scores import Errors
from plsim._likelihoods.cox import Baseline
from plsim._splines.penalised import Penalised
from plsim._typing import Array

_LEFT = 1e-9  # of the information, in a direction that is spanned but for rounding


class TimeScores:
    """The scores of ``columns`` times the ``clock``, which has a value at each jump."""

    def __init__(
        self, fit: Penalised, errors: Errors, columns: Array, clock: Array
    ) -> None:
        baseline, jacobian = errors.nuisance, fit.point.jacobian
        assert isinstance(baseline, Baseline)
        ones, self._events = np.ones(len(clock)), baseline.deaths.sum()
        columns = _standard(columns, fit.weights)
        clock = _standard(clock, baseline.deaths)
        by_predictor = baseline.timed(baseline.spread, columns, clock)
        shared = jacobian.to_raw.T @ jacobian.rows.sums(by_predictor)
        directions = fit.inverse @ shared
        rows = baseline.timed(baseline.scores, columns, clock)
        self._scores = rows.sum(axis=0) - fit.score @ directions
        self._rows = rows - baseline.timed(
            baseline.scores, jacobian.times(directions), ones
        )
        self._bias = fit.bias(directions)
        own = cross(columns, baseline.timed(baseline.spread, columns, clock**2))
        self._information = own - directions.T @ (2 * shared - fit.gram @ directions)
        # The rows' scores stand for the influence of residuals that are all one.
        unit = np.ones(len(rows))
        self._errors = replace(
            errors,
            residual=unit,
            weights=unit,
            leverage=0 * unit,
            regressors=lambda: 0 * unit[:, None],
            nuisance=None,
        )

    def test(
        self, chosen: list[int], covariance: Covariance, df_denom: float | None
    ) -> Referred | None:
        """Test some of the columns, unless the rows say nothing of them."""
        values, axes = np.linalg.eigh(self._information[np.ix_(chosen, chosen)])
        if not (kept := values > _LEFT * self._events).any():
            return None
        axes = axes[:, kept]
        bias, matrix = self._bias[:, chosen] @ axes, None
        if not covariance.robust:
            matrix = self._errors.scale * np.diag(values[kept]) + bias.T @ bias
        scores, rows = self._scores[chosen] @ axes, self._rows[:, chosen] @ axes
        contrast = Contrast(scores, rows, bias, self._errors, restricted=True)
        return contrast.test(covariance, df_denom, matrix)


def _standard(values: Array, weights: Array) -> Array:
    """Centre and scale each column. One that varies only by rounding becomes zero."""
    size = np.abs(values).max(axis=0)
    values = values - np.average(values, axis=0, weights=weights)
    spread = np.sqrt(np.average(values**2, axis=0, weights=weights))
    return np.ascontiguousarray(
        values / np.where(spread > 1e-13 * size, spread, np.inf)
    )
