"""The progress bar, on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from typing import Any, cast

from gpumis.running.process import Forgiving

Report = Callable[[float, int], None]  # the fraction of the work done, and the replicas finished
_LOG_SECONDS = 60


def _notebook_output(bar: Any) -> Any:
    from IPython.display import display

    return display(bar.make_tasks_table(bar.tasks), display_id=True)


@contextmanager
def progress_bar(shown: bool, label: str, replicas: int, stays: bool = True) -> Iterator[Report]:
    if not shown:
        yield lambda fraction, finished: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(file=cast(Any, Forgiving(sys.stderr)))
    counter = TextColumn(f"{{task.fields[finished]}}/{replicas} replicas")
    columns = (label, BarColumn(), TaskProgressColumn(), counter, TimeRemainingColumn(), "remaining")
    bar = Progress(
        *columns, console=console, refresh_per_second=4, speed_estimate_period=300, transient=not stays
    )
    # rich's own live display needs ipywidgets in a notebook.
    with bar if not console.is_jupyter and (stays or console.is_terminal) else nullcontext():
        task = bar.add_task(label, total=1, finished=0)
        logged = time.monotonic()
        cell = _notebook_output(bar) if console.is_jupyter and stays else None

        def report(fraction: float, finished: int) -> None:
            nonlocal logged
            bar.update(task, completed=1 if finished == replicas else min(fraction, 0.999), finished=finished)
            if cell is not None:
                if finished == replicas or time.monotonic() > logged + 0.25:
                    logged = time.monotonic()
                    cell.update(bar.make_tasks_table(bar.tasks))
            # A batch job's log shows no live bar.
            elif not console.is_terminal and time.monotonic() > logged + _LOG_SECONDS:
                logged = time.monotonic()
                left = bar.tasks[0].time_remaining
                remaining = f", about {timedelta(seconds=min(int(left), 10**10))} remaining" if left else ""
                console.print(
                    f"{label} {fraction:.0%}, {finished}/{replicas} replicas{remaining}", highlight=False
                )

        yield report
