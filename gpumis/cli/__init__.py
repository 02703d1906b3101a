"""The command line. Nothing heavy is imported until a command runs, so that --help is instant."""

import ctypes
import gc
import io
import logging
import os
import platform
import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

from gpumis.cli import ensemble, tools, values
from gpumis.cli.command import INTERRUPTED, Group, epilog
from gpumis.common.errors import InputError, RunError, for_command_line
from gpumis.running.process import Forgiving, silence, stop_signals
from gpumis.version import __version__

_M_ARENA_MAX = -8  # from glibc's malloc.h
app = typer.Typer(
    cls=Group,
    help="Exact ensembles of lattice gases on a line, on CPUs and CUDA GPUs.",
    epilog=epilog(
        "ensemble fpt --rho0 1.6",
        "ensemble msd --rho0 1.3 --plot msd.png",
        "theory --rho0 1.4 --rhoL 0.2",
        "reproduce --scale quick --out figures",
    ),
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode="rich",
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(ensemble.app, name="ensemble")
app.add_typer(tools.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpumis {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", metavar="", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Only here to carry --version."""


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up now, since a live progress bar replaces it.
        print(record.getMessage() if record.args else for_command_line(record.msg), file=sys.stderr)


def run(arguments: list[str]) -> int:
    """Run a command, and return its exit status."""
    log = logging.getLogger("gpumis")
    notes = _Notes()
    log.addHandler(notes)
    try:
        app(values.with_flags_repeated(arguments), prog_name="gpumis")
    except SystemExit as ending:
        return int(ending.code or 0)
    except InputError as error:
        print(f"Error: {error.for_command_line()}", file=sys.stderr)
        return 2
    except (RunError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'out of memory.'}", file=sys.stderr)
        return 1
    finally:
        log.removeHandler(notes)
    return 0


def _claim_process() -> None:
    """Settings that suit only a process that is ours alone."""
    # glibc would keep a heap for each thread, and each would hold on to its freed chunks.
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    # Imports make many objects and little garbage, which the collector would scan again and again.
    gc.set_threshold(200_000)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if (stream := getattr(sys, name)) is None:  # closed before we began
            silence(descriptor)
            stream = os.fdopen(descriptor, "w")
        if isinstance(stream, io.TextIOWrapper):  # a path may have letters that its encoding lacks
            stream.reconfigure(errors="backslashreplace")
        setattr(sys, name, Forgiving(stream))
    for number in stop_signals():
        signal.signal(number, signal.default_int_handler)


def main() -> None:
    _claim_process()
    status = run(sys.argv[1:])
    if status == INTERRUPTED:
        # All is saved, and a normal exit would wait for the workers to end their slices.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # spares the exit a last scan of every object
    sys.exit(status)
