"""The error of a curve that is fitted together with fixed effects.

As with dummies, the effects are coefficients. They are estimated at the coefficients'
width, and held while the curve is drawn.
"""

from functools import cached_property

import numpy as np

from plsim._arrays import column_blocks
from plsim._inference.level_errors import LevelErrors
from plsim._linear.absorbed import Absorbed
from plsim._local_linear.absorbing import AbsorbingSmoother
from plsim._local_linear.knot_sums import broad_shapes
from plsim._local_linear.link_error import LinkError
from plsim._local_linear.link_fit import LinkFit
from plsim._typing import Array


class AbsorbedLinkError(LinkError):
    """A `LinkError` whose quantities may also depend on the fixed effects.

    In the joint covariance, the coefficients go on with the `LevelErrors.table`.
    """

    def _on_sums(self, by_sums: Array, by_levels: Array | float = 0.0) -> Array:
        influence = self._on_effects(
            by_levels - self._at_levels(by_sums, self._weights)
        )
        influence += super()._on_sums(by_sums)
        return influence

    def _gradient_sums(self) -> Array:
        sums = super()._gradient_sums() - self._at_knots_of(
            self._trend, self.fit.weights
        )
        if self._shift is not None:  # its effects' means belong to the curve
            effects = self._shift.shift[len(self._shift.knots) :]
            sums -= self._at_knots_of(
                effects - self._centred(effects), self.fit.weights
            )
        return sums

    @cached_property
    def _joint_sensitivity(self) -> Array:
        of_effects = self._operator @ self._at_knots_of(
            self._levels.table, self._weights
        )
        return np.hstack([self._sensitivity, of_effects])

    def _joint_influence(self) -> Array:
        absorbed = self._smoother.absorbed
        table = self._levels.table
        n, q = self._influence.shape
        influence = np.empty((n, q + table.shape[1]))
        influence[:, :q] = self._influence
        for own in column_blocks(n, table.shape[1]):
            sums = absorbed.sums(absorbed.effects(table[:, own]), self._weights)
            influence[:, q:][:, own] = self._on_effects(sums)
        return influence

    @property
    def _has_dense_part(self) -> bool:
        return super()._has_dense_part or not self._levels.complete

    def _with_levels(
        self, gradient: Array, levels: Absorbed
    ) -> tuple[Array, Array | float]:
        own = (
            gradient - levels.effects(self._following),
            levels.effects(self._levels.table),
        )
        return np.hstack(own), self._levels.remaining(levels)

    @cached_property
    def _levels(self) -> LevelErrors:
        sums = self._at_levels(broad_shapes(self.fit.smoother), self._weights)
        parts = self._smoother.absorbed, self._weights, self._covariance, self._errors
        return LevelErrors(*parts, sums)

    def _on_effects(self, by_levels: Array) -> Array:
        """Return the rows' influence on sums of the effects, at given coefficients."""
        smoother = self._smoother
        sums = np.pad(by_levels, ((len(smoother.mass), 0), (0, 0)))
        sums = self._fitted.coefficient_fit.smoother.normalised(sums, transpose=True)
        sums[: len(smoother.mass)] = 0
        influence = smoother.at_rows(smoother.solve(sums))
        influence *= self._errors.weights[:, None]
        return influence

    def _at_levels(self, heights: Array, weights: Array) -> Array:
        """Return the levels' weighted sums of some curves."""
        absorbed, grid = self._smoother.absorbed, self.fit.smoother.grid
        blocks = column_blocks(len(weights), heights.shape[1])
        return np.hstack(
            [absorbed.sums(grid.at_rows(heights[:, x]), weights) for x in blocks]
        )

    def _at_knots_of(self, effects: Array, weights: Array) -> Array:
        """Return the knots' weighted sums of some effects."""
        absorbed, grid = self._smoother.absorbed, self.fit.smoother.grid
        blocks = column_blocks(len(weights), effects.shape[1])
        return np.hstack(
            [grid.sums(absorbed.effects(effects[:, x]), weights) for x in blocks]
        )

    @cached_property
    def _following(self) -> Array:
        """Minus the derivative of the effects in the coefficients."""
        if self._shift is None:
            return self._trend
        return self._trend - self._centred(self._shift.shift[len(self._shift.knots) :])

    @cached_property
    def _trend(self) -> Array:
        fit = self._fitted.coefficient_fit
        return self._centred(fit.trend[len(fit.curve.knots) :])

    def _centred(self, effects: Array) -> Array:
        smoother, k = self._fitted.coefficient_fit.smoother, len(self._smoother.mass)
        return smoother.normalised(np.pad(effects, ((k, 0), (0, 0))))[k:]

    @cached_property
    def _smoother(self) -> AbsorbingSmoother:
        """The coefficients' smoother, with the weights of the covariance's bread."""
        fit: LinkFit = self._fitted.coefficient_fit
        smoother = (fit.observed if self._covariance.robust else fit).smoother
        assert isinstance(smoother, AbsorbingSmoother)
        return smoother
