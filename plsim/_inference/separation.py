"""The rows of a fit that are predicted perfectly, and what the others leave unknown.

Both are judged in the model whose curves are straight, which every fit nests. The
*open* directions are those of its parameters that move no remaining row. Whatever
changes along one of them is not identified.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from plsim import _passes
from plsim._arrays import row_blocks
from plsim._inference.fitted import Fitted
from plsim._inference.margins import Population
from plsim._linear.least_squares import WithinLeastSquares
from plsim._linear.sample import Sample
from plsim._linear.separated_rows import cannot_separate, separated_rows
from plsim._typing import Array, BoolArray, IntArray

ROUNDING = 1e-6  # of a move along an open direction, whose size is about one
_SPANNED = 1e-10  # the share of a column's squares that rounding may leave
_ENOUGH_ROWS = 20_000


def find_separation(fitted: Fitted) -> Separation | None:
    """Return the separation in a fit's data, if there is any."""
    sample, n_rows = fitted.sample, len(fitted.predictor)
    if not (sides := sample.likelihood.sides()).any():
        return None
    # A penalised curve stops short of infinity, but only its penalty holds it.
    own = fitted.predictor - (0.0 if sample.offset is None else sample.offset)
    if sample.likelihood.is_separated_by(own):
        everyone = np.ones(n_rows, bool)
        return Separation(fitted, everyone, *_straight_sample(fitted, slice(None)))
    if sample.absorbed is None and n_rows > 2 * _ENOUGH_ROWS:
        # Some rows that identify everything, and are not separated, speak for all.
        rows = np.random.default_rng(0).integers(n_rows, size=_ENOUGH_ROWS)
        some, used = _straight_sample(fitted, rows)
        project = partial(_project, some, _lengths(some))
        if used.all() and not separated_rows(sides[rows], project).any():
            return None
    straight, used = _straight_sample(fitted, slice(None))
    project = partial(_project, straight, lengths := _lengths(straight))
    if cannot_separate(sides, project, fitted.residual * fitted.weights * lengths):
        return None
    separated = separated_rows(sides, project)
    return Separation(fitted, separated, straight, used) if separated.any() else None


@dataclass(frozen=True, eq=False)
class Separation:
    """The separated ``rows``. ``straight`` has the ``used`` of the straight columns."""

    fitted: Fitted
    rows: BoolArray
    straight: Sample
    used: BoolArray

    @property
    def is_complete(self) -> bool:
        """Whether no row remains."""
        return bool(self.rows.all())

    @cached_property
    def directions(self) -> Array:
        """An orthonormal basis of the open directions, in the straight columns."""
        basis = np.eye(len(self.used))[:, self.used]
        if self.is_complete:
            return basis
        even = _lengths(self.straight) ** -2
        remaining, whole = (
            self.straight.regression(weights).gram
            for weights in (even * ~self.rows, even)
        )
        shares, vectors = linalg.eigh(remaining, whole)
        return basis @ np.linalg.qr(vectors[:, shares < _SPANNED])[0]

    @property
    def df(self) -> float:
        """The residual degrees of freedom that the separated rows seem to add."""
        sample = self.fitted.sample
        lost = self.directions.shape[1] + sample.n_absorbed
        if sample.absorbed is not None:
            lost -= sample.repeated(1.0 * ~self.rows).n_absorbed
        return float(sample.counts[self.rows].sum() - lost)

    def leaves_open(self, gradients: Array) -> BoolArray:
        """Mark the unidentified quantities, given their gradients in whitened terms."""
        moves = gradients @ self.directions[: gradients.shape[1]]
        sizes = np.linalg.norm(gradients, axis=1)
        return np.linalg.norm(moves, axis=1) > ROUNDING * sizes

    def moves(self, rows: Population) -> Array:
        """Return how far the predictors of any rows move along a random open direction.

        That is zero if they are identified, and almost surely not otherwise.
        """
        slopes, level, effects = self._random_direction
        moves = np.zeros(len(rows.exog)) + level + effects.intercepts(rows.levels)
        for block in row_blocks(*rows.exog.shape):
            own = rows.take(block)
            columns = self.fitted.coordinates.whiten(own.exog)
            moves[block] += _straight_columns(self.fitted, columns, own.groups) @ slopes
        return np.where(np.abs(moves) > ROUNDING, moves, 0.0)

    @property
    def involves_effects(self) -> bool:
        """Whether some fixed effects are not identified."""
        table = self._random_direction[2].effects
        return table is not None and bool(np.abs(table).max() > ROUNDING)

    @cached_property
    def _random_direction(self) -> tuple[Array, float, Fitted]:
        """Its slopes, its constant, and a fit that holds its fixed effects."""
        sample, rng = self.straight, np.random.default_rng(0)
        slopes = self.directions @ rng.normal(size=self.directions.shape[1])
        part, ones = sample.columns @ slopes[self.used], np.ones(len(self.rows))
        noise, remaining = rng.normal(size=len(ones)), 1.0 * ~self.rows
        moves: Array = part + noise - sample.within(noise, ones)
        if not self.is_complete:
            moves = sample.within(moves, remaining)
            moves -= np.average(moves, weights=remaining)
        level, table = float(np.mean(moves - part)), None
        if isinstance(regression := sample.regression(ones), WithinLeastSquares):
            table = regression.effects(moves - part - level)
        return slopes, level, replace(self.fitted, effects=table)


