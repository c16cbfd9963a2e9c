"""A design as JSON values and NumPy arrays.

Saved models hold this layout, so a key keeps its meaning for good. Names from the
user are always values, never keys.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.design.cautions import Caution
from plsim._inputs.design.coding import Coding
from plsim._inputs.design.design import Design
from plsim._inputs.design.encoders import ArrayEncoder, FormulaEncoder
from plsim._inputs.design.fixed_effects import FixedEffects
from plsim._inputs.design.instruments import Instruments
from plsim._inputs.design.terms import number_terms
from plsim._inputs.design.variables import Variables
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.formula import Formula, WrittenCurve, WrittenEffects
from plsim._inputs.formulas.scope import from_library, library_name
from plsim._inputs.formulas.transforms import Memory
from plsim._inputs.reading.columns import Column, read_column
from plsim._inputs.reading.row_selection import RowSelection
from plsim._inputs.reading.tables import DataTable
from plsim._saving.labels import pack_labels, unpack_labels
from plsim._saving.values import pack, unpack

# The key of each fact that a call in a formula can learn from the training rows.
_MEMORY_KEYS = {
    **{"mean": "mean", "spread": "spread", "ticks": "ticks"},  # center, standardize
    **{"args": "args", "kwargs": "kwargs"},  # patsy's other stateful transforms
    **{"value": "value", "labels": "labels"},  # summaries such as x.mean()
    "edges": "edges",  # pd.cut and pd.qcut
}


def design_state(design: Design) -> dict[str, Any]:
    """Return nested dicts and lists of JSON values and non-object arrays."""
    design = design.source  # any controls are computed again
    selection, encoder = design.selection, design.encoder
    return {
        "n_index": design.n_index,
        "endog_name": design.endog_name,
        "success": design.success,
        "categories": list(design.categories),
        "formula": design.formula,
        "endog": design.endog,
        "exog": design.exog,
        "trials": design.trials,
        "groups": design.groups,
        "extras": dict(design.extras),  # by the names of the models' arguments
        "names": list(design.names),
        "terms": [[t.name, len(t.columns), t.categorical] for t in design.terms],
        "rows": {
            "n_original": selection.n_original,
            "labels": pack_labels(selection.labels),
            "labelled": selection.labelled,
            "subset": selection.subset,
            "kept": selection.kept,
        },
        "fixed_effects": (effects := design.fixed_effects)
        and {
            "names": list(effects.names),
            "levels": [
                [pack_labels(x) for x in each.levels] for each in effects.levels
            ],
            "cells": [np.array(each.codes) for each in effects.levels],
            "codes": effects.codes,
            "bases": list(effects.bases),
            "multipliers": effects.multipliers,
            "n_singletons": effects.n_singletons,
            "n_constant": effects.n_constant,
        },
        "instruments": (roles := design.instruments)
        and {
            "endogenous": list(roles.endogenous),
            "excluded": list(roles.excluded),
            "added": list(roles.added),
            "dependent": list(roles.dependent),
            "control": roles.control,
        },
        "whole": design.whole and design_state(design.whole),
        "variables": _variables_state(design.variables),
        "cautions": [[c.code, c.about, c.message] for c in design.cautions],
        "encoder": (
            {"named": encoder.named}
            if isinstance(encoder, ArrayEncoder)
            else _encoder_state(encoder)
        ),
    }


def design_from(state: Mapping[str, Any]) -> Design:
    """Undo `design_state`. Nothing is evaluated or unpickled."""
    try:
        design = _read_design(state)
        _check_consistent(design)
    except (
        LookupError,
        AttributeError,
        TypeError,
        ValueError,
        RecursionError,
    ) as error:
        raise ValueError(
            f"The saved data of the model is damaged ({type(error).__name__}: {error})."
        ) from error
    return design


def table_state(table: DataTable) -> dict[str, Any]:
    """Return only those columns of the user's data that could label groups of rows."""
    columns = {}
    for name in table.at_hand:
        with suppress(TypeError, ValueError):
            column = read_column(table.get(name), name)
            values, most = column.values, len(column) - 1
            if values.dtype.kind == "f" and (np.floor(values) < values).any():
                most //= 2
            if isinstance(name, str) and 1 < len(pd.unique(values)) <= most:
                columns[name] = column
    return _variables_state(Variables(columns, table.labels))


def table_from(state: Mapping[str, Any]) -> DataTable:
    """Undo `table_state`."""
    saved = _read_variables(state)
    columns = {name: x.for_expression().array for name, x in saved.columns.items()}
    return DataTable(pd.DataFrame(columns, index=saved.labels))


