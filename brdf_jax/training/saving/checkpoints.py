"""A stage's checkpoints: `<step>/weights` and `<step>/optimiser` in Orbax's format, and `<step>/record.json`.

The record is written last and holds a checksum of each tree, so it alone says that a checkpoint is whole, on a
disk or in a bucket. Arrays are stored whole and unsharded, so any number of devices can go on from them.
"""

import dataclasses
import json
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from etils import epath

import brdf_jax
from brdf_jax.generation.stages import Recipe, TrainedStage, digest
from brdf_jax.generation.store import brief, checkpointer
from brdf_jax.runtime import storage
from brdf_jax.runtime.cli import printable
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.training.state import State

FORMAT_VERSION = 1
KEEP = 3
RECORD = "record.json"
_TREES = {"weights": ("params", "ema"), "optimiser": ("mu", "nu", "codebook")}


@dataclasses.dataclass
class Progress:
    step: int = 0
    position: int = 0
    """The examples seen, which is the place in the shuffled stream."""
    window: dict[str, float] = dataclasses.field(default_factory=dict)
    """Sums of each figure, and the number of `steps`, since the last line of the log."""


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    recipe: Recipe
    progress: Progress
    state: State
    version: str = brdf_jax.__version__

    def trained(self) -> TrainedStage:
        return TrainedStage(self.recipe, self.progress.step, self.version, self.state.best)


class Checkpoints:
    def __init__(self, folder: epath.Path) -> None:
        self.folder = folder
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def steps(self) -> list[int]:
        """The steps whose checkpoints were finished, in order."""
        return [step for step in self._begun() if (self._path(step) / RECORD).exists()]

    def newest(self, optimiser: bool = True) -> Checkpoint | None:
        """The newest whole checkpoint, or None where none was ever finished."""
        steps = self.steps()
        for step in reversed(steps):
            try:
                return self._read(self._path(step), optimiser)
            except storage.NewerFormat:
                raise
            except Exception as error:  # Orbax and TensorStore raise many kinds for a damaged folder.
                print(printable(f"warning: {self._path(step)} is damaged ({brief(error)})."), file=sys.stderr)
        if steps:
            raise BrdfError(f"{self.folder}: every checkpoint is damaged; restore one, or delete them to start again.")
        return None

    def save(self, checkpoint: Checkpoint) -> None:
        """Returns once the arrays are copied; a thread writes them while training goes on."""
        self.wait()
        state = jax.tree.map(np.array, checkpoint.state)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state)):
            raise FloatingPointError("a weight")
        record = {
            "format_version": FORMAT_VERSION,
            "version": checkpoint.version,
            "progress": dataclasses.asdict(checkpoint.progress),
            "recipe": checkpoint.recipe.to_json(),
        }
        self._writing = self._writer.submit(self._write, checkpoint.progress.step, state, record)

    def wait(self) -> None:
        writing, self._writing = self._writing, None
        try:
            if writing is not None:
                writing.result()
        except Exception as error:
            raise BrdfError(
                f"{self.folder}: a checkpoint could not be written ({brief(error)}); "
                "free some space, and run the same command again."
            ) from error

    def discard_after(self, step: int) -> None:
        """Clears away the damaged or half-written checkpoints that a resumed run has passed over."""
        for later in self._begun():
            if later > step:
                self._remove(later)

    def _write(self, step: int, state: State, record: dict[str, Any]) -> None:
        path, digests = self._path(step), {}
        path.mkdir(parents=True, exist_ok=True)
        for name, fields in _TREES.items():
            tree = {field: getattr(state, field) for field in fields if getattr(state, field)}
            checkpointer().save(path / name, tree)
            digests[name] = digest(tree)
        storage.write_json(path / RECORD, record | {"digests": digests})
        kept = self.steps()[-KEEP:]
        for old in set(self._begun()) - set(kept):
            self._remove(old)

    def _read(self, path: epath.Path, optimiser: bool) -> Checkpoint:
        record = json.loads((path / RECORD).read_text())
        storage.check_version(path, record["format_version"], FORMAT_VERSION)
        fields: dict[str, Any] = {field: {} for field in State._fields}
        for name in _TREES if optimiser else ["weights"]:
            tree = jax.tree.map(np.asarray, checkpointer().restore(path / name))
            if digest(tree) != record["digests"][name]:
                raise ValueError(f"the checksum of its {name} differs")
            fields |= tree
        recipe, progress = Recipe.from_json(record["recipe"]), Progress(**record["progress"])
        return Checkpoint(recipe, progress, State(**fields), record["version"])

    def _remove(self, step: int) -> None:
        (self._path(step) / RECORD).unlink(missing_ok=True)  # First, so that no kill leaves it beside half a tree.
        self._path(step).rmtree()

    def _begun(self) -> list[int]:
        names = [path.name for path in self.folder.iterdir()] if self.folder.exists() else []
        return sorted(int(name) for name in names if name.isdecimal() and name == self._path(int(name)).name)

    def _path(self, step: int) -> epath.Path:
        return self.folder / f"{step:08d}"
