"""Redraw the figures of the README and the manual."""

from pathlib import Path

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
