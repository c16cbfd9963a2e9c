"""Drawing new errors, and running replications reproducibly in parallel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from plsim._engine.problem import Problem
from plsim._options import check_count, check_flag
from plsim._threads import one_thread
from plsim._typing import Array, IntArray, Seed

Batch = Callable[[np.random.Generator, int], Array]


@dataclass(frozen=True)
class Replications:
    """How many replications to run, and how."""

    reps: int
    rng: np.random.Generator
    n_jobs: int | None = None
    progress: bool | None = None

    @classmethod
    def checked(
        cls, reps: int, seed: Seed, n_jobs: int | None, progress: bool | None
    ) -> Replications:
        """Check the user's options, and start from a seed or the user's generator."""
        if not isinstance(seed, np.random.Generator | None):
            check_count("seed", seed, 0)
        if n_jobs is not None and check_count("n_jobs", n_jobs, -1000) == 0:
            raise ValueError("n_jobs must be a number of workers, or -1 for all cores.")
        if progress is not None:
            check_flag("progress", progress)
        return cls(
            check_count("reps", reps), np.random.default_rng(seed), n_jobs, progress
        )

    def run(self, batch: Batch, batch_size: int) -> Array:
        """Stack the rows that ``batch(rng, size)`` returns.

        Each batch has a generator of its own, and their sizes do not depend on the
        workers, so neither do the results. ``batch`` must not be a closure or a
        lambda, which joblib's "multiprocessing" backend cannot pickle.
        """
        sizes = np.diff([*range(0, self.reps, batch_size), self.reps]).tolist()
        seeds = np.random.SeedSequence(self.rng.integers(2**63, size=2).tolist())
        tasks = [
            delayed(_run_batch)(batch, np.random.default_rng(seed), size)
            for seed, size in zip(seeds.spawn(len(sizes)), sizes, strict=True)
        ]
        workers = effective_n_jobs(self.n_jobs)
        at_once = 1 if workers == 1 else 4 * workers
        bar = tqdm(
            total=self.reps,
            unit="rep",
            leave=False,
            delay=0 if self.progress else 5,
            disable=self.progress is False,
        )
        results: list[Array] = []
        # Worker threads cannot set the limit on BLAS, so they share this one.
        with bar, one_thread(), Parallel(self.n_jobs) as parallel:
            for first in range(0, len(tasks), at_once):
                results += parallel(tasks[first : first + at_once])
                bar.update(sum(sizes[first : first + at_once]))
        return np.concatenate(results)


def _run_batch(batch: Batch, rng: np.random.Generator, size: int) -> Array:
    with one_thread():
        return batch(rng, size)


def batch_size(n_rows: int) -> int:
    """Return how many vectors of errors to hold at once."""
    return int(np.clip(2e7 // n_rows, 1, 250))


def exceedance(observed: float, draws: Array) -> float:
    """Return the bootstrap p-value, which counts the sample as one more draw."""
    return float((1 + (draws >= observed).sum()) / (1 + len(draws)))


@dataclass(frozen=True)
class Noise:
    """New working errors around a fitted linear predictor.

    Independent binary outcomes, one to a row, are drawn from their fitted
    probabilities. Otherwise the residuals, enlarged for their leverage, change sign
    at random, block by block. That keeps any dispersion, unequal variance or
    dependence within blocks.
    """

    problem: Problem
    predictor: Array
    residual: Array
    weights: Array
    blocks: IntArray | None

    @classmethod
    def around(
        cls,
        problem: Problem,
        predictor: Array,
        leverage: Array,
        blocks: IntArray | None,
    ) -> Noise:
        """Take the residuals at a predictor."""
        residual, weights = problem.working(predictor)
        shrinkage = np.clip(1 - leverage / problem.counts, 1e-2, 1.0)
        return cls(problem, predictor, residual / np.sqrt(shrinkage), weights, blocks)

    @property
    def binary(self) -> bool:
        """Whether outcomes are drawn from the family itself."""
        problem = self.problem
        single = problem.nobs == len(problem.y)
        return problem.likelihood.scale is not None and single and self.blocks is None

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return working errors, a column for each replication."""
        n, counts = len(self.residual), self.problem.counts
        if self.binary:
            mean, slope, _ = self.problem.likelihood.derivatives(
                self.problem.likelihood.safe(self.predictor[:, None])
            )
            return ((rng.random((n, size)) < mean) - mean) / slope
        if self.blocks is not None:
            signs = _signs(rng, int(self.blocks.max()) + 1, size)[self.blocks]
        elif counts.max() > 1:
            # Each copy of a row has its own sign, and the row holds their mean.
            heads = rng.binomial(counts.astype(np.int64)[:, None], 0.5, (n, size))
            signs = 2 * heads / counts[:, None] - 1
        else:
            signs = _signs(rng, n, size)
        return signs * self.residual[:, None]

    def new_problem(self, rng: np.random.Generator) -> Problem:
        """Return one replication's data, to be fitted again.

        A flipped residual can leave the family's range, so it is added to the
        working response, with the working weights held fixed.
        """
        problem = self.problem
        if self.binary:
            mean = problem.likelihood.mean(self.predictor)
            return problem.with_response((rng.random(len(mean)) < mean).astype(float))
        offset = 0.0 if problem.offset is None else problem.offset
        response = self.predictor - offset + self.draw(rng, 1)[:, 0]
        return problem.least_squares(response, self.weights)


def _signs(rng: np.random.Generator, n_rows: int, size: int) -> Array:
    return 2 * rng.integers(2, size=(n_rows, size), dtype=np.int8) - 1  # type: ignore[return-value]
