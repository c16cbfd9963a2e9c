"""Slow and obvious versions of the mathematics, and the samples that tests share.

Nothing here calls the package's numerical code: smoothers are n-by-n matrices, and
roots are found by SciPy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import linalg, optimize

import plsim

METHODS = ["profile", "mave", "efm", "backfit", "onestep", "twostage"]
RULES = ["auto", "cv", "kfold", "gcv", "plugin"]
KERNELS = {
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "biweight": lambda u: np.maximum(1 - u**2, 0) ** 2,
    "triweight": lambda u: np.maximum(1 - u**2, 0) ** 3,
    "gaussian": lambda u: np.exp(-(u**2) / 2),
}
FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binary": sm.families.Binomial(),
    "count": sm.families.Poisson(),
}

X, Z = ["x1", "x2", "x3"], ["z1", "z2"]
FORMULA = "y ~ z1 + z2 + index(x1 + x2 + x3)"
LINEAR_FORMULA = "y ~ x1 + x2 + x3 + z1 + z2"
THETA, BETA = np.array([2.0, -2.0, 1.0]) / 3, np.array([0.5, -0.4])
HUGE = 1e7  # a bandwidth at which every window is flat


# Samples


def wave(index):
    return np.sin(1.5 * index) + 0.5 * index


def sample(n=200, family="gaussian", *, link=wave, noise=0.3, theta=THETA, seed=0):
    """Draw from the model, with an index that has no sparse tails.

    The papers' equations depend on the columns' origin and units, and the package's
    do not. With ``x`` white and ``z`` centred, as here, the two must coincide.
    """
    rng = np.random.default_rng(seed)
    axes = np.vstack([theta, linalg.null_space(theta[None]).T])
    x = rng.uniform(-1, 1, (n, 3)) @ axes
    x -= x.mean(axis=0)
    x = x @ np.linalg.inv(linalg.sqrtm(x.T @ x / n))
    z = np.column_stack([0.5 * x[:, 0] + rng.normal(size=n), rng.integers(2, size=n)])
    z -= z.mean(axis=0)
    mean = FAMILIES[family].link.inverse(link(x @ theta) + z @ BETA)
    if family == "gaussian":
        y = mean + noise * rng.normal(size=n)
    else:
        y = rng.binomial(1, mean) if family == "binary" else rng.poisson(mean)
    return pd.DataFrame(np.column_stack([y, x, z]), columns=["y", *X, *Z])


def quiet_sample(family):
    """Draw with so little noise that estimates are linear in the response."""
    return sample(600, family, link=lambda u: 7 + wave(u) / 2, noise=0.03)


def unequal_sample():
    """Draw with errors that grow along the index; return their deviations too."""
    data = sample(400, noise=0)
    deviation = 0.15 * np.exp(data[X].to_numpy() @ THETA)
    data["y"] += deviation * np.random.default_rng(0).normal(size=len(data))
    return data, deviation


def model(data, family="gaussian", formula=FORMULA, **keywords):
    if family == "gaussian":
        return plsim.PLSIM.from_formula(formula, data, **keywords)
    return plsim.GPLSIM.from_formula(formula, data, family=FAMILIES[family], **keywords)


def unit(vector):
    """Scale to length one, with the first entry positive."""
    return np.sign(vector[0]) * vector / np.linalg.norm(vector)


def errors_apart(results, params):
    """Return the largest gap between two estimates, in standard errors."""
    return (np.abs(results.params - params) / results.bse).max()


# Smoothing


def kernel_weights(index, at, bandwidth, kernel="epanechnikov"):
    """Return kernel weights and offsets, with a row for each point of ``at``."""
    offsets = index[None, :] - at[:, None]
    return KERNELS[kernel](offsets / np.reshape(bandwidth, (-1, 1))), offsets


def local_linear(index, bandwidth, weights=1.0, kernel="epanechnikov", at=None):
    """Return the matrices that give the height and the slope of local lines."""
    at = index if at is None else at
    near, offsets = kernel_weights(index, at, bandwidth, kernel)
    near = near * weights
    tilted = near * offsets
    s0, s1, s2 = (
        m.sum(axis=1, keepdims=True) for m in (near, tilted, tilted * offsets)
    )
    determinant = s0 * s2 - s1**2
    return (
        (s2 * near - s1 * tilted) / determinant,
        (s0 * tilted - s1 * near) / determinant,
    )


def local_likelihood(y, index, bandwidth, family, offset, columns=None):
    """Fit a kernel-weighted GLM at every row: height, slope, then any ``columns``.

    The family's link must be its canonical one.
    """
    n = len(y)
    near, offsets = kernel_weights(index, index, bandwidth)
    design = np.dstack([np.ones((n, n)), offsets])
    if columns is not None:
        design = np.dstack([design, np.broadcast_to(columns, (n, *columns.shape))])
    across, coef = design.transpose(0, 2, 1), np.zeros((n, design.shape[2], 1))
    for _ in range(50):
        mean = family.link.inverse((design @ coef)[:, :, 0] + offset)
        information = across * (near * family.variance(mean))[:, None] @ design
        step = np.linalg.solve(information, across @ (near * (y - mean))[:, :, None])
        coef += step
        if isinstance(family, sm.families.Gaussian) or np.abs(step).max() < 1e-4:
            return coef[:, :, 0].T
    raise AssertionError("The local likelihood has no maximum.")


# Estimating


@dataclass
class Exact:
    """The unbinned local-likelihood fit at given coefficients."""

    data: pd.DataFrame
    params: np.ndarray
    bandwidth: float
    family_name: str = "gaussian"

    def __post_init__(self):
        self.family = FAMILIES[self.family_name]
        self.y, self.x, self.z = (self.data[part].to_numpy() for part in ("y", X, Z))
        self.theta, self.beta = np.split(np.asarray(self.params), [len(X)])
        self.index, self.linear = self.x @ self.theta, self.z @ self.beta
        # The changes in the coefficients that keep the length of theta.
        across = np.vstack([-self.theta[1:] / self.theta[0], np.eye(len(X) - 1)])
        self.tangent = linalg.block_diag(across, np.eye(len(Z)))

    @cached_property
    def lines(self):
        """The height and the slope of the link at each row."""
        if self.family_name == "gaussian":
            return [m @ (self.y - self.linear) for m in self._least_squares]
        arguments = self.index, self.bandwidth, self.family, self.linear
        return local_likelihood(self.y, *arguments)

    @cached_property
    def _least_squares(self):
        return local_linear(self.index, self.bandwidth)

    @cached_property
    def mean(self):
        return self.family.link.inverse(self.lines[0] + self.linear)

    @property
    def residual(self):
        return self.y - self.mean

    @property
    def variance(self):
        return self.family.variance(self.mean)

    @property
    def deviance(self):
        return self.family.deviance(self.y, self.mean)

    @cached_property
    def smoother(self):
        if self.family_name == "gaussian":
            return self._least_squares[0]
        return local_linear(self.index, self.bandwidth, self.variance)[0]

    def detrend(self, columns):
        return columns - self.smoother @ columns

    @property
    def gradient(self):
        """The derivative of the linear predictor, with the link held fixed."""
        return np.hstack([self.lines[1][:, None] * self.x, self.z])

    @property
    def jacobian(self):
        """The derivative in the free coefficients, as the link adapts."""
        return self.detrend(self.gradient) @ self.tangent

    def profile_score(self):
        return self.residual @ self.detrend(self.gradient)


def on_sphere(free):
    """Restore the first index coefficient from the others."""
    return np.concatenate([[np.sqrt(1 - np.sum(free[: len(X) - 1] ** 2))], free])


def root(equations, data, start, bandwidth, family="gaussian", free=slice(None)):
    """Return the coefficients at which ``equations(Exact)`` vanish along the sphere.

    ``free`` picks among the coefficients after the first; the rest stay at ``start``.
    """
    rest = np.array(start)[1:]

    def along_sphere(values):
        rest[free] = values
        exact = Exact(data, on_sphere(rest), bandwidth, family)
        return (equations(exact) @ exact.tangent)[free]

    options = {"xtol": 1e-3, "eps": 1e-10}
    found = optimize.root(along_sphere, rest[free].copy(), options=options)
    assert found.success, found.message
    rest[free] = found.x
    return on_sphere(rest)


def least_deviance(data, start, bandwidth, family="gaussian", place=on_sphere):
    """Minimise the profile deviance over the coefficients ``place(free)``."""

    def residuals(free):
        exact = Exact(data, place(free), bandwidth, family)
        return exact.family.resid_dev(exact.y, exact.mean)

    found = optimize.least_squares(residuals, start, ftol=1e-5, diff_step=1e-5)
    return Exact(data, place(found.x), bandwidth, family)


def equation_residuals(results):
    """Return the residuals of the equations, from before the link's level is set."""
    working = results._regression.errors.residual
    if isinstance(results, plsim.PLSIMResults):
        return working
    return results.model.endog * working / (1 + working)  # counts, with the log link


def cluster_errors(refit, data, residual, groups, step=1e-3):
    """Return clustered standard errors of ``refit(data)``, by moving the response.

    Each cluster adds the square of the derivative in the direction of its residuals.
    """
    base = refit(data)
    changes = [
        refit(data.assign(y=data.y - step * residual * (groups == label))) - base
        for label in np.unique(groups)
    ]
    return np.linalg.norm(changes, axis=0) / step


def risk_matrix(time, status, entry, strata, efron):
    """Return each row's share in the risk set of each jump of the baseline hazard."""
    rows = []
    for stratum, t in sorted(set(zip(strata[status], time[status], strict=True))):
        at_risk = (strata == stratum) & (entry < t) & (t <= time)
        ends = at_risk & status & (time == t)
        count = ends.sum() if efron else 1
        rows += [at_risk - ends * k / count for k in range(count)]
    return np.array(rows)


def earlier_weights(ranks, weights):
    """Sum the weights of the earlier rows of a lower rank, and of the same."""
    relations = ranks < ranks[:, None], ranks == ranks[:, None]
    return np.column_stack([np.tril(x, -1) @ weights for x in relations])
