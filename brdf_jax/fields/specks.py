"""Speck removal: connected-component filtering of the nodes that an SDF has inside, and of those outside."""

import numpy as np
from jaxtyping import Bool, Float

Nodes = Bool[np.ndarray, "x y z"]


def without_specks(
    inside: Nodes, max_nodes: int, *, max_share: float = 1.0, firm: Nodes | None = None, keep: int = 1
) -> tuple[Nodes, int]:
    """`inside` with its specks turned over, and their number.

    A speck is a void or a body of at most `max_nodes`, and at most `max_share` of the largest of its kind, that has
    no `firm` node. The `keep` largest of each kind always stay.
    """
    from scipy import ndimage

    count = 0
    # As in marching cubes' table, the inside joins across the diagonal of a cube's side, and the outside does not.
    for side, connectivity in ((False, 1), (True, 2)):
        regions = ndimage.label(inside == side, ndimage.generate_binary_structure(3, connectivity))[0]
        sizes = np.bincount(regions.ravel())
        sizes[0] = 0
        is_speck = sizes <= min(max_nodes, max_share * sizes.max())
        is_speck[0] = is_speck[np.argsort(-sizes, kind="stable")[:keep]] = False
        if firm is not None:
            is_speck[regions[firm]] = False
        if is_speck.any():
            inside, count = inside ^ is_speck[regions], count + int(is_speck.sum())
    return inside, count


def with_inside(sdf: Float[np.ndarray, "x y z"], inside: Nodes, depth: float) -> Float[np.ndarray, "x y z"]:
    """A copy in which the nodes whose sign disagrees with `inside` are `depth` from the surface, on the right side."""
    sdf, wrong = sdf.copy(), inside != (sdf < 0)
    sdf[wrong] = np.where(inside[wrong], -depth, depth)
    return sdf
