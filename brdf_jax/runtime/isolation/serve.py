"""The worker's side: read a call from standard input, answer on standard output, and again."""

import math
import os
import pickle
import signal
import sys
import traceback
from typing import Any

from brdf_jax.runtime.errors import BrdfError

GRACE_SECONDS = 5


def _answer(request: bytes) -> tuple[str, Any]:
    try:
        function, arguments, seconds = pickle.loads(request)
        # The kernel ends an orphan that hangs in C++, where no Python thread could.
        signal.alarm(math.ceil(seconds) + GRACE_SECONDS if seconds else 0)
        return "value", function(*arguments)
    except BrdfError as error:
        return "error", error
    except Exception as error:
        return "fault", (f"{type(error).__name__}: {error}", traceback.format_exc())
    finally:
        signal.alarm(0)


def main() -> None:
    from multiprocessing.connection import Connection

    requests, answers = Connection(os.dup(0), writable=False), Connection(os.dup(1), readable=False)
    # OpenCascade prints to standard output, which must not reach the pipe or the user.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C ends.
    try:
        sys.path[:] = requests.recv()
        while True:
            answers.send(_answer(requests.recv_bytes()))
    except (EOFError, OSError):
        os._exit(0)


if __name__ == "__main__":
    main()
