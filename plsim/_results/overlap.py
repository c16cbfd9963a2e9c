"""The check that a treatment is given only to rows that have their like under it."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from plsim._analysis.curves import CurveRegression
from plsim._curves import CurveTerm
from plsim._inference.margins import Change, Members
from plsim._inputs import Scenario
from plsim._typing import Array, BoolArray, IntArray
from plsim.exceptions import ExtrapolationWarning

# An average lacks overlap if this share of its rows is further from any fitted row of
# their new arm than this many standard deviations of the curve's argument.
_SHARE, _DISTANCE = 0.1, 0.25


class Overlap:
    """Finds rows that are moved to an arm of a curve where that arm has no rows.

    A row's *arm* is its level of the curve's ``by``, and whether its modifier is zero.
    ``groups`` has the members and the shares of each average over the ``rows``.
    """

    def __init__(
        self,
        regression: CurveRegression,
        rows: Scenario,
        groups: Sequence[tuple[Members, Array]],
    ) -> None:
        self._design, self._fitted = regression.design, regression.fitted
        self._rows, self._groups = rows, groups
        curves = enumerate(self._design.curves if self._design.has_rows else ())
        self._unwarned = {k: c for k, c in curves if c.by or c.modifier is not None}

    def warnings(
        self, rows: Scenario, change: Change, moving: Collection[int] = ()
    ) -> Iterator[ExtrapolationWarning]:
        """Warn of a change, or of a slope in some columns, once for each curve."""

        def column(j: int) -> Any:
            replaced = j in change.replaced
            return change.columns.get(j, 0.0) if replaced else rows.exog[:, j]

        fitted, maps = self._fitted, self._fitted.coordinates
        groups = rows.groups if change.groups is None else change.groups
        for k, curve in list(self._unwarned.items()):
            j = curve.modifier
            before = _own_arms(curve, self._rows)
            dose = 1.0 if j is None or j in moving else column(j)
            arms = _arms(curve, groups, dose, len(before))
            if not (moved := arms != before).any():
                continue
            slopes, argument = maps.slopes(fitted.theta, fitted.beta)[:, k], 0.0 * moved
            for c in np.flatnonzero(slopes).tolist():
                argument += slopes[c] * (column(c) - maps.centre[c])
            alone = self._alone(k, argument, np.where(moved, arms, -1))
            share = max(float(shares @ alone[own]) for own, shares in self._groups)
            if share > _SHARE:
                del self._unwarned[k]
                yield self._warning(curve, share)

    def _alone(self, k: int, argument: Array, arms: IntArray) -> BoolArray:
        """Mark the rows with no fitted row of their arm nearby."""
        known = self._fitted.argument(k)
        known_arms = _own_arms(self._design.curves[k], self._design)
        reach, alone = _DISTANCE * known.std(), np.zeros(len(arms), bool)
        # No fitted row need have a continuous modifier of exactly zero.
        for arm in np.intersect1d(arms, known_arms):
            own, others = arms == arm, np.sort(known[known_arms == arm])
            low, high = (
                others.searchsorted(argument[own] + x) for x in (-reach, reach)
            )
            alone[own] = low == high
        return alone

    def _warning(self, curve: CurveTerm, share: float) -> ExtrapolationWarning:
        names = [curve.by] if curve.by else []
        names += [] if curve.modifier is None else [self._design.names[curve.modifier]]
        rows = "the rows" if len(self._groups) == 1 else "one group's rows"
        return ExtrapolationWarning(
            f"No overlap: {share:.0%} of {rows} are given a value of "
            f"{' or '.join(names)} that no fitted row near them along {curve.label} "
            "has. There the result rests on the form of the model alone. To average "
            "over the rows that overlap, pass them as data=."
        )


def _arms(curve: CurveTerm, groups: IntArray | None, dose: Any, size: int) -> IntArray:
    levels = curve.own_groups(groups)
    return np.broadcast_to(2 * (0 if levels is None else levels) + (dose != 0), size)


def _own_arms(curve: CurveTerm, rows: Any) -> IntArray:
    dose = 1.0 if curve.modifier is None else rows.exog[:, curve.modifier]
    return _arms(curve, rows.groups, dose, len(rows.exog))
