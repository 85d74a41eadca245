"""Call tasks in other processes. Each comes back with its result, or with why its process gave none."""

from __future__ import annotations

import multiprocessing
import operator
import os
import signal
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, TypeVar

from ...runtime.ending import on_termination
from ...runtime.errors import InputError
from ...runtime.memory import available_memory
from ...runtime.threads import thread_count
from ..terminal import sentence, warn

Task = TypeVar("Task", bound=Callable[[], Any])

_BYTES_A_JOB = 2e9  # about the peak of a large pair within the default pixel budget
_DIED = (
    "Its process died, most likely for lack of memory. Run fewer jobs at a time, or give each more memory."
)


def on_cores(tasks: Sequence[Task], workers: int | None) -> Generator[tuple[Task, Any], None, None]:
    """Share the cores among processes. One that dies takes only its own task along, unlike in a pool."""
    n = min(workers or max(min(thread_count(), int(available_memory() / _BYTES_A_JOB)), 1), len(tasks))
    waiting = list(reversed(tasks))
    busy: dict[Any, tuple[_Worker, Task]] = {}
    idle: list[_Worker] = []

    def stop_all() -> None:
        for worker in (*idle, *(worker for worker, _ in busy.values())):
            worker.stop()

    with on_termination(stop_all), ExitStack() as at_the_end:
        at_the_end.callback(stop_all)
        while waiting or busy:
            while waiting and len(busy) < n:
                worker = idle.pop() if idle else _Worker(max(thread_count() // n, 1))
                busy[worker.pipe] = worker, waiting.pop()
                with suppress(OSError):  # it has died, which reading will show
                    worker.pipe.send(busy[worker.pipe][1])
            worker, task = busy.pop(wait(list(busy))[0])
            try:
                result = worker.pipe.recv()
                idle.append(worker)
            except (EOFError, OSError):
                result = _DIED
                worker.stop()
            yield task, result


def on_cluster(tasks: Sequence[Task], scheduler: str) -> Generator[tuple[Task, Any], None, None]:
    """Hand the tasks to a Dask scheduler, which gives those of a lost worker to another."""
    with _connected(scheduler) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            warn("The cluster has no workers yet. The jobs wait for them.")
        futures = {client.submit(operator.call, task, pure=False): task for task in tasks}
        for future in as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = _DIED
            except (CancelledError, OSError):
                result = "The scheduler was lost. Run the batch again to resume."
            except Exception as error:
                result = f"A worker could not start it ({sentence(error)}). Install the same versions on all."
            yield futures[future], result
            future.release()  # or the loss of its worker would have it run again


class _Worker:
    def __init__(self, threads: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, threads), daemon=True)
        self._process.start()
        theirs.close()

    def stop(self) -> None:
        self._process.terminate()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Any, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the batch stops its workers itself
    os.environ["INTERMODAL_THREADS"] = str(threads)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(pipe.recv()())


def _connected(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A cluster needs Dask\'s distributed: pip install "napari-intermodal[cluster]"'
        ) from error
    is_file = scheduler.endswith(".json")
    if is_file and not Path(scheduler).is_file():
        raise InputError(f"The scheduler file {scheduler} does not exist. Start the scheduler first.")
    try:
        return Client(**{"scheduler_file" if is_file else "address": scheduler}, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one, and give its address as tcp://HOST:PORT."
        ) from error
