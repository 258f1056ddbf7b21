"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from brdf_jax.runtime.cli import printable

SECONDS_BETWEEN_LOG_LINES = 15
"""Where the bar goes to a file, which a week of updates would fill."""


def progress(what: str, total: int | None, unit: str, **options: Any) -> tqdm:
    """A bar that shows only if the work takes a while, and goes when it is done. `options` are tqdm's."""
    interval = 0.2 if sys.stderr.isatty() else SECONDS_BETWEEN_LOG_LINES
    defaults = {"mininterval": interval, "maxinterval": 60, "delay": interval, "leave": False}
    return tqdm(desc=what, total=total, unit=unit, **defaults | options)


def say(text: str) -> None:
    """A line on standard error that leaves any bar whole."""
    tqdm.write(printable(text), file=sys.stderr)


@contextlib.contextmanager
def status(text: str) -> Iterator[None]:
    """Shows `text` on a terminal while the block runs. A log gets nothing, so that an error is its only line."""
    with tqdm(desc=text, bar_format="{desc}", leave=False, disable=not sys.stderr.isatty()):
        yield
