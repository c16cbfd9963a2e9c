"""Residuals enlarged for the leverage of whole clusters (Bell and McCaffrey 2002).

That needs a hat matrix of low rank. So a linear spline with as many degrees of freedom
stands in for the link's smoother. For a straight link the two are the same.
"""

import numpy as np

from plsim import _passes
from plsim._arrays import cross, equilibrated, quantiles
from plsim._engine.fit import Fit
from plsim._typing import Array, IntArray

_ZERO = 1e-9  # an eigenvalue, of a matrix whose diagonal is about one


def regressors(fit: Fit, directions: Array) -> Array:
    """Return columns that span a fit whose coefficients move in some directions."""
    index, counts = fit.index, fit.problem.counts
    leverage, columns = fit.smoother.link_leverage(), [fit.gradient() @ directions]
    for rows in fit.problem.windows.members():
        size = max(2, round(leverage[rows].sum()))
        knots = np.unique(quantiles(index[rows], counts[rows], np.linspace(0, 1, size)))
        columns.append(spline := np.zeros((len(index), len(knots))))
        for j, peak in enumerate(np.eye(len(knots))):
            spline[rows, j] = np.interp(index[rows], knots, peak)
    if fit.problem.absorbed is None:
        return np.hstack(columns)
    # The link's level is absorbed, and only its rounding errors would be left.
    return fit.problem.within(np.hstack(columns)[:, :-1], fit.weights)


def orthonormal(columns: Array, weights: Array) -> Array:
    """Return an orthonormal basis of the columns, times the roots of the weights."""
    correlation, scales = equilibrated(_passes.gram(columns, weights))
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-3 * _ZERO
    basis = columns @ (vectors[:, kept] / np.sqrt(values[kept]) / scales[:, None])
    return basis * np.sqrt(weights)[:, None]


def enlarged(basis: Array, residual: Array, labels: IntArray, power: float) -> Array:
    """Multiply each cluster's residuals by its block of ``I - H``, to ``-power``.

    ``H`` projects on an `orthonormal` basis, and the residuals are weighted alike. At
    a power of one, they are the errors of predicting each cluster from the others.
    What only the cluster itself can fit, as with its own dummy, is left out.
    """
    residual = residual - basis @ cross(basis, residual[:, None])[:, 0]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        axes, values, _ = np.linalg.svd(basis[rows], full_matrices=False)
        spare = 1 - values**2
        factors = np.maximum(spare, _ZERO) ** -power * (spare > _ZERO)
        along = np.einsum("gi,gik->gk", residual[rows], axes)
        residual[rows] += np.einsum("gik,gk->gi", axes, (factors - 1) * along)
    return residual
