"""Designs that can be drawn from, and the errors of a fit to one of their samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.stats import ortho_group
from statsmodels.genmod.families import Gaussian

import plsim

LEVEL = 0.05
REPS = 199


@dataclass(frozen=True)
class Design:
    """A named source of samples. ``draw(seed=...)`` returns a ``Simulation``."""

    name: str
    draw: Callable

    def repeat(self, run, measure, samples, label="", **keywords):
        """Collect ``measure(sample, rng, **keywords)``, always on the same samples."""
        task = partial(_measure_sample, self.draw, measure, keywords)
        return run.repeat(self.name, task, samples, label)


def _measure_sample(draw, measure, keywords, rng):
    return measure(draw(seed=rng), rng, **keywords)


def published(name, design, **settings):
    """Return one of the papers' designs, under the name that the tables give it."""
    return Design(name, partial(plsim.datasets.simulate, design, **settings))


def fit(sample, method="profile", **options):
    """Fit the true model, with the covariance that the sample's dependence needs."""
    if ways := list(sample.data.filter(like="cluster")):
        options = {"cov_type": "cluster", "cov_kwds": {"groups": ways}} | options
    elif "time" in sample.data:
        options |= {"cov_type": "HAC"}
    return model_of(sample.formula, sample.data, sample.family).fit(method, **options)


def model_of(formula, data, family):
    if isinstance(family, Gaussian):
        return plsim.PLSIM.from_formula(formula, data)
    return plsim.GPLSIM.from_formula(formula, data, family=family)


def linear_predictor(sample):
    linear = sample.data[sample.beta.index].to_numpy() @ sample.beta.to_numpy()
    return sample.link(sample.index_values) + linear


def deviations(sample, params):
    """Subtract the truth from the estimates, after giving the index the true sign."""
    theta, beta = np.split(np.asarray(params), [len(sample.theta)])
    theta = theta * np.copysign(1, theta @ sample.theta.to_numpy())
    return np.concatenate([theta, beta]) - sample.params


def errors(sample, params):
    """Return each coefficient's deviation, and the summaries that the papers use."""
    deviation = deviations(sample, params)
    index, linear = np.split(deviation.to_numpy(), [len(sample.theta)])
    return deviation.to_dict() | {
        "index L1": np.abs(index).sum(),
        "index MSE": np.mean(index**2),
        "angle": 2 * np.arcsin(np.linalg.norm(index) / 2),
        "linear L1": np.abs(linear).sum(),
    }


def covers(limits, truth):
    lower, upper = np.asarray(limits).T
    return (lower <= truth) & (truth <= upper)


def against_truth(name, estimates, limits, truth, label=""):
    """Record some intervals of one sample, for `coverage_and_width`."""
    parts = {
        "covers": covers(limits, truth),
        "width": np.ptp(np.asarray(limits), axis=1),
        "error": np.asarray(estimates) - truth,
    }
    return {
        f"{name}: {part} {label}{j}": value
        for part, values in parts.items()
        for j, value in enumerate(values)
    }


def coverage_and_width(draws, name):
    """Return each sample's share of intervals that hold, and their relative width.

    That is the median width over 3.92 times the estimate's root mean squared error,
    averaged over the intervals.
    """
    hits, width, error = (
        draws.filter(like=f"{name}: {part} ") for part in ("covers", "width", "error")
    )
    needed = 3.92 * np.sqrt((error**2).mean().to_numpy())
    return hits.mean(axis=1), (width.median() / needed).mean()


def covered(sample, results):
    """Return whether each coefficient's 95% interval holds its true value."""
    truth = results.params - deviations(sample, results.params)
    return covers(results.conf_int(), truth)


def accuracy(sample, rng, **options):
    """Measure one fit's errors, standard errors and coverage."""
    results = fit(sample, **options)
    return (
        errors(sample, results.params)
        | results.bse.add_prefix("se ").to_dict()
        | covered(sample, results).add_prefix("covers ").to_dict()
    )


def point_accuracy(sample, rng, **options):
    """Measure one fit's errors alone; a fit to wide data has nothing else."""
    return errors(sample, fit(sample, **options).params)


def rejects(test):
    return test.pvalue <= LEVEL


def rotated(design):
    """Return a design whose index columns are turned at random in each sample."""
    return Design(design.name, partial(_rotate, design.draw))


def _rotate(draw, seed):
    sample = draw(seed=seed)
    names = sample.theta.index
    turn = ortho_group.rvs(len(names), random_state=seed)
    data, params = sample.data.copy(), sample.params.copy()
    data[names] = data[names].to_numpy() @ turn
    params[names] = sample.theta.to_numpy() @ turn
    return replace(sample, data=data, theta=params[names], params=params)
