from collections.abc import Sequence
from typing import Any

from plsim._typing import Array, IntArray

def find_cells(
    index: Array, spacing: Array, groups: IntArray | None, cell: IntArray, share: Array
) -> IntArray: ...
def lay_knots(
    reach: IntArray, spacing: Array, groups: IntArray | None, slot: IntArray
) -> tuple[Array, IntArray]: ...
def bin_weights(
    slot: IntArray, share: Array, weights: Array, n_knots: int
) -> Array: ...
def bin_columns(
    slot: IntArray,
    share: Array,
    weights: Array | None,
    columns: Array,
    n_knots: int,
    first: int = 0,
) -> Array: ...
def interpolate(slot: IntArray, share: Array, table: Array) -> Array: ...
def subtract_curve(
    slot: IntArray, share: Array, heights: Array, values: Array
) -> None: ...
def window_widths(
    knots: Array,
    bounds: IntArray,
    width: Array,
    masses: Array,
    around: float,
    each_side: float,
) -> Array: ...
def quartile_gap(knots: Array, counts: Array) -> float: ...
def kernel_windows(
    knots: Array, bounds: IntArray, bandwidth: Array, shape: int
) -> tuple[IntArray, IntArray, Array]: ...
def local_linear_weights(
    knots: Array,
    mass: Array,
    overlap: Array,
    first: IntArray,
    starts: IntArray,
    entries: Array,
) -> tuple[Array, Array]: ...
def band_product(
    first: IntArray, starts: IntArray, entries: Array, table: Array, transpose: bool
) -> Array: ...
def band_diagonals(
    first: IntArray, starts: IntArray, entries: Array
) -> tuple[Array, Array]: ...
def gram(columns: Array, weights: Array) -> Array: ...
def clipped_gram(
    columns: Array, weights: Array, low: Array, high: Array, origin: Array
) -> Array: ...
def anchor_moments(
    points: Array, anchors: Array, radius: Array, columns: Array, weights: Array
) -> Array: ...
def combine(columns: Array, start: int, coef: Array) -> Array: ...
def combine_parts(columns: Array, theta: Array, beta: Array) -> tuple[Array, Array]: ...
def column_sums(columns: Array, weights: Array) -> Array: ...
def below_corners(points: Array, corners: Array) -> Array: ...
def slice_sums(
    projections: Array, residual: Array, weights: Array, n_slices: int, reach: float
) -> Array: ...
def level_sums(
    levels: IntArray, weights: Array, columns: Array, n_levels: int
) -> Array: ...
def add_effects(
    levels: IntArray, table: Array, values: Array, factor: float
) -> None: ...
def level_bins(
    levels: IntArray,
    slot: IntArray,
    share: Array,
    weights: Array,
    n_levels: int,
    n_knots: int,
) -> Array: ...
def add_level_dots(
    labels: IntArray, table: Array, columns: Array, values: Array
) -> None: ...
def cross_table(
    starts: IntArray,
    rows: IntArray,
    factors: Array | None,
    weights: Array,
    places: IntArray,
    values: Array | None,
    binned: bool,
    size: int,
) -> tuple[Array, IntArray, IntArray]: ...
def fitted_sums(
    slot: IntArray | None,
    share: Array | None,
    levels: IntArray,
    weights: Array,
    table: Array,
    n_knots: int,
    at_last: bool,
    n_sums: int,
) -> Array: ...
def bin_gradient(
    slot: IntArray,
    share: Array,
    columns: Array,
    n_index: int,
    slope: Array,
    weights: Array,
    levels: IntArray | None = None,
    n_levels: int = 0,
) -> Array: ...
def jacobian_rows(
    slot: IntArray,
    share: Array,
    columns: Array,
    n_index: int,
    slope: Array,
    trend: Array,
    levels: IntArray | None,
) -> Array: ...
def jacobian_gram(
    slot: IntArray,
    share: Array,
    columns: Array,
    n_index: int,
    slope: Array,
    trend: Array,
    levels: IntArray | None,
    residual: Array,
    weights: Array,
) -> Array: ...
def jacobian_times(
    slot: IntArray,
    share: Array,
    columns: Array,
    n_index: int,
    slope: Array,
    trend: Array,
    levels: IntArray | None,
    matrix: Array,
    weights: Array,
) -> Array: ...
def jacobian_leverage(
    slot: IntArray,
    share: Array,
    columns: Array,
    n_index: int,
    slope: Array,
    trend: Array,
    levels: IntArray | None,
    bread: Array,
    weights: Array,
) -> Array: ...
def reduced_gram(
    runs: IntArray,
    order: IntArray,
    slot: IntArray | None,
    share: Array | None,
    levels: IntArray,
    weights: Array,
    n_knots: int,
    size: int,
) -> Array: ...
def band_trace(
    first: IntArray,
    starts: IntArray,
    entries: Array,
    slot: IntArray,
    share: Array,
    matrix: Array,
) -> float: ...
def centred_product(columns: Array, centre: Array, matrix: Array) -> Array: ...
def row_squares(columns: Array, m: int) -> Array: ...
def sum_of_squares(values: Array, weights: Array) -> float: ...
def logit_working(
    y: Array, predictor: Array, weights: Array, low: float, high: float
) -> tuple[Array, Array]: ...
def logit_deviance(
    y: Array, predictor: Array, weights: Array, low: float, high: float
) -> float: ...
def capped_masses(sums: Array, bounds: IntArray, factor: Array) -> Array: ...
def smooth_terms(
    first: IntArray,
    starts: IntArray,
    entries: Array,
    slot: IntArray,
    share: Array,
    response: Array,
    weights: Array,
) -> tuple[float, float]: ...
def weighted_total(values: Array, weights: Array) -> Array: ...
def place(
    knots: Array, bounds: IntArray, index: Array, groups: IntArray | None
) -> tuple[IntArray, Array, Array]: ...
def spline_gram(
    columns: Array,
    groups: IntArray | None,
    weights: Array,
    residual: Array,
    curves: tuple[Any, ...],
) -> Array: ...
def spline_times(
    columns: Array, groups: IntArray | None, matrix: Array, curves: tuple[Any, ...]
) -> Array: ...
def spline_forms(
    columns: Array, groups: IntArray | None, matrix: Array, curves: tuple[Any, ...]
) -> Array: ...
def spline_sums(
    columns: Array, groups: IntArray | None, others: Array, curves: tuple[Any, ...]
) -> Array: ...
def spline_level_sums(
    columns: Array,
    groups: IntArray | None,
    weights: Array,
    residual: Array,
    levels: IntArray,
    n_levels: int,
    curves: tuple[Any, ...],
) -> Array: ...
def risk_sums(
    before: IntArray, last: IntArray, opens: Any, weights: Array, columns: Array
) -> Array: ...
def while_at_risk(
    before: IntArray, last: IntArray, opens: Any, weights: Array, table: Array
) -> Array: ...
def earlier_weights(ranks: IntArray, weights: Array, n_ranks: int) -> Array: ...
def solve_ridged(gram: Array, right: Array, share: float = ...) -> Array: ...
def tangents(theta: Array, parts: Sequence[slice], n_linear: int) -> Array: ...
