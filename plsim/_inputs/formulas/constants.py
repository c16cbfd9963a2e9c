"""The caller's variables that a formula may hold on to, such as a list of knots."""

import datetime
from typing import Any

import numpy as np
import pandas as pd


def plain_copy(value: Any) -> Any:
    """Return a copy made of the types that can be saved, or raise TypeError."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufUMm":
        return np.array(value)
    if isinstance(value, np.ndarray | pd.Index):
        return np.array(plain_copy(value.tolist()), dtype=object)
    if type(value) in (list, range):
        return [plain_copy(item) for item in value]
    if type(value) in (tuple, set):
        return type(value)(map(plain_copy, value))
    if type(value) is dict:
        return {plain_copy(key): plain_copy(item) for key, item in value.items()}
    if isinstance(value, datetime.datetime):
        return pd.Timestamp(value.isoformat())
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    raise TypeError(f"A {type(value).__name__} cannot be saved as plain data.")
