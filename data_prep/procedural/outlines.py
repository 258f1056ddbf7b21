"""Closed profiles, centred on the origin: polygons with notches, and corners that are sharp, round or chamfered."""

import numpy as np
from jaxtyping import Real

from brdf_jax.cad.sketching import Loop
from data_prep.procedural.chance import WALL, Chance, Unfit

Corners = Real[np.ndarray, "corners 2"]
SQUARE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])


def polygon(corners: Corners, setbacks: np.ndarray | float = 0.0, rounded: bool = True) -> Loop:
    """Each corner is cut from `setback` before it to `setback` after it, by a tangent arc or by a line."""
    corners = np.asarray(corners, float)
    sides = np.roll(corners, -1, axis=0) - corners
    lengths, setbacks = np.linalg.norm(sides, axis=1), np.broadcast_to(setbacks, len(corners))
    left_over = lengths - setbacks - np.roll(setbacks, -1)
    if (lengths < 1e-6).any() or ((np.abs(left_over) > 1e-6) & (left_over < 0.8 * WALL)).any():
        raise Unfit
    ahead = sides / lengths[:, None]
    behind = np.roll(ahead, 1, axis=0)
    starts, ends = corners - setbacks[:, None] * behind, corners + setbacks[:, None] * ahead
    loop = []
    for n, corner in enumerate(corners):
        if setbacks[n] and rounded:
            chord_middle, cosine = (starts[n] + ends[n]) / 2, np.linalg.norm(ahead[n] + behind[n]) / 2
            loop.append(np.stack([starts[n], chord_middle + (corner - chord_middle) * cosine / (1 + cosine), ends[n]]))
        elif setbacks[n]:
            loop.append(np.stack([starts[n], ends[n]]))
        if left_over[n] > 1e-6:
            loop.append(np.stack([ends[n], starts[(n + 1) % len(corners)]]))
    return loop


def rectangle(width: float, height: float, setbacks: np.ndarray | float = 0.0, rounded: bool = True) -> Loop:
    return polygon(SQUARE * [width / 2, height / 2], setbacks, rounded)


def regular(sides: int, radius: float) -> Loop:
    angles = (2 * np.arange(sides) + 1) * np.pi / sides - np.pi / 2
    return polygon(radius * np.stack([np.cos(angles), np.sin(angles)], axis=1))


def moved(loop: Loop, offset: np.ndarray | tuple[float, float]) -> Loop:
    return [curve + offset for curve in loop]


def small_outline(chance: Chance, width: float, height: float) -> Loop:
    """For a pocket or a boss."""
    shorter = min(width, height)
    match chance.weighted({"square": 4, "rounded": chance.curves, "slot": 3 * chance.curves, "hexagon": chance.slopes}):
        case "rounded":
            return rectangle(width, height, chance.between(WALL, shorter / 2 - WALL / 2))
        case "slot" if width != height:
            return rectangle(width, height, shorter / 2)
        case "hexagon":
            return regular(6, shorter / 2)
    return rectangle(width, height)


def body_outline(chance: Chance, width: float, height: float) -> Loop:
    kinds = {_plain: 14.0, _notched: 5, _stepped: 5, _angle: 3}
    kinds |= {_rounded_end: 4, _link: 1.5 + 3 * chance.slopes, _arch: 1} if chance.curves else {}
    kinds |= {_tapered: 9, _regular: 3} if chance.slopes else {}
    return chance.weighted(kinds)(chance, width, height)


def _plain(chance: Chance, width: float, height: float) -> Loop:
    return _finished(chance, SQUARE * [width / 2, height / 2], 0.45 if chance.slopes else 0.25)


