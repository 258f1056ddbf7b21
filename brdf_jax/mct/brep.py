"""The faceted B-Rep: a closed mesh in millimetres, with its faces, loops, edges and vertices."""

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.fields.part import Part
from brdf_jax.geometry.borders import Chains, find_chains
from brdf_jax.geometry.mesh import Mesh, signed_volume
from brdf_jax.mct import topology, writers
from brdf_jax.mct.diagnostics import Losses
from brdf_jax.runtime.atomic import PathLike
from brdf_jax.runtime.display import Displayable


class FacetedBRep(Displayable):
    """An oriented, closed 2-manifold. `faces`, `loops`, `edges` and `vertices` refer to each other by index."""

    points: Float[np.ndarray, "P 3"]
    """In millimetres, float64."""
    triangles: Int[np.ndarray, "T 3"]
    """Anticlockwise seen from outside."""
    labels: Int[np.ndarray, " T"]
    """Each triangle's index into `faces`; `faces[label].udf` leads back to the field."""
    losses: Losses
    """What the field describes and this mesh lacks; false if nothing."""

    def __init__(
        self,
        points: Float[np.ndarray, "P 3"],
        triangles: Int[np.ndarray, "T 3"],
        labels: Int[np.ndarray, " T"],
        udfs: Int[np.ndarray, " faces"] | None = None,
        losses: Losses | None = None,
        *,
        chains: Chains | None = None,
    ) -> None:
        """`labels` number connected faces from 0. `udfs` gives the UDF of each, by default its own number."""
        self.points = np.asarray(points, np.float64)
        self.triangles, self.labels = np.asarray(triangles, np.intp), np.asarray(labels, np.intp)
        self.losses = Losses() if losses is None else losses
        udfs = np.arange(self.labels.max() + 1) if udfs is None else np.asarray(udfs)
        mesh = Mesh(self.points, self.triangles, self.labels)
        self.faces, self.loops, self.edges, self.vertices = topology.trace(
            mesh, find_chains(mesh) if chains is None else chains, udfs
        )

    @classmethod
    def from_part(cls, part: Part) -> "FacetedBRep":
        """The tessellation of a CAD solid, with the same faces."""
        return cls(part.points, part.triangles, np.unique(part.labels, return_inverse=True)[1])

    @property
    def volume(self) -> float:
        """In cubic millimetres."""
        return signed_volume(self.points[self.triangles])

    def counts(self) -> dict[str, int]:
        return {name: len(getattr(self, name)) for name in ("faces", "edges", "vertices", "triangles")}

    def save(self, path: PathLike) -> None:
        """Writes `.obj`, `.glb`, `.ply` or `.json`, by the suffix."""
        writers.save(self, path)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts().items())
        return f"FacetedBRep({counts}{f'; {self.losses}' if self.losses else ''})"
