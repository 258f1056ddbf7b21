"""The paper's three architectures, narrowed until a CPU can train them, are to memorise a few real parts.

Only sizes and lengths differ from the `paper` presets. The losses, the noise target, AdamW and the samplers are theirs.
"""

import itertools
import os

import numpy as np
import pytest

from brdf_jax import Model, encode, read
from tests.data.shard_helpers import write_fields
from tests.training.runs import finish, start, start_python

PARTS, MAX_FACES = 3, 10
MIN_SHARE_OF_GRID = 0.05
"""Of a part's volume. A thinner one loses much of its IoU to an error of one cell."""
MIN_IOU, DISTINCT_IOU = 0.8, 0.6
DRAWS = 24
"""Enough that a model which draws each of three parts equally often misses one in one run of 5,000."""

_VQVAE = {"batch_size": 2, "model.widths": "8,16,32,32", "model.layers": 1, "model.stem": 8, "model.codes": 512}
NARROWED = {
    "vqvae_sdf": _VQVAE | {"steps": 1500},
    "vqvae_udf": _VQVAE | {"steps": 3000},
    "bbox": {"steps": 8000, "batch_size": 24, "max_faces": MAX_FACES, "sample_tokens": 15}
    | {"model.width": 128, "model.hidden": 256, "model.layers": 4, "model.heads": 4},
    "ldm": {"steps": 6000, "batch_size": 3, "max_faces": MAX_FACES, "buckets": 1}
    | {"model.widths": "32,64", "model.layers": 1, "model.heads": 2, "model.embedding": 64},
}


def iou(a, b):
    a, b = a.sdf < 0, b.sdf < 0
    return (a & b).sum() / (a | b).sum()


def distinct_fields(parts):
    chosen = []
    for field in (encode(part) for part in parts if part.num_faces <= MAX_FACES):
        if (field.sdf < 0).mean() > MIN_SHARE_OF_GRID and all(iou(field, other) < DISTINCT_IOU for other in chosen):
            chosen.append(field)
            yield field


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("BRDF_HOURS"), reason="trains for hours; set BRDF_HOURS=1")
def test_the_narrowed_networks_draw_each_part_from_noise(cad_folder, tmp_path):
    files, work = sorted((cad_folder / "parts").rglob("*.step")), tmp_path / "work"
    fields = list(itertools.islice(distinct_fields(read(file)[0] for file in files), PARTS))
    assert len(fields) == PARTS
    data = write_fields(tmp_path / "data", {"train": fields})
    for stage, sizes in NARROWED.items():
        changes = sizes | {"log_every": 50, "picture_every": sizes["steps"]}
        run = start(stage, data, work, changes, f"--config={stage}:paper")
        output = run.communicate()[0]
        assert run.returncode == 0, output
    finish(start_python("-m", "brdf_jax.export", f"--workdir={work}", f"--out={work / 'model'}"))

    drawn = Model.load(work / "model").sample(DRAWS, sampler="paper")
    best = np.max([[iou(sample, field) for field in fields] for sample in drawn], axis=0)
    print(f"The best IoU with each part: {best.round(3)}. Losses and pictures are in {work}.")
    assert best.min() >= MIN_IOU
