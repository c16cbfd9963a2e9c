"""The residuals that a test of the model looks at."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from plsim._inference.drawn_sums import Loadings
from plsim._typing import Array


@dataclass(frozen=True)
class Marks(ABC):
    """Turns responses into weighted residuals, as a fit does to first order.

    The bias correction of Xia, Li, Tong and Zhang (2004) subtracts the bootstrap mean
    of the refitted curve less the fitted one. In this linear form, that is to take the
    residuals from the curve twice. ``region`` is 1 for the rows in their ``D``.
    """

    fit: Any
    bias_correction: bool
    region: Array

    @abstractmethod
    def __call__(self, responses: Array) -> Array:
        """Return the marks for each column of working responses."""

    @abstractmethod
    def signal(self) -> Array:
        """Return, as a column, the part of the predictor that the fit shrinks."""

    @abstractmethod
    def loadings(self, features: Loadings) -> Loadings:
        """Return the rows' weights in the sums of some features times the marks."""

    @abstractmethod
    def refitted(self, sample: Any) -> Marks:
        """Return the marks of a new fit to other outcomes."""

    def observed(self) -> Array:
        """Return the marks of the fit's own response."""
        return self(self.signal() + self.fit.residual[:, None])
