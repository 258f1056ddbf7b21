"""Fields made worse in the ways that networks make them worse, and fields that no part could have given."""

import numpy as np
from scipy import ndimage

from brdf_jax.fields.field import TRUNCATION, Field


def smooth_noise(random, shape, blur=2.0):
    """White noise blurred with a Gaussian, with an RMS of 1."""
    noise = ndimage.gaussian_filter(random.standard_normal(shape, np.float32), blur, mode="wrap", truncate=3)
    return noise / noise.std()


def noisy(field, cells, seed=0):
    """With independent smooth noise of this RMS on every grid."""
    random = np.random.default_rng(seed)
    grids = [grid + cells * field.cell * smooth_noise(random, grid.shape) for grid in (field.sdf, *field.udf)]
    return Field(grids[0], grids[1:], field.center, field.scale)


def decoded(field, seed=0):
    """Blurred and noisy, with UDFs that stop short of zero; a face is missing, one is doubled and one is spurious."""
    random = np.random.default_rng(seed)
    udfs = list(field.udf[random.permutation(field.num_faces)])
    udfs = [*udfs[1:], udfs[-1], np.roll(udfs[0], random.integers(-9, 10, 3), (0, 1, 2))]
    level = random.uniform(0.1, 0.25) * field.cell

    def spoiled(grid, blur, bias):
        noise = 0.7 * smooth_noise(random, grid.shape) + 0.7 * smooth_noise(random, grid.shape, 4.0)
        return (ndimage.gaussian_filter(grid, blur) + level * noise + bias).clip(-TRUNCATION, TRUNCATION)

    udfs = [spoiled(udf, 0.9, random.uniform(0, 0.3) * field.cell).clip(0) for udf in udfs]
    return Field(spoiled(field.sdf, 0.7, 0), udfs, field.center, field.scale)


def _dust(random, points):
    sdf = np.full(points.shape[:3], TRUNCATION)
    sdf[tuple(random.integers(0, len(sdf), (3, random.choice([1, 2, 30, 3000]))))] = -random.choice([1e-30, 0.01, 5])
    return sdf


def _blocks(random, points):
    count = random.integers(2, 9)
    return random.choice([-1.0, 0.0, 1.0], (count,) * 3)[np.ix_(*[np.arange(len(points)) * count // len(points)] * 3)]


def _gyroid(random, points):
    angles = points * random.uniform(3, 20)
    return (np.sin(angles) * np.cos(np.roll(angles, 1, -1))).sum(-1) / 20


def _balls(random, points):
    centres = random.uniform(-1, 1, (random.integers(1, 12), 3))
    return np.min([np.linalg.norm(points - c, axis=-1) - random.uniform(0.05, 0.5) for c in centres], axis=0)


def _touching_cubes(random, points):
    offset = random.permutation([0.3, 0.3, random.choice([0, 0.3])])
    return np.minimum(*(np.abs(points - sign * offset).max(-1) - 0.3 for sign in (1, -1)))


HOSTILE = {
    "blobs": lambda r, p: 0.05 * (smooth_noise(r, p.shape[:3], r.uniform(2, 9)) + r.uniform(-1, 1.5)),
    "white_noise": lambda r, p: r.normal(r.uniform(-0.05, 0.1), 0.05, p.shape[:3]),
    "integers": lambda r, p: r.integers(-1, 2, p.shape[:3]),
    "checkerboard": lambda r, p: (np.indices(p.shape[:3]) // r.integers(1, 12)).sum(0) % 2 - 0.5,
    "all_inside": lambda r, p: np.full(p.shape[:3], -r.choice([1e-20, 0.1, 1e20])),
    "half_space": lambda r, p: p @ r.normal(size=3),
    "onion": lambda r, p: np.sin(np.linalg.norm(p, axis=-1) * r.uniform(8, 60)) / 20,
    "sheet": lambda r, p: np.abs(p @ r.dirichlet(np.ones(3)) ** 0.5) - r.uniform(0.1, 1) / len(p),
    "dust": _dust,
    "blocks": _blocks,
    "gyroid": _gyroid,
    "balls": _balls,
    "touching_cubes": _touching_cubes,
}


def hostile(seed, resolution=64):
    """The kinds of `HOSTILE` in turn, always with an inside, and with UDFs that mean little or nothing."""
    random, axis = np.random.default_rng(seed), np.linspace(-1, 1, resolution)
    points = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
    sdf = np.asarray(list(HOSTILE.values())[seed % len(HOSTILE)](random, points), np.float32)
    if sdf.min() >= 0:
        sdf[(resolution // 2,) * 3] = -0.01
    shape = (random.integers(1, 9), *sdf.shape)
    udfs = [
        lambda: random.uniform(0, TRUNCATION, shape),
        lambda: np.full(shape, random.choice([0, TRUNCATION])),
        lambda: np.broadcast_to(np.abs(sdf), shape),
        lambda: [0.05 + 0.03 * smooth_noise(random, sdf.shape, 4) for _ in range(shape[0])],
    ]
    return Field(sdf, udfs[random.integers(4)](), random.uniform(-100, 100, 3), 10 ** random.uniform(-1, 3))
