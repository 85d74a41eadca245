"""Segment a section, a series or a whole brain by registering an atlas to it.

A *plane* passes through the atlas, and a *plate* is the picture that it cuts. A *specimen* is a section or a
brain with its *tissue* found, which ends at its *outline*. A *pose* is a plane with a smooth map from the
specimen onto its plate. A *place* holds all poses that are one answer, more or less well fitted.
"""
