# From rows to knots and back. Row i lies between knots slot[i] and slot[i] + 1, a
# fraction share[i] of the way, and is split between the two in that proportion.

# Knots are evenly spaced for this many cells on each side of zero. Further out the
# spacing grows with the distance, so that no outlier can call for a huge table.
cdef double EVEN_CELLS = 4096


cdef inline Py_ssize_t round_down(double value) noexcept nogil:
    # C's floor() is a slow call on processors that a default build must support.
    cdef Py_ssize_t whole = <Py_ssize_t>value
    return whole - (value < whole)


cdef inline double edge_of(double cell) noexcept nogil:
    if fabs(cell) <= EVEN_CELLS:
        return cell
    cdef double far = EVEN_CELLS * exp(fabs(cell) / EVEN_CELLS - 1)
    return far if cell > 0 else -far


cdef inline Py_ssize_t cell_of(double steps, double* share) noexcept nogil:
    cdef Py_ssize_t cell
    cdef double far
    if fabs(steps) <= EVEN_CELLS - 1:
        cell = round_down(steps)
        share[0] = steps - cell
        return cell
    far = fabs(steps)
    if far > EVEN_CELLS:
        far = EVEN_CELLS * (1 + log(far / EVEN_CELLS))
    cell = round_down(far if steps > 0 else -far)
    share[0] = (steps - edge_of(cell)) / (edge_of(cell + 1) - edge_of(cell))
    return cell


cdef inline double between(
    const double* at_knots, Py_ssize_t slot, double share
) noexcept nogil:
    return at_knots[slot] + share * (at_knots[slot + 1] - at_knots[slot])


def locate(
    const double[::1] index, const double[::1] spacing, const Py_ssize_t[::1] groups
):
    """Lay knots at both ends of each occupied cell, group after group.

    Returns the knots, the position of each group's first knot (and of the end), and
    each row's slot and share. ``groups`` may be None.
    """
    cdef Py_ssize_t n = index.shape[0], n_groups = spacing.shape[0]
    cdef Py_ssize_t i, c, g = 0, count = 0
    cdef bint grouped = groups is not None, valid = True
    cdef double steps
    require(n_groups > 0 and (not grouped or groups.shape[0] == n))
    slots, shares = np.empty(n, np.intp), np.empty(n)
    cdef Py_ssize_t[::1] slot = slots
    cdef double[::1] share = shares
    cdef Py_ssize_t[:, ::1] span = np.zeros((n_groups, 3), np.intp)  # low, high, shift

    with nogil:
        for i in range(n):
            if grouped:
                g = groups[i]
            valid = 0 <= g < n_groups
            if valid:
                steps = index[i] / spacing[g]
                valid = spacing[g] > 0 and fabs(steps) < 1e300
            if not valid:
                break
            slot[i] = c = cell_of(steps, &share[i])
            if c < span[g, 0]:
                span[g, 0] = c
            elif c > span[g, 1]:
                span[g, 1] = c
        for g in range(n_groups):
            span[g, 2] = count - span[g, 0]
            count += span[g, 1] - span[g, 0] + 2
    if not valid:
        raise ValueError("The index must be finite, and the bandwidth positive.")

    positions, firsts = np.empty(count), np.empty(n_groups + 1, np.intp)
    cdef double[::1] knots = positions
    cdef Py_ssize_t[::1] bounds = firsts
    cdef Py_ssize_t[::1] knot_of = np.zeros(count, np.intp)
    with nogil:
        g = count = 0
        for i in range(n):
            if grouped:
                g = groups[i]
            slot[i] += span[g, 2]
            knot_of[slot[i]] = knot_of[slot[i] + 1] = 1
        for g in range(n_groups):
            bounds[g] = count
            for c in range(span[g, 0], span[g, 1] + 2):
                if knot_of[c + span[g, 2]]:
                    knot_of[c + span[g, 2]] = count
                    knots[count] = edge_of(c) * spacing[g]
                    count += 1
        bounds[n_groups] = count
        for i in range(n):
            slot[i] = knot_of[slot[i]]
    return positions[:count], firsts, slots, shares


