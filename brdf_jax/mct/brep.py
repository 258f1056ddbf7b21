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
    """A closed, oriented triangle mesh that is divided into B-Rep faces. `extract` makes these.

    `faces`, `loops`, `edges` and `vertices` refer to each other by index. A notebook shows it in 3D.
    """

    points: Float[np.ndarray, "P 3"]
    """The mesh's points, in millimetres, as float64."""
    triangles: Int[np.ndarray, "T 3"]
    """Indices into `points`, anticlockwise seen from outside."""
    labels: Int[np.ndarray, " T"]
    """Each triangle's index into `faces`; `faces[label].udf` leads back to the field."""
    faces: list[topology.Face]
    """Each has `udf`, `triangles`, `loops`, `edges` and `neighbours`. A UDF that is least in two places gives two."""
    loops: list[topology.Loop]
    """Each has a `face`, its `edges` in order, and `forward` for each edge. A face with two holes has three."""
    edges: list[topology.Edge]
    """Each has `faces` (left, right), `vertices` (start, end; none if it is closed) and its `points` in order."""
    vertices: list[topology.Vertex]
    """Each has a `point`, and the `edges` and `faces` that meet there."""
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
        """Finds the edges and vertices of a part, with no grid in between.

        Args:
            part: A closed mesh whose faces are each connected, as `read` and `Solid.tessellate` return.

        Returns:
            A faceted B-Rep with the part's own triangles and faces.
        """
        return cls(part.points, part.triangles, np.unique(part.labels, return_inverse=True)[1])

    @property
    def volume(self) -> float:
        """The enclosed volume, in cubic millimetres."""
        return signed_volume(self.points[self.triangles])

    def counts(self) -> dict[str, int]:
        """Returns the numbers of `faces`, `edges`, `vertices` and `triangles`, under those keys."""
        return {name: len(getattr(self, name)) for name in ("faces", "edges", "vertices", "triangles")}

    def save(self, path: PathLike) -> None:
        """Writes the mesh, whole or not at all.

        Args:
            path: The file to write or replace. Its suffix picks one of the mesh formats in docs/convert.md.

        Raises:
            BrdfError: The suffix is not that of a mesh format, or the file cannot be written.
        """
        writers.save(self, path)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.counts().items())
        return f"FacetedBRep({counts}{f'; {self.losses}' if self.losses else ''})"
