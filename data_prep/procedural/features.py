"""What a designer does to a body. Each function draws one feature, and raises `Unfit` if there is no room for it."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.sketching import Loop, Plane, bevel, circle, combine, edges_of, extrude, merge_faces, revolve
from data_prep.procedural.bodies import Stock
from data_prep.procedural.chance import SIZE, WALL, Chance, Unfit
from data_prep.procedural.outlines import SQUARE, moved, polygon, rectangle, small_outline
from data_prep.procedural.workpiece import Pad, Workpiece

Feature = Callable[[Chance, Workpiece, int], TopoDS_Shape]
"""The last argument is how many more faces are wanted."""

FAR = 3 * SIZE
SMALLEST_RADIUS = 3.0
ACROSS_THE_GRAIN = 0.1
"""How much less likely a round feature is on a face whose normal the part's curves and slopes do not run along."""


def holes(chance: Chance, piece: Workpiece, faces: int) -> TopoDS_Shape:
    """One hole or a pattern of them: through, blind, counterbored or countersunk."""
    pad = _pad(chance, piece, ACROSS_THE_GRAIN)
    kinds = {("through", 2): 7.0, ("blind", 3): 2, ("bored", 5): 1, ("sunk", 4): chance.slopes}
    kind, cost = chance.weighted(kinds)
    centers, room = _pattern(chance, pad, faces // cost)
    largest = min(room, SIZE / (2 + 1.5 * len(centers)))
    radius = chance.between(max(SMALLEST_RADIUS, 0.3 * largest), largest)
    if kind in ("through", "blind"):
        depth = FAR if kind == "through" else chance.between(WALL, pad.below - WALL)
        return _cut(piece, [extrude(pad.plane, [circle(radius, center)], -depth, 0) for center in centers])
    shank = chance.between(max(SMALLEST_RADIUS, 0.45 * radius), radius - WALL)
    depth = chance.between(WALL, pad.below / 2) if kind == "bored" else radius - shank
    seat = [[radius, -depth]] * (kind == "bored")
    profile = polygon(np.array([[0, 0], [radius, 0], *seat, [shank, -depth], [shank, -FAR], [0, -FAR]]))
    return _cut(piece, [revolve(Plane(pad.plane.place(c), pad.plane.u, pad.plane.normal), profile) for c in centers])


def bosses(chance: Chance, piece: Workpiece, faces: int) -> TopoDS_Shape:
    """Round bosses or pins, some of them drilled."""
    pad, drilled = _pad(chance, piece, ACROSS_THE_GRAIN), faces >= 5 and chance.happens(0.45)
    centers, room = _pattern(chance, pad, 1 if chance.happens(0.6) else faces // (5 if drilled else 3))
    radius, height = chance.between(max(WALL, 0.4 * room), room), chance.mostly_small(WALL, _headroom(pad))
    bore = chance.between(SMALLEST_RADIUS, radius - WALL) if drilled else 0
    shape = combine("join", piece.shape, [extrude(pad.plane, [circle(radius, c)], 0, height) for c in centers])
    if bore:
        shape = combine("cut", shape, [extrude(pad.plane, [circle(bore, c)], -FAR, height) for c in centers])
    return merge_faces(shape)


def pockets(chance: Chance, piece: Workpiece, faces: int, raised: bool = False) -> TopoDS_Shape:
    """A pocket, window or slotted hole, or a row of them."""
    pad = _pad(chance, piece)
    count = chance.pick([1, 2, 3], [1, 0.8 * (faces >= 8), 0.6 * (faces >= 12)])
    cell = pad.size / [count, 1]
    if chance.happens(0.45):
        size = cell - 2 * chance.mostly_small(WALL, 3 * WALL)  # Even walls, as in a tray.
    else:
        size = np.array([chance.between(max(2 * WALL, side / 5), side - 2 * WALL) for side in cell])
    if size.min() < 1.5 * WALL:
        raise Unfit
    outline = small_outline(chance, *size)
    shift = chance.between(0, (cell - size)[0] / 2 - WALL) * chance.pick([-1, 0, 1], [1, 3, 1])
    places = [shift] if count == 1 else np.linspace(-1, 1, count) * ((count - 1) * cell[0] / 2 + shift)
    loops = [moved(outline, (place, 0)) for place in places]
    if pad.room(np.concatenate([curve for loop in loops for curve in loop])).min() < 0.9 * WALL:
        raise Unfit
    return _raise(chance, piece, pad, loops) if raised else _sink(chance, piece, pad, loops)


def notches(chance: Chance, piece: Workpiece, faces: int, raised: bool = False) -> TopoDS_Shape:
    """Rectangles that are flush with a face's rim, at its corners or in the middle of its sides."""
    pad = _pad(chance, piece)
    side = np.eye(2)[chance.pick([0, 1])]
    patterns = [SQUARE[:1], SQUARE[:2], SQUARE[1:3], SQUARE, side[None], np.array([side, -side])]
    places = chance.pick(patterns, np.array([2, 1, 1, 2.5, 2, 1.5]) * (np.array([3, 6, 6, 10, 4, 8]) <= faces))
    most = 0.4 if len(places) > 1 else 0.7
    size = np.array([chance.between(max(1.5 * WALL, length / 7), most * length) for length in pad.size])
    size = np.full(2, size.min()) if chance.happens(0.35) else size
    centers = places * (pad.size - size) / 2
    if not pad.room((centers[:, None] + SQUARE * (size / 2 - 1)).reshape(-1, 2)).all():
        raise Unfit
    loops = [moved(rectangle(*size), center) for center in centers]
    return _raise(chance, piece, pad, loops) if raised else _sink(chance, piece, pad, loops)


def blocks(chance: Chance, piece: Workpiece, faces: int) -> TopoDS_Shape:
    """Raised pads, legs or posts."""
    return chance.pick([pockets, notches])(chance, piece, faces, raised=True)


def channel(chance: Chance, piece: Workpiece, faces: int) -> TopoDS_Shape:
    """A slot right across a face: square, round-bottomed, a V or a dovetail."""
    pad = _pad(chance, piece)
    plane, span, _ = _section(chance, pad)
    half, depth = chance.between(WALL, 0.4 * span), chance.between(WALL, min(pad.below - WALL, 0.6 * SIZE))
    kind = chance.weighted(
        {"square": 3, "round": 2 * chance.curves, "vee": 3 * chance.slopes, "dovetail": chance.slopes}
    )
    floor = half * {"vee": 0.35, "dovetail": 1.4}.get(kind, 1)
    corners = np.array([[-floor, -depth], [floor, -depth], [half, 0], [half, WALL], [-half, WALL], [-half, 0]])
    loop = polygon(corners)
    if kind == "round":
        loop = circle(half) if depth < half + WALL else polygon(corners, np.array([half, half, 0, 0, 0, 0]))
    shift = 0 if chance.happens(0.75) else chance.between(0, span / 2 - half - WALL)
    return _cut(piece, [extrude(plane, [moved(loop, (shift, 0))], -FAR, FAR)])


def steps(chance: Chance, piece: Workpiece, faces: int) -> TopoDS_Shape:
    """A step along one side of a face or along two; on the end of a shaft, flats."""
    pad = _pad(chance, piece)
    plane, span, _ = _section(chance, pad)
    sides = [1, -1] if faces >= 4 and chance.happens(0.45) else [chance.pick([1, -1])]
    width, depth = chance.between(WALL, 0.7 * span / len(sides)), chance.between(WALL, 0.75 * pad.below)
    loops = [moved(rectangle(2 * width, 2 * depth), (side * span / 2, 0)) for side in sides]
    return _cut(piece, [extrude(plane, [loop], -FAR, FAR) for loop in loops])


def lugs(chance: Chance, piece: Workpiece, faces: int) -> TopoDS_Shape:
    """Upright walls, ears or ribs, at a face's ends or in its middle, which turn a plate into a bracket or a clevis."""
    pad = _pad(chance, piece)
    plane, span, length = _section(chance, pad)
    width = span if chance.happens(0.6) else chance.between(0.3 * span, span - 2 * WALL)
    height, thickness = chance.mostly_small(3 * WALL, _headroom(pad)), chance.mostly_small(WALL + 1, length / 4)
    ends = chance.pick([[1], [-1], [1, -1], [0]], [1, 1, 1.5 * (faces >= 6), 0.8])
    middles = np.array(ends) * (length - thickness) / 2
    feet = [plane.lifted(m + y).place([x, 0]) for m in middles for x, y in SQUARE * [width / 2 - 1, thickness / 2 - 1]]
    if not pad.room((np.array(feet) - pad.plane.origin) @ np.stack([pad.plane.u, pad.plane.v], axis=1)).all():
        raise Unfit
    corners = (SQUARE + np.array([0, 1])) * [width / 2, height / 2]
    match chance.weighted({"square": 2, "ear": 4 * chance.curves, "cut": 1, "rib": 3 * chance.slopes}):
        case "ear":
            loops = [polygon(corners, np.array([0, 0, 1, 1]) * width / 2)]
        case "cut":
            setback = chance.between(WALL, min(width, height) / 2.5)
            loops = [polygon(corners, np.array([0, 0, setback, setback]), rounded=chance.rounds())]
        case "rib":
            corners[2, 0] = chance.between(WALL, width / 2) - width / 2
            return _join(
                piece, [extrude(plane, [polygon(corners)], m - thickness / 2, m + thickness / 2) for m in middles]
            )
        case _:
            loops = [polygon(corners)]
    if chance.curves and chance.happens(0.7) and (reach := min(width, height) / 2) > SMALLEST_RADIUS + WALL:
        loops.append(circle(chance.between(SMALLEST_RADIUS, min(reach - WALL, 0.65 * reach)), (0, height - reach)))
    return _join(piece, [extrude(plane, loops, m - thickness / 2, m + thickness / 2) for m in middles])


def cross_hole(chance: Chance, piece: Workpiece, faces: int) -> TopoDS_Shape:
    """A hole across the part under one of its faces, as for a pin through a shaft."""
    pad = _pad(chance, piece)
    plane, span, _ = _section(chance, pad)
    radius = chance.between(SMALLEST_RADIUS, min(span, pad.below) / 4)
    depth = chance.pick([pad.below / 2, chance.between(radius + WALL, pad.below / 2)])
    return _cut(piece, [extrude(plane, [circle(radius, (0, -depth))], -FAR, FAR)])


def bevels(chance: Chance, piece: Workpiece, faces: int) -> TopoDS_Shape:
    """Chamfers or fillets on an edge and on those that mirror it."""
    edges = edges_of(piece.shape)
    middle = (piece.mesh.points.min(axis=0) + piece.mesh.points.max(axis=0)) / 2
    places = np.array([np.abs(points.mean(axis=0) - middle) for _, points in edges])
    chosen = places[chance.pick(range(len(edges)))]
    alike = [edge for (edge, _), place in zip(edges, places, strict=True) if np.allclose(place, chosen, atol=1e-4)]
    width = chance.mostly_small(WALL, np.ptp(piece.mesh.points, axis=0).min() / 3)
    return bevel(piece.shape, alike if len(alike) <= faces else alike[:1], width, rounded=chance.rounds())


FEATURES: dict[Feature, tuple[int, tuple[float, float, float]]] = {
    holes: (2, (12, 9, 9)),
    bosses: (3, (0, 3, 1.5)),
    cross_hole: (2, (0, 0.4, 0.5)),
    pockets: (4, (3, 4, 0.8)),
    notches: (3, (3, 2, 0)),
    blocks: (3, (0, 2.5, 0.2)),
    channel: (3, (0.2, 1.5, 0.3)),
    steps: (2, (0.3, 1.5, 0.2)),
    lugs: (3, (0, 2, 0)),
    bevels: (1, (0, 0.4, 0.1)),
}
"""The fewest faces that each adds, and how often it is drawn on each `Stock`."""
ROUND_FEATURES = (holes, bosses, cross_hole)


def choose_feature(chance: Chance, stock: Stock, faces: int) -> Feature:
    """One that adds at most this many faces."""
    return chance.weighted(
        {
            feature: weights[stock] * (cost <= faces) * (chance.curves or feature not in ROUND_FEATURES)
            for feature, (cost, weights) in FEATURES.items()
        }
    )


def _pad(chance: Chance, piece: Workpiece, across: float = 1.0) -> Pad:
    return chance.pick(piece.pads, [pad.area**2 * (1 if pad.is_end else across) for pad in piece.pads])


def _headroom(pad: Pad) -> float:
    """How far a feature may rise: not so far that the part grows and its walls thin, nor out of scale with its face."""
    return min(0.7 * SIZE, 1.15 * SIZE - pad.below, 1.2 * pad.size.min())


def _section(chance: Chance, pad: Pad) -> tuple[Plane, float, float]:
    """An upright plane through the face's middle, the face's span in that plane, and its length across it."""
    axis = chance.pick([0, 1])
    plane = Plane(pad.plane.origin, (pad.plane.u, pad.plane.v)[axis], pad.plane.normal)
    return plane, pad.size[axis], pad.size[1 - axis]


def _pattern(chance: Chance, pad: Pad, most: int) -> tuple[Float[np.ndarray, "n 2"], float]:
    """At most `most` centres on the face, and the largest radius that leaves a wall round each."""
    for _ in range(4 if most else 0):
        centers = _centers(chance, pad, chance.pick([n for n in (1, 2, 3, 4, 6, 8) if n <= most][-3:]))
        apart = np.linalg.norm(centers[:, None] - centers, axis=2)[np.triu_indices(len(centers), 1)]
        room = min(pad.room(centers).min() - WALL, (apart.min(initial=np.inf) - WALL) / 2)
        if room >= SMALLEST_RADIUS:
            return centers, np.floor(2 * room) / 2
    raise Unfit


def _centers(chance: Chance, pad: Pad, count: int) -> Float[np.ndarray, "n 2"]:
    half = pad.size / 2
    inset = half[1] if count < 4 and chance.happens(0.5) else chance.mostly_small(WALL + SMALLEST_RADIUS, half[1])
    if count == 1:
        return np.array([[(half[0] - inset) * chance.pick([-1, 0, 1], [1, 3, 1]), 0]])
    if abs(half[0] - half[1]) < 0.15 * half[0] and pad.area < 0.85 * pad.size.prod():
        angles = 2 * np.pi * (np.arange(count) + chance.pick([0, 0.5])) / count  # A bolt circle.
        return chance.between(0.5 * half[1], half[1] - 9) * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    rows = [-1, 1] if count >= 4 and half[1] - inset > 2 * SMALLEST_RADIUS else [0]
    return np.array([[x, y] for y in rows for x in np.linspace(-1, 1, count // len(rows))]) * (half - inset)


def _raise(chance: Chance, piece: Workpiece, pad: Pad, loops: list[Loop]) -> TopoDS_Shape:
    height = chance.between(1.5 * WALL, _headroom(pad))
    return _join(piece, [extrude(pad.plane, [loop], 0, height) for loop in loops])


def _sink(chance: Chance, piece: Workpiece, pad: Pad, loops: list[Loop]) -> TopoDS_Shape:
    through = pad.below < 2 * WALL or chance.happens(0.3)
    depth = FAR if through else pad.below - chance.mostly_small(WALL, pad.below - WALL)
    return _cut(piece, [extrude(pad.plane, [loop], -depth, 0) for loop in loops])


def _cut(piece: Workpiece, tools: list[TopoDS_Shape]) -> TopoDS_Shape:
    return merge_faces(combine("cut", piece.shape, tools))


def _join(piece: Workpiece, tools: list[TopoDS_Shape]) -> TopoDS_Shape:
    return merge_faces(combine("join", piece.shape, tools))
