"""The atlas itself: its images, ontology and orientation, and the planes through it."""
