"""Gaps in OpenCascade's mesh are closed as far as the solid's own tolerance explains them."""

import numpy as np
import pytest
from OCP.ShapeFix import ShapeFix_ShapeTolerance
from OCP.TopAbs import TopAbs_FACE

from brdf_jax.cad.shapes import children, compound, transformed
from brdf_jax.cad.tessellation import rough_mesh
from tests.reconstruction.modelling import box


@pytest.mark.parametrize(("gap", "tolerance", "closes"), [(0.03, 0.02, True), (0.03, 0.01, False), (0.3, 0.2, False)])
def test_a_small_gap_within_the_tolerance_is_closed(gap, tolerance, closes):
    first, *others = children(box(100, 100, 100), TopAbs_FACE)
    shape = compound([transformed(first, 1, np.array([gap, 0, 0])), *others])
    ShapeFix_ShapeTolerance().SetTolerance(shape, tolerance)
    assert (rough_mesh(shape, 100) is not None) == closes
