"""Readable shards from fields, without OpenCascade."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np

from brdf_jax.data.records import serialize
from brdf_jax.data.shards import read_manifest
from brdf_jax.fields.field import Field
from brdf_jax.runtime import storage
from data_prep.writing import write_manifest, write_shard

MIN_PARTS = 1000
"""Shards are repeated up to this number. With far fewer parts, Grain's shuffle takes longer than reading them."""


def write_fields(folder, splits, shard_size=3):
    """`splits` maps a split's name to its fields. A field with no boxes gets those of the nodes near each face."""
    shards = []
    for split, fields in splits.items():
        records = [(serialize(_boxed(field), f"{split}/{n}"), field.num_faces) for n, field in enumerate(fields)]
        for number, start in enumerate(range(0, len(records), shard_size)):
            shards.append(write_shard(Path(folder), split, number, records[start : start + shard_size]))
    write_manifest(Path(folder), next(itertools.chain(*splits.values())).resolution, shards)
    return folder


def repeated(source, target):
    """Copies whole training shards, over and over, until they hold `MIN_PARTS`."""
    resolution, shards = read_manifest(source)
    copies = []
    for shard in itertools.cycle(shard for shard in shards if shard.split == "train"):
        copies.append(copy := dataclasses.replace(shard, number=len(copies)))
        for old, new in ((shard.name, copy.name), (shard.index_name, copy.index_name)):
            storage.write_bytes(target / new, (source / old).read_bytes())
        if sum(copy.records for copy in copies) >= MIN_PARTS:
            write_manifest(target, resolution, copies)
            return target


def _boxed(field):
    if field.boxes is not None:
        return field
    near = [np.argwhere(grid <= grid.min() + field.cell / 2) * field.cell - 1 for grid in field.udf]
    return Field(field.sdf, field.udf, field.center, field.scale, [[*n.min(0), *n.max(0)] for n in near])
