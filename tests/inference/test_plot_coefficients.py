"""The plot of estimates with their intervals."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import plsim


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def fit(terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(480, 3)), columns=["a", "b", "e"])
    data["unit"], data["t"] = data.index // 12, data.index % 12 - 4
    data["exposed"], data["text"] = data.unit % 2, data.t.astype(str)
    data["kind"] = rng.choice(["$a_$", "b", "c"], len(data))
    data["y"] = data.a + data.b + data.exposed * (data.t >= 0) + data.e
    model = plsim.PLSIM.from_formula(f"y ~ index(a + b) + {terms}", data)
    return model.fit(bandwidth=np.inf)


@pytest.mark.parametrize(
    ("terms", "reference"),
    [
        ("exposed:C(t, Treatment(-1)) + absorb(unit + t)", -1),
        ("C(t):exposed + absorb(unit + t)", -4),
        ("exposed:C(text, Treatment('-1')) + absorb(unit + text)", -1),
    ],
)
def test_an_event_study_is_in_order_with_its_reference_at_zero(terms, reference):
    results = fit(terms)
    for table in results, results.get_effects(terms.split(" + ")[0]):
        (axes,) = table.plot_coefficients("exposed", alpha=0.1).axes
        periods, values = axes.lines[0].get_data()
        assert periods.tolist() == list(range(-4, 8))
        assert periods[values == 0].tolist() == [reference]
        name = table.params.filter(like="[T.5]").index.item()
        assert values[9] == table.params[name]
        bar = axes.collections[0].get_segments()[9]
        assert_allclose(bar[:, 1], table.conf_int(0.1).loc[name])


def test_other_rows_run_downwards_and_stay_text():
    results = fit("kind")
    figure = results.plot_coefficients(color="black")
    figure.canvas.draw()
    (axes,) = figure.axes
    assert_allclose(axes.lines[0].get_xdata(), np.insert(results.params.values, 2, 0))
    assert axes.get_yticklabels()[0].get_text() == "a"
    with pytest.raises(ValueError, match="No name contains 'exposed'"):
        results.plot_coefficients("exposed")


def test_effects_by_group_and_ratios():
    results = fit("exposed + t")
    (axes,) = results.get_effects("a", by="t").plot_coefficients().axes
    assert (axes.get_xlabel(), axes.lines[0].get_xdata()[0]) == ("t", -4)
    ratio = results.get_contrast({"a": 1}, {"a": 2}, ratio=True)
    assert ratio.plot_coefficients().axes[0].lines[-1].get_xdata() == [1, 1]
