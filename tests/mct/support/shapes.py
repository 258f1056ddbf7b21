"""Small parts whose topology is known, and their fields."""

import functools

import numpy as np

from brdf_jax import FacetedBRep, Field, encode
from brdf_jax.cad.tessellation import tessellate
from tests.reconstruction import modelling as m

STAR = [((10 + 10 * (k % 2)) * np.cos(k * np.pi / 5), (10 + 10 * (k % 2)) * np.sin(k * np.pi / 5)) for k in range(10)]
GABLE = m.polygon([(-15, -15, 0), (15, -15, 0), (0, -15, 25)]), m.polygon([(-15, -15, 0), (-15, 15, 0), (-15, 0, 25)])

SHAPES = {
    "block": lambda: m.box(40, 30, 20),
    "wedge": lambda: m.prism([(0, 0), (40, 0), (40, 14)], 20),
    "star": lambda: m.prism(STAR, 12),
    "pyramid": lambda: m.common(m.extrude(GABLE[0], 30, m.Y), m.extrude(GABLE[1], 30, m.X)),
    "drilled": lambda: m.cut(m.box(40, 30, 12), m.cylinder(5, 12, (-9, 0, 0)), m.cylinder(4, 6, (9, 0, 6))),
    "tube": lambda: m.cut(m.cylinder(15, 40), m.cylinder(9, 40)),
    "hollow": lambda: m.cut(m.box(40, 30, 30), m.box(20, 12, 12, (0, 0, 9))),
    "notched": lambda: m.cut(m.box(40, 30, 20), m.box(10, 10, 10, (0, 15, 10))),
    "narrow_chamfer": lambda: m.chamfer(m.box(40, 30, 20), 0.4, lambda x, y, z: (y, z) == (15, 20)),
    "rounded": lambda: m.fillet(m.box(40, 30, 20), 6, lambda x, y, z: z == 10),
}


@functools.cache
def part_of(name, turn=None):
    """Along the grid's axes, or with `turn` as the seed of a rotation."""
    shape = SHAPES[name]()
    return tessellate(shape if turn is None else m.turned(shape, np.random.default_rng(turn)))


def field_of(name, turn=None, resolution=64):
    return encode(part_of(name, turn), resolution)


def true_brep(name, turn=None):
    return FacetedBRep.from_part(part_of(name, turn))


def nodes(resolution):
    return np.stack(np.meshgrid(*[np.linspace(-1, 1, resolution)] * 3, indexing="ij"), axis=-1)


def ball(resolution=32, radius=0.7, centre=(0, 0, 0)):
    """One face alone."""
    sdf = (np.linalg.norm(nodes(resolution) - centre, axis=-1) - radius).clip(-0.1, 0.1)
    return Field(sdf, np.abs(sdf)[None])


def cuboid(half=(0.7, 0.5, 0.3), resolution=32, centre=(0, 0, 0), **frame):
    """By formula, so that it needs neither OpenCascade nor Open3D."""
    local = nodes(resolution) - centre
    beyond, udfs = np.maximum(np.abs(local) - half, 0), []
    for axis in range(3):
        aside = np.linalg.norm(np.delete(beyond, axis, axis=-1), axis=-1)
        udfs += [np.hypot(aside, local[..., axis] - sign * half[axis]).clip(0, 0.1) for sign in (-1, 1)]
    return Field(np.where(beyond.any(axis=-1), 1, -1) * np.min(udfs, axis=0), udfs, **frame)
