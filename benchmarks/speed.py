"""Time plsim beside pyfixest and statsmodels, and if R is there, ppr and mgcv.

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
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest as pf
import statsmodels.api as sm
import statsmodels.formula.api as smf
from _harness import ABSENT, TABLES, Table

import plsim

SIZES = [400, 10_000, 100_000, 1_000_000]
PATIENCE = 20  # seconds, after which a run of R is stopped
BINOMIAL = sm.families.Binomial()


class Sample:
    """Normal columns, a wavy curve, and the calls that are timed on them."""

    def __init__(self, n, p=10, binary=False, flat=False):
        rng = np.random.default_rng(n + p)
        names = [f"x{j}" for j in range(p)]
        columns = rng.normal(size=(p + 2, n)).T
        theta = np.resize([1, -0.8, 0.6, 0.5, 0, -0.4], p)
        index = columns[:, :p] @ theta / np.linalg.norm(theta)
        curve = 0 if flat else np.sin(2 * index) + index / 2
        signal = curve + columns[:, p:] @ [0.5, -0.3]
        noise = rng.logistic(size=n) if binary else rng.normal(scale=0.5, size=n)
        self.frame = pd.DataFrame(columns, columns=[*names, "z1", "z2"], copy=False)
        self.frame["y"] = (signal + noise > 0) * 1.0 if binary else signal + noise
        self.arrays = self.frame["y"].to_numpy(), columns[:, :p], columns[:, p:]
        self.formula = f"y ~ z1 + z2 + index({' + '.join(names)})"
        self.flat_formula = f"y ~ z1 + z2 + {' + '.join(names)}"

    def plsim(self, method="profile", n_threads=None):
        model = plsim.PLSIM.from_formula(self.formula, self.frame)
        return _with_errors(model.fit(method, n_threads=n_threads))

    def from_arrays(self):
        return _with_errors(plsim.PLSIM(*self.arrays).fit())

    def ols(self):
        return _with_errors(smf.ols(self.flat_formula, self.frame).fit(cov_type="HC3"))

    def feols(self):
        return pf.feols(self.flat_formula, self.frame, vcov="hetero").se()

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


class Panel(Sample):
    """The same columns, for ten rows a firm in any of 15 years, clustered by firm."""

    def __init__(self, n):
        super().__init__(n)
        rng, frame = np.random.default_rng(n), self.frame
        frame["firm"], frame["year"] = np.arange(n) // 10, rng.integers(15, size=n)
        frame["y"] += rng.normal(size=n // 10)[frame["firm"]] + frame["year"] / 10

    def plsim(self):
        model = plsim.PLSIM.from_formula(
            f"{self.formula} + absorb(firm + year)", self.frame
        )
        return _with_errors(model.fit(cov_type="cluster", cov_kwds={"groups": "firm"}))

    def feols(self):
        formula = f"{self.flat_formula} | firm + year"
        return pf.feols(formula, self.frame, vcov={"CRV1": "firm"}).se()


def with_dummies(n, n_levels):
    sample = Sample(n)
    sample.frame["g"] = np.random.default_rng(n).integers(n_levels, size=n)
    sample.formula += " + C(g)"
    return sample


def _with_errors(results):
    assert np.isfinite(results.bse).all()
    return results


def medians(*calls, budget=4):
    """Alternate between the calls for ``budget`` seconds, five times at least."""
    rounds, start = [], time.perf_counter()
    while len(rounds) < 5 or time.perf_counter() - start < budget:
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


def against(top, bottom):
    if np.isinf(bottom):
        return f"under {top / PATIENCE:.2f}"
    return ABSENT if np.isnan(top / bottom) else f"{top / bottom:.2f}"


def time_by_size(sizes):
    """Return the seconds of each call, a column for each size."""
    times = {}
    for n in sizes:
        print(f"Timing {n:,} rows", flush=True)
        plain, binary, panel = Sample(n), Sample(n, binary=True), Panel(n)
        groups = [
            {"PLSIM": plain.plsim, "OLS": plain.ols, "feols": plain.feols},
            {"PLSIM, absorbed": panel.plsim, "feols, absorbed": panel.feols},
            {"GPLSIM": binary.gplsim, "GLM": binary.glm},
            {"PLSIM, summary": plain.plsim_summary, "OLS, summary": plain.ols_summary},
            {"MAVE": partial(plain.plsim, "mave"), "PLSIM, arrays": plain.from_arrays},
        ]
        times[n] = {}
        for calls in groups:
            times[n].update(zip(calls, medians(*calls.values()), strict=True))
        times[n]["ppr"] = r_seconds(plain, "ppr")
        times[n]["mgcv"] = r_seconds(plain, "mgcv") if n == SIZES[0] else np.nan
    return pd.DataFrame(times)


def size_tables(times):
    header = [f"{n:,}" for n in times]
    ratios = [
        ("PLSIM", "feols"),
        ("PLSIM, absorbed", "feols, absorbed"),
        ("PLSIM", "OLS"),
        ("GPLSIM", "GLM"),
        ("PLSIM, summary", "OLS, summary"),
        ("MAVE", "OLS"),
        ("PLSIM, arrays", "ppr"),
    ]
    rows = [
        [
            f"{top} over {bottom}",
            *(against(t[top], t[bottom]) for _, t in times.items()),
        ]
        for top, bottom in ratios
    ]
    yield Table("speed_ratios", "Ratios of time, by rows", ["Ratio", *header], rows)
    rows = [[name, *map(shown, row)] for name, row in times.iterrows()]
    yield Table("speed_seconds", "Seconds, by rows", ["Call", *header], rows, machine())


def comparison(label, top, bottom):
    return [label, shown(top), shown(bottom), against(top, bottom)]


def after_fit_table(large):
    """Time what follows a fit. Results keep their work, so each call gets new ones."""

    def row(name, sample, note="", **options):
        rounds = []
        for _ in range(3):
            start = time.perf_counter()
            results = sample.plsim()
            fit = time.perf_counter() - start
            rounds.append([seconds(partial(getattr(results, name), **options)), fit])
        label = f"{name}, {len(sample.frame):,} rows{note}"
        return comparison(label, *np.median(rounds, axis=0))

    sample, tenth, drawn = Sample(large), Sample(large // 10), {"seed": 0}
    rows = [
        row("predict", sample, data=sample.frame),
        row("get_prediction", sample),
        row("get_effects", sample),
        row("get_margeff", sample),
        row("get_link", sample),
        row("summary", Sample(large // 50, p=200), ", 200 index columns"),
        row("get_effects", with_dummies(large // 50, 300), ", 300 levels"),
        row("spec_test", tenth, **drawn),
        row("linearity_test", tenth, **drawn),
        row("index_test", tenth, **drawn),
    ]
    header = ["Call", "Seconds", "The fit", "In fits"]
    return Table("speed_after_fit", "What follows a fit", header, rows)


def scale_table(large):
    """Time the largest and widest designs, and the other methods."""
    sample, tenth, wide = Sample(large), Sample(large // 10), Sample(large // 10, p=100)
    many, few = (with_dummies(large // 50, levels) for levels in (300, 30))
    flat, alone = Sample(large, flat=True), partial(sample.plsim, n_threads=1)
    pairs = {
        f"100 index columns, {large // 10:,} rows, over OLS": (wide.plsim, wide.ols),
        f"A flat curve, {large:,} rows, over OLS": (flat.plsim, flat.ols),
        f"300 dummies over 30, {large // 50:,} rows": (many.plsim, few.plsim),
        f"{large:,} rows over {large // 10:,}": (sample.plsim, tenth.plsim),
        f"All cores over one, {large:,} rows": (sample.plsim, alone),
    }
    rows = [comparison(label, *medians(*calls)) for label, calls in pairs.items()]
    sizes = 10 * large, large
    rounds = [[in_fresh_process(first_fits, n) for n in sizes] for _ in range(3)]
    for fit, times in zip(
        ("first", "second"), np.median(rounds, axis=0).T, strict=True
    ):
        rows.append(comparison(f"{sizes[0]:,} rows over {large:,}, {fit} fit", *times))
    for method in ("efm", "backfit", "onestep", "twostage"):
        pair = (seconds(partial(data.plsim, method)) for data in (sample, tenth))
        label = f'"{method}", {large:,} rows over {large // 10:,}'
        rows.append(comparison(label, *pair))
    header = ["Comparison", "Seconds", "Against", "Ratio"]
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
    frame, fit, process = in_fresh_process(peak_memory, Sample, n, "plsim", True)
    binary = partial(Sample, binary=True)
    binary_fit = in_fresh_process(peak_memory, binary, n, "gplsim")[1]
    panel, absorbed, _ = in_fresh_process(peak_memory, Panel, n, "plsim")
    rows = [
        ["PLSIM, over the frame's size", against(fit, frame)],
        ["Binary GPLSIM, over the frame's size", against(binary_fit, frame)],
        ["PLSIM with two fixed effects, likewise", against(absorbed, panel)],
        ["Whole process after PLSIM's spec_test, in GB", against(process, 1e9)],
    ]
    note = f"Resident memory. A fit's is on top of the frame's {frame / 1e6:.0f} MB."
    return Table(
        "speed_memory",
        f"Peak memory at {n:,} rows",
        ["", "Peak"],
        rows,
        note,
    )


def peak_memory(design, n, call, with_test=False):
    def status(key):
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(
            1024 * int(line.split()[1]) for line in lines if line.startswith(key)
        )

    getattr(design(400), call)()
    sample = design(n)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = status("VmRSS")
    results = getattr(sample, call)()
    peak = status("VmHWM") - before
    if with_test:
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
        f"{pd.__version__}, statsmodels {sm.__version__} and pyfixest {pf.__version__}."
    )


def plot(times, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = {
        "Continuous response": ["PLSIM", "OLS", "feols", "ppr"],
        "Fixed effects": ["PLSIM, absorbed", "feols, absorbed"],
        "Binary response": ["GPLSIM", "GLM"],
    }
    axes = figure.subplots(1, 3, sharey=True)
    for ax, (title, names) in zip(axes, panels.items(), strict=True):
        for name, row in (
            times.loc[names].replace(np.inf, np.nan).dropna(how="all").iterrows()
        ):
            ax.loglog(row, "o-", ms=4, label=name)
        ax.set(title=title, xlabel="rows")
        ax.legend()
    axes[0].set_ylabel("seconds")
    figure.savefig(path, dpi=120)


def tables(times, large):
    yield from size_tables(times)
    yield after_fit_table(large)
    yield scale_table(large)
    if platform.system() == "Linux":
        yield memory_table(large)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="stop at 100,000 rows; save nothing"
    )
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", plsim.exceptions.PlsimWarning)
    sizes = SIZES[:-1] if quick else SIZES
    times = time_by_size(sizes)
    if not quick:
        plot(times, TABLES.parent / "figures" / "speed.png")
    for table in tables(times, sizes[-1]):
        print(table.as_rst(), flush=True)
        if not quick:
            (TABLES / f"{table.name}.rst").write_text(table.as_rst(), "utf-8")
