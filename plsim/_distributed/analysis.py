"""A fit to partitions behind the seam. It holds sums, and no rows.

Arrays that would have a value for each row have one for each free parameter, as in
`TotalScores`. Those that only rows could fill are NaN.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from plsim import exceptions
from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression
from plsim._analysis.estimates import Estimates, RowTest, critical_value
from plsim._checks import diagnostics, few_clusters, identification
from plsim._distributed import sums
from plsim._distributed.bins import BinSums
from plsim._distributed.covariance import SummedCovariance
from plsim._distributed.partitions import Partitions
from plsim._distributed.point import SummedPoint
from plsim._distributed.sampling import FEW_VALUES
from plsim._distributed.source import Encoding
from plsim._inference.fitted import Options
from plsim._inference.iterate import Solution
from plsim._inference.scores import Errors
from plsim._inputs import Design
from plsim._linear.coordinates import Coordinates
from plsim._splines.fit import Splines
from plsim._splines.model import SplineModel
from plsim._splines.penalised import Penalised
from plsim._typing import Array, BoolArray

_ROUNDING = 1e-9


class NeedsRowsError(ValueError, AttributeError):
    """Results without rows refuse. For ``hasattr``, they lack the attribute."""


def needs_rows(what: str, cure: str) -> NeedsRowsError:
    """Return the error for what distributed results cannot give."""
    error = NeedsRowsError(
        f"{what} needs the rows, which a fit with distributed=True does not hold. "
        + cure
    )
    error.name = what  # or Python would suggest a similar name, which refuses too
    return error


@dataclass(frozen=True)
class Totals:
    """What a fit knows of all rows.

    The matrices are in the free parameters, and each curve has some ``bins``.
    ``binary`` marks the columns of 0 and 1, and
    ``unidentified`` the coefficients that separation leaves open. ``cautions`` has the
    class and the text of warnings.
    """

    nobs: float
    deviance: float
    gram: Array
    observed: Array | None
    curvature: Array
    meat: Array
    bins: Sequence[BinSums]
    column_means: Array
    mean_predictor: float
    binary: BoolArray
    unidentified: BoolArray
    cautions: Sequence[Sequence[str]]
    null_deviance: float = np.nan
    llf: float = np.nan
    llnull: float = np.nan

    def point(
        self, model: SplineModel, theta: Array, gamma: Array, raw: Array, to_raw: Array
    ) -> SummedPoint:
        """Return the point of a model whose population has no rows."""
        own = {
            "gram": self.gram,
            "curvature": self.curvature,
            "deviance": self.deviance,
        }
        own |= {} if self.observed is None else {"observed": self.observed}
        unknown, ones = np.full(model.size, np.nan), np.ones(model.size)
        given = theta, gamma, None, raw, to_raw, unknown, unknown, ones
        return SummedPoint(model, model.population, *given, sums=own)


@dataclass(frozen=True, kw_only=True, eq=False)
class SummedSplines(Splines):
    """Splines with the ``totals`` of their rows."""

    totals: Totals

    @classmethod
    def having(
        cls,
        totals: Totals,
        solution: Solution[Penalised],
        maps: Coordinates,
        options: Options,
        rival: Array | None,
    ) -> SummedSplines:
        """Finish a fit at `Totals.point`."""
        unknown = solution.fit.predictor
        return cls.of(
            solution, maps, options, rival, (), leverage=unknown, totals=totals
        )  # type: ignore[return-value]

    @cached_property
    def ranges(self) -> list[Array]:
        """For each curve, the lowest and the highest argument of each group."""
        return [bins.ends for bins in self.totals.bins]

    @cached_property
    def linear_means(self) -> Array:
        """The means of the whitened linear columns."""
        return self.totals.column_means[len(self.theta) :][: len(self.beta)]


@dataclass(frozen=True)
class Data:
    """The frame of a fit, with the ``encoding`` of its chunks."""

    partitions: Partitions
    encoding: Encoding

    def with_columns(self, *names: str | None) -> Partitions:
        """Return the model's columns, and some others."""
        return self.partitions.only([*self.encoding.names, *filter(None, names)])