def _notched(chance: Chance, width: float, height: float) -> Loop:
    """Notches at corners and in sides, which between them make L, T, U, Z, H and cross sections."""
    at_corner = chance.pick(["1000", "1100", "1010", "1111", "0110", "0000"], [4, 2, 0.7, 0.7, 2, 5])
    in_side = chance.pick(["1000", "0100", "1010", "0101"], [3, 2, 1, 1]) if at_corner == "0000" else "0000"
    shared = np.array([at_corner[:2] == "11", at_corner[1:3] == "11"]) | (at_corner == "1010")
    shared |= [in_side == "0101", in_side == "1010"]
    size = np.array([width, height])
    room = (size - WALL) / (1 + shared)
    wall = chance.mostly_small(WALL, 3 * WALL)
    even_walls = (size - wall) / (1 + shared)
    bite = even_walls if chance.happens(0.4) else np.array([chance.between(most / 4, most) for most in room])
    corners = []
    for n, corner in enumerate(SQUARE * size / 2):
        ahead, behind = (SQUARE[(n + 1) % 4] - SQUARE[n]) / 2, (SQUARE[n - 1] - SQUARE[n]) / 2
        if at_corner[n] == "1":
            corners += [corner + behind * bite, corner + (ahead + behind) * bite, corner + ahead * bite]
        else:
            corners.append(corner)
        if in_side[n] == "1":
            jaw = np.maximum((size - bite) / 2, wall)
            first, last = corner + ahead * jaw, corner + ahead * (size - jaw)
            if (last - first) @ ahead < WALL:
                raise Unfit
            corners += [first, first + behind * bite, last + behind * bite, last]
    if bite.min() < WALL:
        raise Unfit
    return _finished(chance, np.array(corners), 0.4 if chance.slopes else 0.1)


