"""The robust score test, which needs only the fit under the null."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import null_space

from plsim._arrays import ridged, sum_of_squares
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.iterate import Step
from plsim._inference.profile import Profile, bread, on_spheres
from plsim._inference.reference import Contrast, Referred
from plsim._inference.restriction import Restriction, is_better, restricted_fit
from plsim._inference.scores import HIGH_LEVERAGE, Errors
from plsim._typing import Array

_MAXITER = 30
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

        Far from the estimate the link can go flat, and the score vanishes with it,
        however bad the fit. The largest statistic on the way there then counts, just
        as a confidence interval ends at the first value that is rejected.
        """
        free = self.free
        information = free.normal_equations[0]
        start = restriction.nearest(free, information)
        move = start - free.coefficients
        distance = Step(move, information).size(free.scale)
        large = free.sample.nobs > 5 * _SUBSAMPLE and free.sample.absorbed is None
        if distance > _FAR and large:
            rough = restricted_fit(self._subsample, restriction, start, 1.0, _MAXITER)
            score = self.at(restriction, rough.fit.coefficients, np.inf, 0)
        else:
            # With a straight link a tight tolerance is cheap, and makes the statistic
            # equal that of the GLM's score test.
            tol = 1e-5 if free.window == np.inf else 0.005 * max(distance, 1.0)
            score = self.at(restriction, start, tol, _MAXITER)
        if score.test.pvalue < _CLEAR or score.actual < 3 * score.predicted:
            return score
        # The deviance rose far more than the score predicts, so the link may have gone
        # flat. Test values 3, 6, 12, ... standard errors from the estimate as well.
        gradient, test = restriction.linearised(start)[1], score.test
        for share in 3 / distance * 2.0 ** np.arange(np.log2(max(distance / 4, 1.0))):
            point = on_spheres(free.coefficients + share * move, free.parts)
            nearer = Restriction.through(point, free.parts, gradient)
            test = min(
                test, self.at(nearer, point, 0.3, 3).test, key=lambda t: t.pvalue
            )
        return replace(score, test=test)

    def at(
        self, restriction: Restriction, start: Array, tol: float, maxiter: int
    ) -> Score:
        """Fit under a restriction from a start, and test the score there."""
        solution = restricted_fit(self.free, restriction, start, tol, maxiter)
        fit, (information, score) = solution.fit, solution.fit.normal_equations
        gradient = restriction.linearised(fit.coefficients)[1]
        inverse = bread(information, fit.tangent)
        # These directions give the efficient score: the Jacobian times them is
        # orthogonal to the Jacobian of the parameters that stay free under the null.
        tested = inverse @ gradient.T
        precision = np.linalg.inv(ridged(gradient @ tested))
        others = inverse - tested @ precision @ tested.T if self._has_leverage else None
        influence, bias, leverage = fit.influence(tested, others)
        leverage = self.errors.leverage if leverage is None else leverage
        effect, errors = score @ tested, self._errors(fit, leverage, gradient)
        contrast = Contrast(effect, influence, bias, errors, restricted=True)
        return Score(
            contrast.test(self.covariance, self.df_denom),
            float(effect @ precision @ effect),
            fit.deviance - self.free.deviance,
            solution.converged,
            fit.theta if is_better(fit, self.free) else None,
        )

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
