"""One run at a time in a stage's folder. Neither kind of lock outlives a killed run."""

import contextlib
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock
from etils import epath

from brdf_jax.runtime import buckets, storage
from brdf_jax.runtime.errors import BrdfError

BEAT_SECONDS = 15.0
MISSED_BEATS = 3


def exclusive(folder: epath.Path) -> contextlib.AbstractContextManager[None]:
    folder.mkdir(parents=True, exist_ok=True)
    return lease(folder, BEAT_SECONDS) if storage.is_remote(folder) else _file_lock(folder)


def _busy(folder: epath.Path) -> BrdfError:
    return BrdfError(f"{folder}: another run is training here; wait for it, stop it, or choose another --workdir.")


@contextlib.contextmanager
def _file_lock(folder: epath.Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(Path(folder, ".lock"), blocking=False, fallback_to_soft=False))
        except filelock.Timeout:
            raise _busy(folder) from None
        except OSError:  # Lustre and NFS may be mounted without locks.
            stack.enter_context(lease(folder, BEAT_SECONDS))
        yield


@contextlib.contextmanager
def lease(folder: epath.Path, beat: float) -> Iterator[None]:
    """A bucket has no locks. The holder keeps rewriting a file, and one that stops changing is free to take."""
    path, token = folder / ".lease", uuid.uuid4().hex

    def content() -> bytes:
        return storage.read_bytes(path) if path.exists() else b""

    if before := content():
        time.sleep(MISSED_BEATS * beat)
        if content() not in (before, b""):
            raise _busy(folder)
    storage.write_bytes(path, token.encode())
    time.sleep(beat / 5)  # Of two runs that start together, the later writer wins.
    if content() != token.encode():
        raise _busy(folder)
    done = threading.Event()

    def keep_beating() -> None:
        while not done.wait(beat):
            with contextlib.suppress(OSError, BrdfError):
                storage.write_bytes(path, f"{token} {time.time()}".encode())

    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        yield
    finally:
        done.set()
        heart.join()
        with contextlib.suppress(OSError, BrdfError), buckets.explained():  # Left behind, it soon lapses.
            path.unlink(missing_ok=True)
