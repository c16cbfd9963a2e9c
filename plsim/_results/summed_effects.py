"""Averages over the partitions of a Dask frame.

Each worker answers the user's request for its own chunk, and records the averages that
this takes. The client adds those up, and answers the request once more from the totals.
So effects, contrasts and their curves need no code of their own.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from plsim._distributed import sums
from plsim._distributed.analysis import SummedAnalysis, needs_rows
from plsim._distributed.partitions import (
    CHUNK,
    Partitions,
    Sums,
    added,
    is_dask_frame,
    stacked,
)
from plsim._distributed.sampling import FEW_VALUES
from plsim._distributed.terms import own_functions
from plsim._inference.margins import Average, AverageErrors, Change, Members
from plsim._inputs import Scenario, caller_namespace
from plsim._inputs.design.scenarios import NoRowsError
from plsim._inputs.reading.columns import Column, length_of
from plsim._inputs.reading.tables import DataTable
from plsim._results.population import MOST_GROUPS, Census
from plsim._typing import Array, IntArray
from plsim._warnings import muted
from plsim.exceptions import PlsimWarning

F = TypeVar("F", bound=Callable[..., Any])

_CELLS = 8_000_000  # the rows times the averages that a worker holds at once
_EXAMPLES = 20


class _StandIn:
    """Passes each average of some `Margins` through a function."""

    def __init__(self, margins: Any, through: Callable[[Average], Average]) -> None:
        self._margins, self._through = margins, through

    def mean(self, change: Change) -> Average:
        return self._through(self._margins.mean(change))

    def slope(self, derivative: Change) -> Average:
        return self._through(self._margins.slope(derivative))


@dataclass(frozen=True)
class _SummedErrors(AverageErrors):
    """The errors of averages whose ``sampling`` mixes some terms of the rows.

    ``products`` has those of the total scores, and then of the terms, with the terms.
    """

    analysis: SummedAnalysis
    products: Array | None

    def _at_once(self, chosen: IntArray) -> Array:
        functional, _, bias = self._linearised(chosen)
        cov = self.error.covariance(functional, None) + np.outer(bias, bias)
        if self.products is None:
            return cov
        mix = np.transpose([self.averages[j].sampling for j in chosen])
        between, among = np.split(self.products, [len(self.products) - len(mix)])
        covariance = self.analysis.covariance
        shared = (
            self.error.influence(functional)[0].T @ between @ mix * covariance.robust
        )
        factor = covariance.factor(self.analysis.regression.errors)
        return cov + factor * (shared + shared.T + mix.T @ among @ mix)


class _Chunk(Census):
    """Some rows, which keep a ``record`` of their averages and warnings."""

    def __init__(
        self, analysis: SummedAnalysis, known: Scenario, rows: Scenario
    ) -> None:
        self._analysis, self.known = analysis, known
        self.rows = self.labelled = rows
        self._anchors, self._whole = None, None
        self.cautions, self.impossible = {}, []
        self.record: list[tuple[Average, Array]] = []

    def margins(self, rows: Any, shares: Array, *others: Any) -> Any:
        """Return the averages over some members, each of which is `_taken`."""
        members: Members = others[2]
        own = super().margins(rows, shares, *others)
        return _StandIn(own, partial(self._taken, self.rows.weights[members]))

    def _taken(self, weights: Array, average: Average) -> Average:
        """Record an average, and return one that no check can object to."""
        self.record.append((average, weights))
        return replace(average, value=1.0, sampling=np.zeros(0))

    def errors(self, averages: Sequence[Average], sampled: bool) -> AverageErrors:
        """Return the errors of some averages, with the rows as given."""
        analysis: Any = self._analysis
        given = analysis.regression.fitted, analysis.uncertainty, False
        return _SummedErrors(averages, *given, analysis, None)

    def check_value(self, name: str, value: Any) -> None:
        """Refuse values that could not be matched to the rows of a chunk."""
        if callable(value):
            whole, half = (value(x) for x in self._halves())
            if length_of(whole) is not None:
                whole = np.asarray(whole)[: length_of(half)]
            if pd.Series(np.ravel(whole)).equals(pd.Series(np.ravel(half))):
                return
        elif length_of(value) is None or isinstance(value, Column):
            return
        raise needs_rows(
            f"A value of {name} that is given for each row, or depends on other rows,",
            "Give one value, or a function such as lambda rows: rows['age'] + 1.",
        )

    def _halves(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        frame = self.rows.frame({})
        return frame, frame.iloc[: (len(frame) + 1) // 2]

    @property
    def sizes(self) -> tuple[int, ...]:
        """No length of a list stands for all rows."""
        return ()


class _Replay(_Chunk):
    """A few rows, whose averages are replaced by those of all."""

    averages: Iterator[Average]
    products: Array | None

    def _taken(self, weights: Array, average: Average) -> Average:
        return next(self.averages)

    def errors(self, averages: Sequence[Average], sampled: bool) -> AverageErrors:
        """Return the errors of some averages, and of the rows if they are the fit's."""
        return replace(super().errors(averages, sampled), products=self.products)  # type: ignore[call-arg]


