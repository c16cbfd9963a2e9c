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


def find_cells(
    const double[::1] index,
    const double[::1] spacing,
    const Py_ssize_t[::1] groups,
    Py_ssize_t[::1] cell,
    double[::1] share,
):
    """Write each row's cell and share. ``groups`` may be None.

    Returns how many cells each group's rows reach below zero, and above it.
    """
    cdef Py_ssize_t n = index.shape[0], n_groups = spacing.shape[0]
    cdef Py_ssize_t i, c, g, lowest = 0, highest = 0
    cdef bint grouped = groups is not None, valid = True
    cdef double steps, step
    require(n_groups > 0 and (not grouped or groups.shape[0] == n))
    require(n == cell.shape[0] == share.shape[0])
    reaches = np.zeros((n_groups, 2), np.intp)
    cdef Py_ssize_t[:, ::1] reach = reaches
    with nogil:
        if not grouped:  # as below, with the reach held in registers
            step = spacing[0]
            for i in range(n):
                steps = index[i] / step
                valid = step > 0 and fabs(steps) < 1e300
                if not valid:
                    break
                cell[i] = c = cell_of(steps, &share[i])
                lowest, highest = min(lowest, c), max(highest, c)
            reach[0, 0], reach[0, 1] = -lowest, highest
        for i in range(n if grouped else 0):
            g = groups[i]
            valid = 0 <= g < n_groups
            if valid:
                steps = index[i] / spacing[g]
                valid = spacing[g] > 0 and fabs(steps) < 1e300
            if not valid:
                break
            cell[i] = c = cell_of(steps, &share[i])
            reach[g, 0], reach[g, 1] = max(reach[g, 0], -c), max(reach[g, 1], c)
    if not valid:
        raise ValueError("The index must be finite, and the bandwidth positive.")
    return reaches


def lay_knots(
    const Py_ssize_t[:, ::1] reach,
    const double[::1] spacing,
    const Py_ssize_t[::1] groups,
    Py_ssize_t[::1] slot,
):
    """Return the knots and their bounds, and turn each row's cell into its slot."""
    cdef Py_ssize_t n = slot.shape[0], n_groups = spacing.shape[0], i, c, g, count = 0
    cdef bint grouped = groups is not None
    require(reach.shape[0] == n_groups and (not grouped or groups.shape[0] == n))
    firsts = np.empty(n_groups + 1, np.intp)
    cdef Py_ssize_t[::1] bounds = firsts  # at first, the place of each group's cell 0
    for g in range(n_groups):
        bounds[g] = count + reach[g, 0]
        count += reach[g, 0] + reach[g, 1] + 2
    positions = np.empty(count)
    cdef double[::1] knots = positions
    cdef Py_ssize_t[::1] knot_of = np.zeros(count, np.intp)
    cdef Py_ssize_t zero = bounds[0], shift = 0 if grouped else zero
    cdef bint occupied, before
    with nogil:
        for i in range(n if grouped else 0):
            slot[i] += bounds[groups[i]]
        for i in range(n):
            knot_of[slot[i] + shift] = 1
        count = 0
        for g in range(n_groups):
            zero, bounds[g], before = bounds[g], count, False
            for c in range(-reach[g, 0], reach[g, 1] + 2):
                occupied = knot_of[zero + c]
                if occupied or before:
                    knot_of[zero + c] = count
                    knots[count] = edge_of(c) * spacing[g]
                    count += 1
                before = occupied
        bounds[n_groups] = count
        for i in range(n):
            slot[i] = knot_of[slot[i] + shift]
    return positions[:count], firsts


def place(
    const double[::1] knots,
    const Py_ssize_t[::1] bounds,
    const double[:] index,
    const Py_ssize_t[:] groups,
    out=None,
):
    """Return each point's slot and share among given knots, and how far it is beyond."""
    cdef Py_ssize_t i, k, half, count, g = 0, n = index.shape[0]
    cdef bint grouped = groups is not None, valid = True
    cdef double inside
    out = (np.empty(n, np.intp), np.empty(n), np.empty(n)) if out is None else out
    cdef Py_ssize_t[::1] slot = out[0]
    cdef double[::1] share = out[1], beyond = out[2]
    require(n == slot.shape[0] == share.shape[0] == beyond.shape[0])
    require(not grouped or groups.shape[0] == n)
    require(knots.shape[0] == bounds[bounds.shape[0] - 1])
    with nogil:
        for i in range(n):
            if grouped:
                g = groups[i]
            valid = 0 <= g < bounds.shape[0] - 1 and bounds[g + 1] - bounds[g] > 1
            if not valid:
                break
            k, count = bounds[g], bounds[g + 1] - bounds[g] - 1
            while count > 1:  # a bisection without a branch to mispredict
                half = count // 2
                k += half * (knots[k + half] < index[i])
                count -= half
            inside = knots[k] if index[i] < knots[k] else index[i]
            inside = knots[k + 1] if inside > knots[k + 1] else inside
            slot[i], beyond[i] = k, index[i] - inside
            share[i] = (inside - knots[k]) / (knots[k + 1] - knots[k])
    require(valid)
    return out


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
    both = np.zeros((2, n_knots))
    cdef double[:, ::1] out = both
    with nogil:
        for i in range(slot.shape[0]):
            k, right = slot[i], weights[i] * share[i]
            out[0, k] += weights[i] - right
            out[0, k + 1] += right
            out[1, k] += right * (1 - share[i])
    return both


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


