"""Cached latents on disk, read a part at a time so that memory does not grow with them.

A chunk holds `CHUNK_PARTS` consecutive parts in one symmetry: where each starts and the last ends, and then a zlib
stream for each. That is float32: its SDF's latent, its faces' latents, its boxes and its probes. Most of a face's
latent is one constant cell, which zlib all but removes. The cache can be deleted at any time.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from etils import epath
from jaxtyping import Float, Int
from zlib_ng import zlib_ng

from brdf_jax.data.probes import PROBES
from brdf_jax.runtime import buckets
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.storage import read_bytes

LAYOUT = 2
"""Part of a cache's name, so that one written in another layout is not read."""
CHUNK_PARTS = 64
COMPRESSION_LEVEL = 1
_VALUE, _OFFSET = np.dtype("<f4"), np.dtype("<u8")

PartLatents = tuple[
    Float[np.ndarray, "*one g g g s"],
    Float[np.ndarray, "faces g g g f"],
    Float[np.ndarray, "faces 6"],
    Float[np.ndarray, "faces probes 4"],
]


@dataclasses.dataclass(frozen=True)
class LatentReader:
    folder: epath.Path
    face_counts: Int[np.ndarray, " parts"]
    channels: tuple[int, int]
    grid: int
    symmetries: int

    def chunks(self) -> list[range]:
        parts = range(len(self.face_counts))
        return [parts[first : first + CHUNK_PARTS] for first in parts[::CHUNK_PARTS]]

    def path(self, part: int, symmetry: int) -> epath.Path:
        return self.folder / f"{part // CHUNK_PARTS:06d}-{symmetry:02d}.latents"

    def whole_files(self) -> set[str]:
        """The names of the chunks that are there. On a disk, a crash may have cut one short."""
        if buckets.is_remote(self.folder):
            return set(buckets.sizes(self.folder))
        paths = ((chunk, self.path(chunk.start, turn)) for chunk in self.chunks() for turn in range(self.symmetries))
        return {path.name for chunk, path in paths if _is_whole(path, len(chunk))}

    def on_local_disk(self) -> "LatentReader":
        """The same latents. Those in a bucket are copied once, if there is room."""
        if not buckets.is_remote(self.folder) or not len(self.face_counts):
            return self
        names = [self.path(chunk.start, turn).name for chunk in self.chunks() for turn in range(self.symmetries)]
        copy = buckets.kept_copy(self.folder, names, f"latents/{self.folder.name}")
        return dataclasses.replace(self, folder=epath.Path(copy or self.folder))

    def read(self, part: int, symmetry: int) -> PartLatents:
        path, count, grid = self.path(part, symmetry), int(self.face_counts[part]), (self.grid,) * 3
        shapes = [(*grid, self.channels[0]), (count, *grid, self.channels[1]), (count, 6), (count, PROBES, 4)]
        try:
            ends = read_bytes(path, part % CHUNK_PARTS * _OFFSET.itemsize, 2 * _OFFSET.itemsize)
            start, end = np.frombuffer(ends, _OFFSET).tolist()
            values = np.frombuffer(zlib_ng.decompress(read_bytes(path, start, end - start)), _VALUE)
            pieces = np.split(values, np.cumsum([np.prod(shape) for shape in shapes[:-1]]))
            surface, faces, boxes, probes = map(np.reshape, pieces, shapes)
        except (ValueError, zlib_ng.error) as error:  # type: ignore[misc]  # Its stub calls the class an instance.
            raise BrdfError(f"{path}: the cached latents are damaged; delete the file and run again.") from error
        return surface, faces, boxes, probes


def _is_whole(path: epath.Path, parts: int) -> bool:
    if not path.exists():
        return False
    end = int.from_bytes(read_bytes(path, parts * _OFFSET.itemsize, _OFFSET.itemsize), "little")
    return end == path.stat().length > 0


def to_bytes(latents: PartLatents) -> bytes:
    return zlib_ng.compress(b"".join(np.asarray(array, _VALUE).tobytes() for array in latents), COMPRESSION_LEVEL)


def join_chunk(parts: Sequence[bytes]) -> bytes:
    """A chunk's file, from `to_bytes` of each of its parts."""
    offsets = np.cumsum([(len(parts) + 1) * _OFFSET.itemsize, *map(len, parts)])
    return b"".join([offsets.astype(_OFFSET).tobytes(), *parts])
