"""Running tasks on local cores, or on any executor."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import contextmanager, suppress
from typing import TypeVar

from hclimits._utils.errors import EngineError, InputError
from hclimits._utils.options import whole

Task = TypeVar("Task")
Result = TypeVar("Result")

_NO_WORKERS = (
    "The Dask scheduler has no workers, so the work is waiting. Start some with "
    "`dask worker ADDRESS --nthreads 1`, or stop with Ctrl-C."
)
_SECONDS_BETWEEN_LOOKS = 5
_SECONDS_FOR_FEEDER = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Otherwise glibc gives the memory of NumPy's temporary arrays back, and asks for it again.
_KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(2**25)}
_LARGE_BLOCK = 2**24


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    workers: int | None,
    executor: Executor | None,
) -> Generator[tuple[Task, Result], None, None]:
    """Each task with its result, as they finish. Close the generator to stop the rest."""
    if executor is not None and workers is not None:
        raise InputError("Give workers (--workers) or an executor (--scheduler), not both.")
    tasks = list(tasks)
    if executor is not None:
        with _watch_cluster(executor):
            yield from _gather_results(executor, work, tasks, cancel=True)
        return
    from loky import cpu_count

    wanted = cpu_count() if workers is None else whole(workers, "The number of workers", 1, 1024)
    if min(wanted, len(tasks)) <= 1:
        # Freeing one large block does for this process what _KEEP_MEMORY does for a worker.
        bytes(_LARGE_BLOCK)
        yield from ((task, work(task)) for task in tasks)
    else:
        with _local_pool(min(wanted, len(tasks))) as pool:
            yield from _gather_results(pool, work, tasks, cancel=False)


def _gather_results(
    executor: Executor, work: Callable[[Task], Result], tasks: list[Task], cancel: bool
) -> Iterator[tuple[Task, Result]]:
    pending = {executor.submit(work, task): task for task in tasks}
    try:
        for future in as_completed(list(pending)):
            yield pending.pop(future), future.result()
    except CancelledError as error:
        raise EngineError(
            "The executor cancelled the work, perhaps because its cluster was shut down or "
            "restarted. Run again; a study resumes where it stopped."
        ) from error
    except Exception as error:
        # Dask is optional, so its exception is known by name.
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
            raise
        raise EngineError(
            "A worker process died, perhaps for lack of memory. Run again with fewer workers "
            "(--workers); a study resumes where it stopped."
        ) from error
    finally:
        for future in pending if cancel else ():
            future.cancel()


@contextmanager
def _watch_cluster(executor: Executor) -> Iterator[None]:
    """Say when a Dask cluster has no workers. It may yet get some, so the work waits."""
    client, over = getattr(executor, "_client", None), threading.Event()

    def watch(threads_by_worker: Callable[[], object]) -> None:
        had_workers = True
        with suppress(Exception):  # a lost scheduler is reported by the tasks themselves
            while not over.is_set():
                has_workers = bool(threads_by_worker())
                if had_workers and not has_workers:
                    print(_NO_WORKERS, file=sys.stderr, flush=True)
                had_workers = has_workers
                over.wait(_SECONDS_BETWEEN_LOOKS)

    if client is not None and hasattr(client, "nthreads"):
        threading.Thread(target=watch, args=[client.nthreads], daemon=True).start()
    try:
        yield
    finally:
        over.set()


@contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    # Unlike the standard pool, loky's needs no main guard in the user's script, and can be killed.
    from loky import ProcessPoolExecutor

    earlier_threads = set(threading.enumerate())
    pool = ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD | _KEEP_MEMORY
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
        # loky does not wait for the thread that frees its last semaphores. If Python exits
        # halfway through, it warns of a leak. A full pipe can hold that thread for good.
        for thread in set(threading.enumerate()) - earlier_threads:
            if thread.name == "QueueFeederThread":
                thread.join(_SECONDS_FOR_FEEDER)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is the package's `cluster` extra. Install it with "
            "`python -m pip install distributed`."
        ) from error
    try:
        client = Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
