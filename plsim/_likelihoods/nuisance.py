"""Parameters beside the linear predictor, which a likelihood profiles out.

They may be a few thresholds, a scale, or the jumps of a baseline hazard. With ``C`` the
information between them and the rows' predictors, and ``I`` their own, the profile
likelihood has the information ``W - C' inv(I) C`` on the predictors. A *table* has a
row for each of these parameters.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from plsim._arrays import cross
from plsim._typing import Array, IntArray


class ImplicitMatrix(Protocol):
    """A matrix ``J`` with a row for each row of the data, which is never held whole."""

    def sums(self, others: Array) -> Array:
        """Return ``J.T @ others``."""

    def sums_by(self, labels: IntArray, weights: Array, n_labels: int) -> Array:
        """Return the weighted sums of the rows with each label."""


class Nuisance(ABC):
    """The nuisance parameters' scores and information, at their best values."""

    @abstractmethod
    def sums(self, columns: Array) -> Array:
        """Return the table ``C columns``."""

    @abstractmethod
    def spread(self, table: Array) -> Array:
        """Return the columns ``C' table``."""

    @abstractmethod
    def solve(self, table: Array) -> Array:
        """Return the table ``inv(I) table``."""

    @abstractmethod
    def scores(self, table: Array) -> Array:
        """Return each row's scores for the parameters, times a table."""

    @abstractmethod
    def score_sums(self, columns: Array) -> Array:
        """Return the table of the sums of those scores, with each column as weights."""

    def taken(self, columns: Array) -> Array:
        """Return ``C' inv(I) C columns``, the part of ``W columns`` that they take."""
        return self.spread(self.solve(self.sums(columns)))

    @abstractmethod
    def explained(self, columns: ImplicitMatrix) -> Array:
        """Return ``J' C' inv(I) C J``, the information that these parameters take."""

    @property
    def is_orthogonal(self) -> bool:
        """Whether ``C`` is zero, so that they cost the predictor no precision."""
        return False


@dataclass(frozen=True)
class Parameters(Nuisance):
    """A few parameters, with their ``values``.

    ``by_row`` holds each row's scores, and ``between`` is ``C'``, or None for zero.
    Both include the rows' weights.
    """

    values: Array
    by_row: Array
    between: Array | None
    information: Array

    def sums(self, columns: Array) -> Array:
        if self.between is None:
            return np.zeros((len(self.values), columns.shape[1]))
        return cross(self.between, columns)

    def spread(self, table: Array) -> Array:
        if self.between is None:
            return np.zeros((len(self.by_row), table.shape[1]))
        return self.between @ table

    def solve(self, table: Array) -> Array:
        return np.linalg.solve(self.information, table)

    def scores(self, table: Array) -> Array:
        return self.by_row @ table

    def score_sums(self, columns: Array) -> Array:
        return cross(self.by_row, columns)

    def explained(self, columns: ImplicitMatrix) -> Array:
        assert self.between is not None
        sums = columns.sums(self.between)
        return sums @ self.solve(sums.T)

    @property
    def is_orthogonal(self) -> bool:
        return self.between is None
