import codecs
import gzip
import io
import os
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from OCP.BinTools import BinTools
from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.BRepPrimAPI import BRepPrimAPI_MakeSphere, BRepPrimAPI_MakeTorus
from OCP.BRepTools import BRepTools
from OCP.gp import gp_Ax1, gp_Dir, gp_Pnt, gp_Trsf
from OCP.IGESControl import IGESControl_Writer
from OCP.TopAbs import TopAbs_FACE, TopAbs_SHELL, TopAbs_VERTEX
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS, TopoDS_Face, TopoDS_Shell

from brdf_jax.cad import limits
from brdf_jax.cad.readers import content
from brdf_jax.cad.reading import find_inputs, read, read_here
from brdf_jax.cad.refinement import refine
from brdf_jax.cad.shapes import children, compound
from brdf_jax.cad.sketching import combine
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.fields.encoding import encode
from brdf_jax.geometry.mesh import half_edges
from brdf_jax.geometry.welding import is_closed, unmatched
from brdf_jax.runtime.errors import BrdfError, Skipped
from tests.cad.parts import PLATE_VOLUME, box, cylinder, extent, hollow, plate, transformed, volume, write_step


@pytest.fixture(scope="module")
def plate_step(tmp_path_factory):
    return write_step(plate(), tmp_path_factory.mktemp("step") / "plate.step").read_bytes()


def write_iges(shape, path, unit="MM", mode=0):
    writer = IGESControl_Writer(unit, mode)
    writer.AddShape(shape)
    writer.Write(str(path))
    return path


def assert_is_plate(parts):
    (part,) = parts
    assert part.num_faces == 8
    assert is_closed(part.triangles)
    assert volume(part) == pytest.approx(PLATE_VOLUME, rel=1e-4)
    np.testing.assert_allclose(extent(part), [[0, 0, 0], [40, 30, 10]], atol=1e-5)


@pytest.mark.parametrize(
    ("setting", "value", "mark"),
    [
        ("schema", "AP203", b"CONFIG_CONTROL_DESIGN"),
        ("schema", "AP214IS", b"AUTOMOTIVE_DESIGN"),
        ("schema", "AP242DIS", b"AP242"),
        ("unit", "INCH", b"'INCH'"),
        ("unit", "M", b"SI_UNIT($,.METRE.)"),
    ],
)
def test_every_schema_and_unit_gives_the_same_field(tmp_path, setting, value, mark):
    path = write_step(plate(), tmp_path / "a.step", **{setting: value})
    assert mark in path.read_bytes()
    assert_is_plate(parts := read_here(path))
    np.testing.assert_allclose(encode(parts[0], 16).sdf, encode(tessellate(plate()), 16).sdf, atol=1e-4)


@pytest.mark.parametrize("with_surfaces", [True, False])
def test_ap242_with_triangles(tmp_path, with_surfaces):
    BRepMesh_IncrementalMesh(shape := plate(), 1e-3)
    if not with_surfaces:
        faces, builder = children(shape, TopAbs_FACE), BRep_Builder()
        builder.MakeShell(shape := TopoDS_Shell())
        for face in map(TopoDS.Face, faces):
            builder.MakeFace(bare := TopoDS_Face(), BRep_Tool.Triangulation_s(face, TopLoc_Location()))
            builder.Add(shape, bare.Oriented(face.Orientation()))
    (part,) = read_here(write_step(shape, tmp_path / "a.step", schema="AP242DIS", tessellated="On"))
    assert part.num_faces == (8 if with_surfaces else 7)
    assert volume(part) == pytest.approx(PLATE_VOLUME, rel=1e-4)


def renamed(name):
    return lambda data: data.replace(b"Open CASCADE Shape Model", name)


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.stp", data)
    return packed.getvalue()


SAVED_AS = {
    "A.STP": bytes,
    "零件 é $(x).step": bytes,
    os.fsdecode(b"caf\xe9.step"): bytes,
    "a.stpz": gzip.compress,
    "zip.stpZ": zipped,
    "a.step.gz": gzip.compress,
    "bom.step": lambda data: codecs.BOM_UTF8 + data,
    "crlf.step": lambda data: data.replace(b"\n", b"\r\n") + b"\x1a",
    "cr.step": lambda data: data.replace(b"\n", b"\r"),
    "utf16.step": lambda data: data.decode().encode("utf-16"),
    "latin1.step": renamed("Gehäuse".encode("latin-1")),
    "gbk.step": renamed("零件乗".encode("gbk")),
    "apostrophe.step": renamed(b"Ann's part"),
}


@pytest.mark.parametrize("name", SAVED_AS, ids=ascii)
def test_step_as_people_save_it(tmp_path, plate_step, name):
    (tmp_path / name).write_bytes(SAVED_AS[name](plate_step))
    assert_is_plate(parts := read_here(tmp_path / name))
    assert parts[0].source == str(tmp_path / name)


