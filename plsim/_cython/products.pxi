# Sums of products over the rows. Rows are gathered into blocks that stay in the
# cache, and BLAS multiplies one block at a time.

cdef enum:
    BLOCK = 128


@cython.final
cdef class Accumulator:
    """A weighted sum of outer products, fed one row at a time."""

    cdef double[:, ::1] rows, weighted
    cdef double* total
    cdef int width, held

    def __cinit__(self, int width):
        self.width = width
        self.rows, self.weighted = np.empty((BLOCK, width)), np.empty((BLOCK, width))

    cdef inline double* next_row(self) noexcept nogil:
        return &self.rows[self.held, 0]

    cdef inline void add(self, double weight) noexcept nogil:
        cdef int j
        cdef double* row = &self.rows[self.held, 0]
        cdef double* weighted = &self.weighted[self.held, 0]
        for j in range(self.width):
            weighted[j] = weight * row[j]
        self.held += 1
        if self.held == BLOCK:
            self.flush()

    cdef void flush(self) noexcept nogil:
        cdef double one = 1
        if self.held:
            dgemm(
                "N", "T", &self.width, &self.width, &self.held, &one,
                &self.rows[0, 0], &self.width, &self.weighted[0, 0], &self.width,
                &one, self.total, &self.width,
            )
        self.held = 0


def gram(const double[:, :] columns, const double[::1] weights):
    """Return ``columns.T @ diag(weights) @ columns``."""
    cdef Py_ssize_t i, j, m = columns.shape[1]
    cdef double* row
    require(columns.shape[0] == weights.shape[0])
    total = np.zeros((m, m))
    if m == 0:
        return total
    cdef double[:, ::1] out = total
    cdef Accumulator sums = Accumulator(m)
    sums.total = &out[0, 0]
    with nogil:
        for i in range(columns.shape[0]):
            row = sums.next_row()
            for j in range(m):
                row[j] = columns[i, j]
            sums.add(weights[i])
        sums.flush()
    return total


def clipped_gram(
    const double[:, :] columns,
    const double[::1] weights,
    const double[::1] low,
    const double[::1] high,
    const double[::1] origin,
):
    """Return the Gram matrix of ``[1, (clipped columns - origin) / (high - low)]``."""
    cdef Py_ssize_t i, j, m = columns.shape[1]
    cdef double* row
    require(columns.shape[0] == weights.shape[0])
    require(m == low.shape[0] == high.shape[0] == origin.shape[0])
    total = np.zeros((m + 1, m + 1))
    cdef double[:, ::1] out = total
    cdef double[::1] scale = 1 / np.subtract(high, low)
    cdef Accumulator sums = Accumulator(m + 1)
    sums.total = &out[0, 0]
    with nogil:
        for i in range(columns.shape[0]):
            row = sums.next_row()
            row[0] = 1
            for j in range(m):
                row[j + 1] = min(max(columns[i, j], low[j]), high[j])
                row[j + 1] = (row[j + 1] - origin[j]) * scale[j]
            sums.add(weights[i])
        sums.flush()
    return total


def anchor_moments(
    const double[:, ::1] points,
    const double[:, ::1] anchors,
    const double[::1] radius,
    const double[:, ::1] columns,
    const double[::1] weights,
):
    """Return the Gram matrix of ``[1, columns]`` in a ball around each anchor.

    A row's weight is multiplied by the Epanechnikov kernel of its point's distance.
    """
    cdef Py_ssize_t a, i, j, m = columns.shape[1], dim = points.shape[1]
    cdef double distance, limit
    cdef double* row
    require(points.shape[0] == columns.shape[0] == weights.shape[0])
    require(anchors.shape[1] == dim and anchors.shape[0] == radius.shape[0])
    moments = np.zeros((anchors.shape[0], m + 1, m + 1))
    cdef double[:, :, ::1] out = moments
    cdef Accumulator sums = Accumulator(m + 1)
    with nogil:
        for a in range(anchors.shape[0]):
            sums.total, limit = &out[a, 0, 0], radius[a] * radius[a]
            for i in range(points.shape[0]):
                distance = 0
                for j in range(dim):
                    distance += (points[i, j] - anchors[a, j]) ** 2
                if distance < limit:
                    row = sums.next_row()
                    row[0] = 1
                    for j in range(m):
                        row[j + 1] = columns[i, j]
                    sums.add(weights[i] * (1 - distance / limit))
            sums.flush()
    return moments


cdef inline double dot(
    const double* left, const double* right, Py_ssize_t m
) noexcept nogil:
    # Two running sums, so that one addition need not wait for the last.
    cdef Py_ssize_t j
    cdef double even = left[m - 1] * right[m - 1] if m % 2 else 0, odd = 0
    for j in range(0, m - 1, 2):
        even += left[j] * right[j]
        odd += left[j + 1] * right[j + 1]
    return even + odd


def combine(const double[:, ::1] columns, Py_ssize_t start, const double[::1] coef):
    """Return ``columns[:, start:start + len(coef)] @ coef``."""
    cdef Py_ssize_t i, m = coef.shape[0]
    require(0 <= start and start + m <= columns.shape[1])
    combination = np.empty(columns.shape[0])
    cdef double[::1] out = combination
    with nogil:
        for i in range(columns.shape[0]):
            out[i] = dot(&columns[i, start], &coef[0], m) if m else 0
    return combination


def combine_parts(
    const double[:, ::1] columns, const double[::1] theta, const double[::1] beta
):
    """Return ``x @ theta`` and ``z @ beta``, in one pass over the columns ``[x, z]``."""
    cdef Py_ssize_t i, p = theta.shape[0], q = beta.shape[0]
    require(p > 0 and p + q == columns.shape[1])
    parts = np.empty(columns.shape[0]), np.empty(columns.shape[0])
    cdef double[::1] index = parts[0], linear = parts[1]
    with nogil:
        for i in range(columns.shape[0]):
            index[i] = dot(&columns[i, 0], &theta[0], p)
            linear[i] = dot(&columns[i, p], &beta[0], q) if q else 0
    return parts


def column_sums(const double[:, ::1] columns, const double[::1] weights):
    """Return ``weights @ columns``."""
    cdef Py_ssize_t i, j
    require(columns.shape[0] == weights.shape[0])
    sums = np.zeros(columns.shape[1])
    cdef double[::1] out = sums
    with nogil:
        for i in range(columns.shape[0]):
            for j in range(columns.shape[1]):
                out[j] += weights[i] * columns[i, j]
    return sums


def below_corners(const double[:, ::1] points, const double[:, ::1] corners):
    """Return 1 where a point (row) is nowhere above a corner (column), else 0."""
    cdef Py_ssize_t i, c, j, dim = points.shape[1]
    require(corners.shape[1] == dim)
    indicators = np.empty((points.shape[0], corners.shape[0]))
    cdef double[:, ::1] out = indicators
    cdef const double[:, ::1] across = np.ascontiguousarray(np.asarray(corners).T)
    cdef double value
    with nogil:
        for i in range(points.shape[0]):
            for c in range(corners.shape[0]):
                out[i, c] = 1
            for j in range(dim):
                value = points[i, j]
                for c in range(corners.shape[0]):
                    out[i, c] = out[i, c] if value <= across[j, c] else 0
    return indicators
