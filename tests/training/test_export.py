"""From a frozen workdir of checkpoint format 1, and a frozen export."""

import json
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest
from etils import epath

from brdf_jax import BrdfError, Model
from brdf_jax.generation import stablehlo, store
from brdf_jax.generation.codec import Autoencoder
from brdf_jax.generation.stages import digest
from brdf_jax.training.saving.exporting import export
from brdf_jax.training.saving.workdir import Workdir
from tests.training.runs import losses, train_here

pytestmark = pytest.mark.xdist_group("export")
CHECKPOINT = Path(__file__).parent / "fixtures" / "workdir-v1"
MODEL = Path(__file__).parents[1] / "generation" / "fixtures" / "model-v1"


def test_a_frozen_checkpoint_opens_whole():
    checkpoint = Workdir(CHECKPOINT).checkpoints("vqvae_sdf").newest()
    record = json.loads(next(CHECKPOINT.rglob("record.json")).read_text())
    assert (checkpoint.progress.step, checkpoint.progress.position) == (40, 160)
    assert checkpoint.recipe.config.model.widths == (4, 4, 4)
    state = checkpoint.state._asdict()
    assert digest({key: state[key] for key in ("mu", "nu", "codebook")}) == record["digests"]["optimiser"]
    assert digest(checkpoint.state.ema) == digest(store.load(MODEL)["vqvae_sdf"].params)


@pytest.fixture(scope="module")
def tuned(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    train_here("bbox", data, folder / "work", init_from=MODEL, learning_rate=1e-3, warmup_steps=0)
    export(folder / "work", folder / "model", "ldm", with_stablehlo=True)
    return folder


def test_fine_tuning_starts_from_the_model_and_exports_the_rest_as_it_was(tuned):
    before, after = store.load(MODEL), store.load(tuned / "model")
    assert [name for name in before if digest(before[name].params) != digest(after[name].params)] == ["bbox"]
    assert max(np.abs(after["bbox"].params[k] - v).max() for k, v in before["bbox"].params.items()) < 3e-3
    assert after["bbox"].recipe.started_from == digest(before["bbox"].params)
    assert len(losses(tuned / "work", "bbox")) == 2
    assert "bbox:tiny at step 2" in repr(Model.load(tuned / "model"))


def test_plain_orbax_and_jax_run_the_export(tuned):
    weights, stages = ocp.StandardCheckpointer().restore(tuned / "model" / "weights"), store.load(tuned / "model")
    assert {name: set(tree) for name, tree in weights.items()} == {k: set(v.params) for k, v in stages.items()}
    programs = {
        path.stem: jax.export.deserialize(bytearray(path.read_bytes()))
        for path in (tuned / "model" / stablehlo.FOLDER).iterdir()
    }
    assert {name: program.platforms for name, program in programs.items()} == dict.fromkeys(
        stages, ("cpu", "cuda", "tpu")
    )
    latent = np.random.default_rng(0).standard_normal((4, 4, 4, 2), np.float32)
    expected = Autoencoder(stages["vqvae_sdf"]).decode(latent[None])[0]
    assert np.ptp(expected) > 0.01
    np.testing.assert_allclose(programs["vqvae_sdf"].call(weights["vqvae_sdf"], latent), expected, atol=1e-5)


def test_an_export_with_other_weights_than_it_names_is_refused(tmp_path):
    stages = store.load(MODEL)
    store.save(epath.Path(tmp_path), stages)
    manifest = tmp_path / store.MANIFEST
    manifest.write_text(manifest.read_text().replace(digest(stages["bbox"].params), digest(stages["ldm"].params)))
    with pytest.raises(BrdfError, match="weights of bbox do not match their checksum"):
        store.load(tmp_path)
