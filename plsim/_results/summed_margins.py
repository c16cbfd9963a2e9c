"""The marginal effects of the columns, over the partitions of a Dask frame."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from plsim._distributed.analysis import SummedAnalysis, needs_rows
from plsim._distributed.partitions import Sums
from plsim._distributed.source import Encoding
from plsim._inference.margins import Average, AverageErrors, Margins, Population
from plsim._inputs import total_offset
from plsim._typing import Array

Effects = Callable[[Margins], list[Average]]


def summed_margins(
    analysis: SummedAnalysis, effects: Effects, at: str, logged: bool
) -> tuple[AverageErrors, int]:
    """Return some ``effects`` with their errors, and the count of impossible means."""
    regression = analysis.regression
    regression.require_maximum("a marginal effect")
    data = regression.require_data("get_margeff", "Use get_effects(data=...).")
    if at == "median":
        raise needs_rows("at='median'", "Use at='mean', or get_effects(at={...}).")
    job, partitions = partial(_weighted, analysis, effects, logged), data.with_columns()
    if at == "overall":
        total = partitions.total(partial(_of_chunk, job, data.encoding))
    else:
        of_columns = partial(_column_sums, regression.design.n_groups)
        sums = partitions.total(partial(_of_chunk, of_columns, data.encoding))
        groups, mass = np.flatnonzero(shares := sums["shares"]), shares.sum()
        exog = np.tile(sums["exog"] / mass, (len(groups), 1))
        total = job(Population(exog, sums["offset"] / mass, groups), shares[groups])
    mass, impossible = total.pop("mass"), total.pop("impossible")
    averages = [average * (1 / mass) for average in total.values()]
    errors = AverageErrors(averages, regression.fitted, analysis.uncertainty, False)
    return errors, impossible


def _of_chunk(job: Any, encoding: Encoding, chunk: pd.DataFrame) -> Sums | None:
    if (design := encoding.design(chunk)) is None:
        return None
    counts = design.counts * encoding.sampling_weights(design)
    counts = counts * (1 if design.trials is None else design.trials)
    offset = total_offset(design.extras)
    return job(
        Population(design.exog, 0.0 if offset is None else offset, design.groups),
        counts,
    )


def _column_sums(n_groups: int, rows: Population, counts: Array) -> Sums:
    groups = np.zeros(len(counts), np.intp) if rows.groups is None else rows.groups
    shares, offset = np.bincount(groups, counts, n_groups), (counts * rows.offset).sum()
    return {"exog": counts @ rows.exog, "offset": offset, "shares": shares}


def _weighted(
    analysis: SummedAnalysis,
    effects: Effects,
    logged: bool,
    rows: Population,
    counts: Array,
) -> Sums:
    mass, impossible = counts.sum(), list[int]()
    given = analysis.regression.fitted, analysis.uncertainty, rows, counts / mass
    found = effects(Margins(*given, logged, impossible))
    sums: Sums = {
        j: replace(x, sampling=np.zeros(0)) * mass for j, x in enumerate(found)
    }
    return sums | {"mass": mass, "impossible": sum(impossible)}
