"""Takes the features of `sketches`, and gives their solid in cells, by OpenCascade's Booleans."""

import numpy as np
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.TopAbs import TopAbs_SOLID
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.shapes import children, one_shape, volume_of
from brdf_jax.cad.shells import Rejected
from brdf_jax.cad.sketching import ModellingError, Plane, combine, extrude, merge_faces, revolve
from brdf_jax.reconstruction.sketches.features import Feature

GAP = 1e-5
"""In cells: faces this close count as touching. Features share datums, so they differ only by rounding."""
SPECK_VOLUME = 60.0
"""In cubic cells: a smaller body is what two features left between them."""


def modelled(features: list[Feature]) -> TopoDS_Shape:
    """A feature that cannot be carried out is left out."""
    body = None
    for feature in features:
        try:
            changed = _tool(feature)
            if body is not None:
                changed = merge_faces(combine("join" if feature.joins else "cut", body, [changed], GAP))
        except ModellingError:
            continue
        if (body is not None or feature.joins) and BRepCheck_Analyzer(changed).IsValid():
            body = changed if children(changed, TopAbs_SOLID) else body
    bodies = (
        [] if body is None else [solid for solid in children(body, TopAbs_SOLID) if volume_of(solid) > SPECK_VOLUME]
    )
    if not bodies:
        raise Rejected("no sketch fits")
    return one_shape(bodies)


def _tool(feature: Feature) -> TopoDS_Shape:
    axis, u, v = np.roll(np.eye(3), -feature.axis, axis=0)
    if feature.pivot is None:
        return extrude(Plane(np.zeros(3), u, v), [feature.loop], *feature.span)
    return revolve(Plane(feature.pivot @ [u, v], u, axis), feature.loop)
