# Sums and products over the rows.


cdef inline void scale_rows(
    Py_ssize_t m, const char* columns, Py_ssize_t down, Py_ssize_t across,
    const double* by, Py_ssize_t n, unaliased out,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef const double* value
    for i in range(n):
        for j in range(m):
            value = <const double*>(columns + i * down + j * across)
            out[i * padded(m) + j] = by[i] * value[0]


def gram(const double[:, :] columns, const double[::1] weights):
    """Return ``columns.T @ diag(weights) @ columns``."""
    cdef Py_ssize_t i, count, n = columns.shape[0], m = columns.shape[1]
    cdef int sign
    cdef double roots[BATCH]
    cdef double* rows
    require(n == weights.shape[0])
    total = np.zeros((m, m))
    if m == 0:
        return total
    cdef double[:, ::1] out = total
    cdef Accumulator sums = Accumulator(m)
    with nogil:
        for i from 0 <= i < n by BATCH:
            count = min(BATCH, n - i)
            for sign in range(-1, 2, 2):
                if signed_roots(&weights[i], count, sign, roots):
                    rows = sums.next_rows(sign, count)
                    unrolled(
                        scale_rows, m, <const char*>&columns[i, 0], columns.strides[0],
                        columns.strides[1], roots, count, rows,
                    )
        sums.finish(&out[0, 0])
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
    with nogil:
        for i in range(columns.shape[0]):
            row, root = sums.next_row(weights[i]), sqrt(fabs(weights[i]))
            row[0] = root
            for j in range(m):
                clipped = min(max(columns[i, j], low[j]), high[j])
                row[j + 1] = root * ((clipped - origin[j]) * scale[j])
        sums.finish(&out[0, 0])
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
            limit = radius[a] * radius[a]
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
            sums.finish(&out[a, 0, 0])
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


cdef inline void combine_rows(
    Py_ssize_t m,
    const double* columns,
    Py_ssize_t width,
    const double* coef,
    Py_ssize_t n,
    unaliased out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = dot(columns + i * width, coef, m)


cdef void combine_some(
    const double[:, ::1] columns, Py_ssize_t start, const double[::1] coef,
    double[::1] out, Py_ssize_t first, Py_ssize_t n,
) noexcept nogil:
    """Write `combine` for ``n`` rows, from the ``first`` on."""
    if coef.shape[0] and n:
        unrolled(
            combine_rows, coef.shape[0], &columns[first, start], columns.shape[1],
            &coef[0], n, &out[first],
        )
    else:
        out[first : first + n] = 0


def combine(
    const double[:, ::1] columns, Py_ssize_t start, const double[::1] coef, out=None
):
    """Return ``columns[:, start:start + len(coef)] @ coef``."""
    cdef Py_ssize_t n = columns.shape[0], m = coef.shape[0]
    out = np.empty(n) if out is None else out
    cdef double[::1] values = out
    require(0 <= start and start + m <= columns.shape[1] and values.shape[0] == n)
    with nogil:
        combine_some(columns, start, coef, values, 0, n)
    return out


def combine_parts(
    const double[:, ::1] columns,
    const double[::1] theta,
    const double[::1] beta,
    out=None,
):
    """Return ``x @ theta`` and ``z @ beta``, in one pass over the columns ``[x, z]``."""
    cdef Py_ssize_t i, n = columns.shape[0], p = theta.shape[0], q = beta.shape[0]
    out = (np.empty(n), np.empty(n)) if out is None else out
    cdef double[::1] index = out[0], linear = out[1]
    require(p > 0 and p + q == columns.shape[1])
    require(n == index.shape[0] == linear.shape[0])
    with nogil:
        for i from 0 <= i < n by BATCH:
            combine_some(columns, 0, theta, index, i, min(BATCH, n - i))
            combine_some(columns, p, beta, linear, i, min(BATCH, n - i))
    return out


def centred_product(
    const double[:, :] columns,
    const double[::1] centre,
    const double[:, :] matrix,
    out=None,
):
    """Return ``(columns - centre) @ matrix``."""
    cdef Py_ssize_t i, j, n = columns.shape[0], m = columns.shape[1], q = matrix.shape[1]
    cdef double* row
    out = np.empty((n, q)) if out is None else out
    cdef double[:, ::1] values = out
    require(m == centre.shape[0] == matrix.shape[0])
    require(values.shape[0] == n and values.shape[1] == q)
    cdef const double[:, ::1] factor = padded_matrix(matrix)
    cdef Block block = Block(m), product = Block(q)
    with nogil:
        for i in range(n if q else 0):
            row = block.next_row()
            for j in range(m):
                row[j] = columns[i, j] - centre[j]
            if block.held == min(block.size, product.size) or i == n - 1:
                block.multiply(&factor[0, 0], product)
                product.copy_to(&values[i + 1 - product.held, 0])
    return out


def row_squares(const double[:, ::1] columns, Py_ssize_t m, out=None):
    """Return each row's sum of the squares of its first ``m`` values."""
    cdef Py_ssize_t i, n = columns.shape[0]
    out = np.empty(n) if out is None else out
    cdef double[::1] values = out
    require(0 < m <= columns.shape[1] and values.shape[0] == n)
    with nogil:
        for i in range(n):
            values[i] = dot(&columns[i, 0], &columns[i, 0], m)
    return out


def sum_of_squares(const double[:] values, const double[:] weights):
    """Return the weighted sum of squares."""
    cdef Py_ssize_t i, n = values.shape[0]
    cdef double even = 0, odd = 0
    require(n == weights.shape[0])
    with nogil:
        for i in range(0, n - 1, 2):
            even += values[i] * values[i] * weights[i]
            odd += values[i + 1] * values[i + 1] * weights[i + 1]
        if n % 2:
            even += values[n - 1] * values[n - 1] * weights[n - 1]
    return even + odd


def weighted_total(const double[:] values, const double[:] weights):
    """Return the weighted sum of the values, and that of the weights."""
    cdef Py_ssize_t i
    cdef double total = 0, mass = 0
    require(values.shape[0] == weights.shape[0])
    with nogil:
        for i in range(values.shape[0]):
            total += weights[i] * values[i]
            mass += weights[i]
    return np.array([total, mass])


cdef inline void sum_rows(
    Py_ssize_t m, const double* columns, const double* weights, Py_ssize_t n, unaliased out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        add_scaled(out, columns + i * m, m, weights[i])


def column_sums(const double[:, ::1] columns, const double[::1] weights):
    """Return ``weights @ columns``."""
    cdef Py_ssize_t n = columns.shape[0], m = columns.shape[1]
    require(n == weights.shape[0])
    sums = np.zeros(m)
    cdef double[::1] out = sums
    if n and m:
        with nogil:
            unrolled(sum_rows, m, &columns[0, 0], &weights[0], n, &out[0])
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
