"""Terms that depend on other rows: each is learned once, or refused."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._distributed.partitions import Partitions, Sums
from plsim._inputs import Design
from plsim._inputs.design.from_formula import all_factors
from plsim._inputs.formulas.compiling import USE_ORDER
from plsim._inputs.formulas.evaluation import Value, evaluate
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.lookup import Reader
from plsim._inputs.formulas.transforms import Memory
from plsim._inputs.reading.row_selection import RowFilter, select
from plsim._inputs.reading.tables import DataTable
from plsim._typing import Array, BoolArray, IntArray

_RUN = 37  # rows to evaluate apart from the others
_MIXING = USE_ORDER | {"groupby", "rank", "duplicated", "factorize", "argsort"}
_MIXING |= {"sum", "nansum", "sem", "norm"}  # these grow or shrink with the rows


def _mixes_rows(factor: Factor) -> ValueError:
    return ValueError(
        f"The value of {factor.code} in one row depends on the other rows, which "
        "distributed=True sees only in parts. Compute it as a column first."
    )


def learns(factor: Factor) -> bool:
    """Say whether a factor has a call such as ``center(x)`` or ``x.mean()``."""
    compiled = factor.expression and factor.expression.compiled
    return bool(compiled and {"_transform", "_summary", "_bins"} & {*compiled.co_names})


def own_functions(design: Design, env: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the caller's variables that a loaded formula lacks."""
    factors = [*design.formula_encoder.factors.values(), *design.formula_encoder.counts]
    return {name: env[name] for x in factors for name in x.unsaved if name in env}


def check_by_name(factor: Factor) -> None:
    """Refuse a lag, a rank and the like."""
    for node in ast.walk(ast.parse(factor.code, mode="eval")):
        match node:
            case ast.Call(ast.Attribute(attr=name), keywords=given) if name in _MIXING:
                if "axis=1" not in map(ast.unparse, given):
                    raise _mixes_rows(factor)


def check_by_rows(
    design: Design,
    response: Mapping[str, Factor],
    rows: pd.DataFrame,
    keep: BoolArray,
    values: Mapping[str, Value],
) -> None:
    """Refuse a factor that gives some rows other ``values`` when they are alone."""
    encoder = design.formula_encoder
    derived = [x for x in {**encoder.factors, **response}.values() if not x.bare]
    if not derived:
        return
    kept = np.flatnonzero(keep)
    for run in np.arange(len(kept))[-_RUN:], np.zeros(1, np.intp):
        table = DataTable(rows.iloc[kept[run]])
        usable, alone = RowFilter(table.labels), {}
        with suppress(ValueError):  # a function of the user's may need more rows
            fitted = design.variables.columns
            alone = encoder.evaluate(table, {}, fitted, usable, response)
        for factor in derived if alone else ():
            own, before = alone[factor.code].column(), values[factor.code].column()
            if (
                own.kind == "number"
                and own.values.shape == before.take(run).values.shape
            ):
                old = before.take(run).floats()
                same = np.allclose(own.floats(), old, 1e-6, 1e-9 * np.abs(old).max())
            else:
                same = own.agrees_with(before.take(run))
            if not same:
                raise _mixes_rows(factor)


def learned_factors(
    design: Design, env: Mapping[str, Any], plain: BoolArray
) -> dict[str, Factor]:
    """Return all factors, as the ``plain`` ones of a sample's rows teach them."""
    assert design.table is not None
    table, factors = design.table, {}
    kept = design.selection.kept
    rows = np.flatnonzero(plain) if kept is None else kept[plain[kept]]
    reader, formula = Reader(table, select(table), env), design.formula_encoder.formula
    for code in all_factors(formula):
        factor = design.formula_encoder.factors.get(code)
        if factor is None or learns(factor):
            factor, inputs = reader.factor(code, as_text=False)
            factor = evaluate(factor, inputs, table.labels, rows, learn=True)[0]
        memories = {place: _without_rows(x) for place, x in factor.memories.items()}
        factors[code] = replace(factor, memories=memories)
    return factors


