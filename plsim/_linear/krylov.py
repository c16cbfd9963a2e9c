"""Solving linear equations from matrix-vector products alone."""

from collections.abc import Callable

import numpy as np

from plsim._typing import Array

_MOST_STEPS = 20_000
_DIVERGING = 1e8  # a squared residual, over the least so far

Product = Callable[[Array], Array]


def conjugate_gradients(
    product: Product, preconditioner: Product, targets: Array, tol: float
) -> Array:
    """Solve positive semidefinite equations for each column, to a relative ``tol``.

    Where they are singular, rounding leaves a part of the targets that nothing can fit.
    The steps diverge once only that part is left, and the best one is returned.
    """
    solution, best = np.zeros((2, *targets.shape))
    residual, direction = targets.copy(), preconditioner(targets)
    size = _dots(residual, direction)
    least, enough = size, tol**2 * size
    going = size > enough
    for _ in range(_MOST_STEPS):
        if not going.any():
            return best
        image = product(direction)
        curvature = _dots(direction, image)
        going &= curvature > 0
        step = np.divide(size, curvature, out=0 * size, where=going)
        solution += step * direction
        residual -= step * image
        smoothed = preconditioner(residual)
        before, size = size, _dots(residual, smoothed)
        np.copyto(best, solution, where=going & (size < least))
        least = np.minimum(least, size)
        going &= (size > enough) & (size < _DIVERGING * least)
        direction *= np.divide(size, before, out=0 * size, where=going)
        direction += smoothed
    raise ValueError(
        "The fixed effects could not be told apart, since their levels are too thinly "
        "connected. Absorb fewer sets of them, or merge small levels."
    )


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->j", left, right)
