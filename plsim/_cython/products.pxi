# Sums of products over the rows. Rows are gathered into blocks that stay in the
# cache, and BLAS multiplies one block at a time.

cdef enum:
    BLOCK = 256


@cython.final
cdef class Accumulator:
    """A weighted sum of outer products, fed one row at a time.

    Rows are scaled by the roots of their weights, so that BLAS can use the symmetry.
    Those with negative weights have a block of their own.
    """

    cdef double[:, :, ::1] blocks
    cdef double* total
    cdef int width
    cdef int[2] held

    def __cinit__(self, int width):
        self.width, self.blocks = width, np.empty((2, BLOCK, width))

    cdef inline double* next_row(self, double weight) noexcept nogil:
        """Return the place for a row times ``sqrt(fabs(weight))``."""
        cdef bint negative = weight < 0
        if self.held[negative] == BLOCK:
            self.flush(negative)
        self.held[negative] += 1
        return &self.blocks[negative, self.held[negative] - 1, 0]

    cdef void flush(self, bint negative) noexcept nogil:
        cdef double one = 1, sign = -1 if negative else 1
        if self.held[negative]:
            dsyrk(
                "L", "N", &self.width, &self.held[negative], &sign,
                &self.blocks[negative, 0, 0], &self.width, &one, self.total,
                &self.width,
            )
        self.held[negative] = 0

    cdef void finish(self) noexcept nogil:
        cdef Py_ssize_t i, j
        self.flush(False)
        self.flush(True)
        for i in range(self.width):
            for j in range(i):
                self.total[i * self.width + j] = self.total[j * self.width + i]


def gram(const double[:, :] columns, const double[::1] weights):
    """Return ``columns.T @ diag(weights) @ columns``."""
    cdef Py_ssize_t i, j, m = columns.shape[1]
    cdef double* row
    cdef double root
    require(columns.shape[0] == weights.shape[0])
    total = np.zeros((m, m))
    if m == 0:
        return total
    cdef double[:, ::1] out = total
    cdef Accumulator sums = Accumulator(m)
    sums.total = &out[0, 0]
    with nogil:
        for i in range(columns.shape[0]):
            row, root = sums.next_row(weights[i]), sqrt(fabs(weights[i]))
            for j in range(m):
                row[j] = root * columns[i, j]
        sums.finish()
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
    cdef double root, clipped
    require(columns.shape[0] == weights.shape[0])
    require(m == low.shape[0] == high.shape[0] == origin.shape[0])
    total = np.zeros((m + 1, m + 1))
    cdef double[:, ::1] out = total
    cdef double[::1] scale = 1 / np.subtract(high, low)
    cdef Accumulator sums = Accumulator(m + 1)
    sums.total = &out[0, 0]
    with nogil:
        for i in range(columns.shape[0]):
            row, root = sums.next_row(weights[i]), sqrt(fabs(weights[i]))
            row[0] = root
            for j in range(m):
                clipped = min(max(columns[i, j], low[j]), high[j])
                row[j + 1] = root * ((clipped - origin[j]) * scale[j])
        sums.finish()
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
    cdef double distance, limit, weight, root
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
                    weight = weights[i] * (1 - distance / limit)
                    row, root = sums.next_row(weight), sqrt(fabs(weight))
                    row[0] = root
                    for j in range(m):
                        row[j + 1] = root * columns[i, j]
            sums.finish()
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
