"""Images in world space, transforms between them, resampling and pyramids."""
