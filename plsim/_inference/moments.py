"""The moments of the excluded instruments, and Hansen's test of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plsim._arrays import cross, equilibrated, inverse_root
from plsim._inference.profile import Profile
from plsim._inference.reference import Contrast
from plsim._inference.scores import Errors
from plsim._linear.controls import Excluded
from plsim._linear.least_squares import LeastSquares, least_squares
from plsim._typing import Array


@dataclass(frozen=True, eq=False)
class Moments:
    """A fit's excluded instruments, under its working weights."""

    fit: Profile
    excluded: Excluded

    @cached_property
    def regression(self) -> LeastSquares:
        """The regression on all exogenous columns."""
        controls, weights = self.fit.sample.controls, self.fit.weights
        if np.array_equal(weights, controls.weights):
            return controls.regression
        parts = controls.instruments, controls.groups, controls.absorbed
        return least_squares(*parts, weights)

    def products(self, left: Array, right: Array) -> Array:
        """Return the weighted products of some columns with others."""
        return cross(left * self.fit.weights[:, None], right)

    def split(self, explained: Array) -> list[Array]:
        """Return the instruments' mixtures that fit some columns, and the spare ones.

        They are orthonormal, and net of the exogenous columns and the controls.
        """
        regression, controls = self.regression, self.fit.sample.controls.residuals
        slopes = np.linalg.solve(regression.gram, self.excluded.slopes.T)
        columns, rest = regression.centred() @ slopes, regression.residuals(controls)
        columns -= rest @ np.linalg.solve(
            self.products(rest, rest), self.products(controls, columns)
        )
        gram, scales = equilibrated(self.products(columns, columns))
        columns = columns / scales @ inverse_root(gram)
        turns = np.linalg.qr(self.products(columns, explained), mode="complete")[0]
        return np.hsplit(columns @ turns, [explained.shape[1]])

    def unexplained(self, columns: Array) -> Array:
        """Return the weights times what the fit leaves of each column."""
        return np.column_stack([self.fit.unexplained(x) for x in columns.T.copy()])

    def overidentifying(self, errors: Errors) -> Contrast:
        """Return the scores of the instruments that the first stages leave spare.

        With straight curves and least squares, their test is Hansen's (1982).
        """
        influence = self.unexplained(self.split(self.excluded.explained)[1])
        effect = self.fit.residual @ influence
        return Contrast(effect, influence, influence[:0], errors, restricted=True)
