"""From the edges on one surface to its faces: which side of each edge is face, and which loops belong together."""

import collections
import dataclasses
import itertools
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.geometry.primitives import UV, Cone, Primitive, Surface
from brdf_jax.geometry.vectors import Points, Values, cross, norm, subsample, unit
from brdf_jax.reconstruction.fitting.curves import FULL_TURN, Ellipse, arc_around
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.topology.wireframe import FREE, Edge, TopologyError

Loop = list[tuple[int, bool]]
"""Edges in order, each with whether it runs forward. Seen against the surface's normal, the face is on the left."""
ASIDE = 1e-5
"""In (u, v): how far beside an edge a point is put, to ask which side the face is on."""
MIN_POLE_ROOM = 0.05
"""In radii. OpenCascade draws an edge badly that passes nearer to a sphere's pole."""


@dataclasses.dataclass(frozen=True)
class Face:
    surface: Surface
    loops: list[Loop]


def find_faces(patch: Patch, edges: dict[int, Edge], left: dict[int, bool] | None = None) -> list[Face]:
    """`left`, if known, says for each edge whether the patch is on its left, seen from outside."""
    surface = patch.surface
    if not edges:
        if surface.kind not in ("sphere", "torus"):
            return []
        points = surface.at(_lattice(surface))
        on_face = (
            patch.support.interpolate(points) < 1 + 2 * patch.noise if patch.noise else patch.off_face_score(points) < 1
        )
        return [Face(surface, [])] if on_face.mean() > 0.9 else []
    if isinstance(surface, Primitive) and surface.kind == "sphere":
        surface = with_poles_aside(surface, patch.off_face_score, list(edges.values()))
    chart = _Chart(surface, patch, edges)
    forward = {n: chart.face_is_left(n) if left is None else left[n] == (patch.fit.sense > 0) for n in edges}
    loops = _chain(surface, edges, forward)
    regions = collections.defaultdict(list)
    for loop in loops:
        crossed = chart.crossings(chart.beside(*loop[0])[:1])[0]
        regions[tuple(sum(crossed[chart.column[index]] for index, _ in other) % 2 for other in loops)].append(loop)
    return [Face(with_seam(surface, [edges[n] for loop in own for n, _ in loop]), own) for own in regions.values()]


def _lattice(surface: Surface) -> UV:
    steps = (np.arange(24) + 0.37) / 24 - 0.5
    return np.array(list(itertools.product(FULL_TURN * steps, (FULL_TURN if surface.periodic[1] else np.pi) * steps)))


def _clearance(points: Points, edges: list[Edge]) -> np.ndarray:
    border = np.concatenate([edge.polyline[subsample(len(edge.polyline), 60)] for edge in edges])
    return norm(points[:, None] - border).min(axis=1)


def with_poles_aside(sphere: Primitive, off_face_score: Callable[[Points], Values], edges: list[Edge]) -> Primitive:
    """With the axis of a whole circle on the sphere, or else with one whose poles are well off the face."""
    circles = [edge for edge in edges if isinstance(edge.curve, Ellipse) and edge.ends[0] == edge.ends[1]]
    natural = [cross(*edge.curve.frame) for edge in circles if isinstance(edge.curve, Ellipse)]
    axes = np.vstack([*natural, unit(sphere.at(_lattice(sphere)[::3]) - sphere.origin)])
    poles = [sphere.origin + sign * sphere.radius * axes for sign in (1, -1)]
    room = np.minimum(*(_clearance(pole, edges) for pole in poles)) / sphere.radius
    off_face = np.minimum(*(off_face_score(pole) for pole in poles)) > 1
    merit = room + (room > MIN_POLE_ROOM) * (2 * off_face + 4 * (np.arange(len(axes)) < len(natural)))
    return dataclasses.replace(sphere, axis=axes[merit.argmax()])


def _in_parameters(surface: Surface, edge: Edge) -> UV:
    """The edge as a polyline in (u, v), with no jump at a seam."""
    points = edge.polyline.copy()
    if len(points) == 2:
        points = np.linspace(points[0], points[1], 9 if surface.kind == "spline" else 4)
    points[[0, -1]] += 1e-6 * (points[[1, -2]] - points[[0, -1]])  # A cone's apex has no u.
    uv = surface.parameters(points)
    return np.where(surface.periodic, np.unwrap(uv, axis=0), uv)


