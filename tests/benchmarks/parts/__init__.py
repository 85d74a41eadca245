"""The experiments. The first line of the docstring of each is its help."""
