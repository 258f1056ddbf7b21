"""Sampling on several hosts: host h draws solids h, h + hosts, and so on, and the first joins their reports."""

import dataclasses
import json
from collections.abc import Iterable

import jax

from brdf_jax.conversion.batch import Item, write_fields
from brdf_jax.conversion.options import OutputOptions
from brdf_jax.runtime import cluster
from brdf_jax.runtime.report import Report


def own_indices(count: int) -> range:
    return range(jax.process_index(), count, jax.process_count())


def write_own_share(items: Iterable[Item], options: OutputOptions, total: int) -> int:
    """Where hosts do not share the folder, each keeps its solids, and its lines as `report-<host>.jsonl`."""
    if jax.process_count() == 1:
        return write_fields(items, options, total)
    own = options.out / f"host-{jax.process_index()}"
    with cluster.together():
        status = write_fields(items, dataclasses.replace(options, out=own), total) if total else 0
        for path in sorted(own.glob("*")):
            shared = path.stem in ("report", "index")
            path.replace(options.out / (f"{path.stem}-{jax.process_index()}{path.suffix}" if shared else path.name))
        if total:
            own.rmdir()
    if cluster.is_first():
        pieces = [options.out / f"report-{host}.jsonl" for host in range(jax.process_count())]
        lines = [json.loads(line) for piece in pieces if piece.exists() for line in piece.read_bytes().splitlines()]
        with Report(options.out) as report:
            for line in sorted(lines, key=lambda line: int(line["source"])):
                report.add(line)
        for piece in pieces:
            piece.unlink(missing_ok=True)
    return max(cluster.gather(status))
