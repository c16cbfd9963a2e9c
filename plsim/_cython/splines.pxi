# The rows of the Jacobian J of a predictor made of cubic splines.
#
# A spline is held as its height and second derivative at each knot, side by side, so a
# row meets four neighbouring values of each curve. The columns of J are: theta, beta, a
# constant, a place for the residual, and then those values. `SplineRows` in
# _splines/rows.py describes the arguments.

cdef enum:
    FIRST, WIDTH, IS_INDEX, MODIFIER, STRIDE, N_GROUPS, KNOT, N_KNOTS, START, N_FACTS
    SEARCHES = 32  # rows whose searches among the knots overlap in the processor


cdef inline void cubic_weights(
    const double* knots, Py_ssize_t j, double u, int order, double* out
) noexcept nogil:
    """Write the weights of a derivative in piece j. Beyond its ends it is straight."""
    cdef double h = knots[j + 1] - knots[j], inverse = 1 / h
    cdef double t = (u - knots[j]) * inverse, b = min(max(t, 0.0), 1.0), a = 1 - b
    cdef double left = (1 - 3 * a * a) * h * (1.0 / 6), right = (3 * b * b - 1) * h * (1.0 / 6)
    if order == 0:
        out[0], out[2] = 1 - t, t
        out[1] = ((a * a - 1) * a * h * (1.0 / 6) + (t - b) * left) * h
        out[3] = ((b * b - 1) * b * h * (1.0 / 6) + (t - b) * right) * h
    elif order == 1:
        out[0], out[1], out[2], out[3] = -inverse, left, inverse, right
    else:
        out[0], out[1], out[2], out[3] = 0, a * (t == b), 0, b * (t == b)


