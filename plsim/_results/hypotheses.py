"""The results of tests. Each has a statistic and a p-value, and states its null."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.estimates import Estimates
from plsim._inference.reference import Referred
from plsim._results.tables import EstimateTable, Tabular
from plsim._summaries.markup import Summary, Table, as_html, number
from plsim._typing import Array


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a test.

    Attributes
    ----------
    name : str
        The name of the test.
    null : str
        The null hypothesis, in words.
    statistic, pvalue : float
        The test statistic and its p-value.
    df : int or None
        The number of restrictions.
    df_denom : float or None
        The denominator's degrees of freedom, if `fvalue` is referred to F.
    plain_statistic, plain_pvalue : float or None
        Of a quasi-likelihood ratio: the uncorrected statistic and its p-value.
    draws : ndarray or None
        Of a bootstrap test: the statistic in each replication.
    multiple : float or None
        The statistic over `fvalue`. With clusters it includes the correction for their
        number.
    advice : str or None
        How to read the test, or what to do after a rejection.
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    df: int | None = None
    df_denom: float | None = None
    plain_statistic: float | None = None
    plain_pvalue: float | None = None
    draws: Array | None = field(default=None, compare=False)
    multiple: float | None = None
    advice: str | None = None

    @property
    def fvalue(self) -> float:
        """The statistic on the scale of F, under statsmodels' name."""
        return self.statistic / self._multiple

    @property
    def df_num(self) -> int | None:
        """The number of restrictions, under statsmodels' name."""
        return self.df

    @property
    def _multiple(self) -> float:
        if self.multiple is not None:
            return self.multiple
        is_f = self.df_denom is not None and self.plain_statistic is None
        return 1 if is_f else self.df or 1

    def __iter__(self) -> Iterator[Any]:
        """Unpack as statistic, p-value and degrees of freedom."""
        return iter((self.statistic, self.pvalue, self.df))

    def __repr__(self) -> str:
        if self.draws is not None:
            reference = f"{len(self.draws):,} bootstrap replications"
        elif self.df_denom is None:
            reference = f"chi2({self.df})"
        else:
            times = "" if self._multiple == 1 else f"{self._multiple:.4g} * "
            reference = f"{times}F({self.df}, {self.df_denom:.6g})"
        lines = [
            self.name,
            f"H0: {self.null}",
            f"Statistic: {self.statistic:.4g}, referred to {reference}",
            f"P-value: {self.pvalue:.4g}",
        ]
        if self.plain_statistic is not None:
            lines.append(
                f"Uncorrected statistic: {self.plain_statistic:.4g}, "
                f"p-value {self.plain_pvalue:.4g}"
            )
        return "\n".join([*lines, self.advice] if self.advice else lines)

    def _repr_html_(self) -> str:
        name, *rest = map(as_html, repr(self).split("\n"))
        return "<br/>".join([f"<b>{name}</b>", *rest])


def referred_test(
    name: str, null: str, test: Referred, plain: Referred | None = None
) -> HypothesisTest:
    """Return the result of a test with a chi-squared or F reference."""
    return HypothesisTest(
        name,
        null,
        test.statistic,
        test.pvalue,
        test.df,
        test.df_denom,
        plain.statistic if plain else None,
        plain.pvalue if plain else None,
        multiple=test.multiple,
    )


class TTest(EstimateTable):
    """The result of ``t_test``.

    Attributes
    ----------
    null : str
        The null hypotheses, in words.
    effect, sd : ndarray
        The left side of each restriction, and its standard error.
    statistic, tvalue, pvalue : float or ndarray
        Floats for one restriction, and arrays for several.
    """

    _title, _row_heading = "Test for Constraints", "H0"

    def __init__(self, estimates: Estimates, notes: Sequence[str] = ()) -> None:
        self._estimates, self._notes = estimates, notes
        self.null = "; ".join(estimates.names)
        self.effect, self.sd = estimates.values, estimates.errors
        single = len(self.effect) == 1
        self.statistic = self.tvalue = (
            estimates.statistics.item() if single else estimates.statistics
        )
        self.pvalue = estimates.pvalues.item() if single else estimates.pvalues


class TermTests(Tabular):
    """The result of ``wald_test_terms``.

    Attributes
    ----------
    table : DataFrame
        ``statistic``, ``pvalue`` and ``df_constraint`` for each term. The first two
        are missing where ``wald_test`` refuses the term.
    statistic, pvalue, pvalues : ndarray
        Columns of the table.
    null : str
        The null hypothesis, in words.
    """

    null = "all coefficients of the term are zero"

    def __init__(self, table: pd.DataFrame, use_f: bool) -> None:
        self.table, self._reference = table, "F" if use_f else "chi2"
        self.statistic = table["statistic"].to_numpy(float)
        self.pvalue = self.pvalues = table["pvalue"].to_numpy(float)

    def summary_frame(self) -> pd.DataFrame:
        """Return the table."""
        return self.table.copy()

    def summary(self) -> Summary:
        """Return the tests as a table that prints as text, HTML or LaTeX."""
        rows = [
            [name, number(statistic), "" if np.isnan(p) else f"{p:.3f}", str(df)]
            for name, statistic, p, df in self.table.itertuples()
        ]
        header = ["", self._reference, f"P>{self._reference}", "df constraint"]
        notes = [f"H0: {self.null}."]
        if np.isnan(self.statistic).any():
            notes.append("A blank term cannot be tested. wald_test() says why.")
        title = "Wald Tests of Terms"
        return Summary([Table(rows, header, title, widths=[10, 10, 10, 14])], notes)


def in_words(matrix: Array, values: Array, names: Sequence[str]) -> list[str]:
    """Write each row of ``matrix @ params = values`` as an equation."""

    def equation(row: Array, value: float) -> str:
        terms = [
            ("- " if row[j] < 0 else "+ ")
            + ("" if abs(row[j]) == 1 else f"{abs(row[j]):.6g} * ")
            + names[j]
            for j in np.flatnonzero(row).tolist()
        ]
        return f"{' '.join(terms).removeprefix('+ ')} = {value + 0.0:.6g}"

    return list(map(equation, matrix, values))
