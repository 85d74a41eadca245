"""Atlases by name, through the optional ``brainglobe-atlasapi``."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...geometry.image import Image
from ...runtime.errors import InputError
from ...runtime.files import PathLike
from .ontology import Ontology, Region


def open_brainglobe(
    name: str, folder: PathLike | None
) -> tuple[Image, Image, Ontology, str, np.ndarray | None]:
    """An atlas's reference, labels, ontology, orientation, and its map of the hemispheres if it has one.

    One that is on disk needs no network.
    """
    try:
        from brainglobe_atlasapi import BrainGlobeAtlas
    except ImportError as error:
        raise InputError(
            'Atlases by name need BrainGlobe. Install it with: pip install "napari-intermodal[atlas]"'
        ) from error
    try:
        found = BrainGlobeAtlas(name, brainglobe_dir=folder and Path(folder).expanduser(), check_latest=False)
        reference = found.template if hasattr(type(found), "template") else found.reference  # before 3.0
        labels = found.annotation
        sides = None if found.metadata.get("symmetric", True) else np.ascontiguousarray(found.hemispheres)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"BrainGlobe cannot open the atlas {name!r} ({error}). "
            "Check the name with `brainglobe list`; the first use of an atlas needs the internet."
        ) from error
    regions = (
        Region(
            int(entry["id"]),
            entry["name"],
            entry["acronym"],
            [None, *map(int, entry["structure_id_path"])][-2],
            "#" + bytes(map(int, entry["rgb_triplet"])).hex(),
        )
        for entry in found.structures_list
    )
    placed = Image(reference, spacing=found.resolution, unit="um")
    return placed, placed.with_data(labels), Ontology(regions), found.orientation, sides
