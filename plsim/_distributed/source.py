"""A formula on a Dask frame: what is learned from a sample, and applied to chunks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from plsim._distributed import sampling
from plsim._distributed.partitions import Partitions, Sums
from plsim._distributed.terms import (
    check_by_name,
    check_by_rows,
    learned_factors,
    learns,
    with_moments,
)
from plsim._inputs import Design, RowSelection, Scenario, design_from_formula
from plsim._inputs.design.from_formula import all_factors
from plsim._inputs.design.moves import levels_of
from plsim._inputs.design.variables import Variables
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.formula import Formula
from plsim._inputs.formulas.lookup import Reader
from plsim._inputs.formulas.parsing import split_formula
from plsim._inputs.reading.columns import Column, read_column
from plsim._inputs.reading.levels import occurring
from plsim._inputs.reading.response import Response, read_response, without_trials
from plsim._inputs.reading.row_selection import RowFilter, select
from plsim._inputs.reading.tables import DataTable
from plsim._inputs.reading.weights_offsets import kept_extras, read_extras
from plsim._typing import Array

_QUANTILES = 201  # that stand for a continuous variable


@dataclass(frozen=True)
class Encoding:
    """Turns any chunk into a design like ``blank``, which has no rows.

    A row must have a label in any column of ``clusters``. ``sampling_mean`` is that of
    all rows' sampling weights.
    """

    blank: Design
    response: dict[str, Factor]
    binomial: bool
    clusters: str | None
    sampling_mean: float = 1.0

    @property
    def names(self) -> list[str]:
        """The columns that it reads."""
        encoder = self.blank.formula_encoder
        own = [name for x in self.response.values() for name in x.numeric]
        own += [*encoder.variable_names, *encoder.offsets.values()]
        return list(dict.fromkeys([*own, *filter(None, [self.clusters])]))

    def design(self, rows: pd.DataFrame) -> Design | None:
        """Return the design of a chunk's usable rows, if it has any."""
        blank, table = self.blank, DataTable(rows)
        encoder, selection = blank.formula_encoder, select(table)
        usable = RowFilter(table.labels, "raise" if blank.strict else "drop")
        extras = read_extras(encoder.offsets, table, selection, usable)
        if (name := self.clusters) is not None:
            usable.drop_missing(read_column(table.get(name), name).missing, name)
        given: Any = table, {}, blank.variables.columns, usable, self.response
        if not (values := encoder.evaluate(*given)) or not usable.keep.any():
            return None
        parts = [values[code].column() for code in self.response]
        if self.binomial and (empty := without_trials(parts)) is not None:
            usable.keep[np.flatnonzero(usable.keep)[empty]] = False
            if empty.all():
                return None
            values = encoder.evaluate(*given) if empty.any() else values
            parts = [values[code].column() for code in self.response]
        check_by_rows(blank, self.response, rows, usable.keep, values)
        response = self._response(parts)
        exog, groups = encoder.columns(values, len(response.values))
        return replace(
            blank,
            endog=response.values,
            trials=response.trials,
            exog=exog,
            groups=groups,
            extras=kept_extras(extras, usable),
            selection=selection.keeping(usable.keep),
        )

    def sampling_weights(self, design: Design) -> Array | float:
        """Return a chunk's sampling weights, at a mean of one over all rows."""
        return design.extras.get("sampling_weights", 1.0) / self.sampling_mean

    def weights(self, design: Design) -> Array:
        """Return a chunk's `Design.weights`, on the scale of all rows."""
        factor = design.weight_unit * np.mean(self.sampling_weights(design))
        return design.weights if factor == 1 else design.weights * factor

    def _response(self, parts: list[Column]) -> Response:
        blank = self.blank
        if blank.success is None:
            return read_response(parts, blank.endog_name, binomial=self.binomial)
        codes, levels = occurring(parts[0], blank.endog_name)  # perhaps only one
        hits = [str(level) == blank.success for level in levels.tolist()]
        return Response(np.array(hits, float)[codes])


@dataclass(frozen=True)
class Learned:
    """The ``design`` of a sample, each of whose rows ``stands_for`` some of all.

    It ``is_whole`` if it has them all. There may be too ``many_clusters`` to add up
    their totals in one table.
    """

    design: Design
    stands_for: Array
    is_whole: bool
    n_rows: int
    many_clusters: bool
    encoding: Encoding


