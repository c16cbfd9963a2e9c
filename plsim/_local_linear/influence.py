"""How each row moves the coefficients, and its own fitted value, to first order."""

from typing import Any

import numpy as np

from plsim._arrays import cross, row_blocks
from plsim._inference.profile import bread
from plsim._inference.scores import HIGH_LEVERAGE
from plsim._typing import Array, IntArray

_LEAST_SPARE = 1e-6  # of one less the leverage; below it, rounding errors would grow


def joint_leverage(of_link: Array, of_coefficients: Array, counts: Array) -> Array:
    """Add the two leverages, as is exact for a projection, but stay below one.

    The smoother is no projection, so for an isolated row the plain sum can exceed one.
    """
    spare, taken = np.abs(1 - of_link / counts), of_coefficients / counts
    return counts * (1 - np.maximum(spare - taken, spare * (1 - taken) / 2))


class Leverage:
    """The joint leverage of the curve and of coefficients with a given ``bread``.

    It is `joint_leverage`, but exact for the rows of high leverage, where the error in
    one less the leverage would matter.
    """

    def __init__(self, fit: Any, bread: Array) -> None:
        self.fit, counts = fit, fit.problem.counts
        self.values = values = fit.jacobian.leverage(bread, fit.equation_weights)
        values += fit.smoother.effects_leverage()
        of_link = fit.smoother.link_leverage()
        high = np.flatnonzero(values > HIGH_LEVERAGE * counts)
        for rows in row_blocks(len(counts), 1):
            values[rows] = joint_leverage(of_link[rows], values[rows], counts[rows])
        self._high: IntArray = high
        if len(high):
            jacobian = fit.jacobian.rows()
            self._pull = fit.smoother.detrend_adjoint(fit.trimmed(jacobian))[high]
            self._pull *= fit.weights[high, None]
            whole = (self._pull @ bread * jacobian[high]).sum(axis=1)
            whole += fit.smoother.exact_leverage(high)
            left = np.maximum(np.abs(1 - whole / counts[high]), _LEAST_SPARE)
            values[high] = counts[high] * (1 - left)

    def influence(self, matrix: Array) -> Array:
        """Return the rows' influence on ``matrix' J' W residual``.

        That is ``W J matrix``. Rows of high leverage also get their effect through the
        curve, since HC3 inflates their residuals many times over.
        """
        fit, weights = self.fit, self.fit.equation_weights
        influence = fit.jacobian.times(np.ascontiguousarray(matrix), weights)
        if len(self._high):
            influence[self._high] = self._pull @ matrix
        return influence


def instrumented_influence(
    fit: Any, instruments: Array, gradient: Array, basis: Array
) -> Array:
    """Return the influence for equations that equal ``instruments' W error``.

    The instruments have passed through the adjoint of ``I - S`` already. If they hold
    an undersmoothed slope, ``gradient`` must hold a smoother one, since the same noise
    in both factors would inflate the information.
    """
    weighted = instruments * fit.weights[:, None]
    return weighted @ bread(cross(weighted, gradient), basis).T


def efficient_influence(fit: Any) -> Array:
    """Return the influence for the equations ``J' W residual = 0``."""
    inverse = fit.inverse_information
    return Leverage(fit, inverse).influence(inverse)
