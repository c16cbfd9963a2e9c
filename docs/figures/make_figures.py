"""Redraw the figures of the README and the manual."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import plsim

HERE = Path(__file__).resolve().parent

df = plsim.datasets.load("boston")
formula = "np.log(medv) ~ linear(chas) + index(lstat + rm + crim + nox + dis)"
res = plsim.PLSIM.from_formula(formula, df).fit()
figure = res.plot_link(straight=True)
figure.savefig(HERE / "boston_link.png", dpi=110, metadata={"Software": None})

wages = plsim.datasets.load("wage1")
formula = "lwage ~ female + married + index(educ + exper + I(exper**2) + tenure)"
earnings = plsim.PLSIM.from_formula(formula, wages).fit()
figure = earnings.plot_effect("exper", by="female", color="black")
figure.savefig(HERE / "wage_effect.png", dpi=110, metadata={"Software": None})

formula = "lwage ~ female * married + index(educ + exper + tenure) + smooth(exper)"
figure = plsim.PLSIM.from_formula(formula, wages).fit().plot_link()
figure.savefig(HERE / "wage_curves.png", dpi=110, metadata={"Software": None})

rng = np.random.default_rng(0)
states = pd.DataFrame(rng.normal(size=(500, 3)), columns=["income", "price", "noise"])
states["state"], states["year"] = states.index // 10, 2011 + states.index % 10
states["exposed"] = 1 * (states.state < 15)
effect = 0.3 * states.exposed * (states.year - 2015).clip(0)
states["y"] = effect + 2 * np.tanh(states.income - states.price) + states.noise / 2
formula = "y ~ exposed:C(year, Treatment(2015)) + index(income + price)"
model = plsim.PLSIM.from_formula(f"{formula} + absorb(state + year)", states)
study = model.fit(cov_type="cluster", cov_kwds={"groups": "state"})
figure = study.plot_coefficients(like="exposed", color="black")
figure.savefig(HERE / "event_study.png", dpi=110, metadata={"Software": None})

formula = "lwage ~ female + married + index(educ + exper + tenure)"
model = plsim.QuantilePLSIM.from_formula(formula, wages)
shares, names = np.linspace(0.1, 0.9, 9), ["educ", "female"]
tables = [model.fit(q=q).get_effects(names) for q in shares]
means = plsim.PLSIM.from_formula(formula, wages).fit().get_effects(names).params
figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for j, ax in enumerate(axes):
    lower, upper = np.transpose([table.conf_int().iloc[j] for table in tables])
    ax.fill_between(shares, lower, upper, color="0.85")
    ax.plot(shares, [table.params.iloc[j] for table in tables], "o-", color="black")
    ax.axhline(means.iloc[j], color="black", lw=1, ls="--")
    ax.set(xlabel="Quantile of lwage", ylabel=f"Average effect of {names[j]}")
figure.savefig(HERE / "quantile_effects.png", dpi=110, metadata={"Software": None})
