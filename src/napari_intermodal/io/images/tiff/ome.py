"""OME-XML: where it is kept, which files hold an image's planes, and what it says of them."""

from __future__ import annotations

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ....runtime.errors import InputError
from ...layout import in_seconds
from ..sizes import Claim, claim
from ..stored import Stored

COMPANIONS = (".ome", ".ome.xml")
"""The endings of a file that holds a set's metadata alone."""

_MAX_PLANES = 1 << 24  # tifffile lists every plane that the XML announces, before it looks for any


def open_tiff(path: Path) -> tifffile.TiffFile:
    """A TIFF with the metadata of its whole set; for a companion file, the set's first TIFF."""
    if path.name.lower().endswith(COMPANIONS):
        xml = _xml_in(path)
        names = [name for image in images_in(xml) for name in files_of(image)]
        present = next((name for name in names if (path.parent / name).is_file()), None)
        if present is None:
            raise lacking(path, names)
        return tifffile.TiffFile(path.parent / present, omexml=xml)
    file = tifffile.TiffFile(path)
    try:
        xml = file.ome_metadata or ""
        link = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
        if link is None or file.is_mmstack:  # which has an index of its own
            images_in(xml)
            return file
    except BaseException:
        file.close()
        raise
    file.close()
    if not (master := path.parent / link.attrib["MetadataFile"]).is_file():
        raise lacking(path, [master.name])
    if not master.name.lower().endswith(COMPANIONS):
        images_in(str(tifffile.tiffcomment(master)))
        return tifffile.TiffFile(master)
    images_in(xml := _xml_in(master))
    return tifffile.TiffFile(path, omexml=xml)


def images_in(xml: str | None) -> list[Element]:
    """The images whose pixels are in TIFF files. XML that cannot be parsed has none, as for tifffile."""
    try:
        images = ElementTree.fromstring(xml or "").findall("{*}Image")
    except ElementTree.ParseError:
        return []
    for pixels in (each for image in images for each in image.findall("{*}Pixels")):
        counts = [int(data.get("PlaneCount", 0)) for data in pixels.findall("{*}TiffData")]
        if max(math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT"), sum(counts)) > _MAX_PLANES:
            raise OverflowError(f"over {_MAX_PLANES:,} planes")
    return [image for image in images if image.find("{*}Pixels/{*}TiffData") is not None]


def files_of(image: Element) -> dict[str, str | None]:
    """The name and the UUID of each file that holds planes of an image."""
    links = image.findall("{*}Pixels/{*}TiffData/{*}UUID[@FileName]")
    return {link.attrib["FileName"]: link.text for link in links}


def lacking(path: Path, names: list[str]) -> InputError:
    """The error for a set of files that is not whole."""
    if not names:
        return InputError(f"{path} names no TIFF file that holds its pixels. Choose the image's own file.")
    listed = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
    return InputError(
        f"{path} belongs to a set of files that lacks {listed}. Put all in one folder, under their own names."
    )


def describe(stored: Stored, image: Element) -> Claim:
    """Note an image's channel names and frame interval, and give its pixel size."""
    pixels = image.findall("{*}Pixels")[0]
    stored.names = [channel.get("Name") or channel.get("Fluor") for channel in pixels.findall("{*}Channel")]
    stored.note = image.findtext("{*}Description")
    stored.frame_interval = in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    if stored.frame_interval is None:  # Bio-Formats often gives only each plane's own time
        planes = reversed(pixels.findall("{*}Plane[@DeltaT]"))
        times = {
            int(x.get("TheT", 0)): in_seconds(x.get("DeltaT"), x.get("DeltaTUnit", "s")) or 0 for x in planes
        }
        steps = [times[t + 1] - times[t] for t in times if t + 1 in times]
        stored.frame_interval = in_seconds(np.median(steps), "s") if steps else None
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"}
    return claim("its OME-XML", units, **{axis: pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"})


def _xml_in(path: Path) -> str:
    # Written anew, since tifffile takes only text that ends with the closing tag.
    return ElementTree.tostring(ElementTree.parse(path).getroot(), "unicode")
