"""Draw a sample from a design, and keep the true values beside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plsim._options import check_choice, check_count, check_keywords, generator
from plsim.datasets._designs import DESIGNS

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from statsmodels.genmod.families import Family

    from plsim._typing import Array, Seed


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated sample and the truth behind it, as `simulate` returns them.

    Attributes
    ----------
    data : pandas.DataFrame
        The response ``y``, the index columns ``x1, x2, ...`` and any linear columns
        ``z1, z2, ...``. With several trials a row, ``y`` counts the successes and
        the column ``failures`` counts the rest.
    formula : str
        The model, for ``from_formula``.
    family : statsmodels.genmod.families.Family
        Gaussian, or binomial with the logit link.
    theta : pandas.Series
        The index coefficients, with unit length and a positive first entry.
    beta : pandas.Series
        The linear coefficients. Empty if the design has no linear part.
    params : pandas.Series
        ``theta`` and then ``beta``, labelled like the ``params`` of a fit.
    link : callable
        The curve ``g`` as a function of the index, on the scale of the linear
        predictor.
    slope : callable
        The derivative of ``link``.
    index_values : numpy.ndarray
        ``theta'x`` for each row.
    mean : numpy.ndarray
        ``E[y | x, z]`` for each row.
    variance : numpy.ndarray
        ``Var[y | x, z]`` for each row.
    trials : int
        The binomial trials in each row, and 1 for other families. Fitted values
        estimate ``mean / trials``.
    """

    data: pd.DataFrame
    formula: str
    family: Family
    theta: pd.Series
    beta: pd.Series
    params: pd.Series
    link: Callable[[ArrayLike], Array]
    slope: Callable[[ArrayLike], Array]
    index_values: Array
    mean: Array
    variance: Array
    trials: int

    def __repr__(self) -> str:
        family = type(self.family).__name__
        return f"<Simulation of {self.formula!r}: {family}, {len(self.data)} rows>"


@dataclass(frozen=True)
class _Curve:
    """A design's curve or slope, held by name because lambdas cannot be pickled."""

    design: str
    settings: dict[str, Any]
    part: str

    def __call__(self, index: ArrayLike) -> Array:
        curve = getattr(DESIGNS[self.design](**self.settings), self.part)
        return curve(np.asarray(index, dtype=float))


