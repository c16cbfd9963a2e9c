"""Sliced inverse regression (Li 1991) and its second-moment relative, SAVE.

statsmodels' versions split tied outcomes by their position in the data, and take no
weights. Here ties stay together, so the order of the rows does not matter.
"""

import numpy as np

from plsim import _passes
from plsim._arrays import inverse_root
from plsim._smoothing.anchors import LocalMoments
from plsim._typing import Array, IntArray


def slice_labels(y: Array, counts: Array, n_slices: int) -> IntArray:
    """Label slices of about equal size from zero. Few values get a slice each."""
    _, labels = np.unique(y, return_inverse=True)
    mass = np.bincount(labels, counts)
    if len(mass) <= n_slices:
        return labels
    middle = (np.cumsum(mass) - mass / 2) / mass.sum()
    return np.unique(np.floor(middle * n_slices), return_inverse=True)[1][labels]


def standardize(x: Array, counts: Array) -> tuple[Array, Array]:
    """Return ``x`` with mean zero and unit covariance, and the map that gave it."""
    centred = x - np.average(x, axis=0, weights=counts)
    root = inverse_root(_passes.gram(centred, counts) / counts.sum())
    return centred @ root, root


def sir_matrix(x: Array, labels: IntArray, counts: Array) -> Array:
    """Return the covariance of the slice means of a standardised ``x``."""
    mass = np.bincount(labels, counts)
    sums = np.array([np.bincount(labels, counts * column) for column in x.T])
    return (sums / mass) @ sums.T / mass.sum()


def slice_moments(x: Array, sizes: IntArray) -> LocalMoments:
    """Return the moments of consecutive runs of rows, of the given sizes."""
    parts = np.split(np.column_stack([np.ones(len(x)), x]), np.cumsum(sizes)[:-1])
    grams = np.array([_passes.gram(part, np.ones(len(part))) for part in parts])
    return LocalMoments.from_gram(grams, grams[:, 0, 0], x.shape[1])


def save_matrix(covariances: Array, shares: Array) -> Array:
    """Return the mean of ``(I - slice covariance) ** 2`` (Cook and Weisberg 1991).

    The slices of a standardised ``x`` run along the third axis from the end.
    """
    gaps = np.eye(covariances.shape[-1]) - covariances
    return np.einsum("h,...hij->...ij", shares, gaps @ gaps)


def principal_axes(matrix: Array) -> tuple[Array, Array]:
    """Return eigenvalues and eigenvectors, the largest first."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]
