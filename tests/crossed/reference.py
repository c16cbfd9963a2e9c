"""Each output, from the linear model with dummies. Nothing here uses plsim.

The conventions are those of docs/mathematics.rst and docs/panels.rst.
"""

from functools import cached_property, lru_cache
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.api as sm
from crossed import table
from scipy import linalg, stats
from statsmodels.tools.numdiff import approx_fprime_cs

CLUSTERED = "cluster", "cluster-crv3", "cluster-jk", "hac-groupsum"


def dummies(frame, like, names):
    columns = [np.ones((len(frame), 1))]
    for name, slope in map(parts, names):
        columns.append(frame[name].to_numpy()[:, None] == np.unique(like[name]))
        if slope:
            columns[-1] = columns[-1] * frame[[slope]].to_numpy()
    return np.hstack(columns)


def parts(term):
    """Split ``firm[t]`` into the grouping and the slope's variable, if any."""
    return term.rstrip("]").partition("[")[::2]


def independent(columns):
    """Return the positions of columns that span all of them."""
    r, order = linalg.qr(columns, mode="r", pivoting=True)
    return order[: np.sum(np.abs(r.diagonal()) > 1e-8)]


def totals(rows, *labels):
    """Sum the rows within each combination of labels."""
    cells = np.unique(np.column_stack(labels), axis=0, return_inverse=True)[1].ravel()
    return np.eye(cells.max() + 1)[cells].T @ rows


def gram(rows):
    return rows.T @ rows


def two_sided(statistic, df):
    return 2 * stats.t.sf(np.abs(statistic), df)


class Design:
    """A right side with the dummies of fixed effects, which hold the intercept."""

    def __init__(self, terms, data, absorbed):
        self.data, self.absorbed = data, absorbed
        self.terms = [term.split(":") for term in terms.split(" + ")]
        self.names = list(self._columns(data))
        self.kept = independent(dummies(data, data, absorbed))

    def _columns(self, frame):
        def coded(name):
            values = frame[name].to_numpy()
            if values.dtype != object:
                return [(name, values)]
            levels = sorted(self.data[name].unique())[1:]
            return [(f"{name}[{level}]", values == level) for level in levels]

        return {
            ":".join(names): np.prod(values, axis=0)
            for term in self.terms
            for factors in product(*map(coded, term))
            for names, values in [zip(*factors, strict=True)]
        }

    def __call__(self, frame):
        levels = dummies(frame, self.data, self.absorbed)[:, self.kept]
        return np.column_stack([*self._columns(frame).values(), levels])


