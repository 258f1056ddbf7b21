"""A file's bytes, within limits, and its text however an editor or a transfer has encoded it."""

import codecs
import gzip
import io
import lzma
import stat
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from brdf_jax.runtime.errors import BrdfError

MAX_FILE_BYTES = 2 * 10**9
"""For a file, and for what a gzipped file or an archive's member unpacks to."""
CHUNK = 1 << 24
UNPACKING_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise BrdfError(f"is larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB; export its solids separately.")


def as_path(path: str) -> Any:
    """A `Path`, or its like for a URL such as `gs://`."""
    if "://" not in path:
        return Path(path)
    from etils import epath

    return epath.Path(path)


def open_binary(path: str) -> IO[bytes]:
    if "://" in path:
        return as_path(path).open("rb")
    if not stat.S_ISREG(Path(path).stat().st_mode):
        raise BrdfError("is not a regular file; name a CAD file.")  # Opening a pipe could wait for ever.
    return Path(path).open("rb")


def read_bytes(path: str) -> bytes:
    try:
        with open_binary(path) as file:
            check_size(file.seek(0, io.SEEK_END) or file.tell())
            file.seek(0)
            return file.read()
    except OSError as error:
        raise unreadable(error) from error


def load_bytes(path: str, unzip: bool = True) -> bytes:
    """The content, unpacked if it is gzipped or zipped: `.stpz` files come in both kinds."""
    data = read_bytes(path)
    if data.startswith(b"\x1f\x8b\x08"):
        data = _gunzip(data)
    elif unzip and data.startswith(b"PK\x03\x04"):
        data = _unzip(data)
    if not data or data.isspace():
        raise BrdfError("is empty; copy or export it again.")
    if data.startswith(b"version https://git-lfs"):
        raise BrdfError("is a Git LFS pointer, not the file itself; run `git lfs pull`.")
    return data


def unreadable(error: OSError) -> BrdfError:
    if isinstance(error, FileNotFoundError):
        return BrdfError("does not exist; check the path.")
    return BrdfError(f"cannot be read ({error.strerror or error}); check the path and its permissions.")


def plain_text(data: bytes) -> bytes:
    """Text with ASCII as single bytes, lines that end in LF, and no byte-order mark or DOS end mark.

    Other bytes pass through: they occur only in names and comments, so their code page does not matter.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:8].count(0) == 4:
        encoding = {0: "utf-16-le", 4: "utf-16-be"}.get(data[:8:2].count(0))
    if encoding:
        data = data.decode(encoding, "replace").encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x00\x1a")


def _gunzip(data: bytes) -> bytes:
    chunks: list[bytes] = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while chunk := file.read(CHUNK):
                check_size(len(chunks) * CHUNK + len(chunk))
                chunks.append(chunk)
    except (OSError, EOFError, zlib.error) as error:
        raise BrdfError("is a damaged or truncated gzip file; copy it again.") from error
    return b"".join(chunks)


def _unzip(data: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            files = [info for info in archive.infolist() if not info.is_dir()]
            if len(files) != 1:
                raise BrdfError(f"is a zip archive of {len(files)} files; end its name in .zip.")
            check_size(files[0].file_size)
            with archive.open(files[0]) as file:
                return file.read(files[0].file_size)
    except UNPACKING_ERRORS as error:
        raise BrdfError("is a damaged, truncated or encrypted zip file; copy it again, or unpack it.") from error
