"""The numbers that describe a single-index fit."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from plsim import exceptions
from plsim._arrays import sum_of_squares
from plsim._inference.covariance import Covariance, Errors
from plsim._inference.fitted import Fitted
from plsim._inference.wald import check_testable
from plsim._results import archive, doubts
from plsim._results.base import Model, Results
from plsim._threads import one_thread
from plsim._typing import Array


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


class FitStatistics(Results):
    """Coefficients, bandwidths, residuals and measures of fit."""

    @one_thread()
    def __init__(
        self,
        model: Model,
        fitted: Fitted,
        options: Options,
        covariance: Covariance,
        use_t: bool | None,
        selection: Selection | None = None,
    ) -> None:
        super().__init__(model, covariance, use_t)
        self._fitted, self._options, self._selection = fitted, options, selection
        estimate, problem = fitted.estimate, fitted.problem
        self._names = self._design.names
        self._values = fitted.coordinates.params(estimate.theta, estimate.beta)
        self._derivative = fitted.coordinates.jacobian(estimate.theta)
        self._influence = estimate.influence
        self._mean = problem.likelihood.mean(fitted.predictor)

        residual, weights = problem.working(fitted.predictor)
        self._pearson_chi2 = sum_of_squares(residual, weights)
        df_resid = max(problem.nobs - fitted.link_edf - problem.n_params, 1e-8)
        self._dispersion = self._pearson_chi2 / df_resid
        self._errors = Errors(
            estimate.residual,
            estimate.weights,
            problem.counts,
            estimate.leverage,
            np.nan if self._influence is None else self._scale(df_resid),
            df_resid,
        )

    @property
    def method(self) -> str:
        """The estimator."""
        return self._options.method

    @property
    def method_details(self) -> dict[str, float]:
        """What the method chose for itself, such as the ``M`` of "efm"."""
        return dict(self._fitted.estimate.details)

    @property
    def converged(self) -> bool:
        """Whether the method solved its equations."""
        return self._fitted.estimate.converged

    @property
    def n_iter(self) -> int:
        """The number of iterations after the start search."""
        return self._fitted.estimate.n_iter

    @property
    def index_params(self) -> pd.Series:
        """The coefficients of the index, ``theta``."""
        return self.params.iloc[: self._design.n_index]

    @property
    def linear_params(self) -> pd.Series:
        """The linear coefficients, ``beta``."""
        return self.params.iloc[self._design.n_index :]

    @property
    def index_values(self) -> pd.Series:
        """The index ``theta'x`` of each row."""
        return self._by_row(self._fitted.to_user_index(self._fitted.index))

    @property
    def bandwidth(self) -> float | pd.Series:
        """The bandwidth for the coefficients, in units of the index.

        With ``by=``, a Series with one for each group.
        """
        return self._bandwidth(self._fitted.estimate.width)

    @property
    def link_bandwidth(self) -> float | pd.Series:
        """The bandwidth for the final link, as `bandwidth`."""
        return self._bandwidth(self._fitted.link_width)

    @property
    def link_edf(self) -> float:
        """The effective degrees of freedom of the link. A straight line has two."""
        return self._fitted.link_edf

    @property
    def deviance(self) -> float:
        """The deviance; for a continuous response, the residual sum of squares."""
        problem = self._fitted.problem
        return problem.deviance(self._fitted.predictor)

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, computed as statsmodels does."""
        design, problem = self._design, self._fitted.problem
        family, weights = copy.copy(self.model.family), problem.weights / problem.counts
        if design.trials is not None:
            family.n, weights = design.trials, weights / design.trials
        scale = (
            self.deviance / self.nobs
            if problem.likelihood.family is None
            else self.scale
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(
                family.loglike(problem.y, self._mean, weights, problem.counts, scale)
            )

    @property
    def aic(self) -> float:
        """Akaike's criterion, with `edf` parameters."""
        return -2 * self.llf + 2 * self.edf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `edf` parameters."""
        return -2 * self.llf + np.log(self.nobs) * self.edf

    @property
    def selection_path(self) -> pd.DataFrame:
        """The steps of `plsim.backward_select` or of ``fit_regularized``."""
        if self._selection is None:
            raise AttributeError(
                "Only backward_select() and fit_regularized() leave a selection_path."
            )
        return pd.DataFrame(self._selection.path)

    @property
    def _by_rule(self) -> bool:
        return isinstance(self._options.bandwidth, str)

    def _scale(self, df_resid: float) -> float:
        scale = self._options.scale
        if scale is None:
            fixed = families.Binomial, families.Poisson, families.NegativeBinomial
            scale = 1.0 if isinstance(self.model.family, fixed) else "X2"
        if isinstance(scale, str):
            return self._dispersion if scale == "X2" else self.deviance / df_resid
        return scale

    def _bandwidth(self, width: Array) -> float | pd.Series:
        given = self._options.bandwidth
        values = (
            self._fitted.to_user_bandwidth(width) if self._by_rule else np.array(given)
        )
        if self._design.groups is None:
            return float(values[0])
        levels = pd.Index(list(self._design.group_levels), name=self._design.group_name)
        return pd.Series(values, index=levels)

    def _check_restriction(self, matrix: Array, values: Array) -> None:
        fitted, p = self._fitted, self._design.n_index
        fitted.require_influence()
        dropped = (self._values == 0) & ~self._derivative.any(axis=1)
        if not matrix[:, ~dropped].any(axis=1).all():
            names = np.array(self._names)[dropped & matrix.any(axis=0)]
            raise ValueError(
                f"The penalty dropped {', '.join(names)}, so there is nothing to test. "
                "Use keep= in fit_regularized(), or test the results of fit()."
            )
        check_testable(matrix, self._derivative)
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

    @cached_property
    def _doubts_of_fit(self) -> list[doubts.Doubt]:
        estimate, scale = self._fitted.estimate, self._fitted.problem.likelihood.scale
        if estimate.influence is None:
            return [
                exceptions.WideDesignWarning(
                    "With as many columns as rows the equations have no one root. This "
                    "is the last fixed-point iterate, and it has no standard errors."
                )
            ]
        return [
            *doubts.about_separation(self._design, self._fitted),
            *doubts.about_convergence(self.converged, self.n_iter, estimate.distance),
            *doubts.about_index(self._design, self._fitted, scale or self._dispersion),
        ]

    def _doubts(self) -> Iterator[doubts.Doubt]:
        yield from self._doubts_of_fit
        unidentified = exceptions.FlatLinkWarning, exceptions.WideDesignWarning
        if not any(isinstance(doubt, unidentified) for doubt in self._doubts_of_fit):
            yield from doubts.about_normalization(
                self._design, self._fitted, self._free_cov
            )
        yield from super()._doubts()

    def _state(self) -> archive.State:
        fitted, selection = self._fitted, self._selection
        return super()._state() | {
            "options": asdict(self._options),
            "coordinates": vars(fitted.coordinates),
            "estimate": vars(fitted.estimate),
            "link": {
                "link_width": fitted.link_width,
                "link_edf": fitted.link_edf,
                "predictor": fitted.predictor,
            },
            "curve": vars(fitted.curve),
            "selection": selection and vars(selection),
        }
