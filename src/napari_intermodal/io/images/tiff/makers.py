"""The pixel sizes and channel names that programs and instruments keep in a TIFF's tags."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from ...layout import in_seconds
from ..sidecars import tescan_claim
from ..sizes import Claim, claim
from ..stored import Stored

MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0, 5: 1e-3}
"""The length of each value of the tag ResolutionUnit."""

_PRINT_PITCH = 0.04  # mm; from 635 dots an inch down, a resolution describes a screen or paper
_ZEISS_WIDTH = 1024  # SmartSEM's exact size is that of a scan of so many pixels
_ANOTHER_MAKERS = (
    LookupError,
    AttributeError,
    TypeError,
    ValueError,
    ArithmeticError,
    ElementTree.ParseError,
)


def maker_claims(stored: Stored, file: Any, series: Any) -> Iterator[Claim]:
    """Ask each maker's reader, which notes names and times in `stored`, and fails on another maker's file."""
    for read in _READERS:
        with suppress(*_ANOTHER_MAKERS):
            if found := read(stored, file, series):
                yield found


def resolution_claim(page: Any) -> Claim:
    """The plain tags, if they can be a microscope's."""
    unit = MILLIMETRES.get(page.resolutionunit, 0)
    x, y = (unit * step * 1e3 if unit * step < _PRINT_PITCH else 0 for step in _pitch(page))
    return claim("its resolution tags", "um", X=x, Y=x and y)


def imagej_claim(stored: Stored, file: Any, page: Any) -> Claim:
    """ImageJ's calibration: the resolution tags, in a unit that the description names."""
    imagej, (x, y) = file.imagej_metadata, _pitch(page)
    if page.resolutionunit == 3 and imagej.get("unit") == "um":  # as Micro-Manager writes, and ImageJ reads
        x, y = x * 1e4, y * 1e4
    elif page.resolutionunit != 1 and "unit" not in imagej:
        x = y = 0
    units = {axis: imagej.get(f"{axis.lower()}unit", imagej.get("unit")) for axis in "ZYX"}
    stored.names = _imagej_names(imagej)
    stored.frame_interval = in_seconds(imagej.get("finterval"), imagej.get("tunit", "s"))
    return claim("ImageJ's calibration", units, X=x, Y=y, Z=imagej.get("spacing"))


def _pitch(page: Any) -> list[float]:
    return [1 / dots if dots > 0 else 0 for dots in page.resolution]


