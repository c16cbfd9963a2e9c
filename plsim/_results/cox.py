"""The results of Cox's model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from plsim._inference import hazard_residuals
from plsim._inference.concordance import concordance
from plsim._inference.scores import Scores
from plsim._inference.survival import CumulativeHazard
from plsim._inputs import caller_namespace
from plsim._plots.survival import plot_survival
from plsim._results import contrasts, survival_curves, variable_effects
from plsim._results.averaging import Averaging
from plsim._results.effects_table import Effects
from plsim._results.hazards import (
    HazardAveraging,
    SurvivalAveraging,
    cumulative_hazard,
)
from plsim._results.outcomes import OutcomeResults
from plsim._results.proportionality import proportionality_test
from plsim._results.ratios import Comparison, checked_ratio
from plsim._summaries.curves import ModelParts
from plsim._summaries.hazards import cox_parts
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@members_in_threads
class CoxPLSIMResults(OutcomeResults):
    """The results of `CoxPLSIM`.

    Effects, contrasts and curves are on the log hazard. Where a method speaks of the
    mean, as `predict` does, read the hazard relative to the average row. That row has
    the weighted mean of the fitted log hazards, and no offset. `get_link` compares it
    with a row whose linear columns are zero, and `plot_link` with one where they are at
    their means. `llf` is the partial log-likelihood, and `deviance` is minus twice it.
    """

    _scale_names = "Log hazard ratio", "Hazard ratio"

    @property
    def _hazard(self) -> CumulativeHazard:
        return cumulative_hazard(self._analysis)

    @property
    def n_events(self) -> float:
        """The number of events, counting frequency weights."""
        cox = self._hazard.cox
        return cox.n_informative(cox.counts)

    @property
    def k_constant(self) -> int:
        """Zero, since the baseline hazard takes the place of a constant."""
        return 0

    @property
    def df_model(self) -> float:
        """`edf`, which counts no constant."""
        return self.edf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of events as the sample's size."""
        return self.info_criteria("bic")

    @property
    def _sample_size(self) -> float:
        return self.n_events

    @property
    def concordance(self) -> float:
        """Harrell's C: the share of pairs in which the higher hazard ends first.

        Each event is paired with the rows of its stratum that are at risk then, and
        outlive it. Equal hazards count a half. It is that of the fitted rows, and so
        flatters a flexible model.
        """
        baseline, fitted = self._hazard.baseline, self._regression.fitted
        return concordance(baseline.sets, fitted.predictor, baseline.weights)

    @property
    def resid_martingale(self) -> pd.Series:
        """Each row's number of events, less its cumulative hazard while at risk."""
        return self._regression.by_row(
            hazard_residuals.martingale(self._hazard.baseline)
        )

    @property
    def resid_deviance(self) -> pd.Series:
        """The martingale residuals, on a scale that makes them more symmetric."""
        return self._regression.by_row(hazard_residuals.deviance(self._hazard.baseline))

    @property
    def resid_schoenfeld(self) -> pd.DataFrame:
        """Each event's ``model.exog``, less the mean that the fit expects at its time.

        Censored rows have none.
        """
        baseline, design = self._hazard.baseline, self._regression.design
        return self._frame(
            hazard_residuals.schoenfeld(baseline, design.exog), design.names
        )

    @property
    def resid_score(self) -> pd.DataFrame:
        """Each row's score for each column of ``model.exog``, as a linear term."""
        baseline, design = self._hazard.baseline, self._regression.design
        return self._frame(hazard_residuals.score(baseline, design.exog), design.names)

    @property
    def resid_dfbeta(self) -> pd.DataFrame:
        """The coefficients, less those without one observation, to first order."""
        regression = self._regression
        regression.fitted.require_errors()
        errors = regression.errors
        influence = regression.influence(False)[0] @ regression.derivative.T
        changes = Scores(influence, errors).rows(errors.residual)
        return self._frame(changes / errors.counts[:, None], regression.names)

    resid = martingale_residuals = resid_martingale  # the long names are PHReg's
    schoenfeld_residuals, score_residuals = resid_schoenfeld, resid_score

    def proportionality_test(self, transform: str = "km") -> pd.DataFrame:
        """Test that effects on the hazard do not change with time.

        This is the score test on Schoenfeld residuals of R's ``cox.zph``, under the
        results' ``cov_type``. If a categorical fails, move it to ``strata=``. Else
        split the rows at some times, and let the effect differ between the periods.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The function of time along which effects may change. "km" is one less the
            Kaplan-Meier curve of all rows.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``. A term's row tests its coefficients,
            and a curve's row tests its size. The last row, ``GLOBAL``, tests all
            coefficients and smooths together. A row that the data or the clusters
            cannot test is missing.
        """
        return proportionality_test(self._analysis, transform)

    def get_survival(
        self,
        data: Any,
        times: Any,
        *,
        alpha: float = 0.05,
        conf_type: str = "log-log",
        offset: Any = None,
    ) -> pd.DataFrame:
        """Return each row's chance of surviving to each time, with limits.

        The row's columns are held fixed over time. With late entry, the chance is that
        of a subject who is alive when the first rows enter.

        Parameters
        ----------
        data : DataFrame, dict or None
            The columns of the formula and of the strata. None gives the fitted rows.
        times : float or array_like
            The times. Beyond the follow-up of a row's stratum its survival is missing,
            with an `ExtrapolationWarning`.
        alpha : float
            One less the confidence level of the pointwise limits.
        conf_type : {"log-log", "log"}
            The scale of the limits. The first is Stata's, and the second R's default.
        offset : array_like, optional
            As in `predict`.

        Returns
        -------
        DataFrame
            ``row``, ``time``, ``survival``, ``lower`` and ``upper``. The limits allow
            for the baseline hazard, the curves and the coefficients.
        """
        return survival_curves.of_rows(
            self._analysis, data, caller_namespace(), times, alpha, conf_type, offset
        )

    def get_average_survival(
        self,
        variable: str | None = None,
        values: Any = None,
        *,
        times: Any = None,
        by: Any = None,
        alpha: float = 0.05,
        data: Any = None,
    ) -> pd.DataFrame:
        """Return the mean survival of the rows, as all are given each of some values.

        Parameters
        ----------
        variable : str, optional
            A column of the formula or of the strata. By default, the rows stay as they
            are.
        values : list, optional
            By default, the variable's levels or its three quartiles.
        times : float or array_like, optional
            By default those of the events, or if they are many an even grid, up to the
            end of the shortest follow-up among the rows' strata.
        by, data
            As in `get_effects`. If subjects have several rows, give ``data`` with one
            for each.
        alpha : float
            One less the confidence level of the pointwise limits.

        Returns
        -------
        DataFrame
            ``curve``, ``time``, ``survival``, ``lower`` and ``upper``. The limits are
            on the log-log scale.
        """
        request = SurvivalAveraging(self._analysis, data, by, sets_strata=True)
        return survival_curves.averaged(request, variable, values, times, alpha)

    def plot_survival(
        self,
        variable: str | None = None,
        values: Any = None,
        *,
        times: Any = None,
        by: Any = None,
        ax: Axes | None = None,
        alpha: float = 0.05,
        data: Any = None,
        **style: Any,
    ) -> Figure:
        """Plot the curves of `get_average_survival`, with their bands.

        Parameters
        ----------
        variable, values, times, by, alpha, data
            As in `get_average_survival`.
        ax : Axes, optional
            Where to draw.
        **style
            As in `plot_link`.

        Returns
        -------
        Figure
        """
        curves = self.get_average_survival(
            variable, values, times=times, by=by, alpha=alpha, data=data
        )
        rows = "all rows" if by is None else "its own group's rows"
        notes = [f"Each curve is the mean over {rows}."]
        notes.append(f"Shaded: {100 * (1 - alpha):g}% pointwise band.")
        return plot_survival(
            curves, self._regression.design.endog_name, notes, ax, style
        )

    def get_effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        method: str | Mapping[str, str] = "dydx",
        data: Any = None,
        time: Any = None,
    ) -> Effects:
        """Return each variable's average effect on the log hazard, or on survival.

        With straight curves, the effects on the log hazard are the coefficients of the
        linear Cox model. For hazard ratios, take ``np.exp`` of the table's ``params``
        and ``conf_int()``, or use `get_contrast` with ``ratio=True``.

        Parameters
        ----------
        variables, at, by, method, data
            As in `PLSIMResults.get_effects`. The log hazard takes "dydx" and "dyex".
        time : float or list of float, optional
            Give the effects on the chance of surviving to this time instead.

        Returns
        -------
        Effects
        """
        request = (
            self._averaging(data, by)
            if time is None
            else SurvivalAveraging(self._analysis, data, by, False).at(time)
        )
        return variable_effects.get_effects(request, variables, at, method)

    def get_contrast(
        self,
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        *,
        by: Any = None,
        ratio: bool | str = False,
        data: Any = None,
        time: Any = None,
    ) -> Effects:
        """Return the mean log hazard, or survival, under ``b``, less that under ``a``.

        Parameters
        ----------
        a, b, by, data
            As in `PLSIMResults.get_contrast`.
        ratio : bool
            Whether to give the hazard ratio, which is the exponential of the contrast.
            With ``time``, it is the ratio of the two chances.
        time : float or list of float, optional
            Compare the mean chances of surviving to this time. Then ``a`` and ``b`` may
            also set a column of the strata.

        Returns
        -------
        Effects
        """
        return contrasts.get_contrast(self._comparison(data, by, ratio, time), a, b)

    def get_influence(self) -> NoReturn:
        """Refuse, since these measures take a row to bear on no other."""
        self._refuse("get_influence", "Use resid_dfbeta and resid_deviance.")

    def wild_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since the clusters share their risk sets."""
        self._refuse(
            "wild_test", "score_test() and wald_test() allow for few clusters."
        )

    def _averaging(self, data: Any, by: Any) -> Averaging:
        return HazardAveraging(self._analysis, data, by)

    def _comparison(
        self, data: Any, by: Any, ratio: Any, time: Any = None
    ) -> Comparison:
        if (ratio := checked_ratio(ratio)) == "odds":
            raise ValueError(
                "CoxPLSIM has no odds ratios. ratio=True gives the hazard ratio."
            )
        if time is not None:
            request = SurvivalAveraging(self._analysis, data, by, True).at(time)
            return Comparison(request, "survival ratio" if ratio else None)
        name = "hazard ratio" if ratio else None
        return Comparison(self._averaging(data, by), name, bool(ratio))

    def _show_levels(self, request: Averaging) -> None:
        """Take the rows as given, since the average row is made of the same ones."""
        request.averaged += ", relative to the average row"
        request.sampled = False

    def _frame(self, values: Array, names: Sequence[str]) -> pd.DataFrame:
        labels = self._regression.design.labels.copy()
        return pd.DataFrame(values, labels, list(names))

    def _summary_parts(self, layout: Layout) -> ModelParts:
        cox = self._hazard.cox
        return cox_parts(self._analysis, layout, cox, self.concordance, self.bic)
