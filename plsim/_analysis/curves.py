"""A fitted model of curves and a linear part, in the user's terms."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from plsim import exceptions
from plsim._analysis.regression import Regression
from plsim._arrays import sum_of_squares
from plsim._checks import diagnostics, extreme_means, identification, panels
from plsim._checks.quantiles import about_quantile
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.profile import bread
from plsim._inference.scores import Errors
from plsim._inference.separation import find_separation
from plsim._inputs import Design, listing
from plsim._likelihoods.families import log_likelihood
from plsim._likelihoods.outcomes import Outcome
from plsim._linear.least_squares import LeastSquares, fit_glm
from plsim._options import suggestion
from plsim._setup.fixed_effects import absorbed_groups
from plsim._typing import Array, BoolArray

_RUNS_AWAY = 0.02  # the move in the predictor, by a step that gains next to nothing


@dataclass(frozen=True)
class Selection:
    """How the model's terms were chosen: a sentence, and named columns of steps."""

    note: str
    path: dict[str, Any]
    coefficients: Array | None = None


class CurveRegression(Regression):
    """A finished fit, with the design and the options that it came from.

    ``fit_covariance`` is the one whose dependence the bandwidth rule allowed for.
    """

    def __init__(
        self,
        kind: str,
        design: Design,
        family: Any,
        fitted: Fitted,
        fit_covariance: Covariance,
        selection: Selection | None = None,
    ) -> None:
        self.kind, self.design, self.family = kind, design, family
        self.fitted, self.options, self.selection = fitted, fitted.options, selection
        self.fit_covariance = fit_covariance
        sample = fitted.sample
        self.names = design.coefficient_names
        self.values = fitted.coordinates.params(fitted.theta, fitted.beta)
        for constraint in fitted.binding:
            if (j := constraint.column) is not None:  # it is zero to the tolerance
                self.values[fitted.coordinates.axes[constraint.curve].rows][j] = 0
        self.derivative = fitted.coordinates.jacobian(fitted.theta)
        self.converged, self.n_iter = fitted.converged, fitted.n_iter
        self.link_edf = fitted.link_edf
        self.separation = found = find_separation(fitted) if fitted.has_errors else None
        self.has_errors = fitted.has_errors and not (found and found.is_complete)
        self.mean = sample.likelihood.mean_function.safe_mean(fitted.predictor)

        residual, weights = sample.working(fitted.predictor)
        self.pearson_chi2 = sum_of_squares(residual, weights) * design.weight_unit
        # As in two-stage least squares, a control costs no degree of freedom.
        n_controls = 0 if sample.controls is None else len(sample.controls.loadings)
        n_free = len(fitted.theta) - len(fitted.coordinates.indices) + len(fitted.beta)
        nuisance = sample.likelihood.nuisance(fitted.predictor, sample.weights)
        if nuisance is not None:
            n_free += len(sample.likelihood.ancillary) - sample.likelihood.holds_level
        n_params = n_free + sample.n_absorbed - n_controls
        df_resid = max(sample.nobs - fitted.link_edf - n_params, 1e-8)
        own, squares, df_noise = fitted.residual, self.pearson_chi2, df_resid
        if found and not found.is_complete:  # those rows say nothing of the noise
            own, df_noise = own * ~found.rows, max(df_resid - found.df, 1e-8)
            squares = (
                sum_of_squares(residual * ~found.rows, weights) * design.weight_unit
            )
        self.dispersion = squares / df_noise
        self.errors = Errors(
            own,
            fitted.weights,
            sample.counts,
            fitted.leverage,
            self._scale(df_noise) / design.weight_unit if self.has_errors else np.nan,
            df_resid,
            partial(_regressors, fitted),
            fitted.coefficient_fit.first_stage_error() if sample.controls else None,
            sample.absorbed,
            nuisance,
            sample.likelihood.residual_variances(),
        )

    def influence(self, robust: bool) -> tuple[Array, Array]:
        """Return the influence on the whitened coefficients, and their bias."""
        influence, bias = self.fitted.influence(robust)
        if self.separation is not None:  # rounding would spread its vast variance
            influence = influence * ~self.separation.rows[:, None]
        return influence, bias

    @cached_property
    def release(self) -> Array | None:
        """What the coefficients gain by the two steps of `Fitted.release`."""
        return self.derivative @ self.fitted.release() if self.fitted.binding else None

    def bandwidth(self, of_link: bool) -> float | pd.Series:
        """Return the bandwidth for the coefficients or the curve."""
        if (both := self.fitted.bandwidths()) is None:
            raise AttributeError(
                "Splines have no bandwidth. curves has their flexibility."
            )
        values = (
            both[of_link] if self.options.by_rule else np.array(self.options.bandwidth)
        )
        if (curve := self.design.curves[0]).by is None:
            return float(values[0])
        return pd.Series(values, index=pd.Index(list(curve.levels), name=curve.by))

    @property
    def scale_option(self) -> str | float:
        """The dispersion if it is known, or the name of its estimate."""
        return self.options.scale or self.fitted.sample.likelihood.default_scale

    @property
    def variance_weights(self) -> Array:
        """The weights without the frequencies and the sampling weights."""
        sample = self.fitted.sample
        weights = sample.weights / sample.counts / self.design.sampling_weights
        return weights * self.design.weight_unit

    def check_groups_compared(self, by: str | None) -> None:
        """Refuse to compare the groups of ``by`` if fixed effects absorb their gap."""
        if by in self.absorbed_groups:
            raise ValueError(
                f"{by} is constant within the fixed effects, which absorb the gap "
                "between its groups. Compare slopes instead, with get_effects(by=...)."
            )

    @cached_property
    def absorbed_groups(self) -> set[str]:
        """Each ``by`` within whose groups some fixed effects lie."""
        return absorbed_groups(self.design)

    def curve_number(
        self, term: Any, owner: str, among: list[int] | None = None
    ) -> int:
        """Find a curve by its label or position. By default it is the only one."""
        labels = [curve.label for curve in self.design.curves]
        among = among or list(range(len(labels)))
        if term is None and len(among) == 1:
            return among[0]
        if (
            isinstance(term, Integral)
            and not isinstance(term, bool)
            and -len(labels) <= int(term) < len(labels)
        ):
            return int(term) % len(labels)
        spelled = ["".join(label.split()) for label in labels]
        # The options in a label may be left out.
        for own in (
            spelled,
            [re.sub(r",(by|df|standardize|shape|signs)=.*", ")", x) for x in spelled],
        ):
            if isinstance(term, str) and own.count(key := "".join(term.split())) == 1:
                return own.index(key)
        start = (
            f"{owner} needs term="
            if term is None
            else f"term={term!r} is no curve of the model"
        )
        raise ValueError(
            f"{start}.{suggestion(term, labels)} Choose from "
            f"{', '.join(map(repr, labels))}, by label or by position."
        )

    def user_indices(
        self, arguments: Any, labels: pd.Index
    ) -> pd.Series | pd.DataFrame:
        """Label each index of some rows, given the arguments of all curves."""
        axes, theta = self.fitted.coordinates.axes, self.fitted.theta
        indices = {
            axis.term.label: axis.to_user(theta, own)
            for axis, own in zip(axes, arguments, strict=True)
            if axis.term.is_index
        }
        if not indices:
            raise ValueError(
                "The model has no index. Its smooths are in curves and get_link()."
            )
        frame = pd.DataFrame(indices, labels.copy())
        return frame if len(indices) > 1 else frame.iloc[:, 0].rename(None)

    @property
    def deviance(self) -> float:
        """The deviance; for a continuous response, the residual sum of squares."""
        sample = self.fitted.sample
        return sample.deviance(self.fitted.predictor) * self.design.weight_unit

    @cached_property
    def null_predictor(self) -> Array:
        """The linear predictor of a model with only a constant and any offset."""
        sample = self.fitted.sample
        constant = partial(
            LeastSquares, sample.columns, None, first=sample.columns.shape[1]
        )
        data = sample.weights, sample.nobs, sample.offset
        return fit_glm(sample.likelihood, *data, constant, 1e-6).predictor

    @property
    def null_deviance(self) -> float:
        """The deviance of that model."""
        return (
            self.fitted.sample.deviance(self.null_predictor) * self.design.weight_unit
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
        if isinstance(self.family, Outcome):
            return -self.deviance / 2
        linear = self.fitted.sample.likelihood.is_least_squares
        return self.loglike(
            self.mean, self.deviance / self.errors.nobs if linear else self.scale
        )

    @property
    def llnull(self) -> float:
        """The log-likelihood of the constant, at this fit's scale."""
        function = self.fitted.sample.likelihood.mean_function
        return self.loglike(function.safe_mean(self.null_predictor), self.scale)

    def loglike(self, mean: Array, scale: float) -> float:
        """Return the log-likelihood at any means and dispersion."""
        sample, design = self.fitted.sample, self.design
        rows = (
            self.variance_weights,
            sample.counts * design.sampling_weights,
            design.trials,
        )
        return log_likelihood(self.family, sample.y, mean, scale, *rows)

    @cached_property
    def unidentified(self) -> BoolArray:
        """The coefficients that only separated rows bear on, or no rows at all."""
        marked = self.diverging.copy()
        if self.separation is not None:
            marked = self.separation.leaves_open(self.derivative)
        for k in self.fitted.held_flat:
            rows = self.fitted.coordinates.axes[k].rows
            marked[rows] |= self.derivative[rows].any()
        return marked

    @property
    def has_maximum(self) -> bool:
        """Whether no row is separated, and no coefficient is `diverging`."""
        return self.separation is None and not self.diverging.any()

    @cached_property
    def diverging(self) -> BoolArray:
        """The coefficients that run away, where that is not for separated rows.

        They are the linear ones that one more step would move most. If there are none,
        a curve runs away, and with it the indices.
        """
        fitted, marked = self.fitted, np.zeros(len(self.names), bool)
        if self.separation or not isinstance(self.family, Outcome):
            return marked
        likelihood = fitted.sample.likelihood
        if likelihood.holds_level and likelihood.why_unbounded(self.errors.nuisance):
            return ~marked  # the whole predictor runs away
        if not fitted.is_diverging:
            return marked
        fit, maps = fitted.coefficient_fit, fitted.coordinates
        information, score = fit.normal_equations
        step = self.derivative @ bread(information, fit.tangent) @ score
        moves = np.abs(step) * np.ptp(self.design.exog[:, list(maps.columns)], axis=0)
        marked[maps.n_index :] = moves[maps.n_index :] > _RUNS_AWAY
        marked[: maps.n_index] = not marked.any()
        return marked

    def check_restriction(self, matrix: Array, values: Array) -> None:
        """Refuse also what separation, a penalty or the unit length has decided."""
        fitted, found = self.fitted, self.separation
        fitted.require_errors()
        if matrix[:, self.diverging].any() or (
            found and found.leaves_open(matrix @ self.derivative).any()
        ):
            involved = np.array(self.names)[self.unidentified & matrix.any(axis=0)]
            raise ValueError(
                f"Separation leaves {listing(involved.tolist())} without a finite "
                "estimate, so this cannot be tested. Merge that level, or remove the "
                "column."
            )
        dropped = (self.values == 0) & ~self.derivative.any(axis=1)
        if not matrix[:, ~dropped].any(axis=1).all():
            names = np.array(self.names)[dropped & matrix.any(axis=0)]
            raise ValueError(
                f"The penalty dropped {', '.join(names)}, so there is nothing to test. "
                "Use keep= in fit_regularized(), or test the results of fit()."
            )
        super().check_restriction(matrix, values)
        rows = zip(matrix, values, strict=True)
        for axis, (row, value) in product(fitted.coordinates.indices, rows):
            if not axis.unit_length or np.delete(row, axis.rows).any():
                continue
            only_pivot = np.flatnonzero(row[axis.rows]).tolist() == [axis.pivot]
            only_pivot &= not axis.orientation
            if abs(value) >= np.linalg.norm(row) or (
                only_pivot and value * row.sum() < 0
            ):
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
        if not self.fitted.has_errors:
            return [
                exceptions.WideDesignWarning(
                    "With as many columns as rows the equations have no one root. This "
                    "is the last fixed-point iterate, and it has no standard errors."
                )
            ]
        separated = []
        if self.separation is not None:
            separated = [extreme_means.about_separation(self.design, self.separation)]
        if not self.has_errors:
            return [*separated]
        return [
            *separated,
            *panels.about_fixed_effects(self.design, self.fitted.sample.likelihood),
            *([] if separated else self._about_maximum()),
            *extreme_means.about_boundary(self.fitted),
            *about_quantile(self.design, self.fitted),
            *identification.about_confounded_curves(self.fitted),
            *diagnostics.about_convergence(
                self.converged, self.n_iter, self.fitted.distance
            ),
            *(
                warning
                for k, curve in enumerate(self.design.curves)
                if curve.is_index
                for warning in identification.about_discrete_index(
                    self.design, self.fitted, k
                )
            ),
        ]

    def _about_maximum(self) -> Iterator[exceptions.PlsimWarning]:
        if reason := self.fitted.sample.likelihood.why_unbounded(self.errors.nuisance):
            yield exceptions.SeparationWarning(
                f"The likelihood has no maximum: {reason}"
            )
        elif isinstance(self.family, Outcome) and self.fitted.is_diverging:
            names = listing(np.array(self.names)[self.diverging].tolist())
            yield exceptions.SeparationWarning(
                "The likelihood has no maximum: it keeps rising as some coefficients "
                "grow, since the columns order some outcomes perfectly. The estimates "
                f"for {names or 'the curves'} mean nothing. Merge rare levels, or "
                "remove the column."
            )

    def _scale(self, df_resid: float) -> float:
        scale = self.scale_option
        if isinstance(scale, str):
            return self.dispersion if scale == "X2" else self.deviance / df_resid
        return scale


def _regressors(fitted: Fitted) -> Array:
    return fitted.coefficient_fit.regressors(fitted.coefficient_fit.tangent)
