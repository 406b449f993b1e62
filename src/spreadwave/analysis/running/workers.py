"""Runs batches in this thread, on local threads or processes, or on a Dask cluster."""

import contextlib
import itertools
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from typing import Any, TypeVar

from spreadwave.analysis.running.cluster import accepted, connected, guarded
from spreadwave.analysis.running.progress import progress_bar
from spreadwave.errors import InputError, RunError, import_extra

Result = TypeVar("Result")

# Starting processes takes about a second, so shorter work stays in this one unless workers were asked for.
_SECONDS_WORTH_PROCESSES = 3.0
_SECONDS_A_BATCH = 0.5
_LARGEST_BATCH = 256


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    client: Any = None  # A distributed.Client, or a scheduler's address.
    progress: bool = True

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers is {self.count}. Give 1 or more, or leave it out to use every core.")
        if self.count is not None and self.client is not None:
            raise InputError(
                "Both workers and a cluster were given. Leave out workers: the cluster has its own."
            )
        if self.client is not None:
            import_extra("distributed", "dask", "Running on a cluster")

    def batch_size(self, items: int, seconds_each: float) -> int:
        """Short enough that little is lost in a kill, and that the workers finish together."""
        share = -(-items // (4 * self._local_count()))
        return max(1, min(int(_SECONDS_A_BATCH / max(seconds_each, 1e-6)), share, _LARGEST_BATCH))

    def run(
        self,
        function: Callable[[range], Result],
        batches: list[range],
        keep: Callable[[range, Result], None],
        label: str,
        seconds_each: float,
        frees_gil: bool,
    ) -> None:
        """Hands each batch with its result to `keep`, in the order in which they finish."""
        total = sum(map(len, batches))
        count = min(self._local_count(), len(batches))
        if not frees_gil and self.count is None and total * seconds_each < _SECONDS_WORTH_PROCESSES:
            count = 1
        with contextlib.ExitStack() as stack:
            advance = stack.enter_context(progress_bar(label, total, self.progress))
            if self.client is not None:
                cluster = stack.enter_context(connected(self.client))
                answers = _bounded(cluster, cluster.threads, guarded(function), batches)
                stack.callback(answers.close)
                results = ((batch, accepted(answer)) for batch, answer in answers)
            elif count > 1:
                pool = stack.enter_context(_threads(count) if frees_gil else _processes(count))
                results = _bounded(pool, lambda: count, function, batches)
            else:
                results = ((batch, function(batch)) for batch in batches)
            for batch, result in stack.enter_context(contextlib.closing(results)):
                keep(batch, result)
                advance(len(batch))

    def _local_count(self) -> int:
        from loky import cpu_count  # Respects affinity and container limits.

        return self.count or int(cpu_count())


def _bounded(
    executor: Any, width: Callable[[], int], function: Callable[[range], Result], batches: Iterable[range]
) -> Any:
    """Few batches are in flight at once, so memory stays flat."""
    waiting, running = iter(batches), dict[Any, range]()
    try:
        while True:
            for batch in itertools.islice(waiting, max(0, 2 * width() - len(running))):
                running[executor.submit(function, batch)] = batch
            if not running:
                return
            done = futures.wait(running, timeout=5, return_when=futures.FIRST_COMPLETED).done
            for future in sorted(done, key=lambda future: running[future].start):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


@contextlib.contextmanager
def _threads(count: int) -> Iterator[futures.Executor]:
    with futures.ThreadPoolExecutor(count) as pool:
        yield pool


@contextlib.contextmanager
def _processes(count: int) -> Iterator[futures.Executor]:
    """loky starts fresh interpreters and sends functions by value, so scripts and notebooks need no guard."""
    from loky import BrokenProcessPool, get_reusable_executor

    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = get_reusable_executor(
        count, timeout=30, initializer=_follow_parent, initargs=(os.getpid(),), env=single
    )
    try:
        yield pool
    except BrokenProcessPool:
        raise RunError(
            "A worker died, perhaps for lack of memory. Try fewer --workers, with --resume."
        ) from None
    except BaseException:
        pool.shutdown(wait=False, kill_workers=True)
        raise


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    """Not by os.getppid: on Windows it keeps a dead parent's id."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
