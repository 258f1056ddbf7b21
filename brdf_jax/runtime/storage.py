"""Reads and writes on paths that may be local or `gs://`."""

import json
from typing import Any

from etils import epath

from brdf_jax.runtime import buckets
from brdf_jax.runtime.atomic import PathLike, atomic_path
from brdf_jax.runtime.buckets import is_remote as is_remote
from brdf_jax.runtime.errors import BrdfError


def resolve(path: PathLike) -> epath.Path:
    """Orbax takes only absolute paths."""
    if not is_remote(path):
        return epath.Path(path).expanduser().resolve()
    buckets.configure()
    return epath.Path(path)


def read_bytes(path: PathLike, start: int = 0, size: int | None = None) -> bytes:
    """The whole file, or a piece of it. From a bucket that is one request."""
    if is_remote(path):
        return buckets.read(path, start, None if size is None else start + size)
    with open(path, "rb") as file:  # noqa: PTH123 - Training calls this for each example.
        file.seek(start)
        return file.read(size)


def write_bytes(path: PathLike, data: bytes) -> None:
    if is_remote(path):
        buckets.write(path, data)
        return
    with atomic_path(path) as scratch:
        scratch.write_bytes(data)


def write_json(path: epath.Path, value: Any) -> None:
    write_bytes(path, (json.dumps(value, indent=2) + "\n").encode())


def check_version(path: PathLike, found: Any, newest: int) -> None:
    if found > newest:
        raise NewerFormat(
            f"{path}: has format version {found} and this release reads up to {newest}; upgrade brdf-jax."
        )


class NewerFormat(BrdfError):
    """The file is sound, but a later release wrote it."""
