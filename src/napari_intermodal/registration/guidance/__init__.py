"""What the landmarks add to a result of the images.

Equation numbers are those of ``docs/learned-field.md``.
"""
