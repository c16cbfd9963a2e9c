"""Joint confidence regions, and the results of a bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plsim._analysis.estimates import Estimates
from plsim._arrays import evenly
from plsim._inference.wald import check_testable, wald_statistic
from plsim._options import check_between, check_choice
from plsim._plots.region import plot_region
from plsim._results.tables import EstimateTable
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def positions(
    chosen: Sequence[str] | str, names: Sequence[str], derivative: Array
) -> list[int]:
    """Find the coefficients of a region, which must be free to vary together."""
    chosen = [chosen] if isinstance(chosen, str) else list(chosen)
    if not chosen:
        raise ValueError("Name at least one coefficient for the region.")
    places = [list(names).index(check_choice("names", name, names)) for name in chosen]
    check_testable(np.eye(len(names))[places], derivative)
    return places


class ConfidenceRegion:
    """An ellipsoid that holds several coefficients at once.

    Attributes
    ----------
    center : Series
        The estimates.
    cov : DataFrame
        Their covariance.
    critical_value : float
        The bound on ``(b - center)' inv(cov) (b - center)`` for ``b`` in the region.
    """

    def __init__(self, center: pd.Series, cov: Array, critical_value: float) -> None:
        self.center, self.critical_value = center, critical_value
        self.cov = pd.DataFrame(cov, index=center.index, columns=center.index)

    def contains(self, values: Any) -> bool:
        """Say whether the region holds a point.

        Parameters
        ----------
        values : array_like, dict or Series
            The coefficients, in order or by name.

        Returns
        -------
        bool
        """
        gap = self._point(values) - self.center.to_numpy()
        return bool(wald_statistic(gap, self.cov.to_numpy()) <= self.critical_value)

    def boundary(self) -> pd.DataFrame:
        """Return points around the ellipse of two coefficients."""
        if len(self.center) != 2:
            raise ValueError(
                "Only a region of two coefficients has an outline to draw."
            )
        angle = np.linspace(0, 2 * np.pi, 201)
        circle = np.sqrt(self.critical_value) * np.array([np.cos(angle), np.sin(angle)])
        outline = self.center.to_numpy() + (np.linalg.cholesky(self.cov) @ circle).T
        return pd.DataFrame(outline, columns=self.center.index)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the ellipse of two coefficients.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        return plot_region(self.center, self.boundary(), ax)

    def __repr__(self) -> str:
        return f"<ConfidenceRegion of {', '.join(self.center.index)}>"

    def _point(self, values: Any) -> Array:
        if isinstance(values, dict | pd.Series):
            values = [values[name] for name in self.center.index if name in values]
        point = np.array(values, dtype=float, ndmin=1)
        if point.shape != self.center.shape:
            raise ValueError(f"Give one value for each of {list(self.center.index)}.")
        return point


class Arc(ConfidenceRegion):
    """The region of a whole index of two columns, which lies on the unit circle.

    ``limits`` are those of the coefficient at ``place``. The other one is positive.
    """

    def __init__(
        self, center: pd.Series, cov: Array, critical: float, place: int, limits: Array
    ) -> None:
        super().__init__(center, cov, critical)
        self._place, self._limits = place, limits

    def contains(self, values: Any) -> bool:
        """Say whether the arc holds the direction of a point."""
        point = self._point(values)
        own = point[self._place] / (np.hypot(*point) or np.nan)
        lower, upper = self._limits
        return bool(point[1 - self._place] >= 0 and lower <= own <= upper)

    def boundary(self) -> pd.DataFrame:
        """Return points along the arc, there and back."""
        angle = evenly(np.arcsin(self._limits), 101)
        angle = np.concatenate([angle, angle[-2::-1]])
        columns = [np.cos(angle), np.sin(angle)][:: 1 if self._place else -1]
        return pd.DataFrame(np.transpose(columns), columns=self.center.index)


@dataclass(frozen=True)
class _Percentiles:
    """The limits of one coefficient from its draws, with no test."""

    draws: Array
    statistic: float = np.nan
    pvalue: float = np.nan

    def limits(self, alpha: float) -> tuple[float, float]:
        lower, upper = pd.Series(self.draws).quantile([alpha / 2, 1 - alpha / 2])
        return lower, upper


class BootstrapResults(EstimateTable):
    """The result of ``bootstrap``.

    Attributes
    ----------
    params : Series
        The estimates.
    draws : DataFrame
        The coefficients of each replication that succeeded.
    bse : Series
        Their standard deviations.
    kind : str
        How the data were resampled.
    reps, n_failed : int
        The numbers of replications that were run, and that failed.
    """

    _tested = False

    def __init__(
        self, params: pd.Series, draws: Array, kind: str, derivative: Array
    ) -> None:
        self.params, self.kind, self.reps = params, kind, len(draws)
        self.draws = pd.DataFrame(draws, columns=params.index).dropna(how="all")
        self.n_failed = self.reps - len(self.draws)
        self._derivative, self._free = derivative, derivative.any(axis=1)
        self.bse = self.draws.std().where(self._free)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the draws."""
        return self.draws.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals, with the limits in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
        """
        return pd.DataFrame(super().conf_int(alpha), self.params.index)

    def conf_region(
        self, names: Sequence[str], alpha: float = 0.05
    ) -> ConfidenceRegion:
        """Return the ellipsoid around the estimates that holds most of the draws.

        Parameters
        ----------
        names : list of str
            The coefficients.
        alpha : float
            The share of the draws to leave outside.

        Returns
        -------
        ConfidenceRegion
        """
        places = positions(names, list(self.params.index), self._derivative)
        center, draws = self.params.iloc[places], self.draws.iloc[:, places]
        cov = draws.cov().to_numpy()
        distances = [wald_statistic(gap, cov) for gap in (draws - center).to_numpy()]
        level = 1 - check_between("alpha", alpha, 0, 1)
        return ConfidenceRegion(center, cov, float(np.quantile(distances, level)))

    @cached_property
    def _estimates(self) -> Estimates:  # type: ignore[override]
        draws = self.draws.to_numpy().T
        own = {int(j): _Percentiles(draws[j]) for j in np.flatnonzero(self._free)}
        values, errors = self.params.to_numpy(), self.bse.to_numpy()
        return Estimates(list(self.params.index), values, errors, None, own=own)

    @property
    def _notes(self) -> list[str]:  # type: ignore[override]
        return [f"{self.reps:,} replications, of which {self.n_failed:,} failed."]

    @property
    def _title(self) -> str:  # type: ignore[override]
        return f"Bootstrap ({self.kind})"
