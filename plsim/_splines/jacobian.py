"""The derivative of the predictor, net of any fixed effects."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from plsim import _passes
from plsim._arrays import column_blocks, equilibrated, for_row_blocks, ridged
from plsim._likelihoods.nuisance import Nuisance
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import Backfitting
from plsim._splines.rows import SplineRows
from plsim._typing import Array, IntArray

_SLIGHT = 0.01  # a typical leverage, below which an upper bound will do
_MOST_EXPLAINED = 0.97  # the share of any information that a scale may take


class SplineJacobian:
    """``J``, in the free parameters, less its weighted regression on the fixed effects.

    The effects of each set have a mean of zero, so the constant stays a parameter.
    ``gram`` is that of ``[J, residual]``, and ``table`` holds their effects.

    Any ``nuisance`` parameters adapt too. Then ``gram`` is the profile information.
    Where they hold the model's
    level, the constant keeps its own information, which pins the weighted mean of the
    predictor.
    """

    def __init__(
        self,
        rows: SplineRows,
        to_raw: Array,
        absorbed: Absorbed | None,
        weights: Array,
        residual: Array,
        nuisance: Nuisance | None = None,
        holds_level: bool = False,
    ) -> None:
        self.rows, self.to_raw, self.absorbed, self.weights = (
            rows,
            to_raw,
            absorbed,
            weights,
        )
        both = np.pad(to_raw, ((0, 0), (0, 1)))
        both[rows.curves[5] + 1, -1] = 1
        self.gram = both.T @ rows.gram(weights, residual) @ both
        self.squares, self.effects_gain = self.gram.diagonal().copy(), 0.0
        if absorbed is not None:
            self._backfitting = Backfitting(absorbed, weights)
            sums = rows.level_sums(weights, residual, absorbed) @ both
            self.table = self.effects(sums)
            explained = sums.T @ self.table
            self.gram -= (explained + explained.T) / 2
            self.effects_gain = abs(explained[-1, -1])
        self.nuisance, self._level = nuisance, np.zeros(len(self.gram) - 1)
        if nuisance is not None and not nuisance.is_orthogonal:
            self._profile_out(nuisance, holds_level)

    def _profile_out(self, nuisance: Nuisance, holds_level: bool) -> None:
        gram = self.gram[:-1, :-1]
        explained = self.to_raw.T @ nuisance.explained(self.rows) @ self.to_raw
        if holds_level:
            self._level = (
                self.to_raw.T @ self.rows.sums(self.weights) / self.weights.sum() ** 0.5
            )
            explained -= np.outer(self._level, self._level)
        else:
            # Far from its peak, a likelihood with a scale need not be concave.
            root = root_of(np.linalg.inv(ridged(gram)))
            share = np.linalg.eigvalsh(root.T @ explained @ root)[-1]
            explained *= min(_MOST_EXPLAINED / max(share, 1e-300), 1.0)
        gram -= (explained + explained.T) / 2

    def after(self, change: Array) -> SplineJacobian:
        """Return the sums after a step, if the fit is linear in everything."""
        new, mixture = copy.copy(self), np.eye(len(self.gram))
        mixture[:-1, -1] = -change
        new.gram = mixture.T @ self.gram @ mixture
        if self.absorbed is not None:
            new.table, new.effects_gain = (
                self.table * np.append(np.ones(len(change)), 0),
                0.0,
            )
        return new

    def effects(self, sums: Array) -> Array:
        """Turn a table of the levels' sums into one of their effects."""
        assert self.absorbed is not None
        shares, spans = self._backfitting.mass, self.absorbed.intercept_spans
        if self.absorbed.slopes is not None:
            shares = self.absorbed.sums(np.ones(len(self.weights)), self.weights)
        shares = shares / self.weights.sum()
        table = self._backfitting.solve(
            sums - np.outer(shares, sums[spans[0]].sum(axis=0))
        )
        for span in spans[1:]:
            table[span] -= shares[span] @ table[span]
        table[spans[0]] -= shares @ table
        return table

    def times(self, matrix: Array, rows: slice | IntArray = slice(None)) -> Array:
        """Return ``J @ matrix``, in all rows or in some."""
        return self.product(matrix)(rows)

    def product(self, matrix: Array) -> Callable[[slice | IntArray], Array]:
        """Return `times` as a function of the rows, for use on many blocks of them."""
        raw, absorbed = self.to_raw @ matrix, self.absorbed
        if absorbed is None:
            return lambda rows: self.rows.take(rows).times(raw)
        table = self.table[:, :-1] @ matrix
        return lambda rows: absorbed.take(rows).add(
            table, self.rows.take(rows).times(raw), -1.0
        )

    def sums(self, columns: Array) -> Array:
        """Return ``J' W columns``, less what any nuisance parameters take."""
        sums = self.to_raw.T @ self.rows.sums(columns * self.weights[:, None])
        if self.absorbed is not None:
            sums -= self.table[:, :-1].T @ self.absorbed.sums(columns, self.weights)
        if (nuisance := self.nuisance) is not None:
            sums -= self.through_nuisance(nuisance.sums(columns))
            sums += np.outer(
                self._level, self.weights @ columns / self.weights.sum() ** 0.5
            )
        return sums

    def through_nuisance(self, table: Array) -> Array:
        """Return ``J' C' inv(I) table``, in the terms of `Nuisance`."""
        assert self.nuisance is not None
        spread = self.nuisance.spread(self.nuisance.solve(table))
        return self.to_raw.T @ self.rows.sums(spread)

    def residuals(self, columns: Array, inverse: Array) -> Array:
        """Return what a fit leaves of some columns, given its inverted information."""
        rest = columns - self.times(inverse @ self.sums(columns))
        if self.absorbed is not None:
            self.absorbed.add(
                self.effects(self.absorbed.sums(columns, self.weights)), rest, -1.0
            )
        return rest

    def leverage(self, inverse: Array, counts: Array) -> Array:
        """Return the diagonal of the hat matrix, given the inverted information."""
        if (absorbed := self.absorbed) is None:
            plain = self.weights * self.rows.forms(
                self.to_raw @ inverse @ self.to_raw.T
            )
            if self._level.any() and plain @ plain > _SLIGHT * plain.sum():
                return self._net_leverage(root_of(inverse))
            return plain
        product, leverage = self.product(root_of(inverse)), np.empty(len(counts))

        def fill(rows: slice) -> None:
            leverage[rows] = _passes.row_squares(product(rows), len(inverse))

        for_row_blocks(fill, len(counts), len(inverse))
        leverage *= self.weights
        leverage += absorbed.leverage(self.weights, counts)
        return leverage - self.weights / self.weights.sum()  # both hold the constant

    def _net_leverage(self, root: Array) -> Array:
        """Measure each row from the levels that the nuisance parameters hold."""
        assert self.nuisance is not None
        weights = self.weights
        squares = weights**2 / weights.sum()  # of the constant
        for own in column_blocks(len(weights), len(root)):
            columns = self.times(root[:, own])
            net = columns * weights[:, None] - self.nuisance.taken(columns)
            squares += np.einsum("ij,ij->i", net, net)
        return squares / (weights + 1e-300)


def root_of(matrix: Array) -> Array:
    """Return ``R`` with ``R R' = matrix``, whatever the units of its parameters."""
    scaled, scales = equilibrated(matrix)
    values, vectors = np.linalg.eigh(scaled)
    return scales[:, None] * vectors * np.sqrt(np.maximum(values, 0))
