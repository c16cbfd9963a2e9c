"""The efficiency bound, as the error of an estimator that knows the curve.

It takes one scoring step from the true coefficients along the efficient score,
``[g'(u) (x - E[x | u]), z - E[z | u]]``, with the true index ``u``, slope and
variance. Its error is what an efficient method's tends to, and it is computed on the
same samples as the method's, so that the two share most of their Monte Carlo error.
"""

import numpy as np
from _designs import errors, linear_predictor
from scipy.interpolate import make_interp_spline
from scipy.linalg import block_diag, null_space

_POPULATION = 100_000
_BINS = 100


def bound(run, design, samples):
    """Return the efficient estimator's errors on the design's samples."""
    trend = _trend(design.draw(n=_POPULATION, seed=0))
    return design.repeat(run, _efficient_errors, samples, "bound", trend=trend)


def _working(sample):
    """Return the residuals on the scale of the predictor, and their precision."""
    rise = sample.trials * sample.family.link.inverse_deriv(linear_predictor(sample))
    residual = (sample.data["y"].to_numpy() - sample.mean) / rise
    return residual, rise**2 / sample.variance


def _trend(population):
    """Return the columns' precision-weighted means as a function of the index."""
    index, precision = population.index_values, _working(population)[1]
    columns = np.column_stack([index, population.data[population.params.index]])
    means = np.array(
        [
            np.average(columns[rows], axis=0, weights=precision[rows])
            for rows in np.array_split(np.argsort(index), _BINS)
        ]
    )
    return make_interp_spline(means[:, 0], means[:, 1:], k=1)


def _efficient_errors(sample, rng, trend):
    index, p = sample.index_values, len(sample.theta)
    score = sample.data[sample.params.index].to_numpy() - trend(index)
    score[:, :p] *= sample.slope(index)[:, None]
    basis = block_diag(null_space([sample.theta]), np.eye(len(sample.beta)))
    residual, precision = _working(sample)
    root = np.sqrt(precision)
    step = np.linalg.lstsq(root[:, None] * score @ basis, root * residual, rcond=None)
    params = sample.params.to_numpy() + basis @ step[0]
    params[:p] /= np.linalg.norm(params[:p])
    return errors(sample, params)
