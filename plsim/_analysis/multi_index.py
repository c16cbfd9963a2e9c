"""A fitted model of several indices, in the user's terms."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from plsim import exceptions
from plsim._analysis.analysis import Analysis
from plsim._analysis.regression import Regression
from plsim._checks import identification
from plsim._checks.flat_surface import is_flat_surface
from plsim._inference.covariance import Covariance
from plsim._inference.scores import Errors
from plsim._inputs import Design
from plsim._linear.coordinates import Coordinates
from plsim._local_linear.fitted_surface import FittedSurface
from plsim._typing import Array


class MultiIndexRegression(Regression):
    """Directions and a surface. The coefficients are the linear ones only.

    ``dim_table`` holds the errors of cross-validation, if that chose the dimension.
    """

    def __init__(
        self,
        design: Design,
        coordinates: Coordinates,
        fitted: FittedSurface,
        dim_table: Array | None,
        tol: float,
    ) -> None:
        self.kind, self.design, self.family = "PLMIM", design, families.Gaussian()
        self.coordinates, self.fitted = coordinates, fitted
        self.dim_table, self.tol = dim_table, tol
        self.converged, self.n_iter = fitted.distance <= tol, fitted.n_iter
        self.link_edf, p = fitted.link_edf, design.n_index
        self.names = design.names[p:]
        self.derivative = coordinates.linear_map
        self.values = coordinates.linear_map @ fitted.beta
        self.has_errors = bool(self.names)

        points, linear = self.place(design.exog)
        self.mean = fitted.surface(points) + linear
        self._index_df, ones = self.dim * (p - self.dim), np.ones(len(points))
        df_resid = len(ones) - fitted.link_edf - self._index_df - len(self.names)
        df_resid = max(df_resid, 1e-8)
        self.errors = Errors(
            fitted.residual,
            ones,
            ones,
            fitted.leverage,
            self.ssr / df_resid,
            df_resid,
            partial(_regressors, points, design.exog[:, p:]),
        )

    def influence(self, robust: bool) -> tuple[Array, Array]:
        """Return the influence on ``beta``, which has no bias."""
        return self.fitted.influence, self.fitted.influence[:0]

    @property
    def dim(self) -> int:
        """The number of indices."""
        return self.fitted.directions.shape[1]

    @property
    def index_names(self) -> list[str]:
        """The names of the indices."""
        return [f"index{j + 1}" for j in range(self.dim)]

    @property
    def directions(self) -> pd.DataFrame:
        """The user's coefficients, a column for each index."""
        names = list(self.design.names[: self.design.n_index])
        return pd.DataFrame(self.basis[0].copy(), names, self.index_names)

    @property
    def ssr(self) -> float:
        """The sum of squared residuals."""
        return float(np.square(self.design.endog - self.mean).sum())

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains."""
        return 1 - self.ssr / self.errors.nobs / float(self.design.endog.var())

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the effective degrees of freedom."""
        return 1 - self.errors.scale / float(self.design.endog.var(ddof=1))

    @property
    def llf(self) -> float:
        """The normal log-likelihood."""
        variance = max(self.ssr / self.errors.nobs, 1e-300)
        return -self.errors.nobs / 2 * float(np.log(2 * np.pi * variance) + 1)

    @cached_property
    def basis(self) -> tuple[Array, Array]:
        """The user's directions, and the map from their indices to the whitened."""
        raw = self.coordinates.coefficient_map @ self.fitted.directions
        # Sorting the rows by size keeps the QR accurate when their units differ.
        order = np.argsort(-np.abs(raw).max(axis=1))
        basis, triangle = np.linalg.qr(raw[order])
        basis = basis[np.argsort(order)]
        signs = np.where(basis[0] < 0, -1.0, 1.0)
        return basis * signs + 0.0, triangle * signs[:, None]

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The lowest and highest of each whitened index."""
        points = self.place(self.design.exog)[0]
        return points.min(axis=0) - 1e-6, points.max(axis=0) + 1e-6

    def user_indices(self, exog: Array) -> Array:
        """Return the user's indices of some rows."""
        x, maps = exog[:, : self.design.n_index], self.coordinates
        if maps.deviations is not None:
            x = (x - maps.centre[: maps.n_index]) / maps.deviations
        return x @ self.basis[0]

    def place(self, exog: Array) -> tuple[Array, Array]:
        """Return the whitened indices and the linear part of some rows."""
        x, z = np.hsplit(self.coordinates.whiten(exog), [self.design.n_index])
        return x @ self.fitted.directions, z @ self.fitted.beta

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield the warnings that hold under any covariance."""
        design, fitted = self.design, self.fitted
        if not self.converged:
            yield exceptions.ConvergenceWarning(
                f"The directions still moved by {fitted.distance:.2g} standard errors "
                f"after {self.n_iter} iterations. Raise maxiter, or try a wider "
                "bandwidth or fewer indices."
            )
        columns = design.exog.T[: design.n_index]
        if self._index_df and all(map(identification.is_discrete, columns)):
            yield exceptions.DiscreteIndexWarning(
                "No column in index() is continuous, so only the smoothness of the "
                "surface identifies the directions. Add a continuous one."
            )

    def is_flat(self, covariance: Covariance) -> bool:
        """Say whether there are directions to find, and the surface may be constant."""
        if not self._index_df:
            return False
        design = self.design
        columns = self.coordinates.whiten(design.exog)
        x, z = np.hsplit(columns - columns.mean(axis=0), [design.n_index])
        rest = np.column_stack([design.endog, self.mean, x])
        rest -= rest.mean(axis=0)
        rest -= z @ np.linalg.lstsq(z, rest, rcond=None)[0]
        # On noise, a search gains about twice the directions' degrees of freedom.
        chance = max(2 * self._index_df + self.link_edf - 1, 1.0)
        return is_flat_surface(
            rest[:, 0], rest[:, 1], rest[:, 2:], chance, covariance, self.errors
        )


class MultiIndexAnalysis(Analysis[MultiIndexRegression]):
    """An analysis whose check for a flat surface follows the covariance."""

    def warnings(self) -> Iterator[exceptions.PlsimWarning]:
        """Yield all warnings about the fit."""
        yield from super().warnings()
        if self._is_flat:
            yield exceptions.FlatLinkWarning(
                "The surface cannot be told from a constant, so the directions are not "
                "identified: do not interpret them. "
                + identification.still_usable(self.regression.design)
            )

    @cached_property
    def _is_flat(self) -> bool:
        return self.regression.is_flat(self.covariance)


def _regressors(points: Array, linear: Array) -> Array:
    """Span the fit approximately: a quadratic surface, and the linear columns."""
    terms = np.column_stack([np.ones(len(points)), points])
    first, second = np.triu_indices(terms.shape[1])
    return np.hstack([terms[:, first] * terms[:, second], linear - linear.mean(axis=0)])
