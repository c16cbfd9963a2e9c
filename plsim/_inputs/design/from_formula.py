"""Building a design from a formula and a frame."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.design.cautions import (
    Caution,
    about_bits,
    about_levels,
    about_subset,
    about_tensor,
)
from plsim._inputs.design.coding import Shape, assemble, choose_codings
from plsim._inputs.design.design import Design
from plsim._inputs.design.encoders import FormulaEncoder
from plsim._inputs.design.fixed_effects import (
    FixedEffects,
    level_columns,
    slope_multipliers,
)
from plsim._inputs.design.instruments import Instruments, with_first_stage
from plsim._inputs.design.margins import absorbed_margins, without_margins
from plsim._inputs.design.terms import number_terms
from plsim._inputs.design.variables import Variables
from plsim._inputs.formulas.absorbing import with_crossings_and_slopes
from plsim._inputs.formulas.algebra import term_name
from plsim._inputs.formulas.evaluation import Inputs, Value, drop_incomplete, evaluate
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.formula import Formula
from plsim._inputs.formulas.lookup import Reader
from plsim._inputs.formulas.parsing import split_formula
from plsim._inputs.limits import MAX_LEVELS, check_size
from plsim._inputs.reading.columns import Column, check_finite, check_not_date
from plsim._inputs.reading.lazy import with_needed_columns
from plsim._inputs.reading.levels import plain_level, used_levels
from plsim._inputs.reading.response import read_response, without_trials
from plsim._inputs.reading.row_selection import RowFilter, RowSelection, select
from plsim._inputs.reading.tables import DataTable
from plsim._inputs.reading.weights_offsets import (
    kept_extras,
    offset_columns,
    read_extras,
)
from plsim._typing import Array, BoolArray, IntArray

_MOST_PASSES = 3


def design_from_formula(
    formula: str,
    data: Any,
    *,
    subset: Any = None,
    env: Mapping[str, Any],
    extras: Mapping[str, Any],
    missing: str = "drop",
    binomial: bool = False,
    ordered: bool = False,
    bare_index: bool = False,
    first_stage: Any = None,
    control: str = "linear",
    learned: Mapping[str, Factor] = {},
) -> Design:
    """Return the design of ``formula``; ``env`` holds the caller's variables.

    Any ``learned`` factors keep what they have learned from other rows.
    """
    parts = split_formula(
        formula, bare_index=bare_index, own_smooth=callable(env.get("smooth"))
    )
    parts, instruments = with_first_stage(parts, first_stage, control)
    mentions = formula, subset, first_stage, *extras.values()
    table = DataTable(with_needed_columns(data, *mentions))
    selection = select(table, subset)
    usable = RowFilter(selection.labels, missing)
    reader = Reader(table, selection, env)
    parts = with_crossings_and_slopes(parts, partial(reader.is_column, option=False))
    numeric_use = {*parts.response, *_term_factors(parts), *parts.absorbed_slopes}
    factors, inputs = {}, {}
    for code in all_factors(parts):
        as_text = code not in numeric_use  # groups keep "01" and "1" apart
        factors[code], inputs[code] = reader.factor(code, as_text=as_text)
    factors |= learned
    instruments = instruments and instruments.checked(parts, factors)
    drop_incomplete(factors.values(), inputs, usable)
    given = read_extras(extras, table, selection, usable)
    recipe = _Recipe(
        factors,
        inputs,
        selection,
        offset_columns(extras),
        binomial,
        ordered,
        instruments,
    )
    whole_table = None if subset is None else Reader(table, select(table), env)
    design = recipe.build(parts, usable, given, whole_table)
    return replace(
        design,
        formula=formula,
        table=table.snapshot(),
        rebuild=recipe.detached(design).without_rows,
    )


@dataclass(frozen=True)
class _Recipe:
    """The factors and their raw columns, before any row is dropped.

    It outlives the first design, since ``fit`` drops the rows without a cluster label,
    and levels and transforms must then be learned again.
    """

    factors: dict[str, Factor]
    inputs: Inputs
    selection: RowSelection
    offsets: dict[str, str]
    binomial: bool
    ordered: bool
    instruments: Instruments | None

    def build(
        self,
        formula: Formula,
        usable: RowFilter,
        extras: dict[str, Array],
        whole_table: Reader | None = None,
    ) -> Design:
        factors, values = self._evaluate(formula, usable)
        endog_name = " + ".join(formula.response)
        part = _ordered_part if self.ordered else _response_part
        response = read_response(
            [part(factors[code], values[code]) for code in formula.response],
            endog_name,
            binomial=self.binomial,
            ordered=self.ordered,
        )
        n_rows = len(response.values)
        cautions: list[Caution] = []
        for code, factor in factors.items():
            cautions += about_bits(factor, values[code], (code,) in formula.terms)
        shapes, codes = {}, {}
        for code in _term_factors(formula):
            shapes[code], codes[code] = _shape(factors[code], values[code])
        grouping = {by: _levels(factors[by], values[by]) for by in formula.by}

        def numbers(code: str) -> np.ndarray:
            found = codes[code]
            return values[code].column().values if found is None else found

        fixed_effects = _fixed_effects(formula, values, n_rows)
        margins = absorbed_margins(formula, fixed_effects, numbers)
        formula = without_margins(formula, margins, self.instruments)
        codings, names = choose_codings(formula, shapes, n_rows, margins)
        encoder = FormulaEncoder(
            formula,
            {c: factors[c] for c in factors if c in shapes or c in formula.by},
            {
                code: tuple(map(plain_level, shape.levels))
                for code, shape in shapes.items()
                if shape.levels is not None
            },
            tuple(codings),
            {by: tuple(map(plain_level, x[1])) for by, x in grouping.items()},
            self.offsets,
            tuple(factors[c] for c in formula.response if response.trials is not None),
            {code: factors[code] for code in _absorbed_factors(formula)},
        )
        _check_curves(encoder)
        groups = [
            grouping[by][0].astype(np.intp) * x for by, x in encoder.strides.items()
        ]
        plain = {term[0] for term in formula.terms if len(term) == 1}
        plain = {code for code in plain if factors[code].bare and codes[code] is None}
        selection = self.selection.keeping(usable.keep)
        for code, factor in factors.items():
            value, inputs = values[code], self.inputs[code]
            cautions += about_levels(factor, value, inputs, usable.rows, code in shapes)
            cautions += about_tensor(factor, value)
            if whole_table is not None:
                cautions += about_subset(factor, value, selection, whole_table)
        return Design(
            endog=response.values,
            exog=assemble(codings, n_rows, numbers),
            n_index=sum(coding.width for coding in codings[: len(formula.index)]),
            names=tuple(names),
            terms=number_terms(
                (term_name(term), coding.width, coding.reference_coded)
                for term, coding in zip(formula.terms, codings, strict=True)
            ),
            endog_name=endog_name,
            success=response.success,
            trials=response.trials,
            categories=response.categories,
            extras=kept_extras(extras, usable),
            groups=reduce(np.add, groups) if groups else None,
            formula=None,
            selection=selection,
            cautions=tuple(cautions),
            encoder=encoder,
            variables=Variables.of(
                encoder.factors.values(), self.inputs, plain, usable
            ),
            fixed_effects=fixed_effects,
            instruments=self.instruments,
            strict=usable.strict,
        )

    def detached(self, design: Design) -> "_Recipe":
        """Return a recipe that shares no memory with the user's data.

        Plain numeric columns are not copied: ``without_rows`` reads them back from
        the design.
        """
        assert isinstance(design.encoder, FormulaEncoder)
        terms = design.encoder.formula.terms
        interacting = {code for term in terms if len(term) > 1 for code in term}
        held = (
            _plain_columns(design).keys()
            - interacting
            - {*design.encoder.formula.by}
            - design.encoder.absorbed.keys()
        )
        copies: dict[int, Column] = {}
        inputs: dict[str, dict[str, Column]] = {}
        for code in self.inputs.keys() - held:
            inputs[code] = {}
            for name, column in self.inputs[code].items():
                if id(column) not in copies:
                    copies[id(column)] = column.copy()
                inputs[code][name] = copies[id(column)]
        return replace(self, inputs=inputs)

    def without_rows(self, design: Design, drop: BoolArray) -> Design:
        """Build the terms that ``design`` has now again, on fewer rows."""
        assert isinstance(design.encoder, FormulaEncoder)
        kept = design.selection.kept
        rows = np.arange(len(drop)) if kept is None else kept

        def spread(values: np.ndarray) -> np.ndarray:
            """Put the kept rows back in their places, with zeros between."""
            full = np.zeros(self.selection.n_subset, dtype=values.dtype)
            full[rows] = values
            return full

        inputs = dict(self.inputs)
        for code, (name, position) in _plain_columns(design).items():
            if code not in inputs:
                inputs[code] = {
                    name: Column("number", spread(design.exog[:, position]))
                }
        usable = RowFilter(self.selection.labels)
        usable.drop(~spread(~drop), "An input is missing")
        extras = {name: spread(values) for name, values in design.extras.items()}
        smaller = replace(self, inputs=inputs).build(
            design.encoder.formula, usable, extras
        )
        return replace(
            smaller,
            formula=design.formula,
            cautions=design.cautions,
            table=design.table,
            rebuild=design.rebuild,
        )

    def _evaluate(
        self, formula: Formula, usable: RowFilter
    ) -> tuple[dict[str, Factor], dict[str, Value]]:
        """Evaluate every factor, and again whenever that drops rows.

        Levels and stateful transforms then know only the rows that are kept.
        """
        factors, values = {}, {}
        for _ in range(_MOST_PASSES):
            usable.check_some_left()
            rows, n_rows = usable.rows, usable.keep.sum()
            culprit, width = "The response", 0
            for code in all_factors(formula):
                factors[code], values[code], gaps = evaluate(
                    self.factors[code],
                    self.inputs[code],
                    usable.labels,
                    rows,
                    learn=not self.factors[code].memories,
                )
                # Stop at once if the bases of splines pass the limits between them.
                width += (own := values[code].source.width) * (own > 1)
                check_size(int(n_rows), width, "The design")
                if gaps is not None:
                    culprit = factors[code].what
                    usable.drop_missing(gaps, culprit)
            if self.binomial:
                parts = [values[code].column() for code in formula.response]
                if (empty := without_trials(parts)) is not None:
                    unusable = np.zeros(len(usable.keep), dtype=bool)
                    unusable[slice(None) if rows is None else rows] = empty
                    usable.drop(unusable, "The response has no trials")
            if usable.keep.sum() == n_rows:
                return factors, values
        raise ValueError(
            f"{culprit} gives new missing values each time that its missing rows are "
            "dropped. Compute it as a column first."
        )


def _term_factors(formula: Formula) -> list[str]:
    return list(dict.fromkeys(code for term in formula.terms for code in term))


def _absorbed_factors(formula: Formula) -> list[str]:
    return [*formula.absorbed_groups, *formula.absorbed_slopes]


def all_factors(formula: Formula) -> list[str]:
    """Return the code of each factor on either side."""
    absorbed = _absorbed_factors(formula)
    codes = [*formula.response, *_term_factors(formula), *formula.by, *absorbed]
    return list(dict.fromkeys(codes))


def _fixed_effects(
    formula: Formula, values: Mapping[str, Value], n_rows: int
) -> FixedEffects | None:
    if not formula.absorb:
        return None
    groups = [effects.groups for effects in formula.absorb]
    return FixedEffects.of(
        [effects.name for effects in formula.absorb],
        level_columns(formula, values),
        list(map(groups.index, groups)),
        slope_multipliers(formula, values, n_rows),
    )


def _check_curves(encoder: FormulaEncoder) -> None:
    """Refuse a smooth or a modifier that is not one column."""
    formula = encoder.formula
    widths = dict(
        zip(
            map(frozenset, formula.terms),
            (x.width for x in encoder.codings),
            strict=True,
        )
    )
    for curve in formula.curves:
        term, modifier = curve.terms[0], term_name(curve.modifier)
        if not curve.is_index and (
            widths[frozenset(term)] > 1 or encoder.levels.keys() & term
        ):
            raise ValueError(
                f"{curve} needs one column of numbers, and {term_name(term)} has "
                "levels or several columns. Make it a linear term."
            )
        if widths.get(frozenset(curve.modifier), 1) > 1:
            raise ValueError(
                f"{modifier} has several columns, so it cannot multiply a curve as in "
                f"{curve}. For a curve in each group, use by=g inside the brackets."
            )
    if math.prod(map(len, encoder.group_levels.values())) > MAX_LEVELS:
        raise ValueError(
            f"Together, by={' and by='.join(formula.by)} make more than {MAX_LEVELS:,} "
            "groups, which is the limit. Merge some levels."
        )


def _plain_columns(design: Design) -> dict[str, tuple[str, int]]:
    """Return the name and position of each term that is just a numeric column."""
    assert isinstance(design.encoder, FormulaEncoder)
    plain = {}
    for term in design.terms:
        factor = design.encoder.factors.get(term.name)
        name = factor.bare if factor and len(term.columns) == 1 else None
        if factor and name is not None and factor.numeric[name]:
            plain[term.name] = name, term.columns[0]
    return plain


def _response_part(factor: Factor, value: Value) -> Column:
    if value.coded is None:
        return value.column()
    codes, levels = _levels(factor, value)
    return Column("category", codes, levels=pd.Index(levels, dtype=object))


def _ordered_part(factor: Factor, value: Value) -> Column:
    """Return a column in the order of any ``C(y, levels=...)``, with all of them."""
    if value.coded is None or value.coded.levels is None:
        return value.column()
    codes, used = _levels(factor, value)
    levels = pd.Index(value.coded.levels, dtype=object).unique()
    return Column("category", levels.get_indexer(used)[codes], None, levels, True)


def _levels(factor: Factor, value: Value) -> tuple[IntArray, list[Any]]:
    order = None if value.coded is None else value.coded.levels
    return used_levels(value.column(), factor.what, order)


def _shape(factor: Factor, value: Value) -> tuple[Shape, IntArray | None]:
    """Return what the coding must know of a factor, and its codes if it has levels."""
    if not value.categorical:
        if not value.source.finite:
            check_finite(value.column(), factor.what)
        return Shape(value.source.width), None
    if value.coded is None:
        check_not_date(value.source, factor.what)
    codes, levels = _levels(factor, value)
    if len(levels) == 1:
        raise ValueError(
            f"{factor.what} is constant: it is {levels[0]!r} in every row in use. "
            "Remove it from the formula."
        )
    return Shape(1, levels, value.coded and value.coded.contrast), codes
