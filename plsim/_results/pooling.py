"""One table from the fits to several imputed data sets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from plsim._analysis.curves import CurveRegression
from plsim._analysis.estimates import Estimates, NoTest, RowTest
from plsim._analysis.ratios import ratio_of_predictors
from plsim._inference.binding import FeasibleRow
from plsim._inference.imputation import Combined
from plsim._inference.small_sample import RowReference
from plsim._options import check_flag
from plsim._results.base import Results
from plsim._results.effects_table import Effects, Source
from plsim._results.tables import EstimateTable
from plsim._summaries.linear_part import ratio_heading
from plsim._summaries.markup import Summary, Table
from plsim._summaries.tables import estimates_table
from plsim._typing import Array

_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.,]*(e[-+]?\d+)?(?<![.,])")


class Pooled(Effects):
    """The result of `plsim.pool`.

    It goes into ``summary_col`` and stargazer as a regression's results do.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The pooled estimates, with their standard errors and tests. A ratio is the
        geometric mean, whose error on the log scale is ``bse / params``.
    df : Series
        Barnard and Rubin's degrees of freedom.
    fmi : Series
        The fraction of missing information.
    n_imputations : int
        The number of tables.
    """

    df: pd.Series
    fmi: pd.Series
    n_imputations: int
    _ratio: str | None = None  # what exp(coef) is, after the indices' coefficients
    _n_index = 0

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table as a DataFrame, with `df` and `fmi`.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
        """
        return super().summary_frame(alpha).assign(df=self.df, fmi=self.fmi)

    def summary(
        self, alpha: float = 0.05, *, eform: bool = False, full: bool = False
    ) -> Summary:
        """Return the table, and one of the missing information.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        eform : bool
            For pooled results, as in `PLSIMResults.summary`.
        full : bool
            Every row is listed, with or without it.

        Returns
        -------
        Summary
        """
        rows = [
            [name, f"{df:.1f}" if df < 1e6 else f"{df:.2g}", f"{fmi:.3f}"]
            for name, df, fmi in zip(self.df.index, self.df, self.fmi, strict=True)
            if not np.isnan(df)
        ]
        summary = super().summary(alpha)
        check_flag("full", full)
        if check_flag("eform", eform):
            shared, n_index = (self._estimates, alpha), self._n_index
            heading, linear = ratio_heading(self._ratio), slice(n_index, None)
            tables = [
                estimates_table(*shared, "Index", slice(n_index)),
                estimates_table(*shared, "Linear", linear, value=heading, eform=True),
            ]
            summary.tables = [table for table in tables if len(table) > 1]
            summary.tables[0].title = self._title
        if rows:
            header = ["", "df", "missing information"]
            summary.tables.append(Table(rows, header, widths=[10, 10, 20]))
        return summary

    def wald_test(self, r_matrix: Any) -> NoReturn:
        """Refuse, since the rules are for one estimate at a time."""
        raise ValueError(
            "A pooled table has no wald_test. To test a difference, pool that "
            "difference: take get_contrast() of each fit."
        )


@dataclass(frozen=True)
class _Imputation:
    """One table, with its `_reference`. The ``facts`` must be the same in all."""

    estimates: Estimates
    reference: Array
    cov: Array
    source: Source
    title: str
    heading: str
    notes: Sequence[str]
    facts: Mapping[str, Any]
    warned: bool


def pool(tables: Iterable[Any]) -> Pooled:
    """Combine the analyses of several imputed data sets, by Rubin's rules.

    Parameters
    ----------
    tables : list of results, or list of tables of effects
        One for each data set, all from the same model. Tables are those of
        ``get_effects``, ``get_contrast``, ``joint_effect`` or `as_effects`. Ratios are
        pooled on the log scale. Each index of some results is first given the sign at
        which it agrees with that of the first.

    Returns
    -------
    Pooled
        Its tests and limits are Wald's, with Barnard and Rubin's degrees of freedom.
        Those for complete data are the tables' own, which are infinite for a z test.
        A coefficient that is fixed, or has no test in some table, has no test.

    Raises
    ------
    ValueError
        If there are fewer than two tables, or they are from different models.
    """
    given = _listed(tables)
    parts = list(map(_read, given))
    _check_alike(parts)
    signs: Array = np.ones((len(parts), len(parts[0].cov)))
    if isinstance(given[0], Results):
        signs = _alignment([results._regression for results in given])
    estimates, cov, combined = _combine(parts, signs)
    if isinstance(given[0], Results):
        estimates = _feasible(estimates, given[0]._regression)
    first, names = parts[0], list(estimates.names)
    source = replace(first.source, nobs=float(np.mean([x.source.nobs for x in parts])))
    title, notes = f"Pooled {first.title}", _notes(parts, signs)
    pooled = Pooled(estimates, cov, source, title, first.heading, notes)
    pooled.df = pd.Series(combined.dfs, names).mask(pooled.pvalues.isna())
    pooled.fmi = pd.Series(combined.missing, names).mask(pooled.pvalues.isna())
    pooled.n_imputations = len(parts)
    if isinstance(own := getattr(given[0], "_regression", None), CurveRegression):
        pooled._ratio = ratio_of_predictors(own)
        pooled._n_index = own.fitted.coordinates.n_index
    return pooled


