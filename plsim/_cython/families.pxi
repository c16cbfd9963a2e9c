# The logit, whose working values and deviance take one exponential for each row. The
# linear predictor is held between ``low`` and ``high``.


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
    cdef double safe, odds, success, failure, gap
    out = (np.empty(n), np.empty(n)) if out is None else out
    cdef double[::1] residual = out[0], working = out[1]
    require(n == predictor.shape[0] == weights.shape[0])
    require(n == residual.shape[0] == working.shape[0])
    with nogil:
        for i in range(n):
            safe = min(max(predictor[i], low), high)
            odds = exp(safe)
            failure = 1 / (1 + odds)
            success = odds * failure
            gap = y[i] * failure - (1 - y[i]) * success
            # An outcome that is predicted perfectly would push outwards for ever.
            if (safe == low and gap < 0) or (safe == high and gap > 0):
                gap = 0
            residual[i] = gap / (success * failure)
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
    with nogil:
        for i in range(n):
            safe = min(max(predictor[i], low), high)
            own = log(1 + exp(-fabs(safe))) + (max(safe, 0.0) - y[i] * safe)
            if y[i] * (1 - y[i]) > 0:
                own += y[i] * log(y[i]) + (1 - y[i]) * log(1 - y[i])
            total += weights[i] * own
    return 2 * total
