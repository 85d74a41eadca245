"""Numbers and units as the widgets write them."""

from __future__ import annotations

import numpy as np

from ..geometry.grid import Grid


def number_text(value: float) -> str:
    """Four digits, or a whole number with its thousands set apart."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def unit_text(unit: str) -> str:
    """A unit of length, area or volume, in short."""
    return unit.replace("um", "µm").replace("pixel", "px")


def unit_of(grid: Grid) -> str:
    """What distances in a grid's world are measured in."""
    return unit_text(grid.unit or ("px" if np.allclose(grid.spacing, 1) else "units"))


def length_text(value: float, grid: Grid) -> str:
    """A distance in a grid's world, with its unit."""
    return f"{value:,.0f} {unit_of(grid)}" if value >= 100 else f"{value:.3g} {unit_of(grid)}"
