"""The error of a link that is fitted together with fixed effects."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from plsim._local_linear.absorbing import AbsorbingSmoother
from plsim._local_linear.link_error import LinkError
from plsim._typing import Array, IntArray


class AbsorbedLinkError(LinkError):
    """A `LinkError` whose quantities may also depend on the fixed effects."""

    def by_intercepts(
        self, by_row: Array, levels: IntArray | None
    ) -> tuple[Array, float]:
        """Return the derivative in the fixed effects, and their smoothing bias."""
        assert levels is not None and self.fit.effects is not None
        corrected = self.fit.effects + self._correction[len(self._groups) :]
        bias = (self._fitted.effects - corrected)[levels].sum(axis=1)
        own = replace(self._smoother.absorbed, levels=levels)
        return own.sums(by_row, np.ones(len(by_row))), by_row @ bias

    def _of_levels(self, levels: IntArray) -> tuple[Array, Array]:
        """Return the `_sensitivity` and the variance of some rows' fixed effects.

        A level has too few rows to estimate its own error variance, so that is pooled.
        """
        change = self._sensitivity[2 * len(self._groups) :]
        return change[levels].sum(axis=1), self._variances[levels].sum(axis=1)

    @cached_property
    def _variances(self) -> Array:
        errors, mass = self._errors, self._smoother.backfitting.mass
        dispersion = errors.weights @ errors.residual**2 / errors.df_resid
        about_mean = 1 / (mass + 1e-300) - 1 / errors.weights.sum()
        return dispersion * np.maximum(about_mean, 0)

    @property
    def _smoother(self) -> AbsorbingSmoother:
        assert isinstance(self.fit.smoother, AbsorbingSmoother)
        return self.fit.smoother

    @cached_property
    def _correction(self) -> Array:
        return self._smoother.normalised(self._smoother.trend(self.fit.residual))

    @cached_property
    def _sensitivity(self) -> Array:
        """Minus the derivative of heights, slopes and effects in the coefficients."""
        smoother, k = self._smoother, len(self._groups)
        heights, effects = np.split(smoother.normalised(self.fit.trend), [k])
        slopes = smoother.slope.times(smoother.squares(heights))
        return np.vstack([heights, slopes, effects])

    def _through_link(self, by_curve: Array) -> Array:
        smoother, k = self._smoother, len(self._groups)
        table = np.zeros((k + smoother.absorbed.n_levels, len(by_curve)))
        table[:k] = by_curve[:, :k].T
        if by_curve.shape[1] > 2 * k:
            table[k:] = by_curve[:, 2 * k :].T
        once = smoother.at_rows(smoother.solve(smoother.normalised(table, True), True))
        slopes = smoother.slope.times(by_curve[:, k : 2 * k].T, transpose=True)
        influence = once + smoother.detrend_adjoint(once)
        influence += smoother.at_rows(smoother.completed(slopes))
        return influence * self._errors.weights[:, None]
