"""The progress bar, on stderr."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Report = Callable[[float, int], None]  # the fraction of the work done, and the replicas finished
_LOG_SECONDS = 60


@contextmanager
def progress_bar(shown: bool, label: str, replicas: int) -> Iterator[Report]:
    if not shown:
        yield lambda fraction, finished: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    counter = TextColumn(f"{{task.fields[finished]}}/{replicas} replicas")
    columns = (
        TextColumn(label),
        BarColumn(),
        TaskProgressColumn(),
        counter,
        TimeRemainingColumn(),
        "remaining",
    )
    with Progress(*columns, console=console, refresh_per_second=4, speed_estimate_period=300) as bar:
        task, logged = bar.add_task(label, total=1, finished=0), time.monotonic()

        def report(fraction: float, finished: int) -> None:
            nonlocal logged
            bar.update(task, completed=1 if finished == replicas else min(fraction, 0.999), finished=finished)
            # A batch job's log shows no live bar.
            if not (console.is_terminal or console.is_jupyter) and time.monotonic() > logged + _LOG_SECONDS:
                logged, left = time.monotonic(), bar.tasks[0].time_remaining
                remaining = f", about {timedelta(seconds=min(int(left), 10**10))} remaining" if left else ""
                console.print(
                    f"{label} {fraction:.0%}, {finished}/{replicas} replicas{remaining}", highlight=False
                )

        yield report
