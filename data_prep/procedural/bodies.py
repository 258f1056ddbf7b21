"""The body that a part starts from: an extruded profile, or a turned one."""

import numpy as np
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.sketching import Plane, circle, extrude, revolve
from data_prep.procedural.chance import SIZE, WALL, Chance, Unfit
from data_prep.procedural.outlines import body_outline, polygon, rectangle, regular

SLENDER = 26.0
"""The greatest width of a strip or rod."""
STEP = 4.0
"""The least difference between two radii of a shaft: two cells, so that the shoulder shows in the grid."""


def body(chance: Chance, slender: bool) -> TopoDS_Shape:
    axes = np.roll(np.eye(3), chance.pick([0, 1, 2]), axis=0) * chance.pick([1, -1])
    plane = Plane(np.zeros(3), *(axes[:2] if chance.happens(0.5) else axes[1::-1]))
    kinds = {_strip: 5, _rod: 4, _section: 1} if slender else {_extruded: 8, _turned: 2.2, _bush: 1.5, _tube: 0.6}
    return chance.weighted(kinds)(chance, plane)


def _strip(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A flat bar, key or link."""
    height, depth = chance.between(10, 22), chance.mostly_small(WALL + 0.5, 11)
    return extrude(plane, [body_outline(chance, SIZE, height)], 0, depth)


def _section(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A length of angle, channel or other profile."""
    return extrude(plane, [body_outline(chance, chance.between(12, SLENDER), chance.between(11, 20))], 0, SIZE)


def _rod(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A pin, axle or pipe."""
    return _turned_to(chance, plane, chance.between(WALL + 1, 11), SIZE, bored=0.3)


def _extruded(chance: Chance, plane: Plane) -> TopoDS_Shape:
    match chance.weighted({"sheet": 4, "plate": 2.2, "block": 3, "bar": 0.7}):
        case "sheet":
            width, height, depth = SIZE, _side(chance, SLENDER, equal=0.08), chance.between(WALL + 0.2, WALL + 1)
        case "plate":
            width, height, depth = SIZE, _side(chance, SLENDER, equal=0.12), chance.mostly_small(8, 22)
        case "block":
            width, height, depth = SIZE, _side(chance, 40, equal=0.3), _side(chance, 25, equal=0.2)
        case _:
            width, height, depth = chance.between(SLENDER, 80), chance.between(12, 60), SIZE
    return extrude(plane, [body_outline(chance, width, height)], 0, depth)


def _side(chance: Chance, least: float, equal: float) -> float:
    """A second or third side. `equal` is the probability that it equals the first, as in square plates and cubes."""
    return SIZE if chance.happens(equal) else chance.between(least, SIZE)


def _tube(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A hollow section, frame or nut."""
    width, length = (SIZE, chance.mostly_small(8, 70)) if chance.happens(0.55) else (chance.mostly_small(20, 70), SIZE)
    height, wall = chance.pick([width, chance.between(0.5 * width, width)]), chance.mostly_small(WALL, 3 * WALL)
    if height < 2 * wall + 2 * WALL:
        raise Unfit
    if chance.happens(0.3):
        return extrude(
            plane, [regular(6, width / 2), circle(chance.between(0.15 * width, 0.43 * width - WALL))], 0, length
        )
    bend = chance.pick([0, WALL], [3, 1])
    loops = [rectangle(width, height, bend and bend + wall), rectangle(width - 2 * wall, height - 2 * wall, bend)]
    return extrude(plane, loops, 0, length)


def _bush(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A ring, spacer or collar: a wide bore, and no steps."""
    radius, length = SIZE / 2, chance.between(2 * WALL, 45)
    bore = radius - chance.mostly_small(1.5 * WALL, radius / 2)
    corners = np.array([[radius, 0], [radius, length], [bore, length], [bore, 0]])
    setbacks = np.array(chance.pick([[0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0]], [6, 1, 1])) * WALL
    return revolve(plane, polygon(corners, setbacks, rounded=chance.happens(0.3)))


def _turned(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """Discs, washers, flanges, shafts, bushes and pulleys: steps outside, and perhaps a stepped bore inside."""
    is_shaft = chance.happens(0.3)
    radius, length = (
        (chance.between(SLENDER / 2, 45), SIZE) if is_shaft else (SIZE / 2, chance.mostly_small(WALL + 3, SIZE))
    )
    return _turned_to(chance, plane, radius, length, bored=0.45 if is_shaft else 0.7)


def _turned_to(chance: Chance, plane: Plane, radius: float, length: float, bored: float) -> TopoDS_Shape:
    """`bored` is the probability of a bore."""
    outside = _steps(chance, radius, length)
    inside = [[0.0, length], [0.0, 0.0]]
    if chance.happens(bored):
        most = outside[:, 0].min() - WALL
        bore = chance.between(max(WALL, most - WALL), most) if chance.happens(0.35) else chance.between(WALL, most)
        inside = [[bore, length], [bore, 0.0]]
        if chance.happens(0.3):
            depth, seat = chance.between(WALL, length - WALL), chance.pick([0.0, chance.between(0, bore - WALL)])
            inside = [[bore, length], [bore, length - depth], [seat, length - depth], [seat, 0.0]]
    corners = np.concatenate([outside, inside])
    setbacks = np.zeros(len(corners))
    if chance.happens(0.25):
        last = len(outside) - 1
        setbacks[chance.pick([[last], [0, last], [chance.pick(range(last + 1))]])] = chance.mostly_small(WALL, 12)
    return revolve(plane, polygon(corners, setbacks, rounded=chance.happens(0.3)))


def _steps(chance: Chance, radius: float, length: float) -> np.ndarray:
    """The outer profile as (radius, height) corners, upward."""
    count = chance.pick([1, 2, 3, 4], [3, 5, 3.5, 1.5]) if length >= 3 * WALL else 1
    heights = [0.0]
    for still_to_come in range(count - 1, 0, -1):
        heights.append(heights[-1] + chance.mostly_small(WALL + 1, length - heights[-1] - still_to_come * (WALL + 1)))
    radii = [chance.between(max(WALL, 0.4 * radius), radius - STEP) if count > 1 else radius for _ in heights]
    radii[chance.pick([0, chance.pick(range(count))])] = radius
    if count == 3 and chance.happens(0.5):
        radii[2], heights[2] = radii[0], length - heights[1]
    if max(radii) < radius or np.diff([*heights, length]).min() < WALL:
        raise Unfit
    corners = [[r, h] for r, *ends in zip(radii, heights, [*heights[1:], length], strict=True) for h in ends]
    if count > 1 and chance.happens(0.15):
        del corners[2 * chance.pick(range(1, count))]  # A step becomes a taper.
    elif count == 1 and length > 20 and chance.happens(0.12):
        corners[1][0] = chance.between(max(WALL, 0.4 * radius), radius - WALL)
    return np.array(corners)
