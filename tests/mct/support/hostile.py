"""Seeded fields that no part would give: every kind of SDF with every kind of UDF."""

import numpy as np
from scipy import ndimage

from brdf_jax import Field, extract
from brdf_jax.mct.postprocess import postprocess
from tests.mct.support.checks import assert_closed, assert_sound, topology_of

SIZES = {2: 0.12, 3: 0.3, 4: 0.33, 6: 0.22, 8: 0.027, 16: 0.003}
"""With their shares. Few, since each compiles marching cubes once; small, since noise puts triangles in every cube."""
LARGEST = np.finfo(np.float32).max


def _smooth(random, shape):
    values = ndimage.gaussian_filter(random.normal(size=shape), 1.5, axes=(-3, -2, -1))
    return values / values.std() * 0.3


def _sparse(random, shape):
    return np.where(random.random(shape) < 0.05, -1, 1) * random.random(shape) * random.choice([-1, 1])


KINDS = {
    "noise": lambda random, shape: random.normal(size=shape) * 0.1,
    "smooth": _smooth,
    "sparse": _sparse,
    "integers": lambda random, shape: random.integers(-2, 3, shape),
    "zeros": lambda random, shape: random.choice([0.0, -0.0, -1.0, 1.0], shape),
    "denormals": lambda random, shape: random.choice([1e-45, -1e-45, 1e-40, -1e-39, 0.0, 0.1], shape),
    "extremes": lambda random, shape: random.choice([LARGEST, -LARGEST, 1e-38, -1e-38, 1e-3], shape),
    "constant": lambda random, shape: np.full(shape, -random.random()),
    "chequered": lambda random, shape: np.indices(shape).sum(axis=0) % 2 - 0.5,
}


def _cells(random, shape):
    """True distances to points, so that the labels form large pieces."""
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, shape[1])] * 3, indexing="ij"), axis=-1)
    return np.linalg.norm(grid - random.uniform(-1, 1, (shape[0], 1, 1, 1, 3)), axis=-1)


def hostile_field(seed):
    """Half of them agree that the least UDF is |SDF|, which makes clean-up trust them and try all its moves."""
    random = np.random.default_rng(seed)
    size, faces = random.choice(list(SIZES), p=list(SIZES.values())), random.integers(1, random.choice([4, 12, 61]))
    kinds = list(KINDS.values())
    sdf = kinds[seed % len(kinds)](random, (size,) * 3).astype(np.float32)
    udf = random.choice([*kinds, _cells, _cells, _smooth])(random, (faces, size, size, size)).astype(np.float32)
    if random.random() < 0.5:
        udf = np.abs(udf)
        if random.random() < 0.5:
            udf = (udf - udf.min(axis=0)).clip(0, 1) + np.abs(sdf).clip(0, 1)
        sdf = np.copysign(udf.min(axis=0), sdf)
        sdf[0, 0, 0] = udf[:, 0, 0, 0] = 4
    elif random.random() < 0.3:
        sdf = np.abs(sdf).clip(0, 1) * np.sign(sdf)
        udf = np.broadcast_to(np.abs(sdf), udf.shape)
    if not sdf.min() < 0:
        sdf.flat[random.integers(sdf.size)] = -1e-45
    return Field(sdf, udf, random.normal(size=3) * 10.0 ** random.integers(0, 5), 10.0 ** random.integers(-2, 4))


def check_seed(seed):
    """Every fifth seed takes the paper's plain rule, and every seventh the paper's post-processing."""
    field = hostile_field(seed)
    raw = extract(field, plain=seed % 5 == 0)
    assert_sound(raw)
    finished = postprocess(raw, field, sharpen=seed % 7 > 0)
    assert_sound(finished)
    assert topology_of(finished) == topology_of(raw)
    for brep in (raw, finished):  # As GLB stores them.
        local = brep.points - (brep.points.min(axis=0) + brep.points.max(axis=0)) / 2
        assert_closed(local.astype(np.float32).astype(np.float64), brep.triangles)
