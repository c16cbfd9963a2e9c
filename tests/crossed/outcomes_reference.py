"""The linear models of other outcomes, from their rows' scores, without plsim."""

from functools import lru_cache

import numpy as np
import pandas as pd
from crossed import reference, table
from scipy import optimize, special
from statsmodels.tools.numdiff import approx_fprime, approx_fprime_cs

_noise = np.random.default_rng(1).exponential(size=(3, len(table.DATA)))
DATA = table.DATA.assign(
    cox=_noise[0] / table.DATA.gamma,
    event=_noise[1] > 0.3,
    ordered=np.digitize(table.DATA.ols, [-0.5, 0.1, 0.8]),
    negbin=np.random.default_rng(2).poisson(table.DATA.gamma * 4),
    censored=table.DATA.ols.clip(-0.3, 1.2),
    quantile=table.DATA.ols,
)
LIMITS = {"left": -0.3, "right": 1.2}


def ordered(y, eta, others):
    cuts = np.concatenate([[-40, 0], others, [40]])
    return np.log(special.ndtr(cuts[y + 1] - eta) - special.ndtr(cuts[y] - eta))


def negbin(y, eta, others):
    size, gamma = np.exp(others[0]), special.loggamma
    constant = gamma(y + size) - gamma(size) - gamma(y + 1.0) + size * others[0]
    return constant + y * eta - (y + size) * np.log(size + np.exp(eta))


def censored(y, eta, others):
    z = (y - eta) / np.exp(others[0])
    inside = -(z**2) / 2 - others[0] - np.log(2 * np.pi) / 2
    ends = [y == LIMITS["left"], y == LIMITS["right"]]
    return np.select(ends, [np.log(special.ndtr(z)), np.log(special.ndtr(-z))], inside)


# Each row's log-likelihood, and a start for the parameters beside the predictor.
LIKELIHOODS = {
    "ordered": (ordered, [0.7, 1.5]),
    "negbin": (negbin, [1.0]),
    "censored": (censored, [0.0]),
}


