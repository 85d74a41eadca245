"""What each subcommand takes. A job's fields are its options, and its columns in a batch list.

The work is in the module of the command's name, which is imported only to run it.
"""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, ClassVar

from typer import Argument, Option

import napari_intermodal as im

from ..classification.settings import METHODS as CLASSIFICATION
from ..classification.settings import settings_for as classification_settings
from ..registration.settings import AffineSettings
from ..runtime.presets import SettingsLike
from ..runtime.settings import Settings

# Found by their public names: `registration.methods` loads the compiler, and --help must not wait for that.
_SETTINGS = [getattr(im, name) for name in dir(im) if name.endswith("Settings")]
REGISTRATION = {each.kind: each for each in _SETTINGS if issubclass(each, AffineSettings)}


class Format(StrEnum):
    """The endings of the formats that hold any result."""

    TIFF = "tif"
    ZARR = "zarr"
    NIFTI = "nii.gz"


def _file(help: str) -> Any:
    return Option(help=help, metavar="FILE", readable=False)


def _input(help: str) -> Any:
    return Argument(help=help, readable=False)


def _about(help: str, metavar: str) -> Any:
    return Option(help=help, metavar=metavar, rich_help_panel="What a file does not state")


def _method(methods: Mapping[str, Any]) -> Any:
    return Option(help=f"One of: {', '.join(methods)}.", metavar="NAME")


Spacing = Annotated[str | None, _about("The pixel size, as 0.5um, or 2x0.5x0.5um for z, y, x.", "SIZE")]
Axes = Annotated[str | None, _about("A letter an axis, as TYX: T is the series, C the channels.", "LETTERS")]
Scene = Annotated[int, _about("Which of a file's several images, from 0.", "N")]
Channels = Annotated[
    str | None, Option(help="The channels to go by, as DAPI or 0,2. By default all.", metavar="LIST")
]
Mask = Annotated[Path | None, _file("An image that is non-zero where pixels count.")]
InPixels = Annotated[bool, Option(help="Points count pixels, and not the image's unit.")]
Fill = Annotated[float, Option(help="The value where an image does not reach.", metavar="NUMBER")]
TrainedHmm = Annotated[Path | None, _file("A trained HMM, which is applied without further training.")]


