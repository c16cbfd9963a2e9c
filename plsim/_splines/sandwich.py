"""The one covariance behind every interval of a fit of splines.

It is the sandwich of the penalised equations, plus the mean square of the smoothing
bias under the bends' prior (Nychka 1988). A bend that the criterion has flattened may
still be there, so each is allowed at least one degree of freedom.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from plsim._arrays import by_pairs, column_blocks, for_row_blocks, row_blocks
from plsim._inference.covariance import Covariance
from plsim._inference.level_errors import LevelErrors
from plsim._inference.scores import Errors, Scores
from plsim._inference.uncertainty import Functional, Heights, Uncertainty
from plsim._linear.absorbed import Absorbed
from plsim._linear.coordinates import Coordinates
from plsim._splines.criterion import penalty_for
from plsim._splines.jacobian import SplineJacobian, root_of
from plsim._splines.penalised import Penalised, invert
from plsim._splines.rows import Spline
from plsim._typing import Array, IntArray

_LEAST_EDF = 1.0
# The observed curvature is noisy, and can vanish or turn negative by chance. In no
# direction is it taken to be less than this share of the expected one.
_LEAST_CURVATURE = 0.25


def allowing_for_bends(fit: Penalised) -> Penalised:
    """Lower the penalties that the criterion chose, to leave each bend some freedom."""
    penalties = fit.penalties.copy()
    for j, (k, bend) in enumerate(fit.model.bends):
        if fit.model.bases[k].axis.term.df is None and fit.edf[bend].sum() < _LEAST_EDF:
            strengths = np.linalg.eigvalsh(fit.net(fit.inverse, bend)[1])
            penalties[j] = min(
                penalties[j],
                penalty_for(strengths, min(_LEAST_EDF, 0.9 * len(strengths))),
            )
    return replace(fit, penalties=penalties)


def observed(fit: Penalised) -> Penalised:
    """Return the fit whose weights give the likelihood's observed information."""
    point = fit.point.observed()
    return fit if point is fit.point else replace(fit, point=point)


