"""Arrays from a `.npz` file that may be damaged or hostile: sizes are checked before anything is unpacked."""

import lzma
import math
import stat
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path

import numpy as np

from brdf_jax.runtime.errors import BrdfError

_HEADER_READERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}
# What zipfile, its decompressors and NumPy's header parser raise on bad bytes.
_DAMAGE = (
    *(OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(ValueError, KeyError, TypeError, OverflowError, SyntaxError, tokenize.TokenError),
)


def read_arrays(path: Path, names: Collection[str], max_bytes: int) -> tuple[dict[str, np.ndarray], list[str]]:
    """Those of `names` that the file holds, and the names of all its arrays. Errors do not name the file."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise BrdfError("is not a regular file; name a .npz file.")
        file = path.open("rb")
    except FileNotFoundError as error:
        raise BrdfError("does not exist; check the path.") from error
    except OSError as error:
        raise BrdfError(f"cannot be read ({error.strerror}); check the path and its permissions.") from error
    with file, warnings.catch_warnings(action="ignore"):
        if file.read(2) != b"PK":
            raise BrdfError("is empty or is not a .npz file; write it with Field.save or numpy.savez.")
        try:
            with zipfile.ZipFile(file) as archive:
                held = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
                wanted = {name: held[name] for name in names if name in held}
                size = sum(_unpacked_size(archive, info, name) for name, info in wanted.items())
                if size > max_bytes:
                    limit = f"the limit of {max_bytes / 1e9:g} GB"
                    raise BrdfError(f"unpacks to {size / 1e9:.1f} GB, over {limit}; lower the resolution.")
                return {name: _read(archive, info) for name, info in wanted.items()}, list(held)
        except _DAMAGE as error:
            raise BrdfError("is a truncated or damaged .npz file; copy or write it again.") from error
        except MemoryError as error:
            raise BrdfError("does not fit in memory; lower the resolution.") from error


def _unpacked_size(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> int:
    """In memory, where a field holds at least four bytes a value."""
    with archive.open(info) as member:
        shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(member)](member)
        if dtype.hasobject:
            raise BrdfError(f"{name} is a pickle, which is never loaded; save it as one array of numbers.")
        if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != info.file_size - member.tell():
            raise ValueError("the header and the length disagree")
    return math.prod(shape) * max(dtype.itemsize, 4)


def _read(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(info) as member:
        return np.lib.format.read_array(member, allow_pickle=False)
