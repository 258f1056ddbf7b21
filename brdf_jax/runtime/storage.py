"""Whole-file reads and writes on paths that may be local or `gs://`."""

import json
import os
from typing import Any

from etils import epath

from brdf_jax.runtime.atomic import PathLike, atomic_path
from brdf_jax.runtime.errors import BrdfError


def is_remote(path: PathLike) -> bool:
    return "://" in os.fspath(path)


def resolve(path: PathLike) -> epath.Path:
    """Orbax takes only absolute paths."""
    return epath.Path(path) if is_remote(path) else epath.Path(path).expanduser().resolve()


def write_bytes(path: epath.Path, data: bytes) -> None:
    if is_remote(path):
        path.write_bytes(data)  # An object appears whole or not at all.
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
