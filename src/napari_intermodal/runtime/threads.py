"""Serial numba kernels, spread over one thread pool.

numba's own ``parallel=True`` aborts the process when its workqueue layer is entered from two threads, which
napari does. So kernels are serial and release the GIL, and the work is cut into chunks that do not depend on
the number of threads. That also keeps every result the same on any machine size.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

from .errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# Nothing calls a kernel from C, and that wrapper takes time to compile.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_CHUNK_WORK = 1 << 17  # pixels a task; fewer spend their time in the pool, and more leave a core idle
_FEW_PIXELS = 12_000  # numpy's calls on fewer are over before another thread has taken the GIL
_this_thread = threading.local()


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function on its first call, and keep it on disk where that is allowed.

    The cache notices changes to the kernel's own file only, so kernels share only what is in `runtime`.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        return numba.njit(**_OPTIONS, **options)(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes no arrays, and so counts no references: it compiles sooner, and runs faster."""
    return kernel(function, _nrt=False)


def subkernel(function: Function) -> Function:
    """A part of a `lean_kernel`, which is compiled into its callers. Python cannot call it."""
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


def thread_count() -> int:
    """The number of threads to use: ``INTERMODAL_THREADS``, or else the cores this process may run on."""
    if asked := os.environ.get("INTERMODAL_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f"INTERMODAL_THREADS is {asked!r}. Set it to a whole number from 1 up.")
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], *, pixels: float = math.inf
) -> list[Result]:
    """Apply `function` to every item, on all threads, and return the results in order.

    A map inside a map runs on the thread it was called from, as does one whose items have so few `pixels`
    that their calls are short. The first error ends the whole map.
    """
    items = list(items)
    threads = min(thread_count(), len(items)) if len(items) > 1 and pixels >= _FEW_PIXELS else 1
    if threads < 2 or getattr(_this_thread, "mapping", False):
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = list(enumerate(items))[::-1]

    def work() -> None:
        _this_thread.mapping = True
        try:
            for index, item in _drain(waiting):
                results[index] = function(item)
        finally:
            waiting.clear()
            _this_thread.mapping = False

    helpers = [_pool(thread_count() - 1, os.getpid()).submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results


def beside(own: Callable[[], Item], *others: Callable[[], Result]) -> tuple[Item, list[Result]]:
    """Do `own` on this thread, and meanwhile the `others` on free ones; return what all give.

    It suits an `own` of many short calls, which no map could spread.
    """
    if thread_count() < 2 or getattr(_this_thread, "mapping", False):
        return own(), [task() for task in others]
    helpers = [_pool(thread_count() - 1, os.getpid()).submit(task) for task in others]
    try:
        found = own()
        left = {
            helper: task()
            for helper, task in zip(helpers[::-1], others[::-1], strict=True)
            if helper.cancel()
        }
    finally:
        wait([helper for helper in helpers if not helper.cancel()])
    return found, [left[helper] if helper in left else helper.result() for helper in helpers]


@contextmanager
def meanwhile(tasks: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Let free threads work ahead during a block. What they have not begun by its end is dropped.

    The tasks only fill caches: whoever needs a result asks for it again, and then meets any error too.
    """
    alone = thread_count() < 2 or getattr(_this_thread, "mapping", False)
    helpers = [] if alone else [_pool(thread_count() - 1, os.getpid()).submit(task) for task in tasks]
    try:
        yield
    finally:
        wait([helper for helper in helpers if not helper.cancel()])


def map_chunks(function: Callable[[int, int], Result], n: int, cost: int = 1) -> list[Result]:
    """Call ``function(start, stop)`` on fixed chunks of ``range(n)``; `cost` is the pixels in one item."""
    size = max(_CHUNK_WORK // max(cost, 1), 1)
    if 0 < n <= size:
        return [function(0, n)]
    count = min(2 * math.ceil(n / (2 * size)), n)  # even, as cores are
    return parallel_map(lambda i: function(i * n // count, (i + 1) * n // count), range(count))


class _SerialBlas:
    """Holds BLAS to one thread while any run is active: its spinning threads starve our own."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._runs:
                self._limit = _blas().limit(limits=1)
                _let_go()
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    self._limit.restore_original_limits()
                    _let_go()


serial_blas = _SerialBlas()


def _let_go() -> None:
    """Since threadpoolctl 3.8, the thread that set a limit alone may change it, until it leaves a context."""
    with _blas().limit(limits=None):
        pass


def _drain(waiting: list[Item]) -> Iterator[Item]:
    while True:
        try:
            yield waiting.pop()
        except IndexError:
            return


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool a process, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="intermodal")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