def _lengths(sample: Sample) -> Array:
    """Return the rows' lengths, with a constant. They are near one but for outliers."""
    return np.sqrt(1 + sample.distances() / (2 * sample.columns.shape[1] + 1))


def _project(sample: Sample, lengths: Array, response: Array, weights: Array) -> Array:
    """Return the least-squares fit on the rows, each divided by its length."""
    return sample.regression(weights / lengths**2).fit(response * lengths)[1] / lengths


def _straight_sample(
    fitted: Fitted, rows: IntArray | slice
) -> tuple[Sample, BoolArray]:
    """Return the straight model of some rows, and which of its columns are needed."""
    sample = fitted.sample
    groups = None if sample.groups is None else sample.groups[rows]
    columns = _straight_columns(fitted, sample.columns[rows], groups)
    straight = replace(sample, columns=columns, groups=None, within_fit=None)
    used = np.ones(columns.shape[1], bool)
    if len(used) > len(fitted.theta) + len(fitted.beta) or not isinstance(rows, slice):
        ones = np.ones(len(columns))
        sizes = np.sqrt(_passes.gram(columns, ones).diagonal()) + 1e-150
        used = _unspanned(straight.regression(ones).gram / sizes / sizes[:, None])
        straight = replace(straight, columns=np.ascontiguousarray(columns[:, used]))
    return straight, used


def _unspanned(gram: Array) -> BoolArray:
    """Mark the columns, of length one, that those before them do not span."""
    used = np.zeros(len(gram), bool)
    for j in range(len(gram)):
        if gram[j, j] > _SPANNED:
            used[j] = True
            gram[j:, j:] -= np.outer(gram[j:, j], gram[j, j:] / gram[j, j])
    return used


def _straight_columns(fitted: Fitted, columns: Array, groups: IntArray | None) -> Array:
    """Return the whitened columns times their modifiers, and each group's own line."""
    lines, modified = [], columns
    for axis in fitted.coordinates.axes:
        factor = 1.0 if axis.modifier is None else columns[:, axis.modifier]
        if axis.modifier is not None:
            modified = columns.copy() if modified is columns else modified
            modified[:, axis.part] *= columns[:, [axis.modifier]]
        if (own := axis.term.own_groups(groups)) is not None:
            argument = columns[:, axis.part] @ axis.direction(fitted.theta)
            for g in range(1, axis.term.n_groups):
                lines += [level := factor * (own == g), level * argument]
    return np.column_stack([modified, *lines]) if lines else modified
