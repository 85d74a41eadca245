"""The Align channels widget."""

import numpy as np
from known_films import beads

SHIFTS = [[0, 0], [2, -3]]


def likeness(channels):
    return np.corrcoef(np.reshape(np.asarray(channels)[..., 4:-4, 4:-4], (2, -1)))[0, 1]


def test_the_channels_of_one_layer_are_aligned_onto_the_chosen_one(viewer, dock, run):
    data = beads((64, 64), SHIFTS, [1, 1])
    viewer.add_image(data, name="cells", scale=(1, 0.5, 0.5), units=("pixel", "um", "um"))
    widget = dock("Align channels")
    widget.reference.value = 1
    run(widget)
    aligned = viewer.layers["cells aligned"]
    assert likeness(aligned.data) > 0.99
    np.testing.assert_array_equal(aligned.data[1], data[1])
    assert widget.facts.text().startswith("channel 0: y -1.00, x +1.50 µm")
    widget.image_axes.roles = ("z",)
    run(widget, error="has one channel")


def test_layers_are_aligned_by_beads_and_cropped(viewer, dock, run):
    slide = viewer.add_image(beads((64, 64), SHIFTS, [1, 1]), name="beads")
    layers = viewer.add_image(beads((64, 64), SHIFTS, [1, 1], seed=1), channel_axis=0, name=["a", "b"])
    widget = dock("Align channels")
    widget.image.value, widget.beads.value, widget.crop.value = tuple(layers), slide, True
    run(widget)
    a, b = viewer.layers["a aligned"], viewer.layers["b aligned"]
    assert likeness([a.data, b.data]) > 0.99
    assert (b.data.shape, list(b.translate), b.colormap.name) == ((62, 61), [0, 3], layers[1].colormap.name)
