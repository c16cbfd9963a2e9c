"""Time four smooths and two linear columns beside mgcv, on the same data.

Run it on an idle machine. It needs R with mgcv, and Linux for the peak memory.
"""

import platform
from functools import partial

import _mgcv
import numpy as np
import pandas as pd
from _designs import model_of
from _harness import Table, main
from speed import in_fresh_process, machine, peak_memory, seconds
from statsmodels.genmod import families

REPEATS = {1000: 7, 100_000: 3, 1_000_000: 3}
SMOOTHED = ["x1", "x2", "x3", "x4"]
RESPONSES = {"Gaussian": "Least squares", "Binomial": "Logit"}


class Additive:
    """Uniform columns with a wave, a parabola, a ceiling and a peak."""

    def __init__(self, n, family):
        rng = np.random.default_rng(n)
        x, z = rng.uniform(-2, 2, size=(4, n)), rng.normal(size=(2, n))
        curves = np.sin(2 * x[0]) + x[1] ** 2 / 2 + np.tanh(2 * x[2])
        signal = curves + np.exp(-2 * x[3] ** 2) + 0.5 * z[0] - 0.3 * z[1] - 1
        if family == "Binomial":
            y = (signal + rng.logistic(size=n) > 0) * 1.0
        else:
            y = signal + rng.normal(size=n)
        names = [*SMOOTHED, "z1", "z2", "y"]
        self.frame = pd.DataFrame(np.vstack([x, z, y]).T, columns=names, copy=False)
        self.family = family

    def plsim(self, threads=None):
        formula = f"y ~ z1 + z2 + {' + '.join(f'smooth({x})' for x in SMOOTHED)}"
        model = model_of(formula, self.frame, getattr(families, self.family)())
        results = model.fit("spline", n_threads=threads)
        assert np.isfinite(results.bse).all()
        return results

    def mgcv_seconds(self, fitter, threads, repeats):
        formula = f"y ~ z1 + z2 + {_mgcv.smooths(self.frame[SMOOTHED])}"
        jobs = [(formula, self.frame, self.frame[:0])] * repeats
        return [fit.seconds for fit in _mgcv.fits(jobs, self.family, fitter, threads)]


def timing(family, n, threads):
    sample, fitter = Additive(n, family), "gam" if n == min(REPEATS) else "bam"
    ours = np.median(
        [seconds(partial(sample.plsim, threads)) for _ in range(REPEATS[n])]
    )
    theirs = np.median(sample.mgcv_seconds(fitter, threads, REPEATS[n]))
    times = [f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}"]
    return [RESPONSES[family], f"{n:,}", threads, f"``{fitter}``", *times]


def memory(family, n):
    design = partial(Additive, family=family)
    frame, peak, _ = in_fresh_process(peak_memory, design, n, "plsim")
    megabytes = [f"{size / 1e6:.0f}" for size in (frame, peak)]
    return [RESPONSES[family], *megabytes, f"{peak / frame:.2f}"]


def study(run, threads):
    version = _mgcv.version()
    sizes = list(REPEATS)[:-1] if run.quick else list(REPEATS)
    yield Table(
        "speed_curves",
        "Seconds for four smooths and two linear columns",
        ["Model", "Rows", "Threads", "Peer", "plsim", "mgcv", "Ratio"],
        [
            timing(family, n, count)
            for family in RESPONSES
            for n in sizes
            for count in ([1] if n == sizes[0] else threads)
        ],
        f"""From the formula to the fit with its covariance: medians of
        {REPEATS[sizes[0]]} fits at {sizes[0]:,} rows, and of {REPEATS[sizes[-1]]}
        beyond. mgcv {version} has ``s(x, bs="cr")`` on ten knots, with REML in ``gam``
        and ``discrete=TRUE`` in ``bam``. Both packages get the threads shown, as
        ``n_threads`` and ``nthreads``. {machine()}""",
    )
    if platform.system() == "Linux":
        yield Table(
            "speed_curves_memory",
            f"Peak memory of four smooths at {sizes[-1]:,} rows",
            ["Model", "Frame, MB", "Fit, MB", "Ratio"],
            [memory(family, sizes[-1]) for family in RESPONSES],
            "Resident memory in a fresh process. The fit's is on top of the frame's.",
        )


if __name__ == "__main__":
    threads = {"nargs": "+", "type": int, "default": [1]}
    threads["help"] = "the numbers of threads to time on large data; by default one"
    main({"speed_curves": study}, __doc__, threads=threads)
