"""Reproducible parallel replications, and their p-values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from plsim._options import check_count, check_flag, generator
from plsim._threads import threads
from plsim._typing import Array, Seed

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
        if n_jobs is not None and check_count("n_jobs", n_jobs, -1000) == 0:
            raise ValueError("n_jobs must be a number of workers, or -1 for all cores.")
        if progress is not None:
            check_flag("progress", progress)
        return cls(check_count("reps", reps), generator(seed), n_jobs, progress)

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
        with bar, threads(), Parallel(self.n_jobs) as parallel:
            for first in range(0, len(tasks), at_once):
                results += parallel(tasks[first : first + at_once])
                bar.update(sum(sizes[first : first + at_once]))
        return np.concatenate(results)


def _run_batch(batch: Batch, rng: np.random.Generator, size: int) -> Array:
    with threads(1):
        return batch(rng, size)


def batch_size(n_rows: int) -> int:
    """Return how many vectors of errors to hold at once."""
    return int(np.clip(2e7 // n_rows, 1, 250))


def exceedance(observed: float, draws: Array) -> float:
    """Return the bootstrap p-value, which counts the sample as one more draw."""
    return float((1 + (draws >= observed).sum()) / (1 + len(draws)))


def largest_standardised(observed: Array, draws: Array) -> tuple[float, Array]:
    """Combine several statistics, the columns, by the largest once standardised.

    Each row is standardised by all the others, as a studentised residual is. So the
    sample is treated like any draw, and its value does not grow with their number.
    """
    pooled = np.vstack([observed, draws])
    inner = ((pooled - pooled.mean(axis=0)) / (pooled.std(axis=0) + 1e-300)).max(axis=1)
    spare = np.maximum(len(draws) - inner**2, 1e-12)
    largest = inner * np.sqrt(len(pooled) / spare)
    return float(largest[0]), largest[1:]
