"""The one table of estimates that tests, effects and the bootstrap return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plsim._analysis.estimates import Estimates
from plsim._plots.coefficients import plot_coefficients
from plsim._summaries.markup import Summary
from plsim._summaries.tables import estimates_table
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Tabular:
    """A result that shows as its summary, in a terminal and in a notebook."""

    def summary(self) -> Summary:
        """Return the summary."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@dataclass(frozen=True)
class _Reference:
    """The row that is compared with itself, and so is exact."""

    value: float
    statistic = pvalue = np.nan

    def limits(self, alpha: float) -> tuple[float, float]:
        return self.value, self.value


class EstimateTable(Tabular):
    """Estimates with their errors, tests and limits. A subclass words the headings."""

    _estimates: Estimates
    _title: str
    _heading = "coef"  # over the values
    _row_heading = ""
    _tested = True
    _notes: Sequence[str] = ()

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper confidence limits, side by side.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        ndarray
        """
        return self._estimates.limits(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table as a DataFrame, with statsmodels' column names.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
        """
        frame = pd.DataFrame(
            self._estimates.columns(alpha), list(self._estimates.names), self._columns
        )
        return frame if self._tested else frame.drop(columns=self._columns[2:4])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table, which prints as text, HTML or LaTeX.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        Summary
        """
        table = estimates_table(
            self._estimates,
            alpha,
            self._row_heading,
            value=self._heading,
            title=self._title,
            tests=self._tested,
        )
        return Summary([table], self._notes)

    def plot_coefficients(
        self,
        like: str | None = None,
        *,
        alpha: float = 0.05,
        ax: Axes | None = None,
        **style: Any,
    ) -> Figure:
        """Plot the estimates with their intervals.

        Rows that differ only in a level or a group are in order. If no others are
        chosen they run from left to right, as an event study's do.

        Parameters
        ----------
        like : str, optional
            Draw only the rows whose labels contain this text.
        alpha : float
            One less the confidence level.
        ax : Axes, optional
            Where to draw.
        **style
            Properties of matplotlib's lines, such as ``color`` or ``marker``.

        Returns
        -------
        Figure
        """
        table = self._estimates, self._levels, self._heading
        return plot_coefficients(*table, like, alpha, ax, style)

    def _mark_reference(self, rows: Sequence[int]) -> None:
        """Give some rows no error and no test."""
        estimates = self._estimates
        errors, own = estimates.errors.copy(), dict(estimates.own or {})
        for j in rows:
            errors[j], own[j] = 0.0, _Reference(estimates.values[j])
        self._estimates = replace(estimates, errors=errors, own=own)

    @property
    def _levels(self) -> Mapping[str, Sequence[Any]]:
        """The levels of the categoricals that the labels may name."""
        return {}

    @property
    def _columns(self) -> list[str]:
        letter = "z" if self._estimates.df is None else "t"
        tests = ["std err", letter, f"P>|{letter}|"]
        return [self._heading, *tests, "Conf. Int. Low", "Conf. Int. Upp."]
