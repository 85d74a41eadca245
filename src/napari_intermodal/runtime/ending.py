"""Tidy up when the process is told to end, which by default unwinds no ``finally``."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_chores: list[tuple[int, Callable[[], object]]] = []


@contextmanager
def on_termination(tidy: Callable[[], object]) -> Iterator[None]:
    """Call `tidy` if a SIGTERM or a hang-up comes during the block; the signal then ends the process.

    Only the main thread can listen, and a program's own handlers are left alone.
    """
    listening = threading.current_thread() is threading.main_thread()
    taken = [number for number in _SIGNALS if listening and signal.getsignal(number) is signal.SIG_DFL]
    _chores.append(chore := (os.getpid(), tidy))
    for number in taken:
        signal.signal(number, _end)
    try:
        yield
    finally:
        _chores.remove(chore)
        for number in taken:
            if signal.getsignal(number) is _end:
                signal.signal(number, signal.SIG_DFL)


def _end(number: int, frame: object) -> None:
    """Raising would not do: the compiler's callbacks swallow exceptions."""
    for process, tidy in _chores[::-1]:
        if process == os.getpid():  # a forked child inherits its parent's list
            with suppress(Exception):
                tidy()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process is spared by the default
