"""Turning new data into rows of the design matrix, as the training data was."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.design.coding import Coding, Shape, assemble, choose_codings
from plsim._inputs.design.fixed_effects import Sets, level_columns, slope_multipliers
from plsim._inputs.formulas.algebra import Product, term_name
from plsim._inputs.formulas.evaluation import Value, drop_incomplete, evaluate
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.formula import Formula, WrittenCurve
from plsim._inputs.limits import check_size
from plsim._inputs.reading.columns import Column, as_numbers, check_finite, read_column
from plsim._inputs.reading.levels import Level, codes_for, plain_level
from plsim._inputs.reading.matrices import common_labels, read_matrix
from plsim._inputs.reading.row_selection import RowFilter
from plsim._inputs.reading.tables import DataTable, is_frame
from plsim._inputs.reading.text import listing
from plsim._inputs.reading.weights_offsets import new_offsets
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Rows:
    """New data, encoded. A row with a missing input is NaN, and its group is -1."""

    exog: Array
    groups: IntArray | None
    extras: dict[str, Array]
    labels: pd.Index
    sets: Sets = ()  # the columns of any fixed effects, on the complete rows
    levels: IntArray | None = None  # their codes, once the design has read them
    multipliers: Array | None = None  # of those effects, if some are slopes


@dataclass(frozen=True)
class FormulaEncoder:
    """The encoding of a formula, which is the same plain data live or loaded."""

    formula: Formula
    factors: dict[str, Factor]  # by code; those of the terms, and `by`
    levels: dict[str, tuple[Level, ...]]  # of the terms' categorical factors
    codings: tuple[Coding, ...]  # one for each term
    group_levels: dict[str, tuple[Level, ...]]  # of each factor that is a `by`
    offsets: dict[str, str]  # the columns that hold offset, exposure and weights
    counts: tuple[Factor, ...] = ()  # of a response of successes and failures
    absorbed: dict[str, Factor] = field(default_factory=dict)  # of the fixed effects

    @property
    def variable_names(self) -> list[str]:
        """The user's columns behind the terms and ``by``."""
        names = (name for factor in self.factors.values() for name in factor.numeric)
        return list(dict.fromkeys(names))

    def encode(
        self, data: Any, env: Mapping[str, Any], fitted: Mapping[str, Column]
    ) -> Rows:
        """Return one row for each row of ``data``, given the ``fitted`` variables."""
        table = DataTable(data)
        width = sum(coding.width for coding in self.codings)
        check_size(len(table), width, "The design for the new data")
        usable = RowFilter(table.labels)
        values = self.evaluate(table, env, fitted, usable, self.absorbed)
        offsets = new_offsets(self.offsets, table)
        rows = usable.rows
        groups = np.full(len(table), -1, dtype=np.intp) if self.group_levels else None
        multipliers = None
        if self.formula.absorbed_slopes:
            multipliers = np.ones((len(table), len(self.formula.absorb)))
        if not usable.keep.any():
            nothing = np.full((len(table), width), np.nan, order="F")
            return Rows(nothing, groups, offsets, table.labels, multipliers=multipliers)
        if multipliers is not None:
            multipliers[usable.keep] = slope_multipliers(
                self.formula, values, int(usable.keep.sum())
            )
        exog, own = self.columns(values, len(table) if rows is None else len(rows))
        if groups is not None and own is not None:
            groups[usable.keep] = own
        if rows is not None:
            complete, exog = exog, np.full((len(table), width), np.nan, order="F")
            exog[rows] = complete
        sets = level_columns(self.formula, values)
        return Rows(exog, groups, offsets, table.labels, sets, multipliers=multipliers)

    def columns(
        self, values: Mapping[str, Value], n_rows: int
    ) -> tuple[Array, IntArray | None]:
        """Return the design matrix and any groups, given the factors' values."""
        by = {code: values[code].column() for code in self.group_levels}
        groups = self.groups(by) if by else None
        widths = {
            code: how
            for coding in self.codings
            for block in coding.blocks
            for code, how in block
        }
        exog = assemble(
            self.codings,
            n_rows,
            lambda code: self.numbers(code, values[code].column(), widths[code]),
        )
        return exog, groups

    @property
    def strides(self) -> dict[str, int]:
        """The place value of each ``by`` in the numbers of the groups."""
        sizes = accumulate(map(len, self.group_levels.values()), mul, initial=1)
        return dict(zip(self.group_levels, sizes, strict=False))

    def groups(self, columns: Mapping[str, Column], groups: Any = 0) -> IntArray:
        """Return the rows' groups, after giving some ``by`` factors new values."""
        for by, stride in self.strides.items():
            if by in columns:
                codes = codes_for(
                    columns[by], levels := self.group_levels[by], self.factors[by].what
                )
                groups = groups + stride * (codes - groups // stride % len(levels))
        return groups

    def with_terms(self, names: Collection[str]) -> "FormulaEncoder":
        """Return the encoder of the named terms only."""
        formula = self.formula.with_terms(names)
        used = {*formula.by, *(code for term in formula.terms for code in term)}
        pairs = zip(self.formula.terms, self.codings, strict=True)
        return replace(
            self,
            formula=formula,
            factors={code: kept for code, kept in self.factors.items() if code in used},
            levels={code: kept for code, kept in self.levels.items() if code in used},
            codings=tuple(coding for term, coding in pairs if term_name(term) in names),
        )

    def supporting_terms(self) -> set[str]:
        """Return the terms that others need beside them, to keep their meaning."""
        terms = self.formula.terms
        return {
            term_name(term)
            for term in terms
            if any(set(term) < set(other) for other in terms) or self._recodes(term)
        }

    def _recodes(self, term: Product) -> bool:
        """Say whether others are coded against ``term``, as in ``g:x + h:x``."""
        if len(term) == 1 or self.levels.keys().isdisjoint(term):
            return False
        shapes = {code: Shape(levels=self.levels.get(code)) for code in self.factors}
        others = set(map(term_name, self.formula.terms)) - {term_name(term)}
        _, before = choose_codings(self.formula, shapes, 0)
        _, after = choose_codings(self.formula.with_terms(others), shapes, 0)
        return not set(after) <= set(before)

    def evaluate(
        self,
        table: DataTable,
        env: Mapping[str, Any],
        fitted: Mapping[str, Column],
        usable: RowFilter,
        others: Mapping[str, Factor],
    ) -> dict[str, Value]:
        """Evaluate the factors and some ``others``, and drop the rows that lack any."""
        factors = [f.compiled(env) for f in {**self.factors, **others}.values()]
        read: dict[tuple[str, bool], Column] = {}
        for factor in factors:
            for name, numeric in factor.numeric.items():
                if (name, numeric) not in read:
                    read[name, numeric] = new_column(table, name, numeric=numeric)
        inputs = {
            factor.code: {name: read[name, was] for name, was in factor.numeric.items()}
            for factor in factors
        }
        for factor in factors:
            for name in () if factor.bare else factor.numeric.keys() & fitted.keys():
                own = inputs[factor.code]
                own[name] = _as_fitted(own[name], fitted[name], factor)
        drop_incomplete(factors, inputs, usable)
        values: dict[str, Value] = {}
        settled = False
        while not settled and usable.keep.any():
            rows, settled = usable.rows, True
            for factor in factors:
                _, values[factor.code], gaps = evaluate(
                    factor, inputs[factor.code], usable.labels, rows
                )
                usable.drop_missing(gaps, factor.what)
                settled &= gaps is None
        return values

    def numbers(self, code: str, column: Column, how: Array | int) -> np.ndarray:
        """Return a factor's checked numbers, or the codes of its levels."""
        what = self.factors[code].what
        if not isinstance(how, int):
            return codes_for(column, self.levels[code], what)
        column = as_numbers(column, what)
        check_finite(column, what)
        if column.width != how:
            raise ValueError(
                f"{what} has {column.width} columns, but it had {how} in the fit."
            )
        return column.values


def _as_fitted(column: Column, fitted: Column, factor: Factor) -> Column:
    """Give a categorical the fit's categories, on which its codes and order depend."""
    if fitted.kind != "category" or column.width > 1:
        return column
    present = np.flatnonzero(
        np.ones(len(column)) if column.missing is None else ~column.missing
    )
    codes, levels = np.full(len(column), -1), list(map(plain_level, fitted.levels))
    try:
        codes[present] = codes_for(column.take(present), levels, factor.what)
    except ValueError:
        if "codes" in factor.code:
            raise
        return column  # the term may well have a value for a new level
    return replace(fitted, values=codes, missing=column.missing)


def new_column(table: DataTable, name: str, *, numeric: bool) -> Column:
    """Read a column of new data, as numbers if it held those in the fit."""
    what = f"Column {name!r}"
    column = read_column(table.get(name), what)
    if not numeric:
        return column
    column = as_numbers(column, what, "It held numbers in the fit.")
    return read_column(column.floats(), what) if column.kind == "boolean" else column


@dataclass(frozen=True)
class ArrayEncoder:
    """The encoding of a model built from arrays, where each column is a term."""

    names: tuple[str, ...]
    n_index: int
    named: bool  # whether the user's columns had names, rather than ours

    @property
    def variable_names(self) -> list[str]:
        """The user's columns."""
        return list(self.names)

    def as_formula(self) -> FormulaEncoder:
        """Return the encoder of the formula that adds up these columns."""
        terms = tuple((name,) for name in self.names)
        formula = Formula(
            (), (WrittenCurve(terms[: self.n_index]),), terms[self.n_index :]
        )
        factors = {
            name: Factor(f"Q({name!r})", {name: True}).compiled({})
            for name in self.names
        }
        codings = tuple(Coding((((name, 1),),)) for name in self.names)
        return FormulaEncoder(formula, factors, {}, codings, {}, {})

    def encode(self, data: Any, env: Mapping[str, Any], fitted: Any = None) -> Rows:
        """Return one row for each row of a frame, a matrix, or a pair of matrices."""
        index, linear = self.names[: self.n_index], self.names[self.n_index :]
        if _is_pair(data):
            given = {"exog_index": (data[0], index), "exog_linear": (data[1], linear)}
        else:
            given = {"data": (data, self.names)}
        columns, indexes, lengths = [], {}, {}
        for argument, (values, names) in given.items():
            part, own_labels = self._read(values, names, argument)
            if part:
                columns += part
                indexes[argument], lengths[argument] = own_labels, len(part[0])
        labels, _ = common_labels(indexes, lengths)
        check_size(len(labels), len(columns), "The design for the new data")
        exog = np.empty((len(labels), len(columns)), order="F")
        usable = RowFilter(labels)
        for name, column, out in zip(self.names, columns, exog.T, strict=True):
            check_finite(column, f"Column {name!r}")
            usable.drop_missing(column.missing, name)
            out[:] = column.values
        exog[~usable.keep] = np.nan
        return Rows(exog, None, {}, labels)

    def with_terms(self, names: Collection[str]) -> "ArrayEncoder":
        """Return the encoder of the named columns only."""
        return replace(
            self,
            names=tuple(name for name in self.names if name in names),
            n_index=sum(name in names for name in self.names[: self.n_index]),
        )

    def supporting_terms(self) -> set[str]:
        """Return the terms that others need beside them: none, among plain columns."""
        return set()

    def _read(
        self, values: Any, names: tuple[str, ...], argument: str
    ) -> tuple[list[Column], Any]:
        """Return the columns ``names`` of ``values``, and its row labels or None."""
        if values is None and not names:
            return [], None
        one_row = isinstance(values, pd.Series) and any(
            name in values.index for name in names
        )
        if one_row or is_frame(values):
            table = DataTable(values, argument)
            if self.named or any(name in table for name in names):
                columns = [new_column(table, name, numeric=True) for name in names]
                return columns, table.labels if table.labelled else None
        elif np.isscalar(values) or (len(names) > 1 and np.ndim(values) == 1):
            values = np.array(values, dtype=object).reshape(1, -1)
        matrix = None if values is None else read_matrix(values, argument)
        if matrix is None or len(matrix.columns) != len(names):
            raise ValueError(
                f"{argument} has {len(matrix.columns) if matrix else 0} columns, but "
                f"the model needs {len(names)}: {listing(names, 12) or 'none'}."
            )
        columns = [as_numbers(column, argument) for column in matrix.columns]
        return columns, matrix.labels


def _is_pair(data: Any) -> bool:
    """Tell (exog_index, exog_linear) from a row of two numbers."""
    return isinstance(data, tuple) and len(data) == 2 and not np.isscalar(data[0])
