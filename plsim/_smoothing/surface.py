"""Local-linear smoothing over several indices.

Planes are fitted at a capped set of anchors, and blended between the nearest ones,
which a k-d tree finds. Where every row is an anchor, this is the exact smoother.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from plsim import _kernels
from plsim._arrays import sum_of_squares
from plsim._smoothing.anchors import solve_each
from plsim._smoothing.bandwidth import TOP_WIDTH, best_width
from plsim._smoothing.grid import NEIGHBOURS
from plsim._smoothing.scatter import information_criterion
from plsim._typing import Array, IntArray

_AT_ONCE = 24
_MARGIN = 1.3  # a window reaches past its last neighbour, which would have no weight


@dataclass(frozen=True)
class Blend:
    """Each point's nearest anchors, their shares in it, and ``[1, point - anchor]``."""

    nearest: IntArray
    shares: Array
    offsets: Array

    @classmethod
    def of(cls, points: Array, anchors: Array) -> "Blend":
        """Weigh the nearest anchors by Franke and Little's continuous rule."""
        count = min(2 * anchors.shape[1] + 3, len(anchors))
        distance, nearest = KDTree(anchors).query(points, np.arange(1, count + 1))
        distance += 1e-12
        shares = (1 / distance - 1 / distance[:, -1:]) ** 2 + 1e-300
        shares /= shares.sum(axis=1, keepdims=True)
        offsets = np.ones((*nearest.shape, anchors.shape[1] + 1))
        offsets[:, :, 1:] = points[:, None] - anchors[nearest]
        return cls(nearest, shares, offsets)

    def heights(self, planes: Array) -> Array:
        """Evaluate planes of shape (anchors, 1 + indices, columns) at the points."""
        total = np.zeros((len(self.shares), planes.shape[2]))
        for j, anchor in enumerate(self.nearest.T):
            weighted = self.offsets[:, j] * self.shares[:, j, None]
            total += np.einsum("id,idm->im", weighted, planes[anchor])
        return total

    def gradients(self, planes: Array) -> Array:
        """Blend the slopes of the first column's planes."""
        return np.einsum("ij,ijd->id", self.shares, planes[self.nearest, 1:, 0])


@dataclass(frozen=True)
class Surface:
    """A fitted function of several indices."""

    anchors: Array
    planes: Array

    def __call__(self, points: Array) -> Array:
        """Return its height at any points."""
        return Blend.of(points, self.anchors).heights(self.planes)[:, 0]


class SurfaceSmoother:
    """The smoothers of all widths, for some points and the rows that anchor them."""

    def __init__(self, points: Array, weights: Array, anchor_rows: IntArray) -> None:
        self.points, self.weights = np.ascontiguousarray(points), weights
        self.anchors = self.points[anchor_rows]
        self.blend = Blend.of(self.points, self.anchors)
        self.floor = sparse_radius(self.points, self.anchors)

    def planes(self, columns: Array, width: float) -> tuple[Array, Array]:
        """Return each column's plane at each anchor, and the inverse local moments."""
        size = self.points.shape[1] + 1
        gram = _kernels.anchor_moments(
            self.points,
            self.anchors,
            np.maximum(width, self.floor),
            np.ascontiguousarray(np.column_stack([self.points, columns])),
            self.weights,
        )
        recentre = np.tile(np.eye(size), (len(gram), 1, 1))
        recentre[:, 1:, 0] = -self.anchors
        moments = recentre @ gram[:, :size, :size] @ recentre.transpose(0, 2, 1)
        identity = np.broadcast_to(np.eye(size), moments.shape)
        inverse = solve_each(moments, identity, 1e-10)
        return inverse @ recentre @ gram[:, :size, size:], inverse

    def detrend(self, columns: Array, width: float) -> Array:
        """Return ``(I - S) columns``."""
        # The moments grow as the square of the number of columns smoothed at once.
        parts = np.array_split(columns, -(-columns.shape[1] // _AT_ONCE), axis=1)
        smoothed = [self.blend.heights(self.planes(part, width)[0]) for part in parts]
        return columns - np.hstack(smoothed)

    def leverage(self, inverse: Array, width: float) -> Array:
        """Return the diagonal of ``S``, given the inverse moments at that width."""
        blend, radius = self.blend, np.maximum(width, self.floor)
        total = np.zeros(len(self.points))
        for j, anchor in enumerate(blend.nearest.T):
            offset = blend.offsets[:, j]
            kernel = 1 - (offset[:, 1:] ** 2).sum(axis=1) / radius[anchor] ** 2
            own = np.einsum("id,ide,ie->i", offset, inverse[anchor], offset)
            total += blend.shares[:, j] * np.maximum(kernel, 0) * own
        return total * self.weights

    def surface(self, response: Array, width: float) -> Surface:
        """Fit a surface to one column."""
        return Surface(self.anchors, self.planes(response[:, None], width)[0])

    def criterion(self, response: Array, width: float, cost: float) -> float:
        """Return the information criterion at a width, at ``cost`` for each edf."""
        planes, inverse = self.planes(response[:, None], width)
        residual = response - self.blend.heights(planes)[:, 0]
        rss = sum_of_squares(residual, self.weights)
        # Rounding errors must not choose the width of a perfect fit.
        rss = max(rss, 1e-14 * float(self.weights.sum() * response.var()))
        edf = float(self.leverage(inverse, width).sum())
        return information_criterion(rss, edf, len(response), cost)

    def choose_width(
        self, response: Array, cost: float, widest: float = TOP_WIDTH
    ) -> float:
        """Return the width, up to ``widest``, that has the least `criterion`."""
        return best_width(lambda width: self.criterion(response, width, cost), widest)


def covering_rows(points: Array, rows: IntArray, extra: int) -> IntArray:
    """Add up to ``extra`` anchors to some rows, by farthest-point sampling.

    Anchors that follow the density would leave the tails to a few distant planes.
    """
    gaps = KDTree(points[rows]).query(points)[0] ** 2
    added: list[np.intp] = []
    while len(added) < extra and gaps.max() > 1e-12:
        added.append(furthest := gaps.argmax())
        offsets = points - points[furthest]
        np.minimum(gaps, np.einsum("ij,ij->i", offsets, offsets), out=gaps)
    return np.append(rows, added).astype(np.intp)


def sparse_radius(points: Array, anchors: Array) -> Array:
    """Return the radius at each anchor that reaches enough rows and other anchors."""
    dim = points.shape[1]
    rows = min(NEIGHBOURS * dim, len(points))
    distinct = np.unique(anchors, axis=0)
    to_rows = KDTree(points).query(anchors, [rows])[0][:, 0]
    to_anchors = KDTree(distinct).query(anchors, [min(dim + 2, len(distinct))])[0][:, 0]
    return _MARGIN * np.maximum(to_rows, to_anchors)
