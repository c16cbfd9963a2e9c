"""A design as JSON values and NumPy arrays.

Saved models hold this layout, so a key keeps its meaning for good. Names from the
user are always values, never keys.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from plsim._inputs.coding import Coding
from plsim._inputs.encoders import ArrayEncoder, FormulaEncoder
from plsim._inputs.factors import Factor
from plsim._inputs.formula import Formula
from plsim._inputs.plain_labels import pack_labels, unpack_labels
from plsim._inputs.rows import Selection
from plsim._inputs.terms import number_terms

_AS_THEY_ARE = ("n_index", "endog_name", "success", "formula")


def design_state(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the state of a design with these fields."""
    selection, encoder = fields["selection"], fields["encoder"]
    return {
        **{key: fields[key] for key in _AS_THEY_ARE},
        **{key: fields[key] for key in ("endog", "exog", "trials", "groups")},
        "extras": dict(fields["extras"]),
        "names": list(fields["names"]),
        "terms": [[t.name, len(t.columns), t.categorical] for t in fields["terms"]],
        "rows": {
            "n_original": selection.n_original,
            "labels": pack_labels(selection.labels),
            "labelled": selection.labelled,
            "subset": selection.subset,
            "kept": selection.kept,
        },
        "encoder": (
            {"named": encoder.named}
            if isinstance(encoder, ArrayEncoder)
            else _encoder_state(encoder)
        ),
    }


def design_fields(state: Mapping[str, Any]) -> dict[str, Any]:
    """Undo ``design_state``."""
    try:
        fields = _read_fields(state)
        _check_consistent(fields)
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
    return fields


def _read_fields(state: Mapping[str, Any]) -> dict[str, Any]:
    rows, names = state["rows"], tuple(state["names"])
    if sum(abs(width) for _, width, _ in state["terms"]) != len(names):
        raise ValueError("the terms do not match the columns")
    return {
        **{key: state[key] for key in _AS_THEY_ARE},
        "endog": _array(state["endog"], np.float64),
        "exog": _array(state["exog"], np.float64),
        "trials": _array(state["trials"], np.float64),
        "groups": _array(state["groups"], np.intp),
        "extras": {key: _array(x, np.float64) for key, x in state["extras"].items()},
        "names": names,
        "terms": number_terms(state["terms"]),
        "selection": Selection(
            int(rows["n_original"]),
            unpack_labels(rows["labels"]),
            bool(rows["labelled"]),
            _array(rows["subset"], np.intp),
            _array(rows["kept"], np.intp),
        ),
        "encoder": (
            ArrayEncoder(names, state["n_index"], bool(state["encoder"]["named"]))
            if state["formula"] is None
            else _read_encoder(state["encoder"])
        ),
    }


def _array(values: Any, dtype: Any) -> Any:
    return None if values is None else np.asarray(values, dtype=dtype, order="F")


def _encoder_state(encoder: FormulaEncoder) -> dict[str, Any]:
    formula = encoder.formula
    return {
        "response": list(formula.response),
        "index": [list(term) for term in formula.index],
        "linear": [list(term) for term in formula.linear],
        "by": formula.by,
        "factors": [factor.to_state() for factor in encoder.factors.values()],
        "levels": [[code, list(levels)] for code, levels in encoder.levels.items()],
        "codings": [
            [[list(part) for part in block] for block in coding.blocks]
            for coding in encoder.codings
        ],
        "group_levels": list(encoder.group_levels),
        "offsets": dict(encoder.offsets),
    }


def _read_encoder(state: Mapping[str, Any]) -> FormulaEncoder:
    def block(parts: Any) -> Any:
        return tuple(
            (code, how if isinstance(how, int) else _array(how, np.float64))
            for code, how in parts
        )

    factors = [Factor.from_state(factor) for factor in state["factors"]]
    return FormulaEncoder(
        Formula(
            tuple(state["response"]),
            tuple(map(tuple, state["index"])),
            tuple(map(tuple, state["linear"])),
            state["by"],
        ),
        {factor.code: factor for factor in factors},
        {code: tuple(levels) for code, levels in state["levels"]},
        tuple(Coding(tuple(map(block, blocks))) for blocks in state["codings"]),
        tuple(state["group_levels"]),
        dict(state["offsets"]),
    )


def _check_consistent(fields: Mapping[str, Any]) -> None:
    """Check the shapes that compiled code will rely on."""
    n_rows, n_columns = len(fields["selection"].labels), len(fields["names"])
    vectors = [fields["trials"], fields["groups"], *fields["extras"].values()]
    shapes = {fields["endog"].shape, *(x.shape for x in vectors if x is not None)}
    if shapes != {(n_rows,)} or fields["exog"].shape != (n_rows, n_columns):
        raise ValueError("the arrays differ in length")
    if not 0 < fields["n_index"] <= n_columns:
        raise ValueError("the index has an impossible number of columns")
    encoder, groups = fields["encoder"], fields["groups"]
    n_groups = 0
    if isinstance(encoder, FormulaEncoder):
        n_groups = len(encoder.group_levels)
        widths = [len(term.columns) for term in fields["terms"]]
        if [coding.width for coding in encoder.codings] != widths:
            raise ValueError("the codings do not match the terms")
    if groups is not None and not ((groups >= 0) & (groups < n_groups)).all():
        raise ValueError("the groups do not match their levels")
