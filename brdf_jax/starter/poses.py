"""Stands drawn parts as people draw theirs. The starter's denoiser treats all axes alike, so it knows no up."""

import numpy as np
from jaxtyping import Float

from brdf_jax.data.symmetry import Symmetry

ORDERS = {"yzx": 22, "zyx": 22, "zxy": 20, "yxz": 16, "xyz": 11, "xzy": 9}
"""The axes from a part's shortest side to its longest, and the percentage of DeepCAD's parts that lie so."""


def posed(boxes: Float[np.ndarray, "faces 6"], random: np.random.Generator) -> Float[np.ndarray, "faces 6"]:
    """Turned to one of `ORDERS`, with the greater part of its surface below the middle: it stands on its base."""
    order = random.choice(list(ORDERS), p=np.divide(list(ORDERS.values()), sum(ORDERS.values())))
    by_length = np.argsort(boxes[:, 3:].max(axis=0) - boxes[:, :3].min(axis=0), kind="stable")
    axes = tuple(int(by_length[order.index(axis)]) for axis in "xyz")
    areas = np.sort(boxes[:, 3:] - boxes[:, :3], axis=1)[:, 1:].prod(axis=1)
    top_heavy = areas @ (boxes[:, axes[2]] + boxes[:, 3 + axes[2]]) > 0
    return Symmetry(axes, (1, 1, -1 if top_heavy else 1)).move_boxes(boxes)
