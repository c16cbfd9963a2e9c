"""A `Point` whose sums come from all partitions, so that any step can use it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from plsim._distributed.partitions import Sums
from plsim._inference.profile import on_spheres
from plsim._splines.model import SplineModel
from plsim._splines.penalised import invert
from plsim._splines.point import Point
from plsim._typing import Array

_SLIGHT = 0.01  # an angle, by which the turns keep their meaning
_LAST_STEP = 3.0  # in standard errors; after a shorter one, the fit may well be done


@dataclass(frozen=True)
class TotalScores:
    """Stands for a `SplineJacobian`. Each parameter's total score is one row.

    So an influence is a derivative in those totals, whose covariance is known.
    """

    gram: Array
    to_raw: Array
    absorbed = None
    effects_gain = 0.0

    def times(self, matrix: Array) -> Array:
        """Return ``J @ matrix``."""
        return matrix.copy()


@dataclass(frozen=True, eq=False)
class ShiftedModel(SplineModel):
    """A model whose curves are centred over more rows than its population has."""

    shifts: dict[int, float] = field(default_factory=dict)

    def raw(self, theta: Array, gamma: Array) -> tuple[Array, Array]:
        """Return the raw parameters, and their derivative in the free ones."""
        raw, derivative = super().raw(theta, gamma)
        for k, shift in self.shifts.items():
            raw[self.raw_spans[k]][::2] -= shift
        return raw, derivative


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedPoint(Point):
    """A point on a sample, with the ``sums`` of all rows in the free parameters.

    ``summed`` makes another such point in one pass, if the rows are still at hand.
    The fit's ``tol`` is in standard errors.
    """

    sums: Sums
    summed: Callable[[Point, bool], SummedPoint] | None = None
    tol: float = 0.0

    @classmethod
    def of(
        cls, point: Point, sums: Sums, summed: Callable[[Point, bool], SummedPoint]
    ) -> SummedPoint:
        """Take the sums that workers return, which are in the raw parameters."""
        both = np.pad(point.to_raw, ((0, 0), (0, 1)))
        both[point.model.n_dense + 1, -1] = 1
        for key in sums.keys() & {"gram", "observed", "meat"}:
            sums[key] = both.T @ sums[key] @ both
        if "meat" in sums:
            own = {k: sums.get(("bend", k)) for k in range(len(point.model.bases))}
            sums["curvature"] = point.curvature_of(
                {k: x for k, x in own.items() if x is not None}
            )
        return cls(**_fields(point), sums=sums, summed=summed)

    @cached_property
    def jacobian(self) -> TotalScores:  # type: ignore[override]
        """The derivative of the predictor, as far as sums give it."""
        return TotalScores(self.sums["gram"], self.to_raw)

    @cached_property
    def deviance(self) -> float:
        """The deviance of all rows."""
        return float(self.sums["deviance"])

    @property
    def is_closing(self) -> bool:
        """Whether it has the sums that results need."""
        return "meat" in self.sums

    def curvature(self) -> Array:
        """Return the curvature, or zero while the steps are too long to need it."""
        return self.sums.get("curvature", np.zeros((self.model.size,) * 2))

    def observed(self) -> SummedPoint:
        """Return the point with the likelihood's observed information."""
        if "observed" not in self.sums:
            return self
        return replace(self, sums=self.sums | {"gram": self.sums["observed"]})

    def ahead(self, change: Array) -> Point:
        """Return the point after a step, on the sample alone."""
        model, p = self.model, len(self.theta)
        theta = on_spheres(self.theta + self.to_raw[:p] @ change, model.parts)
        gamma = self.gamma + change[model.n_turns :]
        return Point.at(model, self.sample, theta, gamma, None)

    def moved(
        self, change: Array, share: float = 1.0, theta: Array | None = None
    ) -> SummedPoint:
        """Go a share of a step, in one pass, or in none if it must be the last."""
        assert self.summed is not None
        assert theta is None
        change, gram = share * change, self.sums["gram"]
        scale = gram[-1, -1] / self.sums["nobs"] + 1e-300

        def length(count: int) -> float:
            own = change[:count]
            return float(abs(own @ gram[:count, :count] @ own / scale) ** 0.5)

        size, point = length(len(change)), self.ahead(change)
        if not self.sample.likelihood.is_least_squares:
            return self.summed(point, size <= _LAST_STEP)
        # Least squares is linear in all but the turns. So the step after this one is
        # about its square, times the error of the indices' directions.
        turns = invert(gram[:-1, :-1]).diagonal()[: self.model.n_turns] * scale
        error = max(3 * turns.max(initial=0) ** 0.5, self.sums["nobs"] ** -0.5)
        old, new = (x.to_raw[: len(x.theta)] for x in (self, point))
        kept = error < _SLIGHT and np.allclose(old, new, rtol=0, atol=_SLIGHT)
        if self.is_closing and kept and size**2 * error < self.tol:
            return self._carried(point, change)
        return self.summed(point, length(self.model.n_turns) <= _LAST_STEP)

    def _carried(self, point: Point, change: Array) -> SummedPoint:
        """Carry the scores and the deviance over a short step, to second order."""
        gram = self.sums["gram"].copy()
        fall = (gram[:-1, :-1] - self.curvature()) @ change
        gram[-1, -1] -= change @ (2 * gram[-1, :-1] - fall)
        gram[-1, :-1] = gram[:-1, -1] = gram[-1, :-1] - fall
        sums = self.sums | {"gram": gram, "deviance": gram[-1, -1]}
        return replace(self, **_fields(point), sums=sums)


def _fields(point: Point) -> dict[str, Any]:
    return {field.name: getattr(point, field.name) for field in fields(Point)}
