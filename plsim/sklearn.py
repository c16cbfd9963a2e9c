"""The single-index models as scikit-learn estimators."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.genmod import families

from plsim import exceptions
from plsim._arrays import independent_columns
from plsim._extras import missing_extra
from plsim._inputs import design_from_arrays
from plsim._linear.sample import is_wide
from plsim._models.plsim import GPLSIM, PLSIM
from plsim._options import suggestion
from plsim._typing import Array, BoolArray
from plsim._warnings import muted, warn

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise missing_extra("plsim.sklearn", "scikit-learn 1.6+", "sklearn") from error

__all__ = ["SingleIndexClassifier", "SingleIndexRegressor"]

# These concern the meaning of the coefficients, or arise in nearly every test fold.
_ROUTINE = (
    exceptions.DiscreteIndexWarning,
    exceptions.ExtrapolationWarning,
    exceptions.FlatLinkWarning,
    exceptions.NormalizationWarning,
    exceptions.RivalOptimumWarning,
)
# Not get_params(), which lists the parameters of a subclass instead.
_OPTIONS = "method", "bandwidth", "kernel", "trim", "maxiter", "tol", "method_kwds"


class _SingleIndex(BaseEstimator):
    """What the regressor and the classifier share."""

    def __init__(
        self,
        linear: Any = None,
        *,
        method: str = "profile",
        bandwidth: str | float = "auto",
        kernel: str = "epanechnikov",
        trim: float | None = None,
        maxiter: int = 200,
        tol: float = 1e-4,
        method_kwds: Mapping[str, Any] | None = None,
    ) -> None:
        self.linear, self.method, self.method_kwds = linear, method, method_kwds
        self.bandwidth, self.kernel, self.trim = bandwidth, kernel, trim
        self.maxiter, self.tol = maxiter, tol

    def _fit(
        self, X: Array, y: Array, family: families.Family | None, weights: Array
    ) -> None:
        X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        known = getattr(self, "feature_names_in_", None)
        names = [f"x{j}" for j in range(X.shape[1])] if known is None else list(known)
        is_linear = _linear_mask(self.linear, names, known is not None)
        # The index comes first, so that it keeps a column that both parts hold.
        order = np.argsort(is_linear, kind="stable")
        nobs = len(y) if (weights % 1).any() else float(weights.sum())
        varying = np.ptp(X[:, order], axis=0) > 0
        if X.shape[1] >= nobs and self.method == "efm":
            used = order[varying]  # with so few rows, all columns look collinear
        else:
            used = order[independent_columns(X[:, order])]
            size = len(used) if X.shape[1] < nobs else int(varying.sum())
            if is_wide(nobs, size, 1) and self.method != "efm":
                order = order[_screened(X[:, order], y, weights, is_linear[order])]
                used = order[independent_columns(X[:, order])]
        n_index = int((~is_linear[used]).sum())
        if not n_index:
            raise ValueError(
                f"Of {X.shape[1]} feature(s), none is left for the index: each is "
                "constant or is listed in linear=."
            )
        columns = pd.DataFrame(X[:, used], columns=[names[j] for j in used])
        parts = y, columns.iloc[:, :n_index], columns.iloc[:, n_index:]
        kind = "sampling_weights" if (weights % 1).any() else "freq_weights"
        extras = {} if (weights == 1).all() else {kind: weights}
        design = design_from_arrays(*parts, extras=extras, binomial=family is not None)
        model_class = PLSIM if family is None else GPLSIM
        model = object.__new__(model_class)._setup(design, family)
        options = {name: getattr(self, name) for name in _OPTIONS}
        with muted(*_ROUTINE):
            self.results_ = model.fit(**options)
        self.used_features_, self.n_iter_ = used, self.results_.n_iter
        coefficients = np.zeros(X.shape[1])
        coefficients[used] = self.results_.params
        self.index_coef_ = coefficients[~is_linear]
        self.linear_coef_ = coefficients[is_linear]

    def _predict(self, X: Any, which: str) -> Array:
        check_is_fitted(self, "results_")
        X = validate_data(self, X, dtype=np.float64, reset=False)
        with muted(*_ROUTINE):
            return np.array(self.results_.predict(X[:, self.used_features_], which))


class SingleIndexRegressor(RegressorMixin, _SingleIndex):
    r"""`plsim.PLSIM` as a scikit-learn regressor.

    A feature that is constant, or collinear with earlier ones, is left out and gets
    a coefficient of zero, so full one-hot codes are fine. Warnings about the meaning
    of the coefficients appear only in ``results_.summary()``, and there is none for
    extrapolation. With as many features as rows, only those most correlated with the
    response are used, with a `WideDesignWarning`, unless ``method="efm"``.

    Parameters
    ----------
    linear : list of str or int, optional
        The names or positions of the linear features. The others form the index.
    method, bandwidth, kernel, trim, maxiter, tol, method_kwds
        As in `plsim.PLSIM.fit`.

    Attributes
    ----------
    results_ : PLSIMResults
        The fit, with its summary, tests and plots.
    index_coef_, linear_coef_ : ndarray
        The coefficients of each part, in the order of the features.
    used_features_ : ndarray
        The positions of the features behind ``results_.params``.
    n_iter_ : int
        The number of iterations.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray
        Their names, if they had any.

    Notes
    -----
    With the ``linear`` features :math:`z` and the others :math:`x`, the model is

    .. math:: E[y \mid x, z] = g(\theta'x) + \beta'z,

    where the curve :math:`g` is estimated too.

    Examples
    --------
    >>> import plsim
    >>> from plsim.sklearn import SingleIndexRegressor
    >>> df = plsim.datasets.load("boston")
    >>> X = df[["lstat", "rm", "crim", "chas"]]
    >>> SingleIndexRegressor(linear=["chas"]).fit(X, df["medv"]).predict(X).shape
    (506,)
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> SingleIndexRegressor:
        """Fit the model.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The features.
        y : array_like of shape (n_samples,)
            The response.
        sample_weight : array_like of shape (n_samples,), optional
            Whole numbers count repeated rows. Any others are sampling weights.

        Returns
        -------
        SingleIndexRegressor
            This estimator.
        """
        X, y = validate_data(
            self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        self._fit(X, y, None, _weights(sample_weight, len(y)))
        return self

    def predict(self, X: Any) -> Array:
        """Return the mean response for each row of ``X``."""
        return self._predict(X, "mean")


class SingleIndexClassifier(ClassifierMixin, _SingleIndex):
    r"""`plsim.GPLSIM` with the logit link, as a scikit-learn binary classifier.

    For more classes, wrap it in ``sklearn.multiclass.OneVsRestClassifier``. Features
    and warnings are treated as in `SingleIndexRegressor`.

    Parameters
    ----------
    linear : list of str or int, optional
        The names or positions of the linear features. The others form the index.
    method, bandwidth, kernel, trim, maxiter, tol, method_kwds
        As in `plsim.GPLSIM.fit`.

    Attributes
    ----------
    classes_ : ndarray
        The two labels. The second is a success.
    results_ : GPLSIMResults
        The fit, with its summary, tests and plots.
    index_coef_, linear_coef_, used_features_, n_iter_
        As in `SingleIndexRegressor`.
    n_features_in_, feature_names_in_
        As in `SingleIndexRegressor`.

    Notes
    -----
    The chance :math:`p` of the second class has the log odds

    .. math:: \log \frac{p}{1 - p} = g(\theta'x) + \beta'z.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> SingleIndexClassifier:
        """Fit the model.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The features.
        y : array_like of shape (n_samples,)
            The labels, of two classes.
        sample_weight : array_like of shape (n_samples,), optional
            As in `SingleIndexRegressor.fit`.

        Returns
        -------
        SingleIndexClassifier
            This estimator.
        """
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        weights = _weights(sample_weight, len(y))
        if len(np.unique(codes[weights > 0])) == 1:
            raise ValueError("y holds one class only, so there is nothing to fit.")
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. For {len(classes)} classes, "
                "wrap this estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        self._fit(X, codes.astype(float), families.Binomial(), weights)
        self.classes_ = classes
        return self

    def decision_function(self, X: Any) -> Array:
        """Return the log odds of the second class for each row of ``X``."""
        return self._predict(X, "linear")

    def predict_proba(self, X: Any) -> Array:
        """Return the probabilities of the classes for each row of ``X``."""
        odds = self.decision_function(X)
        return expit(np.column_stack([-odds, odds]))

    def predict(self, X: Any) -> np.ndarray:
        """Return the likelier class for each row of ``X``."""
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _linear_mask(linear: Any, names: list[str], named: bool) -> BoolArray:
    """Mark the features that ``linear`` lists."""
    mask = np.zeros(len(names), bool)
    if linear is None:
        return mask
    for key in [linear] if np.ndim(linear) == 0 else linear:
        if isinstance(key, str) and not named:
            raise ValueError(
                f"linear= names {key!r}, but X has no column names. Give positions, "
                "or call set_output(transform='pandas') on the pipeline."
            )
        if isinstance(key, str):
            if key not in names:
                raise ValueError(
                    f"linear= names {key!r}, which X lacks.{suggestion(key, names)}"
                )
            mask[names.index(key)] = True
        elif isinstance(key, bool) or not isinstance(key, Integral):
            raise TypeError(f"linear= takes column names or positions, not {key!r}.")
        elif not -len(names) <= int(key) < len(names):
            raise ValueError(
                f"linear= has position {key}, but X has {len(names)} feature(s)."
            )
        else:
            mask[int(key)] = True
    return mask


def _weights(given: Any, n_rows: int) -> Array:
    weights = np.ones(n_rows) if given is None else np.asarray(given, dtype=float)
    weights = np.full(n_rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have the shape ({n_rows},), not {weights.shape}."
        )
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise ValueError(
            "sample_weight must be finite, not negative, and not all zero."
        )
    return weights


def _screened(X: Array, y: Array, weights: Array, is_linear: BoolArray) -> BoolArray:
    """Mark the columns most correlated with the response: one for every five rows."""
    x, y = (v - np.average(v, axis=0, weights=weights) for v in (X, y))
    strength = np.abs(weights * y @ x) / np.sqrt(weights @ x**2 + 1e-300)
    strength[np.where(is_linear, -1, strength).argmax()] = np.inf  # the index needs one
    count = max(len(np.unique(X, axis=0)) // 5, 1)
    warn(
        exceptions.WideDesignWarning(
            f"The rows are too few for {X.shape[1]} features, so only the {count} most "
            "correlated with the response are used. Select features first."
        )
    )
    return np.isin(np.arange(len(strength)), np.argsort(-strength)[:count])
