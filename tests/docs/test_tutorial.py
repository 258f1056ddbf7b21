import json
import shutil

import matplotlib.pyplot as plt
import pytest

import brdf_jax
from docs.scripts import DOCS


def test_the_cells_before_the_sample_do_what_the_text_says(tmp_path, monkeypatch):
    """As plain Python, which is far quicker than a kernel. The cells that compile the networks are tagged `slow`."""
    shutil.copy(DOCS / "bracket.step", tmp_path)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    for cell in json.loads((DOCS / "tutorial.ipynb").read_bytes())["cells"]:
        if cell["cell_type"] == "code" and "slow" not in cell["metadata"].get("tags", ()):
            exec("".join(cell["source"]), names)
    plt.close("all")

    original, raw, mesh, solid = (names[name] for name in ("original", "raw", "mesh", "solid"))
    for kind in ("faces", "edges", "vertices"):
        assert original.counts()[kind] == raw.counts()[kind] == mesh.counts()[kind]
    assert len(mesh.triangles) < len(raw.triangles) / 2
    assert len(names["face"].loops) == 3
    assert (solid.rung, solid.surfaces) == ("analytic", {"plane": 7, "cylinder": 3, "cone": 1})
    assert solid.volume == pytest.approx(original.volume, rel=1e-3)


@pytest.mark.slow
def test_the_whole_notebook_runs_in_a_kernel(tmp_path):
    pytest.importorskip("nbclient")
    from docs.scripts.tutorial import executed

    outputs = [output for cell in executed(tmp_path).cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 7
    assert sum("text/html" in output.get("data", {}) for output in outputs) == 6
    assert brdf_jax.read(tmp_path / "sample.step")
