"""The default method: a continuous fit that learns from the pair what to compare, and how stiff to be.

Equation numbers are those of ``docs/learned-field.md``.
"""