@dataclass(frozen=True)
class FormulaOnFrame:
    """The arguments of ``from_formula``, with the ``factors`` of the formula."""

    partitions: Partitions
    formula: str
    parts: Formula
    factors: dict[str, Factor]
    extras: dict[str, str]
    missing: str
    binomial: bool

    @classmethod
    def of(
        cls,
        formula: str,
        frame: Any,
        env: Mapping[str, Any],
        extras: Mapping[str, Any],
        missing: str,
        binomial: bool,
    ) -> FormulaOnFrame:
        """Check all that can be checked without reading a row."""
        parts = split_formula(formula, own_smooth=callable(env.get("smooth")))
        if parts.absorb:
            raise ValueError(
                "distributed=True cannot absorb() fixed effects. For up to some "
                "hundred levels, write C(g) in the linear part."
            )
        if any(curve.shape or curve.signs for curve in parts.curves):
            raise ValueError(
                "distributed=True cannot impose shape= or signs=. Leave them out."
            )
        given = {name: x for name, x in extras.items() if x is not None}
        for name in (name for name, x in given.items() if not isinstance(x, str)):
            raise TypeError(
                f"With distributed=True, {name} must be the name of a column. Add it "
                "to the frame with assign()."
            )
        table = DataTable((partitions := Partitions(frame)).blank)
        reader = Reader(table, select(table), env)
        factors = {x: reader.factor(x, as_text=True)[0] for x in all_factors(parts)}
        for factor in factors.values():
            check_by_name(factor)
        return cls(partitions, formula, parts, factors, given, missing, binomial)

    @property
    def env(self) -> dict[str, Any]:
        """The caller's variables that the formula names."""
        return {k: x for f in self.factors.values() for k, x in f.variables.items()}

    def learn(self, clusters: str | None = None) -> Learned:
        """Learn the design of the rows that have all inputs, and any cluster."""
        sampler = self._sampler(clusters)
        drawn = sampler.of(partitions := self.partitions.only(sampler.names))
        is_whole = drawn.repeats.sum() == drawn.n_usable <= 2 * sampler.size
        thinning = min(2 * sampler.size / drawn.repeats.sum(), 1.0)
        copies = np.ceil(drawn.repeats * thinning).astype(np.intp)
        picks = np.repeat(np.arange(len(copies)), copies)
        rows, stands_for = drawn.rows.iloc[picks], drawn.repeats / copies / drawn.chance
        design = self._design(rows, {})
        factors = learned_factors(design, self.env, is_whole | drawn.plain[picks])
        if any(map(learns, factors.values())):
            design = self._design(rows, factors)
        encoding = self._encoding(design, factors, clusters)
        if not is_whole and (
            exact := with_moments(factors, encoding.design, partitions)
        ):
            design = self._design(rows, factors := exact)
            encoding = self._encoding(design, factors, clusters)
        encoding.design(rows)  # which refuses a term that mixes rows
        if design.weight_unit != 1:
            raise ValueError(
                "With distributed=True, the largest weight must lie between 1e-30 and "
                "1e30. Rescale the weights."
            )
        if "sampling_weights" in self.extras:
            sums = partitions.total(partial(_sampling_sums, encoding))
            encoding = replace(encoding, sampling_mean=sums["sum"] / sums["count"])
        stands_for = np.ones(len(rows)) if is_whole else stands_for[picks]
        kept = design.selection.kept
        return Learned(
            design,
            stands_for if kept is None else stands_for[kept],
            bool(is_whole),
            drawn.n_rows,
            (clusters,) in drawn.many,
            encoding,
        )

    def _sampler(self, clusters: str | None) -> sampling.Sampler:
        factors, parts = self.factors.values(), self.parts
        others = [*self.extras.values(), *filter(None, [clusters])]
        names = [name for factor in factors for name in factor.numeric]
        needed = [name for x in factors if x.expression for name in x.expression.needed]
        own = {code: factor.bare or code for code, factor in self.factors.items()}
        right = [own[code] for code in own if code not in parts.response]
        crossed: list[sampling.Cells] = [*product(right, [own[parts.response[0]]])]
        for term in parts.terms:
            cells = tuple(own[code] for code in term)
            crossed += [*combinations(cells, 2), *[cells] * (len(cells) > 2)]
        return sampling.Sampler(
            sorted({*names, *others}),
            sorted({*needed, *others}),
            [name for kind, name in self.extras.items() if kind.endswith("weights")],
            [x.code for x in factors if not (x.bare or learns(x))],
            self.env,
            crossed,
            self.missing,
            sampling.SAMPLE_SIZE,
        )

    def _design(self, rows: pd.DataFrame, learned: Mapping[str, Factor]) -> Design:
        return design_from_formula(
            self.formula,
            rows,
            env=self.env,
            extras=self.extras,
            missing=self.missing,
            binomial=self.binomial,
            learned=learned,
        )

    def _encoding(
        self, design: Design, factors: Mapping[str, Factor], clusters: str | None
    ) -> Encoding:
        response = {code: factors[code] for code in self.parts.response}
        return Encoding(without_rows(design), response, self.binomial, clusters)


def _sampling_sums(encoding: Encoding, rows: pd.DataFrame) -> Sums | None:
    if (design := encoding.design(rows)) is None:
        return None
    return {"sum": design.extras["sampling_weights"].sum(), "count": len(design.endog)}


def without_rows(design: Design) -> Design:
    """Return the design with only each variable's levels, or else its quantiles."""
    scenario, columns = Scenario(design, {}), {}
    for name in scenario.names:
        column = scenario.in_use(name)
        values = column.values[
            slice(None) if column.missing is None else ~column.missing
        ]
        if len(kept := np.unique(values)) > _QUANTILES and column.levels is None:
            kept = np.quantile(values.astype(float), np.linspace(0, 1, _QUANTILES))
            levels = levels_of(scenario, name) or []
            kept = np.concatenate([kept, *(x.value.floats() for x in levels)])
        elif len(kept) > _QUANTILES and column.kind == "date":
            kept = kept[np.linspace(0, len(kept) - 1, _QUANTILES).astype(np.intp)]
            column = replace(column, levels=column.levels[kept])
            kept = np.arange(len(kept))
        columns[name] = replace(column, values=kept, missing=None)
    size = max(map(len, columns.values()))
    for name, column in columns.items():
        columns[name] = column.take(np.arange(size) * len(column) // size)

    def none(values: Any) -> Any:
        return None if values is None else values[:0].copy()

    return replace(
        design,
        endog=none(design.endog),
        exog=none(design.exog),
        trials=none(design.trials),
        groups=none(design.groups),
        extras={name: none(values) for name, values in design.extras.items()},
        selection=RowSelection(0, pd.RangeIndex(0), True),
        variables=Variables(columns, pd.RangeIndex(size)),
        table=None,
        rebuild=None,
    )