def _without_rows(memory: Memory) -> Memory:
    """Let one of patsy's bases remember its knots, in place of the rows behind them."""
    if (basis := memory.fitted) is None:
        return memory
    options, (first, *others) = dict(memory.facts["kwargs"]), memory.facts["args"]
    if (constraints := getattr(basis, "_constraints", None)) is not None:
        options["constraints"] = constraints
    if (knots := getattr(basis, "_all_knots", None)) is None:
        if type(basis).__name__ != "TE":
            return memory
        ones = [np.ones((1, *np.shape(x)[1:])) for x in (first, *others)]
        return Memory({"args": ones, "kwargs": options})
    ends = getattr(basis, "_degree", 0) + 1
    options |= {"df": None, "knots": knots[ends:-ends]}
    options |= {"lower_bound": knots[0], "upper_bound": knots[-1]}
    if hasattr(basis, "_degree"):
        options["degree"] = basis._degree
        options.setdefault("include_intercept", any(others[3:4]))
    return Memory({"args": [knots[[0, -1]]], "kwargs": options})


@dataclass(frozen=True)
class _Moment:
    """A call at some ``place`` in a factor, for an argument's mean or spread."""

    factor: Factor
    place: str
    name: str
    argument: str
    ddof: int
    origin: float  # near the mean, so that the squares keep their digits

    def sums(self, table: DataTable, kept: IntArray | None) -> Array:
        """Return the count, the sum and the squares of some rows."""
        reader = Reader(table, select(table), self.factor.variables)
        factor, inputs = reader.factor(self.argument, as_text=False)
        x = (
            evaluate(factor, inputs, table.labels, kept)[1].column().floats()
            - self.origin
        )
        return np.array([np.isfinite(x).sum(), np.nansum(x), np.nansum(x**2)])

    def memory(self, count: float, total: float, squares: float) -> Memory:
        """Return what the call would have learned from all rows."""
        facts = self.factor.memories[self.place].facts
        mean = self.origin + total / count
        variance = (squares - total**2 / count) / (count - self.ddof)
        if "value" in facts:
            values = {"mean": mean, "var": variance, "std": variance**0.5}
            return Memory({"value": values[self.name]})
        # A call may leave out the centring, or the scaling.
        spread = 1.0 if facts["spread"] == 1 else variance**0.5
        return Memory({"mean": mean if facts["mean"] else 0.0, "spread": spread})


def with_moments(
    factors: Mapping[str, Factor],
    design_of: Callable[[pd.DataFrame], Design | None],
    partitions: Partitions,
) -> dict[str, Factor] | None:
    """Take any means and deviations in some factors from all rows, in one pass."""
    if not (calls := [x for factor in factors.values() for x in _moments(factor)]):
        return None

    def sums(rows: pd.DataFrame) -> Sums | None:
        if (design := design_of(rows)) is None:
            return None
        given = DataTable(rows), design.selection.kept
        return dict(enumerate(call.sums(*given) for call in calls))

    exact = dict(factors)
    for call, total in zip(calls, partitions.total(sums).values(), strict=True):
        own = exact[call.factor.code]
        memories = own.memories | {call.place: call.memory(*total)}
        exact[own.code] = replace(own, memories=memories)
    return exact


def _moments(factor: Factor) -> Iterator[_Moment]:
    """Yield the calls whose one argument has a number a row, and learns nothing."""
    nodes = ast.walk(ast.parse(factor.code, mode="eval"))
    calls = {
        f"{x.col_offset}:{x.end_col_offset}": x
        for x in nodes
        if isinstance(x, ast.Call)
    }
    learning = [calls[place] for place in factor.memories]
    for place, memory in factor.memories.items():
        call, facts = calls[place], memory.facts
        name = ast.unparse(call.func).rpartition(".")[2]
        value = facts.get("mean", facts.get("value"))
        argument = call.args[0] if call.args else getattr(call.func, "value", call)
        options = {x.arg: getattr(x.value, "value", None) for x in call.keywords}
        ddof = options.get("ddof", int(not call.args))  # one, in pandas' methods
        if (
            ("mean" in facts or name in ("mean", "std", "var"))
            and isinstance(value, float)
            and isinstance(ddof, int)
            and not (call.args[1:] or "ticks" in facts)
            and not any(
                x in learning or isinstance(x, ast.Subscript)
                for x in ast.walk(argument)
            )
        ):
            origin = 0.0 if name in ("std", "var") else value
            yield _Moment(factor, place, name, ast.unparse(argument), ddof, origin)
