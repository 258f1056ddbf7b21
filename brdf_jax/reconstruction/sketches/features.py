"""Greedy CSG: takes an SDF in cells, and gives a sequence of extrusions and revolutions about the grid's axes.

Each step adds or subtracts the sweep that corrects the most voxels. Its sketch follows the median of the SDF along
the sweep, in which a network's bumps, cracks and seams vanish. Whatever is made of closed sketches is closed.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage
from skimage import measure

from brdf_jax.geometry.vectors import dot, norm
from brdf_jax.reconstruction.isosurface import Volume
from brdf_jax.reconstruction.sketches.profiles import (
    Circle,
    Datums,
    Loop,
    Path,
    Point,
    fit_circle,
    fit_loop,
    fit_profile,
    polyline,
    snapped,
)

Section = Float[np.ndarray, "u v"]
MAX_STEPS, MAX_FEATURES = 16, 30
"""A step gives a feature for each island of its sketch. Beyond these, the steps only chase noise."""
ROUGHNESS = 1.2
"""In cells. Errors this near to the solid so far are the field's roughness, and correcting them gains nothing."""
OVERLAP_PRICE = 0.02
"""In voxels, for each one that is swept again to no effect, so that a sweep is no longer than it need be."""
MIN_GAIN = 4.0
"""In voxels corrected, for each curve of a sketch. One that reaches `FAR` from the solid needs this only once."""
CURVE_PRICE = 25.0
"""In wrong voxels: what one more curve costs when two finished sequences are compared."""
REVOLUTION_PENALTY = 1.03
"""A revolution has to gain this many times as much as an extrusion, since a disc can be either."""
MAX_PIVOTS, ANGLES = 4, 20
"""The axes tried for a revolution, and the half-planes whose median is its profile."""
MIN_SPARE = 0.6
"""A sketch may overrun a point if this share of the sweep through it would change nothing."""
FIRST_RING = np.array([0.5, 0])
"""The radius and the height of a profile's first sample."""
MARGIN = 4
"""In cells: how far beyond its end an extrusion looks for room to overrun."""
FAR = 4.0
"""In cells: the truncation of the distances to the solid so far."""
MIN_LENGTH = 0.5
"""In cells: a shorter extrusion holds no layer of nodes, and would leave a sliver."""
HARM_DEPTH, MAX_HARM = 0.3, 0.1
"""An overrun is harmless if under this share of each layer would end up more than this many cells on the wrong side."""
MAX_TRIES = 2
"""The steps that may choose one node, so that joining and cutting cannot undo each other for ever."""


@dataclasses.dataclass(frozen=True)
class Feature:
    """The sketch's u and v are the next two axes after `axis`; if it is turned, the radius and `axis` itself."""

    joins: bool
    axis: int
    loop: Loop
    span: tuple[float, float] = (0, 0)
    pivot: Point | None = None


def find_features(sdf: Volume) -> list[Feature]:
    """The features in the order in which they apply; empty if no sweep gains enough."""
    searches = [_GreedySearch(sdf, may_revolve=True).run()]
    if searches[0].has_revolved:  # The greatest first step may mislead.
        searches.append(_GreedySearch(sdf, may_revolve=False).run())
    return min(searches, key=_GreedySearch.cost).features


@dataclasses.dataclass(frozen=True)
class _Residual:
    """What joining, or cutting, could do. Each grid is negative inside, and has the sweep's axis first."""

    joins: bool
    axis: int
    wanted: Volume
    done: Volume
    gain: Volume

    @property
    def missing(self) -> Volume:
        return np.maximum(self.wanted, -self.done)


