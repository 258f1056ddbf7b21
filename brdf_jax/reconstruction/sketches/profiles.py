"""Takes a rough closed contour, and gives a loop of a few lines and arcs. All lengths are in cells.

The contour is segmented optimally by dynamic programming, with a price for each curve. Curves snap to the datums of
earlier sketches, so that features line up, and neighbours are then extended or trimmed to meet.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from brdf_jax.geometry import polylines
from brdf_jax.geometry.vectors import dot, norm, unit

Point = Float[np.ndarray, "2"]
Path = Float[np.ndarray, "n 2"]
Loop = list[Path]
"""As `cad.sketching` takes it: two points are a line, three an arc and four a circle."""
Spare = Callable[[Path], Bool[np.ndarray, " n"]]
"""Whether a sketch may cover each point to no effect."""
SNAP = 1.2
"""Levels, centres and radii this close are one. Closer ones would leave a step that is only the field's roughness."""
MIN_POINTS, MAX_POINTS = 12, 160
"""On a contour. A rectangle needs three for each side, and the segmentation's time grows with their square."""
PRICES = np.array([1.0, 1.0, 2.5, 4.0])
"""Of a line at one u, a line at one v, any line and an arc, in squared distances that each has to save."""
CIRCLE_FAVOUR, CIRCLE_SLACK = 1.3, 0.15
"""A whole circle may cost this many times as much as other curves, and this much more at each point."""
MIN_TURN = 0.7
"""In radians. A flatter arc is a warped line."""
REACH = 4.0
"""Two curves meet where they cross, if that is this near to the contour's rounded corner. Otherwise a step joins
them."""
OVERRUN = 1.5
"""How far a curve moves out into room where the sweep changes nothing, so that it leaves no sliver."""
MIN_CURVE = 0.5
"""A curve that its neighbours leave shorter than this is dropped."""
PRICE_LENGTH = 60
"""A contour of this length pays twice the `PRICES`: the longer it is, the more a field's slow warp adds up."""
OVERRUN_SHARE, MAX_CIRCLE_SPARE = 0.6, 0.2
"""A curve overruns if this share of it has room to. With the second share, a round contour is still cut up."""
LEVEL_U, LEVEL_V, LINE, ARC = range(4)
"""The kinds of curve, in the order of `PRICES`."""


@dataclasses.dataclass(frozen=True)
class Line:
    normal: Point
    offset: float

    def nearest(self, point: Point) -> Point:
        return point - (point @ self.normal - self.offset) * self.normal


@dataclasses.dataclass(frozen=True)
class Circle:
    centre: Point
    radius: float

    def nearest(self, point: Point) -> Point:
        return self.centre + self.radius * unit(point - self.centre)


@dataclasses.dataclass(frozen=True)
class Datums:
    """The values of u and v, and the circles, that are in use. Asking for one that is near none of them adds it."""

    levels: tuple[list[float], list[float]]
    circles: list[Circle]

    def circle(self, centre: Point, radius: float) -> Circle:
        for known in self.circles:
            if norm(known.centre - centre) < SNAP:
                centre = known.centre
                if abs(known.radius - radius) < SNAP:
                    return known
        self.circles.append(Circle(centre, radius))
        return self.circles[-1]


def snapped(value: float, known: list[float]) -> float:
    """The nearest known value, if one is within `SNAP`. Otherwise `value`, which is added to them."""
    nearest = min(known, key=lambda other: abs(other - value), default=np.inf)
    if abs(nearest - value) < SNAP:
        return nearest
    known.append(value)
    return value


def fit_profile(contour: Path, datums: Datums, is_spare: Spare) -> Loop | None:
    """A loop to turn about u = 0, so one that does not cross it. A corner beyond is moved onto it."""
    for arcs in (True, False):
        if loop := fit_loop(contour, datums, is_spare, arcs=arcs):
            loop = [curve if len(curve) == 4 else curve.clip([0, -np.inf]) for curve in loop]
            path = polyline(loop := [curve for curve in loop if norm(curve[-1] - curve[0]) > 1e-6])
            if path[:, 0].min() > -1e-9 and not _crosses_itself(path):
                return loop
    return None


