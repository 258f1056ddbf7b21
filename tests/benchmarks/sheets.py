"""Contact sheets: pictures in rows, in their order, each above its caption."""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from brdf_jax.gallery.picture import INK, PAPER

CAPTION_HEIGHT, CAPTION_FONT_SIZE = 18, 12


def contact_sheet(pictures, columns, captions=()):
    height, width = (max(picture.shape[axis] for picture in pictures) for axis in (0, 1))
    cell_height = height + CAPTION_HEIGHT * bool(len(captions))
    sheet = Image.new("RGB", (columns * width, math.ceil(len(pictures) / columns) * cell_height), PAPER)
    for k, picture in enumerate(pictures):
        left, top = k % columns * width, k // columns * cell_height
        sheet.paste(Image.fromarray(picture), (left, top))
        if k < len(captions):
            sheet.paste(_caption(captions[k], width), (left, top + height))
    return np.asarray(sheet)


def _caption(text, width):
    strip = Image.new("RGB", (width, CAPTION_HEIGHT), PAPER)
    font = ImageFont.load_default(CAPTION_FONT_SIZE)
    text = " ".join(text.split())
    ImageDraw.Draw(strip).text((max(0, (width - font.getlength(text)) / 2), 0), text, INK, font)
    return strip
