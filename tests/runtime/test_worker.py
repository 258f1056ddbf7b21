import os
import signal
import time

import pytest

from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.pool import run_each
from brdf_jax.runtime.isolation.worker import Limits, OutOfMemory, OutOfTime, Worker, WorkerError


def obey(order):
    if order == "crash":
        os.kill(os.getpid(), signal.SIGSEGV)
    if order == "raise":
        raise KeyError(order)
    if order == "refuse":
        raise BrdfError("refused")
    if order in ("hang", "eat"):
        held = b"x" * (400_000_000 if order == "eat" else 0)
        time.sleep(100 + len(held))
    print("noise that must not reach the pipe")
    return order.upper()


@pytest.mark.parametrize(
    ("order", "limits", "error", "message"),
    [
        ("crash", Limits(), WorkerError, "Segmentation"),
        ("raise", Limits(), WorkerError, "KeyError"),
        ("refuse", Limits(), BrdfError, "^refused$"),
        ("hang", Limits(seconds=0.3), OutOfTime, "0.3 s"),
        ("eat", Limits(gigabytes=0.3), OutOfMemory, "0.3 GB"),
    ],
)
def test_a_worker_names_a_failure_and_works_on(order, limits, error, message):
    with Worker() as worker:
        with pytest.raises(error, match=message):
            worker.call(obey, order, limits=limits)
        assert worker.call(obey, "go") == "GO"


def test_a_pool_keeps_the_order_and_loses_only_the_input_that_failed():
    results = dict(run_each(obey, ["a", "crash", "b", "c"], workers=2))
    assert isinstance(results.pop("crash"), WorkerError)
    assert list(results.items()) == [("a", "A"), ("b", "B"), ("c", "C")]
