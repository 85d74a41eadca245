"""Find the transform that lines a source image up with a target."""
