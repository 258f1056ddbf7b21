"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys

from tqdm import tqdm

SECONDS_BETWEEN_LOG_LINES = 15


def progress(what: str, total: int, unit: str) -> tqdm:
    interval = 0.2 if sys.stderr.isatty() else SECONDS_BETWEEN_LOG_LINES
    return tqdm(desc=what, total=total, unit=unit, mininterval=interval, maxinterval=60, delay=interval, leave=False)
