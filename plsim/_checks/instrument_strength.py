"""The first stages under the results' covariance, and their instruments' strength."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from plsim import exceptions
from plsim._arrays import sum_of_squares
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.reference import Referred
from plsim._inference.scores import Errors
from plsim._inference.wald import is_singular, wald_statistic
from plsim._setup.first_stage import FirstStage
from plsim._typing import Array

_WEAK = 10  # Staiger and Stock's (1997) rule of thumb for F
_LEVEL = 0.01
# If the fit has used up all but this share of an instrument, none is left to test.
_UNUSED = 0.1


@dataclass(frozen=True)
class Stage:
    """One first stage. ``test`` is that of its excluded instruments.

    ``conditional_f`` leaves out what they also explain of the other endogenous columns.
    """

    name: str
    names: list[str]
    values: Array
    cov: Array
    test: Referred
    conditional_f: float


def stages(
    first: FirstStage, covariance: Covariance, counts: Array, n_absorbed: int
) -> list[Stage]:
    """Return each first stage with its errors."""
    regression, q, source = first.regression, first.n_excluded, first.source
    influence, leverage = first.influence(), regression.leverage()
    values = first.map @ first.slopes
    n_groups = source.n_groups if source.is_single_index else 1
    df_resid = max(float(counts.sum()) - len(values) - n_groups - n_absorbed, 1e-8)
    count = covariance.n_independent

    def tested(mixture: Array) -> tuple[Array, float]:
        residual, weights = first.residuals @ mixture, regression.weights
        scale = sum_of_squares(residual, weights) / df_resid
        rows, absorbed = (residual, weights, counts, leverage), regression.absorbed
        errors = Errors(*rows, scale, df_resid, regression.regressors, None, absorbed)
        cov = covariance(influence, errors)
        if is_singular(cov[-q:, -q:]):
            return cov, np.nan
        return cov, wald_statistic(values[-q:] @ mixture, cov[-q:, -q:])

    found, n_stages = [], len(first.roles.endogenous)
    for s, name in enumerate(first.roles.endogenous):
        cov, statistic = tested(np.eye(n_stages)[s])
        own = statistic if n_stages == 1 else tested(first.own_part(s))[1]
        test = Referred.plain(statistic, q, count - 1 if count else df_resid)
        names = first.right_names
        found.append(
            Stage(name, names, values[:, s], cov, test, own / (q - n_stages + 1))
        )
    return found


def about_instruments(
    first: FirstStage, found: list[Stage]
) -> Iterator[exceptions.PlsimWarning]:
    """Warn of weak instruments, and of an endogenous dummy."""
    for stage, column in zip(found, first.responses.T, strict=True):
        if not stage.conditional_f >= _WEAK:
            yield exceptions.WeakInstrumentWarning(
                f"The instruments of {stage.name} are weak: their F is "
                f"{stage.conditional_f:.3g}, where {_WEAK} is the usual minimum. The "
                "estimates may be biased, and the intervals too short. For a variable "
                f"in the linear part, anderson_rubin({stage.name!r}) gives an interval "
                "that holds however weak they are."
            )
        if np.isin(column, (column.min(), column.max())).all():
            yield exceptions.PlsimWarning(
                f"The endogenous {stage.name} has only two values, and a control "
                "function needs a continuous variable. Unless the curve is straight, "
                "the estimates are an approximation."
            )


def about_identification(
    first: FirstStage, fitted: Fitted, covariance: Covariance, errors: Errors
) -> Iterator[exceptions.PlsimWarning]:
    """Warn if the curve's bend has overruled the instruments.

    Two-stage least squares leaves residuals that are orthogonal to what the instruments
    predict. A bent curve identifies the coefficients by its shape too, and need not. If
    the model is wrong, the estimate can then drift to the one without instruments.
    """
    fit = fitted.coefficient_fit
    parts = first.excluded_part().T.copy()
    for name, part in zip(first.roles.endogenous, parts, strict=True):
        influence = fit.unexplained(part)[:, None]
        left = sum_of_squares(influence[:, 0], 1 / (fit.weights + 1e-300))
        if left < _UNUSED * sum_of_squares(part, fit.weights):
            continue
        variance = covariance(influence, errors).item()
        if (fit.residual @ influence).item() ** 2 > variance * special.chdtri(
            1, _LEVEL
        ):
            yield exceptions.WeakInstrumentWarning(
                f"The residuals go with the instruments of {name}. So its estimate "
                "rests on the shape of the curve, and contradicts the instruments. "
                "Compare with bandwidth=np.inf, which gives a straight line, and let "
                "the other columns bend in the linear part, by squares or splines."
            )
