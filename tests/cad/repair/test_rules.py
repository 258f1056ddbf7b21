"""Each rule of docs/meshes.md on a small mesh whose right volume is known."""

import re

import numpy as np
import pytest
from manifold3d import Manifold

from brdf_jax.fields.part import Part
from brdf_jax.geometry.mesh import areas
from brdf_jax.geometry.welding import is_closed
from brdf_jax.mct.brep import FacetedBRep
from brdf_jax.runtime.errors import Skipped
from tests.cad.parts import volume
from tests.cad.repair.faults import solid_of
from tests.cad.soups import ball, bodies, cuboid, obj, reversed_, soup_of, text_stl, tilted

BOX, CUBE, INNER = cuboid(), cuboid([30] * 3), cuboid([10] * 3, [10] * 3)
PLATE, POST = cuboid((40, 30, 5)), cuboid((10, 10, 22), (15, 10, 3))
ROD = soup_of(Manifold.cylinder(30, 15, quality=64).translate((15, 15, 0)))
TUBE = soup_of(Manifold.cylinder(20, 6, quality=32) - Manifold.cylinder(20, 3, quality=32))
BORED = soup_of(Manifold.cube((40, 30, 10)) - Manifold.cylinder(10, 6, quality=64).translate((20, 15, 0)))
BALL = ball()
V_ROD, V_TUBE, V_BORED, V_BALL = (solid_of(soup).volume() for soup in (ROD, TUBE, BORED, BALL))


def cube(*at, side=10):
    return cuboid([side] * 3, at)


def without_side(soup, axis, level):
    return soup[(soup[..., axis] != level).any(axis=1)]


def without_smallest(soup):
    return np.delete(soup, areas(soup).argmin(), axis=0)


def prism(outline, height=10):
    """The outline may cross itself. Its ends are fans about the origin."""
    a, b = np.pad(outline, ((0, 0), (0, 1))), np.pad(np.roll(outline, -1, axis=0), ((0, 0), (0, 1)))
    up, centre = np.array([0, 0, height]), 0 * a
    sides = [(a, b, b + up), (a, b + up, a + up), (centre, b, a), (centre + up, a + up, b + up)]
    return np.concatenate([np.stack(side, axis=1) for side in sides])


ANGLES = np.arange(5) * 4 * np.pi / 5
PENTAGRAM = prism(10 * np.stack([np.cos(ANGLES), np.sin(ANGLES)], axis=1))
V_PENTAGRAM = 10 * 5 * 10 * (10 * np.cos(2 * np.pi / 5) / np.cos(np.pi / 5)) * np.sin(np.pi / 5)
WALL = np.array([[[15, 0, 0], [15, 20, 0], [15, 20, 10]], [[15, 0, 0], [15, 20, 10], [15, 0, 10]]], float)