class Bread:
    """Turns derivatives in the free parameters into influence and bias.

    If ``robust``, it inverts the observed derivative of the equations, which holds also
    where the model is only an approximation. ``lenient`` is the fit with
    `allowing_for_bends`, or else the fit itself. Where constraints bind, ``release``
    has the steps of `Fitted.release`. The equations then do not hold, and give no
    curvature.
    """

    def __init__(
        self, fit: Penalised, lenient: Penalised, robust: bool, release: Array | None
    ) -> None:
        self.release = release
        own = observed(lenient) if robust else lenient
        self.fit, self.jacobian, self.inverse = lenient, own.point.jacobian, own.inverse
        if robust and fit.model.n_turns and release is None:
            # An index feels no curvature from the bends that were only allowed for.
            root = root_of(invert(own.gram + np.diag(fit.diagonal)))
            lost, turns = np.linalg.eigh(root.T @ fit.point.curvature() @ root)
            root, kept = root @ turns, np.maximum(1 - lost, _LEAST_CURVATURE)
            self.inverse = self.inverse + root * (1 / kept - 1) @ root.T

    def relative(self, gradients: Array) -> Array:
        """Take the rows of gradients relative to the mean predictor, if that is zero.

        It is, where nuisance parameters hold the level.
        """
        fit = self.fit
        if not fit.sample.likelihood.holds_level:
            return gradients
        constant = fit.model.n_turns + fit.model.n_linear
        return gradients - np.outer(gradients[:, constant], self._mean_row)

    @cached_property
    def _mean_row(self) -> Array:
        jacobian, weights = self.jacobian, self.fit.sample.weights
        return jacobian.to_raw.T @ jacobian.rows.sums(weights) / weights.sum()

    def influence(
        self, gradients: Array, by_levels: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the influence and bias of some quantities, a column for each.

        ``by_levels`` is their derivative in any fixed effects.
        """
        jacobian = self.jacobian
        if by_levels is not None:
            gradients = gradients - jacobian.table[:, :-1].T @ by_levels
        directions = self.inverse @ self.relative(gradients.T).T
        influence = jacobian.times(directions)
        if by_levels is not None and jacobian.absorbed is not None:
            jacobian.absorbed.add(jacobian.effects(by_levels), influence)
        influence *= self.fit.weights[:, None]
        return influence, self.fit.bias(directions)


def covariance_of_scores(
    jacobian: SplineJacobian,
    covariance: Covariance,
    errors: Errors,
    mixtures: Array | None = None,
) -> Array:
    """Return the covariance of ``J' W residual``, or of some mixtures of it."""
    variances = covariance.row_variances(errors)
    each = np.eye(jacobian.to_raw.shape[1]) if mixtures is None else mixtures
    if (
        variances is None
        or jacobian.absorbed is not None
        or errors.first_stage is not None
        or errors.nuisance is not None
    ):
        blocks = [each[:, own] for own in column_blocks(len(errors.weights), len(each))]

        def of(pair: Sequence[int]) -> Array:
            influence = jacobian.times(np.hstack([blocks[j] for j in pair]))
            influence *= errors.weights[:, None]
            return covariance(influence, errors)

        return by_pairs(of, [block.shape[1] for block in blocks])
    variances *= errors.weights**2  # one pass, and no matrix of the rows
    middle = jacobian.rows.gram(variances, errors.residual)
    return each.T @ (jacobian.to_raw.T @ middle @ jacobian.to_raw) @ each


class SplineHeights:
    """A spline at some rows. Its smoothing bias is a part of its covariance."""

    def __init__(
        self, spline: Spline, argument: Array, groups: IntArray | None
    ) -> None:
        self._spline, self._at = spline, (argument, groups)
        self.value, self.rise = self.corrected = (
            spline(argument, groups),
            spline(argument, groups, 1),
        )

    def bend(self) -> Array:
        """Return the second derivative."""
        return self._spline(*self._at, 2)

    def by_curve(self, by_height: Array, by_rise: Array | None = None) -> Array:
        """Turn derivatives in each row's height and rise into those in the values."""
        sums = self._spline.sums(*self._at, by_height)
        return (
            sums if by_rise is None else sums + self._spline.sums(*self._at, by_rise, 1)
        )


class SplineUncertainty(Uncertainty):
    """The error of any function of the raw parameters and the fixed effects."""

    def __init__(
        self, bread: Bread, maps: Coordinates, covariance: Covariance, errors: Errors
    ) -> None:
        self._bread, self._maps, self._covariance, self._errors = (
            bread,
            maps,
            covariance,
            errors,
        )
        self._point, self._model = bread.fit.point, bread.fit.model

    def heights(self, k: int, argument: Array, groups: IntArray | None) -> Heights:
        """Return one curve at some rows."""
        return SplineHeights(self._point.spline(k), argument, groups)

    def by_intercepts(self, by_row: Array, levels: Absorbed | None) -> Array:
        """Return the derivative in the constant, and in any fixed effects."""
        return np.append(by_row.sum(), super().by_intercepts(by_row, levels))

    def influence(self, functional: Functional) -> tuple[Array, Array]:
        """Return the influence and bias of a few quantities."""
        by_levels = functional.by_curve[
            :, len(self._point.raw) - self._model.n_dense - 1 :
        ].T
        return self._bread.influence(
            self._gradients(functional).T, by_levels if len(by_levels) else None
        )

    def release(self, functional: Functional) -> Array | None:
        """Return what some quantities gain by the two steps of `Fitted.release`."""
        if (step := self._bread.release) is None:
            return None
        gradients = self._gradients(functional)
        by_levels = functional.by_curve[
            :, len(self._point.raw) - self._model.n_dense - 1 :
        ]
        if by_levels.size:
            gradients = gradients - by_levels @ self._point.jacobian.table[:, :-1]
        return gradients @ step

    def reading(self, k: int, argument: Array, groups: IntArray) -> Array:
        """Return the derivative of a curve's heights in the values and the constant."""
        rows = self._point.spline(k).rows(argument, groups)
        span = self._model.raw_spans[k]
        first, size = self._model.n_dense + 2, len(self._point.raw)
        return rows.times(np.pad(np.eye(size + 1)[span, first:], ((2, 0), (0, 0))))

    def paired(self, left: Functional, right: Functional) -> Array:
        """Return the covariance of each quantity with its like on the right."""
        return (
            self._gradients(left) @ self.free_covariance * self._gradients(right)
        ).sum(axis=1)

    def of_rows(
        self,
        exog: Array,
        parts: Array,
        groups: IntArray | None,
        levels: Absorbed | None,
    ) -> Array:
        """Return the error of each row's predictor."""
        variance = np.empty(len(exog))

        def fill(rows: slice) -> None:
            gradients, variance[rows] = self._of_predictors(exog, groups, rows), 0.0
            if levels is not None:
                (each, between, among), some = self._of_effects, levels.take(rows)
                gradients -= some.effects(self._bread.jacobian.table[:, :-1])
                effects = some.effects(each.table)
                shared = 2 * gradients @ between + effects @ among
                variance[rows] = np.einsum(
                    "ij,ij->i", shared, effects
                ) + each.remaining(some)
            variance[rows] += np.einsum("ij,ij->i", gradients @ free, gradients)

        free = self.free_covariance
        if levels is not None:
            _ = self._of_effects  # once, before the threads start
        for_row_blocks(fill, len(exog), self._model.size)
        return self.root(variance)

    def of_nuisance(self, by_nuisance: Array) -> Functional:
        """Describe some quantities that depend on the nuisance parameters alone."""
        count, dense = len(by_nuisance), self._model.n_dense
        by_curve = np.zeros((count, len(self._point.raw) - dense - 1))
        return Functional(by_curve, np.zeros((count, dense)), (), by_nuisance)

    def with_predictors(
        self, by_nuisance: Array, exog: Array, groups: IntArray | None
    ) -> tuple[Array, Array]:
        """Return the covariance of such quantities, and that with some predictors."""
        own, size = self.of_nuisance(by_nuisance), self._model.size
        gradients = np.vstack([np.eye(size), self._gradients(own)])
        tables = np.pad(by_nuisance, ((size, 0), (0, 0)))
        blocks = column_blocks(len(self._errors.weights), len(gradients))

        def of(pair: Sequence[int]) -> Array:
            chosen = np.r_[tuple(blocks[j] for j in pair)]
            influence, bias = self._bread.influence(gradients[chosen].T)
            scores = Scores(influence, self._errors, None, (), tables[chosen])
            return self._covariance.middle(scores) + bias.T @ bias

        joint = by_pairs(of, [x.stop - x.start for x in blocks])[:, size:]
        between = np.empty((len(exog), len(by_nuisance)))
        for rows in row_blocks(len(exog), size):
            between[rows] = self._of_predictors(exog, groups, rows) @ joint[:size]
        return joint[size:], between

    def _of_predictors(
        self, exog: Array, groups: IntArray | None, rows: slice
    ) -> Array:
        """Return the derivatives of some rows' predictors in the free parameters."""
        point, own = self._point, None if groups is None else groups[rows]
        passes = self._model.rows(
            self._maps.whiten(exog[rows]), own, point.theta, point.raw
        )
        return self._bread.relative(passes.times(point.to_raw))

    @cached_property
    def _of_effects(self) -> tuple[LevelErrors, Array, Array]:
        """The levels' errors, and their covariance with the rest and each other."""
        jacobian, errors, size = self._bread.jacobian, self._errors, self._model.size
        absorbed = jacobian.absorbed
        assert absorbed is not None
        each = LevelErrors(absorbed, jacobian.weights, self._covariance, errors)
        if not each.complete:
            return each, np.zeros((size, 0)), np.zeros((0, 0))
        of_levels = absorbed.effects(each.table)
        of_levels -= jacobian.weights @ of_levels / jacobian.weights.sum()
        influence = np.hstack([jacobian.times(self._bread.inverse), of_levels])
        influence *= errors.weights[:, None]
        joint = self._covariance(influence, errors)[:, size:]
        return each, joint[:size], joint[size:]

    @cached_property
    def free_covariance(self) -> Array:
        """The covariance of the free parameters."""
        bread, bias = self._bread, self._bread.fit.bias(self._bread.inverse)
        # Mixing first keeps the digits of a direction that has next to no information.
        given = bread.jacobian, self._covariance, self._errors, bread.inverse
        return covariance_of_scores(*given) + bias.T @ bias

    def _gradients(self, functional: Functional) -> Array:
        to_raw, place = self._point.to_raw, self._model.n_dense
        by_values = np.vstack([to_raw[place + 2 :], to_raw[place]])
        gradients = functional.by_curve[:, : len(by_values)] @ by_values
        gradients += functional.by_coefficient @ to_raw[:place]
        if functional.by_nuisance is not None:  # they follow the other parameters
            gradients -= self._bread.jacobian.through_nuisance(
                functional.by_nuisance.T
            ).T
        return self._bread.relative(gradients)
