"""Drift in a film, whose frames all show one scene through one camera."""
