"""The classes' colours."""

import colorsys

# Okabe and Ito's colours for colour-blind readers, in an order that sets neighbouring classes far apart.
_SAFE = ("#0072b2", "#d55e00", "#f0e442", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#bbbbbb")


def class_colour(index: int) -> str:
    """The colour of a class, counted from 0. No palette is safe beyond eight, so lightness alternates."""
    if index < len(_SAFE):
        return _SAFE[index]
    channels = colorsys.hls_to_rgb(index * 0.618 % 1, (0.35, 0.55, 0.75)[index % 3], 0.7)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)
