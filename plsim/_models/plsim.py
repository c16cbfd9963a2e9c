"""The partially linear single-index model, and its generalized form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from statsmodels.genmod import families

from plsim._inputs import caller_namespace, design_from_arrays, design_from_formula
from plsim._likelihoods.families import own_copy
from plsim._likelihoods.glm import likelihood_class
from plsim._models.distributed import Distributed
from plsim._models.single_index import SingleIndexModel
from plsim._options import check_flag
from plsim._results.plsim import GPLSIMResults, PLSIMResults


class PLSIM(SingleIndexModel[PLSIMResults]):
    r"""A mean that is an unknown curve of an index, plus a linear part.

    Parameters
    ----------
    endog : array_like
        The response.
    exog_index : array_like
        The columns ``x`` of the index, without a constant.
    exog_linear : array_like, optional
        The linear columns ``z``, without a constant.
    weights : array_like, optional
        Proportional to the inverse variance of each row, as in ``statsmodels.WLS``.
    sampling_weights : array_like, optional
        The inverse of each row's probability of selection, on any scale.
    absorb : array_like, optional
        Labels of groups that each get a fixed effect, a column for each set.
    missing : {"drop", "raise"}
        What to do with rows that lack any input.

    Notes
    -----
    With one index the model is

    .. math:: E[y \mid x, z] = g(\theta'x) + \beta'z.

    The curve :math:`g` is estimated with the coefficients, and holds the constant. It
    can take up any scale, so by default :math:`\theta` has length one and a positive
    first entry. A formula may add further curves: :math:`g_2(\theta_2'x_2)` by another
    ``index()``, :math:`f(u)` by ``smooth(u)``, and :math:`w \, g_3(\theta_3'x_3)` by
    ``w:index()``.

    Examples
    --------
    >>> import plsim
    >>> df = plsim.datasets.load("boston")
    >>> formula = "np.log(medv) ~ linear(chas) + index(lstat + rm + crim + nox + dis)"
    >>> res = plsim.PLSIM.from_formula(formula, df).fit()
    >>> list(res.linear_params.index)
    ['chas']
    """

    _kind, _results_class = "PLSIM", PLSIMResults

    def __init__(
        self,
        endog: Any,
        exog_index: Any,
        exog_linear: Any = None,
        *,
        weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        missing: str = "drop",
    ) -> None:
        extras = {"weights": weights, "sampling_weights": sampling_weights}
        self._setup(
            design_from_arrays(
                endog,
                exog_index,
                exog_linear,
                extras=extras,
                missing=missing,
                absorb=absorb,
            )
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        sampling_weights: Any = None,
        first_stage: str | Sequence[str] | None = None,
        control: str = "linear",
        missing: str = "drop",
        distributed: bool = False,
    ) -> PLSIM:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ linear(z1 + C(g)) + index(x1 + np.log(x2))"``. patsy's
            terms work inside both wrappers, and a bare term is linear.
            ``index(..., by=g)`` gives each level of ``g`` its own curve, and
            ``index(..., standardize=True)`` coefficients for each standard deviation.
            ``absorb(firm + year)`` adds fixed effects, with fixest's ``state^year`` for
            a crossing and ``firm[t]`` for trends. There may be several ``index()``
            terms, ``smooth(x)`` for a curve in one column, and ``w * index(a + b)`` for
            an effect of ``w`` that changes along an index. Each curve takes ``by=``,
            ``name=``, ``df=`` for a fixed flexibility, and ``shape=``: "increasing",
            "decreasing", "convex", "concave", or a pair. An index also takes
            ``signs=``: "+", "-", or a dict of those by column.
        data : DataFrame
            A pandas or polars frame, an Arrow table, or a dict of arrays.
        subset : array_like, optional
            A boolean mask, or labels, of the rows to use.
        weights, sampling_weights : str or array_like, optional
            As for the class, or the name of a column.
        first_stage : str or list of str, optional
            For each continuous endogenous variable, a formula of it and its excluded
            instruments, such as ``"educ ~ distance"``. Each first stage gets all the
            instruments and the model's exogenous terms. Its residual joins the model.
        control : {"linear", "index"}
            The part of the model that those residuals enter.
        missing : {"drop", "raise"}
            As for the class.
        distributed : bool
            Whether to leave the rows of a Dask frame where they are, and fit splines
            in a few passes over its partitions. Weights must then be column names, and
            the results hold no rows: see :doc:`/distributed`. Without it, a Dask frame
            is collected.

        Returns
        -------
        PLSIM
        """
        env = caller_namespace()
        extras = {"weights": weights, "sampling_weights": sampling_weights}
        others = {"subset": subset, "first_stage": first_stage, "control": control}
        if check_flag("distributed", distributed):
            given = formula, data, env, extras, missing, None
            return cls._on_partitions(Distributed.of(*given, **others))
        design = design_from_formula(
            formula, data, env=env, extras=extras, missing=missing, **others
        )
        return object.__new__(cls)._setup(design)


class GPLSIM(SingleIndexModel[GPLSIMResults]):
    r"""A GLM whose predictor is an unknown curve of an index, plus a linear part.

    Parameters
    ----------
    endog : array_like
        The response. For a Binomial family also booleans, two levels of text of which
        the second is a success, or two columns of successes and failures.
    exog_index, exog_linear : array_like
        As in `PLSIM`.
    family : statsmodels family
        Such as ``sm.families.Poisson()``, with any link.
    offset : array_like, optional
        Added to the linear predictor.
    exposure : array_like, optional
        Its logarithm is added to the linear predictor. It needs the log link.
    var_weights : array_like, optional
        Inverse variances, such as the trials behind a proportion.
    freq_weights : array_like, optional
        How many times each row occurs.
    sampling_weights, absorb : array_like, optional
        As in `PLSIM`.
    missing : {"drop", "raise"}
        What to do with rows that lack any input.

    Notes
    -----
    With the family's link function :math:`h` and variance function :math:`V`,

    .. math::

        h(\mu) = g(\theta'x) + \beta'z, \qquad
        \operatorname{Var}[y \mid x, z] = \phi \, V(\mu),

    where :math:`\mu = E[y \mid x, z]`. The link function is known, and the curve
    :math:`g` is estimated. Further curves are added to it as in `PLSIM`.
    """

    _kind, _results_class = "GPLSIM", GPLSIMResults

    def __init__(
        self,
        endog: Any,
        exog_index: Any,
        exog_linear: Any = None,
        *,
        family: families.Family,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        absorb: Any = None,
        missing: str = "drop",
    ) -> None:
        family = own_copy(family)
        design = design_from_arrays(
            endog,
            exog_index,
            exog_linear,
            absorb=absorb,
            extras=_extras(
                offset, exposure, var_weights, freq_weights, sampling_weights
            ),
            missing=missing,
            binomial=likelihood_class(family).takes_trials,
        )
        self._setup(design, family)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        family: families.Family,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        first_stage: str | Sequence[str] | None = None,
        control: str = "linear",
        missing: str = "drop",
        distributed: bool = False,
    ) -> GPLSIM:
        """Build the model from a formula.

        Parameters
        ----------
        formula, data, subset, first_stage, control, distributed
            As in `PLSIM.from_formula`. A Binomial response may be written
            ``"successes + failures ~ ..."``.
        family, offset, exposure, var_weights, freq_weights, sampling_weights, missing
            As for the class. The offset, exposure and weights may be column names.

        Returns
        -------
        GPLSIM
        """
        family, env = own_copy(family), caller_namespace()
        extras = _extras(offset, exposure, var_weights, freq_weights, sampling_weights)
        others = {"subset": subset, "first_stage": first_stage, "control": control}
        if check_flag("distributed", distributed):
            given = formula, data, env, extras, missing, family
            return cls._on_partitions(Distributed.of(*given, **others), family)
        design = design_from_formula(
            formula,
            data,
            env=env,
            extras=extras,
            missing=missing,
            binomial=likelihood_class(family).takes_trials,
            **others,
        )
        return object.__new__(cls)._setup(design, family)


def _extras(*values: Any) -> dict[str, Any]:
    names = ("offset", "exposure", "var_weights", "freq_weights", "sampling_weights")
    return dict(zip(names, values, strict=True))
