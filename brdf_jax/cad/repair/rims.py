"""The rims of a surface's holes: the edges with one triangle, as loops."""

import collections
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.cad.repair.surface import Surface, members
from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import half_edges, pair_keys
from brdf_jax.geometry.vectors import Points, Vector, cross
from brdf_jax.runtime.wording import counted, place

HOLES_NAMED = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Rim:
    loop: Int[np.ndarray, " n"]
    """The surface's points, in order."""
    points: Points
    neighbours: Int[np.ndarray, " n"]
    """The triangle beside the edge from each point to the next."""

    @functools.cached_property
    def area_vector(self) -> Vector:
        local = self.points - self.points[0]
        return cross(local, np.roll(local, -1, axis=0)).sum(axis=0) / 2


def find_rims(surface: Surface, max_edges: int) -> list[Rim]:
    """Simple loops. Rims that touch are parted, unless they have over `max_edges` together: those are passed over."""
    open_edges = np.flatnonzero(surface.valence == 1)
    ends = half_edges(surface.triangles)
    keys, one_of = np.unique(pair_keys(*ends.T), return_index=True)
    rims = []
    for own in members(components(len(surface.points), ends[open_edges])[ends[open_edges, 0]]):
        if len(own) > max_edges:
            continue
        beside: dict[int, dict[int, int]] = collections.defaultdict(dict)
        for number, (a, b) in zip(open_edges[own].tolist(), ends[open_edges[own]].tolist(), strict=True):
            beside[a][b] = beside[b][a] = number // 3
        # A hole next to an inner wall has one edge that two triangles still share.
        if len(loose := [point for point, others in beside.items() if len(others) % 2]) == 2:
            (a, b), key = loose, pair_keys(*np.array(loose))
            if keys[at := min(int(np.searchsorted(keys, key)), len(keys) - 1)] == key:
                beside[a][b] = beside[b][a] = one_of[at] // 3
        for loop, neighbours in _loops(beside):
            rims.append(Rim(np.array(loop), surface.points[loop], np.array(neighbours)))
    return rims


def _loops(beside: dict[int, dict[int, int]]) -> Iterator[tuple[list[int], list[int]]]:
    """Uses up the graph, which gives the triangle beside each edge. Holes of one triangle are taken first."""

    def cut(loop: list[int]) -> tuple[list[int], list[int]]:
        sides = list(zip(loop, loop[1:] + loop[:1], strict=True))
        for a, b in sides:
            del beside[b][a]
        return loop, [beside[a].pop(b) for a, b in sides]

    for a in list(beside):
        for b in list(beside[a]):
            for c in beside[a].keys() & beside[b].keys():
                if b in beside[a] and beside[a][b] != beside[a][c]:  # Not the outline of a lone triangle.
                    yield cut([a, b, c])
    for start in list(beside):
        path = [start]
        while beside[start]:
            onward = next((point for point in beside[path[-1]] if [point] != path[-2:-1]), None)
            if onward is None:  # A dead end, as along a fin.
                last = path.pop()
                del beside[last][path[-1]], beside[path[-1]][last]
            elif onward in path:
                at = path.index(onward)
                yield cut(path[at:])
                del path[at + 1 :]
            else:
                path.append(onward)


def describe_holes(surface: Surface) -> str:
    """The number of holes, and the size and place of the largest. Empty if there is none."""
    ends = half_edges(surface.triangles)[surface.valence % 2 == 1]
    if not len(ends):
        return ""
    hole = np.unique(components(len(surface.points), ends)[ends[:, 0]], return_inverse=True)[1]
    low, high = np.full((hole.max() + 1, 3), np.inf), np.full((hole.max() + 1, 3), -np.inf)
    for column in ends.T:
        np.minimum.at(low, hole, surface.points[column])
        np.maximum.at(high, hole, surface.points[column])
    widths: Float[np.ndarray, " holes"] = (high - low).max(axis=1)
    edges = np.bincount(hole)
    named = [
        f"{widths[n]:.3g} mm across with {counted(edges[n], 'edge')} at {place((low[n] + high[n]) / 2)}"
        for n in np.argsort(-widths, kind="stable")[:HOLES_NAMED]
    ]
    return f"{counted(len(widths), 'hole')}: {', '.join(named)}{' and smaller ones' * (len(widths) > HOLES_NAMED)}"
