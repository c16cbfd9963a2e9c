"""The results of Tobin's model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from plsim._inputs import Rows, caller_namespace, given_offset
from plsim._likelihoods.censored import NO_LIMITS, limits_of
from plsim._likelihoods.nuisance import Parameters
from plsim._options import check_choice
from plsim._results import habits
from plsim._results.averaging import Averaging
from plsim._results.censored_mean import ClippedNormal, ObservedMean
from plsim._results.effect_methods import with_which
from plsim._results.effects import Prediction
from plsim._results.outcomes import OutcomeResults
from plsim._results.prediction import selection_of
from plsim._summaries.curves import ModelParts
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads


@members_in_threads
class CensoredPLSIMResults(OutcomeResults):
    """The results of `CensoredPLSIM`. `ancillary` has ``sigma``.

    `fittedvalues` are the latent means. `resid` is the response less those, also where
    it is censored, as in R's ``survreg``; `resid_generalized` allows for the censoring.

    Effects, contrasts and their plots take ``which``. With "latent" and straight
    curves, the effects are the usual Tobit coefficients. With "observed" they are on
    the mean of the censored response: each row keeps its limits and any controls, and
    the errors allow for `sigma`.
    """

    _which: str

    @property
    def sigma(self) -> float:
        """The standard deviation of the latent errors."""
        nuisance = self._regression.errors.nuisance
        assert isinstance(nuisance, Parameters)
        return float(np.exp(nuisance.values[0]))

    @property
    def scale(self) -> float:
        """The variance of the latent errors, which is `sigma` squared."""
        return self.sigma**2

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood."""
        return self._regression.deviance

    @property
    def n_censored(self) -> pd.Series:
        """The numbers of observations at the ``left`` and at the ``right`` limit."""
        sample = self._regression.fitted.sample
        sides = sample.likelihood.sides()
        counts = [round(sample.counts @ (sides == side)) for side in (-1, 1)]
        return pd.Series(counts, list(NO_LIMITS))

    @property
    def resid_generalized(self) -> pd.Series:
        """The expected latent errors, given what was seen of each row."""
        fitted = self._regression.fitted
        scores = fitted.residual * fitted.weights / fitted.sample.weights
        return self._regression.by_row(scores * self.scale)

    def predict(  # type: ignore[override]
        self,
        data: Any = None,
        which: str = "latent",
        *,
        left: Any = None,
        right: Any = None,
        offset: Any = None,
        exog: Any = None,
        transform: bool = True,
    ) -> pd.Series | pd.DataFrame:
        """Predict for new rows.

        Parameters
        ----------
        data, offset, exog, transform
            As in `PLSIMResults.predict`.
        which : {"latent", "observed", "index"}
            The latent mean ``g(theta'x) + beta'z`` with any offset, which may also be
            spelled "mean" or "linear"; the mean of the censored response; or the index.
        left, right : float or array_like, optional
            The limits for "observed". By default they are the model's numbers, or its
            columns in ``data``.

        Returns
        -------
        Series
            An observed mean is missing where a limit is.
        """
        which = _checked(which, "index", left=left, right=right)
        data, rows = self._rows(data, exog, transform)
        own = "index" if which == "index" else "linear"
        found = super().predict(data, own, offset=offset)
        if which != "observed":
            return found
        clipped = self._clipped(rows, data is None, left, right)
        return pd.Series(clipped.derivatives(found.to_numpy())[0], found.index)

    def get_prediction(  # type: ignore[override]
        self,
        data: Any = None,
        which: str = "latent",
        *,
        left: Any = None,
        right: Any = None,
        offset: Any = None,
        exog: Any = None,
        transform: bool = True,
    ) -> Prediction:
        """Predict means with intervals. Those of observed means allow for `sigma`.

        Parameters
        ----------
        data, left, right, offset, exog, transform
            As in `predict`.
        which : {"latent", "observed"}
            As in `predict`.

        Returns
        -------
        Prediction
            The interval of an observed mean stays within the row's limits.
        """
        which = _checked(which, left=left, right=right)
        data, rows = self._rows(data, exog, transform)
        latent = super().get_prediction(data, offset=offset)
        if which == "latent":
            return latent
        clipped = self._clipped(rows, data is None, left, right)
        centre, errors = latent.predicted, latent.se.copy()
        # The change in the latent mean that does as much as a change in log sigma.
        rate = clipped.by_log_sigma(centre)[0] / clipped.derivatives(centre)[1]
        known, uncertainty = np.isfinite(errors), self._analysis.uncertainty
        groups = None if rows.groups is None else rows.groups[known]
        # A row's own controls are taken to be independent of sigma. With as many
        # instruments as endogenous variables, and straight curves, they are.
        own, shared = uncertainty.with_predictors(np.eye(1), rows.exog[known], groups)
        added = rate[known] * (2 * shared[:, 0] + rate[known] * own.item())
        errors[known] = uncertainty.root(errors[known] ** 2 + added)
        df = self._analysis.df()
        return Prediction(centre, errors, clipped.derivatives, None, df, rows.labels)

    get_effects = with_which("get_effects", "latent")
    get_contrast = with_which("get_contrast", "latent")
    joint_effect = with_which("joint_effect", "latent")
    plot_joint_effect = with_which("plot_joint_effect", "latent")
    plot_effect = with_which("plot_effect", "latent")

    def wild_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since new signs for the residuals would not move `sigma`."""
        self._refuse(
            "wild_test", "score_test() and wald_test() allow for few clusters."
        )

    def _rows(self, data: Any, exog: Any, transform: bool) -> tuple[Rows | None, Rows]:
        """Return any new data encoded, and those rows or else the fitted ones."""
        regression = self._regression
        data = habits.new_data(regression.design, data, exog, transform)
        rows = regression.rows(data, caller_namespace())
        return None if data is None else rows, rows

    def _clipped(
        self, rows: Rows, fitted: bool, left: Any, right: Any
    ) -> ClippedNormal:
        selection = selection_of(self._regression.design, rows, fitted)
        given = {
            name: given_offset(name, values, selection)
            for name, values in (("left", left), ("right", right))
            if values is not None
        }
        limits = self._limits({**rows.extras, **given}, "Or pass {}= to this method.")
        return ClippedNormal(self.sigma, *limits)

    def _limits(self, extras: Mapping[str, Any], cure: str = "") -> tuple[Any, Any]:
        """Return the checked limits of some rows."""
        design = self._regression.design
        for name in (k for k in NO_LIMITS if k in design.extras and k not in extras):
            source = design.offset_columns.get(name)
            need = (
                f"Give data a column {source!r} of numbers."
                if source
                else "The model's was an array; give it as the name of a column."
            )
            raise ValueError(
                f"The observed mean needs each row's {name} limit. {need} "
                f"{cure.format(name)}".strip()
            )
        left, right = limits_of(extras, self._regression.family.settings)
        if np.any(left >= right):
            raise ValueError(
                "left must be below right in each row. Correct the limits."
            )
        return left, right

    def _averaging(self, data: Any, by: Any) -> Averaging:
        shared = self._analysis, caller_namespace(), data, by
        if _checked(self._which) == "latent":
            return Averaging(*shared, averaged="latent mean of {}")
        request = Averaging(*shared, averaged="observed mean of {}")
        left, right = self._limits(request.rows.extras)
        if count := np.sum(np.isnan(left) | np.isnan(right)):
            raise ValueError(
                f"{count:,} rows of data have a missing limit. Drop them, or give a "
                "row without a limit -np.inf or np.inf."
            )
        ends = np.min(left), np.max(right)
        mean = ObservedMean(self.sigma, self._regression.family.settings, ends)
        request.groups = [replace(group, quantity=mean) for group in request.groups]
        return request

    def _summary_parts(self, layout: Layout) -> ModelParts:
        left, right = self.n_censored
        counts = {"Left-censored": left, "Uncensored": self.nobs - left - right}
        counts["Right-censored"] = right
        design, settings = self._regression.design, self._regression.family.settings
        limits = " and ".join(
            f"on the {name} at {settings[name]:.10g}"
            if name in settings
            else f"on the {name} at {design.offset_columns.get(name, 'given limits')}"
            for name in NO_LIMITS
            if name in settings or name in design.extras
        )
        note = (
            f"{design.endog_name} is censored {limits}. The coefficients and curves "
            "are those of the latent mean. They are biased unless its errors are "
            "normal with one sigma, whatever the covariance."
        )
        return ModelParts(
            "Censored Single-Index Regression Results",
            {},
            {name: f"{count:.0f}" for name, count in counts.items()},
            notes=[note],
        )


def _checked(which: Any, *others: str, **limits: Any) -> str:
    which = (
        "latent" if isinstance(which, str) and which in ("mean", "linear") else which
    )
    check_choice("which", which, ("latent", "observed", *others))
    if which != "observed" and any(x is not None for x in limits.values()):
        raise ValueError("left and right are for which='observed'. Leave them out.")
    return which
