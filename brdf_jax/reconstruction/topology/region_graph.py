"""The borders between the labels of a mesh, and the moves that mend them where the mesh was too coarse."""

import collections
import dataclasses

import numpy as np

from brdf_jax.geometry.isosurface import Isosurface
from brdf_jax.geometry.vectors import Points, Vector, norm
from brdf_jax.reconstruction.topology.labelled_mesh import Costs, Labels
from brdf_jax.reconstruction.topology.wireframe import FREE, TopologyError


@dataclasses.dataclass(eq=False)
class Border:
    patches: tuple[int, int]
    """On its left and on its right, seen from outside."""
    ends: list[int]
    guide: Points
    """Where the mesh has it, from end to end."""
    tangent: bool = False
    flipped: bool = False

    @property
    def length(self) -> float:
        return float(norm(np.diff(self.guide, axis=0)).sum())

    def reverse(self) -> None:
        self.patches, self.ends, self.guide = self.patches[::-1], self.ends[::-1], self.guide[::-1]


class RegionGraph:
    """Three borders meet at each corner, until `collapse` joins corners. Any such network bounds closed shells."""

    def __init__(self, mesh: Isosurface, labels: Labels, costs: Costs) -> None:
        self.borders: list[Border] = []
        mixed = np.flatnonzero(labels[mesh.sides[:, 0]] != labels[mesh.sides[:, 1]])
        a, b = mesh.sides[mixed].T
        leads = [
            (costs[labels[other], own] - costs[labels[own], own]).clip(0) + 0.02 for own, other in ((a, b), (b, a))
        ]
        crossings = (leads[1][:, None] * mesh.points[a] + leads[0][:, None] * mesh.points[b]) / (leads[0] + leads[1])[
            :, None
        ]
        pairs = list(zip(a.tolist(), b.tolist(), strict=True))
        index, triangles = {pair: row for row, pair in enumerate(pairs)}, (mixed // 3).tolist()
        if len(index) < len(pairs) or any(pair[::-1] not in index for pair in pairs):
            raise TopologyError("the field's surface touches itself at an edge")
        exits = collections.defaultdict(list)
        for row, triangle in enumerate(triangles):
            exits[triangle].append(row)
        self.corners = {triangle: crossings[rows].mean(axis=0) for triangle, rows in exits.items() if len(rows) == 3}
        seen: set[int] = set()
        for first in sorted(range(len(pairs)), key=lambda row: triangles[row] not in self.corners):
            row, path = first, []
            while row not in seen:
                entry = index[pairs[row][::-1]]
                seen |= {row, entry}
                path.append(row)
                if triangles[entry] not in self.corners:
                    row = sum(exits[triangles[entry]]) - entry
            if path:
                ends = [triangles[first], triangles[entry]] if triangles[first] in self.corners else [FREE, FREE]
                tips = [self.corners.get(end, crossings[first]) for end in ends]
                guide = np.vstack([tips[0], crossings[path[ends[0] == FREE :]], tips[1]])
                self.borders.append(Border((int(labels[b[first]]), int(labels[a[first]])), ends, guide))

    def at(self, corner: int) -> list[Border]:
        return [border for border in self.borders for end in border.ends if end == corner]

    def heading(self, border: Border) -> Vector:
        """Which way a short border has to run, by the borders that go on from its ends."""
        onward = [
            np.mean([b.guide[:: 1 if b.ends[0] == end else -1][:5].mean(axis=0) for b in self.at(end)], axis=0)
            for end in border.ends
        ]
        return onward[1] - onward[0] + border.guide[-1] - border.guide[0]

    def collapse(self, border: Border) -> None:
        """Makes one corner of its two ends."""
        kept, lost = border.ends
        self.borders.remove(border)
        if lost != kept:
            self.corners[kept] = (self.corners[kept] + self.corners.pop(lost)) / 2
            for other in self.at(lost):
                other.ends = [kept if end == lost else end for end in other.ends]
        self._dissolve(kept)

    def flip(self, border: Border) -> Border | None:
        """Lets the two patches at its ends meet, in place of the two at its sides, if that is possible."""
        left, right = border.patches
        before, after = ([other for other in self.at(end) if other is not border] for end in border.ends)
        thirds = [{patch for other in others for patch in other.patches} - {left, right} for others in (before, after)]
        if border.flipped or len({*before, *after}) != 4 or list(map(len, thirds)) != [1, 1] or thirds[0] == thirds[1]:
            return None
        start, end = border.ends
        for others, old in ((before, start), (after, end)):
            for other in others:
                other.ends[other.ends.index(old)] = end if left in other.patches else start
        middle = border.guide.mean(axis=0)
        self.corners[start] = self.corners[end] = middle
        border.patches, border.guide, border.flipped = (thirds[0].pop(), thirds[1].pop()), np.array([middle] * 2), True
        return border

    def _dissolve(self, corner: int) -> None:
        """Removes the corner if it no longer has three borders."""
        borders = self.at(corner)
        if len(borders) > 2:
            return
        del self.corners[corner]
        if len(set(borders)) == 1:
            borders[0].ends = [FREE, FREE]
        elif borders:
            first, second = borders
            for border, side in ((first, 1), (second, 0)):
                if border.ends[side] != corner:
                    border.reverse()
            first.ends[1], first.guide = second.ends[1], np.vstack([first.guide, second.guide])
            self.borders.remove(second)
