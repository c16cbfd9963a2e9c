import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def panel():
    """Firms of six years, whose effects go with x1. The instrument moves x1 too."""
    rng, n = np.random.default_rng(3), 480
    firm, year = np.divmod(np.arange(n), 6)
    near, x2, z, v, e = rng.normal(size=(5, n))
    effect = rng.normal(size=80)[firm] / 2 + year / 10
    x1 = (near + v + effect) / 1.5
    index = (x1 + x2) / np.sqrt(2)
    mean = np.sin(1.5 * index) + index / 2 + z / 2 + effect
    return pd.DataFrame(
        {
            **{"firm": firm, "year": year, "x1": x1, "x2": x2, "z": z, "near": near},
            "y": mean + e / 4,
            "biased": mean + e / 4 + v / 2,
            "shifted": np.sin(1.5 * index + v / 2) + z / 2 + e / 4,
            "count": rng.poisson(np.exp(1 + mean)),
            "w": rng.uniform(1, 4, n),
            "g": rng.choice(["a", "b"], n),
            "stratum": firm // 4,
        }
    )
