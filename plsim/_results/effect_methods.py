"""The results' methods about the effects of variables."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Any

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.ratios import ratio_of_means
from plsim._inputs import caller_namespace
from plsim._plots.effect import EffectCurves, plot_effect
from plsim._results import contrasts, variable_effects
from plsim._results.averaging import Averaging
from plsim._results.effect_curves import Sweep, joint_curves
from plsim._results.effects_table import Effects
from plsim._results.ratios import Comparison, checked_ratio, of_odds
from plsim._results.summed_effects import over_partitions
from plsim._threads import members_in_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@members_in_threads
class EffectMethods:
    """Average effects, contrasts, and their curves."""

    _analysis: CurveAnalysis

    @over_partitions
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
            The errors allow for the curve, the coefficients and the sampling of the
            rows, under the results' ``cov_type``.
        """
        request = self._averaging(data, by)
        return variable_effects.get_effects(request, variables, at, method)

    @over_partitions
    def get_contrast(
        self,
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        *,
        by: Any = None,
        ratio: bool | str = False,
        data: Any = None,
    ) -> Effects:
        """Return the mean prediction under ``b``, less that under ``a``.

        Parameters
        ----------
        a, b : dict
            New values of some variables, or functions of the frame that give them, as
            ``DataFrame.assign`` takes them. An empty dict leaves the data as they are.
            A list in ``b`` gives a row for each value, and several lists a row for each
            combination. ``a`` may repeat such a list, to compare at each of its values.
            But a list that is as long as the data gives each row its own value.
        by, data
            As in `get_effects`.
        ratio : bool or "odds"
            True divides the two means, for a risk or rate ratio. "odds" gives the
            conditional odds ratio, which is the exponential of the mean change in the
            log odds. Their tests and limits are on the log scale.

        Returns
        -------
        Effects
            A row of a list at which ``b`` equals ``a`` is exactly 0 or 1, with no test.
        """
        return contrasts.get_contrast(self._comparison(data, by, ratio), a, b)

    def joint_effect(
        self,
        low: float = 0.25,
        high: float | Sequence[float] = 0.75,
        variables: str | Sequence[str] | None = None,
        *,
        ratio: bool | str = False,
        data: Any = None,
    ) -> Effects:
        """Return the effect of moving several variables from one quantile to another.

        Parameters
        ----------
        low : float
            The quantile to compare with, which is taken for each variable alone.
        high : float or list of float
            The other quantile. A list gives a row for each, also below ``low``.
        variables : str or list of str, optional
            By default, the continuous variables of the index.
        ratio, data
            As in `get_contrast`.

        Returns
        -------
        Effects
        """
        comparison = self._comparison(data, None, ratio)
        return contrasts.joint_effect(comparison, low, high, variables)

    def plot_joint_effect(
        self,
        reference: float = 0.5,
        quantiles: Sequence[float] | None = None,
        variables: str | Sequence[str] | None = None,
        *,
        ratio: bool | str = False,
        ax: Axes | None = None,
        alpha: float = 0.05,
        data: Any = None,
        **style: Any,
    ) -> Figure:
        """Plot `joint_effect` across quantiles, with a band that closes at one of them.

        Parameters
        ----------
        reference : float
            The quantile to compare with.
        quantiles : list of float, optional
            By default 0.1 to 0.9, in steps of 0.05. The reference is added.
        variables, ratio, data
            As in `joint_effect`.
        ax, alpha, **style
            As in `plot_effect`.

        Returns
        -------
        Figure
        """
        comparison = self._comparison(data, None, ratio)
        curves = joint_curves(comparison, reference, quantiles, variables, alpha)
        return plot_effect(curves, alpha, ax, style)

    def plot_effect(
        self,
        variable: str,
        *,
        reference: Any = None,
        at: Mapping[str, Any] | str | None = None,
        ratio: bool | str = False,
        by: Any = None,
        ax: Axes | None = None,
        alpha: float = 0.05,
        data: Any = None,
        **style: Any,
    ) -> Figure:
        """Plot the mean prediction along one variable, or its effect.

        Parameters
        ----------
        variable : str
            A column of the data. All rows are given each of its values: the central 98%
            of a continuous one, or the levels of a categorical.
        reference : scalar, optional
            Draw `get_contrast` against this value of the variable. Where an effect is
            drawn without one, it is the reference level, or the median.
        at : dict or str, optional
            Values to give all rows. With a list, such as ``{"age": [30, 50, 70]}``,
            the effect of a dummy or categorical is drawn along age. A continuous
            variable gets a curve for each age; but of more than five, and with no
            ``reference``, its slope is drawn along them. The name alone, ``"age"``,
            draws the effect or slope along its central 98%. A list for ``variable``
            itself sets the points of the axis.
        ratio : bool or "odds"
            As in `get_contrast`. Ratios are drawn on a log scale.
        by, data
            As in `get_effects`. Each group gets a curve, which averages over that
            group's own rows. So the gap between curves is not the group's effect.
        ax : Axes, optional
            Where to draw.
        alpha : float
            One less the confidence level of the pointwise band. An effect's band has
            the limits of its table. A mean's is taken on the scale of the family's
            link, so it stays within the range of the mean.
        **style
            As in `plot_link`.

        Returns
        -------
        Figure
        """
        curves = self._effect_curves(variable, reference, at, ratio, by, alpha, data)
        return plot_effect(curves, alpha, ax, style)

    @over_partitions
    def _effect_curves(
        self,
        variable: str,
        reference: Any,
        at: Any,
        ratio: Any,
        by: Any,
        alpha: float,
        data: Any,
    ) -> EffectCurves:
        comparison = self._comparison(data, by, ratio)
        compared = reference is not None or comparison.ratio is not None
        sweep = Sweep(comparison.request, variable, at, compared)
        if compared or sweep.along != variable:
            return sweep.effects(comparison, reference, alpha)
        self._show_levels(sweep.request)
        return sweep.means(alpha)

    def _comparison(self, data: Any, by: Any, ratio: Any) -> Comparison:
        """Return a request for differences or ratios."""
        if (ratio := checked_ratio(ratio)) == "odds":
            return of_odds(self._analysis, data, by)
        name = ratio_of_means(self._analysis.regression) if ratio else None
        return Comparison(self._averaging(data, by), name)

    def _averaging(self, data: Any, by: Any) -> Averaging:
        """Return a request for averages of the mean."""
        return Averaging(self._analysis, caller_namespace(), data, by)

    def _show_levels(self, request: Averaging) -> None:
        """Adapt a request whose averages are shown alone, and not compared."""


def with_which(name: str, default: str) -> Callable[..., Any]:
    """Return one of the `EffectMethods`, with a choice of what is averaged.

    The results' ``_averaging`` finds that choice as ``_which``.
    """
    method = getattr(EffectMethods, name)

    @wraps(method)
    def choosing(self: Any, *given: Any, which: str = default, **named: Any) -> Any:
        chosen = copy.copy(self)
        chosen._which = which
        return method(chosen, *given, **named)

    usual, kind = signature(method), Parameter.KEYWORD_ONLY
    added = Parameter("which", kind, default=default, annotation="str")
    parameters = sorted([added, *usual.parameters.values()], key=lambda x: x.kind)
    vars(choosing)["__signature__"] = usual.replace(parameters=parameters)
    choosing.__doc__ = (
        f"As `PLSIMResults.{name}`, of the quantity that ``which`` names."
    )
    return choosing
