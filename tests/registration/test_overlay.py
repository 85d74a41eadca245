import numpy as np
import pytest

from napari_intermodal.geometry.intake import intake
from napari_intermodal.registration.verdict.overlay import structure


@pytest.mark.parametrize("margin", [3, 40])
@pytest.mark.parametrize("ground", [0, 1])
def test_the_specimen_is_bright_however_much_of_the_field_it_fills(margin, ground):
    specimen = np.random.default_rng(0).uniform(0.3, 0.7, (60, 60))
    shown = structure(intake(np.pad(specimen, margin, constant_values=ground))).data
    assert shown[0, 0] == 0
    assert shown[margin:-margin, margin:-margin].mean() > 0.5
