"""The classes' colours."""

import colorsys

# Okabe and Ito's colours for colour-blind readers, in an order that sets neighbouring classes far apart.
_SAFE = ("#0072b2", "#d55e00", "#f0e442", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#bbbbbb")
_GOLDEN = 0.618  # of the circle of hues, a step that never comes back to an earlier one
_LIGHTNESS, _SATURATION = (0.35, 0.55, 0.75), 0.7  # steps of lightness show without colour vision too


def class_colour(index: int) -> str:
    """The colour of a class, counted from 0. No palette is safe beyond eight, so lightness alternates."""
    if index < len(_SAFE):
        return _SAFE[index]
    channels = colorsys.hls_to_rgb(index * _GOLDEN % 1, _LIGHTNESS[index % len(_LIGHTNESS)], _SATURATION)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)
