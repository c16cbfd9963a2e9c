"""Redraw the manual's figures, and rewrite the README's summary from a live fit."""

import textwrap
from pathlib import Path

import plsim

HERE = Path(__file__).resolve().parent
README = HERE.parents[1] / "README.rst"
BEGIN, END = ".. summary begins\n", ".. summary ends\n"

df = plsim.datasets.load("boston")
formula = "np.log(medv) ~ linear(chas) + index(lstat + rm + crim + nox + dis)"
res = plsim.PLSIM.from_formula(formula, df).fit()
res.plot_link().savefig(HERE / "boston_link.png", dpi=110, metadata={"Software": None})

wages = plsim.datasets.load("wage1")
formula = "lwage ~ female + married + index(educ + exper + I(exper**2) + tenure)"
earnings = plsim.PLSIM.from_formula(formula, wages).fit()
figure = earnings.plot_effect("exper", by="female", color="black")
figure.savefig(HERE / "wage_effect.png", dpi=110, metadata={"Software": None})

summary = "\n".join(line.rstrip() for line in str(res.summary()).splitlines())
block = f"\n.. code-block:: text\n\n{textwrap.indent(summary, '    ')}\n\n"
text = README.read_text(encoding="utf-8")
head, tail = text.partition(BEGIN)[0], text.partition(END)[2]
README.write_text(head + BEGIN + block + END + tail, encoding="utf-8")
