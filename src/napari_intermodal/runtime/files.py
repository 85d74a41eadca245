"""Outputs that appear whole or not at all, and the versioned archive that transforms and models share."""

from __future__ import annotations

import errno
import json
import os
import shutil
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .ending import on_termination
from .errors import InputError
from .memory import require_memory

PathLike = str | os.PathLike[str]

_STRAGGLING = 0.2  # seconds; other threads may still be storing tiles, and make their folders anew
_REMOVALS = 10  # attempts, after which the process ends all the same
# An entry that claims more than it holds ends in a MemoryError, and a header nested too deeply recurses.
_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    MemoryError,
    RecursionError,
    zipfile.BadZipFile,
    zlib.error,
)


def as_path(path: Any) -> Path:
    """A user's file name, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"The path is of type {type(path).__name__}. Give one file's name as the first argument."
        )
    return Path(path).expanduser()


@contextmanager
def staged(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Give a place to write a file or folder, which moves to `path` once the block ends without error."""
    path = as_path(path)
    _refuse_existing(path, overwrite)
    try:
        with hidden_folder(path.parent) as folder:
            draft = folder / path.name
            yield draft
            _refuse_existing(path, overwrite)
            if draft.is_dir() and path.exists():  # a folder cannot replace anything in one step
                path.rename(folder / f"{path.name}.old")
            draft.replace(path)
    except OSError as error:
        raise unwritable(path, error, "Choose another folder.") from error


@contextmanager
def hidden_folder(parent: Path, label: str = "") -> Iterator[Path]:
    """A new folder for drafts, which is removed however the block ends, and on a SIGTERM."""
    folder = parent.absolute() / f".partial-{label}{uuid.uuid4().hex[:8]}"

    def remove_for_good() -> None:
        for _ in range(_REMOVALS):
            shutil.rmtree(folder, ignore_errors=True)
            time.sleep(_STRAGGLING)
            if not folder.exists():
                return

    with on_termination(remove_for_good):
        try:
            folder.mkdir(parents=True)
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def unwritable(path: Path, error: OSError, remedy: str) -> InputError:
    """The error for a failed write. Another folder is no `remedy` for a full disk."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Make room, or write to another disk."
    return InputError(f"{path} cannot be written ({error.strerror or error}). {remedy}")


def write_archive(
    path: PathLike, kind: str, version: int, contents: Mapping[str, Any], *, overwrite: bool = False
) -> None:
    """Write an ``.npz``: each array as itself, and all other values in a JSON header."""
    arrays: dict[str, Any] = {key: value for key, value in contents.items() if isinstance(value, np.ndarray)}
    header = {key: value for key, value in contents.items() if key not in arrays}
    header |= {"format": f"napari-intermodal {kind}", "version": version}
    with staged(path, overwrite=overwrite) as draft, draft.open("wb") as file:
        np.savez_compressed(file, header=np.array(json.dumps(header)), **arrays)


@contextmanager
def read_archive(path: PathLike, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Give the contents of an archive of at most this `version`, read without pickle.

    An entry that is missing or unusable inside the block is reported as damage to the file.
    """
    path = as_path(path)
    file: Any  # numpy 2.0's stubs take an archive for text
    archive: Any
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            n_bytes = sum(entry.file_size for entry in archive.zip.infolist())
            require_memory(n_bytes, f"Reading {path}", "Close other programs, or use a larger machine.")
            contents = dict(archive)
        contents |= json.loads(str(contents.pop("header")))
        if contents["format"] != f"napari-intermodal {kind}":
            raise InputError(f"{path} holds a {contents['format']}, not a {kind}. Choose a saved {kind}.")
        if contents["version"] > version:
            raise InputError(f"{path} comes from a newer napari-intermodal. Update the plugin to open it.")
        yield contents
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}). Check the path.") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is cut off, or is not a {kind} saved by napari-intermodal. Save it again."
        ) from error


def _refuse_existing(path: Path, overwrite: bool) -> None:
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path} already exists. Choose another name, or ask to overwrite it.")
