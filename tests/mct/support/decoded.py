"""Fields with the faults of a neural decoder."""

import numpy as np
from scipy import ndimage

from brdf_jax import Field


def _smooth_noise(random, size):
    """Smooth over about four cells, with an RMS of 1. It is drawn coarsely, which is far quicker."""
    coarse = size // 4 + 2
    weights = np.exp(-((np.linspace(0, coarse - 1, size)[:, None] - np.arange(coarse)) ** 2) / 0.5).astype(np.float32)
    noise = random.standard_normal((coarse,) * 3, np.float32)
    for _ in range(3):
        noise = np.tensordot(noise, weights, (0, 1))
    return noise / noise.std()


def decoded(field, seed=0, noise=0.1, blur=0.7, copies=0):
    """`noise` and `blur` are in cells. The first `copies` UDFs come again at the end, each with noise of its own."""
    random = np.random.default_rng(seed)
    blurred = [ndimage.gaussian_filter(grid, blur, truncate=3) for grid in (field.sdf, *field.udf)]
    sdf, *udfs = (
        grid + np.float32(noise * field.cell) * _smooth_noise(random, field.resolution)
        for grid in blurred + blurred[1 : 1 + copies]
    )
    return Field(sdf.clip(-0.1, 0.1), np.clip(udfs, 0, 0.1), field.center, field.scale)
