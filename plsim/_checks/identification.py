"""Checks that the data identify each index, its sign and its scale."""

from collections.abc import Iterator

import numpy as np

from plsim import exceptions
from plsim._directions.guesses import DISTINCT_DIRECTION
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.scores import Errors
from plsim._inputs import Design
from plsim._typing import Array
from plsim.exceptions import PlsimWarning

_FEW_VALUES = 10
_DOMINANT = 0.99  # a share of the index's variance


def about_discrete_index(
    design: Design, fitted: Fitted, k: int
) -> Iterator[PlsimWarning]:
    """Warn of an index without a continuous column that matters."""
    axis, name = fitted.coordinates.axes[k], _index_name(design, k)
    used = np.array(axis.term.columns)[axis.raw.any(axis=1)]
    if len(used) > 1 and all(is_discrete(design.exog[:, j]) for j in used):
        yield exceptions.DiscreteIndexWarning(
            f"All columns of {name} are discrete, so its coefficients are identified "
            "only by the smoothness of its curve. Add a continuous column to index()."
        )
    elif len(used) > 1 and (j := _clumping_column(design, fitted, k)) is not None:
        yield exceptions.DiscreteIndexWarning(
            f"{name.replace('the index', 'The index')} is little more than "
            f"{design.names[j]}, and the curve follows each of its values separately. "
            f"Slopes and their errors then mean little. Put C({design.names[j]}) in "
            "the linear part instead."
        )


def _index_name(design: Design, k: int) -> str:
    return design.curves[k].label if design.curves[1:] else "the index"


def _clumping_column(design: Design, fitted: Fitted, k: int) -> int | None:
    """Find a column that makes up the index, and whose steps no window spans."""
    axis = fitted.coordinates.axes[k]
    whitening = fitted.coordinates.index_map[axis.rows, axis.part]
    theta = fitted.theta[axis.part]
    # In white coordinates, a column's correlation with the index is a cosine.
    sizes = np.abs(whitening).max(axis=1, keepdims=True)
    columns = np.linalg.pinv(whitening / (sizes + 1e-300)) * (sizes.T > 0)
    cosines = theta @ columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    if cosines[j := int(np.abs(cosines).argmax())] ** 2 < _DOMINANT:
        return None
    column = axis.term.columns[j]
    gaps = np.diff(np.unique(design.exog[:, column])) * abs(whitening[j] @ theta)
    return column if len(gaps) > 1 and np.median(gaps) > fitted.window(k) else None


def about_indices(
    design: Design, fitted: Fitted, covariance: Covariance, errors: Errors, cov: Array
) -> Iterator[PlsimWarning]:
    """Warn of each flat curve, or else of a rival and a weak normalisation.

    ``cov`` is the covariance of the whitened coefficients.
    """
    identified, rival = [], False
    for k, axis in enumerate(fitted.coordinates.axes):
        if len(axis.direction(fitted.theta)) == 1:
            continue
        if not fitted.is_flat(k, covariance, errors):
            identified.append(k)
            if fitted.rival is not None:
                cosine = float(fitted.rival[axis.part] @ fitted.theta[axis.part])
                rival |= abs(cosine) < DISTINCT_DIRECTION
            continue
        term = f"term={axis.term.label!r}" * (len(design.curves) > 1)
        whose = f"The curve of {axis.term.label}" if term else "The index's curve"
        yield exceptions.FlatLinkWarning(
            f"{whose} cannot be told from a flat line, so the index is not "
            "identified: do not interpret its coefficients or their standard errors. "
            f"{still_usable(design)} index_test({term}) gives a p-value."
            + " Its shape= or signs= may be the cause: compare with a fit without them."
            * axis.term.is_constrained
        )
    if rival and fitted.rival is not None:
        yield exceptions.RivalOptimumWarning(
            "A different index fits about as well, and the standard errors do not "
            f"allow for it. Compare with {_as_start(fitted, fitted.rival)}."
        )
    for k in identified:
        yield from _about_normalization(design, fitted, k, cov)


def still_usable(design: Design) -> str:
    """Say what a flat curve leaves valid."""
    linear = "linear coefficients and the " * bool(design.n_linear)
    return f"The {linear}predictions can still be used."


def lost_optimum(fitted: Fitted, theta: Array) -> PlsimWarning:
    """Return the warning of a test whose restricted fit beat the free one."""
    return exceptions.RivalOptimumWarning(
        "A fit under a restriction is better than the estimate, which is therefore "
        f"only a local optimum. Refit with {_as_start(fitted, theta)}."
    )


def _as_start(fitted: Fitted, theta: Array) -> str:
    maps = fitted.coordinates
    values = maps.params(theta, fitted.beta)[: maps.n_index]
    return f"start_params=[{', '.join(f'{value:.3g}' for value in values)}]"


def _about_normalization(
    design: Design, fitted: Fitted, k: int, cov: Array
) -> Iterator[PlsimWarning]:
    """Warn of a sign or scale that rests on noise."""
    axis = fitted.coordinates.axes[k]
    theta = fitted.theta
    index = _index_name(design, k)
    names, cov = design.coefficient_names[axis.rows], cov[: len(theta), : len(theta)]
    raw, gradient = axis.raw @ theta, axis.scale_gradient(theta) / axis.scale(theta)
    variances = np.abs(((axis.raw @ cov) * axis.raw).sum(axis=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        strength = np.abs(raw) / np.sqrt(variances)  # z values that are free of units
    strength, heaviest = np.nan_to_num(strength), int(np.abs(raw).argmax())
    length_error = abs(gradient @ cov @ gradient) ** 0.5
    cure = f"Refit with normalize={names[strength.argmax()]!r}"
    if axis.unit_length and strength[axis.pivot] < 1.96:
        cure = (
            "Refit with normalize='increasing', which makes the curve rise, or with "
            f"normalize={names[strength.argmax()]!r}"
        )
    if strength.max() < 1.96:
        cure = "No other index coefficient can either, so do not interpret them"
    if strength[axis.pivot] < 1.96 and not (axis.unit_length and axis.orientation):
        what = "sign" if axis.unit_length else "scale"
        yield exceptions.NormalizationWarning(
            f"The {what} of {index} is fixed by the coefficient of "
            f"{names[axis.pivot]}, which cannot be told from zero. {cure}."
        )
    elif axis.unit_length and length_error > 1 / 3 and strength[heaviest] < 1.96:
        yield exceptions.NormalizationWarning(
            f"The scale of {index} is fixed mostly by the coefficient of "
            f"{names[heaviest]}, which is large in its units but cannot be told "
            f"from zero. The sizes of the others are unreliable. {cure}."
        )


def is_discrete(column: Array) -> bool:
    """Say whether a column takes only a few values."""
    # In a tiny sample every column has few values, but only a discrete one has ties.
    most = min(_FEW_VALUES, len(column) // 2)
    return all(len(np.unique(part)) <= most for part in (column[:100], column))


def about_confounded_curves(fitted: Fitted) -> Iterator[PlsimWarning]:
    """Warn of two curves that the data cannot tell apart."""
    for pair in fitted.confounded():
        one, other = (fitted.coordinates.curves[k].label for k in pair)
        yield exceptions.ConcurvityWarning(
            f"{one} and {other} cannot be told apart: either can take the other's "
            "shape. Their sum and the predictions stand, but not each curve or its "
            "test. Keep one of them."
        )
