"""The few surfaces, square to the grid, that span a face's bounding box. Lengths are in cells."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from brdf_jax.geometry.primitives import Cone, Cylinder, Plane, Primitive, Sphere, Torus
from brdf_jax.geometry.vectors import Vector

Box = Float[np.ndarray, "2 3"]
EXACT = 0.1
"""Of a box that was given. It may be that of a face's triangles."""
FLAT_DEPTH = 0.6
"""A thinner box holds a plane: no arc that the grid shows would fit in it."""
SAME_RADIUS = 0.75
"""A quarter circle's box is square to within this."""
MIN_ARCH_RADIUS = 1.2
"""A decoder rounds off the rim of a thin wall, and a tighter arch would follow that and not a drawn face."""
SHARED = 0.8
"""Drawn boxes that share a coordinate agree on it to within this."""
OUT_OF_ROUND = 2.0
"""A drawn circle's two diameters differ by at most this. One circle is then within half a cell of both its halves."""
_AXES = np.eye(3)


def is_flat(box: Box, *, exact: bool = False) -> bool:
    return bool((box[1] - box[0]).min() < (EXACT if exact else FLAT_DEPTH))


def surfaces_in(box: Box, *, exact: bool = False) -> Iterator[Primitive]:
    """The plane of a flat box. Or else, along each axis, the diagonal planes, the arches and the quarter circles."""
    centre, half = box.mean(axis=0), (box[1] - box[0]) / 2
    if is_flat(box):
        yield Plane(centre, _AXES[half.argmin()])
        return
    for (u, v, along), sign in itertools.product(itertools.permutations(range(3)), (1, -1)):
        height, width = 2 * half[u], half[v]
        radius = (width**2 + height**2) / (2 * height) if height < width else width
        if (exact or radius > MIN_ARCH_RADIUS) and height < 2 * radius + SAME_RADIUS:  # None outgrows its circle.
            yield Cylinder(centre + sign * (half[u] - radius) * _AXES[u], _AXES[along], radius)
        if u < v:
            yield Plane(centre, (half[v] * _AXES[u] + sign * half[u] * _AXES[v]) / np.hypot(half[u], half[v]))
        if u < v and 2 * abs(half[u] - half[v]) < SAME_RADIUS:
            for other in (1, -1):
                corner = centre + sign * half[u] * _AXES[u] + other * half[v] * _AXES[v]
                yield Cylinder(corner, _AXES[along], half[u] + half[v])


class Ring(NamedTuple):
    """Where a whole surface of revolution lies: it is widest at `origin`, and ends `length` along `axis`."""

    origin: Vector
    axis: Vector
    radius: float
    length: float

    def tapered(self, narrowing: float) -> Primitive:
        return Cone(self.origin, self.axis, self.radius, -np.arctan2(narrowing, self.length))

    def surfaces(self) -> Iterator[Primitive]:
        """The cylinder; and if it is short enough, a chamfer of 45°, a convex fillet and a concave one."""
        yield Cylinder(self.origin, self.axis, self.radius)
        if abs(self.radius - self.length) < SAME_RADIUS:
            yield Sphere(self.origin, self.axis, self.radius)
        elif self.length < self.radius:
            yield self.tapered(self.length)
            yield Torus(self.origin, self.axis, self.length, self.radius - self.length)
            yield Torus(self.origin + self.length * self.axis, self.axis, self.length, self.radius)


def rings_in(first: Box, second: Box, *, exact: bool = False) -> Iterator[Ring]:
    """Those whose two halves these boxes could hold. Encoding cuts every closed face in two."""
    whole = np.stack([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])
    centre, sides, apart = whole.mean(axis=0), whole[1] - whole[0], np.abs(first - second).max(axis=0)
    u = int(apart.argmax())
    seam = np.sort([*first[:, u], *second[:, u]])[1:3]
    halves = np.ptp(seam) < SHARED and abs(seam.mean() - centre[u]) < OUT_OF_ROUND / 2
    if not halves or np.delete(apart, u).max() > SHARED or is_flat(first, exact=exact) or is_flat(second, exact=exact):
        return
    centre[u] = seam.mean() if exact else centre[u]  # Triangles have corners on the seam, but may miss the apex.
    for v, along in itertools.permutations(np.delete(range(3), u)):
        for axis in (
            (_AXES[along], -_AXES[along]) if abs(sides[u] - sides[v]) < (EXACT if exact else OUT_OF_ROUND) else ()
        ):
            radius = sides[v] / 2 if exact else (sides[u] + sides[v]) / 4
            yield Ring(centre - sides[along] / 2 * axis, axis, radius, sides[along])
