"""Tables and lists of points, however people and other programs saved them."""
