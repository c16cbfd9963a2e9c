# Kernel windows over the knots. A window is a run of knots, so the weights of all
# windows form a banded matrix: row a starts at knot first[a], and its entries are
# entries[starts[a]:starts[a + 1]].

cdef enum Shape:
    EPANECHNIKOV, BIWEIGHT, TRIWEIGHT, GAUSSIAN

# Beyond six standard deviations the Gaussian kernel is under 2e-8 of its peak.
cdef double GAUSSIAN_REACH = 6


cdef inline double kernel_weight(int shape, double distance) noexcept nogil:
    if shape == GAUSSIAN:
        return exp(-0.5 * distance * distance)
    cdef double base = max(1 - distance * distance, 0.0)
    if shape == EPANECHNIKOV:
        return base
    return base * base if shape == BIWEIGHT else base * base * base


cdef inline Py_ssize_t first_above(
    const double[::1] knots, Py_ssize_t low, Py_ssize_t high, double value
) noexcept nogil:
    cdef Py_ssize_t half, count = high - low
    while count > 1:  # a bisection without a branch to mispredict
        half = count // 2
        low += half * (knots[low + half - 1] <= value)
        count -= half
    return low + (count > 0 and knots[low] <= value)


def kernel_windows(
    const double[::1] knots,
    const Py_ssize_t[::1] bounds,
    const double[:, ::1] bandwidth,
    int shape,
):
    """Return ``first``, ``starts`` and ``entries`` of the window at every knot.

    ``bandwidth`` has a row for the half below each knot, and one for the half above.
    """
    cdef Py_ssize_t g, a, e, count, n = knots.shape[0]
    cdef double reach = GAUSSIAN_REACH if shape == GAUSSIAN else 1, below, above, x
    cdef double* own
    cdef const double* near
    require(bandwidth.shape[1] == n == bounds[bounds.shape[0] - 1])
    require(bandwidth.shape[0] == 2)
    firsts, offsets = np.empty(n, np.intp), np.zeros(n + 1, np.intp)
    cdef Py_ssize_t[::1] first = firsts, starts = offsets
    with nogil:
        for g in range(bounds.shape[0] - 1):
            for a in range(bounds[g], bounds[g + 1]):
                first[a] = first_above(
                    knots, bounds[g], a, knots[a] - reach * bandwidth[0, a]
                )
                starts[a + 1] = starts[a] - first[a] + first_above(
                    knots, a + 1, bounds[g + 1], knots[a] + reach * bandwidth[1, a]
                )
    weights = np.empty(starts[n])
    cdef double[::1] entries = weights
    with nogil:
        for a in range(n):
            below, above = 1 / bandwidth[0, a], 1 / bandwidth[1, a]
            own, count = &entries[starts[a]], starts[a + 1] - starts[a]
            near, x = &knots[first[a]], knots[a]
            for e in range(count):
                own[e] = (near[e] - x) * (below if near[e] < x else above)
            if shape == EPANECHNIKOV:  # a constant here lets the loop be vectorised
                for e in range(count):
                    own[e] = kernel_weight(EPANECHNIKOV, own[e])
            else:
                for e in range(count):
                    own[e] = kernel_weight(shape, own[e])
    return firsts, offsets, weights


def local_linear_weights(
    const double[::1] knots,
    const double[::1] mass,
    const double[::1] overlap,
    const Py_ssize_t[::1] first,
    const Py_ssize_t[::1] starts,
    const double[::1] entries,
):
    """Return the entries that turn binned sums into each window's value and slope.

    The line is fitted to the rows' exact positions, which the overlaps recover, so a
    straight line is reproduced whatever the spacing of the knots.
    """
    cdef Py_ssize_t a, e, k, n = knots.shape[0]
    cdef double total, knot_mean, row_mean, spread, covariance, gap, tilt
    require(n == mass.shape[0] == overlap.shape[0] == first.shape[0])
    require(starts.shape[0] == n + 1 and starts[n] == entries.shape[0])
    values, slopes = np.empty(entries.shape[0]), np.empty(entries.shape[0])
    cdef double[::1] value = values, slope = slopes
    cdef double[::1] moment = np.zeros(n)  # of the rows about their knot
    with nogil:
        for k in range(n - 1):
            gap = overlap[k] * (knots[k + 1] - knots[k])
            moment[k] += gap
            moment[k + 1] -= gap
        for a in range(n):
            total = knot_mean = row_mean = spread = covariance = 0
            for e in range(starts[a], starts[a + 1]):
                k = first[a] + e - starts[a]
                total += entries[e] * mass[k]
                knot_mean += entries[e] * mass[k] * (knots[k] - knots[a])
                row_mean += entries[e] * moment[k]
            total = 1 / total if total > 0 else 0
            knot_mean, row_mean = knot_mean * total, (knot_mean + row_mean) * total
            for e in range(starts[a], starts[a + 1]):
                k = first[a] + e - starts[a]
                gap = knots[k] - knots[a]
                slope[e] = tilt = entries[e] * (gap - knot_mean)
                spread += tilt * mass[k] * (gap - knot_mean)
                covariance += tilt * (moment[k] + mass[k] * (gap - row_mean))
            # All the weight on one point leaves no slope: fit a constant there.
            spread = 1e-9 * spread + 1e-20 * knot_mean * knot_mean / max(total, 1e-300)
            tilt = 1 / covariance if covariance > spread else 0
            if not isfinite(tilt):
                tilt = 0
            for e in range(starts[a], starts[a + 1]):
                slope[e] *= tilt
                value[e] = entries[e] * total - row_mean * slope[e]
    return values, slopes


