"""Shards, their manifest, and the two files that make the folder a TFDS data set."""

import dataclasses
import hashlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import google_crc32c
import numpy as np

from brdf_jax.data.records import RECORD_VERSION, STEPS, features
from brdf_jax.data.shards import DATASET, INDEX_ROW, MANIFEST, MANIFEST_VERSION, SPLITS, Shard
from brdf_jax.data.tfrecord import frame
from brdf_jax.fields.field import TRUNCATION
from brdf_jax.runtime.atomic import atomic_path
from brdf_jax.runtime.storage import resolve, write_json


def write_shard(folder: Path, split: str, number: int, records: Iterable[tuple[bytes, int]]) -> Shard:
    """Streams (payload, faces) pairs to a shard and its index. Readers see neither until the manifest lists them."""
    names = Shard(split, number, 0, 0, "", 0)
    digest, rows = hashlib.sha256(), []
    with atomic_path(folder / names.name) as scratch, scratch.open("wb") as file:
        for payload, faces in records:
            digest.update(framed := frame(payload))
            file.write(framed)
            rows.append((file.tell(), faces))
        file.flush()
        os.fsync(file.fileno())
    index = np.array(rows, INDEX_ROW).tobytes()
    with atomic_path(folder / names.index_name) as scratch, scratch.open("wb", buffering=0) as raw:
        raw.write(index)
        os.fsync(raw.fileno())
    return Shard(split, number, len(rows), rows[-1][0], digest.hexdigest(), google_crc32c.value(index))


def write_manifest(folder: Path, resolution: int, shards: Sequence[Shard]) -> None:
    entries = [dataclasses.asdict(shard) for shard in shards]
    write_json(resolve(folder) / MANIFEST, {"version": MANIFEST_VERSION, "resolution": resolution, "shards": entries})


def write_tfds_metadata(folder: Path, resolution: int, shards: Sequence[Shard]) -> None:
    """What `tfds.builder_from_directory` reads. Shard names hold no total, so that adding one renames none."""
    splits = [
        {
            "name": split,
            "shardLengths": [str(shard.records) for shard in own],
            "numBytes": str(sum(shard.size for shard in own)),
            "filepathTemplate": "{DATASET}-{SPLIT}.{FILEFORMAT}-{SHARD_INDEX}",
        }
        for split in SPLITS
        if (own := [shard for shard in shards if shard.split == split])
    ]
    info = {
        "name": DATASET,
        "version": f"{RECORD_VERSION}.0.0",
        "description": f"B-Rep distance functions. A grid's value × {TRUNCATION} / {STEPS} is a distance.",
        "fileFormat": "tfrecord",
        "splits": splits,
    }
    write_json(resolve(folder) / "features.json", features(resolution).to_json())
    write_json(resolve(folder) / "dataset_info.json", info)
