"""Keeps freed memory for the next step, where the CPU is the only device.

XLA allocates a step's workspace anew each time, and glibc hands large blocks straight back to the kernel.
Faulting them in again takes a third of a small model's step.
"""

import ctypes
import importlib.util
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_GIGABYTE = 1 << 30


def reuse_memory() -> None:
    """Call this before any thread starts: only glibc's first arena can hold a large block."""
    has_accelerator_plugin = any(importlib.util.find_spec(name) for name in ("libtpu", "jax_plugins"))
    if platform.libc_ver()[0] == "glibc" and not has_accelerator_plugin:
        for option, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, _GIGABYTE), (_TRIM_THRESHOLD, 2 * _GIGABYTE - 1)):
            ctypes.CDLL(None).mallopt(option, value)