def fit_loop(contour: Path, datums: Datums, is_spare: Spare, *, arcs: bool = True) -> Loop | None:
    """`contour` runs anticlockwise and ends where it starts. Curves overrun into spare room, to leave no sliver."""
    points, spacing = _evenly(contour)
    price = (1 + spacing * len(points) / PRICE_LENGTH) / spacing
    # The first point may be in the middle of a curve, so start again at an end of the longest one.
    spans = _cheapest(_errors(points) + price * PRICES[:, None, None])[0]
    start = max((rows for _, rows in spans), key=lambda rows: rows.stop - rows.start)
    points = points[(np.arange(len(points)) + (start.start or start.stop - 1)) % (len(points) - 1)]
    tangents = unit(np.gradient(points, axis=0))
    outward = tangents[:, ::-1] * [1, -1]
    spare = is_spare(points + 0.8 * OVERRUN * outward) & is_spare(points + 1.5 * OVERRUN * outward)
    errors = _errors(points)
    if not arcs:
        errors[ARC] = np.inf
    for strictness in (1, 3):  # If the curves do not join into a simple loop, try fewer.
        spans, cost = _cheapest(errors + strictness * price * PRICES[:, None, None])
        is_round = errors[ARC, 0, -1] + 2 * price < CIRCLE_FAVOUR * cost + CIRCLE_SLACK * len(points)
        if len(spans) < 2 or (is_round and spare.mean() < MAX_CIRCLE_SPARE):
            round_ = datums.circle(*dataclasses.astuple(fit_circle(points)))
            return [round_.centre + round_.radius * np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])]
        pieces = []
        for kind, rows in sorted(spans, key=lambda span: span[1].start - span[1].stop):  # The longest set the datums.
            shift = OVERRUN * outward[rows] if spare[rows].mean() > OVERRUN_SHARE else 0
            pieces.append((rows.start, _curve(kind, points[rows], shift, datums), points[rows]))
        loop = _joined([piece[1:] for piece in sorted(pieces, key=lambda piece: piece[0])])
        if loop and not _crosses_itself(polyline(loop)):
            return loop
    return None


def fit_circle(points: Path) -> Circle:
    """Kåsa's algebraic fit."""
    rows = np.c_[2 * points, np.ones(len(points))]
    centre = np.linalg.lstsq(rows, dot(points, points))[0][:2]
    return Circle(centre, float(norm(points - centre).mean()))


def polyline(loop: Loop) -> Path:
    """The loop's corners, and enough points on its arcs. The first is not repeated."""
    paths = []
    for curve in loop:
        if len(curve) == 2:
            paths.append(curve[:1])
            continue
        circle = fit_circle(curve)
        first, middle, last = np.arctan2(*(curve[:3] - circle.centre).T[::-1])
        turn = (last - first) % (2 * np.pi)
        turn = 2 * np.pi if len(curve) == 4 else turn - 2 * np.pi * ((middle - first) % (2 * np.pi) > turn)
        angles = first + np.linspace(0, turn, 2 + int(abs(turn) * np.sqrt(circle.radius) * 1.5), endpoint=False)
        paths.append(circle.centre + circle.radius * np.c_[np.cos(angles), np.sin(angles)])
    return np.concatenate(paths)


def _evenly(contour: Path) -> tuple[Float[np.ndarray, "even 2"], float]:
    """Three points to every two cells, within limits, and their spacing."""
    length = polylines.arc_lengths(contour)[-1]
    count = int(np.clip(length * 1.5, MIN_POINTS, MAX_POINTS))
    return polylines.resampled(contour, count), length / (count - 1)


def _errors(points: Path) -> Float[np.ndarray, "4 first last"]:
    """The sum of squared distances from the best curve of each kind, for every run of three points or more."""
    u, v = (points - points.mean(axis=0)).T
    rows = np.stack([u, v, u * u + v * v, np.ones(len(u))], axis=1)
    sums = np.concatenate([np.zeros((1, 4, 4)), (rows[:, :, None] * rows[:, None]).cumsum(axis=0)])
    first, last = np.triu_indices(len(u), 2)
    moments = sums[last + 1] - sums[first]
    count = moments[:, 3, 3]
    mean = moments[:, 3, :3] / count[:, None]
    (uu, uv, uw), (_, vv, vw), (*_, ww) = (moments[:, :3, :3] - mean[:, :, None] * moments[:, None, 3, :3]).T
    half, determinant = (uu + vv) / 2, uu * vv - uv**2 + 1e-9
    a, b = (vv * uw - uv * vw) / determinant, (uu * vw - uv * uw) / determinant  # Twice the centre.
    square = (mean[:, 2] - a * mean[:, 0] - b * mean[:, 1] + (a * a + b * b) / 4).clip(1e-9)
    length = (last - first) * polylines.step_lengths(points).mean()
    arc = np.where((length**2 > MIN_TURN**2 * square) & (square > 1), (ww - a * uw - b * vw) / (4 * square), np.inf)
    errors = np.full((4, len(u), len(u)), np.inf)
    errors[:, first, last] = uu, vv, half - np.hypot(half - uu, uv), arc
    return errors


def _cheapest(costs: Float[np.ndarray, "4 first last"]) -> tuple[list[tuple[int, slice]], float]:
    """The kind and the points of each curve, by dynamic programming, and what they cost."""
    least, count = costs.min(axis=0), costs.shape[1]
    totals, starts = np.zeros(count), np.zeros(count, np.intp)
    for last in range(1, count):
        offers = totals[:last] + least[:last, last]
        totals[last], starts[last] = offers.min(), offers.argmin()
    spans, last = [], count - 1
    while last:
        spans.append((int(costs[:, starts[last], last].argmin()), slice(starts[last], last + 1)))
        last = starts[last]
    return spans, float(totals[-1])