class SummedRegression(CurveRegression):
    """A finished fit. Unless it was loaded, its ``data`` can be read again."""

    fitted: SummedSplines
    separation = None

    def __init__(
        self,
        kind: str,
        design: Design,
        family: Any,
        fitted: SummedSplines,
        data: Data | None = None,
    ) -> None:
        self.kind, self.design, self.family, self.data = kind, design, family, data
        self.fitted, self.options, self.selection = fitted, fitted.options, None
        self.totals = totals = fitted.totals
        maps, self.names = fitted.coordinates, design.coefficient_names
        self.values = maps.params(fitted.theta, fitted.beta)
        self.derivative = maps.jacobian(fitted.theta)
        self.converged, self.n_iter = fitted.converged, fitted.n_iter
        self.link_edf, self.mean = fitted.link_edf, fitted.predictor
        self.has_errors = not totals.unidentified.all() or not len(self.names)
        n_params = len(fitted.theta) - len(maps.indices) + len(fitted.beta)
        df_resid = max(totals.nobs - fitted.link_edf - n_params, 1e-8)
        self.pearson_chi2 = float(totals.gram[-1, -1])
        self.dispersion = self.pearson_chi2 / df_resid
        scale = self._scale(df_resid) if self.has_errors else np.nan
        counts, unknown = np.array([totals.nobs]), fitted.predictor
        self.errors = Errors(unknown, fitted.weights, counts, unknown, scale, df_resid)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the frame behind, on the way to a worker."""
        return vars(self) | {"data": None}

    @property
    def deviance(self) -> float:
        """The deviance."""
        return self.totals.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of a model with only a constant and any offset."""
        return self.totals.null_deviance

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self.totals.llf

    @property
    def llnull(self) -> float:
        """The log-likelihood of the constant."""
        return self.totals.llnull

    @cached_property
    def diverging(self) -> BoolArray:
        """The coefficients that separation leaves open."""
        return self.totals.unidentified

    def require_data(self, what: str, cure: str) -> Data:
        """Return the frame, or refuse if these results were loaded."""
        if self.data is None:
            raise needs_rows(what, f"Loaded results have lost their frame too. {cure}")
        return self.data

    def require_maximum(self, what: str) -> None:
        """Refuse what only the separated rows could show to be identified."""
        if not self.has_maximum:
            raise needs_rows(
                f"Under separation, {what}", "Merge that level, or remove the column."
            )

    def rows(self, data: Any, env: Mapping[str, Any], absorb: Any = None) -> Any:
        """Return new data encoded."""
        if data is None:
            raise needs_rows(
                "A prediction without data", "Pass a pandas or Dask frame."
            )
        return super().rows(data, env, absorb)

    @property
    def predictor(self) -> sums.WorkerFit:
        """The fit, as workers take it."""
        assert self.data is not None
        point = self.fitted.penalised.point
        return sums.WorkerFit.of(self.data.encoding, self.fitted.coordinates, point)

    def covariance(
        self, asked: SummedCovariance, many: bool | None = None
    ) -> SummedCovariance:
        """Give a covariance its meat. Clusters, which may be ``many``, take a pass."""
        if (name := asked.clusters) is None:
            meat = self.totals.meat if asked.robust else self.totals.gram
            return replace(asked, meat=meat[:-1, :-1])
        data = self.require_data("cov_type='cluster'", "Pass it to fit().")
        partitions, to_raw = data.with_columns(name), self.fitted.penalised.point.to_raw
        if many is None:
            many = sums.has_many_clusters(partitions, name, FEW_VALUES)
        products, partitions = sums.Products.over(partitions, name, many)
        job = partial(sums.cluster_sums, self.predictor, products, None)
        total = products.closed(partitions.total(job))
        if total["clusters"] == 1:
            raise ValueError(
                "groups holds one cluster only. This covariance needs many."
            )
        return replace(
            asked,
            n_clusters=total["clusters"],
            worth=total["mass"] ** 2 / total["products"][-1, -1],
            meat=to_raw.T @ total["products"][:-1, :-1] @ to_raw,
        )

    @cached_property
    def _warnings(self) -> list[exceptions.PlsimWarning]:
        found = [getattr(exceptions, name)(x) for name, x in self.totals.cautions]
        if not self.has_errors:
            return found
        progress = self.converged, self.n_iter, self.fitted.distance
        return [
            *found,
            *identification.about_confounded_curves(self.fitted),
            *diagnostics.about_convergence(*progress),
        ]


