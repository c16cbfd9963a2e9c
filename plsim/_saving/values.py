"""Python values as JSON values and NumPy arrays, and back."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.formulas.constants import plain_copy


def pack(value: Any) -> Any:
    """Return a copy in plain form, or raise TypeError. Each dict is a tagged value."""
    return _tagged(plain_copy(value))


def _tagged(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return {"objects": _tagged(value.tolist())}
    if isinstance(value, list):
        return [_tagged(item) for item in value]
    if isinstance(value, tuple | set):
        return {"tuple" if isinstance(value, tuple) else "set": _tagged(list(value))}
    if isinstance(value, dict):
        return {"dict": [_tagged(list(pair)) for pair in value.items()]}
    if isinstance(value, datetime.date):
        kind = "timestamp" if isinstance(value, datetime.datetime) else "date"
        return {kind: value.isoformat()}
    return value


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
