"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import contextlib
import sys
from collections.abc import Iterator

from tqdm import tqdm

SECONDS_BETWEEN_LOG_LINES = 15


def progress(what: str, total: int | None, unit: str) -> tqdm:
    interval = 0.2 if sys.stderr.isatty() else SECONDS_BETWEEN_LOG_LINES
    return tqdm(desc=what, total=total, unit=unit, mininterval=interval, maxinterval=60, delay=interval, leave=False)


def say(text: str) -> None:
    """A line on standard error that leaves any bar whole."""
    tqdm.write(text, file=sys.stderr)


@contextlib.contextmanager
def status(text: str) -> Iterator[None]:
    """Shows `text` on a terminal while the block runs. A log gets nothing, so that an error is its only line."""
    with tqdm(desc=text, bar_format="{desc}", leave=False, disable=not sys.stderr.isatty()):
        yield
