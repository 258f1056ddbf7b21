"""Contact sheets and image files."""

import io
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import UInt8
from PIL import Image, ImageDraw, ImageFont

from brdf_jax.gallery.picture import INK, PAPER, render
from brdf_jax.runtime.atomic import PathLike, atomic_path
from brdf_jax.runtime.errors import BrdfError

if TYPE_CHECKING:
    from brdf_jax.mct.brep import FacetedBRep

Picture = UInt8[np.ndarray, "_height _width 3"]
PICTURE_SIZE = 512
CAPTION_HEIGHT, CAPTION_FONT_SIZE = 18, 12


def contact_sheet(pictures: Sequence[Picture], columns: int | None = None, captions: Sequence[str] = ()) -> Picture:
    """The pictures in rows, in their order, each above its caption. By default the sheet is about 3:2."""
    if not len(pictures):
        raise BrdfError("a contact sheet needs at least one picture.")
    columns = columns or min(len(pictures), math.ceil(math.sqrt(1.5 * len(pictures))))
    height, width = (max(picture.shape[axis] for picture in pictures) for axis in (0, 1))
    cell_height = height + CAPTION_HEIGHT * bool(len(captions))
    sheet = Image.new("RGB", (columns * width, math.ceil(len(pictures) / columns) * cell_height), PAPER)
    for k, picture in enumerate(pictures):
        left, top = k % columns * width, k // columns * cell_height
        sheet.paste(Image.fromarray(picture), (left, top))
        if k < len(captions):
            sheet.paste(_caption(captions[k], width), (left, top + height))
    return np.asarray(sheet)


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


def _caption(text: str, width: int) -> Image.Image:
    strip = Image.new("RGB", (width, CAPTION_HEIGHT), PAPER)
    font = ImageFont.load_default(CAPTION_FONT_SIZE)
    text = " ".join(text.split())
    ImageDraw.Draw(strip).text((max(0, (width - font.getlength(text)) / 2), 0), text, INK, font)
    return strip
