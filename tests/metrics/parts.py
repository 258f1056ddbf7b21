"""Small solids for the measures' tests."""

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse
from OCP.BRepFilletAPI import BRepFilletAPI_MakeFillet
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt
from OCP.TopAbs import TopAbs_EDGE, TopAbs_SOLID
from OCP.TopoDS import TopoDS

from brdf_jax.cad.serialisation import to_step
from brdf_jax.cad.shapes import children
from brdf_jax.fields.part import Part


def axes(origin=(0, 0, 0), seam=0.0):
    return gp_Ax2(gp_Pnt(*origin), gp_Dir(0, 0, 1), gp_Dir(np.cos(seam), np.sin(seam), 0))


def box(x=40, y=30, z=12, at=(0, 0, 0)):
    return BRepPrimAPI_MakeBox(gp_Pnt(*at), x, y, z).Shape()


def plate(hole=(12, 15), seam=0.0, in_two=False, height=12):
    """With two holes. `in_two` fuses it from halves, which leaves coplanar faces unmerged."""
    body = box(z=height)
    if in_two:
        body = BRepAlgoAPI_Fuse(box(x=21, z=height), box(x=19, z=height, at=(21, 0, 0))).Shape()
    for x, y in (hole, (30, 15)):
        body = BRepAlgoAPI_Cut(body, BRepPrimAPI_MakeCylinder(axes((x, y, -1), seam), 4, 50).Shape()).Shape()
    return children(body, TopAbs_SOLID)[0]


def rounded(shape, radius):
    maker = BRepFilletAPI_MakeFillet(shape)
    for edge in children(shape, TopAbs_EDGE):
        maker.Add(radius, TopoDS.Edge(edge))
    return children(maker.Shape(), TopAbs_SOLID)[0]


def write_step(path, shape):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(to_step(shape))
    return path


def shuffled(part, seed=0):
    """The same part with its faces, triangles and points in another order."""
    random = np.random.default_rng(seed)
    triangles, points = random.permutation(len(part.triangles)), random.permutation(len(part.points))
    labels = random.permutation(part.num_faces)[part.labels[triangles]]
    return Part(part.points[points], np.argsort(points)[part.triangles[triangles]], labels)
