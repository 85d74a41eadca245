"""Refuse work that cannot fit, before any of it is allocated."""

from __future__ import annotations

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from .errors import InputError

_SMALL_BYTES = 1 << 26  # not worth asking the system about
_EAGER_BYTES = 1 << 30  # a larger result stays lazy, since often only a part of it is looked at
_LARGEST_REUSED = 31 << 20  # bytes; from 32 MiB on, glibc draws no lesson from a block


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise `InputError` if `what` needs more memory than is free."""
    if n_bytes > _SMALL_BYTES and n_bytes > (free := available_memory()):
        raise InputError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, "
            f"but only {free / 1e9:,.1f} GB is free. {remedy}"
        )


def fits_at_once(n_bytes: float) -> bool:
    """Whether a result of this size is made in memory. A larger one is computed as it is read."""
    return n_bytes < _SMALL_BYTES or n_bytes <= min(_EAGER_BYTES, available_memory() / 2)


@cache
def reuse_freed_memory() -> None:
    """Spare a run the page faults, up to a fifth of its time, of handing memory back and asking for it again.

    glibc keeps as much free memory as twice the largest block that it has seen freed (see mallopt(3)). This
    block is never touched, so it costs nothing, there or elsewhere.
    """
    np.empty(_LARGEST_REUSED, np.uint8)


def available_memory() -> int:
    """The bytes that this process can still take, under a container's or a shell's cap too."""
    limits = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(cap - used.vms)
        with suppress(OSError, ValueError):  # no control group, or one without a cap
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - used.rss)
    return max(min(limits), 0)
