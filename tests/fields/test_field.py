import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from brdf_jax.fields import field as field_module
from brdf_jax.fields.field import Field
from brdf_jax.runtime.errors import BrdfError
from tests.fuzzing import mutations

FROZEN = Path(__file__).parent / "fixtures/box-v1.npz"
SDF, UDF = np.zeros((4, 4, 4)), np.zeros((2, 4, 4, 4))


def test_the_frozen_file_opens():
    """A 10 × 20 × 30 mm box with a corner at (100, 0, 0)."""
    field = Field.load(FROZEN)
    assert (field.udf.shape, field.boxes.shape, field.scale) == ((6, 16, 16, 16), (6, 6), 18)
    assert field.center.tolist() == [105, 10, 15]
    assert (field.sdf < 0).sum() == 4 * 8 * 12


def test_saving_loses_nothing(tmp_path):
    (field := Field.load(FROZEN)).save(tmp_path / "a.npz")
    for name, value in vars(Field.load(tmp_path / "a.npz")).items():
        np.testing.assert_array_equal(value, getattr(field, name))


def test_two_grids_are_enough_and_other_keys_are_not_opened(tmp_path):
    np.savez(tmp_path / "a.npz", sdf=np.asfortranarray(SDF, ">f2"), udf=UDF, notes=np.array([{}]))
    field = Field.load(tmp_path / "a.npz")
    assert (field.num_faces, field.scale, field.boxes, field.sdf.dtype) == (2, 1, None, np.float32)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"udf": None}, r"has no udf \(it holds sdf\)"),
        ({"sdf": np.array([{}])}, "pickle"),
        ({"sdf": SDF[:2]}, "cube"),
        ({"sdf": SDF + np.nan}, "NaN"),
        ({"sdf": SDF + 1j}, "real numbers"),
        ({"udf": UDF[0]}, "udf has shape"),
        ({"udf": UDF[:0]}, "no grid"),
        ({"center": [1, 2]}, "three numbers"),
        ({"scale": -1}, "positive"),
        ({"boxes": np.zeros((3, 6))}, "boxes has shape"),
        ({"format_version": 2}, "version 2 .* upgrade"),
        ({"format_version": "1"}, "format_version is not"),
    ],
)
def test_bad_contents(tmp_path, change, reason):
    np.savez(
        path := tmp_path / "a.npz", **{k: v for k, v in ({"sdf": SDF, "udf": UDF} | change).items() if v is not None}
    )
    with pytest.raises(BrdfError, match=f"{re.escape(str(path))}: .*{reason}"):
        Field.load(path)


def test_bad_files(tmp_path):
    (tmp_path / "empty.npz").touch()
    (tmp_path / "cut.npz").write_bytes(FROZEN.read_bytes()[:-40])
    np.save(tmp_path / "one.npy", SDF)
    reasons = {"no.npz": "not exist", ".": "regular", "empty.npz": "empty", "cut.npz": "truncated", "one.npy": "not a"}
    for name, reason in reasons.items():
        with pytest.raises(BrdfError, match=reason):
            Field.load(tmp_path / name)


def zipped(sdf_bytes):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("sdf.npy", sdf_bytes)
        archive.writestr("udf.npy", npy(UDF))
    return data.getvalue()


def npy(array):
    np.save(data := io.BytesIO(), array)
    return data.getvalue()


def test_sizes_are_refused_before_unpacking(tmp_path, monkeypatch):
    (tmp_path / "a.npz").write_bytes(zipped(npy(SDF).replace(b"(4, 4, 4), }      ", b"(999,999,99999), }")))
    with pytest.raises(BrdfError, match="damaged"):
        Field.load(tmp_path / "a.npz")
    monkeypatch.setattr(field_module, "MAX_BYTES", 100_000)
    with pytest.raises(BrdfError, match="over the limit"):
        Field.load(FROZEN)


def test_fuzzing_gives_only_clear_errors(tmp_path):
    cases = [*mutations(FROZEN.read_bytes(), 300), *map(zipped, mutations(npy(np.zeros((2, 2, 2))), 300))]
    errors = 0
    for data in cases:
        (path := tmp_path / "a.npz").write_bytes(data)
        try:
            Field.load(path)
        except BrdfError as error:
            errors += str(error).startswith(f"{path}: ")
    assert errors > 0.8 * len(cases)