def _listed(tables: Any) -> list[Any]:
    if isinstance(tables, Results | EstimateTable):
        tables = [tables]
    if isinstance(tables, Mapping):
        tables = tables.values()
    if not isinstance(tables, Iterable):
        raise TypeError(f"pool takes a list, not a {type(tables).__name__}.")
    if len(tables := list(tables)) < 2:
        raise ValueError(
            f"pool needs at least two tables, and got {len(tables)}. Pass a list with "
            "one for each imputed data set."
        )
    return tables


def _read(table: Any) -> _Imputation:
    """Take what the rules need from results, or from a table of effects."""
    if isinstance(table, Results):
        analysis, regression = table._analysis, table._regression
        cov, source = analysis.cov, Source.of(analysis)
        title, heading, notes = "Coefficients", "coef", []
        warned, scales = any(True for _ in analysis.warnings()), None
        estimates, reference = _released(analysis)
        if isinstance(regression, CurveRegression):
            axes = regression.fitted.coordinates.indices
            used = regression.fitted.coordinates.both_maps.any(axis=1).tolist()
            scales = [x.unit_length or str(x.pivot) for x in axes], used
    elif type(table) is Effects:
        estimates, cov, source = table._estimates, table._whole_cov(), table._source
        title, heading, notes = table._title, table._heading, list(table._notes[:1])
        warned, scales = any(x.startswith("Warning:") for x in table._notes), None
        reference = _reference(estimates)
    else:
        raise TypeError(
            "pool takes plsim's results, or tables from get_effects(), get_contrast(), "
            f"joint_effect() or as_effects(), and not a {type(table).__name__}."
        )
    facts = {
        "kind": f"{title} ({heading})",
        "response": source.endog_name,
        "model": source.model,
        "rows": list(estimates.names),
        # Numbers such as quantiles differ between the data sets.
        "subject": _NUMBER.sub("#", "".join(notes)),
        "cov_type": source.cov_type,
        "normalize= or selected columns": scales,
    }
    source = replace(source, clusters=None)
    return _Imputation(
        estimates, reference, cov, source, title, heading, notes, facts, warned
    )


def _released(analysis: Any) -> tuple[Estimates, Array]:
    """Return the coefficients and their `_reference`, as if no constraint bound.

    At the estimate itself, the delta method gives no error to a coefficient that signs
    leave alone in its index.
    """
    table, regression = analysis.estimates, analysis.regression
    if table.shift is None or not regression.has_errors:
        return table, _reference(table)
    fitted, theta = regression.fitted, analysis.score_tests.free.theta
    shift, reference = table.shift.copy(), _reference(table)
    cov = analysis.free_cov[: len(theta), : len(theta)]
    for axis in fitted.coordinates.indices:
        for j, gradient in enumerate(axis.jacobian(theta), axis.rows.start):
            if j in analysis.index_rows:
                shift[j] = analysis.index_rows[j].centre - table.values[j]
                reference[0, :, j] = np.sqrt(abs(gradient @ cov @ gradient))
    return replace(table, shift=shift), reference


def _check_alike(parts: Sequence[_Imputation]) -> None:
    for place, part in enumerate(parts):
        for fact, own in part.facts.items():
            if own != (first := parts[0].facts[fact]):
                shown = "" if isinstance(own, tuple) else f": {first} against {own}"
                raise ValueError(
                    f"Tables 0 and {place} are from different models or analyses. They "
                    f"differ in their {fact}{shown}. Analyse every imputed data set in "
                    "the same way."
                )


def _alignment(regressions: Sequence[Any]) -> Array:
    """Return the signs that make each index rise with that of the first fit."""
    first, values = regressions[0], np.array([x.values for x in regressions])
    signs = np.ones(values.shape)
    if not isinstance(first, CurveRegression):
        return signs
    for axis in first.fitted.coordinates.indices:
        # In whitened columns, the inner product is the indices' covariance.
        whitened = np.array([first.fitted.coordinates.whitened(x)[0] for x in values])
        opposed = whitened[:, axis.part] @ whitened[0, axis.part] < 0
        opposed &= not axis.term.is_oriented
        if opposed.any() and not axis.unit_length:
            raise ValueError(
                f"{axis.term.label} points in opposite directions in tables 0 and "
                f"{opposed.argmax()}, since {first.names[axis.rows][axis.pivot]}, "
                "which normalize= fixes at one, has no clear sign. Fix a stronger "
                "column, or leave normalize= out."
            )
        signs[opposed, axis.rows] = -1
    return signs


