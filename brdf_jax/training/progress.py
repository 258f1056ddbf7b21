"""What a run says as it goes. Only the first host speaks."""

import sys

from tqdm import tqdm

from brdf_jax.runtime import cluster
from brdf_jax.runtime.cli import printable

SECONDS_BETWEEN_LOG_LINES = 30


def say(text: str) -> None:
    if cluster.is_first():
        print(printable(text), flush=True)


def progress_bar(name: str, total: int, unit: str, initial: int = 0) -> tqdm:
    """Redrawn seldom where it goes to a file, which a week of updates would fill."""
    interval = 0.2 if sys.stderr.isatty() else SECONDS_BETWEEN_LOG_LINES
    silent = initial >= total or not cluster.is_first()
    return tqdm(
        desc=name, total=total, initial=initial, unit=unit, mininterval=interval, maxinterval=interval, disable=silent
    )
