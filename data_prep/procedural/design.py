"""One procedural part: a number of faces to aim for, a body, and features until it has that many."""

import contextlib
from collections.abc import Iterator

from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.TopAbs import TopAbs_SOLID
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.readers.bodies import is_kernel_error
from brdf_jax.cad.shapes import children
from brdf_jax.cad.sketching import ModellingError
from data_prep.procedural.bodies import body
from data_prep.procedural.chance import Chance, Unfit
from data_prep.procedural.features import FEATURES
from data_prep.procedural.workpiece import Workpiece

FACE_COUNTS = {(4, 6): 4, (7, 8): 10, (9, 10): 19, (11, 14): 27, (15, 20): 27, (21, 30): 12, (31, 40): 1}
"""Ranges of faces after the seam split, and the percentage of parts in each.

They are close to DeepCAD's but for the first two. Plain blocks, washers and shafts have only some hundreds of forms, so
more of them would teach nothing, and a model that drew them often would repeat its training parts.
"""
SLENDER_SHARES = (0.3, 0.15)
"""Strips and rods among parts of up to 10 faces, and of 11 to 20. A fifth of DeepCAD's and Fusion's parts are such.

It is settled before the first try, since few features fit on them and a stouter body would nearly always win.
"""
TRIES = 25


def design(seed: int, index: int) -> TopoDS_Shape:
    """A valid solid about 100 mm long that depends on `seed` and `index` alone."""
    chance = Chance(seed, index)
    fewest, most = chance.weighted(FACE_COUNTS)
    slender = chance.happens(SLENDER_SHARES[most > 10] if most <= 20 else 0)
    while True:
        with _unless_unfit():
            # A part of many faces should owe them to features, not to one elaborate profile.
            piece = Workpiece(body(chance, slender), max(min(most, 10), 2 * most // 3))
            piece = _with_features(chance, piece, int(chance.between(fewest, (fewest + most) / 2)), most)
            if piece.mesh.num_faces >= fewest and BRepCheck_Analyzer(piece.shape).IsValid():
                return children(piece.shape, TopAbs_SOLID)[0]


def _with_features(chance: Chance, piece: Workpiece, wanted: int, most: int) -> Workpiece:
    for _ in range(TRIES):
        if piece.mesh.num_faces >= wanted:
            break
        spare = most - piece.mesh.num_faces
        feature = chance.weighted({feature: weight for feature, (weight, cost) in FEATURES.items() if cost <= spare})
        with _unless_unfit():
            changed = Workpiece(feature(chance, piece, spare), most)
            if changed.mesh.num_faces > piece.mesh.num_faces:
                piece = changed
    return piece


@contextlib.contextmanager
def _unless_unfit() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not isinstance(error, Unfit | ModellingError) and not is_kernel_error(error):
            raise
