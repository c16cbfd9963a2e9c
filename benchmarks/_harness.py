"""What the simulation scripts share: seeds, workers, Monte Carlo errors and tables.

A study is a function that takes a `Run` and yields `Table` objects. It gets its
figures from `Run.repeat`, which calls a function of one sample many times::

    def slope_error(rng, n):
        ...
        return {"error": abs(estimate - truth)}

    def slopes(run):
        draws = run.repeat("n = 100", partial(slope_error, n=100), samples=500)
        rows = [["n = 100", mean(draws["error"])]]
        yield Table("slopes", "Error of the slope", ["Design", "Error"], rows)

    main({"slopes": slopes}, __doc__)
"""

import argparse
import os
import textwrap
import time
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from plsim.exceptions import ConvergenceWarning

TABLES = Path(__file__).resolve().parents[1] / "docs" / "tables"
QUICK_SHARE = 0.01
ABSENT = "n/a"


@dataclass(frozen=True)
class Figure:
    """A Monte Carlo estimate and its standard error."""

    value: float
    error: float
    percent: bool = False

    def __str__(self):
        if not np.isfinite(self.value):
            return ABSENT
        if self.percent:
            return f"{100 * self.value:.1f} ({100 * self.error:.1f})"
        size = abs(self.value) or 1.0
        decimals = max(0, 2 - int(np.floor(np.log10(size))))
        return f"{self.value:.{decimals}f} ({self.error:.{decimals}f})"


def mean(values, percent=False):
    """Average over the samples in which the value could be computed."""
    values = pd.Series(values, dtype=float)
    return Figure(values.mean(), values.sem(), percent)


def rate(events):
    """Return how often something happened, to be printed in per cent."""
    return mean(events, percent=True)


def ratio(top, bottom):
    """Divide two means taken on the same samples; the error is the delta method's."""
    pairs = pd.DataFrame({"top": top, "bottom": bottom}, dtype=float).dropna()
    above, below = pairs.mean()
    value = above / below
    return Figure(value, ((pairs["top"] - value * pairs["bottom"]) / below).sem())


@dataclass(frozen=True)
class Table:
    """Rows of anything printable, to be saved as ``docs/tables/<name>.rst``."""

    name: str
    title: str
    header: list
    rows: list
    note: str = ""
    with_errors: bool = True

    def as_rst(self, footnote=""):
        cells = [[str(cell) for cell in row] for row in [self.header, *self.rows]]
        for row in cells:
            row[0] = row[0] or ".."  # An empty first cell would continue the last row.
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        rule = ["=" * width for width in widths]
        lines = [
            "   " + "  ".join(map(str.ljust, row, widths)).rstrip()
            for row in [rule, cells[0], rule, *cells[1:], rule]
        ]
        note = " ".join(f"{self.note} {footnote}".split())
        below = textwrap.fill(note, 88, break_on_hyphens=False)
        parts = [f".. table:: {self.title}", "\n".join(lines), below]
        return "\n\n".join(filter(None, parts)) + "\n"


class Draws(pd.DataFrame):
    """A row for each sample. A figure that no sample produced is a column of NaN."""

    def __getitem__(self, key):
        if isinstance(key, str) and self.columns.empty:
            return pd.Series(np.nan, index=self.index)
        return super().__getitem__(key)


