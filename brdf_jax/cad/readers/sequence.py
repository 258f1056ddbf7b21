"""DeepCAD's JSON as a list of extrusions in millimetres, with every value checked."""

import dataclasses
import json
from typing import Any

import numpy as np

from brdf_jax.cad.readers.content import plain_text
from brdf_jax.cad.sketching import Curve, Loop, Plane, circle
from brdf_jax.runtime.errors import BrdfError, Skipped

MILLIMETRES = 1000.0
"""In a metre, the file's unit."""
LARGEST, SMALLEST = 1e9, 1e-6
"""Lengths in millimetres: one is refused above the first, and counts as none below the second."""
LOOP_GAP = 1e-3
"""How far apart the ends of neighbouring curves may be, as a share of their loop's size."""
OPERATIONS = {
    "NewBodyFeatureOperation": "join",
    "JoinFeatureOperation": "join",
    "CutFeatureOperation": "cut",
    "IntersectFeatureOperation": "intersect",
}


@dataclasses.dataclass(frozen=True)
class Extrusion:
    name: str
    operation: str
    profiles: list[tuple[Plane, list[Loop]]]
    heights: tuple[float, float]


class _Node:
    """A place in the document, so that an error can say where it is."""

    def __init__(self, value: Any, path: str = "") -> None:
        self.value, self.path = value, path

    def __getitem__(self, key: str) -> "_Node":
        if key not in self.as_a(dict, "an object"):
            raise self.fault(f"has no {key[:40]!r}")
        return _Node(self.value[key], f"{self.path}.{key}".lstrip("."))

    def items(self) -> list["_Node"]:
        return [_Node(value, f"{self.path}[{n}]") for n, value in enumerate(self.as_a(list, "a list"))]

    def text(self) -> str:
        return self.as_a(str, "text")

    def number(self, unit: float = 1.0) -> float:
        if isinstance(self.as_a(int | float, "a number"), bool) or not abs(self.value) <= LARGEST / unit:
            raise self.fault("is not a number of a usable size")
        return self.value * unit

    def vector(self, axes: str, unit: float = 1.0) -> np.ndarray:
        return np.array([self[axis].number(unit) for axis in axes])

    def as_a(self, kind: Any, name: str) -> Any:
        if not isinstance(self.value, kind):
            raise self.fault(f"is not {name}")
        return self.value

    def fault(self, what: str) -> BrdfError:
        return BrdfError(f"is not a sound DeepCAD sequence ({self.path or 'it'} {what}); download it again.")


def parse(data: bytes) -> list[Extrusion]:
    """Extrusions with no profile or no length are left out."""
    try:
        document = json.loads(plain_text(data).decode(errors="replace"))
    except (ValueError, RecursionError) as error:
        raise BrdfError(f"is not valid JSON ({error}); download it again.") from error
    if not isinstance(document, dict) or not {"entities", "sequence"} & document.keys():
        raise Skipped("is JSON, but not a DeepCAD construction sequence.")
    entities, extrusions = _Node(document)["entities"], []
    for step in _Node(document)["sequence"].items():
        if step["type"].text() == "ExtrudeFeature":
            extrusions.append(_extrusion(entities[step["entity"].text()], entities))
        elif step["type"].text() != "Sketch":
            raise step["type"].fault("is neither a sketch nor an extrusion")
    return [each for each in extrusions if each.profiles and abs(each.heights[1] - each.heights[0]) > SMALLEST]


