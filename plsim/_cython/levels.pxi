# Fixed effects. Row i has the levels levels[i, 0], levels[i, 1], ..., one for each set
# of effects, numbered throughout. A table of effects has a row for each level.


cdef inline void add_scaled(
    unaliased out, const double* row, Py_ssize_t m, double factor
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(m):
        out[j] += factor * row[j]


def level_sums(
    const Py_ssize_t[:, ::1] levels,
    const double[::1] weights,
    const double[:, ::1] columns,
    Py_ssize_t n_levels,
):
    """Return the weighted sums of the columns at each level."""
    cdef Py_ssize_t i, f, m = columns.shape[1]
    require(levels.shape[0] == weights.shape[0] == columns.shape[0])
    sums = np.zeros((n_levels, m))
    cdef double[:, ::1] out = sums
    cdef double value
    with nogil:
        for i in range(levels.shape[0] if m == 1 else 0):
            value = weights[i] * columns[i, 0]
            for f in range(levels.shape[1]):
                out[levels[i, f], 0] += value
        for i in range(levels.shape[0] if m > 1 else 0):
            for f in range(levels.shape[1]):
                add_scaled(&out[levels[i, f], 0], &columns[i, 0], m, weights[i])
    return sums


def add_effects(
    const Py_ssize_t[:, ::1] levels,
    const double[:, ::1] table,
    double[:, ::1] values,
    double factor,
):
    """Add to each row of ``values``, in place, a multiple of its effects."""
    cdef Py_ssize_t i, f, m = values.shape[1]
    require(levels.shape[0] == values.shape[0] and table.shape[1] == m)
    cdef double value
    with nogil:
        for i in range(levels.shape[0] if m == 1 else 0):
            value = values[i, 0]
            for f in range(levels.shape[1]):
                value += factor * table[levels[i, f], 0]
            values[i, 0] = value
        for i in range(levels.shape[0] if m > 1 else 0):
            for f in range(levels.shape[1]):
                add_scaled(&values[i, 0], &table[levels[i, f], 0], m, factor)


cdef inline void refit_rows(
    Py_ssize_t m,
    const Py_ssize_t* slot,
    const double* share,
    const Py_ssize_t* levels,
    const double* weights,
    const double* table,
    double* sums,
    double* room,
    Py_ssize_t n,
    Py_ssize_t last,
    Py_ssize_t n_knots,
    bint at_last,
) noexcept nogil:
    cdef Py_ssize_t i, j, f
    cdef const Py_ssize_t* own
    cdef const double* left
    cdef const double* effects = table + n_knots * m
    cdef double* at_levels = sums + n_knots * m
    cdef double few[12]  # which an unrolled copy keeps in registers
    cdef double* row = &few[0] if m <= 12 else room
    for i in range(n):
        own = levels + i * (last + 1)
        if n_knots:
            left = table + slot[i] * m
            for j in range(m):
                row[j] = left[j] + share[i] * (left[m + j] - left[j])
        else:
            for j in range(m):
                row[j] = 0
        for f in range(last if at_last else last + 1):
            add_scaled(row, effects + own[f] * m, m, 1)
        if at_last:
            add_scaled(at_levels + own[last] * m, row, m, weights[i])
            continue
        for f in range(last):
            add_scaled(at_levels + own[f] * m, row, m, weights[i])
        if n_knots:
            j = slot[i] * m
            split_row(sums + j, sums + j + m, row, m, weights[i], share[i])


def fitted_sums(
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const Py_ssize_t[:, ::1] levels,
    const double[::1] weights,
    const double[:, ::1] table,
    Py_ssize_t n_knots,
    bint at_last,
    Py_ssize_t n_sums,
):
    """Return weighted sums of what a table of knots and then levels fits to the rows.

    With ``at_last``, the last set of effects is left out of the fit, and the sums are
    taken at its levels. Otherwise they are taken at the knots and the other levels.
    Without knots, ``slot`` and ``share`` are not read.
    """
    cdef Py_ssize_t n = levels.shape[0], m = table.shape[1], last = levels.shape[1] - 1
    require(n == weights.shape[0] and last >= 0 and n_knots <= n_sums <= table.shape[0])
    require(n_knots == 0 or n == slot.shape[0] == share.shape[0])
    sums = np.zeros((max(n_sums, 1), m))
    if n == 0 or m == 0:
        return sums[:n_sums]
    cdef double[:, ::1] out = sums
    cdef double[::1] row = np.empty(m)
    cdef const Py_ssize_t* slots = &slot[0] if n_knots else NULL
    cdef const double* shares = &share[0] if n_knots else NULL
    with nogil:
        unrolled(
            refit_rows, m, slots, shares, &levels[0, 0], &weights[0], &table[0, 0],
            &out[0, 0], &row[0], n, last, n_knots, at_last,
        )
    return sums[:n_sums]


def reduced_gram(
    const Py_ssize_t[:, ::1] runs,
    const Py_ssize_t[::1] order,
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const Py_ssize_t[:, ::1] levels,
    const double[::1] weights,
    Py_ssize_t n_knots,
    Py_ssize_t size,
):
    """Return the Gram matrix of the knots and the other sets, given the last set.

    The rows of one of its levels are ``order[runs[l, 0]:runs[l, 1]]``. The knots' own
    products are left out, so only what that set fits of them shows.
    """
    cdef Py_ssize_t level, r, i, a, b, held, count, last = levels.shape[1] - 1
    cdef Py_ssize_t first = 2 if n_knots else 0
    cdef double mass, scaled
    cdef double* row
    require(levels.shape[0] == weights.shape[0] == order.shape[0] and last >= 0)
    require(n_knots == 0 or order.shape[0] == slot.shape[0] == share.shape[0])
    require(runs.shape[1] == 2)
    half = np.zeros((size, size))
    cdef double[:, ::1] out = half
    # The places and values of one row's entries, and then of its level's sums.
    cdef Py_ssize_t[::1] places = np.empty(last + 2, np.intp)
    cdef double[::1] values = np.ones(last + 2), sums = np.empty(size + 1)
    cdef Py_ssize_t[::1] touched = np.empty(size + 1, np.intp)
    cdef Py_ssize_t[::1] rank = np.full(size, -1, np.intp)
    with nogil:
        for level in range(runs.shape[0]):
            mass, held, count = 0, 0, first + last
            for r in range(runs[level, 0], runs[level, 1]):
                i = order[r]
                mass += weights[i]
                if n_knots:
                    places[0], places[1] = slot[i], slot[i] + 1
                    values[0], values[1] = 1 - share[i], share[i]
                for a in range(first, count):
                    places[a] = n_knots + levels[i, a - first]
                    for b in range(a):
                        out[places[a], places[b]] += weights[i] * values[b]
                    out[places[a], places[a]] += weights[i] / 2
                for a in range(count):
                    if rank[places[a]] < 0:
                        rank[places[a]], touched[held], sums[held] = held, places[a], 0
                        held += 1
                    sums[rank[places[a]]] += weights[i] * values[a]
            for a in range(held):
                row, scaled = &out[touched[a], 0], sums[a] / mass if mass > 0 else 0
                for b in range(a):
                    row[touched[b]] -= scaled * sums[b]
                row[touched[a]] -= scaled * sums[a] / 2
                rank[touched[a]] = -1
    return half + half.T


def level_bins(
    const Py_ssize_t[:, ::1] levels,
    const Py_ssize_t[::1] slot,
    const double[::1] share,
    const double[::1] weights,
    Py_ssize_t n_levels,
    Py_ssize_t n_knots,
):
    """Return the weight that each level has at each knot."""
    cdef Py_ssize_t i, f
    cdef double left, right
    cdef double* at
    require(levels.shape[0] == slot.shape[0] == share.shape[0] == weights.shape[0])
    table = np.zeros((n_levels, n_knots))
    cdef double[:, ::1] out = table
    with nogil:
        for i in range(levels.shape[0]):
            right = weights[i] * share[i]
            left = weights[i] - right
            for f in range(levels.shape[1]):
                at = &out[levels[i, f], slot[i]]
                at[0] += left
                at[1] += right
    return table


def add_level_dots(
    const Py_ssize_t[::1] labels,
    const double[:, ::1] table,
    const double[:, ::1] columns,
    double[::1] values,
):
    """Add to each value, in place, its row's inner product with its label's."""
    cdef Py_ssize_t i, m = columns.shape[1]
    require(labels.shape[0] == columns.shape[0] == values.shape[0])
    require(table.shape[1] == m)
    with nogil:
        for i in range(labels.shape[0] if m == 1 else 0):
            values[i] += columns[i, 0] * table[labels[i], 0]
        for i in range(labels.shape[0] if m > 1 else 0):
            values[i] += dot(&columns[i, 0], &table[labels[i], 0], m)


cdef inline Py_ssize_t add_listed(
    double* sums, Py_ssize_t* touched, Py_ssize_t held, Py_ssize_t place, double value
) noexcept nogil:
    """Add to a sum, and list its place if it was zero. Return the list's length."""
    touched[held] = place
    held += sums[place] == 0
    sums[place] += value
    return held


def cross_table(
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] rows,
    const double[::1] factors,
    const double[::1] weights,
    const Py_ssize_t[:, ::1] places,
    const double[:, ::1] values,
    bint binned,
    Py_ssize_t size,
):
    """Return the entries, columns and starts of the sparse matrix ``D' W X``.

    Level ``l`` has ``rows[starts[l]:starts[l + 1]]``, each with one of the ``factors``.
    A row of ``X`` has ``values`` at ``places``. None stands for ones. If ``binned``,
    those are its share and its slot.
    """
    cdef Py_ssize_t level, r, i, j, f, held, count = 0, n_levels = starts.shape[0] - 1
    cdef Py_ssize_t m = places.shape[1], each = 2 if binned else m, first = 0, last = 0
    cdef bint scaled = factors is not None, valued = values is not None
    cdef double weight, right
    require(n_levels >= 0 and places.shape[0] == weights.shape[0])
    require(starts[0] == 0 and starts[n_levels] == rows.shape[0])
    require(not scaled or factors.shape[0] == rows.shape[0])
    require(not valued or (values.shape[0] == places.shape[0] and values.shape[1] == m))
    require(not binned or (valued and m == 1))
    listed = np.diff(starts) * each
    most = np.minimum(listed, size).sum()
    entries, columns = np.empty(most), np.empty(most, np.intp)
    firsts = np.zeros(n_levels + 1, np.intp)
    cdef double[::1] out = entries, sums = np.zeros(size + 1)
    cdef Py_ssize_t[::1] at = columns, ends = firsts
    cdef Py_ssize_t[::1] touched = np.empty(listed.max(initial=0) + 1, np.intp)
    # Scattered rows are fetched in batches, so that the waits for memory overlap.
    cdef double[:, ::1] own_values = np.ones((256, m + 1))
    cdef Py_ssize_t[:, ::1] own_places = np.empty((256, m), np.intp)
    with nogil:
        for level in range(n_levels):
            held = 0
            for r in range(starts[level], starts[level + 1]):
                if r == last:
                    first, last = r, min(r + 256, rows.shape[0])
                    for i in range(first, last):
                        own_values[i - first, m] = weights[rows[i]]
                    for f in range(m):
                        for i in range(first, last):
                            own_places[i - first, f] = places[rows[i], f]
                        for i in range(first, last if valued else first):
                            own_values[i - first, f] = values[rows[i], f]
                i = r - first
                weight = own_values[i, m] * factors[r] if scaled else own_values[i, m]
                if binned:
                    j, right = own_places[i, 0], weight * own_values[i, 0]
                    held = add_listed(&sums[0], &touched[0], held, j, weight - right)
                    held = add_listed(&sums[0], &touched[0], held, j + 1, right)
                    continue
                for f in range(m):
                    j, right = own_places[i, f], weight * own_values[i, f]
                    held = add_listed(&sums[0], &touched[0], held, j, right)
            for r in range(held):
                j = touched[r]
                if sums[j] != 0:
                    out[count], at[count], sums[j] = sums[j], j, 0
                    count += 1
            ends[level + 1] = count
    return entries[:count], columns[:count], firsts
