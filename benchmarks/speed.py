"""Time plsim beside statsmodels and, if Rscript is there, beside ppr and mgcv.

Run it on an idle machine. Each ratio compares medians of alternating calls on the
same frame. Peak memory is read in a fresh process, which needs Linux.
"""

import argparse
import os
import platform
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from _harness import ABSENT, TABLES, Table, judged

import plsim

SIZES = [400, 10_000, 100_000, 1_000_000]
PATIENCE = 20  # seconds, after which a run of R is stopped
BINOMIAL = sm.families.Binomial()


class Sample:
    """Normal columns, a wavy link, and the calls that are timed on them."""

    def __init__(self, n, p=10, binary=False):
        rng = np.random.default_rng(n + p)
        names = [f"x{j}" for j in range(p)]
        columns = rng.normal(size=(p + 2, n)).T
        theta = np.resize([1, -0.8, 0.6, 0.5, 0, -0.4], p)
        index = columns[:, :p] @ theta / np.linalg.norm(theta)
        signal = np.sin(2 * index) + index / 2 + columns[:, p:] @ [0.5, -0.3]
        noise = rng.logistic(size=n) if binary else rng.normal(scale=0.5, size=n)
        self.frame = pd.DataFrame(columns, columns=[*names, "z1", "z2"], copy=False)
        self.frame["y"] = (signal + noise > 0) * 1.0 if binary else signal + noise
        self.arrays = self.frame["y"].to_numpy(), columns[:, :p], columns[:, p:]
        self.formula = f"y ~ z1 + z2 + index({' + '.join(names)})"
        self.flat_formula = f"y ~ z1 + z2 + {' + '.join(names)}"

    def plsim(self, method="profile"):
        return _with_errors(
            plsim.PLSIM.from_formula(self.formula, self.frame).fit(method)
        )

    def from_arrays(self):
        return _with_errors(plsim.PLSIM(*self.arrays).fit())

    def ols(self):
        return _with_errors(smf.ols(self.flat_formula, self.frame).fit(cov_type="HC3"))

    def plsim_summary(self):
        return self.plsim().summary().as_text()

    def ols_summary(self):
        return self.ols().summary().as_text()

    def gplsim(self):
        model = plsim.GPLSIM.from_formula(self.formula, self.frame, family=BINOMIAL)
        return _with_errors(model.fit())

    def glm(self):
        return _with_errors(
            smf.glm(self.flat_formula, self.frame, family=BINOMIAL).fit()
        )


def _with_errors(results):
    assert np.isfinite(results.bse).all()
    return results


def medians(*calls, budget=1.5):
    """Alternate between the calls for ``budget`` seconds, three times at least."""
    rounds, start = [], time.perf_counter()
    while len(rounds) < 3 or time.perf_counter() - start < budget:
        rounds.append([seconds(call) for call in calls])
    return np.median(rounds, axis=0)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def r_seconds(sample, peer):
    """Return the time of "ppr" or "mgcv": NaN without R, and infinity past PATIENCE."""
    if shutil.which("Rscript") is None:
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sample.bin"
        np.column_stack(sample.arrays).T.tofile(path)
        script = Path(__file__).with_name("peers.R")
        command = ["Rscript", script, path, str(len(sample.frame)), peer]
        try:
            return float(subprocess.check_output(command, timeout=PATIENCE))
        except subprocess.TimeoutExpired:
            return np.inf


def shown(value):
    if np.isinf(value):
        return f"over {PATIENCE}"
    return ABSENT if np.isnan(value) else f"{value:.3g}"


def against(top, bottom, limit):
    if np.isinf(bottom):
        return f"under {top / PATIENCE:.2f}"
    value = round(top / bottom, 2)
    return ABSENT if np.isnan(value) else judged(value, high=limit)


def time_by_size(sizes):
    """Return the seconds of each call, a column for each size."""
    times = {}
    for n in sizes:
        print(f"Timing {n:,} rows", flush=True)
        plain, binary = Sample(n), Sample(n, binary=True)
        calls = plain.plsim, plain.ols, partial(plain.plsim, "mave"), plain.from_arrays
        times[n] = (
            *medians(*calls),
            *medians(plain.plsim_summary, plain.ols_summary),
            *medians(binary.gplsim, binary.glm),
            r_seconds(plain, "ppr"),
            r_seconds(plain, "mgcv") if n == SIZES[0] else np.nan,
        )
    names = ["PLSIM", "OLS", "MAVE", "PLSIM, arrays", "PLSIM, summary"]
    names += ["OLS, summary", "GPLSIM", "GLM", "ppr", "mgcv"]
    return pd.DataFrame(times, index=names)


def size_tables(times):
    header = [f"{n:,}" for n in times]
    ratios = [
        ("PLSIM", "OLS", 1.4),
        ("PLSIM, summary", "OLS, summary", 2.5),
        ("GPLSIM", "GLM", 2),
        ("MAVE", "OLS", 5),
        ("PLSIM, arrays", "ppr", 1),
    ]
    rows = [
        [f"{top} over {bottom}", f"{limit}, from 10,000" if bottom == "ppr" else limit]
        + [
            against(t[top], t[bottom], np.inf if bottom == "ppr" and n < 1e4 else limit)
            for n, t in times.items()
        ]
        for top, bottom, limit in ratios
    ]
    yield Table(
        "speed_ratios", "Ratios of time, by rows", ["Ratio", "At most", *header], rows
    )
    rows = [[name, *map(shown, row)] for name, row in times.iterrows()]
    yield Table("speed_seconds", "Seconds, by rows", ["Call", *header], rows, machine())


