"""Refuse work that cannot fit, before any of it is allocated."""

from __future__ import annotations

import sys
from contextlib import suppress
from pathlib import Path

import psutil

from .errors import InputError

_SMALL_BYTES = 1 << 26  # not worth asking the system about
_EAGER_BYTES = 1 << 30  # a larger result stays lazy, since often only a part of it is looked at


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
