"""What the results of every model share: coefficients, their tests, and saving."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from plsim._analysis.analysis import Analysis
from plsim._analysis.regression import Regression
from plsim._distributed.analysis import SummedAnalysis
from plsim._options import check_choice
from plsim._plots.coefficients import plot_coefficients
from plsim._results import habits, wald_tests
from plsim._results.hypotheses import HypothesisTest, TermTests, TTest
from plsim._results.influence import Influence
from plsim._results.tables import Tabular
from plsim._results.wild_test import wild_test
from plsim._results.without_rows import refusal
from plsim._saving import archive, pickling
from plsim._saving.results import results_state
from plsim._threads import members_in_threads
from plsim._typing import Seed
from plsim._warnings import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Self = TypeVar("Self", bound="Results")


@members_in_threads
class Results(Tabular, ResultsWrapper):
    """Coefficients with a sandwich covariance.

    ResultsWrapper is a base only because table makers look for it.
    """

    __dir__ = object.__dir__

    def __init__(
        self, model: Any, analysis: Analysis[Any], n_threads: int | None = None
    ) -> None:
        self.model, self._analysis, self._n_threads = model, analysis, n_threads

    @property
    def _regression(self) -> Regression:
        return self._analysis.regression

    @property
    def _results(self) -> Any:
        return habits.unwrapped(self._analysis)

    if not TYPE_CHECKING:  # or any name would pass the type checker

        def __getattribute__(self, name: str) -> Any:
            guarded = name[0] != "_" and isinstance(self._analysis, SummedAnalysis)
            refusing = guarded and refusal(type(self), name)
            return refusing or object.__getattribute__(self, name)

        def __getattr__(self, name: str) -> Any:
            if name in habits.NOT_OFFERED:
                raise AttributeError(f"plsim has no {name}. {habits.NOT_OFFERED[name]}")
            return self.__getattribute__(name)

    @property
    def params(self) -> pd.Series:
        """The coefficients: those of the index, then the linear ones."""
        return self._regression.by_name(self._regression.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. A fixed coefficient has none."""
        return self._regression.by_name(self._analysis.standard_errors)

    @property
    def tvalues(self) -> pd.Series:
        """The signed test statistics.

        A linear coefficient's is its value over its standard error. An index
        coefficient's is that of the score test, which does not depend on units.
        """
        return self._regression.by_name(self._analysis.estimates.statistics)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the coefficients.

        With clusters they allow for the clusters' number and leverage, as `wald_test`
        does, unless ``use_t`` was given.
        """
        return self._regression.by_name(self._analysis.estimates.pvalues)

    @property
    def cov_type(self) -> str:
        """The type of covariance."""
        return self._analysis.covariance.kind

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The covariance's settings and ``description``, with labels numbered."""
        covariance = self._analysis.covariance
        return {"description": covariance.description()} | covariance.settings()

    @property
    def k_constant(self) -> int:
        """One, since the curve holds a constant."""
        return 1

    @property
    def use_t(self) -> bool:
        """Whether tests use the t and F distributions, and not their limits."""
        return self._analysis.use_t

    @property
    def nobs(self) -> float:
        """The number of observations, counting frequency weights."""
        return self._regression.errors.nobs

    @property
    def df_resid(self) -> float:
        """The number of observations less `edf`."""
        return self._regression.errors.df_resid

    @property
    def scale(self) -> float:
        """The dispersion; for a continuous response, the variance of the errors."""
        return self._regression.scale

    @property
    def edf(self) -> float:
        """The effective number of parameters, those of the curves included."""
        return self._regression.edf

    @property
    def df_model(self) -> float:
        """`edf` less one for the constant."""
        return self.edf - 1

    @property
    def link_edf(self) -> float:
        """The curves' effective degrees of freedom. One straight line has two."""
        return self._regression.link_edf

    @property
    def converged(self) -> bool:
        """Whether the last step was shorter than ``tol``."""
        return self._regression.converged

    @property
    def n_iter(self) -> int:
        """The number of iterations after the start search."""
        return self._regression.n_iter

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate, without any penalty."""
        return self._regression.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, with `edf` parameters."""
        return self._regression.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `edf` parameters."""
        return self._regression.bic

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means."""
        habits.warn_if_taken_for_ols()
        return self._regression.by_row(self._regression.mean)

    @property
    def resid(self) -> pd.Series:
        """The response less the fitted means."""
        return self._regression.by_row(
            self._regression.design.endog - self._regression.mean
        )

    def cov_params(self, r_matrix: Any = None, column: Any = None) -> Any:
        """Return the covariance of the coefficients. With an index, it is singular.

        Parameters
        ----------
        r_matrix : array_like, optional
            Return that of ``r_matrix @ params`` instead.
        column : str, int or list, optional
            Return that of these coefficients only.

        Returns
        -------
        DataFrame, ndarray or float
        """
        return habits.cov_params(self._analysis, r_matrix, column)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's table of coefficients as a DataFrame.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
        """
        estimates, z = self._analysis.estimates, "t" if self.use_t else "z"
        limits = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
        columns = ["Coef.", "Std.Err.", z, f"P>|{z}|", *limits]
        return pd.DataFrame(estimates.columns(alpha), list(estimates.names), columns)

    def info_criteria(self, crit: str, dk_params: float = 0) -> float:
        """Return an information criterion, with `edf` parameters.

        Parameters
        ----------
        crit : {"aic", "bic", "hqic"}
            Akaike's, Schwarz's, or Hannan and Quinn's.
        dk_params : float
            Further parameters to count.

        Returns
        -------
        float
        """
        return self._criterion(crit, self.llf, dk_params)

    @property
    def _sample_size(self) -> float:
        return self.nobs

    def _criterion(self, crit: str, llf: float, dk_params: float) -> float:
        size = np.log(self._sample_size)
        costs = {"aic": 2, "bic": size, "hqic": 2 * np.log(size)}
        cost = costs[check_choice("crit", str(crit).lower(), costs)]
        return float(-2 * llf + cost * (self.edf + dk_params))

    def get_influence(self) -> Influence:
        """Return each row's leverage, studentised residual and Cook's distance.

        Returns
        -------
        Influence
        """
        return Influence(self._analysis)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the coefficients.

        An index coefficient's holds the values that the score test accepts. It need
        not be symmetric, and with ``normalize=`` it can be unbounded.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            Lower limits in column 0, and upper limits in column 1.
        """
        limits = self._analysis.estimates.limits(alpha)
        return pd.DataFrame(limits, index=list(self._regression.names))

    def get_robustcov_results(
        self: Self, cov_type: str = "HC3", use_t: bool | None = None, **kwds: Any
    ) -> Self:
        """Return the same fit with another covariance.

        Parameters
        ----------
        cov_type : str
            As in ``fit``.
        use_t : bool, optional
            As in ``fit``. By default, any choice made for these results stays.
        **kwds
            What ``fit`` takes in ``cov_kwds``.

        Returns
        -------
        results
            New results. These are left as they are.
        """
        old, new = self._analysis, copy.copy(self)
        new._analysis = replace(
            old,
            covariance=old.covariance_of(cov_type, kwds),
            given_use_t=old.given_use_t if use_t is None else use_t,
            saved_cov=None,
        )
        known = set(map(str, old.warnings()))
        for warning in new._analysis.warnings():
            if str(warning) not in known:
                warn(warning)
        return new

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> TTest:
        """Test linear restrictions one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Equations such as ``"x1 = x2, z = 1"``, a matrix ``R`` for
            ``R @ params = 0``, or a pair ``(R, q)``.
        use_t : bool, optional
            Whether to use the t distribution, as statsmodels would. By default, the
            reference is that of the table of coefficients.

        Returns
        -------
        TTest
        """
        return wald_tests.t_test(self._analysis, r_matrix, use_t)

    def wald_test(
        self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True
    ) -> HypothesisTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The restrictions, as in `t_test`.
        use_f : bool, optional
            Whether to give an F statistic, and not a chi-squared one. By default,
            if statsmodels would.
        scalar : bool
            For code written for statsmodels. It must be True.

        Returns
        -------
        HypothesisTest

        Raises
        ------
        ValueError
            If the normalisation of the index decides the restrictions, if one rests on
            a single cluster, or if there are no more clusters than restrictions.
        """
        _check_scalar(scalar)
        return wald_tests.wald_test(self._analysis, r_matrix, use_f)

    def f_test(self, r_matrix: Any) -> HypothesisTest:
        """Test linear restrictions jointly: `wald_test` with an F statistic."""
        return self.wald_test(r_matrix, use_f=True)

    def wald_test_terms(
        self, skip_single: bool = False, scalar: bool = True
    ) -> TermTests:
        """Test that each term of the formula, with all of its columns, is zero.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out the terms of one column.
        scalar : bool
            As in `wald_test`.

        Returns
        -------
        TermTests
        """
        _check_scalar(scalar)
        return wald_tests.wald_test_terms(self._analysis, skip_single)

    def wild_test(
        self, constraints: Any, *, reps: int = 999, seed: Seed = None
    ) -> HypothesisTest:
        """Test linear restrictions by the wild cluster bootstrap under the null.

        Each replication gives every cluster's residuals a random sign. It allows, to
        first order, for the curves and the fixed effects being estimated again. The
        results must be clustered one way, and have no first stage.

        Parameters
        ----------
        constraints : str, array_like or tuple
            The restrictions, as in `t_test`, or the name of a term, all of whose
            coefficients are to be zero.
        reps : int
            The number of replications. If there are no more patterns of signs than
            this, each is tried once. Fewer than eight clusters get Webb's six weights.
        seed : int, Generator or anything that ``np.random.default_rng`` takes
            The source of the signs.

        Returns
        -------
        HypothesisTest
            The statistic is Wald's under ``cov_type="cluster"``, or for one restriction
            the square of t. With bent curves it is close to that of `wald_test`.
        """
        return wild_test(self._analysis, constraints, reps, seed)

    def plot_coefficients(
        self,
        like: str | None = None,
        *,
        alpha: float = 0.05,
        ax: Axes | None = None,
        **style: Any,
    ) -> Figure:
        """Plot the coefficients with the intervals of `conf_int`.

        Those of a categorical are in the order of its levels, with the reference level
        at zero. If no others are chosen they run from left to right, as an event
        study's do.

        Parameters
        ----------
        like : str, optional
            Draw only the coefficients whose names contain this text.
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
        estimates, design = self._analysis.estimates, self._regression.design
        levels = design.formula_encoder.levels
        return plot_coefficients(estimates, levels, "coef", like, alpha, ax, style)

    def save(self, path: archive.File) -> None:
        """Write the results, with the columns that they use, for `plsim.load`.

        Those of ``distributed=True`` hold sums in place of the columns.

        Parameters
        ----------
        path : str, path or binary file
            Where to write. A file of that name is replaced whole, or not at all. A
            stream is written at its position, and need not be able to seek.
        """
        archive.write(results_state(self._analysis), path)

    @classmethod
    def load(cls, fname: Any) -> None:
        """Refuse to unpickle, as the base class would. Use `plsim.load`."""
        raise TypeError("Read saved results with plsim.load(path).")

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.public("load"), (
            pickling.as_file(results_state(self._analysis)),
        )

    def __copy__(self: Self) -> Self:
        new = object.__new__(type(self))
        new.__dict__.update(vars(self))
        return new

    def __deepcopy__(self: Self, memo: Any) -> Self:
        return copy.copy(self)

    def __repr__(self) -> str:
        formula = self._regression.design.formula or self._regression.design.endog_name
        return f"<{type(self).__name__}: {formula}, {self.nobs:,.0f} observations>"


def _check_scalar(scalar: bool) -> None:
    if scalar is not True:
        raise ValueError("A statistic is always a float. Leave out scalar=.")
