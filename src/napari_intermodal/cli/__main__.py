"""``python -m napari_intermodal.cli``, for where the ``intermodal`` script is not on the path."""

from . import main

if __name__ == "__main__":
    main()
