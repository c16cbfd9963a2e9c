# The Jacobian J = (I - S) [slope * x, z], formed one row at a time. The columns are
# [x, z]. ``slope`` and ``trend``, which is S [slope * x, z], are given at the knots.


cdef inline void gradient_row(
    double* out, const double* row, double slope, Py_ssize_t n_index, Py_ssize_t m
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n_index):
        out[j] = slope * row[j]
    for j in range(n_index, m):
        out[j] = row[j]


def bin_gradient(
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[:, ::1] columns,
    Py_ssize_t n_index,
    const double[::1] slope,
    const double[::1] weights,
):
    """Return the weighted sums of ``[slope * x, z]`` at each knot."""
    cdef Py_ssize_t i, m = columns.shape[1]
    require(columns.shape[0] == slot.shape[0] == share.shape[0] == weights.shape[0])
    require(0 < n_index <= m)
    sums = np.zeros((slope.shape[0], m))
    cdef double[:, ::1] out = sums
    cdef double[::1] row = np.empty(m)
    cdef double own
    with nogil:
        for i in range(columns.shape[0]):
            own = between(&slope[0], slot[i], share[i])
            gradient_row(&row[0], &columns[i, 0], own, n_index, m)
            split_row(&out[slot[i], 0], &row[0], m, weights[i], share[i])
    return sums


@cython.final
cdef class Jacobian:
    """The matrix ``J``, which need never be held whole."""

    cdef const Py_ssize_t[::1] slot
    cdef const double[::1] share, slope
    cdef const double[:, ::1] columns, trend
    cdef Py_ssize_t n, m, n_index

    def __cinit__(
        self,
        const Py_ssize_t[::1] slot,
        const double[::1] share,
        const double[:, ::1] columns,
        Py_ssize_t n_index,
        const double[::1] slope,
        const double[:, ::1] trend,
    ):
        self.n, self.m, self.n_index = columns.shape[0], columns.shape[1], n_index
        require(self.n == slot.shape[0] == share.shape[0])
        require(0 < n_index <= self.m == trend.shape[1])
        require(slope.shape[0] == trend.shape[0])
        self.slot, self.share, self.columns = slot, share, columns
        self.slope, self.trend = slope, trend

    cdef inline void fill(self, double* out, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j, m = self.m, slot = self.slot[i]
        cdef double share = self.share[i], slope = between(&self.slope[0], slot, share)
        cdef const double* row = &self.columns[i, 0]
        cdef const double* trend = &self.trend[slot, 0]
        for j in range(self.n_index):
            out[j] = slope * row[j] - (1 - share) * trend[j] - share * trend[m + j]
        for j in range(self.n_index, m):
            out[j] = row[j] - (1 - share) * trend[j] - share * trend[m + j]

    def rows(self):
        """Return ``J``."""
        cdef Py_ssize_t i
        whole = np.empty((self.n, self.m))
        cdef double[:, ::1] out = whole
        with nogil:
            for i in range(self.n):
                self.fill(&out[i, 0], i)
        return whole

    def gram(self, const double[::1] residual, const double[::1] weights):
        """Return the weighted Gram matrix of ``[J, residual]``."""
        cdef Py_ssize_t i
        cdef double* row
        require(self.n == residual.shape[0] == weights.shape[0])
        total = np.zeros((self.m + 1, self.m + 1))
        cdef double[:, ::1] out = total
        cdef Accumulator sums = Accumulator(self.m + 1)
        sums.total = &out[0, 0]
        with nogil:
            for i in range(self.n):
                row = sums.next_row()
                self.fill(row, i)
                row[self.m] = residual[i]
                sums.add(weights[i])
            sums.flush()
        return total

    def influence(self, const double[:, ::1] bread, const double[::1] weights):
        """Return ``W J bread``, and the diagonal of ``W J bread J'``."""
        cdef Py_ssize_t b, i, j, first
        cdef int m = self.m, held
        cdef double one = 1, zero = 0
        require(self.n == weights.shape[0] and m == bread.shape[0] == bread.shape[1])
        both = np.empty((self.n, m)), np.empty(self.n)
        cdef double[:, ::1] out = both[0], block = np.empty((BLOCK, m))
        cdef double[::1] leverage = both[1]
        with nogil:
            for b in range((self.n + BLOCK - 1) // BLOCK):
                first = b * BLOCK
                held = min(BLOCK, self.n - first)
                for i in range(held):
                    self.fill(&block[i, 0], first + i)
                dgemm(
                    "N", "N", &m, &held, &m, &one, <double*>&bread[0, 0], &m,
                    &block[0, 0], &m, &zero, &out[first, 0], &m,
                )
                for i in range(first, first + held):
                    for j in range(m):
                        out[i, j] *= weights[i]
                    leverage[i] = dot(&out[i, 0], &block[i - first, 0], m)
        return both