class Linear(reference.GLM):
    """A case's estimate, with the covariances of `reference.GLM` on its influence."""

    def __init__(self, case):
        # The columns, weights and first stages do not depend on the response.
        self.sample = sample = reference.LinearModel(case._replace(model="ols"), DATA)
        self.data, self.model, self.x = sample.data, case.model, sample.x
        self.y, self.nobs = self.data[case.model].to_numpy(), len(self.data)
        self.prior = sample.prior / sample.prior.mean()
        if self.model == "cox":
            self.x, others = self.x[:, :-1], []  # no constant
        else:
            self.rows, others = LIKELIHOODS[case.model]
        start = np.append(np.zeros(k := self.x.shape[1]), others)
        if self.model == "negbin":
            start[:k] = np.linalg.lstsq(self.x, np.log(self.y + 1), rcond=None)[0]
        elif self.model == "censored":
            start = np.append(np.linalg.lstsq(self.x, self.y, rcond=None)[0], -0.7)
        self.params = optimize.root(self.total, start, tol=1e-12).x
        assert np.abs(self.total(self.params)).max() < 1e-6
        self.df_resid = self.nobs - len(start) + len(sample.endogenous)
        self.bread = self.inverse(
            -approx_fprime(self.params, self.total, centered=True), k
        )

    def inverse(self, information, k):
        if self.model == "negbin":  # the dispersion is orthogonal to the mean
            information[k:, :k] = information[:k, k:] = 0
        return np.linalg.inv(information)

    def predictor(self, params):
        return self.x @ params[: self.x.shape[1]] + self.sample.offset(self.data)

    def total(self, params, shift=0.0):
        return self.row_scores(params, shift).sum(axis=0)

    def row_scores(self, params, shift=0.0):
        eta, others = self.predictor(params) + shift, params[self.x.shape[1] :]
        if self.model == "cox":
            return self.prior[:, None] * self.score_residuals(np.exp(eta))
        slope = self.rows(self.y, eta + 1e-20j, others).imag * 1e20
        rest = approx_fprime_cs(others, lambda own: self.rows(self.y, eta, own))
        return self.prior[:, None] * np.column_stack([self.x * slope[:, None], rest])

    def score_residuals(self, risks):
        """Return Lin and Wei's residuals, with Breslow's ties."""
        events = self.data.event.to_numpy()
        shares = (self.y >= self.y[:, None]) * risks
        shares /= (shares @ self.prior)[:, None]
        means, expected = shares * self.prior @ self.x, shares.T * (events * self.prior)
        own = events[:, None] * (self.x - means)
        return own - expected.sum(axis=1)[:, None] * self.x + expected @ means

    def loglike(self):
        eta = self.predictor(self.params)
        if self.model == "cox":
            totals = (self.y >= self.y[:, None]) @ (self.prior * np.exp(eta))
            return self.prior @ (self.data.event * (eta - np.log(totals)))
        return self.prior @ self.rows(self.y, eta, self.params[self.x.shape[1] :]).real

    def expected_weights(self):
        """Return the negative binomial's, which serve as a GLM's do."""
        return self.prior / (
            np.exp(-self.predictor(self.params)) + np.exp(-self.params[-1])
        )

    def through_first_stage(self):
        """Return what moves the scores' total, per unit of each row's control."""
        sample = self.sample
        if self.model == "negbin":
            slopes = np.pad(
                sample.z.T * self.expected_weights() @ self.x, ((0, 0), (0, 1))
            )
            return sample.first_influence @ slopes

        def shifted(first):
            return self.total(self.params, sample.z @ first)

        slopes = approx_fprime(np.zeros(sample.z.shape[1]), shifted, centered=True)
        return -sample.first_influence @ slopes.T

    def scores(self, derivative, residual, sampling=0.0):
        rows, controls = self.row_scores(self.params), self.sample.controls
        if controls.size:
            rates = controls @ self.params[: controls.shape[1]]
            rows += rates[:, None] * self.through_first_stage()
        return rows @ self.bread @ derivative

    def model_based(self, derivative):
        bread = self.bread
        if self.model == "negbin":
            bread = np.pad(
                np.linalg.inv(self.x.T * self.expected_weights() @ self.x), (0, 1)
            )
        if self.sample.controls.size:
            return None
        return derivative.T @ bread @ derivative

    def outputs(self, cov):
        """Return the coefficients, any known errors, and the likelihood."""
        sample, self.residual = self.sample, None
        k, formula = len(sample.names), sample.formula
        mean = pd.Series(sample.shares @ self.x[:, :k], sample.names)

        def convert(params):
            b = pd.Series(params[:k], sample.names)
            return pd.Series(
                formula.coefficients(b, mean) | table.same(b, *sample.control_names)
            )

        values = convert(self.params)
        derivative = np.atleast_2d(
            approx_fprime_cs(self.params, lambda b: convert(b).to_numpy())
        ).T
        matrix = (
            self.model_based(derivative)
            if cov == "nonrobust"
            else self.covariance(cov, derivative)
        )
        if matrix is None or np.linalg.eigvalsh(matrix)[0] < -1e-12:
            return values, None, self.loglike()
        return (
            values,
            pd.Series(np.sqrt(matrix.diagonal()), values.index),
            self.loglike(),
        )


_linear = lru_cache(1)(Linear)


def outputs(case, cov):
    return _linear(case._replace(method=None, cov=None)).outputs(cov)


def quantile(case):
    """Return the coefficients at the least check loss, by linear programming."""
    sample = reference.LinearModel(case._replace(model="ols"), DATA)
    x, prior = sample.x, sample.prior
    y = sample.data["quantile"].to_numpy() - sample.offset(sample.data)
    dual = optimize.linprog(
        -y, A_eq=x.T, b_eq=0.7 * prior @ x, bounds=np.c_[0 * prior, prior]
    )
    b = pd.Series(-dual.eqlin.marginals[: len(sample.names)], sample.names)
    mean = pd.Series(sample.shares @ x[:, : len(b)], sample.names)
    return pd.Series(sample.formula.coefficients(b, mean))