def _extrusion(feature: _Node, entities: _Node) -> Extrusion:
    operation = OPERATIONS.get(feature["operation"].text())
    if operation is None:
        raise feature["operation"].fault("is not a known operation")
    if feature["start_extent"]["type"].text() != "ProfilePlaneStartDefinition":
        raise feature["start_extent"].fault("does not start on its sketch")
    ahead = _distance(feature["extent_one"])
    match feature["extent_type"].text():
        case "OneSideFeatureExtentType":
            behind = 0.0
        case "SymmetricFeatureExtentType":
            behind = ahead  # The file has already halved it.
        case "TwoSidesFeatureExtentType":
            behind = _distance(feature["extent_two"])
        case _:
            raise feature["extent_type"].fault("is not a known extent")
    profiles = []
    for use in feature["profiles"].items():
        sketch = entities[use["sketch"].text()]
        if loops := [_loop(loop) for loop in sketch["profiles"][use["profile"].text()]["loops"].items()]:
            profiles.append((_plane(sketch["transform"]), loops))
    # Two sides that point the same way cover the longer one.
    return Extrusion(feature.path, operation, profiles, (min(0, ahead, -behind), max(0, ahead, -behind)))


def _distance(extent: _Node) -> float:
    if "taper_angle" in extent.as_a(dict, "an object") and extent["taper_angle"]["value"].number():
        raise extent["taper_angle"].fault("is not zero")
    return extent["distance"]["value"].number(MILLIMETRES)


def _plane(transform: _Node) -> Plane:
    u, v, normal = (transform[f"{axis}_axis"].vector("xyz") for axis in "xyz")
    axes = np.stack([u, v, normal])
    if np.abs(axes @ axes.T - np.eye(3)).max() > 1e-3 or np.linalg.det(axes) < 0:
        raise transform.fault("has axes that are not a right-handed frame")
    u = u / np.linalg.norm(u)
    v = np.cross(normal, u)
    return Plane(transform["origin"].vector("xyz", MILLIMETRES), u, v / np.linalg.norm(v))


def _loop(loop: _Node) -> Loop:
    """The file lists curves in order, but each may run either way."""
    curves = [_curve(curve) for curve in loop["profile_curves"].items()]
    curves = [curve for curve in curves if np.ptp(curve, axis=0).max() > SMALLEST]
    if len(curves) == 1 and len(curves[0]) == 4:
        return curves
    if len(curves) < 2 or any(len(curve) == 4 for curve in curves):
        raise loop.fault("is not one closed loop")
    gap = LOOP_GAP * np.ptp(np.concatenate(curves), axis=0).max()
    chain, rest = curves[:1], curves[1:]
    while rest:
        apart = np.linalg.norm(np.array([curve[[0, -1]] for curve in rest]) - chain[-1][-1], axis=2)
        nearest, end = divmod(int(apart.round(6).argmin()), 2)
        chain.append(rest.pop(nearest)[:: -1 if end else 1])
    for before, curve in zip(chain, chain[1:] + chain[:1], strict=True):
        if np.linalg.norm(curve[0] - before[-1]) > gap:
            raise loop.fault("is not one closed loop")
        curve[0] = before[-1]
    return chain


def _curve(curve: _Node) -> Curve:
    kind = curve["type"].text()
    if kind not in ("Line3D", "Arc3D", "Circle3D"):
        raise curve["type"].fault("is not a line, an arc or a circle")
    if kind != "Circle3D":
        start, end = (curve[name].vector("xy", MILLIMETRES) for name in ("start_point", "end_point"))
        if kind == "Line3D":
            return np.stack([start, end])
    center, radius = curve["center_point"].vector("xy", MILLIMETRES), curve["radius"].number(MILLIMETRES)
    if radius <= SMALLEST:
        raise curve["radius"].fault("is not positive")
    if kind == "Circle3D":
        return circle(radius, center)[0]
    x, y = curve["reference_vector"].vector("xy")
    angle = np.arctan2(y, x) + (curve["start_angle"].number() + curve["end_angle"].number()) / 2
    if np.linalg.norm(end - start) <= SMALLEST and abs(curve["end_angle"].number() - curve["start_angle"].number()) > 6:
        return circle(radius, center)[0]
    return np.stack([start, center + radius * np.array([np.cos(angle), np.sin(angle)]), end])
