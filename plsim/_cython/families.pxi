# The logit, whose working values and deviance take one exponential for each row. The
# linear predictor is held between ``low`` and ``high``. The exponentials and logarithms
# are NumPy's, which take several rows at once.


def logit_working(
    const double[::1] y,
    const double[::1] predictor,
    const double[::1] weights,
    double low,
    double high,
    out=None,
):
    """Return the working residuals and the working weights."""
    cdef Py_ssize_t i, n = y.shape[0]
    cdef double safe, odds, inverse, success, failure, gap
    out = (np.empty(n), np.empty(n)) if out is None else out
    cdef double[::1] residual = out[0], working = out[1]
    require(n == predictor.shape[0] == weights.shape[0])
    require(n == residual.shape[0] == working.shape[0])
    with nogil:
        for i in range(n):
            residual[i] = working[i] = min(max(predictor[i], low), high)
    np.exp(out[1], out[1])
    with nogil:
        for i in range(n):
            safe, odds = residual[i], working[i]
            inverse = 1 / (odds * (1 + odds))
            failure = odds * inverse
            success = odds * failure
            gap = (1 + odds) * (y[i] * (1 + odds) * inverse - (1 - y[i]))
            # An outcome that is predicted perfectly would push outwards for ever.
            residual[i] = 0 if safe == (low if gap < 0 else high) else gap
            working[i] = success * failure * weights[i]
    return out


def logit_deviance(
    const double[::1] y,
    const double[::1] predictor,
    const double[::1] weights,
    double low,
    double high,
):
    """Return the deviance."""
    cdef Py_ssize_t i, n = y.shape[0]
    cdef double safe, own, total = 0
    require(n == predictor.shape[0] == weights.shape[0])
    terms = np.empty(n)
    cdef double[::1] softened = terms
    with nogil:
        for i in range(n):
            softened[i] = -fabs(min(max(predictor[i], low), high))
    np.log(np.add(np.exp(terms, terms), 1.0, terms), terms)
    with nogil:
        for i in range(n):
            safe = min(max(predictor[i], low), high)
            own = softened[i] + ((safe + fabs(safe)) / 2 - y[i] * safe)
            if y[i] * (1 - y[i]) > 0:
                own += y[i] * log(y[i]) + (1 - y[i]) * log(1 - y[i])
            total += weights[i] * own
    return 2 * total