class GLM:
    """A fit, and the covariance of whatever has an influence on its rows' errors.

    An influence is a pair: that of the working residuals, and that of each control.
    """

    def __init__(self, sample, x):
        self.sample, self.x, self.data = sample, x, sample.data
        family, y = sample.family, sample.y
        model = sm.GLM(y, x, family, sample.offset(self.data), var_weights=sample.prior)
        fit = model.fit(tol=1e-11, tol_criterion="params")
        assert fit.converged
        self.params, self.nobs = fit.params, len(y)
        # As in two-stage least squares, a control costs no degree of freedom.
        self.df_resid = len(y) - x.shape[1] + len(sample.endogenous)
        self.residual = (y - fit.mu) * family.link.deriv(fit.mu)
        self.weights = sample.prior * family.weights(fit.mu)
        self.observed = model.hessian_factor(fit.params, scale=1.0, observed=True)
        self.basis = np.linalg.qr(x * np.sqrt(self.weights)[:, None])[0]
        known = isinstance(family, sm.families.Binomial | sm.families.Poisson)
        self.scale = 1.0 if known else self.weights @ self.residual**2 / self.df_resid

    def influence(self, on_residuals, on_first_stage=0.0):
        """Add the first stages, whose errors stay in the residuals.

        ``on_first_stage`` is the direct derivative through the controls, per unit of
        a control's coefficient.
        """
        sample = self.sample
        rates = self.params[: sample.controls.shape[1]]
        moved = sample.z.T @ on_residuals - on_first_stage
        return on_residuals, [rate * sample.first_influence @ moved for rate in rates]

    def enlarged(self, way, power):
        """Multiply each cluster's residuals by a power of its block of ``I - H``."""
        root = np.sqrt(self.weights)
        residual = root * self.residual
        for rows in self.data.groupby(way).indices.values():
            values, axes = np.linalg.eigh(self.basis[rows] @ self.basis[rows].T)
            spare = np.where(values < 1 - 1e-9, 1 - values, np.inf)
            residual[rows] = axes @ (spare**-power * (axes.T @ residual[rows]))
        return residual / root

    def scores(self, influence, residual, sampling=0.0):
        layers = zip(influence[1], self.sample.controls.T, strict=True)
        first = sum(layer * control[:, None] for layer, control in layers)
        return influence[0] * residual[:, None] + first + sampling

    def covariance(self, cov, influence, sampling=0.0):
        (kind, keywords), data, n = table.COVARIANCES[cov], self.data, self.nobs
        scores = self.scores(influence, self.residual, sampling)
        if kind == "nonrobust":
            return self._model_based(influence) + gram(sampling + 0 * scores)
        if kind in ("HC0", "HC1"):
            return gram(scores) * (n / self.df_resid if kind == "HC1" else 1)
        if kind in ("HC2", "HC3"):
            spare = (1 - (self.basis**2).sum(axis=1)) ** (0.5 if kind == "HC2" else 1)
            return gram(self.scores(influence, self.residual / spare, sampling))
        if kind == "cluster":
            # As in fixest, effects that lie within clusters cost no degrees of freedom.
            df = self.df_resid + self.sample.n_nested(ways(keywords))
            parts = [
                (sign, totals(scores, data[way])) for sign, way in signed(keywords)
            ]
            middle = sum(s * gram(t) * len(t) / (len(t) - 1) for s, t in parts)
            return middle * (n - 1) / df
        if kind in ("cluster-crv3", "cluster-jk"):
            way = keywords["groups"]
            scores = self.scores(influence, self.enlarged(way, 1), sampling)
            changes = totals(scores, data[way])
            changes -= changes.mean(axis=0) * (kind == "cluster-jk")
            return gram(changes) * (len(changes) - 1) / len(changes)
        if kind == "survey":
            variance = 0
            for rows in data.groupby(keywords["strata"]).indices.values():
                stratum = data.iloc[rows]
                units = totals(scores[rows], stratum[keywords["psu"]])
                left = 1 - stratum[keywords["fpc"]].iloc[0]
                variance += left * len(units) * np.atleast_2d(np.cov(units.T))
            return variance
        return self._lagged(kind, keywords, scores)

    def _model_based(self, influence):
        variance = self.scale * gram(influence[0] / np.sqrt(self.weights)[:, None])
        root = np.sqrt(self.sample.prior)[:, None]
        spread = np.linalg.qr(root * self.sample.controls, mode="r")
        for row in spread:
            mixed = np.tensordot(row, influence[1], 1)
            variance += gram(mixed / root) / self.df_resid
        return variance

    def _lagged(self, kind, keywords, scores):
        """Weight all pairs of rows by Bartlett, with statsmodels' corrections."""
        data, n = self.data, self.nobs
        time = np.arange(n) if kind == "HAC" else data[keywords["time"]].to_numpy()
        kernel = np.maximum(
            1 - abs(time - time[:, None]) / (keywords["maxlags"] + 1), 0
        )
        if kind == "hac-panel":
            unit = data[keywords["groups"]].to_numpy()
            kernel *= (unit == unit[:, None]) * n / self.df_resid
        if kind == "hac-groupsum":
            periods = len(set(time))
            kernel *= periods / (periods - 1) * (n - 1) / self.df_resid
        return scores.T @ kernel @ scores

    def score_pvalue(self, cov, column, df):
        """Test whether the residuals call for one more column."""
        kind = table.COVARIANCES[cov][0]
        root = np.sqrt(self.weights)
        rest = root * (root * column - self.basis @ (self.basis.T @ (root * column)))
        score, influence = rest @ self.residual, self.influence(rest[:, None])
        if kind not in CLUSTERED:
            return two_sided(
                score / np.sqrt(self.covariance(cov, influence).item()), df
            )
        return self.clustered_pvalues(cov, score, influence, restricted=True).item()

    def clustered_pvalues(self, cov, values, influence, sampling=0.0, restricted=False):
        """Refer errors from Bell and McCaffrey's residuals to t.

        Of two ways, the largest p-value counts: that of either way, or of both.
        """
        (kind, keywords), variances, dfs = table.COVARIANCES[cov], [], []
        even = influence[0] ** 2 / self.weights[:, None]
        for sign, way in signed(keywords):
            residual = self.enlarged(way, 1 if kind.startswith("cluster-") else 0.5)
            sums = totals(self.scores(influence, residual, sampling), self.data[way])
            parts = totals(even, self.data[way])
            count = parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0)
            if restricted:
                count = np.full(1, len(sums))
                sums = (sums - sums.mean()) * np.sqrt(count / (count - 1))
            kernel, df_share = lag_kernel(len(sums), keywords.get("maxlags", 0))
            variances.append(sign * (kernel @ sums * sums).sum(axis=0))
            dfs.append(np.maximum((count - 1) * df_share, 1))
        variances[-1], dfs[-1] = sum(variances), np.min(dfs[:2], axis=0)
        errors = np.sqrt(np.where(np.greater(variances, 0), variances, np.nan))
        return np.fmax.reduce(two_sided(values / errors, dfs))


