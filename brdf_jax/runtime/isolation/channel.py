"""Messages through a pipe, each after its length. multiprocessing's `Connection` takes only sockets on Windows."""

import io
import struct

_LENGTH = struct.Struct("<Q")


def send(pipe: io.RawIOBase, message: bytes) -> None:
    for piece in (_LENGTH.pack(len(message)), message):
        left = memoryview(piece)
        while left:
            left = left[pipe.write(left) :]


def receive(pipe: io.RawIOBase) -> bytearray:
    """Raises `EOFError` once the other end has closed."""
    return _read(pipe, *_LENGTH.unpack(_read(pipe, _LENGTH.size)))


def _read(pipe: io.RawIOBase, size: int) -> bytearray:
    data = bytearray(size)
    left = memoryview(data)
    while left:
        if not (count := pipe.readinto(left)):
            raise EOFError
        left = left[count:]
    return data
