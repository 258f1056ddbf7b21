import re
import struct

import numpy as np
import pytest
import trimesh

from brdf_jax.cad.readers.bodies import read_bodies
from brdf_jax.cad.reading import read_here
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.geometry.welding import is_closed
from brdf_jax.mct.brep import FacetedBRep
from brdf_jax.mct.writers import Y_UP
from brdf_jax.runtime.errors import BrdfError, Skipped
from tests.cad.parts import PLATE_VOLUME, box_obj, extent, plate, volume
from tests.fuzzing import mutations

pytestmark = pytest.mark.filterwarnings("ignore:.*in reading the mesh")
EXPORTS = {
    "binary.stl": {"file_type": "stl"},
    "text.STL": {"file_type": "stl_ascii"},
    "binary.ply": {"file_type": "ply"},
    "text.ply": {"file_type": "ply", "encoding": "ascii"},
    "a.obj": {"file_type": "obj"},
    "a.glb": {"file_type": "glb"},
}


def exported(mesh, name):
    data = (mesh.copy().apply_scale(1e-3).apply_transform(Y_UP) if name.endswith("glb") else mesh).export(
        **EXPORTS[name]
    )
    return data.encode() if isinstance(data, str) else data


def parts_of(tmp_path, data, name="a.obj"):
    (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return read_here(tmp_path / name)


def cube(side=2.0, at=(0, 0, 0)):
    return trimesh.creation.box([side] * 3).apply_translation(at)


@pytest.mark.parametrize("name", EXPORTS)
def test_faces_come_from_surfaces(tmp_path, name):
    original = tessellate(plate())
    (part,) = parts_of(tmp_path, exported(trimesh.Trimesh(original.points, original.triangles), name), name)
    assert (part.num_faces, volume(part)) == (8, pytest.approx(PLATE_VOLUME, rel=1e-4))
    np.testing.assert_allclose(extent(part), extent(original), atol=1e-5)


@pytest.mark.parametrize("suffix", [".obj", ".ply", ".glb"])
def test_our_own_files_keep_their_faces(tmp_path, suffix):
    FacetedBRep.from_part(original := tessellate(plate())).save(tmp_path / f"a{suffix}")
    (part,) = read_here(tmp_path / f"a{suffix}")
    assert sorted(np.bincount(part.labels)) == sorted(np.bincount(original.labels))
    np.testing.assert_allclose(extent(part), extent(original), atol=1e-5)


@pytest.mark.parametrize("flipped", [slice(None), slice(0, None, 3)], ids=["all", "some"])
def test_inward_normals(tmp_path, flipped):
    faces = cube().faces.copy()
    faces[flipped] = faces[flipped, ::-1]
    (part,) = parts_of(
        tmp_path, exported(trimesh.Trimesh(cube().vertices, faces, process=False), "binary.stl"), "a.stl"
    )
    assert (part.num_faces, volume(part), is_closed(part.triangles)) == (6, pytest.approx(8), True)


def test_a_void_with_an_island_in_it_and_a_body_beside_it(tmp_path):
    (void := cube(4)).invert()
    mesh = trimesh.util.concatenate([void, cube(10), cube(1), cube(3, (20, 0, 0))])
    parts = parts_of(tmp_path, exported(mesh, "binary.stl"), "a.stl")
    assert sorted((part.num_faces, round(volume(part))) for part in parts) == [(6, 1), (6, 27), (12, 936)]


def test_touching_bodies_stay_apart_and_one_group_only_names_a_body(tmp_path):
    parts = parts_of(tmp_path, f"g left\n{box_obj()}g right\n{box_obj(at=(1, 0, 0), first=9)}")
    assert [(part.num_faces, volume(part)) for part in parts] == [(6, 6), (6, 6)]


def test_cracks_and_doubled_triangles_are_mended(tmp_path):
    corners = cube().triangles[[*range(12), 0]]
    corners[3] += 1e-5
    mesh = trimesh.Trimesh(corners.reshape(-1, 3), np.arange(39).reshape(-1, 3), process=False)
    (part,) = parts_of(tmp_path, exported(mesh, "binary.stl"), "a.stl")
    assert (part.num_faces, len(part.triangles), volume(part)) == (6, 12, pytest.approx(8, rel=1e-4))


def test_a_point_in_the_middle_of_a_neighbours_edge_is_not_a_hole(tmp_path):
    text = box_obj().replace("f 1 2 4 3", "v 0 0 1\nv 0 0 2\nf 1 9 3\nf 9 10 3\nf 10 2 4 3")
    (part,) = parts_of(tmp_path, text)
    assert (part.num_faces, volume(part), is_closed(part.triangles)) == (6, pytest.approx(6), True)


def test_concave_polygons_and_relative_indices(tmp_path):
    outline = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
    lines = [f"v {x} {y} {z}" for z in (0, 1) for x, y in outline]
    lines += ["f -6/1/1 -5//2 -4 -3 -2 \\\n -1", "f 6 5 4 3 2 1 # the bottom"]
    lines += [f"f {n + 1} {(n + 1) % 6 + 1} {(n + 1) % 6 + 7} {n + 7}" for n in range(6)]
    (part,) = parts_of(tmp_path, "\r\n".join(lines))
    assert (part.num_faces, volume(part), trimesh.Trimesh(part.points, part.triangles).area) == (8, 3, 14)


def test_big_endian_ply_that_mixes_triangles_and_quadrilaterals(tmp_path):
    header = "ply\nformat binary_big_endian 1.0\nelement vertex 5\n" + "".join(f"property float {a}\n" for a in "xyz")
    header += "element face 5\nproperty list uchar int vertex_indices\nend_header\n"
    points = np.array([[0, 0, 0], [3, 0, 0], [3, 3, 0], [0, 3, 0], [1, 1, 2]], ">f4")
    faces = [(0, 1, 4), (3, 2, 1, 0), (1, 2, 4), (2, 3, 4), (3, 0, 4)]
    body = b"".join(struct.pack(f">B{len(face)}i", len(face), *face) for face in faces)
    (part,) = parts_of(tmp_path, header.encode() + points.tobytes() + body, "a.ply")
    assert (part.num_faces, volume(part)) == (5, pytest.approx(6))


def test_binary_stl_that_starts_with_the_word_solid(tmp_path):
    (part,) = parts_of(tmp_path, b"solid part".ljust(80) + exported(cube(), "binary.stl")[80:], "a.stl")
    assert volume(part) == 8


def test_an_open_mesh_and_a_point_cloud_are_skipped(tmp_path):
    with pytest.raises(Skipped, match="open surface"):
        parts_of(tmp_path, box_obj().replace("f 1 2 4 3\n", ""))
    with pytest.raises(Skipped, match="no triangles"):
        parts_of(tmp_path, re.sub("f .*", "", box_obj()))


@pytest.mark.parametrize("name", [name for name in EXPORTS if name != "a.obj"])
def test_a_truncated_file_fails(tmp_path, name):
    with pytest.raises(BrdfError, match="truncated or damaged"):
        parts_of(tmp_path, exported(cube(), name)[:-30], name)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", EXPORTS)
def test_fuzzing_gives_closed_parts_or_clear_errors(tmp_path, name):
    errors = 0
    for data in mutations(exported(cube(), name), 120):
        (path := tmp_path / name).write_bytes(data)
        try:
            bodies = list(read_bodies(str(path), name))
        except BrdfError as error:
            bodies = [error]
        errors += isinstance(bodies[-1], BrdfError)
        assert all(isinstance(body, BrdfError) or is_closed(body.triangles) for body in bodies)
    assert errors > 30
