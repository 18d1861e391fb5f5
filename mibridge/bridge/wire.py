"""Messages between a worker and its parent, over a private socket pair. Arrays are not copied."""

from __future__ import annotations

import pickle
import socket
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

_LENGTH = struct.Struct("<Q")


class Wire:
    """``while_waiting`` is called between steps, and stops a transfer by raising."""

    def __init__(self, channel: socket.socket, while_waiting: Callable[[], None]) -> None:
        self._channel = channel
        self._while_waiting = while_waiting

    def send(self, message: Any) -> None:
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(message, protocol=5, buffer_callback=buffers.append)
        parts = [memoryview(outline), *(buffer.raw() for buffer in buffers)]
        lengths = [len(parts), *(part.nbytes for part in parts)]
        for part in (memoryview(b"".join(map(_LENGTH.pack, lengths))), *parts):
            self._move(self._channel.send, part)

    def receive(self) -> Any:
        (count,) = _LENGTH.unpack(self._read(_LENGTH.size))
        lengths = _LENGTH.iter_unpack(self._read(count * _LENGTH.size))
        outline, *buffers = [self._read(length) for (length,) in lengths]
        return pickle.loads(outline, buffers=buffers)

    def _read(self, size: int) -> memoryview:
        buffer = np.empty(size, np.uint8).data
        self._move(self._channel.recv_into, buffer)
        return buffer

    def _move(self, step: Callable[[memoryview], int], rest: memoryview) -> None:
        while rest.nbytes:
            self._while_waiting()
            try:
                moved = step(rest)
            except TimeoutError:
                continue
            if moved == 0:
                raise ConnectionError("the other end has closed")
            rest = rest[moved:]
