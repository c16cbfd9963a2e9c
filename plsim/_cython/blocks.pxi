# Rows gathered into a block that stays in the cache, and multiplied together. A narrow
# block goes to tiles.h. A wide one goes to BLAS, unless it is mostly zeros, as dummies
# are: then only its other entries are multiplied.

cdef extern from "_cython/tiles.h" nogil:
    int WIDEST_TILED
    void tiled_gram(double*, const double*, int, int, double)
    void tiled_product(double*, const double*, const double*, int, int, int)


cdef inline bint signed_roots(
    const double* weights, Py_ssize_t n, double sign, unaliased roots
) noexcept nogil:
    """Write the roots of the weights of one sign, and zeros, if there are any such."""
    cdef Py_ssize_t i = 0
    while i < n and sign * weights[i] <= 0:
        i += 1
    if i == n:
        return False
    for i in range(n):
        roots[i] = sqrt(max(sign * weights[i], 0.0))
    return True


cdef inline int padded(int width) noexcept nogil:
    return max((width + 3) // 4 * 4, 4)


@cython.final
cdef class Block:
    """Room for some rows of ``m`` values, each padded with zeros to ``width``."""

    cdef double* rows
    cdef int* nonzero
    cdef int m, width, size, held

    def __cinit__(self, int m, int size=0):
        self.m, self.width = m, padded(m)
        self.size = size or (BATCH if self.width <= WIDEST_TILED else 4 * BATCH)
        self.rows = <double*>calloc(self.size * self.width, sizeof(double))
        self.nonzero = <int*>calloc(self.width, sizeof(int))
        if not (self.rows and self.nonzero):
            raise MemoryError

    def __dealloc__(self):
        free(self.rows)
        free(self.nonzero)

    cdef inline double* next_row(self) noexcept nogil:
        self.held += 1
        return self.rows + (self.held - 1) * self.width

    cdef int whole_tiles(self) noexcept nogil:
        """Add rows of zeros up to a multiple of eight, and return that."""
        cdef int count = (self.held + 7) // 8 * 8
        memset(
            self.rows + self.held * self.width, 0,
            (count - self.held) * self.width * sizeof(double),
        )
        return count

    cdef int find_nonzero(self, int i) noexcept nogil:
        """List the places of a row's nonzero values, and return their number."""
        cdef int j, count = 0
        for j in range(self.m):
            if self.rows[i * self.width + j] != 0:
                self.nonzero[count] = j
                count += 1
        return count

    cdef bint is_sparse(self) noexcept nogil:
        cdef int first = self.find_nonzero(0), last = self.find_nonzero(self.held - 1)
        return 4 * max(first, last) < self.m

    cdef void add_gram(self, double* total, double sign) noexcept nogil:
        """Add the rows' outer products to the upper triangle of a padded matrix."""
        cdef int i, a, b, count
        cdef double one = 1
        cdef double* row
        if self.width <= WIDEST_TILED:
            tiled_gram(total, self.rows, self.whole_tiles(), self.width, sign)
        elif self.held and self.is_sparse():
            for i in range(self.held):
                row, count = self.rows + i * self.width, self.find_nonzero(i)
                for a in range(count):
                    for b in range(a, count):
                        total[self.nonzero[a] * self.width + self.nonzero[b]] += (
                            sign * row[self.nonzero[a]] * row[self.nonzero[b]]
                        )
        elif self.held:
            dsyrk(
                "L", "N", &self.m, &self.held, &sign, self.rows, &self.width, &one,
                total, &self.width,
            )
        self.held = 0

    cdef double* make_room(self, int count, double* total, double sign) noexcept nogil:
        """Return the place for more rows, after an `add_gram` if the block is full."""
        if self.held + count > self.size:
            self.add_gram(total, sign)
        self.held += count
        return self.rows + (self.held - count) * self.width

    cdef void multiply(self, const double* matrix, Block out) noexcept nogil:
        """Write the rows times a `padded_matrix` to another block."""
        cdef int i, a, j
        cdef double one = 1, zero = 0
        if max(self.width, out.width) <= WIDEST_TILED:
            tiled_product(
                out.rows, self.rows, matrix, self.whole_tiles(), self.width, out.width
            )
        elif self.is_sparse():
            memset(out.rows, 0, self.held * out.width * sizeof(double))
            for i in range(self.held):
                for a in range(self.find_nonzero(i)):
                    j = self.nonzero[a]
                    add_scaled(
                        out.rows + i * out.width, matrix + j * out.width, out.m,
                        self.rows[i * self.width + j],
                    )
        else:
            dgemm(
                "N", "N", &out.m, &self.held, &self.m, &one, <double*>matrix,
                &out.width, self.rows, &self.width, &zero, out.rows, &out.width,
            )
        out.held, self.held = self.held, 0

    cdef inline void copy_to(self, double* out) noexcept nogil:
        cdef int i, j
        for i in range(self.held):
            for j in range(self.m):
                out[i * self.m + j] = self.rows[i * self.width + j]


cdef padded_matrix(const double[:, :] matrix):
    cdef Py_ssize_t i, j
    whole = np.zeros((padded(matrix.shape[0]), padded(matrix.shape[1])))
    cdef double[:, ::1] out = whole
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, j] = matrix[i, j]
    return whole


@cython.final
cdef class Accumulator:
    """A weighted sum of outer products, fed one row at a time.

    Rows are scaled by the roots of their weights, so that the symmetry can be used.
    Those with negative weights have a block of their own.
    """

    cdef Block positive, negative
    cdef double* total

    def __cinit__(self, int m):
        self.positive, self.negative = Block(m), Block(m)
        self.total = <double*>calloc(padded(m) * padded(m), sizeof(double))
        if not self.total:
            raise MemoryError

    def __dealloc__(self):
        free(self.total)

    cdef inline double* next_row(self, double weight) noexcept nogil:
        """Return the place for a row times ``sqrt(fabs(weight))``."""
        if weight < 0:
            if self.negative.held == self.negative.size:
                self.negative.add_gram(self.total, -1)
            return self.negative.next_row()
        if self.positive.held == self.positive.size:
            self.positive.add_gram(self.total, 1)
        return self.positive.next_row()

    cdef double* next_rows(self, int sign, int count) noexcept nogil:
        """Return the place for up to `BATCH` rows, whose weights have one sign."""
        if sign < 0:
            return self.negative.make_room(count, self.total, sign)
        return self.positive.make_room(count, self.total, sign)

    cdef void finish(self, double* out) noexcept nogil:
        """Write the sum, and start again from zero."""
        cdef Py_ssize_t i, j, m = self.positive.m, width = self.positive.width
        self.positive.add_gram(self.total, 1)
        self.negative.add_gram(self.total, -1)
        for i in range(m):
            for j in range(i, m):
                out[i * m + j] = out[j * m + i] = self.total[i * width + j]
        memset(self.total, 0, width * width * sizeof(double))
