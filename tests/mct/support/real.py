"""The solids of a folder of STEP files that training and `evaluate reconstruction` take: those of at most 40 faces."""

import contextlib
from pathlib import Path

from brdf_jax.cad.readers import step
from brdf_jax.cad.readers.bodies import part_of
from brdf_jax.fields.frame import is_thick
from brdf_jax.runtime.errors import BrdfError

MAX_FACES = 40


def real_solids(folder, every=1, max_faces=MAX_FACES):
    """Name, OpenCascade solid, part, and whether it is thick, for each solid of every `every`-th file."""
    for path in sorted(path for path in Path(folder).rglob("*") if path.suffix.lower() in (".step", ".stp"))[::every]:
        try:
            solids = step.load(path.read_bytes())
        except BrdfError:
            continue
        for number, solid in enumerate(solids, 1):
            name = path.name if number == 1 else f"{path.name}#{number}"
            with contextlib.suppress(BrdfError):
                part = part_of(solid, name, max_faces)
                yield name, solid, part, is_thick(part)