cdef inline void band_rows(
    Py_ssize_t m,
    const Py_ssize_t* first,
    const Py_ssize_t* starts,
    const double* entries,
    const double* table,
    Py_ssize_t n,
    bint transpose,
    unaliased out,
) noexcept nogil:
    cdef Py_ssize_t a, count, e
    cdef const double* own
    for a in range(n):
        own, count = entries + starts[a], starts[a + 1] - starts[a]
        if transpose:
            for e in range(count):
                add_scaled(out + (first[a] + e) * m, table + a * m, m, own[e])
        elif m == 1:
            out[a] = dot(own, table + first[a], count)
        else:
            sum_rows(m, table + first[a] * m, own, count, out + a * m)


def band_product(
    const Py_ssize_t[::1] first,
    const Py_ssize_t[::1] starts,
    const double[::1] entries,
    const double[:, ::1] table,
    bint transpose,
):
    """Multiply a table of knots by the banded matrix, or by its transpose."""
    cdef Py_ssize_t n = first.shape[0], m = table.shape[1]
    require(table.shape[0] == n == starts.shape[0] - 1)
    require(starts[n] == entries.shape[0])
    product = np.zeros((n, m))
    cdef double[:, ::1] out = product
    if m and entries.shape[0]:
        with nogil:
            unrolled(
                band_rows, m, &first[0], &starts[0], &entries[0], &table[0, 0], n,
                transpose, &out[0, 0],
            )
    return product


def band_diagonals(
    const Py_ssize_t[::1] first, const Py_ssize_t[::1] starts, const double[::1] entries
):
    """Return the banded matrix's diagonal, and the sum of the two beside it.

    Entry ``k`` of the second is ``band[k, k + 1] + band[k + 1, k]``.
    """
    cdef Py_ssize_t a, e, n = first.shape[0]
    require(starts.shape[0] == n + 1 and starts[n] == entries.shape[0])
    mains, besides = np.empty(n), np.zeros(n)
    cdef double[::1] main = mains, beside = besides
    with nogil:
        for a in range(n):
            e = starts[a] + a - first[a]
            main[a] = entries[e]
            if e + 1 < starts[a + 1]:
                beside[a] += entries[e + 1]
            if e > starts[a]:
                beside[a - 1] += entries[e - 1]
    return mains, besides


def band_trace(
    const Py_ssize_t[::1] first,
    const Py_ssize_t[::1] starts,
    const double[::1] entries,
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[:, ::1] matrix,
):
    """Return the trace of the banded matrix times a symmetric one, once it is binned.

    The symmetric ``matrix`` is over rows whose slots never fall.
    """
    cdef Py_ssize_t a, i, j, e, k, low, high, n = slot.shape[0]
    cdef double own, left, right, total = 0
    require(n == share.shape[0] == matrix.shape[0] == matrix.shape[1])
    require(starts.shape[0] == first.shape[0] + 1)
    require(starts[first.shape[0]] == entries.shape[0])
    cdef const Py_ssize_t[::1] begins = np.searchsorted(slot, np.arange(len(first) + 1))
    with nogil:
        for i in range(n):
            for a in range(slot[i], slot[i] + 2):
                own = share[i] if a > slot[i] else 1 - share[i]
                low, high = first[a], first[a] + starts[a + 1] - starts[a]
                for k in range(max(low - 1, 0), high):
                    left = right = 0
                    for j in range(begins[k], begins[k + 1]):
                        left += matrix[i, j]
                        right += matrix[i, j] * share[j]
                    e = starts[a] + k - low
                    if k >= low:
                        total += own * entries[e] * (left - right)
                    if k + 1 < high:
                        total += own * entries[e + 1] * right
    return total


def smooth_terms(
    const Py_ssize_t[::1] first,
    const Py_ssize_t[::1] starts,
    const double[::1] entries,
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[::1] response,
    const double[:, ::1] weights,
):
    """Return the residual sum of squares of a smooth, and its largest trace.

    The band turns sums with the first row of ``weights`` into heights. Each row of
    ``weights`` gives a trace: the sum of its products with the leverage of unit weight.
    """
    cdef Py_ssize_t a, at, e, i, j, k, n = slot.shape[0], n_knots = first.shape[0]
    cdef double right, left, own, across, rss = 0, largest = 0
    require(n == share.shape[0] == response.shape[0] == weights.shape[1])
    require(starts.shape[0] == n_knots + 1 and starts[n_knots] == entries.shape[0])
    require(weights.shape[0] > 0)
    cdef double[::1] room = np.zeros(2 * n_knots + weights.shape[0])
    cdef double* sums = &room[0]
    cdef double* heights = sums + n_knots
    cdef double* traces = heights + n_knots
    with nogil:
        for i in range(n):
            at = slot[i]
            split_row(sums + at, sums + at + 1, &response[i], 1, weights[0, i], share[i])
        for a in range(n_knots):
            heights[a] = dot(&entries[starts[a]], sums + first[a], starts[a + 1] - starts[a])
        for i in range(n):
            k, right, left = slot[i], share[i], 1 - share[i]
            rss += weights[0, i] * (response[i] - between(heights, k, right)) ** 2
            e, a = starts[k] + k - first[k], starts[k + 1] + k + 1 - first[k + 1]
            across = entries[e + 1] if e + 1 < starts[k + 1] else 0
            across += entries[a - 1] if a > starts[k + 1] else 0
            own = left * (left * entries[e] + right * across) + right * right * entries[a]
            for j in range(weights.shape[0]):
                traces[j] += weights[j, i] * own
        largest = traces[0]
        for j in range(1, weights.shape[0]):
            largest = max(largest, traces[j])
    return rss, largest
