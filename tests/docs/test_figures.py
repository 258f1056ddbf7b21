import numpy as np
import pytest
from PIL import Image

from docs.scripts import DOCS


@pytest.mark.slow
def test_the_script_draws_the_figures_that_the_manual_has(tmp_path):
    from docs.scripts import figures

    figures.write(tmp_path)
    drawn, stored = (sorted((folder / "figures").iterdir()) for folder in (tmp_path, DOCS))
    assert [path.name for path in drawn] == [path.name for path in stored] != []
    for pair in zip(drawn, stored, strict=True):
        new, old = (np.asarray(Image.open(path).convert("L"), float) for path in pair)
        assert np.abs(new - old).mean() < 3, pair  # Of 255: room for another version's text and rounding.
