"""An exported model on disk: `model.json`, and `weights/`, an Orbax checkpoint of `{stage: {name: array}}`."""

import json
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from etils import epath

import brdf_jax
from brdf_jax.generation.stages import Recipe, TrainedStage, digest
from brdf_jax.runtime import buckets, storage
from brdf_jax.runtime.atomic import PathLike
from brdf_jax.runtime.errors import BrdfError

FORMAT_VERSION = 1
MANIFEST = "model.json"
STARTER = epath.Path(__file__).parents[1] / "starter"
Stages = Mapping[str, TrainedStage]


def checkpointer() -> Any:
    """Orbax for this process alone, so that no host waits on another to read or write plain arrays."""
    import jax
    import orbax.checkpoint as ocp

    logging.getLogger("absl").setLevel(logging.ERROR)  # It warns on each restore that has no target tree.
    own = jax.process_index()
    options = ocp.options.MultiprocessingOptions(primary_host=own, active_processes={own})
    handler = ocp.StandardCheckpointHandler(multiprocessing_options=options)
    return ocp.Checkpointer(handler, multiprocessing_options=options)


def save_tree(folder: epath.Path, tree: Mapping[str, Any]) -> None:
    with buckets.writing(folder) as local:
        checkpointer().save(local, tree)


def restore_tree(folder: epath.Path) -> Any:
    with buckets.reading(folder) as local:
        return checkpointer().restore(local)


def save(folder: epath.Path, stages: Stages) -> None:
    weights = {name: stage.params for name, stage in stages.items()}
    save_tree(folder / "weights", weights)
    # Orbax notes the absolute path there, which a model that is passed on should not carry.
    storage.write_bytes(folder / "weights" / "commit_success.txt", b"")
    entries = {
        name: {"step": stage.step, "version": stage.version, "digest": digest(stage.params)} | stage.recipe.to_json()
        for name, stage in stages.items()
    }
    manifest = {"format_version": FORMAT_VERSION, "version": brdf_jax.__version__, "stages": entries}
    storage.write_json(folder / MANIFEST, manifest)


@buckets.explained()
def load(path: PathLike | None) -> dict[str, TrainedStage]:
    if path is None:
        if not (STARTER / MANIFEST).exists():
            raise BrdfError("this copy has no starter model; give --model, a folder that `brdf_jax.export` wrote.")
        path = STARTER
    folder = storage.resolve(path)
    if not (folder / MANIFEST).exists():
        cause = f"has no {MANIFEST}, so it is not an exported model" if folder.exists() else "does not exist"
        raise BrdfError(f"{path}: {cause}; make one with `python -m brdf_jax.export`.")
    try:
        manifest = json.loads(storage.read_bytes(folder / MANIFEST))
        storage.check_version(path, manifest["format_version"], FORMAT_VERSION)
        weights = restore_tree(folder / "weights")
        stages = {}
        for name, entry in manifest["stages"].items():
            params = {key: np.asarray(value) for key, value in weights[name].items()}
            if digest(params) != entry["digest"]:
                raise ValueError(f"the weights of {name} do not match their checksum")
            stages[name] = TrainedStage(Recipe.from_json(entry), entry["step"], entry["version"], params)
        return stages
    except (storage.NewerFormat, buckets.Unreachable):
        raise
    except Exception as error:  # Orbax and TensorStore raise many kinds for a damaged folder.
        raise BrdfError(f"{path}: the model is damaged ({brief(error)}); export or copy it again.") from error


def brief(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0][:120]}"