@dataclass(frozen=True)
class _Request:
    """A function that is to ``ask`` for a table, given some rows.

    With a ``predictor``, the rows are those of the fit.
    """

    analysis: SummedAnalysis
    env: Mapping[str, Any]
    ask: Callable[[Census], Any]
    by: list[str]
    predictor: sums.WorkerFit | None

    def usable(self, chunk: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of a chunk that count."""
        if self.predictor is not None:
            design = self.predictor.encoding.design(chunk)
            kept: Any = [] if design is None else design.selection.kept
        else:
            try:
                kept = self._known.of(chunk).selection.kept
            except NoRowsError:
                kept = []
        return chunk if kept is None else chunk.iloc[kept]

    def examples(self, chunk: pd.DataFrame) -> pd.DataFrame | None:
        """Return a few rows, with one of each group."""
        return self.fewer([rows]) if len(rows := self.usable(chunk)) else None

    def fewer(self, parts: list[pd.DataFrame]) -> pd.DataFrame:
        """Merge some `examples`."""
        rows = stacked(parts)
        kept = np.arange(len(rows)) < _EXAMPLES
        if self.by:
            labels = pd.DataFrame({x: DataTable(rows).get(x).array for x in self.by})
            if (firsts := ~labels.duplicated().to_numpy()).sum() > 2 * MOST_GROUPS:
                raise ValueError(
                    f"by= makes more than {MOST_GROUPS} groups, which is the limit. "
                    "Cut a continuous column into a few classes first."
                )
            kept |= firsts
        return rows[kept]

    @property
    def _known(self) -> Scenario:
        known = Scenario(self.analysis.regression.design, self.env)
        known.weights = np.ones(len(known.labels))
        return known

    def census(self, rows: pd.DataFrame, kind: type[_Chunk] = _Chunk) -> Any:
        """Return some usable rows, with their weights as they were given."""
        scenario = (known := self._known).of(rows)
        scenario.fitted = self.predictor is not None
        if (own := scenario.extras.get("sampling_weights")) is not None:
            scenario.weights = scenario.weights * own.mean()
        return kind(self.analysis, known, scenario)

    def sums(
        self, examples: pd.DataFrame, products: sums.Products, chunk: pd.DataFrame
    ) -> Sums | None:
        """Return a chunk's weighted averages, and the products of their terms."""
        if not len(rows := self.usable(chunk)):
            return None
        # With the examples, which count for nothing, every chunk has every group.
        first = len(examples) * bool(self.by)
        census = self.census(stacked([examples, rows]) if first else rows)
        census.rows.weights[:first] *= 1e-100
        with np.errstate(all="ignore"):
            self.ask(census)
        total: Sums = {("caution", text): [x] for text, x in census.cautions.items()}
        total["impossible"] = sum(census.impossible)
        total["masses"] = masses = np.array([x.sum() for _, x in census.record])
        for j, (average, _) in enumerate(census.record):
            own = replace(average, members=slice(None), sampling=np.zeros(0))
            total[j] = own * masses[j]
        if self.predictor is None:
            return total
        groups = _groups_of(census.record)
        terms = np.zeros((first + len(rows), len(groups) + max(groups, default=0) + 1))
        for j, (average, weights) in enumerate(census.record):
            terms[average.members, j] = (
                average.sampling * masses[j] + weights * average.value
            )
            terms[average.members, len(groups) + groups[j]] = weights
        design = self.predictor.encoding.design(rows)
        assert design is not None
        return total | products.sums(
            rows, design, *self.predictor.at(design), terms[first:]
        )


def _groups_of(record: Sequence[tuple[Average, Array]]) -> list[int]:
    """Give the averages over the same members one number."""
    seen: dict[int, int] = {}
    return [seen.setdefault(id(x.members), len(seen)) for x, _ in record]


def over_partitions(method: F) -> F:
    """Let a method with ``data`` and ``by`` average over partitions, if it must."""

    @wraps(method)
    def run(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if not isinstance(analysis := self._analysis, SummedAnalysis):
            return method(self, *arguments, **keywords)
        given = inspect.signature(method).bind(self, *arguments, **keywords).arguments
        data = given.pop("data", None)
        # Workers get the methods and the analysis, without the model and its frame.
        owner = next(x for x in type(self).__mro__ if method.__name__ in vars(x))
        given["self"] = object.__new__(owner)
        given["self"]._analysis = analysis
        ask = partial(_ask, owner, method.__name__, given)
        return _answer(analysis, ask, data, given.get("by"))

    return cast(F, run)


def _ask(kind: type, name: str, given: Mapping[str, Any], census: Census) -> Any:
    return inspect.unwrap(getattr(kind, name))(**given, data=census)


def _answer(analysis: SummedAnalysis, ask: Any, data: Any, by: Any) -> Any:
    regression, clusters = analysis.regression, analysis.covariance.clusters
    regression.require_maximum("an average effect")
    by = [] if by is None else [by] if isinstance(by, str) else by
    if not (isinstance(by, list | tuple) and all(isinstance(x, str) for x in by)):
        raise TypeError("With distributed=True, by= must name columns of the frame.")
    encoder, predictor = regression.design.formula_encoder, None
    if data is None:
        own = regression.require_data("An average without data=", "Pass it as data=.")
        partitions, predictor = own.with_columns(*by, clusters), regression.predictor
    elif is_dask_frame(data):
        table = DataTable((partitions := Partitions(data)).blank)
        optional = [
            *encoder.offsets.values(),
            *(x for f in encoder.counts for x in f.numeric),
        ]
        partitions = partitions.only(
            [*encoder.variable_names, *by, *filter(table.__contains__, optional)]
        )
    else:
        table = DataTable(regression.design.collected(data, by))
        partitions = Partitions(
            data if isinstance(data, pd.DataFrame) else table.as_frame(None)
        )
    request = _Request(
        analysis,
        own_functions(regression.design, caller_namespace()),
        ask,
        list(by),
        predictor,
    )
    examples = (
        partitions.total(request.examples, request.fewer)
        if by
        else partitions.first(request.examples)
    )
    if examples is None:
        raise NoRowsError
    with muted(PlsimWarning), np.errstate(all="ignore"):
        ask(trial := request.census(examples))
    groups, clusters = _groups_of(trial.record), clusters if predictor else None
    many = clusters is not None and analysis.covariance.n_clusters > FEW_VALUES
    products, partitions = sums.Products.over(partitions, clusters, many)
    size = min(max(_CELLS // (len(groups) + 1), 1000), CHUNK)
    total = partitions.total(partial(request.sums, examples, products), added, size)
    census = request.census(examples, _Replay)
    census.averages = _means(total, groups)
    census.products = None
    if predictor is not None:
        raw = products.closed(total)["products"][
            :, -(len(groups) + max(groups, default=0) + 1) :
        ]
        to_raw = regression.fitted.penalised.point.to_raw
        census.products = np.vstack([to_raw.T @ raw[: len(to_raw)], raw[len(to_raw) :]])
    census.impossible = [total["impossible"]]
    census.given = [
        x[0]
        for key, x in total.items()
        if isinstance(key, tuple) and key[0] == "caution"
    ]
    return ask(census)


def _means(total: Sums, groups: list[int]) -> Iterator[Average]:
    """Yield the averages over all rows, each with the mixture of its deviations."""
    for j, mass in enumerate(total["masses"]):
        average, mix = total[j] * (1 / mass), np.zeros(len(groups) + max(groups) + 1)
        mix[[j, len(groups) + groups[j]]] = 1 / mass, -average.value / mass
        yield replace(average, sampling=mix)
