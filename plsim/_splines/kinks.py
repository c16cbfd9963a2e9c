"""Newton's steps for a check loss, whose curvature lies in a few rows."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import special

from plsim._likelihoods.quantile import Quantile
from plsim._splines.constraints import feasible, newton_step
from plsim._splines.criterion import with_prior
from plsim._splines.penalised import Penalised, invert
from plsim._typing import Array

_NEAREST = 0.05  # of the way to a bound of its score, that a row keeps in one step
_BRISK = 0.3  # of the last step's size
_SUREST = 25.0  # widths


class PrimalDual:
    """Steps that keep a guess at each row's final score, as interior points do.

    The loss's own curvature misses the rows that a step will carry across zero. So a
    row weighs by the secant from its present score to the guess, and each step corrects
    the guesses. They end at the scores, and the steps as Newton's. The cheaper steps
    of scoring are taken for as long as they shrink briskly.
    """

    def __init__(self, loss: Quantile) -> None:
        self._loss, self._size = loss, np.inf
        self._guesses: Array | None = None  # residuals in widths, with those scores

    def step(self, fit: Penalised, scoring: Array, size: float) -> Array:
        """Return a step, given that of ``scoring`` with its ``size`` in errors."""
        before, self._size = self._size, size
        if self._guesses is None and size < _BRISK * before:
            return scoring
        loss, point = self._loss, fit.point
        gaps = loss.y - fit.predictor
        if self._guesses is None:
            move = max(size, 1.0) * np.sqrt(
                fit.scale * fit.edf.sum() / fit.weights.sum()
            )
            move = min(move, np.abs(gaps).mean())
            self._guesses = gaps / (loss.width + np.abs(gaps) / _SUREST + move)
        gaps /= loss.width
        above, guessed = special.expit(gaps), special.expit(self._guesses)
        apart = gaps - self._guesses
        secants = np.divide(
            above - guessed, apart, guessed * (1 - guessed), where=np.abs(apart) > 1e-4
        )
        weights = fit.sample.weights * secants / loss.width
        rows = point.jacobian.rows
        gram = point.to_raw.T @ rows.gram(weights, fit.residual) @ point.to_raw
        change = _solved(fit, gram + np.diag(fit.diagonal))
        wanted = (
            above - secants * point.jacobian.times(change[:, None])[:, 0] / loss.width
        )
        wanted = np.clip(wanted, _NEAREST * guessed, 1 - _NEAREST * (1 - guessed))
        self._guesses = np.clip(special.logit(wanted), -_SUREST, _SUREST)
        return change


def _solved(fit: Penalised, information: Array) -> Array:
    """Allow for the indices' curvature as far as it is a minimum's."""
    curvature = fit.point.curvature() if fit.model.n_turns else 0.0
    for damping in (0.0, 0.1, 1.0) * bool(fit.model.n_turns):
        with suppress(np.linalg.LinAlgError, ValueError):
            return newton_step(fit, information - curvature + damping * fit.gram)
    inverse = invert(with_prior(fit, information))
    return feasible(fit, inverse @ fit.score, inverse)
