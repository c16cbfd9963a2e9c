"""The loops over rows and knots, compiled, and run without the GIL.

`_passes` shares those over the rows among threads. A function that returns a row for
each row writes to ``out``, if that is given.

Each function checks the shapes that it is given. Positions (``slot``, ``first``,
``starts``, ``levels``) are trusted, and must come from `lay_knots`, `kernel_windows` and
a checked design.
"""

import numpy as np

cimport cython
from libc.math cimport exp, fabs, isfinite, log, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

# A promise that arrays do not overlap, without which short loops are not vectorised.
cdef extern from *:
    """
    typedef double *__restrict unaliased;
    """
    ctypedef double* unaliased


cdef int require(bint holds) except -1:
    if not holds:
        raise ValueError("The shapes of the arrays do not match.")
    return 0


include "_cython/binning.pxi"
include "_cython/windows.pxi"
include "_cython/levels.pxi"
include "_cython/blocks.pxi"
include "_cython/products.pxi"
include "_cython/families.pxi"
include "_cython/jacobian.pxi"
include "_cython/splines.pxi"
include "_cython/risk_sets.pxi"
