"""Rows whose variables can be set to other values, through every term."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.design.coding import Coding, nonzero_columns
from plsim._inputs.design.design import Design
from plsim._inputs.design.encoders import ArrayEncoder, Rows, new_column
from plsim._inputs.design.terms import Term
from plsim._inputs.formulas.algebra import Product, term_name
from plsim._inputs.formulas.evaluation import evaluate
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.reading.columns import Column, as_numbers, length_of, read_column
from plsim._inputs.reading.levels import codes_for, plain_level
from plsim._inputs.reading.row_selection import RowSelection
from plsim._inputs.reading.tables import DataTable
from plsim._inputs.reading.text import listing
from plsim._inputs.reading.weights_offsets import (
    given_offset,
    may_vary,
    missing_weights,
    total_offset,
    total_weights,
)
from plsim._options import suggestion
from plsim._typing import Array, IntArray

Values = Mapping[str, Column]  # a column of one row stands for all rows
_OFFSETS = ("offset", "exposure")


class NoRowsError(ValueError):
    """Other data has no complete row."""

    def __str__(self) -> str:
        return "No row of data has all the inputs of the model."


class Scenario:
    """The fitted rows, or the complete rows of other data, with their variables.

    ``exog``, ``groups``, ``extras`` and ``weights`` have those rows. The variables may
    have more, which a lag needs; ``selection.kept`` then picks among them.
    ``lost_weights`` names the fit's weights that other data could not supply.
    """

    def __init__(self, design: Design, env: Mapping[str, Any]) -> None:
        stored = design.variables
        self.design, self.env, self.fitted = design, env, True
        self.encoder = design.formula_encoder
        self.exog, self.groups, self.extras = design.exog, design.groups, design.extras
        self.weights, self.selection = design.weights, design.selection
        self.levels, self.multipliers = design.effect_codes, design.effect_multipliers
        self._table, self._columns = design.table, dict(stored.columns)
        self.labels, self._kept = design.labels, None
        if stored.labels is not None:
            self.labels, self._kept = stored.labels, design.selection.kept
        self.lost_weights: list[str] = []
        self._factors: dict[str, Factor] = {}
        self._terms = {term.name: term for term in design.terms}

    def of(self, data: Any) -> Scenario:
        """Return the scenario of other data, or of the fit's own data given again."""
        design, new = self.design, copy.copy(self)
        rows, own = design.encode(data, self.env), design.selection
        if isinstance(design.encoder, ArrayEncoder):
            new._table = DataTable(data) if isinstance(data, pd.DataFrame) else None
        else:
            new._table = DataTable(data)
        new._columns = {}
        if are_fitted(rows, design):
            subset = slice(None) if own.subset is None else own.subset
            new.labels, new._kept = rows.labels[subset], own.kept
            return new
        for name in (design.extras.keys() & _OFFSETS) - rows.extras.keys():
            source = design.offset_columns.get(name)
            raise ValueError(
                f"The model has an {name}, so data needs its column {source!r}."
                if source
                else f"The model's {name} was an array, so other data has none. Give "
                "it to the model as the name of a column."
            )
        trials = new._trials()
        new.lost_weights = missing_weights(design.extras, rows.extras)
        if trials is None and design.trials is not None and may_vary(design.trials):
            new.lost_weights.append("trials")
        weights = total_weights(
            {k: np.nan_to_num(x) for k, x in rows.extras.items()},
            trials,
            len(rows.exog),
        )
        offset = total_offset(rows.extras)
        total = rows.exog.sum(axis=1) + (0 if offset is None else offset)
        keep = ~np.isnan(total) & (weights > 0)
        if not keep.any():
            raise NoRowsError
        new.selection = RowSelection(len(keep), rows.labels, True).keeping(keep)
        new.fitted, new.labels, new._kept = False, rows.labels, new.selection.kept
        new.exog, new.weights = np.asfortranarray(rows.exog[keep]), weights[keep]
        new.groups = None if rows.groups is None else rows.groups[keep]
        new.levels = None if rows.levels is None else rows.levels[keep]
        new.multipliers = None if rows.multipliers is None else rows.multipliers[keep]
        new.extras = {name: values[keep] for name, values in rows.extras.items()}
        return new

    @property
    def names(self) -> list[str]:
        """The variables of the terms, and of ``by``."""
        return self.encoder.variable_names

    def check_name(self, name: Any) -> str:
        """Return the name of a variable, or of the column of an offset."""
        known = [*self.names, *self._offset_columns().values()]
        if isinstance(name, str) and name in known:
            return name
        if any(name in [*x.numeric] for x in self.encoder.absorbed.values()):
            raise ValueError(
                f"{name} is only in absorb(), so it has no effect of its own. For the "
                f"effects of other variables at each level, pass by={name!r}."
            )
        hint = suggestion(name, known)
        if name in self.design.names or name in self._terms:
            hint = " It is a term: name the column of the data behind it."
        raise ValueError(
            f"{name!r} is no variable on the right of the formula.{hint} The variables "
            f"are {listing(known, 12)}."
        )

    def factor(self, code: str) -> Factor:
        """Return a factor, ready to run."""
        if code not in self._factors:
            self._factors[code] = self.encoder.factors[code].compiled(self.env)
        return self._factors[code]

    def codes_using(self, names: Collection[str]) -> list[str]:
        """Return the factors that use any of some variables."""
        factors = self.encoder.factors.items()
        return [code for code, f in factors if not f.numeric.keys().isdisjoint(names)]

    def only_groups(self, name: str) -> bool:
        """Say whether a variable is used only as ``id`` is in ``x.groupby(id)``."""
        factors = map(self.factor, self.codes_using([name]))
        return all(
            ".groupby(" in f.code and f.expression and name in f.expression.as_text
            for f in factors
        )

    def terms_using(
        self, names: Collection[str]
    ) -> Iterator[tuple[Product, Coding, Term]]:
        """Yield the terms that use any of some variables."""
        codes, encoder = set(self.codes_using(names)), self.encoder
        for product, coding in zip(encoder.formula.terms, encoder.codings, strict=True):
            if not codes.isdisjoint(product):
                yield product, coding, self._terms[term_name(product)]

    def derived_terms(self) -> list[str]:
        """Return the terms that are more than one variable, or its levels."""
        encoder = self.encoder
        return [
            term_name(term)
            for term in encoder.formula.terms
            for factor in [encoder.factors[term[0]]]
            if len(term) > 1
            or not (
                factor.bare or (term[0] in encoder.levels and len(factor.numeric) == 1)
            )
            or len(self.codes_using(factor.numeric)) > 1
        ]

    def column(self, name: str) -> Column:
        """Return a variable, on all the rows that the formula sees."""
        if name not in self._columns:
            self._columns[name] = self._read(name)
        return self._columns[name]

    def in_use(self, name: str) -> Column:
        """Return a variable, on the rows of ``exog``."""
        return self.column(name).take(self._kept)

    def rows_in_use(self, values: Array) -> Array:
        """Pick the rows of ``exog`` from all that the formula sees."""
        return values if self._kept is None else values[self._kept]

    def rows_behind(self, run: slice) -> tuple[IntArray, IntArray]:
        """Return the rows that the formula sees for a run of ``exog``, and its own."""
        own = np.arange(run.start, run.stop) if self._kept is None else self._kept[run]
        first, last = own[0], own[-1] + 1
        if len(own) == len(self.exog):
            first, last = 0, len(self.labels)
        return np.arange(first, last), own - first

    def labels_of(self, by: Any) -> Any:
        """Return a named column, or an array, on the rows of ``exog``."""
        if isinstance(by, str) and by in self.names:
            return self.in_use(by).for_expression()
        if isinstance(by, str) and self._table is None:
            if by in self._offset_columns().values():
                return self.in_use(by).for_expression()
            if (
                absorbed := self.design.absorbed(by, self.levels, self.multipliers)
            ) is not None:
                return absorbed
            raise ValueError(
                f"These results keep only the variables of their terms, and not {by!r}."
                f"{suggestion(by, self.names)} Give by= as an array, or pass data=."
            )
        if isinstance(by, str) and self._table is not None:
            column = read_column(self._table.get(by), f"Column {by!r}")
            return column.take(self.selection.positions).for_expression()
        return self.selection.read(by, "by").for_expression()

    def values(self, given: Mapping[str, Any]) -> dict[str, Column]:
        """Read new values as ``DataFrame.assign`` does: later ones see the earlier."""
        values: dict[str, Column] = {}
        for name, value in given.items():
            self.check_name(name)
            if callable(value):
                value = value(self.frame(values))
            if length_of(value) is None:
                column = read_column(pd.Series([value]), name)
            elif len(value) == len(self.labels):
                rows = RowSelection(len(value), self.labels, self.selection.labelled)
                column = rows.read(value, name)
            else:
                column = self._on_all_rows(self.selection.read(value, name))
            if (
                column if len(column) == 1 else column.take(self._kept)
            ).missing is not None:
                raise ValueError(f"The new values of {name} must not be missing.")
            values[name] = self._like(name, column)
        return values

    def evaluated(self, code: str, values: Values) -> Column:
        """Return a factor at new values, with one row if that serves for all."""
        factor = self.factor(code)
        assert factor.expression is not None
        columns = {k: values.get(k) or self.column(k) for k in factor.numeric}
        labels, kept = self.labels, self._kept
        if max(map(len, columns.values())) == 1 and not factor.expression.whole:
            labels, kept = labels[:1], None
        for name, column in columns.items():
            if factor.numeric[name]:
                column = as_numbers(column, name)
            columns[name] = _repeated(column, len(labels))
        _, value, gaps = evaluate(factor, columns, labels, kept)
        if gaps is not None:
            raise ValueError(
                f"{factor.what} has no value where {' and '.join(factor.numeric)} "
                "would be. Keep within its domain."
            )
        return value.column()

    def term_columns(
        self, coding: Coding, term: Term, factors: Values
    ) -> dict[int, Any]:
        """Return the nonzero columns of a term, given some factors' values."""

        def numbers(code: str, how: Array | int) -> np.ndarray:
            column = factors.get(code) or self.evaluated(code, {})
            return self.encoder.numbers(code, column, how)

        return {term.columns[j]: x for j, x in nonzero_columns(coding, numbers)}

    def changes(
        self, values: Values
    ) -> tuple[dict[int, Any], tuple[int, ...], IntArray | None, Array | float]:
        """Return the nonzero new columns, all that they replace, groups and offset."""
        factors = {
            code: self.evaluated(code, values) for code in self.codes_using(values)
        }
        columns: dict[int, Any] = {}
        replaced: list[int] = []
        groups = None
        for _, coding, term in self.terms_using(values):
            columns |= self.term_columns(coding, term, factors)
            replaced += term.columns
        if factors.keys() & self.encoder.group_levels.keys():
            groups = self.encoder.groups(factors, self.groups)
        offset: Array | float = 0.0
        for kind, new in self._new_offsets(values).items():
            old = self.extras[kind]
            offset = offset + (new - old if kind == "offset" else np.log(new / old))
        return columns, tuple(replaced), groups, offset

    def assigned(self, values: Values) -> Scenario:
        """Return the scenario in which some variables have new values."""
        if not values:
            return self
        new, (columns, replaced, groups, _) = copy.copy(self), self.changes(values)
        new.exog = np.array(self.exog, order="F")
        new.exog[:, list(replaced)] = 0
        for j, column in columns.items():
            new.exog[:, j] = column
        new.groups = self.groups if groups is None else groups
        new.extras = self.extras | self._new_offsets(values)
        full = {k: _repeated(x, len(self.labels)) for k, x in values.items()}
        new._columns = self._columns | full
        return new

    def _offset_columns(self) -> dict[str, str]:
        return {k: x for k, x in self.design.offset_columns.items() if k in _OFFSETS}

    def _new_offsets(self, values: Values) -> dict[str, Array]:
        rows = RowSelection(len(self.exog), self.selection.labels, False)
        return {
            kind: given_offset(
                kind,
                _repeated(values[name], len(self.labels)).take(self._kept).floats(),
                rows,
            )
            for kind, name in self._offset_columns().items()
            if name in values
        }

    def _read(self, name: str) -> Column:
        """Read a variable back from the design, or else from the table."""
        encoder = self.encoder
        codes = self.codes_using([name])
        bare = [code for code in codes if encoder.factors[code].bare]
        own_table = self._table is not None and self._table is not self.design.table
        plain = [c for c in bare if c in self._terms and c not in encoder.levels]
        if own_table and codes and (self._kept is not None or not plain):
            assert self._table is not None
            numeric = all(encoder.factors[code].numeric[name] for code in codes)
            if not isinstance(self.design.encoder, ArrayEncoder):
                column = new_column(self._table, name, numeric=numeric)
                return column.take(self.selection.subset)
        for code in plain:
            first, *others = columns = list(self._terms[code].columns)
            values = self.exog[:, columns if others else first]
            return self._on_all_rows(Column("number", values))
        for kind, source in self._offset_columns().items():
            if source == name:
                return self._on_all_rows(Column("number", self.extras[kind]))
        for code in [*bare, f"C({name})"]:
            if (found := self._decoded(code)) is not None:
                return self._on_all_rows(found)
        raise ValueError(
            f"These results were saved without the variable {name!r}. Pass the data "
            "that they were fitted to as data=."
        )

    def _decoded(self, code: str) -> Column | None:
        """Recover a categorical from its dummies, or from the groups of ``by``."""
        encoder, term = self.encoder, self._terms.get(code)
        if curve := next((c for c in self.design.curves if c.by == code), None):
            levels, codes = curve.levels, curve.own_groups(self.groups)
        elif term is not None and term.categorical:
            coding = encoder.codings[encoder.formula.terms.index((code,))]
            matrix = np.asarray(coding.blocks[0][0][1])
            order = np.argsort(matrix @ np.arange(1, matrix.shape[1] + 1))
            places = self.exog[:, list(term.columns)] @ np.arange(1, len(order))
            levels, codes = encoder.levels[code], order[places.astype(np.intp)]
        else:
            return None
        return read_column(pd.Series(levels), code).take(codes)

    def _on_all_rows(self, column: Column) -> Column:
        """Spread the rows in use over those that the formula sees."""
        if self._kept is None:
            return column
        rows = np.full(len(self.labels), -1)
        rows[self._kept] = np.arange(len(self._kept))
        spread = column.take(rows)
        if column.levels is not None:
            spread.values[rows < 0] = -1
        elif spread.values.dtype.kind == "f":
            spread.values[rows < 0] = np.nan
        return replace(spread, missing=rows < 0)

    def _like(self, name: str, column: Column) -> Column:
        """Give new values the type of the variable, and refuse an unknown level."""
        old = self.column(name)
        if old.kind in ("number", "boolean"):
            column = as_numbers(column, name)
            if old.kind == "boolean" and np.isin(column.values, (0, 1)).all():
                return replace(column, kind="boolean", values=column.values == 1)
            if old.kind == "number" and column.kind == "boolean":
                return Column("number", column.floats(), column.missing)
        elif old.kind == "category" or (old.kind == "text" and self.fitted):
            present = np.flatnonzero(
                np.ones(len(column), bool)
                if column.missing is None
                else ~column.missing
            )
            codes = np.full(len(column), -1)
            levels = [plain_level(level) for level in old.levels]
            codes[present] = codes_for(column.take(present), levels, name)
            return replace(old, values=codes, missing=column.missing)
        return column

    def frame(self, values: Values) -> pd.DataFrame:
        """Return the data that a function of the user's is given."""
        rows = self.selection.positions if self._kept is None else self.selection.subset
        frame = pd.DataFrame(index=self.labels)
        if self._table is not None:
            frame = self._table.as_frame(rows).set_axis(self.labels)
        for name in [*self.names, *self._offset_columns().values()]:
            if name in values or name not in frame or name in self._columns:
                with suppress(ValueError):  # an old file may lack it
                    column = values.get(name) or self.column(name)
                    frame[name] = _repeated(column, len(frame)).for_expression().array
        return frame

    def _trials(self) -> Array | None:
        """Return the trials of each row of other data, if it has their columns."""
        table, counts = self._table, self.encoder.counts
        if not counts or table is None:
            return None
        if not all(name in table for factor in counts for name in factor.numeric):
            return None
        total = np.zeros(len(table))
        for factor in counts:
            columns = {
                k: new_column(table, k, numeric=x) for k, x in factor.numeric.items()
            }
            value = evaluate(factor.compiled(self.env), columns, table.labels, None)[1]
            total += value.column().floats().reshape(len(total), -1).sum(axis=1)
        return np.nan_to_num(total)


def _repeated(column: Column, n_rows: int) -> Column:
    return column if len(column) == n_rows else column.take(np.zeros(n_rows, np.intp))


def are_fitted(rows: Rows, design: Design) -> bool:
    """Say whether some data are those of the fit."""
    own = design.selection
    if len(rows.exog) != own.n_original or not design.has_rows:
        return False
    at = slice(None) if own.positions is None else own.positions
    pairs: list[tuple[Any, Any]] = [
        (rows.exog, design.exog),
        (rows.groups, design.groups),
    ]
    pairs += [(rows.levels, design.effect_codes)]
    pairs += [(rows.multipliers, design.effect_multipliers)]
    pairs += [(values, design.extras[name]) for name, values in rows.extras.items()]
    return all(
        new is None or np.allclose(new[at], old, rtol=0, atol=1e-9 * _range(old))
        for new, old in pairs
    )


def _range(values: Array) -> Any:
    """Return each column's range, or zero if it has an infinite limit."""
    return np.ptp(values, axis=0) if np.isfinite(values).all() else 0.0
