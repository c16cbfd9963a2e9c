"""Fixed effects in maketables' tables."""

import pytest

import plsim


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
def test_absorbed_models_show_their_fixed_effects():
    air = plsim.datasets.load("airquality")
    fits = [
        plsim.PLSIM.from_formula(f"ozone ~ wind + index(temp){more}", air).fit()
        for more in (" + absorb(month)", "")
    ]
    maketables = pytest.importorskip("maketables")  # as a notebook may, after the fit
    for columns in fits, [fit.get_effects() for fit in fits]:
        row = maketables.ETable(columns).df.xs("month", level=-1)
        assert row.to_numpy().tolist() == [["x", "-"]]
