"""The parts of a folder of STEP files that training would take: one solid, of at most 40 faces."""

from pathlib import Path

from brdf_jax.cad.readers import step
from brdf_jax.cad.tessellation import count_faces, tessellate
from brdf_jax.fields.frame import is_thick
from brdf_jax.runtime.errors import BrdfError

MAX_FACES = 40


def real_solids(folder, every=1):
    """Name, OpenCascade solid, part, and whether it is thick."""
    for path in sorted(path for path in Path(folder).rglob("*") if path.suffix.lower() in (".step", ".stp"))[::every]:
        try:
            solid, *others = step.load(path.read_bytes())
            if not others and count_faces(solid) <= MAX_FACES and (part := tessellate(solid)).num_faces <= MAX_FACES:
                yield path.name, solid, part, is_thick(part)
        except (BrdfError, ValueError):
            continue
