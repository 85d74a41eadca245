"""A user's script for the first release. It must keep running as it is."""

import numpy as np

import napari_intermodal as im

cells, kinds, truth = im.samples.ellipses(side=128)
points = kinds.grid.points()[20:-20:8, 20:-20:8].reshape(-1, 2)
corners = points[[0, 10, -1, -11]]
im.save_preset("stiff.toml", im.AutoSettings(motion="rigid", mirror=False, stiffness=1.0))
clicks = truth.target_to_source(corners), corners
result = im.register(cells, kinds, landmarks=clicks, settings="stiff.toml")
result.transform.save("transform.npz")
misses = im.load_transform("transform.npz").target_to_source(points) - truth.target_to_source(points)
error, warnings = np.median(np.linalg.norm(misses, axis=1)), list(result.warnings)

im.classify(cells, 4).model.save("classes.npz")
memberships = im.classify(cells, model=im.ClassModel.load("classes.npz")).memberships

frames = np.stack([np.roll(np.squeeze(cells.data), 2 * k, -1)[..., 10:-10] for k in range(4)])
film = im.Image(frames, series_axis=0)
still = np.asarray(im.register_stack(film, reference="first").warp(film, fill=0))