@dataclass(frozen=True, kw_only=True)
class Job:
    """One run of a subcommand, which can be sent to another process."""

    command: ClassVar[str]
    methods: ClassVar[Mapping[str, type[Settings]]] = {}
    images: ClassVar[tuple[str, ...]] = ()
    """The images that it may write, without their ending."""
    files: ClassVar[tuple[str, ...]] = ()
    """What else it may write, beside its report, its picture and its preset."""

    format: Annotated[
        Format | None, Option(help="Of the images written. By default tif, but NIfTI and Zarr stay so.")
    ] = None
    settings: Any = None

    def inputs(self) -> list[Path]:
        """The files that it reads, the main one first."""
        values = [getattr(self, field.name) for field in dataclasses.fields(self)]
        each = (item for value in values for item in (value if isinstance(value, list) else [value]))
        return [path for path in each if isinstance(path, Path)]

    def outputs(self) -> list[str]:
        """The names of all that it may write; the report comes last."""
        own = (f"{self.command}.{ending}" for ending in ("toml", "png", "json"))
        return [*map(self.image_name, self.images), *self.files, *own]

    def image_name(self, stem: str, like: Path | None = None) -> str:
        """The name of a result, in the format that was asked for or else in that of an input."""
        name = (like or self.inputs()[0]).name.lower()
        kept = Format.NIFTI if name.endswith((".nii", ".nii.gz")) else Format.TIFF
        return f"{stem}.{self.format or (Format.ZARR if name.endswith('.zarr') else kept)}"

    def resolved(self, given: SettingsLike) -> Settings:
        """The settings that a preset or some values come to, for this job's method."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class _Registering(Job):
    methods: ClassVar[Mapping[str, type[Settings]]] = REGISTRATION

    method: Annotated[str, _method(REGISTRATION)] = "auto"

    def resolved(self, given: SettingsLike) -> Settings:
        from ..registration.methods import settings_for

        for_hmm = any(getattr(self, name, None) for name in ("model", "memberships"))
        return settings_for(self.method, given, for_hmm=for_hmm)


@dataclass(frozen=True, kw_only=True)
class Register(_Registering):
    """Line SOURCE up with TARGET."""

    command = "register"
    images = ("registered", "uncertainty", "agreement")
    files = ("transform.npz", "hmm.npz", "itk-affine.tfm", "itk-field.nii.gz", "slicer-field.nrrd", "elastix")

    source: Annotated[Path, _input("The image that moves.")]
    target: Annotated[Path, _input("The image that stays.")]
    source_mask: Mask = None
    target_mask: Mask = None
    source_channels: Channels = None
    target_channels: Channels = None
    landmarks: Annotated[Path | None, _file("Pairs of points, as BigWarp's; or the source's alone.")] = None
    target_landmarks: Annotated[Path | None, _file("The target's points, in the same order.")] = None
    in_pixels: InPixels = False
    initial: Annotated[Path | None, _file("A transform to start from: a saved one, or ITK's.")] = None
    memberships: Annotated[
        Path | None, _file("The source's classes for the HMM, as classify writes them.")
    ] = None
    model: TrainedHmm = None
    itk: Annotated[bool, Option(help="Also write the transform for ITK and ANTs.")] = False
    slicer: Annotated[bool, Option(help="Also write the transform for 3D Slicer.")] = False
    elastix: Annotated[bool, Option(help="Also write the transform for elastix's transformix.")] = False
    warp: Annotated[bool, Option(help="Write the registered image, which takes long for a slide.")] = True
    fill: Fill = 0
    source_spacing: Spacing = None
    target_spacing: Spacing = None
    source_axes: Axes = None
    target_axes: Axes = None
    source_scene: Scene = 0
    target_scene: Scene = 0

    def image_name(self, stem: str, like: Path | None = None) -> str:
        """Results lie on the target's grid, which the target's format can state."""
        return super().image_name(stem, self.target)


@dataclass(frozen=True, kw_only=True)
class Classify(Job):
    """Find what fraction of each voxel of IMAGE belongs to each class."""

    command = "classify"
    methods = CLASSIFICATION
    images = ("memberships", "classes")
    files = ("volumes.csv", "classes.npz")

    image: Annotated[Path, _input("2D or 3D, with any channels; or a series of them.")]
    classes: Annotated[int | None, Option(help="How many: 3, or as painted or saved.", metavar="N")] = None
    examples: Annotated[Path | None, _file("A few strokes in each class, as labels or colours.")] = None
    method: Annotated[str, _method(CLASSIFICATION)] = "auto"
    mask: Mask = None
    channels: Channels = None
    model: Annotated[Path | None, _file("The classes.npz of another image, to find the same classes.")] = None
    spacing: Spacing = None
    axes: Axes = None
    scene: Scene = 0

    def resolved(self, given: SettingsLike) -> Settings:
        """The settings that a preset or some values come to."""
        return classification_settings(self.method, given)[1]


@dataclass(frozen=True, kw_only=True)
class Segment(_Registering):
    """Give each pixel of SECTION its region in an atlas."""

    command = "atlas"
    images = ("regions", "atlas-reference")
    files = ("regions.csv", "located.csv", "atlas-transform.npz", "atlas-sections", "anchoring.json")

    section: Annotated[
        list[Path], _input("A section, several in their order, a folder of them, or a whole brain.")
    ]
    brainglobe: Annotated[
        str | None, Option(help="A BrainGlobe atlas, such as allen_mouse_25um.", metavar="NAME")
    ] = None
    reference: Annotated[Path | None, _file("Or your own atlas: what the tissue looks like.")] = None
    labels: Annotated[Path | None, _file("Your atlas's region ids.")] = None
    ontology: Annotated[Path | None, _file("A table of your atlas's ids and names.")] = None
    cut: Annotated[str, Option(help="coronal, sagittal or horizontal.", metavar="NAME")] = "coronal"
    depth: Annotated[
        str | None,
        Option(
            help="In the atlas's unit: 7300 fixes the plane, 7000..8000 narrows the search.", metavar="DEPTH"
        ),
    ] = None
    anchoring: Annotated[Path | None, _file("Or start from QuickNII's or DeepSlice's JSON.")] = None
    max_tilt: Annotated[float, Option(help="The largest tilt that is searched.", metavar="DEGREES")] = 15.0
    hemisphere: Annotated[str, Option(help="Shown: auto, both, left or right.", metavar="NAME")] = "auto"
    mask: Mask = None
    landmarks: Annotated[Path | None, _file("Pairs of points, as BigWarp's; or the atlas's alone.")] = None
    section_landmarks: Annotated[Path | None, _file("The section's points, in the same order.")] = None
    points: Annotated[Path | None, _file("Points, such as cells, to locate and to count by region.")] = None
    in_pixels: InPixels = False
    summed: Annotated[bool, Option(help="Let each region include those below it in the ontology.")] = False
    fill: Fill = 0
    spacing: Spacing = None
    axes: Axes = None
    scene: Scene = 0
    orientation: Annotated[str | None, _about("A whole brain's axis code, such as asr.", "CODE")] = None
    atlas_spacing: Spacing = None
    atlas_orientation: Annotated[
        str | None, _about("The sides at which your atlas's axes start: a NIfTI header's, or asr.", "CODE")
    ] = None


@dataclass(frozen=True, kw_only=True)
class Stack(_Registering):
    """Align the frames of STACK: drift in time, or serial sections."""

    command = "stack"
    images = ("aligned",)
    files = ("drift.csv", "stack-transforms")

    stack: Annotated[list[Path], _input("A series, or a file for each frame in their order.")]
    method: Annotated[str, _method(REGISTRATION)] = "affine"
    reference: Annotated[
        str,
        Option(
            help="What to register to: previous, first, mean, or a frame's number from 0.", metavar="NAME"
        ),
    ] = "previous"
    onto: Annotated[Path | None, _file("Or register every frame to this image, or to its frames.")] = None
    channels: Channels = None
    mask: Annotated[Path | None, _file("Non-zero where to look: one image, or one for each frame.")] = None
    crop: Annotated[bool, Option(help="Keep only what all frames cover.")] = False
    fill: Fill = 0
    model: TrainedHmm = None
    spacing: Spacing = None
    axes: Axes = None
    scene: Scene = 0
    onto_spacing: Spacing = None
    onto_axes: Axes = None


@dataclass(frozen=True, kw_only=True)
class AlignChannels(Job):
    """Remove the chromatic shift and magnification between the channels of IMAGE."""

    command = "channels"
    images = ("aligned",)
    files = ("shifts.csv", "channel-transforms")

    image: Annotated[Path, _input("2D or 3D, or a series, with two channels or more.")]
    reference: Annotated[
        str | None, Option(help="The channel that stays, as DAPI or 2. By default the first.", metavar="NAME")
    ] = None
    beads: Annotated[Path | None, _file("Measure on this image from the same optics instead.")] = None
    transforms: Annotated[
        Path | None, Option(help="Or apply an earlier run's channel-transforms.", metavar="FOLDER")
    ] = None
    crop: Annotated[bool, Option(help="Keep only what all channels cover.")] = False
    fill: Fill = 0
    spacing: Spacing = None
    axes: Axes = None
    scene: Scene = 0
    beads_axes: Axes = None


@dataclass(frozen=True, kw_only=True)
class Apply(Job):
    """Send images, labels and points through TRANSFORM."""

    command = "apply"

    transform: Annotated[Path, _input("A saved transform, ITK's, or a stack's folder of them.")]
    image: Annotated[list[Path] | None, _input("Images of the source's world.")] = None
    labels: Annotated[list[Path] | None, _file("An image of ids, which are kept exactly. Repeatable.")] = None
    points: Annotated[list[Path] | None, _file("A list of points, or GeoJSON. Repeatable.")] = None
    in_pixels: InPixels = False
    inverse: Annotated[bool, Option(help="Go from the target to the source.")] = False
    fill: Fill = 0
    crop: Annotated[bool, Option(help="Keep only what the source, or every frame of it, covers.")] = False
    source: Annotated[Path | None, _file("For ITK's transforms and points: the moving image.")] = None
    target: Annotated[Path | None, _file("For ITK's transforms and points: the fixed image.")] = None
    spacing: Spacing = None
    axes: Axes = None
    scene: Scene = 0

    def moved_name(self, path: Path) -> str:
        """The name of what becomes of one input."""
        name = f"{stem(path)}-on-{'source' if self.inverse else 'target'}"
        if path not in (self.points or ()):
            return self.image_name(name, path)
        own = re.search(r"((\.mrk)?\.json|\.geojson|\.fcsv)(\.gz|\.zip)?$", path.name.lower())
        is_qupaths = path.name.lower() == f"{stem(path).lower()}.zip"
        return name + (own[1] if own else ".geojson" if is_qupaths else ".csv")

    def outputs(self) -> list[str]:
        """The names of all that it may write; the report comes last."""
        moved = [*(self.image or ()), *(self.labels or ()), *(self.points or ())]
        return [*map(self.moved_name, moved), *super().outputs()]


JOBS: dict[str, type[Job]] = {
    kind.command: kind for kind in (Register, Classify, Segment, Stack, AlignChannels, Apply)
}


def stem(path: Path) -> str:
    """A file's name without its ending, of which ``.ome.tif`` and ``.nii.gz`` are one each."""
    return (
        re.sub(r"(\.ome|\.nii|\.mrk|\.\w+(?=\.(gz|zip)$))?\.\w+$", "", path.name, flags=re.IGNORECASE)
        or path.name
    )
