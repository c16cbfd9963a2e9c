import dask
import numpy as np
import pandas as pd
import pytest

from plsim._distributed import sampling


@pytest.fixture(autouse=True)
def _small_sample_and_no_threads(monkeypatch):
    """Make a few thousand rows many more than the sample."""
    monkeypatch.setattr(sampling, "SAMPLE_SIZE", 800)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="session")
def rows():
    """Sorted by the response, with gaps, a rare level, and clusters of two sizes."""
    rng, n = np.random.default_rng(3), 10_000
    a, b, c, z, u, noise = rng.normal(size=(6, n))
    index, firm = (a + 0.6 * b - 0.4 * c) / 1.23, rng.integers(n // 4, size=n)
    g, t = rng.choice(list("pqr"), n, p=[0.5, 0.496, 0.004]), rng.integers(2, size=n)
    signal = np.sin(1.5 * index) + index / 2 + 0.3 * z + 0.3 * (g == "q")
    time, trials = rng.uniform(1, 3, n), rng.integers(0, 4, n)
    frame = pd.DataFrame({"a": a, "b": b, "c": c, "z": z, "u": u, "g": g, "t": t})
    frame = frame.assign(
        y=signal + noise * (0.7 + 0.2 * np.abs(z)) + 0.3 * rng.normal(size=n)[firm],
        varied=signal + np.cos(u) + t * (1 + np.sin(u)) + noise,
        flat=z + noise,
        weak=noise + 0.07 * index**2,
        won=np.where(signal + rng.logistic(size=n) > 0, "yes", "no"),
        hits=(hits := rng.binomial(trials, 1 / (1 + np.exp(-signal)))),
        misses=trials - hits,
        visits=rng.poisson(time * np.exp(signal / 2)),
        cost=rng.gamma(3, np.exp(signal / 2)),
        time=time,
        copies=trials,
        w=rng.uniform(0.5, 2, n),
        firm=firm,
        state=(firm % 60).astype(str),
        sex=rng.choice(["f", "m"], n),
    )
    frame.loc[::97, "a"] = np.nan
    return frame.sort_values("y")
