"""The napari side: widgets, the reader and writer, and the samples' menu entries."""
