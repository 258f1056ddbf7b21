"""Cached latents on disk: chunks of raw float32, read a part at a time so that memory does not grow with them.

A chunk holds `CHUNK_PARTS` consecutive parts in one symmetry. Each part is its SDF's latent, its faces' latents,
then its boxes. Offsets follow from the face counts, so there is no index. The cache can be deleted at any time.
"""

import dataclasses

import numpy as np
from etils import epath
from jaxtyping import Float, Int

from brdf_jax.configs.schema import LATENT_GRID
from brdf_jax.runtime.errors import BrdfError

CHUNK_PARTS = 64
_CELLS = LATENT_GRID**3
_VALUE = np.dtype("<f4")

PartLatents = tuple[Float[np.ndarray, "4 4 4 s"], Float[np.ndarray, "faces 4 4 4 f"], Float[np.ndarray, "faces 6"]]


@dataclasses.dataclass(frozen=True)
class LatentReader:
    folder: epath.Path
    face_counts: Int[np.ndarray, " parts"]
    channels: tuple[int, int]
    symmetries: int

    def chunks(self) -> list[range]:
        parts = range(len(self.face_counts))
        return [parts[first : first + CHUNK_PARTS] for first in parts[::CHUNK_PARTS]]

    def path(self, part: int, symmetry: int) -> epath.Path:
        return self.folder / f"{part // CHUNK_PARTS:06d}-{symmetry:02d}.f32"

    def size(self, parts: range) -> int:
        """The bytes that `parts` take."""
        faces = int(self.face_counts[parts.start : parts.stop].sum())
        return _VALUE.itemsize * (len(parts) * _CELLS * self.channels[0] + faces * (_CELLS * self.channels[1] + 6))

    def holds(self, chunk: range, symmetry: int) -> bool:
        path = self.path(chunk.start, symmetry)
        return path.exists() and path.stat().length == self.size(chunk)

    def read(self, part: int, symmetry: int) -> PartLatents:
        path, wanted = self.path(part, symmetry), self.size(range(part, part + 1))
        with path.open("rb") as file:
            file.seek(self.size(range(part - part % CHUNK_PARTS, part)))
            data = file.read(wanted)
        if len(data) != wanted:
            raise BrdfError(f"{path}: the cached latents are cut short; run again to encode them anew.")
        count, grid = int(self.face_counts[part]), (LATENT_GRID,) * 3
        surface, faces, boxes = np.split(np.frombuffer(data, _VALUE), [_CELLS * self.channels[0], -6 * count])
        return surface.reshape(*grid, -1), faces.reshape(count, *grid, -1), boxes.reshape(count, 6)


def to_bytes(latents: PartLatents) -> bytes:
    return b"".join(np.asarray(array, _VALUE).tobytes() for array in latents)
