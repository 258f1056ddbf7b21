"""Whether a mesh is watertight, with no repair."""

import numpy as np

from brdf_jax.fields.part import Part
from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import half_edges, signed_volume


def is_closed(part: Part) -> bool:
    """Each edge has one triangle on either side, each point one fan of triangles, and the volume is positive."""
    start, end = half_edges(part.triangles).astype(np.int64).T
    keys, reverse = start << 32 | end, end << 32 | start
    order = np.argsort(keys)
    twin = order[np.searchsorted(keys, reverse, sorter=order) % max(len(keys), 1)]
    if not len(keys) or (start == end).any() or (np.diff(keys[order]) == 0).any() or (keys[twin] != reverse).any():
        return False
    next_in_fan = twin - twin % 3 + (twin + 1) % 3
    fans = components(len(keys), np.stack([np.arange(len(keys)), next_in_fan], axis=1)).max() + 1
    return bool(fans == len(np.unique(start)) and signed_volume(part.points[part.triangles]) > 0)
