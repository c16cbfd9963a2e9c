"""The checked numbers that a model is fitted to, and where they came from."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from plsim._curves import CurveTerm
from plsim._inputs.design.cautions import Caution
from plsim._inputs.design.encoders import ArrayEncoder, FormulaEncoder, Rows
from plsim._inputs.design.fixed_effects import FixedEffects
from plsim._inputs.design.instruments import Instruments
from plsim._inputs.design.terms import Term, number_terms
from plsim._inputs.design.variables import Variables
from plsim._inputs.formulas.algebra import Product, term_name
from plsim._inputs.formulas.constraints import signs_by_column
from plsim._inputs.formulas.formula import WrittenCurve, WrittenEffects
from plsim._inputs.reading.columns import Column, read_column
from plsim._inputs.reading.lazy import with_needed_columns
from plsim._inputs.reading.levels import Level, codes_for
from plsim._inputs.reading.matrices import read_matrix
from plsim._inputs.reading.row_selection import RowSelection
from plsim._inputs.reading.tables import DataTable, is_frame
from plsim._inputs.reading.weights_offsets import relative, total_weights, weight_unit
from plsim._typing import Array, BoolArray, IntArray


class ControlsSource(Protocol):
    """What has put control columns in the place of a design's instruments."""

    source: "Design"

    def with_controls(self, rows: Rows) -> Rows:
        """Do the same to new rows of the ``source``."""


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A response and a design matrix, on the rows that have every input.

    The arrays are read-only and share no memory with the user's data. ``exog`` is in
    Fortran order: first the ``n_index`` columns of the indices that have no
    modifier, then the linear columns, and then any others that the curves use.
    """

    endog: Array
    exog: Array
    n_index: int
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    endog_name: str
    success: str | None  # the level of a binary response that is coded 1
    trials: Array | None  # of a response given as successes and failures
    extras: dict[str, Array]  # weights, offset and exposure
    groups: IntArray | None
    formula: str | None
    selection: RowSelection
    encoder: FormulaEncoder | ArrayEncoder
    categories: tuple[Level, ...] = ()  # of an ordered response, the lowest first
    variables: Variables = field(default_factory=Variables)
    fixed_effects: FixedEffects | None = None
    cautions: tuple[Caution, ...] = ()
    # The first is of a design that holds a first stage's terms, and the second of the
    # design that is made from that one.
    instruments: Instruments | None = None
    first_stage: "ControlsSource | None" = None
    whole: "Design | None" = None  # before any rows were dropped for their effects
    strict: bool = False  # whether a missing value is an error; it is not saved
    # The data, for columns that are named later, and the way to build the design on
    # fewer rows. A design from arrays or from a file has neither.
    table: DataTable | None = None
    rebuild: Callable[["Design", BoolArray], "Design"] | None = None

    def __post_init__(self) -> None:
        arrays = [self.endog, self.exog, self.trials, self.groups]
        for array in [*arrays, *self.extras.values()]:
            if array is not None:
                array.flags.writeable = False

    @property
    def labels(self) -> pd.Index:
        """The labels of the kept rows."""
        return self.selection.labels

    @property
    def has_rows(self) -> bool:
        """Whether it holds its rows. If not, ``variables`` has their typical values."""
        return len(self.endog) > 0

    @property
    def n_dropped(self) -> int:
        """The number of rows with a missing input, or with no weight or trials."""
        effects = self.fixed_effects
        perfect = 0 if effects is None else effects.n_singletons + effects.n_constant
        return self.selection.n_subset - len(self.endog) - perfect

    @cached_property
    def formula_encoder(self) -> FormulaEncoder:
        """The encoder, with the columns of a model from arrays as terms."""
        encoder = self.encoder
        return encoder.as_formula() if isinstance(encoder, ArrayEncoder) else encoder

    @cached_property
    def curves(self) -> tuple[CurveTerm, ...]:
        """The model's curves."""
        if isinstance(encoder := self.encoder, ArrayEncoder):
            label = f"index({' + '.join(self.names[: self.n_index])})"
            return (CurveTerm(label, tuple(range(self.n_index))),)
        # A control in the index follows the formula's own terms.
        controls = [
            j for t in self._control_terms for j in t.columns if j < self.n_index
        ]
        return tuple(
            CurveTerm(
                curve.label,
                (
                    *(j for x in curve.terms for j in self._term(x).columns),
                    *controls * curve.is_index,
                ),
                curve.is_index,
                self._term(curve.modifier).columns[0] if curve.modifier else None,
                curve.by,
                encoder.group_levels.get(curve.by or "", ()),
                encoder.strides.get(curve.by or "", 1),
                curve.df,
                curve.standardize,
                curve.shape,
                self._signs(curve, controls),
            )
            for curve in encoder.formula.curves
        )

    def _signs(self, curve: WrittenCurve, controls: list[int]) -> tuple[int, ...]:
        terms = [self._term(product) for product in curve.terms]
        columns = [j for term in terms for j in term.columns]
        named: dict[str, Sequence[int]] = {term.name: term.columns for term in terms}
        named |= {self.names[j]: [j] for j in columns}
        return signs_by_column(curve.signs, named, columns + controls)

    @property
    def is_single_index(self) -> bool:
        """Whether this is the papers' model: one index, with no modifier or option."""
        curve, *others = self.curves
        return (
            curve.is_index
            and curve.modifier is None
            and not (curve.df or curve.is_constrained or others)
        )

    def require_single_index(self, owner: str, cure: str) -> None:
        """Refuse a model that only splines can fit."""
        if not self.is_single_index:
            raise ValueError(
                f"{owner} is for one index() without a modifier, df=, shape= or "
                "signs=, and this model has "
                f"{', '.join(curve.label for curve in self.curves)}. {cure}"
            )

    @cached_property
    def n_linear(self) -> int:
        """The number of linear columns."""
        if isinstance(self.encoder, ArrayEncoder):
            return len(self.names) - self.n_index
        formula = self.encoder.formula
        others = formula.terms[len(formula.index) + len(formula.linear) :]
        return (
            len(self.names)
            - self.n_index
            - sum(len(self._term(x).columns) for x in others)
        )

    @property
    def additive_columns(self) -> list[int]:
        """The columns that the model would add up if its curves were straight."""
        smooths = (c.columns[0] for c in self.curves if c.modifier is None)
        return sorted({*range(self.n_index + self.n_linear), *smooths})

    @cached_property
    def coefficient_names(self) -> tuple[str, ...]:
        """The names of the indices' coefficients, and then of the linear ones."""
        return tuple(
            prefix + self.names[j]
            for prefix, term in self._prefixed_terms
            for j in term.columns
        )

    @cached_property
    def coefficient_terms(self) -> tuple[Term, ...]:
        """The terms that have coefficients, with the positions of those."""
        return number_terms(
            (prefix + t.name, len(t.columns), t.categorical)
            for prefix, t in self._prefixed_terms
        )

    @cached_property
    def _prefixed_terms(self) -> list[tuple[str, Term]]:
        starting = {term.columns[0]: term for term in self.terms}
        prefixes = (
            [c.prefix for c in self.encoder.formula.curves]
            if isinstance(self.encoder, FormulaEncoder)
            else [""]
        )
        parts = [
            (prefix, c.columns)
            for prefix, c in zip(prefixes, self.curves, strict=True)
            if c.is_index
        ]
        parts.append(("", tuple(range(self.n_index, self.n_index + self.n_linear))))
        return [
            (prefix, starting[j]) for prefix, own in parts for j in own if j in starting
        ]

    @cached_property
    def _by_factors(self) -> dict[frozenset[str], Term]:
        named = {term.name: term for term in self.terms}
        terms = self.formula_encoder.formula.terms
        return {frozenset(term): named[term_name(term)] for term in terms}

    def _term(self, product: Product) -> Term:
        return self._by_factors[frozenset(product)]

    @property
    def _control_terms(self) -> list[Term]:
        written = set(self._by_factors.values())
        return [term for term in self.terms if term not in written]

    @property
    def group_name(self) -> str | None:
        """The code given as the first curve's ``by``."""
        return self.curves[0].by

    @property
    def group_levels(self) -> tuple[Level, ...]:
        """The levels of that."""
        return self.curves[0].levels

    @property
    def effect_codes(self) -> IntArray | None:
        """Each row's codes of the fixed effects, if there are any."""
        return None if self.fixed_effects is None else self.fixed_effects.codes

    @property
    def effect_multipliers(self) -> Array | None:
        """What those effects multiply, if some of them are slopes."""
        return None if self.fixed_effects is None else self.fixed_effects.multipliers

    @property
    def offset_columns(self) -> dict[str, str]:
        """The names of the columns that were given as offset, exposure or weights."""
        return self.encoder.offsets if isinstance(self.encoder, FormulaEncoder) else {}

    @property
    def counts(self) -> Array:
        """The number of observations that each row stands for."""
        return self.extras.get("freq_weights", np.ones(len(self.endog)))

    @property
    def n_groups(self) -> int:
        """The number of combinations of the levels of all ``by``."""
        return math.prod({curve.by: curve.n_groups for curve in self.curves}.values())

    @property
    def intercept_groups(self) -> IntArray | None:
        """The groups whose curves replace their intercepts, in the papers' model."""
        return self.groups if self.is_single_index else None

    @property
    def weights(self) -> Array:
        """Each row's weight: the product of all kinds, and of its trials."""
        return total_weights(self.extras, self.trials, len(self.endog))

    @property
    def weight_unit(self) -> float:
        """The user's inverse variance that counts as one in `weights`."""
        return weight_unit(self.extras)

    @property
    def sampling_weights(self) -> Array | float:
        """The sampling weights, at a mean of one."""
        given = self.extras.get("sampling_weights", self.extras.get("case_weights"))
        return 1.0 if given is None else relative(given)

    @property
    def source(self) -> "Design":
        """The design as it was read, with any instruments and without controls."""
        return self if self.first_stage is None else self.first_stage.source

    def collected(self, data: Any, *others: Any) -> Any:
        """Run a LazyFrame once, for the model's columns and any ``others``."""
        own = self.formula or self.names, [*self.offset_columns.values()]
        return with_needed_columns(data, *own, *others)

    def encode(self, data: Any, env: Mapping[str, Any], absorb: Any = None) -> Rows:
        """Encode new data, giving one row for each of its rows.

        ``absorb`` has the levels for a model from arrays, if ``data`` does not name
        them.
        """
        data = self.collected(data)
        if self.first_stage is not None:
            return self.first_stage.with_controls(self.source.encode(data, env, absorb))
        rows = self.encoder.encode(data, env, self.variables.columns)
        known = self.fixed_effects
        if absorb is not None and (known is None or self.formula is not None):
            raise ValueError(
                "absorb= is for a model that was built from arrays with it."
            )
        if known is None:
            return rows
        complete, sets = ~np.isnan(rows.exog[:, 0]), rows.sets
        if self.formula is None:
            columns = _absorbed_columns(data, absorb, known.names, len(complete))
            for column in columns:
                complete &= True if column.missing is None else ~column.missing
            sets = [[column.take(np.flatnonzero(complete))] for column in columns]
        levels = np.zeros((len(complete), len(known.names)), np.intp)
        if complete.any():
            levels[complete] = known.encode(sets)
        for own, fitted, names in zip(
            levels.T, known.codes.T, known.levels, strict=True
        ):
            complete &= np.bincount(fitted, minlength=len(names))[own] > 0
        # A row whose level was dropped from the fit has no prediction either.
        rows.exog[~complete] = np.nan
        return replace(rows, levels=levels)

    def absorbed(
        self, name: str, codes: IntArray | None, multipliers: Array | None
    ) -> pd.Series | None:
        """Read a variable back from some rows' fixed effects, if those hold it."""
        if (effects := self.fixed_effects) is None or codes is None:
            return None
        encoder = self.formula_encoder
        own = {code for code, f in encoder.absorbed.items() if f.bare == name}
        own |= {name, f"C({name})"}
        written = encoder.formula.absorb or [
            WrittenEffects(column, (column,)) for column in effects.names
        ]
        for k, (each, cells) in enumerate(zip(written, effects.levels, strict=True)):
            if multipliers is not None and each.slope in own:
                return pd.Series(multipliers[:, k])
            for code, part, levels in zip(
                each.groups, cells.codes, cells.levels, strict=True
            ):
                if code in own:
                    return pd.Series(
                        pd.Categorical.from_codes(part[codes[:, k]], levels)
                    )
        return None

    def dates(self) -> dict[str, pd.Index]:
        """Return the kept rows' dates, from their labels or else from the data."""
        kinds = pd.DatetimeIndex, pd.PeriodIndex
        levels = map(self.labels.get_level_values, range(self.labels.nlevels))
        dates = {
            str(level.name or "their labels"): level.dropna()
            for level in levels
            if isinstance(level, kinds)
        }
        if dates or self.table is None:
            return dates
        rows = self.selection.positions
        return {
            str(name): (column if rows is None else column[rows]).dropna()
            for name, column in self.table.dates().items()
        }

    def without_rows(self, drop: BoolArray) -> "Design":
        """Return the design as if the kept rows marked in ``drop`` had been missing."""
        drop = np.asarray(drop, dtype=bool)
        if not drop.any():
            return self
        if drop.all():
            raise ValueError(f"No rows are left of {len(drop):,}.")
        if self.first_stage is not None:
            return self.first_stage.source.without_rows(drop)
        effects = self.fixed_effects and self.fixed_effects.take(~drop)
        if self.rebuild is not None:
            smaller = self.rebuild(self, drop)
            same = len(smaller.endog) == len(drop) - drop.sum()
            return replace(smaller, fixed_effects=effects) if same else smaller
        if isinstance(self.encoder, FormulaEncoder):
            raise ValueError(
                "A loaded model cannot drop rows. Build the model again from its data."
            )
        keep = ~drop
        return replace(
            self,
            endog=self.endog[keep],
            exog=self.exog.T.compress(keep, axis=1).T.copy(order="F"),
            trials=None if self.trials is None else self.trials[keep],
            extras={name: values[keep] for name, values in self.extras.items()},
            selection=self.selection.keeping(keep),
            fixed_effects=effects,
        )

    def with_terms(self, names: Collection[str]) -> "Design":
        """Return the design with only the named terms, on the same rows."""
        terms = [term for term in self.terms if term.name in names]
        columns = [column for term in terms for column in term.columns]
        n_index = sum(column < self.n_index for column in columns)
        exog = np.empty((len(self.endog), len(columns)), order="F")
        for out, column in zip(exog.T, columns, strict=True):
            out[:] = self.exog[:, column]
        encoder = self.encoder.with_terms(names)
        dropped: Collection[str] = ()
        if isinstance(encoder, FormulaEncoder) and isinstance(
            self.encoder, FormulaEncoder
        ):
            dropped = self.encoder.factors.keys() - encoder.factors.keys()
        formula = str(encoder.formula) if isinstance(encoder, FormulaEncoder) else None
        return replace(
            self,
            exog=exog,
            n_index=n_index,
            names=tuple(self.names[column] for column in columns),
            terms=number_terms((t.name, len(t.columns), t.categorical) for t in terms),
            formula=formula,
            encoder=encoder,
            variables=self.variables.only(encoder.variable_names),
            cautions=tuple(c for c in self.cautions if c.code not in dropped),
        )


def group_codes(curve: CurveTerm, levels: list[Any]) -> IntArray:
    """Return the numbers of some levels of a curve's ``by``."""
    if curve.by is None:
        raise ValueError(
            "The model has one curve for all rows. Write index(..., by=g) to give "
            "each group its own."
        )
    column = read_column(pd.Series(levels), curve.by)
    if column.missing is not None:
        raise ValueError(f"Name levels of {curve.by}, not {levels!r}.")
    return codes_for(column, curve.levels, curve.by)


def _absorbed_columns(
    data: Any, absorb: Any, names: tuple[str, ...], n_rows: int
) -> list[Column]:
    if (
        absorb is None
        and is_frame(data)
        and all(name in DataTable(data) for name in names)
    ):
        return [read_column(DataTable(data).get(name), name) for name in names]
    columns = [] if absorb is None else read_matrix(absorb, "absorb").columns
    if len(columns) != len(names) or len(columns[0]) != n_rows:
        raise ValueError(
            f"The model has fixed effects, so pass absorb= with the {', '.join(names)} "
            f"of each of the {n_rows:,} rows, or a frame that has these columns."
        )
    return columns
