"""Takes a labelled mesh and its patches, and gives a solid with the topology of the regions.

A small face that spoils the solid is made flat, or left to its neighbours, and the solid is built again.
"""

from collections.abc import Callable

import numpy as np
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.TopAbs import TopAbs_FACE
from OCP.TopoDS import TopoDS, TopoDS_Shape

from brdf_jax.cad.shapes import children
from brdf_jax.cad.validity import InvalidFaces, crossings_of, invalid_faces
from brdf_jax.geometry.primitives import Plane
from brdf_jax.reconstruction.building.sewing import sew
from brdf_jax.reconstruction.constraints.beautification import Design, beautify
from brdf_jax.reconstruction.fitting.least_squares import fit_kind
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.isosurface import Isosurface
from brdf_jax.reconstruction.solid import Solid
from brdf_jax.reconstruction.topology.labelled_mesh import Costs, label, patch_costs
from brdf_jax.reconstruction.topology.region_graph import RegionGraph
from brdf_jax.reconstruction.topology.regions import GapError, solve_regions
from brdf_jax.reconstruction.topology.wireframe import Wireframe

MAX_TRIES = 4
"""Each gives up faces and costs a whole build. A solid that needs more is better left to another strategy."""
SMALL_SHARE = 0.06
"""The share of the mesh that a face may have, and still be given up."""
FLAT_ERROR = 0.45
"""In cells: the RMS error of a plane that may stand in for a curved face."""


def from_regions(
    mesh: Isosurface, costs: Costs, design: Design, accept: Callable[[TopoDS_Shape], Solid], *, bend: bool
) -> Solid:
    """`accept` raises `Rejected`. With `bend`, faces become splines where they have to, and none is given up."""
    tries = 0
    while True:
        tries += 1
        labels, last = label(mesh, costs, design.patches[0].noise), bend or tries == MAX_TRIES
        shares = np.bincount(labels[labels >= 0], minlength=len(costs)) / len(labels)
        try:
            patches, wireframe = solve_regions(RegionGraph(mesh, labels, costs), design, bend=bend)
            return accept(shape := sew(patches, wireframe, directed=True))
        except GapError as error:
            if last:
                raise
            blamed = error.patches
        except InvalidFaces:
            if last or not (blamed := _blamed(shape, patches, wireframe, shares)):
                raise
        simpler = {index: _simplified(design.patches[index], shares[index]) for index in blamed}
        if all(patch is design.patches[index] for index, patch in simpler.items()):
            raise GapError("a large face does not meet its neighbours", blamed)
        kept = {n: patch for n, old in enumerate(design.patches) if shares[n] and (patch := simpler.get(n, old))}
        costs = np.array(
            [patch_costs(mesh, patch) if index in simpler else costs[index] for index, patch in kept.items()]
        )
        design = beautify(list(kept.values()))


def plainer(patches: list[Patch]) -> list[Patch]:
    """With each small curved face that is no cylinder made flat, or left out."""
    total = sum(len(patch.samples) for patch in patches)
    plain = (
        p if p.surface.kind in ("plane", "cylinder") else _simplified(p, 2 * len(p.samples) / total) for p in patches
    )
    return [patch for patch in plain if patch]


def _simplified(patch: Patch, share: float) -> Patch | None:
    """A plane if one will do; otherwise None for a small patch, and a large one as it is."""
    if patch.surface.kind != "plane" and (fit := fit_kind(Plane, patch.samples)) and fit.error < FLAT_ERROR:
        return patch.refitted(fit)
    return None if share < SMALL_SHARE else patch


def _blamed(shape: TopoDS_Shape, patches: list[Patch], wireframe: Wireframe, shares: np.ndarray) -> set[int]:
    """For each fault, the least of its patches or, if that is a large one, its least neighbour."""
    blamed = set()
    for faces in filter(None, _faults(shape)):
        own = min((_patch_of(face, patches) for face in faces), key=lambda index: shares[index])
        around = {index for edge in wireframe.edges if own in edge.patches for index in edge.patches}
        blamed.add(own if shares[own] < SMALL_SHARE else min(around | {own}, key=lambda index: shares[index]))
    return blamed


def _faults(shape: TopoDS_Shape) -> list[list[TopoDS_Shape]]:
    """Each invalid face by itself or, if there is none, each group of faces that cross."""
    if invalid := invalid_faces(shape):
        return [[face] for face in invalid]
    faces, faults = children(shape, TopAbs_FACE), crossings_of(shape)
    return [[face for face in faces if any(_holds(face, part) for part in parts)] for parts in faults if parts]


def _holds(face: TopoDS_Shape, part: TopoDS_Shape) -> bool:
    return any(map(part.IsSame, children(face, part.ShapeType())))


def _patch_of(face: TopoDS_Shape, patches: list[Patch]) -> int:
    """The patch whose surface passes through three arbitrary points of the face's."""
    surface = BRepAdaptor_Surface(TopoDS.Face(face), False)
    probes = np.array([surface.Value(u, v).Coord() for u, v in ((0.1, 0.2), (1.3, -0.4), (-1.9, 0.9))])
    return int(np.argmin([np.abs(patch.surface.distance(probes)).max() for patch in patches]))
