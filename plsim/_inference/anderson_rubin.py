"""Anderson and Rubin's (1949) confidence set, which weak instruments cannot upset.

At the true coefficient, the instruments are unrelated to the residuals. To first order
in the curves and the other coefficients, their moments are linear in the value that is
tried, and so is each row's score (compare Magnusson 2010). So nothing is fitted again.
Other endogenous coefficients take the values that make the statistic least, and each
costs a degree of freedom (Guggenberger, Kleibergen, Mavroeidis and Chen 2012).

A *point* has a factor for the residuals without the controls, and one for each
endogenous column. Only its direction matters, so infinity is a point like any other.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy import linalg, optimize, special

from plsim._arrays import ridged, solve_ridged, sum_of_squares
from plsim._inference.covariance import Covariance, nearest_covariance
from plsim._inference.moments import Moments
from plsim._inference.profile import bread
from plsim._inference.reference import Contrast, Referred
from plsim._inference.scores import Errors
from plsim._linear.controls import FirstStageError
from plsim._typing import Array

_N_ANGLES = 60  # among which the statistic's peaks and troughs are sought


class _Remainder(FirstStageError):
    """A first stage's error, where the residuals hold the controls' part already.

    That part is then corrected for leverage, as the rest of the residuals is.
    """

    @property
    def held(self) -> Array:
        """What the controls add to each row's predictor."""
        return (self.rates * self.controls.residuals).sum(axis=1)

    def scores(self, influence: Array, direct: Sequence[Array] = ()) -> Array:
        return super().scores(influence, direct) - influence * self.held[:, None]


class AndersonRubin:
    """The moments at any point, for the linear coefficient of one first ``stage``.

    The coefficient has a ``value``, and a ``gradient`` in the whitened ones. ``errors``
    are the fit's own, and ``known_scale`` says that their scale was not estimated.
    """

    def __init__(
        self,
        moments: Moments,
        stage: int,
        value: float,
        gradient: Array,
        errors: Errors,
        known_scale: bool,
    ) -> None:
        fit, residuals = moments.fit, moments.excluded.residuals
        first, weights = fit.first_stage_error(), fit.weights
        assert first is not None
        self.stage, self._controls = stage, first.controls
        columns, slopes = _tested(moments, stage, gradient)
        self._influence = columns * weights[:, None]
        sums = fit.residual @ self._influence

        gram = moments.products(columns, columns)
        residual = fit.residual - columns @ solve_ridged(gram, sums)
        squares = sum_of_squares(residual, weights)
        df_resid = max(errors.df_resid - len(sums) + residuals.shape[1], 1e-8)
        self.errors = replace(
            errors,
            residual=residual,
            weights=weights,
            leverage=moments.regression.leverage(),
            scale=errors.scale if known_scale else squares / df_resid,
            df_resid=df_resid,
            regressors=cache(moments.regression.regressors),
            absorbed=moments.regression.absorbed,
        )

        # Start from the coefficients at which the controls do nothing, in units that
        # give all points about the same variance. One control may serve two columns.
        controls = first.controls.residuals
        mixture = np.linalg.solve(
            moments.products(controls, controls), moments.products(controls, residuals)
        )
        sizes, mean = np.sqrt(weights @ residuals**2), weights @ first.rates
        mean /= weights.sum()
        units = np.sqrt(squares + 1e-12 * sum_of_squares(controls @ mean, weights))
        units /= sizes
        own = np.sqrt(weights @ controls**2)
        start = np.linalg.lstsq(own[:, None] * mixture / sizes, own * mean, None)[0]
        start /= sizes
        self._rates, self._by_factor = first.rates - mean, mixture * units
        self.sums = np.column_stack([sums - slopes @ start, slopes * units])
        self._centre, self._unit = value + start[stage], units[stage]

    def contrast(self, point: Array) -> Contrast:
        """Return the moments at a point."""
        rates = point[0] * self._rates + self._by_factor @ point[1:]
        first, errors = _Remainder(self._controls, rates), self.errors
        errors = replace(
            errors,
            residual=point[0] * errors.residual + first.held,
            scale=point[0] ** 2 * errors.scale,
            first_stage=first,
        )
        return Contrast(self.sums @ point, self._influence, self._influence[:0], errors)

    def intervals(
        self,
        covariance: Covariance,
        test: Callable[[Contrast], Referred],
        alpha: float,
    ) -> list[tuple[float, float]]:
        """Return the stretches of values that a test of the moments does not reject."""
        form = _Form(self.sums, self._blocks(covariance), 1 + self.stage)

        @cache
        def excess(angle: float) -> float:
            found = test(self.contrast(form.least(angle)[1]))
            df = found.df - (self.sums.shape[1] - 2)
            critical = (
                special.chdtri(df, alpha)
                if found.df_denom is None
                else df * special.fdtri(df, found.df_denom, 1 - alpha)
            )
            return float(np.sqrt(found.fvalue * found.df / critical) - 1)

        ends = [-np.inf] * (excess(-np.pi / 2) <= 0)
        for low, high in pairwise([-np.pi / 2, *form.turning_points(), np.pi / 2]):
            if (excess(low) <= 0) != (excess(high) <= 0):
                angle = optimize.brentq(excess, low, high, xtol=1e-12)
                ends.append(float(self._centre + self._unit * np.tan(angle)))
        ends += [np.inf] * (len(ends) % 2)
        return list(zip(ends[::2], ends[1::2], strict=True))

    def _blocks(self, covariance: Covariance) -> Array:
        """Return the moments' covariance as a quadratic form in the point."""
        q, size = self.sums.shape
        blocks, unit = np.empty((size, size, q, q)), np.eye(size)
        for j, k in combinations_with_replacement(range(size), 2):
            contrast = self.contrast(unit[j] + unit[k])
            blocks[j, k] = blocks[k, j] = covariance(self._influence, contrast.errors)
        own = blocks[range(size), range(size)] / 4
        return (blocks - own[:, None] - own) / 2


