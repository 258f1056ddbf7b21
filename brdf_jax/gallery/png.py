"""Pictures as PNG."""

import io
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import UInt8
from PIL import Image

from brdf_jax.gallery.picture import render
from brdf_jax.runtime.atomic import PathLike, atomic_path

if TYPE_CHECKING:
    from brdf_jax.mct.brep import FacetedBRep

Picture = UInt8[np.ndarray, "_height _width 3"]
PICTURE_SIZE = 512


def png_bytes(picture: Picture) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, "PNG")
    return buffer.getvalue()


def save_png(picture: Picture, path: PathLike) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(png_bytes(picture))


def picture_of(brep: "FacetedBRep") -> Picture:
    return render(brep.points, brep.triangles, brep.labels, PICTURE_SIZE)


def save_picture(brep: "FacetedBRep", path: PathLike) -> None:
    save_png(picture_of(brep), path)
