"""The loops over rows and knots, compiled, and run without the GIL.

`_passes` shares those over the rows among threads. A function that returns a row for
each row writes to ``out``, if that is given.

Each function checks the shapes that it is given. Positions (``slot``, ``first``,
``starts``, ``levels``) are trusted, and must come from `lay_knots`, `kernel_windows` and
a checked design.
"""

import numpy as np

cimport cython
from libc.math cimport copysign, exp, fabs, isfinite, log, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

# A promise that arrays do not overlap, without which short loops are not vectorised.
cdef extern from *:
    """
    typedef double *__restrict unaliased;
    """
    ctypedef double* unaliased

# A loop over a row's few columns is far quicker if the compiler knows their number. So
# ``unrolled(loop, m, ...)`` calls a copy of the inline ``loop(m, ...)`` that was compiled
# for that ``m``, or else the general one.
cdef extern from * nogil:
    """
    #ifdef __GNUC__
    #undef CYTHON_INLINE
    #define CYTHON_INLINE __inline__ __attribute__((always_inline))
    #define COPY(loop, m, ...) case m: loop(m, __VA_ARGS__); break;
    #define COPIES(loop, m, ...) COPY(loop, m + 1, __VA_ARGS__) \
        COPY(loop, m + 2, __VA_ARGS__) COPY(loop, m + 3, __VA_ARGS__)
    #define unrolled(loop, m, ...) switch (m) { \
        COPIES(loop, 0, __VA_ARGS__) COPIES(loop, 3, __VA_ARGS__) \
        COPIES(loop, 6, __VA_ARGS__) COPIES(loop, 9, __VA_ARGS__) \
        default: loop(m, __VA_ARGS__); }
    #else
    #define unrolled(loop, m, ...) loop(m, __VA_ARGS__)
    #endif
    """
    void unrolled(...)

cdef enum:
    BATCH = 64  # rows that are taken through one step after another, within the cache

cdef double ONES[BATCH]
cdef int row_of_batch
for row_of_batch in range(BATCH):
    ONES[row_of_batch] = 1


cdef int require(bint holds) except -1:
    if not holds:
        raise ValueError("The shapes of the arrays do not match.")
    return 0


include "_cython/binning.pxi"
include "_cython/widths.pxi"
include "_cython/windows.pxi"
include "_cython/levels.pxi"
include "_cython/blocks.pxi"
include "_cython/products.pxi"
include "_cython/steps.pxi"
include "_cython/families.pxi"
include "_cython/jacobian.pxi"
include "_cython/splines.pxi"
include "_cython/risk_sets.pxi"
