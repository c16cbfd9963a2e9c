# The small matrices of a Gauss-Newton step, on which NumPy's time is all overhead.

from scipy.linalg.cython_lapack cimport dgesv


def solve_ridged(const double[:, :] gram, right, double share=1e-12):
    """Solve ``ridged(gram, share) @ x = right``, for a vector or a matrix."""
    cdef int i, j, failed = 0, m = gram.shape[0]
    cdef double own
    solution = np.array(right, float, order="F")
    require(m == gram.shape[1] == len(solution))
    if not solution.size:
        return solution
    cdef double[::1] values = solution.ravel("F")
    cdef int q = values.shape[0] // m
    cdef Block block = Block(m, m)
    cdef double* matrix = block.rows  # by columns, as LAPACK takes it
    with nogil:
        for j in range(m):
            for i in range(m):
                matrix[j * m + i] = gram[i, j]
            own = fabs(gram[j, j])
            matrix[j * m + j] += share * own if own > 1e-290 else 1
        dgesv(&m, &q, matrix, &m, block.nonzero, &values[0], &m, &failed)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def tangents(const double[:] theta, parts, Py_ssize_t n_linear):
    """Return an orthonormal basis of the changes that keep the length of each part.

    The slices ``parts`` cover ``theta`` in order, and each has length one. A reflection
    takes its first axis to the part, and so the other axes across it.
    """
    cdef Py_ssize_t i, j, first, stop, done = 0, m = theta.shape[0] + n_linear
    cdef double pivot, mirror
    basis = np.zeros((m, m - len(parts)))
    cdef double[:, ::1] out = basis
    stop = 0
    for part in parts:
        require(part.start == stop < part.stop <= theta.shape[0])
        first, stop, done = stop, part.stop, done + 1
        pivot = theta[first] + copysign(1.0, theta[first])
        for j in range(first + 1, stop):
            out[j, j - done] = 1
            for i in range(first, stop):
                mirror = pivot if i == first else theta[i]
                out[i, j - done] -= mirror * (theta[j] / fabs(pivot))
    require(stop == theta.shape[0])
    for j in range(stop, m):
        out[j, j - done] = 1
    return basis