@cython.final
cdef class SplineRow:
    """One row of J: its nonzero entries before the curves, and four for each curve."""

    cdef const double[:, ::1] columns
    cdef const Py_ssize_t[::1] groups
    cdef const Py_ssize_t[:, ::1] facts
    cdef const double[::1] direction, knots, values
    cdef double[::1] dense, batch_cubic, batch_slopes
    cdef Py_ssize_t[::1] places, batch_starts
    cdef const double* cubic
    cdef const Py_ssize_t* starts
    cdef Py_ssize_t n, size, n_index, n_dense, n_curves, count
    cdef int order

    def __init__(self, columns, groups, curves):
        self.columns, self.groups = columns, groups
        self.facts, self.direction, self.knots, self.values = curves[:4]
        self.n_index, self.n_dense, self.order = curves[4:]
        self.n, self.size = self.columns.shape[0], self.values.shape[0]
        self.n_curves = self.facts.shape[0]
        cdef Py_ssize_t c, m = self.columns.shape[1], start = self.n_dense + 2
        cdef const Py_ssize_t* fact
        require(self.facts.shape[1] == N_FACTS and self.direction.shape[0] == m)
        require(0 <= self.n_index <= self.n_dense <= m)
        for c in range(self.n_curves):
            fact = &self.facts[c, 0]
            require(0 <= fact[FIRST] and fact[MODIFIER] < m and fact[START] == start)
            require(fact[FIRST] + fact[WIDTH] <= (self.n_index if fact[IS_INDEX] else m))
            require(fact[KNOT] >= 0 and fact[N_KNOTS] >= 2 and fact[STRIDE] > 0)
            require(fact[KNOT] + fact[N_KNOTS] <= self.knots.shape[0])
            require(fact[N_GROUPS] == 1 or (groups is not None and len(groups) == self.n))
            start += 2 * fact[N_KNOTS] * fact[N_GROUPS]
        require(start == self.size)
        self.dense, self.places = np.empty(2 * m + 2), np.empty(2 * m + 2, np.intp)
        self.batch_cubic = np.empty(4 * SEARCHES * self.n_curves + 1)
        self.batch_slopes = np.empty(SEARCHES * self.n_curves + 1)
        self.batch_starts = np.empty(SEARCHES * self.n_curves + 1, np.intp)

    cdef void locate(self, Py_ssize_t c, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """Find one curve's entries in a batch of rows."""
        cdef const Py_ssize_t* fact = &self.facts[c, 0]
        cdef const double* knots = &self.knots[fact[KNOT]]
        cdef const double* direction = &self.direction[fact[FIRST]]
        cdef double[SEARCHES] u
        cdef Py_ssize_t[SEARCHES] low
        cdef double[4] rise
        cdef double* own
        cdef double factor = 1
        cdef Py_ssize_t r, j, at, start, half, span = fact[N_KNOTS] - 1
        for r in range(count):
            u[r] = dot(&self.columns[first + r, fact[FIRST]], direction, fact[WIDTH])
            low[r] = 0
        while span > 1:
            half = span >> 1
            span -= half
            for r in range(count):
                low[r] += half & -<Py_ssize_t>(knots[low[r] + half] <= u[r])
        for r in range(count):
            at, start = r * self.n_curves + c, fact[START] + 2 * low[r]
            if fact[N_GROUPS] > 1:
                j = <size_t>self.groups[first + r] // fact[STRIDE] % <size_t>fact[N_GROUPS]
                start += 2 * fact[N_KNOTS] * j
            self.batch_starts[at], own = start, &self.batch_cubic[4 * at]
            cubic_weights(knots, low[r], u[r], self.order, own)
            if fact[MODIFIER] >= 0:
                factor = self.columns[first + r, fact[MODIFIER]]
                for j in range(4):
                    own[j] *= factor
            if fact[IS_INDEX]:
                cubic_weights(knots, low[r], u[r], 1, rise)
                self.batch_slopes[at] = factor * dot(rise, &self.values[start], 4)

    cdef inline void append(self, Py_ssize_t place, double value) noexcept nogil:
        self.places[self.count], self.dense[self.count] = place, value
        self.count += value != 0

    cdef inline void fill(self, Py_ssize_t i) noexcept nogil:
        """Move to row i. The rows must be taken in order."""
        cdef const double* x = &self.columns[i, 0]
        cdef const Py_ssize_t* fact
        cdef Py_ssize_t c, j, at = i % SEARCHES * self.n_curves
        for c in range(0 if at else self.n_curves):
            self.locate(c, i, min(<Py_ssize_t>SEARCHES, self.n - i))
        self.cubic, self.starts = &self.batch_cubic[4 * at], &self.batch_starts[at]
        self.count = 0
        for c in range(self.n_curves):
            fact = &self.facts[c, 0]
            for j in range(fact[FIRST], fact[FIRST] + fact[WIDTH] * fact[IS_INDEX]):
                self.append(j, self.batch_slopes[at + c] * x[j])
        for j in range(self.n_index, self.n_dense):
            self.append(j, x[j])
        self.append(self.n_dense, 1)

    cdef inline void add_curves(
        self, unaliased out, Py_ssize_t first, double factor
    ) noexcept nogil:
        """Add a multiple of the entries of the curves from ``first`` on to a row."""
        cdef Py_ssize_t c
        for c in range(first, self.n_curves):
            add_scaled(out + self.starts[c], self.cubic + 4 * c, 4, factor)

    cdef inline double dot_curves(
        self, const double* line, Py_ssize_t first
    ) noexcept nogil:
        cdef Py_ssize_t c
        cdef double total = 0
        for c in range(first, self.n_curves):
            total += dot(line + self.starts[c], self.cubic + 4 * c, 4)
        return total

    cdef inline void add_to(self, double* out, double factor) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(self.count):
            out[self.places[a]] += factor * self.dense[a]
        self.add_curves(out, 0, factor)


def spline_gram(
    columns, groups, const double[::1] weights, const double[::1] residual, curves
):
    """Return ``J' W J``, with the residual in its place, on and above the diagonal."""
    cdef SplineRow row = SplineRow(columns, groups, curves)
    cdef Py_ssize_t i, a, b
    cdef double factor
    cdef double* line
    require(row.n == weights.shape[0] == residual.shape[0])
    total = np.zeros((row.size, row.size))
    cdef double[:, ::1] out = total
    with nogil:
        for i in range(row.n):
            row.fill(i)
            row.append(row.n_dense + 1, residual[i])
            for a in range(row.count):
                line, factor = &out[row.places[a], 0], weights[i] * row.dense[a]
                for b in range(a, row.count):
                    line[row.places[b]] += factor * row.dense[b]
                row.add_curves(line, 0, factor)
            for a in range(row.n_curves):
                for b in range(4):
                    line = &out[row.starts[a] + b, 0]
                    row.add_curves(line, a, weights[i] * row.cubic[4 * a + b])
    return total


def spline_times(columns, groups, const double[:, ::1] matrix, curves, out=None):
    """Return ``J @ matrix``."""
    cdef SplineRow row = SplineRow(columns, groups, curves)
    cdef Py_ssize_t i, a, j, m = matrix.shape[1]
    cdef const double* four
    cdef const double* w
    cdef unaliased line
    out = np.empty((row.n, m)) if out is None else out
    cdef double[:, ::1] product = out
    require(matrix.shape[0] == row.size)
    require(product.shape[0] == row.n and product.shape[1] == m)
    with nogil:
        for i in range(row.n if m else 0):
            row.fill(i)
            line = &product[i, 0]
            for j in range(m):
                line[j] = 0
            for a in range(row.count):
                add_scaled(line, &matrix[row.places[a], 0], m, row.dense[a])
            for a in range(row.n_curves):
                four, w = &matrix[row.starts[a], 0], row.cubic + 4 * a
                for j in range(m):
                    line[j] += (w[0] * four[j] + w[1] * four[m + j]) + (
                        w[2] * four[2 * m + j] + w[3] * four[3 * m + j]
                    )
    return out


def spline_forms(columns, groups, const double[:, ::1] matrix, curves, out=None):
    """Return the diagonal of ``J @ matrix @ J.T``, for a symmetric matrix."""
    cdef SplineRow row = SplineRow(columns, groups, curves)
    cdef Py_ssize_t i, a, b, c
    cdef const double* line
    cdef double total, own
    out = np.empty(row.n) if out is None else out
    cdef double[::1] forms = out
    require(row.size == matrix.shape[0] == matrix.shape[1] and forms.shape[0] == row.n)
    with nogil:
        for i in range(row.n):
            row.fill(i)
            total = 0
            for a in range(row.count):
                line = &matrix[row.places[a], 0]
                own = 2 * row.dot_curves(line, 0)
                for b in range(row.count):
                    own += line[row.places[b]] * row.dense[b]
                total += own * row.dense[a]
            for c in range(row.n_curves):
                for b in range(4):
                    line = &matrix[row.starts[c] + b, 0]
                    own = dot(line + row.starts[c], row.cubic + 4 * c, 4)
                    total += (own + 2 * row.dot_curves(line, c + 1)) * row.cubic[4 * c + b]
            forms[i] = total
    return out


def spline_sums(columns, groups, const double[:, ::1] others, curves):
    """Return ``others.T @ J``."""
    cdef SplineRow row = SplineRow(columns, groups, curves)
    cdef Py_ssize_t i, j
    require(others.shape[0] == row.n)
    sums = np.zeros((others.shape[1], row.size))
    cdef double[:, ::1] out = sums
    with nogil:
        for i in range(row.n):
            row.fill(i)
            for j in range(others.shape[1]):
                row.add_to(&out[j, 0], others[i, j])
    return sums


def spline_level_sums(
    columns,
    groups,
    const double[::1] weights,
    const double[::1] residual,
    const Py_ssize_t[:, ::1] levels,
    Py_ssize_t n_levels,
    curves,
):
    """Return each level's weighted sum of the rows of J, with the residual."""
    cdef SplineRow row = SplineRow(columns, groups, curves)
    cdef Py_ssize_t i, f
    require(row.n == weights.shape[0] == residual.shape[0] == levels.shape[0])
    sums = np.zeros((n_levels, row.size))
    cdef double[:, ::1] out = sums
    with nogil:
        for i in range(row.n):
            row.fill(i)
            row.append(row.n_dense + 1, residual[i])
            for f in range(levels.shape[1]):
                row.add_to(&out[levels[i, f], 0], weights[i])
    return sums
