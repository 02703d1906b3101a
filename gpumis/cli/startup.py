"""Settings that suit only a process that is ours alone: its streams, signals and heap, and a quick start."""

import ctypes
import gc
import io
import os
import platform
import signal
import sys

from gpumis.running import terminal
from gpumis.running.signals import stop_signals

_M_ARENA_MAX = -8  # from glibc's malloc.h


def claim_process() -> None:
    # glibc would keep a heap for each thread, and each would hold on to its freed chunks.
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    # Imports make many objects and little garbage, which the collector would scan again and again.
    gc.set_threshold(200_000)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is None:  # closed before we began
            terminal.silence(descriptor)
            stream = os.fdopen(descriptor, "w")
        if isinstance(stream, io.TextIOWrapper):  # a path may have letters that its encoding lacks
            stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, terminal.Forgiving(stream))
    for number in stop_signals():
        signal.signal(number, signal.default_int_handler)
