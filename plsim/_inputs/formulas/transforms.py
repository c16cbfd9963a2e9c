"""The calls in a factor that learn from the training rows, and what they remember."""

import inspect
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from plsim._inputs.limits import check_size
from plsim._typing import BoolArray

_SPLINES = (patsy.bs, patsy.cr, patsy.cc)
_TIMES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)


@dataclass
class Memory:
    """What one call learned: ``facts`` are saved, and ``fitted`` is made from them."""

    facts: dict[str, Any]
    fitted: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what patsy cannot pickle, on the way to a worker."""
        return vars(self) | {"fitted": None}


@dataclass
class Run:
    """One evaluation of a factor, whose rewritten code calls these methods.

    ``memories`` are keyed by the place of the call in the code. They are filled from
    the ``training`` rows, or only read if that is None.
    """

    labels: Any  # the pd.Index of every Series that the code gets
    memories: dict[str, Memory]
    training: BoolArray | None
    gaps: list[BoolArray] = field(default_factory=list)
    renumbered: bool = False  # whether labels 0, 1, ... were taken for positions

    @property
    def n_rows(self) -> int:
        """The number of rows that the code sees."""
        return len(self.labels)

    def hooks(self) -> dict[str, Any]:
        """Return the names by which rewritten code knows the methods."""
        return {
            "_transform": self.transform,
            "_summary": self.summary,
            "_bins": self.bins,
            "_whole": self.whole,
        }

    def in_row_order(self, value: Any) -> Any:
        """Undo a reordering, such as ``groupby().rolling()`` makes."""
        if not isinstance(value, pd.Series | pd.DataFrame) or len(value) != self.n_rows:
            return value
        labels, order = self.labels, value.index
        order = order.droplevel(list(range(order.nlevels - labels.nlevels)))
        if order.nlevels != labels.nlevels or order.equals(labels):
            return value.set_axis(labels)
        if not (order.isin(labels).all() and labels.isin(order).all()):
            if isinstance(order, _TIMES) and isinstance(labels, _TIMES):
                raise ValueError("its dates are not those of the rows. Reindex it")
        elif isinstance(order, pd.RangeIndex) and order.step == 1 and order.start == 0:
            self.renumbered = True
        elif labels.is_unique:
            return value.set_axis(order).reindex(labels)
        else:
            raise ValueError(
                "it reorders rows whose labels repeat. Call reset_index() on the data"
            )
        return value.set_axis(labels)

    def whole(self, value: Any) -> Any:
        """Record where a lag or the like is missing, before a comparison hides it."""
        value = self.in_row_order(value)
        if self._per_row(value):
            self.gaps.append(_gaps(value))
        return value

    def summary(self, place: str, value: Any, several: bool) -> Any:
        """Give ``x.mean()`` and the like their training values in new data too."""
        if self.training is None:
            memory = self.memories.get(place)
            return value if memory is None else _recalled(**memory.facts)
        if np.ndim(value) == 0 or (several and not self._per_row(value)):
            self.memories[place] = Memory(_remembered(value))
        return value

    def bins(self, place: str, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Cut new data where ``pd.qcut`` or ``pd.cut`` cut the training rows."""
        if function not in (pd.cut, pd.qcut):
            return function(*args, **kwargs)
        given = dict(inspect.signature(function).bind(*args, **kwargs).arguments)
        if given.get("retbins") or np.ndim(given.get("bins", 0)) > 0:
            return function(**given)
        if self.training is not None:
            value, edges = function(**given | {"retbins": True})
            self.memories[place] = Memory({"edges": np.array(edges)})
            return value
        if place not in self.memories:
            return function(**given)
        if given.pop("q", None) is not None:
            given["include_lowest"] = True
        return pd.cut(**given | {"bins": self.memories[place].facts["edges"]})

    def transform(self, place: str, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Apply a stateful transform to the complete rows, and give NaN elsewhere."""
        if not args and "x" in kwargs:
            args = (kwargs.pop("x"),)
        n_data = 1 if function in _SPLINES else len(args)
        data = {
            position: np.asarray(argument)
            for position, argument in enumerate(args[:n_data])
            if self._per_row(argument)
        }
        complete = np.ones(self.n_rows, dtype=bool)
        for values in data.values():
            complete &= ~_gaps(values)

        def on(rows: BoolArray) -> list[Any]:
            return [data[i][rows] if i in data else arg for i, arg in enumerate(args)]

        if self.training is not None:
            training = on(complete & self.training)
            self.memories[place] = _learn(function, training, kwargs)
        memory = self.memories[place]
        result = np.asarray(_apply(function, memory, on(complete), kwargs))
        if not complete.all():
            kind = np.float64 if result.dtype.kind in "fiu" else object
            filled = np.full((self.n_rows, *result.shape[1:]), np.nan, dtype=kind)
            filled[complete] = result
            result = filled
        return (
            pd.Series(result, self.labels, copy=False) if result.ndim == 1 else result
        )

    def _per_row(self, value: Any) -> bool:
        return getattr(value, "ndim", 0) > 0 and len(value) == self.n_rows


def _gaps(values: Any) -> BoolArray:
    missing = np.asarray(pd.isna(values))
    return np.asarray(missing.any(axis=tuple(range(1, missing.ndim))))


def _remembered(value: Any) -> dict[str, Any]:
    """Return a summary in the forms that can be saved."""
    if isinstance(value, pd.Series):
        return {"value": np.array(value), "labels": np.array(value.index)}
    if isinstance(value, pd.Timedelta):
        return {"value": np.array(value.to_timedelta64())}
    return {"value": np.array(value) if np.ndim(value) else value}


def _recalled(value: Any, labels: Any = None) -> Any:
    if labels is not None:
        return pd.Series(value, labels)
    duration = isinstance(value, np.ndarray) and value.dtype.kind == "m"
    return pd.Timedelta(value[()]) if duration and not value.ndim else value


def _learn(function: Any, args: list[Any], kwargs: dict[str, Any]) -> Memory:
    if not args or not len(args[0]):
        raise ValueError("it has no complete row to learn from")
    if np.asarray(args[0]).dtype.kind == "f" and np.isinf(args[0]).any():
        raise ValueError("its argument has infinite values, such as np.log(0) gives")
    # patsy's standardize loops over the rows in Python, so take the moments here.
    if function is patsy.center:
        return _moments(args[0], rescale=False)
    if function is patsy.standardize:
        return _moments(*args, **kwargs)
    if function is patsy.te:
        widths = [np.shape(basis)[1] if np.ndim(basis) == 2 else 1 for basis in args]
        check_size(len(args[0]), math.prod(widths), "its basis")
    elif function in _SPLINES:
        # Each knot, like each degree, adds a column.
        named = [kwargs.get(key, 0) for key in ("df", "knots", "degree")]
        for given in args[1:] + named:
            is_count = isinstance(given, int | float | np.integer)
            width = int(given) if is_count else np.size(given)
            check_size(len(args[0]), width, "its basis")
    options = {
        name: np.array(value) if isinstance(value, pd.Series) else value
        for name, value in kwargs.items()
    }
    return Memory({"args": args, "kwargs": options})


def _moments(
    x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Memory:
    # Record the unit of datetimes, since new data may come in another.
    given = np.asarray(x).dtype
    ticks = {"ticks": given.str} if given.kind in "mM" else {}
    x = np.asarray(x, dtype=np.float64)
    mean = x.mean(axis=0) if center else 0.0
    spread = x.std(axis=0, ddof=ddof) if rescale else 1.0
    if np.any(spread == 0):
        raise ValueError("its argument is constant")
    return Memory({"mean": mean, "spread": spread} | ticks)


def _apply(function: Any, memory: Memory, args: list[Any], kwargs: Any) -> Any:
    facts = memory.facts
    if "mean" in facts:
        x = np.asarray(args[0], dtype=facts.get("ticks")).astype(np.float64)
        return (x - facts["mean"]) / facts["spread"]
    if memory.fitted is None:
        fitted = function.__patsy_stateful_transform__()
        fitted.memorize_chunk(*facts["args"], **facts["kwargs"])
        fitted.memorize_finish()
        memory.fitted = fitted
    if not len(args[0]):
        # patsy's splines refuse empty input, but the number of columns is needed.
        return np.asarray(memory.fitted.transform(*facts["args"], **kwargs))[:0]
    try:
        return memory.fitted.transform(*args, **kwargs)
    except NotImplementedError as error:
        if function is not patsy.bs:
            raise
        raise ValueError(
            "some values lie outside the range of the spline. Fit with wider "
            "lower_bound= and upper_bound=, or use cr(), which extrapolates"
        ) from error
