"""Wang, Xue, Zhu and Chong (2010): Tables 1 to 3, and the Boston housing data."""

import numpy as np
from _bound import bound
from _designs import point_accuracy, published
from _harness import Table, mean

import plsim

SAMPLES = 100
DEFAULT_SAMPLES = 2000  # rare wrong indices decide the mean angle
PAPER = {"method": "twostage", "kernel": "gaussian", "bandwidth": "gcv"}
STARTS = {
    "PPR": {"start": "ppr"},
    "SIR5": {"start": "sir", "slice_size": 5},
    "SIR10": {"start": "sir", "slice_size": 10},
}

# By how the index of z lies to theta, and by start: the mean squared error of beta
# without and with one iteration, and the mean angle of theta.
PUBLISHED = {
    "parallel": {
        "PPR": (0.00502, 0.00493, 0.0148),
        "SIR5": (0.00753, 0.00762, 0.0467),
        "SIR10": (0.00634, 0.00663, 0.0496),
    },
    "orthogonal": {
        "PPR": (0.00952, 0.00508, 0.0157),
        "SIR5": (0.01960, 0.00850, 0.0482),
        "SIR10": (0.01865, 0.00926, 0.0528),
    },
}


def linear_errors(draws):
    """Return the bias and the mean squared error of beta."""
    return mean(draws["z1"]), mean(draws["z1"] ** 2)


def simulation(run, layout):
    """Return the rows of the table for beta, and those of the table for theta."""
    design = published(layout.capitalize(), "two_stage", z_index=layout)
    linear, angles = [], []
    for start, (*printed, angle) in PUBLISHED[layout].items():
        for iterations, mse in enumerate(printed):
            name = f"{start}, iterated" if iterations else start
            settings = STARTS[start] | {"iterations": iterations}
            draws = design.repeat(
                run, point_accuracy, SAMPLES, name, **PAPER, method_kwds=settings
            )
            linear.append([name, f"{mse:.5f}", *linear_errors(draws)])
            angles.append([name, "" if iterations else angle, mean(draws["angle"])])

    default = design.repeat(run, point_accuracy, DEFAULT_SAMPLES)
    efficient = bound(run, design, DEFAULT_SAMPLES)
    (bias, mse), least = linear_errors(default), linear_errors(efficient)
    linear += [["Default", "", bias, mse]]
    linear += [["Bound", "", *least]]
    floor = mean(efficient["angle"])
    angle = mean(default["angle"])
    return linear, [*angles, ["Default", "", angle], ["Bound", "", floor]]


def boston():
    tracts = plsim.datasets.load("boston")
    y, x = np.log(tracts["medv"]), tracts.drop(columns=["medv", "chas"])
    paper = PAPER | {"method_kwds": {"start": "sir", "slice_size": 20, "iterations": 0}}
    rows = [["Published", 0.8047, "", 3.389, 0.8021]]
    for name, options in {"twostage": paper, "Default": {}}.items():
        results = plsim.PLSIM(y, x, tracts["chas"]).fit(**options)
        without = plsim.PLSIM(y, x).fit(**options)
        rows.append(
            [
                name,
                f"{results.rsquared:.4f}",
                f"{results.params['chas']:.3f}",
                f"{results.tvalues['chas']:.3f}",
                f"{without.rsquared:.4f}",
            ]
        )
    return Table(
        "twostage_boston",
        "Wang, Xue, Zhu and Chong, section 4: house prices in Boston",
        ["Fit", "R²", "chas", "Its t-value", "R² without chas"],
        rows,
        """The river dummy chas is linear,
        and the other twelve columns form the index. Our t-values use the default,
        robust covariance. "twostage" starts from SIR with 20 rows a slice.""",
    )


def study(run):
    angles = []
    for number, layout in enumerate(PUBLISHED, start=1):
        linear, angle_rows = simulation(run, layout)
        angles.append(angle_rows)
        yield Table(
            f"twostage_table{number}",
            f"Wang, Xue, Zhu and Chong, Table {number}: beta, with {layout} indices",
            ["Fit", "Published MSE", "Bias", "MSE"],
            linear,
            """The rows named after a start are "twostage", with a Gaussian kernel, the
            GCV bandwidth and fewer samples than the default.""",
        )
    yield Table(
        "twostage_table3",
        "Wang, Xue, Zhu and Chong, Table 3: the mean angle to theta, in radians",
        ["Fit", "Parallel: published", "Ours", "Orthogonal: published", "Ours"],
        [left + right[1:] for left, right in zip(*angles, strict=True)],
        """The samples are those of the paper's Tables 1 and 2 above, and Monte Carlo
        errors are in brackets.""",
    )
    yield boston()
