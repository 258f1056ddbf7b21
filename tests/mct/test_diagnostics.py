"""No part comes back with pieces missing in silence, and bad input is named."""

import re

import numpy as np
import pytest

from brdf_jax import BrdfError, Field, encode, extract
from brdf_jax.cad.shapes import compound
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.mct.postprocess import postprocess
from tests.mct.support.checks import counts_of
from tests.mct.support.shapes import ball, cuboid
from tests.reconstruction import modelling as m


def test_an_empty_field_has_no_inside():
    with pytest.raises(BrdfError, match=r"no inside.*even near zero"):
        extract(Field(np.full((16,) * 3, 0.1), np.full((1, 16, 16, 16), 0.1)))


def test_a_thin_part_names_a_resolution_that_works():
    half = 0.7, 0.5, 0.015
    with pytest.raises(BrdfError, match="too thin") as caught:
        extract(cuboid(half))
    resolution = int(re.search(r"try resolution (\d+)", str(caught.value))[1])
    assert counts_of(extract(cuboid(half, resolution))) == (6, 12, 8)


def test_a_noisy_field_with_no_inside_is_advised_no_resolution():
    exact = cuboid((0.7, 0.5, 0.015))
    noise = np.random.default_rng(0).uniform(0, 0.2 * exact.cell, exact.udf.shape)
    with pytest.raises(BrdfError, match=r"no inside: it is noisy.*draw another"):
        extract(Field(exact.sdf, exact.udf + noise))


def test_a_hopeless_part_is_given_no_false_hope():
    with pytest.raises(BrdfError, match="no resolution up to 256"):
        extract(cuboid((0.7, 0.5, 0.001), 64))


def test_a_fin_thinner_than_a_cell_is_kept():
    field = encode(tessellate(m.fuse(m.box(20, 20, 10), m.box(14, 0.3, 30, (0, 0, 10)))))
    finished = postprocess(extract(field), field)
    assert counts_of(finished) == (11, 24, 16)
    assert finished.volume == pytest.approx(4000 + 14 * 0.3 * 30, rel=2e-3)


def test_a_slit_thinner_than_a_cell_is_reported():
    brep = extract(encode(tessellate(m.cut(m.box(40, 30, 20), m.box(0.3, 30, 14, (0, 0, 6))))))
    assert brep.losses.area == pytest.approx(2 * 30 * 14, rel=0.3)
    assert "try resolution" in str(brep.losses)


def test_a_body_between_the_nodes_is_reported():
    brep = extract(encode(tessellate(compound([m.box(40, 30, 10), m.box(0.2, 0.2, 0.2, (0, 0, 20))]))))
    assert len(brep.losses.udfs) == 6


def test_a_field_too_small_for_its_place_is_refused():
    with pytest.raises(BrdfError, match="too small to be placed"):
        extract(Field(ball().sdf, ball().udf, (1e12, 0, 0), 1e-3))


def test_anything_but_a_field_is_refused():
    with pytest.raises(BrdfError, match="takes a Field, not a list"):
        extract([ball()])
