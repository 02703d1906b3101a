"""Streams that may close in mid-run: a pipe into `head`, or a terminal that has dropped."""

import errno
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_GONE = (errno.EPIPE, errno.EIO, errno.EBADF, errno.EINVAL, errno.ECONNRESET)


def silence(descriptor: int) -> None:
    """Point it at the null device, so that no file of a store can be given its number."""
    if (null := os.open(os.devnull, os.O_RDWR)) != descriptor:
        os.dup2(null, descriptor)
        os.close(null)


class Forgiving:
    """A text stream whose reader may go away. What it would have read is dropped."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[], object]) -> None:
        if self._stream is None or self._stream.closed:
            return
        try:
            action()
        except OSError as error:
            if error.errno not in _GONE:
                raise
            with suppress(OSError):
                silence(self._stream.fileno())

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(lambda: self._stream.flush())
