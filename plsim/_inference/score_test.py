"""The robust score test, which needs only the fit under the null."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import null_space

from plsim._arrays import ridged, sum_of_squares
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.iterate import Solution, Step
from plsim._inference.profile import Profile, on_spheres
from plsim._inference.reference import Contrast, Referred
from plsim._inference.restriction import Restriction, is_better, restricted_fit
from plsim._inference.scores import HIGH_LEVERAGE, Errors
from plsim._inference.shared_information import (
    MANY_COLUMNS,
    EfficientScore,
    MatrixFreeProfile,
    SharedInformation,
)
from plsim._typing import Array

_MAXITER, _FEW_STEPS = 30, 3
# A null this many errors away is rejected whatever the details. The score is flat in
# the other coefficients, so a subsample may estimate them.
_FAR, _SUBSAMPLE = 20, 3000
_CLEAR = 1e-6  # a p-value
_SLIGHT = 2e-3  # a mean leverage, which changes a standard error by as much


@dataclass(frozen=True)
class Score:
    """A test, with the rise in deviance that its score predicts, and the actual one.

    ``better`` is the restricted index, if that fits better than the estimate.
    """

    test: Referred
    predicted: float
    actual: float
    converged: bool
    better: Array | None


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """Score tests of one fit under one covariance.

    ``errors`` are the fit's own, and ``known_scale`` says that their scale was not
    estimated. ``df_denom`` is that of the F distribution, if it is to be used.
    """

    fitted: Fitted
    covariance: Covariance
    errors: Errors
    known_scale: bool
    df_denom: float | None

    @property
    def free(self) -> Profile:
        """The fit without restrictions."""
        return self.fitted.profile.fit

    def __call__(self, restriction: Restriction) -> Score:
        """Test a restriction.

        Far from the estimate the curve can go flat, and the score vanishes with it,
        however bad the fit. The largest statistic on the way there then counts, just
        as a confidence interval ends at the first value that is rejected.
        """
        free = self.free
        information = free.normal_equations[0]
        start = restriction.nearest(free, information)
        move = start - free.coefficients
        distance = Step(move, information).size(free.scale)
        far = distance > _FAR and free.sample.nobs > 5 * _SUBSAMPLE and not self._shared
        if far and free.sample.absorbed is not None:  # no subsample can fit them
            score = self.at(restriction, start, distance / _FAR, _FEW_STEPS)
        elif far:
            rough = restricted_fit(self._subsample, restriction, start, 1.0, _MAXITER)
            score = self.at(restriction, rough.fit.coefficients, np.inf, 0)
        else:
            # With a straight curve a tight tolerance is cheap, and makes the statistic
            # equal that of the GLM's score test.
            exact = free.window == np.inf and not self._shared
            tol = 1e-5 if exact else 0.005 * max(distance, 1.0)
            score = self.at(restriction, start, tol, _MAXITER)
        if score.test.pvalue < _CLEAR or score.actual < 3 * score.predicted:
            return score
        # The deviance rose far more than the score predicts, so the curve may have gone
        # flat. Test values 3, 6, 12, ... standard errors from the estimate as well.
        gradient, test = restriction.linearised(start)[1], score.test
        for share in 3 / distance * 2.0 ** np.arange(np.log2(max(distance / 4, 1.0))):
            point = on_spheres(free.coefficients + share * move, free.parts)
            nearer = Restriction.through(point, free.parts, gradient)
            test = min(
                test,
                self.at(nearer, point, 0.3, _FEW_STEPS).test,
                key=lambda t: t.pvalue,
            )
        return replace(score, test=test)

    def at(
        self, restriction: Restriction, start: Array, tol: float, maxiter: int
    ) -> Score:
        """Fit under a restriction from a start, and test the score there."""
        shared = self._shared and self._shared.score(restriction, start, tol, maxiter)
        if shared:
            return self._with_shared(restriction, shared)
        solution = restricted_fit(self.free, restriction, start, tol, maxiter)
        fit, score = solution.fit, solution.fit.normal_equations[1]
        gradient = restriction.linearised(fit.coefficients)[1]
        inverse = fit.inverse_information
        # These directions give the efficient score: the Jacobian times them is
        # orthogonal to the Jacobian of the parameters that stay free under the null.
        tested = inverse @ gradient.T
        precision = np.linalg.inv(ridged(gradient @ tested))
        others = inverse - tested @ precision @ tested.T if self._has_leverage else None
        influence, bias, leverage = fit.influence(tested, others)
        leverage = self.errors.leverage if leverage is None else leverage
        effect, errors = score @ tested, self._errors(fit, leverage, gradient)
        contrast = Contrast(effect, influence, bias, errors, restricted=True)
        return self._score(solution, contrast, float(effect @ precision @ effect))

    def _with_shared(self, restriction: Restriction, found: EfficientScore) -> Score:
        """Test a score. The leverage is the free fit's, less the tested column's."""
        fit, information = found.solution.fit, found.information
        influence = found.column * fit.equation_weights
        leverage = self.errors.leverage - influence * found.column / information
        errors = self._errors(fit, np.maximum(leverage, 0), restriction.matrix)
        parts = np.array([found.effect]), influence[:, None], np.zeros((0, 1)), errors
        contrast = Contrast(*parts, restricted=True)
        return self._score(found.solution, contrast, found.effect**2 / information)

    def _score(self, solution: Solution[Any], contrast: Contrast, rise: float) -> Score:
        fit = solution.fit
        return Score(
            contrast.test(self.covariance, self.df_denom),
            rise,
            fit.deviance - self.free.deviance,
            solution.converged,
            fit.theta if is_better(fit, self.free) else None,
        )

    @cached_property
    def _shared(self) -> SharedInformation | None:
        """The free fit's information, if tests are many and no leverage is high."""
        free, shares = self.free, self.errors.leverage / self.errors.counts
        if len(free.theta) < MANY_COLUMNS or shares.max() > HIGH_LEVERAGE:
            return None
        return SharedInformation(free) if isinstance(free, MatrixFreeProfile) else None

    def _errors(self, fit: Profile, leverage: Array, gradient: Array) -> Errors:
        scale, df_resid = self.errors.scale, self.errors.df_resid + len(gradient)
        if not self.covariance.robust and not self.known_scale:
            scale = sum_of_squares(fit.residual, fit.weights) / df_resid
        columns = partial(_restricted_regressors, fit, gradient)
        rows = fit.residual, fit.weights, fit.sample.counts, leverage
        stage, absorbed = fit.first_stage_error(), fit.sample.absorbed
        known = fit.nuisance, fit.sample.likelihood.residual_variances()
        return Errors(*rows, scale, df_resid, columns, stage, absorbed, *known)

    @cached_property
    def _has_leverage(self) -> bool:
        """Whether leverage matters enough to be computed anew for each fit."""
        shares = self.errors.leverage / self.errors.counts
        return bool(shares.mean() > _SLIGHT or shares.max() > HIGH_LEVERAGE / 2)

    @cached_property
    def _subsample(self) -> Profile:
        return self.free.subsample(_SUBSAMPLE)


def _restricted_regressors(fit: Profile, gradient: Array) -> Array:
    rows = gradient @ fit.tangent
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return fit.regressors(fit.tangent @ null_space(rows))