def _tested(moments: Moments, stage: int, gradient: Array) -> tuple[Array, Array]:
    """Return the instruments' columns, and their products with the endogenous ones.

    The first columns are those that the other endogenous variables use up. The rest are
    net of all that the fit adjusts, but for the coefficient that is tested.
    """
    fit, excluded = moments.fit, moments.excluded
    weights = fit.weights[:, None] + 1e-300
    used, spare = moments.split(np.delete(excluded.explained, stage, axis=1))
    direction = bread(fit.normal_equations[0], fit.tangent) @ gradient
    influence = fit.influence(direction[:, None], None)[0]
    own = influence / weights / (gradient @ direction)  # what is left of the variable

    def net(columns: Array) -> Array:
        return moments.unexplained(columns) / weights + own * (influence.T @ columns)

    # A bend tells of the coefficient too, through the other parts of the endogenous
    # columns. Those are taken out, unless less than a row's worth of them is left.
    noise = np.sqrt(fit.weights @ excluded.residuals**2 / len(weights))
    explained, residuals = net(excluded.explained), net(excluded.residuals)
    explained[:, [stage]] += residuals[:, [stage]] - own  # leaves the exogenous part
    extra = np.hstack([explained / noise, residuals / noise])
    gram, spare = moments.products(extra, extra) + np.eye(extra.shape[1]), net(spare)
    spare -= extra @ np.linalg.solve(gram, moments.products(extra, spare))
    of_spare = np.zeros((spare.shape[1], len(noise)))
    of_spare[:, [stage]] = moments.products(spare, own)
    of_used = excluded.explained.T @ (used * weights)
    return np.hstack([used, spare]), np.vstack([of_used.T, of_spare])


@dataclass(frozen=True)
class _Form:
    """The statistic without any correction, which takes no pass over the rows.

    An angle's tangent is the tested coefficient, whose factor has a given ``place``.
    """

    sums: Array
    blocks: Array
    place: int

    def least(self, angle: float) -> tuple[float, Array]:
        """Return the least statistic over the other coefficients, and its point."""
        span = np.delete(np.eye(len(self.blocks)), self.place, axis=1)
        span[[0, self.place], 0] = np.cos(angle), -np.sin(angle)
        if span.shape[1] == 1:
            return self._at(span[:, 0])[0], span[:, 0]
        # With an even variance, the least is an eigenvalue, as in LIML.
        inverse = np.linalg.inv(ridged(nearest_covariance(self.blocks.trace())))
        signal = span.T @ self.sums.T @ inverse @ self.sums @ span
        noise = span.T @ np.einsum("jkab,ab->jk", self.blocks, inverse) @ span
        both = ridged(signal + nearest_covariance(noise))
        axes = span @ linalg.eigh(signal, both)[1]

        def along(steps: Array) -> tuple[float, Array]:
            statistic, gradient = self._at(axes @ np.append(1, steps))
            return statistic, gradient @ axes[:, 1:]

        found = optimize.minimize(along, np.zeros(axes.shape[1] - 1), jac=True)
        point = axes @ np.append(1, found.x)
        return found.fun, point / np.linalg.norm(point)

    def turning_points(self) -> list[float]:
        """Return the angles between which the statistic only rises or only falls."""
        angles, step = np.linspace(
            -np.pi / 2, np.pi / 2, _N_ANGLES, False, retstep=True
        )
        values, found = np.array([self.least(angle)[0] for angle in angles]), []
        rises = np.sign(np.roll(values, -1) - values)
        for j in np.flatnonzero(rises != np.roll(rises, 1)):
            angle = optimize.minimize_scalar(
                lambda x, sign=rises[j]: sign * self.least(x)[0],
                bounds=(angles[j] - step, angles[j] + step),
                options={"xatol": 1e-10},
            ).x
            found.append((angle + np.pi / 2) % np.pi - np.pi / 2)
        return sorted(found)

    def _at(self, point: Array) -> tuple[float, Array]:
        """Return the statistic, and its gradient."""
        halfway, sums = np.tensordot(point, self.blocks, 1), self.sums @ point
        covariance = nearest_covariance(np.tensordot(point, halfway, 1))
        solved = solve_ridged(covariance, sums)
        gradient = 2 * (solved @ self.sums - halfway @ solved @ solved)
        return float(sums @ solved), gradient
