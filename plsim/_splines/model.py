"""The parameters of a model of splines, and the predictor that they give."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from plsim import _passes
from plsim._curves import constant_curve
from plsim._inference.profile import tangent_basis
from plsim._linear.sample import Sample
from plsim._splines.basis import Basis
from plsim._splines.rows import Spline, SplineRows
from plsim._typing import Array, IntArray


@dataclass(frozen=True, eq=False)
class SplineModel:
    """The bases of all curves, with ``n_linear`` linear columns and a constant.

    The *free* parameters are the turns of each index, and then ``gamma``, in which the
    predictor is linear: ``beta``, the constant, and those of each basis. Curves are
    centred over the rows of ``population``.
    """

    bases: tuple[Basis, ...]
    n_linear: int
    population: Sample
    orientations: tuple[int, ...] | None = None  # of all curves, if constraints hold

    @cached_property
    def parts(self) -> list[slice]:
        """Each index's slice of ``theta``."""
        return [basis.axis.part for basis in self.bases if basis.axis.term.is_index]

    @cached_property
    def n_turns(self) -> int:
        """The number of ways in which the indices can turn."""
        return sum(part.stop - part.start - 1 for part in self.parts)

    @cached_property
    def spans(self) -> list[slice]:
        """Each curve's slice of the free parameters."""
        sizes = (basis.to_values.shape[1] for basis in self.bases)
        return _slices(self.n_turns + self.n_linear + 1, sizes)

    @cached_property
    def raw_spans(self) -> list[slice]:
        """Each curve's slice of the raw parameters."""
        return _slices(self.n_dense + 2, (len(basis.to_values) for basis in self.bases))

    @cached_property
    def bends(self) -> list[tuple[int, slice]]:
        """The curve and the free parameters of each bend, which has one penalty."""
        return [
            (k, own)
            for k, (basis, span) in enumerate(zip(self.bases, self.spans, strict=True))
            for sizes in [
                [basis.n_bends] * basis.axis.term.n_groups * (basis.n_bends > 0)
            ]
            for own in _slices(span.stop - sum(sizes), sizes)
        ]

    @property
    def n_dense(self) -> int:
        """The place of the constant among the raw parameters."""
        return self.population.n_index + self.n_linear

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return self.spans[-1].stop

    def shape(self, k: int) -> slice:
        """Return the free parameters of a curve's slopes and bends."""
        return slice(
            self.spans[k].start + self.bases[k].levels.shape[1], self.spans[k].stop
        )

    def with_basis(self, k: int, basis: Basis) -> SplineModel:
        """Return the model in which one curve has another basis."""
        return replace(self, bases=(*self.bases[:k], basis, *self.bases[k + 1 :]))

    def raw(self, theta: Array, gamma: Array) -> tuple[Array, Array]:
        """Return the raw parameters, and their derivative in the free ones."""
        derivative, turns, population = self._fixed_part.copy(), 0, self.population
        for basis, span in zip(self.bases, self.raw_spans, strict=True):
            axis, own = basis.axis, derivative[span]
            if axis.term.is_index:
                across = tangent_basis(theta[axis.part])
                derivative[axis.part, turns : (turns := turns + across.shape[1])] = (
                    across
                )
            if basis.centred:
                spline = Spline(basis.knots, own[:, self.n_turns :] @ gamma)
                at = (
                    basis.argument(population, theta),
                    axis.term.own_groups(population.groups),
                )
                means = spline.sums(*at, population.weights) @ own
                if axis.term.is_index:
                    by_column = _passes.column_sums(
                        population.columns, spline(*at, 1) * population.weights
                    )
                    means += by_column[axis.part] @ derivative[axis.part]
                own[::2] -= means / population.weights.sum()
        return derivative[:, self.n_turns :] @ gamma, derivative

    def rows(
        self, columns: Array, groups: IntArray | None, theta: Array, raw: Array
    ) -> SplineRows:
        """Return the passes over any whitened rows."""
        direction = np.ones(columns.shape[1])
        direction[: len(theta)] = theta
        sizes = self.population.n_index, self.n_dense, 0
        return SplineRows(
            columns, groups, (self._facts, direction, self._knots, raw, *sizes)
        )

    @cached_property
    def _fixed_part(self) -> Array:
        matrix, q = np.zeros((self.raw_spans[-1].stop, self.size)), self.n_linear
        matrix[self.n_dense - q : self.n_dense, self.n_turns : self.n_turns + q] = (
            np.eye(q)
        )
        for basis, raw, span in zip(
            self.bases, self.raw_spans, self.spans, strict=True
        ):
            matrix[raw, span] = basis.to_values
        holder = constant_curve([basis.axis.term for basis in self.bases])
        heights = (
            self.n_dense
            if holder is None
            else slice(self.raw_spans[holder].start, self.raw_spans[holder].stop, 2)
        )
        matrix[heights, self.n_turns + q] = 1
        return matrix

    @cached_property
    def _knots(self) -> Array:
        return np.concatenate([basis.knots for basis in self.bases])

    @cached_property
    def _facts(self) -> IntArray:
        facts, first = [], 0
        for basis, span in zip(self.bases, self.raw_spans, strict=True):
            axis, term, size = basis.axis, basis.axis.term, len(basis.knots)
            columns = axis.part.start, axis.part.stop - axis.part.start, term.is_index
            modifier = -1 if axis.modifier is None else axis.modifier
            facts.append(
                (
                    *columns,
                    modifier,
                    term.stride,
                    term.n_groups,
                    first,
                    size,
                    span.start,
                )
            )
            first += size
        return np.array(facts, np.intp)


def _slices(start: int, sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]
