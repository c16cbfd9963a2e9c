"""The fit as a projection: what it would leave of other errors."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from plsim._arrays import cross
from plsim._inference.cluster_leverage import HatMatrix
from plsim._inference.scores import Errors
from plsim._linear.backfitting import Backfitting
from plsim._typing import Array, IntArray

# Residuals that keep a smaller share of a pattern do not show it. This leaves room for
# the basis, which spans a smoother only roughly.
_FITTED = 0.03


class Hat(HatMatrix):
    """The projection on a fit's curves, its columns and any fixed effects."""

    def __init__(self, errors: Errors) -> None:
        assert errors.regressors is not None
        super().__init__(errors.regressors(), errors.weights, errors.absorbed)
        if self._absorbed is not None:
            self._solve = Backfitting(self._absorbed, errors.weights).solve

    def of_effects(self, columns: Array) -> Array:
        """Return what the fixed effects alone fit of some columns."""
        fitted = np.zeros(columns.shape)
        if self._absorbed is not None:
            table = self._solve(self._absorbed.sums(columns, self.roots))
            self._absorbed.add(table, fitted)
            fitted *= self.roots[:, None]
        return fitted

    def hidden(self, column: Array, rows: IntArray) -> float:
        """Return the sum of squares, in some rows, that residuals would not show.

        It is that of what the fit can follow without moving in any other row. The rows'
        block of ``I - H`` is zero along it, so a small ridge picks it out.
        """
        whole = np.zeros((len(column), 1))

        def ridged_block(values: Array) -> Array:
            whole[rows, 0] = values = values.ravel()
            fitted = self.basis[rows] @ cross(self.basis, whole)
            fitted += self.of_effects(whole)[rows]
            return (1 + _FITTED) * values - fitted[:, 0]

        block = LinearOperator((len(rows),) * 2, ridged_block, dtype=float)
        part = cg(block, _FITTED * column[rows], atol=0.0, maxiter=50)[0]
        return float(part @ part)
