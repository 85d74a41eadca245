"""One sentence for a file that is missing, cut off or foreign, whichever library stumbles over it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..runtime.errors import InputError


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report any failure inside the block as a fault of the file, which should be `kind` ("a TIFF file")."""
    try:
        path.stat()
        yield
    except (InputError, UserWarning):  # a doubt, where warnings are errors
        raise
    except MemoryError as error:
        raise InputError(
            f"{path} does not fit in the free memory. Close other programs, or export a part of it."
        ) from error
    except OverflowError as error:
        raise InputError(f"{path} claims more than can be read ({error}). Export a part of it.") from error
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        cause = error.strerror or "a part of it is missing"
        if error.filename and Path(error.filename).name != path.name:  # the pixels beside a header, say
            cause += f": {Path(error.filename).name}"
        raise InputError(f"{path} cannot be opened ({cause}). Check the path.") from error
    except Exception as error:  # decoders raise every kind of error on bytes that they do not expect
        raise InputError(f"{path} is cut off, damaged or not {kind}. Copy or export it again.") from error
