"""One solid's work, as a worker does it: make the field, write each format, and say what happened."""

import dataclasses
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from brdf_jax.conversion.options import OutputOptions
from brdf_jax.runtime import compile_cache
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.report import Line, error_line, ok_line

if TYPE_CHECKING:
    from brdf_jax.conversion.products import Products
    from brdf_jax.fields.field import Field
    from brdf_jax.gallery.preview import Preview


@dataclasses.dataclass(frozen=True)
class Job:
    source: str
    stem: str
    field: "Field | Callable[[], Field] | BrdfError"
    extra: dict[str, Any]
    options: OutputOptions


def run_job(job: Job) -> tuple[Line, "Preview | None"]:
    """A format that fails makes the line `failed`, but the others are still written, and listed under `files`."""
    if isinstance(job.field, BrdfError):
        raise job.field
    from brdf_jax.conversion.products import Products

    start = time.perf_counter()
    field = job.field() if callable(job.field) else job.field
    compile_cache.enable()
    products = Products(field, job.options)
    files, errors = [], []
    for name in job.options.formats:
        path = job.options.out / f"{job.stem}.{name}"
        try:
            products.save(name, path)
            files.append(path.name)
        except BrdfError as error:
            errors.append(error)
    preview = _preview(products) if job.options.page else None
    line = error_line(job.source, errors[0]) if errors else ok_line(job.source)
    seconds = round(time.perf_counter() - start, 3)
    details = {"stem": job.stem, "files": files, "seconds": seconds} | products.details | job.extra
    losses = products.warnings if job.options.warn else []
    if warnings := list(filter(None, [job.extra.get("warning"), *losses, products.bug_warning])):
        details["warning"] = "; ".join(warnings)
    # The first `line` fixes the order of the keys; the second keeps details from replacing its values.
    return line | details | line, preview


def _preview(products: "Products") -> "Preview | None":
    from brdf_jax.gallery.preview import Preview

    try:
        return Preview.of(products.drawn)
    except BrdfError:
        return None