def _read_design(state: Mapping[str, Any]) -> Design:
    rows, names = state["rows"], tuple(state["names"])
    if sum(abs(width) for _, width, _ in state["terms"]) != len(names):
        raise ValueError("the terms do not match the columns")
    return Design(
        n_index=state["n_index"],
        endog_name=state["endog_name"],
        success=state["success"],
        categories=tuple(state.get("categories", ())),  # none before format 4
        formula=state["formula"],
        endog=_array(state["endog"], np.float64),
        exog=_array(state["exog"], np.float64),
        trials=_array(state["trials"], np.float64),
        groups=_array(state["groups"], np.intp),
        extras={key: _array(x, np.float64) for key, x in state["extras"].items()},
        names=names,
        terms=number_terms(state["terms"]),
        selection=RowSelection(
            int(rows["n_original"]),
            unpack_labels(rows["labels"]),
            bool(rows["labelled"]),
            _array(rows["subset"], np.intp),
            _array(rows["kept"], np.intp),
        ),
        fixed_effects=state["fixed_effects"] and _read_effects(state["fixed_effects"]),
        instruments=state["instruments"] and _read_instruments(state["instruments"]),
        whole=state.get("whole")
        and design_from(state["whole"]),  # none before format 4
        variables=_read_variables(state["variables"]),
        cautions=tuple(Caution(*map(str, saved)) for saved in state["cautions"]),
        encoder=(
            ArrayEncoder(names, state["n_index"], bool(state["encoder"]["named"]))
            if state["formula"] is None
            else _read_encoder(state["encoder"])
        ),
    )


def _array(values: Any, dtype: Any) -> Any:
    return None if values is None else np.asarray(values, dtype=dtype, order="F")


def _read_effects(state: Mapping[str, Any]) -> FixedEffects:
    levels = (
        pd.MultiIndex(list(map(unpack_labels, parts)), list(cells))
        for parts, cells in zip(state["levels"], state["cells"], strict=True)
    )
    codes = np.asarray(state["codes"], np.intp)
    multipliers = state["multipliers"]
    return FixedEffects(
        tuple(state["names"]),
        tuple(levels),
        codes,
        tuple(map(int, state["bases"])),
        None if multipliers is None else np.asarray(multipliers, np.float64),
        int(state["n_singletons"]),
        int(state["n_constant"]),
    )


def _read_instruments(state: Mapping[str, Any]) -> Instruments:
    return Instruments(
        tuple(state["endogenous"]),
        tuple(state["excluded"]),
        tuple(state["added"]),
        state["control"],
        tuple(state["dependent"]),
    )


def _variables_state(variables: Variables) -> dict[str, Any]:
    labels = variables.labels
    return {
        "labels": None if labels is None else pack_labels(labels),
        "columns": [
            {
                "name": name,
                "kind": column.kind,
                "values": column.values,
                "missing": column.missing,
                "levels": None if column.levels is None else pack_labels(column.levels),
                "ordered": bool(column.ordered),
            }
            for name, column in variables.columns.items()
        ],
    }


def _read_variables(state: Mapping[str, Any]) -> Variables:
    columns = {
        saved["name"]: Column(
            saved["kind"],
            np.asarray(saved["values"]),
            _array(saved["missing"], bool),
            saved["levels"] and unpack_labels(saved["levels"]),
            saved["ordered"],
            finite=False,
        )
        for saved in state["columns"]
    }
    return Variables(columns, state["labels"] and unpack_labels(state["labels"]))


def _encoder_state(encoder: FormulaEncoder) -> dict[str, Any]:
    formula = encoder.formula
    return {
        "response": list(formula.response),
        "curves": [
            {
                "terms": [list(term) for term in curve.terms],
                "is_index": curve.is_index,
                "modifier": list(curve.modifier),
                "by": curve.by,
                "standardize": curve.standardize,
                "df": curve.df,
                "name": curve.name,
                "shape": list(curve.shape),
                "signs": curve.signs
                if isinstance(curve.signs, str)
                else list(map(list, curve.signs)),
            }
            for curve in formula.curves
        ],
        "linear": [list(term) for term in formula.linear],
        "absorb": [
            {"name": x.name, "groups": list(x.groups), "slope": x.slope}
            for x in formula.absorb
        ],
        "absorbed": [_factor_state(factor) for factor in encoder.absorbed.values()],
        "factors": [_factor_state(factor) for factor in encoder.factors.values()],
        "levels": [[code, list(levels)] for code, levels in encoder.levels.items()],
        "codings": [
            [[list(part) for part in block] for block in coding.blocks]
            for coding in encoder.codings
        ],
        "group_levels": [[by, list(x)] for by, x in encoder.group_levels.items()],
        "offsets": dict(encoder.offsets),
        "counts": [_factor_state(factor) for factor in encoder.counts],
    }


