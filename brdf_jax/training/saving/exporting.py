"""From a workdir's newest checkpoints to one self-contained model folder."""

import contextlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from etils import epath

from brdf_jax.configs.schema import VAE_STAGES
from brdf_jax.generation import stablehlo, store
from brdf_jax.generation.stages import TrainedStage, digest
from brdf_jax.runtime import buckets, storage
from brdf_jax.runtime.atomic import PathLike
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.training.progress import say
from brdf_jax.training.saving.workdir import Workdir

NEEDS = {"ldm": (*VAE_STAGES, "bbox", "ldm"), "ldm_nobbox": (*VAE_STAGES, "ldm_nobbox")}
_OURS = (store.MANIFEST, "weights", stablehlo.FOLDER)


@buckets.explained()
def export(workdir: PathLike, out: PathLike, denoiser: str, with_stablehlo: bool) -> store.Stages:
    stages = _collect(Workdir(workdir), denoiser)
    with _replacing(storage.resolve(out)) as folder:
        if with_stablehlo:
            stablehlo.save(folder, stages)
        store.save(folder, stages)
    return stages


def _collect(workdir: Workdir, denoiser: str) -> dict[str, TrainedStage]:
    if not workdir.path.exists():
        raise BrdfError(f"{workdir.path}: does not exist; give the --workdir that training used.")
    stages = {name: stage for name in NEEDS[denoiser] if (stage := workdir.trained(name))}
    if missing := [name for name in NEEDS[denoiser] if name not in stages]:
        raise BrdfError(
            f"{workdir.path}: has no checkpoint of {', '.join(missing)}; "
            f"train with `python -m brdf_jax.train --config={missing[0]}` and this --workdir."
        )
    for name in VAE_STAGES:
        if stages[denoiser].recipe.vaes[name] != digest(stages[name].params):
            raise BrdfError(
                f"{workdir.path}: {name} has changed since {denoiser} learned its latents; "
                f"delete {workdir.folder(denoiser)} if it is there, and train {denoiser} again."
            )
    for name, stage in stages.items():
        if (last := workdir.last_run(name)) and workdir.step(name) < last[1]:
            say(f"note: {name} is unfinished, at step {stage.step} of {last[1]}.")
    return stages


@contextlib.contextmanager
def _replacing(out: epath.Path) -> Iterator[epath.Path]:
    """An earlier export at `out` gives way only to a whole new one, and other files in it stay."""
    taken = out.exists() and (not out.is_dir() or any(out.iterdir()))
    if taken and (storage.is_remote(out) or not (out / store.MANIFEST).exists()):
        raise BrdfError(f"{out}: is already in use; choose a new or empty folder as --out.")
    if storage.is_remote(out):
        yield out  # The manifest comes last, and without it there is no model.
        return
    new, old = (Path(out.parent, f".{name}-{uuid.uuid4().hex[:12]}") for name in ("partial", "replaced"))
    new.mkdir(parents=True)
    try:
        yield epath.Path(new)
        if taken:
            Path(out).rename(old)
        new.replace(out)
    finally:
        shutil.rmtree(new, ignore_errors=True)
    if taken:
        for other in [path for path in old.iterdir() if path.name not in _OURS]:
            other.rename(Path(out, other.name))
        shutil.rmtree(old)
