"""Sampling on several hosts: host h draws solids h, h + hosts, and so on, and the first joins their reports."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import jax

from brdf_jax.generation.reports import read_lines, write_lines
from brdf_jax.runtime import cluster
from brdf_jax.runtime.report import DISCARDED, REPORT

_SHARED = (REPORT, DISCARDED, "index.html")


def own_share(count: int) -> tuple[int, Iterator[int]]:
    """How many of `count` solids are this host's, and the numbers of its draws, without end."""
    own, hosts = jax.process_index(), jax.process_count()
    return len(range(own, count, hosts)), itertools.count(own, hosts)


def write_on_each_host(out: Path, request: str, write: Callable[[Path], int]) -> int:
    """Calls `write` with a folder of this host's own, gathers the files in `out`, and returns the worst exit status.

    Where hosts do not share the folder, each keeps its solids, and its lines as `report-<host>.jsonl`.
    """
    if jax.process_count() == 1:
        return write(out)
    host = jax.process_index()
    own = out / f"host-{host}"
    own.mkdir(parents=True, exist_ok=True)
    with cluster.together():
        try:
            status = write(own)
        finally:
            for path in sorted(own.iterdir()):
                path.replace(_of_host(out / path.name, host) if path.name in _SHARED else out / path.name)
            own.rmdir()
    for name in (REPORT, DISCARDED) if cluster.is_first() else ():
        pieces = [_of_host(out / name, other) for other in range(jax.process_count())]
        if any(piece.exists() for piece in pieces):
            write_lines(out / name, read_lines(pieces, request))
        for piece in pieces:
            piece.unlink(missing_ok=True)
    return max(cluster.gather(status))


def _of_host(path: Path, host: int) -> Path:
    return path.with_stem(f"{path.stem}-{host}")