class _GreedySearch:
    """`target` is the SDF to reach, and `solid` that of the features so far."""

    def __init__(self, sdf: Volume, *, may_revolve: bool) -> None:
        self.target, self.solid, self.may_revolve = sdf, np.full_like(sdf, FAR), may_revolve
        self.tries, self.has_revolved = np.zeros(sdf.shape, np.int8), False
        self.features: list[Feature] = []
        self.levels: list[list[float]] = [[], [], []]
        self.circles: list[list[Circle]] = [[], [], []]

    def run(self) -> "_GreedySearch":
        for _ in range(MAX_STEPS):
            if len(self.features) >= MAX_FEATURES or not self._step():
                break
        return self

    def cost(self) -> float:
        """In wrong voxels. A sweep's two ends are priced as two more curves."""
        wrong = np.abs(self.target[(self.target < 0) != (self.solid < 0)]).clip(max=1).sum()
        return float(wrong + CURVE_PRICE * sum(2 + len(feature.loop) for feature in self.features))

    def _step(self) -> bool:
        """False if nothing is left that is worth a feature."""
        residuals = [residual for joins in (True, False) for residual in self._residuals(joins)]
        offers: list[tuple[float, slice, _Residual, Point | None]]
        offers = [(*_best_layers(residual.gain), residual, None) for residual in residuals]
        offers += [
            (_revolved_gain(residual.gain, pivot) / REVOLUTION_PENALTY, slice(None), residual, pivot)
            for residual in residuals
            if self.may_revolve
            for pivot in self._pivots(residual)
        ]
        if not offers or (best := max(offers, key=lambda offer: offer[0]))[0] < MIN_GAIN:
            return False
        _, layers, residual, pivot = best
        self.has_revolved |= pivot is not None
        solid, tries = _facing(self.solid, residual.axis), _facing(self.tries, residual.axis)
        made = np.zeros_like(residual.gain)
        sweeps = self._extruded(residual, layers) if pivot is None else self._revolved(residual, pivot)
        for feature, tool in itertools.islice(sweeps, MAX_FEATURES - len(self.features)):
            self.features.append(feature)
            solid[:] = np.minimum(solid, tool) if residual.joins else np.maximum(solid, -tool)
            made += tool < 0
        chosen = residual.gain[layers] > 0
        if pivot is None:
            chosen &= residual.gain[layers].sum(axis=0) > 0
        tries[layers] += chosen * np.int8(1 if made.any() else MAX_TRIES)
        return True

    def _residuals(self, joins: bool) -> Iterator[_Residual]:
        wanted, done = (self.target, self.solid) if joins else (-self.target, -self.solid)
        worth = -wanted.clip(-1, 1)
        may_gain = (done > ROUGHNESS) & (self.tries < MAX_TRIES)
        gain = np.where(done < 0, -OVERLAP_PRICE, np.where(may_gain, worth, worth.clip(max=0)))
        if gain[gain > 0].sum() >= MIN_GAIN:
            for axis in range(3):
                yield _Residual(joins, axis, *(_facing(grid, axis) for grid in (wanted, done, gain)))

    def _pivots(self, residual: _Residual) -> list[Point]:
        """Where an axis of revolution may be: at first the middle of the part's shadow, later that of a circle."""
        if not self.features:
            shadow = residual.wanted.min(axis=0)
            return [fit_circle(contour).centre for _, contour in _islands(shadow)][:1]
        largest = sorted(self.circles[residual.axis], key=lambda circle: -circle.radius)
        return list({tuple(circle.centre): circle.centre for circle in largest}.values())[:MAX_PIVOTS]

    def _extruded(self, residual: _Residual, layers: slice) -> Iterator[tuple[Feature, Volume]]:
        missing, gains = residual.missing, residual.gain[layers].sum(axis=0).clip(0)
        u, v = (residual.axis + 1) % 3, (residual.axis + 2) % 3
        datums = Datums((self.levels[u], self.levels[v]), self.circles[residual.axis])
        spare, heights = (residual.done[layers] < 0).mean(axis=0), np.arange(len(missing))[:, None, None]
        for island, contour in _islands(np.median(missing[layers], axis=0)):
            if gains[island].sum() < MIN_GAIN:
                continue
            loop = fit_loop(contour, datums, lambda points: _at(spare, points) > MIN_SPARE)
            is_far = (residual.done[layers][(residual.gain[layers] > 0) & island] >= FAR).any()
            if loop and (is_far or gains[island].sum() > MIN_GAIN * len(loop)):
                low, high = (self._end(residual, island, layers, way) for way in (-1, 1))
                if high - low > MIN_LENGTH:
                    tool = np.maximum(_distances(loop, island.shape), np.maximum(low - heights, heights - high))
                    yield Feature(residual.joins, residual.axis, loop, (low, high)), tool

    def _end(self, residual: _Residual, island: Bool[np.ndarray, "u v"], layers: slice, way: int) -> float:
        """Where the extrusion stops in the direction `way`. Where it does no harm, it overruns."""
        wanted, done = (
            np.pad(grid[:, island], [(MARGIN, MARGIN), (0, 0)], "edge") for grid in (residual.wanted, residual.done)
        )
        along = np.median(np.maximum(wanted, -done), axis=1)
        along[:MARGIN] = along[-MARGIN:] = 1
        within = np.flatnonzero(along[MARGIN:][layers] < 0)
        last = MARGIN + layers.start + (within[0 if way < 0 else -1] if len(within) else 0)
        while along[last + way] < 0:
            last += way
        beyond = last + way * np.arange(1, MARGIN)
        harmless = ((wanted[beyond] > HARM_DEPTH) & (done[beyond] > 0)).mean(axis=1) < MAX_HARM
        if harmless.all() and (done[beyond[1]] < 0).mean() > 0.5:
            return snapped(float(beyond[-1] - MARGIN), self.levels[residual.axis].copy())
        share = np.clip(along[last] / min(along[last] - along[last + way], -1e-6), 0, 1)
        return snapped(float(last - MARGIN + way * share), self.levels[residual.axis])

    def _revolved(self, residual: _Residual, pivot: Point) -> Iterator[tuple[Feature, Volume]]:
        """Row k of a section is at radius k + 0.5."""
        size, radii = len(residual.gain), _radii(residual.gain, pivot)
        angles, rows = np.linspace(0, 2 * np.pi, ANGLES, endpoint=False), np.arange(int(radii.max()) + 1)
        ring = pivot[:, None, None] + np.array([np.cos(angles), np.sin(angles)])[:, :, None] * (rows + 0.5)
        places = np.broadcast_arrays(np.arange(size), *ring[..., None])
        missing = np.median(ndimage.map_coordinates(residual.missing, places, order=1, cval=FAR), axis=0)
        spare = (ndimage.map_coordinates(residual.done, places, order=1, mode="nearest") < 0).mean(axis=0)
        gains, known = _ring_gains(residual.gain, pivot).clip(0), self.circles[residual.axis]
        known_radii = [0.0, *(circle.radius for circle in known if np.all(circle.centre == pivot))]
        datums = Datums((known_radii, self.levels[residual.axis]), [])
        for island, contour in _islands(missing):
            if gains[island].sum() < MIN_GAIN:
                continue
            if loop := fit_profile(
                contour + FIRST_RING, datums, lambda points: _at(spare, points - FIRST_RING) > MIN_SPARE
            ):
                known += [Circle(pivot, radius) for radius in datums.levels[0][1:]]
                section = _distances([curve - FIRST_RING for curve in loop], island.shape, beside=-0.5)
                below, share = np.divmod((radii - 0.5).clip(0, len(section) - 1.001), 1)
                tool = section.T[:, below.astype(int)] * (1 - share) + section.T[:, below.astype(int) + 1] * share
                yield Feature(residual.joins, residual.axis, loop, pivot=pivot), tool


