"""The results' methods about the effects of variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._inputs import caller_namespace
from plsim._plots.effect import plot_effect
from plsim._results import variable_effects
from plsim._results.averaging import Averaging
from plsim._results.effects_table import Effects
from plsim._threads import members_in_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@members_in_threads
class EffectMethods:
    """Average effects, contrasts, and their curves."""

    _analysis: CurveAnalysis

    def get_effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        method: str | Mapping[str, str] = "dydx",
        data: Any = None,
    ) -> Effects:
        """Return each variable's average effect on the mean, through all its terms.

        A continuous variable gets its slope. A categorical gets the change from its
        reference level to each other, and a dummy the change from 0 to 1. Rows count by
        all their weights and trials.

        Parameters
        ----------
        variables : str or list of str, optional
            Columns of the data. By default, all on the right of the formula.
        at : dict, optional
            Values to give all rows, such as ``{"age": 40}``. A list gives an effect at
            each of its values.
        by : str, list of str or array_like, optional
            Average within the groups of these columns.
        method : {"dydx", "eyex", "dyex", "eydx"} or dict
            The slope, the elasticity, or one of the semi-elasticities. "ey" takes the
            logarithm of the mean, and "ex" that of a continuous variable. A dict
            gives each variable its own, and "dydx" to those that it does not name.
        data : DataFrame, optional
            Other rows to average over, with any weights that the model named. The
            errors then take these rows as given. It warns of weights that it lacks.

        Returns
        -------
        Effects
            The errors allow for the link, the coefficients and the sampling of the
            rows, under the results' ``cov_type``.
        """
        request = self._averaging(data, by)
        return variable_effects.get_effects(request, variables, at, method)

    def get_contrast(
        self,
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        *,
        by: Any = None,
        ratio: bool = False,
        data: Any = None,
    ) -> Effects:
        """Return the mean prediction under ``b``, less that under ``a``.

        Parameters
        ----------
        a, b : dict
            New values of some variables, or functions of the frame that give them, as
            ``DataFrame.assign`` takes them. An empty dict leaves the data as they are.
        by, data
            As in `get_effects`.
        ratio : bool
            Whether to divide the two means instead. The test and the limits are then
            on the log scale.

        Returns
        -------
        Effects
        """
        request = self._averaging(data, by)
        return variable_effects.get_contrast(request, a, b, ratio)

    def joint_effect(
        self,
        low: float = 0.25,
        high: float = 0.75,
        variables: str | Sequence[str] | None = None,
        *,
        data: Any = None,
    ) -> Effects:
        """Return the effect of moving several variables from one quantile to another.

        Parameters
        ----------
        low, high : float
            The two quantiles, which are taken for each variable alone.
        variables : str or list of str, optional
            By default, the continuous variables of the index.
        data : DataFrame, optional
            As in `get_effects`.

        Returns
        -------
        Effects
        """
        request = self._averaging(data, None)
        return variable_effects.joint_effect(request, low, high, variables)

    def plot_effect(
        self,
        variable: str,
        *,
        by: Any = None,
        ax: Axes | None = None,
        alpha: float = 0.05,
        data: Any = None,
        **style: Any,
    ) -> Figure:
        """Plot the mean prediction as all rows are given each value of one variable.

        Parameters
        ----------
        variable : str
            A column of the data. A continuous one is drawn over its central 98%, and a
            categorical at its levels.
        by, data
            As in `get_effects`. Each group gets a curve, which averages over that
            group's own rows. So the gap between curves is not the group's effect.
        ax : Axes, optional
            Where to draw.
        alpha : float
            One less the confidence level of the pointwise band. It is taken on the
            scale of the family's link, so it stays within the range of the mean.
        **style
            As in `plot_link`.

        Returns
        -------
        Figure
        """
        request = self._levels_averaging(data, by)
        curves = variable_effects.effect_curves(request, variable, alpha)
        values = None if curves.attrs["discrete"] else request.numbers(variable)
        return plot_effect(curves, values, variable, request.averaged, alpha, ax, style)

    def _averaging(self, data: Any, by: Any) -> Averaging:
        """Return a request for averages of the mean."""
        return Averaging(self._analysis, caller_namespace(), data, by)

    def _levels_averaging(self, data: Any, by: Any) -> Averaging:
        """Return a request for averages that are shown alone, and not compared."""
        return self._averaging(data, by)
