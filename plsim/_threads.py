"""Threads over blocks of rows, with results that do not depend on their number.

The blocks depend on the number of rows alone, and are added up in order. BLAS is held
to one thread, since it rounds differently with more. Threads last for one call of the
user's, so none is running when the process forks.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property, wraps
from inspect import isfunction
from typing import Any, TypeVar, cast

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# Fewer rows than this, or a brief pass over fewer numbers, are done before another
# thread has woken.
FEWEST_TO_SPLIT, _FEWEST_NUMBERS = 40_000, 600_000
_MOST_BLOCKS = 64


class _Workers:
    """A number of threads, which start when they are first needed."""

    def __init__(self, n_threads: int | None, stack: ExitStack) -> None:
        self.asked, self._stack = n_threads, stack

    @cached_property
    def count(self) -> int:
        return self.asked or available_cores()

    @cached_property
    def pool(self) -> ThreadPoolExecutor:
        return self._stack.enter_context(ThreadPoolExecutor(self.count - 1, "plsim"))


class _Current(threading.local):
    workers: _Workers | None = None


_current = _Current()


def available_cores() -> int:
    """Count the cores that this process may use, within ``OMP_NUM_THREADS``."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    cores = joblib.cpu_count()
    return min(cores, int(limit) or cores) if limit.isdecimal() else cores


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def threads(n_threads: int | None = None) -> Iterator[None]:
    """Use some threads for the rows: by default as many as are in use, or all cores.

    The limit on BLAS is the whole process's, so only the main thread sets it. Others
    could restore it out of turn, and leave it behind.
    """
    outer = _current.workers
    if outer is not None and n_threads in (None, outer.asked):
        yield
        return
    with ExitStack() as stack:
        if outer is None and threading.current_thread() is threading.main_thread():
            stack.enter_context(_libraries().limit(limits=1, user_api="blas"))
        stack.callback(setattr, _current, "workers", outer)
        _current.workers = _Workers(n_threads, stack)
        yield


def in_threads(function: F) -> F:
    """Run a function within `threads`, as many as its object's ``_n_threads``."""

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with threads(getattr(arguments[0], "_n_threads", None) if arguments else None):
            return function(*arguments, **keywords)

    return cast(F, run)


def members_in_threads(kind: type[T]) -> type[T]:
    """Apply `in_threads` to the public methods and properties of a class."""
    for name, member in list(vars(kind).items()):
        if name[0] != "_" and isinstance(member, property) and member.fget:
            setattr(kind, name, property(in_threads(member.fget)))
        elif name[0] != "_" and isfunction(member):
            setattr(kind, name, in_threads(member))
    return kind


def map_blocks(
    function: Callable[[slice], T], n_rows: int, size: int = 0, width: int | None = None
) -> list[T]:
    """Return a function of each block of rows, in order.

    ``size`` is the number of rows in the table that each block returns, if it is large.
    ``width`` is how many numbers of each row are read, if little is done with each.
    """
    if n_rows < FEWEST_TO_SPLIT:
        return [function(slice(0, n_rows))]
    wanted = min(2 * n_rows // FEWEST_TO_SPLIT, max(n_rows // (4 * size + 1), 2))
    count = min(1 << (wanted.bit_length() - 1), _MOST_BLOCKS)
    blocks = [
        slice(n_rows * b // count, n_rows * (b + 1) // count) for b in range(count)
    ]
    workers = _current.workers
    brief = width is not None and width * n_rows < _FEWEST_NUMBERS
    if workers is None or workers.count == 1 or brief:
        return list(map(function, blocks))
    waiting, found, errors = iter(range(count)), {}, np.geterr()

    def work() -> None:
        with np.errstate(**errors):
            for b in waiting:
                found[b] = function(blocks[b])

    others = [workers.pool.submit(work) for _ in range(min(workers.count, count) - 1)]
    try:
        work()
    finally:
        list(waiting)  # after an error or Ctrl-C, no further block starts
        # In a nested pass, a thread that has not begun may be waiting for this one.
        wait(others := [other for other in others if not other.cancel()])
    for other in others:
        other.result()
    return [found[b] for b in range(count)]
