"""Checks of the arguments of ``fit``, and their translation for the estimators."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted, Options
from plsim._inputs import Design
from plsim._linear.coordinates import Coordinates
from plsim._local_linear.estimators import METHODS
from plsim._options import (
    check_between,
    check_choice,
    check_count,
    check_flag,
    check_keywords,
    suggestion,
)
from plsim._smoothing.bandwidth import RULES, Rule
from plsim._smoothing.grid import KERNELS
from plsim._typing import Array, BoolArray


class _Default(str):
    """A default that can be told from the same word given by the user."""


class _DefaultNumber(float):
    """The same for a number."""


DEFAULT_METHOD, DEFAULT_COV_TYPE = _Default("profile"), _Default("HC3")
DEFAULT_TOL = _DefaultNumber(1e-4)


@dataclass(frozen=True)
class Request:
    """The arguments of ``fit``."""

    options: Options
    covariance: Covariance
    normalize: Any
    start_params: Any
    use_t: bool | None
    progress: bool
    n_threads: int | None

    def __post_init__(self) -> None:
        # Results check this too, but only after the wait for a fit.
        if self.use_t is not None:
            check_flag("use_t", self.use_t)
        if self.n_threads is not None:
            check_count("n_threads", self.n_threads)


def checked_options(
    design: Design,
    method: str,
    method_kwds: Mapping[str, Any] | None,
    bandwidth: Any,
    kernel: str,
    trim: float | None,
    maxiter: int,
    tol: float,
    scale: Any,
) -> Options:
    """Check the options that results keep, and return them as plain values."""
    if method is DEFAULT_METHOD:
        method = "profile" if design.is_single_index else "spline"
    if check_choice("method", method, [*METHODS, "spline"]) == "spline":
        bandwidth = _spline_bandwidth(design, bandwidth, kernel, trim)
    else:
        design.require_single_index(f"method={method!r}", "Use 'spline'.")
        bandwidth = _bandwidth(design, bandwidth)
    if not isinstance(method_kwds, Mapping | None):
        raise TypeError("method_kwds must be a dict of the method's own options.")
    known = (
        list(inspect.signature(METHODS[method]).parameters)[2:]
        if method in METHODS
        else []
    )
    check_keywords(f"method={method!r}", method_kwds or {}, known)
    if design.fixed_effects is not None:
        if method not in ("profile", "spline"):
            raise ValueError(
                f"method={method!r} cannot absorb fixed effects. Use 'profile' or "
                "'spline'."
            )
        if isinstance(bandwidth, str) and bandwidth in RULES.keys() - {"auto"}:
            raise ValueError(
                f"bandwidth={bandwidth!r} cannot allow for fixed effects. Use 'auto', "
                "or a number."
            )
    if isinstance(scale, str):
        scale = check_choice("scale", {"x2": "X2"}.get(scale, scale), ("X2", "dev"))
    elif scale is not None:
        scale = check_between("scale", scale, 0)
    return Options(
        method,
        dict(method_kwds or {}),
        bandwidth,
        check_choice("kernel", kernel, KERNELS),
        None if _is_off(trim) else check_between("trim", trim, 0, 0.5),
        check_count("maxiter", maxiter, 0),
        check_between("tol", tol, 0),
        scale,
    )


def _is_off(trim: Any) -> bool:
    return trim is None or (isinstance(trim, Real) and trim == 0)


def _spline_bandwidth(
    design: Design, bandwidth: Any, kernel: str, trim: Any
) -> str | list[float]:
    """Refuse the options that only local lines have."""
    if kernel != "epanechnikov" or not _is_off(trim):
        raise ValueError(
            f"Splines have no {'trim' if kernel == 'epanechnikov' else 'kernel'}=. "
            "Leave it out. For one index, method='profile' has it."
        )
    if isinstance(bandwidth, str) and bandwidth == "auto":
        return bandwidth
    if not (isinstance(bandwidth, float) and bandwidth == np.inf):
        raise ValueError(
            f"Splines take bandwidth='auto', or np.inf for straight curves, and not "
            f"{bandwidth!r}. To fix a curve's flexibility, give it df=, as in "
            "index(a + b, df=4)."
        )
    if fixed := [curve.label for curve in design.curves if (curve.df or 1) > 1]:
        raise ValueError(
            f"bandwidth=np.inf contradicts the df= of {fixed[0]}. Leave one out."
        )
    return [np.inf]


def _bandwidth(design: Design, bandwidth: Any) -> str | list[float]:
    if isinstance(bandwidth, str):
        return check_choice("bandwidth", bandwidth, RULES)
    levels = list(design.group_levels)
    values = [bandwidth] * (len(levels) or 1)
    if levels and isinstance(bandwidth, Mapping | pd.Series):
        if set(bandwidth.keys()) != set(levels):
            raise ValueError(f"bandwidth must give one number for each of {levels}.")
        values = [bandwidth[level] for level in levels]
    return [
        np.inf
        if isinstance(x, float) and x == np.inf
        else check_between("bandwidth", x, 0)
        for x in values
    ]


def width_rule(
    options: Options, coordinates: Coordinates
) -> Rule | Callable[[Array], Array]:
    """Return the named rule, or the map from ``theta`` to the user's fixed widths."""
    if isinstance(options.bandwidth, str):
        return RULES[options.bandwidth]
    widths = np.array(options.bandwidth) / KERNELS[options.kernel].factor
    # Outside these limits the smoother no longer changes.
    return lambda theta: np.clip(
        widths * abs(coordinates.axes[0].scale(theta)), 1e-9, 1e100
    )


