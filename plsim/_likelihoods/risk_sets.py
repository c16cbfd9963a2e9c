"""Who is at risk at each event, with Efron's or Breslow's treatment of ties."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from plsim import _kernels
from plsim._likelihoods.nuisance import ImplicitMatrix
from plsim._typing import Array, BoolArray, IntArray

_MOST_TIMES, _BLOCK_SHARE = 4000, 0.002


@dataclass(frozen=True)
class RiskSets:
    """The distinct ``times`` of events, with their ``strata``, in order.

    A row is at risk at the times after number ``before``, up to number ``last``. The
    baseline hazard has one *jump* at each time, or with Efron's ties one for each
    event. Jump ``j`` is at time number ``places[j]``, where a share ``gone[j]`` of that
    time's events has left the risk set.
    """

    times: Array
    strata: IntArray
    before: IntArray
    last: IntArray
    events: IntArray
    places: IntArray
    gone: Array

    @classmethod
    def of(
        cls,
        time: Array,
        status: BoolArray,
        entry: Array | None,
        strata: IntArray | None,
        counts: Array,
        efron: bool,
    ) -> RiskSets:
        """Sort the rows' times. A row stands for ``counts`` observations."""
        distinct, ranks = np.unique(time, return_inverse=True)
        first = 0 if strata is None else strata * (len(distinct) + 1)
        keys = np.unique((first + ranks + 1)[status])
        own, ranks_of_events = np.divmod(keys, len(distinct) + 1)

        def latest(ranks: IntArray) -> IntArray:
            """Find the last event in each row's stratum among the first ``ranks``."""
            found = keys.searchsorted(first + ranks, "right") - 1
            return np.where(np.append(keys, -1)[found] > first, found, -1)

        last, events = latest(ranks + 1), np.flatnonzero(status)
        before = np.full(len(time), -1)
        if entry is not None:
            before = latest(distinct.searchsorted(entry, "right"))
        sizes = np.bincount(last[events], counts[events]).astype(np.intp)
        sizes = sizes if efron else np.ones_like(sizes)
        places = np.repeat(np.arange(len(keys)), sizes)
        gone = (np.arange(len(places)) - (np.cumsum(sizes) - sizes)[places]) / sizes[
            places
        ]
        return cls(
            distinct[ranks_of_events - 1], own, before, last, events, places, gone
        )

    @property
    def has_ties(self) -> bool:
        """Whether some time has several jumps."""
        return len(self.places) > len(self.times)

    def at_risk(self, weights: Array, columns: Array) -> Array:
        """Return the weighted sums of some columns over each jump's risk set."""
        sums = _kernels.risk_sums(*self._spans, weights, np.ascontiguousarray(columns))
        if not self.has_ties:
            return sums
        return (
            sums[self.places]
            - self.gone[:, None] * self._of_times(weights, columns)[self.places]
        )

    def while_at_risk(self, weights: Array, table: Array) -> Array:
        """Return the adjoint of `at_risk`: each row's weighted sum over its jumps."""
        by_time = (
            self._to_times @ table if self.has_ties else np.ascontiguousarray(table)
        )
        sums = _kernels.while_at_risk(*self._spans, weights, by_time)
        if self.has_ties:
            sums -= self._to_events(
                weights, self._to_times @ (self.gone[:, None] * table)
            )
        return sums

    def of_events(self, weights: Array, columns: Array) -> Array:
        """Return each jump's equal share in the sums over its time's events."""
        return (self._of_times(weights, columns) / self._sizes)[self.places]

    def at_events(self, weights: Array, table: Array) -> Array:
        """Return the adjoint of `of_events`."""
        return self._to_events(weights, self._to_times @ table / self._sizes)

    @cached_property
    def blocks(self) -> tuple[IntArray, IntArray]:
        """The middle time of each block of times, and each time's block.

        Of very many times, a block spans those at which a small share of its risk set
        has events, so that the set's means hardly change.
        """
        size, ones = len(self.times), np.ones(len(self.last))
        opens = np.ones(size, bool)
        if size > _MOST_TIMES:
            at_risk = _kernels.risk_sums(*self._spans, ones, ones[:, None])[:, 0]
            passed = np.cumsum(np.minimum(1 / (_BLOCK_SHARE * at_risk), 1)).astype(
                np.intp
            )
            opens = (np.diff(passed, prepend=-1) > 0) | self._spans[2].view(bool)
        starts = np.flatnonzero(opens)
        return (starts + np.append(starts[1:], size) - 1) // 2, np.cumsum(opens) - 1

    def sums_at(
        self, picked: IntArray, weights: Array, columns: ImplicitMatrix
    ) -> tuple[Array, Array | None]:
        """Return weighted sums over some times' risk sets, and their tied events."""
        size, strata = len(picked), self.strata[picked]
        # For each time, the last picked one of its stratum, or else `size`.
        latest = picked.searchsorted(np.arange(len(self.times)), "right") - 1
        latest[(latest < 0) | (strata[latest] != self.strata)] = size
        latest, held = np.append(latest, size), weights * (self.last > self.before)
        table = columns.sums_by(latest[self.last], held, size + 1)
        if (self.before >= 0).any():
            table -= columns.sums_by(latest[self.before], held, size + 1)
        opens = (np.diff(strata, prepend=-1) > 0).view(np.uint8)
        spans = np.full(size, -1), np.arange(size), opens
        at_risk = _kernels.risk_sums(*spans, np.ones(size), table[:size])
        if not self.has_ties:
            return at_risk, None
        labels, times = np.full(len(weights), size), self.last[self.events]
        own = np.append(picked, -1)[latest[times]] == times
        labels[self.events[own]] = latest[times[own]]
        return at_risk, columns.sums_by(labels, weights, size + 1)[:size]

    def _of_times(self, weights: Array, columns: Array) -> Array:
        own = self.events
        parts = weights[own], (self.last[own], own)
        return sparse.csr_array(parts, (len(self.times), len(weights))) @ columns

    def _to_events(self, weights: Array, by_time: Array) -> Array:
        rows, own = np.zeros((len(weights), by_time.shape[1])), self.events
        rows[own] = weights[own, None] * by_time[self.last[own]]
        return rows

    @cached_property
    def _spans(self) -> tuple[IntArray, IntArray, Any]:
        return (
            self.before,
            self.last,
            (np.diff(self.strata, prepend=-1) > 0).view(np.uint8),
        )

    @cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.places)[:, None] * 1.0

    @cached_property
    def _to_times(self) -> Any:
        size = len(self.places)
        return sparse.csc_array((np.ones(size), self.places, np.arange(size + 1)))
