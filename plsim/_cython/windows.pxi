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
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if knots[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


cdef double width_to_hold(
    const double* knots,
    const double* mass,
    Py_ssize_t k,
    Py_ssize_t low,
    Py_ssize_t high,
    bint with_own,
    double needed,
) noexcept nogil:
    """Return the width at knot ``k`` that gives weight to the nearest ``needed`` mass.

    Only the knots from ``low`` to ``high`` count, and what they lack is taken to lie at
    the furthest. The width moves continuously with the data, being made of two means:
    the distances of the second and of the last fifth of that mass. Its margin follows
    their difference, or else a far row's window would reach across all the others.
    """
    cdef Py_ssize_t left = k if with_own else k - 1, right = k + 1, nearest
    cdef double held = 0, reached, distance = 0, near = 0, far = 0
    while held < 5:
        if left < low and right >= high:
            reached = 5
        else:
            if left < low or (
                right < high and knots[right] - knots[k] < knots[k] - knots[left]
            ):
                nearest, right = right, right + 1
            else:
                nearest, left = left, left - 1
            distance = fabs(knots[nearest] - knots[k])
            reached = held + 5 * mass[nearest] / needed
        near += distance * max(min(reached, 2.0) - max(held, 1.0), 0.0)
        far += distance * max(min(reached, 5.0) - max(held, 4.0), 0.0)
        held = reached
    return far + max((far - near) / 2, far / 100)


cdef inline bint neighbours_suffice(
    const double* knot, const double* mass, double width, double around, double each_side
) noexcept nogil:
    """Say whether two knots on each side show that ``width`` is enough.

    The pointers are to the first of the five.
    """
    cdef double below = mass[0] + mass[1], above = mass[3] + mass[4]
    return (
        min(below, above) >= each_side
        and below + mass[2] + above >= around
        and 1.5 * max(knot[2] - knot[0], knot[4] - knot[2]) <= width
    )


def window_widths(
    const double[::1] knots,
    const Py_ssize_t[::1] bounds,
    const double[::1] width,
    const double[:, ::1] masses,
    double around,
    double each_side,
):
    """Return how far each knot's window reaches below it and above it.

    That is its group's ``width`` at least. For each row of ``masses``, the window also
    holds a mass of ``around``, and of ``each_side`` on each side. Near the ends, a side
    holds half of the mass that is left beyond the knot.
    """
    cdef Py_ssize_t g, k, kind, low, high, n = knots.shape[0]
    cdef double total, passed, needed, both
    cdef const double* mass
    require(masses.shape[1] == n == bounds[bounds.shape[0] - 1])
    require(width.shape[0] == bounds.shape[0] - 1 and around > 0)
    widths = np.empty((2, n))
    cdef double[:, ::1] out = widths
    with nogil:
        for g in range(width.shape[0]):
            low, high = bounds[g], bounds[g + 1]
            out[:, low:high] = width[g]
            for kind in range(masses.shape[0] if n else 0):
                mass, total, passed = &masses[kind, 0], 0, 0
                for k in range(low, high):
                    total += mass[k]
                for k in range(low, high):
                    needed = min(each_side, passed / 2, (total - passed - mass[k]) / 2)
                    passed += mass[k]
                    if low + 2 <= k < high - 2 and neighbours_suffice(
                        &knots[k - 2], &mass[k - 2], width[g], around, needed
                    ):
                        continue
                    both = width_to_hold(&knots[0], mass, k, low, high, True, around)
                    out[0, k], out[1, k] = max(out[0, k], both), max(out[1, k], both)
                    if needed > 1e-9:
                        out[0, k] = max(
                            out[0, k],
                            width_to_hold(&knots[0], mass, k, low, k, False, needed),
                        )
                        out[1, k] = max(
                            out[1, k],
                            width_to_hold(&knots[0], mass, k, k, high, False, needed),
                        )
    return widths


def kernel_windows(
    const double[::1] knots,
    const Py_ssize_t[::1] bounds,
    const double[:, ::1] bandwidth,
    int shape,
):
    """Return ``first``, ``starts`` and ``entries`` of the window at every knot.

    ``bandwidth`` has a row for the half below each knot, and one for the half above.
    """
    cdef Py_ssize_t g, a, e, n = knots.shape[0]
    cdef double reach = GAUSSIAN_REACH if shape == GAUSSIAN else 1, below, above, gap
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
            for e in range(starts[a + 1] - starts[a]):
                gap = knots[first[a] + e] - knots[a]
                entries[starts[a] + e] = kernel_weight(
                    shape, gap * (below if gap < 0 else above)
                )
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


def band_product(
    const Py_ssize_t[::1] first,
    const Py_ssize_t[::1] starts,
    const double[::1] entries,
    const double[:, ::1] table,
    bint transpose,
):
    """Multiply a table of knots by the banded matrix, or by its transpose."""
    cdef Py_ssize_t a, e, j, k, n = first.shape[0], m = table.shape[1]
    cdef double entry
    require(table.shape[0] == n == starts.shape[0] - 1)
    require(starts[n] == entries.shape[0])
    product = np.zeros((n, m))
    cdef double[:, ::1] out = product
    with nogil:
        for a in range(n):
            k = first[a] - starts[a]
            if transpose:
                for e in range(starts[a], starts[a + 1]):
                    entry = entries[e]
                    for j in range(m):
                        out[k + e, j] += entry * table[a, j]
            elif m == 1:
                entry = 0
                for e in range(starts[a], starts[a + 1]):
                    entry += entries[e] * table[k + e, 0]
                out[a, 0] = entry
            else:
                for e in range(starts[a], starts[a + 1]):
                    entry = entries[e]
                    for j in range(m):
                        out[a, j] += entry * table[k + e, j]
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


def capped_masses(
    const double[:, ::1] sums, const Py_ssize_t[::1] bounds, const double[::1] factor
):
    """Return the transposed sums, at most one. The last count by their group's factor."""
    cdef Py_ssize_t g, k, kind, last = sums.shape[1] - 1
    require(sums.shape[0] == bounds[bounds.shape[0] - 1] and last >= 0)
    require(factor.shape[0] == bounds.shape[0] - 1)
    masses = np.empty((last + 1, sums.shape[0]))
    cdef double[:, ::1] out = masses
    with nogil:
        for g in range(factor.shape[0]):
            for k in range(bounds[g], bounds[g + 1]):
                for kind in range(last):
                    out[kind, k] = min(sums[k, kind], 1.0)
                out[last, k] = min(sums[k, last] * factor[g], 1.0)
    return masses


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