@dataclass
class Run:
    """The options of one run, and a log of the samples behind the next table."""

    quick: bool = False
    jobs: int = 1
    samples: int | None = None
    data: Path | None = None
    full_seconds: float = 0.0
    _sizes: set = field(default_factory=set)
    _troubles: list = field(default_factory=list)

    def seeds(self, cell, samples):
        """Return the seed of each sample that `repeat` draws for ``cell``."""
        size = self.samples or (
            max(2, round(QUICK_SHARE * samples)) if self.quick else samples
        )
        return [[zlib.crc32(cell.encode()), number] for number in range(size)]

    def repeat(self, cell, measure, samples, label=""):
        """Call ``measure(rng)`` once for each sample, and collect the dicts it returns.

        The generator depends only on ``cell`` and on the sample's number. Calls that
        name the same cell thus see the same samples, and ``label`` tells them apart
        in the footnote. A sample that raises an error leaves a row of NaN; one that
        does not converge is kept. Both are counted.
        """
        seeds = self.seeds(cell, samples)
        size = len(seeds)
        with parallel_config("loky", inner_max_num_threads=1):
            outcomes = Parallel(self.jobs)(
                delayed(_one_sample)(measure, seed) for seed in seeds
            )
        rows, troubles, seconds = zip(*outcomes, strict=True)
        self.full_seconds += np.mean(seconds) * samples
        self._sizes.add(size)
        where = ", ".join(filter(None, [cell, label]))
        for trouble, count in Counter(filter(None, troubles)).items():
            self._troubles.append(f"{where}: {count} of {size:,} {trouble}")
        return Draws(list(rows), index=range(size), dtype=float)

    def read(self, name):
        """Return a data set from the ``--data`` folder, or None if there is none."""
        if self.data is None:
            print(f"Skipped the analysis of {name}.csv, which needs --data.\n")
            return None
        return pd.read_csv(self.data / f"{name}.csv")

    def footnote(self, with_errors):
        """Describe the samples drawn since the last table, and start a new log."""
        if not self._sizes:
            return ""
        sizes = " or ".join(f"{size:,}" for size in sorted(self._sizes))
        troubles = "; ".join(self._troubles) or "Every fit converged"
        self._sizes, self._troubles = set(), []
        brackets = "; Monte Carlo errors in brackets" if with_errors else ""
        return f"{sizes} samples a cell{brackets}. {troubles}."


def _one_sample(measure, seed):
    start, row, trouble = time.process_time(), {}, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            row = measure(np.random.default_rng(seed))
        except Exception as error:
            trouble = f"failed and are left out (``{error!r:.100}``)"
    if caught and not trouble:
        trouble = "did not converge"
    return row, trouble, time.process_time() - start


def _positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def _options(studies, description, with_data, own):
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("studies", nargs="*", help=f"any of {', '.join(studies)}; by default all")
    add("--quick", action="store_true", help="draw few samples, and save no table")
    add("--jobs", type=_positive, default=os.cpu_count(), help="worker processes")
    add("--samples", type=_positive, help="samples a cell, in place of each study's")
    add("--tables", type=Path, default=TABLES, help="the folder to save tables in")
    if with_data:
        add("--data", type=Path, help="the folder of the data that plsim cannot ship")
    for name, settings in own.items():
        add(f"--{name.replace('_', '-')}", **settings)
    options = parser.parse_args(namespace=argparse.Namespace(data=None))
    if unknown := [name for name in options.studies if name not in studies]:
        parser.error(
            f"no study is named {unknown[0]}; choose from {', '.join(studies)}"
        )
    if options.data and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    return options


def main(studies, description, with_data=False, **own):
    """Run the studies named on the command line; print and save their tables.

    Each further keyword holds argparse's settings for an option of the script's own,
    whose value the studies get under the same name.
    """
    options = _options(studies, description, with_data, own)
    chosen = {name: getattr(options, name) for name in own}
    warnings.simplefilter("ignore")
    warnings.simplefilter("always", ConvergenceWarning)
    threadpool_limits(1)
    for name in options.studies or studies:
        run = Run(options.quick, options.jobs, options.samples, options.data)
        for table in studies[name](run, **chosen):
            text = table.as_rst(run.footnote(table.with_errors))
            print(text, flush=True)
            if not options.quick:
                options.tables.mkdir(parents=True, exist_ok=True)
                (options.tables / f"{table.name}.rst").write_text(text, "utf-8")
        if minutes := run.full_seconds / 60:
            print(f"In full, {name} simulates for about {minutes:.1f} CPU-minutes.\n")
