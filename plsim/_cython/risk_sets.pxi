# Sums over risk sets. The times of events are numbered in order, stratum after stratum,
# and ``opens`` marks each stratum's first. Row i is at risk at the times after
# before[i], up to and with last[i]. Either is -1 if its stratum has no such time.


def risk_sums(
    const Py_ssize_t[::1] before,
    const Py_ssize_t[::1] last,
    const unsigned char[::1] opens,
    const double[::1] weights,
    const double[:, ::1] columns,
):
    """Return the weighted sums of the columns over the rows at risk at each time."""
    cdef Py_ssize_t i, k, m = columns.shape[1]
    require(before.shape[0] == last.shape[0] == weights.shape[0] == columns.shape[0])
    sums = np.zeros((opens.shape[0], m))
    cdef double[:, ::1] out = sums
    with nogil:
        for i in range(columns.shape[0] if m else 0):
            if last[i] > before[i]:
                add_scaled(&out[last[i], 0], &columns[i, 0], m, weights[i])
                if before[i] >= 0:
                    add_scaled(&out[before[i], 0], &columns[i, 0], m, -weights[i])
        for k in range(opens.shape[0] - 1 if m else 0, 0, -1):
            if not opens[k]:
                add_scaled(&out[k - 1, 0], &out[k, 0], m, 1)
    return sums


def while_at_risk(
    const Py_ssize_t[::1] before,
    const Py_ssize_t[::1] last,
    const unsigned char[::1] opens,
    const double[::1] weights,
    const double[:, ::1] table,
):
    """Return each row's weight times the sum of a table over its times at risk."""
    cdef Py_ssize_t i, k, m = table.shape[1]
    require(before.shape[0] == last.shape[0] == weights.shape[0])
    require(opens.shape[0] == table.shape[0])
    sums = np.zeros((weights.shape[0], m))
    cdef double[:, ::1] out = sums, so_far = np.array(table)
    with nogil:
        for k in range(1, opens.shape[0] if m else 0):
            if not opens[k]:
                add_scaled(&so_far[k, 0], &so_far[k - 1, 0], m, 1)
        for i in range(weights.shape[0] if m else 0):
            if last[i] > before[i]:
                add_scaled(&out[i, 0], &so_far[last[i], 0], m, weights[i])
                if before[i] >= 0:
                    add_scaled(&out[i, 0], &so_far[before[i], 0], m, -weights[i])
    return sums


def earlier_weights(
    const Py_ssize_t[::1] ranks, const double[::1] weights, Py_ssize_t n_ranks
):
    """Sum the weights of the earlier rows of a lower rank, and those of the same rank.

    Fenwick's tree holds the running sums, so each row takes logarithmic time.
    """
    cdef Py_ssize_t i, k
    require(ranks.shape[0] == weights.shape[0])
    sums = np.zeros((ranks.shape[0], 2))
    cdef double[:, ::1] out = sums
    cdef double[::1] tree = np.zeros(n_ranks + 1), own = np.zeros(n_ranks)
    with nogil:
        for i in range(ranks.shape[0]):
            k = ranks[i]
            out[i, 1] = own[k]
            own[k] += weights[i]
            while k > 0:
                out[i, 0] += tree[k]
                k &= k - 1
            k = ranks[i] + 1
            while k <= n_ranks:
                tree[k] += weights[i]
                k += k & -k
    return sums