@pytest.mark.parametrize(("scale", "offset"), [(1e-4, 0), (1e5, 0), (1, 1e7)])
def test_size_and_place_do_not_change_the_field(tmp_path, scale, offset):
    (part,) = read_here(write_step(transformed(plate(), scale, (offset,) * 3), tmp_path / "a.step"))
    field = encode(part, 24)
    np.testing.assert_allclose(field.udf, encode(tessellate(plate()), 24).udf, atol=1e-4)
    np.testing.assert_allclose((field.center - offset) / scale, [20, 15, 5], atol=1e-4)
    assert field.scale == pytest.approx(24 * scale)


def test_an_assembly_gives_each_instance_in_its_place(tmp_path):
    turn, block = gp_Trsf(), box((1, 2, 3), (10, 0, 0))
    turn.SetRotation(gp_Ax1(gp_Pnt(), gp_Dir(0, 0, 1)), np.pi / 2)
    path = write_step(compound([block, block.Moved(TopLoc_Location(turn))]), tmp_path / "a.step", assembly="On")
    assert path.read_bytes().count(b"MANIFOLD_SOLID_BREP") == 1
    expected = [[[10, 0, 0], [11, 2, 3]], [[-2, 10, 0], [0, 11, 3]]]
    np.testing.assert_allclose([extent(part) for part in read_here(path)], expected, atol=1e-9)


@pytest.mark.parametrize("write", [write_step, write_iges])
def test_a_void_stays_a_void(tmp_path, write):
    (part,) = read_here(write(hollow(), tmp_path / ("a.step" if write is write_step else "a.igs")))
    assert (part.num_faces, volume(part)) == (12, pytest.approx(30**3 - 10**3))


@pytest.mark.parametrize(
    "change",
    [
        lambda shape: compound([compound([shape])]),
        lambda shape: shape.Reversed(),
        lambda shape: children(shape, TopAbs_SHELL)[0],
        lambda shape: compound(transformed(face) for face in children(shape, TopAbs_FACE)),
    ],
    ids=["wrapped", "inward", "shell", "loose faces"],
)
@pytest.mark.parametrize("suffix", [".step", ".brep"])
def test_other_ways_to_store_one_solid(tmp_path, change, suffix):
    path = tmp_path / f"a{suffix}"
    write_step(change(plate()), path) if suffix == ".step" else BRepTools.Write_s(change(plate()), str(path))
    assert_is_plate(read_here(path))


def test_small_gaps_are_sewn(tmp_path):
    first, *others = children(box(), TopAbs_FACE)
    faces = [transformed(first, offset=(-1e-3, 0, 0)), *map(transformed, others)]
    (part,) = read_here(write_step(compound(faces), tmp_path / "a.step"))
    assert (part.num_faces, volume(part)) == (6, pytest.approx(6000, rel=1e-3))


@pytest.mark.parametrize(("unit", "mode"), [("MM", 0), ("IN", 0), ("M", 1)])
def test_iges_is_sewn_into_a_solid(tmp_path, unit, mode):
    path = write_iges(plate(), tmp_path / "a.IGS", unit, mode)
    assert_is_plate(read_here(path))
    path.write_bytes(codecs.BOM_UTF8 + path.read_bytes().replace(b"\n", b"  \r\n\r\n"))
    assert_is_plate(read_here(path))


def test_brep_in_binary_and_with_trailing_spaces(tmp_path):
    BinTools.Write_s(plate(), str(path := tmp_path / "a.brep"))
    assert_is_plate(read_here(path))
    BRepTools.Write_s(plate(), str(path))
    path.write_bytes(path.read_bytes().replace(b"\n", b" \r\n"))
    assert_is_plate(read_here(path))


@pytest.mark.parametrize(
    ("shape", "reason"),
    [(compound(children(box(), TopAbs_FACE)[1:]), "open surface"), (children(box(), TopAbs_VERTEX)[0], "no solid")],
)
def test_a_sound_file_with_no_solid_is_skipped(tmp_path, shape, reason):
    with pytest.raises(Skipped, match=reason):
        read_here(write_step(shape, tmp_path / "a.step"))


