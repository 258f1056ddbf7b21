"""A solid as a closed triangle mesh whose triangles know their B-Rep face."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from brdf_jax.geometry.mesh import Mesh


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Part(Mesh):
    """One solid in millimetres, where its file put it.

    `triangles` index `points`, and wind anticlockwise seen from outside. `labels` gives the face of each triangle,
    from 0, after closed faces are split on their seams.
    """

    source: str = ""

    @property
    def num_faces(self) -> int:
        return int(self.labels.max()) + 1

    def __repr__(self) -> str:
        return f"Part({self.source!r}, {self.num_faces} faces, {len(self.triangles)} triangles)"


def joined(parts: Sequence[Part]) -> Part:
    """The solids of one file as one shape."""
    points = np.cumsum([0, *(len(part.points) for part in parts)])
    faces = np.cumsum([0, *(part.num_faces for part in parts)])
    return Part(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.triangles + points[k] for k, part in enumerate(parts)]),
        np.concatenate([part.labels + faces[k] for k, part in enumerate(parts)]),
    )
