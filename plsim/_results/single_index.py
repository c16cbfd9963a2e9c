"""The results of PLSIM and GPLSIM, and their summaries."""

from __future__ import annotations

import numpy as np
import pandas as pd

from plsim._arrays import sum_of_squares, weighted_mean
from plsim._results import doubts
from plsim._results.markup import Summary, Table, number, total
from plsim._results.plotting import Plots
from plsim._results.tables import (
    critical_value,
    facts_table,
    fit_facts,
    size_facts,
    width_text,
)


class SingleIndexResults(Plots):
    """The results of a single-index model, of any family."""

    _title: str

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Return the summary, which prints as text, HTML or LaTeX.

        Parameters
        ----------
        alpha : float
            One less the confidence level of the intervals.
        title : str, optional
            Replaces the usual title.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Tables of the fit, the index, the linear part and any groups, with notes.
        """
        design, p = self._design, self._design.n_index
        left = {
            "Dep. Variable": design.endog_name,
            "Model": type(self.model).__name__,
            **self._family_facts(),
            "Method": self.method,
            "Kernel": self._options.kernel,
            **size_facts(self),
        }
        right = self._misfit_facts() | fit_facts(self)
        tables = [
            facts_table(self._title if title is None else title, left, right),
            self._estimates.table(alpha, "Index", slice(p)),
        ]
        if len(design.names) > p:
            tables.append(self._estimates.table(alpha, "Linear", slice(p, None)))
        if design.groups is not None:
            tables.append(self._links_table())
        return Summary(tables, self._notes())

    def _links_table(self) -> Table:
        design = self._design
        sizes = np.bincount(np.asarray(design.groups), self._fitted.problem.counts)
        widths = np.column_stack([self.bandwidth, self.link_bandwidth])
        rows = [
            [str(level), f"{size:.0f}", *map(width_text, pair)]
            for level, size, pair in zip(
                design.group_levels, sizes, widths, strict=True
            )
        ]
        heading = f"Links by {design.group_name}"
        header = [heading, "No. Observations", "Bandwidth", "Link Bandwidth"]
        return Table(rows, header, widths=[self._estimates.name_width + 15, 17, 16, 17])

    def _family_facts(self) -> dict[str, str]:
        return {}

    def _misfit_facts(self) -> dict[str, str]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        design, maps = self._design, self._fitted.coordinates
        pivot = design.names[maps.pivot]
        notes = [
            f"The index has length one, with the coefficient of {pivot} positive."
            if maps.unit_length
            else f"The coefficient of {pivot} is fixed at one."
        ]
        printed = self._estimates.statistics
        notes += doubts.length_note(design, self._fitted, self._free_cov, printed)
        if self._by_rule and self.link_edf < 2.3 * (len(design.group_levels) or 1):
            notes.append(
                "The bandwidth is so wide that the link is all but a straight line. "
                "linearity_test() asks whether a linear model is enough."
            )
        if design.success is not None:
            notes.append(f"A success is {design.endog_name} = {design.success}.")
        if trim := self._options.trim:
            notes.append(
                f"The equations leave out {100 * trim:g}% of the rows at each end of "
                "the index."
            )
        if self._selection is not None:
            notes.append(
                f"{self._selection.note} Standard errors and p-values ignore this "
                "selection."
            )
        return notes + super()._notes()


class PLSIMResults(SingleIndexResults):
    """The results of `PLSIM.fit`."""

    _title = "Partially Linear Single-Index Regression Results"

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self.deviance

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains."""
        y, weights = self._design.endog, self._fitted.problem.weights
        return 1 - self.ssr / sum_of_squares(y - weighted_mean(y, weights), weights)

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the effective degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / self.df_resid

    def scale_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return a confidence interval for the error variance, `scale`.

        It follows Theorem 5 of Wang, Xue, Zhu and Chong (2010), applied to the
        logarithm so that it stays positive, and assumes independent errors. It comes
        from the residuals, also if ``fit`` was given a known scale.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        lower, upper : float
        """
        self._fitted.require_influence()
        squares = self._fitted.problem.weights * (self._design.endog - self._mean) ** 2
        relative_error = squares.std(ddof=1) / squares.mean() / np.sqrt(self.df_resid)
        factor = float(np.exp(critical_value(alpha, None) * relative_error))
        return self._dispersion / factor, self._dispersion * factor

    def _misfit_facts(self) -> dict[str, str]:
        adjusted = np.nan if self._influence is None else self.rsquared_adj
        return {"R-squared": f"{self.rsquared:.3f}", "Adj. R-squared": number(adjusted)}


class GPLSIMResults(SingleIndexResults):
    """The results of `GPLSIM.fit`."""

    _title = "Generalized Partially Linear Single-Index Results"

    @property
    def pearson_chi2(self) -> float:
        """Pearson's statistic. Over `df_resid`, it estimates the dispersion."""
        return self._pearson_chi2

    @property
    def resid_response(self) -> pd.Series:
        """The response less the fitted means, in successes where there are trials."""
        return self.resid * (1 if self._design.trials is None else self._design.trials)

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals over the root of the family's variance."""
        variance = self.model.family.variance(self._mean) / self._variance_weights
        return self.resid / np.sqrt(variance)

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of each observation's deviance."""
        family, y = self.model.family, self._design.endog
        return self._by_row(family.resid_dev(y, self._mean, self._variance_weights))

    @property
    def resid_working(self) -> pd.Series:
        """The residuals on the scale of the linear predictor."""
        problem, predictor = self._fitted.problem, self._fitted.predictor
        return self._by_row(problem.working(predictor)[0])

    @property
    def _variance_weights(self) -> np.ndarray:
        return self._fitted.problem.weights / self._fitted.problem.counts

    @property
    def _exact_by_default(self) -> bool:
        return False

    def _family_facts(self) -> dict[str, str]:
        family = self.model.family
        return {
            "Model Family": type(family).__name__,
            "Link Function": type(family.link).__name__,
        }

    def _misfit_facts(self) -> dict[str, str]:
        return {
            "Scale": number(self.scale, 4),
            "Deviance": total(self.deviance, 2),
            "Pearson chi2": total(self.pearson_chi2, 2),
            "Pearson chi2 / Df": number(
                np.nan if self._influence is None else self._dispersion
            ),
        }
