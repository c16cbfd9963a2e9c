"""The CR2 and CR3 adjustments of clustered residuals (Bell and McCaffrey 2002).

That needs a hat matrix of low rank, which a fit gives as its `Profile.regressors`.
"""

import numpy as np

from plsim import _passes
from plsim._arrays import cross, equilibrated
from plsim._typing import Array, IntArray

_ZERO = 1e-9  # an eigenvalue, of a matrix whose diagonal is about one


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
