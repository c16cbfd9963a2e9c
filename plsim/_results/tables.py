"""Estimates with standard errors, and the tables that show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from plsim._options import check_between
from plsim._results.markup import Table, number, total
from plsim._typing import Array


def critical_value(alpha: float, df: float | None) -> float:
    """Return the two-sided critical value of the t distribution, or of the normal."""
    tail = check_between("alpha", alpha, 0, 1) / 2
    return float(stats.norm.isf(tail) if df is None else stats.t.isf(tail, df))


@dataclass(frozen=True)
class Estimates:
    """Named values and their standard errors. ``df`` is None for the normal."""

    names: Sequence[str]
    values: Array
    errors: Array
    df: float | None
    null: Array | float = 0.0

    @property
    def statistics(self) -> Array:
        """The distances from the null, in standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.values - self.null) / self.errors

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values."""
        size = np.abs(self.statistics)
        return 2 * (
            stats.norm.sf(size) if self.df is None else stats.t.sf(size, self.df)
        )

    @property
    def name_width(self) -> int:
        """The width of a table's first column."""
        return max([10, *map(len, self.names)])

    def limits(self, alpha: float) -> Array:
        """Return the lower and upper confidence limits, side by side."""
        margin = critical_value(alpha, self.df) * self.errors
        return np.column_stack([self.values - margin, self.values + margin])

    def frame(self, columns: Sequence[str], alpha: float) -> pd.DataFrame:
        """Return value, error, statistic, p-value and limits under six headings."""
        parts = [self.values, self.errors, self.statistics, self.pvalues]
        numbers = np.column_stack([*parts, self.limits(alpha)])
        return pd.DataFrame(numbers, index=list(self.names), columns=list(columns))

    def table(
        self,
        alpha: float,
        heading: str = "",
        rows: slice = slice(None),
        value: str = "coef",
        title: str = "",
    ) -> Table:
        """Return some of the rows in the layout of an OLS summary."""
        letter = "z" if self.df is None else "t"
        limits = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
        header = [heading, value, "std err", letter, f"P>|{letter}|", *limits]
        body = [
            [
                name,
                number(v, 4),
                number(e),
                _fixed(t),
                _fixed(p),
                number(low),
                number(high),
            ]
            for name, (v, e, t, p, low, high) in zip(
                self.names, self.frame(header[1:], alpha).to_numpy(), strict=True
            )
        ]
        widths = [self.name_width, 10, 10, 10, 10, 11, 11]
        return Table(body[rows], header, title, widths=widths)


def _fixed(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 1e5 else number(value)


def width_text(bandwidth: float | pd.Series) -> str:
    """Format a bandwidth. Those of several groups get a table of their own."""
    return "by group" if isinstance(bandwidth, pd.Series) else f"{bandwidth:.4g}"


def size_facts(results: Any) -> dict[str, str]:
    """Return the facts that end the left side of every summary."""
    return {
        "No. Observations": f"{results.nobs:.0f}",
        "Df Residuals": f"{results.df_resid:.2f}",
        "Df Link": f"{results.link_edf:.2f}",
        "Covariance Type": results.cov_type,
    }


def fit_facts(results: Any) -> dict[str, str]:
    """Return the facts that end the right side of every summary."""
    return {
        "Log-Likelihood": total(results.llf, 2),
        "AIC": total(results.aic, 1),
        "BIC": total(results.bic, 1),
        "Bandwidth": width_text(results.bandwidth),
        "Link Bandwidth": width_text(results.link_bandwidth),
        "Converged": f"{'yes' if results.converged else 'NO'} ({results.n_iter} steps)",
    }


def facts_table(title: str, left: dict[str, str], right: dict[str, str]) -> Table:
    """Return two lists of facts side by side, as at the top of an OLS summary."""
    pairs = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    rows = [[a and f"{a}:", b, c and f"  {c}:", d] for (a, b), (c, d) in pairs]
    return Table(rows, title=title, labels=(0, 2), widths=[17, 19, 22, 17])
