"""One procedural part: a number of faces to aim for, a body, and features until it has that many."""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.TopAbs import TopAbs_SOLID
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.readers.bodies import is_kernel_error
from brdf_jax.cad.shapes import children
from brdf_jax.cad.sketching import ModellingError, Plane
from data_prep.procedural.bodies import Stock, choose_body
from data_prep.procedural.chance import Chance, Unfit
from data_prep.procedural.features import choose_feature
from data_prep.procedural.workpiece import Workpiece

FACE_COUNTS = {(4, 6): 12, (7, 8): 16, (9, 10): 22, (11, 14): 22, (15, 20): 20, (21, 30): 7.5, (31, 40): 0.5}
"""Ranges of faces after the seam split, and the percentage of parts in each.

They are DeepCAD's, but with half as many plain blocks and washers, which have few forms, and twice as many parts of 15
faces or more, which are the hardest to learn.
"""
CURVED_SHARES, SLOPING_SHARE = {6: 0.22, 14: 0.64, 40: 0.52}, 0.33
"""Of parts that may have curved faces, by their most faces, and slopes. Two in five of DeepCAD's have neither."""
BODIES, TRIES = 12, 15
"""Of one kind, and of features on one body. Kinds are settled first, or those that take features easily would win."""
MOST_FEATURES = 3
"""A designer gets many faces from a pattern or a profile. More features at random make a heap, and not a part."""


def design(seed: int, index: int) -> TopoDS_Shape:
    """A valid solid about 100 mm long that depends on `seed` and `index` alone."""
    chance = Chance(seed, index)
    fewest, most = chance.weighted(FACE_COUNTS)
    chance.curves = chance.happens(next(share for faces, share in CURVED_SHARES.items() if most <= faces))
    chance.slopes = chance.happens(SLOPING_SHARE)
    while True:
        body, stock = choose_body(chance, most)
        for _ in range(BODIES):
            with _unless_unfit():
                piece = Workpiece(body(chance, _sketch_plane(chance)), most)
                piece = _with_features(chance, piece, stock, int(chance.between(fewest, (fewest + most) / 2)), most)
                if piece.mesh.num_faces >= fewest and BRepCheck_Analyzer(piece.shape).IsValid():
                    return children(piece.shape, TopAbs_SOLID)[0]


def _sketch_plane(chance: Chance) -> Plane:
    """Any of the 24, so that a profile lies in every way."""
    axes = np.eye(3)[chance.pick(list(itertools.permutations(range(3), 2))), :]
    return Plane(np.zeros(3), *(axis * chance.pick([1, -1]) for axis in axes))


def _with_features(chance: Chance, piece: Workpiece, stock: Stock, wanted: int, most: int) -> Workpiece:
    added = 0
    for _ in range(TRIES):
        if piece.mesh.num_faces >= wanted or added == MOST_FEATURES:
            break
        spare = most - piece.mesh.num_faces
        with _unless_unfit():
            changed = Workpiece(choose_feature(chance, stock, spare)(chance, piece, spare), most)
            if changed.mesh.num_faces > piece.mesh.num_faces:
                piece, added = changed, added + 1
    return piece


@contextlib.contextmanager
def _unless_unfit() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not isinstance(error, Unfit | ModellingError) and not is_kernel_error(error):
            raise
