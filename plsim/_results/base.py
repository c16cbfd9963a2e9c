"""What the results of every model share: coefficients, their tests, and saving."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from plsim._inference.covariance import Covariance, Errors, nearest_covariance
from plsim._inference.wald import check_clusters, check_testable, wald_statistic
from plsim._inputs import Design, Rows
from plsim._options import check_flag
from plsim._results import archive, cov_options, doubts, pickling
from plsim._results.constraints import parse_constraints
from plsim._results.hypotheses import (
    HypothesisTest,
    TermTests,
    TTest,
    chi2_pvalue,
    in_words,
)
from plsim._results.markup import Tabular
from plsim._results.tables import Estimates
from plsim._threads import one_thread
from plsim._typing import Array

Self = TypeVar("Self", bound="Results")


class Model(Protocol):
    """What results need of the model that made them."""

    family: Any
    _design: Design

    def _state(self) -> archive.State: ...

    def _family_state(self) -> dict[str, Any]: ...


class Results(Tabular, ResultsWrapper):
    """Coefficients with a sandwich covariance.

    A subclass supplies the values and names of the coefficients, their ``_influence``
    in free parameters, the ``_derivative`` from those, and the ``_errors``.
    ResultsWrapper is a base only because table makers look for it.
    """

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    _values: Array
    _names: Sequence[str]
    _influence: Array | None
    _derivative: Array
    _errors: Errors
    _mean: Array

    def __init__(
        self, model: Model, covariance: Covariance, use_t: bool | None
    ) -> None:
        self.model = model
        self._design, self._covariance = model._design, covariance
        self._use_t = None if use_t is None else check_flag("use_t", use_t)

    @property
    def params(self) -> pd.Series:
        """The coefficients: those of the index, then the linear ones."""
        return self._labelled(self._values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. A fixed coefficient has none."""
        return self._labelled(self._estimates.errors)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self._labelled(self._estimates.statistics)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the coefficients."""
        return self._labelled(self._estimates.pvalues)

    @property
    def cov_type(self) -> str:
        """The type of covariance."""
        return self._covariance.kind

    @property
    def use_t(self) -> bool:
        """Whether tests use the t and F distributions, and not their limits."""
        return self._exact_by_default if self._use_t is None else self._use_t

    @property
    def nobs(self) -> float:
        """The number of observations, counting frequency weights."""
        return self._errors.nobs

    @property
    def df_resid(self) -> float:
        """The number of observations less `edf`."""
        return self._errors.df_resid

    @property
    def edf(self) -> float:
        """The effective number of parameters: the link's, and the free coefficients."""
        return self.nobs - self.df_resid

    @property
    def df_model(self) -> float:
        """`edf` less one for the constant."""
        return self.edf - 1

    @property
    def scale(self) -> float:
        """The dispersion; for a continuous response, the variance of the errors."""
        return self._errors.scale

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means."""
        return self._by_row(self._mean)

    @property
    def resid(self) -> pd.Series:
        """The response less the fitted means."""
        return self._by_row(self._design.endog - self._mean)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the coefficients.

        The normalisation of the index makes it singular.
        """
        names = list(self._names)
        return pd.DataFrame(self._cov.copy(), index=names, columns=names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            Lower limits in column 0, and upper limits in column 1.
        """
        return pd.DataFrame(self._estimates.limits(alpha), index=list(self._names))

    def get_robustcov_results(
        self: Self, cov_type: str = "HC3", use_t: bool | None = None, **kwds: Any
    ) -> Self:
        """Return the same fit with another covariance.

        Parameters
        ----------
        cov_type : str
            "nonrobust", "HC0" to "HC3", "cluster" or "HAC".
        use_t : bool, optional
            As in ``fit``. By default, any choice made for these results stays.
        **kwds
            What ``fit`` takes in ``cov_kwds``.

        Returns
        -------
        results
            New results. These are left as they are.
        """
        new = copy.copy(self)
        covariance = cov_options.make_covariance(self._design, cov_type, kwds)
        use_t = self._use_t if use_t is None else use_t
        Results.__init__(new, self.model, covariance, use_t)
        for name in ("_sandwich", "_free_cov", "_cov", "_estimates", "_link_error"):
            new.__dict__.pop(name, None)
        known = set(map(str, self._doubts()))
        for doubt in new._doubts():
            if str(doubt) not in known:
                doubts.warn(doubt)
        return new

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> TTest:
        """Test linear restrictions one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Equations such as ``"x1 = x2, z = 1"``, a matrix ``R`` for
            ``R @ params = 0``, or a pair ``(R, q)``.
        use_t : bool, optional
            Whether to use the t distribution. By default, as the results do.

        Returns
        -------
        TTest
        """
        matrix, values = parse_constraints(r_matrix, self._names)
        for row, value in zip(matrix, values, strict=True):
            self._check_restriction(row[None], value[None])
        errors = np.sqrt(np.diagonal(self._cov_of(matrix)))
        nulls = in_words(matrix, values, self._names)
        return TTest(
            Estimates(nulls, matrix @ self._values, errors, self._df(use_t), values)
        )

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
            if the results use the t distribution.
        scalar : bool
            For code written for statsmodels. It must be True.

        Returns
        -------
        HypothesisTest

        Raises
        ------
        ValueError
            If the normalisation of the index decides the restrictions, or there are
            no more clusters than restrictions.
        """
        if scalar is not True:
            raise ValueError("The statistic is always a float. Leave out scalar=.")
        matrix, values = parse_constraints(r_matrix, self._names)
        self._check_restriction(matrix, values)
        check_clusters(len(matrix), self._covariance.n_groups)
        statistic = wald_statistic(matrix @ self._values - values, self._cov_of(matrix))
        df, df_denom = len(matrix), self._df(use_f, "use_f")
        return HypothesisTest(
            f"Wald test ({self.cov_type} covariance)",
            ", ".join(in_words(matrix, values, self._names)),
            statistic if df_denom is None else statistic / df,
            chi2_pvalue(statistic, df, df_denom),
            df,
            df_denom,
        )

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
        if scalar is not True:
            raise ValueError("The statistics are always floats. Leave out scalar=.")
        check_flag("skip_single", skip_single)
        rows, names = {}, list(self._names)
        identity = np.eye(len(names))
        for term in self._design.terms:
            own = [self._design.names[j] for j in term.columns]
            if own[0] not in names or (skip_single and len(own) == 1):
                continue
            matrix = identity[[names.index(name) for name in own]]
            try:
                rows[term.name] = tuple(self.wald_test(matrix))
            except ValueError:
                rows[term.name] = np.nan, np.nan, len(own)
        columns = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame(rows.values(), index=list(rows), columns=columns)
        return TermTests(table, self.use_t)

    def save(self, path: archive.File) -> None:
        """Write the results, with the columns that they use, for `plsim.load`.

        Parameters
        ----------
        path : str, path or binary file
            Where to write. A file of that name is replaced whole, or not at all.
        """
        archive.write(self._state(), path)

    @classmethod
    def load(cls, fname: Any) -> None:
        """Refuse to unpickle, as the base class would. Use `plsim.load`."""
        raise TypeError("Read saved results with plsim.load(path).")

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.public("load"), (pickling.as_file(self._state()),)

    def __copy__(self: Self) -> Self:
        new = object.__new__(type(self))
        new.__dict__.update(vars(self))
        return new

    def __deepcopy__(self: Self, memo: Any) -> Self:
        return copy.copy(self)

    def __repr__(self) -> str:
        formula = self._design.formula or self._design.endog_name
        return f"<{type(self).__name__}: {formula}, {self.nobs:,.0f} observations>"

    def _state(self) -> archive.State:
        return archive.stamped(
            {
                "model": self.model._state(),
                "covariance": asdict(self._covariance),
                "use_t": self._use_t,
                "free_cov": self._free_cov,
            }
        )

    @property
    def _exact_by_default(self) -> bool:
        return self.cov_type == "nonrobust"

    @cached_property
    @one_thread()
    def _sandwich(self) -> Array:
        if self._influence is None:
            return np.full((self._derivative.shape[1],) * 2, np.nan)
        matrix = self._covariance(self._influence, self._errors)
        return (matrix + matrix.T) / 2

    @cached_property
    @one_thread()
    def _free_cov(self) -> Array:
        return nearest_covariance(self._sandwich)

    @cached_property
    def _cov(self) -> Array:
        return self._cov_of(np.eye(len(self._values)))

    @one_thread()
    def _cov_of(self, matrix: Array) -> Array:
        derivative = matrix @ self._derivative
        return derivative @ self._free_cov @ derivative.T

    @cached_property
    def _estimates(self) -> Estimates:
        errors = np.sqrt(np.abs(self._cov.diagonal()))
        errors[~self._derivative.any(axis=1)] = np.nan
        return Estimates(self._names, self._values, errors, self._df(None))

    def _df(self, use_t: bool | None, name: str = "use_t") -> float | None:
        """Return the degrees of freedom of the t distribution, if it is to be used."""
        if not (self.use_t if use_t is None else check_flag(name, use_t)):
            return None
        clusters = self._covariance.n_groups
        return min(clusters) - 1 if clusters else self.df_resid

    def _check_restriction(self, matrix: Array, values: Array) -> None:
        check_testable(matrix, self._derivative)

    def _doubts(self) -> Iterator[doubts.Doubt]:
        yield from doubts.about_clusters(self._covariance)
        if self._covariance.can_be_negative:
            yield from doubts.about_sandwich(self._sandwich)

    def _notes(self) -> list[str]:
        notes = [cov_options.describe(self._covariance)]
        if dropped := self._design.n_dropped:
            rows = "1 row was" if dropped == 1 else f"{dropped:,} rows were"
            notes.append(f"{rows} dropped for missing values or zero weight.")
        return notes + [f"Warning: {doubt}" for doubt in self._doubts()]

    def _labelled(self, values: Array) -> pd.Series:
        return pd.Series(values.copy(), index=self._name_index.copy())

    @cached_property
    def _name_index(self) -> pd.Index:
        return pd.Index(list(self._names))

    def _by_row(self, values: Array) -> pd.Series:
        # Each Series gets its own index, since renaming one in place is common.
        return pd.Series(np.array(values), index=self._design.labels.copy())

    def _rows(self, data: Any, env: Mapping[str, Any]) -> Rows:
        """Return new data encoded, or the fitted rows."""
        design = self._design
        if data is None:
            return Rows(design.exog, design.groups, design.extras, design.labels.copy())
        return design.encode(data, env)