def scale_table(large):
    """Time the largest and widest designs, and the other methods."""
    rows = []

    def compare(label, limit, top, bottom):
        rows.append(
            [label, shown(top), shown(bottom), against(top, bottom, limit), limit]
        )

    wide = Sample(large // 10, p=100)
    compare(
        f"100 index columns, {large // 10:,} rows, over OLS",
        4,
        *medians(wide.plsim, wide.ols),
    )
    sample = Sample(large)
    predictions = (
        partial(fit().predict, sample.frame) for fit in (sample.plsim, sample.ols)
    )
    compare(f"predict, {large:,} rows, over OLS's", 2, *medians(*predictions))
    small = Sample(10_000)
    test = partial(small.plsim().spec_test, seed=0, progress=False)
    compare("spec_test, 10,000 rows, over OLS", 100, *medians(test, small.ols))
    sizes = 10 * large, large
    rounds = [[in_fresh_process(first_fits, n) for n in sizes] for _ in range(3)]
    for label, times in zip(
        ("first", "second"), np.median(rounds, axis=0).T, strict=True
    ):
        compare(f"{sizes[0]:,} rows over {large:,}, {label} fit", 12, *times)
    tenth = Sample(large // 10)
    for method in ("efm", "backfit", "onestep", "twostage"):
        pair = (seconds(partial(data.plsim, method)) for data in (sample, tenth))
        compare(f'"{method}", {large:,} rows over {large // 10:,}', 15, *pair)
    header = ["Comparison", "Seconds", "Against", "Ratio", "At most"]
    return Table("speed_scale", "Larger and other uses", header, rows)


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(function, *arguments).result()


def first_fits(n):
    """Time two fits in a row. Only the second can reuse memory that the first took."""
    Sample(400).plsim()
    sample = Sample(n)
    return seconds(sample.plsim), seconds(sample.plsim)


def memory_table(n):
    frame, fit, process = in_fresh_process(peak_memory, n, False)
    binary_fit = in_fresh_process(peak_memory, n, True)[1]
    rows = [
        ["PLSIM, over the frame's size", against(fit, frame, 5), 5],
        ["Binary GPLSIM, over the frame's size", against(binary_fit, frame, 5), 5],
        ["Whole process after PLSIM's spec_test, in GB", against(process, 1e9, 4), 4],
    ]
    note = f"Resident memory. A fit's is on top of the frame's {frame / 1e6:.0f} MB."
    return Table(
        "speed_memory",
        f"Peak memory at {n:,} rows",
        ["", "Peak", "At most"],
        rows,
        note,
    )


def peak_memory(n, binary):
    def status(key):
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(
            1024 * int(line.split()[1]) for line in lines if line.startswith(key)
        )

    fit = Sample.gplsim if binary else Sample.plsim
    fit(Sample(400, binary=binary))
    sample = Sample(n, binary=binary)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = status("VmRSS")
    results = fit(sample)
    peak = status("VmHWM") - before
    if not binary:
        # Replications run in small batches, so a few take as much memory as many.
        results.spec_test(reps=99, seed=0, progress=False)
    return sample.frame.memory_usage().sum(), peak, status("VmHWM")


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if "model name" in line]
    processor = names[0] if names else platform.machine()
    return (
        f"Measured on {os.cpu_count()} cores of {processor}, "
        f"with Python {platform.python_version()}, NumPy {np.__version__}, pandas "
        f"{pd.__version__} and statsmodels {sm.__version__}."
    )


def plot(times, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.6), layout="constrained")
    panels = {
        "Continuous": ["PLSIM", "OLS", "MAVE", "ppr"],
        "Binary": ["GPLSIM", "GLM"],
    }
    axes = figure.subplots(1, 2, sharey=True)
    for ax, (title, names) in zip(axes, panels.items(), strict=True):
        for name, row in (
            times.loc[names].replace(np.inf, np.nan).dropna(how="all").iterrows()
        ):
            ax.loglog(row, "o-", ms=4, label=name)
        ax.set(title=f"{title} response", xlabel="rows")
        ax.legend()
    axes[0].set_ylabel("seconds")
    figure.savefig(path, dpi=120)


def tables(times, large):
    yield from size_tables(times)
    yield scale_table(large)
    if platform.system() == "Linux":
        yield memory_table(large)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="stop at 100,000 rows; save nothing"
    )
    quick = parser.parse_args().quick
    sizes = SIZES[:-1] if quick else SIZES
    times = time_by_size(sizes)
    if not quick:
        plot(times, TABLES.parent / "figures" / "speed.png")
    for table in tables(times, sizes[-1]):
        print(table.as_rst(), flush=True)
        if not quick:
            (TABLES / f"{table.name}.rst").write_text(table.as_rst(), "utf-8")