def bin_weights(
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[::1] weights,
    Py_ssize_t n_knots,
):
    """Return each knot's weight, and its overlap with the next knot.

    The overlap is the sum of ``weight * share * (1 - share)`` between the two.
    """
    cdef Py_ssize_t i, k
    cdef double right
    require(slot.shape[0] == share.shape[0] == weights.shape[0])
    masses, overlaps = np.zeros(n_knots), np.zeros(n_knots)
    cdef double[::1] mass = masses, overlap = overlaps
    with nogil:
        for i in range(slot.shape[0]):
            k, right = slot[i], weights[i] * share[i]
            mass[k] += weights[i] - right
            mass[k + 1] += right
            overlap[k] += right * (1 - share[i])
    return masses, overlaps


cdef inline void split_row(
    unaliased at_left,
    unaliased at_right,
    const double* row,
    Py_ssize_t m,
    double weight,
    double share,
) noexcept nogil:
    """Share ``m`` weighted values between the sums at two knots."""
    cdef Py_ssize_t j
    cdef double right = weight * share, left = weight - right
    for j in range(m):
        at_left[j] += left * row[j]
        at_right[j] += right * row[j]


def bin_columns(
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[::1] weights,
    const double[:, ::1] columns,
    Py_ssize_t n_knots,
    Py_ssize_t first=0,
):
    """Return the weighted sums at each knot, of the columns from ``first`` on.

    ``weights`` may be None.
    """
    cdef Py_ssize_t i, n = slot.shape[0], m = columns.shape[1] - first
    cdef double weight = 1
    cdef double* at
    cdef const double* row
    cdef bint weighted = weights is not None
    require(n == share.shape[0] == columns.shape[0])
    require(not weighted or weights.shape[0] == n)
    require(0 <= first <= columns.shape[1])
    sums = np.zeros((n_knots, m))
    cdef double[:, ::1] out = sums
    with nogil:
        for i in range(n if m else 0):
            if weighted:
                weight = weights[i]
            at, row = &out[slot[i], 0], &columns[i, first]
            if m == 1:  # a constant here lets the compiler drop the inner loops
                split_row(at, at + 1, row, 1, weight, share[i])
            elif m == 2:
                split_row(at, at + 2, row, 2, weight, share[i])
            else:
                split_row(at, at + m, row, m, weight, share[i])
    return sums


def interpolate(
    const Py_ssize_t[::1] slot, const double[::1] share, const double[:, ::1] table
):
    """Return, for each row, the straight-line interpolation of a table of knots."""
    cdef Py_ssize_t i, j, k, m = table.shape[1]
    cdef double right
    require(slot.shape[0] == share.shape[0])
    values = np.empty((slot.shape[0], m))
    cdef double[:, ::1] out = values
    with nogil:
        if m == 1:
            for i in range(slot.shape[0]):
                out[i, 0] = between(&table[0, 0], slot[i], share[i])
        else:
            for i in range(slot.shape[0]):
                k, right = slot[i], share[i]
                for j in range(m):
                    out[i, j] = table[k, j] + right * (table[k + 1, j] - table[k, j])
    return values


def subtract_curve(
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[::1] heights,
    double[::1] values,
):
    """Subtract from each row's value, in place, the interpolated heights of knots."""
    cdef Py_ssize_t i
    require(slot.shape[0] == share.shape[0] == values.shape[0])
    with nogil:
        for i in range(slot.shape[0]):
            values[i] -= between(&heights[0], slot[i], share[i])


def slice_fits(
    const double[:, ::1] projections,
    const double[::1] residual,
    const double[::1] weights,
    Py_ssize_t n_slices,
    double reach,
):
    """Return the sum of squares that slice means explain, for each projection.

    Equal slices cover ``[-reach, reach]``, and the outer two run on to infinity.
    """
    cdef Py_ssize_t i, j, k, m = projections.shape[1]
    cdef double position, scale = n_slices / (2 * reach)
    require(projections.shape[0] == residual.shape[0] == weights.shape[0])
    require(n_slices > 0)
    explained = np.zeros(m)
    cdef double[::1] out = explained
    cdef double[:, :, ::1] sums = np.zeros((m, n_slices, 2))
    with nogil:
        for i in range(projections.shape[0]):
            for j in range(m):
                position = (projections[i, j] + reach) * scale
                k = <Py_ssize_t>min(position, n_slices - 1.0) if position > 0 else 0
                sums[j, k, 0] += weights[i]
                sums[j, k, 1] += weights[i] * residual[i]
        for j in range(m):
            for k in range(n_slices):
                if sums[j, k, 0] > 0:
                    out[j] += sums[j, k, 1] * sums[j, k, 1] / sums[j, k, 0]
    return explained
