import numpy as np
import pytest
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.TopAbs import TopAbs_FACE
from OCP.TopoDS import TopoDS

from brdf_jax.cad.reading import read_here
from brdf_jax.cad.shapes import children, volume_of
from brdf_jax.cad.sketching import combine
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.fields.frame import is_thick
from data_prep.duplicates import shape_key
from data_prep.procedural import design as design_module
from data_prep.procedural.__main__ import main
from data_prep.procedural.chance import Unfit
from data_prep.procedural.design import design
from data_prep.procedural.workpiece import Workpiece
from tests.cad.parts import box, cylinder
from tests.data_prep.builds import build, records, report


def has_cylinder(solid):
    kinds = (BRepAdaptor_Surface(TopoDS.Face(face)).GetType().name for face in children(solid, TopAbs_FACE))
    return "GeomAbs_Cylinder" in kinds


@pytest.mark.parametrize("count", [30, pytest.param(500, marks=pytest.mark.slow)])
def test_parts_are_valid_and_varied(count):
    solids = [design(3, index) for index in range(count)]
    parts = [tessellate(solid) for solid in solids]
    faces = [part.num_faces for part in parts]
    assert all(BRepCheck_Analyzer(solid).IsValid() for solid in solids)
    assert 0.7 < np.mean(list(map(is_thick, parts))) < 1
    assert 8 <= np.median(faces) <= 15
    assert min(faces) <= 6 and 20 < max(faces) <= 40
    assert 0.3 < np.mean(list(map(has_cylinder, solids))) < 0.7
    assert len(set(map(shape_key, parts))) > 0.9 * count


def test_a_seed_keeps_its_parts():
    """Models are trained on one seed and evaluated on another, so a series must not drift."""
    volumes = [volume_of(design(0, index)) for index in range(6)]
    assert volumes == pytest.approx([15776, 86352, 110000, 234134, 412038, 70273], abs=1)


def test_a_wall_under_two_cells_is_unfit():
    def drilled(wall):
        return combine("cut", box((100, 60, 20)), [cylinder(10, 20, (50, 10 + wall, 0))])

    assert Workpiece(drilled(4.2), 40).mesh.num_faces == 8
    with pytest.raises(Unfit):
        Workpiece(drilled(3.4), 40)


def test_step_files_from_another_process_hold_the_same_parts(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main([f"--out={tmp_path}", "--num=3", "--seed=5", "--workers=1"])
    for index in (2, 0):
        assert shape_key(read_here(tmp_path / f"{index:04d}.step")[0]) == shape_key(tessellate(design(5, index)))
    assert shape_key(tessellate(design(5, 2))) != shape_key(tessellate(design(6, 2)))


def test_a_build_gives_as_many_distinct_parts_as_asked(tmp_path, monkeypatch):
    monkeypatch.setattr(design_module, "design", lambda seed, index: box((10, 10, 1 + index // 2)))
    build([], tmp_path, procedural=3)
    assert sorted(name for _, name, _ in records(tmp_path)) == [f"procedural:0:{index}" for index in (0, 2, 4)]
    assert build([], tmp_path, procedural=4)[1] == ["procedural:0:5", "procedural:0:6"]
    assert len(report(tmp_path)) == 7
