"""What can be made of one field or mesh. Each is made once, when a format first asks for it."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from brdf_jax.conversion.exact import EXACT
from brdf_jax.conversion.formats import FORMATS
from brdf_jax.conversion.options import OutputOptions
from brdf_jax.conversion.part_input import PartInput, ScanInput
from brdf_jax.fields.encoding import encode
from brdf_jax.fields.field import Field
from brdf_jax.fields.part import Part
from brdf_jax.fields.scan import Scan
from brdf_jax.geometry.vectors import Points
from brdf_jax.mct.diagnostics import no_inside
from brdf_jax.reconstruction.grading.comparison import Topology, deviation_from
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

    def __init__(self, source: Field | Callable[[], Field] | ScanInput, options: OutputOptions) -> None:
        """Raises a `BrdfError` if all is to come from a field that holds no solid."""
        self.options, self.details, self.warnings = options, {}, []
        self._source, self._given = source, source if isinstance(source, PartInput) else None
        self._solid_first = options.align or isinstance(source, ScanInput)
        if not (self._solid_first or (self._given and self._given.solid)):
            self._check_inside()

    @functools.cached_property
    def field(self) -> Field:
        return encode(self._part, self.options.resolution) if self._solid_first else self._given_field

    @functools.cached_property
    def _given_field(self) -> Field:
        assert not isinstance(self._source, ScanInput)
        return self._source() if callable(self._source) else self._source

    @functools.cached_property
    def _part(self) -> Part:
        return self._given.part if self._given and not self._solid_first else self.solid.tessellate()

    @property
    def measured(self) -> Points | None:
        """Points of the scan or the mesh that the solid was fitted to, where the solid is."""
        if isinstance(self._source, ScanInput):
            points = self._source.scan.points
        elif self._given and self.solid.strategy != EXACT:
            points = Scan.of_mesh(self._given.part).points
        else:
            return None
        matrix = np.array(self.solid.transform or np.eye(4))
        return points @ matrix[:3, :3].T + matrix[:3, 3]

    def save(self, format_name: str, path: Path) -> None:
        if (product := FORMATS[format_name]) == "picture":
            from brdf_jax.gallery.png import save_picture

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
        from brdf_jax.reconstruction.rebuilding import aligned

        try:
            solid = aligned(self._rebuild()) if self.options.align else self._rebuild()
        except BrdfError as error:
            return error
        self.details |= solid.report()
        self.warnings += _warnings_of(solid, drawn=self.options.drawn)
        return solid

    def _rebuild(self) -> "Solid":
        from brdf_jax.reconstruction.rebuilding import graded_against, rebuild

        given, time_limit = self._given, self.options.time_limit
        if isinstance(self._source, ScanInput):
            return rebuild(self._source.scan, time_limit=time_limit, tolerance=self._source.tolerance)
        if given and given.solid:
            return given.solid(time_limit=time_limit) if callable(given.solid) else given.solid
        solid = rebuild(self._given_field, time_limit=time_limit)
        return graded_against(solid, given.part, given.tolerance) if given else solid

    def _check_inside(self) -> None:
        if not self.field.sdf.min() < 0 and (isinstance(self._rebuilt, BrdfError) or _strays(self._rebuilt)):
            raise no_inside(self.field)

    @functools.cached_property
    def mesh(self) -> "FacetedBRep":
        """A part is a faceted B-Rep already, so it needs no grid unless a flag asks for one."""
        from brdf_jax.mct.brep import FacetedBRep

        if (self._solid_first or (self._given and self._given.solid)) and not self.options.tunes_mct:
            mesh = FacetedBRep.from_part(self._part)
            self.details["mesh"] = {"from": "solid" if self._solid_first else "input", **mesh.counts()}
            return mesh
        self._check_inside()
        has_inside = self.field.sdf.min() < 0
        mesh = self._extracted() if has_inside else FacetedBRep.from_part(self.solid.tessellate())
        origin = "mct" if has_inside else "tessellation of the rebuilt solid, as the SDF has no negative node"
        self.details["mesh"] = {"from": origin, **mesh.counts()}
        if mesh.losses:
            self.details["mesh"]["losses"] = dataclasses.asdict(mesh.losses)
            self.warnings.append(f"in the mesh, {mesh.losses}")
        if self._given or self._solid_first:
            self._compare(mesh, self._part)
        return mesh

    def _extracted(self) -> "FacetedBRep":
        from brdf_jax.mct.extraction import extract
        from brdf_jax.mct.postprocess import postprocess

        compile_cache.enable()
        raw = extract(self.field, plain=self.options.plain)
        return postprocess(raw, self.field, sharpen=self.options.sharpen) if self.options.postprocess else raw

    def _compare(self, mesh: "FacetedBRep", part: Part) -> None:
        """Marching cubes cuts corners by most of a cell, so only more than that is a loss."""
        worst = deviation_from(part, mesh.points[mesh.triangles]).worst
        self.details["mesh"]["deviation_mm"] = float(f"{worst:.3g}")
        far = [f"it is up to {worst:.2g} mm off"] if worst > self.field.cell * self.field.scale else []
        if differences := [*Topology.of(mesh).departures(Topology.of(part)), *far]:
            self.warnings.append(f"the mesh is not the part that was given: {'; '.join(differences)}")


def _warnings_of(solid: "Solid", *, drawn: bool) -> list[str]:
    found = solid.cautions
    if reasons := [own.removeprefix(f"{EXACT}: ") for own in solid.rejected if own.startswith(f"{EXACT}: ")]:
        found.append(f"an exact solid was rebuilt from its triangles, as {reasons[0]}")
    # Only a sample is held to a cell of a noisy field; `convert` allows for the noise.
    differences = solid.differences if drawn or solid.tolerance or _strays(solid) else solid.departures
    if differences:
        found.append(f"the solid is not the part that was {'drawn' if drawn else 'given'}: {'; '.join(differences)}")
    if solid.facets:
        found.append(f"the mesh's own facets remain in {_in_words(solid.facets)}")
    return found


def _in_words(places: Sequence[dict[str, Any]]) -> str:
    (low, high), faces = places[0]["box_mm"], sum(place["faces"] for place in places)
    middle = ", ".join(f"{(a + b) / 2:.4g}" for a, b in zip(low, high, strict=True))
    return f"{counted(len(places), 'place')} ({counted(faces, 'face')}), the largest around ({middle}) mm"


def _strays(solid: "Solid") -> bool:
    """Whether it is, somewhere, more than a cell from the field's surface, beyond what noise explains."""
    return solid.deviation > solid.cell + NOISE_PEAK * solid.noise
