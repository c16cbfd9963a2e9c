"""The covariance of the residuals' sums at the knots, and of the coefficients.

It is sparse among the knots, and so cheap. What a first stage or very many fixed
effects add is dense. That is taken exactly for a few broad shapes of the curve, and in
proportion for all finer ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from plsim._arrays import by_pairs, column_blocks
from plsim._inference.covariance import Covariance
from plsim._inference.scores import Errors, Matrix, gram
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array

_N_WAVES, _N_PROBES = 6, 6


def squares(mass: Array, overlap: Array) -> Matrix:
    """Return the tridiagonal ``B' W B``, where ``B`` interpolates knots to rows."""
    bands = overlap[:-1], mass - overlap - np.roll(overlap, 1), overlap[:-1]
    return sparse.csr_array(sparse.diags(bands, (-1, 0, 1)))


def broad_shapes(smoother: Smoother) -> Array:
    """Return each group's lines and slowest waves, orthonormal under the mass."""
    blocks = []
    for own in (slice(*ends) for ends in pairwise(smoother.grid.bounds)):
        mass, knots = smoother.mass[own], smoother.grid.knots[own]
        ranks = (np.cumsum(mass) - mass / 2) / mass.sum()
        waves = np.cos(np.pi * np.outer(ranks, np.arange(_N_WAVES + 1)))
        shapes = np.column_stack([knots - knots.mean(), waves])
        values, vectors = np.linalg.eigh(shapes.T * mass @ shapes)
        kept = values > 1e-10 * values[-1]
        blocks.append(shapes @ (vectors[:, kept] / np.sqrt(values[kept])))
    return linalg.block_diag(*blocks)


@dataclass(frozen=True)
class KnotSums:
    """The sums that a ``smoother`` takes, and coefficients of a given ``influence``."""

    smoother: Smoother
    influence: Array
    covariance: Covariance
    errors: Errors

    def joint(self) -> tuple[Matrix, Array, Array]:
        """Return the covariance's blocks: sums, cross, coefficients."""
        grid, errors = self.smoother.grid, replace(self.errors, first_stage=None)
        k, influence = len(grid.knots), self.influence
        if (variances := self.covariance.row_variances(errors)) is not None:
            weighted = variances * errors.weights
            of_sums = squares(*grid.masses(weighted * errors.weights))
            return of_sums, grid.sums(influence, weighted), gram(influence, variances)
        sources = [grid.matrix().multiply(errors.weights[:, None])]
        sources += [influence[:, own] for own in column_blocks(*influence.shape)]

        def of(pair: Sequence[int]) -> Array:
            if pair[0]:
                return self.covariance(np.hstack([sources[j] for j in pair]), errors)
            both = sparse.hstack([sparse.csr_array(sources[j]) for j in pair], "csr")
            return sparse.csr_array(
                self.covariance(sparse.csr_array(both), errors)
            ).toarray()

        joint = by_pairs(of, [source.shape[1] for source in sources])
        return sparse.csr_array(joint[:k, :k]), joint[:k, k:], joint[k:, k:]

    def joint_with_dense_part(
        self, heights: Matrix, influence_on: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array]:
        """Return `joint` with all that is dense.

        ``heights`` turns sums into the curve. ``influence_on`` gives the whole
        influence on some mixtures of the sums.
        """
        (of_sums, between, rest), shapes = self.joint(), broad_shapes(self.smoother)
        of_sums, back = of_sums.toarray(), shapes * self.smoother.mass[:, None]
        fine = np.eye(len(shapes)) - back @ shapes.T
        of_fine = fine @ of_sums @ fine.T
        shares = np.cumsum(self.smoother.mass) / self.smoother.mass.sum()
        probes = heights[shares.searchsorted((np.arange(_N_PROBES) + 0.5) / _N_PROBES)]
        plain, whole = ((probes @ x @ probes.T).trace() for x in (of_fine, of_sums))
        if plain > 1e-6 * abs(whole):
            exact = self.covariance(influence_on((probes @ fine).T), self.errors)
            of_sums += (max(exact.trace(), 0.0) / plain - 1) * of_fine
        if self.errors.first_stage is not None:
            added, r = self._through_first_stage(shapes), shapes.shape[1]
            of_sums += back @ added[:r, :r] @ back.T
            between, rest = between + back @ added[:r, r:], rest + added[r:, r:]
        return of_sums, between, rest

    def _through_first_stage(self, shapes: Array) -> Array:
        """Return what a first stage adds for some shapes and the coefficients."""
        errors, (n, q) = self.errors, self.influence.shape
        plain = replace(errors, first_stage=None)
        of_shapes = column_blocks(n, shapes.shape[1])
        blocks = of_shapes + column_blocks(n, q)

        def source(j: int) -> Array:
            if j >= len(of_shapes):
                return self.influence[:, blocks[j]]
            return (
                self.smoother.grid.at_rows(shapes[:, blocks[j]])
                * errors.weights[:, None]
            )

        def added(pair: Sequence[int]) -> Array:
            both = np.hstack(list(map(source, pair)))
            return self.covariance(both, errors) - self.covariance(both, plain)

        return by_pairs(added, [block.stop - block.start for block in blocks])
