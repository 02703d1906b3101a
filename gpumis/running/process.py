"""A run's process: the signals that ask it to stop, and streams that may close in mid-run."""

import errno
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_USUAL = ("SIGINT", "SIGTERM")
# Those of a dropped terminal, of batch systems, and of Ctrl-Break on Windows.
_WARNINGS = ("SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
_GONE = (errno.EPIPE, errno.EIO, errno.EBADF, errno.EINVAL, errno.ECONNRESET)


def stop_signals() -> list[signal.Signals]:
    """Not those that are ignored, as under nohup, nor a warning that the calling program handles itself."""
    numbers = [getattr(signal, name) for name in (*_USUAL, *_WARNINGS) if hasattr(signal, name)]
    return [
        number
        for number in numbers
        if (handler := signal.getsignal(number)) != signal.SIG_IGN
        and (number.name in _USUAL or handler in (signal.SIG_DFL, signal.default_int_handler))
    ]


@contextmanager
def caught_signals() -> Iterator[threading.Event]:
    """Turn them into a flag, so that they cannot cut a write short. If nobody heeds it, stop at the end."""
    stop = threading.Event()
    numbers = stop_signals() if threading.current_thread() is threading.main_thread() else []
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
    if stop.is_set():
        raise KeyboardInterrupt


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
