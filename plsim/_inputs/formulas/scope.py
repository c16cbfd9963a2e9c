"""What the names in a formula stand for, when they are not columns."""

import builtins
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from plsim._warnings import outside_caller

_PATSY_CODED: Any = type(patsy.builtins.C([]))


@dataclass(frozen=True)
class Coded:
    """What ``C()`` returns: values that are to be categorical, and how."""

    data: Any
    contrast: Any = None
    levels: Sequence[Any] | None = None


def as_coded(value: Any) -> Coded | None:
    """Return the result of our ``C()`` or of patsy's, and None for anything else."""
    if isinstance(value, Coded | _PATSY_CODED):
        levels = None if value.levels is None else list(value.levels)
        return Coded(value.data, value.contrast, levels)
    return None


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> Coded:
    inner = as_coded(data) or Coded(data)
    return Coded(
        inner.data,
        inner.contrast if contrast is None else contrast,
        inner.levels if levels is None else list(levels),
    )


_PYTHON = (
    "abs all any bool dict divmod float int len list map max min object pow range "
    "reversed round set slice sorted str sum tuple zip"
)
BUILT_IN: dict[str, Any] = {
    **{name: getattr(builtins, name) for name in _PYTHON.split()},
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "C": _categorical,
    "np": np,
    "pd": pd,
}
# The caller's own variables never hide these.
RESERVED = ("C", "I", "Q", "np", "pd")
_LIBRARIES = {"numpy": np, "pandas": pd, "patsy": patsy}


def caller_namespace() -> Mapping[str, Any]:
    """Return the variables of the code that has called plsim."""
    frame = outside_caller()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def library_name(value: Any) -> str | None:
    """Return a name such as "numpy.log" if ``value`` is from a library we import."""
    name = getattr(value, "__name__", None)
    for library, module in _LIBRARIES.items():
        if value is module:
            return library
        if isinstance(name, str) and vars(module).get(name) is value:
            return f"{library}.{name}"
    return None


def from_library(name: str) -> Any:
    """Undo ``library_name``."""
    library, _, attribute = name.partition(".")
    module = _LIBRARIES[library]
    return getattr(module, attribute) if attribute else module
