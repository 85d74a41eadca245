"""Align the frames of a series: drift in time, or serial sections."""
