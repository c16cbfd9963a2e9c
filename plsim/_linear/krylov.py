"""Solving linear equations from matrix-vector products alone."""

from collections.abc import Callable

import numpy as np

from plsim._typing import Array

_MOST_STEPS = 20_000
_MOST_VALUES, _MOST_DIRECTIONS = 10_000_000, 300  # kept before a restart


def conjugate_residuals(
    product: Callable[[Array], Array], targets: Array, tolerances: Array
) -> Array:
    """Solve ``product(x) = targets`` by block generalised conjugate residuals.

    Each column ends within its tolerance. They share their search directions, so
    several need fewer steps than one. The equations may be singular if consistent.
    """
    size, width = targets.shape
    room = max(min(_MOST_VALUES // max(size, 1), _MOST_DIRECTIONS), 3 * width)
    directions, images = np.empty((2, room, size))
    solution, residual, held = np.zeros((width, size)), targets.T.copy(), 0
    for _ in range(_MOST_STEPS):
        lengths = np.sqrt(np.einsum("ij,ij->i", residual, residual))
        if not (unsolved := lengths > tolerances).any():
            return solution.T
        new = residual[unsolved] / lengths[unsolved, None]
        new = _orthonormalising(new) @ new
        image = product(new.T).T
        if held + len(new) > room:
            held = 0
        for _ in range(2):  # the second pass restores what rounding has lost
            overlap = image @ images[:held].T
            image = image - overlap @ images[:held]
            new = new - overlap @ directions[:held]
        mixture = _orthonormalising(image)
        if not len(mixture):
            if not held:  # only rounding errors are left, which nothing can fit
                return solution.T
            held = 0
            continue
        added = slice(held, held := held + len(mixture))
        directions[added], images[added] = mixture @ new, mixture @ image
        steps = residual @ images[added].T
        solution += steps @ directions[added]
        residual -= steps @ images[added]
    raise ValueError(
        "The fixed effects could not be told apart, since their levels are too thinly "
        "connected. Absorb fewer sets of them, or merge small levels."
    )


def _orthonormalising(rows: Array) -> Array:
    """Return the matrix that orthonormalises some rows, dropping dependent ones."""
    gram = rows @ rows.T
    if len(rows) == 1:
        return gram**-0.5 if gram.item() > 1e-20 else gram[:0]
    values, vectors = np.linalg.eigh(gram)
    kept = values > max(1e-10 * values[-1], 1e-20)
    return (vectors[:, kept] / np.sqrt(values[kept])).T
