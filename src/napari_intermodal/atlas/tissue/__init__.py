"""What of an image is tissue, and how the search sees it."""
