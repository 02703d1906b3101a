"""Settings that suit only a process that is ours alone: its streams, its signals, and a quick start."""

import gc
import io
import os
import signal
import sys

from gpumis.running import terminal
from gpumis.running.signals import stop_signals


def claim_process() -> None:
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
