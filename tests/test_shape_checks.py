"""The hook that `conftest.py` installs does refuse arrays that break their annotations."""

import numpy as np
import pytest
from jaxtyping import TypeCheckError

from brdf_jax.geometry.mesh import Mesh, pair_keys

POINTS, TRIANGLES, LABELS = np.eye(3), np.array([[0, 1, 2]]), np.zeros(1, int)


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        (Mesh, (POINTS[:, :2], TRIANGLES, LABELS), r"points is float64\[3, 2\]"),
        (Mesh, (POINTS, TRIANGLES / 1, LABELS), "triangles is float64"),
        (Mesh, (POINTS, TRIANGLES, LABELS.repeat(2)), r"labels is int64\[2\]"),
        (pair_keys, (LABELS, [0]), "b is list"),
    ],
)
def test_a_wrong_shape_or_dtype_is_refused(call, arguments, message):
    with pytest.raises(TypeCheckError, match=message):
        call(*arguments)