def _stepped(chance: Chance, width: float, height: float) -> Loop:
    """Columns side by side: stairs, a comb, or steps that are mirrored in the middle, on one edge or on both."""
    count, kind = chance.pick([2, 3, 4, 5, 7], [2, 4, 2, 3, 1]), chance.weighted({"stairs": 1, "comb": 1, "any": 2})
    sides = chance.pick([1, 2], [3, 1])
    widths, top = np.ones(count), height / sides
    if kind == "stairs":
        heights = top * np.arange(1, count + 1) / count
    elif kind == "comb":
        heights = np.resize(chance.pick([1, -1]) * np.array([1, -1]), count).clip(chance.between(WALL, top) / top) * top
    else:
        widths, heights = np.array([[chance.between(2, 6), chance.between(WALL, top)] for _ in range(count)]).T
        if count % 2:
            widths, heights = (np.append(each[: count // 2], each[count // 2 :: -1]) for each in (widths, heights))
        heights += top - heights.max()
    edges = width * (np.append(0, widths.cumsum()) / widths.sum() - 0.5)
    if min(np.diff(edges).min(), np.abs(np.diff(heights)).min(), heights.min()) < max(1.5 * WALL, top / 6):
        raise Unfit
    upper = np.column_stack([edges.repeat(2)[1:-1], heights.repeat(2)])
    if chance.slopes:  # A step becomes a ramp, and so does its mirror image.
        step = chance.pick(range(count - 1))
        steps = {step, count - 2 - step} if np.allclose(heights, heights[::-1]) else {step}
        upper[[2 * k + 1 + (heights[k + 1] < heights[k]) for k in steps], 0] -= [
            np.sign(heights[k + 1] - heights[k]) * 0.45 * np.diff(edges).min() for k in steps
        ]
    lower = upper * [1, -1] if sides == 2 else np.array([[-width / 2, 0], [width / 2, 0]])
    return polygon(np.concatenate([lower, upper[::-1]]) - [0, top - height / 2])


def _rounded_end(chance: Chance, width: float, height: float) -> Loop:
    ends = np.array(chance.pick([[0, 1, 1, 0], [1, 1, 1, 1]]))
    return rectangle(width, height, np.roll(ends, int(height > width)) * min(width, height) / 2)


def _tapered(chance: Chance, width: float, height: float) -> Loop:
    corners = SQUARE * [width / 2, height / 2]
    if chance.happens(0.5):
        corners[2:, 0] *= chance.between(2 * WALL, width - 2 * WALL) / width
        return _finished(chance, corners, 0.2)
    shoulder = [chance.between(WALL, 0.6 * width) - width / 2, chance.between(WALL, 0.6 * height) - height / 2]
    return polygon(np.array([*corners[:2], [width / 2, shoulder[1]], [shoulder[0], height / 2], corners[3]]))


def _link(chance: Chance, width: float, height: float) -> Loop:
    """Two circles and their tangents, as in a lever."""
    big = min(height, 0.6 * width) / 2
    small = chance.between(1.5 * WALL, big - 2)
    left, right = np.array([big - width / 2, 0]), np.array([width / 2 - small, 0])
    sine = (big - small) / (right - left)[0]
    up, down = np.array([sine, np.sqrt(1 - sine**2)]), np.array([sine, -np.sqrt(1 - sine**2)])
    far = np.stack([right + small * down, [width / 2, 0], right + small * up])
    near = np.stack([left + big * up, [-width / 2, 0], left + big * down])
    return [np.stack([near[2], far[0]]), far, np.stack([far[2], near[0]]), near]


def _regular(chance: Chance, width: float, height: float) -> Loop:
    return regular(chance.pick([3, 5, 6, 8], [1, 0.3, 6, 1.5]), max(width, height) / 2)


def _arch(chance: Chance, width: float, height: float) -> Loop:
    """Half a ring, as in a bearing shell; or a disc with a flat."""
    radius, half = max(width, height) / 2, np.array([[1.0, 0], [0, 1], [-1, 0]])
    if chance.happens(0.6):
        outer, inner = radius * half, (radius - chance.mostly_small(WALL, 0.7 * radius)) * half[::-1]
        return [outer, np.stack([outer[2], inner[0]]), inner, np.stack([inner[2], outer[0]])]
    flat = chance.between(0, 0.8 * radius)
    reach = np.sqrt(radius**2 - flat**2)
    arc = np.array([[reach, -flat], [0, radius], [-reach, -flat]])
    return [arc, arc[[2, 0]]]


def _angle(chance: Chance, width: float, height: float) -> Loop:
    """A strip of even thickness with one bend or two."""
    wall, bend = chance.mostly_small(WALL, 2.5 * WALL), chance.curves * chance.pick([0.0, WALL, 2 * WALL], [2, 2, 1])
    x, y = width / 2, height / 2
    outside = bend + wall if bend else 0
    if min(width, height) < 2 * wall + 2 * WALL:
        raise Unfit
    if chance.happens(0.6):
        corners = [[-x, -y], [x, -y], [x, wall - y], [wall - x, wall - y], [wall - x, y], [-x, y]]
        return polygon(np.array(corners), np.array([outside, 0, 0, bend, 0, 0]))
    corners = [[-x, -y], [x, -y], [x, y], [x - wall, y], [x - wall, wall - y], [wall - x, wall - y], [wall - x, y]]
    return polygon(np.array([*corners, [-x, y]]), np.array([outside, outside, 0, 0, bend, bend, 0, 0]))


def _finished(chance: Chance, corners: Corners, probability: float) -> Loop:
    """Sometimes rounds or chamfers the outermost corners: all of them, those of one side, or one."""
    if not (chance.curves or chance.slopes) or not chance.happens(probability):
        return polygon(corners)
    chosen = (np.abs(corners[:, 1]) == corners[:, 1].max()).astype(float)
    match chance.weighted({"all": 3, "top": 1.5, "one": 1}):
        case "top":
            chosen *= corners[:, 1] > 0
        case "one":
            chosen *= np.arange(len(corners)) == chance.pick(np.flatnonzero(chosen).tolist())
    setback = chance.mostly_small(WALL, 0.4 * np.ptp(corners, axis=0).min())
    return polygon(corners, chosen * setback, rounded=chance.rounds())
