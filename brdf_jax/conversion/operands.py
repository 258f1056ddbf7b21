"""The operands of `brdf_jax.csg`, brought onto one grid where they really are, and combined."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from brdf_jax.fields.combining import combine
from brdf_jax.fields.encoding import check_resolution, encode
from brdf_jax.fields.field import MIN_RESOLUTION, Field
from brdf_jax.fields.frame import Frame, frame_of
from brdf_jax.fields.noise import EXACT, measure_noise
from brdf_jax.fields.owners import owned_nodes
from brdf_jax.fields.part import Part
from brdf_jax.mct.extraction import extract
from brdf_jax.mct.postprocess import postprocess
from brdf_jax.runtime.atomic import PathLike
from brdf_jax.runtime.errors import BrdfError

Operand = PathLike | Part | Field | Sequence[Part]
DEFAULT_RESOLUTION = 64
USUAL_ERROR, WORST_ERROR = 0.005, 0.15
"""Of a finished mesh, in cells. Where one face alone is nearest, the formulas are seldom wrong."""
_EMPTY = {
    "intersect": "the intersection is empty: the solids do not overlap, or overlap by less than a cell",
    "subtract": "the subtraction is empty: the other solids cover the first, or leave less than a cell of it",
}


def apply(operation: str, operands: Sequence[Operand], resolution: int | None, unit: str = "mm") -> Field:
    if resolution is not None:
        check_resolution(resolution)
    loaded = [_load(operand, number, unit) for number, operand in enumerate(operands, 1)]
    if len(loaded) < 2 and not (operation == "union" and loaded and isinstance(loaded[0], list) and len(loaded[0]) > 1):
        raise BrdfError(f"{operation} needs at least two operands, and got {len(loaded)}.")
    fields = [operand for operand in loaded if isinstance(operand, Field)]
    if len(fields) == len(loaded) and all(_same_grid(field, fields[0], resolution) for field in fields):
        noise = max(map(_noise, fields))
        result = _fold(operation, iter(fields), noise)
        return result if noise > EXACT else _with_true_distances(result)

    solids = [
        _meshed(own, _name(operands[k], k + 1)) if isinstance(own, Field) else own for k, own in enumerate(loaded)
    ]
    frame, size = _common_frame(operation, solids), resolution or DEFAULT_RESOLUTION
    if operation == "subtract":
        solids = [solids[0], *([part] for parts in solids[1:] for part in parts)]
    encoded = (_fold("union", (encode(part, size, frame=frame) for part in own)) for own in solids)
    return _with_true_distances(_fold(operation, encoded))


def _fold(operation: str, fields: Iterator[Field], noise: float = 0.0) -> Field:
    """One at a time, so that hidden faces free their memory as they go."""
    result = next(fields)
    for field in fields:
        combined = combine(operation, result, field, noise)
        if combined is None and operation != "union":
            raise _empty(operation, result.resolution)
        # With no face on the grid, a solid covers all of it or none, and its SDF says which.
        result = combined or Field(np.minimum(result.sdf, field.sdf), result.udf[:1], result.center, result.scale)
    return result


def _with_true_distances(field: Field) -> Field:
    """Beside each new edge the formulas fall short of the distance, so there it is taken from the finished mesh.

    Elsewhere they are more exact than any mesh. A field whose mesh lacks anything is left as it is.
    """
    if not field.sdf.min() < 0 or field.resolution < MIN_RESOLUTION or (raw := extract(field)).losses:
        return field
    mesh = postprocess(raw, field, fine=True)
    remade = encode(Part(mesh.points, mesh.triangles, mesh.labels), field.resolution, frame=(field.center, field.scale))
    nodes, owners = owned_nodes(remade, EXACT)
    for number, (grid, face) in enumerate(zip(remade.udf, mesh.faces, strict=True)):
        slack = np.full(grid.shape, USUAL_ERROR * field.cell, np.float32)
        slack.flat[nodes[owners == number]] = WORST_ERROR * field.cell
        np.copyto(grid, field.udf[face.udf], where=grid < field.udf[face.udf] + slack)
    sdf = remade.udf.min(axis=0) * np.sign(field.sdf)
    return Field(sdf, remade.udf, field.center, field.scale, remade.boxes)


def _empty(operation: str, resolution: int) -> BrdfError:
    finer = f", or try resolution {min(2 * resolution, 256)}" if resolution < 256 else ""
    return BrdfError(f"{_EMPTY[operation]}; check where each solid is placed{finer}.")


def _name(operand: Operand, number: int) -> str:
    return os.fspath(operand) if isinstance(operand, str | os.PathLike) else f"operand {number}"


def _load(operand: Operand, number: int, unit: str) -> Field | list[Part]:
    if isinstance(operand, str | os.PathLike):
        from brdf_jax.cad.reading import read

        is_field = Path(operand).suffix.lower() == ".npz"
        return Field.load(Path(operand).expanduser()) if is_field else read(operand, unit=unit)
    if isinstance(operand, Field):
        return operand
    given = list(operand) if isinstance(operand, list | tuple) else [operand]
    parts = [part for part in given if isinstance(part, Part)]
    if not parts or len(parts) < len(given):
        raise BrdfError(
            f"operand {number} is a {type(operand).__name__}; give a path, a Field, a Part or a list of Parts."
        )
    return parts


def _same_grid(field: Field, other: Field, resolution: int | None) -> bool:
    moved = max(np.abs(field.center - other.center).max(), abs(field.scale - other.scale))
    return field.resolution == other.resolution == (resolution or other.resolution) and moved < 1e-7 * other.scale


def _noise(field: Field) -> float:
    nodes = np.flatnonzero(np.abs(field.sdf) < min(field.cell, 0.95 * float(np.abs(field.sdf).max())))
    return measure_noise(field, nodes) if len(nodes) else 0.0


def _meshed(field: Field, name: str) -> list[Part]:
    """A field changes grids by way of its mesh: interpolating its values would blunt every edge and every UDF."""
    try:
        mesh = postprocess(extract(field), field, fine=True)
    except BrdfError as error:
        raise BrdfError(f"{name}: {error}") from error
    if mesh.losses:
        warnings.warn(f"{name}: {mesh.losses}", stacklevel=2)
    return [Part(mesh.points, mesh.triangles, mesh.labels, name)]


def _box(parts: list[Part]) -> Float[np.ndarray, "2 3"]:
    points = np.concatenate([part.points for part in parts])
    return np.stack([points.min(axis=0), points.max(axis=0)])


def _common_frame(operation: str, solids: list[list[Part]]) -> Frame:
    """Round the least box that must hold the result, which gives the result the finest cells."""
    boxes = np.stack([_box(parts) for parts in solids])
    if operation == "union":
        return frame_of(boxes.reshape(-1, 3))
    if operation == "subtract":
        return frame_of(boxes[0])
    low, high = boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)
    if (high - low).min() <= 1e-6 * np.ptp(boxes, axis=1).max(axis=1).min():
        raise BrdfError(
            "the intersection is empty: the solids' boxes do not overlap; check where each solid is placed."
        )
    return frame_of(np.stack([low, high]))
