"""The body that a part starts from: an extruded profile, or a turned one."""

import enum
from collections.abc import Callable

import numpy as np
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.sketching import Plane, circle, extrude, revolve
from data_prep.procedural.chance import SIZE, WALL, Chance, Unfit
from data_prep.procedural.outlines import body_outline, polygon, rectangle, regular

SLENDER = 25.0
"""The greatest width of a strip or rod."""
THINNEST = 4.0
"""Of a sheet: two cells, under which the grid rounds its rim away."""
STEP = 4.0
"""The least difference between two radii of a shaft: two cells, so that the shoulder shows in the grid."""


class Stock(enum.IntEnum):
    """What a body is like, which decides the features that it gets."""

    FLAT = 0
    SOLID = 1
    ROUND = 2


Body = Callable[[Chance, Plane], TopoDS_Shape]


def choose_body(chance: Chance, faces: int) -> tuple[Body, Stock]:
    """For a part of about this many faces. Few features fit on a slender body, and few suit a turned one."""
    slender, turned = (faces <= 20) * (0.6 if faces > 10 else 1), chance.curves * (0.4 if faces > 14 else 1)
    return chance.weighted(
        {
            (_sheet, Stock.FLAT): 12,
            (_plate, Stock.FLAT): 10,
            (_plate, Stock.SOLID): 10,
            (_block, Stock.SOLID): 36,
            (_strip, Stock.FLAT): 12 * slender,
            (_section, Stock.SOLID): 12 * slender * (faces <= 14),
            (_tube, Stock.SOLID): 7 * (9 <= faces <= 20),
            (_rod, Stock.ROUND): 11 * turned * (faces <= 14),
            (_turned, Stock.ROUND): 18 * turned,
            (_bush, Stock.ROUND): 9 * turned * (faces <= 10),
        }
    )


def _sheet(chance: Chance, plane: Plane) -> TopoDS_Shape:
    outline = body_outline(chance, SIZE, _side(chance, SLENDER, equal=0.12))
    return extrude(plane, [outline], 0, chance.between(THINNEST, WALL - 0.2))


def _plate(chance: Chance, plane: Plane) -> TopoDS_Shape:
    outline = body_outline(chance, SIZE, _side(chance, SLENDER, equal=0.15))
    return extrude(plane, [outline], 0, chance.mostly_small(WALL + 1, 22))


def _block(chance: Chance, plane: Plane) -> TopoDS_Shape:
    middle = _side(chance, 30, equal=0.17)
    short = middle if chance.happens(0.2) else chance.between(20, middle)
    width, height, depth = chance.pick([(SIZE, middle, short), (SIZE, short, middle), (middle, short, SIZE)], [5, 3, 2])
    return extrude(plane, [body_outline(chance, width, height)], 0, depth)


def _strip(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A flat bar, key or link."""
    height = chance.between(8, SLENDER)
    return extrude(plane, [body_outline(chance, SIZE, height)], 0, chance.mostly_small(THINNEST, 0.6 * height))


def _section(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A length of square bar, angle, channel or other profile."""
    width = chance.mostly_small(WALL, SLENDER)
    height = width if chance.happens(0.5) else chance.between(max(THINNEST, width / 2), width)
    return extrude(plane, [body_outline(chance, width, height)], 0, SIZE)


def _rod(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A pin, axle or pipe."""
    return _turned_to(chance, plane, chance.between(WALL + 1, SLENDER / 2), SIZE, bored=0.4)


def _side(chance: Chance, least: float, equal: float) -> float:
    """A second or third side. `equal` is the probability that it equals the first, as in square plates and cubes."""
    return SIZE if chance.happens(equal) else chance.between(least, SIZE)


def _tube(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A hollow section, frame or nut."""
    width, length = (SIZE, chance.mostly_small(8, 70)) if chance.happens(0.55) else (chance.mostly_small(16, 70), SIZE)
    height, wall = chance.pick([width, chance.between(0.5 * width, width)]), chance.mostly_small(WALL, 3 * WALL)
    if height < 2 * wall + WALL + 1:
        raise Unfit
    if chance.curves and chance.slopes:
        return extrude(
            plane, [regular(6, width / 2), circle(chance.between(0.15 * width, 0.43 * width - WALL))], 0, length
        )
    bend = chance.pick([0, WALL], [1, chance.curves])
    loops = [rectangle(width, height, bend and bend + wall), rectangle(width - 2 * wall, height - 2 * wall, bend)]
    return extrude(plane, loops, 0, length)


def _bush(chance: Chance, plane: Plane) -> TopoDS_Shape:
    """A ring, spacer or collar: a wide bore, and no steps."""
    radius, length = SIZE / 2, chance.between(2 * WALL, 45)
    bore = radius - chance.mostly_small(1.5 * WALL, radius / 2)
    corners = np.array([[radius, 0], [radius, length], [bore, length], [bore, 0]])
    setbacks = np.array(chance.pick([[0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 0]], [9, 1, 1])) * WALL
    return revolve(plane, polygon(corners, setbacks * chance.slopes, rounded=chance.happens(0.3)))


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
    if chance.slopes and chance.happens(0.6):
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
    if count > 1 and chance.slopes and chance.happens(0.3):
        del corners[2 * chance.pick(range(1, count))]  # A step becomes a taper.
    elif count == 1 and length > 20 and chance.slopes and chance.happens(0.3):
        corners[1][0] = chance.between(max(WALL, 0.4 * radius), radius - WALL)
    return np.array(corners)
