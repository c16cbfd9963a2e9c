"""Row labels as JSON values and NumPy arrays, and back."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from plsim._saving.values import pack, unpack


def pack_labels(labels: Any) -> dict[str, Any]:
    """Return a pandas index in plain form."""
    names = [_pack_label(name) for name in labels.names]
    return {"names": names, **_label_values(labels)}


def unpack_labels(state: dict[str, Any]) -> Any:
    """Undo ``pack_labels``."""
    kind, values = state["kind"], state["values"]
    if kind == "range":
        labels = pd.RangeIndex(*values)
    elif kind == "multi":
        labels = pd.MultiIndex(list(map(unpack_labels, state["levels"])), values)
    elif kind == "category":
        levels = unpack_labels(state["levels"])
        labels = pd.Index(pd.Categorical.from_codes(values, levels, state["ordered"]))
    elif kind == "interval":
        left, right = map(unpack_labels, values)
        labels = pd.IntervalIndex.from_arrays(left, right, state["closed"])
    elif kind == "period":
        dtype = pd.PeriodDtype(_frequency(state["freq"]))
        labels = pd.Index(pd.arrays.PeriodArray(values, dtype=dtype))
    elif kind == "datetime":
        labels = pd.DatetimeIndex(values)
        if state["tz"] is not None:
            labels = labels.tz_localize("UTC")
            # Without the zone's rules, the instants are still the same.
            with suppress(LookupError, ValueError):
                labels = labels.tz_convert(state["tz"])
        with suppress(ValueError):
            labels = pd.DatetimeIndex(labels, freq=_frequency(state["freq"]))
    elif kind == "timedelta":
        labels = pd.TimedeltaIndex(values, freq=_frequency(state["freq"]))
    elif kind == "array":
        labels = pd.Index(values)
    else:
        labels = pd.Index(unpack(values), dtype=object, tupleize_cols=False)
    if "dtype" in state:
        with suppress(ImportError, TypeError, ValueError):
            labels = labels.where(labels.notna(), None).astype(state["dtype"])
    return labels.set_names(unpack(state["names"]))


def _label_values(labels: Any) -> dict[str, Any]:
    if isinstance(labels, pd.RangeIndex):
        ends = [labels.start, labels.stop, labels.step]
        return {"kind": "range", "values": [int(end) for end in ends]}
    if isinstance(labels, pd.MultiIndex):
        labels = labels.remove_unused_levels()
        return {
            "kind": "multi",
            "values": [np.array(codes) for codes in labels.codes],
            "levels": [pack_labels(level) for level in labels.levels],
        }
    if isinstance(labels, pd.CategoricalIndex):
        return {
            "kind": "category",
            "values": np.array(labels.codes),
            "levels": pack_labels(labels.categories),
            "ordered": bool(labels.ordered),
        }
    if isinstance(labels, pd.IntervalIndex):
        ends = [pack_labels(labels.left), pack_labels(labels.right)]
        return {"kind": "interval", "values": ends, "closed": labels.closed}
    if isinstance(labels, pd.PeriodIndex):
        ordinals = np.array(labels.asi8)
        return {"kind": "period", "values": ordinals, "freq": labels.freqstr}
    if isinstance(labels, pd.DatetimeIndex):
        zone = None if labels.tz is None else str(labels.tz)
        instants = np.array(labels if zone is None else labels.tz_convert(None))
        freq = labels.freqstr
        return {"kind": "datetime", "values": instants, "tz": zone, "freq": freq}
    if isinstance(labels, pd.TimedeltaIndex):
        return {"kind": "timedelta", "values": np.array(labels), "freq": labels.freqstr}
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biuf":
        return {"kind": "array", "values": np.array(labels)}
    if labels.inferred_type == "string" and not labels.hasnans:
        return {"kind": "array", "values": np.array(labels.tolist(), dtype=str)}
    state = {"kind": "list", "values": [_pack_label(label) for label in labels]}
    return state if labels.dtype == object else {**state, "dtype": str(labels.dtype)}


def _pack_label(label: Any) -> Any:
    try:
        return None if label is pd.NA else pack(label)
    except TypeError:
        return str(label)


def _frequency(name: str | None) -> str | None:
    """Spell a frequency as this pandas does: version 2.2 renamed several."""
    if name is None:
        return None
    old_to_new = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us"}
    recent = tuple(map(int, pd.__version__.split(".")[:2])) >= (2, 2)
    renamed = old_to_new if recent else {new: old for old, new in old_to_new.items()}
    stem, dash, anchor = name.partition("-")
    unit = stem.lstrip("0123456789")
    return stem.removesuffix(unit) + renamed.get(unit, unit) + dash + anchor