def lag_kernel(count, maxlags):
    """Return Bartlett's weights without bias, and the share of freedom they leave."""
    kernel = linalg.toeplitz(np.maximum(1 - np.arange(count) / (maxlags + 1), 0))
    centred = kernel - kernel.mean(axis=0)
    mean = np.trace(centred) / (count - 1)
    return kernel / mean, mean**2 * (count - 1) / np.trace(centred @ centred)


def ways(keywords):
    return np.atleast_1d(keywords.get("groups", keywords.get("time"))).tolist()


def signed(keywords):
    """Two ways of clustering add up, less their intersection."""
    names = ways(keywords)
    return [(1, name) for name in names] + [(-1, names)] * (len(names) == 2)


class LinearModel:
    """The linear model of a case, under any covariance.

    ``x`` holds the controls and the columns, and ``z`` those of the first stage. A
    frequency weight repeats its row.
    """

    def __init__(self, case, data=table.DATA):
        self.case, self.formula = case, table.FORMULAS[case.formula]
        self.absorbed = table.ABSORBED[case.absorbed]
        self.endogenous = table.ENDOGENOUS[case.instruments]
        if case.weights == "frequency":
            data = data.loc[data.index.repeat(data.freq_weights)]
        for name, _ in map(parts, self.absorbed):  # singletons are dropped
            data = data[data.duplicated(name, keep=False).to_numpy()]
        self.data = data = data.reset_index(drop=True)
        self.family, self.y = table.MODELS[case.model], data[case.model].to_numpy()
        self.prior = np.ones(len(data))
        if case.has(weights="variance sampling"):
            self.prior = data[table.WEIGHTS[case.weights]].to_numpy()
        self.shares = self.prior / self.prior.sum()

        terms = f"{self.formula.exogenous} + {table.INSTRUMENTS}"
        self.first_design = Design(terms, data, self.absorbed)
        self.z = self.first_design(data)
        weighted = self.z * self.prior[:, None]
        self.first_influence = weighted @ np.linalg.inv(self.z.T @ weighted)
        self.first = self.first_influence.T @ data[self.endogenous].to_numpy()
        self.controls = data[self.endogenous].to_numpy() - self.z @ self.first

        self.design = Design(self.formula.straight, data, self.absorbed)
        self.control_names = [f"resid({name})" for name in self.endogenous]
        self.names = self.control_names + self.design.names
        self.x = np.hstack([self.controls, self.design(data)])
        self.fit = GLM(self, self.x)
        self.restricted = {
            name: GLM(self, np.delete(self.x, self.names.index(name), axis=1))
            for name in self.formula.scored
        }

    def offset(self, frame):
        offsets = {"offset": frame.offset, "exposure": np.log(frame.exposure)}
        return np.asarray(offsets.get(self.case.weights, np.zeros(len(frame))))

    def n_nested(self, ways):
        within = [
            name
            for name in self.absorbed
            if (self.data.groupby(parts(name)[0])[ways].nunique() == 1).all().any()
        ]
        return len(independent(dummies(self.data, self.data, within))) - 1

    def means(self, frame, **changes):
        """Return the rows' means, then their derivatives along ``x`` and along ``z``.

        A row keeps its controls when its variables are changed.
        """
        z, link = self.first_design(frame), self.family.link
        controls = frame[self.endogenous].to_numpy() - z @ self.first
        x = np.hstack([controls, self.design(frame.assign(**changes))])
        eta = (x @ self.fit.params + self.offset(frame))[:, None]
        return np.hstack([link.inverse(eta), link.inverse_deriv(eta) * np.c_[x, z]])

    def average(self, low, high, step=1.0):
        """Return the mean change of `means`, and the rows' share in its error."""
        rows = (self.means(self.data, **high) - self.means(self.data, **low)) / step
        mean = self.shares @ rows
        return mean, self.shares * (rows[:, 0] - mean[0])

    def slope(self, name, step=1e-4):
        low, high = ({name: self.data[name] + h} for h in (-step / 2, step / 2))
        return self.average(low, high, step)

    def coefficients(self):
        k = len(self.names)
        mean = pd.Series(self.shares @ self.x[:, :k], self.names)

        def convert(values):
            b = pd.Series(values, self.names)
            own = self.formula.coefficients(b, mean)
            return pd.Series(own | table.same(b, *self.control_names))

        values = convert(self.fit.params[:k])
        rows = np.zeros((len(values), 1 + self.x.shape[1] + self.z.shape[1]))
        rows[:, 0] = values
        rows[:, 1 : 1 + k] = approx_fprime_cs(
            self.fit.params[:k], lambda b: convert(b).to_numpy()
        )
        return values.index, rows, 0.0

    @cached_property
    def quantities(self):
        """Each output's labels, its rows as in `means`, and any error of sampling."""

        def averages(**named):
            rows, sampling = zip(*named.values(), strict=True)
            return list(named), np.array(rows), np.transpose(sampling)

        w = self.average({"w": 0}, {"w": 1})
        return {
            "coefficients": self.coefficients(),
            "effects": averages(a=self.slope("a"), z=self.slope("z"), w=w),
            "contrast": averages(contrast=self.average(*table.CONTRAST)),
            "predictions": (table.NEW.index, self.means(table.NEW), 0.0),
        }

    def df(self, cov):
        """Return the degrees of freedom of t, which by default is mostly normal."""
        kind, keywords = table.COVARIANCES[cov]
        if kind == "survey":
            counts = self.data.nunique()
            return counts[keywords["psu"]] - counts[keywords["strata"]]
        if kind in CLUSTERED:
            count = self.data[ways(keywords)].nunique().min()
            return (count - 1) * lag_kernel(count, keywords.get("maxlags", 0))[1]
        exact = kind == "nonrobust" and self.case.model == "ols"
        return self.fit.df_resid if exact else np.inf

    def outputs(self, cov):
        fit, x, df, scored = self.fit, self.x, self.df(cov), list(self.restricted)
        # As in statsmodels, a sandwich has the observed information for its bread.
        curvature = fit.weights if cov == "nonrobust" else fit.observed
        on_params = fit.weights[:, None] * x @ np.linalg.inv(x.T * curvature @ x)
        found = {"df": pd.Series({"df_resid": fit.df_resid})}
        for name, (labels, rows, sampling) in self.quantities.items():
            value, second, first = np.split(rows.T, [1, 1 + x.shape[1]])
            influence = fit.influence(on_params @ second, first)
            matrix = fit.covariance(cov, influence, sampling)
            found[name] = pd.Series(value[0], labels)
            # Two ways of clustering can give negative eigenvalues. plsim then zeroes
            # them, and the result depends on its coordinates.
            if name == "coefficients" and np.linalg.eigvalsh(matrix)[0] < -1e-12:
                continue
            variance = pd.Series(matrix.diagonal(), labels)
            found[f"{name}.se"] = np.sqrt(variance.where(variance > 0))
            if name != "predictions":
                z = found[name] / found[f"{name}.se"]
                p = pd.Series(two_sided(z, df), labels)
                if table.COVARIANCES[cov][0] in CLUSTERED:
                    with np.errstate(invalid="ignore"):  # a fixed coefficient
                        own = fit.clustered_pvalues(cov, value[0], influence, sampling)
                    p = p.where(p.isna(), own)
                found[f"{name}.p"] = p.drop(scored) if name == "coefficients" else p
        if smooths := dict(self.formula.smooths):
            own = [self.names.index(name) for name in smooths.values()]
            variance = fit.covariance(cov, fit.influence(on_params[:, own])).diagonal()
            z = fit.params[own] / np.sqrt(np.where(variance > 0, variance, np.nan))
            found["smooths.p"] = pd.Series(two_sided(z, df), list(smooths))
        if scored:
            found["index.p"] = pd.Series(
                {
                    name: glm.score_pvalue(cov, x[:, self.names.index(name)], df)
                    for name, glm in self.restricted.items()
                }
            )
        return found


_linear_model = lru_cache(1)(LinearModel)


def outputs(case):
    """Return a Series for each output that the linear model decides."""
    return _linear_model(case._replace(method=None, cov=None)).outputs(case.cov)