@dataclass(frozen=True)
class WaldRow:
    """An index coefficient's test of zero, as ``t_test`` has it, and Wald's limits."""

    value: float
    error: float
    largest: float
    statistic: float
    pvalue: float
    df: float | None

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return limits that hold zero only if the test accepts it."""
        critical, size = critical_value(alpha, self.df), abs(self.value)
        near, far = size - critical * self.error, size + critical * self.error
        if (near > 0) != (self.pvalue < alpha):
            near = size * (1 - critical / abs(self.statistic))
        ends = np.clip([near, far], -self.largest, self.largest)
        low, high = np.sort(ends * np.copysign(1, self.value)).tolist()
        return low, high


class SummedAnalysis(CurveAnalysis):
    """An analysis whose tests are all Wald's."""

    regression: SummedRegression
    covariance: SummedCovariance

    @property
    def use_t(self) -> bool:
        """Whether tests use the t and F distributions, as clusters do by default."""
        clustered = self.given_use_t is None and self.covariance.clusters is not None
        return clustered or super().use_t

    def covariance_of(self, cov_type: Any, keywords: Mapping[str, Any]) -> Any:
        """Return another covariance of the same fit."""
        asked = SummedCovariance.asked(self.regression.design, cov_type, keywords)
        return self.regression.covariance(asked)

    @cached_property
    def index_rows(self) -> dict[int, Any]:
        """No rows, since score tests would need refits."""
        return {}

    @property
    def _own_tests(self) -> dict[int, RowTest]:
        regression, df, rows = self.regression, self.df(), dict[int, RowTest]()
        for axis in regression.fitted.coordinates.indices * regression.has_errors:
            for j in range(axis.rows.start, axis.rows.stop):
                if np.isfinite(error := self.standard_errors[j]):
                    row = np.eye(1, len(regression.names), j)
                    value = regression.values[j]
                    own = np.sqrt(self.linearised(row, np.zeros(1))[1][0])
                    test = Estimates([""], regression.values[[j]], own, df)
                    found = test.statistics.item(), test.pvalues.item()
                    rows[j] = WaldRow(value, error, axis.largest, *found, df)
        return rows

    @property
    def index_note(self) -> str | None:
        """What the summary says of the index's tests."""
        if not self.regression.fitted.coordinates.indices:
            return None
        letter = "z" if self.df() is None else "t"
        return (
            f"The index's {letter} and p-values are Wald's for the column's slope, as "
            f"in t_test(). They are free of units, so {letter} is not coef / std err."
        )

    @cached_property
    def _resting(self) -> few_clusters.Resting:
        """Find the linear columns whose scores, or whose others', one cluster holds."""
        regression, meat = self.regression, self.covariance.meat
        maps, model = regression.fitted.coordinates, regression.fitted.penalised.model
        lone, totals = np.zeros(len(regression.names), bool), regression.totals
        own = slice(model.n_turns, model.n_turns + model.n_linear + 1)
        centres = maps.centre[maps.columns[maps.n_index :]]
        for origin in (0, 1) if self.covariance.clusters else ():
            mix = np.vstack([np.linalg.inv(maps.linear_map), centres - origin])
            together, alone = (
                (x[own, own] @ mix * mix).sum(0) for x in (meat, totals.meat)
            )
            left = np.abs(together - (totals.gram[-1, own] @ mix) ** 2)
            lone[maps.n_index :] |= left < _ROUNDING * alone
        treated = lone.copy()
        for term in regression.design.coefficient_terms:
            if len(term.columns) >= self.covariance.n_clusters - 1:
                treated[list(term.columns)] = False  # it has a dummy for each
        return few_clusters.Resting(
            lone, np.array(regression.names)[treated].tolist(), {}
        )

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield all warnings about the fit."""
        yield from super().warnings()
        if (covariance := self.covariance).clusters is not None:
            yield from few_clusters.about_count(
                covariance, covariance.worth, "Standard errors may well be too small."
            )

    @cached_property
    def _index_warnings(self) -> list[exceptions.PlsimWarning]:
        if not (regression := self.regression).has_errors:
            return []
        given = regression.design, regression.fitted, self.covariance, regression.errors
        return list(identification.about_indices(*given, self.free_cov))

    @cached_property
    def _bandwidth_warnings(self) -> list[exceptions.PlsimWarning]:
        return []
