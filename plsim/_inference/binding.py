"""Tests and limits where a constraint may bind.

The usual ones fail at a boundary. So tests are those of the fit without constraints,
and an interval is the feasible part of what they accept.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plsim._inference.index_rows import Doubt, IndexRow
from plsim._inference.score_test import Score
from plsim._typing import Array


def feasible_gaps(shift: Array, margin: Array, sides: Array | float) -> Array:
    """Return how far the limits lie from some estimates, which they always include.

    An estimate that is held at a boundary has the limit of `FeasibleRow`, on the one of
    the ``sides`` that is allowed. Its ``shift`` may point either way, since the other
    constraints are released too.
    """
    gaps = np.column_stack([shift - margin, shift + margin])
    reach = np.where(sides * shift < 0, np.hypot(shift, margin), margin)
    gaps = np.where(np.c_[sides != 0], np.c_[shift + np.copysign(reach, sides)], gaps)
    return np.column_stack([np.minimum(gaps[:, 0], 0), np.maximum(gaps[:, 1], 0)])


@dataclass(frozen=True)
class FeasibleRow:
    """An index coefficient's ``row`` without constraints, around its value ``centre``.

    The constrained ``estimate`` has the given ``sign``, unless that is zero. No value
    is larger in size than ``largest``, which is one in an index of length one.
    """

    row: IndexRow
    centre: float
    estimate: float
    sign: int
    largest: float

    @property
    def score(self) -> Score:
        """The test of zero."""
        return self.row.score

    @property
    def statistic(self) -> float:
        """The signed statistic."""
        return self.row.statistic

    @property
    def pvalue(self) -> float:
        """The p-value."""
        return self.row.pvalue

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return the feasible part of the row's interval, with the estimate in it.

        A centre beyond the boundary could leave nothing. A value is then accepted if it
        fits nearly as well as zero, the best feasible one (Feldman and Cousins 1998).
        """
        limits = np.array(self.row.limits(alpha))
        if side := self.sign:
            (low, high), centre = np.sort(side * limits), side * self.centre
            if centre < 0:
                high = centre + np.hypot(centre, high - centre)
            limits = np.sort(side * np.array([max(low, 0.0), high])) + 0.0
        limits = np.clip(limits, -self.largest, self.largest)
        return min(limits[0], self.estimate), max(limits[1], self.estimate)

    def sides_with(self, doubt: Doubt, alpha: float) -> list[str]:
        """Return the limits with a doubt, of those that the sign has not replaced."""
        limits = dict(zip(("lower", "upper"), self.limits(alpha), strict=True))
        return [
            x for x in self.row.sides_with(doubt, alpha) if limits[x] or not self.sign
        ]
