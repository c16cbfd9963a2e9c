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
    """The matrix ``J``, which need never be held whole."""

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
        const Py_ssize_t[:, ::1] levels=None,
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

    def rows(self):
        """Return ``J``."""
        cdef Py_ssize_t i
        whole = np.empty((self.n, self.m))
        cdef double[:, ::1] out = whole
        with nogil:
            for i in range(self.n):
                self.fill(&out[i, 0], i, 1)
        return whole

    def gram(self, const double[::1] residual, const double[::1] weights):
        """Return the weighted Gram matrix of ``[J, residual]``."""
        cdef Py_ssize_t i
        cdef double* row
        cdef double root
        require(self.n == residual.shape[0] == weights.shape[0])
        total = np.zeros((self.m + 1, self.m + 1))
        cdef double[:, ::1] out = total
        cdef Accumulator sums = Accumulator(self.m + 1)
        sums.total = &out[0, 0]
        with nogil:
            for i in range(self.n):
                row, root = sums.next_row(weights[i]), sqrt(fabs(weights[i]))
                self.fill(row, i, root)
                row[self.m] = root * residual[i]
            sums.finish()
        return total

    def times(self, const double[:, ::1] matrix, const double[::1] weights):
        """Return ``W J matrix``."""
        cdef Py_ssize_t b, i
        cdef int held, m = self.m, q = matrix.shape[1]
        cdef double one = 1, zero = 0
        require(self.n == weights.shape[0] and m == matrix.shape[0] and q > 0)
        product = np.empty((self.n, q))
        cdef double[:, ::1] out = product, block = np.empty((BLOCK, m))
        if q == 1:
            self.times_vector(&out[0, 0], &matrix[0, 0], &weights[0])
            return product
        with nogil:
            for b in range((self.n + BLOCK - 1) // BLOCK):
                held = min(BLOCK, self.n - b * BLOCK)
                for i in range(held):
                    self.fill(&block[i, 0], b * BLOCK + i, weights[b * BLOCK + i])
                dgemm(
                    "N", "N", &q, &held, &m, &one, <double*>&matrix[0, 0], &q,
                    &block[0, 0], &m, &zero, &out[b * BLOCK, 0], &q,
                )
        return product

    cdef times_vector(self, double* out, const double* vector, const double* weights):
        cdef Py_ssize_t i, k, f, p = self.n_index
        cdef const double* row
        cdef double[::1] trend = np.empty(self.trend.shape[0])
        with nogil:
            for k in range(trend.shape[0]):
                trend[k] = dot(&self.trend[k, 0], vector, self.m)
            for i in range(self.n):
                row, k = &self.columns[i, 0], self.slot[i]
                out[i] = weights[i] * (
                    between(&self.slope[0], k, self.share[i]) * dot(row, vector, p)
                    + dot(row + p, vector + p, self.m - p)
                    - between(&trend[0], k, self.share[i])
                )
                for f in range(self.n_sets):
                    out[i] -= weights[i] * trend[self.n_knots + self.levels[i, f]]

    def leverage(self, const double[:, ::1] bread, const double[::1] weights):
        """Return the diagonal of ``W J bread J'``."""
        cdef Py_ssize_t b, i
        cdef int held, m = self.m
        cdef double one = 1, zero = 0
        require(self.n == weights.shape[0] and m == bread.shape[0] == bread.shape[1])
        diagonal = np.empty(self.n)
        cdef double[::1] out = diagonal
        cdef double[:, ::1] block = np.empty((BLOCK, m)), product = np.empty((BLOCK, m))
        with nogil:
            for b in range((self.n + BLOCK - 1) // BLOCK):
                held = min(BLOCK, self.n - b * BLOCK)
                for i in range(held):
                    self.fill(&block[i, 0], b * BLOCK + i, 1)
                dgemm(
                    "N", "N", &m, &held, &m, &one, <double*>&bread[0, 0], &m,
                    &block[0, 0], &m, &zero, &product[0, 0], &m,
                )
                for i in range(held):
                    out[b * BLOCK + i] = (
                        weights[b * BLOCK + i] * dot(&product[i, 0], &block[i, 0], m)
                    )
        return diagonal
