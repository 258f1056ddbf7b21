import contextlib
import io
import tarfile
import zipfile
from pathlib import Path

import pytest

from brdf_jax.cad.readers import content
from brdf_jax.cad.readers.inputs import Unpacker, list_inputs
from brdf_jax.cad.reading import read_here
from brdf_jax.conversion import sources
from brdf_jax.fields.encoding import encode
from brdf_jax.runtime.errors import BrdfError
from tests.cad.parts import box_obj, volume
from tests.fuzzing import mutations

KINDS = ["a.zip", "a.tar", "a.TAR.GZ", "a.tar.xz", "a.tbz2"]
BOXES = {"in/零件 1.obj": box_obj((1, 1, 1)), "in/b.obj": box_obj((1, 1, 2))}


def pack(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in members.items():
                archive.writestr(name, text)
        return path
    mode = {".tar": "w", ".GZ": "w:gz", ".xz": "w:xz", ".tbz2": "w:bz2"}[path.suffix]
    with tarfile.open(path, mode) as archive:
        for name, text in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(text)
            archive.addfile(info, io.BytesIO(text if isinstance(text, bytes) else text.encode()))
    return path


@pytest.mark.parametrize("name", KINDS)
def test_members_are_read_in_order(tmp_path, name):
    path = pack(tmp_path / name, BOXES | {"__MACOSX/in/._b.obj": "x", "in/README": "x"})
    found = [(part.source, volume(part)) for part in read_here(path)]
    assert found == [(f"{path}/in/零件 1.obj", 1), (f"{path}/in/b.obj", 2)]


@pytest.mark.parametrize("name", KINDS[:3])
def test_archives_within_an_archive_are_read_one_deep(tmp_path, name):
    inner = {kind: pack(tmp_path / kind, BOXES).read_bytes() for kind in KINDS[:3]}
    deeper = pack(tmp_path / "deeper.zip", inner).read_bytes()
    others = {"broken.zip": "x", "deeper.zip": deeper, "last.obj": box_obj((1, 1, 3))}
    path = pack(tmp_path / f"outer-{name}", inner | others)
    with pytest.warns(UserWarning, match=r"broken\.zip: comes from a damaged"):
        parts = read_here(path)
    assert list(map(volume, parts)) == [1, 2, 1, 2, 1, 2, 3]
    assert parts[3].source == f"{path}/a.tar/in/b.obj"
    assert sum("inside two others" in str(file.problem) for file in list_inputs([path])) == 3


@pytest.mark.parametrize("name", KINDS[:2])
def test_no_member_lands_outside_the_scratch_folder(tmp_path, name):
    path = pack(tmp_path / name, {"../up.obj": box_obj(), f"{tmp_path}/absolute.obj": box_obj()})
    with Unpacker(scratch := tmp_path / "deep/scratch") as unpacker:
        copies = [Path(unpacker.path_of(file)) for file in list_inputs([path])]
    assert [(copy.parent, copy.read_text()) for copy in copies] == [(scratch, box_obj())] * 2
    assert {file for file in tmp_path.rglob("*") if file.is_file()} == {path, *copies}


def test_links_are_not_followed(tmp_path):
    (tmp_path / "outside.obj").write_text(box_obj())
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        link = tarfile.TarInfo("link.obj")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "outside.obj")
        archive.addfile(link)
    assert "is a link" in str(next(list_inputs([tmp_path / "a.tar"])).problem)


def test_a_member_over_the_limit_costs_only_itself(tmp_path, monkeypatch):
    path = pack(tmp_path / "a.zip", {"big.obj": " " * 10_000, **BOXES})
    monkeypatch.setattr(content, "MAX_FILE_BYTES", 5000)
    with pytest.warns(UserWarning, match="big.obj: is larger than the limit"):
        assert len(read_here(path)) == 2


def test_a_tar_cut_between_members_keeps_the_first_and_says_so(tmp_path):
    path = pack(tmp_path / "a.tar", {"a.obj": box_obj(), "b.obj": box_obj()})
    path.write_bytes(path.read_bytes()[:1024])
    with pytest.warns(UserWarning, match="truncated"):
        assert len(read_here(path)) == 1


@pytest.mark.parametrize("name", KINDS)
def test_fuzzing_gives_only_clear_errors(tmp_path, name):
    path, problems = pack(tmp_path / name, BOXES), 0
    for data in mutations(path.read_bytes()[:4096], 100):
        path.write_bytes(data)
        with Unpacker(tmp_path / "scratch") as unpacker:
            for file in list_inputs([path]):
                problems += bool(file.problem)
                with contextlib.suppress(BrdfError):
                    unpacker.release(unpacker.path_of(file))
    assert problems > 10
    assert not list(tmp_path.glob("scratch/*"))


def test_convert_takes_meshes_and_fields_from_an_archive(tmp_path):
    (tmp_path / "b.obj").write_text(box_obj())
    encode(read_here(tmp_path / "b.obj")[0], 16).save(tmp_path / "c.npz")
    members = {"b.obj": box_obj(), "c.npz": (tmp_path / "c.npz").read_bytes(), "d.npz": "x", "README": "x"}
    files = sources.list_inputs([str(pack(tmp_path / "a.zip", members))], tmp_path / "out")
    (_, stem, make, _), (_, _, field, _), (_, _, error, _) = sources.items_of(files, 16, 1)
    assert stem == "b"
    assert (make().sdf == field.sdf).all()
    assert str(error).startswith("is empty or is not a .npz file")