cdef inline void bin_rows(
    Py_ssize_t m,
    const Py_ssize_t* slot,
    const double* share,
    const double* weights,
    const double* columns,
    Py_ssize_t width,
    Py_ssize_t n,
    double* sums,
    Py_ssize_t apart,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* at
    for i in range(n):
        at = sums + slot[i] * apart
        split_row(at, at + apart, columns + i * width, m, weights[i], share[i])


cdef void bin_some(
    Py_ssize_t m,
    const Py_ssize_t* slot,
    const double* share,
    const double* weights,
    const double* columns,
    Py_ssize_t width,
    Py_ssize_t n,
    double* sums,
    Py_ssize_t apart,
) noexcept nogil:
    """Add ``m`` columns of ``n`` rows of some ``width`` to sums that lie ``apart``."""
    unrolled(bin_rows, m, slot, share, weights, columns, width, n, sums, apart)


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
    cdef bint weighted = weights is not None
    require(n == share.shape[0] == columns.shape[0])
    require(not weighted or weights.shape[0] == n)
    require(0 <= first <= columns.shape[1])
    sums = np.zeros((n_knots, m))
    cdef double[:, ::1] out = sums
    with nogil:
        for i from 0 <= i < (n if m else 0) by BATCH:
            bin_some(
                m, &slot[i], &share[i], &weights[i] if weighted else &ONES[0],
                &columns[i, first], columns.shape[1], min(BATCH, n - i), &out[0, 0], m,
            )
    return sums


def interpolate(
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[:, ::1] table,
    out=None,
):
    """Return, for each row, the straight-line interpolation of a table of knots."""
    cdef Py_ssize_t i, j, k, m = table.shape[1]
    cdef double right
    require(slot.shape[0] == share.shape[0])
    out = np.empty((slot.shape[0], m)) if out is None else out
    cdef double[:, ::1] values = out
    require(values.shape[0] == slot.shape[0] and values.shape[1] == m)
    with nogil:
        if m == 1:
            for i in range(slot.shape[0]):
                values[i, 0] = between(&table[0, 0], slot[i], share[i])
        else:
            for i in range(slot.shape[0]):
                k, right = slot[i], share[i]
                for j in range(m):
                    values[i, j] = table[k, j] + right * (table[k + 1, j] - table[k, j])
    return out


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


def slice_sums(
    const double[:, ::1] projections,
    const double[::1] residual,
    const double[::1] weights,
    Py_ssize_t n_slices,
    double reach,
):
    """Return the weight and the weighted residual in each slice of each projection.

    Equal slices cover ``[-reach, reach]``, and the outer two run on to infinity.
    """
    cdef Py_ssize_t i, j, k, m = projections.shape[1]
    cdef double position, scale = n_slices / (2 * reach)
    require(projections.shape[0] == residual.shape[0] == weights.shape[0])
    require(n_slices > 0)
    table = np.zeros((m, n_slices, 2))
    cdef double[:, :, ::1] sums = table
    cdef int[::1] slices = np.empty(m, np.intc)
    cdef double weight, weighted, top = n_slices - 1
    cdef double* at
    with nogil:
        for i in range(projections.shape[0] if m else 0):
            for j in range(m):  # this loop is vectorised, and the next cannot be
                position = (projections[i, j] + reach) * scale
                position = position if position > 0 else 0
                slices[j] = <int>(position if position < top else top)
            weight, weighted, at = weights[i], weights[i] * residual[i], &sums[0, 0, 0]
            for j in range(m):
                k = 2 * (j * n_slices + slices[j])
                at[k] += weight
                at[k + 1] += weighted
    return table
