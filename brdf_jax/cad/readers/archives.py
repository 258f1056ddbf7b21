"""Members of tar and zip archives. A member's name is only ever text: it never decides where anything is written."""

import contextlib
import dataclasses
import tarfile
import zipfile
from collections.abc import Iterator
from typing import IO, Self

from brdf_jax.cad.readers.content import CHUNK, MAX_FILE_BYTES, UNPACKING_ERRORS, check_size, open_binary, unreadable
from brdf_jax.runtime.errors import BrdfError

MAX_MEMBERS = 10**7


@dataclasses.dataclass(frozen=True, slots=True)
class Member:
    name: str
    place: int
    """In a tar, where its data starts; in a zip, its number."""
    size: int
    changed: object
    """Its time or CRC, to tell a later version from this one."""
    is_plain: bool = True
    within: "Member | None" = None
    """The inner archive that holds it, as DeepCAD's `data.tar` holds `cad_json.tar.gz`."""


class Archive:
    """Reading members in their order unpacks a compressed tar only once."""

    def __init__(self, path: str, stream: IO[bytes] | None = None) -> None:
        self.path = path
        with contextlib.ExitStack() as stack, _explained():
            file = stack.enter_context(stream or open_binary(path))
            is_zip = path.lower().endswith(".zip")
            self._archive = zipfile.ZipFile(file) if is_zip else stack.enter_context(tarfile.open(fileobj=file))
            self.close = stack.pop_all().close

    def members(self) -> Iterator[Member]:
        with _explained():
            listed = (
                _zip_members(self._archive)
                if isinstance(self._archive, zipfile.ZipFile)
                else _tar_members(self._archive)
            )
            for count, member in enumerate(listed):
                if count >= MAX_MEMBERS:
                    raise BrdfError(f"has more members than the limit of {MAX_MEMBERS:,}; split it.")
                yield member

    def copy(self, member: Member, target: IO[bytes]) -> None:
        """Writes no more than the member's stated size. Errors in writing are left for the caller."""
        check_size(member.size)
        with self._open(member) as source:
            while chunk := _read(source):
                target.write(chunk)

    def inner(self, member: Member) -> "Archive":
        """A member that is itself an archive, read in place."""
        return Archive(member.name, self._open(member))

    def _open(self, member: Member) -> IO[bytes]:
        with _explained():
            if isinstance(self._archive, zipfile.ZipFile):
                return self._archive.open(self._archive.infolist()[member.place])
            header = tarfile.TarInfo()
            header.offset_data, header.size = member.place, member.size
            return self._archive.extractfile(header)  # type: ignore[return-value]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _read(source: IO[bytes]) -> bytes:
    with _explained():
        return source.read(CHUNK)


def _zip_members(archive: zipfile.ZipFile) -> Iterator[Member]:
    for number, info in enumerate(archive.infolist()):
        name = info.filename
        if not info.flag_bits & 0x800:  # Many tools write UTF-8 without saying so.
            with contextlib.suppress(UnicodeError):
                name = name.encode("cp437").decode()
        if not name.endswith(("/", "\\")):
            is_link = info.external_attr >> 28 == 0o12
            yield Member(name.replace("\\", "/"), number, info.file_size, info.CRC, not is_link)


def _tar_members(archive: tarfile.TarFile) -> Iterator[Member]:
    while info := archive.next():
        archive.members.clear()  # type: ignore[attr-defined]  # tarfile would keep every header.
        if info.size > 10 * MAX_FILE_BYTES:  # Even passing over it means unpacking it.
            raise BrdfError(f"holds a member of {info.size / 1e9:.0f} GB, far over the limit; unpack it first.")
        if not info.isdir():
            is_plain = info.isreg() and not info.issparse()
            yield Member(info.name.removeprefix("./"), info.offset_data, info.size, info.mtime, is_plain)
    # tarfile takes a bad or missing header for the end, but a whole archive ends in zeros.
    archive.fileobj.seek(archive.offset)
    if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (*UNPACKING_ERRORS, tarfile.TarError) as error:
        if isinstance(error, FileNotFoundError | PermissionError):
            raise unreadable(error) from error
        if isinstance(error, RuntimeError):
            raise BrdfError("is encrypted, or packed by a method that Python lacks; unpack it first.") from error
        raise BrdfError("comes from a damaged or truncated archive; download or pack it again.") from error
