"""What is known of each shape, kept between runs. An entry is found by content, so it can never be stale."""

import contextlib
import functools
import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from brdf_jax.runtime.atomic import atomic_path
from brdf_jax.runtime.compile_cache import user_cache
from brdf_jax.runtime.errors import BrdfError

Facts = dict[str, Any]
"""Arrays, and values that JSON can hold."""
_CODE = ("cad", "fields", "geometry", "mct", "metrics", "reconstruction")


def default_folder() -> Path:
    return user_cache("evaluation")


class Cache:
    """With no folder, or for the key None, it keeps nothing. A damaged entry or a full disk only costs time."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def load(self, key: object) -> Facts:
        if self._folder is None or key is None:
            return {}
        try:
            with np.load(_path(self._folder, key), allow_pickle=False) as entry:
                return {name: entry[name] for name in entry if name != "json"} | json.loads(entry["json"].tobytes())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return {}

    def save(self, key: object, facts: Facts) -> None:
        if self._folder is None or key is None:
            return
        arrays: Facts = {name: value for name, value in facts.items() if isinstance(value, np.ndarray)}
        rest = json.dumps({name: value for name, value in facts.items() if name not in arrays})
        with contextlib.suppress(BrdfError), atomic_path(_path(self._folder, key)) as scratch:
            np.savez(scratch, json=np.frombuffer(rest.encode(), np.uint8), **arrays)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _path(folder: Path, key: object) -> Path:
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
    return folder / _code_version() / name[:2] / f"{name[2:]}.npz"


@functools.cache
def _code_version() -> str:
    """The code is part of the key, so a new release, or an edit to a checkout, starts afresh."""
    package = Path(__file__).parents[2]
    sources = sorted(path for name in _CODE for path in (package / name).rglob("*.py"))
    return hashlib.sha256("".join(map(file_digest, sources)).encode()).hexdigest()[:12]
