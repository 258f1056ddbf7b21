"""Which split a part goes to: the one that a split file names, or else one drawn from its shape."""

import json
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from brdf_jax.cad.readers.content import load_bytes, plain_text
from brdf_jax.cad.readers.formats import SPLIT_FILE, SUFFIXES, split_name
from brdf_jax.cad.readers.inputs import Input, Unpacker
from brdf_jax.data.shards import SPLITS
from brdf_jax.runtime.errors import BrdfError

_ABC_NAME = re.compile(r"(\d{8})(_[0-9a-f]{24}_[a-z0-9]+_\d{3})?")
_OTHER_NAMES = {"val": "validation", "valid": "validation"}


def hashed_split(key: str) -> str:
    """90% train, 5% validation and 5% test, from the shape's key alone."""
    return {0: "test", 1: "validation"}.get(int(key, 16) % 20, "train")


def abc_id(stem: str) -> str | None:
    """The id in an ABC or DeepCAD file's name; the two share their ids."""
    match = _ABC_NAME.fullmatch(stem)
    return match[1] if match else None


def part_name(stem: str) -> str:
    """macOS spells accents in file names differently from a list typed elsewhere."""
    return abc_id(stem) or unicodedata.normalize("NFKC", stem)


def find_split_files(choice: str | None, inputs: Sequence[Input]) -> list[Input]:
    """The chosen one, or else those among the inputs and beside a `cad_json` folder or archive of inputs."""
    if choice is not None:
        return [] if choice == "none" else [Input(choice)]
    found = [file for file in inputs if file.source.rpartition("/")[2] == SPLIT_FILE]
    sequences = (file for file in inputs if file.suffix == ".json" and "://" not in file.path)
    holders = {file.path if file.member else file.path.rpartition("/")[0] for file in sequences}
    above = {up for holder in holders for up in (Path(holder) / "_").absolute().parents}
    homes = {up.parent for up in above if split_name(up.name)[0] == "cad_json"}
    return found or [Input(str(home / SPLIT_FILE)) for home in sorted(homes) if (home / SPLIT_FILE).is_file()]


def read_split_files(files: Sequence[Input], unpacker: Unpacker) -> dict[str, str]:
    """The split of each part that is listed, by `part_name`."""
    listed: dict[str, str] = {}
    for file in files:
        try:
            for name, split in _entries(load_bytes(unpacker.path_of(file))):
                if listed.setdefault(name, split) != split:
                    raise BrdfError(f"lists {name} under both {listed[name]} and {split}; keep one.")
        except BrdfError as error:
            raise BrdfError(f"{file.source}: {error}") from error
    return listed


def _entries(data: bytes) -> list[tuple[str, str]]:
    form = 'a split file is {"train": ["0067/00675619", ...], "validation": [...], "test": [...]}.'
    try:
        # Pairs, since a dict would silently drop a key that is given twice.
        lists = json.loads(plain_text(data).decode(), object_pairs_hook=tuple)
    except UnicodeDecodeError as error:
        raise BrdfError(f"is not UTF-8 (at byte {error.start}); save it as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        raise BrdfError(f"is not valid JSON ({error}); {form}") from error
    if not isinstance(lists, tuple):
        raise BrdfError(f"is not a JSON object; {form}")
    entries = []
    for key, names in lists:
        split = _OTHER_NAMES.get(key.strip().lower(), key.strip().lower())
        if split not in SPLITS or not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise BrdfError(f"has {key!r}, which is not a split with a list of names; {form}")
        entries += [(_listed_name(name), split) for name in names]
    if not entries:
        raise BrdfError(f"lists no part; {form}")
    return entries


def _listed_name(entry: str) -> str:
    name = entry.strip().replace("\\", "/").rpartition("/")[2]
    stem, suffix = split_name(name)
    return part_name(stem if suffix in SUFFIXES else name)
