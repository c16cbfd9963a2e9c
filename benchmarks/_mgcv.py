"""Fit additive models with R's mgcv, which Debian has as r-cran-mgcv."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Fit(NamedTuple):
    seconds: float
    edf: float
    warned: float
    held_out_means: np.ndarray


def version():
    """Return mgcv's version, or stop the script if it is not installed."""
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark needs R, with the package mgcv.")
    command = ["Rscript", "-e", "cat(format(packageVersion('mgcv')))"]
    return subprocess.check_output(command, text=True)


def smooths(columns, k=10):
    """Spell a cubic spline for each column, with no more knots than distinct values.

    A column with two values can only be linear.
    """
    return " + ".join(
        f's({name}, bs="cr", k={min(k, count)})' if count > 2 else name
        for name, count in columns.nunique().items()
    )


def fits(jobs, family, fitter="gam", threads=1):
    """Fit each ``(formula, rows, held-out rows)``, all in one R process.

    "gam" chooses its penalties by REML, and "bam" has ``discrete=TRUE``.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "columns").write_text("\n".join([*jobs[0][1], ""]))
        (folder / "formulas").write_text("".join(f"{job[0]}\n" for job in jobs))
        for number, (_, train, test) in enumerate(jobs, 1):
            train.to_numpy(float).T.tofile(folder / f"{number}.train")
            test.to_numpy(float).T.tofile(folder / f"{number}.test")
        script = Path(__file__).with_name("mgcv.R")
        command = ["Rscript", script, folder, family, fitter, str(threads)]
        subprocess.run(command, check=True)
        answers = [np.fromfile(folder / f"{j + 1}.answer") for j in range(len(jobs))]
    return [Fit(*answer[:3], answer[3:]) for answer in answers]
