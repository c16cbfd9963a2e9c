"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plsim._typing import Array


@dataclass(frozen=True)
class Combined:
    """The errors of means over imputations, and their freedom.

    ``missing`` is the fraction of missing information.
    """

    errors: Array
    dfs: Array
    missing: Array

    @classmethod
    def of(cls, values: Array, errors: Array, complete: Array) -> Combined:
        """Combine arrays whose first axis runs over the imputations.

        ``complete`` holds the degrees of freedom without missing data, or infinity.
        """
        m = len(values)
        between = (1 + 1 / m) * values.var(axis=0, ddof=1)
        total = np.mean(errors**2, axis=0) + between
        with np.errstate(divide="ignore", invalid="ignore"):
            share, df = between / total, complete.mean(axis=0)
            observed = df * (1 - 2 / (df + 3)) * (1 - share)
            dfs = 1 / (share**2 / (m - 1) + 1 / observed)
        return cls(np.sqrt(total), dfs, share + (1 - share) * 2 / (dfs + 3))
