"""Wald statistics for coefficients whose covariance is singular by construction."""

import numpy as np

from plsim._arrays import equilibrated
from plsim._typing import Array


def check_testable(restrictions: Array, derivative: Array) -> None:
    """Refuse restrictions that repeat each other, or that cannot vary at all.

    ``derivative`` is that of the coefficients in the free parameters. Each row is
    scaled by the sum of its terms' absolute sizes, so units do not matter.
    """
    spread = np.linalg.norm(derivative, axis=1)
    if not _independent(restrictions * np.where(spread > 0, spread, 1.0)):
        raise ValueError(
            "The restrictions repeat or contradict each other. Leave one of them out."
        )
    if not _independent(restrictions @ derivative, np.abs(restrictions) @ spread):
        raise ValueError(
            "The normalisation already decides this restriction: the index has a fixed "
            "scale, so its coefficients cannot all be zero, and one that is fixed "
            "cannot be tested. Leave an index coefficient out of the restriction, or "
            "refit with normalize= set to one that it does not involve."
        )


def check_clusters(n_restrictions: int, n_groups: list[int]) -> None:
    """Refuse more restrictions than a one-way clustered covariance has rank.

    The clusters' scores sum to zero only approximately, so the matrix looks regular.
    """
    if len(n_groups) == 1 and n_restrictions >= n_groups[0]:
        raise ValueError(
            f"The covariance of these {n_restrictions} restrictions is singular: "
            f"{n_groups[0]} are too few clusters. Test at most {n_groups[0] - 1} at "
            "once."
        )


def _independent(rows: Array, sizes: Array | None = None) -> bool:
    sizes = np.linalg.norm(rows, axis=1) if sizes is None else sizes
    if len(rows) > rows.shape[1] or not sizes.all():
        return False
    return bool(np.linalg.svd(rows / sizes[:, None], compute_uv=False).min() > 1e-8)


def is_singular(covariance: Array) -> bool:
    """Say whether some combination has no positive variance, beyond rounding."""
    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        return True
    if len(covariance) == 1:
        return False
    return bool(np.linalg.eigvalsh(equilibrated(covariance)[0])[0] <= 1e-13)


def wald_statistic(effect: Array, covariance: Array) -> float:
    """Return ``effect' inv(covariance) effect``, standardising first."""
    if is_singular(covariance):
        raise ValueError(
            f"The covariance of these {len(effect)} restrictions is singular. Some may "
            "follow from the others, as the effects on all categories add up to zero, "
            "or there may be too few clusters. Test fewer at once."
        )
    correlation, scales = equilibrated(covariance)
    return float(effect / scales @ np.linalg.solve(correlation, effect / scales))
