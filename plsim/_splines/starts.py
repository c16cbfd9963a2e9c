"""The directions from which an index is let bend."""

from __future__ import annotations

import numpy as np

from plsim import _passes
from plsim._likelihoods.glm import Normal
from plsim._linear.sample import Sample
from plsim._local_linear.problem import Problem
from plsim._local_linear.starts import search
from plsim._splines.penalised import Penalised
from plsim._typing import Array

_MOST_COLUMNS, _MOST_ROWS = 12, 20_000  # for the regression on all products


def directions_for(fit: Penalised, k: int) -> list[Array]:
    """Return the best optima of the partial residuals, and the steepest quadratic."""
    return [
        *(start.theta for start in search(along_curve(fit, k))),
        *_principal_hessian(fit, k),
    ]


def along_curve(fit: Penalised, k: int) -> Problem:
    """Return the least-squares problem of one curve's partial residuals."""
    sample = fit.sample
    basis = fit.model.bases[k]
    argument, groups = fit.point.along(k)
    modifier = np.broadcast_to(basis.modifier(sample), argument.shape)
    response = fit.point.spline(k)(argument, groups) + fit.residual / np.where(
        modifier, modifier, 1.0
    )
    x = np.ascontiguousarray(sample.columns[:, basis.axis.part])
    weights = fit.weights * modifier**2
    own = Sample(
        Normal(response),
        x,
        x.shape[1],
        weights,
        sample.counts,
        groups,
        basis.axis.term.n_groups,
        dependence=sample.dependence,
    )
    return Problem.of(
        own if modifier.all() else own.repeated(1.0 * (modifier != 0))
    ).with_dependence(sample.dependence)


def _principal_hessian(fit: Penalised, k: int) -> list[Array]:
    """Return the main axis of a quadratic that is fitted together with all other terms.

    Partial residuals hide a bend that those terms can mostly mimic, as fixed effects do
    where the index varies little within units.
    """
    basis, sample = fit.model.bases[k], fit.sample
    if (p := len(basis.axis.direction(fit.theta))) > _MOST_COLUMNS:
        return []
    if len(sample.y) > _MOST_ROWS:
        kept, share = np.zeros(len(sample.y)), len(sample.y) // _MOST_ROWS + 1
        if sample.absorbed is None:
            kept[sample.spread_rows(_MOST_ROWS)[0]] = 1
        else:  # whole levels
            kept[sample.absorbed.levels[:, -1] % share == 0] = 1
        fit = fit.on(sample := sample.repeated(kept))
    x = np.clip(sample.columns[:, basis.axis.part], -4, 4)
    first, second = np.tril_indices(p)
    products = x[:, first] * x[:, second] * np.reshape(basis.modifier(sample), (-1, 1))
    products = fit.point.jacobian.residuals(np.ascontiguousarray(products), fit.inverse)
    gram, hessian = _passes.gram(products, fit.weights), np.zeros((p, p))
    # The ridge keeps the products that are all but spanned from deciding the axis.
    gram += (gram.trace() / len(gram) / 20 + 1e-300) * np.eye(len(gram))
    hessian[first, second] = np.linalg.solve(
        gram, (fit.residual * fit.weights) @ products
    )
    values, vectors = np.linalg.eigh(hessian + hessian.T)
    return [vectors[:, np.abs(values).argmax()]]
