# How far each knot's window must reach, to hold enough rows.


cdef struct Masses:
    const double* knots
    double* passed  # the mass of the knots before each
    double* moment  # and its sum of mass times position


cdef struct Run:  # of knots
    Py_ssize_t low, high


cdef inline double nearest_distance(
    Masses masses, double x, Run among, Py_ssize_t split, double needed, Run* near
) noexcept nogil:
    """Return the sum of mass times distance, over the ``needed`` mass nearest to ``x``.

    The knots from ``split`` on are not below ``x``. What those ``among`` lack is taken
    to lie at the furthest. ``near`` is the run of knots that served a smaller ``x``, and
    is moved to serve this one.
    """
    cdef const double* knots = masses.knots
    cdef const double* passed = masses.passed
    cdef const double* moment = masses.moment
    cdef Py_ssize_t low = max(min(near.low, split), among.low)
    cdef Py_ssize_t high = min(max(near.high, split), among.high)
    cdef bint upper
    cdef double furthest = 0, inner
    while low < split and high < among.high and knots[high] - x < x - knots[low]:
        high += 1
    while passed[high] - passed[low] < needed and high - low < among.high - among.low:
        if low == among.low or (high < among.high and knots[high] - x < x - knots[low - 1]):
            high += 1
        else:
            low -= 1
    while low < high:  # drop the furthest knots, until the rest no longer suffice
        upper = low == split or (high > split and knots[high - 1] - x >= x - knots[low])
        furthest = knots[high - 1] - x if upper else x - knots[low]
        near[0] = Run(low, high)
        low, high = low + (not upper), high - upper
        if passed[high] - passed[low] < needed:
            break
    inner = (moment[high] - moment[split]) - x * (passed[high] - passed[split])
    inner += x * (passed[split] - passed[low]) - (moment[split] - moment[low])
    return inner + furthest * (needed - (passed[high] - passed[low]))


cdef double width_to_hold(
    Masses masses, double x, Run among, Py_ssize_t split, double needed, Run* near,
    double least,
) noexcept nogil:
    """Return the width at ``x`` that gives weight to the nearest ``needed`` mass.

    The width moves continuously with the data, being made of two means: the distances
    of the second and of the last fifth of that mass. Its margin follows their
    difference, or else a far row's window would reach across all the others. ``near``
    has room for four runs. A width that is surely below ``least`` is not worked out.
    """
    cdef double fifth = needed / 5, second, last, furthest
    last = nearest_distance(masses, x, among, split, needed, near + 3)
    furthest = max(x - masses.knots[near[3].low], masses.knots[near[3].high - 1] - x)
    if 1.5 * furthest <= least:
        return least
    last -= nearest_distance(masses, x, among, split, 4 * fifth, near + 2)
    second = nearest_distance(masses, x, among, split, 2 * fifth, near + 1)
    second -= nearest_distance(masses, x, among, split, fifth, near)
    return (last + max((last - second) / 2, last / 100)) / fifth


cdef void widen(
    Masses masses, Run group, double width, double around, double each_side,
    double* below, double* above,
) noexcept nogil:
    """Widen the windows of one group's knots, until they hold enough of one mass."""
    cdef const double* knots = masses.knots
    cdef const double* passed = masses.passed
    cdef Py_ssize_t k, low = group.low, high = group.low
    cdef double x, needed, both
    cdef Run near[12]
    for k in range(12):
        near[k] = Run(group.low, group.low)
    for k in range(group.low, group.high):
        # What lies within two thirds of the width cannot call for more than the width.
        x = knots[k]
        while x - knots[low] > width / 1.5:
            low += 1
        while high < group.high and knots[high] - x <= width / 1.5:
            high += 1
        if passed[high] - passed[low] < around:
            both = min(below[k], above[k])
            both = width_to_hold(masses, x, group, k, around, near, both)
            below[k], above[k] = max(below[k], both), max(above[k], both)
        needed = min(passed[k] - passed[group.low], passed[group.high] - passed[k + 1])
        needed = min(each_side, needed / 2)
        if needed > 1e-9 and passed[k] - passed[low] < needed:
            both = width_to_hold(masses, x, Run(group.low, k), k, needed, near + 4, below[k])
            below[k] = max(below[k], both)
        if needed > 1e-9 and passed[high] - passed[k + 1] < needed:
            both = width_to_hold(
                masses, x, Run(k + 1, group.high), k + 1, needed, near + 8, above[k]
            )
            above[k] = max(above[k], both)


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
    cdef Py_ssize_t g, k, kind, n = knots.shape[0]
    require(masses.shape[1] == n == bounds[bounds.shape[0] - 1])
    require(width.shape[0] == bounds.shape[0] - 1 and around > 0)
    widths = np.empty((2, n))
    if not n:
        return widths
    cdef double[:, ::1] out = widths
    cdef Block room = Block(n + 1, 2)
    cdef Masses sums = Masses(&knots[0], room.rows, room.rows + room.width)
    with nogil:
        for g in range(width.shape[0]):
            out[:, bounds[g] : bounds[g + 1]] = width[g]
            for kind in reversed(range(masses.shape[0])):  # the last often asks most
                sums.passed[bounds[g]] = sums.moment[bounds[g]] = 0
                for k in range(bounds[g], bounds[g + 1]):
                    sums.passed[k + 1] = sums.passed[k] + masses[kind, k]
                    sums.moment[k + 1] = sums.moment[k] + masses[kind, k] * knots[k]
                widen(
                    sums, Run(bounds[g], bounds[g + 1]), width[g], around, each_side,
                    &out[0, 0], &out[1, 0],
                )
    return widths


def quartile_gap(const double[::1] knots, const double[:] counts):
    """Return the distance between the quartiles of the counts at some knots."""
    cdef Py_ssize_t j, k = 0, n = knots.shape[0]
    cdef double total = 0, target, step, middle, gap = 0
    require(n == counts.shape[0])
    for j in range(n):
        total += counts[j]
    middle = counts[0] / 2 if n else 0  # the count that is passed at the knot
    for j in range(2 if n else 0):
        target, step = (1 + 2 * j) * total / 4, 0
        while k + 1 < n and middle + (counts[k] + counts[k + 1]) / 2 <= target:
            middle, k = middle + (counts[k] + counts[k + 1]) / 2, k + 1
        if k + 1 < n and middle < target:
            step = 2 * (target - middle) / (counts[k] + counts[k + 1])
            step *= knots[k + 1] - knots[k]
        gap = knots[k] + step - gap
    return gap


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
