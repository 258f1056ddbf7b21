import numpy as np
import pytest

from brdf_jax import FacetedBRep, encode, extract
from tests.mct.support.checks import assert_sound, topology_of
from tests.mct.support.real import real_solids


@pytest.mark.slow
def test_thick_real_parts_keep_their_topology(cad_folder):
    kept = []
    for _, _, part, thick in real_solids(cad_folder / "parts"):
        if thick:
            brep = extract(encode(part))
            assert_sound(brep)
            kept.append(topology_of(brep) == topology_of(FacetedBRep.from_part(part)))
    assert np.mean(kept) >= 0.9
