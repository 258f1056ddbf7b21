import contextlib
import json
import pickle
import shutil
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from brdf_jax.data import records
from brdf_jax.data.records import Record, serialize
from brdf_jax.data.shards import ShardReader
from brdf_jax.data.tfrecord import frame, parse_example, serialize_example, unframe
from brdf_jax.fields.field import TRUNCATION, Field
from brdf_jax.runtime.errors import BrdfError
from tests.data.shard_helpers import write_fields
from tests.fuzzing import mutations

FROZEN = Path(__file__).parent / "fixtures/shards-v1"


def noise(faces):
    grids = np.random.default_rng(faces).normal(0, 0.1, (faces + 1, 4, 4, 4)).clip(-TRUNCATION, TRUNCATION)
    return Field(grids[0], np.abs(grids[1:]), (1e9 + 0.125, 2, 3), 0.1, np.arange(faces * 6).reshape(-1, 6))


@pytest.fixture
def folder(tmp_path):
    return write_fields(tmp_path, {"train": [noise(faces) for faces in range(1, 8)], "test": [noise(9)]})


def test_a_record_keeps_the_field():
    field = noise(3)
    field.sdf[0, 0, :3] = -1e-9, 0, TRUNCATION
    record = Record(serialize(field, "零件\udce9"))
    assert (record.source, record.center[0], record.scale) == ("零件\\udce9", 1e9 + 0.125, 0.1)
    np.testing.assert_allclose(record.field().udf, field.udf, atol=3.1e-6)
    np.testing.assert_array_equal(record.sdf() < 0, field.sdf < 0)
    np.testing.assert_array_equal(record.boxes, field.boxes)
    assert record.sdf()[0, 0, 2] == np.float32(TRUNCATION)


def test_tfds_decodes_a_record():
    field = noise(3)
    example = records.features(4).deserialize_example_np(serialize(field, "a.step"))
    np.testing.assert_allclose(example["sdf"] * TRUNCATION / records.STEPS, field.sdf, atol=1e-5)
    np.testing.assert_array_equal(example["boxes"], field.boxes)
    assert example["frame"].tolist() == [*field.center, field.scale]


def test_the_framing_is_tensorflows():
    from tensorboardX.record_writer import masked_crc32c

    framed = frame(b"payload")
    assert framed[:8] == (7).to_bytes(8, "little")
    assert [framed[8:12], framed[-4:]] == [masked_crc32c(d).to_bytes(4, "little") for d in (framed[:8], b"payload")]


def test_random_access_across_shards_threads_and_pickling(folder):
    reader = pickle.loads(pickle.dumps(ShardReader(folder, "train")))
    assert (len(reader), reader.resolution, reader.face_counts.tolist()) == (7, 4, [1, 2, 3, 4, 5, 6, 7])
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda n: reader[n].num_faces, [6, 0, 3, -1, 2] * 9)) == [7, 1, 4, 7, 3] * 9
    assert len(ShardReader(folder, "validation")) == 0
    with pytest.raises(IndexError):
        reader[7]


def test_the_fingerprint_follows_the_splits_records(folder, tmp_path):
    same = write_fields(tmp_path / "same", {"train": [noise(9)], "test": [noise(9)]})
    assert ShardReader(same, "test").fingerprint == ShardReader(folder, "test").fingerprint
    assert ShardReader(same, "train").fingerprint != ShardReader(folder, "train").fingerprint


def test_boxes_unpack_no_grid(folder, monkeypatch):
    monkeypatch.setattr(records, "zlib_ng", None)
    assert ShardReader(folder, "train")[2].boxes.shape == (3, 6)


def test_a_damaged_shard_is_named(folder):
    path = folder / "brdf-train.tfrecord-00001"
    data = bytearray(path.read_bytes())
    data[100] ^= 1
    path.write_bytes(data[:-5])
    reader = ShardReader(folder, "train")
    with pytest.raises(BrdfError, match=r"brdf-train.tfrecord-00001: record 0 is damaged .*CRC"):
        reader[3]
    with pytest.raises(BrdfError, match=r"record 2 is damaged .*cut short"):
        reader[5]
    assert reader[4].num_faces == 5
    path.unlink()
    with pytest.raises(BrdfError, match="00001: cannot be read"):
        reader[4]


def test_a_folder_with_no_shards_or_newer_ones(folder):
    for place in (folder / "index", folder / "missing", folder / "shards.json"):
        with pytest.raises(BrdfError, match="holds no shards"):
            ShardReader(place, "train")
    (folder / "shards.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(BrdfError, match="upgrade"):
        ShardReader(folder, "train")
    with pytest.raises(BrdfError, match="upgrade"):
        Record(serialize_example({"version": [2]}))


@pytest.mark.parametrize("name", ["brdf-test.tfrecord-00000", "index/test-00000.bin", "shards.json"])
def test_fuzzed_files_give_the_record_or_a_clear_error(folder, name):
    expected, errors = ShardReader(folder, "test")[0].field().udf, 0
    for data in mutations((folder / name).read_bytes(), 150):
        (folder / name).write_bytes(data)
        try:
            for record in ShardReader(folder, "test"):
                np.testing.assert_array_equal(record.field().udf, expected)
        except BrdfError:
            errors += 1
    assert errors > 100


def test_fuzzed_payloads_with_a_sound_crc_give_only_clear_errors():
    for data in mutations(serialize(noise(1), "a"), 1000):
        with contextlib.suppress(BrdfError):
            assert Record(unframe(frame(data))).field().resolution == 4


def test_a_grid_that_unpacks_too_far_is_refused():
    found = parse_example(serialize(noise(1), "a"))
    values = {key: [*f.bytes.value, *f.float.value, *f.int.value] for key, f in found.items()}
    with pytest.raises(BrdfError, match="wrong size"):
        Record(serialize_example(values | {"sdf": [zlib.compress(bytes(10**6))]})).sdf()


def test_the_frozen_folder_opens_without_heavy_imports(tmp_path):
    script = (
        "import sys; from brdf_jax.data.shards import ShardReader; record = ShardReader(sys.argv[1], 'train')[0];"
        "print(record.source, record.num_faces, record.scale, (record.sdf() < 0).sum(),"
        " {'OCP', 'open3d', 'tensorflow', 'tensorflow_datasets'} & set(sys.modules))"
    )
    copy = shutil.copytree(FROZEN, tmp_path / "copy")
    assert subprocess.check_output([sys.executable, "-c", script, copy], text=True) == "box.obj 6 18.0 384 set()\n"