def _read_encoder(state: Mapping[str, Any]) -> FormulaEncoder:
    def block(parts: Any) -> Any:
        return tuple(
            (code, how if isinstance(how, int) else _array(how, np.float64))
            for code, how in parts
        )

    def curve(saved: Mapping[str, Any]) -> WrittenCurve:
        terms, modifier = tuple(map(tuple, saved["terms"])), tuple(saved["modifier"])
        options = (saved[key] for key in ("by", "standardize", "df", "name"))
        signs = saved["signs"]
        signs = signs if isinstance(signs, str) else tuple(map(tuple, signs))
        curve = WrittenCurve(terms, saved["is_index"], modifier, *options)
        return replace(curve, shape=tuple(saved["shape"]), signs=signs)

    factors = [_read_factor(factor) for factor in state["factors"]]
    return FormulaEncoder(
        Formula(
            tuple(state["response"]),
            tuple(map(curve, state["curves"])),
            tuple(map(tuple, state["linear"])),
            tuple(
                WrittenEffects(x["name"], tuple(x["groups"]), x["slope"])
                for x in state["absorb"]
            ),
        ),
        {factor.code: factor for factor in factors},
        {code: tuple(levels) for code, levels in state["levels"]},
        tuple(Coding(tuple(map(block, blocks))) for blocks in state["codings"]),
        {by: tuple(levels) for by, levels in state["group_levels"]},
        dict(state["offsets"]),
        tuple(map(_read_factor, state["counts"])),
        {factor.code: factor for factor in map(_read_factor, state["absorbed"])},
    )


def _factor_state(factor: Factor) -> dict[str, Any]:
    """Return a factor as plain data, leaving out the empty parts."""
    constants, library, unsaved = {}, {}, list(factor.unsaved)
    for name, value in factor.variables.items():
        if (known := library_name(value)) is not None:
            library[name] = known
            continue
        try:
            constants[name] = pack(value)
        except (TypeError, RecursionError):
            unsaved.append(name)
    state = {
        "code": factor.code,
        "columns": [[name, numeric] for name, numeric in factor.numeric.items()],
        "constants": [[name, value] for name, value in constants.items()],
        "library": [[name, known] for name, known in library.items()],
        "unsaved": unsaved,
        "memories": [[at, _memory_state(kept)] for at, kept in factor.memories.items()],
    }
    return {key: part for key, part in state.items() if part}


def _memory_state(memory: Memory) -> Any:
    return pack({_MEMORY_KEYS[name]: fact for name, fact in memory.facts.items()})


def _read_memory(state: Any) -> Memory:
    names = {key: name for name, key in _MEMORY_KEYS.items()}
    return Memory({names[key]: fact for key, fact in unpack(state).items()})


def _read_factor(state: Mapping[str, Any]) -> Factor:
    variables = {name: unpack(value) for name, value in state.get("constants", [])}
    for name, known in state.get("library", []):
        variables[name] = from_library(known)
    return Factor(
        str(state["code"]),
        dict(state["columns"]),
        variables,
        {at: _read_memory(facts) for at, facts in state.get("memories", [])},
        tuple(state.get("unsaved", [])),
    )


def _check_consistent(design: Design) -> None:
    """Check the shapes that compiled code will rely on."""
    n_rows, n_columns = len(design.selection.labels), len(design.names)
    vectors = [design.trials, design.groups, *design.extras.values()]
    shapes = {design.endog.shape, *(x.shape for x in vectors if x is not None)}
    if shapes != {(n_rows,)} or design.exog.shape != (n_rows, n_columns):
        raise ValueError("the arrays differ in length")
    if not design.is_single_index <= design.n_index <= n_columns:
        raise ValueError("the index has an impossible number of columns")
    encoder, groups = design.encoder, design.groups
    n_groups = design.n_groups if any(curve.by for curve in design.curves) else 0
    if isinstance(encoder, FormulaEncoder):
        widths = [len(term.columns) for term in design.terms]
        if [coding.width for coding in encoder.codings] != widths:
            raise ValueError("the codings do not match the terms")
    if (effects := design.fixed_effects) is not None:
        sizes = list(map(len, effects.levels))
        shaped = effects.codes.shape == (n_rows, len(sizes)) and len(sizes) > 0
        if not (shaped and ((effects.codes >= 0) & (effects.codes < sizes)).all()):
            raise ValueError("the fixed effects do not match their levels")
        given = effects.codes if effects.multipliers is None else effects.multipliers
        based = np.array_equal(effects.codes[:, list(effects.bases)], effects.codes)
        if not based or given.shape != effects.codes.shape:
            raise ValueError("the slopes do not match their fixed effects")
    if groups is not None and not ((groups >= 0) & (groups < n_groups)).all():
        raise ValueError("the groups do not match their levels")
