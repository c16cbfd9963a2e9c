"""The constraints that bind at a fit, and those that the data contradict."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from plsim._curves import Constraint
from plsim._splines.constrained_search import likely_orientations
from plsim._splines.constraints import Inequalities, least_distance
from plsim._splines.criterion import with_prior
from plsim._splines.penalised import Penalised, invert
from plsim._typing import Array, BoolArray

_LEVEL = 0.001  # the chance of a false alarm about a curve whose constraints hold


def binding(fit: Penalised, orientations: Sequence[int]) -> list[Constraint]:
    """Return the constraints that hold a fit back."""
    rows = Inequalities.of(fit, orientations)
    return _named(rows, _active(rows, fit))


def inward(fit: Penalised, orientations: Sequence[int]) -> Array:
    """Return a step that leaves every boundary of a fit for the feasible side."""
    rows = Inequalities.of(fit, orientations)
    reached = rows.matrix[_active(rows, fit) | (rows.values < 1e-9)]
    return least_distance(reached, np.linalg.norm(reached, axis=1))[0]


def contradicted(free: Penalised, held: Penalised) -> list[Constraint]:
    """Return the constraints that the ``free`` fit breaks by far, and ``held`` keeps.

    Each has Cox and Shi's (2023) chi-squared test on its active rows, which Rao and
    Scott's mean design effect makes robust.
    """
    rows, found = Inequalities.of(free, likely_orientations(free)), []
    scores = free.weights * free.residual
    for constraint in _named(rows, active := _active(rows, free)):
        if _may_be_luck(free, held, constraint.curve):
            continue
        of_curve = rows.curves == constraint.curve
        column = -1 if constraint.column is None else constraint.column
        own = active & of_curve & (rows.columns == column)
        gaps, through = rows.values[own], free.inverse @ rows.matrix[own].T
        if column >= 0:  # the length of the index is uncertain too
            gaps = gaps * np.sqrt(np.maximum(1 - gaps**2, 0))
        precision = invert(rows.matrix[own] @ through)
        influence = free.point.jacobian.times(through) * scores[:, None]
        robust = np.sum(influence.T / free.sample.counts @ influence * precision)
        variance = max(robust / len(gaps), free.scale) * free.dispersion / free.scale
        level = _LEVEL / len(np.unique(rows.columns[of_curve]))
        critical = variance * special.chdtri(len(gaps), level)
        if gaps.min() < 0 and gaps @ precision @ gaps > critical:
            found.append(constraint)
    return found


def _may_be_luck(free: Penalised, held: Penalised, k: int) -> bool:
    """Say whether a curve bends only when free, by no more than a search may find."""
    if k in free.straight or k not in held.straight:
        return False
    turns = len(free.model.bases[k].axis.direction(free.theta)) - 1
    chance = special.chdtri(2 * turns + free.edf[free.model.shape(k)].sum(), _LEVEL)
    return bool(held.objective - free.objective < chance * free.dispersion)


def _active(rows: Inequalities, fit: Penalised) -> BoolArray:
    inverse = invert(with_prior(fit, fit.information))
    return rows.nearest(inverse @ fit.score, inverse)[1]


def _named(rows: Inequalities, marked: BoolArray) -> list[Constraint]:
    curves, columns = rows.curves[marked].tolist(), rows.columns[marked].tolist()
    pairs = dict.fromkeys(zip(curves, columns, strict=True))
    return [Constraint(k, None if j < 0 else j) for k, j in pairs]