@pytest.mark.parametrize("suffix", [".step", ".stpz", ".igs", ".brep"])
def test_empty_truncated_and_foreign_files_fail_by_name(tmp_path, plate_step, suffix):
    path = tmp_path / f"a{suffix}"
    write_iges(plate(), path) if suffix == ".igs" else BRepTools.Write_s(plate(), str(path))
    whole = {".step": plate_step, ".stpz": gzip.compress(plate_step)}.get(suffix, path.read_bytes())
    cases = {b"": "is empty", whole[: len(whole) // 2]: "truncated", b"<html>404</html>": "is not a"}
    for data, reason in (cases | {b"version https://git-lfs.github.com/spec/v1": "Git LFS"}).items():
        path.write_bytes(data)
        with pytest.raises(BrdfError, match=f"{re.escape(str(path))}: .*{reason}") as caught:
            read_here(path)
        assert not isinstance(caught.value, Skipped)


def test_a_solid_lost_to_damage_is_reported(tmp_path):
    path = write_step(compound([box(), box(at=(50, 0, 0))]), tmp_path / "a.step")
    path.write_bytes(re.sub(rb"#\d+ = CLOSED_SHELL[^;]*;", b"", path.read_bytes(), count=1))
    with pytest.warns(UserWarning, match="has lost geometry"):
        assert len(read(path)) == 1


def test_limits_are_refused(tmp_path, plate_step, monkeypatch):
    (tmp_path / "a.step").write_bytes(plate_step)
    (tmp_path / "a.stpz").write_bytes(gzip.compress(plate_step))
    monkeypatch.setattr(content, "MAX_FILE_BYTES", len(plate_step) - 1)
    for name in ("a.step", "a.stpz"):
        with pytest.raises(BrdfError, match="larger than the limit"):
            read_here(tmp_path / name)
    monkeypatch.undo()
    monkeypatch.setattr(limits, "MAX_SOLIDS", 1)
    with pytest.raises(BrdfError, match="2 solids, over the limit"):
        read_here(write_step(compound([box(), box(at=(50, 0, 0))]), tmp_path / "two.step"))


def test_bad_paths(tmp_path):
    os.mkfifo(tmp_path / "pipe.step")
    (tmp_path / "empty").mkdir()
    (tmp_path / "a.sldprt").write_text("x")
    reasons = {
        "no.step": "not exist",
        "no": "not exist",
        "pipe.step": "regular",
        "empty": "no file",
        "a.sldprt": "format",
    }
    for name, reason in reasons.items():
        with pytest.raises(BrdfError, match=f"{name}: .*{reason}"):
            read_here(tmp_path / name)


def test_find_inputs_follows_links_once_and_leaves_out_hidden_files(tmp_path):
    for name in ("in/b.STEP", "in/sub/a.obj", "in/notes.txt", "in/._b.STEP", "elsewhere/c.stl"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "in/link").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in/sub/loop").symlink_to(tmp_path / "in")
    assert find_inputs([tmp_path / "in"]) == [tmp_path / "in" / name for name in ("b.STEP", "link/c.stl", "sub/a.obj")]


def test_read_works_from_standard_input_and_keeps_opencascade_out_of_the_caller(tmp_path):
    write_iges(plate(), tmp_path / "a.igs")
    script = f"import os, sys, brdf_jax; os.chdir({str(tmp_path)!r})\n"
    script += "print(brdf_jax.read('a.igs')[0].num_faces, 'OCP' in sys.modules)"
    assert subprocess.run([sys.executable], input=script, capture_output=True, text=True).stdout == "8 False\n"


def from_axis(points, axis):
    return np.linalg.norm(np.cross(points, np.divide(axis, np.linalg.norm(axis))), axis=1)


CURVED = {
    "sphere": (lambda: BRepPrimAPI_MakeSphere(10.0).Solid(), lambda p: [np.linalg.norm(p, axis=1) - 10]),
    "torus": (
        lambda: BRepPrimAPI_MakeTorus(10.0, 1.0).Solid(),
        lambda p: [np.hypot(from_axis(p, (0, 0, 1)) - 10, p[:, 2]) - 1],
    ),
    "crossed": (
        lambda: combine("cut", cylinder(10, 30, (0, 0, -15)), [cylinder(7, 60, (-24, 0, -18), (4, 0, 3))]),
        lambda p: [from_axis(p, (0, 0, 1)) - 10, from_axis(p, (4, 0, 3)) - 7, np.abs(p[:, 2]) - 15],
    ),
}


@pytest.mark.parametrize("name", CURVED)
def test_the_mesh_is_within_a_ten_thousandth_of_the_size(name):
    make, distances = CURVED[name]
    part = tessellate(make())
    corners = part.points[part.triangles]
    probes = np.concatenate([corners.mean(axis=1), corners[:, :2].mean(axis=1), corners[:, 1:].mean(axis=1)])
    assert np.abs(distances(probes)).min(axis=0).max() < 1e-4 * np.ptp(part.points, axis=0).max()
    assert part.num_faces > 1
    assert is_closed(part.triangles)


def test_refinement_follows_the_surface_and_keeps_the_rim():
    def saddle(uv):
        return np.column_stack([uv, 0.05 * uv.prod(axis=1)])

    uv, triangles = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]])
    points, finer = refine(saddle(uv), uv, triangles, saddle, 1e-3)
    middles = points[half_edges(finer)].mean(axis=1)
    assert np.abs(saddle(middles[:, :2]) - middles).max() < 1.1e-3
    assert sorted(half_edges(finer)[unmatched(finer)].tolist()) == [[0, 1], [1, 2], [2, 3], [3, 0]]


@pytest.mark.slow
def test_the_cube_in_three_units_gives_one_field(cad_folder):
    first, *others = (encode(read(cad_folder / f"awkward/cube-{unit}.step")[0]) for unit in ("mm", "m", "in"))
    for other in others:
        np.testing.assert_allclose(other.sdf, first.sdf, atol=1e-6)
        assert other.scale == pytest.approx(first.scale)
