"""A fitted single-index model, in the user's terms."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from plsim import exceptions
from plsim._arrays import sum_of_squares
from plsim._engine.estimate import model_based_influence
from plsim._engine.linear import LeastSquares, fit_glm
from plsim._inference.cluster_leverage import regressors
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.scores import Errors
from plsim._inputs import Design
from plsim._regression import (
    diagnostics,
    extreme_means,
    fixed_effects,
    identification,
)
from plsim._regression.base import Regression
from plsim._typing import Array, BoolArray, IntArray


@dataclass(frozen=True)
class Options:
    """How a fit was asked for, in plain values. A bandwidth is a rule or a list."""

    method: str
    method_kwds: dict[str, Any]
    bandwidth: str | list[float]
    kernel: str
    trim: float | None
    maxiter: int
    tol: float
    scale: str | float | None = None


@dataclass(frozen=True)
class Selection:
    """How the model's terms were chosen: a sentence, and named columns of steps."""

    note: str
    path: dict[str, Any]
    coefficients: Array | None = None


class SingleIndexRegression(Regression):
    """A finished fit, with the design and the options that it came from.

    ``fit_covariance`` is the one whose dependence the bandwidth rule allowed for.
    """

    def __init__(
        self,
        kind: str,
        design: Design,
        family: Any,
        fitted: Fitted,
        options: Options,
        fit_covariance: Covariance,
        selection: Selection | None = None,
    ) -> None:
        self.kind, self.design, self.family = kind, design, family
        self.fitted, self.options, self.selection = fitted, options, selection
        self.fit_covariance = fit_covariance
        estimate, problem = fitted.estimate, fitted.problem
        self.names = self.design.names
        self.values = fitted.coordinates.params(estimate.theta, estimate.beta)
        self.derivative = fitted.coordinates.jacobian(estimate.theta)
        self.converged, self.n_iter = estimate.converged, estimate.n_iter
        self.link_edf = fitted.link_edf
        self.influence = estimate.influence
        self.mean = problem.likelihood.safe_mean(fitted.predictor)

        residual, weights = problem.working(fitted.predictor)
        self.pearson_chi2 = sum_of_squares(residual, weights) * design.weight_unit
        # As in two-stage least squares, a control costs no degree of freedom.
        n_controls = 0 if problem.controls is None else len(problem.controls.loadings)
        n_params = problem.n_params + problem.n_absorbed - n_controls
        df_resid = max(problem.nobs - fitted.link_edf - n_params, 1e-8)
        self.dispersion = self.pearson_chi2 / df_resid
        self.errors = Errors(
            estimate.residual,
            estimate.weights,
            problem.counts,
            estimate.leverage,
            np.nan
            if self.influence is None
            else self._scale(df_resid) / design.weight_unit,
            df_resid,
            partial(_regressors, fitted),
            fitted.first_stage_error(),
        )

    @cached_property
    def model_based_influence(self) -> Array | None:
        """The influence if the model is true."""
        return model_based_influence(self.fitted.estimate, self.fitted.problem)

    @property
    def scale_option(self) -> str | float:
        """The dispersion if it is known, or the name of its estimate."""
        if self.options.scale is not None:
            return self.options.scale
        fixed = families.Binomial, families.Poisson, families.NegativeBinomial
        return 1.0 if isinstance(self.family, fixed) else "X2"

    @property
    def by_rule(self) -> bool:
        """Whether a rule chose the bandwidth."""
        return isinstance(self.options.bandwidth, str)

    @property
    def bandwidth(self) -> float | pd.Series:
        """The bandwidth for the coefficients, in units of the index."""
        return self._user_bandwidth(self.fitted.estimate.width)

    @property
    def link_bandwidth(self) -> float | pd.Series:
        """The bandwidth for the final link."""
        return self._user_bandwidth(self.fitted.link_width)

    @property
    def index_values(self) -> Array:
        """The user's index of each row."""
        return self.fitted.to_user_index(self.fitted.index)

    @cached_property
    def ranges(self) -> Array:
        """The lowest and highest whitened index of each group."""
        index, members = self.fitted.index, self.fitted.problem.windows.members()
        return np.array([[index[rows].min(), index[rows].max()] for rows in members])

    @property
    def variance_weights(self) -> Array:
        """The weights without the frequencies and the sampling weights."""
        problem = self.fitted.problem
        weights = problem.weights / problem.counts / self.design.sampling_weights
        return weights * self.design.weight_unit

    def levels(
        self, codes: IntArray | None, groups: IntArray | None
    ) -> IntArray | None:
        """Return where some rows' fixed effects are in their table, if any."""
        absorbed = self.fitted.problem.absorbed
        return (
            None
            if absorbed is None or codes is None
            else absorbed.numbered(codes, groups)
        )

    def check_groups_compared(self) -> None:
        """Refuse to compare the groups of ``by`` if fixed effects absorb their gap."""
        if self.groups_absorbed:
            raise ValueError(
                f"{self.design.group_name} is constant within the fixed effects, which "
                "absorb the gap between its groups. Compare slopes instead, with "
                "get_effects(by=...)."
            )

    @property
    def groups_absorbed(self) -> bool:
        """Whether some fixed effects lie within the groups of ``by``."""
        absorbed = self.fitted.problem.absorbed
        return absorbed is not None and absorbed.groups_absorbed

    @property
    def deviance(self) -> float:
        """The deviance; for a continuous response, the residual sum of squares."""
        problem = self.fitted.problem
        return problem.deviance(self.fitted.predictor) * self.design.weight_unit

    @cached_property
    def null_predictor(self) -> Array:
        """The linear predictor of a model with only a constant and any offset."""
        problem = self.fitted.problem
        constant = partial(
            LeastSquares, problem.columns, None, first=problem.columns.shape[1]
        )
        data = problem.y, problem.weights, problem.nobs, problem.offset
        return fit_glm(problem.likelihood, *data, constant, 1e-6).predictor

    @property
    def null_deviance(self) -> float:
        """The deviance of that model."""
        return (
            self.fitted.problem.deviance(self.null_predictor) * self.design.weight_unit
        )

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains."""
        return 1 - self.deviance / self.null_deviance

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the effective degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.errors.nobs - 1) / self.errors.df_resid

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, computed as statsmodels does."""
        linear = self.fitted.problem.likelihood.family is None
        return self.loglike(
            self.mean, self.deviance / self.errors.nobs if linear else self.scale
        )

    def loglike(self, mean: Array, scale: float) -> float:
        """Return the log-likelihood at any means and dispersion."""
        design, problem, weights = (
            self.design,
            self.fitted.problem,
            self.variance_weights,
        )
        family, counts = (
            copy.copy(self.family),
            problem.counts * design.sampling_weights,
        )
        if design.trials is not None:
            family.n, weights = design.trials, weights / design.trials
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(family.loglike(problem.y, mean, weights, counts, scale))

    @cached_property
    def separated(self) -> BoolArray | None:
        """The rows that are predicted perfectly, if there is separation."""
        if any(isinstance(w, exceptions.SeparationWarning) for w in self._warnings):
            return extreme_means.separated_rows(self.fitted)
        return None

    def check_restriction(self, matrix: Array, values: Array) -> None:
        """Refuse also what a penalty or the unit length has decided."""
        fitted, p = self.fitted, self.design.n_index
        fitted.require_influence()
        dropped = (self.values == 0) & ~self.derivative.any(axis=1)
        if not matrix[:, ~dropped].any(axis=1).all():
            names = np.array(self.names)[dropped & matrix.any(axis=0)]
            raise ValueError(
                f"The penalty dropped {', '.join(names)}, so there is nothing to test. "
                "Use keep= in fit_regularized(), or test the results of fit()."
            )
        super().check_restriction(matrix, values)
        if not fitted.coordinates.unit_length:
            return
        for row, value in zip(matrix, values, strict=True):
            only_pivot = np.flatnonzero(row).tolist() == [fitted.coordinates.pivot]
            too_long = not row[p:].any() and abs(value) >= np.linalg.norm(row)
            if too_long or (only_pivot and value * row.sum() < 0):
                raise ValueError(
                    "The normalisation already decides this restriction: the index has "
                    "length one, and its first coefficient is positive. To fix a "
                    "coefficient at one instead, refit with normalize=."
                )

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield the warnings that hold under any covariance."""
        return iter(self._warnings)

    @cached_property
    def _warnings(self) -> list[exceptions.PlsimWarning]:
        estimate = self.fitted.estimate
        if estimate.influence is None:
            return [
                exceptions.WideDesignWarning(
                    "With as many columns as rows the equations have no one root. This "
                    "is the last fixed-point iterate, and it has no standard errors."
                )
            ]
        return [
            *extreme_means.about_separation(self.design, self.fitted),
            *fixed_effects.about_fixed_effects(self.design, self.family),
            *extreme_means.about_boundary(self.fitted),
            *diagnostics.about_convergence(
                self.converged, self.n_iter, estimate.distance
            ),
            *identification.about_discrete_index(self.design, self.fitted),
        ]

    def _scale(self, df_resid: float) -> float:
        scale = self.scale_option
        if isinstance(scale, str):
            return self.dispersion if scale == "X2" else self.deviance / df_resid
        return scale

    def _user_bandwidth(self, width: Array) -> float | pd.Series:
        given = self.options.bandwidth
        values = (
            self.fitted.to_user_bandwidth(width) if self.by_rule else np.array(given)
        )
        if self.design.groups is None:
            return float(values[0])
        levels = pd.Index(list(self.design.group_levels), name=self.design.group_name)
        return pd.Series(values, index=levels)


def _regressors(fitted: Fitted) -> Array:
    return regressors(fitted.coefficient_fit, fitted.coefficient_fit.tangent)
