# The Jacobian J = (I - S) [slope * x, z], formed one row at a time. The columns are
# [x, z]. ``slope`` and ``trend``, which is S [slope * x, z], are given at the knots.
# With fixed effects, ``levels`` is not None, and ``trend`` goes on with their table.


cdef inline void less_trend(
    unaliased out,
    const double* row,
    const double* left,
    const double* right,
    Py_ssize_t m,
    double of_row,
    double of_left,
    double of_right,
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(m):
        out[j] = of_row * row[j] - of_left * left[j] - of_right * right[j]


def bin_gradient(
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[:, ::1] columns,
    Py_ssize_t n_index,
    const double[::1] slope,
    const double[::1] weights,
    const Py_ssize_t[:, ::1] levels=None,
    Py_ssize_t n_levels=0,
):
    """Return the weighted sums of ``[slope * x, z]`` at each knot, and each level."""
    cdef Py_ssize_t i, f, m = columns.shape[1], n_knots = slope.shape[0]
    cdef Py_ssize_t n_sets = 0 if levels is None else levels.shape[1]
    require(n_sets == 0 or levels.shape[0] == columns.shape[0])
    require(columns.shape[0] == slot.shape[0] == share.shape[0] == weights.shape[0])
    require(0 < n_index <= m)
    sums = np.zeros((n_knots + n_levels, m))
    cdef double[:, ::1] out = sums
    cdef double* at
    cdef const double* row
    cdef double own
    with nogil:
        for i in range(columns.shape[0]):
            own = between(&slope[0], slot[i], share[i])
            at, row = &out[slot[i], 0], &columns[i, 0]
            split_row(at, at + m, row, n_index, own * weights[i], share[i])
            at, row = at + n_index, row + n_index
            split_row(at, at + m, row, m - n_index, weights[i], share[i])
            for f in range(n_sets):
                at = &out[n_knots + levels[i, f], 0]
                add_scaled(at, row - n_index, n_index, own * weights[i])
                add_scaled(at + n_index, row, m - n_index, weights[i])
    return sums


@cython.final
cdef class Jacobian:
    """The rows of ``J``. The functions below start with the same seven arguments."""

    cdef const Py_ssize_t[::1] slot
    cdef const double[::1] share, slope
    cdef const double[:, ::1] columns, trend
    cdef const Py_ssize_t[:, ::1] levels
    cdef Py_ssize_t n, m, n_index, n_knots, n_sets

    def __cinit__(
        self,
        const Py_ssize_t[::1] slot,
        const double[::1] share,
        const double[:, ::1] columns,
        Py_ssize_t n_index,
        const double[::1] slope,
        const double[:, ::1] trend,
        const Py_ssize_t[:, ::1] levels,
    ):
        self.n, self.m, self.n_index = columns.shape[0], columns.shape[1], n_index
        require(self.n == slot.shape[0] == share.shape[0])
        require(0 < n_index <= self.m == trend.shape[1])
        self.n_knots, self.levels = slope.shape[0], levels
        if levels is None:
            require(self.n_knots == trend.shape[0])
        else:
            self.n_sets = levels.shape[1]
            require(self.n_knots < trend.shape[0] and self.n == levels.shape[0])
        self.slot, self.share, self.columns = slot, share, columns
        self.slope, self.trend = slope, trend

    cdef inline void fill(self, double* out, Py_ssize_t i, double by) noexcept nogil:
        """Write a row of ``J``, times a number."""
        cdef Py_ssize_t f, p = self.n_index, m = self.m, slot = self.slot[i]
        cdef double right = by * self.share[i], left = by - right
        cdef double slope = left * self.slope[slot] + right * self.slope[slot + 1]
        cdef const double* row = &self.columns[i, 0]
        cdef const double* at = &self.trend[slot, 0]
        less_trend(out, row, at, at + m, p, slope, left, right)
        less_trend(out + p, row + p, at + p, at + m + p, m - p, by, left, right)
        for f in range(self.n_sets):
            add_scaled(out, &self.trend[self.n_knots + self.levels[i, f], 0], m, -by)

    cdef inline double times(
        self, Py_ssize_t i, const double* vector, const double* trend
    ) noexcept nogil:
        """Return a row of ``J`` times a vector, given the trend times that vector."""
        cdef Py_ssize_t f, p = self.n_index, slot = self.slot[i]
        cdef const double* row = &self.columns[i, 0]
        cdef double total = (
            between(&self.slope[0], slot, self.share[i]) * dot(row, vector, p)
            + dot(row + p, vector + p, self.m - p)
            - between(trend, slot, self.share[i])
        )
        for f in range(self.n_sets):
            total -= trend[self.n_knots + self.levels[i, f]]
        return total


def jacobian_rows(slot, share, columns, n_index, slope, trend, levels, out=None):
    """Return ``J``."""
    cdef Jacobian J = Jacobian(slot, share, columns, n_index, slope, trend, levels)
    cdef Py_ssize_t i
    out = np.empty((J.n, J.m)) if out is None else out
    cdef double[:, ::1] values = out
    require(values.shape[0] == J.n and values.shape[1] == J.m)
    with nogil:
        for i in range(J.n):
            J.fill(&values[i, 0], i, 1)
    return out


def jacobian_gram(
    slot, share, columns, n_index, slope, trend, levels,
    const double[::1] residual,
    const double[::1] weights,
):
    """Return the weighted Gram matrix of ``[J, residual]``."""
    cdef Jacobian J = Jacobian(slot, share, columns, n_index, slope, trend, levels)
    cdef Py_ssize_t i
    cdef double* row
    cdef double root
    require(J.n == residual.shape[0] == weights.shape[0])
    total = np.empty((J.m + 1, J.m + 1))
    cdef double[:, ::1] out = total
    cdef Accumulator sums = Accumulator(J.m + 1)
    with nogil:
        for i in range(J.n):
            row, root = sums.next_row(weights[i]), sqrt(fabs(weights[i]))
            J.fill(row, i, root)
            row[J.m] = root * residual[i]
        sums.finish(&out[0, 0])
    return total


def jacobian_times(
    slot, share, columns, n_index, slope, trend, levels,
    const double[:, :] matrix,
    const double[::1] weights,
    out=None,
):
    """Return ``W J matrix``."""
    cdef Jacobian J = Jacobian(slot, share, columns, n_index, slope, trend, levels)
    cdef Py_ssize_t i, q = matrix.shape[1]
    out = np.empty((J.n, q)) if out is None else out
    cdef double[:, ::1] values = out
    require(J.n == weights.shape[0] == values.shape[0])
    require(J.m == matrix.shape[0] and 0 < q == values.shape[1])
    cdef const double[::1] vector, table
    if q == 1 and J.n >= J.trend.shape[0]:
        vector = np.array(matrix[:, 0])
        table = combine(trend, 0, vector)
        with nogil:
            for i in range(J.n):
                values[i, 0] = weights[i] * J.times(i, &vector[0], &table[0])
        return out
    cdef const double[:, ::1] factor = padded_matrix(matrix)
    cdef Block block = Block(J.m), product = Block(q)
    with nogil:
        for i in range(J.n):
            J.fill(block.next_row(), i, weights[i])
            if block.held == min(block.size, product.size) or i == J.n - 1:
                block.multiply(&factor[0, 0], product)
                product.copy_to(&values[i + 1 - product.held, 0])
    return out


def jacobian_leverage(
    slot, share, columns, n_index, slope, trend, levels,
    const double[:, :] bread,
    const double[::1] weights,
    out=None,
):
    """Return the diagonal of ``W J bread J'``."""
    cdef Jacobian J = Jacobian(slot, share, columns, n_index, slope, trend, levels)
    cdef Py_ssize_t i, r, at
    out = np.empty(J.n) if out is None else out
    cdef double[::1] values = out
    require(J.n == weights.shape[0] == values.shape[0])
    require(J.m == bread.shape[0] == bread.shape[1])
    cdef const double[:, ::1] factor = padded_matrix(bread)
    cdef Block block = Block(J.m), product = Block(J.m)
    with nogil:
        for i in range(J.n):
            J.fill(block.next_row(), i, 1)
            if block.held == block.size or i == J.n - 1:
                block.multiply(&factor[0, 0], product)
                for r in range(product.held):
                    at = i + 1 - product.held + r
                    values[at] = weights[at] * dot(
                        block.rows + r * block.width, product.rows + r * block.width, J.m
                    )
    return out
