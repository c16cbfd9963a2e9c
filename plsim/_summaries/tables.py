"""The tables and notes that summaries are made of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.analysis import Analysis
from plsim._analysis.estimates import Estimates
from plsim._analysis.regression import Regression
from plsim._checks.few_clusters import unit_of
from plsim._inference.covariance import Covariance
from plsim._inputs import listing
from plsim._options import check_flag
from plsim._summaries.markup import Table, number, total

_SLIM = (
    "Dep. Variable",
    "Model",
    "Model Family",
    "No. Observations",
    "No. Events",
    "Concordance",
    "Quantile",
    "Pseudo R-squared",
    "Covariance Type",
    "R-squared",
    "Adj. R-squared",
    "Deviance",
    "Pearson chi2",
    "Converged",
)


@dataclass(frozen=True)
class Layout:
    """The arguments of ``summary``."""

    model_name: str
    alpha: float
    title: str | None
    yname: str | None
    xname: Sequence[str] | None
    slim: bool
    eform: bool = False
    full: bool = False

    def heading(self, title: str, left: dict[str, str], right: dict[str, str]) -> Table:
        """Return two lists of facts side by side, as at the top of an OLS summary."""
        if self.yname is not None:
            left = left | {"Dep. Variable": str(self.yname)}
        sides = (
            [
                fact
                for fact in side.items()
                if not check_flag("slim", self.slim) or fact[0] in _SLIM
            ]
            for side in (left, right)
        )
        pairs = zip_longest(*sides, fillvalue=("", ""))
        rows = [[a and f"{a}:", b, c and f"  {c}:", d] for (a, b), (c, d) in pairs]
        title = title if self.title is None else self.title
        return Table(rows, title=title, labels=(0, 2), widths=[17, 19, 22, 17])

    def renamed(self, estimates: Estimates) -> Estimates:
        """Return the estimates under any names of the user's."""
        if self.xname is None:
            return estimates
        if isinstance(self.xname, str) or len(self.xname) != len(estimates.names):
            raise ValueError(
                f"xname must list {len(estimates.names)} names, in the order of params."
            )
        return replace(estimates, names=list(map(str, self.xname)))


def estimates_table(
    estimates: Estimates,
    alpha: float,
    heading: str = "",
    rows: slice = slice(None),
    *,
    value: str = "coef",
    title: str = "",
    tests: bool = True,
    eform: bool = False,
) -> Table:
    """Return some rows in the layout of an OLS summary, with or without their tests.

    ``eform`` gives the exponentials of values and limits, and the delta method's error.
    """
    letter, numbers = "z" if estimates.df is None else "t", estimates.columns(alpha)
    if eform:
        with np.errstate(over="ignore", invalid="ignore"):
            numbers[:, [0, 4, 5]] = np.exp(numbers[:, [0, 4, 5]])
            numbers[:, 1] *= numbers[:, 0]
    limits = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
    lines = [[heading, value, "std err", letter, f"P>|{letter}|", *limits]] + [
        [name, *_cells(*row)]
        for name, row in zip(estimates.names, numbers, strict=True)
    ]
    widths = [name_width(estimates), 10, 10, 10, 10, 11, 11]
    if not tests:
        del widths[3:5]
        lines = [line[:3] + line[5:] for line in lines]
    return Table(lines[1:][rows], lines[0], title, widths=widths)


def name_width(estimates: Estimates) -> int:
    """Return the width of a table's first column."""
    return max([10, *map(len, estimates.names)])


def _cells(
    value: float, error: float, statistic: float, p: float, low: float, high: float
) -> list[str]:
    """Format a row. An error below 0.001 needs more decimals in value and limits."""
    digits = 3
    if 1e-10 * abs(value) < error < 1e-3:
        needed = 1 - int(np.floor(np.log10(error)))
        digits = max(3, min(needed, 9 - len(f"{value:.0f}")))
    tests = ["" if error == 0 and np.isnan(x) else _fixed(x) for x in (statistic, p)]
    limits = number(low, digits), number(high, digits)
    return [number(value, max(digits, 4)), number(error), *tests, *limits]


def _fixed(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 1e5 else number(value)


def width_text(bandwidth: float | pd.Series) -> str:
    """Format a bandwidth. Those of several groups get a table of their own."""
    return "by group" if isinstance(bandwidth, pd.Series) else f"{bandwidth:.4g}"


def size_facts(analysis: Analysis[Any]) -> dict[str, str]:
    """Return the facts that end the left side of every summary."""
    regression = analysis.regression
    word = "Curve" if regression.design.is_single_index else "Curves"
    return {
        "No. Observations": f"{regression.errors.nobs:.0f}",
        "Df Residuals": f"{regression.errors.df_resid:.2f}",
        f"Df {word}": f"{regression.link_edf:.2f}",
        "Covariance Type": analysis.covariance.kind,
    }


def fit_facts(regression: Regression, *bandwidths: float | pd.Series) -> dict[str, str]:
    """Return the facts that end the right side of every summary."""
    converged = "yes" if regression.converged else "NO"
    steps = "1 step" if regression.n_iter == 1 else f"{regression.n_iter} steps"
    names = "Bandwidth", "Curve Bandwidth"
    criteria = {
        "Log-Likelihood": total(regression.llf, 2),
        "AIC": total(regression.aic, 1),
        "BIC": total(regression.bic, 1),
    }
    return {
        **({} if regression.kind == "QuantilePLSIM" else criteria),
        **dict(zip(names, map(width_text, bandwidths), strict=False)),
        "Converged": f"{converged} ({steps})" if regression.n_iter else converged,
    }


def reference_notes(estimates: Estimates, covariance: Covariance) -> list[str]:
    """Say what p-values and limits use, if not the standard errors beside them."""
    tested = np.isfinite(estimates.errors)
    tested[list(estimates.own or {})] = False
    if estimates.reference is None or not tested.any():
        return []
    dfs = estimates.reference.dfs[-1, tested]
    span = " to ".join(dict.fromkeys(f"{df:,.1f}" for df in (dfs.min(), dfs.max())))
    errors = "CR3" if covariance.leverage_power == 1 else "CR2"
    errors += ", with the lags' bias removed" * (covariance.df_share < 1)
    ways = " The most cautious of either way and both counts." * (
        len(estimates.reference.dfs) > 1
    )
    return [
        f"P-values and intervals allow for the number of {unit_of(covariance)}s. In "
        f"place of std err they use errors corrected for leverage ({errors}), and t "
        f"with each row's own degrees of freedom, here {span}.{ways} Pass use_t=True "
        "or False for those of statsmodels."
    ]


def closing_notes(analysis: Analysis[Any]) -> list[str]:
    """Return the notes that end every summary."""
    covariance = analysis.covariance
    notes = [covariance.description(), *reference_notes(analysis.estimates, covariance)]
    if analysis.untestable.any():
        design = analysis.regression.design
        marked = set(np.array(analysis.regression.names)[analysis.untestable])
        terms = [
            t.name
            for t in design.coefficient_terms
            if marked & {design.coefficient_names[j] for j in t.columns}
        ]
        notes.append(
            "Clustering cannot estimate the error of a column that singles out one "
            f"{unit_of(covariance)}, so such columns of {listing(terms, 3)} have no "
            "tests or intervals."
        )
    if dropped := analysis.regression.design.n_dropped:
        rows = "1 row was" if dropped == 1 else f"{dropped:,} rows were"
        notes.append(f"{rows} dropped for missing values or zero weight.")
    return notes + [f"Warning: {warning}" for warning in analysis.warnings()]