def simulate(
    design: str, n: int | None = None, seed: Seed = None, **settings: Any
) -> Simulation:
    """Draw a sample from one of the papers' simulation designs.

    Parameters
    ----------
    design : str
        A name from the list in the notes.
    n : int, optional
        The number of rows. The default is the paper's, as listed in the notes.
    seed : int, Generator or anything that ``np.random.default_rng`` takes
        The source of the draws. NumPy's global state is never used.
    **settings
        The design's own settings. Any other keyword is an error.

    Returns
    -------
    Simulation
        The data, a formula and family to fit them with, and the true values.

    Notes
    -----
    Below, ``u`` is the index ``theta'x``, ``e`` is standard normal, and settings are
    shown with their defaults.

    From Carroll, Fan, Gijbels and Wand (1997), with 200 rows:

    ``"sine_bump"``
        ``y = sin(pi (u - A) / (B - A)) + 0.3 z1 + 0.1 e``, with ``A = 0.391`` and
        ``B = 1.341``. Three U(0, 1) columns have equal coefficients, and ``z1``
        alternates between 0 and 1.

    From Xia and Härdle (2002), with 200 rows (the paper uses several sizes):

    ``"mave_quadratic"``
        Model (4.1): ``y = 2 (x1 + x2 - 1)^2 + 4 + 0.2 e``, with U(0, 1) columns.
    ``"mave_time_series"``, ``p=3``
        Example 4.1: ``y = 2 exp(-3 u^2) + z1 + 2 z2 + 0.5 e``. The columns are the
        first ``p`` lags of an AR(2) series, and the rows are in time order.
        ``theta`` is ``(2, -1, -2, 0, ...) / 3``, the paper's with its sign reversed.

    From Cui, Härdle and Zhu (2011), where ``theta`` is ``(2, 1, 0, ...) / sqrt(5)``
    with ``d`` entries:

    ``"square_exp"``, ``d=10, layout="A", tau=0.75``
        Example 1, 400 rows: ``y = u^2 exp(u) + 0.1 e``. In layout ``"A"`` each
        ``(x + 1) / 2`` is Beta(``tau``, 1). In ``"B"`` that holds for ``x1``, and the
        other columns are -0.5 or 0.5.
    ``"binary"``, ``d=10, layout="C"``
        Example 2, 700 rows, or 3,000 from ``d=50`` up: ``y`` is 0 or 1, with the logit
        ``exp(5 u - 2) / (1 + exp(5 u - 3)) - 1.5``. The columns are U(-2, 2), except
        that ``x2`` is U(-1, 1) in layout ``"D"``. The paper specifies only the first
        two columns.
    ``"square"``, ``d=10, unequal_variance=False``
        Example 3, 100 rows: ``y = u^2 + 0.2 e``, with N(2, 1) columns. With unequal
        variance, the noise is ``exp((2 x1 + x2) / 14) e``.
    ``"sine"``, ``d=10, a=pi/2``
        Example 4, 400 rows: ``y = sin(a u) + 0.2 e``, with N(2, 1) columns.

    From Wang, Xue, Zhu and Chong (2010), with 100 rows:

    ``"two_stage"``, ``z_index="parallel"``
        ``y = (u - 0.5)^2 + z1 + 0.2 e``, with five U(0, 1) columns. ``z1`` is 0 or 1.
        Its logit is an index ``"parallel"`` or ``"orthogonal"`` to ``theta``.

    From Xia, Li, Tong and Zhang (2004), the comment on it by Li and Nachtsheim, and
    the rejoinder, with 100 rows and, unless stated, N(0, 1) columns:

    ``"gof_1"``, ``a=0, sigma=0.3``
        ``y = x1 + x2 + 4 exp(-(x1 + x2)^2) + a sqrt(x1^2 + x2^2) + sigma e``.
    ``"gof_2"`` and ``"gof_3"``
        ``y = exp(0.3 (x1 - x2) + 1) + s e``, with four columns; ``s`` is 1.5 and 3.
    ``"gof_4"``, ``a=0``
        ``y = x1 + x2 + a exp((x1 - x2) / 2) + exp((x1 + x2) / 2) e``: Example 4 if
        ``a`` is zero, and otherwise 4*.
    ``"gof_5"``
        ``y`` counts the successes in two trials, with four columns and the logit
        ``exp((x1 + x2 + x3) / 2) - 1.5``. The formula's response is ``y + failures``.
    ``"gof_6"``
        ``y = exp((x1 + x2) / 2 + 1.5) + (x3 + x4) / 4 + exp(0.85 (x3 + x4) + 1) e``.
    ``"gof_6_star"``, ``a=0``
        ``y = exp((x1 + x2) / 2 + 1.5) + a (x3 + x4) + e``.
    ``"gof_7"``
        ``y = exp((x1 - x2 - x3) / 2 + 1) + e``, with five columns. ``x1`` is U(0, 1),
        and ``x2`` is ``log(x1)`` plus U(-0.3, 0.3) noise.

    A ``gof`` design with ``a`` other than zero is not a single-index model. Its
    ``theta``, ``link`` and ``slope`` are then those of ``a=0``, while ``mean`` remains
    the true mean. The same goes for ``"gof_6"``, whose mean is that of
    ``"gof_6_star"`` with ``a=0.25``.

    Examples
    --------
    >>> from plsim import datasets
    >>> sim = datasets.simulate("sine_bump", seed=0)
    >>> sim.formula
    'y ~ linear(z1) + index(x1 + x2 + x3)'
    >>> sim.params.round(3).to_dict()
    {'x1': 0.577, 'x2': 0.577, 'x3': 0.577, 'z1': 0.3}
    """
    # Loading a data set should not have to wait for statsmodels.
    from statsmodels.genmod.families import Binomial, Gaussian

    build = DESIGNS[check_choice("design", design, DESIGNS)]
    check_keywords(f"The design {design!r}", settings, signature(build).parameters)
    model = build(**settings)
    n = model.n if n is None else check_count("n", n)
    rng = generator(seed)

    theta = _numbered("x", model.theta) / np.linalg.norm(model.theta)
    beta = _numbered("z", model.beta)
    x = model.x(rng, n)
    z = model.z(rng, n, x)
    index = theta.to_numpy() @ np.array(x)
    linear = beta.to_numpy() @ np.reshape(z, (len(z), n))
    predictor = model.link(index) + linear + model.departure(x)

    if model.trials is None:
        family = Gaussian()
        mean, variance = predictor, np.full(n, model.sd(x)) ** 2
        response = {"y": rng.normal(mean, np.sqrt(variance))}
    else:
        family = Binomial()
        p = family.link.inverse(predictor)
        mean, variance = model.trials * p, model.trials * p * (1 - p)
        response = {"y": rng.binomial(model.trials, p).astype(float)}
        if model.trials > 1:
            response["failures"] = model.trials - response["y"]

    params = pd.concat([theta, beta])
    terms = f"index({' + '.join(theta.index)})"
    if z:
        terms = f"linear({' + '.join(beta.index)}) + {terms}"
    return Simulation(
        data=pd.DataFrame(response | dict(zip(params.index, [*x, *z], strict=True))),
        formula=f"{' + '.join(response)} ~ {terms}",
        family=family,
        theta=theta,
        beta=beta,
        params=params,
        link=_Curve(design, settings, "link"),
        slope=_Curve(design, settings, "slope"),
        index_values=index,
        mean=mean,
        variance=variance,
        trials=model.trials or 1,
    )


def _numbered(prefix: str, values: Sequence[float]) -> pd.Series:
    names = [f"{prefix}{j}" for j in range(1, len(values) + 1)]
    return pd.Series(values, index=pd.Index(names, dtype=str), dtype=float)
