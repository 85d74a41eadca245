"""Errors, progress, threads, settings and safe files: what every algorithm runs on."""
