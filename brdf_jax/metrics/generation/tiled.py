"""Every Chamfer distance between two sets, tile by tile, on all local devices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from brdf_jax.metrics.clouds import Clouds

TILE_ELEMENTS = 1 << 26
"""Point distances in one tile: 256 MB, should the compiler hold them all at once."""
ROWS, TILES_A_CALL = 4, 64


def has_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def all_distances(first: Clouds, second: Clouds, advance: Callable[[int], object] = int) -> Float[np.ndarray, "N M"]:
    """Each device takes its own rows against the same columns. `advance` is told of the pairs done."""
    devices = jax.local_device_count()
    width = int(np.clip(TILE_ELEMENTS // (ROWS * first.shape[1] * second.shape[1]), 1, len(second)))
    tiles = min(TILES_A_CALL, -(-len(second) // width))
    distances = np.empty((len(first), len(second)), np.float32)
    for left in range(0, len(second), tiles * width):
        columns = _block(second, left, (tiles, width))
        for top in range(0, len(first), devices * ROWS):
            found = np.asarray(_strip(_block(first, top, (devices, ROWS)), columns)).reshape(devices * ROWS, -1)
            place = distances[top : top + devices * ROWS, left : left + tiles * width]
            place[:] = found[: place.shape[0], : place.shape[1]]
            advance(place.size)
    return distances


def _block(clouds: Clouds, start: int, shape: tuple[int, int]) -> Float[np.ndarray, "a b 3 P"]:
    """Padded with the last cloud, so that one program serves every block. Points go last, where the lanes are."""
    chosen = clouds.take(start + np.arange(np.prod(shape)), axis=0, mode="clip")
    return np.ascontiguousarray(chosen.swapaxes(1, 2)).reshape(*shape, 3, -1)


def _one_way(source: Float[Array, "3 P"], target: Float[Array, "3 Q"]) -> Float[Array, ""]:
    # Differences, not a matrix product, which an accelerator would round to 8 or 11 bits.
    return jnp.min(sum((target[axis][:, None] - source[axis]) ** 2 for axis in range(3)), axis=0).mean()


def _rows_against(rows: Float[Array, "rows 3 P"], tiles: Float[Array, "tiles width 3 Q"]) -> Array:
    tile = jax.vmap(jax.vmap(lambda a, b: _one_way(a, b) + _one_way(b, a), (None, 0)), (0, None))
    return jax.lax.map(lambda columns: tile(rows, columns), tiles).swapaxes(0, 1)


_strip = jax.pmap(_rows_against, in_axes=(0, None))
