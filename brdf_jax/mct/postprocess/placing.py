"""A new place for every point: vertices first, then the edges between them, then the faces between those."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.geometry.borders import Chains
from brdf_jax.geometry.components import distinct
from brdf_jax.geometry.mesh import Mesh
from brdf_jax.geometry.smoothing import Laplacian
from brdf_jax.geometry.vectors import norm
from brdf_jax.mct.postprocess.curves import distances_to_ends, fit_curves, project_onto
from brdf_jax.mct.postprocess.sharpening import Sharpener

ZIGZAG = 0.45
"""In cells: how far the three-way rule's borders stray from a smooth curve."""
SCALLOP = 0.1
"""The same for points placed by the UDFs' balls."""
DRAG = 4
"""A vertex draws along the points of its edges within this many times its own move."""


@dataclasses.dataclass(frozen=True)
class Layout:
    """What each point of a mesh belongs to."""

    mesh: Mesh
    chains: Chains
    udfs: Int[np.ndarray, " faces"]
    entries: Int[np.ndarray, " n"]
    """The places in `chains.points` of the points within edges, each once."""
    faces: Int[np.ndarray, "P 2"]
    """For a point within an edge, its two faces; for any other, one of its faces twice."""
    interior: Bool[np.ndarray, " P"]

    @classmethod
    def of(cls, mesh: Mesh, chains: Chains, udfs: Int[np.ndarray, " faces"]) -> "Layout":
        within = ~np.isin(chains.points, chains.corners)
        within[chains.offsets[1:] - 1] = False
        entries = np.flatnonzero(within)
        some_face = np.empty(len(mesh.points), np.intp)
        some_face[mesh.triangles.ravel()] = mesh.labels.repeat(3)
        faces = np.stack([some_face, some_face], axis=1)
        faces[chains.points[entries]] = chains.faces[chains.owners()[entries]]
        interior = np.ones(len(mesh.points), bool)
        interior[chains.points] = False
        return cls(mesh, chains, udfs, entries, faces, interior)

    @property
    def edge_points(self) -> Int[np.ndarray, " n"]:
        return self.chains.points[self.entries]

    def neighbours_along_edges(self) -> tuple[Int[np.ndarray, " P"], Int[np.ndarray, " P"]]:
        """The points before and after each point within an edge; -1 for the others."""
        chains = self.chains
        before, after = np.full((2, len(self.interior)), -1)
        before[self.edge_points], after[self.edge_points] = (
            chains.points[self.entries - 1],
            chains.points[self.entries + 1],
        )
        closed = np.flatnonzero(chains.ends[:, 0] < 0)
        before[chains.points[chains.offsets[closed]]] = chains.points[chains.offsets[closed + 1] - 2]
        return before, after


def place_points(layout: Layout, sharpener: Sharpener | None, noise: float) -> Float[np.ndarray, "P 3"]:
    """Without a sharpener, this is the paper's recipe."""
    points, rows = layout.mesh.points.copy(), layout.edge_points
    if len(rows):
        points[rows] = fit_curves(points, layout.chains, ZIGZAG + 2 * noise)[layout.entries]
        if sharpener:
            _sharpen_vertices(points, layout, sharpener)
            rows = rows[~_sharpen_edges(points, layout, sharpener)]
    if len(rows):
        points[rows] = project_onto(layout.mesh, rows, points[rows])
    return _place_interior(points, layout, sharpener)


def _sharpen_vertices(points: np.ndarray, layout: Layout, sharpener: Sharpener) -> None:
    """The edges are drawn along, so that no vertex passes the points next to it."""
    chains = layout.chains
    if len(chains.corners) == 0:
        return
    udfs, before = layout.udfs[_faces_at_vertices(chains)], points[chains.corners]
    after = sharpener.by_surfaces(sharpener.by_balls(before, udfs)[0], udfs)[0]
    moves = np.append(after - before, np.zeros((1, 3)), axis=0)[chains.ends[chains.owners()[layout.entries]].T]
    distances = distances_to_ends(points, chains)[:, layout.entries]
    for move, distance in zip(moves, distances, strict=True):
        reach = np.minimum(distances.sum(axis=0), DRAG * norm(move) + 1)
        points[layout.edge_points] += move * np.maximum(1 - distance / reach, 0)[:, None]
    points[chains.corners] = after


def _faces_at_vertices(chains: Chains) -> Int[np.ndarray, "V k"]:
    """A vertex with fewer faces than another repeats some."""
    ends, faces = chains.ends.repeat(2, axis=1).ravel(), np.tile(chains.faces, 2).ravel()
    keys = distinct((ends << 32 | faces)[ends >= 0])
    counts = np.bincount(keys >> 32)
    return keys[(np.cumsum(counts) - counts)[:, None] + np.arange(counts.max()) % counts[:, None]] & 0xFFFFFFFF


def _sharpen_edges(points: np.ndarray, layout: Layout, sharpener: Sharpener) -> Bool[np.ndarray, " n"]:
    """Returns which of the points within edges found their place."""
    rows = layout.edge_points
    udfs = layout.udfs[layout.faces[rows]]
    places, placed = sharpener.by_surfaces(points[rows], udfs)
    loose = np.flatnonzero(~(placed & sharpener.are_sharp(places, udfs)))
    found, met = sharpener.by_balls(points[rows[loose]], udfs[loose])
    points[rows] = places
    loose = loose[met]
    if len(loose):
        points[rows[loose]] = found[met]
        smooth = fit_curves(points, layout.chains, SCALLOP)[layout.entries[loose]]
        points[rows[loose]], placed[loose] = sharpener.by_surfaces(smooth, udfs[loose])[0], True
    return placed


def _place_interior(points: np.ndarray, layout: Layout, sharpener: Sharpener | None) -> np.ndarray:
    laplacian, rows = Laplacian(layout.mesh.triangles, layout.interior), np.flatnonzero(layout.interior)
    relaxed = laplacian.relax(points)
    if sharpener is None:
        return laplacian.unshrink(points, relaxed)
    udfs = layout.udfs[layout.faces[rows, :1]]
    places, placed = sharpener.by_surfaces(relaxed[rows], udfs)
    if not placed.all():
        places[~placed] = sharpener.by_balls(laplacian.unshrink(points, relaxed)[rows[~placed]], udfs[~placed])[0]
    points[rows] = places
    return points
