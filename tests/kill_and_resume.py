"""Finish a store through a series of processes, each killed as it is about to make one of its writes whole.

Usage: kill_and_resume.py ENSEMBLE ENGINE STORE. It prints how many were killed.
"""

import itertools
import os
import signal
import sys
import warnings
from pathlib import Path

from support import small, split_finely

import gpumis


def die_at(write, building):
    writes = itertools.count()

    def watch(event, arguments):
        if event == "os.rename" and building == (".gpumis-" in str(arguments[0])) and next(writes) == write:
            if os.path.isfile(draft := arguments[0]):
                os.truncate(draft, os.path.getsize(draft) // 2)
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


def main(ensemble, engine, store):
    warnings.simplefilter("ignore")
    small(ensemble, engine=engine)  # so that no child has anything left to import
    split_finely(setattr)
    for kills in itertools.count():
        if (child := os.fork()) == 0:
            # Two die while the store is being built. Each of the others gets further than the one before.
            die_at(*((20 * kills, True) if kills < 2 else ((kills - 2) ** 2 // 2, False)))
            gpumis.resume(store, backend="cpu") if Path(store).exists() else small(
                ensemble, engine=engine, out=store
            )
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == 0:
            return kills
        assert status == -signal.SIGKILL


if __name__ == "__main__":
    print(main(*sys.argv[1:]))
