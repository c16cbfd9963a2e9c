"""What a worker adds up over its rows, given the parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plsim import _passes
from plsim._arrays import sum_of_squares
from plsim._checks.extreme_means import at_edge
from plsim._distributed.bins import BinSums
from plsim._distributed.partitions import Partitions, Sums, cluster_keys, column_of
from plsim._distributed.source import Encoding
from plsim._inference.scores import cluster_totals, gram
from plsim._inputs import Design, total_offset
from plsim._likelihoods.families import log_likelihood
from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._splines.model import SplineModel
from plsim._splines.point import Point
from plsim._splines.rows import SplineRows
from plsim._typing import Array


@dataclass(frozen=True)
class ClusterTotals:
    """A row of totals for each of some clusters, which may have rows elsewhere."""

    keys: np.ndarray
    table: Array

    def __add__(self, other: ClusterTotals) -> ClusterTotals:
        keys, labels = np.unique(np.append(self.keys, other.keys), return_inverse=True)
        both = np.vstack([self.table, other.table])
        return ClusterTotals(keys, cluster_totals(both, np.ones(len(both)), labels))

    def closed(self) -> Sums:
        """Return their number and their products, once they are complete."""
        return {"clusters": len(self.keys), "products": self.table.T @ self.table}


def blank_sample(sample: Sample) -> Sample:
    """Return a sample like another, without rows."""
    none = np.zeros(0)
    columns = np.zeros((0, sample.columns.shape[1]))
    like = Sample(
        replace(sample.likelihood, y=none), columns, sample.n_index, none, none
    )
    return like.with_dependence(sample.dependence)


@dataclass(frozen=True)
class WorkerFit:
    """All that a worker needs to evaluate a model, which is little."""

    encoding: Encoding
    maps: Coordinates
    model: SplineModel
    theta: Array
    raw: Array

    @classmethod
    def of(cls, encoding: Encoding, maps: Coordinates, point: Point) -> WorkerFit:
        """Leave behind the sample, and the map from the free parameters."""
        model = point.model
        bases = tuple(replace(x, to_values=x.to_values[:, :0]) for x in model.bases)
        light = SplineModel(bases, model.n_linear, blank_sample(model.population))
        return cls(encoding, maps, light, point.theta, point.raw)

    def at(self, design: Design) -> tuple[Point, SplineRows]:
        """Evaluate the model on a chunk."""
        model, none = self.model, np.zeros(0)
        sample = replace(
            model.population,
            likelihood=replace(model.population.likelihood, y=design.endog),
            columns=self.maps.whiten(design.exog),
            weights=self.encoding.weights(design),
            counts=design.counts,
            groups=design.groups,
            offset=total_offset(design.extras),
        )
        rows = model.rows(sample.columns, sample.groups, self.theta, self.raw)
        predictor = rows.times(self.raw)
        if sample.offset is not None:
            predictor += sample.offset
        given = self.theta, none, None, self.raw, none, predictor
        return Point(model, sample, *given, *sample.working(predictor)), rows


def step_sums(
    predictor: WorkerFit, closing: Closing | None, chunk: pd.DataFrame
) -> Sums | None:
    """Return what a step needs. With ``closing``, add what the results need."""
    if (design := predictor.encoding.design(chunk)) is None:
        return None
    point, rows = predictor.at(design)
    sample = point.sample
    sums: Sums = {
        "rows": len(sample.y),
        "nobs": sample.nobs,
        "deviance": point.deviance,
        "gram": rows.gram(point.weights, point.residual),
    }
    sums |= {("bins", k): BinSums.of(point, k) for k in range(len(point.model.bases))}
    if closing is not None:
        sums |= closing.sums(design, point, rows, predictor)
    return sums


@dataclass(frozen=True)
class Closing:
    """A guess at the ``null`` model's constant, and the usual ``precision`` of a row.

    The ``observed`` information may differ from the expected one.
    """

    null: float
    precision: float
    observed: bool

    def sums(
        self, design: Design, point: Point, rows: SplineRows, predictor: WorkerFit
    ) -> Sums:
        """Return the sums behind the covariance and the measures of fit."""
        sample, scores = point.sample, point.weights * point.residual
        shares = sample.counts * predictor.encoding.sampling_weights(design)
        sums: Sums = {
            "meat": rows.gram(scores**2 / sample.counts, point.residual),
            "columns": _passes.column_sums(sample.columns, sample.counts),
            "predictor": np.array(
                [sample.weights @ point.predictor, sample.weights.sum()]
            ),
            "log_weights": np.array(
                [shares @ np.log(sample.weights / shares), shares.sum()]
            ),
            "null": null_sums(sample, self.null),
        }
        sums |= {("bend", k): x for k, x in point.bend_sums().items()}
        if self.observed:
            observed = point.observed()
            sums["observed"] = rows.gram(observed.weights, observed.residual)
        if sample.likelihood.mean_function.bounded:
            edge = at_edge(sample, point.predictor, point.weights, self.precision)
            sums["at_edge"] = int(edge.sum())
        return sums


def _null_predictor(sample: Sample, constant: float) -> Array:
    return np.full(len(sample.y), constant) + (
        0 if sample.offset is None else sample.offset
    )


def null_sums(sample: Sample, constant: float) -> Array:
    """Return the deviance, the score and the information of a constant."""
    residual, weights = sample.working(predictor := _null_predictor(sample, constant))
    return np.array([sample.deviance(predictor), residual @ weights, weights.sum()])


def likelihood_sums(
    predictor: WorkerFit, family: Any, scale: float, null: float, chunk: pd.DataFrame
) -> Sums | None:
    """Return the log-likelihoods of the model, and of a constant."""
    if (design := predictor.encoding.design(chunk)) is None:
        return None
    point = predictor.at(design)[0]
    sample, sums = point.sample, {"null": null_sums(point.sample, null)}
    shares = sample.counts * predictor.encoding.sampling_weights(design)
    rows = sample.weights / shares, shares, design.trials
    for key, own in ("llf", point.predictor), ("llnull", _null_predictor(sample, null)):
        mean = sample.likelihood.mean_function.safe_mean(own)
        sums[key] = np.array(log_likelihood(family, sample.y, mean, scale, *rows))
    return sums


def column_moments(
    encoding: Encoding, origin: Array, chunk: pd.DataFrame
) -> Sums | None:
    """Return three moments of the columns, without and with the sampling weights."""
    if (design := encoding.design(chunk)) is None:
        return None
    x, counts = design.exog - origin, design.counts
    weights = np.array([counts, counts * encoding.sampling_weights(design)])
    return {0: weights.sum(axis=1)[:, None], 1: weights @ x, 2: weights @ x**2}


def hessian_sums(predictor: WorkerFit, k: int, chunk: pd.DataFrame) -> Sums | None:
    """Return the scores' sums against the products of an index's columns."""
    if (design := predictor.encoding.design(chunk)) is None:
        return None
    point, basis = predictor.at(design)[0], predictor.model.bases[k]
    x = np.clip(point.sample.columns[:, basis.axis.part], -4, 4)
    scores = point.weights * point.residual * basis.modifier(point.sample)
    return {"hessian": _passes.gram(x, scores)}


@dataclass(frozen=True)
class Products:
    """Adds up the products of the rows' raw scores and some further terms.

    Any ``clusters`` name a column. If the partitions are ``gathered`` by it, a chunk
    has the whole of each.
    """

    clusters: str | None
    gathered: bool

    @classmethod
    def over(
        cls, partitions: Partitions, clusters: str | None, many: bool
    ) -> tuple[Products, Partitions]:
        """Return the way to add them, and the partitions over which to do it."""
        if clusters is None or not many:
            return cls(clusters, False), partitions
        return cls(clusters, True), partitions.gathering(clusters)

    def sums(
        self,
        chunk: pd.DataFrame,
        design: Design,
        point: Point,
        rows: SplineRows,
        further: Array,
    ) -> Sums:
        """Return a chunk's share. Only clusters need the scores' own block."""
        scores = point.weights * point.residual
        if self.clusters is None:
            inverse = 1 / point.sample.counts
            between = rows.sums(further * (scores * inverse)[:, None])
            return {"products": np.vstack([between, gram(further, inverse)])}
        column = column_of(chunk, self.clusters).take(design.selection.kept)
        if column.missing is not None:
            raise ValueError(
                "groups is missing in some of the fitted rows. Pass it to "
                "fit(cov_type=..., cov_kwds=...), which drops those rows."
            )
        labels, keys = pd.factorize(cluster_keys(column))
        parts = (
            rows.sums_by(labels, scores, len(keys)),
            cluster_totals(further, np.ones(len(labels)), labels),
        )
        totals = ClusterTotals(keys, np.hstack(parts))
        return totals.closed() if self.gathered else {"totals": totals}

    @staticmethod
    def closed(sums: Sums) -> Sums:
        """Return the ``products`` of all rows, and the number of any ``clusters``."""
        return sums | sums["totals"].closed() if "totals" in sums else sums


def has_many_clusters(partitions: Partitions, name: str, most: int) -> bool:
    """Say whether a column has more than ``most`` values, in one pass."""

    def few(parts: list[Any]) -> Any:
        return pd.unique(np.concatenate(parts))[: most + 1]

    found = partitions.only([name]).total(
        lambda x: few([cluster_keys(column_of(x, name))]), few
    )
    return len(found) > most


def cluster_sums(
    predictor: WorkerFit, products: Products, slopes: Array | None, chunk: pd.DataFrame
) -> Sums | None:
    """Return the clusters' products, with their weights or the scores of ``slopes``.

    Those are mixtures of the `slope_columns`.
    """
    if (design := predictor.encoding.design(chunk)) is None:
        return None
    point, rows = predictor.at(design)
    further, sums = point.weights[:, None], {"mass": point.weights.sum()}
    if slopes is not None:
        further = (
            slope_columns(point) @ slopes * (point.weights * point.residual)[:, None]
        )
        sums["alone"] = sum(
            sum_of_squares(np.ascontiguousarray(x), 1 / point.sample.counts)
            for x in further.T
        )
    return sums | products.sums(chunk, design, point, rows, further)


def slope_columns(point: Point) -> Array:
    """Return a constant, the linear columns, and those of the curves' slopes."""
    sample, model = point.sample, point.model
    own = (
        sample.columns[:, x.axis.part] * np.reshape(x.modifier(sample), (-1, 1))
        for x in model.bases
    )
    linear = sample.columns[:, sample.n_index : model.n_dense]
    return np.column_stack([np.ones(len(linear)), linear, *own])
