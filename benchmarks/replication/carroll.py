"""Carroll, Fan, Gijbels and Wand (1997): the sine bump, Framingham and Munich dust."""

import numpy as np
import pandas as pd
from _bound import bound
from _designs import accuracy, published
from _harness import Table, mean, rate
from statsmodels.genmod.families import Binomial

import plsim
from replication.data_analyses import with_error

SAMPLES = 300
PAPER = {"method": "backfit", "bandwidth": "plugin"}
SINE_BUMP = published("Sine bump, n = 200", "sine_bump")
TABLE_1 = {  # Mean squared error times 10,000, mean absolute error, coverage.
    "x1": (1.4, 0.0096, 94),
    "x2": (1.6, 0.0099, 96),
    "x3": (1.3, 0.0090, 98),
    "z1": (2.7, 0.013, 94),
}


def simulation(run):
    paper = SINE_BUMP.repeat(run, accuracy, SAMPLES, "backfit", **PAPER)
    default = SINE_BUMP.repeat(run, accuracy, SAMPLES)
    efficient = bound(run, SINE_BUMP, SAMPLES)
    squared, absolute, coverage = [], [], []
    for name, (mse, mae, covered) in TABLE_1.items():
        squared.append([f"MSE of {name}", mse, mean(1e4 * paper[name] ** 2), "", ""])
        errors = [mean(draws[name].abs()) for draws in (paper, default, efficient)]
        absolute.append([f"MAE of {name}", f"{mae:.4f}", *errors])
        rates = [rate(draws[f"covers {name}"]) for draws in (paper, default)]
        coverage.append([f"Coverage of {name}", covered, *rates, ""])
    return Table(
        "carroll_table1",
        "Carroll, Fan, Gijbels and Wand, Table 1: the sine bump",
        ["Figure", "Published", "backfit", "Default", "Bound"],
        squared + absolute + coverage,
        """Mean squared errors are times 10,000, and the coverage of 95% intervals is in
        per cent. "backfit" has the plug-in bandwidth. The default's mean squared error
        and its bound stand beside Xia and Härdle's lower figures for this design.""",
    )


def disease_table(name, title, disease, index, smoker, figures):
    """Fit the paper's logit, with each index column scaled to run from 0 to 1."""
    index = pd.DataFrame(index)
    index = (index - index.min()) / (index.max() - index.min())
    model = plsim.GPLSIM(disease, index, smoker.rename("smoker"), family=Binomial())
    fits = [model.fit(**PAPER), model.fit(), model.fit("spline")]
    rows = [
        [term, figure, *(with_error(results, term) for results in fits)]
        for term, figure in zip(fits[0].params.index, figures, strict=True)
    ]
    note = """Standard errors are in brackets. "backfit" has the plug-in bandwidth. All
    fits use every row."""
    header = ["Term", "Published", "backfit", "Default", "Splines"]
    return Table(name, title, header, rows, note)


def framingham(men):
    index = {
        "age": men["age"],
        "trblood": np.log((men["sbp31"] + men["sbp32"]) / 2 - 25),
        "logchol": np.log(men["cholest3"]),
    }
    return disease_table(
        "carroll_framingham",
        "Carroll, Fan, Gijbels and Wand, Table 2: heart disease in Framingham",
        men["firstchd"],
        index,
        men["smoke"],
        ["0.37 (0.086)", "0.65 (0.11)", "0.66 (0.12)", "0.59 (0.24)"],
    )


def dust(workers):
    return disease_table(
        "carroll_dust",
        "Carroll, Fan, Gijbels and Wand, Table 3: bronchitis and dust in Munich",
        workers["bronch"],
        {"trdust": np.log1p(workers["dust"]), "duration": workers["years"]},
        workers["smoke"],
        ["0.222 (0.089)", "0.975 (0.021)", "0.668 (0.178)"],
    )


def study(run):
    yield simulation(run)
    for name, analysis in {"framingham": framingham, "dust": dust}.items():
        if (data := run.read(name)) is not None:
            yield analysis(data)