@dataclass(frozen=True)
class _WaldRow:
    """One row of a table."""

    table: Estimates
    place: int

    @property
    def statistic(self) -> float:
        return float(self.table.statistics[self.place])

    @property
    def pvalue(self) -> float:
        return float(self.table.pvalues[self.place])

    def limits(self, alpha: float) -> tuple[float, float]:
        return tuple(self.table.limits(alpha)[self.place])


def _feasible(table: Estimates, regression: Any) -> Estimates:
    """Keep the limits of a coefficient with a given sign on that side of zero."""
    if not isinstance(regression, CurveRegression):
        return table
    own, free = dict(table.own or {}), table
    for test in own.values():
        free = test.table if isinstance(test, _WaldRow) else free
    free = replace(free, values=table.centres, shift=None)
    for axis in regression.fitted.coordinates.indices:
        for j, sign in enumerate(axis.term.signs, axis.rows.start):
            if sign and np.isfinite(table.pvalues[j]):
                row: Any = _WaldRow(free, j)
                own[j] = FeasibleRow(
                    row, table.centres[j], table.values[j], sign, axis.largest
                )
    return replace(table, own=own)


def _combine(
    parts: Sequence[_Imputation], signs: Array
) -> tuple[Estimates, Array, Combined]:
    """Return the pooled table, its covariance, and the rules behind its tests."""
    tables, first = [x.estimates for x in parts], parts[0].estimates
    values = signs * [x.values for x in tables]
    # Each table's derivative of what is pooled, in its own values.
    slopes = 1 / values if first.ratios else signs
    values = np.log(values) if first.ratios else values
    centres = signs * [x.centres for x in tables]
    centres = np.log(centres) if first.ratios else centres

    errors = np.abs(slopes) * [x.errors for x in tables]
    complete = np.array([np.full(len(x.values), x.df or np.inf) for x in tables])
    plain = Combined.of(values, errors, complete)
    _check_comparable(tables)
    found, dfs = np.swapaxes([x.reference for x in parts], 0, 1)
    tests = Combined.of(centres[:, None], np.abs(slopes)[:, None] * found, dfs)
    within = [x.cov * np.outer(own, own) for x, own in zip(parts, slopes, strict=True)]
    between = np.atleast_2d(np.cov(values, rowvar=False))
    cov = np.mean(within, axis=0) + (1 + 1 / len(parts)) * between

    mean = np.exp(values.mean(axis=0)) if first.ratios else values.mean(axis=0)
    back = mean if first.ratios else np.ones(len(mean))
    own: dict[int, RowTest] = {j: NoTest() for x in tables for j in x.untested}
    estimates = Estimates(
        first.names,
        mean,
        plain.errors * back,
        first.df or np.inf,
        first.null,
        own,
        first.ratios,
        RowReference(tests.errors * back, tests.dfs),
    )
    # With two ways of clusters, the widest of three candidates counts.
    widest = np.nan_to_num(tests.errors).argmax(axis=0), np.arange(len(mean))
    shown = Combined(tests.errors[widest], tests.dfs[widest], tests.missing[widest])
    if any(x.shift is not None for x in tables):
        shift = (centres - values).mean(axis=0) * back
        # What is held in some of the tables only is not held in their mean.
        sides = np.trunc(np.mean([x.sides + 0 * mean for x in tables], axis=0))
        estimates = replace(estimates, shift=shift, sides=sides)
        # The centres vary more between the tables than the constrained values do.
        tested = replace(estimates, errors=shown.errors * back)
        rows: dict[int, RowTest] = {j: _WaldRow(tested, j) for j in range(len(mean))}
        estimates = replace(estimates, own=rows | own)
    return estimates, cov * np.outer(back, back), shown


def _check_comparable(tables: Sequence[Estimates]) -> None:
    if len({x.reference and len(x.reference.dfs) for x in tables}) > 1:
        raise ValueError(
            "The tables allow for their clusters in different ways. Give every fit the "
            "same cov_kwds and use_t."
        )


def _reference(table: Estimates) -> Array:
    """Return the errors and the degrees of freedom of a table's Wald tests."""
    plain = np.array([[table.errors], [np.full(len(table.errors), table.df or np.inf)]])
    if table.reference is None:
        return plain
    corrected = np.isfinite(table.errors)
    corrected[list(table.own or {})] = False
    return np.where(corrected, [table.reference.errors, table.reference.dfs], plain)


def _notes(parts: Sequence[_Imputation], signs: Array) -> list[str]:
    first, m = parts[0], len(parts)
    same = all(x.notes == first.notes for x in parts)
    notes = [x if same else f"In the first data set: {x}" for x in first.notes]
    notes.append(
        f"Rubin's rules over {m} imputations ({first.source.cov_type} covariance)"
        f"{', on the log scale' * first.estimates.ratios}, with Barnard and Rubin's "
        "degrees of freedom."
    )
    if turned := (signs < 0).any(axis=1).sum():
        notes.append(f"In {turned} of them an index was reversed, to match the first.")
    if warned := sum(x.warned for x in parts):
        notes.append(f"Warning: {warned} of them came with warnings. See their notes.")
    return notes
