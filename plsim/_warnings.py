"""Giving warnings, without touching the user's filters, which all threads share."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class _Muted(threading.local):
    categories: tuple[type[Warning], ...] = ()


_muted = _Muted()


def warn(warning: Warning) -> None:
    """Give a warning that points at the user's own line."""
    if not isinstance(warning, _muted.categories):
        warnings.warn(warning, stacklevel=outside_caller()[1])


@contextmanager
def muted(*categories: type[Warning]) -> Iterator[None]:
    """Leave out some kinds of plsim's own warnings, in this thread only."""
    before, _muted.categories = _muted.categories, categories
    try:
        yield
    finally:
        _muted.categories = before


def outside_caller() -> tuple[FrameType, int]:
    """Return the frame that has called plsim, and its level from the asking one."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("plsim."):
        frame, level = frame.f_back, level + 1
    return frame, level
