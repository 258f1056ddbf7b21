"""What each stage learns from: one example at a time, read from shards or from cached latents."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.data.latents import LatentReader
from brdf_jax.data.shards import ShardReader
from brdf_jax.data.symmetry import CUBE
from brdf_jax.fields.field import TRUNCATION

Arrays = dict[str, Any]
Boxes = TypeVar("Boxes", np.ndarray, jax.Array)
CONSTANT_CROP_WEIGHT = 0.002
CORNER_CROP_WEIGHT = 60.0
"""For each truncation of mixed difference. It makes a block with a corner about eight times as likely as a flat one."""
SYMMETRIES_OF_A_GRID = 6
"""A grid's crops are moved in this many groups: one at a time, moving them would take longer than learning them."""
WALL_DEPTH, LEAST_DEPTH = 0.9 * TRUNCATION, 0.008
"""In grid units. A crop whose deepest node is under the first holds a wall, and erosion leaves that node at least the
second: a quarter of a cell, as in a wall one cell thick."""
SAME_SIZE = 0.005
KNOWN_LEAN = 0.6
"""The deviation of how much a face's rank by size counts, against chance, in making it a known one."""


class Examples(abc.ABC):
    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def load(self, index: int, random: np.random.Generator) -> Arrays:
        """Example `index`, augmented with `random` alone."""

    @property
    def face_counts(self) -> Int[np.ndarray, " examples"] | None:
        """The face slots that each example needs, where examples are packed."""
        return None

    def collate(self, examples: Sequence[Arrays], slots: int) -> Arrays:
        return {key: np.stack([example[key] for example in examples]) for key in examples[0]}


class GridExamples(Examples):
    """Each part's SDF, or each face's UDF, divided by the truncation: whole, or as `crops` blocks of `side`³.

    A share `erosion` of the crops that hold nothing thicker than a wall have it made thinner.
    """

    def __init__(
        self, shards: ShardReader, faces: bool, symmetries: int, crops: int, side: int, erosion: float = 0.0
    ) -> None:
        self._shards, self._symmetries, self._crops, self._side = shards, symmetries, crops, side
        self._erosion = erosion
        self._face_ends = np.cumsum(shards.face_counts) if faces and len(shards) else None

    def __len__(self) -> int:
        return len(self._shards) if self._face_ends is None else int(self._face_ends[-1])

    def grid(self, index: int) -> Float[np.ndarray, "r r r"]:
        if self._face_ends is None:
            return self._shards[index].sdf()
        part = int(np.searchsorted(self._face_ends, index, side="right"))
        record = self._shards[part]
        return record.udf(int(index - self._face_ends[part] + record.num_faces))

    def load(self, index: int, random: np.random.Generator) -> Arrays:
        grid = self.grid(index)
        pieces = _crops(grid, self._crops, self._side, random) if self._crops else grid[None]
        pieces = _eroded(pieces, self._erosion, random) if self._erosion and self._crops else pieces
        groups = np.array_split(pieces, min(len(pieces), SYMMETRIES_OF_A_GRID))
        moved = [CUBE[random.integers(self._symmetries)].move_grid(group) for group in groups]
        return {"grids": np.concatenate(moved) * np.float32(1 / TRUNCATION)}


def _crops(
    grid: Float[np.ndarray, "r r r"], count: int, side: int, random: np.random.Generator
) -> Float[np.ndarray, "count side side side"]:
    """The blocks that latent cells code, chosen by how much surface passes through each, and most of all by corners.

    Most blocks hold a plane or an edge square to the axes, which is soon learned. The mixed third difference is zero
    for those, and not for corners, where the topology is decided.
    """
    cells = len(grid) // side
    blocks = grid.reshape([cells, side] * 3).transpose(0, 2, 4, 1, 3, 5)
    coarse = blocks[..., 1::3, 1::3, 1::3].reshape(cells**3, *[len(range(1, side, 3))] * 3) / np.float64(TRUNCATION)
    surface = np.sqrt((1 - np.abs(coarse)).clip(0).mean(axis=(1, 2, 3)))
    corners = np.abs(np.diff(np.diff(np.diff(coarse, axis=1), axis=2), axis=3)).mean(axis=(1, 2, 3))
    weights = CONSTANT_CROP_WEIGHT + surface * (1 + CORNER_CROP_WEIGHT * corners)
    return blocks[np.unravel_index(random.choice(cells**3, count, p=weights / weights.sum()), (cells,) * 3)]


def _eroded(
    crops: Float[np.ndarray, "n side side side"], share: float, random: np.random.Generator
) -> Float[np.ndarray, "n side side side"]:
    """Adding to an SDF moves its surface inwards. That is true only of crops whose inside is nowhere truncated."""
    depths = -crops.min(axis=(1, 2, 3))
    chosen = (depths < WALL_DEPTH) & (random.random(len(crops)) < share)
    offsets = chosen * np.sqrt(random.random(len(crops))) * (depths - LEAST_DEPTH).clip(0)
    return np.minimum(crops + offsets[:, None, None, None], TRUNCATION).astype(crops.dtype)


