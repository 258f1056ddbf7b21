"""How a solid shows itself in a notebook: a 3D view, and a picture for front ends that run no scripts."""

import html
import io
from typing import TYPE_CHECKING

from brdf_jax.gallery.page import Page
from brdf_jax.gallery.png import picture_of, png_bytes
from brdf_jax.gallery.preview import Preview, as_drawn
from brdf_jax.reconstruction.solid import Solid
from brdf_jax.runtime.report import ok_line

if TYPE_CHECKING:
    from brdf_jax.mct.brep import FacetedBRep

FRAME_HEIGHT = 440


def as_html(subject: "FacetedBRep | Solid") -> str:
    document, name = io.StringIO(), type(subject).__name__
    details = subject.report() if isinstance(subject, Solid) else {}
    with Page(name, single=True) as page:
        page.add(ok_line("", stem=name) | details, {"": Preview.of(as_drawn(subject))})
        page.write(document)
    style = f"width: 100%; height: {FRAME_HEIGHT}px; border: 0"
    source = html.escape(document.getvalue())
    return f'<div><iframe sandbox="allow-scripts" style="{style}" srcdoc="{source}"></iframe></div>'


def as_png(subject: "FacetedBRep | Solid") -> bytes:
    return png_bytes(picture_of(as_drawn(subject)))
