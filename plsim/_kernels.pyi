from plsim._typing import Array, IntArray

def locate(
    index: Array, spacing: Array, groups: IntArray | None
) -> tuple[Array, IntArray, IntArray, Array]: ...
def bin_weights(
    slot: IntArray, share: Array, weights: Array, n_knots: int
) -> tuple[Array, Array]: ...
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
def slice_fits(
    projections: Array, residual: Array, weights: Array, n_slices: int, reach: float
) -> Array: ...
def level_sums(
    levels: IntArray, weights: Array, columns: Array, n_levels: int
) -> Array: ...
def add_effects(
    levels: IntArray, table: Array, values: Array, factor: float
) -> None: ...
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

class Jacobian:
    def __init__(
        self,
        slot: IntArray,
        share: Array,
        columns: Array,
        n_index: int,
        slope: Array,
        trend: Array,
        levels: IntArray | None = None,
    ) -> None: ...
    def rows(self) -> Array: ...
    def gram(self, residual: Array, weights: Array) -> Array: ...
    def times(self, matrix: Array, weights: Array) -> Array: ...
    def leverage(self, bread: Array, weights: Array) -> Array: ...
