"""A 3MF file's container: a zip archive of XML parts (the Open Packaging Conventions)."""

import io
import posixpath
import urllib.parse
import zipfile
from collections.abc import Callable
from xml.parsers import expat

from brdf_jax.cad.readers.content import UNPACKING_ERRORS, check_size, plain_text
from brdf_jax.cad.readers.meshes.polygons import damaged
from brdf_jax.cad.readers.meshes.scene import MAX_DEPTH
from brdf_jax.runtime.errors import BrdfError

Attributes = dict[str, str]
Visitor = Callable[[list[str], Attributes], None]
"""Takes the names of an element's ancestors and its own, and its attributes. All names are in lower case."""
USUAL_MODEL = "3d/3dmodel.model"


def part_name(target: str) -> str:
    """Names of parts match in any letter case, with or without percent escapes and a first slash."""
    return posixpath.normpath("/" + urllib.parse.unquote(target).replace("\\", "/").lstrip("/")).lower()[1:]


class Package:
    def __init__(self, data: bytes) -> None:
        if not data.startswith(b"PK"):
            raise BrdfError("is not a 3MF file (it is no zip archive); export it again.")
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(data))
        except UNPACKING_ERRORS as error:
            raise damaged("its zip archive cannot be opened") from error
        self._parts = {part_name(info.filename): info for info in self._archive.infolist()}
        self._unpacked = 0

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    def root_model(self) -> str:
        targets = []

        def visit(_: list[str], attributes: Attributes) -> None:
            if attributes.get("type", "").lower().endswith("/3dmodel"):
                targets.append(part_name(attributes.get("target", "")))

        if "_rels/.rels" in self:
            self.visit("_rels/.rels", visit)
        if not targets and USUAL_MODEL not in self:
            raise BrdfError("is a zip archive with no 3MF model in it; export it again.")
        return targets[0] if targets else USUAL_MODEL

    def visit(self, name: str, visitor: Visitor) -> None:
        """Calls `visitor` for each element of a part. An element's name comes without its prefix."""
        path: list[str] = []

        def start(tag: str, attributes: Attributes) -> None:
            path.append(tag.rpartition(":")[2].lower())
            if len(path) > MAX_DEPTH:
                raise damaged(f"its XML is nested over {MAX_DEPTH} deep")
            visitor(path, {key.lower(): value for key, value in attributes.items()})

        def refuse_doctype(*_: object) -> None:
            raise BrdfError("declares an XML document type, which 3MF forbids; export it again.")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path.pop()
        parser.StartDoctypeDeclHandler = refuse_doctype  # Its entities could unpack to any size.
        text = plain_text(self._read(name)).decode(errors="replace").lstrip()
        try:
            parser.Parse(text.partition("?>")[2] if text[:5].lower() == "<?xml" else text, True)
        except expat.ExpatError as error:
            raise damaged(f"{name[:60]} is not well-formed XML: {error}") from error

    def _read(self, name: str) -> bytes:
        if name not in self:
            raise damaged(f"its part {name[:60]} is missing")
        size = self._parts[name].file_size
        self._unpacked += size
        check_size(self._unpacked)
        try:
            with self._archive.open(self._parts[name]) as file:
                return file.read(size)
        except UNPACKING_ERRORS as error:
            raise damaged(f"its part {name[:60]} cannot be unpacked") from error