def is_increasing(design: Design, normalize: Any) -> bool:
    """Say whether the curves are to rise. A column may have that name too."""
    named = isinstance(normalize, str) and normalize == "increasing"
    if not named or normalize in design.coefficient_names:
        return False
    if not (indices := [curve for curve in design.curves if curve.is_index]):
        raise ValueError("The model has no index to normalize. Leave out normalize=.")
    if oriented := [x for x in indices if any(x.signs) or "decreasing" in x.shape]:
        raise ValueError(
            f"The constraints of {oriented[0].label} fix its sign already. Leave out "
            "normalize='increasing'."
        )
    return True


def rising(fitted: Fitted) -> Fitted:
    """Give each index the sign at which its curve rises on average."""
    maps, sample, orientations = fitted.coordinates, fitted.sample, []
    for k, axis in enumerate(maps.axes):
        if axis.term.is_index:
            groups = axis.term.own_groups(sample.groups)
            rise = sample.weights @ fitted.curve_at(k, fitted.argument(k), groups)[1]
            orientations.append(axis.orientation or (1 if rise >= 0 else -1))
    return replace(fitted, coordinates=replace(maps, orientations=orientations))


def pivots(design: Design, normalize: Any) -> list[int]:
    """Return the index coefficients that are to be one."""
    if normalize is None or is_increasing(design, normalize):
        return []
    given = normalize if isinstance(normalize, list | tuple) else [normalize]
    names, linear = np.split(
        np.array(design.coefficient_names, object),
        [len(design.coefficient_names) - design.n_linear],
    )
    if given and not len(names):
        raise ValueError("The model has no index to normalize. Leave out normalize=.")
    for name in given:
        if isinstance(name, str) and name in linear:
            raise ValueError(
                f"normalize={name!r} is a linear column. Choose from "
                f"{', '.join(names)}."
            )
    return [
        list(names).index(check_choice("normalize", name, names))
        for name in given
        if name is not None
    ]


def normalized(design: Design, normalize: Any, maps: Coordinates) -> Coordinates:
    """Fix the scale of each index of which a coefficient is named."""
    named = pivots(design, normalize)
    chosen = list(maps.pivots)
    unit_length = list(maps.unit_length)
    for k, axis in enumerate(maps.indices):
        own = [
            j - axis.rows.start for j in named if axis.rows.start <= j < axis.rows.stop
        ]
        if len(own) > 1:
            raise ValueError(
                f"normalize= names several coefficients of {axis.term.label}. Keep one."
            )
        if own:
            chosen[k], unit_length[k] = own[0], False
    return replace(maps, pivots=chosen, unit_length=unit_length)


def kept_columns(design: Design, keep: Any, normalize: str | None) -> BoolArray:
    """Mark the terms and columns named in ``keep``, and the normalising column."""
    if not isinstance(keep, Iterable):
        raise TypeError(f"keep must be a name or a list of names, not {keep!r}.")
    known = {"linear": list(range(design.n_index, len(design.names)))}
    known |= {name: [j] for j, name in enumerate(design.names)}
    known |= {term.name: list(term.columns) for term in design.terms}
    kept = np.zeros(len(design.names), bool)
    for name in [keep] if isinstance(keep, str) else keep:
        if not isinstance(name, str) or name not in known:
            raise ValueError(
                f"keep names {name!r}, which is not a term or column of the model."
                f"{suggestion(name, known)} Spell it as in model.exog_names."
            )
        kept[known[name]] = True
    kept[pivots(design, normalize)] = True
    return kept


def start(
    design: Design, start_params: Any, coordinates: Coordinates
) -> tuple[Array, Array | None] | None:
    """Return the whitened start, without ``beta`` if only the index was given."""
    if start_params is None:
        return None
    names, p = design.coefficient_names, coordinates.n_index
    if not p:
        raise ValueError("The model has no index, and needs no start_params.")
    if isinstance(start_params, Mapping | pd.Series):
        given = dict(start_params)
        wanted = names if len(given) > p else names[:p]
        if set(given) != set(wanted):
            raise ValueError(
                f"start_params must name the index's columns, {', '.join(names[:p])}, "
                "and all or none of the linear ones."
            )
        start_params = [given[name] for name in wanted]
    try:
        values = np.array(start_params, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise TypeError("start_params must hold numbers.") from None
    if values.shape not in ((p,), (len(names),)):
        raise ValueError(
            f"start_params must hold {p} values for the index, or {len(names)} with "
            f"the linear part, not {values.size}."
        )
    if not (
        np.isfinite(values).all()
        and all(values[x.rows].any() for x in coordinates.indices)
    ):
        raise ValueError("start_params must be finite, and not all zero in the index.")
    theta, beta = coordinates.whitened(np.resize(values, len(names)))
    for axis in coordinates.indices:
        theta[axis.part] /= np.abs(theta[axis.part]).max()
    return theta, beta if len(values) > p else None


def shows_progress(progress: bool, disp: Any) -> bool:
    """Say whether either option asks for it. statsmodels' users write ``disp=0``."""
    shown = disp is not None and (
        disp > 0 if isinstance(disp, int) else check_flag("disp", disp)
    )
    return check_flag("progress", progress) or shown


@contextmanager
def reporter(progress: bool) -> Iterator[Callable[[float], None] | None]:
    """Yield a function that shows each step's length, if progress was asked for."""
    if not progress:
        yield None
        return
    with tqdm(desc="Fitting", unit=" steps") as bar:

        def report(distance: float) -> None:
            bar.set_postfix_str(
                f"next step {distance:.2g} standard errors", refresh=False
            )
            bar.update()

        yield report
