"""What every fitted model has, whatever its covariance."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from plsim._inference.scores import Errors
from plsim._inference.wald import check_testable
from plsim._inputs import Design, Rows, about_terms
from plsim._likelihoods.outcomes import Outcome
from plsim._typing import Array
from plsim._warnings import warn
from plsim.exceptions import PlsimWarning


class Regression(ABC):
    """Named coefficients, fitted means, and how each row moves the coefficients.

    ``kind`` is the model's public name. ``derivative`` is that of the coefficients in
    the free parameters.
    """

    kind: str
    design: Design
    family: Any
    names: Sequence[str]
    values: Array
    has_errors: bool
    derivative: Array
    errors: Errors
    mean: Array
    link_edf: float
    converged: bool
    n_iter: int

    @property
    @abstractmethod
    def llf(self) -> float:
        """The log-likelihood."""

    @abstractmethod
    def warnings(self) -> Iterator[PlsimWarning]:
        """Yield the warnings that hold under any covariance."""

    @abstractmethod
    def influence(self, robust: bool) -> tuple[Array, Array]:
        """Return the free parameters' influence and bias, as a `Fitted` does."""

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return self.errors.nobs - self.errors.df_resid

    @property
    def release(self) -> Array | None:
        """What the coefficients gain by the two steps of `Fitted.release`."""
        return None

    @property
    def shift(self) -> Array | None:
        """What the coefficients would gain without any constraints that bind."""
        return None if self.release is None else self.release[:, 0]

    @property
    def centres(self) -> Array:
        """The coefficients' values around which tests are taken."""
        return self.values if self.shift is None else self.values + self.shift

    @property
    def description(self) -> str:
        """The kind of model, its distribution and its terms, whatever the rows."""
        family, design = self.family, self.design
        if isinstance(family, Outcome):
            words = [
                f"{k}={x}" for k, x in family.settings.items() if k in ("q", "distr")
            ]
        else:
            words = [type(family).__name__, type(family.link).__name__]
        terms = "".join((design.formula or "+".join(design.names)).split())
        return f"{self.kind}({', '.join([terms, *words])})"

    @property
    def is_gaussian(self) -> bool:
        """Whether the model is one of least squares, which has no family or link."""
        return self.kind in ("PLSIM", "PLMIM")

    @property
    def scale(self) -> float:
        """The dispersion, at the user's weights."""
        return self.errors.scale * self.design.weight_unit

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return -2 * self.llf + 2 * self.edf

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return -2 * self.llf + np.log(self.errors.nobs) * self.edf

    def check_restriction(self, matrix: Array, values: Array) -> None:
        """Refuse ``matrix @ params = values`` if it cannot be tested."""
        check_testable(matrix, self.derivative)

    def by_name(self, values: Array) -> pd.Series:
        """Label one value for each coefficient."""
        return pd.Series(values.copy(), index=self._name_index.copy())

    def by_row(self, values: Array) -> pd.Series:
        """Label one value for each fitted row."""
        # Each Series gets its own index, since renaming one in place is common.
        return pd.Series(np.array(values), index=self.design.labels.copy())

    def rows(self, data: Any, env: Mapping[str, Any], absorb: Any = None) -> Rows:
        """Return new data encoded, or the fitted rows."""
        design = self.design
        if data is not None:
            if isinstance(data, Rows):
                return data
            rows = design.encode(data, env, absorb)
            for warning in about_terms(design, env, rows):
                warn(warning)
            return rows
        if absorb is not None:
            raise ValueError("absorb= gives the levels of new rows. Pass those too.")
        return Rows(
            design.exog,
            design.groups,
            design.extras,
            design.labels.copy(),
            levels=design.effect_codes,
            multipliers=design.effect_multipliers,
        )

    @cached_property
    def _name_index(self) -> pd.Index:
        return pd.Index(list(self.names))
