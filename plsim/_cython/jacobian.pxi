# The Jacobian J = (I - S) [slope * x, z], formed one row at a time. The columns are
# [x, z]. ``slope`` and ``trend``, which is S [slope * x, z], are given at the knots.
# With fixed effects, ``levels`` is not None, and ``trend`` goes on with their table.


cdef inline void less_trend(
    Py_ssize_t count,
    Py_ssize_t n,
    const Py_ssize_t* slot,
    const double* share,
    const double* columns,
    const double* trend,
    Py_ssize_t m,
    const double* of_row,
    const double* of_trend,
    unaliased out,
    Py_ssize_t width,
) noexcept nogil:
    """Write ``count`` of the ``m`` columns of ``n`` rows, less their trend."""
    cdef Py_ssize_t i, j
    cdef double own, left, right
    cdef const double* at
    for i in range(n):
        own, right, at = of_row[i], of_trend[i] * share[i], trend + slot[i] * m
        left = of_trend[i] - right
        for j in range(count):
            out[i * width + j] = own * columns[i * m + j] - left * at[j] - right * at[m + j]


cdef inline void sloped(
    const Py_ssize_t* slot, const double* share, const double* slope, const double* by,
    Py_ssize_t n, unaliased out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = by[i] * between(slope, slot[i], share[i])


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
    cdef Py_ssize_t i, r, f, count, n = columns.shape[0], m = columns.shape[1], p = n_index
    cdef Py_ssize_t n_sets = 0 if levels is None else levels.shape[1]
    require(n_sets == 0 or levels.shape[0] == n)
    require(n == slot.shape[0] == share.shape[0] == weights.shape[0] and 0 < p <= m)
    sums = np.zeros((slope.shape[0] + n_levels, m))
    cdef double[:, ::1] out = sums
    cdef double of_x[BATCH]
    cdef double* at
    with nogil:
        for i from 0 <= i < n by BATCH:
            count = min(BATCH, n - i)
            sloped(&slot[i], &share[i], &slope[0], &weights[i], count, of_x)
            bin_some(p, &slot[i], &share[i], of_x, &columns[i, 0], m, count, &out[0, 0], m)
            bin_some(
                m - p, &slot[i], &share[i], &weights[i], &columns[i, 0] + p, m, count,
                &out[0, 0] + p, m,
            )
            for r in range(i, i + count if n_sets else i):
                for f in range(n_sets):
                    at = &out[slope.shape[0] + levels[r, f], 0]
                    add_scaled(at, &columns[r, 0], p, of_x[r - i])
                    add_scaled(at + p, &columns[r, 0] + p, m - p, weights[r])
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

    cdef void fill(
        self, double* out, Py_ssize_t width, Py_ssize_t first, Py_ssize_t n,
        const double* by,
    ) noexcept nogil:
        """Write up to `BATCH` rows of ``J``, each times a number, ``width`` apart."""
        cdef Py_ssize_t i, f, p = self.n_index, m = self.m
        cdef const Py_ssize_t* slot = &self.slot[first]
        cdef const double* share = &self.share[first]
        cdef const double* rows = &self.columns[first, 0]
        cdef const double* trend = &self.trend[0, 0]
        cdef double of_x[BATCH]
        sloped(slot, share, &self.slope[0], by, n, of_x)
        unrolled(less_trend, p, n, slot, share, rows, trend, m, of_x, by, out, width)
        unrolled(
            less_trend, m - p, n, slot, share, rows + p, trend + p, m, by, by, out + p,
            width,
        )
        for f in range(self.n_sets):
            for i in range(n):
                add_scaled(
                    out + i * width, trend + (self.n_knots + self.levels[first + i, f]) * m,
                    m, -by[i],
                )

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
        for i from 0 <= i < J.n by BATCH:
            J.fill(&values[i, 0], J.m, i, min(BATCH, J.n - i), ONES)
    return out


def jacobian_gram(
    slot, share, columns, n_index, slope, trend, levels,
    const double[::1] residual,
    const double[::1] weights,
):
    """Return the weighted Gram matrix of ``[J, residual]``."""
    cdef Jacobian J = Jacobian(slot, share, columns, n_index, slope, trend, levels)
    cdef Py_ssize_t i, r, count, width = padded(J.m + 1)
    cdef int sign
    cdef double* rows
    cdef double roots[BATCH]
    require(J.n == residual.shape[0] == weights.shape[0])
    total = np.empty((J.m + 1, J.m + 1))
    cdef double[:, ::1] out = total
    cdef Accumulator sums = Accumulator(J.m + 1)
    with nogil:
        for i from 0 <= i < J.n by BATCH:
            count = min(BATCH, J.n - i)
            for sign in range(-1, 2, 2):
                if signed_roots(&weights[i], count, sign, roots):
                    rows = sums.next_rows(sign, count)
                    J.fill(rows, width, i, count, roots)
                    for r in range(count):
                        rows[r * width + J.m] = roots[r] * residual[i + r]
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
        for i from 0 <= i < J.n by BATCH:
            block.held = min(BATCH, J.n - i)
            J.fill(block.rows, block.width, i, block.held, &weights[i])
            block.multiply(&factor[0, 0], product)
            product.copy_to(&values[i, 0])
    return out


cdef inline void weighted_dots(
    Py_ssize_t m, const double* left, const double* right, const double* weights,
    Py_ssize_t n, unaliased out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = weights[i] * dot(left + i * padded(m), right + i * padded(m), m)


def jacobian_leverage(
    slot, share, columns, n_index, slope, trend, levels,
    const double[:, :] bread,
    const double[::1] weights,
    out=None,
):
    """Return the diagonal of ``W J bread J'``."""
    cdef Jacobian J = Jacobian(slot, share, columns, n_index, slope, trend, levels)
    cdef Py_ssize_t i
    out = np.empty(J.n) if out is None else out
    cdef double[::1] values = out
    require(J.n == weights.shape[0] == values.shape[0])
    require(J.m == bread.shape[0] == bread.shape[1])
    cdef const double[:, ::1] factor = padded_matrix(bread)
    cdef Block block = Block(J.m), product = Block(J.m)
    with nogil:
        for i from 0 <= i < J.n by BATCH:
            block.held = min(BATCH, J.n - i)
            J.fill(block.rows, block.width, i, block.held, ONES)
            block.multiply(&factor[0, 0], product)
            unrolled(
                weighted_dots, J.m, block.rows, product.rows, &weights[i], product.held,
                &values[i],
            )
    return out
