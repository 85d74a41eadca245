"""The text files in which some electron microscopes state the pixel size of the picture beside them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...runtime.errors import InputError
from ..tables.text import read_text
from .sizes import Claim, claim

_MAX_BYTES = 1 << 16  # they hold a page or two; a larger file of that name is something else


def sidecar_claims(path: Path, width: int) -> Iterator[Claim]:
    """What Hitachi's, JEOL's or Tescan's file says, unless the picture has since been given another width."""
    tescan = f"{path.stem}-{path.suffix[1:].lower()}.hdr"
    for name in (f"{path.stem}.txt", f"{path.stem}.TXT", tescan):
        text, file = "", path.with_name(name)
        with suppress(OSError, InputError):
            text = read_text(file) if file.stat().st_size < _MAX_BYTES else ""
        stated = re.search(r"(?m)^(?:DataSize=|\$CM_FULL_SIZE )(\d+)", text)
        if stated and int(stated[1]) != width:
            continue
        bar = re.search(r"\$\$SM_MICRON_BAR ([1-9]\d*)", text)
        marker = re.search(r"\$\$SM_MICRON_MARKER (\d+\.?\d*) ?(\w+)", text)
        if bar and marker:
            yield claim(name, marker[2], X=(step := float(marker[1]) / int(bar[1])), Y=step)
        elif stated and (size := re.search(r"(?m)^PixelSize=(\S+)", text)):
            yield claim(name, "nm", X=size[1], Y=size[1])
        elif text and name == tescan:
            yield tescan_claim(name, text)


def tescan_claim(source: str, text: str) -> Claim:
    """Tescan writes the same lines beside a picture as inside a TIFF."""
    steps = re.findall(r"PixelSize([XY])=(\d+\.?\d*(?:[eE][+-]?\d+)?)", text)
    return claim(source, "um", **{axis: float(metres) * 1e6 for axis, metres in steps})
