"""Time distributed=True on Parquet files, against Dask's reading them once.

Run it on an idle machine, with 6 GB free in the temporary folder. Each size gets two
new workers of one thread, on the loopback address. Peak memory needs Linux.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

# This file has the name of Dask's own package, and must not hide it.
HERE = Path(__file__).resolve().parent
sys.path = [x for x in sys.path if Path(x).resolve() != HERE] + [str(HERE)]

import dask.dataframe as dd  # noqa: E402
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from _harness import TABLES, Table  # noqa: E402
from dask.distributed import Client, LocalCluster  # noqa: E402

import plsim  # noqa: E402

NAMES = [f"x{j}" for j in range(10)]
FORMULA = f"y ~ z1 + z2 + index({' + '.join(NAMES)})"
FILE_ROWS = 500_000


def write(number, folder):
    """Write one file of the design of speed.py."""
    rng = np.random.default_rng(number)
    columns = rng.normal(size=(12, FILE_ROWS)).T
    theta = np.resize([1, -0.8, 0.6, 0.5, 0, -0.4], 10)
    index = columns[:, :10] @ theta / np.linalg.norm(theta)
    signal = np.sin(2 * index) + index / 2 + columns[:, 10:] @ [0.5, -0.3]
    frame = pd.DataFrame(columns, columns=[*NAMES, "z1", "z2"], copy=False)
    frame["y"] = signal + rng.normal(scale=0.5, size=FILE_ROWS)
    frame.to_parquet(path := f"{folder}/{number:04}.parquet")
    return path


def workers():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1.5GB",
        host="127.0.0.1",
        dashboard_address=None,
    )
    return cluster


def read(files):
    """Read every column, and keep nothing. A plain len() would read none."""
    frame = dd.read_parquet(files)
    return frame.map_partitions(lambda rows: len(rows)).compute().sum()


def fit(files):
    model = plsim.PLSIM.from_formula(FORMULA, dd.read_parquet(files), distributed=True)
    results = model.fit()
    results.summary().as_text()
    return results


def seconds(function, files):
    start = time.perf_counter()
    found = function(files)
    return time.perf_counter() - start, found


def peak_memory():
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def measure(files):
    with workers() as cluster, Client(cluster) as client:
        client.run(lambda: plsim.__version__)  # imports are no part of either time
        read(files[:2])
        before, _ = seconds(read, files)
        fitting, results = seconds(fit, files)
        peak = max(client.run(peak_memory).values())
        reading = (before + seconds(read, files)[0]) / 2
    assert results.converged
    times = f"{reading:.1f}", f"{fitting:.1f}", f"{fitting / reading:.1f}"
    print(row := [f"{results.nobs:,.0f}", *times, f"{peak:,.0f}"], flush=True)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2 and 4 million rows")
    quick = parser.parse_args().quick
    counts = (4, 8) if quick else (10, 100)
    with tempfile.TemporaryDirectory() as folder:
        with workers() as cluster, Client(cluster) as client:
            files = client.gather(client.map(write, range(counts[1]), folder=folder))
        rows = [measure(files[:count]) for count in counts]
    table = Table(
        "distributed",
        "A Dask frame on two workers of one thread and 1.5 GB each",
        ["Rows", "Read once (s)", "Fit (s)", "Ratio", "Peak of a worker (MB)"],
        rows,
        "Parquet files of 500,000 rows, with ten index columns and two linear ones. "
        "The fit is timed from the formula to the summary.",
    )
    print(table.as_rst())
    if not quick:
        (TABLES / f"{table.name}.rst").write_text(table.as_rst())


if __name__ == "__main__":
    main()
