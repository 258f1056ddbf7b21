"""The paper's three architectures, narrowed until a CPU can train them, memorise a few real parts.

`tests/benchmarks/paper_networks.py` is the same run as a command, which can be interrupted and keeps its figures.
"""

import os

import pytest

MIN_IOU = 0.8
MAX_UDF_ERROR = 0.2
"""IoU sees only the SDF, and a VQ-VAE that draws no face at all scores 1 here."""


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("BRDF_HOURS"), reason="trains for hours; set BRDF_HOURS=1")
def test_the_narrowed_networks_draw_each_part_from_noise(cad_folder, tmp_path):
    from tests.benchmarks.paper_networks import measure

    ious, udf_errors = measure(cad_folder / "parts", tmp_path)
    assert ious.min() >= MIN_IOU
    assert udf_errors.max() <= MAX_UDF_ERROR