def fill_evenly(count: int, total: int, random: np.random.Generator) -> Int[np.ndarray, " total"]:
    """`total` indices below `count`, shuffled, each as often as any other to within one."""
    return random.permutation(np.resize(random.permutation(count), total))


class BoxExamples(Examples):
    """Each part's face boxes, duplicated up to `tokens`."""

    def __init__(self, shards: ShardReader, symmetries: int, tokens: int) -> None:
        self._shards, self._symmetries, self._tokens = shards, symmetries, tokens
        # Kept for good, at about 600 bytes a part: the record that holds them is hundreds of times as large.
        self._boxes = functools.cache(lambda index: shards[index].boxes)

    def __len__(self) -> int:
        return len(self._shards)

    def load(self, index: int, random: np.random.Generator) -> Arrays:
        boxes = CUBE[random.integers(self._symmetries)].move_boxes(self._boxes(index))
        return {"boxes": boxes[fill_evenly(len(boxes), self._tokens, random)].astype(np.float32)}


def largest_first(boxes: Boxes, real: Any = True) -> Boxes:
    """By the sum of their sides, and those that are not `real` last. It takes NumPy's arrays or JAX's.

    Equal ones, such as mirror images, go from low coordinates to high.
    """
    xp, sizes = boxes.__array_namespace__(), (boxes[:, 3:] - boxes[:, :3]).sum(axis=1)
    return boxes[xp.argsort(xp.where(real, SAME_SIZE * boxes.sum(axis=1) - sizes, xp.inf), stable=True)]


class CountedBoxExamples(BoxExamples):
    """As many whole copies of a part's boxes as fit in `tokens`, each in a symmetry of its own.

    `group` is each token's copy, or -1 for those left over. In a share `given` of the copies some boxes are `known`,
    and come before the others.
    """

    def __init__(self, shards: ShardReader, symmetries: int, tokens: int, given: float = 0.0) -> None:
        super().__init__(shards, symmetries, tokens)
        self._given = given

    def load(self, index: int, random: np.random.Generator) -> Arrays:
        boxes = self._boxes(index)
        copies, spare = divmod(self._tokens, len(boxes))
        moved = [largest_first(CUBE[k].move_boxes(boxes)) for k in random.integers(self._symmetries, size=copies)]
        known = [self._choose_known(len(boxes), random) for _ in moved]
        orders = [np.argsort(~chosen, kind="stable") for chosen in known]
        moved, known = ([each[order] for each, order in zip(rows, orders, strict=True)] for rows in (moved, known))
        return {
            "boxes": np.concatenate([*moved, np.zeros((spare, 6))], dtype=np.float32),
            "group": np.append(np.arange(copies).repeat(len(boxes)), [-1] * spare).astype(np.int32),
            "known": np.concatenate([*known, np.zeros(spare, bool)]),
        }

    def _choose_known(self, faces: int, random: np.random.Generator) -> Bool[np.ndarray, " faces"]:
        """Any number but none and all. Some users give a part's large faces and some its small ones, so it leans."""
        if not self._given or faces < 2 or random.random() >= self._given:
            return np.zeros(faces, bool)
        turns = random.random(faces) + KNOWN_LEAN * random.normal() * np.linspace(0, 1, faces)
        return turns.argsort().argsort() <= random.triangular(0, (faces - 1) / 2, faces - 1)


class LatentExamples(Examples):
    """Each part's latents, boxes and probes; with `fill`, its faces are duplicated up to that number."""

    def __init__(self, latents: LatentReader, fill: int = 0) -> None:
        self._latents, self._fill = latents, fill

    def __len__(self) -> int:
        return len(self._latents.face_counts)

    @property
    def face_counts(self) -> Int[np.ndarray, " examples"]:
        return np.full(len(self), self._fill) if self._fill else self._latents.face_counts

    def load(self, index: int, random: np.random.Generator) -> Arrays:
        surface, faces, boxes, probes = self._latents.read(index, int(random.integers(self._latents.symmetries)))
        chosen = fill_evenly(len(faces), self._fill, random) if self._fill else slice(None)
        return {"surface": surface, "faces": faces[chosen], "boxes": boxes[chosen], "probes": probes[chosen]}

    def collate(self, examples: Sequence[Arrays], slots: int) -> Arrays:
        batch = {
            "surface": np.stack([example["surface"] for example in examples]),
            "counts": np.array([len(example["faces"]) for example in examples], np.int32),
        }
        for key in examples[0].keys() - {"surface"}:
            rows = np.concatenate([example[key] for example in examples])
            batch[key] = np.concatenate([rows, np.zeros((slots - len(rows), *rows.shape[1:]), rows.dtype)])
        return batch
