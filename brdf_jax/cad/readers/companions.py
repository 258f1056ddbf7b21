"""The files that a `.gltf` names for its buffers. They must lie in or below its folder, on disk or in an archive."""

import hashlib
import json
import posixpath
import re
import urllib.parse
from collections.abc import Iterator

from brdf_jax.cad.readers.content import as_path, plain_text, read_bytes
from brdf_jax.runtime.errors import BrdfError

COPY_SUFFIX = ".unpacked"
"""Ends the name of a `.gltf` that was copied out of an archive. Its companions are copied to `copy_path`."""
_BUFFERS = re.compile(rb'"buffers"\s*:\s*\[((?:"(?:[^"\\]++|\\.)*+"|[^\]"])*+)', re.IGNORECASE)
_URI = re.compile(rb'"uri"\s*:\s*("(?!data:)(?:[^"\\]|\\.){1,4096}+")', re.IGNORECASE)


def relative_name(uri: str) -> str:
    """The file's path from the folder of the `.gltf`. Nothing is ever fetched, or read from outside that folder."""
    name = posixpath.normpath(urllib.parse.unquote(uri).replace("\\", "/"))
    if re.match(r"[a-z][a-z0-9+.-]*:|/|\.\.(/|$)", name, re.IGNORECASE) or "\0" in name:
        raise BrdfError(f"keeps its data outside its own folder ({uri[:100]!r}), which is not read; export it as .glb.")
    return name


def copy_path(path: str, name: str) -> str:
    return f"{path}.{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:16]}"


def companion_names(data: bytes) -> Iterator[str]:
    """The buffers' files, found without parsing the whole text, which only a worker may do."""
    for buffers in _BUFFERS.findall(plain_text(data)):
        for quoted in _URI.findall(buffers):
            try:
                yield relative_name(json.loads(quoted))
            except (ValueError, BrdfError):
                continue  # The reader will say what is wrong.


def load_companion(path: str, uri: str) -> bytes:
    name = relative_name(uri)
    place = as_path(copy_path(path, name)) if path.endswith(COPY_SUFFIX) else as_path(path).parent / name
    try:
        if not place.exists() and place.parent.is_dir():  # Windows and macOS find a name in any letter case.
            place = next((other for other in place.parent.iterdir() if other.name.lower() == place.name.lower()), place)
        if place.exists():
            return read_bytes(str(place))
    except (BrdfError, OSError) as error:
        raise BrdfError(f"needs the file {name[:100]!r}, which cannot be read; check it, or export a .glb.") from error
    raise BrdfError(f"needs the file {name[:100]!r}, which is missing; put it beside this one, or export a .glb.")