class _Chart:
    """The edges in the surface's parameters. A point is on a face by the parity of a path to one that is known."""

    def __init__(self, surface: Surface, patch: Patch, edges: dict[int, Edge]) -> None:
        self.periods = np.where(surface.periodic, FULL_TURN, 0.0)
        self.column = {index: place for place, index in enumerate(edges)}
        self.lines = {index: _in_parameters(surface, edge) for index, edge in edges.items()}
        self.anchor, self.anchor_on_face = self._anchor(surface, patch, list(edges.values()))
        starts = np.concatenate([line[:-1] for line in self.lines.values()])
        steps = np.concatenate([np.diff(line, axis=0) for line in self.lines.values()])
        owners = np.repeat(np.arange(len(edges)), [len(line) - 1 for line in self.lines.values()])
        shifts = np.array(list(itertools.product(*[(0, -p, p) if p else (0,) for p in self.periods])))
        self.starts = (self._from_anchor(starts) + shifts[:, None]).reshape(-1, 2)
        self.steps, self.owners = np.tile(steps, (len(shifts), 1)), np.tile(owners, len(shifts))

    def _anchor(self, surface: Surface, patch: Patch, edges: list[Edge]) -> tuple[Float[np.ndarray, "2"], bool]:
        if surface.kind not in ("sphere", "torus"):
            uv = np.concatenate(list(self.lines.values()))
            way = -1 if isinstance(surface, Cone) and surface.half_angle < 0 else 1  # Away from a cone's apex.
            return np.array([uv[:, 0].mean() + 0.318, way * ((way * uv[:, 1]).max() + 2.718)]), False
        lattice = _lattice(surface)
        points = surface.at(lattice)
        room, distance_bound = _clearance(points, edges), patch.support.distance_bound(points)
        off_face = distance_bound > np.maximum(patch.tolerance, np.minimum(room / 3, 1))
        best = np.argmax(room + 1e4 * off_face)
        return lattice[best], not off_face[best]

    def _from_anchor(self, uv: UV) -> UV:
        offsets = uv - self.anchor
        return np.where(self.periods > 0, offsets % FULL_TURN, offsets)

    def beside(self, index: int, left: bool) -> UV:
        """Three points just to one side of an edge."""
        line = self.lines[index]
        rows = (np.array([0.5, 0.27, 0.73]) * (len(line) - 1)).astype(np.intp)
        steps = line[rows + 1] - line[rows]
        return line[rows] + 0.447 * steps + (ASIDE if left else -ASIDE) * unit(steps[:, ::-1] * (-1, 1))

    def crossings(self, uv: UV) -> Int[np.ndarray, "n edges"]:
        """How often the straight path from the anchor to each point crosses each edge."""
        counts = []
        for x, y in self._from_anchor(uv):
            before = self.starts @ (-y, x)
            after = before + self.steps @ (-y, x)
            rows = np.flatnonzero((before < 0) != (after < 0))
            hits = self.starts[rows] + self.steps[rows] * (before[rows] / (before - after)[rows])[:, None]
            reach = hits @ (x, y) / (x * x + y * y)
            counts.append(np.bincount(self.owners[rows[(reach > 0) & (reach < 1)]], minlength=len(self.lines)))
        return np.array(counts)

    def on_face(self, uv: UV) -> Bool[np.ndarray, " n"]:
        return (self.crossings(uv).sum(axis=1) % 2 == 1) != self.anchor_on_face

    def face_is_left(self, index: int) -> bool:
        return bool(self.on_face(self.beside(index, left=True)).sum() >= 2)


def _chain(surface: Surface, edges: dict[int, Edge], forward: dict[int, bool]) -> list[Loop]:
    ends = {index: edge.ends if forward[index] else edge.ends[::-1] for index, edge in edges.items()}
    paths = {index: edge.polyline if forward[index] else edge.polyline[::-1] for index, edge in edges.items()}
    waiting, loops = list(edges), []
    while waiting:
        loop = [waiting.pop(0)]
        while (vertex := ends[loop[-1]][1]) != FREE:
            options = [index for index in (*waiting, loop[0]) if ends[index][0] == vertex]
            if not options:
                raise TopologyError(f"the edges on a {surface.kind} do not form loops")
            if len(options) > 1:
                options.sort(key=lambda index: _corner_angle(surface, paths[loop[-1]], paths[index]))
            if options[0] == loop[0]:
                break
            waiting.remove(options[0])
            loop.append(options[0])
        loops.append([(index, forward[index]) for index in loop])
    return loops


def _corner_angle(surface: Surface, arriving: Points, leaving: Points) -> float:
    """The angle on the left between two edges: the least one stays on the same face."""
    back, onward = arriving[-2] - arriving[-1], leaving[1] - leaving[0]
    normal = surface.evaluate(leaving[:1])[1][0]
    return float(np.arctan2(cross(onward, back) @ normal, onward @ back) % FULL_TURN)


def with_seam(surface: Surface, edges: list[Edge]) -> Surface:
    """Turned so that u = 0 misses the face or, if the face goes all the way round, cuts the fewest edges."""
    if not isinstance(surface, Primitive) or surface.kind == "plane":
        return surface
    angles = [_in_parameters(surface, edge)[:, 0] for edge in edges]
    starts, lengths = np.array([u.min() for u in angles]), np.array([np.ptp(u) for u in angles])
    start, length = arc_around(np.concatenate(angles))
    tips = [edge.polyline[[0, -1]] for edge in edges if edge.ends[0] != FREE]
    corners = surface.parameters(np.concatenate(tips))[:, 0] if tips else np.zeros(0)
    options = np.array(
        [start + (length + FULL_TURN) / 2, 0.0, *corners, *np.linspace(0.1, FULL_TURN + 0.1, 24, endpoint=False)]
    )
    offsets = (options[:, None] - starts) % FULL_TURN
    is_free = np.array([edge.ends[0] == FREE for edge in edges]) & (lengths > FULL_TURN - 3e-3)
    cuts = ((offsets > 1e-4) & (offsets < np.minimum(lengths, FULL_TURN) - 1e-4) & ~is_free).sum(axis=1)
    along = (np.abs((offsets + np.pi) % FULL_TURN - np.pi) < 1e-2) & (lengths < 1e-2)
    score = cuts + 3 * along.sum(axis=1) + 0.5 * (np.arange(len(options)) == 0) * (length > 5.9)
    angle = options[np.argmin(score)]
    return dataclasses.replace(surface, seam=np.array([np.cos(angle), np.sin(angle)]) @ surface.frame)
