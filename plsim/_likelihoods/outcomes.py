"""The likelihoods beyond statsmodels' families, and how a model names one."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from plsim._likelihoods.base import Likelihood
from plsim._likelihoods.nuisance import Nuisance
from plsim._typing import Array


@dataclass(frozen=True)
class Evaluation:
    """A likelihood at one predictor, with any nuisance parameters at their best.

    The working ``weights`` are positive, and times the ``residual`` give the scores.
    """

    residual: Array
    weights: Array
    deviance: float
    nuisance: Nuisance | None = None


class OutcomeLikelihood(Likelihood):
    """A likelihood that only splines fit. Its deviance is minus twice its logarithm."""

    supports = frozenset({"spline"})
    default_scale: ClassVar[str | float] = 1.0

    @classmethod
    @abstractmethod
    def of(cls, y: Array, extras: Mapping[str, Array], **settings: Any) -> Likelihood:
        """Build it from a design's response and other columns, and an `Outcome`."""

    @abstractmethod
    def evaluate(self, predictor: Array, weights: Array) -> Evaluation:
        """Return all that is needed at a predictor. No earlier call may affect it."""

    def at(self, predictor: Array, weights: Array) -> Evaluation:
        """Return `evaluate`, which is kept for the last arrays that it was given."""
        known = vars(self).get("_last")
        if known is None or known[0] is not predictor or known[1] is not weights:
            known = predictor, weights, self.evaluate(predictor, weights)
            vars(self)["_last"] = known
        return known[2]

    def working(self, predictor: Array, weights: Array) -> tuple[Array, Array]:
        found = self.at(predictor, weights)
        return found.residual, found.weights

    def deviance(self, predictor: Array, weights: Array) -> float:
        return self.at(predictor, weights).deviance

    def nuisance(self, predictor: Array, weights: Array) -> Nuisance | None:
        return self.at(predictor, weights).nuisance

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}


@dataclass(frozen=True)
class Outcome:
    """What stands for a family in the other models. It is saved with their results.

    ``name`` is a key of the models' likelihoods, and ``settings`` are plain values.
    """

    name: str
    settings: Mapping[str, Any]
