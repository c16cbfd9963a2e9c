"""Passes over the partitions of a Dask frame. No other file knows Dask."""

from __future__ import annotations

import pickle
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from plsim._extras import missing_extra
from plsim._inputs.reading.columns import Column, read_column
from plsim._inputs.reading.tables import DataTable
from plsim._threads import threads
from plsim._warnings import muted
from plsim.exceptions import PlsimWarning

CHUNK = 250_000  # the most rows that a worker encodes at once
_MOST_CLUSTERS = 5_000  # whose totals it holds at once
_FAN_IN = 4
_KEY = "plsim cluster"

Sums = dict[Any, Any]


def is_dask_frame(data: Any) -> bool:
    """Say whether ``data`` is a Dask frame."""
    return hasattr(type(data), "map_partitions") and getattr(data, "ndim", 0) == 2


def require_dask() -> None:
    """Refuse to go on without Dask's frames."""
    try:
        import_module("dask.dataframe")
    except ImportError as error:
        raise missing_extra("distributed=True", "Dask", "dask") from error


def added(parts: Sequence[Sums]) -> Sums:
    """Add up some dicts, key by key."""
    total = dict(parts[0])
    for part in parts[1:]:
        for key, value in part.items():
            total[key] = total[key] + value if key in total else value
    return total


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join some frames, whose categoricals may differ in their categories."""
    frames = [frame.copy(deep=False) for frame in frames]
    for name in frames[0].select_dtypes("category"):
        own = [frame[name].astype("category") for frame in frames]
        levels = own[0].cat.categories.append([x.cat.categories for x in own]).unique()
        for frame, column in zip(frames, own, strict=True):
            frame[name] = column.cat.set_categories(levels).array
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1])


def column_of(rows: pd.DataFrame, name: str) -> Column:
    """Read one column of a chunk."""
    return read_column(DataTable(rows).get(name), f"Column {name!r}")


def hashed(column: Column) -> np.ndarray:
    """Return 64 bits for each value, which are the same in every partition."""
    if column.levels is None:
        return column.floats().view(np.uint64)
    texts = np.array([*map(str, column.levels), ""], object)
    return pd.util.hash_array(texts)[column.values]


def cluster_keys(column: Column) -> np.ndarray:
    """Return a whole number for each row's cluster."""
    if column.levels is not None:
        return hashed(column).view(np.int64)
    values = column.values
    if values.dtype.kind != "f":  # floats would round long identifiers
        return values.astype(np.int64)
    whole = (values == np.floor(values)) & (np.abs(values) < 2.0**63)
    keys = np.where(whole, values, 0).astype(np.int64)
    return np.where(whole, keys, hashed(column).view(np.int64))


@dataclass(frozen=True)
class Partitions:
    """A Dask frame, or a pandas frame as one partition. ``report`` counts the passes.

    If they are ``gathered``, each cluster lies within one chunk.
    """

    frame: Any
    report: Callable[[], Any] | None = None
    gathered: bool = False

    @property
    def blank(self) -> pd.DataFrame:
        """The columns, without rows."""
        return self.frame._meta if is_dask_frame(self.frame) else self.frame.iloc[:0]

    def only(self, names: Sequence[str]) -> Partitions:
        """Return the named columns, so that no others are read."""
        table = DataTable(self.blank)
        wanted = {table.get(name).name for name in names}
        kept = [name for name in table.names if name in wanted]
        return self if kept == table.names else replace(self, frame=self.frame[kept])

    def gathering(self, name: str) -> Partitions:
        """Return the partitions after a shuffle that keeps each cluster together."""
        meta = _with_keys(self.blank, name)
        keyed = self.frame.map_partitions(_with_keys, name, meta=meta)
        return replace(self, frame=keyed.shuffle(_KEY), gathered=True)

    def first(self, function: Callable[[pd.DataFrame], Any]) -> Any:
        """Return a function of the first chunk for which it is not None."""
        frame, start = self.frame, 0
        if not is_dask_frame(frame):
            return self.total(function, _first)
        while start < frame.npartitions:
            some = frame.partitions[start : (start := 8 * start + 1)]
            if (found := Partitions(some).total(function, _first)) is not None:
                return found
        return None

    def total(
        self,
        function: Callable[[pd.DataFrame], Any],
        merge: Callable[[list[Any]], Any] = added,
        rows: int = CHUNK,
    ) -> Any:
        """Merge a function of every chunk of ``rows``, unless it gives None.

        The order of merging is fixed, and no task keeps a state. So neither the
        workers' number nor the loss of one changes a digit.
        """
        job = function, merge, rows, self.gathered
        if not is_dask_frame(self.frame):
            return _over_chunks(self.frame, *job)
        dask = import_module("dask")
        parts = self.frame.map_partitions(
            _run, _packed(job), meta=(None, object), enforce_metadata=False
        ).to_delayed()
        while len(parts) > 1:
            parts = [
                dask.delayed(_merged)(merge, *parts[j : j + _FAN_IN])
                for j in range(0, len(parts), _FAN_IN)
            ]
        (total,) = parts[0].compute()
        if self.report is not None:
            self.report()
        return total

    def mapped(self, function: Callable[[pd.DataFrame], Any]) -> Any:
        """Return a function of each partition, as a lazy Series or frame."""
        meta = function(self.blank)
        return self.frame.map_partitions(_call, _packed(function), meta=meta)


def _packed(job: Any) -> Any:
    """Return one task that holds a job, with any code of the user's formula."""
    content = zlib.compress(import_module("cloudpickle").dumps(job), 1)
    return import_module("dask").delayed(content, name=f"plsim-{uuid.uuid4().hex}")


def _call(partition: pd.DataFrame, function: bytes) -> Any:
    with threads(1):
        return pickle.loads(zlib.decompress(function))(partition)


def _run(partition: pd.DataFrame, job: bytes) -> tuple[Any]:
    return (_over_chunks(partition, *pickle.loads(zlib.decompress(job))),)


def _over_chunks(
    partition: pd.DataFrame, function: Any, merge: Any, rows: int, gathered: bool
) -> Any:
    total = None
    with threads(1), muted(PlsimWarning):
        for chunk in _chunks(partition, rows, gathered):
            (total,) = _merged(merge, (total,), (function(chunk),))
    return total


def _chunks(frame: pd.DataFrame, rows: int, gathered: bool) -> Iterator[pd.DataFrame]:
    count = -(-len(frame) // rows)
    cuts = np.arange(count) * len(frame) // max(count, 1)
    if gathered and count:
        frame = frame.sort_values(_KEY, kind="stable")
        starts = np.flatnonzero(~frame[_KEY].duplicated().to_numpy())
        cuts = starts[np.searchsorted(starts, cuts, "right") - 1]
        cuts = np.union1d(cuts, starts[::_MOST_CLUSTERS])
    for start, stop in pairwise([*cuts, len(frame)]):
        yield frame.iloc[start:stop]


def _merged(merge: Any, *parts: tuple[Any]) -> tuple[Any]:
    found = [part for (part,) in parts if part is not None]
    with threads(1):
        return (merge(found) if found[1:] else next(iter(found), None),)


def _first(parts: list[Any]) -> Any:
    return parts[0]


def _with_keys(partition: pd.DataFrame, name: str) -> pd.DataFrame:
    return partition.assign(**{_KEY: cluster_keys(column_of(partition, name))})
