"""Libraries that only some files need."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..runtime.errors import InputError


@contextmanager
def from_extra(extra: str, path: Path) -> Iterator[None]:
    """Report a failed import inside the block by the extra that brings the library."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f'{path} needs a library that is not installed. Run: pip install "napari-intermodal[{extra}]"'
        ) from error