def _facing(grid: np.ndarray, axis: int) -> np.ndarray:
    """A view with `axis` first, and then the sketch's u and v."""
    return grid.transpose(np.roll(range(3), -axis))


def _best_layers(gain: Volume) -> tuple[float, slice]:
    """The run of layers whose columns, each taken only if it pays, gain most."""
    used = np.flatnonzero((gain > 0).any(axis=(1, 2)))
    columns = gain[used[0] : used[-1] + 1][:, (gain > 0).any(axis=0)]
    sums = np.concatenate([np.zeros_like(columns[:1]), columns.cumsum(axis=0)])
    best, layers = 0.0, slice(0, 1)
    for first in used - used[0]:
        totals = (sums[first + 1 :] - sums[first]).clip(0).sum(axis=1)
        if totals.max() > best:
            best, layers = float(totals.max()), slice(used[0] + first, used[0] + first + totals.argmax() + 1)
    return best, layers


def _radii(grid: Volume, pivot: Point) -> Section:
    return norm(np.indices(grid.shape[1:]).transpose(1, 2, 0) - pivot)


def _ring_gains(gain: Volume, pivot: Point) -> Section:
    """Summed round the axis, for each radius and height."""
    rings = _radii(gain, pivot).astype(np.intp).ravel()
    return np.stack([np.bincount(rings, layer.ravel()) for layer in gain], axis=1)


def _revolved_gain(gain: Volume, pivot: Point) -> float:
    return float(_ring_gains(gain, pivot).clip(0).sum())


def _islands(section: Section) -> Iterator[tuple[Bool[np.ndarray, "u v"], Path]]:
    """Each negative region, the largest first, with its outer contour. A hole in it is left to a later step."""
    labels = ndimage.label(ndimage.binary_opening(section < 0, np.ones((2, 2))))[0]
    for label in np.argsort(-np.bincount(labels.ravel())[1:], kind="stable") + 1:
        island = labels == label
        signs = np.where(np.pad(ndimage.binary_fill_holes(island), 1), -1, 1)
        values = signs * np.pad(np.abs(section) + 1e-3, 1, "edge")
        contour = max(measure.find_contours(values, 0, positive_orientation="low"), key=len) - 1
        yield island, contour


def _at(section: Section, points: Path) -> Float[np.ndarray, " n"]:
    return ndimage.map_coordinates(section, points.T, order=1)


def _distances(loop: Loop, shape: tuple[int, ...], beside: float = -np.inf) -> Section:
    """Signed, at each node. A side at the u of `beside` lies on the axis, and is no surface."""
    path, nodes = polyline(loop), np.indices(shape).reshape(2, -1).T
    sides = np.roll(path, -1, axis=0) - path
    real = np.abs(path[:, 0] + sides[:, 0] / 2 - beside) > 1e-6
    offsets = nodes[:, None] - path[real]
    along = (dot(offsets, sides[real]) / dot(sides[real], sides[real])).clip(0, 1)
    distances = norm(offsets - along[..., None] * sides[real]).min(axis=1).clip(max=FAR)
    return np.where(measure.points_in_poly(nodes, path), -distances, distances).reshape(shape).astype(np.float32)
