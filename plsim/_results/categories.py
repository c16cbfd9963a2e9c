"""The probabilities of ordered categories, for single rows and for averages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.estimates import critical_value
from plsim._inference.margins import Population
from plsim._likelihoods.latent import ENDLESS, Law
from plsim._likelihoods.ordered import with_ends
from plsim._results.prediction import predictors
from plsim._typing import Array


@dataclass(frozen=True)
class Probability:
    """The `Quantity` that is the chance of the categories ``first`` to ``last``."""

    law: Law
    thresholds: Array
    first: int
    last: int

    def value(self, predictor: Array) -> Array:
        """Return the chance itself."""
        return np.exp(self.law.log_chance(*self._ends(predictor)))

    def derivatives(
        self, predictor: Array, rows: Population
    ) -> tuple[Array, Array, Array]:
        """Return its value, and two derivatives in the predictor."""
        (low, low_slope), (high, high_slope) = self._densities(predictor)
        return self.value(predictor), low - high, high_slope - low_slope

    def by_nuisance(
        self, predictor: Array, rows: Population, by_value: Array, by_first: Array
    ) -> Array:
        """Return the derivative of weighted values and slopes in the thresholds."""
        low, high = (
            by_value @ density - by_first @ slope
            for density, slope in self._densities(predictor)
        )
        sums = np.zeros(len(self.thresholds) + 2)
        sums[self._edges] = -low, high
        return sums[1:-1]

    def limits(self, mean: Array, margin: Array) -> tuple[Array, Array]:
        """Return ``mean -+ margin``, taken on the probit or logit scale."""
        law = self.law
        centre = law.quantile(np.log(np.clip(mean, 1e-300, 1 - 1e-15)))
        return _limits(law, centre, margin / np.exp(law.log_density(centre)))

    def linked(
        self, predictor: Array, errors: Array, among: Array, between: Array
    ) -> tuple[Array, Array]:
        """Return each row's chance on the probit or logit scale, and its variance.

        ``errors`` are those of the predictor. The thresholds have the covariance
        ``among`` themselves, and ``between`` them and the predictor.
        """
        law, (low, high) = self.law, self._ends(predictor)
        inside = law.log_chance(low, high)
        outside = np.logaddexp(law.log_cdf(low), law.log_cdf(-high))
        centre = law.quantile(np.minimum(inside, outside)) * np.sign(outside - inside)
        density = law.log_density(centre)
        rates = np.exp([law.log_density(x) - density for x in (low, high)]).T * [-1, 1]
        own, total = np.pad(among, 1)[np.ix_(self._edges, self._edges)], rates.sum(1)
        shared = np.pad(between, ((0, 0), (1, 1)))[:, self._edges]
        of_thresholds = ((rates @ own - 2 * total[:, None] * shared) * rates).sum(
            axis=1
        )
        return centre, of_thresholds + (total * errors) ** 2

    @property
    def _edges(self) -> list[int]:
        return [self.first, self.last + 1]

    def _ends(self, predictor: Array) -> list[Array]:
        return [edge - predictor for edge in with_ends(self.thresholds)[self._edges]]

    def _densities(self, predictor: Array) -> list[tuple[Array, Array]]:
        """Return the density at each end, with its derivative."""
        ends = self._ends(predictor)
        densities = (np.exp(self.law.log_density(x)) for x in ends)
        return [
            (f, f * self.law.slope(x)) for f, x in zip(densities, ends, strict=True)
        ]


def _limits(law: Law, centre: Array, margin: Array) -> tuple[Array, Array]:
    margin = np.minimum(margin, ENDLESS)
    return np.exp(law.log_cdf(centre - margin)), np.exp(law.log_cdf(centre + margin))


class CategoryPrediction:
    """The result of ``get_prediction`` for an ordered response.

    Attributes
    ----------
    predicted, se : ndarray
        The probabilities and their standard errors, with a column for each category.
        ``predicted_mean`` and ``se_mean`` are other names for them.
    row_labels : Index
        The labels of the rows.
    categories : list
        The labels of the columns.
    """

    def __init__(
        self,
        law: Law,
        centre: Array,
        error: Array,
        df: float | None,
        row_labels: pd.Index,
        categories: Sequence[Any],
    ) -> None:
        self._law, self._centre, self._error, self._df = law, centre, error, df
        self.row_labels, self.categories = row_labels, list(categories)
        self.predicted = self.predicted_mean = np.exp(law.log_cdf(centre))
        density = np.where(np.isinf(error), 1.0, np.exp(law.log_density(centre)))
        self.se = self.se_mean = density * error

    def conf_int(self, *, alpha: float = 0.05) -> Array:
        """Return limits, which are taken on the probit or logit scale.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        ndarray
            Its axes are the rows, the categories, and the lower and upper limit.
        """
        margin = critical_value(alpha, self._df) * self._error
        return np.stack(_limits(self._law, self._centre, margin), axis=-1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return probabilities, errors and limits, with statsmodels' column names.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``, each with a
            column for each category. ``.stack()`` gives a long table.
        """
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        limits = np.moveaxis(self.conf_int(alpha=alpha), -1, 0)
        frames = [
            pd.DataFrame(values, self.row_labels, self.categories)
            for values in (self.predicted, self.se, *limits)
        ]
        return pd.concat(frames, axis=1, keys=names, names=[None, "category"])

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def predict_categories(
    analysis: CurveAnalysis,
    data: Any,
    env: Mapping[str, Any],
    offset: Any,
    chances: Mapping[Any, Probability],
) -> CategoryPrediction:
    """Return some probabilities of each row, with their errors."""
    placed, errors = predictors(analysis, data, env, {"offset": offset})
    first, uncertainty = next(iter(chances.values())), analysis.uncertainty
    each, known = np.eye(len(first.thresholds)), np.isfinite(errors)
    covariances = uncertainty.with_predictors(each, placed.exog, placed.groups)
    centres, sizes = np.empty((2, len(placed.complete), len(chances)))
    for k, chance in enumerate(chances.values()):
        centre, variance = chance.linked(
            placed.predictor, np.where(known, errors, 0), *covariances
        )
        centres[:, k] = placed.spread(centre)
        sizes[:, k] = placed.spread(np.where(known, uncertainty.root(variance), errors))
    return CategoryPrediction(
        first.law, centres, sizes, analysis.df(), placed.rows.labels, list(chances)
    )