MENDED = {
    "void": ([CUBE, reversed_(INNER)], [(26000, 12)], ""),
    "edge in common": ([cube(0, 0, 0), cube(10, 10, 0)], [(1000, 6)] * 2, ""),
    "corner in common": ([cube(0, 0, 0), cube(10, 10, 10)], [(1000, 6)] * 2, ""),
    "half an edge in common": ([cube(0, 0, 0), cube(10, 10, 5)], [(1000, 6)] * 2, ""),
    "chequers": ([cube(0, 0, 0), cube(10, 10, 0), cube(0, 10, 10), cube(10, 0, 10)], [(1000, 6)] * 4, ""),
    "voids with an edge in common": ([CUBE, reversed_(cube(5, 5, 5)), reversed_(cube(15, 15, 5))], [(25000, 18)], ""),
    "inside out with a void": ([reversed_(CUBE), INNER], [(26000, 12)], "inside-out"),
    "buried shell": ([CUBE, INNER], [(27000, 6)], "removed 1 buried shell"),
    "buried at the surface": ([CUBE, cube(0, 10, 10)], [(27000, 6)], "joined 1"),
    "buried with a hole": ([CUBE, without_side(INNER, 2, 10)], [(27000, 6)], "buried"),
    "cavity with its insert": ([CUBE, reversed_(INNER), INNER], [(27000, 6)], "buried"),
    "sunk post": ([PLATE, POST], [(8000, 11)], "joined 1 overlapping"),
    "standing post": ([PLATE, cuboid((10, 10, 20), (15, 10, 5))], [(8000, 11)], "joined 1"),
    "sunk post with no bottom": ([PLATE, without_side(POST, 2, 3)], [(8000, 11)], "closed 1 open shell"),
    "standing tube with no bottom": (
        [PLATE, np.add(without_side(TUBE, 2, 0), [20, 15, 5])],
        [(6000 + V_TUBE, 12)],
        "closed 1 open shell",
    ),
    "flush overlap": ([BOX, cuboid(at=(10, 0, 0))], [(8000, 6)], "joined 1"),
    "cross": ([cuboid((30, 10, 10), (0, 10, 0)), cuboid((10, 30, 10), (10, 0, 0))], [(5000, 14)], "joined 1"),
    "overlap from one corner": ([cuboid((30, 10, 10)), cuboid((10, 30, 10))], [(5000, 8)], "joined|inner wall"),
    "chain": ([cube(0, 0, 0), cube(5, 5, 5), cube(12, 12, 12)], [(3000 - 125 - 27, 18)], "joined 2"),
    "overlap beside a void": ([CUBE, reversed_(INNER), cube(25, 10, 10)], [(26500, 17)], "joined 1"),
    "one void in both shells": (
        [CUBE, reversed_(INNER), cube(5, 5, 5, side=30), reversed_(INNER)],
        [(54000 - 25**3 - 1000, 18)],
        "joined 1",
    ),
    "void that another shell fills": (
        [CUBE, reversed_(INNER), cube(5, 5, 5, side=30)],
        [(54000 - 25**3, 12)],
        "joined",
    ),
    "void across the end of a shell": (
        [CUBE, reversed_(INNER), soup_of(solid_of(cuboid((25, 40, 40), (15, -5, -5))) - solid_of(INNER))],
        [(15 * 900 + 25 * 1600 - 1000, 17)],
        "joined 1",
    ),
    "overlap that shuts a void in": (
        [TUBE, cuboid((20, 20, 4), (-10, -10, -2)), cuboid((20, 20, 4), (-10, -10, 18))],
        [(3200 + 0.8 * V_TUBE, 18)],
        "joined 2",
    ),
    "island in the void of joined shells": (
        [CUBE, reversed_(INNER), cube(25, 10, 10), cube(12, 12, 12, side=2)],
        [(26500, 17), (8, 6)],
        "joined 1",
    ),
    "inward shell at the surface": ([CUBE, reversed_(cube(22, 10, 10))], [(26200, 11)], "cut away 1"),
    "inside-out post": ([PLATE, reversed_(POST)], [(8000, 11)], "turned 1 inside-out shell.*joined 1"),
    "inside-out plate": ([reversed_(PLATE), POST], [(8000, 11)], "turned 1 inside-out shell.*joined 1"),
    "self-crossing": ([PENTAGRAM], [(V_PENTAGRAM, 12)], "crosses itself"),
    "whole shell twice": ([BOX, BOX], [(6000, 6)], "removed 12 repeated triangles"),
    "reversed copy": ([BOX, reversed_(BOX[:1])], [(6000, 6)], "removed 1 reversed copy"),
    "double-sided": ([BOX, reversed_(BOX)], [(6000, 6)], "12 double-sided triangles"),
    "double-sided with a void": ([CUBE, reversed_(INNER), reversed_(CUBE), INNER], [(26000, 12)], "double-sided"),
    "flat triangles": ([BOX, BOX[:2, [0, 1, 1]], BOX[:1, [0, 0, 0]]], [(6000, 6)], "removed 3 flat triangles"),
    "wall of two sides": ([cube(0, 0, 0), cube(10, 0, 0)], [(2000, 6)], "inner wall"),
    "wall of one side": ([cube(0, 0, 0), without_side(cube(10, 0, 0), 0, 10)], [(2000, 6)], "inner wall"),
    "wall beside an inside-out body": ([cube(0, 0, 0), reversed_(cube(10, 0, 0))], [(2000, 6)], "inside-out"),
    "loose wall": ([BOX, WALL], [(6000, 6)], "inner walls of 2 triangles"),
    "voxels": ([cube(*10 * np.array(at)) for at in np.ndindex(3, 3, 3) if at != (1, 1, 1)], [(26000, 12)], "wall"),
    "missing triangle": ([without_smallest(BORED)], [(V_BORED, 8)], "filled 1 small hole"),
    "missing triangle of a box": ([BOX[1:]], [(6000, 6)], "filled 1 small hole"),
    "missing fan": ([BALL[(BALL[..., 2] < 10).all(axis=1)]], [(V_BALL, 2)], "filled 1 small hole"),
    "hole around a void": ([without_smallest(ROD), reversed_(INNER)], [(V_ROD - 1000, 10)], "filled 1 small hole"),
    "hole in a void": ([CUBE, reversed_(BALL[1:] + 15)], [(27000 - V_BALL, 8)], "filled 1 small hole"),
}
"""One object's shells, each solid's volume and faces (a closed face is two), and what the report must say."""


