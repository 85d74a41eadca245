import pytest

import napari_intermodal as im
from napari_intermodal.atlas.reference.plane import View
from napari_intermodal.samples.atlas import brain_section, toy_atlas


@pytest.fixture(scope="session")
def atlas():
    return toy_atlas()


@pytest.fixture(scope="session")
def plane():
    return im.Plane(6600, (5.0, -7.0))


@pytest.fixture(scope="session")
def section(atlas, plane):
    return brain_section(atlas, plane, angle=130, size=300)


@pytest.fixture(scope="session")
def found(atlas, section):
    return im.segment_with_atlas(section.image, atlas)


@pytest.fixture(scope="session")
def flat(atlas):
    """A 2D atlas, which is quick to search."""
    return im.Atlas(*View(atlas, "coronal").cut(im.Plane(6600)), ontology=atlas.ontology)


@pytest.fixture(scope="session")
def upright(atlas):
    return brain_section(atlas, im.Plane(6600), size=240, seed=1)
