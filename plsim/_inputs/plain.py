"""Python values as JSON values and NumPy arrays, and back."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd


def pack(value: Any) -> Any:
    """Return a copy in plain form, or raise TypeError. Each dict is a tagged value."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "biufUMm":
            return np.array(value)
        return {"objects": pack(value.tolist())}
    if isinstance(value, pd.Index):
        return {"objects": pack(value.tolist())}
    if type(value) in (list, range):
        return [pack(item) for item in value]
    if type(value) in (tuple, set):
        return {type(value).__name__: [pack(item) for item in value]}
    if type(value) is dict:
        return {"dict": [[pack(key), pack(item)] for key, item in value.items()]}
    if isinstance(value, datetime.date):
        kind = "timestamp" if isinstance(value, datetime.datetime) else "date"
        return {kind: value.isoformat()}
    raise TypeError(f"A {type(value).__name__} cannot be saved as plain data.")


def unpack(packed: Any) -> Any:
    """Undo ``pack``."""
    if isinstance(packed, list):
        return [unpack(item) for item in packed]
    if not isinstance(packed, dict):
        return packed
    ((tag, content),) = packed.items()
    makers: dict[str, Any] = {
        "float": float,
        "objects": lambda items: np.array(items, dtype=object),
        "tuple": tuple,
        "set": set,
        "dict": dict,
        "timestamp": pd.Timestamp,
        "date": datetime.date.fromisoformat,
    }
    return makers[tag](unpack(content))
