"""Folders in a bucket, moved whole to and from the local disk. A request takes as long as reading megabytes does.

Orbax and TensorBoard get only local folders. So fsspec is the one client, with one set of credentials and retries.
"""

import contextlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from brdf_jax.runtime.atomic import PathLike, atomic_path
from brdf_jax.runtime.compile_cache import user_cache
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.progress import progress, say

T = TypeVar("T")
TRANSFERS = 16
"""At once. One stream gets a small share of a cloud machine's bandwidth."""
ROUNDS = 4
"""Of gcsfs's own retries, each of which waits half a minute in all on 429, 5xx and broken connections."""
SPARE_BYTES = 10e9
"""A copy leaves this much of the disk free, for checkpoints on their way to the bucket."""
_CLIENTS = ("gcsfs", "aiohttp", "requests", "google.auth", "google.api_core")


class Unreachable(BrdfError):
    """The bucket did not answer, or refused. That says nothing about the files in it."""


def is_remote(path: PathLike) -> bool:
    return "://" in os.fspath(path)


def configure() -> None:
    """gcsfs keeps each listing for ever, so it would never see what another host writes."""
    import fsspec.config

    fsspec.config.conf.setdefault("gcs", {})["use_listings_cache"] = False
    logging.getLogger("gcsfs").setLevel(logging.CRITICAL)  # It logs a traceback for each error that it raises.


@contextlib.contextmanager
def explained(place: PathLike = "the bucket") -> Iterator[None]:
    """Turns the client's own errors, which are no `OSError`, into `Unreachable`."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(_CLIENTS):
            raise
        raise _unreachable(place, error) from error


def _unreachable(place: PathLike, error: Exception) -> Unreachable:
    cause = " ".join(str(error).split())[:200] or type(error).__name__
    return Unreachable(f"{place} cannot be reached ({cause}); check the network and your credentials, and run again.")


def _request(path: PathLike, call: Callable[[Any, str], T], rounds: int = ROUNDS) -> T:
    """`call(filesystem, path)`. Raises `FileNotFoundError` or `Unreachable`."""
    import fsspec
    from gcsfs.retry import is_retriable

    configure()
    while True:
        try:
            return call(*fsspec.url_to_fs(str(path)))
        except (FileNotFoundError, BrdfError):
            raise
        except Exception as error:
            if not (rounds := rounds - 1) or not (is_retriable(error) or isinstance(error, TimeoutError)):
                raise _unreachable(path, error) from error


def read(path: PathLike, start: int | None = None, end: int | None = None) -> bytes:
    return _request(path, lambda bucket, name: bucket.cat_file(name, start, end))


def write(path: PathLike, data: bytes, rounds: int = ROUNDS) -> None:
    """An object appears whole or not at all."""
    _request(path, lambda bucket, name: bucket.pipe_file(name, data), rounds)


def sizes(folder: PathLike) -> dict[str, int]:
    """Each file below `folder`, by its path from there, with its size in bytes."""

    def find(bucket: Any, name: str) -> dict[str, int]:
        found = bucket.find(name, detail=True).items()
        return {path.removeprefix(f"{name}/"): info["size"] for path, info in found if not path.endswith("/")}

    return _request(folder, find)


def _download(folder: PathLike, names: Sequence[str], target: Path, done: Callable[[str], object] = len) -> None:
    def one(name: str) -> None:
        if ".." in Path(name).parts or Path(name).anchor:
            raise BrdfError(f"{folder}: holds {name!r}, which would lie outside it on a disk; delete that object.")
        with atomic_path(target / name) as scratch:
            _request(f"{folder}/{name}", lambda bucket, source: bucket.get_file(source, str(scratch)))
        done(name)

    _each(one, names)


def _each(function: Callable[[T], None], items: Sequence[T]) -> None:
    threads = ThreadPoolExecutor(TRANSFERS)
    try:
        list(threads.map(function, items))
    finally:
        threads.shutdown(cancel_futures=True)


@contextlib.contextmanager
def reading(folder: PathLike) -> Iterator[Path]:
    """A local folder as it is, or a temporary copy of one in a bucket."""
    if not is_remote(folder):
        yield Path(folder)
        return
    with tempfile.TemporaryDirectory(prefix="brdf-") as scratch:
        _download(folder, list(sizes(folder)), Path(scratch))
        yield Path(scratch)


@contextlib.contextmanager
def writing(folder: PathLike) -> Iterator[Path]:
    """A local path as it is. For a bucket, one that does not exist yet, and is uploaded if the block succeeds."""
    if not is_remote(folder):
        yield Path(folder)
        return
    with tempfile.TemporaryDirectory(prefix="brdf-") as scratch:
        yield (local := Path(scratch, "folder"))

        def upload(file: Path) -> None:
            path = f"{folder}/{file.relative_to(local).as_posix()}"
            _request(path, lambda bucket, name: bucket.put_file(str(file), name))

        _each(upload, [path for path in local.rglob("*") if path.is_file()])


def kept_copy(folder: PathLike, names: Sequence[str], key: str) -> Path | None:
    """A folder in the user's cache that holds `names`, which are fetched once. None where there is no room.

    `key` names the copy, and must change whenever the files do.
    """
    import filelock

    target, found = user_cache(key), sizes(folder)
    if absent := [name for name in names if name not in found]:
        raise BrdfError(f"{folder}/{absent[0]}: does not exist; copy it to the bucket again.")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # The lock only saves a host's other processes from fetching the same.
            target.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(target / ".lock", fallback_to_soft=False))
        missing = [name for name in names if _size_of(target / name) != found[name]]
        needed = sum(found[name] for name in missing)
        if missing and (not target.is_dir() or shutil.disk_usage(target).free < needed + SPARE_BYTES):
            say(
                f"warning: {target} has no room for {needed / 1e9:.1f} GB from {folder}, so each example costs a "
                "request; set XDG_CACHE_HOME to a folder on a larger disk."
            )
            return None
        with progress(f"copying {folder}", -(-needed // 10**6), "MB") as bar:
            _download(folder, missing, target, lambda name: bar.update(found[name] // 10**6))
    return target


def _size_of(path: Path) -> int | None:
    return path.stat().st_size if path.is_file() else None
