"""One file's solids, each as a part or as the reason why it is not one. This runs in a worker."""

import contextlib
import dataclasses
import importlib
from collections.abc import Iterator
from typing import Any

from brdf_jax.cad.limits import check_solids
from brdf_jax.cad.readers.content import load_bytes
from brdf_jax.cad.readers.formats import MESH_READERS, READERS, split_name, unknown_format
from brdf_jax.cad.readers.units import UNITS
from brdf_jax.fields.part import Part
from brdf_jax.runtime.errors import BrdfError, Skipped
from brdf_jax.segmentation.limits import MIN_SIDES, check_triangles


class TooManyFaces(Skipped):
    pass


def read_bodies(
    path: str,
    source: str,
    max_faces: int | None = None,
    unit: str = "mm",
    min_sides: int = MIN_SIDES,
    *,
    to_rebuild: bool = False,
) -> Iterator[Part | BrdfError]:
    """`source` names the file and its format, and `unit`, a key of `UNITS`, is for a file that names none.

    What is wrong with the whole file is raised; errors name no file. A mesh that is read `to_rebuild` is refused
    before any work if it has too many triangles for that.
    """
    suffix = split_name(source)[1]
    if suffix not in READERS:
        raise BrdfError(unknown_format(suffix))
    if READERS[suffix] in MESH_READERS:
        bodies = _mesh_bodies(path, source, UNITS[unit], min_sides, to_rebuild)
    else:
        data = load_bytes(path)
        with _kernel_errors():
            bodies = importlib.import_module(f"brdf_jax.cad.readers.{READERS[suffix]}").load(data)
    check_solids(len(bodies))
    for body in bodies:
        try:
            with _kernel_errors():
                part = part_of(body, source, max_faces)
            yield dataclasses.replace(part, points=part.points * UNITS[unit]) if READERS[suffix] == "brep" else part
        except BrdfError as error:
            yield error


def _mesh_bodies(
    path: str, source: str, default_unit: float, min_sides: int, to_rebuild: bool
) -> list[Part | BrdfError]:
    from brdf_jax.cad.readers.meshes.files import load_scene
    from brdf_jax.cad.repair.pipeline import bodies_of

    scene = load_scene(path, source)
    if to_rebuild:
        check_triangles(len(scene.mesh.triangles))
    mesh = dataclasses.replace(scene.mesh, points=scene.mesh.points * (scene.unit or default_unit))
    return [*bodies_of(mesh, scene.objects, scene.notes, min_sides), *scene.refusals]


def part_of(body: Any, source: str, max_faces: int | None = None) -> Part:
    """`body` is an OpenCascade solid, a part, or the error that stands for one."""
    if isinstance(body, BrdfError):
        raise body
    if not isinstance(body, Part):
        from brdf_jax.cad.tessellation import count_faces, tessellate

        _check_faces(count_faces(body), max_faces, "at least ")  # Meshing is most of the cost of a large solid.
        body = tessellate(body)
    _check_faces(body.num_faces, max_faces)
    return dataclasses.replace(body, source=source)


def _check_faces(count: int, limit: int | None, qualifier: str = "") -> None:
    if limit is not None and count > limit:
        raise TooManyFaces(f"has {qualifier}{count} faces, over the limit of {limit}; raise --max_faces to keep it.")


@contextlib.contextmanager
def _kernel_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_kernel_error(error):
            raise
        raise BrdfError(
            f"holds geometry that OpenCascade rejects ({type(error).__name__}); export it again."
        ) from error


def is_kernel_error(error: Exception) -> bool:
    """OpenCascade's exceptions share no Python base class."""
    return type(error).__module__.startswith("OCP")
