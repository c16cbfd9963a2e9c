"""The compiled passes over the rows, shared among threads when there are many rows."""

from collections.abc import Callable
from functools import reduce
from operator import iadd
from typing import Any, TypeVar, cast

import numpy as np

from plsim import _kernels
from plsim._threads import FEWEST_TO_SPLIT, map_blocks
from plsim._typing import Array, IntArray

K = TypeVar("K", bound=Callable[..., Any])


def _on(rows: slice, arguments: tuple[Any, ...], per_row: tuple[int, ...]) -> list[Any]:
    return [
        x[rows] if j in per_row and x is not None else x
        for j, x in enumerate(arguments)
    ]


def _width(arguments: tuple[Any, ...], per_row: tuple[int, ...]) -> int:
    """Count the numbers that a kernel reads for each row."""
    given = [x for j, x in enumerate(arguments) if j in per_row and x is not None]
    return sum(x.size for x in given) // len(given[0])


def _added(kernel: K, *per_row: int, brief: bool = True) -> K:
    """Split a kernel that returns sums. Its arguments at ``per_row`` have the rows.

    A ``brief`` kernel does little more than read them.
    """

    def run(*arguments: Any) -> Any:
        if (n_rows := len(arguments[per_row[0]])) < FEWEST_TO_SPLIT:
            return kernel(*arguments)

        def part(rows: slice) -> Any:
            return kernel(*_on(rows, arguments, per_row))

        size = len(np.atleast_1d(part(slice(0))))
        width = _width(arguments, per_row) if brief else None
        return reduce(iadd, map_blocks(part, n_rows, size, width))

    return cast(K, run)


def _filled(kernel: K, *per_row: int, brief: bool = True) -> K:
    """Split a kernel that writes a row, or one of each of a tuple, to its ``out``."""

    def run(*arguments: Any) -> Any:
        if (n_rows := len(arguments[per_row[0]])) < FEWEST_TO_SPLIT:
            return kernel(*arguments)
        empty = kernel(*_on(slice(0), arguments, per_row))
        several = isinstance(empty, tuple)
        whole = [
            np.empty((n_rows, *x.shape[1:]), x.dtype)
            for x in (empty if several else [empty])
        ]

        def part(rows: slice) -> None:
            out = tuple(x[rows] for x in whole)
            kernel(*_on(rows, arguments, per_row), out=out if several else out[0])

        width = _width(arguments, per_row) + len(whole) if brief else None
        map_blocks(part, n_rows, width=width)
        return tuple(whole) if several else whole[0]

    return cast(K, run)


def _in_place(kernel: K, *per_row: int) -> K:
    """Split a kernel that changes one of its arguments."""

    def run(*arguments: Any) -> None:
        if (n_rows := len(arguments[per_row[0]])) < FEWEST_TO_SPLIT:
            kernel(*arguments)
        else:
            width = _width(arguments, per_row)
            map_blocks(lambda x: kernel(*_on(x, arguments, per_row)), n_rows, 0, width)

    return cast(K, run)


bin_weights = _added(_kernels.bin_weights, 0, 1, 2)
bin_columns = _added(_kernels.bin_columns, 0, 1, 2, 3)
bin_gradient = _added(_kernels.bin_gradient, 0, 1, 2, 5, 6)
level_sums = _added(_kernels.level_sums, 0, 1, 2)
fitted_sums = _added(_kernels.fitted_sums, 2, 0, 1, 3)
reduced_gram = _added(_kernels.reduced_gram, 0)
gram = _added(_kernels.gram, 0, 1)
clipped_gram = _added(_kernels.clipped_gram, 0, 1)
column_sums = _added(_kernels.column_sums, 0, 1)
logit_deviance = _added(_kernels.logit_deviance, 0, 1, 2)
jacobian_gram = _added(_kernels.jacobian_gram, 0, 1, 2, 6, 7, 8, brief=False)

spline_gram = _added(_kernels.spline_gram, 0, 1, 2, 3, brief=False)
spline_sums = _added(_kernels.spline_sums, 0, 1, 2, brief=False)
spline_level_sums = _added(_kernels.spline_level_sums, 0, 1, 2, 3, 4, brief=False)

spline_times = _filled(_kernels.spline_times, 0, 1, brief=False)
spline_forms = _filled(_kernels.spline_forms, 0, 1, brief=False)
place = _filled(_kernels.place, 2, 3, brief=False)
interpolate = _filled(_kernels.interpolate, 0, 1)
combine = _filled(_kernels.combine, 0)
combine_parts = _filled(_kernels.combine_parts, 0)
centred_product = _filled(_kernels.centred_product, 0)
row_squares = _filled(_kernels.row_squares, 0)
logit_working = _filled(_kernels.logit_working, 0, 1, 2)
jacobian_rows = _filled(_kernels.jacobian_rows, 0, 1, 2, 6)
jacobian_times = _filled(_kernels.jacobian_times, 0, 1, 2, 6, 8)
jacobian_leverage = _filled(_kernels.jacobian_leverage, 0, 1, 2, 6, 8, brief=False)

subtract_curve = _in_place(_kernels.subtract_curve, 0, 1, 3)
add_effects = _in_place(_kernels.add_effects, 0, 2)
add_level_dots = _in_place(_kernels.add_level_dots, 0, 2, 3)


def locate(
    index: Array, spacing: Array, groups: IntArray | None
) -> tuple[Array, IntArray, IntArray, Array]:
    """Lay knots at both ends of each occupied cell, group after group.

    Returns the knots, the position of each group's first knot (and of the end), and
    each row's slot and share.
    """
    slot, share = np.empty(len(index), np.intp), np.empty(len(index))
    arguments = index, spacing, groups, slot, share

    def part(rows: slice) -> IntArray:
        return _kernels.find_cells(*_on(rows, arguments, (0, 2, 3, 4)))

    reach = reduce(np.maximum, map_blocks(part, len(index), width=4))
    return *_kernels.lay_knots(reach, spacing, groups, slot), slot, share
