"""Several hosts as one job, through `jax.distributed`. JAX is imported late, so that `--help` stays quick."""

import contextlib
import functools
import ipaddress
import pickle
from collections.abc import Callable, Iterator
from typing import TypeVar

from absl import flags

from brdf_jax.runtime import buckets, xla_flags
from brdf_jax.runtime.errors import BrdfError

T = TypeVar("T")
JOIN_SECONDS = 600


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_boolean("distributed", False, "Join the other hosts of a TPU pod or Slurm job.", flag_values=values)
    flags.DEFINE_string("coordinator", None, "HOST:PORT of process 0, to join hosts by hand.", flag_values=values)
    flags.DEFINE_integer("num_processes", None, "With --coordinator: how many there are.", flag_values=values)
    flags.DEFINE_integer("process_id", None, "With --coordinator: which this is, from 0.", flag_values=values)


def join(values: flags.FlagValues) -> None:
    """Call this before JAX first computes. Without the flags it does nothing."""
    address, count, own = by_hand = values.coordinator, values.num_processes, values.process_id
    if by_hand == (None, None, None) and not values.distributed:
        return
    if by_hand != (None, None, None):
        if None in by_hand or not 0 <= own < count:
            raise BrdfError("give --coordinator=HOST:PORT, --num_processes=N and a --process_id from 0 to N-1.")
        if not address.rpartition(":")[2].isdigit() or ":" not in address:
            raise BrdfError(f"--coordinator is {address!r}; it must be HOST:PORT.")
    xla_flags.add(xla_flags.COMPILE_ALONE)
    import jax

    jax.config.update("jax_enable_preemption_service", False)  # The training loop answers SIGTERM itself.
    loopback = address is not None and _is_loopback(address)
    try:
        jax.distributed.initialize(
            address,
            count,
            own,
            cluster_detection_method=None if address is None else "deactivate",
            coordinator_bind_address=address if loopback else None,
            initialization_timeout=JOIN_SECONDS,
        )
    except (ValueError, RuntimeError) as error:
        raise BrdfError(
            f"could not join the other hosts ({error}); outside a TPU pod or a Slurm job, "
            "give --coordinator, --num_processes and --process_id."
        ) from error
    if loopback:
        _keep_collectives_on_loopback()
    gather(0)  # Collectives connect on first use, with little patience: do it while all hosts are here.


def is_first() -> bool:
    import jax

    return jax.process_index() == 0


def gather(value: int) -> list[int]:
    """Each host's `value`, once all hosts have called this."""
    import jax
    import numpy as np
    from jax.experimental import multihost_utils

    if jax.process_count() == 1:
        return [value]
    return multihost_utils.process_allgather(np.int32(value)).tolist()


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Hosts leave the block at once, and a failure on one stops all, where the others would wait for ever."""
    try:
        with buckets.explained():
            yield
    except (BrdfError, OSError):
        gather(1)
        raise
    if any(failed := gather(0)):
        raise BrdfError(f"process {failed.index(1)} has stopped; its own output says why.")


def decided_by_first(decide: Callable[[], T]) -> T:
    """What `decide` returns on the first host, which alone calls it. All hosts must call this, in the same order."""
    import jax
    import numpy as np
    from jax.experimental import multihost_utils

    if jax.process_count() == 1:
        return decide()
    with together():
        message = pickle.dumps(decide()) if is_first() else b""
    size = 1 << max(gather(len(message))[0].bit_length(), 12)  # Each new size compiles a program.
    padded = np.frombuffer(message.ljust(size), np.uint8)
    return pickle.loads(np.asarray(multihost_utils.broadcast_one_to_all(padded), np.uint8).tobytes())


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _keep_collectives_on_loopback() -> None:
    """Gloo listens on whatever the host's name resolves to, and JAX has no public setting for that."""
    from jax._src import distributed, xla_bridge
    from jax._src.lib import _jax
    from jax.extend.backend import register_backend_factory

    client = distributed.global_state.client
    assert client is not None
    collectives = _jax.make_gloo_tcp_collectives(distributed_client=client, hostname="127.0.0.1")
    register_backend_factory("cpu", functools.partial(xla_bridge.make_cpu_client, collectives), fail_quietly=False)
