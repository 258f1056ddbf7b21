"""What can be made of one field or mesh. Each is made once, when a format first asks for it."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brdf_jax.conversion.formats import FORMATS
from brdf_jax.conversion.options import MeshOptions, OutputOptions
from brdf_jax.fields.field import Field
from brdf_jax.fields.part import Part
from brdf_jax.mct.diagnostics import no_inside
from brdf_jax.runtime import compile_cache
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.wording import counted

if TYPE_CHECKING:
    from brdf_jax.mct.brep import FacetedBRep
    from brdf_jax.reconstruction.solid import Solid

NOISE_PEAK = 4
"""The largest error of a noisy field, over its RMS."""


class Products:
    details: dict[str, Any]
    """Keys for the report's line, about whatever has been made so far."""
    warnings: list[str]

    def __init__(self, options: OutputOptions) -> None:
        self.options, self.details, self.warnings = options, {}, []

    @functools.cached_property
    def mesh(self) -> "FacetedBRep":
        raise NotImplementedError

    def _rebuild(self) -> "Solid":
        """Also adds the warnings that the solid calls for."""
        raise NotImplementedError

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
    def drawn(self) -> "FacetedBRep":
        """What pictures show: the solid if one is being written, and otherwise the mesh."""
        from brdf_jax.gallery.preview import as_drawn

        if self.options.needs_solids:
            with contextlib.suppress(BrdfError):
                return as_drawn(self.solid)
        return self.mesh

    @functools.cached_property
    def _rebuilt(self) -> "Solid | BrdfError":
        """A failure is kept too: it may have taken the whole time limit."""
        try:
            solid = self._rebuild()
        except BrdfError as error:
            return error
        self.details |= solid.report()
        self.warnings += filter(None, [solid.bug_warning])
        return solid


class FieldProducts(Products):
    def __init__(self, field: Field, options: OutputOptions, part: Part | None = None) -> None:
        """`part` is what was encoded, if that is known. Raises a `BrdfError` if the field holds no solid at all."""
        super().__init__(options)
        self.field, self.part = field, part
        self.has_inside = bool(field.sdf.min() < 0)
        if not self.has_inside and (isinstance(self._rebuilt, BrdfError) or _strays(self._rebuilt)):
            raise no_inside(field)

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

    def _extracted(self) -> "FacetedBRep":
        from brdf_jax.mct.extraction import extract
        from brdf_jax.mct.postprocess import postprocess

        compile_cache.enable()
        raw = extract(self.field, plain=self.options.plain)
        return postprocess(raw, self.field, sharpen=self.options.sharpen) if self.options.postprocess else raw

    def _rebuild(self) -> "Solid":
        from brdf_jax.reconstruction.mesh_search import MeshSearch
        from brdf_jax.reconstruction.rebuilding import rebuild

        solid = rebuild(self.field)
        if self.part and (measured := MeshSearch(self.part, None).measure(solid)):
            solid = measured
        changes = solid.departures if solid.faithful else (*solid.departures, solid.flaws[-1])
        if self.options.drawn and changes:
            self.warnings.append(f"the solid is not the part that was drawn: {'; '.join(changes)}")
        elif solid.tolerance and not solid.faithful:
            self.warnings.append(f"the solid is up to {solid.deviation:.2g} mm off the input, so detail is missing")
        elif not self.options.drawn and _strays(solid):
            self.warnings.append(f"the solid is up to {solid.deviation:.2g} mm off the field, so detail is missing")
        return solid


class MeshProducts(Products):
    """A mesh is a faceted B-Rep already, so only a `.npz` needs a grid."""

    def __init__(self, part: Part, encode: Callable[[], Field], settings: MeshOptions, options: OutputOptions) -> None:
        super().__init__(options)
        self.part, self._encode, self.settings = part, encode, settings

    @functools.cached_property
    def field(self) -> Field:
        return self._encode()

    @functools.cached_property
    def mesh(self) -> "FacetedBRep":
        from brdf_jax.mct.brep import FacetedBRep

        mesh = FacetedBRep.from_part(self.part)
        self.details["mesh"] = {"from": "input", **mesh.counts()}
        return mesh

    def _rebuild(self) -> "Solid":
        from brdf_jax.reconstruction.rebuilding import rebuild

        solid = rebuild(self.part, tolerance=self.settings.tolerance, min_sides=self.settings.min_sides)
        if not solid.faithful:
            self.warnings.append(
                f"the solid is up to {solid.deviation:.2g} mm off the mesh, which is over the tolerance"
            )
        if solid.facets:
            self.warnings.append(f"the mesh's own facets remain in {_in_words(solid.facets)}")
        return solid


def _in_words(places: Sequence[dict[str, Any]]) -> str:
    (low, high), faces = places[0]["box_mm"], sum(place["faces"] for place in places)
    middle = ", ".join(f"{(a + b) / 2:.4g}" for a, b in zip(low, high, strict=True))
    return f"{counted(len(places), 'place')} ({counted(faces, 'face')}), the largest around ({middle}) mm"


def _strays(solid: "Solid") -> bool:
    """Whether it is, somewhere, more than a cell from the field's surface, beyond what noise explains."""
    return solid.deviation > solid.cell + NOISE_PEAK * solid.noise
