"""The signals that ask a run to save its work and stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_USUAL = ("SIGINT", "SIGTERM")
# Those of a dropped terminal, of batch systems, and of Ctrl-Break on Windows.
_WARNINGS = ("SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")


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