@pytest.mark.parametrize("is_tilted", [False, True], ids=["square", "tilted"])
@pytest.mark.parametrize("name", MENDED)
def test_the_right_solids_and_what_was_mended(tmp_path, name, is_tilted):
    shells, expected, words = MENDED[name]
    soup = np.concatenate(shells)
    parts = bodies(tmp_path, tilted(soup) if is_tilted else soup)
    assert all(isinstance(part, Part) and is_closed(part.triangles) for part in parts), parts
    parts.sort(key=volume, reverse=True)
    assert [(volume(part), part.num_faces) for part in parts] == [(pytest.approx(v, rel=2e-4), n) for v, n in expected]
    said = "; ".join(repair for part in parts for repair in part.repairs)
    assert re.search(words, said) if words else not said, said
    assert all(len(FacetedBRep.from_part(part).faces) == part.num_faces for part in parts)


REFUSED = {
    "no lid": ([without_side(BOX, 2, 10)], r"1 hole: 30 mm across with 4 edges at \(15, 10, 10\)"),
    "no ends": (
        [without_side(without_side(ROD, 2, 0), 2, 30)],
        r"2 holes: 30 mm across with 64 edges at \(15, 15, 0\)",
    ),
    "no lid over a void": ([without_side(CUBE, 2, 30), reversed_(INNER)], "1 closed shell in or against it; 1 hole"),
    "void where the shell is missing": (
        [without_side(cuboid((30, 30, 8)), 2, 8), reversed_(INNER)],
        "1 closed shell in or against it; 1 hole",
    ),
    "void with no lid": ([CUBE, reversed_(without_side(INNER, 2, 20))], "1 closed shell in or against it; 1 hole"),
    "island with no lid": (
        [CUBE, reversed_(INNER), without_side(cube(12, 12, 12, side=6), 2, 18)],
        "1 hole: 6 mm across",
    ),
    "no wall in the bore": ([BORED[(np.hypot(*(BORED[..., :2] - [20, 15]).T) > 7).any(axis=0)]], "2 holes: 12 mm"),
    "one sheet": ([WALL], "open surface"),
    "double-sided sheet": ([WALL, reversed_(WALL)], "open surface"),
    "only flat triangles": ([BOX[:, [0, 1, 1]]], "only flat triangles"),
    "figure of eight": ([prism(np.array([[9, 5.5], [9, -4.5], [-5, 3.5], [-5, -2.5]]))], "crosses itself"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_has_no_one_mending_is_skipped_for_its_own_reason(tmp_path, name):
    shells, words = REFUSED[name]
    *parts, error = bodies(tmp_path, np.concatenate(shells))
    assert [volume(part) for part in parts] == [26000] * (name == "island with no lid")
    assert isinstance(error, Skipped) and re.search(words, str(error)), error


@pytest.mark.parametrize(
    "stray",
    [np.add(WALL, [50, 0, 0]), np.array([[[0, 0, 0], [30, 0, 0], [15, -9, -9]]]), without_side(cube(50, 0, 0), 2, 0)],
    ids=["sheet", "fin", "cup"],
)
def test_a_stray_surface_is_reported_and_the_solid_is_kept(tmp_path, stray):
    part, error = bodies(tmp_path, np.concatenate([BOX, stray]))
    assert volume(part) == pytest.approx(6000)
    assert f"open surface, not a solid ({len(stray)} triangle" in str(error)


def test_each_repair_is_reported_with_its_own_solid_and_its_place(tmp_path):
    one, other = bodies(tmp_path, np.concatenate([BOX, cube(50, 0, 0), cube(50, 0, 0)[:1]]))
    assert one.repairs == ()
    assert re.fullmatch(r"removed 1 repeated triangle, near \(50, [\d.]+, [\d.]+\)", *other.repairs)


@pytest.mark.parametrize(
    ("name", "write"), [("a.obj", obj), ("a.stl", lambda *soups: "".join(map(text_stl, soups)))], ids=["obj", "stl"]
)
@pytest.mark.parametrize(
    ("objects", "volumes"),
    [
        ([PLATE, POST], [6000, 2200]),
        ([cube(0, 0, 0), cube(10, 0, 0)], [1000, 1000]),
        ([CUBE, INNER], [27000, 1000]),
        ([CUBE, reversed_(INNER)], [26000]),
        ([np.concatenate([CUBE, reversed_(INNER)]), INNER], [26000, 1000]),
        ([BOX[:6], BOX[6:]], [6000]),
    ],
    ids=["overlapping", "abutting", "nested", "void", "insert", "halves"],
)
def test_objects_stay_separate_unless_one_completes_another(tmp_path, name, write, objects, volumes):
    assert [volume(part) for part in bodies(tmp_path, write(*objects), name)] == pytest.approx(volumes)
