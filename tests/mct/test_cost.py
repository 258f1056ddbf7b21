"""What a part costs beyond time: compilations and memory."""

import tracemalloc

import jax
import pytest

from brdf_jax import extract
from brdf_jax.mct.postprocess import postprocess
from tests.mct.support.checks import counts_of
from tests.mct.support.shapes import ball, cuboid, field_of


def test_a_new_part_compiles_nothing(caplog):
    def compilations(fields):
        caplog.clear()
        with jax.log_compiles():
            for field in fields:
                postprocess(extract(field), field)
        return sum("Compiling" in record.message for record in caplog.records)

    assert compilations([cuboid(resolution=61)]) > 0
    assert compilations([ball(61), *(field_of(name, 1, 61) for name in ("star", "drilled", "pyramid"))]) == 0


@pytest.mark.parametrize("resolution", [96, pytest.param(256, marks=pytest.mark.slow)])
def test_memory_follows_the_size_of_the_field(resolution):
    """tracemalloc sees NumPy's arrays. XLA holds one byte a node, and chunks of a fixed size."""
    field = cuboid(resolution=resolution)
    extract(field)
    tracemalloc.start()
    brep = extract(field)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts_of(brep) == (6, 12, 8)
    assert peak < field.sdf.nbytes + field.udf.nbytes