def _imagej_names(imagej: dict[str, Any]) -> list[str]:
    """ImageJ labels planes; the labels name channels if they repeat in every slice and frame."""
    labels, n = imagej.get("Labels"), imagej.get("channels", 1)
    repeats = n > 1 and isinstance(labels, list) and labels == labels[:n] * (len(labels) // n)
    return [label.partition("\n")[0] for label in (labels or [])[:n]] if repeats else []


def _text(file: Any, *codes: int) -> str:
    """The first page's tags of these numbers, as text."""
    values = (file.pages.first.tags.valueof(code, "") for code in codes)
    return "".join(value.decode("latin-1") if isinstance(value, bytes) else str(value) for value in values)


def _found(pattern: str, text: str) -> Any:
    return re.findall(pattern, text, re.DOTALL)[0]


# Light microscopes


def _micro_manager(stored: Stored, file: Any, series: Any) -> Claim | None:
    if not file.is_micromanager:
        return None
    summary = (file.micromanager_metadata or {}).get("Summary", {})
    plane = file.pages.first.tags.valueof(51123, {})
    stored.names = summary.get("ChNames") or [plane.get("Channel")]
    stored.frame_interval = in_seconds(summary.get("Interval_ms"), "ms") or stored.frame_interval
    size = plane.get("PixelSizeUm") or summary.get("PixelSize_um")
    return claim("Micro-Manager's metadata", "um", X=size, Y=size, Z=summary.get("z-step_um"))


def _lsm(stored: Stored, file: Any, series: Any) -> Claim:
    about = file.lsm_metadata
    stored.names = (about.get("ChannelColors") or {}).get("ColorNames", ())
    stored.frame_interval = in_seconds(about.get("TimeIntervall"), "s")
    return claim("Zeiss's tag", "um", **{axis: about[f"VoxelSize{axis}"] * 1e6 for axis in "ZYX"})


def _metaseries(stored: Stored, file: Any, series: Any) -> Claim:
    plane = file.metaseries_metadata["PlaneInfo"]
    stored.names = [plane.get("_IllumSetting_")]
    axes = "XY" if plane["spatial-calibration-state"] else ""
    steps = {axis: plane[f"spatial-calibration-{axis.lower()}"] for axis in axes}
    return claim("MetaMorph's description", plane["spatial-calibration-units"], **steps)


def _stk(stored: Stored, file: Any, series: Any) -> Claim:
    about = file.stk_metadata
    steps = {"X": about["XCalibration"], "Y": about["YCalibration"], "Z": about["ZDistance"][0]}
    return claim(
        "MetaMorph's tags", about["CalibrationUnits"], **steps if about["SpatialCalibration"] else {}
    )


def _fluoview(stored: Stored, file: Any, series: Any) -> Claim:
    axes = {name.upper(): (step, unit) for name, _, _, step, unit in file.fluoview_metadata["Dimensions"]}
    units = {axis: axes[axis][1] for axis in "ZYX" if axis in axes}
    return claim("FluoView's header", units, **{axis: axes[axis][0] for axis in units})


def _olympus_sis(stored: Stored, file: Any, series: Any) -> Claim:
    about = file.sis_metadata
    metres = [about[f"pixelsize{axis}"] for axis in "xy"]
    x, y = (0, 0) if metres == [1, 1] else metres  # not calibrated
    return claim("Olympus's tag", "um", X=x * 1e6, Y=y * 1e6)


# Electron microscopes


def _fei(stored: Stored, file: Any, series: Any) -> Claim:
    about = file.fei_metadata
    if scan := about.get("Scan") or about.get("EScan") or about.get("IScan"):
        x, y = scan["PixelWidth"], scan.get("PixelHeight", scan["PixelWidth"])
    else:  # the navigation camera
        x = y = about["IRBeam"]["HFW"] / about["Image"]["ResolutionX"]
    return claim("FEI's tag", "um", X=x * 1e6, Y=y * 1e6)


def _fei_xml(stored: Stored, file: Any, series: Any) -> Claim:
    text = _text(file, 34683, 34682)
    if phenom := re.search(r'<pixelWidth unit="([^"]+)">([^<]+)', text):
        return claim("Phenom's tag", phenom[1], X=phenom[2], Y=phenom[2])
    x, y = _found(r'<PixelSize>\s*<X(?: unit="m"[^>]*)?>([^<]+)</X>\s*<Y[^>]*>([^<]+)', text)
    return claim("FEI's XML", "um", X=float(x) * 1e6, Y=float(y) * 1e6)


def _zeiss_sem(stored: Stored, file: Any, series: Any) -> Claim:
    about = file.sem_metadata
    if stated := about.get("ap_image_pixel_size"):
        return claim("Zeiss's tag", stated[2], X=stated[1], Y=stated[1])
    if about[""][3:]:
        size, unit = about[""][3] * 1e6 * _ZEISS_WIDTH / series.keyframe.imagewidth, "um"
    else:
        _, size, unit = about["ap_pixel_size"]
    return claim("Zeiss's tag", unit, X=size, Y=size)


def _fibics(stored: Stored, file: Any, series: Any) -> Claim:
    text = _text(file, 51023)
    unit, field = _found(r'<FOV_X units="([^"]+)">([^<]+)', text)
    size = float(field) / series.keyframe.imagewidth
    return claim("Atlas's tag", unit, X=size, Y=size)


def _tescan(stored: Stored, file: Any, series: Any) -> Claim | None:
    return tescan_claim("Tescan's tag", text) if (text := _text(file, 50431)) else None


def _gatan(stored: Stored, file: Any, series: Any) -> Claim | None:
    tags = file.pages.first.tags
    if not isinstance(tags[65009].value, float):  # private numbers, which others use too
        return None
    units = {axis: _text(file, 65003 + index) for index, axis in enumerate("XYZ")}
    return claim("Gatan's tags", units, **{axis: tags.valueof(65009 + i) for i, axis in enumerate("XYZ")})


def _tvips(stored: Stored, file: Any, series: Any) -> Claim:
    about = file.tvips_metadata
    return claim("TVIPS's tag", "nm", X=about["PixelSizeX"], Y=about["PixelSizeY"])


def _amt(stored: Stored, file: Any, series: Any) -> Claim:
    pattern = r"XpixCal=(\d+\.?\d*).?YpixCal=(\d+\.?\d*).?Unit=([^\W\d]+)"
    x, y, unit = _found(pattern, file.pages.first.description)
    return claim("AMT's description", unit, X=1 / float(x), Y=1 / float(y))


def _jeol(stored: Stored, file: Any, series: Any) -> Claim | None:
    """The resolution tags of SightX are those of the camera, behind the magnification."""
    page = series.keyframe
    if "<TemReporter" not in page.description:
        return None
    lenses = _found("<ImageFormingSystem.*?</ImageFormingSystem>", page.description)
    if _found("<ModeString>([^<]*)", lenses) != "MAG":  # a diffraction pattern has no pixel size
        return claim("JEOL's description", None)
    scale = MILLIMETRES[page.resolutionunit] * 1e6 / float(_found("<SelectorValue>([^<]*)", lenses))
    x, y = _pitch(page)
    return claim("JEOL's description", "nm", X=x * scale, Y=y * scale)


# Slide scanners


def _aperio(stored: Stored, file: Any, series: Any) -> Claim | None:
    first = file.pages.first
    size = _found(r"\|\s*MPP\s*=\s*([^|\s]+)", first.description)
    return (
        claim("Aperio's description", "um", X=size, Y=size) if series.keyframe.shape == first.shape else None
    )


def _akoya(stored: Stored, file: Any, series: Any) -> None:
    if series.kind == "qpi" and "S" not in series.axes:
        about = [ElementTree.fromstring(page.aspage().description) for page in series]
        markers = [
            each.findtext("Biomarker", "").strip() or each.findtext("Biomarker/Name") for each in about
        ]
        stored.names = [marker or each.findtext("Name") for marker, each in zip(markers, about, strict=True)]


def _leica(stored: Stored, file: Any, series: Any) -> Claim:
    image = scn_image(file, series)
    stored.names = [channel.get("name") for channel in image.findall(".//{*}channelSettings/{*}channel")]
    view, pixels = image.find("{*}view"), image.find("{*}pixels")
    nanometres = {axis: int(view.get(f"size{axis}")) / int(pixels.get(f"size{axis}")) for axis in "YX"}
    return claim("Leica's description", "um", **{axis: size / 1e3 for axis, size in nanometres.items()})


def scn_image(file: Any, series: Any) -> Any:
    """The element that describes a series of a Leica slide."""
    images = ElementTree.fromstring(file.scn_metadata).findall("{*}collection/{*}image")
    owners = [x for x in images if x.findall(f".//{{*}}dimension[@ifd='{series.keyframe.index}']")]
    return owners[0]


def _philips(stored: Stored, file: Any, series: Any) -> Claim | None:
    levels = './/DataObject[@ObjectType="PixelDataRepresentation"]/Attribute[@Name="DICOM_PIXEL_SPACING"]'
    y, x = ElementTree.fromstring(file.philips_metadata).findtext(levels, "").replace('"', "").split()
    found = claim("Philips's description", "um", X=float(x) * 1e3, Y=float(y) * 1e3)
    return found if series.keyframe.is_tiled else None


def _ventana(stored: Stored, file: Any, series: Any) -> Claim | None:
    if series.kind != "bif" or series.name != "Baseline":
        return None
    size = _found(r'ScanRes="([^"]+)', series.keyframe.tags[700].value.decode("latin-1"))
    return claim("Ventana's XMP", "um", X=size, Y=size)


_READERS: tuple[Callable[[Stored, Any, Any], Claim | None], ...] = (
    *(_micro_manager, _lsm, _metaseries, _stk, _fluoview, _olympus_sis),
    *(_fei, _fei_xml, _zeiss_sem, _fibics, _tescan, _gatan, _tvips, _amt, _jeol),
    *(_aperio, _akoya, _leica, _philips, _ventana),
)
