"""All of a model's curves and indices that depends on the covariance."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from plsim import exceptions
from plsim._analysis.analysis import Analysis
from plsim._analysis.curves import CurveRegression
from plsim._analysis.estimates import Estimates, RowTest
from plsim._checks import diagnostics, identification
from plsim._checks.constraints import about_constraints
from plsim._checks.influential_rows import about_influential_rows
from plsim._checks.instrument_strength import (
    Stage,
    about_identification,
    about_instruments,
    stages,
)
from plsim._inference.binding import FeasibleRow
from plsim._inference.index_rows import IndexPaths, IndexRow
from plsim._inference.reference import Contrast, Referred
from plsim._inference.score_test import ScoreTests
from plsim._inference.uncertainty import Uncertainty
from plsim._likelihoods.nuisance import Parameters
from plsim._linear.coordinates import Axis
from plsim._setup.first_stage import FirstStage
from plsim._typing import Array


class CurveAnalysis(Analysis[CurveRegression]):
    """An analysis that reaches the index and the curve."""

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The error of the curves, and of all that follows from them."""
        self.regression.fitted.require_errors()
        return self.regression.fitted.uncertainty(
            self.covariance, self.regression.errors
        )

    @cached_property
    def score_tests(self) -> ScoreTests:
        """The score tests of any restriction."""
        regression = self.regression
        known_scale = not isinstance(regression.scale_option, str)
        return ScoreTests(
            regression.fitted,
            self.covariance,
            regression.errors,
            known_scale,
            self.df(),
        )

    @cached_property
    def index_rows(self) -> dict[int, IndexRow | FeasibleRow]:
        """The score tests and limits of the indices' free coefficients."""
        regression = self.regression
        if not regression.has_errors:
            return {}
        paths = IndexPaths(self.score_tests, self.free_cov, self.influence[0])
        return {
            j: self._index_row(paths, axis, j - axis.rows.start)
            for axis in regression.fitted.coordinates.indices
            for j in range(axis.rows.start, axis.rows.stop)
            if (regression.derivative[j].any() or self._is_alone(axis))
            and not (regression.unidentified[j] or self.untestable[j])
        }

    @property
    def index_note(self) -> str | None:
        """What the summary says of the index's tests."""
        if not self.index_rows:
            return None
        letter = "z" if self.df() is None else "t"
        return (
            f"The index's {letter}, p-values and intervals are from the score test, "
            f"which is free of units. So {letter} is not coef / std err."
        )

    def _is_alone(self, axis: Axis) -> bool:
        """Say whether signs leave one coefficient, which no small step then moves."""
        values = self.regression.values[axis.rows]
        is_signed = axis.unit_length and any(axis.term.signs)
        return is_signed and np.count_nonzero(values) == 1 < len(values)

    def _index_row(
        self, paths: IndexPaths, axis: Axis, column: int
    ) -> IndexRow | FeasibleRow:
        fitted = self.regression.fitted
        value = self.regression.values[axis.rows][column]
        sign = axis.term.signs[column] if axis.term.signs else 0
        if not (fitted.binding or sign):
            return IndexRow(paths, axis, column, value)
        centre = value
        if fitted.binding:
            centre = (axis.raw @ (theta := paths.tests.free.theta))[column]
            centre /= abs(axis.scale(theta)) * np.sign(axis.scale(fitted.theta))
        row = IndexRow(paths, axis, column, centre)
        return FeasibleRow(row, centre, value, sign, axis.largest)

    @property
    def _unnormalised(self) -> Array:
        fitted, gradient = self.regression.fitted, self.regression.derivative.copy()
        free = gradient.any(axis=1) & ~self.regression.unidentified
        for axis in fitted.coordinates.indices:
            rows = axis.raw / axis.scale(fitted.theta)
            gradient[axis.rows, : rows.shape[1]] = rows
        return gradient * free[:, None]

    @property
    def _own_tests(self) -> dict[int, RowTest]:
        return dict(self.index_rows)

    def smooth_test(self, k: int, bend_only: bool) -> Referred | None:
        """Test that a smooth is flat, or straight, if it could be otherwise."""
        df_denom = self.df()
        if self.regression.options.by_rule and self.covariance.n_independent:
            df_denom = df_denom or self.df(True)
        return self._smooth_tests(k, bend_only, df_denom)

    @cached_property
    def _smooth_tests(self) -> Callable[[int, bool, float | None], Referred | None]:
        return self.regression.fitted.smooth_tests(
            self.covariance, self.regression.errors
        )

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Each curve's degrees of freedom, and each smooth's p-value."""
        fitted, curves = self.regression.fitted, self.regression.design.curves
        tests = [
            None if c.is_index else self.smooth_test(k, False)
            for k, c in enumerate(curves)
        ]
        columns = {
            "edf": list(map(fitted.curve_edf, range(len(curves)))),
            "pvalue": [x.pvalue if x else np.nan for x in tests],
        }
        return pd.DataFrame(columns, [curve.label for curve in curves])

    @cached_property
    def ancillary(self) -> Estimates:
        """The likelihood's few other parameters, with their errors."""
        likelihood = self.regression.fitted.sample.likelihood
        names, logged = likelihood.ancillary, likelihood.ancillary_logged
        if not isinstance(nuisance := self.regression.errors.nuisance, Parameters):
            return Estimates((), np.zeros(0), np.zeros(0), None)
        errors = np.full(len(names), np.nan)
        # What runs away takes with it the mean predictor, from which thresholds count.
        is_open = likelihood.holds_level and not self.regression.has_maximum
        if self.regression.has_errors and not is_open:
            own = self.uncertainty.of_nuisance(np.eye(len(names)))
            errors = self.uncertainty.root(
                self.uncertainty.covariance(own, None).diagonal()
            )
        values = np.exp(nuisance.values) if logged else nuisance.values
        errors = errors * values if logged else errors
        return Estimates(names, values, errors, self.df(), float(logged), ratios=logged)

    def table_warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield what the tests of the index's rows have found."""
        unidentified = exceptions.FlatLinkWarning, exceptions.RivalOptimumWarning
        better = [row.score.better for row in self.index_rows.values()]
        theta = next((each for each in better if each is not None), None)
        if theta is not None and not any(
            isinstance(w, unidentified) for w in self.warnings()
        ):
            yield identification.lost_optimum(self.regression.fitted, theta)

    def linearised(self, matrix: Array, values: Array) -> tuple[Contrast, Array]:
        """Keep the normalisation out of the rows that have no scale, as ``x2 = 0``.

        They are rows for the slopes of the mean, which are ``theta`` times the size of
        the curve. So with a straight curve the test is that of OLS or the GLM.
        """
        regression, fitted = self.regression, self.regression.fitted
        effect = matrix @ regression.centres - values
        gradient = matrix @ regression.derivative
        sizes = {}
        for k, axis in enumerate(fitted.coordinates.axes):
            if (
                free := ~np.delete(matrix, axis.rows, 1).any(axis=1) & (values == 0)
            ).any():
                rows, sizes[k] = matrix[free, axis.rows] @ axis.raw, effect * free
                gradient[free, : rows.shape[1]] = rows / axis.scale(fitted.theta)
        if not sizes:
            return super().linearised(matrix, values)
        contrast = self.contrast(effect, gradient)
        for k, size in sizes.items():
            if k not in self._size_influences:
                self._size_influences[k] = fitted.size_influence(
                    k, self.covariance.robust
                )
            for total, own in zip(
                (contrast.influence, contrast.bias),
                self._size_influences[k],
                strict=True,
            ):
                total[: len(own)] += np.outer(own, size)
        cov = (
            self.covariance(contrast.influence, regression.errors)
            + contrast.bias.T @ contrast.bias
        )
        return contrast, cov

    @cached_property
    def _size_influences(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield all warnings about the fit."""
        yield from super().warnings()
        yield from self._bandwidth_warnings
        yield from self._index_warnings
        yield from about_constraints(self.regression.design, self.regression.fitted)
        yield from self._instrument_warnings

    @cached_property
    def _instrument_warnings(self) -> list[exceptions.PlsimWarning]:
        regression = self.regression
        if not isinstance(first := regression.design.first_stage, FirstStage):
            return []
        found = list(about_instruments(first, self.first_stages))
        if regression.has_errors:
            found += about_identification(
                first, regression.fitted, self.covariance, regression.errors
            )
        return found

    @cached_property
    def first_stages(self) -> list[Stage]:
        """The first stages, with their errors and tests."""
        first = self.regression.design.first_stage
        sample = self.regression.fitted.sample
        if not isinstance(first, FirstStage):
            return []
        return stages(first, self.covariance, sample.counts, sample.n_absorbed)

    @cached_property
    def _index_warnings(self) -> list[exceptions.PlsimWarning]:
        regression = self.regression
        if not regression.has_errors:
            return []
        design, fitted, cov = regression.design, regression.fitted, self.free_cov
        return [
            *about_influential_rows(design, fitted, cov),
            *identification.about_indices(
                design, fitted, self.covariance, regression.errors, cov
            ),
        ]

    @cached_property
    def _bandwidth_warnings(self) -> list[exceptions.PlsimWarning]:
        regression, covariance = self.regression, self.covariance
        replaced = covariance is not regression.fit_covariance
        if (
            replaced
            and regression.options.by_rule
            and covariance.of_sums
            and regression.has_errors
        ):
            return list(diagnostics.about_bandwidth(regression.fitted, covariance))
        return []
