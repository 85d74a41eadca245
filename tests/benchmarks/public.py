"""The folder of public data. docs/figures.md gives its layout and its credits."""

import numpy as np

import napari_intermodal as im


def pixels(folder, name):
    return np.asarray(im.read_image(folder / name).data)


def allen_atlas(folder):
    reference, labels = (folder / "atlas" / f"{name}.ome.tif" for name in ("template", "annotation"))
    return im.Atlas(reference, labels, ontology=folder / "atlas" / "ontology.csv")


def brainweb_fractions(folder):
    """Fluid, grey and white matter, at every second voxel of the 1 mm scans."""
    return np.array([pixels(folder, f"brainweb/{name}-2mm.nii.gz") for name in ("csf", "gm", "wm")]) / 255
