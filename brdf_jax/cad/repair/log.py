"""The record of what was mended and where, so that each solid's report can say so."""

import collections
import enum

import numpy as np
from scipy.spatial import KDTree

from brdf_jax.geometry.mesh import Mesh
from brdf_jax.geometry.vectors import Points
from brdf_jax.runtime.wording import counted, place


class Repair(enum.Enum):
    """Each value is a sentence, and the noun that is counted in it."""

    FLAT = "removed {}", "flat triangle"
    REPEATED = "removed {}", "repeated triangle"
    REVERSED_COPY = "removed {}", "reversed copy", "reversed copies"
    DOUBLE_SIDED = "kept one side of {}", "double-sided triangle"
    CRACK = "closed cracks and T-junctions at {}", "point"
    HOLE = "filled {}", "small hole"
    HIDDEN_HOLE = "closed {} where another shell covers its holes", "open shell"
    FLIPPED = "turned round {}", "flipped triangle"
    INNER_WALL = "removed inner walls of {}", "triangle"
    SELF_CROSSING = "joined a shell that crosses itself, by cutting {}", "triangle"
    CROSSING_LEFT = "left {} as they are, though the shell crosses itself there", "triangle"
    INSIDE_OUT = "turned {} the right way out", "inside-out shell"
    GUESSED_VOID = "took {} for a void, as its triangles face both ways", "inner shell"
    BURIED = "removed {} in the material", "buried shell"
    JOINED = "joined {} to the rest", "overlapping or abutting shell"
    CUT_AWAY = "cut away {} that reaches the surface", "inward-facing shell"


class Log:
    def __init__(self) -> None:
        self._places: dict[Repair, list[Points]] = collections.defaultdict(list)

    def add(self, repair: Repair, places: np.ndarray) -> None:
        """`places` is a point, or a row, for each thing mended."""
        if places.size:
            self._places[repair].append(places.reshape(-1, 3))

    def sentences(self, pieces: list[Mesh]) -> list[list[str]]:
        """For each of the pieces that an object became, the repairs that lie nearest to it."""
        sentences: list[list[str]] = [[] for _ in pieces]
        if not self._places or not pieces:
            return sentences
        marks = [np.concatenate([piece.points, piece.points[piece.triangles].mean(axis=1)]) for piece in pieces]
        tree = KDTree(np.concatenate(marks)) if len(pieces) > 1 else None
        owners = np.repeat(np.arange(len(pieces)), list(map(len, marks)))
        for repair in (repair for repair in Repair if repair in self._places):
            places = np.concatenate(self._places[repair])
            nearest = owners[tree.query(places)[1]] if tree else np.zeros(len(places), int)
            for piece, first, count in zip(*np.unique(nearest, return_index=True, return_counts=True), strict=True):
                sentence, *noun = repair.value
                where = f"{'near' if count == 1 else 'the first near'} {place(places[first])}"
                sentences[piece].append(f"{sentence.format(counted(count, *noun))}, {where}")
        return sentences
