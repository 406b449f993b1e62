"""Progress: a bar in a terminal, a counter in a notebook, and nothing in a log."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

Advance = Callable[[int], None]


@contextlib.contextmanager
def summaries_on_stderr() -> Iterator[None]:
    """For the command. In Python, the summary before work on the plane is only logged."""
    logger, handler = logging.getLogger("spreadwave"), logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def progress_bar(label: str, total: int, wanted: bool) -> contextlib.AbstractContextManager[Advance]:
    if wanted and "ipykernel" in type(sys.stdout).__module__:
        return _counter(label, total)
    if wanted and sys.stderr and sys.stderr.isatty():
        return _bar(label, total)
    return contextlib.nullcontext(lambda count: None)


@contextlib.contextmanager
def _bar(label: str, total: int) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count: bar.advance(task, count)


@contextlib.contextmanager
def _counter(label: str, total: int) -> Iterator[Advance]:
    """A notebook cannot move its cursor, but it can overwrite a line."""
    done, line, due = 0, "", time.monotonic() + 2

    def advance(count: int) -> None:
        nonlocal done, line, due
        done += count
        if time.monotonic() > due and done < total:
            line, due = f"{label} {done}/{total}", time.monotonic() + 1
            print(line, end="\r", flush=True)

    try:
        yield advance
    finally:
        if line:
            print(" " * len(line), end="\r", flush=True)
