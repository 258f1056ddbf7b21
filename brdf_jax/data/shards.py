"""A folder of shards, and random access to its records.

shards.json                      the manifest: a shard exists once it is listed here
brdf-train.tfrecord-00000        framed records, one after another
index/train-00000.bin            for each record, where it ends and how many faces it has
"""

import copy
import dataclasses
import hashlib
import json
import operator
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import google_crc32c
import numpy as np
from etils import epath
from jaxtyping import Int

from brdf_jax.data.records import Record, damaged
from brdf_jax.data.tfrecord import Damaged, unframe
from brdf_jax.runtime import buckets
from brdf_jax.runtime.atomic import PathLike
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.storage import check_version, is_remote, read_bytes, resolve

SPLITS = ("train", "validation", "test")
DATASET = "brdf"
MANIFEST = "shards.json"
MANIFEST_VERSION = 1
INDEX_ROW = np.dtype([("end", "<u8"), ("faces", "<u4")])


@dataclasses.dataclass(frozen=True)
class Shard:
    """A shard's entry in the manifest."""

    split: str
    number: int
    records: int
    size: int
    sha256: str
    index_crc: int

    @property
    def name(self) -> str:
        return f"{DATASET}-{self.split}.tfrecord-{self.number:05d}"

    @property
    def index_name(self) -> str:
        return f"index/{self.split}-{self.number:05d}.bin"


def read_manifest(folder: epath.Path) -> tuple[int, list[Shard]]:
    """The resolution and the shards."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(read_bytes(path))
        check_version(path, manifest["version"], MANIFEST_VERSION)
        resolution, shards = operator.index(manifest["resolution"]), [Shard(**entry) for entry in manifest["shards"]]
        for shard, member in ((shard, member) for shard in shards for member in dataclasses.fields(Shard)):
            if type(getattr(shard, member.name)) is not member.type:
                raise TypeError(member.name)
    except (FileNotFoundError, NotADirectoryError):
        resolution, shards = 0, []
    except OSError as error:
        raise BrdfError(f"{path}: cannot be read ({error.strerror or error}); check its permissions.") from error
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise damaged(f"{path}: the manifest", "it is not the JSON that was written") from error
    if not shards:
        raise BrdfError(f"{folder}: holds no shards; make some with `python -m data_prep.build INPUT --out=DIR`.")
    return resolution, shards


class ShardReader:
    """The records of one split, as a sequence: `len(reader)`, `reader[k]` and iteration all work.

    It keeps 12 bytes a record and no open file, so threads can share it.

    Args:
        folder: What `data_prep.build` wrote, on disk or at a `gs://` path.
        split: `train`, `validation` or `test`.

    Raises:
        BrdfError: There is no such split, or the folder holds no shards, is damaged or is from a later release.
            Reading a damaged record raises it too.
    """

    resolution: int
    """The number of nodes along each axis of every grid."""
    fingerprint: str
    """Changes whenever the split's records do."""
    face_counts: Int[np.ndarray, " records"]
    """The number of faces of each record."""

    def __init__(self, folder: PathLike, split: str) -> None:
        if split not in SPLITS:
            raise BrdfError(f"there is no split {split!r}; choose from {', '.join(SPLITS)}.")
        self._folder = resolve(folder)
        self.resolution, shards = read_manifest(self._folder)
        self._shards = [shard for shard in shards if shard.split == split]
        self._paths = [str(self._folder / shard.name) for shard in self._shards]
        self.fingerprint = hashlib.sha256("".join(shard.sha256 for shard in self._shards).encode()).hexdigest()[:16]
        with ThreadPoolExecutor(buckets.TRANSFERS if is_remote(folder) else 1) as threads:
            index = np.frombuffer(b"".join(threads.map(self._read_index, self._shards)), INDEX_ROW)
        self._ends, self.face_counts = index["end"].astype(np.int64), index["faces"].astype(np.int32)
        self._firsts = np.cumsum([0, *(shard.records for shard in self._shards)])

    def _read_index(self, shard: Shard) -> bytes:
        path = self._folder / shard.index_name
        data = _read(str(path))
        if google_crc32c.value(data) != shard.index_crc or len(data) != shard.records * INDEX_ROW.itemsize:
            raise damaged(f"{path}: the index", "it fails its CRC")
        return data

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, index: int) -> Record:
        index = range(len(self))[index]
        shard = int(np.searchsorted(self._firsts, index, side="right")) - 1
        within = index - self._firsts[shard]
        start = int(self._ends[index - 1]) if within else 0
        place = f"{self._paths[shard]}: record {within}"
        try:
            return Record(unframe(_read(self._paths[shard], start, int(self._ends[index]) - start)), place)
        except Damaged as error:
            raise damaged(place, error) from error

    def __iter__(self) -> Iterator[Record]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"ShardReader({str(self._folder)!r}, {len(self)} records, {self.fingerprint})"


def on_local_disk(reader: ShardReader) -> ShardReader:
    """The same records. Shards in a bucket are copied once, if there is room, since shuffled reading is slow there."""
    if not is_remote(reader._folder) or not len(reader):
        return reader
    names, local = [shard.name for shard in reader._shards], copy.copy(reader)
    if folder := buckets.kept_copy(reader._folder, names, f"shards/{reader.fingerprint}"):
        local._paths = [str(folder / name) for name in names]
    return local


def _read(path: str, start: int = 0, size: int | None = None) -> bytes:
    try:
        return read_bytes(path, start, size)
    except OSError as error:
        raise BrdfError(f"{path}: cannot be read ({error.strerror or error}); copy the shards again.") from error