def _curve(kind: int, points: Path, shift: Path | int, datums: Datums) -> Line | Circle:
    """A curve that is shifted leaves no face behind, so it is no datum."""
    inner = slice(len(points) // 8, len(points) - len(points) // 8)  # Corners are rounded off.
    points, shifted = (points + shift)[inner], np.any(shift)
    if kind == ARC:
        circle = fit_circle(points)
        return circle if shifted else datums.circle(circle.centre, circle.radius)
    if kind == LINE:
        normal = np.linalg.eigh(np.cov(points.T))[1][:, 0]
        return Line(normal, points.mean(axis=0) @ normal)
    level, known = float(np.median(points[:, kind])), datums.levels[kind]
    return Line(np.eye(2)[kind], snapped(level, known.copy() if shifted else known))


def _joined(pieces: list[tuple[Line | Circle, Path]]) -> Loop | None:
    """Without the curves that their neighbours cut off altogether."""
    while len(pieces) > 1:
        pairs = list(zip(pieces, [*pieces[1:], pieces[0]], strict=True))
        same = next((k for k, (a, b) in enumerate(pairs) if _coincide(a[0], b[0])), None)
        if same is not None:
            (curve, points), (_, more), *others = pieces[same:] + pieces[:same]
            pieces = [(curve, np.concatenate([points, more])), *others]
            continue
        corners = [_corner(a, b, (before[-1] + after[0]) / 2) for (a, before), (b, after) in pairs]
        loop, progress = [], []
        for k, (curve, points) in enumerate(pieces):
            start, end, middle = corners[k - 1][-1], corners[k][0], curve.nearest(points[len(points) // 2])
            if isinstance(curve, Line):
                loop.append(np.array([start, end]))
                progress.append((end - start) @ unit(points[-1] - points[0]))
            else:
                loop.append(np.array([start, middle, end]))
                progress.append(min(norm(loop[-1] - np.roll(loop[-1], 1, axis=0))))
            loop += [np.array(corners[k])] if len(corners[k]) == 2 else []
        if min(progress) > MIN_CURVE:
            return loop if len(loop) > 2 or max(map(len, loop)) > 2 else None
        del pieces[int(np.argmin(progress))]
    return None


def _coincide(a: Line | Circle, b: Line | Circle) -> bool:
    return a is b or (isinstance(a, Line) and isinstance(b, Line) and a.offset == b.offset and a.normal @ b.normal == 1)


def _corner(a: Line | Circle, b: Line | Circle, near: Point) -> list[Point]:
    """Where `a` ends and `b` starts: one point, or two with a step between them."""
    line, circle = (a, b) if isinstance(a, Line) else (b, a)
    if isinstance(line, Line) and isinstance(circle, Circle):
        foot = line.nearest(circle.centre)
        if abs(norm(foot - circle.centre) - circle.radius) < SNAP / 2 and norm(foot - near) < 1.5 * REACH:
            return [foot]  # They are tangent.
    crossing = min(_crossings(a, b), key=lambda point: float(norm(point - near)), default=np.full(2, np.inf))
    if norm(crossing - near) < REACH:
        return [crossing]
    end, start = a.nearest(near), b.nearest(near)
    if norm(end - start) > SNAP:
        return [end, start]
    return [end if _firmness(a) >= _firmness(b) else start]


def _firmness(curve: Line | Circle) -> int:
    """Of two curves that just miss each other, the less firm one is moved."""
    return 0 if isinstance(curve, Circle) else 1 if curve.normal.all() else 2


def _crossings(a: Line | Circle, b: Line | Circle) -> list[Point]:
    if isinstance(a, Line) and isinstance(b, Line):
        normals = np.array([a.normal, b.normal])
        return [np.linalg.solve(normals, [a.offset, b.offset])] if abs(np.linalg.det(normals)) > 1e-3 else []
    if isinstance(a, Line):
        return _crossings(b, a)
    if isinstance(b, Circle):
        if (apart := float(norm(b.centre - a.centre))) < 1e-6:
            return []
        normal = (b.centre - a.centre) / apart
        b = Line(normal, a.centre @ normal + (apart**2 + a.radius**2 - b.radius**2) / (2 * apart))
    foot = b.nearest(a.centre)
    square = a.radius**2 - dot(foot - a.centre, foot - a.centre)
    return [foot + sign * np.sqrt(square) * b.normal[::-1] * [1, -1] for sign in (1, -1)] if square > 0 else []


def _crosses_itself(path: Path) -> bool:
    sides = np.roll(path, -1, axis=0) - path
    left = dot(path[None] - path[:, None], (sides[:, ::-1] * [1, -1])[:, None])
    parts = left * np.roll(left, -1, axis=1) < -1e-9
    return bool((parts & parts.T).any())
