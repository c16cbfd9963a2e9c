"""The bootstrap goodness-of-fit test of Xia, Li, Tong and Zhang (2004)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from plsim._inference.drawn_sums import DrawnSums
from plsim._inference.fitted import Fitted
from plsim._inference.marked_sums import Statistic
from plsim._inference.marks import Marks
from plsim._inference.noise import Noise
from plsim._inference.resampling import Batch, Replications, batch_size
from plsim._typing import Array, IntArray


def _linearised(
    statistic: Statistic,
    marks: Marks,
    noise: Noise,
    rng: np.random.Generator,
    size: int,
) -> Array:
    """Draw the statistic under the fitted model (3.1), taking the fit for linear."""
    return statistic(marks(marks.signal() + noise.draw(rng, size)))


def _refitted(
    statistic: Statistic,
    marks: Marks,
    noise: Noise,
    rng: np.random.Generator,
    size: int,
) -> Array:
    """Draw it by fitting the model again to each response."""
    columns = [marks.refitted(noise.new_sample(rng)).observed() for _ in range(size)]
    return statistic(np.hstack(columns))


def _from_sums(
    reduce: Callable[[Array], Array],
    nobs: float,
    of_signal: Array,
    of_errors: DrawnSums,
    rng: np.random.Generator,
    size: int,
) -> Array:
    return reduce((of_signal + of_errors(rng, size)) / np.sqrt(nobs))


def specification_test(
    fitted: Fitted,
    statistic: Statistic,
    blocks: IntArray | None,
    region: Array,
    bias_correction: bool,
    refit: bool,
    replications: Replications,
) -> tuple[float, Array]:
    """Return the statistic and its bootstrap draws."""
    fit, leverage = fitted.final_fit()
    marks, size = fitted.marks(fit, bias_correction, region), batch_size(len(region))
    noise = Noise.of_fit(fitted.sample, fit, leverage, fit.predictor, blocks)
    batch: Batch = partial(_linearised, statistic, marks, noise)
    if refit:
        batch, size = partial(_refitted, statistic, marks, noise), min(size, 25)
    elif DrawnSums.suits(noise):
        of_errors = DrawnSums.of(noise, marks.loadings(statistic.of_rows))
        of_signal, size = statistic.sums(marks(marks.signal())), 1000
        batch = partial(
            _from_sums, statistic.reduce, statistic.nobs, of_signal, of_errors
        )
    return statistic.combine(statistic(marks.observed()), replications.run(batch, size))
