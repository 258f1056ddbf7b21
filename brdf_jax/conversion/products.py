"""What can be made of one field. Each is made once, when a format first asks for it."""

import contextlib
import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brdf_jax.conversion.formats import FORMATS
from brdf_jax.conversion.options import OutputOptions
from brdf_jax.fields.field import Field
from brdf_jax.mct.diagnostics import no_inside
from brdf_jax.runtime import compile_cache
from brdf_jax.runtime.errors import BrdfError

if TYPE_CHECKING:
    from brdf_jax.mct.brep import FacetedBRep
    from brdf_jax.reconstruction.solid import Solid

NOISE_PEAK = 4
"""The largest error of a noisy field, over its RMS."""


class Products:
    details: dict[str, Any]
    """Keys for the report's line, about whatever has been made so far."""
    warnings: list[str]

    def __init__(self, field: Field, options: OutputOptions) -> None:
        """Raises a `BrdfError` if the field holds no solid at all."""
        self.field, self.options, self.details, self.warnings = field, options, {}, []
        self.has_inside = bool(field.sdf.min() < 0)
        if not self.has_inside and (isinstance(self._rebuilt, BrdfError) or _strays(self._rebuilt)):
            raise no_inside(field)

    def save(self, format_name: str, path: Path) -> None:
        if (product := FORMATS[format_name]) == "picture":
            from brdf_jax.gallery.sheet import save_picture

            save_picture(self.drawn, path)
        else:
            getattr(self, product).save(path)

    @property
    def solid(self) -> "Solid":
        if isinstance(self._rebuilt, BrdfError):
            raise self._rebuilt
        return self._rebuilt

    @functools.cached_property
    def mesh(self) -> "FacetedBRep":
        from brdf_jax.mct.brep import FacetedBRep

        mesh = self._extracted() if self.has_inside else FacetedBRep.from_part(self.solid.tessellate())
        origin = "mct" if self.has_inside else "tessellation of the rebuilt solid, as the SDF has no negative node"
        self.details["mesh"] = {"from": origin, **mesh.counts()}
        if mesh.losses:
            self.details["mesh"]["losses"] = dataclasses.asdict(mesh.losses)
            self.warnings.append(f"in the mesh, {mesh.losses}")
        return mesh

    @functools.cached_property
    def drawn(self) -> "FacetedBRep":
        """What pictures show: the solid if one is being written, and otherwise the mesh."""
        from brdf_jax.gallery.preview import as_drawn

        if self.options.needs_solids:
            with contextlib.suppress(BrdfError):
                return as_drawn(self.solid)
        return self.mesh

    def _extracted(self) -> "FacetedBRep":
        from brdf_jax.mct.extraction import extract
        from brdf_jax.mct.postprocess import postprocess

        compile_cache.enable()
        raw = extract(self.field, plain=self.options.plain)
        return postprocess(raw, self.field, sharpen=self.options.sharpen) if self.options.postprocess else raw

    @functools.cached_property
    def _rebuilt(self) -> "Solid | BrdfError":
        """A failure is kept too: it may have taken the whole time limit."""
        from brdf_jax.reconstruction.rebuilding import rebuild

        try:
            solid = rebuild(self.field)
        except BrdfError as error:
            return error
        self.details |= solid.report()
        self.warnings += filter(None, [solid.bug_warning])
        if self.options.drawn and not solid.faithful:
            self.warnings.append(f"the solid is not the part that was drawn: {solid.flaws[-1]}")
        elif not self.options.drawn and _strays(solid):
            self.warnings.append(f"the solid is up to {solid.deviation:.2g} mm off the field, so detail is missing")
        return solid


def _strays(solid: "Solid") -> bool:
    """Whether it is, somewhere, more than a cell from the field's surface, beyond what noise explains."""
    return solid.deviation > solid.cell + NOISE_PEAK * solid.noise
