"""Segment a section, a series or a whole brain by registering an atlas to it."""
