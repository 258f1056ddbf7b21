"""`build.sqlite`: what became of each input, the keys seen, and the records that are not yet in a shard.

An input and its records go in as one transaction, so a killed run has either done an input or not.
"""

import dataclasses
import json
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from brdf_jax.data.shards import MANIFEST, Shard
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.report import Line
from brdf_jax.runtime.storage import check_version
from data_prep.options import Recipe

LEDGER = "build.sqlite"
LEDGER_VERSION = 1
_TABLES = """
    CREATE TABLE IF NOT EXISTS recipe (json TEXT);
    CREATE TABLE IF NOT EXISTS inputs (identity BLOB UNIQUE, stamp TEXT, failed INT, lines TEXT);
    CREATE TABLE IF NOT EXISTS keys (key TEXT PRIMARY KEY, identity BLOB, name BLOB, split TEXT) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS waiting (split TEXT, hashed INT, key TEXT, faces INT, payload BLOB);
    CREATE INDEX IF NOT EXISTS waiting_by_split ON waiting (split);
    CREATE TABLE IF NOT EXISTS shards (json TEXT);
"""


@dataclasses.dataclass(frozen=True)
class Owner:
    """The solid whose record has a key."""

    identity: str
    name: str
    split: str


class Ledger:
    """`with ledger.transaction:` makes the changes inside it all or nothing."""

    def __init__(self, folder: Path, recipe: Recipe) -> None:
        path = folder / LEDGER
        if (folder / MANIFEST).exists() and not path.exists():
            raise BrdfError(f"{folder}: holds shards but no {LEDGER}, so nothing can be added; choose another --out.")
        folder.mkdir(parents=True, exist_ok=True)
        self._db = self.transaction = sqlite3.connect(path, timeout=2)
        try:
            # The lock keeps a second build out, and lets the log work without shared memory, as on NFS.
            self._db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA auto_vacuum = INCREMENTAL;")
            check_version(path, self._db.execute("PRAGMA user_version").fetchone()[0], LEDGER_VERSION)
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            self._db.executescript(f"BEGIN EXCLUSIVE; {_TABLES} PRAGMA user_version = {LEDGER_VERSION}; COMMIT;")
            self._check_recipe(folder, dataclasses.asdict(recipe))
        except BaseException:
            self._db.close()
            raise

    def _check_recipe(self, folder: Path, recipe: dict) -> None:
        found = self._db.execute("SELECT json FROM recipe").fetchone()
        stored = {"unit": "mm"} | json.loads(found[0]) if found else {}  # Release 0.1.0 stored no unit.
        if stored == recipe:
            return
        if found and self._db.execute("SELECT 1 FROM keys").fetchone():
            flags = " ".join(f"--{name}={value}" for name, value in stored.items() if recipe[name] != value)
            raise BrdfError(f"{folder}: was built with {flags}; give the same, or choose another --out.")
        with self.transaction:
            self._db.execute("DELETE FROM recipe")
            self._db.execute("DELETE FROM inputs")
            self._db.execute("INSERT INTO recipe VALUES (?)", (json.dumps(recipe),))

    def close(self) -> None:
        self._db.close()

    def shrink(self) -> None:
        self._db.executescript("PRAGMA incremental_vacuum;")

    def entry(self, identity: str) -> tuple[str, list[Line]]:
        """The stamp that the input had when it was read, and its lines; both are empty if it never was."""
        row = self._db.execute(
            "SELECT stamp, lines FROM inputs WHERE identity = ?", (os.fsencode(identity),)
        ).fetchone()
        return (row[0], json.loads(row[1])) if row else ("", [])

    def enter(self, identity: str, stamp: str, lines: list[Line]) -> None:
        failed = all(line["status"] == "failed" for line in lines)
        self._db.execute(
            "INSERT INTO inputs VALUES (?1, ?2, ?3, ?4)"
            " ON CONFLICT (identity) DO UPDATE SET stamp = ?2, failed = ?3, lines = ?4",
            (os.fsencode(identity), stamp, failed, json.dumps(lines)),
        )

    def failures(self) -> set[str]:
        return {os.fsdecode(identity) for (identity,) in self._db.execute("SELECT identity FROM inputs WHERE failed")}

    def forget(self, identity: str) -> None:
        self._db.execute("DELETE FROM inputs WHERE identity = ?", (os.fsencode(identity),))

    def lines(self) -> Iterator[Line]:
        for (lines,) in self._db.execute("SELECT lines FROM inputs ORDER BY rowid"):
            yield from json.loads(lines)

    def owner(self, key: str) -> Owner | None:
        row = self._db.execute("SELECT identity, name, split FROM keys WHERE key = ?", (key,)).fetchone()
        return Owner(os.fsdecode(row[0]), os.fsdecode(row[1]), row[2]) if row else None

    def add_record(self, key: str, owner: Owner, hashed: bool, faces: int, payload: bytes) -> None:
        names = os.fsencode(owner.identity), os.fsencode(owner.name)
        self._db.execute("INSERT INTO keys VALUES (?, ?, ?, ?)", (key, *names, owner.split))
        self._db.execute("INSERT INTO waiting VALUES (?, ?, ?, ?, ?)", (owner.split, hashed, key, faces, payload))

    def count_waiting(self, split: str) -> int:
        return self._db.execute("SELECT count(*) FROM waiting WHERE split = ?", (split,)).fetchone()[0]

    def waiting(self, split: str) -> Iterator[tuple[bytes, int]]:
        return self._db.execute("SELECT payload, faces FROM waiting WHERE split = ? ORDER BY rowid", (split,))

    def move_one_to_train(self) -> None:
        """Moves the first waiting record that no split file placed, if there is one."""
        query = "SELECT key, identity FROM waiting JOIN keys USING (key) WHERE hashed ORDER BY waiting.rowid LIMIT 1"
        for key, identity in self._db.execute(query).fetchall():
            for table in ("waiting", "keys"):
                self._db.execute(f"UPDATE {table} SET split = 'train' WHERE key = ?", (key,))
            stamp, lines = self.entry(os.fsdecode(identity))
            moved = [
                line | {"split": "train"} if line.get("key") == key and "split" in line else line for line in lines
            ]
            self.enter(os.fsdecode(identity), stamp, moved)

    def shards(self) -> list[Shard]:
        return [Shard(**json.loads(row)) for (row,) in self._db.execute("SELECT json FROM shards ORDER BY rowid")]

    def add_shard(self, shard: Shard) -> None:
        """The shard holds all the waiting records of its split."""
        self._db.execute("INSERT INTO shards VALUES (?)", (json.dumps(dataclasses.asdict(shard)),))
        self._db.execute("DELETE FROM waiting WHERE split = ?", (shard.split,))
