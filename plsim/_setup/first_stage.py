"""The first stage, and the design that has its residuals as controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from plsim._arrays import independent_columns, inverse_root, solve_ridged
from plsim._curves import CurveTerm
from plsim._inputs import Design, Rows, number_terms
from plsim._inputs.formulas.algebra import term_name
from plsim._linear.absorbed import Absorbed
from plsim._linear.controls import Controls, Excluded, StageRows
from plsim._linear.coordinates import Coordinates
from plsim._linear.least_squares import WithinLeastSquares, least_squares
from plsim._linear.spread import Spread
from plsim._typing import Array, IntArray

_COLLINEAR = 1e-11  # an eigenvalue of correlations


class Regressor(NamedTuple):
    """A product of the design's columns, perhaps with the dummy of a curve's group."""

    columns: tuple[int, ...]
    curve: CurveTerm | None = None
    group: int = 0

    def values(self, rows: Design | Rows) -> Array:
        """Return the product in each row."""
        values = rows.exog[:, self.columns].prod(axis=1)
        if self.curve is not None:
            values *= self.curve.own_groups(rows.groups) == self.group
        return values

    def name(self, names: Sequence[str]) -> str:
        """Return the name that patsy would give it."""
        dummy = (
            [f"{self.curve.by}[T.{self.curve.levels[self.group]}]"]
            if self.curve
            else []
        )
        return ":".join([*dummy, *(names[j] for j in self.columns)])


@dataclass(frozen=True, kw_only=True)
class ControlledRows(Rows):
    """New rows with their controls, and with what the first ``stage`` saw of them."""

    stage: StageRows


class FirstStage:
    """The weighted regressions of the endogenous columns on all exogenous ones.

    Every one of them has all the instruments, as in two-stage least squares. ``used``
    lists the columns on the right, of which the last
    ``n_excluded`` are the excluded instruments.
    """

    def __init__(self, source: Design, absorbed: Absorbed | None) -> None:
        assert source.instruments is not None
        self.source, self.roles, self._absorbed = source, source.instruments, absorbed
        roles, columns = self.roles, {t.name: list(t.columns) for t in source.terms}
        for name in roles.endogenous:
            if len(columns[name]) > 1 or source.names[columns[name][0]] != name:
                raise ValueError(
                    f"The endogenous {name} must be one column of numbers. A control "
                    "function needs a continuous variable."
                )
        self._left = [columns[name][0] for name in roles.endogenous]
        excluded = [j for name in roles.excluded for j in columns[name]]
        if len(excluded) < len(self._left):
            raise ValueError(
                f"There are too few instruments: {len(excluded)} for {len(self._left)} "
                "endogenous variables. Give at least as many excluded instruments."
            )
        others = columns.keys() - {*roles.dependent, *roles.excluded}
        exogenous = {j for name in others for j in columns[name]}
        self.n_excluded = len(excluded)
        self.used: list[Regressor] = [
            Regressor((j,))
            for j in [
                *sorted(exogenous.intersection(source.additive_columns)),
                *excluded,
            ]
        ]
        self.used[-len(excluded) : -len(excluded)] = self._of_curves(exogenous)
        self._kept = sorted(
            j for k, x in columns.items() if k not in roles.added for j in x
        )
        self._place = (
            source.n_index
            if roles.control == "index"
            else sum(j < source.n_index + source.n_linear for j in self._kept)
        )
        self._fit()

    def _of_curves(self, exogenous: set[int]) -> list[Regressor]:
        """Return the exogenous columns that modifiers and groups add to a line.

        The groups of an index share its direction, so they add no columns of slopes.
        """
        source, new = self.source, []
        for curve in () if source.is_single_index else source.curves:
            modifier = () if curve.modifier is None else (curve.modifier,)
            slopes = [(*modifier, j) for j in curve.columns]
            new += [Regressor(own) for own in [modifier, *slopes]]
            grouped = [modifier, *slopes[: len(slopes) == 1]]
            new += [
                Regressor(own, curve, g)
                for own in grouped
                for g in range(1, curve.n_groups)
            ]
        own = self.used[: -self.n_excluded]
        new = [
            x
            for x in new
            if exogenous.issuperset(x.columns) and x not in [*own, Regressor(())]
        ]
        if not new:
            return []
        columns = _values(own + new, source)
        columns = (columns - columns.mean(axis=0)) / (np.ptp(columns, axis=0) + 1e-300)
        columns = np.ascontiguousarray(columns)
        columns = least_squares(columns, None, self._absorbed, source.weights).centred()
        columns[:, columns.std(axis=0) < 1e-7] = 0
        return list(compress(new, independent_columns(columns)[len(own) :]))

    @property
    def right_names(self) -> list[str]:
        """The names of the columns on the right."""
        return [regressor.name(self.source.names) for regressor in self.used]

    def _fit(self) -> None:
        source, weights = self.source, self.source.weights
        right = _values(self.used, source)
        low, high = right.min(axis=0), right.max(axis=0)
        for j in np.flatnonzero(low == high):
            raise ValueError(
                f"The column {self.right_names[j]} is constant. Remove it."
            )
        spread = Spread.of(right, weights, low, high)
        self._centre = spread.centre
        self.map = inverse_root(spread.correlation) / spread.deviation[:, None]
        self.instruments = (right - spread.centre) @ self.map
        self.regression = regression = least_squares(
            self.instruments, source.intercept_groups, self._absorbed, weights
        )
        strengths = np.linalg.eigvalsh(regression.gram / weights.sum())
        if min(strengths[0], np.linalg.eigvalsh(spread.correlation)[0]) < _COLLINEAR:
            raise ValueError(
                f"The instruments {', '.join(self.roles.excluded)} are collinear with "
                "each other, or with the model's other terms or fixed effects. An "
                "instrument needs variation of its own."
            )
        self.responses = np.ascontiguousarray(source.exog[:, self._left])
        fits = zip(*map(regression.fit, self.responses.T.copy()), strict=True)
        self.slopes, fitted = map(np.column_stack, fits)
        self.residuals = np.ascontiguousarray(self.responses - fitted)
        exact = self.residuals.std(axis=0) < 1e-7 * self.responses.std(axis=0)
        if exact.any():
            raise ValueError(
                f"The first stage fits {self.roles.endogenous[exact.argmax()]} "
                "exactly, so there is no residual to control for. Leave it out of "
                "first_stage."
            )
        self._intercepts = fitted - self.instruments @ self.slopes
        # If exper = age - educ and age is an instrument, one residual repeats another.
        self._controlled = np.flatnonzero(independent_columns(self.residuals))

    @property
    def names(self) -> list[str]:
        """The names of the controls."""
        names = [self.roles.endogenous[s] for s in self._controlled]
        return [f"resid({name})" for name in names]

    @property
    def columns(self) -> slice:
        """The places of the controls in the model's design."""
        return slice(self._place, self._place + len(self._controlled))

    def terms_made_of(self, name: str) -> list[str]:
        """Return the terms that use an endogenous variable, and have no first stage."""
        encoder = self.source.formula_encoder
        uses = {
            term_name(term): {x for code in term for x in encoder.factors[code].numeric}
            for term in encoder.formula.terms
        }
        return [
            term
            for term in self.roles.dependent
            if uses[term] >= uses[name] and term not in self.roles.endogenous
        ]

    def design(self) -> Design:
        """Return the model's own design, with the controls."""
        source, place = self.source, self._place
        own = source.with_terms({t.name for t in source.terms} - set(self.roles.added))
        terms = [(t.name, len(t.columns), t.categorical) for t in own.terms]
        before = sum(t.columns[0] < place for t in own.terms)
        terms[before:before] = [(name, 1, False) for name in self.names]
        return replace(
            own,
            exog=self._inserted(source.exog, self.residuals),
            n_index=own.n_index + len(self.names) * (self.roles.control == "index"),
            names=(*own.names[:place], *self.names, *own.names[place:]),
            terms=number_terms(terms),
            formula=source.formula,
            instruments=None,
            first_stage=self,
        )

    def with_controls(self, rows: Rows) -> Rows:
        """Put the controls of new rows in the place of their instruments."""
        whitened = (_values(self.used, rows) - self._centre) @ self.map
        stage = self._placed(whitened, rows.groups, rows.levels, rows.multipliers)
        if isinstance(self.regression, WithinLeastSquares):
            table = self.regression.effects(np.ascontiguousarray(self._intercepts))
        else:
            firsts = np.unique(self.fitted_rows.levels.levels, return_index=True)[1]
            table = self._intercepts[firsts]
        residuals = rows.exog[:, self._left] - whitened @ self.slopes
        exog = self._inserted(rows.exog, residuals - stage.effects(table))
        return ControlledRows(**vars(replace(rows, exog=exog)), stage=stage)

    @property
    def fitted_rows(self) -> StageRows:
        """The rows of the fit."""
        source = self.source
        effects = source.effect_codes, source.effect_multipliers
        return self._placed(self.instruments, source.groups, *effects)

    def _placed(
        self,
        instruments: Array,
        groups: IntArray | None,
        codes: IntArray | None,
        variables: Array | None,
    ) -> StageRows:
        groups = None if groups is None else np.maximum(groups, 0)
        if self._absorbed is not None and codes is not None:
            return StageRows(
                instruments, self._absorbed.at(codes.clip(0), groups, variables)
            )
        if groups is None or self.source.intercept_groups is None:
            groups = np.zeros(len(instruments), np.intp)
        return StageRows(
            instruments, Absorbed.of(groups[:, None], [self.source.n_groups], None)
        )

    def controls(self, maps: Coordinates) -> Controls:
        """Return the controls as an estimator sees them."""
        loadings = maps.matrix[self.columns]
        parts = self.source.intercept_groups, self._absorbed, self.regression.weights
        residuals = self.residuals.take(self._controlled, axis=1)
        return Controls(self.instruments, *parts, residuals, loadings)

    def influence(self) -> Array:
        """Return the rows' influence on the slopes of the user's columns."""
        regression = self.regression
        centred = regression.centred() * regression.weights[:, None]
        return centred @ np.linalg.solve(regression.gram, self.map.T)

    def excluded_part(self) -> Array:
        """Return what the excluded instruments add to the fitted values."""
        weighted = self.influence()[:, -self.n_excluded :] @ self._excluded_sums
        return weighted / self.regression.weights[:, None]

    def excluded(self) -> Excluded:
        """Return the excluded instruments as their tests see them."""
        slopes = self.map[-self.n_excluded :]
        return Excluded(slopes, self.excluded_part(), self.residuals)

    @property
    def _excluded_sums(self) -> Array:
        """The products of the responses with the instruments, net of other columns."""
        q = self.n_excluded
        bread = self.map @ np.linalg.solve(self.regression.gram, self.map.T)
        return np.linalg.solve(bread[-q:, -q:], (self.map @ self.slopes)[-q:])

    def own_part(self, stage: int) -> Array:
        """Return weights that take from one endogenous column what the others explain.

        What the instruments fit of that mixture decides whether they can tell this
        column from the others (Sanderson and Windmeijer 2016).
        """
        gram = (self.map @ self.slopes)[-self.n_excluded :].T @ self._excluded_sums
        others, mixture = np.arange(len(gram)) != stage, np.ones(len(gram))
        mixture[others] = -solve_ridged(
            gram[np.ix_(others, others)], gram[others, stage]
        )
        return mixture

    def _inserted(self, exog: Array, residuals: Array) -> Array:
        before, after = self._kept[: self._place], self._kept[self._place :]
        return np.asfortranarray(
            np.hstack([exog[:, before], residuals[:, self._controlled], exog[:, after]])
        )


def _values(regressors: list[Regressor], rows: Design | Rows) -> Array:
    return np.array([regressor.values(rows) for regressor in regressors]).T
